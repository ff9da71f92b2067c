"""Filters for one source's bearing under a constant-rate model, as the track manager takes them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._numba import Floats
from ..estimation.estimate import Detection
from ..geometry.angles import UP, unit_vector, wrap_deg
from ..geometry.response import tangents
from . import kalman

MEASURED = np.array([[1.0, 0, 0, 0], [0, 0, 1.0, 0]])
_GATE = 16.0  # four deviations, squared
_HOP_COST = 2 * _GATE  # so that within the gate, the right frequency outweighs the nearer bearing
_FADING = 0.7
_DRIFT_GATE = 9.0  # three deviations, squared
_VOTES = 5
_LEAST_VARIANCE_DEG2 = 1e-10
_SIGMA_WEIGHTS = kalman.sigma_weights(4, alpha=0.5)


class Bearing(NamedTuple):
    """What is believed of one source. `detail` is for a filter that knows more than two moments."""

    mean: Floats  # azimuth, its rate, elevation, its rate; in degrees and seconds
    covariance: Floats
    latest: Detection
    detail: Any = None
    drift: float = 0.0  # a fading sum of the normalised innovations in azimuth, of unit variance
    echo_votes: int = 0  # by how many its recent detections that were echoes outnumber the others


@dataclass(frozen=True)
class KalmanBearingFilter:
    """The extended Kalman filter. Its gate and its handling of manoeuvres serve the other filters too.

    interval_s: since the last frame.
    """

    acceleration_density: float
    start_rate_std_deg_s: float
    beamwidth_deg: float
    interval_s: float

    def start(self, measurement: Detection) -> Bearing:
        azimuth, elevation = _variances(measurement)
        rate = self.start_rate_std_deg_s**2
        mean = np.array([measurement.azimuth_deg, 0.0, measurement.elevation_deg, 0.0])
        return Bearing(
            mean, np.diag([azimuth, rate, elevation, rate]), measurement, echo_votes=_vote(measurement)
        )

    def predict(self, state: Bearing, dt_s: float) -> Bearing:
        motion = kalman.constant_rate(dt_s, self.acceleration_density, 2)
        mean, covariance = kalman.predict(state.mean, state.covariance, *motion)
        return state._replace(mean=mean, covariance=covariance)

    def cost(self, state: Bearing, measurement: Detection) -> float:
        # Bearings can be so precise that any change of speed would leave a purely statistical gate.
        rate_deg_s = math.hypot(*state.mean[1::2].tolist())
        turn_deg = min(max(rate_deg_s, self.start_rate_std_deg_s) * self.interval_s, self.beamwidth_deg / 4)
        distance, volume = _distance(state, measurement, max(self.beamwidth_deg / 12, turn_deg) ** 2)
        if distance >= _GATE:
            return math.inf
        return distance + math.log(volume) + _retuning_cost(state.latest, measurement)

    def unresolved(self, state: Bearing, measurement: Detection) -> bool:
        return math.hypot(*innovation(state, measurement)) < self.beamwidth_deg / 3

    def update(self, state: Bearing, measurement: Detection, rivals: Sequence[Bearing]) -> Bearing:
        # A detection that unresolved sources share may lie anywhere between them.
        merged_variance = (self.beamwidth_deg / 3) ** 2 if rivals else 0.0
        nis, _ = _distance(state, measurement, merged_variance)
        # Where bearings are rough, a turn shows only as innovations that keep one sign.
        spread_deg = math.sqrt(state.covariance.item(0, 0) + _variances(measurement)[0] + merged_variance)
        normalised = innovation(state, measurement)[0] / spread_deg
        drift = _FADING * state.drift + math.sqrt(1 - _FADING**2) * normalised
        nis = max(nis, _GATE * drift**2 / _DRIFT_GATE)
        # Adaptive process noise: after a manoeuvre, enough is added to make the innovation an ordinary one.
        widening = nis if nis > _GATE else 1.0
        azimuth, elevation = _variances(measurement)
        noise = np.zeros((2, 2))
        noise[0, 0] = azimuth + merged_variance
        noise[1, 1] = elevation + merged_variance
        corrected = self._correct(state, widening, measurement, noise)
        votes = min(max(state.echo_votes + _vote(measurement), -_VOTES), _VOTES)
        return corrected._replace(drift=0.0 if widening > 1 else drift, echo_votes=votes)

    def _correct(self, state: Bearing, widening: float, measurement: Detection, noise: Floats) -> Bearing:
        """The update proper, with the predicted covariance times `widening`, and R = `noise`."""
        change = np.array(innovation(state, measurement))
        return Bearing(
            *kalman.update(state.mean, widening * state.covariance, change, MEASURED, noise), measurement
        )


@dataclass(frozen=True)
class UnscentedBearingFilter(KalmanBearingFilter):
    """Compares bearings on the sphere, where the extended filter takes azimuth and elevation as a plane.

    The two agree near the horizon. The motion is linear, so the prediction needs no sigma points.
    """

    def _correct(self, state: Bearing, widening: float, measurement: Detection, noise: Floats) -> Bearing:
        covariance = widening * state.covariance
        points = kalman.sigma_points(state.mean, covariance, _SIGMA_WEIGHTS)
        # The measurement is the arc from the detection to the bearing, along its two tangents. It read zero.
        seen = unit_vector(measurement.azimuth_deg, measurement.elevation_deg)
        bearings = unit_vector(points[:, 0], points[:, 2])
        arcs = np.degrees(np.arctan2(bearings @ tangents(seen, UP).T, (bearings @ seen)[:, None]))
        noise = noise * [1 - seen[2] ** 2 + _LEAST_VARIANCE_DEG2, 1]
        change = -_SIGMA_WEIGHTS.mean @ arcs
        corrected = kalman.unscented_update(
            state.mean, covariance, change, points, arcs, _SIGMA_WEIGHTS, noise
        )
        return Bearing(*corrected, measurement)


def innovation(state: Bearing, detection: Detection) -> tuple[float, float]:
    """The state's azimuth is never wrapped. Differences from it are, and so is what is reported."""
    azimuth_deg, _, elevation_deg, _ = state.mean.tolist()
    return wrap_deg(detection.azimuth_deg - azimuth_deg), detection.elevation_deg - elevation_deg


def _vote(detection: Detection) -> int:
    return 1 if detection.echo else -1


def _retuning_cost(before: Detection, now: Detection) -> float:
    """A source usually keeps its frequency. It may hop, though, so this only decides between candidates."""
    width_hz = max(before.bandwidth_hz, now.bandwidth_hz)
    if not width_hz:
        return 0.0
    return min(((now.offset_hz - before.offset_hz) / width_hz) ** 2, _HOP_COST)


def _variances(detection: Detection) -> tuple[float, float]:
    return detection.std_deg**2 + _LEAST_VARIANCE_DEG2, detection.elevation_std_deg**2 + _LEAST_VARIANCE_DEG2


def _distance(state: Bearing, detection: Detection, extra_variance: float) -> tuple[float, float]:
    """The normalised innovation squared (NIS) νᵀ S⁻¹ ν, and det S. The two angles are taken as independent."""
    d_az, d_el = innovation(state, detection)
    r_az, r_el = _variances(detection)
    s_az = state.covariance.item(0, 0) + r_az + extra_variance
    s_el = state.covariance.item(2, 2) + r_el + extra_variance
    return d_az**2 / s_az + d_el**2 / s_el, s_az * s_el
