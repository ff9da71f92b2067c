"""The particle filter of WO 2022/235246, which proposes from the sparse estimate and its bound.

Only angles are drawn. Given its angles a particle's rates are Gaussian, and are carried as such.
The likelihood of a frame of few snapshots is SBL's marginal likelihood. With many, model error outweighs sampling,
and the Gaussian round the detection serves.

With f the density of a particle's next angles, and g the detection's, the proposals are:

    fused       draw from f g,  weigh by ∫ f g
    printed     draw from g,    weigh by f
    bootstrap   draw from f,    weigh by g
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._numba import Floats, kernel
from ..estimation.estimate import Detection
from ..geometry.angles import unit_vector
from . import kalman
from .bearing_filters import MEASURED, Bearing, KalmanBearingFilter, innovation
from .scored import ScoredDetection

PROPOSALS = ("fused", "printed", "bootstrap")
_RESAMPLE_BELOW = 2 / 3  # of the particles, in effective count
_LEAST_MOTION_DEG2 = 1e-20  # keeps the divisions finite when no time has passed
_ANGLES = slice(0, None, 2)
_SAME_ANGLE = np.array([[1, 0], [1, 0], [0, 1], [0, 1]])


class Cloud(NamedTuple):
    """N weighted Gaussians that share a covariance."""

    means: Floats  # (N, 4)
    covariance: Floats  # (4, 4)
    weights: Floats  # (N,), normalised


@dataclass(frozen=True)
class ParticleBearingFilter(KalmanBearingFilter):
    """A Rao-Blackwellised particle filter for one bearing. `proposal` is one of `PROPOSALS`."""

    particles: int
    proposal: str
    rng: np.random.Generator

    def start(self, measurement: Detection) -> Bearing:
        state = super().start(measurement)
        even = np.full(self.particles, 1 / self.particles)
        return state._replace(detail=Cloud(np.tile(state.mean, (self.particles, 1)), state.covariance, even))

    def predict(self, state: Bearing, dt_s: float) -> Bearing:
        means, covariance, weights = state.detail
        f, q = kalman.constant_rate(dt_s, self.acceleration_density, 2)
        ahead = _summed_up(Cloud(means @ f.T, f @ covariance @ f.T + q, weights), state.latest)
        return ahead._replace(drift=state.drift, echo_votes=state.echo_votes)

    def _correct(self, state: Bearing, widening: float, measurement: Detection, noise: Floats) -> Bearing:
        means, covariance, weights = state.detail
        covariance = covariance + (widening - 1) * state.covariance
        # Each angle moves independently of the other, so these are (2,) variances.
        motion = np.diag(covariance)[_ANGLES] + _LEAST_MOTION_DEG2
        error = np.diag(noise)
        proposal = self._factors(motion, error)
        if not measurement.elevation_std_deg:  # an array that sees no elevation prefers no particle's
            proposal[:, 1] = 1, 0, 0, 0

        # Knowing the angles exactly tells of the rates: a Kalman update with no measurement noise.
        to_state = covariance[:, _ANGLES] / motion * _SAME_ANGLE
        kept = np.eye(4) - to_state @ MEASURED
        detected = state.mean[_ANGLES] + innovation(state, measurement)
        draws = self.rng.standard_normal((len(means), 2))
        moved, weights = _proposed(means, weights, detected, draws, proposal, to_state)
        drawn = Cloud(
            moved, kept @ covariance @ kept.T, _by_likelihood(moved, weights, measurement, detected, error)
        )
        cloud = self._resampled(drawn)
        if self.proposal != "fused":
            return _summed_up(drawn, measurement)._replace(detail=cloud)

        # The fused weights do not depend on the draws, so the posterior is known without their noise.
        # With what the likelihood changes, it is the estimate, and the cloud is centred on it.
        gain = motion / (motion + error)
        expected = means + (detected - means[:, _ANGLES]) * gain @ to_state.T
        spread = (to_state * gain * error) @ to_state.T
        posterior = _summed_up(Cloud(expected, drawn.covariance + spread, weights), measurement)
        posterior = posterior._replace(mean=posterior.mean + (drawn.weights - weights) @ moved)
        shift = posterior.mean - cloud.weights @ cloud.means
        return posterior._replace(detail=cloud._replace(means=cloud.means + shift))

    def _factors(self, motion: Floats, error: Floats) -> Floats:
        """(4, 2): the proposal as `_proposed` takes it, from the variances (2,) of f and of g."""
        if self.proposal == "fused":
            gain = motion / (motion + error)
            return np.array([gain, np.sqrt(gain * error), (motion + error) ** -0.5, np.zeros(2)])
        if self.proposal == "printed":
            return np.array([np.ones(2), np.sqrt(error), motion**-0.5, np.sqrt(error / motion)])
        return np.array([np.zeros(2), np.sqrt(motion), error**-0.5, -np.sqrt(motion / error)])

    def _resampled(self, cloud: Cloud) -> Cloud:
        """Systematic resampling, once the effective count 1 / Σ w² has fallen too far."""
        weights = cloud.weights
        count = self.particles
        if 1 / (weights @ weights) >= _RESAMPLE_BELOW * count:
            return cloud
        return Cloud(
            _systematic(cloud.means, weights, self.rng.random()), cloud.covariance, np.full(count, 1 / count)
        )


def _by_likelihood(
    means: Floats, weights: Floats, measurement: Detection, detected: Floats, error: Floats
) -> Floats:
    """`weights` (N,), with the frame's own likelihood in place of the Gaussian g, where the estimator gave one."""
    # A detection that unresolved sources share was given a wider g, and has no likelihood of its own.
    if not isinstance(measurement, ScoredDetection) or error[0] > 2 * measurement.std_deg**2:
        return weights
    angles_deg = means[:, _ANGLES]
    axes = 2 if measurement.elevation_std_deg else 1
    gaussian = -0.5 * np.sum(((angles_deg - detected) ** 2 / error)[:, :axes], axis=1)
    elevations_deg = angles_deg[:, 1] if axes == 2 else measurement.elevation_deg
    nats = measurement.log_likelihood(unit_vector(angles_deg[:, 0], elevations_deg)) - gaussian
    nats += np.log(weights + 1e-300)
    weighed = np.exp(nats - nats.max())
    return np.asarray(weighed / weighed.sum())


