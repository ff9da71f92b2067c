"""The thresholds of the likelihood-ratio tests: what a parameter that is not needed gains by chance."""

import math
from functools import lru_cache

from scipy.special import chdtri

from .fit import Fit
from .problem import Problem
from .quality import TRUST
from .rank import signal_rank

CHANCE = 1e-3  # that a parameter which is not needed is kept, in a frame
# Behind a combiner a further path can also stand in for noise or weight errors, and chance gains more from it.
FURTHER_PATH_NATS = 1.5
FAINT_SHARE = 0.03  # of the strongest source: a fainter one hides in that one's errors
_ROBUST_SHARE = 0.25  # of the misfit, that a parameter must remove where the errors are large


@lru_cache(maxsize=256)
def wilks_nats(parameters: int) -> float:
    """What chance gains from this many more parameters, by Wilks's theorem."""
    return float(chdtri(max(parameters, 1), CHANCE)) / 2


def robust_nats(problem: Problem) -> float:
    """What a parameter gains if it removes `_ROBUST_SHARE` of the misfit. It is zero in the ordinary search."""
    dwells, channels, elements = problem.h.shape
    return -math.log(1 - _ROBUST_SHARE) * (min(dwells * channels, elements) - 1) if problem.robust else 0.0


def against_element_errors(fit: Fit, nats: float, is_slight: bool = True) -> float:
    """The penalty `nats`, raised for a parameter that shapes a signature as errors of the elements do.

    Those errors are the same in every dwell, so further dwells bring no further evidence. And a test against
    the residual grows weak as the parameters use up the measurements.

    is_slight: a calibrated array could have errors of the parameter's size. Otherwise only the second part holds.
    """
    if not nats:
        return 0.0
    dwells, channels, elements = fit.problem.h.shape

    # Only a source with a strong eigenvalue measures the errors. Others would be added just to lower this penalty.
    powers = fit.path_powers[: fit.count].tolist()
    count = sum(power > FAINT_SHARE * max(powers) for power in powers)
    count = min(count, signal_rank(fit.problem)) if count > 1 else count

    def measurements(size: int) -> int:
        rank = min(count, size)
        return 2 * size * rank - rank**2

    taken = dwells * measurements(channels)
    independent = min(taken, measurements(elements)) - count
    spare = independent - fit.signature_parameters + (fit.count - count) * fit.problem.manifold.field.angles
    if spare < 0:
        return math.inf
    return nats * max((taken - count if is_slight else independent) / (spare + TRUST), 1.0)
