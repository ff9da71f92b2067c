"""Tracking bearings, and turning the tracks into the next prior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from . import kalman
from ._numba import Floats
from .angles import unit_vector, wrap_deg
from .estimate import Detection
from .prior import Prior
from .track_manager import TrackManager, TrackRules


@dataclass(frozen=True)
class Track:
    """A source followed over frames. `coasting` means that this frame did not show it."""

    id: int
    azimuth_deg: float
    rate_deg_s: float
    std_deg: float
    elevation_deg: float = 0.0
    coasting: bool = False


class Tracker(Protocol):
    def update(
        self, detections: Sequence[Detection], time_s: float, beamwidth_deg: float
    ) -> tuple[Track, ...]:
        """Take in a frame's detections, and return the confirmed tracks."""

    def prior(self, time_s: float) -> Prior:
        """Where sources are expected at `time_s`."""


class _Bearing(NamedTuple):
    mean: Floats  # azimuth, its rate, elevation, its rate
    covariance: Floats
    latest: Detection


_MEASURED = np.array([[1.0, 0, 0, 0], [0, 0, 1.0, 0]])
_GATE = 16.0  # four deviations, squared
_LEAST_VARIANCE_DEG2 = 1e-10


@dataclass(frozen=True)
class _BearingFilter:
    acceleration_density: float
    start_rate_std_deg_s: float
    beamwidth_deg: float

    def start(self, measurement: Detection) -> _Bearing:
        azimuth, elevation = _variances(measurement)
        rate = self.start_rate_std_deg_s**2
        mean = np.array([measurement.azimuth_deg, 0.0, measurement.elevation_deg, 0.0])
        return _Bearing(mean, np.diag([azimuth, rate, elevation, rate]), measurement)

    def predict(self, state: _Bearing, dt_s: float) -> _Bearing:
        motion = kalman.constant_rate(dt_s, self.acceleration_density, 2)
        return _Bearing(*kalman.predict(state.mean, state.covariance, *motion), state.latest)

    def cost(self, state: _Bearing, measurement: Detection) -> float:
        # Bearings can be so precise that any change of speed would leave a purely statistical gate.
        slack = (self.beamwidth_deg / 12) ** 2
        distance, volume = _distance(state, measurement, slack)
        return distance + math.log(volume) if distance < _GATE else math.inf

    def unresolved(self, state: _Bearing, measurement: Detection) -> bool:
        return math.hypot(*_innovation(state, measurement)) < self.beamwidth_deg / 3

    def update(self, state: _Bearing, measurement: Detection, rivals: Sequence[_Bearing]) -> _Bearing:
        pull = (self.beamwidth_deg / 3) ** 2 if rivals else 0.0
        covariance, (surprise, _) = state.covariance, _distance(state, measurement, pull)
        if surprise > _GATE:  # a manoeuvre: the prediction was surer than it should have been
            covariance = covariance * surprise
        noise = np.diag([variance + pull for variance in _variances(measurement)])
        innovation = np.array(_innovation(state, measurement))
        mean, covariance = kalman.update(state.mean, covariance, innovation, _MEASURED, noise)
        mean[0] = wrap_deg(mean[0])
        return _Bearing(mean, covariance, measurement)


def _innovation(state: _Bearing, detection: Detection) -> tuple[float, float]:
    return wrap_deg(detection.azimuth_deg - state.mean[0]), detection.elevation_deg - state.mean[2]


def _variances(detection: Detection) -> tuple[float, float]:
    return detection.std_deg**2 + _LEAST_VARIANCE_DEG2, detection.elevation_std_deg**2 + _LEAST_VARIANCE_DEG2


def _distance(state: _Bearing, detection: Detection, extra_variance: float) -> tuple[float, float]:
    """νᵀ S⁻¹ ν and det S. The two angles are filtered independently, so S is diagonal."""
    (d_az, d_el), (r_az, r_el) = _innovation(state, detection), _variances(detection)
    s_az, s_el = (
        state.covariance[0, 0] + r_az + extra_variance,
        state.covariance[2, 2] + r_el + extra_variance,
    )
    return d_az**2 / s_az + d_el**2 / s_el, s_az * s_el


class EkfTracker:
    """A constant-rate Kalman filter for each source, with azimuth wrapped round the circle.

    acceleration_density: in (°/s²)² s. Raise it for agile sources, lower it for smoother rates.
    start_rate_std_deg_s: how fast a new source may be moving.
    """

    def __init__(
        self,
        acceleration_density: float = 2.0,
        start_rate_std_deg_s: float = 15.0,
        rules: TrackRules | None = None,
    ) -> None:
        self._motion = float(acceleration_density), start_rate_std_deg_s
        self._manager: TrackManager[_Bearing, Detection] = TrackManager(rules or TrackRules())
        self._time_s = 0.0

    def update(
        self, detections: Sequence[Detection], time_s: float, beamwidth_deg: float
    ) -> tuple[Track, ...]:
        dt_s, self._time_s = max(time_s - self._time_s, 0.0), time_s  # recorded clocks can step back
        self._manager.step(_BearingFilter(*self._motion, beamwidth_deg), detections, dt_s)
        tracks = []
        for target in self._manager.targets:
            if target.id is not None:
                azimuth_deg, rate_deg_s, elevation_deg, _ = target.state.mean.tolist()
                std_deg = math.sqrt(target.state.covariance[0, 0] + target.state.latest.bias_std_deg**2)
                coasting = target.unseen_frames > 0
                tracks.append(
                    Track(target.id, wrap_deg(azimuth_deg), rate_deg_s, std_deg, elevation_deg, coasting)
                )
        return tuple(sorted(tracks, key=lambda track: track.id))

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
