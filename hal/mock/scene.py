"""The scene of a simulation: its sources, their signals, and what reflects them."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...dsp import Booleans, Complexes, Floats, wrap_deg
from ..config.antennas import Polarisation
from ..config.sections import NonNegative, Positive, RadioFrequency
from ..disk.files import Section
from . import modulation
from .modulation import complex_normal

__all__ = ["Decibels", "Reflection", "Source", "Wall", "complex_normal"]

MAX_PATH_M = 100e3  # an echo's delay is simulated sample by sample, so it has to be bounded

Elevation = Annotated[float, Field(ge=-90, le=90)]
Decibels = Annotated[float, Field(ge=-200, le=200)]

_MODULATIONS = {"noise": modulation.band_limited_noise, "fm": modulation.fm, "qpsk": modulation.qpsk}


class Reflection(Section):
    """A multipath echo: a coherent copy of a source from another direction.

    gain_db, phase_deg: against the direct path.
    extra_path_m: how much further it travels. This delays it, so that its phase turns with the carrier.
    """

    azimuth_deg: float
    elevation_deg: Elevation = 0.0
    gain_db: Decibels = -6.0
    phase_deg: float = 0.0
    extra_path_m: Annotated[float, Field(ge=0, le=MAX_PATH_M)] = 0.0


class Wall(Section):
    """A flat, endless reflector. It mirrors each source that has a `range_m` and stands on the array's side.

    azimuth_deg, elevation_deg, distance_m: of its nearest point, from the array's centre. A floor is at -90°.
    gain_db, phase_deg: its reflection coefficient. The longer path weakens the echo further.
    """

    azimuth_deg: float = 0.0
    elevation_deg: Elevation = 0.0
    distance_m: Annotated[float, Field(gt=0, le=MAX_PATH_M / 2)]
    gain_db: Annotated[float, Field(ge=-200, le=0)] = -6.0
    phase_deg: float = 180.0


class Source(Section):
    """One emitter.

    snr_db: at one element, against its noise over the whole band.
    range_m: from the array's centre, for a spherical wavefront. Without it the wave is plane.
    polarisation: as `jones_vector` takes it, for patterns that have both. By default, the array's own.
    wired: it reaches every element's input in phase, by cable, and needs no direction.
    rate_deg_s: of azimuth. With `swing_deg` it is the peak rate of a to-and-fro of that amplitude.
    waveform: Gaussian `noise`, an unmodulated `tone`, `fm` or `qpsk`.
    bandwidth_hz: the half-power width of noise (by default the whole band), the symbol rate of QPSK,
      or the channel that holds 99% of an FM signal.
    offset_hz, drift_hz_s: from the bench's frequency.
    sample_exact: treat noise or a tone as FM and QPSK always are. Its waveform then runs on from dwell to
      dwell, its bursts switch at any sample, and each of its frequencies is steered by itself.
    carrier_hz: for a wideband front end, which has no channel filter. The source arrives at this wavelength
      and is heard whatever the tuning, aliased into the sampled band. `offset_hz` then has no effect.
    start_s, stop_s: when it exists. With `burst_s` it is on for that long, then off for `pause_s`, and so on.
    fading_db: RMS of its level, drawn anew for each dwell (log-normal fading).
    on_probability: the chance that it is on in a dwell.
    reflections: its own echoes, beside those of the walls.
    """

    azimuth_deg: float
    elevation_deg: Elevation = 0.0
    snr_db: Decibels = 10.0
    rate_deg_s: float = 0.0
    swing_deg: Positive | None = None
    waveform: Literal["noise", "tone", "fm", "qpsk"] = "noise"
    offset_hz: float = 200e3
    drift_hz_s: float = 0.0
    bandwidth_hz: Positive | None = None
    carrier_hz: RadioFrequency | None = None
    start_s: float = 0.0
    stop_s: float | None = None
    burst_s: Positive | None = None
    pause_s: NonNegative = 0.0
    reflections: tuple[Reflection, ...] = ()
    range_m: Annotated[float, Field(ge=1e-3, le=1e9)] | None = None
    polarisation: Polarisation | None = None
    wired: bool = False
    sample_exact: bool = False
    fading_db: Annotated[float, Field(ge=0, le=40)] = 0.0
    on_probability: Annotated[float, Field(ge=0, le=1)] = 1.0

    @model_validator(mode="before")
    @classmethod
    def _a_cable_has_no_direction(cls, table: Any) -> Any:
        return {"azimuth_deg": 0.0} | table if isinstance(table, dict) and table.get("wired") else table

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.waveform in ("fm", "qpsk") and self.bandwidth_hz is None:
            raise ValueError(f"a source of {self.waveform} needs its bandwidth_hz: give one, such as 100e3")
        if self.wired and (self.reflections or self.range_m is not None):
            raise ValueError("a wired source has no range_m and no reflections: remove them, or remove wired")
        return self

    def azimuth_at(self, time_s: float) -> float:
        """Its azimuth in degrees at `time_s`."""
        travel_deg = self.rate_deg_s * time_s
        if self.swing_deg is not None:
            travel_deg = self.swing_deg * math.sin(travel_deg / self.swing_deg)
        return wrap_deg(self.azimuth_deg + travel_deg)

    def is_on(self, time_s: float) -> bool:
        """Whether its schedule has it on at `time_s`. `on_probability` may still silence a dwell."""
        return (time_s >= 0 and self._is_always_on) or bool(self.gate(np.asarray(time_s)))

    def gate(self, times_s: Floats) -> Booleans:
        """`is_on` for each of `times_s`."""
        on = times_s >= self.start_s
        if self.stop_s is not None:
            on &= times_s < self.stop_s
        if self.burst_s is not None:
            on &= (times_s - self.start_s) % (self.burst_s + self.pause_s) < self.burst_s
        return on

    @property
    def _is_always_on(self) -> bool:
        return self.start_s == 0 and self.stop_s is None and self.burst_s is None

    @property
    def is_sample_exact(self) -> bool:
        """Whether it is simulated sample by sample, and not dwell by dwell."""
        return self.sample_exact or self.waveform in ("fm", "qpsk")

    def is_white(self, sample_rate_hz: float) -> bool:
        """Whether it is noise that fills the sampled band."""
        if self.waveform != "noise":
            return False
        return self.bandwidth_hz is None or (self.sample_exact and self.bandwidth_hz >= sample_rate_hz)

    def width_hz(self, sample_rate_hz: float) -> float:
        """Its nominal bandwidth, as a receiver of this sample rate hears it."""
        if self.waveform == "tone":
            return 0.0
        return min(self.bandwidth_hz or math.inf, sample_rate_hz)

    def baseband_hz(self, time_s: float, sample_rate_hz: float, detuning_hz: float) -> float:
        """Where its centre lands in a receiver that is tuned `detuning_hz` above the bench's frequency."""
        if self.is_white(sample_rate_hz):
            return 0.0
        if self.carrier_hz is not None:
            return math.remainder(self.carrier_hz + self.drift_hz_s * time_s, sample_rate_hz)
        return self.offset_hz + self.drift_hz_s * time_s - detuning_hz

    def baseband(
        self,
        time_s: float,
        samples: int,
        sample_rate_hz: float,
        detuning_hz: float,
        rng: np.random.Generator,
        stream: int = 0,
    ) -> Complexes:
        """Its signal from `time_s` on, (samples,), of unit power.

        detuning_hz: how far the receiver is tuned above the bench's frequency.
        rng: draws what is new in each dwell.
        stream: chooses a sample-exact signal's message. Calls with the same stream continue one signal.
        """
        if self.is_white(sample_rate_hz):
            return complex_normal(rng, samples)
        offset_hz = self.baseband_hz(time_s, sample_rate_hz, detuning_hz)
        if abs(offset_hz) > sample_rate_hz / 2:
            return np.zeros(samples, complex)
        if self.waveform == "noise" and self.bandwidth_hz and not self.sample_exact:
            return modulation.noise_block(samples, sample_rate_hz, offset_hz, self.bandwidth_hz, rng)

        if self.is_sample_exact:
            start_turns = self._turns_since_zero(time_s, detuning_hz) + modulation.first_phase_turns(stream)
        else:
            start_turns = rng.random()
        t = np.arange(samples) / sample_rate_hz
        carrier = np.exp(2j * np.pi * (start_turns + offset_hz * t + self.drift_hz_s * t**2 / 2))
        if self.waveform == "tone" or self.bandwidth_hz is None:
            return np.asarray(carrier)
        return np.asarray(carrier * _MODULATIONS[self.waveform](time_s + t, self.bandwidth_hz, stream))

    def _turns_since_zero(self, time_s: float, detuning_hz: float) -> float:
        """The carrier's phase at `time_s`, in turns."""
        first_hz = self.offset_hz - detuning_hz if self.carrier_hz is None else self.carrier_hz
        return (first_hz * time_s + self.drift_hz_s * time_s**2 / 2) % 1
