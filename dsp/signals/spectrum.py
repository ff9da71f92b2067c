"""A frame's spectrum, under a taper of any length."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np
import scipy

from .._numba import Booleans, Complexes, Floats, Integers, kernel
from .runs import Profile, stretches

# The share of a dwell that each edge of a Tukey taper takes. Hann's keeps a strong signal's leakage close to
# it. The light one keeps what happens at the dwell's ends, and wastes only 3% of the samples.
HANN = 1 / 2
LIGHT = 1 / 32

_BLOCK = 256  # values of each channel that are summed at a time, and so stay in the cache
_BATCH = 2**17  # values, likewise
_CHANNELS_FOR_BLAS = 24
_SOME_CHANNELS = 8  # show how far the signals stand above the noise
_SINGLE_RANGE = 1e3
_LEAST_POWER = 1e-20  # that single precision holds with ease
_SHORTEST_EDGE = 4  # samples
_OCCUPIED_SHARE = 0.9  # of a signal's power, from which its width is taken
_TONE_BINS = 7  # the most that a pure tone occupies


class Extent(NamedTuple):
    """Where a signal lies, in cycles a sample.

    centre: its centroid. width: that of a flat spectrum which holds most of its power as closely.
    power: what exceeds the floor, at one element.
    """

    centre: float
    width: float
    power: float


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A frame's samples, by frequency and in total.

    bins: (T, m, N) from the lowest frequency up, scaled so that their powers add up to the samples'.
    density: (N,), their mean power, times N and over each channel's noise gain. White noise reads σ².
    total: (T, m, m), the channels' covariance over the whole band, taken without a taper.
    averaged: how many independent values stand behind each point of the density.
    edge_share: of the taper, `HANN` or `LIGHT`.
    """

    bins: Complexes
    density: Floats
    total: Complexes
    averaged: float
    edge_share: float

    @classmethod
    def of(
        cls, samples: Sequence[Complexes], noise_gain: Floats, remove_dc: bool, edge_share: float = HANN
    ) -> Self:
        """From each dwell's (m, n) samples. `noise_gain` (T, m) is the diagonal of Φ Φᴴ + ρ I."""
        dwells, channels = noise_gain.shape
        size = max(y.shape[1] for y in samples)
        batches = _batches([y.shape[1] for y in samples], channels)
        weights = size / (noise_gain + 1e-300)
        if len(batches) == 1:
            bins, total = _reduced(samples, size, remove_dc, edge_share)
            density = mean_power(bins, weights)
        else:
            bins = np.empty((dwells, channels, size), np.complex64)
            total = np.empty((dwells, channels, channels), complex)
            density = np.zeros(size)
            for batch in batches:
                bins[batch], total[batch] = _reduced(samples[batch], size, remove_dc, edge_share)
                density += mean_power(bins[batch], weights[batch] * (batch.stop - batch.start) / dwells)
        return cls(bins, density, total, independent_values(total, noise_gain), edge_share)

    @cached_property
    def frequencies(self) -> Floats:
        """(N,), in cycles a sample."""
        size = len(self.density)
        return (np.arange(size) - size // 2) / size

    @property
    def overlap(self) -> float:
        """The taper makes neighbouring bins alike: this many count as one sample."""
        return _taper_figures(len(self.density), self.edge_share)[0]

    @property
    def leakage(self) -> Floats:
        """The taper's skirts, as `Profile.runs` takes them."""
        return _taper_figures(len(self.density), self.edge_share)[1]

    @cached_property
    def floor(self) -> float:
        """The level of the noise and of whatever else is wide."""
        return Profile(self.density, self.averaged, self.overlap).floor

    def covariances(self, kept: Booleans | slice) -> Complexes:
        """(T, m, m): the part of the channels' covariance that lies in the kept bins."""
        return outer_sum(self.bins, kept)

    def share(self, kept: Booleans | slice) -> float:
        """The part of the band that the kept bins take."""
        size = len(self.density)
        return (
            len(range(*kept.indices(size))) if isinstance(kept, slice) else int(np.count_nonzero(kept))
        ) / size

    def extent(self, kept: Booleans | slice, floor: float) -> Extent:
        """Of what exceeds `floor` in the kept bins."""
        return extent(self.frequencies[kept], self.density[kept] - floor, 1 / len(self.density))

    def is_tone(self, signal: Extent) -> bool:
        return signal.width * len(self.density) <= _TONE_BINS


def _reduced(
    samples: Sequence[Complexes], size: int, remove_dc: bool, edge_share: float
) -> tuple[Complexes, Complexes]:
    """The `bins` and the `total` of dwells of one length. All the work is done in one copy of their samples."""
    y = np.array(samples, order="C")
    y = y.astype(np.promote_types(y.dtype, np.complex64), copy=False)
    length = y.shape[2]
    if remove_dc:
        remove_mean(y)
    total = outer_sum(y) / (length - remove_dc)
    y = y.astype(np.complex64, copy=False)  # ample for a spectrum, and twice as fast
    y *= _window(length, size, edge_share)
    return transform(y if length == size else np.pad(y, [(0, 0), (0, 0), (0, size - length)])), total


def _batches(lengths: list[int], channels: int) -> list[slice]:
    """Dwells in a row that are of one length, and together fit the cache."""
    batches = []
    start = 0
    for length, alike in groupby(lengths):
        stop = start + len(list(alike))
        step = max(_BATCH // (channels * length), 1)
        batches += [slice(first, min(first + step, stop)) for first in range(start, stop, step)]
        start = stop
    return batches


def extent(frequencies: Floats, excess: Floats, spacing: float) -> Extent:
    """Of a signal whose density above the floor is `excess` (K,), in bins at `frequencies` (K,)."""
    # Noise lies below the floor as often as above it, and must be let cancel.
    cumulative = np.maximum.accumulate(excess.cumsum())
    power = float(cumulative[-1])
    if not power > 0:
        return Extent(float(frequencies.mean()), len(frequencies) * spacing, 0.0)
    tail = (1 - _OCCUPIED_SHARE) / 2
    first, last = cumulative.searchsorted([tail * power, (1 - tail) * power]).tolist()
    core = slice(max(first - 1, 0), last + 2)
    weights = np.maximum(excess[core], 0)
    width = min(float(frequencies[last] - frequencies[first] + spacing) / _OCCUPIED_SHARE, 1.0)
    return Extent(float(frequencies[core] @ weights / weights.sum()), width, power * spacing)


def outer_sum(values: Complexes, kept: Booleans | slice = slice(None)) -> Complexes:
    """(T, m, m): Σ x xᴴ over the `kept` part of the last axis of `values` (T, m, K)."""
    if values.shape[1] > _CHANNELS_FOR_BLAS:
        return np.array([_gram(x) for x in values[..., kept]])
    spans = np.array([kept.indices(values.shape[2])[:2]]) if isinstance(kept, slice) else stretches(kept)
    values = np.ascontiguousarray(values)
    return _outer_sum(values.view(values.real.dtype), spans)


def _gram(x: Complexes) -> Complexes:
    """x xᴴ for x (m, K). Single precision is twice as fast, and serves unless its rounding could show in the noise."""
    some = x[:_SOME_CHANNELS].astype(complex)
    powers = np.linalg.eigvalsh(some @ some.conj().T)
    is_ample = x.dtype == np.complex64 and _LEAST_POWER < powers[-1] < min(
        _SINGLE_RANGE * powers[0], 1 / _LEAST_POWER
    )
    herk = scipy.linalg.blas.cherk if is_ample else scipy.linalg.blas.zherk
    # The transposes are what BLAS takes without a copy, and it fills in one triangle of the conjugate.
    lower = herk(1.0, x.T, trans=2).T
    return np.asarray(lower + np.tril(lower, -1).conj().T, complex)


def transform(values: Complexes, inverse: bool = False) -> Complexes:
    """The DFT along the last axis, unscaled both ways. It may use `values` up."""
    if inverse:
        return np.asarray(scipy.fft.ifft(values, norm="forward", overwrite_x=True))
    return np.asarray(scipy.fft.fft(values, overwrite_x=True))


@kernel
def independent_values(covariances: Complexes, noise_gain: Floats) -> float:
    """(Σ tr S)² / Σ ‖S‖² of covariances (T, m, m): correlated or unequal channels average less."""
    dwells, channels, _ = covariances.shape
    trace = 1e-300
    for t in range(dwells):
        for i in range(channels):
            trace += covariances[t, i, i].real / (noise_gain[t, i] + 1e-300)
    squares = 1e-6
    for t in range(dwells):
        for i in range(channels):
            for j in range(channels):
                value = covariances[t, i, j]
                squares += ((value.real / trace) ** 2 + (value.imag / trace) ** 2) / (
                    noise_gain[t, i] * noise_gain[t, j] + 1e-300
                )
    return 1 / squares


def _taper(samples: int, edge_share: float) -> Floats:
    edge = min(max(edge_share * samples, _SHORTEST_EDGE), samples / 2)
    from_end = samples / 2 - np.abs(np.arange(samples) + 0.5 - samples / 2)
    return np.asarray(np.sin(np.pi / 2 * np.minimum(from_end / edge, 1)) ** 2)


@lru_cache(maxsize=16)
def _window(samples: int, size: int, edge_share: float) -> Complexes:
    """The taper, scaled for Parseval, and modulated so that the transform has 0 Hz in the middle."""
    taper = _taper(samples, edge_share)
    shift = np.exp(2j * np.pi * (size // 2) * np.arange(samples) / size)
    return np.asarray(taper / np.sqrt(size * taper @ taper) * shift, np.complex64)


@lru_cache(maxsize=16)
def _taper_figures(size: int, edge_share: float) -> tuple[float, Floats]:
    """The overlap, and the transform of the envelope of the leakage."""
    taper = _taper(size, edge_share)
    overlap = float(np.mean(taper**4) / np.mean(taper**2) ** 2)
    # Between two bins a tone leaks most, so the response is taken at half their spacing.
    response = np.abs(np.fft.rfft(taper, 2 * size)) ** 2 / (size * taper @ taper)
    envelope = np.maximum.accumulate(response[::-1])[::-1]
    distance = np.minimum(np.arange(size), size - np.arange(size))
    return overlap, np.fft.rfft(envelope[np.maximum(2 * distance - 1, 0)]).real


def remove_mean(values: Complexes) -> None:
    """From each row of contiguous `values` (T, m, n), in place."""
    _centre(values.view(values.real.dtype))


@kernel
def _centre(parts: Floats) -> None:
    """Take each row's mean off `parts` (T, m, 2n), which holds I and Q in turn."""
    dwells, channels, size = parts.shape
    for t in range(dwells):
        for i in range(channels):
            real = imag = 0.0
            for k in range(size // 2):
                real += parts[t, i, 2 * k]
                imag += parts[t, i, 2 * k + 1]
            for k in range(size // 2):
                parts[t, i, 2 * k] -= real / (size // 2)
                parts[t, i, 2 * k + 1] -= imag / (size // 2)


@kernel
def _outer_sum(parts: Floats, spans: Integers) -> Complexes:
    """`parts` (T, m, 2K) holds I and Q in turn. `spans` (S, 2) are the starts and stops of what is summed."""
    dwells, channels, _ = parts.shape
    out = np.zeros((dwells, channels, channels), np.complex128)
    block = np.empty((2, channels, _BLOCK))
    for t in range(dwells):
        for span in range(len(spans)):
            stop = spans[span, 1]
            for first in range(spans[span, 0], stop, _BLOCK):
                size = min(_BLOCK, stop - first)
                for i in range(channels):
                    row = parts[t, i, 2 * first : 2 * (first + size)]
                    for k in range(size):
                        block[0, i, k] = row[2 * k]
                        block[1, i, k] = row[2 * k + 1]
                    for j in range(i + 1):
                        real = imag = 0.0
                        for k in range(size):
                            real += block[0, i, k] * block[0, j, k] + block[1, i, k] * block[1, j, k]
                            imag += block[1, i, k] * block[0, j, k] - block[0, i, k] * block[1, j, k]
                        out[t, i, j] += complex(real, imag)
        for i in range(channels):
            for j in range(i):
                out[t, j, i] = out[t, i, j].conjugate()
    return out


@kernel
def mean_power(values: Complexes, weights: Floats) -> Floats:
    """(K,): the mean over dwells and channels of `weights` (T, m) times the power of `values` (T, m, K)."""
    dwells, channels, size = values.shape
    power = np.zeros(size)
    for t in range(dwells):
        for i in range(channels):
            weight = weights[t, i] / (dwells * channels)
            for k in range(size):
                value = values[t, i, k]
                power[k] += weight * (np.float64(value.real) ** 2 + np.float64(value.imag) ** 2)
    return power
