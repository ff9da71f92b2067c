"""Errors δ in the gain and phase of each element, which stay the same through the dwells of a combiner.

The weights of the likelihood take each dwell's errors for independent. Lasting ones would then count again in
every dwell, and a few echoes or faint sources would seem to explain them. On a full array the weights are right.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._numba import Floats
from ..faults import NO_FAULTS, ArrayFaults
from ..fit import Fit, fit_scene
from ..scene import FAULT, without_echoes

PLAUSIBLE_VARIANCE = 0.08  # errors of 15° and 1 dB. An array that was ever calibrated has no more.
_MOST_ELEMENTS = 32  # each is two parameters
_ODDS_NATS = 4.0  # that the stated error holds


@dataclass(frozen=True)
class ElementErrors:
    """Penalises the δ of a fit that has them."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        """Nothing, since no misfit would be left to show an echo. `with_element_errors` starts a rival search."""
        return iter(())

    def retract(self, fit: Fit) -> Iterator[Fit]:
        return iter(())

    def penalty(self, fit: Fit) -> float:
        """The Occam factor: by how much the frame narrows the prior of δ, in Laplace's approximation."""
        if not fit.problem.faults.element_variance:
            return 0.0
        return _ODDS_NATS - float(np.linalg.slogdet(_posterior_over_prior(fit))[1]) / 2


def with_element_errors(fit: Fit) -> Fit | None:
    """The sources of `fit` as plane waves on elements that err, or None where that is no rival to it."""
    problem = fit.problem
    dwells, channels, elements = problem.h.shape
    is_plain = fit.is_plain and not fit.unstated_variance
    possible = (
        dwells > 1 and channels > 1 and elements <= _MOST_ELEMENTS and problem.limits.most.signature > 1
    )
    if not possible or not fit.count or (is_plain and fit.count == 1):
        return None
    if fit.unstated_variance > 2 * PLAUSIBLE_VARIANCE:
        return None
    if is_plain and fit.path_powers.min() > PLAUSIBLE_VARIANCE * fit.path_powers.max():
        return None
    scene = without_echoes(fit.scene)
    scene = scene._replace(curvatures=np.zeros(fit.count))
    faults: ArrayFaults = replace(
        NO_FAULTS, elements=np.zeros(elements, complex), element_variance=PLAUSIBLE_VARIANCE / 2
    )
    rival = fit_scene(replace(problem, faults=faults), scene)
    # MacKay's update of the variance: the errors' energy, over how many of them the frame determines.
    faults = rival.problem.faults
    determined = elements - np.trace(_posterior_over_prior(rival)) / 2
    variance = float(np.sum(np.abs(faults.elements) ** 2) / max(determined, 1))
    if not problem.limits.stated.signature / 4 < variance < 2 * PLAUSIBLE_VARIANCE:
        return None
    return rival.with_faults(element_variance=min(variance, PLAUSIBLE_VARIANCE))


def _posterior_over_prior(fit: Fit) -> Floats:
    """(2 M, 2 M): the covariance of δ after the frame, in units of its variance beforehand."""
    faults = fit.problem.faults
    first = fit.solution.table[:, 0].tolist().index(FAULT)
    own = slice(first, first + 2 * len(faults.elements))
    return np.asarray(fit.solution.covariance[own, own] * 2 / faults.element_variance)
