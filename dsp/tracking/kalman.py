"""The Kalman core.

Given Jacobians and a ready-made innovation, `predict` and `update` are the extended filter. For the unscented
one, the caller passes `sigma_points` through its own model, and hands the results to the unscented steps.
"""

from typing import NamedTuple

import numpy as np

from .._numba import Floats, inner_kernel, kernel
from ..linalg import add_into, damped_inverse, dot


@kernel
def predict(mean: Floats, covariance: Floats, f: Floats, q: Floats) -> tuple[Floats, Floats]:
    """x ← F x,  P ← F P Fᵀ + Q."""
    ahead = _times_transpose(_times_transpose(f, covariance), f)
    add_into(ahead, 1.0, q)
    moved = np.empty(len(mean))
    for i in range(len(mean)):
        moved[i] = dot(f[i], mean)
    return moved, ahead


@kernel
def update(
    mean: Floats, covariance: Floats, innovation: Floats, h: Floats, r: Floats
) -> tuple[Floats, Floats]:
    """x ← x + K ν,  P ← (I - K H) P (I - K H)ᵀ + K R Kᵀ.

    This, Joseph's form, stays positive definite where (I - K H) P does not. The caller forms the innovation
    ν = z - h(x), since only it knows which entries are angles to wrap.
    """
    cross = _times_transpose(covariance, h)
    s = _times_transpose(h, _times_transpose(h, covariance))
    add_into(s, 1.0, r)
    gain = _times_transpose(cross, damped_inverse(s, 0.0))
    # Taken in two steps of the measurement's rank, it needs no product of two n x n matrices.
    joseph = covariance.copy()
    add_into(joseph, -1.0, _times_transpose(gain, cross))
    excess = _times_transpose(joseph, h)
    add_into(excess, -1.0, _times_transpose(gain, r))
    add_into(joseph, -1.0, _times_transpose(excess, gain))
    corrected = np.empty(len(mean))
    for i in range(len(mean)):
        corrected[i] = mean[i] + dot(gain[i], innovation)
        for j in range(i):
            joseph[i, j] = joseph[j, i] = (joseph[i, j] + joseph[j, i]) / 2
    return corrected, joseph


@inner_kernel
def _times_transpose(a: Floats, b: Floats) -> Floats:
    """a bᵀ. Every product here takes this one form, since each further form takes long to compile."""
    return a @ b.T


@kernel
def constant_rate(dt_s: float, noise_density: float, axes: int) -> tuple[Floats, Floats]:
    """F and Q for states (value, rate) on each axis, under white acceleration in (unit/s²)² s."""
    f = np.zeros((2 * axes, 2 * axes))
    q = np.zeros((2 * axes, 2 * axes))
    for i in range(0, 2 * axes, 2):
        f[i, i] = f[i + 1, i + 1] = 1
        f[i, i + 1] = dt_s
        q[i, i] = noise_density * dt_s**3 / 3
        q[i, i + 1] = q[i + 1, i] = noise_density * dt_s**2 / 2
        q[i + 1, i + 1] = noise_density * dt_s
    return f, q


class SigmaWeights(NamedTuple):
    """Of the scaled unscented transform: (2n + 1,) for means and for covariances, and √(n + λ)."""

    mean: Floats
    covariance: Floats
    reach: float


def sigma_weights(size: int, alpha: float = 1.0, beta: float = 2.0, kappa: float = 0.0) -> SigmaWeights:
    """For a state of n = `size`, with λ = α² (n + κ) - n. A smaller α keeps the points nearer the mean.

    With β ≥ α² and κ ≥ 0, covariances stay positive semidefinite even where the centre's weight is negative.
    """
    spread = alpha**2 * (size + kappa)
    mean = np.full(2 * size + 1, 1 / (2 * spread))
    mean[0] = 1 - size / spread
    covariance = mean.copy()
    covariance[0] += 1 - alpha**2 + beta
    return SigmaWeights(mean, covariance, spread**0.5)


