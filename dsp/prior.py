"""Where sources are expected: what the tracker hands to the designer."""

from dataclasses import dataclass, field

import numpy as np

from ._numba import Floats


@dataclass(frozen=True, eq=False)
class Prior:
    """K expected sources, strongest first. The default expects none.

    directions: (K, 3) unit vectors. std_deg: (K,), how far off each may be. snr_db: (K,), at one element.
    """

    directions: Floats = field(default_factory=lambda: np.empty((0, 3)))
    std_deg: Floats = field(default_factory=lambda: np.empty(0))
    snr_db: Floats = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.directions)

    def on_grid(self, grid: Floats, least_std_deg: float) -> Floats:
        """(K, G): each source's probability over unit vectors (G, 3), a von Mises-Fisher bump."""
        concentration = np.radians(np.maximum(self.std_deg, least_std_deg)) ** -2
        closeness = self.directions @ grid.T
        density = np.exp(concentration[:, None] * (closeness - closeness.max(axis=1, keepdims=True)))
        return np.asarray(density / density.sum(axis=1, keepdims=True))
