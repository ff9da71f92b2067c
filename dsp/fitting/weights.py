"""How much each deviance counts, given sampling noise and two kinds of model error.

Entry (i, j) of the whitened misfit has the variance

    1 / n_ij = 1 / n + ε² u_ij + η² / (D_i D_j)

ε² is the relative variance of the elements' weights, and u_ij is how strongly the sources turn it into
misfit. η is the RMS entry of a background that is not white: diffuse scattering, or a source left out.

Both are at least what was stated. The data may raise them, by maximum likelihood, at a penalty.
"""

from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats, inner_kernel
from .eigenbasis import Factored
from .eigendata import Eigendata
from .scene import Scene

# The log odds, beforehand, that the stated error holds. Chance alone gains 4 nats once in 400 frames. The
# background's penalty is higher because it competes with weak sources, which small arrays can barely confirm.
_SIGNATURE_PENALTY_NATS = 4.0
_BACKGROUND_PENALTY_NATS = 6.0
_MOST_SIGNATURE_VARIANCE = 1.0  # here the signature has nothing in common with the model's
_SCORING_STEPS = 4
_LARGEST_PRODUCT = 1e100


class Errors(NamedTuple):
    """ε² and η²."""

    signature: float
    background: float


class Weights(NamedTuple):
    snapshots: Floats  # (T, m, m) n_ij, on and below the diagonal
    excluded_noise: Floats  # (T, m), as `factor` takes it
    sensitivity: (
        Floats  # (T, m, m) u_ij n_ij, symmetric: how far an error of the signatures shows in each entry
    )


# The rows of a table (5, E) that lists the entries on and below the diagonals.
_DEVIANCE, _SNAPSHOTS, _BY_SIGNATURE, _BY_BACKGROUND, _EXPECTED = range(5)


@inner_kernel
def exposure(
    data: Eigendata, scene: Scene, sites: Complexes, responses: Complexes, model: Factored, variance: float
) -> Floats:
    """u (T, m, m), for signatures that are `sites` (1, V, ·) on the array and `responses` (T, m, ·) in the dwells.

    An error δ in one weight adds δ h vᴴ and its adjoint to R, where v is the dwell's covariance with that element.
    """
    dwells, size = data.values.shape
    count = len(scene.powers)
    overlaps = np.zeros((count, count), np.complex128)
    for n in range(sites.shape[1]):
        for k in range(count):
            for other in range(count):
                overlaps[k, other] += sites[0, n, k].conjugate() * sites[0, n, other] * (1 / sites.shape[1])
    out = np.zeros((dwells, size, size))
    received = np.empty(count, np.complex128)
    coupled = np.empty(size)  # the mean |v|² in each row
    for t in range(dwells):
        for i in range(data.live[t]):
            coupled[i] = total = 0.0
            for k in range(count):
                received[k] = 0
                for j in range(i + 1):
                    received[k] += scene.powers[k, t] * model.a[t, i, j] * responses[t, j, k]
                total += scene.powers[k, t] * overlaps[k, k].real
            for k in range(count):
                for other in range(count):
                    coupled[i] += (received[k] * overlaps[k, other] * received[other].conjugate()).real
            if i == 0:  # a source in a null of Φ is received through the errors alone
                coupled[i] += 0.5 * variance * total**2 * data.gains[t, i]
            coupled[i] = max(coupled[i], 0.0)
            for j in range(i + 1):
                spread = coupled[i] * data.gains[t, j] + coupled[j] * data.gains[t, i]
                out[t, i, j] = spread / (model.levels[t, i] * model.levels[t, j])
    return out


@inner_kernel
def weigh(data: Eigendata, levels: Floats, u: Floats, noise: float, errors: Errors) -> Weights:
    """The weights under `errors`, for a model with these `levels` D (T, m)."""
    dwells, size = levels.shape
    snapshots = np.zeros((dwells, size, size))
    sensitivity = np.zeros((dwells, size, size))
    excluded_noise = np.zeros((dwells, size))
    for t in range(dwells):
        last = data.live[t] - 1
        n = data.snapshots[t]
        for i in range(last + 1):
            for j in range(i + 1):
                from_background = errors.background / (levels[t, i] * levels[t, j])
                snapshots[t, i, j] = 1 / (1 / n + errors.signature * u[t, i, j] + from_background)
                sensitivity[t, i, j] = sensitivity[t, j, i] = u[t, i, j] * snapshots[t, i, j]
            # Noise is excluded as far as the eigenvector is a signal's, and model error is what turns it.
            turned = errors.signature * u[t, last, i] * n
            excluded_noise[t, i] = turned / (1 + turned) * max(1 - noise / data.references[t, i], 0.0)
    return Weights(snapshots, excluded_noise, sensitivity)


