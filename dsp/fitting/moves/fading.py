"""A source that fades or comes in bursts, and so has a power of its own in each dwell."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..._numba import Floats
from ..fit import Fit
from ..penalty import FAINT_SHARE, robust_nats, wilks_nats
from ..scene import POWER

_FADING_SCORE = 1.5  # for each dwell, where a steady source gives 1
_MOST_SPENT = 0.7  # of the measurements, on the parameters of fading sources


@dataclass(frozen=True)
class Fading:
    """Frees a source's power in every dwell, or makes it steady again."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        if not fit.problem.allows_fading:
            return
        scene = fit.scene
        steady = [k for k in fit.strongest_sources if not scene.fading[k] and _may_fade(fit, k)]
        if not steady:
            return
        ratios = _measured_over_expected(fit)
        for chosen in [[source] for source in steady] + ([steady] if len(steady) > 1 else []):
            fading = scene.fading.copy()
            fading[chosen] = True
            powers = scene.powers.copy()
            powers[chosen] *= ratios[chosen]
            yield fit.refit(scene._replace(fading=fading, powers=powers))

    def retract(self, fit: Fit) -> Iterator[Fit]:
        scene = fit.scene
        for source in scene.fading.nonzero()[0].tolist():
            powers = scene.powers.copy()
            powers[source] = powers[source].mean()
            fading = scene.fading & (np.arange(fit.count) != source)
            yield fit.refit(scene._replace(powers=powers, fading=fading))

    def penalty(self, fit: Fit) -> float:
        fading = int(np.count_nonzero(fit.scene.fading))
        if not fading:
            return 0.0
        if _is_unidentifiable(fit):
            return math.inf
        return fading * (wilks_nats(len(fit.problem.h) - 1) + robust_nats(fit.problem))


def _is_unidentifiable(fit: Fit) -> bool:
    """With no channel to spare, a faint source shows only by its power in each dwell, so it may not fade."""
    dwells, channels, _ = fit.problem.h.shape
    if fit.count < channels:
        return False
    if len(fit.solution.table) > _MOST_SPENT * dwells * channels**2:
        return True
    powers = fit.path_powers[: fit.count]
    return bool((powers[fit.scene.fading] < FAINT_SHARE * powers.max()).any())


def _measured_over_expected(fit: Fit) -> Floats:
    """(K, T): the power that each dwell's beam on each source holds, over what the scene puts there."""
    data = fit.problem.data
    scene = fit.scene
    b = fit.signatures
    measured = np.einsum("ti,tik->kt", data.values - scene.noise, np.abs(b) ** 2)
    overlaps = np.abs(b.conj().swapaxes(1, 2) @ b) ** 2
    expected = np.einsum("tkl,lt->kt", overlaps, scene.powers)
    return np.asarray(np.clip(measured / (expected + 1e-300), 1e-4, 1e2))


def _may_fade(fit: Fit, source: int) -> bool:
    """Whether the dwells pull the source's power different ways, by the score test."""
    if fit.errors != fit.problem.limits.stated:  # raised errors have hidden the pull
        return True
    residual, _, jacobian = fit.solution.linear
    kinds, paths, _ = fit.solution.table.T
    slopes = jacobian[np.flatnonzero((kinds == POWER) & (paths == source))[0]]
    scores = np.einsum("tij,tij->t", slopes.conj(), residual).real
    information = np.einsum("tij,tij->t", slopes.conj(), slopes).real
    return bool(np.sum(scores**2 / (information + 1e-300)) > _FADING_SCORE * len(scores))
