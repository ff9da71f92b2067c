"""Sparse estimators: a solver proposes sources on the grid, and the likelihood settles them off it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._numba import Complexes, Floats, Integers, kernel
from ..errors import InputError
from ..fitting.ambiguity import resolve
from ..fitting.problem import Problem
from ..fitting.scene import plane_waves
from ..fitting.selection import select
from ..geometry.manifold import Manifold
from ..geometry.prior import Prior
from ..linalg import identity
from ..signals.observation import Observation
from ..solvers.l1 import noise_weights, weighted_l1
from ..solvers.omp import omp
from ..solvers.sbl import flatten, outer_products, sbl
from ..threads import blas_threads_for
from .beamspace import beamspace
from .estimate import WELL_FITTED, Estimate
from .report import report
from .shortlist import shortlist

_NO_PRIOR = Prior()
_SETTLED = 0.25  # of the sampling error. SBL only proposes, so it need not sharpen its peaks to the end
_CANDIDATE_SHARE = 0.05  # of the strongest. Weaker sources show more surely in the residual of the fit.
_FEW_CANDIDATES = 3  # these are quicker to fit than to sift


class _GridProblem(NamedTuple):
    """What the solvers take."""

    manifold: Manifold
    table: Floats  # (T m², G + 1), from `outer_products`
    covariances: Complexes  # (T, m, m), of unit mean power and with a raised floor
    snapshots: Floats  # (T,)


@dataclass(frozen=True)
class _SparseEstimator(ABC):
    """max_sources: by default, as many as the measurements support. false_alarm: in a frame of noise."""

    max_sources: int | None = None
    false_alarm: float = 1e-3
    uses_prior: ClassVar[bool] = False
    by_signal: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if (self.max_sources is not None and self.max_sources < 1) or not 0 < self.false_alarm < 0.5:
            raise InputError(
                f"max_sources is {self.max_sources} and false_alarm {self.false_alarm}: "
                "give at least 1, and a probability between 0 and 0.5"
            )

    @abstractmethod
    def _powers(self, problem: _GridProblem, limit: int, prior: Prior) -> Floats:
        """(G + 1,): the power at each grid point, then the noise."""

    def estimate(self, observation: Observation, manifold: Manifold, prior: Prior | None = None) -> Estimate:
        """The sources in `observation`, over the directions of `manifold`. Only ℓ1 looks at the `prior`."""
        elements = observation.h.shape[2]
        if elements != manifold.array.elements:
            raise InputError(f"Φ has {elements} columns but the array has {manifold.array.elements} elements")
        if not observation.power > 0 or not np.count_nonzero(observation.h):
            return Estimate()
        with blas_threads_for(elements):
            beams = beamspace(observation, manifold)
            if beams is not None:
                estimate = self._fitted(beams.observation, beams.manifold, prior)
                if _is_plain(estimate):
                    spectrum = np.zeros(len(manifold.grid))
                    spectrum[beams.points] = estimate.spectrum
                    return replace(estimate, spectrum=spectrum, grid=manifold.grid)
            return self._fitted(observation, manifold, prior)

    def _fitted(self, observation: Observation, manifold: Manifold, prior: Prior | None) -> Estimate:
        problem = Problem(observation, manifold)
        dwells, channels, elements = problem.h.shape
        limit = min(self.max_sources or elements, problem.max_sources)
        if limit < 1:
            raise InputError(
                f"{dwells} dwell(s) of {channels} channel(s) are too few to find even one source: "
                "use more dwells or more channels"
            )
        favoured = prior if prior is not None and self.uses_prior else _NO_PRIOR
        points = shortlist(problem, favoured.directions)
        solved = self._powers(_on_grid(problem, points), limit, prior or _NO_PRIOR)
        powers = np.zeros(len(manifold.grid))
        powers[points] = solved[:-1]
        # Noise is full of peaks, each slow to disprove. With few samples, though, sources look white too.
        quiet = problem.total_snapshots > 4 * channels and observation.is_white
        peaks, peak_powers, left = _candidates(problem, powers, 0 if quiet else limit)
        # What the candidates leave behind on the grid starts as noise.
        start = plane_waves(manifold.grid.take(peaks, axis=0), peak_powers, solved[-1] + left, dwells)
        fit = select(problem, start, limit, self.false_alarm * observation.false_alarm_share)
        fit, ambiguous = resolve(fit, start.directions)
        return report(fit, ambiguous, manifold.grid, powers, limit)


def _is_plain(estimate: Estimate) -> bool:
    """Whether separate sources explain it all. Anything more takes the channels themselves to judge."""
    echoes = any(detection.echo for detection in estimate.detections)
    return estimate.dispersion <= WELL_FITTED and estimate.channel_gains is None and not echoes


def _on_grid(problem: Problem, points: Integers | slice) -> _GridProblem:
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
    return _GridProblem(manifold, outer_products(atoms), raised, problem.data.snapshots)


@dataclass(frozen=True)
class SblEstimator(_SparseEstimator):
    """Sparse Bayesian learning. It weighs all directions at once, so it splits close sources best."""

    iterations: int = 50

    def _powers(self, problem: _GridProblem, limit: int, prior: Prior) -> Floats:
        return sbl(
            problem.table,
            problem.covariances,
            problem.snapshots,
            self.iterations,
            _SETTLED / math.sqrt(sum(problem.snapshots.tolist())),
        )


@dataclass(frozen=True)
class OmpEstimator(_SparseEstimator):
    """Orthogonal matching pursuit on the dwells' covariances. Cheaper than SBL on large grids."""

    def _powers(self, problem: _GridProblem, limit: int, prior: Prior) -> Floats:
        # On the samples it could not work: two atoms explain any dwell of two channels.
        atoms = problem.table[:, :-1]
        white = problem.table[:, -1]
        data = flatten(problem.covariances)
        mean = white / (white @ white)
        atoms = atoms - np.outer(white, mean @ atoms)  # with the noise projected out
        support, found = omp(atoms, data - white * (mean @ data), limit, 0.0, True)
        powers = np.zeros(problem.table.shape[1])
        powers[support] = np.maximum(found, 0)
        powers[-1] = max(float(mean @ (data - problem.table @ powers)), 0.01)
        return powers


