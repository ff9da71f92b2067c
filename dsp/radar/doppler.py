"""The Doppler filter bank, which turns range profiles into a range-Doppler map."""

from collections.abc import Iterator

import numpy as np

from .._numba import Complexes, Floats, Integers, kernel
from .profiles import BINS_PER_CELL, Profiles, hann

_SPARED = 0.9  # of a filter's noise


class DopplerFilters:
    """V Hann-windowed filters over the D repeats of a burst. Lone ramps have one, which passes everything.

    rates_m_s: (V,), rising by `step_m_s`, with 0 at V // 2.
    """

    def __init__(self, profiles: Profiles) -> None:
        repeats = profiles.bins.shape[1]
        count = BINS_PER_CELL * repeats if repeats > 1 else 1
        self.step_m_s = 1 / (count * profiles.interval_s * abs(profiles.doppler_hz_per_m_s))
        self.rates_m_s = self.step_m_s * (np.arange(count) - count // 2)
        turns = np.outer(
            self.rates_m_s * profiles.doppler_hz_per_m_s, profiles.interval_s * np.arange(repeats)
        )
        self._taps = (np.exp(-2j * np.pi * turns) * hann(repeats)).astype(np.complex64)
        # Each burst is read where a target of that rate has walked to since mid-frame.
        walk_m = np.outer(profiles.times_s - profiles.times_s.mean(), self.rates_m_s)
        self._walk = np.rint(walk_m / profiles.bin_m).astype(np.int64)

    def cells(self, bins: Complexes) -> Iterator[Complexes]:
        """The filters' outputs (V, m, N), for each burst of `bins` (B, D, m, N)."""
        for burst in bins:
            yield (self._taps @ burst.reshape(len(burst), -1)).reshape(-1, *burst.shape[1:])

    def whitener(self, v: int, n: int) -> Complexes | None:
        """(B, m, m) for the `snapshots` of a cell that holds learned clutter. These filters know of none."""
        return None

    def power(self, bins: Complexes, gains: Floats) -> Floats:
        """(V, N): the mean over bursts and channels of `bins` (B, D, m, N), each over its noise gain (B, m)."""
        power = np.zeros((len(self._taps), bins.shape[-1]))
        for cells, walk, weights in zip(self.cells(bins), self._walk, 1 / (gains * gains.size), strict=True):
            _add_power(power, cells, walk, weights)
        return power

    def static_power(self, bins: Complexes, gains: Floats) -> Floats:
        """(N,): the row of `power` at rate 0."""
        cells = self._taps[len(self._taps) // 2] @ bins.reshape(*bins.shape[:2], -1)
        return np.asarray(
            np.mean(np.abs(cells.reshape(*gains.shape, -1)) ** 2 / gains[..., None], axis=(0, 1))
        )

    def clear_of_notch(self, power: Floats) -> Floats:
        """The rows (V', N) of a map, one to a cell, whose noise the cancelling of static echoes has spared."""
        repeats = self._taps.shape[1]
        if repeats == 1:
            return power
        window = hann(repeats)
        notched = self._taps - np.outer(self._taps.sum(axis=1), window / window.sum())
        gains = np.sum(np.abs(notched) ** 2, axis=1, keepdims=True)[::BINS_PER_CELL]
        return np.asarray((power[::BINS_PER_CELL] / gains)[gains[:, 0] > _SPARED])

    def snapshots(self, bins: Complexes, v: int, n: int) -> Complexes:
        """(B, m): what each burst and channel holds in one cell."""
        along = bins[np.arange(len(bins)), :, :, (n + self._walk[:, v]) % bins.shape[-1]]
        return np.asarray(self._taps[v] @ along, complex)


@kernel
def _add_power(power: Floats, cells: Complexes, walk: Integers, weights: Floats) -> None:
    """power[v, n] += Σ_c weights[c] |cells[v, c, n + walk[v]]|², cyclic in n."""
    ranges = power.shape[1]
    row = np.empty(ranges)
    for v in range(len(power)):
        row[:] = 0.0
        for c in range(len(weights)):
            for n in range(ranges):
                row[n] += weights[c] * (
                    np.float64(cells[v, c, n].real) ** 2 + np.float64(cells[v, c, n].imag) ** 2
                )
        shift = walk[v] % ranges
        for n in range(ranges):
            power[v, n] += row[n + shift if n + shift < ranges else n + shift - ranges]
