"""Where sources are expected: what a tracker hands to the designer and the estimator."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._numba import Floats
from ..errors import InputError, unknown_name
from .angles import unit_vector

PRIOR_SHAPES = ("gaussian", "box")
_BOX_DEVIATIONS = 2.0  # the half-width of a box


@dataclass(frozen=True, eq=False)
class Prior:
    """K expected sources, strongest first. The default expects none.

    directions: (K, 3) unit vectors. std_deg: (K,), how far off each may be. snr_db: (K,), at one element.
    shape: `gaussian` makes a mixture of bumps. `box` makes regions that are flat out to two deviations.
    undecided: (U, 3), where evidence for a further source has begun to add up, most first.
    needs_search: snapshots are so few that one frame may miss a source as strong as those that are known.
    memory: the `memory` of this signal's estimate in the last frame, which was `elapsed_s` ago.
    """

    directions: Floats = field(default_factory=lambda: np.empty((0, 3)))
    std_deg: Floats = field(default_factory=lambda: np.empty(0))
    snr_db: Floats = field(default_factory=lambda: np.empty(0))
    shape: str = "gaussian"
    undecided: Floats = field(default_factory=lambda: np.empty((0, 3)))
    needs_search: bool = False
    memory: Any = field(default=None, repr=False)
    elapsed_s: float = 0.0

    def __post_init__(self) -> None:
        if self.shape not in PRIOR_SHAPES:
            raise InputError(unknown_name("prior shape", self.shape, PRIOR_SHAPES))

    @classmethod
    def at(
        cls,
        azimuth_deg: ArrayLike,
        std_deg: ArrayLike,
        *,
        elevation_deg: ArrayLike = 0.0,
        snr_db: ArrayLike = 10.0,
    ) -> Self:
        """From angles, as an outside tracker has them. Each argument is (K,), or one number for all."""
        try:
            columns = np.array(
                np.broadcast_arrays(np.atleast_1d(azimuth_deg), elevation_deg, std_deg, snr_db), float
            )
        except ValueError as error:
            raise InputError(
                f"a prior needs one number, or one for each source, in each argument: {error}"
            ) from error
        if not np.isfinite(columns).all() or (columns[2] < 0).any():
            raise InputError("a prior needs finite angles and SNRs, and deviations that are not negative")
        return cls(unit_vector(columns[0], columns[1]), columns[2], columns[3])

    def __len__(self) -> int:
        return len(self.directions)

    def on_grid(self, grid: Floats, least_std_deg: float) -> Floats:
        """(K, G): how likely each source is at unit vectors (G, 3), against its likeliest point there."""
        concentration = np.radians(np.maximum(self.std_deg, least_std_deg)) ** -2
        closeness = self.directions @ grid.T
        # 1 - cos θ is θ²/2, with no seam on the circle or the sphere.
        half_squared = concentration[:, None] * (closeness.max(axis=1, keepdims=True) - closeness)
        if self.shape == "box":
            return np.asarray(half_squared <= _BOX_DEVIATIONS**2 / 2, float)
        return np.asarray(np.exp(-half_squared))

    def weights(self, grid: Floats, least_std_deg: float, floor: float) -> Floats:
        """(G,), the diagonal of P: 1 at each source and α = `floor` far from all. Without sources, all 1."""
        if not len(self):
            return np.ones(len(grid))
        return np.asarray(floor + (1 - floor) * np.minimum(self.on_grid(grid, least_std_deg).sum(axis=0), 1))
