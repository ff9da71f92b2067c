"""Where the array stands, and which way it faces."""

import math
from dataclasses import dataclass

from ...dsp import InputError


@dataclass(frozen=True)
class Station:
    """heading_deg: the compass bearing of boresight, clockwise from north."""

    name: str = "sparsebeam"
    latitude_deg: float = 0.0
    longitude_deg: float = 0.0
    heading_deg: float = 0.0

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

    def compass_deg(self, azimuth_deg: float) -> float:
        return (self.heading_deg + azimuth_deg) % 360