def _summed_up(cloud: Cloud, latest: Detection) -> Bearing:
    mean, spread = _moments(cloud.means, cloud.weights)
    return Bearing(mean, cloud.covariance + spread, latest, cloud)


@kernel
def _proposed(
    means: Floats, weights: Floats, detected: Floats, draws: Floats, proposal: Floats, to_state: Floats
) -> tuple[Floats, Floats]:
    """New means and weights. For each angle, d is the way to the detection and w a normal draw.

    proposal: (4, 2), the factors in  step = p₀ d + p₁ w  and  misfit = p₂ d + p₃ w.
    """
    moved = means.copy()
    costs = np.zeros(len(means))
    for n in range(len(means)):
        for a in range(2):
            d = detected[a] - means[n, 2 * a]
            w = draws[n, a]
            costs[n] += (proposal[2, a] * d + proposal[3, a] * w) ** 2 / 2
            for i in range(4):
                moved[n, i] += to_state[i, a] * (proposal[0, a] * d + proposal[1, a] * w)
    least = costs.min()  # so that not all can underflow
    for n in range(len(means)):
        costs[n] = (weights[n] + 1e-300) * np.exp(least - costs[n])
    return moved, costs / costs.sum()


@kernel
def _systematic(means: Floats, weights: Floats, offset: float) -> Floats:
    chosen = np.empty_like(means)
    n = 0
    reached = weights[0]
    for k in range(len(means)):
        while reached * len(means) < k + offset and n < len(means) - 1:
            n += 1
            reached += weights[n]
        for i in range(4):
            chosen[k, i] = means[n, i]
    return chosen


@kernel
def _moments(means: Floats, weights: Floats) -> tuple[Floats, Floats]:
    mean = np.dot(weights, means)
    deviations = np.empty((4, len(means)))
    for n in range(len(means)):
        for i in range(4):
            deviations[i, n] = np.sqrt(weights[n]) * (means[n, i] - mean[i])
    return mean, np.dot(deviations, deviations.T)
