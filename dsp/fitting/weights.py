"""How much each deviance counts, given sampling noise and two kinds of model error.

Entry (i, j) of the whitened misfit has the variance

    1 / n_ij = 1 / n + ε² u_ij + η² / (D_i D_j)

ε² is the relative variance of the elements' weights, and u_ij is how strongly the sources turn it into
misfit. η is the RMS entry of a background that is not white: diffuse scattering, or a source left out.

Both are at least what was stated. The data may raise them, by maximum likelihood, at a price.
"""

from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats, kernel
from .eigenbasis import Factored
from .eigendata import Eigendata
from .scene import Scene

# The log odds, beforehand, that the stated error holds. Chance alone gains 4 nats once in 400 frames. The
# background's price is higher because it competes with weak sources, which small arrays can barely confirm.
_SIGNATURE_PRICE_NATS = 4.0
_BACKGROUND_PRICE_NATS = 6.0
_MOST_SIGNATURE_VARIANCE = 1.0  # here the signature has nothing in common with the model's
_SCORING_STEPS = 4


class Errors(NamedTuple):
    """ε² and η²."""

    signature: float
    background: float


class Weights(NamedTuple):
    errors: Errors
    snapshots: Floats  # (T, m, m) n_ij, on and below the diagonal
    exposure: Floats  # (T, m, m) u_ij, likewise
    aside: Floats  # (T, m), as `factor` takes it
    price_nats: float  # of raising the errors above the stated ones


@kernel
def exposure(
    data: Eigendata, scene: Scene, sites: Complexes, seen: Complexes, model: Factored, variance: float
) -> Floats:
    """u (T, m, m), for signatures that are `sites` (1, V, ·) on the array and `seen` (T, m, ·) in the dwells.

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
    heard = np.empty(count, np.complex128)
    coupled = np.empty(size)  # the mean |v|² in each row
    for t in range(dwells):
        for i in range(data.live[t]):
            coupled[i] = total = 0.0
            for k in range(count):
                heard[k] = 0
                for j in range(i + 1):
                    heard[k] += scene.powers[k, t] * model.a[t, i, j] * seen[t, j, k]
                total += scene.powers[k, t] * overlaps[k, k].real
            for k in range(count):
                for other in range(count):
                    coupled[i] += (heard[k] * overlaps[k, other] * heard[other].conjugate()).real
            if i == 0:  # a source in a null of Φ is heard through the errors alone
                coupled[i] += 0.5 * variance * total**2 * data.gains[t, i]
            coupled[i] = max(coupled[i], 0.0)
            for j in range(i + 1):
                spread = coupled[i] * data.gains[t, j] + coupled[j] * data.gains[t, i]
                out[t, i, j] = spread / (model.levels[t, i] * model.levels[t, j])
    return out


@kernel
def weigh(data: Eigendata, model: Factored, u: Floats, noise: float, errors: Errors, price: float) -> Weights:
    """The weights under `errors`."""
    dwells, size = data.values.shape
    snapshots = np.zeros((dwells, size, size))
    aside = np.zeros((dwells, size))
    for t in range(dwells):
        last = data.live[t] - 1
        for i in range(last + 1):
            for j in range(i + 1):
                snapshots[t, i, j] = 1 / _variance(data, model, u, errors, t, i, j)
            # Noise is set aside as far as the eigenvector is a signal's, and model error is what turns it.
            turned = errors.signature * u[t, last, i] * data.snapshots[t]
            aside[t, i] = turned / (1 + turned) * max(1 - noise / data.references[t, i], 0.0)
    return Weights(errors, snapshots, u, aside, price)


@kernel
def likeliest_errors(
    data: Eigendata, model: Factored, u: Floats, stated: Errors, most: Errors, start: Errors
) -> tuple[Errors, float]:
    """The errors between `stated` and `most` that account best for the deviances, and their price in nats."""
    best = stated
    best_price = 0.0
    lowest = cost(data, model, u, stated)
    for choice in range(1, 4):
        raise_signature = choice != 2
        raise_background = choice != 1
        price = _SIGNATURE_PRICE_NATS if raise_signature else 0.0
        price += _BACKGROUND_PRICE_NATS if raise_background else 0.0
        if price >= lowest or (raise_background and most.background <= stated.background):
            continue
        ceiling = Errors(
            min(most.signature, _MOST_SIGNATURE_VARIANCE) if raise_signature else stated.signature,
            most.background if raise_background else stated.background,
        )
        errors = Errors(min(start.signature, ceiling.signature), min(start.background, ceiling.background))
        for _ in range(_SCORING_STEPS):
            errors = _scoring_step(data, model, u, errors, stated, ceiling)
        total = cost(data, model, u, errors) + price
        if total < lowest:
            best = errors
            best_price = price
            lowest = total
    return best, best_price


@kernel
def cost(data: Eigendata, model: Factored, u: Floats, errors: Errors) -> float:
    """The negative log-likelihood in nats. A larger error excuses more, but spreads the probability wider."""
    total = 0.0
    for t in range(len(data.live)):
        for i in range(data.live[t]):
            for j in range(i + 1):
                variance = _variance(data, model, u, errors, t, i, j)
                total += model.deviances[t, i, j] / variance
                total += (0.5 if i == j else 1.0) * np.log(variance * data.snapshots[t])
    return total


@kernel
def _scoring_step(
    data: Eigendata, model: Factored, u: Floats, errors: Errors, least: Errors, most: Errors
) -> Errors:
    """One step of Fisher scoring on each of the two variances."""
    signature_score = background_score = 0.0
    signature_information = background_information = 1e-300
    for t in range(len(data.live)):
        for i in range(data.live[t]):
            for j in range(i + 1):
                weight = 1 / _variance(data, model, u, errors, t, i, j)
                expected = 0.5 if i == j else 1.0  # a diagonal entry is real
                excess = model.deviances[t, i, j] * weight - expected
                by_signature = u[t, i, j] * weight
                by_background = weight / (model.levels[t, i] * model.levels[t, j])
                signature_score += by_signature * excess
                signature_information += expected * by_signature**2
                background_score += by_background * excess
                background_information += expected * by_background**2
    return Errors(
        max(min(errors.signature + signature_score / signature_information, most.signature), least.signature),
        max(
            min(errors.background + background_score / background_information, most.background),
            least.background,
        ),
    )


@kernel
def _variance(data: Eigendata, model: Factored, u: Floats, errors: Errors, t: int, i: int, j: int) -> float:
    """1 / n_ij."""
    from_background = errors.background / (model.levels[t, i] * model.levels[t, j])
    return float(1 / data.snapshots[t] + errors.signature * u[t, i, j] + from_background)
