"""What a solution says of itself: the power of its paths, how sure its sources are, and what it leaves over."""

import numpy as np

from .._numba import Complexes, Floats, Integers, kernel
from .scene import POWER, Scene


@kernel
def received_powers(scene: Scene, responses: Complexes) -> tuple[Floats, float]:
    """Each path's power (L,) at one element, and the mean power in a channel from all the sources.

    A source's power is averaged over the dwells as far as each received it. `responses` (T, m, ·) starts with the b_k.
    """
    dwells, channels, _ = responses.shape
    powers = np.empty(len(scene.owners))
    total = 0.0
    for path in range(len(powers)):
        source = scene.owners[path]
        gain = 1e-300
        received = 0.0
        for t in range(dwells):
            for i in range(channels):
                energy = responses[t, i, source].real ** 2 + responses[t, i, source].imag ** 2
                gain += energy
                received += energy * scene.powers[source, t]
        powers[path] = received / gain * abs(scene.amplitudes[path]) ** 2
        if path == source:
            total += received / (dwells * channels)
    return powers, total


@kernel
def wald_nats(powers: Floats, table: Integers, covariance: Floats, measurements: int) -> Floats:
    """(K,): the least that the cost would rise without each source, of `powers` (K, T). This saves most refits."""
    spare = max(measurements - len(table), 1)
    out = np.zeros(len(powers))
    for p in range(len(table)):
        if table[p, 0] == POWER:
            source = table[p, 1]
            out[source] += powers[source, table[p, 2]] ** 2 / (abs(covariance[p, p]) + 1e-100)
    # Raised errors would take up the misfit, so the cost grows only with its logarithm.
    for source in range(len(out)):
        out[source] = spare / 2 * np.log1p(out[source] / spare)
    return out


@kernel
def left_over(
    residual: Complexes, jacobian: Complexes, covariance: Floats, sensitivity: Floats
) -> tuple[float, float, float]:
    """The residual's energy, the measurements that the fit leaves spare, and the greatest u_ij n_ij.

    Each entry counts by u_ij n_ij over that greatest, which is how far an error of the signatures shows in it.
    The arguments are those of a `Solution`.
    """
    energy = spare = 0.0
    greatest = 1e-300
    for t in range(len(residual)):
        for i in range(residual.shape[1]):
            for j in range(i + 1):
                greatest = max(greatest, sensitivity[t, i, j])
                leverage = 0.0  # the share of this entry that the parameters take up
                for p in range(len(covariance)):
                    x = jacobian[p, t, i, j]
                    for q in range(len(covariance)):
                        y = jacobian[q, t, i, j]
                        leverage += covariance[p, q] * (x.real * y.real + x.imag * y.imag)
                weight = sensitivity[t, i, j] * (1 if i == j else 2)
                energy += weight * (residual[t, i, j].real ** 2 + residual[t, i, j].imag ** 2)
                spare += weight * (1 - leverage)
    return energy / greatest, spare / greatest, greatest
