"""What an experiment is: a function that asks a `Runner` for trials, and yields what they show."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, TypeVar

import numpy as np

from .intervals import Interval

Value = Interval | float | str | None
_Settings = TypeVar("_Settings")
_Outcome = TypeVar("_Outcome")


@dataclass(frozen=True)
class Claim:
    """A statement and its verdict. The product stands behind those that are `required`."""

    text: str
    required: bool
    holds: bool
    figures: Mapping[str, Value] = field(default_factory=dict)


@dataclass(frozen=True)
class Row:
    """A line of the table. Rows need not share their columns."""

    study: str
    cells: Mapping[str, Value]


@dataclass(frozen=True)
class Plot:
    """A figure. `draw` is handed an empty matplotlib `Figure`, so an experiment imports no matplotlib."""

    name: str
    draw: Callable[[Any], None]
    size_inches: tuple[float, float] = (8.0, 3.6)


Findings = Iterator[Claim | Row | Plot]


def _unseen(outcomes: Iterable[Any], count: int, label: str) -> Iterable[Any]:
    return outcomes


@dataclass(frozen=True)
class Runner:
    """Runs seeded trials.

    quick: the experiment should take under a minute.
    progress: passes a study's outcomes on as they come, given their number and a label.
    map: as the built-in one. An executor's gives the same outcomes, since trials share no state.
    """

    seed: int = 0
    quick: bool = False
    progress: Callable[[Iterable[Any], int, str], Iterable[Any]] = _unseen
    map: Callable[..., Iterable[Any]] = map

    def trials(
        self,
        study: str,
        trial: Callable[[int, _Settings], _Outcome],
        settings: _Settings,
        count: int,
        label: str = "",
    ) -> list[_Outcome]:
        """`trial(seed, settings)`, a top-level function, for each of the study's first `count` seeds.

        Calls that name the same study get the same seeds, so methods are compared on the same scenes.
        `label` tells such calls apart in the progress display.
        """
        outcomes = self.map(trial, self.seeds(study, count), repeat(settings, count))
        return list(self.progress(outcomes, count, f"{study}: {label}" if label else study))

    def seeds(self, study: str, count: int) -> Sequence[int]:
        """Each depends on the run's seed, the study's name and its own index, and on nothing else."""
        name = zlib.crc32(study.encode())
        streams = (np.random.SeedSequence(self.seed, spawn_key=(name, index)) for index in range(count))
        return [int(stream.generate_state(1, np.uint64)[0]) >> 1 for stream in streams]


Experiment = Callable[[Runner], Findings]
