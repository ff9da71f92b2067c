"""Bursts of pulses, compressed at random and with their clutter whitened, as the pulse methods see them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from .._numba import Complexes, Floats
from ..errors import InputError
from ..signals.clutter import Clutter
from ..signals.waveforms import PULSE_TAIL, Pulse, metres_per_sample
from .echoes import Sensor
from .neighbourhood import Neighbourhood, static_canceller

_GROUND_MARGIN = 2.0  # times the ground's learned power is added to it
BLOCK = 16  # samples that are compressed together. Keeping to blocks keeps each echo in its place


def random_rows(rng: np.random.Generator, share: float, *shape: int) -> Complexes:
    """(..., share · n, n) for `shape` (..., n): Gaussian, with the rows made orthonormal so noise stays white."""
    if not 0 < share <= 1:
        raise InputError(
            f"the compression is {share}: give the share of samples to keep, above 0 and at most 1"
        )
    draws = rng.standard_normal((*shape, max(round(share * shape[-1]), 1), 2)).view(complex)[..., 0]
    return np.ascontiguousarray(np.linalg.qr(draws)[0].swapaxes(-1, -2))


class PulseModel:
    """How a radar's pulses are compressed and searched. keep_static: cancel no static echoes.

    phi: (blocks, rows, BLOCK), the same for every pulse. rates_m_s: one period of Doppler, two to a cell.
    ranges_m: of an echo's middle at each sample. reach: the samples to each side of that middle.
    sidelobes: the samples to each side of a peak that its sidelobes cover.
    """

    def __init__(
        self, sensor: Sensor, pulse: Pulse, compression: float, keep_static: bool, rng: np.random.Generator
    ) -> None:
        self.sensor = sensor
        self.pulse = pulse
        self.reach = math.ceil(pulse.duration_s * sensor.sample_rate_hz / 2) + PULSE_TAIL // 2
        self.sidelobes = 2 * self.reach - PULSE_TAIL // 2
        self.size = sensor.samples // BLOCK * BLOCK
        if self.size < 4 * self.reach or pulse.repeats < 2:
            raise InputError(
                f"a burst has {pulse.repeats} pulse(s) of {sensor.samples} samples: "
                f"pulse-Doppler needs at least 2 of {4 * self.reach + BLOCK}"
            )
        self.phi = random_rows(rng, compression, self.size // BLOCK, BLOCK)
        self.sample_m = metres_per_sample(sensor.sample_rate_hz)
        self.resolution_m = metres_per_sample(pulse.received_hz(sensor.sample_rate_hz))
        self.ranges_m = pulse.start_m + self.sample_m * np.arange(self.size)
        self.period_m_s = sensor.wavelength_m / (2 * pulse.interval_s)
        self.rates_m_s = self.period_m_s * (np.arange(2 * pulse.repeats) / (2 * pulse.repeats) - 0.5)
        self._canceller = None if keep_static else static_canceller(pulse.repeats)
        self._matched = pulse.spectrum(self.size, sensor.sample_rate_hz).conj()
        # What the compression keeps of a pulse at each delay, summed over the blocks that it touches.
        delays = np.arange(-self.reach - PULSE_TAIL, self.reach + PULSE_TAIL + BLOCK)
        kept = np.abs(self.phi @ pulse.shape(np.arange(BLOCK)[:, None] - delays, sensor.sample_rate_hz)) ** 2
        places = BLOCK * np.arange(len(self.phi))[:, None] + delays - delays[0]
        self._kept = np.bincount(places.ravel(), kept.sum(axis=1).ravel())[-delays[0] :][: self.size]

    def compress(self, samples: Complexes, phi: Complexes, times_s: Floats) -> "CompressedLook":
        """From bursts (B, m, D, n) under Φ (B, m, M), whose middles are at `times_s` (B,)."""
        noise_gains = np.sqrt(np.sum(np.abs(phi) ** 2, axis=2) + self.sensor.receiver_noise + 1e-30)
        samples = samples / noise_gains[..., None, None]
        # Cancelling the static echoes takes the converter's offset too.
        canceller = self._canceller
        y = samples - samples.mean(axis=3, keepdims=True) if canceller is None else canceller @ samples
        blocks = y[..., : self.size].reshape(-1, len(self.phi), BLOCK).transpose(1, 2, 0)
        data = self.phi @ blocks
        spread = (self.phi.conj().swapaxes(1, 2) @ data).reshape(self.size, -1).T
        correlated = scipy.fft.ifft(scipy.fft.fft(spread, len(self._matched)) * self._matched)
        matched = (correlated[:, : self.size] / np.sqrt(self._kept)).reshape(*y.shape[:3], -1)
        whitener = self._ground_whitener(matched)
        white = whitener @ data.transpose(2, 0, 1).reshape(*y.shape[:3], -1)
        return CompressedLook(
            self,
            white.reshape(*y.shape[:3], len(self.phi), -1),
            whitener if canceller is None else whitener @ canceller,
            whitener @ matched,
            times_s - times_s.mean(),
            noise_gains,
        )

    def _ground_whitener(self, matched: Complexes) -> Complexes:
        """Ground clutter is learned as a covariance over the pulses, from the ranges with no target.

        It gains from the matched filter as a target does, so it is learned behind that.
        """
        snapshots = np.moveaxis(matched, 2, 0)
        pulses = len(snapshots)
        first = Clutter.learn(snapshots.reshape(pulses, -1)).whitener
        energy = np.sum(np.abs(first @ matched) ** 2, axis=(0, 1, 2))
        loud = energy > np.median(energy) * (1 + 5 / math.sqrt(pulses))
        empty = np.convolve(loud, np.ones(2 * self.sidelobes + 1), "same") == 0
        if empty.mean() < 0.2:
            empty = energy <= np.median(energy)
        clutter = Clutter.learn(snapshots[..., empty].reshape(pulses, -1))
        # The ground is patchy, and its loudest ranges were left out with the targets. The noise needs no margin.
        ground = np.maximum(clutter.values - 1.5 * np.median(clutter.values), 0)
        return replace(clutter, values=clutter.values + _GROUND_MARGIN * ground).whitener


class CompressedLook(NamedTuple):
    """B bursts of D pulses on m channels. Clutter and noise have unit power.

    data: (B, m, D', blocks, rows), after the `whitener` (D', D).
    matched: (B, m, D', n), its correlation with a pulse at each whole delay. times_s: (B,), from the middle.
    noise_gains: (B, m), the amplitudes that the channels were divided by.
    """

    model: PulseModel
    data: Complexes
    whitener: Complexes
    matched: Complexes
    times_s: Floats
    noise_gains: Floats

    def search(self) -> Complexes:
        """(B, m, V, n): the matched filter's output at the model's rates and ranges."""
        model = self.model
        turns = np.outer(model.rates_m_s / model.period_m_s, np.arange(model.pulse.repeats))
        steering = np.exp(-2j * np.pi * turns) @ self.whitener.T
        norms = np.linalg.norm(steering, axis=1, keepdims=True)
        return np.asarray(steering.conj() / (norms + 1e-9 * norms.max()) @ self.matched)

    def near(self, ranges_m: Floats, reach_m: float) -> Neighbourhood:
        """The blocks that hold the echoes from within `reach_m` of any of these ranges."""
        model = self.model
        samples = BLOCK * np.arange(len(model.phi))[:, None] + np.arange(BLOCK)
        apart_m = np.abs(model.ranges_m[:, None] - ranges_m).min(axis=1)
        blocks = (apart_m[samples] < reach_m + model.reach * model.sample_m).any(axis=1)
        phi, samples = model.phi[blocks], samples[blocks]

        def response(at_m: Floats) -> Complexes:
            lags = samples[..., None] - (at_m.ravel() - model.pulse.start_m) / model.sample_m
            compressed = phi @ model.pulse.shape(lags, model.sensor.sample_rate_hz)
            return np.asarray(compressed.reshape(-1, at_m.size).T.reshape(*at_m.shape, -1))

        grid_m = np.arange(model.ranges_m[0], model.ranges_m[-1], model.resolution_m / 2)
        return Neighbourhood(
            self.data[:, :, :, blocks].reshape(*self.data.shape[:3], -1),
            self.whitener,
            response,
            grid_m[np.abs(grid_m[:, None] - ranges_m).min(axis=1) < reach_m],
            model.resolution_m,
            self.times_s,
            model.pulse.interval_s,
            -2 / model.sensor.wavelength_m,
        )
