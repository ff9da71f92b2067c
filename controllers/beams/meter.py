"""Measuring one reference source: its covariance across the channels, with the noise taken off."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...dsp import Band, BandSelector, Complexes, Dwell, SparsebeamError
from ...dsp.signals.search import LEAST_FOR_SPECTRUM
from ...hal import Setup

_MARGIN_BINS = 3  # on each side of a signal, for the main lobe of the Hann window
_HEARD = 10.0  # deviations of the noise
_HANN_BINS = 1.5  # its noise bandwidth: so many bins hold one independent value


class PoorMeasurement(SparsebeamError):
    """What the bench measured does not support a pattern or a verdict. The message says why, and what to do."""


@dataclass(frozen=True, eq=False)
class Reading:
    """One dwell of the reference.

    signal: (m, m), its covariance. noise: (m, m), what was taken off. snapshots: the independent samples in both.
    """

    signal: Complexes
    noise: Complexes
    snapshots: float

    @property
    def has_signal(self) -> bool:
        """Whether the source stands clear of the noise, over all channels."""
        return bool(
            np.trace(self.signal).real > _HEARD * np.trace(self.noise).real / math.sqrt(self.snapshots)
        )

    def power(self, digital: Complexes) -> float:
        """Of the reference, in the output d y."""
        return float((digital @ self.signal @ digital.conj()).real)

    def ratio(self, channel: int, reference: int) -> tuple[complex, float]:
        """The source's amplitude in one channel over that in another, and the variance of that ratio."""
        power = max(self.signal[reference, reference].real, 1e-300)
        ratio = self.signal[channel, reference] / power
        noise = self.noise[channel, channel].real + abs(ratio) ** 2 * self.noise[reference, reference].real
        return ratio, noise / power / self.snapshots

    def floor(self, digital: Complexes) -> float:
        """The deviation of `power` when the reference is nulled. Nothing lower can be measured."""
        return float((digital @ self.noise @ digital.conj()).real) / math.sqrt(self.snapshots)


class Meter:
    """Reads the strongest narrow signal, or the one near `offset_hz`, or else one that fills the band.

    A narrow signal is followed as it drifts, and is listened for where it last was while it lies in a null.
    """

    def __init__(self, setup: Setup, offset_hz: float | None = None) -> None:
        self._setup = setup
        self._selector = BandSelector("strongest") if offset_hz is None else BandSelector(offset_hz=offset_hz)
        self._band: Band | None = None
        self._wide_band_has_signal = False

    def read(self, dwells: Sequence[Dwell]) -> list[Reading]:
        """A reading for each dwell."""
        rate_hz = self._setup.sample_rate_hz
        if min(dwell.samples.shape[1] for dwell in dwells) >= LEAST_FOR_SPECTRUM:
            identity = np.eye(len(dwells[0].phi), dtype=complex)
            _, band = self._selector.observe([replace(dwell, phi=identity) for dwell in dwells], rate_hz)
            if band.bandwidth_hz < rate_hz / 2 and not self._is_a_ripple(band, dwells):
                self._band = band
        if self._band is None:
            readings = [self._wide(dwell) for dwell in dwells]
            self._wide_band_has_signal |= any(reading.has_signal for reading in readings)
            return readings
        return [self._narrow(dwell, self._band) for dwell in dwells]

    def _is_a_ripple(self, band: Band, dwells: Sequence[Dwell]) -> bool:
        """Whether `band` is a chance peak of the wide signal that was being read, and holds little of it."""
        if self._band is not None or not self._wide_band_has_signal:
            return False
        narrow = sum(self._narrow(dwell, band).signal.trace().real for dwell in dwells)
        return bool(narrow < sum(self._wide(dwell).signal.trace().real for dwell in dwells) / 2)

    def _narrow(self, dwell: Dwell, band: Band) -> Reading:
        """The noise shows in the rest of the spectrum."""
        size = dwell.samples.shape[1]
        window = np.hanning(size + 1)[:-1]
        bins = np.fft.fft(_without_dc(dwell) * window) / math.sqrt(size * np.sum(window**2))
        rate_hz = self._setup.sample_rate_hz
        distance = np.abs((np.fft.fftfreq(size) - band.offset_hz / rate_hz + 0.5) % 1 - 0.5)
        inside = distance <= band.bandwidth_hz / rate_hz / 2 + _MARGIN_BINS / size
        # The median passes over spurs. Of exponentially distributed powers, it is ln 2 times the mean.
        density = np.median(np.abs(bins[:, ~inside]) ** 2, axis=1) / math.log(2)
        shape = noise_shape(dwell, self._setup)
        scale = np.sqrt(inside.sum() * density / shape.diagonal().real)
        noise = np.outer(scale, scale) * shape
        return Reading(bins[:, inside] @ bins[:, inside].conj().T - noise, noise, inside.sum() / _HANN_BINS)

    def _wide(self, dwell: Dwell) -> Reading:
        """One source takes one eigenvalue, so the noise shows in the others. One channel cannot show it."""
        samples = _without_dc(dwell)
        covariance = samples @ samples.conj().T / samples.shape[1]
        shape = noise_shape(dwell, self._setup)
        whitener = np.linalg.inv(np.linalg.cholesky(shape))
        lesser = np.linalg.eigvalsh(whitener @ covariance @ whitener.conj().T)[:-1]
        noise = shape * (lesser.mean() if lesser.size else 0.0)
        return Reading(covariance - noise, noise, samples.shape[1])


def noise_shape(dwell: Dwell, setup: Setup) -> Complexes:
    """The channels' noise covariance Φ Φᴴ + ρ I, kept invertible for a channel whose paths are all off."""
    return dwell.phi @ dwell.phi.conj().T + (setup.receiver_noise + 1e-9) * np.eye(len(dwell.phi))


def _without_dc(dwell: Dwell) -> Complexes:
    return np.asarray(dwell.samples - dwell.samples.mean(axis=1, keepdims=True), complex)


def clipped() -> PoorMeasurement:
    return PoorMeasurement(
        "the samples are clipped, which flattens the main lobe: lower the receiver gain or the source's power"
    )


def no_signal(setup: Setup) -> PoorMeasurement:
    return PoorMeasurement(
        f"{setup.name} hears no source above its noise: switch one on and give its place with --azimuth, "
        "or use its generator with --transmit DBM"
    )


def link_lost(setup: Setup) -> PoorMeasurement:
    return PoorMeasurement(f"{setup.name} keeps giving no usable dwell: check its link, or the recording")
