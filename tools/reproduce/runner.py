"""What an experiment is: a function that asks a `Runner` for trials, and yields what they show."""

import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, TypeVar

import numpy as np

from ...dsp.intervals import Interval

Value = Interval | float | str | None
_Key = TypeVar("_Key")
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
class StudyRow:
    """A line of the table. Rows need not share their columns."""

    study: str
    cells: Mapping[str, Value]


@dataclass(frozen=True)
class Plot:
    """A figure. `draw` is handed an empty matplotlib `Figure`, so an experiment imports no matplotlib."""

    name: str
    draw: Callable[[Any], None]
    size_inches: tuple[float, float] = (8.0, 3.6)


Findings = Iterator[Claim | StudyRow | Plot]


def _no_progress(outcomes: Iterable[Any], count: int, label: str) -> Iterable[Any]:
    return outcomes


@dataclass(frozen=True)
class Runner:
    """Runs seeded Monte Carlo trials, and judges their figures as strictly as their number allows.

    seed: of the whole run.
    quick: the experiment should take under a minute.
    progress: passes a study's outcomes on as they come, given their number and a label.
    map: as the built-in one. An executor's gives the same outcomes, since trials share no state.
    max_trials: the most that any study gets, whatever it asks for.
    """

    seed: int = 0
    quick: bool = False
    progress: Callable[[Iterable[Any], int, str], Iterable[Any]] = _no_progress
    map: Callable[..., Iterable[Any]] = map
    max_trials: int | None = None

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
        count = min(count, self.max_trials or count)
        outcomes = self.map(trial, self.seeds(study, count), repeat(settings, count))
        return list(self.progress(outcomes, count, f"{study}: {label}" if label else study))

    def seeds(self, study: str, count: int) -> Sequence[int]:
        """Each depends on the run's seed, the study's name and its own index, and on nothing else."""
        name = zlib.crc32(study.encode())
        streams = (np.random.SeedSequence(self.seed, spawn_key=(name, index)) for index in range(count))
        # One bit is dropped, so that a seed fits the signed integers of a bench file.
        return [int(stream.generate_state(1, np.uint64)[0]) >> 1 for stream in streams]

    @property
    def is_reduced(self) -> bool:
        """Whether the run has too few trials for narrow intervals, and is judged on its measured values."""
        return self.quick or self.max_trials is not None

    @property
    def judged_on(self) -> str:
        """What `upper` and `lower` give, in words."""
        return "the measured value" if self.is_reduced else "the worse 95% limit"

    def upper(self, figure: Interval) -> float:
        """What to compare for a claim that `figure` is small: its upper limit, or in a reduced run its value."""
        return figure.value if self.is_reduced else figure.high

    def lower(self, figure: Interval) -> float:
        """What to compare for a claim that `figure` is large: its lower limit, or in a reduced run its value."""
        return figure.value if self.is_reduced else figure.low


Experiment = Callable[[Runner], Findings]


def by_key(outcomes: Sequence[Mapping[_Key, _Outcome]]) -> dict[_Key, list[_Outcome]]:
    """Regroup trials that each ran several methods into a list of trials for each method."""
    return {key: [outcome[key] for outcome in outcomes] for key in outcomes[0]}
