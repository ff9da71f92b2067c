"""Where the array stands, and which way it faces."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from ...dsp import InputError


@dataclass(frozen=True)
class Station:
    """A direction finder on the map.

    heading_deg: the compass bearing of boresight, clockwise from north.
    heading_at: for an array that turns, its heading at a frame's time, or None where that is not known.
    """

    name: str = "sparsebeam"
    latitude_deg: float = 0.0
    longitude_deg: float = 0.0
    heading_deg: float = 0.0
    heading_at: Callable[[float], float | None] | None = None

    def __post_init__(self) -> None:
        if not self.name.isprintable():
            raise InputError(f"the station's name {self.name!r} holds control characters: leave them out")
        if not (
            abs(self.latitude_deg) <= 90
            and abs(self.longitude_deg) <= 180
            and math.isfinite(self.heading_deg)
        ):
            raise InputError(
                "give the latitude within ±90, the longitude within ±180, and the heading, in degrees"
            )

    def at(self, time_s: float) -> Self:
        """As it stood in the frame of that time."""
        heading_deg = self.heading_at and self.heading_at(time_s)
        return self if heading_deg is None else replace(self, heading_deg=heading_deg)

    def compass_deg(self, azimuth_deg: float) -> float:
        return (self.heading_deg + azimuth_deg) % 360
