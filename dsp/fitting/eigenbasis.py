"""The likelihood of a scene in each dwell's measured eigenbasis, where model error costs no dynamic range.

In that basis the sample covariance is diag(λ), strongest first. Factor the model's covariance as
A R Aᴴ = diag(D), with A unit lower triangular: row i of A predicts eigenvector i from the stronger ones.
The Gaussian negative log-likelihood of n samples is then n times the sum of these deviances:

    z_ii = log(D_i / λ_i) + λ_i / D_i - 1     is the power along eigenvector i right?
    z_ij = |A_ij|² λ_j / D_i,  j < i          is eigenvector j's direction right?

A gain or phase error turns a strong source's eigenvector, but adds no eigenvalue. So it shows in the z_ij
and leaves the weaker D_i alone. Each deviance is therefore weighed by its own number of snapshots n_ij,
which weights.py lowers where model error outweighs sampling. With every n_ij = n this is maximum likelihood.
"""

from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats, Integers, inner_kernel
from ..linalg import add_into, dot, product
from .eigendata import Eigendata
from .scene import EVERY_DWELL, FAULT, POWER, Scene


class Factored(NamedTuple):
    """A scene, factored in that basis."""

    a: Complexes  # (T, m, m) A
    pivots: Floats  # (T, m) D, less the noise that was excluded
    levels: Floats  # (T, m) D
    deviances: Floats  # (T, m, m) z, on and below the diagonal


class Linearised(NamedTuple):
    """The cost near a scene as least squares, ½ ‖residual - Σ_p δθ_p jacobian_p‖². Matrices are Hermitian."""

    residual: Complexes  # (T, m, m)
    scale: Floats  # (T, m, m): a change δR of the model takes scale · (A δR Aᴴ) off the residual
    jacobian: Complexes  # (P, T, m, m)


@inner_kernel
def respond(data: Eigendata, faults: Floats, sites: Complexes, sources: int) -> Complexes:
    """(T, m, K + P + Q K): what the dwells make of the columns of `sites`, and then each ∂b_k/∂fault.

    faults: (Q,), how far the array has moved along each of the data's `fault_slopes`.
    """
    if not len(faults):
        return product(data.h, sites)
    h = data.h.copy()
    for q in range(len(faults)):
        add_into(h, faults[q], data.fault_slopes[q])
    columns = sites.shape[2]
    out = np.zeros((len(h), h.shape[1], columns + len(faults) * sources), np.complex128)
    for t in range(len(h)):
        for i in range(h.shape[1]):
            for n in range(h.shape[2]):
                for k in range(columns):
                    out[t, i, k] += h[t, i, n] * sites[0, n, k]
                for q in range(len(faults)):
                    for k in range(sources):
                        out[t, i, columns + q * sources + k] += data.fault_slopes[q, t, i, n] * sites[0, n, k]
    return out


@inner_kernel
def factor(data: Eigendata, scene: Scene, responses: Complexes, excluded_noise: Floats) -> Factored:
    """Factor R = Σ_k p_k b_k b_kᴴ + σ² I, given the b_k as the first K columns of `responses` (T, m, ·).

    It is a Kalman filter whose state is the sources' signals, and which takes the eigenvectors in turn.

    excluded_noise: (T, m), the share of each eigenvector's noise that is not passed on to the weaker ones. Where the
      model's signature is merely wrong, that noise would otherwise be predicted in directions that hold none.
    """
    dwells, size = data.values.shape
    count = len(scene.powers)
    a = np.zeros((dwells, size, size), np.complex128)
    pivots = np.ones((dwells, size))
    levels = np.ones((dwells, size))
    deviances = np.zeros((dwells, size, size))
    unexplained = np.empty((count, count), np.complex128)  # the signals' covariance, given the rows so far
    estimator = np.empty((count, size), np.complex128)  # the signals' estimate from those rows
    cross = np.empty(count, np.complex128)
    for t in range(dwells):
        for k in range(count):
            for other in range(count):
                unexplained[k, other] = scene.powers[k, t] if k == other else 0.0
            for j in range(size):
                estimator[k, j] = 0
        for i in range(data.live[t]):
            signal = 0.0
            a[t, i, i] = 1
            for k in range(count):
                cross[k] = 0
                for other in range(count):
                    cross[k] += unexplained[k, other] * responses[t, i, other].conjugate()
                signal += (responses[t, i, k] * cross[k]).real
                for j in range(i):
                    a[t, i, j] -= responses[t, i, k] * estimator[k, j]
            level = max(signal, 0.0) + scene.noise
            pivots[t, i] = max(signal, 0.0) + (1 - excluded_noise[t, i]) * scene.noise
            levels[t, i] = level
            for k in range(count):
                gain = cross[k] * (1 / pivots[t, i])
                for j in range(i + 1):
                    estimator[k, j] += gain * a[t, i, j]
                for other in range(count):
                    unexplained[k, other] -= gain * cross[other].conjugate()

            value, reference = data.values[t, i], data.references[t, i]
            deviances[t, i, i] = np.log(level / reference) + value / level - value / reference
            for j in range(i):
                deviances[t, i, j] = (a[t, i, j].real ** 2 + a[t, i, j].imag ** 2) * data.values[t, j] / level
    return Factored(a, pivots, levels, deviances)


