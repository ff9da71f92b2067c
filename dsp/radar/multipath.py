"""Which tracks are multipath copies of another mover.

A path by way of a wall is longer and weaker than the direct one, and its length changes in step with it. So the
copy's range is R' = k R + a constant, for one of a few slopes k. A second target that keeps such a formation
cannot be told from a copy, which is why copies are marked and not dropped.
"""

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from .echoes import Look, RadarTrack

_SLOPES = np.array([1.0, -1.0, 2.0])  # by a wall beside the path, by one behind the target, and there twice
_WINDOW_S = 2.0  # a few strides
_HOLD_S = 1.0  # a copy stays marked through a fade or a turn
_LEAST_LOSS_DB = 6.0  # at a wall, and on the longer way
_DETOUR_CELLS = (2.0, 40.0)  # a nearer track is a neighbour, and a farther copy would be lost in the noise
_WANDER_CELLS = 1.5  # RMS about the straight line: paths reach different parts of a body
_SWAY_M_S = 0.3  # by which the mean rates of those parts differ


class MultipathCopies:
    """`ids` are the copies among the last look's tracks."""

    def __init__(self) -> None:
        self.ids = set[int]()
        self._recent: deque[tuple[float, dict[int, RadarTrack]]] = deque()
        self._in_step_s: dict[int, float] = {}  # when each copy was last so

    def update(self, look: Look, movers: Sequence[RadarTrack]) -> None:
        """Take in the tracks that have been seen to move, as of this look."""
        self._recent.append((look.time_s, {track.id: track for track in movers}))
        while abs(look.time_s - self._recent[0][0]) > _WINDOW_S:
            self._recent.popleft()
        for copy, source in itertools.permutations(movers, 2):
            detour = (copy.range_m - source.range_m) / look.resolution_m
            if _DETOUR_CELLS[0] < detour < _DETOUR_CELLS[1] and self._follows(copy.id, source.id, look):
                self._in_step_s[copy.id] = look.time_s
        self._in_step_s = {k: t_s for k, t_s in self._in_step_s.items() if abs(look.time_s - t_s) < _HOLD_S}
        self.ids = set(self._in_step_s)

    def _follows(self, copy: int, source: int, look: Look) -> bool:
        history = [
            [(t.range_m, t.range_rate_m_s, t.snr_db) for t in (tracks[copy], tracks[source])]
            for _, tracks in self._recent
            if copy in tracks and source in tracks
        ]
        ranges_m, rates_m_s, levels_db = np.transpose(history)  # each (2, looks)
        wander_m = np.std(ranges_m[0] - np.outer(_SLOPES, ranges_m[1]), axis=1)
        slip_m_s = np.abs(rates_m_s[0].mean() - _SLOPES * rates_m_s[1].mean())
        in_step = (wander_m < _WANDER_CELLS * look.resolution_m) & (slip_m_s < _SWAY_M_S)
        return bool(in_step.any() and np.mean(levels_db[1] - levels_db[0]) > _LEAST_LOSS_DB)