@inner_kernel
def entries(data: Eigendata, model: Factored, u: Floats) -> Floats:
    """(5, E): for each entry, z_ij, n, the factors of ε² and of η² in n / n_ij, and what n_ij z_ij should be."""
    dwells, size = data.values.shape
    table = np.empty((5, dwells * size * (size + 1) // 2))
    count = 0
    for t in range(dwells):
        n = data.snapshots[t]
        for i in range(size):
            live = i < data.live[t]
            for j in range(i + 1):
                table[_DEVIANCE, count] = model.deviances[t, i, j]
                table[_SNAPSHOTS, count] = n
                table[_BY_SIGNATURE, count] = n * u[t, i, j]
                table[_BY_BACKGROUND, count] = live * n / (model.levels[t, i] * model.levels[t, j])
                table[_EXPECTED, count] = 0.5 if i == j else 1.0  # a diagonal entry is real
                count += 1
    return table


@inner_kernel
def likeliest_errors(table: Floats, stated: Errors, most: Errors, start: Errors) -> tuple[Errors, float]:
    """The errors between `stated` and `most` that account best for the `entries`, and their penalty in nats."""
    best = stated
    best_penalty = 0.0
    lowest = cost(table, stated)
    for choice in range(1, 4):
        raise_signature = choice != 2
        raise_background = choice != 1
        penalty = _SIGNATURE_PENALTY_NATS if raise_signature else 0.0
        penalty += _BACKGROUND_PENALTY_NATS if raise_background else 0.0
        if penalty >= lowest or (raise_background and most.background <= stated.background):
            continue
        ceiling = Errors(
            min(most.signature, _MOST_SIGNATURE_VARIANCE) if raise_signature else stated.signature,
            most.background if raise_background else stated.background,
        )
        errors = Errors(min(start.signature, ceiling.signature), min(start.background, ceiling.background))
        for _ in range(_SCORING_STEPS):
            errors = _scoring_step(table, errors, stated, ceiling)
        total = cost(table, errors) + penalty
        if total < lowest:
            best = errors
            best_penalty = penalty
            lowest = total
    return best, best_penalty


@inner_kernel
def cost(table: Floats, errors: Errors) -> float:
    """The negative log-likelihood in nats. A larger error excuses more, but spreads the probability wider."""
    total = 0.0
    spread = 1.0  # a product stands in for a sum of logarithms, which would take most of a fit's time
    for e in range(table.shape[1]):
        widening = _widening(table, errors, e)
        total += table[_DEVIANCE, e] * table[_SNAPSHOTS, e] / widening
        spread *= widening if table[_EXPECTED, e] < 1 else widening**2
        if spread > _LARGEST_PRODUCT:
            total += np.log(spread) / 2
            spread = 1.0
    return float(total + np.log(spread) / 2)


@inner_kernel
def _scoring_step(table: Floats, errors: Errors, least: Errors, most: Errors) -> Errors:
    """One step of Fisher scoring on each of the two variances."""
    signature_score = background_score = 0.0
    signature_information = background_information = 1e-300
    for e in range(table.shape[1]):
        weight = 1 / _widening(table, errors, e)
        expected = table[_EXPECTED, e]
        excess = table[_DEVIANCE, e] * table[_SNAPSHOTS, e] * weight - expected
        by_signature = table[_BY_SIGNATURE, e] * weight
        by_background = table[_BY_BACKGROUND, e] * weight
        signature_score += by_signature * excess
        signature_information += expected * by_signature**2
        background_score += by_background * excess
        background_information += expected * by_background**2
    signature = errors.signature + signature_score / signature_information
    background = errors.background + background_score / background_information
    return Errors(
        max(min(signature, most.signature), least.signature),
        max(min(background, most.background), least.background),
    )


@inner_kernel
def _widening(table: Floats, errors: Errors, e: int) -> float:
    """n / n_ij."""
    return float(
        1 + errors.signature * table[_BY_SIGNATURE, e] + errors.background * table[_BY_BACKGROUND, e]
    )
