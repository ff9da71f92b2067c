"""Finding spikes, interference and lost packets in a radar's samples, and filling them in before any transform.

From one repeat to the next, a few echoes are a sum of tones, so each sample can be predicted from its neighbours.
One that misses its prediction by far is an outlier. Outliers and lost samples are replaced by autoregressive (AR)
interpolation, as clicks are in audio. Zeros in their place would spread every strong echo over the whole map.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy

from .._numba import Booleans, Complexes, Floats, Integers
from ..signals.observation import Dwell

_LEAST_REPEATS = 4  # to predict from one to the next. A lone ramp is predicted along its own samples.
_MOST_ORDER = 12  # of the AR model, which is the most tones that it can follow
_MOST_FITTED = 8192  # values are enough to fit it
_LOADING = 1e-6  # of the power: keeps the model regular for samples without noise
_FALSE_ALARM = 1e-7  # that Gaussian noise in a burst holds an outlier. Real noise has longer tails.
_GROSS = 300.0  # times the median error. Smaller outliers are left, unless together they double the noise.
_ROUNDS = 8  # each finds the worst outliers that are left
_LEAST_RUN = 8  # equal samples in a row, which noise does not give
_COARSE = (
    0.05  # of the samples: if more begin a run, the converter's step hides the noise, and runs are no fault
)


def repaired(dwells: Sequence[Dwell]) -> tuple[list[Dwell], list[str]]:
    """The dwells of a frame with their spoilt samples filled in, and the flags for what was found.

    A dwell that cannot be repaired is left out.
    """
    usable = dict(enumerate(dwells))
    flags = set[str]()
    for members in _bursts(dwells):
        y = np.array([dwells[k].samples for k in members.ravel().tolist()])
        side_by_side = len(members), -1, y.shape[2]  # the bursts as further channels
        non_finite = ~np.isfinite(y)
        lost = _lost(y.reshape(side_by_side)).reshape(y.shape)
        missing = lost | non_finite
        outliers = np.zeros_like(missing)
        if len(members) >= _LEAST_REPEATS:
            kept = np.tile(missing.reshape(*members.shape, -1).mean(axis=(0, 2)) < 0.5, len(members))
            both = _across_repeats(y.reshape(side_by_side), missing.reshape(side_by_side))
            y, outliers = (part.reshape(y.shape) for part in both)
        else:
            kept = ~missing.any(axis=(1, 2))
            if dwells[int(members[0, 0])].sweep_hz_s and kept.any():
                y[kept], outliers[kept] = _along_ramps(y[kept])
        found = {"non_finite": non_finite, "lost_samples": lost, "interference": outliers}
        flags |= {flag for flag, where in found.items() if where.any()}
        for row in np.flatnonzero((missing | outliers).any(axis=(1, 2)) | ~kept):
            k = int(members.flat[row])
            if kept[row]:
                usable[k] = replace(dwells[k], samples=y[row])
            else:
                del usable[k]
    return list(usable.values()), sorted(flags)


def _bursts(dwells: Sequence[Dwell]) -> list[Integers]:
    """Tables (D, B) of the dwells' indices. A column shares one Φ, and a table one slope and shape."""
    columns = defaultdict(list)
    for k, dwell in enumerate(dwells):
        columns[(dwell.sweep_hz_s, dwell.samples.shape), dwell.phi.tobytes()].append(k)
    tables = defaultdict(list)
    for (kind, _), column in columns.items():
        tables[kind, len(column)].append(column)
    return [np.transpose(table) for table in tables.values()]


def _lost(y: Complexes) -> Booleans:
    """(D, m, n): the filler that a recorder puts in place of a lost packet, known by its runs of one value."""
    same = y[..., 1:] == y[..., :-1]
    lost = np.zeros(y.shape, bool)
    if np.count_nonzero(same) < _LEAST_RUN - 1 or np.mean(same[..., 1:] & ~same[..., :-1]) > _COARSE:
        return lost
    runs = scipy.ndimage.binary_opening(same, np.ones((1, 1, _LEAST_RUN - 1)))
    # A dead channel, or the padding of every ramp, is no lost packet.
    runs &= ~runs.all(axis=0 if len(y) > 1 else 2, keepdims=True)
    lost[..., 1:] = runs
    lost[..., :-1] |= runs
    return np.asarray(lost | (y == 0) & runs.any())  # a packet may end a few samples into a ramp


def _across_repeats(y: Complexes, missing: Booleans) -> tuple[Complexes, Booleans]:
    """A burst (D, m, n) with its missing samples and its outliers filled in, and those outliers."""
    static = _median(y.real, missing) + 1j * _median(y.imag, missing)
    moving = np.where(missing, 0, y - static).reshape(len(y), -1)
    moving, outliers = _interpolated(moving, missing.reshape(moving.shape), y.shape[1])
    outliers = outliers.reshape(y.shape)
    if missing.any() or outliers.any():
        y = np.where(missing | outliers, static + moving.reshape(y.shape), y).astype(y.dtype)
    return y, outliers


def _along_ramps(y: Complexes) -> tuple[Complexes, Booleans]:
    """Lone ramps (D, m, n) with their outliers filled in, and those outliers."""
    series = y.reshape(-1, y.shape[2]).T
    offsets = series.mean(axis=0)
    filled, outliers = _interpolated(series - offsets, np.zeros(series.shape, bool), None)
    return np.where(outliers, filled + offsets, series).T.reshape(y.shape), outliers.T.reshape(y.shape)


