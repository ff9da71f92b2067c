"""Receivers of unequal gain: row i of every H_t is scaled by a real g_i."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..fit import Fit
from ..penalty import against_element_errors, wilks_nats


@dataclass(frozen=True)
class ChannelGains:
    def propose(self, fit: Fit) -> Iterator[Fit]:
        problem = fit.problem
        dwells, channels, _ = problem.h.shape
        # Behind a combiner, channel gains can mimic large errors of the elements.
        allowed = channels > 1 and (dwells == 1 or not problem.robust)
        if allowed and problem.channel_gains is None and fit.signatures_misfit:
            yield _with_channel_gains(fit)

    def retract(self, fit: Fit) -> Iterator[Fit]:
        return iter(())

    def penalty(self, fit: Fit) -> float:
        gains = fit.problem.channel_gains
        return 0.0 if gains is None else against_element_errors(fit, wilks_nats(len(gains) - 1))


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
    return replace(problem, channel_gains=np.sqrt(squared / typical)).fit(start, fit.errors)
