"""The Kalman core. Given Jacobians and a ready-made innovation, it is the extended filter."""

import numpy as np

from ._numba import Floats, kernel
from .linalg import damped_inverse


@kernel
def predict(mean: Floats, covariance: Floats, f: Floats, q: Floats) -> tuple[Floats, Floats]:
    """x ← F x,  P ← F P Fᵀ + Q."""
    return f @ mean, f @ covariance @ f.T + q


@kernel
def update(
    mean: Floats, covariance: Floats, innovation: Floats, h: Floats, r: Floats
) -> tuple[Floats, Floats]:
    """x ← x + K ν,  P ← (I - K H) P (I - K H)ᵀ + K R Kᵀ.

    This, Joseph's form, stays positive definite where (I - K H) P does not. The caller forms the innovation
    ν = z - h(x), since only it knows which entries are angles to wrap.
    """
    cross = covariance @ h.T
    gain = cross @ damped_inverse(h @ cross + r, 0.0)
    kept = np.eye(len(mean)) - gain @ h
    joseph = kept @ covariance @ kept.T + gain @ r @ gain.T
    return mean + gain @ innovation, (joseph + joseph.T) / 2


@kernel
def constant_rate(dt_s: float, noise_density: float, axes: int) -> tuple[Floats, Floats]:
    """F and Q for states (value, rate) on each axis, under white acceleration in (unit/s²)² s."""
    f, q = np.eye(2 * axes), np.zeros((2 * axes, 2 * axes))
    for i in range(0, 2 * axes, 2):
        f[i, i + 1] = dt_s
        q[i, i], q[i + 1, i + 1] = dt_s**3 / 3, dt_s
        q[i, i + 1] = q[i + 1, i] = dt_s**2 / 2
    return f, noise_density * q
