"""Constant false-alarm rate (CFAR) detection on a range-Doppler map, of the ordered-statistic kind (OS-CFAR).

A map is (V, N) powers, each the mean of `looks` independent ones, with `BINS_PER_CELL` bins to a cell each way.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import betainccinv, gammainccinv

from .._numba import Floats
from .profiles import BINS_PER_CELL

_MAX_PEAKS = 32  # bounds the work of a look that is full of clutter
_CHANCES_PER_CELL = 1.5  # along each axis, for a Hann-windowed peak that may fall between cells (Rice)
_MEDIAN_EFFICIENCY = 0.5  # of a median against a mean: ln² 2 for one look, and 2 / π for many
_INDEPENDENT_SHARE = 0.8  # of the cells along each axis, as a median sees them behind a Hann window
_LOCAL_CELLS = 32  # along the range: wide enough that a few targets do not move the median
_LOCAL_DEVIATIONS = 4.0  # by which a stretch must exceed the whole map to have a level of its own
_SIDELOBE_FLOOR = 1e-5  # of a peak's power: what phase noise and uneven timing spread everywhere
_RIDGES = 8  # range cells that lie on a ridge share the false alarms
_LEAST_RIDGE_ROWS = 3
_HIGHEST_RIDGE = 0.02  # of its echo's peak: 10° of jitter over 16 ramps stays under this
_SIDELOBE_MARGIN = 2.0  # a sidelobe and the noise may add in phase


def noise_levels(rows: Floats, looks: int) -> Floats:
    """(N,): the noise at each range, from reference rows (V', N) of a map that lie a cell apart.

    It is that of them all, except along stretches that are plainly noisier.
    """
    mean_over_median = looks / float(gammainccinv(looks, 0.5))
    count, bins = rows.shape
    stretches = max(bins // (BINS_PER_CELL * _LOCAL_CELLS), 1)
    width = bins // stretches
    overall = _median(rows.ravel())
    parts = rows[:, : stretches * width].reshape(count, stretches, width)
    local = _median(parts.swapaxes(0, 1).reshape(stretches, -1))
    chance_excess = _LOCAL_DEVIATIONS * math.sqrt(stretches / _reference_looks(rows.shape, looks))
    levels = mean_over_median * np.where(local > (1 + chance_excess) * overall, local, overall)
    return np.asarray(levels[np.minimum(np.arange(bins) // width, stretches - 1)])


def ridge_thresholds(
    rows: Floats, noise: Floats, strongest: Floats, bursts: int, false_alarm: float
) -> Floats:
    """(N,): what to add to the threshold where an echo is spread along Doppler, by jitter or phase noise.

    A ridge is what the median of the reference rows (V', N) has over the `noise` (N,). It is the same in all
    channels, so only `bursts` of its looks are independent.
    strongest: (N,), the power of the strongest echo at each range, static or not.
    """
    if len(rows) < _LEAST_RIDGE_ROWS:
        return np.zeros(len(noise))
    reference = _reference_looks((len(rows), 1), bursts)
    factor = _f_quantile(bursts, reference, false_alarm / (_CHANCES_PER_CELL * len(rows) * _RIDGES))
    excess = np.maximum(_median(rows.T) - noise, 0) * bursts / float(gammainccinv(bursts, 0.5))
    # Of a few rows, two targets fill half. The limit keeps them from hiding each other.
    return np.asarray(np.minimum(factor * excess, _HIGHEST_RIDGE * strongest))


def _median(values: Floats) -> Floats:
    """Along the last axis. At these sizes NumPy sorts several times as fast as it takes a median."""
    ranked = np.sort(values)
    count = ranked.shape[-1]
    return np.asarray((ranked[..., count // 2] + ranked[..., (count - 1) // 2]) / 2)


def cfar_factor(shape: tuple[int, ...], reference_rows: int, looks: int, false_alarm: float) -> float:
    """The threshold over the estimated noise that a map of noise passes somewhere with this probability.

    The estimate is noisy too, so a cell's ratio to it follows Fisher's F and not χ².
    """
    chances = math.prod(max(_CHANCES_PER_CELL * bins / BINS_PER_CELL, 1) for bins in shape)
    return _f_quantile(looks, _reference_looks((reference_rows, shape[1]), looks), false_alarm / chances)


def _f_quantile(looks: int, reference: float, chance: float) -> float:
    """What a mean of `looks` powers exceeds with this chance, over a mean of `reference` others."""
    share = float(betainccinv(looks, reference, chance))
    return share / (1 - share) * reference / looks


def _reference_looks(shape: tuple[int, ...], looks: int) -> float:
    """How many independent powers would have a mean as steady as the median of these reference rows."""
    rows, bins = shape
    cells = max(_INDEPENDENT_SHARE * rows, 1) * max(_INDEPENDENT_SHARE * bins / BINS_PER_CELL, 1)
    return _MEDIAN_EFFICIENCY * cells * looks


def peaks(power: Floats, threshold: Floats) -> Iterator[tuple[int, int]]:
    """Local maxima (v, n) above the threshold and above the sidelobes of stronger ones, strongest first."""
    rates, ranges = power.shape
    v, n = np.nonzero(power > threshold)
    summit = np.ones(len(v), bool)
    for up, out in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        summit &= power[v, n] >= power[(v + up) % rates, (n + out) % ranges]
    v, n = v[summit], n[summit]
    height = power[v, n]
    excess = height - threshold[v, n]
    for _ in range(_MAX_PEAKS):
        if not (excess > 0).any():
            return
        best = np.argmax(height * (excess > 0))
        yield int(v[best]), int(n[best])
        sidelobes = _skirt(v - v[best], rates) * _skirt(n - n[best], ranges) + _SIDELOBE_FLOOR
        excess -= _SIDELOBE_MARGIN * height[best] * sidelobes


def _skirt(bins: Floats, period: int) -> Floats:
    """The envelope of a Hann window's response, in power, this many bins from its peak on a cyclic axis."""
    apart = np.abs((bins + period // 2) % period - period // 2)
    cells = np.maximum(apart / BINS_PER_CELL - 0.5, 1.001)  # the peak itself may lie nearer than its bin
    return np.asarray(np.minimum(1 / (np.pi * cells * (cells**2 - 1)) ** 2, 1.0))


def vertex(three: Floats) -> float:
    """How far from the middle of three powers their peak lies, by a parabola through their logarithms."""
    before, top, after = np.log(three + 1e-300)
    return float(np.clip((after - before) / (2 * (2 * top - before - after) + 1e-300), -1, 1))
