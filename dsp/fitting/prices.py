"""What each source, echo and other freedom must gain to be kept.

The price, in nats of likelihood, is what chance alone would gain at the false-alarm rate. A scene also has to
beat the plainer one whose errors were raised to fit, which is what stops ghosts on hardware that is worse
than it claims.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, ndtri

from .fit import TRUST, Fit
from .problem import Problem

_CHANCE = 1e-3  # that a freedom which is not needed is kept, in a frame
_CHANCE_IN_A_ROOM = 0.05  # the same for a further echo, since one seldom comes alone
# Behind a combiner a further path can also stand in for noise or weight errors, and chance gains more from it.
_FURTHER_PATH_NATS = 1.5
_WARY_SHARE = 0.25  # of the misfit, that a freedom must take away where the errors are large
_MOST_SPENT = 0.7  # of the measurements, on the parameters of fading sources
_FAINT_SHARE = 0.03  # of the strongest source: a fainter one hides in that one's errors


@dataclass(frozen=True)
class Prices:
    """false_alarm: the chance of a source in a frame of noise.

    wary: the errors are known to be large, and so unlikely to be independent from element to element.
    """

    false_alarm: float
    wary: bool = False

    def total_nats(self, fit: Fit) -> float:
        """The cost with the price of everything in the scene. Lower is better."""
        if not fit.is_sound or _fades_unseen(fit):
            return math.inf
        scene = fit.scene
        problem = fit.problem
        dwells, channels, _ = problem.h.shape
        total = fit.solution.cost_nats + fit.count * self.source_nats(problem)
        if fit.count and dwells > 1:
            total += problem.noise_scatter * self.source_nats(problem)
            total += (fit.count - 1 + min(fit.echoes, 1)) * _FURTHER_PATH_NATS
        if fading := np.count_nonzero(scene.fading):
            total += fading * (wilks_nats(dwells - 1) + self.wary_nats(problem))

        shaping = np.count_nonzero(scene.curvatures) * wilks_nats(1)
        if fit.echoes:
            shaping -= math.log(_chance_per_point(problem, _CHANCE))
            shaping -= (fit.echoes - 1) * math.log(_chance_per_point(problem, _CHANCE_IN_A_ROOM))
        if problem.channel_gains is not None:
            shaping += wilks_nats(channels - 1)
        if shaping:
            total += shaping * _surcharge(fit)
        return float(total) if math.isfinite(total) else math.inf

    def source_nats(self, problem: Problem) -> float:
        return _one_sided_nats(_chance_per_point(problem, self.false_alarm))

    def wary_nats(self, problem: Problem) -> float:
        """What a freedom gains if it takes away `_WARY_SHARE` of the misfit. It is zero unless wary."""
        dwells, channels, elements = problem.h.shape
        return -math.log(1 - _WARY_SHARE) * (min(dwells * channels, elements) - 1) if self.wary else 0.0


@lru_cache(maxsize=256)
def wilks_nats(parameters: int) -> float:
    """What chance gains from this many more parameters, by Wilks's theorem."""
    return float(chdtri(max(parameters, 1), _CHANCE)) / 2


@lru_cache(maxsize=256)
def _one_sided_nats(chance: float) -> float:
    return float(ndtri(chance)) ** 2 / 2


def _chance_per_point(problem: Problem, chance: float) -> float:
    """Neighbouring grid points are not separate looks: about every second one is."""
    return min(2 * chance / len(problem.manifold.grid), 0.45)


def _fades_unseen(fit: Fit) -> bool:
    """With no channel to spare, a faint source shows only by its power in each dwell, so it may not fade."""
    dwells, channels, _ = fit.problem.h.shape
    if fit.count < channels or not np.count_nonzero(fit.scene.fading):
        return False
    if len(fit.solution.table) > _MOST_SPENT * dwells * channels**2:
        return True
    powers = fit.path_powers[: fit.count]
    return bool((powers[fit.scene.fading] < _FAINT_SHARE * powers.max()).any())


def _surcharge(fit: Fit) -> float:
    """The factor on the price of what shapes a signature, which has to be told from errors of the elements.

    Those errors are the same in every dwell, so further dwells bring no further evidence. And a test against
    the residual grows weak as the parameters use up the measurements.
    """
    dwells, channels, elements = fit.problem.h.shape

    def measurements(size: int) -> int:
        rank = min(fit.count, size)
        return 2 * size * rank - rank**2

    taken = dwells * measurements(channels)
    independent = min(taken, measurements(elements)) - fit.count
    spare = independent - fit.signature_parameters
    if spare < 0:
        return math.inf
    return max((taken - fit.count) / (spare + TRUST), 1.0)
