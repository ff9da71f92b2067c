"""Radar tracking: an EKF for each target, born and ended by a sequential likelihood-ratio test (SPRT)."""

import itertools
import math
from collections import deque
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..geometry.angles import unit_vector
from ..tracking.track_manager import Target, TrackManager, TrackRules
from .echoes import Echo, Look, RadarTrack
from .multipath import MultipathCopies
from .track_filter import RadarFilter, TargetModel, TrackState

# Two echoes fit any straight path, and the third tests it.
_RULES = TrackRules(confirm_hits=3, coast_s=0.5, longest_pause_s=0.0)
_NEVER = 2**62
_STRAY_LOOKS = 200  # over which false alarms are counted
_STRAY_CELLS = 3  # to each side of an echo, likewise
_FIRST_STRAYS = 0.1  # are taken to lie there before any look has been seen
_PARTED_LOOKS = 4  # for which two close targets may share an echo, and keep their tracks
_INTERVAL_MEMORY = 0.9  # time stamps are uneven, so the interval is a mean of some ten


class RadarTracker:
    """An EKF on position and velocity for each target, or on range and its rate where there is no aperture.

    acceleration_density: along each axis, in (m/s²)² s. start_rate_std_m_s: how fast a new target may be.
    keep_static: also report targets that have never been seen to move.
    false_alarm: the detector's, in a look. It is also the chance that a false alarm grows into a track.
    rules: the fewest echoes that make a track, and the longest that one may coast.

    A track's score is the log-likelihood ratio of a target against false alarms, at the density that those
    have had near its range. It is reported above ln(1 / false_alarm), and ended below 0.
    """

    def __init__(
        self,
        acceleration_density: float = TargetModel.acceleration_density,
        start_rate_std_m_s: float = TargetModel.start_rate_std_m_s,
        *,
        keep_static: bool = False,
        rules: TrackRules | None = None,
        false_alarm: float = 1e-3,
    ) -> None:
        if not 0 < false_alarm < 0.5:
            raise InputError(f"false_alarm is {false_alarm}: give a probability between 0 and 0.5")
        model = TargetModel(acceleration_density, start_rate_std_m_s)
        self._rules = rules or _RULES
        self._keep_static = keep_static
        self._false_alarm = false_alarm
        self._filter = RadarFilter(model, Look(-math.inf, 1.0), 1.0, self._stray_density)
        # The score confirms a target, and not the manager's count of echoes.
        self._manager = TrackManager[TrackState, Echo](replace(self._rules, confirm_hits=_NEVER))
        self._confirmed = itertools.count(1)
        self._reported = itertools.count(1)
        self._ids: dict[int | None, int] = {}  # those that users see, which leave no gaps
        self._strays_m: deque[list[float]] = deque(maxlen=_STRAY_LOOKS)
        self._seen: deque[set[int | None]] = deque(maxlen=_PARTED_LOOKS)
        self._multipath = MultipathCopies()
        self._interval_s = 0.0
        self._birth_score = -math.log(false_alarm)
        # A track that has the most score ends, with no echo, just as its time to coast runs out.
        misses = self._rules.coast_s / model.fading_s
        self._most_score = max(-misses * math.log(1 - model.detection_chance), 2 * self._birth_score)

    def update(self, look: Look) -> None:
        """Take in the echoes of the next look. Double bounces are passed over."""
        last_s = self._filter.look.time_s
        dt_s = max(look.time_s - last_s, 0.0) if math.isfinite(last_s) else 0.0  # recorded clocks step back
        self._interval_s = _INTERVAL_MEMORY * (self._interval_s or dt_s) + (1 - _INTERVAL_MEMORY) * dt_s
        weight = min(self._interval_s / self._filter.model.fading_s, 1.0) or 1.0
        self._filter = replace(self._filter, look=look, weight=weight)
        before = list(self._manager.targets)
        self._manager.step(self._filter, [echo for echo in look.echoes if not echo.double_bounce], dt_s)
        living = [t for t in sorted(self._manager.targets, key=self._seniority) if self._judge(t)]
        self._seen.append({target.id for target in living if not target.unseen_frames})
        kept: list[Target[TrackState]] = []
        for target in living:
            if not any(self._is_twin(target, senior) for senior in kept):
                kept.append(target)
        self._manager.targets = kept
        ended = [target for target in before if target.id is None and not any(target is t for t in kept)]
        self._strays_m.append([t.state.first.range_m for t in ended for _ in range(t.hits)])
        self._ids = {
            t.id: self._ids.get(t.id) or next(self._reported)
            for t in kept
            if t.id is not None and (t.state.has_moved or self._keep_static)
        }
        movers = [self._track(self._ids[t.id], t.state, False) for t in kept if t.id and t.state.has_moved]
        self._multipath.update(look, movers)

    def coast(self, time_s: float) -> None:
        """For a frame that gave no look."""
        self.update(replace(self._filter.look, time_s=time_s, echoes=()))

    def tracks(self, time_s: float | None = None) -> tuple[RadarTrack, ...]:
        """The confirmed ones: as of the last look, or predicted to `time_s`."""
        tracks = []
        for target in self._manager.targets:
            if target.id in self._ids and target.state.score > self._birth_score:
                state = target.state
                if time_s is not None:
                    state = self._filter.predict(state, max(time_s - self._filter.look.time_s, 0.0))
                tracks.append(self._track(self._ids[target.id], state, target.unseen_frames > 0))
        return tuple(sorted(tracks, key=lambda track: track.id))

    def _seniority(self, target: Target[TrackState]) -> tuple[float, float]:
        return self._ids.get(target.id, math.inf), target.id or math.inf

    def _judge(self, target: Target[TrackState]) -> bool:
        """Confirm the target if it has earned that, and say whether it lives on."""
        score = target.state.score
        if score > self._most_score:
            target.state = replace(target.state, score=self._most_score)
        if target.id is None and score > self._birth_score and target.hits >= self._rules.confirm_hits:
            target.id = next(self._confirmed)
        if target.id is None and target.state.first.range_rate_m_s is None:
            # Without Doppler, two stray echoes fit any rate. So its motion must still show once it is confirmed.
            target.state = replace(target.state, has_moved=False)
        # A newcomer starts at 0, and may miss one independent look.
        least = 0.0 if target.id else 1.5 * math.log(1 - self._filter.model.detection_chance)
        return score >= least

    def _is_twin(self, target: Target[TrackState], senior: Target[TrackState]) -> bool:
        """Two tracks that lately had an echo each in one look follow two targets, however close."""
        if not (target.id and senior.id) or any({target.id, senior.id} <= seen for seen in self._seen):
            return False
        return self._filter.alike(target.state, senior.state)

    def _stray_density(self, range_m: float) -> float:
        """False alarms in a metre and a look near this range: those counted, and those that were asked for."""
        reach_m = _STRAY_CELLS * self._filter.look.resolution_m
        count = sum(abs(stray_m - range_m) < reach_m for stray_m in itertools.chain(*self._strays_m))
        return ((count + _FIRST_STRAYS) / (len(self._strays_m) + 1) + self._false_alarm) / (2 * reach_m)

    def _track(self, number: int, state: TrackState, coasting: bool) -> RadarTrack:
        range_m, rate_m_s, azimuth_deg, elevation_deg = state.polar.values.tolist()
        stds = np.sqrt(state.variances()).tolist()
        track = RadarTrack(number, range_m, rate_m_s, stds[0], stds[1], state.snr_db)
        track = replace(track, coasting=coasting, echo=number in self._multipath.ids)
        if state.axes > 1:
            sector_deg = self._filter.look.sector_deg
            right = unit_vector(azimuth_deg + 90)[: state.axes]
            track = replace(
                track,
                azimuth_deg=min(max(azimuth_deg, -sector_deg), sector_deg),
                std_deg=stds[2],
                cross_rate_m_s=float(right @ state.mean[1::2]),
            )
        if state.axes > 2:
            track = replace(track, elevation_deg=elevation_deg, elevation_std_deg=stds[3])
        return track