def _median(values: Floats, missing: Booleans) -> Floats:
    """Over the first axis, of the values that are not missing, or 0 if all are."""
    if not missing.any():
        return np.asarray(np.sort(values, axis=0)[len(values) // 2])
    ranked = np.sort(np.where(missing, np.inf, values), axis=0)
    middle = np.take_along_axis(ranked, np.sum(~missing, axis=0, keepdims=True) // 2, axis=0)[0]
    return np.where(np.isfinite(middle), middle, 0)


def _interpolated(x: Complexes, missing: Booleans, channels: int | None) -> tuple[Complexes, Booleans]:
    """Series (L, S) that share one AR model, with the missing values and the outliers filled in; and those outliers.

    channels: if the series are the samples of so many channels. Otherwise each is a lone ramp.
    """
    order = min(len(x) // 3, _MOST_ORDER)
    unknown = missing.copy()
    sizes = np.abs(x.real)
    scale = sizes.max()
    if not scale > 0 or not order:
        return x, unknown & ~missing
    x = x * (1 / scale)
    quantisation_noise = (sizes.min(where=sizes > 0, initial=scale) / scale) ** 2 / 6
    limit = math.log(x.size / _FALSE_ALARM) / math.log(2)  # over the median of an exponential power
    for _ in range(_ROUNDS):
        # The model is fitted to the last round's filling, which it then improves.
        for _ in range(2 if unknown.any() else 0):
            _fill(x, unknown, _precision(x, order))
        precision = _precision(x, order)
        errors = np.abs(precision @ x) ** 2 / precision.diagonal().real[:, None]
        usual = _usual(errors, unknown, channels)
        errors /= usual + quantisation_noise + _LOADING * errors.max() + 1e-30
        new = (errors > limit) & ~unknown
        if not new.any() or not (unknown.any() or _matter(errors, new, channels is None)):
            break
        # An outlier spoils the predictions of its neighbours too.
        new &= errors == scipy.ndimage.maximum_filter1d(errors, 2 * order + 1, axis=0)
        unknown |= new
        x[new] = 0
    # A prediction holds little noise, which would lower the floor that CFAR measures. So noise is put back.
    places, series = np.nonzero(unknown)
    if len(places):
        powers = usual[series] / math.log(2) / precision.diagonal().real[places]
        x[unknown] += np.sqrt(powers) * np.exp(2j * np.pi * np.random.default_rng(0).random(len(places)))
    return x * scale, unknown & ~missing


def _matter(errors: Floats, outliers: Booleans, is_windowed: bool) -> bool:
    """Whether the outliers are more than the small glitches that every real converter has."""
    if is_windowed:  # the transform's window all but removes the ends of a ramp
        errors = errors * np.hanning(len(errors))[:, None] ** 2
    return bool(errors.max() > _GROSS or errors[outliers].sum() > errors[~outliers].sum())


def _usual(errors: Floats, unknown: Booleans, channels: int | None) -> Floats:
    """(S,): the median of the prediction errors (L, S) that each series should have."""
    medians = _median(errors, unknown)
    if channels is None:
        return medians
    # The echo of a pulse is harder to predict than the samples elsewhere, and it is wider than a spike.
    local = scipy.ndimage.median_filter(medians.reshape(channels, -1), (1, 3), mode="mirror")
    return np.asarray(np.maximum(local, np.median(local, axis=1, keepdims=True)).ravel())


def _precision(x: Complexes, order: int) -> Any:
    """Q (L, L), banded, such that xᴴ Q x is the energy of a series' errors of forward and backward prediction."""
    some = x[:, :: 1 + x.size // _MOST_FITTED]
    windows = np.lib.stride_tricks.sliding_window_view(some, order + 1, axis=0).reshape(-1, order + 1)
    covariance = (windows.T @ windows.conj()).astype(complex)
    covariance += covariance[::-1, ::-1].conj()
    covariance += (_LOADING * covariance[0, 0].real + 1e-30) * np.eye(order + 1)
    taps = np.linalg.solve(covariance, np.eye(order + 1)[0])
    one_window = np.outer(taps, taps.conj()) / abs(taps[0]) ** 2
    one_window += one_window[::-1, ::-1].conj()
    lags = range(-order, order + 1)
    bands = [np.convolve(one_window.diagonal(lag), np.ones(len(x) - order)) for lag in lags]
    return scipy.sparse.diags_array(bands, offsets=lags, dtype=x.dtype)


def _fill(x: Complexes, unknown: Booleans, precision: Any) -> None:
    """Set the unknown values of each series to those that make xᴴ Q x least."""
    x[unknown] = 0
    counts = unknown.sum(axis=0)
    precision = precision.tocsr()
    for count in np.unique(counts[counts > 0]):
        series = np.flatnonzero(counts == count)
        places = np.nonzero(unknown[:, series].T)[1].reshape(-1, count)
        pulls = np.take_along_axis((precision @ x[:, series]).T, places, axis=1)
        among = precision[places.repeat(count), np.tile(places, count).ravel()].reshape(-1, count, count)
        x[places, series[:, None]] = -np.linalg.solve(among + _LOADING * np.eye(count), pulls[..., None])[
            ..., 0
        ]
