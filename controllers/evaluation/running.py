"""What the trials on a mock, on a turntable and on a recording share.

Each kind has `setup()`, its `method` in words, and `run(mapped, progress)`, which gives every case with its trials.
"""

import logging
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from ...dsp import InputError
from ...report import counted
from ..direction_finder import DirectionFinder
from .scoring import Trial
from .study import Alternative, Case, Study

Outcomes = Generator[tuple[Case, list[Trial]], None, None]
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like the built-in `map`. Each job's `repr` tells it from the study's other jobs, so outcomes can be kept."""


def trial_in_words(study: Study) -> str:
    run = counted(study.settle + study.frames, "frame")
    if study.settle:
        run += ", of which the last " + ("was scored" if study.frames == 1 else f"{study.frames} were scored")
    return f"Each combination had {counted(study.trial_count, 'trial')}. A trial started afresh, and ran for {run}."


def resolved(alternative: Alternative, finder: DirectionFinder) -> Alternative:
    """With the dwells and the channels that the loop really has. A Φ from a file brings its own dwells."""
    setup = finder.bench.setup
    phi = finder.next_phi()
    dwells = setup.dwells if phi is None else len(phi)
    if alternative.dwells not in (None, dwells):
        raise InputError(
            f"the design {alternative.design} has {dwells} dwells of its own: leave out --dwells"
        )
    return alternative._replace(dwells=dwells, channels=setup.channels)


@contextmanager
def without_warnings() -> Iterator[None]:
    """A bench that is built again and again would repeat the warnings that its first `setup` gave."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(before)
