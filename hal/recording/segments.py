"""From a recording's captures to its frames: where each dwell's samples lie, and when they were taken."""

import itertools
import logging
import sys
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from ...dsp import InputError
from ..config.sections import MAX_FRAME_VALUES
from .json_stream import EndsEarly
from .layout import Capture, sample_bytes
from .storage import Stored
from .timing import Timeline

MAX_FRAME_CAPTURES = 2**15
_LONGEST_WHOLE = 2**23  # values. A longer capture that names no frame is read in pieces
_PIECE = 2**20  # values
# Captures that differ in nothing else describe one unbroken signal.
_PLACE_KEYS = {"sample_start", "global_index", "index_fraction", "header_bytes", "time", "frame", "samples"}

_log = logging.getLogger(__name__)


@dataclass(slots=True)
class Segment:
    """A dwell's samples in the data file.

    position: in bytes.
    cut_short: the file ends before it does.
    time_s: set once the rest of its frame has been read.
    """

    capture: Capture
    position: int
    samples: int
    frequency_hz: float | None
    cut_short: bool
    time_s: float = 0.0


class Framer:
    """Reads the metadata as it goes, and gives the segments of each whole frame.

    frame_samples: cut the recording into frames of this length, in place of its own.
    """

    def __init__(self, stored: Stored, sample_rate_hz: float, frame_samples: int | None = None) -> None:
        self._stored = stored
        self._head = stored.head
        self._rate_hz = sample_rate_hz
        self._sample_bytes = sample_bytes(stored.head)
        self._frame_samples = frame_samples
        self._warned = False

    def frames(self) -> Iterator[list[Segment]]:
        """From the first frame on."""
        frames = self._recorded_frames()
        length = self._frame_samples
        frames = self._in_pieces(frames) if length is None else self._recut(frames, length)
        for number, segments in enumerate(frames):
            if sum(segment.samples for segment in segments) * self._head.channels > MAX_FRAME_VALUES:
                raise InputError(
                    f"{self._stored.path}: frame {number} holds more than {MAX_FRAME_VALUES} values: "
                    "take fewer with --samples, or divide it with sparsebeam:frame"
                )
            yield segments

    def runs(self) -> Iterator[Segment]:
        """Each stretch of samples that has no gap, and no change of tuning or of any other key."""
        return (run for (run,) in self._recut(self._recorded_frames(), sys.maxsize))

    def _recorded_frames(self) -> Iterator[list[Segment]]:
        def frame_of(segment: Segment) -> object:
            return object() if segment.capture.frame is None else segment.capture.frame

        path = self._stored.path
        timeline = Timeline(self._rate_hz, is_radar=self._head.waveform is not None)
        captures = _Captures(self._stored)
        count = dwells = 0
        for _, group in itertools.groupby(self._segments(captures), frame_of):
            segments = list(itertools.islice(group, MAX_FRAME_CAPTURES + 1))
            if any(segment.cut_short for segment in segments):
                return self._warn_of_cut("data file", count)
            if captures.torn and (len(segments) < dwells or segments[-1].capture.samples is None):
                break
            if len(segments) > MAX_FRAME_CAPTURES:
                raise InputError(
                    f"{path}: frame {count} holds more than {MAX_FRAME_CAPTURES} captures: "
                    "divide it with sparsebeam:frame"
                )
            count += 1
            dwells = len(segments)
            times_s = timeline.times_s([segment.capture for segment in segments])
            for segment, time_s in zip(segments, times_s, strict=True):
                segment.time_s = time_s
            yield segments
        if captures.torn and not count:
            raise InputError(f"{path} is not valid JSON, or ends before its first frame: correct it")
        return self._warn_of_cut("metadata", count) if captures.torn else None

    def _segments(self, captures: Iterable[Capture]) -> Iterator[Segment]:
        offset = self._head.offset
        header_bytes = previous_samples = 0
        frequency_hz = None
        for capture, following in itertools.pairwise(itertools.chain(captures, [None])):
            assert capture is not None
            start = capture.sample_start
            stated = capture.samples if following is None else following.sample_start - start
            if start < offset or (stated is not None and stated < 0):
                raise InputError(
                    f"{self._stored.path}: core:sample_start falls back after {start}: sort the captures"
                )
            header_bytes += capture.header_bytes
            position = header_bytes + (start - offset) * self._sample_bytes
            bytes_left = self._stored.size - position
            if stated is not None and stated * self._sample_bytes <= bytes_left:
                samples = stated
                cut_short = False
            elif stated is None and not bytes_left and capture.frame is None:
                return  # a last capture at the very end of the data holds nothing, and nothing is missing
            else:
                samples, cut_short = self._at_the_end(capture, stated, max(bytes_left, 0), previous_samples)
            frequency_hz = capture.frequency_hz or frequency_hz
            previous_samples = samples
            yield Segment(capture, position, samples, frequency_hz, cut_short)

    def _at_the_end(
        self, capture: Capture, stated: int | None, bytes_left: int, previous_samples: int
    ) -> tuple[int, bool]:
        """How many samples a capture has that reaches the end of the file, and whether it is cut short."""
        present, odd_bytes = divmod(bytes_left, self._sample_bytes)
        if stated is not None and (present >= stated or capture.samples is not None):
            return stated, present < stated
        # It runs to the end of the file, since SigMF ignores any capture that starts beyond that.
        ends_early = stated is not None or odd_bytes > 0
        return present, not present or (ends_early and present < previous_samples)

    def _in_pieces(self, frames: Iterable[list[Segment]]) -> Iterator[list[Segment]]:
        """Other recorders write one capture, however long. It is read in pieces of about equal length."""
        for segments in frames:
            whole = segments[0]
            values = whole.samples * self._head.channels
            if whole.capture.frame is not None or values <= _LONGEST_WHOLE:
                yield segments
                continue
            pieces = values // _PIECE
            for first, end in itertools.pairwise(whole.samples * k // pieces for k in range(pieces + 1)):
                yield [self._part(whole, first, end)]

    def _recut(self, frames: Iterable[list[Segment]], length: int) -> Iterator[list[Segment]]:
        """Frames of `length` samples that span no gap. The last of each unbroken run takes what is left over."""
        run = None
        for segments in frames:
            self._check_can_recut(segments)
            for segment in segments:
                if run is not None and self._continues(run, segment):
                    run = replace(run, samples=run.samples + segment.samples)
                else:
                    if run is not None:
                        yield [run]
                    run = segment
                while run.samples >= 2 * length:
                    yield [self._part(run, 0, length)]
                    run = self._part(run, length, run.samples)
        if run is not None:
            yield [run]

    def _check_can_recut(self, segments: list[Segment]) -> None:
        capture = segments[0].capture
        is_radar = self._head.waveform is not None or capture.sweep_hz_s != 0
        if is_radar or (len(segments) > 1 and capture.phi_real is not None):
            raise InputError(
                f"the frames of {self._stored.path} are made of {'ramps or pulses' if is_radar else 'dwells'}, "
                "so their length is fixed: leave out --samples"
            )

    def _continues(self, run: Segment, segment: Segment) -> bool:
        gap_samples = (segment.time_s - run.time_s) * self._rate_hz - run.samples
        return (
            segment.position == run.position + run.samples * self._sample_bytes
            and abs(gap_samples) < 0.5
            and segment.frequency_hz == run.frequency_hz
            and all(
                value == getattr(run.capture, key) or (value is None and key in ("frequency_hz", "geometry"))
                for key, value in segment.capture
                if key not in _PLACE_KEYS
            )
        )

    def _part(self, segment: Segment, first: int, end: int) -> Segment:
        return replace(
            segment,
            position=segment.position + first * self._sample_bytes,
            samples=end - first,
            time_s=segment.time_s + first / self._rate_hz,
        )

    def _warn_of_cut(self, part: str, frames: int) -> None:
        if frames and not self._warned:
            message = "%s: the %s is cut short, and only its first %d frames are whole"
            _log.warning(message, self._stored.path, part, frames)
        self._warned = True


def checked_captures(stored: Stored) -> Iterator[Capture]:
    """All of them, or those before the place where the metadata breaks off."""
    return iter(_Captures(stored))


class _Captures:
    """The checked captures. `torn` turns true once they have all been given, if the metadata broke off."""

    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self.torn = False

    def __iter__(self) -> Iterator[Capture]:
        try:
            yield from self._stored.captures()
        except EndsEarly:
            self.torn = True
