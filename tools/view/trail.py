"""What the window remembers of past frames."""

import math
from collections import defaultdict
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np

from ...controllers import RadarResult, Result
from ...dsp import Floats
from ...hal import Bench, MockBench


class Place(NamedTuple):
    """Where a simulated source or target truly is."""

    azimuth_deg: float = math.nan
    elevation_deg: float = math.nan
    range_m: float = math.nan
    frequency_hz: float = math.nan


class Trail(NamedTuple):
    """One frame without its samples. Tracks go by id, and the truth by its place in the scene."""

    time_s: float
    detections: Sequence[Any]
    tracks: dict[int, Any]
    truth: dict[int, Place]

    @classmethod
    def of(cls, result: Result, bench: Bench) -> Self:
        truth = _truth(result, bench) if isinstance(bench, MockBench) else {}
        return cls(result.time_s, result.detections, {track.id: track for track in result.tracks}, truth)


def paths(trail: Sequence[Trail], kind: str, *quantities: str) -> dict[int, Floats]:
    """For each of the `tracks` or the `truth`: (1 + quantities, frames), the times and then each quantity.

    What was not measured is NaN.
    """
    times_s = defaultdict(list)
    items = defaultdict(list)
    for frame in trail:
        for id_, item in getattr(frame, kind).items():
            times_s[id_].append(frame.time_s)
            items[id_].append(item)
    getters = [attrgetter(quantity) for quantity in quantities]
    return {
        id_: np.array([times_s[id_], *(list(map(get, items[id_])) for get in getters)], float)
        for id_ in items
    }


def _truth(result: Result, mock: MockBench) -> dict[int, Place]:
    time_s = result.time_s
    if isinstance(result, RadarResult):
        targets = enumerate(mock.front_end.reflectors.targets)
        present = {k: target.at(time_s) for k, target in targets if time_s >= target.start_s}
        return {k: Place(azimuth_deg, range_m=range_m) for k, (range_m, _, azimuth_deg) in present.items()}
    return {
        k: Place(s.azimuth_at(time_s), s.elevation_deg, frequency_hz=s.carrier_hz or mock.setup.frequency_hz)
        for k, s in enumerate(mock.front_end.sources)
        if s.is_on(time_s) and not s.wired
    }
