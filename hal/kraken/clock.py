"""When a frame was sampled, from the time in its header."""

import math
import time

from .header import Header

_SAME_CLOCK_S = (
    0.5  # a smaller lag is taken for Heimdall's own delay, and not for an offset between the clocks
)
_DRIFT = 1e-3  # seconds a second: more than two computers' clocks drift apart


class HeaderClock:
    """A header's time is by the clock of Heimdall's computer, which may never have been set.

    A frame's lag is its time of arrival less that in its header. The least lag is that of a frame that waited in
    no queue, and so gives the offset between the two clocks.
    """

    def __init__(self) -> None:
        self.lag_s = math.inf
        self._least_lag_s = math.inf
        self._arrival_s = time.time()

    def note_arrival(self, header: Header) -> None:
        now_s = time.time()
        self.lag_s = now_s - header.time_s
        self._least_lag_s = min(self.lag_s, self._least_lag_s + _DRIFT * abs(now_s - self._arrival_s))
        self._arrival_s = now_s

    def start_s(self, header: Header) -> float:
        """The Unix time of its first sample, by our clock."""
        offset_s = 0.0 if 0 <= self._least_lag_s < _SAME_CLOCK_S else self._least_lag_s
        return header.time_s - header.duration_s + offset_s

    def start_anew(self) -> None:
        """One of the clocks has been set."""
        self._least_lag_s = self.lag_s
