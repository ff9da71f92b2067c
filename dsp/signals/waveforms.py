"""Radar waveforms: FMCW ramps, LFM pulses and MIMO codes.

A burst is `repeats` of them, one every `interval_s`, which is the pulse repetition interval (PRI).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from .._numba import Complexes, Floats, Integers
from ..geometry.array import SPEED_OF_LIGHT_M_S

PULSE_TAIL = 8  # samples that the receiver's filter adds on each side of a pulse
_OVERSAMPLING = 64  # of the table of a pulse, so that linear interpolation in it errs by less than -60 dB
_PASSBAND = 0.8  # of the sample rate, as in an ordinary anti-aliasing filter


@dataclass(frozen=True)
class Ramp:
    """FMCW. In the dechirped samples a target at range R, receding at v, shows at +2 (slope R / c + v / λ).

    channel_delays_s: for transmitters that take turns (TDM MIMO), how long after a dwell's time each of its
      channels was sampled. Empty if all were sampled at once.
    dc_hz: the beat frequency at which the receiver's own DC lies, and about which it mirrors IQ images.
    """

    sweep_hz_s: float
    repeats: int
    interval_s: float
    channel_delays_s: tuple[float, ...] = ()
    dc_hz: float = 0.0


@dataclass(frozen=True)
class Pulse:
    """A linear frequency-modulated (LFM) pulse. The first sample of a dwell is the middle of an echo from `start_m`."""

    bandwidth_hz: float
    duration_s: float
    start_m: float
    repeats: int
    interval_s: float

    def shape(self, lag: Floats | Integers, sample_rate_hz: float) -> Complexes:
        """Its envelope behind the receiver's filter, `lag` samples after its middle."""
        lags, values = _filtered_chirp(self.bandwidth_hz / sample_rate_hz, self.duration_s * sample_rate_hz)
        return np.asarray(np.interp(lag, lags, values, 0, 0))

    def spectrum(self, samples: int, sample_rate_hz: float) -> Complexes:
        """Of that envelope at lag 0, over enough more than `samples` that a correlation does not wrap round."""
        size = scipy.fft.next_fast_len(samples + math.ceil(self.duration_s * sample_rate_hz) + 2 * PULSE_TAIL)
        return np.fft.fft(self.shape((np.arange(size) + size // 2) % size - size // 2, sample_rate_hz))

    def received_hz(self, sample_rate_hz: float) -> float:
        """The part of its bandwidth that passes the receiver's filter."""
        return min(self.bandwidth_hz, _PASSBAND * sample_rate_hz)


@dataclass(frozen=True)
class Code:
    """One period of a Zadoff-Chu sequence fills a dwell. Each transmitter sends it with its own cyclic shift.

    transmitters_m: (P, 3), placed like the receiving elements.
    gate_m: stare at this one range and find angles there, after `empty_frames` with no target.
    transmitter_phases_deg: (P,), the phase that each transmitter's own path adds. Empty stands for zeros.
    """

    transmitters_m: tuple[tuple[float, float, float], ...]
    repeats: int
    interval_s: float
    gate_m: float | None = None
    empty_frames: int = 0
    transmitter_phases_deg: tuple[float, ...] = ()

    def shift(self, samples: int) -> int:
        """Between neighbouring transmitters. It leaves a gap, so that a receiver can tell which is the first."""
        return int(samples / (len(self.transmitters_m) + 0.5))

    def sequences(self, samples: int) -> Complexes:
        """X, (P, n): orthogonal, of unit modulus, and flat in spectrum."""
        k = np.arange(samples) - self.shift(samples) * np.arange(len(self.transmitters_m))[:, None]
        return np.asarray(np.exp(1j * np.pi * k * (k + samples % 2) / samples))


Waveform = Ramp | Pulse | Code


def metres_per_sample(sample_rate_hz: float) -> float:
    """Of range: the way there and back takes one sample."""
    return SPEED_OF_LIGHT_M_S / (2 * sample_rate_hz)


def delayed(periodic: Complexes, lag: Floats | float) -> Complexes:
    """Periods (..., n) delayed by `lag` (..., 1) samples, which need not be whole."""
    turns = np.fft.fftfreq(periodic.shape[-1]) * lag
    return np.fft.ifft(np.fft.fft(periodic) * np.exp(-2j * np.pi * turns))


@lru_cache(maxsize=8)
def _filtered_chirp(bandwidth: float, duration: float) -> tuple[Floats, Complexes]:
    """A fine table, in units of samples. The filter is a windowed sinc that stops short of the band's edge."""
    reach = math.ceil((duration / 2 + PULSE_TAIL) * _OVERSAMPLING)
    lags = np.arange(-reach, reach + 1) / _OVERSAMPLING
    chirp = (np.abs(lags) <= duration / 2) * np.exp(1j * np.pi * bandwidth / duration * lags**2)
    near = lags[np.abs(lags) <= PULSE_TAIL]
    taps = np.sinc(_PASSBAND * near) * np.hanning(len(near))
    return lags, np.convolve(chirp, taps / taps.sum(), "same")