@kernel
def sigma_points(mean: Floats, covariance: Floats, weights: SigmaWeights) -> Floats:
    """(2n + 1, n): x, then x + √(n + λ) l_i, then x - √(n + λ) l_i, for the columns of P's Cholesky factor.

    Where P is singular, or rounding has left it just indefinite, that column is zero.
    """
    size = len(mean)
    root = np.zeros((size, size))
    points = np.empty((2 * size + 1, size))
    for j in range(size):
        for i in range(j, size):
            left = covariance[i, j]
            for k in range(j):
                left -= root[i, k] * root[j, k]
            if i == j and left <= 1e-14 * abs(covariance[j, j]):
                break
            root[i, j] = np.sqrt(left) if i == j else left / root[j, j]
        points[0, j] = mean[j]
        for i in range(size):
            points[1 + j, i] = mean[i] + weights.reach * root[i, j]
            points[1 + size + j, i] = mean[i] - weights.reach * root[i, j]
    return points


@kernel
def unscented_predict(points: Floats, weights: SigmaWeights, q: Floats) -> tuple[Floats, Floats]:
    """The mean, and the covariance plus Q, of sigma points (2n + 1, m) that have been through a model.

    Through the process model, that is the prediction. Through the measurement model and with R for Q, it is
    the expected measurement and the innovation's covariance. Angles must not wrap between the points.
    """
    mean, deviations = _centred(points, weights)
    return mean, _scatter(deviations, deviations, weights.covariance, q)


@kernel
def unscented_update(
    mean: Floats,
    covariance: Floats,
    innovation: Floats,
    points: Floats,
    measured: Floats,
    weights: SigmaWeights,
    r: Floats,
) -> tuple[Floats, Floats]:
    """x ← x + K ν,  P ← P - K S Kᵀ,  with K = P_xz S⁻¹.

    points: (2n + 1, n), with the given mean. measured: (2n + 1, m), the same through the measurement model.
    Draw the points afresh after a prediction with process noise, or the gain will not know of that noise.
    """
    in_state = _centred(points, weights)[1]
    in_measurement = _centred(measured, weights)[1]
    cross = _scatter(in_state, in_measurement, weights.covariance, np.zeros((len(mean), len(r))))
    inverse = damped_inverse(_scatter(in_measurement, in_measurement, weights.covariance, r), 0.0)
    gain = np.dot(cross, inverse)
    mean = mean.copy()
    covariance = covariance.copy()
    for i in range(len(mean)):
        # Rounding must not take all of a variance away, as it can when R is tiny beside P.
        least = 1e-14 * covariance[i, i]
        for k in range(len(r)):
            mean[i] += gain[i, k] * innovation[k]
        for j in range(i + 1):
            for k in range(len(r)):
                covariance[i, j] -= gain[i, k] * cross[j, k]
            covariance[j, i] = covariance[i, j]
        covariance[i, i] = max(covariance[i, i], 0.0) + least
    return mean, covariance


@kernel
def _centred(points: Floats, weights: SigmaWeights) -> tuple[Floats, Floats]:
    """The points' mean, and their deviations from it."""
    deviations = np.empty(points.shape)
    # From the centre point, so that large weights of both signs cancel no digits.
    for p in range(len(points)):
        for i in range(points.shape[1]):
            deviations[p, i] = points[p, i] - points[0, i]
    shift = np.dot(weights.mean, deviations)
    for p in range(len(points)):
        for i in range(len(shift)):
            deviations[p, i] -= shift[i]
    return points[0] + shift, deviations


@kernel
def _scatter(a: Floats, b: Floats, weights: Floats, offset: Floats) -> Floats:
    """offset + Σ_p weights_p a_p b_pᵀ."""
    weighed = np.empty_like(a)
    for p in range(len(a)):
        for i in range(a.shape[1]):
            weighed[p, i] = weights[p] * a[p, i]
    return add_into(np.dot(weighed.T, b), 1.0, offset)
