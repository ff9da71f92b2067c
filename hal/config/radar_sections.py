"""The `[radar]` table of a bench file. docs/radar.md describes the keys."""

from dataclasses import asdict
from typing import Annotated, Any, Literal

from pydantic import Field

from ...dsp import Code, InputError, Pulse, Ramp, Waveform
from ..disk.files import FileName, Section
from .sections import NonNegative, Positive, RadioFrequency


class _Radar(Section):
    """`bursts`, `samples`, `calibration` and the tuning stand in for the bench's own while it works as a radar."""

    repeats: Annotated[int, Field(ge=1, le=1024)]
    interval_s: Annotated[float, Field(gt=0, le=1)]
    bursts: Annotated[int, Field(ge=1, le=256)] = 1
    samples: Annotated[int, Field(ge=16, le=2**16)] | None = None
    frequency_hz: RadioFrequency | None = None
    sample_rate_hz: Annotated[float, Field(ge=1e3)] | None = None
    transmit_gain_db: Annotated[float, Field(ge=-89, le=0)] = -20.0
    calibration: FileName | None = None

    def check_fits(self, duration_s: float) -> None:
        if duration_s > self.interval_s * (1 + 1e-9):
            raise InputError(
                f"radar: each repeat takes {duration_s:g} s, and interval_s is {self.interval_s:g}: "
                "lengthen the interval, or take fewer samples"
            )


class RampSection(_Radar):
    """`sweep_hz` is swept while the samples are taken."""

    waveform: Literal["ramp"]
    sweep_hz: Annotated[float, Field(ge=1e3)]

    def model(self, duration_s: float) -> Ramp:
        return Ramp(self.sweep_hz / duration_s, self.repeats, self.interval_s)


class PulseSection(_Radar):
    """A `start_m` below 0 takes in the whole of the echoes that return while the pulse still goes out."""

    waveform: Literal["pulse"]
    bandwidth_hz: Annotated[float, Field(ge=1e3)]
    duration_s: Positive
    start_m: float = 0.0

    def model(self, duration_s: float) -> Pulse:
        if self.duration_s > duration_s:
            raise InputError(
                "radar: the pulse is longer than a dwell: shorten duration_s, or take more samples"
            )
        return Pulse(self.bandwidth_hz, self.duration_s, self.start_m, self.repeats, self.interval_s)


class CodeSection(_Radar):
    waveform: Literal["code"]
    transmitters_m: Annotated[tuple[tuple[float, float, float], ...], Field(min_length=1, max_length=32)]
    gate_m: NonNegative | None = None
    empty_frames: Annotated[int, Field(ge=0, le=100_000)] = 0
    transmitter_phases_deg: tuple[float, ...] = ()

    def model(self, duration_s: float) -> Code:
        phases_deg = self.transmitter_phases_deg
        if phases_deg and len(phases_deg) != len(self.transmitters_m):
            raise InputError(
                f"radar: transmitter_phases_deg has {len(phases_deg)} entries: "
                f"give one for each of the {len(self.transmitters_m)} transmitters"
            )
        return Code(
            self.transmitters_m, self.repeats, self.interval_s, self.gate_m, self.empty_frames, phases_deg
        )


RadarSection = Annotated[RampSection | PulseSection | CodeSection, Field(discriminator="waveform")]


def as_table(waveform: Waveform) -> dict[str, Any]:
    """A pulse or a code as a recording holds it, in the keys of its section."""
    stated = {key: value for key, value in asdict(waveform).items() if value != ()}
    return {"waveform": type(waveform).__name__.lower()} | stated
