"""What the loop asks of a bench, and what a bench asks of its devices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Protocol, Self, runtime_checkable

from ..dsp import (
    DEFAULT_MODEL_ERROR,
    ArrayModel,
    Complexes,
    Dwell,
    Floats,
    ModelError,
    Network,
    SparsebeamError,
    Waveform,
)


class DeviceError(SparsebeamError):
    """A device failed, and the run cannot go on."""


class SpoiltDwell(DeviceError):
    """A device failed and has recovered. The dwell under way cannot be trusted, but the next can."""

    flags: tuple[str, ...] = ("dropped_dwell",)


class SpoiltFrame(SpoiltDwell):
    """Nor can any dwell since the device's settings were last read back."""


class SettingsChanged(SpoiltFrame):
    """Another program or a restart changed a device's settings, and they have been restored."""

    flags = ("dropped_dwell", "settings_changed")


@dataclass(frozen=True, eq=False)
class Setup:
    """What stays the same throughout a run.

    frequency_hz: at the antennas.
    network: the limits on Φ. None if Φ is not free: in a recording, or with a receiver for every element.
    full_array: the channels are the elements, Φ = I.
    dwells, samples: in a frame, and in a dwell.
    receiver_noise: the receiver's noise power over that of one element at full gain.
    datatype: a SigMF type that holds the samples without loss.
    start_time: the date of time 0, where that is not simply when the run starts.
    conditions: the devices' identities and the settings that a calibration depends on.
    waveform: what a radar sends. Each Φ then gives a burst of dwells, and `dwells` counts a live bench's bursts.
    asked_frequency_hz: the bench file's, if it lies in the sampled band. A receiver may tune beside it.
    calibration_file: the one that the bench file names, until it is applied.
    is_calibrated: whether `array` and the dwells have been corrected by a calibration.
    """

    name: str
    array: ArrayModel
    frequency_hz: float
    sample_rate_hz: float
    channels: int
    dwells: int
    samples: int
    network: Network | None = None
    full_array: bool = False
    model_error: ModelError = DEFAULT_MODEL_ERROR
    receiver_noise: float = 0.0
    datatype: str = "cf32_le"
    start_time: datetime | None = None
    conditions: Mapping[str, str | float] = field(default_factory=dict)
    waveform: Waveform | None = None
    asked_frequency_hz: float | None = None
    calibration_file: Path | None = None
    is_calibrated: bool = False


@dataclass(frozen=True, eq=False)
class Frame:
    """The dwells behind one estimate. There may be fewer than were asked for, or none; `flags` says why."""

    dwells: tuple[Dwell, ...]
    time_s: float
    frequency_hz: float
    flags: tuple[str, ...] = ()

    def middle_s(self, sample_rate_hz: float) -> float:
        """The mean time of the samples: the moment that a moving source's bearing refers to."""
        middles = [dwell.time_s + dwell.samples.shape[1] / sample_rate_hz / 2 for dwell in self.dwells]
        return sum(middles) / len(middles) if middles else self.time_s


