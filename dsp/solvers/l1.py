"""Weighted ℓ1 minimisation (group LASSO) over several dwells: equations 7 and 8 of WO 2022/235246.

    minimise Σ_g w_g ‖X_g‖   subject to   Σ_t ‖Y_t - B_t X_t‖² ≤ β

X_g gathers atom g's amplitudes over all dwells and samples, so they share a support but no phase. With one
snapshot it is the plain complex ℓ1 norm. Since ‖X‖ is the least of (‖X‖² / γ + γ) / 2, the problem is a
ridge regression, X_t = Γ B_tᴴ R_t⁻¹ Y_t with R_t = B_t Γ B_tᴴ + λ I, whose γ and λ are found by iteration.
`weighted_l1` needs the data only as Y Yᴴ = n S, runs on the same table as SBL, and gives the norms ‖X_g‖.
`l1_amplitudes` runs the same iteration on the samples of one dwell, and gives X itself.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._numba import Complexes, Floats, kernel
from .sbl import correlate, flatten

_OVERRELAXATION = 1.5  # 1 is the plain alternation, and from 2 a lone atom would oscillate
_FLOOR = 1e-10  # of the first λ. The updates multiply, so a γ that reached zero could never return.
_FREE = -1.0  # stands for no noise bound in the kernel


class L1Solution(NamedTuple):
    """What `weighted_l1` found.

    norms: (G,), the ‖X_g‖.
    residual_energy: the β that they meet.
    gap: the duality gap, which is the share by which the objective can at most exceed the optimum.
    """

    norms: Floats
    residual_energy: float
    gap: float


def noise_weights(table: Floats, snapshots: Floats) -> Floats:
    """(G,): weights w at which an atom enters only if it matches the residual better than noise would.

    They grow with Φ's gain towards an atom, so that this gain alone does not favour it. Divide them by the
    prior's weights to favour the directions that it expects. The arguments are those of `weighted_l1`.
    """
    rows_a_dwell = len(table) // len(snapshots)
    energies = (np.repeat(snapshots, rows_a_dwell) * table[:, -1]) @ table  # Σ_t n_t ‖b_g‖², then that of I
    margin = 1 + snapshots.sum() ** -0.5  # one standard deviation above the mean
    return np.asarray(np.sqrt(margin * energies[:-1] / energies[-1] + 1e-12))


def weighted_l1(
    table: Floats,
    covariances: Complexes,
    snapshots: Floats,
    weights: Floats,
    *,
    noise_bound: float | None = None,
    tolerance: float = 1e-3,
    iterations: int = 10_000,
) -> L1Solution:
    """Minimise the weighted ℓ1 norm by iteratively reweighted least squares (IRLS).

    table: (T m², G + 1), the atoms as `outer_products` gives them.
    covariances: (T, m, m), the whitened sample covariance of each dwell.
    snapshots: (T,), the number of samples behind each covariance.
    weights: (G,), the w_g, all above zero.
    noise_bound: β, an energy summed over all samples. Without it the residual's norm joins the objective
        with weight 1 (the square-root LASSO), which needs no noise level. An atom then enters only if its
        correlation with the residual E, ‖b_gᴴ E‖ / ‖E‖, reaches w_g.
    tolerance: the duality gap at which to stop.
    iterations: the most to run, whatever the gap.
    """
    identity = table[:, -1]
    energy = flatten(covariances * snapshots[:, None, None]) @ identity
    if energy <= (noise_bound or 0.0):
        return L1Solution(np.zeros(len(weights)), float(energy), 0.0)
    gamma = _start(float(energy), weights)
    bound = _FREE if noise_bound is None else float(noise_bound)
    norms, gap = _iterate(
        table, covariances, snapshots, np.append(weights, 1.0), gamma, bound, tolerance, iterations
    )
    return L1Solution(norms[:-1], float(norms[-1] ** 2), gap)


def l1_amplitudes(
    atoms: NDArray[Any],
    data: NDArray[Any],
    weights: Floats,
    *,
    noise_bound: float | None = None,
    tolerance: float = 1e-3,
    iterations: int = 10_000,
) -> NDArray[Any]:
    """X (G, n) for atoms (m, G) and data (m, n), both real or both complex. The rest is as in `weighted_l1`."""
    energy = float(np.linalg.norm(data) ** 2)
    if energy <= (noise_bound or 0.0):
        return np.zeros((len(weights), data.shape[1]), data.dtype)
    gamma = _start(energy, weights)
    bound = _FREE if noise_bound is None else float(noise_bound)
    floor = _FLOOR * gamma[-1]
    weights = np.append(weights, 1.0)
    adjoint = atoms.conj().T
    identity = np.eye(len(atoms))
    norms = np.empty(len(gamma))
    for _ in range(iterations):
        dual = np.linalg.solve((atoms * gamma[:-1]) @ adjoint + gamma[-1] * identity, data)
        matches = adjoint @ dual
        amplitudes = gamma[:-1, None] * matches
        energies = np.append(np.vecdot(matches, matches).real, np.vdot(dual, dual).real)
        if _reweight(gamma, norms, energies, weights, bound, floor) < tolerance:
            break
    return np.asarray(amplitudes)


def _start(energy: float, weights: Floats) -> Floats:
    """γ (G + 1,) with which the residual holds half of the data's norm, and the atoms share the other half."""
    half = np.sqrt(energy) / 2
    return np.append(half / (weights * len(weights) * weights.min()), half)


@kernel
def _iterate(
    table: Floats,
    covariances: Complexes,
    snapshots: Floats,
    weights: Floats,
    gamma: Floats,
    bound: float,
    tolerance: float,
    iterations: int,
) -> tuple[Floats, float]:
    """The norms (G + 1,) and the duality gap. The last entry of γ is λ, and the last norm is the residual's."""
    energies = np.empty(len(gamma))
    unused = np.empty(len(gamma))
    norms = np.empty(len(gamma))
    work = np.empty((3, len(table)))
    floor = _FLOOR * gamma[-1]
    gap = np.inf
    for _ in range(iterations):
        correlate(table, covariances, snapshots, gamma, work, energies, unused)
        gap = _reweight(gamma, norms, energies, weights, bound, floor)
        if gap < tolerance:
            break
    return norms, gap


@kernel
def _reweight(
    gamma: Floats, norms: Floats, energies: Floats, weights: Floats, bound: float, floor: float
) -> float:
    """Fill in the norms that γ gives, and return their duality gap. Then update γ in place.

    energies: (G + 1,), the ‖b_gᴴ Z‖² and then ‖Z‖², where Z = R⁻¹ Y is the dual variable.
    """
    count = len(gamma)
    primal = 0.0
    overlap = 0.0  # adds up to Re tr(Zᴴ Y)
    steepest = 0.0
    for g in range(count):
        slope = np.sqrt(max(energies[g], 0.0))
        norms[g] = gamma[g] * slope
        overlap += norms[g] * slope
        if g < count - 1 or bound == _FREE:
            primal += weights[g] * norms[g]
            steepest = max(steepest, slope / weights[g])
            gamma[g] = max(gamma[g] * (slope / weights[g]) ** _OVERRELAXATION, floor)
        else:  # the λ at which the residual would meet its bound
            gamma[g] = max(np.sqrt(bound) / slope, floor)

    # Z / steepest is feasible for the dual problem, so it bounds the optimum from below.
    if bound == _FREE:
        return 1 - overlap / steepest / primal
    unmet = abs(norms[-1] - np.sqrt(bound))
    dual = (overlap - (norms[-1] + unmet) * np.sqrt(energies[-1])) / steepest
    return float(1 - dual / primal)
