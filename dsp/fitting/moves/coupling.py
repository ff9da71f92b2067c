"""Mutual coupling, with one complex c_l for all pairs of elements at one distance. faults.py has the model.

On a line it mimics an echo at the mirrored angle, and on a ring one from behind.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..faults import neighbour_matrices
from ..fit import Fit
from ..penalty import against_element_errors, wilks_nats

_MOST_ELEMENTS = 64  # on more, coupling shows only in an edge that hardly turns a bearing
_MOST_COUPLING = 0.35  # -9 dB. On a line, more would mimic too many echoes.
_MOST_ON_A_RING = 0.8  # resonant wires round a mast come near this


@dataclass(frozen=True)
class Coupling:
    """Fits the coupling at one more distance, or at one fewer."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        """The next distance joins those that are fitted."""
        problem = fit.problem
        array = problem.manifold.array
        if not problem.allows_faults or fit.echoes > 1 or array.elements > _MOST_ELEMENTS:
            return
        is_plausible = fit.unstated_variance < 2 * _most_coupling(fit) ** 2
        if is_plausible and len(problem.faults.coupling) < len(neighbour_matrices(array)):
            yield fit.with_faults(coupling=np.append(problem.faults.coupling, 0))

    def retract(self, fit: Fit) -> Iterator[Fit]:
        coupling = fit.problem.faults.coupling
        if len(coupling):
            yield fit.with_faults(coupling=coupling[:-1])

    def penalty(self, fit: Fit) -> float:
        coupling = fit.problem.faults.coupling
        if not len(coupling):
            return 0.0
        if np.abs(coupling).max() > _most_coupling(fit) or np.abs(coupling).argmax() > 0:
            return math.inf
        return against_element_errors(fit, wilks_nats(2 * len(coupling)))


def _most_coupling(fit: Fit) -> float:
    return _MOST_ON_A_RING if fit.problem.manifold.field.shape == "ring" else _MOST_COUPLING
