"""IIO attributes, and the values that a board should hold in them."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

Place = Literal["", "DEBUG", "INPUT", "OUTPUT"]


class Attribute(NamedTuple):
    """Where one value lives. It holds no object of libiio's, and so outlasts a connection.

    device: the device's id. owner: its label or name, for messages.
    place: empty for the device's own attributes. `channel` goes with INPUT and OUTPUT.
    """

    device: str
    owner: str
    place: Place
    channel: str
    name: str

    @classmethod
    def of(cls, device: Any, name: str, place: Place = "", channel: str = "") -> "Attribute":
        """Raises `KeyError` if libiio's `device` has no such attribute."""
        attribute = cls(device.id, getattr(device, "label", None) or device.name, place, channel, name)
        attribute.within(device)
        return attribute

    def within(self, device: Any) -> Any:
        """libiio's object for it."""
        if not self.channel:
            return (device.debug_attrs if self.place else device.attrs)[self.name]
        channel = device.find_channel(self.channel, self.place == "OUTPUT")
        if channel is None:
            raise KeyError(str(self))
        return channel.attrs[self.name]

    def __str__(self) -> str:
        return " ".join(filter(None, (self.owner, self.channel, self.name)))


def number(text: str) -> float:
    """A reading without its unit, as in "30.000000 dB"."""
    return float(text.removesuffix("dB"))


class Setting(NamedTuple):
    """A value that was written. A number may read back off by `tolerance`, once `parse` has converted it."""

    attribute: Attribute
    value: str | float
    tolerance: float = 0.0
    parse: Callable[[str], float] = number

    def agrees_with(self, reading: str) -> bool:
        if isinstance(self.value, str):
            return reading == self.value
        try:
            return abs(self.parse(reading) - self.value) <= self.tolerance
        except ValueError:
            return False


class Mismatch(OSError):
    """A setting does not read back as it was written."""


def compare(settings: Sequence[Setting], readings: Sequence[str]) -> None:
    """Raise `Mismatch` for the first setting that differs from its reading."""
    for setting, reading in zip(settings, readings, strict=True):
        if not setting.agrees_with(reading):
            raise Mismatch(f"{setting.attribute} was set to {setting.value}, but reads back {reading!r:.40}")
