"""How far a fit can be trusted, given the samples and the model error.

The inverse Fisher matrix takes every entry of the misfit for independent, and errors of the elements are not.
So each estimate is linearised in the data, δθ = Σ_t tr(G_t δR_t), and δR is given each of its causes:

- sampling and the background, which are independent from entry to entry;
- a relative error δ of weight n, which adds δ h_n v_nᴴ and its adjoint, where h_n is column n of H, and v_n is
  the channels' covariance with element n. It either changes with the setting, or stays with the element.
"""

from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats, kernel
from ..linalg import product
from .expected import UNEXPECTED
from .fit import Fit
from .refine import Solution
from .scene import CURVATURE, RISE, TURN

# Echoes put half of their error into the phases, and a lost calibration nearly all of it.
_UNSTATED_SHARES = (0.5, 0.75)  # of gain and of phase
_MOST_UNSTATED = 0.95
# Floor, ceiling and walls put their echoes near the direct path, where they turn it most and show least.
_NEAR_THE_BEAM = 3.0
_BESIDE_COUPLING = 0.25  # of its power: pairs of elements differ, and it may have stood in for other errors
_BESIDE_ON_A_RING = 0.01  # which has no ends, so that all its pairs are alike
_HIDDEN_BY_ERRORS = 40.0  # times the stated error's variance: a stronger echo would have shown
_UNSEEN_ECHOES = 0.75  # of the power of those that were found: a room has more, too close or too faint to fit


class Variances(NamedTuple):
    """(L, 3) for each path: of its turn and its rise in radians, and of its curvature. Zero where not fitted."""

    total: Floats
    lasting: Floats  # the part that stays with the elements, which further frames do not average away


def variances(fit: Fit) -> Variances:
    problem = fit.problem
    solution = fit.solution
    array = problem.manifold.array
    elements = solution.sites[0] if array.is_uncoupled else array.coupling @ solution.sites[0]
    per_setting, per_element = problem.observation.model_error.variances.tolist()
    dwells, channels, count = problem.h.shape
    if dwells == 1 and channels == count:  # a full array has one setting, for good
        per_element = np.add(per_element, per_setting).tolist()
        per_setting = [0.0, 0.0]
    unstated = _unstated_variance(fit)
    for k, share in enumerate(_UNSTATED_SHARES):
        per_element[k] += share * unstated
    out = _propagated(solution, problem.rotated_h, elements, np.array([per_setting, per_element]))
    out *= max(fit.residual[0], 1.0)
    # Where a prior held a direction, the frame alone knows less of it than the fit does.
    for p, (kind, path, _) in enumerate(solution.table.tolist()):
        if TURN <= kind <= RISE and path < fit.count and solution.matches[path] != UNEXPECTED:
            from_prior = solution.covariance[p, p] / problem.expected.std_rad[solution.matches[path]] ** 2
            out[:, path, kind - TURN] /= max(1 - from_prior, 1e-2) ** 2
    return Variances(out[0], out[1])


def _unstated_variance(fit: Fit) -> float:
    """What the data add to the stated error of an element. It is taken to stay from frame to frame."""
    # It is measured as a share of the signature, of which the rest is the wanted part.
    share = min(1 - fit.quality.explained if fit.is_rough else fit.unstated_variance, _MOST_UNSTATED)
    powers = fit.path_powers.tolist()
    unseen = _UNSEEN_ECHOES * sum(powers[fit.count :]) / (sum(powers[: fit.count]) + 1e-300)
    unseen = min(unseen, _HIDDEN_BY_ERRORS * fit.problem.limits.stated.signature)
    is_circulant = fit.problem.manifold.field.shape == "ring" and not fit.quality.is_mismatched
    beside_coupling = (_BESIDE_ON_A_RING if is_circulant else _BESIDE_COUPLING) * float(
        np.sum(np.abs(fit.problem.faults.coupling) ** 2)
    )
    return float(_NEAR_THE_BEAM * share / (1 - share) + unseen + beside_coupling)


@kernel
def _propagated(solution: Solution, h: Complexes, elements: Complexes, errors: Floats) -> Floats:
    """The `Variances`, as (2, L, 3).

    h: (T, m, M), in the dwells' eigenbases. elements: (M, ·), whose first columns are the sources' signatures.
    errors: (2, 2), the variances of a weight's gain and phase: those that change, then those that stay.
    """
    scene, _, _, table, _, responses, a, raised, sensitivity, linear, covariance, _, _ = solution
    dwells, size, count = h.shape
    out = np.zeros((2, len(scene.owners), 3))
    turned_h = product(a, h)
    turned = product(a, responses)
    for p in range(len(table)):
        if not TURN <= table[p, 0] <= CURVATURE:
            continue
        changing = lasting = 0.0
        in_all_dwells = np.zeros(count, np.complex128)
        for t in range(dwells):
            beams = np.zeros((1, len(scene.powers), size), np.complex128)  # p_k b_kᴴ G_t
            for i in range(size):
                for j in range(size):
                    influence = 0j
                    for q in range(len(table)):
                        influence += covariance[p, q] * linear.jacobian[q, t, i, j]
                    from_sampling = 1 - raised.signature * sensitivity[t, i, j]
                    changing += (influence.real**2 + influence.imag**2) * from_sampling
                    for k in range(len(scene.powers)):
                        received = scene.powers[k, t] * turned[t, i, k].conjugate()
                        beams[0, k, j] += received * influence * linear.scale[t, i, j]
            at_elements = product(beams, turned_h[t : t + 1])
            for n in range(count):
                slope = 0j  # δθ = Re Σ_n δ_n slope_n
                for k in range(len(scene.powers)):
                    slope += 2 * at_elements[0, k, n] * elements[n, k]
                changing += errors[0, 0] * slope.real**2 + errors[0, 1] * slope.imag**2
                in_all_dwells[n] += slope
        for slope in in_all_dwells:
            lasting += errors[1, 0] * slope.real**2 + errors[1, 1] * slope.imag**2
        out[0, table[p, 1], table[p, 0] - TURN] = changing + lasting
        out[1, table[p, 1], table[p, 0] - TURN] = lasting
    return out
