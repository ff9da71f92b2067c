"""Sparse recovery on any dictionary: SBL, OMP, SAMP and ℓ1.

Each finds the few columns (atoms) of a dictionary that explain the data, and fits them by least squares.
The inputs may be real or complex, of any precision, and the atoms of any norm. All take these arguments:

dictionary: (m, G), an atom in each column.
data: (m,), or (m, n) for n snapshots that share their atoms.
count: how many atoms to return. By default, those that explain more than white noise would.
noise_power: the variance of one measurement. By default it is estimated.
"""

from __future__ import annotations  # keeps `ArrayLike` short in the printed signatures

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .dsp import Floats, InputError, Integers
from .dsp.solvers import omp as _omp
from .dsp.solvers import sbl as _sbl
from .dsp.solvers.l1 import l1_amplitudes
from .dsp.solvers.regression import Regression, Solution
from .dsp.solvers.samp import samp_stage

__all__ = ["Solution", "l1", "omp", "samp", "sbl"]

_SBL_ITERATIONS = 300
_SBL_SETTLED = 1e-3
_SBL_LOADING = 1e-6  # of the data's energy. With less, rounding spoils R⁻¹ S R⁻¹ for few snapshots.
_MOST_TABLE_ENTRIES = (
    2**18
)  # a larger table leaves the cache, and products of the atoms themselves are faster
_L1_RANKING_ITERATIONS = 200  # the order of the atoms settles long before their amplitudes do
_L1_TOLERANCE = 1e-5


def sbl(
    dictionary: ArrayLike, data: ArrayLike, count: int | None = None, *, noise_power: float | None = None
) -> Solution:
    """Sparse Bayesian learning: the atoms are ranked by the powers that make the data most likely."""
    problem = Regression.of(dictionary, data, count, noise_power)
    if not problem.sizes:
        return problem.solution_from([])
    atoms = problem.atoms
    if len(atoms) * atoms.size > _MOST_TABLE_ENTRIES:
        return problem.solution_from_ranking(np.argsort(-_powers_without_table(atoms, problem.reduced)))
    covariance = problem.reduced @ problem.reduced.conj().T + _SBL_LOADING / len(atoms) * np.eye(len(atoms))
    table = _sbl.outer_products(atoms[None])
    powers = _sbl.sbl(table, covariance.astype(complex)[None], np.ones(1), _SBL_ITERATIONS, _SBL_SETTLED)
    return problem.solution_from_ranking(np.argsort(-powers[:-1]))


def omp(
    dictionary: ArrayLike, data: ArrayLike, count: int | None = None, *, noise_power: float | None = None
) -> Solution:
    """Orthogonal matching pursuit: each step takes the atom that matches the residual best."""
    problem = Regression.of(dictionary, data, count, noise_power)
    most = max(problem.sizes, default=0)
    if problem.reduced.shape[1] > 1:
        return problem.solution_from_ranking(_simultaneous_omp(problem.atoms, problem.reduced, most))
    snapshot = np.ascontiguousarray(problem.reduced[:, 0])
    return problem.solution_from_ranking(_omp.omp(problem.atoms, snapshot, most, 0.0, False)[0])


def samp(
    dictionary: ArrayLike, data: ArrayLike, count: int | None = None, *, noise_power: float | None = None
) -> Solution:
    """Sparsity adaptive matching pursuit: the support grows in stages, and each stage may exchange its atoms."""
    problem = Regression.of(dictionary, data, count, noise_power)
    atoms = np.ascontiguousarray(problem.atoms.T, complex)
    snapshots = np.ascontiguousarray(problem.reduced.T, complex)

    def stages() -> Iterator[Integers]:
        support = np.empty(0, np.int64)
        for size in problem.sizes:
            support = samp_stage(atoms, snapshots, support, size, problem.rounding)[0]
            yield support

    return problem.solution_from(stages())


def l1(
    dictionary: ArrayLike,
    data: ArrayLike,
    count: int | None = None,
    *,
    noise_power: float | None = None,
    debias: bool = True,
) -> Solution:
    """ℓ1 minimisation: the atoms are ranked by their amplitudes in the square-root LASSO.

    debias: if false, the result is the minimiser of Σ_g ‖X_g‖ subject to ‖Y - A X‖² ≤ m n `noise_power`, as it
        is: shrunk, and with any small atoms. `count` then only helps to estimate the noise.
    """
    problem = Regression.of(dictionary, data, count, noise_power)
    if not debias and noise_power is not None:
        return _basis_pursuit(problem, noise_power)
    rows, columns = problem.atoms.shape
    # An atom enters once it matches the residual as well as noise does on average, so no weak one is missed.
    weights = np.full(columns, rows**-0.5)
    amplitudes = l1_amplitudes(problem.atoms, problem.reduced, weights, iterations=_L1_RANKING_ITERATIONS)
    solution = problem.solution_from_ranking(np.argsort(-np.linalg.norm(amplitudes, axis=1)))
    return solution if debias else _basis_pursuit(problem, solution.noise_power)


def _basis_pursuit(problem: Regression, noise_power: float) -> Solution:
    data = problem.data.reshape(len(problem.data), -1)
    energy = float(np.linalg.norm(data) ** 2)
    bound = max(noise_power * data.size, 1e-12 * energy)
    least = energy * np.linalg.norm(problem.residual(np.arange(len(problem.norms)))) ** 2
    if least > bound:
        raise InputError(
            f"even all atoms together leave a noise_power of {least / data.size:.3g}: give a larger one"
        )
    weights = problem.norms.mean() / problem.norms
    amplitudes = l1_amplitudes(problem.atoms, data, weights, noise_bound=bound, tolerance=_L1_TOLERANCE)
    sizes = np.linalg.norm(amplitudes, axis=1)
    # The iteration shrinks an unused atom, but never to zero.
    amplitudes[sizes < _L1_TOLERANCE * sizes.max()] = 0
    coefficients = (amplitudes / problem.norms[:, None]).reshape(-1, *problem.data.shape[1:])
    return Solution(np.flatnonzero(amplitudes.any(axis=1)), coefficients, noise_power)


def _simultaneous_omp(atoms: NDArray[Any], data: NDArray[Any], most: int) -> Integers:
    """The atoms in the order chosen, by their match summed over the snapshots `data` (m, n)."""
    chosen: list[int] = []
    residual = data
    for _ in range(most):
        match = np.linalg.norm(residual.conj().T @ atoms, axis=0)
        match[chosen] = -1
        chosen.append(int(np.argmax(match)))
        basis = np.linalg.qr(atoms[:, chosen])[0]
        residual = data - basis @ (basis.conj().T @ data)
    return np.array(chosen, np.int64)


def _powers_without_table(atoms: NDArray[Any], data: NDArray[Any]) -> Floats:
    """(G,): the iteration of `sbl_iterations`, for data of unit norm. The noise is m more atoms of one power."""
    rows, columns = atoms.shape
    powers, noise = np.full(columns, 0.5 / columns), 0.5 / rows
    for _ in range(_SBL_ITERATIONS):
        inverse = np.linalg.inv((atoms * powers) @ atoms.conj().T + noise * np.eye(rows))
        weighted = inverse @ atoms
        seen = np.linalg.norm(data.conj().T @ weighted, axis=0) ** 2
        expected = np.vecdot(atoms.T, weighted.T).real + 1e-300
        if powers @ np.abs(seen - expected) < _SBL_SETTLED * (powers @ expected):
            break
        powers *= seen / expected
        noise = max(noise * np.linalg.norm(inverse @ data) ** 2 / np.trace(inverse).real, 1e-12 / rows)
    return powers
