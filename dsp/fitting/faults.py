"""Faults of the array that are fitted with the scene: mutual coupling, and the gains of elements and receivers.

    H_t = diag(g) H⁰_t diag(1 + δ) G (I + Σ_l c_l E_l) G⁻¹

E_l marks the pairs of elements at the l-th shortest distance, so the coupling is Toeplitz on a line and
circulant on a ring. G holds the element gains that are known already, which act after the coupling.
The errors δ of the elements are too many to fit freely, and have a Gaussian prior.
"""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Self

import numpy as np

from .._numba import Booleans, Complexes, Floats
from ..geometry.array import ArrayModel

_MOST_DISTANCES = 3  # coupling falls at least as 1 / distance
_SAME_DISTANCE = 1.05


@dataclass(frozen=True, eq=False)
class ArrayFaults:
    """gains: (m,) g, or None if the receivers are alike. coupling: (L,) c_l.

    groups: (m, M), each receiver's elements, if g is complex and is fitted. It then scales those columns of H,
      which whitening has not mixed as it may have the rows. Otherwise g is real, and is held.
    elements: (M,) δ, or empty. element_variance: E|δ|² beforehand.
    """

    gains: Complexes | Floats | None = None
    groups: Booleans | None = None
    coupling: Complexes = field(default_factory=lambda: np.empty(0, complex))
    elements: Complexes = field(default_factory=lambda: np.empty(0, complex))
    element_variance: float = 0.0

    @property
    def fits_phases(self) -> bool:
        return self.groups is not None

    @property
    def are_fitted(self) -> bool:
        return bool(self.fits_phases or len(self.coupling) or len(self.elements))

    def applied(self, h: Complexes, array: ArrayModel) -> Complexes:
        """H (T, m, M), from H⁰."""
        h = self._before_coupling(h)
        return h @ self._coupling_matrix(array) if len(self.coupling) else h

    def slopes(self, h: Complexes, array: ArrayModel) -> Complexes:
        """(Q, T, m, M): ∂H for the real and imaginary part of each δ_n, each c_l, and each ln g_i but the first."""
        received = self._with_gains(h)
        rows = self._coupling_matrix(array)
        slopes = [received[..., n, None] * rows[n] for n in range(len(self.elements))]
        slopes += [
            self._before_coupling(h) @ pairs for pairs in neighbour_matrices(array)[: len(self.coupling)]
        ]
        if self.groups is not None:
            slopes += [self._before_coupling(h) * group @ rows for group in self.groups[1:]]
        return np.array([part * slope for slope in slopes for part in (1, 1j)])

    def moved(self, step: Floats) -> Self:
        """After a `step` (Q,) along the `slopes`."""
        ends = np.cumsum([len(self.elements), len(self.coupling)])
        of_elements, of_coupling, of_gains = np.split(step.view(complex), ends)
        gains = self.gains * np.append(1, 1 + of_gains) if self.fits_phases else self.gains
        return replace(
            self, gains=gains, coupling=self.coupling + of_coupling, elements=self.elements + of_elements
        )

    def _before_coupling(self, h: Complexes) -> Complexes:
        return self._with_gains(h * (1 + self.elements) if len(self.elements) else h)

    def _with_gains(self, h: Complexes) -> Complexes:
        if self.gains is None:
            return h
        return np.asarray(self.gains[:, None] * h if self.groups is None else h * (self.gains @ self.groups))

    def _coupling_matrix(self, array: ArrayModel) -> Complexes:
        pairs = neighbour_matrices(array)[: len(self.coupling)]
        return np.asarray(np.eye(array.elements) + np.tensordot(self.coupling, pairs, 1))


NO_FAULTS = ArrayFaults()


@lru_cache(maxsize=8)
def neighbour_matrices(array: ArrayModel) -> Complexes:
    """(L, M, M): G E_l G⁻¹, nearest neighbours first."""
    distances_m = np.linalg.norm(array.positions_m[:, None] - array.positions_m, axis=2)
    gains = array.coupling.diagonal()
    ratios = np.divide(gains[:, None], gains, out=np.zeros(distances_m.shape, complex), where=gains != 0)
    left = distances_m > 0
    matrices: list[Complexes] = []
    while left.any() and len(matrices) < _MOST_DISTANCES:
        pairs = left & (distances_m <= _SAME_DISTANCE * distances_m[left].min())
        matrices.append(pairs * ratios)
        left &= ~pairs
    return np.array(matrices)
