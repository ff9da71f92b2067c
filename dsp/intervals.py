"""Figures from trials, with their 95% confidence intervals."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from ._numba import Floats

_CONFIDENCE = 0.95
_RESAMPLES = 2000  # leaves 50 beyond each limit
_BLOCKS = 20  # in which they are drawn, so that many trials fit in memory
LEAST_TRIALS = 5  # with fewer, even their whole range misses the median more than one time in ten


@dataclass(frozen=True)
class Interval:
    """A figure and its limits. What the trials are too few to give is NaN, so that no comparison holds."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        if math.isnan(self.low):
            return f"{self.value:.3g} (too few trials for an interval)"
        return f"{self.value:.3g} ({self.low:.3g} to {self.high:.3g})"


NO_FIGURE = Interval(math.nan, math.nan, math.nan)


def proportion(successes: Iterable[object]) -> Interval:
    """The share of true values, with Wilson's score interval. 35 successes in a row put `low` above 0.9."""
    outcomes = [bool(success) for success in successes]
    if not outcomes:
        return NO_FIGURE
    test = scipy.stats.binomtest(sum(outcomes), len(outcomes))
    low, high = test.proportion_ci(_CONFIDENCE, method="wilson")
    return Interval(float(test.statistic), float(low), float(high))


def rms(values: ArrayLike) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def rmse(errors: Sequence[ArrayLike]) -> Interval:
    """The RMS of all errors. Each item holds those of one trial: any number of them, or none."""
    return _bootstrap(lambda squares, count: np.sqrt(squares / count), _sums(errors))


def rmse_ratio(errors: Sequence[ArrayLike], reference: Sequence[ArrayLike]) -> Interval:
    """rmse(errors) / rmse(reference), where item i of both comes from the same seed."""
    sums = np.vstack([_sums(errors), _sums(reference)])
    # In this order equal errors give exactly 1, so that no method beats itself by rounding.
    return _bootstrap(lambda a, count_a, b, count_b: np.sqrt((a / count_a) / (b / count_b)), sums)


def ratio(numerators: ArrayLike, denominators: ArrayLike) -> Interval:
    """Σ numerators / Σ denominators, given one of each for every trial."""
    return _bootstrap(np.divide, np.array([numerators, denominators], float))


def _sums(errors: Sequence[ArrayLike]) -> Floats:
    """(2, trials): each trial's sum of squares, and how many errors went into it."""
    return np.array([[np.sum(np.square(trial)) for trial in errors], [np.size(trial) for trial in errors]])


def _bootstrap(statistic: Callable[..., Floats], sums: Floats) -> Interval:
    """The percentile bootstrap of `statistic`, a function of the totals of `sums` (S, trials).

    Whole trials are redrawn, because the errors within one are related.
    """
    trials = sums.shape[1]
    rng = np.random.default_rng(0)
    shape = (_RESAMPLES // _BLOCKS, trials)
    totals = [sums[:, rng.integers(max(trials, 1), size=shape)].sum(axis=2) for _ in range(_BLOCKS)]
    with np.errstate(divide="ignore", invalid="ignore"):
        value = statistic(*sums.sum(axis=1))
        redrawn = statistic(*np.hstack(totals))
    if np.isnan(value):
        return NO_FIGURE
    if trials < LEAST_TRIALS:
        return Interval(float(value), math.nan, math.nan)
    tail = (1 - _CONFIDENCE) / 2
    low, high = np.nanquantile(redrawn, [tail, 1 - tail], method="nearest")
    return Interval(float(value), float(low), float(high))
