"""What attenuators and phase shifters share: channels that each hold one of a list of values."""

import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator, Field

from ...dsp import Floats, InputError
from ..disk.files import Section
from .link import Framing, Link, Refusal, VisaSection

_READ_BACK_TOLERANCE = 0.02  # dB or ps: above the rounding of a reply, and below any step


def _one_resource(address: str) -> str:
    if "::" not in address or not address.isprintable() or "::::" in address or set(address) & set("*?"):
        raise ValueError(f"{address!r} is no VISA address: write it as in 'TCPIP0::HOST::5025::SOCKET'")
    return address


Address = Annotated[str, AfterValidator(_one_resource)]


@dataclass(frozen=True)
class Connection:
    """One instrument: where it is, and its channels in the order of their elements."""

    address: str
    channels: tuple[int, ...]
    link: VisaSection


class BankSection(Section):
    """Instruments of one kind. Elements take them address by address, and channel by channel within each.

    channels: those in use on each instrument, by default from 1 up. settle_s: waited after a change.
    """

    addresses: Annotated[list[Address], Field(min_length=1)]
    channels: list[Annotated[int, Field(ge=0, le=9999)]] | None = None
    settle_s: Annotated[float, Field(ge=0, le=60)] = 0.0

    def connections(self, kind: str, elements: int, link: VisaSection) -> list[Connection]:
        count = len(self.addresses)
        channels = tuple(self.channels or range(1, max(elements // count, 1) + 1))
        if count * len(set(channels)) != elements or len(set(channels)) != len(channels):
            raise InputError(
                f"combiner.{kind}: {count} addresses with channels {list(channels)} on each do not make "
                f"{elements} different paths: give one channel for each element"
            )
        return [Connection(address, channels, link) for address in self.addresses]


class Bank(ABC):
    """One instrument. Once it is open, `values` lists what a channel can be set to."""

    values: Floats
    reads_back = True

    def __init__(self, kind: str, connection: Connection, framing: Framing, settle_s: float) -> None:
        self.channels = connection.channels
        self._settle_s = settle_s
        self.link = Link(kind, connection.address, connection.link, framing, self._identify, self._restore)
        self._wanted: dict[int, float] = {}
        self._held: dict[int, float] = {}

    def set(self, values: Sequence[float]) -> None:
        """One of `values` for each channel. Returns once they have been read back and have settled."""

        def change() -> None:
            self._wanted = dict(zip(self.channels, values, strict=True))
            self._write_changes()

        self.link.run(change)

    def confirm(self) -> None:
        """Raise `SpoiltDwell` unless every channel still holds its value."""
        self.link.run(lambda: self._read_back(self._held))

    def _restore(self) -> None:
        self._held = {}
        self._write_changes()

    def _write_changes(self) -> None:
        known = self._held if self.reads_back else {}
        changes = {channel: value for channel, value in self._wanted.items() if known.get(channel) != value}
        if changes:
            self._held = {}  # unknown, should this be cut short
            self._write(changes)
            self._held = self._wanted
            time.sleep(self._settle_s)

    def _require_channels(self, model: str, count: int) -> None:
        if not all(1 <= channel <= count for channel in self.channels):
            raise Refusal(f"is a {model} with channels 1 to {count}, not {list(self.channels)}")

    @staticmethod
    def _require_value(channel: int, found: float, wanted: float, unit: str) -> None:
        if abs(found - wanted) > _READ_BACK_TOLERANCE:
            raise Refusal(f"holds {found:g} {unit} on channel {channel} instead of {wanted:g} {unit}")

    @abstractmethod
    def _identify(self) -> str:
        """Start a conversation, find `values`, and return the instrument's identity."""

    @abstractmethod
    def _write(self, values: Mapping[int, float]) -> None:
        """Set these channels and read them back."""

    @abstractmethod
    def _read_back(self, values: Mapping[int, float]) -> None:
        """Raise `Refusal` unless these channels hold these values."""
