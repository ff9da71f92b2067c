"""What the user says of how samples were taken: their tuning, and the slope and timing of a radar's ramps."""

import logging
import math
from dataclasses import dataclass, fields

from ...dsp import InputError
from ..config.sections import in_hertz

_LEAST_RATE_HZ = 1e3  # anything slower was typed in kS/s or MS/s
_LEAST_SWEEP_HZ = 1e3  # its range cell would be 150 km, so the slope was typed in MHz/µs
_ROUNDING = 1e-3  # as a share. Typed intervals and a WAV file's whole-number rate are no more exact


@dataclass(frozen=True)
class Acquisition:
    """Each is None where the user does not say. The fields are `convert`'s options of the same names.

    frequency_hz: at the antennas, and in mid-sweep for a ramp.
    if_hz: where that frequency lies in real samples, or where range 0 lies in ramps.
    sweep_hz_s: the signed slope of dechirped ramps.
    ramp_interval_s: from one ramp of a transmitter to its next, or from dwell to dwell.
    transmitter_delay_s: between transmitters that take turns.
    settle: how many samples to drop from the start of each dwell or ramp.
    """

    frequency_hz: float | None = None
    sample_rate_hz: float | None = None
    if_hz: float | None = None
    sweep_hz_s: float | None = None
    ramp_interval_s: float | None = None
    frame_interval_s: float | None = None
    transmitter_delay_s: float = 0.0
    settle: int = 0

    def __post_init__(self) -> None:
        for field in fields(self):
            if not math.isfinite(getattr(self, field.name) or 0):
                raise InputError(f"give --{field.name.replace('_', '-')} a finite number")
        if self.frequency_hz is not None:
            in_hertz(self.frequency_hz)
        if self.sample_rate_hz is not None and self.sample_rate_hz < _LEAST_RATE_HZ:
            raise InputError(f"the sample rate is {self.sample_rate_hz:g} Hz: give it as in 2e6 or 2MHz")
        if self.transmitter_delay_s and self.sweep_hz_s is None:
            raise InputError(
                "--transmitter-delay-s is for a radar's ramps: give their slope with --sweep-hz-s"
            )

    def check_slope(self, frequency_hz: float, duration_s: float) -> None:
        """Refuse a slope that no radar has, since its unit has slipped."""
        if self.sweep_hz_s is None:
            return
        swept_hz = abs(self.sweep_hz_s) * duration_s
        if not _LEAST_SWEEP_HZ <= swept_hz < 2 * frequency_hz:
            raise InputError(
                f"a ramp would sweep {swept_hz:.3g} Hz: give --sweep-hz-s in hertz a second, "
                "as in 60e12 for 60 MHz/µs"
            )

    def channel_delays_s(self, channels: int, transmitters: int) -> tuple[float, ...]:
        """How long after its ramp's time each virtual channel was sampled. Empty if all were sampled at once."""
        if not self.transmitter_delay_s:
            return ()
        if transmitters == 1:
            raise InputError(
                "--transmitter-delay-s needs several: give --transmitters, or name their axis in --axes"
            )
        if abs(self.transmitter_delay_s) * (transmitters - 1) >= (self.ramp_interval_s or math.inf):
            raise InputError(
                "the transmitters' turns would outlast --ramp-interval-s, which is between the ramps of one "
                "transmitter: check it, and --transmitter-delay-s"
            )
        receivers = channels // transmitters
        return tuple(self.transmitter_delay_s * (channel // receivers) for channel in range(channels))

    def interval_s(self, of: str, length_s: float, count: int) -> float:
        """From one of `count` ramps or frames to the next, each of which lasts `length_s`.

        A radar's rates hang on it, so there it must be given. Other samples are taken to have no gaps.
        """
        given_s = self.ramp_interval_s if of == "ramp" else self.frame_interval_s
        if given_s is None:
            if self.sweep_hz_s is not None and count > 1:
                raise InputError(
                    f"the samples do not say how far apart their {of}s are: give --{of}-interval-s"
                )
            return length_s
        if given_s < (1 - _ROUNDING) * length_s:
            raise InputError(
                f"--{of}-interval-s is {given_s:g}, and one {of} lasts {length_s:.6g} s: "
                "check it, the sample rate and --axes"
            )
        return given_s


def settled(option: str, given: float | None, stated: set[float | None]) -> float:
    """The frequency or rate that the user gave with `option`, or else the one that all the files state."""
    known = sorted(value for value in stated if value is not None)
    if known and known[-1] > (1 + _ROUNDING) * known[0]:
        raise InputError(
            f"the samples were taken at both {known[0]:g} Hz and {known[-1]:g} Hz, "
            f"so no one {option} fits them: convert them apart"
        )
    if given is None:
        if None in stated:
            raise InputError(f"the files do not say what {option} is: give it, as in 2.4e9 or 2MHz")
        return float(known[0])
    if known and not math.isclose(given, known[0], rel_tol=_ROUNDING):
        logging.getLogger(__name__).warning(
            "%s %g is used in place of the file's %g", option, given, known[0]
        )
    return given
