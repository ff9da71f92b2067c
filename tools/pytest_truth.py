"""Where the fixture `truth` gets its answers, for each kind of bench."""

from collections.abc import Callable
from typing import Any

import pytest

from ..controllers.evaluation.recorded import recorded_bearing_deg
from ..dsp import Complexes, wrap_deg
from ..hal import Frame, LiveBench, MockBench, Replay, Turntable
from ..hal.mock import FrontEnd

Truth = Callable[[Any], list[tuple[float, float]]]


class FollowedTurntable:
    """Turns to `angle_deg`, and from then on keeps the angle reached, which a `Turntable` cannot be asked for."""

    def __init__(self, turntable: Turntable, angle_deg: float) -> None:
        self._turntable = turntable
        self.stop = turntable.stop
        self.close = turntable.close
        self.move_to(angle_deg)

    def move_to(self, angle_deg: float) -> float:
        self.angle_deg = self._turntable.move_to(angle_deg)
        return self.angle_deg


def of_targets(mock: MockBench) -> Truth:
    def at(result: Any) -> list[tuple[float, float]]:
        time_s = result.looks[-1].time_s if result.looks else result.time_s
        return [t.at(time_s)[:2] for t in mock.front_end.reflectors.targets if time_s >= t.start_s]

    return at


def of_recording(replay: Replay) -> Truth:
    """The bearings are read beforehand, since a test may ask about any frame at any time."""
    with Replay(replay.path, array=replay.setup.array, needs_frequency=False) as again:
        bearings_deg = {frame.time_s: recorded_bearing_deg(again) for frame in iter(again.acquire, None)}
    if not any(bearings_deg.values()):
        pytest.skip(f"{replay.path.name} has no spatial:emitter_bearing, so the truth is unknown")

    def at(result: Any) -> list[tuple[float, float]]:
        bearing_deg = bearings_deg[result.time_s]
        return [] if bearing_deg is None else [bearing_deg]

    return at


def of_simulation(bench: LiveBench, front_end: FrontEnd) -> Truth:
    """For a mock, or for the real drivers before an emulator of that front end."""
    if not isinstance(bench, MockBench) and any(
        source.rate_deg_s or source.start_s or source.stop_s or source.burst_s for source in front_end.sources
    ):
        pytest.skip("an emulator keeps its own time, so only steady sources have a known truth")
    turn_deg = _in_each_frame(bench, lambda: front_end.turntable_deg)

    def at(result: Any) -> list[tuple[float, float]]:
        time_s = getattr(result, "middle_s", result.time_s)
        on_air = [source for source in front_end.sources if source.is_on(time_s) and not source.wired]
        return [
            (wrap_deg(source.azimuth_at(time_s) - turn_deg(result)), source.elevation_deg)
            for source in on_air
        ]

    return at


def of_real_source(bench: LiveBench, source_deg: float) -> Truth:
    """source_deg: its azimuth while any turntable is at zero."""
    table = bench.turntable
    turn_deg = _in_each_frame(bench, lambda: table.angle_deg if isinstance(table, FollowedTurntable) else 0.0)
    return lambda result: [(wrap_deg(source_deg - turn_deg(result)), 0.0)]


def _in_each_frame(bench: LiveBench, angle_deg: Callable[[], float]) -> Callable[[Any], float]:
    """Note the turntable's angle with each frame, so that a result keeps its truth once the table has moved on."""
    noted_deg: dict[float, float] = {}
    acquire = bench.acquire

    def noting(phi: Complexes | None = None) -> Frame:
        frame = acquire(phi)
        noted_deg[frame.time_s] = angle_deg()
        return frame

    bench.acquire = noting  # type: ignore[method-assign]
    return lambda result: noted_deg.get(result.time_s, angle_deg())
