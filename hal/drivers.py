"""What a driver brings: its table of the bench file, and from that the device, an example and its checks.

A driver is a subclass of one of the classes here, named in the entry-point group `sparsebeam.drivers`.
docs/adding-a-driver.md shows how to write one.
"""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from importlib.resources.abc import Traversable
from typing import Annotated, Any, ClassVar, Literal, Protocol, TypeVar, runtime_checkable

from pydantic import AfterValidator, BeforeValidator, Field

from ..dsp import InputError, unknown_name
from ..registry import DRIVERS
from .config.radar_sections import RadarSection
from .config.sections import MAX_ELEMENTS
from .devices.recovery import LinkSection
from .protocols import Combiner, Generator, Receiver, Transceiver, Turntable


@dataclass(frozen=True)
class Check:
    """One result of the doctor. A check that was skipped could not tell, and its remedy says how to let it."""

    name: str
    status: Literal["pass", "fail", "skip"]
    finding: str
    remedy: str = ""


@runtime_checkable
class SelfChecking(Protocol):
    """A receiver or combiner with checks of its own, which the doctor runs before the common ones."""

    def checks(self) -> Iterable[Check]: ...


@runtime_checkable
class Advising(Protocol):
    """A device that knows the cure for common faults. The keys are those of the doctor's `REMEDIES`."""

    @property
    def remedies(self) -> Mapping[str, str]: ...


@runtime_checkable
class Describing(Protocol):
    """A device that can list its state for a bug report, without changing it."""

    def attributes(self) -> Mapping[str, str]: ...


@runtime_checkable
class SelfAligning(Protocol):
    """A receiver that can take its channels' own phases out, so that the doctor needs no second look."""

    @property
    def aligns_phases(self) -> bool: ...


@runtime_checkable
class Streaming(Receiver, Protocol):
    """A receiver whose samples come late, by a time that the user states and the doctor measures."""

    @property
    def latency_s(self) -> float:
        """How much of the stream `flush` drops after it has drained."""

    def drain(self) -> None:
        """Drop what is queued, and no more. Each `read` then goes on where the last one ended."""


def _channels_as_list(channels: Any) -> Any:
    is_count = type(channels) is int and 1 <= channels <= MAX_ELEMENTS
    if not is_count and not isinstance(channels, list | tuple):
        raise ValueError(f"give their number, from 1 to {MAX_ELEMENTS}, or a list such as [0, 1]")
    return tuple(range(channels)) if is_count else channels


def _each_once(channels: tuple[int, ...]) -> tuple[int, ...]:
    if not channels or len(set(channels)) < len(channels):
        raise ValueError(f"{list(channels)} must name at least one channel, and each only once")
    return channels


ChannelList = Annotated[
    tuple[Annotated[int, Field(ge=0, lt=MAX_ELEMENTS)], ...],
    BeforeValidator(_channels_as_list),
    AfterValidator(_each_once),
]
"""A receiver's channels in the order of Φ's rows. A file may give their number instead."""


class Driver(LinkSection):
    """The table of one real device. Its fields are the table's keys.

    device: which table it is. example: the commented bench file that `sparsebeam init` writes.
    emulator: `module:function`, which takes an `emulators.Rig` and serves the device's wire protocol.
    """

    device: ClassVar[str]
    example: ClassVar[Traversable | None] = None
    emulator: ClassVar[str | None] = None

    driver: str

    def libraries(self) -> list[str]:
        """Load what the driver needs and name each with its version, or raise an error that names the fix."""
        return []


class ReceiverDriver(Driver):
    """A `[receiver]`.

    own_combiner: for a receiver with a combiner built in, the mock `[combiner]` that stands for it.
        The opened receiver then has an attribute `combiner`.
    """

    device = "receiver"
    own_combiner: ClassVar[Mapping[str, Any] | None] = None

    @abstractmethod
    def channel_count(self) -> int:
        """Known without opening the device, so that `plan` and `info` need none."""

    @abstractmethod
    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        """Connect, mute and tune."""

    def needs_tone(self) -> bool:
        """Whether opening searches for a carrier, which an emulated scene then has to hold."""
        return False

    def open_radar(
        self, radar: RadarSection, frequency_hz: float, sample_rate_hz: float, samples: int
    ) -> Transceiver:
        """Connect, and start to transmit. `samples` are kept of each ramp, pulse or period."""
        raise InputError(
            f"a {self.driver} cannot send that waveform ({radar.waveform!r}): "
            "docs/radar.md says which receiver sends which"
        )


class CombinerDriver(Driver):
    """A `[combiner]`."""

    device = "combiner"

    @abstractmethod
    def open(self, frequency_hz: float, elements: int, channels: int) -> Combiner: ...

    @abstractmethod
    def simulated(self, frequency_hz: float) -> Mapping[str, Any]:
        """The mock `[combiner]` that stands for it."""

    def check_size(self, elements: int, channels: int) -> None:
        """Raise `InputError` if the table does not suit so many. It is called when the file is read."""


class GeneratorDriver(Driver):
    """A `[generator]`."""

    device = "generator"

    @abstractmethod
    def open(self) -> Generator: ...


class TurntableDriver(Driver):
    """A `[turntable]`."""

    device = "turntable"

    @abstractmethod
    def open(self) -> Turntable: ...


_Role = TypeVar("_Role", bound=Driver)


def find_driver(name: str, role: type[_Role]) -> type[_Role]:
    """The registered driver of that name. Since a name is never a module, a file runs only installed code."""
    if name not in DRIVERS:
        unknown = unknown_name("driver", name, ["mock", *drivers_for(role)])
        raise InputError(f"{unknown.rstrip('.')} (a class of your own needs --driver MODULE:CLASS)")
    driver = DRIVERS[name]
    if not (isinstance(driver, type) and issubclass(driver, role)):
        raise InputError(f"{name!r} is no {role.__name__}: choose from {', '.join(drivers_for(role))}")
    return driver


def drivers_for(role: type[_Role]) -> dict[str, type[_Role]]:
    """Every registered driver of one role. One that does not load is left out, and fails only when named."""
    found = {}
    for name in DRIVERS:
        try:
            driver = DRIVERS[name]
        except InputError:
            continue
        if isinstance(driver, type) and issubclass(driver, role):
            found[name] = driver
    return found


def versions(*packages: str) -> list[str]:
    """Each installed package's name, with its version."""
    return [f"{package} {_version(package)}" for package in packages]


def _version(package: str) -> str:
    try:
        return version(package)
    except PackageNotFoundError:  # as when a system package has installed it
        return "of unknown version"
