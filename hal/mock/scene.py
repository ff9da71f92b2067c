"""What is out there: the sources of a simulation, and their signals."""

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...dsp import Complexes, wrap_deg
from ..files import Section
from ..sections import NonNegative, Positive, RadioFrequency

Elevation = Annotated[float, Field(ge=-90, le=90)]
Decibels = Annotated[float, Field(ge=-200, le=200)]


class Reflection(Section):
    """A coherent copy of a source from another direction, with its gain and phase against the direct path."""

    azimuth_deg: float
    elevation_deg: Elevation = 0.0
    gain_db: Decibels = -6.0
    phase_deg: float = 0.0


class Source(Section):
    """One emitter.

    snr_db: at one element, against its noise over the whole band.
    rate_deg_s: of azimuth. With `swing_deg` it is the peak rate of a to-and-fro of that amplitude.
    waveform: `noise` is Gaussian and fills `bandwidth_hz`, by default the whole band. `tone` is a carrier.
    offset_hz, drift_hz_s: from the bench's frequency.
    carrier_hz: for a wideband front end, which has no channel filter. The source arrives at this wavelength
      and is heard whatever the tuning, aliased into the sampled band. `offset_hz` then has no effect.
    start_s, stop_s: when it exists. With `burst_s` it is on for that long, then off for `pause_s`, and so on.
    """

    azimuth_deg: float
    elevation_deg: Elevation = 0.0
    snr_db: Decibels = 10.0
    rate_deg_s: float = 0.0
    swing_deg: Positive | None = None
    waveform: Literal["noise", "tone"] = "noise"
    offset_hz: float = 200e3
    drift_hz_s: float = 0.0
    bandwidth_hz: Positive | None = None
    carrier_hz: RadioFrequency | None = None
    start_s: float = 0.0
    stop_s: float | None = None
    burst_s: Positive | None = None
    pause_s: NonNegative = 0.0
    reflections: tuple[Reflection, ...] = ()

    def azimuth_at(self, time_s: float) -> float:
        travel_deg = self.rate_deg_s * time_s
        if self.swing_deg is not None:
            travel_deg = self.swing_deg * math.sin(travel_deg / self.swing_deg)
        return wrap_deg(self.azimuth_deg + travel_deg)

    def is_on(self, time_s: float) -> bool:
        if time_s < self.start_s or (self.stop_s is not None and time_s >= self.stop_s):
            return False
        return self.burst_s is None or (time_s - self.start_s) % (self.burst_s + self.pause_s) < self.burst_s

    def baseband(
        self, time_s: float, samples: int, sample_rate_hz: float, detuning_hz: float, rng: np.random.Generator
    ) -> Complexes:
        """(samples,) of unit power, for a receiver tuned `detuning_hz` above the bench's frequency.

        Each call draws a new phase: a free-running source keeps none from one dwell to the next.
        """
        if self.waveform == "noise" and self.bandwidth_hz is None:
            return complex_normal(rng, samples)
        offset_hz = self.offset_hz + self.drift_hz_s * time_s - detuning_hz
        if self.carrier_hz is not None:
            offset_hz = math.remainder(self.carrier_hz + self.drift_hz_s * time_s, sample_rate_hz)
        if abs(offset_hz) > sample_rate_hz / 2:
            return np.zeros(samples, complex)
        if self.waveform == "tone" or self.bandwidth_hz is None:
            t = np.arange(samples) / sample_rate_hz
            return np.asarray(
                np.exp(2j * np.pi * (rng.random() + offset_hz * t + self.drift_hz_s * t**2 / 2))
            )
        distance_hz = np.abs(np.fft.fftfreq(samples, 1 / sample_rate_hz) - offset_hz)
        occupied = distance_hz <= max(self.bandwidth_hz / 2, distance_hz.min())
        return np.asarray(
            np.fft.ifft(occupied * complex_normal(rng, samples)) * samples / np.sqrt(occupied.sum())
        )


def complex_normal(rng: np.random.Generator, *shape: int) -> Complexes:
    """Circular Gaussian, of unit power."""
    return np.asarray(rng.standard_normal((*shape, 2)).view(complex)[..., 0] * math.sqrt(0.5))
