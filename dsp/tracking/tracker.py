"""Tracking bearings, and turning the tracks into the next prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from ..errors import InputError, unknown_name
from ..estimation.estimate import Detection
from ..geometry.angles import unit_vector, wrap_deg
from ..geometry.prior import Prior
from . import kalman
from .bearing_filters import Bearing, KalmanBearingFilter, UnscentedBearingFilter
from .particle_filter import PROPOSALS, ParticleBearingFilter
from .scored import ScoredDetection
from .track_manager import Target, TrackManager, TrackRules

ACCELERATION_DENSITY = 2.0
START_RATE_STD_DEG_S = 15.0
# Scores, as log odds.
_LIKELY_NATS = 7.0
_CERTAIN_NATS = 20.0


@dataclass(frozen=True)
class Track:
    """A source followed over frames. `coasting` means that this frame did not show it.

    offset_hz: where its signal was last seen, from the centre frequency.
    echo: it follows a reflection of another track's source.
    """

    id: int
    azimuth_deg: float
    rate_deg_s: float
    std_deg: float
    elevation_deg: float = 0.0
    coasting: bool = False
    offset_hz: float = 0.0
    echo: bool = False


class Tracker(Protocol):
    """The stage that joins detections into tracks, and predicts them for the next frame."""

    def update(
        self, detections: Sequence[Detection], time_s: float, beamwidth_deg: float
    ) -> tuple[Track, ...]:
        """Take in a frame's detections, and return the confirmed tracks."""

    def prior(self, time_s: float) -> Prior:
        """Where sources are expected at `time_s`."""


class EkfTracker:
    """A constant-rate Kalman filter for each source, with azimuth wrapped round the circle.

    acceleration_density: in (°/s²)² s. Raise it for agile sources, lower it for smoother rates.
    start_rate_std_deg_s: how fast a new source may be moving.
    """

    def __init__(
        self,
        acceleration_density: float = ACCELERATION_DENSITY,
        start_rate_std_deg_s: float = START_RATE_STD_DEG_S,
        rules: TrackRules | None = None,
    ) -> None:
        self._motion = float(acceleration_density), start_rate_std_deg_s
        self._manager: TrackManager[Bearing, Detection] = TrackManager(
            rules or TrackRules(), self._is_confirmed
        )
        self._time_s = 0.0

    @property
    def rules(self) -> TrackRules:
        """When a track starts and ends."""
        return self._manager.rules

    @rules.setter
    def rules(self, rules: TrackRules) -> None:
        self._manager.rules = rules

    def _filter(self, beamwidth_deg: float, interval_s: float) -> KalmanBearingFilter:
        return KalmanBearingFilter(*self._motion, beamwidth_deg, interval_s)

    def update(
        self, detections: Sequence[Detection], time_s: float, beamwidth_deg: float
    ) -> tuple[Track, ...]:
        dt_s, self._time_s = max(time_s - self._time_s, 0.0), time_s  # recorded clocks can step back
        self._manager.step(self._filter(beamwidth_deg, dt_s), detections, dt_s)
        targets = self._manager.targets
        tracks = [_track(t.id, t.state, t.unseen_frames > 0) for t in targets if t.id is not None]
        if all(track.echo for track in tracks):  # an echo needs a source
            tracks = [replace(track, echo=False) for track in tracks]
        return tuple(sorted(tracks, key=lambda track: track.id))

    def _is_confirmed(self, target: Target[Bearing]) -> bool:
        """By its hits. A score must agree, and a high one stands in for the last hit."""
        needed = self.rules.confirm_hits
        latest = target.state.latest
        if not isinstance(latest, ScoredDetection):
            return target.hits >= needed
        if latest.score_nats > _CERTAIN_NATS and latest.was_expected:
            return target.hits >= needed - 2
        return target.hits >= needed and latest.score_nats > (_LIKELY_NATS if latest.was_expected else 0)

    def prior(self, time_s: float) -> Prior:
        """Unconfirmed targets count too, while they keep being seen: focusing confirms them sooner."""
        states = [t.state for t in self._manager.targets if t.id is not None or not t.unseen_frames]
        if not states:
            return Prior()
        states.sort(key=lambda state: -state.latest.snr_db)
        motion = kalman.constant_rate(max(time_s - self._time_s, 0.0), self._motion[0], 2)
        ahead = [kalman.predict(state.mean, state.covariance, *motion) for state in states]
        return Prior(
            unit_vector([mean[0] for mean, _ in ahead], [mean[2] for mean, _ in ahead]),
            np.sqrt([covariance[0, 0] for _, covariance in ahead]),
            np.array([state.latest.snr_db for state in states]),
        )


def _track(number: int, state: Bearing, coasting: bool) -> Track:
    azimuth_deg, rate_deg_s, elevation_deg, _ = state.mean.tolist()
    std_deg = math.sqrt(state.covariance[0, 0] + state.latest.bias_std_deg**2)
    offset_hz = state.latest.offset_hz
    return Track(
        number,
        wrap_deg(azimuth_deg),
        rate_deg_s,
        std_deg,
        elevation_deg,
        coasting,
        offset_hz,
        state.echo_votes > 0,
    )


class UkfTracker(EkfTracker):
    """The same with an unscented update on the sphere, which suits sources high above a level array."""

    def _filter(self, beamwidth_deg: float, interval_s: float) -> KalmanBearingFilter:
        return UnscentedBearingFilter(*self._motion, beamwidth_deg, interval_s)


class ParticleTracker(EkfTracker):
    """The same with `particles` for each source. `proposal` is fused, printed or bootstrap."""

    def __init__(
        self,
        acceleration_density: float = ACCELERATION_DENSITY,
        start_rate_std_deg_s: float = START_RATE_STD_DEG_S,
        rules: TrackRules | None = None,
        *,
        particles: int = 500,
        proposal: str = "fused",
        seed: int = 0,
    ) -> None:
        if proposal not in PROPOSALS:
            raise InputError(unknown_name("proposal", proposal, PROPOSALS))
        if particles < 2:
            raise InputError(f"{particles} particles are too few: give at least 2, and better some hundreds")
        super().__init__(acceleration_density, start_rate_std_deg_s, rules)
        self._particles = particles
        self._proposal = proposal
        self._rng = np.random.default_rng(seed)

    def _filter(self, beamwidth_deg: float, interval_s: float) -> KalmanBearingFilter:
        return ParticleBearingFilter(
            *self._motion, beamwidth_deg, interval_s, self._particles, self._proposal, self._rng
        )
