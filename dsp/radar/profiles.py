"""Range profiles: dechirped ramps, pulses and periods of a code, brought to one form."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from .._numba import Complexes, Floats, kernel
from ..geometry.array import SPEED_OF_LIGHT_M_S
from ..signals.observation import Dwell
from ..signals.waveforms import Code, Pulse, Ramp, metres_per_sample
from .echoes import Sensor

BINS_PER_CELL = 2
BLIND_CELLS = 2  # the transmitter's leakage lies this near range 0
_LEAST_REPEATS = 4  # for Doppler from their phases


@dataclass(frozen=True, eq=False)
class Profiles:
    """B bursts of D evenly spaced repeats, each burst under one Φ. D is 1 where phase cannot be followed.

    bins: (B, D, m, N), at ranges from `start_m` in steps of `bin_m`. phi: (B, m, M). times_s: (B,), their middles.
    doppler_hz_per_m_s: how a rate turns the phase from repeat to repeat. coupling_s: as in `Echo`.
    dc_bin: for ramps, where the receiver's DC lies, about which IQ imbalance mirrors every echo.
    dc_turns: how far the phase of that DC turns from repeat to repeat.
    bin_turns: how far the phase of a point's echo turns from bin to bin.
    window_stretch: the period of the Hann window, over the samples that it covers.
    """

    bins: Complexes
    phi: Complexes
    times_s: Floats
    interval_s: float
    bin_m: float
    doppler_hz_per_m_s: float
    coupling_s: float = 0.0
    dc_bin: float | None = None
    dc_turns: float = 0.0
    start_m: float = 0.0
    bin_turns: float = 0.0
    window_stretch: float = 1.0

    @property
    def ranges_m(self) -> Floats:
        return self.start_m + self.bin_m * np.arange(self.bins.shape[-1])

    @property
    def resolution_m(self) -> float:
        return BINS_PER_CELL * self.bin_m


def hann(size: int) -> Floats:
    """Of unit energy, and with no sample wasted at the ends."""
    window = np.hanning(size + 2)[1:-1]
    return np.asarray(window / np.linalg.norm(window))


def ramp_profiles(ramps: Sequence[Dwell], sensor: Sensor) -> Profiles:
    """Of ramps that share a slope. Complex samples tell apart all beats from 0 up to the sample rate."""
    size = min(ramp.samples.shape[1] for ramp in ramps)
    padded = BINS_PER_CELL * size
    slope = ramps[0].sweep_hz_s
    y, phi, times_s, interval_s = _bursts(ramps, size, sensor.sample_rate_hz)
    dc_hz = sensor.waveform.dc_hz if isinstance(sensor.waveform, Ramp) else 0.0
    dc = np.exp(2j * np.pi * dc_hz / sensor.sample_rate_hz * np.arange(size)).astype(np.complex64)
    window = hann(size).astype(np.float32)
    # The converter's offset is a mean under the window: a plain one would hold the targets' sidelobes too.
    offsets = y.reshape(-1, size) @ (dc.conj() * window / window.sum())
    bins = _windowed(y.reshape(-1, size), offsets, dc, window, padded).reshape(*y.shape[:-1], padded)
    # A falling ramp beats at negative frequencies, which the inverse transform puts in order of range.
    if slope > 0:
        bins = scipy.fft.fft(bins, overwrite_x=True)
    else:
        bins = scipy.fft.ifft(bins, norm="forward", overwrite_x=True)
    bin_hz = math.copysign(sensor.sample_rate_hz / padded, slope)
    return Profiles(
        bins,
        phi,
        times_s,
        interval_s,
        bin_m=bin_hz * SPEED_OF_LIGHT_M_S / (2 * slope),
        doppler_hz_per_m_s=2 / sensor.wavelength_m,
        coupling_s=sensor.frequency_hz / slope,
        dc_bin=dc_hz / bin_hz,
        dc_turns=dc_hz * interval_s,
        bin_turns=-math.copysign((size - 1) / 2 / padded, slope),
        window_stretch=1 + 1 / size,
    )


@kernel
def _windowed(y: Complexes, offsets: Complexes, dc: Complexes, window: Floats, padded: int) -> Complexes:
    """Rows (R, n), each less its offset times `dc` (n,), then windowed and padded with zeros."""
    rows = np.zeros((len(y), padded), np.complex64)
    for r in range(len(y)):
        for n in range(len(window)):
            rows[r, n] = (y[r, n] - offsets[r] * dc[n]) * window[n]
    return rows


def code_profiles(periods: Sequence[Dwell], code: Code, sensor: Sensor) -> Profiles:
    """Each channel becomes one for each transmitter, and Φ the matching block-diagonal matrix."""
    size = sensor.samples
    transmitters = len(code.transmitters_m)
    y, phi, times_s, interval_s = _bursts(periods, size, sensor.sample_rate_hz)
    lags = _pulse_compressed(y, scipy.fft.fft(code.sequences(size)[0]), size)
    reach = BINS_PER_CELL * code.shift(size)
    # The last few lags of each are the near side of the next transmitter's leakage.
    kept = max(reach - 4 * BINS_PER_CELL, reach // 2)
    bins = np.concatenate([lags[..., p * reach : p * reach + kept] for p in range(transmitters)], axis=2)
    virtual = np.array([np.kron(np.eye(transmitters), weights) for weights in phi])
    bin_m = metres_per_sample(sensor.sample_rate_hz) / BINS_PER_CELL
    return Profiles(
        bins, virtual, times_s, interval_s, bin_m, -2 / sensor.wavelength_m, window_stretch=1 + 1 / size
    )


def pulse_profiles(pulses: Sequence[Dwell], pulse: Pulse, sensor: Sensor) -> Profiles:
    rate_hz = sensor.sample_rate_hz
    y, phi, times_s, interval_s = _bursts(pulses, sensor.samples, rate_hz)
    sent = pulse.spectrum(sensor.samples, rate_hz)
    cells = round(len(sent) * pulse.received_hz(rate_hz) / rate_hz)
    bins = _pulse_compressed(y, sent, cells)
    samples_per_bin = len(sent) / bins.shape[3]
    # An echo that the dwell cuts short has high sidelobes.
    bins = bins[..., : int((sensor.samples - pulse.duration_s * rate_hz / 2) / samples_per_bin)]
    bin_m = samples_per_bin * metres_per_sample(rate_hz)
    return Profiles(bins, phi, times_s, interval_s, bin_m, -2 / sensor.wavelength_m, start_m=pulse.start_m)


def _pulse_compressed(y: Complexes, sent: Complexes, cells: int) -> Complexes:
    """(B, D, m, 2 cells) from the `cells` frequencies round 0 Hz of the spectrum that was `sent`.

    Dividing by that spectrum gives every waveform the low sidelobes of the Hann window.
    """
    band = np.arange(cells) - cells // 2
    padded = np.zeros((*y.shape[:-1], BINS_PER_CELL * cells), np.complex64)
    padded[..., band] = scipy.fft.fft(y, len(sent))[..., band] * (hann(cells) / sent[band])
    lags = scipy.fft.ifft(padded)
    # The converter's offset adds the same to every lag, and echoes fill few of them.
    steady = lags.mean(axis=1, keepdims=True)
    lags -= np.median(steady.real, -1, keepdims=True) + 1j * np.median(steady.imag, -1, keepdims=True)
    return np.asarray(lags)


def _bursts(
    dwells: Sequence[Dwell], size: int, sample_rate_hz: float
) -> tuple[Complexes, Complexes, Floats, float]:
    """Samples (B, D, m, n), Φ, times and interval. Uneven or repeated time stamps make every dwell a burst."""
    y = np.array([dwell.samples[:, :size] for dwell in dwells], np.complex64)
    phi = np.array([dwell.phi for dwell in dwells])
    duration_s = size / sample_rate_hz
    times_s = np.array([dwell.time_s for dwell in dwells]) + duration_s / 2
    steps_s = np.diff(times_s)
    if len(steps_s) and steps_s[0] > 0.99 * duration_s - 2e-6:
        in_step = np.abs(steps_s - steps_s[0]) < 0.01 * steps_s[0] + 2e-6
        follows = np.append(in_step & (phi[1:] == phi[:-1]).all(axis=(1, 2)), False)
        repeats = int(follows.argmin()) + 1
        if repeats >= _LEAST_REPEATS and not len(y) % repeats and follows.reshape(-1, repeats)[:, :-1].all():
            times_s = times_s.reshape(-1, repeats)
            interval_s = float(np.mean(times_s[:, -1] - times_s[:, 0])) / (repeats - 1)
            return y.reshape(-1, repeats, *y.shape[1:]), phi[::repeats], times_s.mean(axis=1), interval_s
    return y[:, None], phi, times_s, duration_s
