"""What earlier frames say of this one, as a prior on the parameters of the fit. Its cost in nats is

    Σ_k (1 - u_k·μ_k) / δ_k²  +  Σ_k ν_k d(p_k, p̄_k)  +  ν d(σ², σ̄²),        d(p, p̄) = ln(p / p̄) + p̄ / p - 1

The first sum is Gaussian in the angle. ν d is the likelihood of a power p, had ν snapshots measured p̄.
"""

from typing import NamedTuple

import numpy as np

from .._numba import Floats, Integers, inner_kernel
from ..geometry.response import Geometry, tangents
from ..linalg import dot
from .scene import EVERY_DWELL, POWER, RISE, TURN, Scene

UNEXPECTED = -1
_GATE_DEVIATIONS = 3.0


class Expected(NamedTuple):
    """S sources and the noise, on the scale of a `Problem`."""

    directions: Floats  # (S, 3) μ
    std_rad: Floats  # (S,) δ
    powers: Floats  # (S,) p̄
    snapshots: Floats  # (S,) ν_k, which is zero if the power is not known
    scores: Floats  # (S,) the log odds that each source exists
    noise: float  # σ̄²
    noise_snapshots: float  # ν

    def scaled(self, gain: float) -> "Expected":
        """With every power `gain` times as large."""
        return self._replace(powers=gain * self.powers, noise=gain * self.noise)


NOTHING_EXPECTED = Expected(np.empty((0, 3)), np.empty(0), np.empty(0), np.empty(0), np.empty(0), 1.0, 0.0)


def associate(directions: Floats, others: Floats, std_rad: Floats) -> Integers:
    """For each of `directions` (K, 3), one of the `others` (S, 3) or UNEXPECTED. The closest pairs come first."""
    matches = np.full(len(directions), UNEXPECTED)
    if len(others) and len(directions):
        squared = 2 * (1 - directions @ others.T)
        squared[squared > (_GATE_DEVIATIONS * std_rad) ** 2] = np.inf
        while squared.min() < np.inf:
            source, other = np.unravel_index(squared.argmin(), squared.shape)
            matches[source] = other
            squared[source] = squared[:, other] = np.inf
    return matches


@inner_kernel
def prior_nats(scene: Scene, expected: Expected, matches: Integers) -> float:
    """The cost above, where source k is the expected source `matches[k]`."""
    ratio = expected.noise / scene.noise
    total = expected.noise_snapshots * (ratio - np.log(ratio) - 1)
    for k, s in enumerate(matches):
        if s == UNEXPECTED:
            continue
        total += (1 - dot(scene.directions[k], expected.directions[s])) / expected.std_rad[s] ** 2
        if not scene.fading[k]:
            ratio = expected.powers[s] / scene.powers[k, 0]
            total += expected.snapshots[s] * (ratio - np.log(ratio) - 1)
    return float(total)


@inner_kernel
def add_prior(
    information: Floats,
    score: Floats,
    geometry: Geometry,
    scene: Scene,
    table: Integers,
    expected: Expected,
    matches: Integers,
) -> None:
    """Add that cost's terms to the normal equations for the parameters of `table`."""
    last = len(table) - 1
    information[last, last] += expected.noise_snapshots / scene.noise**2
    score[last] += expected.noise_snapshots * (expected.noise - scene.noise) / scene.noise**2
    for p in range(last):
        kind, k = table[p, 0], table[p, 1]
        if not 0 <= k < len(matches) or matches[k] == UNEXPECTED:
            continue
        s = matches[k]
        if kind == POWER and table[p, 2] == EVERY_DWELL:
            power = scene.powers[k, 0]
            information[p, p] += expected.snapshots[s] / power**2
            score[p] += expected.snapshots[s] * (expected.powers[s] - power) / power**2
        elif TURN <= kind <= RISE:
            along = tangents(scene.directions[k], geometry.pole)[kind - TURN]
            information[p, p] += 1 / expected.std_rad[s] ** 2
            score[p] += dot(along, expected.directions[s]) / expected.std_rad[s] ** 2
