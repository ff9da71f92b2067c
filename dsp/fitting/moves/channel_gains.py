"""Receivers of unequal gain: row i of every H_t is scaled by a real g_i."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..fit import Fit
from ..penalty import against_element_errors, wilks_nats

_UNEVEN = 2.0  # times the median channel's amplitude


@dataclass(frozen=True)
class ChannelGains:
    """Scales each channel so that its power agrees with the model's."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        problem = fit.problem
        dwells, channels, elements = problem.h.shape
        # Behind a combiner, channel gains can mimic large errors of the elements. Beams have no gains of their own.
        allowed = channels > 1 and (channels == elements if dwells == 1 else not problem.robust)
        if allowed and problem.faults.gains is None:
            yield _with_channel_gains(fit)

    def retract(self, fit: Fit) -> Iterator[Fit]:
        faults = fit.problem.faults
        if faults.gains is not None and not faults.fits_phases:
            yield fit.with_faults(gains=None)

    def penalty(self, fit: Fit) -> float:
        faults = fit.problem.faults
        if faults.gains is None or faults.fits_phases:
            return 0.0
        # Directional elements tell a bearing by their levels, so free gains would fit a wave from anywhere.
        patterns = fit.problem.manifold.array.patterns
        is_uneven = np.abs(np.log(np.abs(faults.gains) + 1e-12)) > math.log(_UNEVEN)
        if patterns is not None and patterns.columns.any() and np.count_nonzero(is_uneven) > 1:
            return math.inf
        return against_element_errors(fit, wilks_nats(len(faults.gains) - 1))


def _with_channel_gains(fit: Fit) -> Fit:
    """Each channel's gain is what makes its power above the noise agree with the model's."""
    problem = fit.problem
    scene = fit.scene
    b = problem.h @ (problem.manifold.array.coupling @ fit.solution.sites[0, :, : fit.count])
    expected = np.einsum("tik,kt->i", np.abs(b) ** 2, scene.powers)
    measured = np.einsum("tii->i", problem.covariances).real - len(b) * (scene.noise - problem.load)
    squared = np.maximum(measured, 0) / (expected + 1e-300)
    typical = max(float(np.sort(squared)[len(squared) // 2]), 1e-2 * float(squared.max()), 1e-12)
    start = scene._replace(powers=scene.powers * typical)
    return fit.with_faults(start, gains=np.sqrt(squared / typical))