@dataclass(frozen=True)
class L1Estimator(_SparseEstimator):
    """Weighted ℓ1, which favours the prior's directions. Its noise bound is set from the data.

    floor: α, the prior's weight far from every expected source. At 1 the prior has no say.
    """

    floor: float = 0.5
    iterations: int = 100
    uses_prior: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.floor <= 1:
            raise InputError(f"the prior's floor is {self.floor}: give a weight above 0, and at most 1")

    def _powers(self, problem: _GridProblem, limit: int, prior: Prior) -> Floats:
        manifold = problem.manifold
        table = problem.table
        favour = prior.weights(manifold.grid, manifold.field.pinned_deg, self.floor)
        weights = noise_weights(table, problem.snapshots) / favour
        norms, residual, _ = weighted_l1(
            table, problem.covariances, problem.snapshots, weights, tolerance=0.01, iterations=self.iterations
        )
        # Neighbouring atoms share a source's amplitude, not its power.
        powers = norms * norms[manifold.neighbours].sum(axis=1) / problem.snapshots.sum()
        measurements = problem.snapshots.sum() * problem.covariances.shape[1]
        return np.append(powers, max(residual / measurements, 0.01))


def _candidates(problem: Problem, powers: Floats, limit: int) -> tuple[Integers, Floats, float]:
    """`_peaks`, less those that the dwells hardly hear.

    Where Φ looks away, a solver can put much power at little cost, and each such peak takes a fit to disprove.
    """
    peaks, peak_powers, left = _peaks(powers, problem.manifold.neighbours, limit)
    if len(peaks) <= _FEW_CANDIDATES:
        return peaks, peak_powers, left
    heard = peak_powers * np.sum(np.abs(problem.atoms[..., peaks]) ** 2, axis=(0, 1))
    kept = heard > _CANDIDATE_SHARE * heard.max()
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
