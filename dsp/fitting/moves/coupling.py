"""Mutual coupling, with one complex c_l for all pairs of elements at one distance. faults.py has the model.

On a line it mimics an echo at the mirrored angle, and on a ring one from behind.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._numba import Complexes
from ..faults import neighbour_matrices
from ..fit import Fit
from ..penalty import against_element_errors, wilks_nats

_MOST_ELEMENTS = 64  # on more, coupling shows only in an edge that hardly turns a bearing
_MOST_COUPLING = 0.35  # -9 dB. Antennas that couple more are no array.


@dataclass(frozen=True)
class Coupling:
    """Fits the coupling at one more distance, or at one fewer."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        """The next distance joins those that are fitted."""
        problem = fit.problem
        array = problem.manifold.array
        if not problem.allows_faults or fit.echoes > 1 or array.elements > _MOST_ELEMENTS:
            return
        is_plausible = fit.unstated_variance < 2 * _MOST_COUPLING**2
        if is_plausible and len(problem.faults.coupling) < len(neighbour_matrices(array)):
            yield _with_coupling(fit, np.append(problem.faults.coupling, 0))

    def retract(self, fit: Fit) -> Iterator[Fit]:
        coupling = fit.problem.faults.coupling
        if len(coupling):
            yield _with_coupling(fit, coupling[:-1])

    def penalty(self, fit: Fit) -> float:
        coupling = fit.problem.faults.coupling
        if not len(coupling):
            return 0.0
        if np.abs(coupling).max() > _MOST_COUPLING or np.abs(coupling).argmax() > 0:
            return math.inf
        return against_element_errors(fit, wilks_nats(2 * len(coupling)))


def _with_coupling(fit: Fit, coupling: Complexes) -> Fit:
    problem = fit.problem
    return replace(problem, faults=replace(problem.faults, coupling=coupling)).fit(fit.scene, fit.errors)
