"""The particle filter of WO 2022/235246, which proposes from the sparse estimate and its bound.

Only angles are drawn. Given its angles a particle's rates are Gaussian, and are carried as such.
The likelihood of a frame is the Gaussian round the detection, which allows for neighbours and model error.

With f the density of a particle's next angles, and g the detection's, the proposals are:

    fused       draw from f g,  weigh by ∫ f g
    printed     draw from g,    weigh by f
    bootstrap   draw from f,    weigh by g
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from . import kalman
from ._numba import Floats
from .bearing_filters import MEASURED, Bearing, KalmanBearingFilter, innovation
from .estimate import Detection

PROPOSALS = ("fused", "printed", "bootstrap")
_RESAMPLE_BELOW = 2 / 3  # of the particles, in effective count
_ANGLES = slice(0, None, 2)


class Cloud(NamedTuple):
    """N weighted Gaussians that share a covariance. Logarithms keep weights from underflowing."""

    means: Floats  # (N, 4)
    covariance: Floats  # (4, 4)
    log_weights: Floats  # (N,), normalised


@dataclass(frozen=True)
class ParticleBearingFilter(KalmanBearingFilter):
    particles: int
    proposal: str
    rng: np.random.Generator

    def start(self, measurement: Detection) -> Bearing:
        mean, covariance, *_ = super().start(measurement)
        even = np.full(self.particles, -np.log(self.particles))
        return _summed_up(Cloud(np.tile(mean, (self.particles, 1)), covariance, even), measurement)

    def predict(self, state: Bearing, dt_s: float) -> Bearing:
        means, covariance, log_weights = state.detail
        f, q = kalman.constant_rate(dt_s, self.acceleration_density, 2)
        return _summed_up(Cloud(means @ f.T, f @ covariance @ f.T + q, log_weights), state.latest)

    def _correct(self, state: Bearing, widening: float, measurement: Detection, noise: Floats) -> Bearing:
        means, covariance, log_weights = state.detail
        covariance = covariance + (widening - 1) * state.covariance
        # Each angle moves independently of the other, so these are (2,) variances.
        motion, error = np.diag(covariance)[_ANGLES] + 1e-20, np.diag(noise)
        to_detection = state.mean[_ANGLES] + innovation(state, measurement) - means[:, _ANGLES]
        draws = self.rng.standard_normal(to_detection.shape)
        if self.proposal == "fused":
            gain = motion / (motion + error)
            expected = gain * to_detection
            step = expected + np.sqrt(gain * error) * draws
            misfit = to_detection**2 / (motion + error)
        elif self.proposal == "printed":
            step = to_detection + np.sqrt(error) * draws
            misfit = step**2 / motion
        else:
            step = np.sqrt(motion) * draws
            misfit = (to_detection - step) ** 2 / error
        # An array that sees no elevation gives no reason to prefer one particle's to another's.
        log_weights = log_weights - misfit[:, : 2 if measurement.elevation_std_deg else 1].sum(axis=1) / 2
        if not measurement.elevation_std_deg:
            step[:, 1] = to_detection[:, 1]

        # Knowing the angles exactly tells of the rates: a Kalman update with no measurement noise.
        to_state = covariance @ MEASURED.T / motion * np.kron(np.eye(2), [[1], [1]])
        kept = np.eye(4) - to_state @ MEASURED
        cloud = told = Cloud(means + step @ to_state.T, kept @ covariance @ kept.T, _normalised(log_weights))
        if (
            self.proposal == "fused"
        ):  # its weights do not depend on the draws, so the estimate need not either
            spread = (to_state * gain * error) @ to_state.T
            told = Cloud(means + expected @ to_state.T, cloud.covariance + spread, cloud.log_weights)
        posterior, cloud = _summed_up(told, measurement), self._resampled(cloud)
        if self.proposal == "fused":  # nor need the luck of a few draws carry over to the next frame
            cloud = cloud._replace(
                means=cloud.means + posterior.mean - np.exp(cloud.log_weights) @ cloud.means
            )
        return posterior._replace(detail=cloud)

    def _resampled(self, cloud: Cloud) -> Cloud:
        """Systematic resampling, once the effective count 1 / Σ w² has fallen too far."""
        weights, count = np.exp(cloud.log_weights), self.particles
        if 1 / (weights @ weights) >= _RESAMPLE_BELOW * count:
            return cloud
        chosen = np.searchsorted(np.cumsum(weights)[:-1], (self.rng.random() + np.arange(count)) / count)
        return Cloud(cloud.means[chosen], cloud.covariance, np.full(count, -np.log(count)))


def _normalised(log_weights: Floats) -> Floats:
    shifted = log_weights - log_weights.max()
    return np.asarray(shifted - np.log(np.exp(shifted).sum()))


def _summed_up(cloud: Cloud, latest: Detection) -> Bearing:
    weights = np.exp(cloud.log_weights)
    mean = weights @ cloud.means
    spread = cloud.means - mean
    return Bearing(mean, cloud.covariance + (spread.T * weights) @ spread, latest, cloud)