class Bench(Protocol):
    """A source of frames: hardware, a mock or a recording. Subclass it to get `with` for free."""

    @property
    def setup(self) -> Setup: ...

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        """Take one frame, or return None at the end of a recording.

        phi: (T, m, M) within `setup.network`, or None where that is None.
        """

    def close(self) -> None:
        """Release the devices and finish the files. Closing twice is harmless."""

    def __repr__(self) -> str:
        setup = self.setup
        return (
            f"<{type(self).__name__} {setup.name}: {setup.array.elements} elements, {setup.channels} channels, "
            f"{setup.frequency_hz / 1e9:.6g} GHz, {setup.sample_rate_hz / 1e6:.6g} MS/s>"
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def layers(bench: Bench) -> list[Bench]:
    """`bench` and each bench that it wraps, from the outside in. A wrapper keeps the next as its `inner`."""
    return [bench, *layers(bench.inner)] if hasattr(bench, "inner") else [bench]


def innermost(bench: Bench) -> Bench:
    """The devices or the recording under any calibration, recorder or software combiner."""
    return layers(bench)[-1]


class Receiver(Protocol):
    """Phase-coherent channels, in the order of Φ's rows and free of any mixer's conjugation."""

    @property
    def channels(self) -> int: ...

    @property
    def frequency_hz(self) -> float:
        """The frequency at the antennas that lands on 0 Hz, as read back."""

    @property
    def sample_rate_hz(self) -> float:
        """As read back."""

    @property
    def full_scale(self) -> float:
        """The largest value of I or Q."""

    @property
    def flags(self) -> tuple[str, ...]:
        """Standing conditions, and those of the last `read`, that the frame should carry."""

    @property
    def conditions(self) -> Mapping[str, str | float]:
        """Identity, gains and whatever else moves the channels' phases. Keys start with `receiver_`."""

    def flush(self) -> None:
        """Make sure that the next `read` returns nothing sampled before now."""

    def read(self, samples: int) -> Complexes:
        """(m, samples), complex64, in whole converter counts of at most 16 bits."""

    def close(self) -> None: ...


@runtime_checkable
class Transceiver(Receiver, Protocol):
    """A receiver that transmits from its opening to its `close`."""

    @property
    def waveform(self) -> Waveform:
        """As read back."""

    def burst(self, samples: int) -> Complexes:
        """(repeats, m, samples) from now on, each from the start of its ramp, pulse or period."""


@runtime_checkable
class Adjustable(Protocol):
    """A receiver whose gain can be changed while it runs."""

    @property
    def gain_db(self) -> int: ...

    def set_gain(self, gain_db: float) -> int:
        """Return the gain read back."""


@runtime_checkable
class MultiChip(Protocol):
    """A receiver whose chips come up at a new phase to one another."""

    def chip_phase_measured(self, conditions: Mapping[str, str | float]) -> None:
        """Drop the flag `unknown_chip_phase` for as long as these conditions of a calibration last."""


@runtime_checkable
class Sensing(Protocol):
    """A receiver with sensors, whose readings a calibration keeps."""

    def sensors(self) -> Mapping[str, float]:
        """Read them now. Each name ends in its unit, and `temperature_c` is the board's."""


@runtime_checkable
class Tunable(Protocol):
    """A receiver whose frequency can be changed while it runs."""

    def tune(self, frequency_hz: float) -> float:
        """Retune for a signal at `frequency_hz`. Returns the frequency that now lands on 0 Hz."""


@runtime_checkable
class Following(Protocol):
    """A receiver that keeps a drifting source within its band."""

    def follow(self, frame: Frame) -> None:
        """Called after each frame. It may retune for the next."""


class Combiner(Protocol):
    """The analog network in front of a receiver."""

    @property
    def network(self) -> Network: ...

    @property
    def conditions(self) -> Mapping[str, str | float]:
        """The identity of its parts. Keys start with `combiner_`."""

    def apply(self, phi: Complexes) -> Complexes:
        """Set the states nearest Φ (m, M), wait until they hold, and return the Φ that they realise."""

    def close(self) -> None: ...


@runtime_checkable
class SlowCombiner(Combiner, Protocol):
    """A combiner whose shifters move. A bench then orders and turns each frame's dwells for least travel."""

    @property
    def present(self) -> Complexes | None:
        """The Φ (m, M) that it stands at, once it has been set."""

    def travel(self, phi: Complexes) -> Floats:
        """How far each path would move from there to Φ (..., m, M), in any one unit."""


@runtime_checkable
class Switch(Combiner, Protocol):
    """An antenna switch. Each `apply` takes it to its next position, so Φ is not the loop's to choose."""

    @property
    def positions(self) -> int:
        """How many it steps through before they repeat."""


@runtime_checkable
class Confirmable(Protocol):
    """A combiner or generator that could lose its state unnoticed. A bench asks it after every read."""

    def confirm(self) -> None:
        """If the state is not what was last set, restore it and raise `SpoiltDwell`."""


@runtime_checkable
class ReadingBack(Protocol):
    """A device on which a changed setting stays visible. A bench asks it once a frame, and not after every read."""

    @property
    def was_changed(self) -> bool:
        """Whether a setting has ever been found changed."""

    def request_read_back(self) -> Callable[[], None]:
        """Ask for the settings, and return the call that awaits them. All devices can thus share one wait.

        If one is not as it was set, that call restores it and raises `SettingsChanged`.
        """


@runtime_checkable
class Generator(Protocol):
    """A CW source for calibration. Its output is off until `transmit`, and again after `mute` or `close`."""

    def transmit(self, frequency_hz: float, power_dbm: float) -> None: ...

    def mute(self) -> None: ...

    def close(self) -> None: ...


class Turntable(Protocol):
    """Carries the array. Turning it clockwise by θ lowers a fixed source's azimuth by θ."""

    def move_to(self, angle_deg: float) -> float:
        """Return the angle reached, once it is at rest there."""

    def stop(self) -> None: ...

    def close(self) -> None:
        """Stop it, and release it."""


class Clock(Protocol):
    """A bench's time in seconds: the wall clock, or a simulation's own."""

    def now_s(self) -> float:
        """Time since the bench was opened."""

    def wait_until(self, time_s: float) -> None: ...
