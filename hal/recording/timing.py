"""When each capture began: from the count of samples wherever that holds, and otherwise from its time stamp."""

from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise

from .layout import Capture

_STAMP_S = 1.001e-6  # `datetime` keeps microseconds, so the difference of two stamps can be out by one
_COARSE_STAMP_S = 1.001e-3  # many recorders stamp whole milliseconds


class Timeline:
    """Gives the captures of a recording, frame by frame, their times from its first sample.

    The count of samples is exact, and `core:global_index` carries it across gaps. A `core:datetime` is coarse,
    so it is followed only where it shows a gap that the count does not.
    """

    def __init__(self, sample_rate_hz: float, is_radar: bool) -> None:
        """is_radar: the dwells are pulses or codes, whose repeats leave gaps between them."""
        self._rate_hz = sample_rate_hz
        self._is_radar = is_radar
        self._unrecorded = 0  # samples of the original stream that lie in the gaps so far
        self._anchor: tuple[int, float] | None = None  # an index of that stream, and its time
        self._epoch: tuple[datetime, float] | None = None  # the first stamp, and its time

    def times_s(self, captures: Sequence[Capture]) -> list[float]:
        """Of the captures of the next frame."""
        times_s = [self._time_s(captures[0], follow_stamp=True)]
        if rest := captures[1:]:
            follow_stamps = self._stamps_show_gaps(captures)
            times_s += [self._time_s(capture, follow_stamps) for capture in rest]
        return times_s

    def _time_s(self, capture: Capture, follow_stamp: bool) -> float:
        if capture.global_index is not None:
            self._unrecorded = capture.global_index - capture.sample_start
        index = capture.sample_start + self._unrecorded
        fraction_s = capture.index_fraction / self._rate_hz
        if self._anchor is None:
            self._anchor = (index, -fraction_s)
        anchor_index, anchor_s = self._anchor
        counted_s = anchor_s + (index - anchor_index) / self._rate_hz + fraction_s
        if capture.time is None:
            return counted_s
        if self._epoch is None:
            self._epoch = (capture.time, counted_s)
        if not follow_stamp:
            return counted_s
        epoch, epoch_s = self._epoch
        stamped_s = epoch_s + (capture.time - epoch).total_seconds()
        if abs(stamped_s - counted_s) <= _STAMP_S:
            return counted_s
        self._anchor = (index, stamped_s - fraction_s)
        return stamped_s

    def _stamps_show_gaps(self, captures: Sequence[Capture]) -> bool:
        """Whether the stamps within a frame tell of real gaps, and are not just the count, rounded."""
        if any(capture.global_index is not None for capture in captures[1:]):
            return False
        if self._is_radar or any(capture.sweep_hz_s for capture in captures):
            return True
        stamped = [(capture.time, capture.sample_start) for capture in captures if capture.time is not None]
        if not stamped:
            return False
        first_time, first_start = stamped[0]
        leads_s = [
            (time - first_time).total_seconds() - (start - first_start) / self._rate_hz
            for time, start in stamped
        ]
        if max(leads_s) <= _STAMP_S:
            return False
        if any(later < earlier - _STAMP_S for earlier, later in pairwise(leads_s)):
            return False  # a dwell would start before the last one had ended
        whole_milliseconds = all(time.microsecond % 1000 == 0 for time, _ in stamped)
        return max(leads_s) > _COARSE_STAMP_S or not whole_milliseconds
