"""Finding the runs that stand out of a floor, along frequency or along time."""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy
from scipy.special import gammainccinv

from .._numba import Booleans, Floats, Integers, kernel

_FALSE_RUN = 1e-4  # the chance that noise alone shows a run, in a frame
_FLOOR_QUANTILE = 0.25  # so signals may fill three quarters of the axis
_LEAST_FLOOR = 1e-9  # of the mean density. Single precision leaves little meaning below this.
_SMOOTHED_VALUES = 16  # independent ones behind each smoothed point
_LEAST_SMOOTHING = 5  # points, which bridge the nulls in a noise-like signal's own spectrum
_MOST_DETAIL = 2048  # smoothed points along the axis
# No receiver's floor is flat, so a run must clear it by these factors, however well it is averaged.
_SMOOTHED_MARGIN = 2.0
_POINT_MARGIN = 1.5
_EDGE_CHANCE = 0.02  # a run ends where noise reaches its level this often
_SKIRT_SHARE = 0.02  # of the floor: a run takes in its own leakage down to this
_VALLEY_DEPTH = 10.0  # a dip by this factor from both sides parts two runs


@dataclass(frozen=True, eq=False)
class Profile:
    """Power along an axis.

    density: (N,). averaged: the independent values of noise behind each point.
    overlap: how many neighbouring points count as one.
    passband: the points that show the receiver's noise. By default all do.
    """

    density: Floats
    averaged: float
    overlap: float = 1.0
    passband: slice | None = None

    @cached_property
    def width(self) -> int:
        """Of the running mean, in points. It is odd."""
        size = len(self.density)
        wanted = min(_SMOOTHED_VALUES * self.overlap / self.averaged, size / 32)
        return int(max(wanted, _LEAST_SMOOTHING, size / _MOST_DETAIL)) | 1

    @cached_property
    def smoothed(self) -> Floats:
        """(N,), the running mean round the circle."""
        return _running_mean(self.density, self.width)

    @cached_property
    def floor(self) -> float:
        """The level of the noise, and of whatever else fills the axis."""
        values = self.smoothed[self.passband or slice(None)][:: self.width // 2].copy()
        rank = int(_FLOOR_QUANTILE * len(values))
        values.partition(rank)
        floor = float(values[rank]) / _level(self._smoothed_values, 1 - _FLOOR_QUANTILE)
        return max(floor, _LEAST_FLOOR * float(self.density.sum()) / len(self.density))

    def runs(self, leakage: Floats | None = None) -> list[slice]:
        """The stretches above the floor, in order.

        leakage: the real transform of the share of a point's power that shows at each distance from it.
        """
        size = len(self.density)
        # The floor is itself an estimate, from about half of the values.
        floor = self.floor * (1 + 2 / math.sqrt(size * self.averaged / self.overlap / 2))
        point_limit = max(_level(self.averaged, _FALSE_RUN / size), _POINT_MARGIN)
        smoothed_limit = max(_level(self._smoothed_values, _FALSE_RUN / size), _SMOOTHED_MARGIN)
        seeds = (self.density > floor * point_limit) | (self.smoothed > floor * smoothed_limit)
        if not np.count_nonzero(seeds):
            return []
        edge = max(_level(self._smoothed_values, _EDGE_CHANCE), _POINT_MARGIN)
        inside = seeds | (self.smoothed > floor * edge)
        if leakage is not None:
            skirts = scipy.fft.irfft(scipy.fft.rfft(self.density * seeds) * leakage, size)
            inside |= skirts > _SKIRT_SHARE * floor
        runs = [slice(start, stop) for start, stop in stretches(inside).tolist()]
        return [run for run in runs if np.count_nonzero(seeds[run])]

    def cut_at_valleys(self, run: slice) -> list[slice]:
        """`run`, parted wherever it dips deeply between two peaks."""
        cuts = run.start + _valleys(np.maximum(self.smoothed[run], self.floor))
        return [slice(start, stop) for start, stop in pairwise([run.start, *cuts.tolist(), run.stop])]

    @property
    def _smoothed_values(self) -> float:
        return self.averaged * self.width / self.overlap


def outside(runs: list[slice], size: int) -> Booleans:
    """(size,): the points that lie in none of `runs`."""
    inside = np.zeros(size, bool)
    for run in runs:
        inside[run] = True
    return ~inside


def _level(averaged: float, chance: float) -> float:
    """What the mean of `averaged` values of unit noise power exceeds with this chance."""
    return float(gammainccinv(averaged, chance)) / averaged


def stretches(inside: Booleans) -> Integers:
    """(S, 2): the start and the stop of each unbroken run of true values."""
    padded = np.zeros(len(inside) + 2, bool)
    padded[1:-1] = inside
    return np.ascontiguousarray((padded[1:] != padded[:-1]).nonzero()[0], np.int64).reshape(-1, 2)


@kernel
def _running_mean(values: Floats, width: int) -> Floats:
    size = len(values)
    half = width // 2
    out = np.empty(size)
    total = 0.0
    for k in range(-half, half + 1):
        total += values[k % size]
    leaving = -half % size
    entering = (half + 1) % size
    for k in range(size):
        out[k] = total / width
        total += values[entering] - values[leaving]
        leaving = leaving + 1 if leaving + 1 < size else 0
        entering = entering + 1 if entering + 1 < size else 0
    return out


@kernel
def _valleys(values: Floats) -> Integers:
    cuts = np.empty(len(values), np.int64)
    count = lowest = 0
    peak = 0.0
    for k in range(len(values)):
        if min(peak, values[k]) > _VALLEY_DEPTH * values[lowest]:
            cuts[count] = lowest
            count += 1
            peak = 0.0
        if values[k] > peak:
            peak = values[k]
            lowest = k
        elif values[k] < values[lowest]:
            lowest = k
    return cuts[:count]
