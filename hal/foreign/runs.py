"""Dividing files into stretches of time in which every channel has samples, with no gap."""

import bisect
import itertools
import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ...dsp import InputError
from .stored import Index, Run, StoredArray

_CLOCKS_AGREE_S = 2.0  # recorders stamp their files in whole seconds

logger = logging.getLogger(__name__)


class Stretch(NamedTuple):
    """Arrays that were taken together.

    start_s: from the first stretch, or None if it follows the one before with no gap.
    file: of files that follow one another, the one that it lies in.
    """

    arrays: list[StoredArray]
    start_s: float | None = None
    file: int = 0


def stretches_of(files: Sequence[StoredArray], join: str | None, rate_hz: float) -> list[Stretch]:
    """`join` is as in `Layout`. Files that count their samples by a clock are aligned by it."""
    if not all(file.runs for file in files):
        if broken := next((file for file in files if len(file.runs) > 1), None):
            raise InputError(f"{broken.path} has gaps, and other files state no times: convert them apart")
        if join == "time":
            return [Stretch([file], file=number) for number, file in enumerate(files)]
        if join is None:
            _check_are_simultaneous(files, rate_hz)
        return [Stretch(list(files))]
    groups = [[file] for file in files] if join == "time" else [list(files)]
    spans = [(number, span) for number, group in enumerate(groups) for span in _common_spans(group)]
    first = spans[0][1].start
    return [
        Stretch(
            [_cut(file, span, rate_hz) for file in groups[number]], (span.start - first) / rate_hz, number
        )
        for number, span in spans
    ]


def _check_are_simultaneous(files: Sequence[StoredArray], rate_hz: float) -> None:
    """The parts of one long recording must not pass for channels."""
    dated = sorted((file.start_time, k) for k, file in enumerate(files) if file.start_time and file.axes)
    if len(dated) > 1:
        apart_s = (dated[-1][0] - dated[0][0]).total_seconds()
        first, last = files[dated[0][1]], files[dated[-1][1]]
        if apart_s > max(_CLOCKS_AGREE_S, first.shape[0] / rate_hz - _CLOCKS_AGREE_S):
            raise InputError(
                f"{last.path} starts {apart_s:g} s after {first.path}: give --join time if they follow one "
                "another, or --join channel if they were taken together after all"
            )


def _common_spans(files: Sequence[StoredArray]) -> list[range]:
    """The sample counts, by the files' clock, at which all have samples."""
    edges = sorted(edge for file in files for run in file.runs for edge in ((run.first, 1), (run.end, -1)))
    spans = []
    present = 0
    for (at, change), (following, _) in itertools.pairwise(edges):
        present += change
        if present == len(files):
            spans.append(range(at, following))
    if not spans:
        raise InputError(
            f"by their time stamps, {files[0].path} and the other files have no moment in common: "
            "give files that were taken together, or --join time if they follow one another"
        )
    left_out = max(sum(run.samples for run in file.runs) for file in files) - sum(map(len, spans))
    if left_out:
        logger.warning(
            "the files are aligned by their time stamps: %d samples are not in all, and are left out",
            left_out,
        )
    if len(spans) > 1:
        missing = spans[-1].stop - spans[0].start - sum(map(len, spans))
        logger.warning(
            "%s lacks %d samples, in %d gap(s): no frame spans one", files[0].path, missing, len(spans) - 1
        )
    return spans


def _cut(file: StoredArray, span: range, rate_hz: float) -> StoredArray:
    run = file.runs[bisect.bisect_right(file.runs, span.start, key=lambda run: run.first) - 1]
    row = run.row + span.start - run.first

    def read(index: Index) -> NDArray[Any]:
        return file.read((slice(row + index[0].start, row + index[0].stop), *index[1:]))

    since_start = timedelta(seconds=(span.start - file.runs[0].first) / rate_hz)
    start_time = file.start_time and file.start_time + since_start
    return replace(
        file,
        shape=(len(span), *file.shape[1:]),
        read=read,
        start_time=start_time,
        runs=(Run(span.start, 0, len(span)),),
    )
