"""A burst of compressed pulses, and the atoms of targets in it.

A target at mid-burst delay τ (in samples), receding at v, gives in pulse d at time t_d from the middle

    s(k - τ - v t_d / Δ) exp(-j 4π v t_d / λ)        Δ: metres of range in a sample

Doppler cannot be seen within a short pulse. It lies in the phase from pulse to pulse, and repeats every
λ / 2T; the walk of the envelope tells those aliases apart.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from .._numba import Complexes, Floats, Integers
from ..errors import InputError
from ..signals.clutter import Clutter
from ..signals.waveforms import PULSE_TAIL, Pulse, metres_per_sample
from .echoes import Sensor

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
    """How a radar's pulses are compressed, and how a target turns their phase.

    phi: (blocks, m, BLOCK), the same for every pulse. rates_m_s: one period of Doppler, two to a cell.
    """

    def __init__(self, sensor: Sensor, pulse: Pulse, compression: float, rng: np.random.Generator) -> None:
        self.sensor = sensor
        self.pulse = pulse
        self.reach = math.ceil(pulse.duration_s * sensor.sample_rate_hz / 2) + PULSE_TAIL // 2
        self.size = sensor.samples // BLOCK * BLOCK
        if self.size < 8 * self.reach or pulse.repeats < 2:
            raise InputError(
                f"a burst has {pulse.repeats} pulse(s) of {sensor.samples} samples: "
                f"pulse-Doppler needs at least 2 of {8 * self.reach + BLOCK}"
            )
        self.phi = random_rows(rng, compression, self.size // BLOCK, BLOCK)
        self._spread = np.ascontiguousarray(self.phi.conj().swapaxes(1, 2))
        self.sample_m = metres_per_sample(sensor.sample_rate_hz)
        self.times_s = (np.arange(pulse.repeats) - (pulse.repeats - 1) / 2) * pulse.interval_s
        self.period_m_s = sensor.wavelength_m / (2 * pulse.interval_s)
        self.rates_m_s = self.period_m_s * (np.arange(2 * pulse.repeats) / (2 * pulse.repeats) - 0.5)
        lags = (np.arange(self.size) + self.size // 2) % self.size - self.size // 2
        self._matched = scipy.fft.fft(pulse.shape(lags, sensor.sample_rate_hz)).conj()
        # What the compression keeps of a pulse at each delay: the diagonal of the filtered Φᴴ Φ.
        rows = (np.eye(len(self.phi))[:, None, :, None] * self.phi[:, :, None]).reshape(-1, self.size)
        self._kept = np.sum(np.abs(self._correlated(rows.conj())) ** 2, axis=0)

    def _correlated(self, samples: Complexes) -> Complexes:
        return np.asarray(scipy.fft.ifft(scipy.fft.fft(samples) * self._matched))

    def phases(self, rates_m_s: Floats) -> Complexes:
        """(K, D)."""
        return np.asarray(np.exp(-4j * np.pi / self.sensor.wavelength_m * np.outer(rates_m_s, self.times_s)))

    def compress(self, samples: Complexes) -> "CompressedBurst":
        """From (D, n). Ground clutter is learned as a covariance over the pulses, from the ranges with no target."""
        y = (samples - samples.mean(axis=1, keepdims=True))[:, : self.size]
        data = self.phi @ y.reshape(len(y), -1, BLOCK).transpose(1, 2, 0)
        # Clutter gains from the matched filter as a target does, so it is learned behind it.
        matched = self._correlated((self._spread @ data).reshape(self.size, -1).T) / np.sqrt(self._kept)
        energy = np.sum(np.abs(Clutter.learn(matched).whitener @ matched) ** 2, axis=0)
        loud = energy > np.median(energy) * (1 + 5 / math.sqrt(len(y)))
        near = np.convolve(loud, np.ones(2 * self.reach - 1), "same") > 0
        clutter = Clutter.learn(matched[:, ~near] if near.mean() < 0.8 else matched)
        # The ground is patchy, and its loudest ranges were left out with the targets. The noise needs no margin.
        ground = np.maximum(clutter.values - 1.5 * np.median(clutter.values), 0)
        whitener = replace(clutter, values=clutter.values + _GROUND_MARGIN * ground).whitener
        white = whitener @ data.reshape(-1, len(y)).T
        noise = float(np.median(np.mean(np.abs(white) ** 2, axis=0)))
        return CompressedBurst(
            self, white.reshape(len(y), len(self.phi), -1), whitener, whitener @ matched, noise
        )


class CompressedBurst(NamedTuple):
    """The D pulses of one burst, compressed and with their ground clutter whitened.

    data: (D, blocks, m), after the `whitener` (D, D). noise: the power of one value of it with no target.
    matched: (D, n), its correlation with a pulse at each whole delay, in which clutter and noise have unit power.
    """

    model: PulseModel
    data: Complexes
    whitener: Complexes
    matched: Complexes
    noise: float

    def search(self) -> Floats:
        """(V, n): the matched filter's power at the model's rates and at whole delays."""
        steering = self.model.phases(self.model.rates_m_s) @ self.whitener.T
        steering /= np.linalg.norm(steering, axis=1, keepdims=True)
        return np.asarray(np.abs(steering.conj() @ self.matched) ** 2)


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The `blocks` of a burst that lie near its targets."""

    burst: CompressedBurst
    blocks: Integers

    @property
    def data(self) -> Complexes:
        return self.burst.data[:, self.blocks].ravel()

    def envelopes(self, delays: Floats, rates_m_s: Floats) -> Complexes:
        """(K, D, rows): the compressed pulses as they walk in range, before Doppler and whitening."""
        model = self.burst.model
        centres = delays[:, None] + np.outer(rates_m_s, model.times_s) / model.sample_m
        lags = (BLOCK * self.blocks[:, None] + np.arange(BLOCK))[..., None] - centres.ravel()
        compressed = model.phi[self.blocks] @ model.pulse.shape(lags, model.sensor.sample_rate_hz)
        return compressed.reshape(-1, *centres.shape).transpose(1, 2, 0)

    def atoms(self, targets: Floats) -> Complexes:
        """(K, N) for delays and rates (K, 2)."""
        turned = self.burst.whitener * self.burst.model.phases(targets[:, 1])[:, None, :]
        return (turned @ self.envelopes(*targets.T)).reshape(len(targets), -1)

    def dictionary(self, delays: Floats, rates_m_s: Floats) -> tuple[Complexes, Floats]:
        """Unit atoms (G, N), and their targets (G, 2): a period of Doppler round each delay and its rate.

        Within that period they all take the walk of its centre, which makes the dictionary a cheap product.
        """
        model = self.burst.model
        walking = self.envelopes(delays, rates_m_s) * model.phases(rates_m_s)[..., None]
        turned = (self.burst.whitener * model.phases(model.rates_m_s)[:, None, :]).reshape(
            -1, len(model.times_s)
        )
        atoms = (turned @ walking).reshape(len(delays) * len(model.rates_m_s), -1)
        atoms *= 1 / np.sqrt(np.einsum("gn,gn->g", atoms.view(float), atoms.view(float)) + 1e-300)[:, None]
        grid = np.broadcast_arrays(delays[:, None], rates_m_s[:, None] + model.rates_m_s)
        return atoms, np.stack(grid, axis=-1).reshape(-1, 2)
