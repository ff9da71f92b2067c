"""Track-before-detect: evidence for a source that no single frame shows, added up on the grid.

    E(u, γ) ← max(0, spread(E) + ℓ(u, γ))

ℓ is the marginal likelihood of a further source at u with the power γ, and the spread allows for its motion.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from .._numba import Floats
from ..fitting.fit import Fit
from ..fitting.marginal import MarginalLikelihood
from ..fitting.problem import Problem
from ..geometry.manifold import Manifold

RATE_STD_RAD_S = math.radians(10)  # of a source that has no track yet, and of a track's sudden turn
_TESTED_DEVIATIONS = np.array([1.5, 4.0])  # the γ, against one frame's deviation of a power
_UNDECIDED_NATS = 3.0  # less evidence is worth neither a fit nor a dwell
_MOST_UNDECIDED = 3
_MANY_SNAPSHOTS = 2500  # one such frame finds sources nearly as faint as the noise is flat
LARGEST_SCAN = 2**18  # responses on the grid. More would take longer than the fit.
_MOST_SPREAD_STEPS = 8


class Undecided(NamedTuple):
    """The peaks of the evidence, highest first."""

    directions: Floats  # (U, 3)
    powers: Floats  # (U,)
    evidence_nats: Floats  # (U,)


class GridEvidence(NamedTuple):
    """nats: (2, G), E at each tested power and each point of `grid` (G, 3)."""

    nats: Floats
    grid: Floats
    undecided: Undecided

    @classmethod
    def after(
        cls, fit: Fit, before: "GridEvidence | None", least_power: float, elapsed_s: float
    ) -> Self | None:
        """With this frame's ℓ added, or None if a single frame shows any source over `least_power`."""
        problem = fit.problem
        manifold = problem.manifold
        dwells, channels, _ = problem.h.shape
        if (
            problem.total_snapshots > _MANY_SNAPSHOTS
            or dwells * channels * len(manifold.grid) / problem.grid_share > LARGEST_SCAN
        ):
            return None
        likelihood = MarginalLikelihood.of(fit, problem.atoms)
        deviation = 1 / (float(np.median(likelihood.s)) * math.sqrt(problem.total_snapshots) + 1e-300)
        if _TESTED_DEVIATIONS.max() * deviation < least_power:
            return None

        powers = np.maximum(_TESTED_DEVIATIONS * deviation, least_power)
        nats = np.array([likelihood.gain_nats(power) for power in powers])
        if before is not None and before.grid is manifold.grid:
            nats += _spread(before.nats, manifold, elapsed_s)
        nats = np.clip(nats, 0, birth_nats(problem) + _UNDECIDED_NATS)
        # A source that the scene holds already is not tested again beside itself.
        nearest = (manifold.grid @ fit.folded[0].T).max(axis=1, initial=-1)
        nats[:, nearest > math.cos(manifold.field.beamwidth_rad / 2)] = 0

        highest = nats.max(axis=0)
        points = manifold.peaks(highest)[:_MOST_UNDECIDED]
        points = points[highest[points] > _UNDECIDED_NATS]
        undecided = Undecided(manifold.grid[points], powers[nats[:, points].argmax(axis=0)], highest[points])
        return cls(nats, manifold.grid, undecided)


def birth_nats(problem: Problem) -> float:
    """The log odds against a source, beforehand. In noise, a sum of ℓ reaches x at most e⁻ˣ of the time."""
    return math.log(len(_TESTED_DEVIATIONS) / problem.chance_per_point(problem.false_alarm))


def _spread(nats: Floats, manifold: Manifold, elapsed_s: float) -> Floats:
    """The odds diffuse over neighbouring grid points, as far as a source may have moved."""
    moved_rad = RATE_STD_RAD_S * elapsed_s
    if moved_rad > manifold.field.beamwidth_rad / 2:
        return np.zeros_like(nats)
    # One step of averaging over the neighbours adds a variance of 2/3 of the grid's step, squared.
    wanted = 1.5 * (moved_rad / manifold.field.step_rad()) ** 2
    steps = min(math.ceil(wanted), _MOST_SPREAD_STEPS)
    odds = np.exp(nats)
    for _ in range(steps):
        odds += min(wanted / steps, 1) * (odds[:, manifold.neighbours].mean(axis=2) - odds)
    return np.asarray(np.log(odds))
