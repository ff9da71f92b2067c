"""What every loop has in common, and which loop suits a bench."""

from collections.abc import Iterator
from typing import Protocol, runtime_checkable

from ..hal import Bench
from .direction_finder import DirectionFinder
from .radar import Radar
from .results import Result
from .sensing import CarrierSensor


@runtime_checkable
class Loop(Protocol):
    """Joins a bench to the algorithms: a `DirectionFinder`, a `Radar`, a `CarrierSensor` or your own."""

    @property
    def bench(self) -> Bench:
        """Where its frames come from."""

    def run(self, frames: int | None = None) -> Iterator[Result]:
        """A result for each of the next `frames`, or until the bench has no more."""


def loop_for(bench: Bench, max_frequency_hz: float | None = None) -> Loop:
    """With default settings: radar if the bench has a waveform, and sensing if the highest carrier is given."""
    if bench.setup.waveform is not None:
        return Radar(bench)
    return DirectionFinder(bench) if max_frequency_hz is None else CarrierSensor(bench, max_frequency_hz)
