"""Where the likelihood's search starts: the powers that a sparse solver finds on the grid, and their peaks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats, Integers, kernel
from ..fitting.problem import Problem
from ..fitting.scene import Scene, plane_waves
from ..geometry.manifold import Manifold
from ..geometry.prior import Prior
from ..linalg import identity
from ..solvers.l1 import noise_weights, weighted_l1
from ..solvers.omp import omp
from ..solvers.sbl import flatten, outer_products, sbl
from .shortlist import shortlist

_SETTLED = 0.25  # of the sampling error. SBL only proposes, so it need not sharpen its peaks to the end
_CANDIDATE_SHARE = 0.05  # of the strongest. Weaker sources show more surely in the residual of the fit.
_FEW_CANDIDATES = 3  # these are quicker to fit than to sift


class GridProblem(NamedTuple):
    """What the solvers take."""

    manifold: Manifold
    table: Floats  # (T m², G + 1), from `outer_products`
    covariances: Complexes  # (T, m, m), of unit mean power and with a raised floor
    snapshots: Floats  # (T,)
    max_sources: int
    prior: Prior


# A start gives the power at each grid point and then that of the noise, (G + 1,).
Start = Callable[[GridProblem], Floats]


def sbl_start(problem: GridProblem, iterations: int = 50) -> Floats:
    """Sparse Bayesian learning."""
    settled = _SETTLED / math.sqrt(sum(problem.snapshots.tolist()))
    return sbl(problem.table, problem.covariances, problem.snapshots, iterations, settled)


def omp_start(problem: GridProblem) -> Floats:
    """Orthogonal matching pursuit on the covariances. On the samples, two atoms would explain any two channels."""
    atoms = problem.table[:, :-1]
    white = problem.table[:, -1]
    data = flatten(problem.covariances)
    mean = white / (white @ white)
    atoms = atoms - np.outer(white, mean @ atoms)  # with the noise projected out
    support, found = omp(atoms, data - white * (mean @ data), problem.max_sources, 0.0, True)
    powers = np.zeros(problem.table.shape[1])
    powers[support] = np.maximum(found, 0)
    powers[-1] = max(float(mean @ (data - problem.table @ powers)), 0.01)
    return powers


def l1_start(problem: GridProblem, floor: float = 0.5, iterations: int = 100) -> Floats:
    """Weighted ℓ1. floor: α, the prior's weight far from every expected source."""
    manifold = problem.manifold
    table = problem.table
    favour = problem.prior.weights(manifold.grid, manifold.field.pinned_deg, floor)
    weights = noise_weights(table, problem.snapshots) / favour
    norms, residual, _ = weighted_l1(
        table, problem.covariances, problem.snapshots, weights, tolerance=0.01, iterations=iterations
    )
    # Neighbouring atoms share a source's amplitude, not its power.
    powers = norms * norms[manifold.neighbours].sum(axis=1) / problem.snapshots.sum()
    measurements = problem.snapshots.sum() * problem.covariances.shape[1]
    return np.append(powers, max(residual / measurements, 0.01))


def solve_on_grid(problem: Problem, start: Start, prior: Prior) -> tuple[Scene, Floats]:
    """The scene that `start` proposes, and its powers (G,) over the whole grid."""
    dwells, channels, _ = problem.h.shape
    grid = problem.manifold.grid
    points = shortlist(problem, prior.directions)
    solved = start(_on_grid(problem, points, prior))
    powers = np.zeros(len(grid))
    powers[points] = solved[:-1]
    # Noise is full of peaks, each slow to disprove. With few samples, though, sources look white too.
    quiet = problem.total_snapshots > 4 * channels and problem.observation.is_white
    peaks, peak_powers, left = _candidates(problem, powers, 0 if quiet else problem.max_sources)
    # What the candidates leave behind on the grid starts as noise.
    return plane_waves(grid.take(peaks, axis=0), peak_powers, solved[-1] + left, dwells), powers


def _on_grid(problem: Problem, points: Integers | slice, prior: Prior) -> GridProblem:
    """The solvers' problem at these `points` of the grid."""
    manifold = problem.manifold
    covariances = problem.covariances
    atoms = problem.h @ manifold.dictionary[:, points]
    if not isinstance(points, slice):
        manifold = manifold.with_grid(manifold.grid[points])
        if atoms.shape[1] > len(points):  # the channels beyond the atoms' span tell nothing about them
            beams, atoms = np.linalg.qr(atoms)
            covariances = beams.conj().swapaxes(1, 2) @ covariances @ beams
    # The solvers know nothing of model error. Errors of relative size ε leak ε² of a source's power everywhere,
    # and a floor of ε hides that from them. What it hides besides is found in the residual of the fit.
    floor = max(problem.observation.model_error.relative_rms, problem.load)
    raised = covariances + floor * identity(atoms.shape[1])
    return GridProblem(
        manifold, outer_products(atoms), raised, problem.data.snapshots, problem.max_sources, prior
    )


def _candidates(problem: Problem, powers: Floats, limit: int) -> tuple[Integers, Floats, float]:
    """`_peaks`, less those that the dwells hardly receive.

    Where Φ looks away, a solver can put much power at little cost, and each such peak takes a fit to disprove.
    """
    peaks, peak_powers, left = _peaks(powers, problem.manifold.neighbours, limit)
    if len(peaks) <= _FEW_CANDIDATES:
        return peaks, peak_powers, left
    received = peak_powers * np.sum(np.abs(problem.atoms[..., peaks]) ** 2, axis=(0, 1))
    kept = received > _CANDIDATE_SHARE * received.max()
    return peaks[kept], peak_powers[kept], left + float(peak_powers[~kept].sum())


@kernel
def _peaks(powers: Floats, neighbours: Integers, limit: int) -> tuple[Integers, Floats, float]:
    """The strongest local maxima, each with all the power on its slopes, and the power that they leave."""
    uphill = np.empty(len(powers), np.int64)
    for g in range(len(powers)):
        uphill[g] = g
        for k in range(neighbours.shape[1]):
            if powers[neighbours[g, k]] > powers[uphill[g]]:
                uphill[g] = neighbours[g, k]
    gathered = np.zeros(len(powers))
    left = 0.0
    for g in range(len(powers)):
        summit = g
        while uphill[summit] != summit:
            summit = uphill[summit]
        gathered[summit] += powers[g]
        left += powers[g]
    peaks = np.empty(limit, np.int64)
    peak_powers = np.empty(limit)
    count = 0
    while count < limit:
        best = np.argmax(gathered)
        if not gathered[best] > (_CANDIDATE_SHARE * peak_powers[0] if count else 0.0):
            break
        peaks[count] = best
        peak_powers[count] = gathered[best]
        left -= gathered[best]
        gathered[best] = 0.0
        count += 1
    return peaks[:count], peak_powers[:count], max(left, 0.0)