@inner_kernel
def linearise(
    data: Eigendata,
    scene: Scene,
    table: Integers,
    responses: Complexes,
    model: Factored,
    snapshots: Floats,
    excluded_noise: Floats,
) -> Linearised:
    """For the parameters of `table`, whose columns follow the signatures in `responses`, and n_ij = `snapshots`."""
    dwells, size = data.values.shape
    count = len(scene.powers)
    residual = np.zeros((dwells, size, size), np.complex128)
    scale = np.zeros((dwells, size, size))
    jacobian = np.zeros((len(table), dwells, size, size), np.complex128)
    turned = product(model.a, responses)
    first_fault = len(table) - 1 - len(data.fault_slopes)
    for t in range(dwells):
        a = model.a[t]
        for i in range(data.live[t]):
            level = model.levels[t, i]
            for j in range(i + 1):
                root = np.sqrt(snapshots[t, i, j])
                noise = complex(excluded_noise[t, i] if i == j else 0.0)  # entry (i, j) of A (∂R/∂σ²) Aᴴ
                score = 0j
                for r in range(j + 1):
                    overlap = a[i, r] * a[j, r].conjugate()
                    noise += (1 - excluded_noise[t, r]) * overlap
                    score += snapshots[t, i, r] * data.values[t, r] * overlap
                if i == j:
                    weight = root / level
                    residual[t, i, i] = (score.real / level - snapshots[t, i, i]) / root
                else:
                    weight = root * np.sqrt(model.levels[t, j] / level) / model.pivots[t, j]
                    residual[t, i, j] = score * (1 / (level * model.pivots[t, j] * weight))
                    residual[t, j, i] = residual[t, i, j].conjugate()
                scale[t, i, j] = scale[t, j, i] = weight
                for p in range(len(table)):
                    change = noise
                    if table[p, 0] == FAULT:  # it turns every source
                        change = 0j
                        for k in range(count):
                            x = count + len(table) + (p - first_fault) * count + k
                            both = turned[t, i, x] * turned[t, j, k].conjugate()
                            both += turned[t, i, k] * turned[t, j, x].conjugate()
                            change += scene.powers[k, t] * both
                    elif p < len(table) - 1:
                        k = scene.owners[table[p, 1]]
                        x = count + p
                        change = turned[t, i, x] * turned[t, j, k].conjugate()
                        change += turned[t, i, k] * turned[t, j, x].conjugate()
                        if table[p, 0] != POWER:
                            change *= scene.powers[k, t]
                        elif table[p, 2] != t and table[p, 2] != EVERY_DWELL:
                            change = 0j
                    jacobian[p, t, i, j] = weight * change
                    jacobian[p, t, j, i] = weight * change.conjugate()
    return Linearised(residual, scale, jacobian)


@inner_kernel
def normal_equations(linear: Linearised) -> tuple[Floats, Floats]:
    """The Fisher information (P, P), and the score (P,), which is the downhill direction of the cost."""
    count = len(linear.jacobian)
    information = np.empty((count, count))
    score = np.empty(count)
    for p in range(count):
        score[p] = dot(linear.jacobian[p], linear.residual)
        for q in range(p + 1):
            information[p, q] = information[q, p] = dot(linear.jacobian[p], linear.jacobian[q])
    return information, score
