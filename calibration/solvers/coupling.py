"""Telling mutual coupling from the elements' gains, with the source in one direction.

Coupling changes each element's response by a factor that depends on the direction. Stored as a gain, that factor
is wrong everywhere else. On a regular array it has only a few coefficients c_l, one for each distance:

    ln x_n = ln k + ln((a + Σ_l c_l E_l a)_n / a_n) + δ_n

x holds the measured gains, a is the ideal wavefront, and k is free for each channel of a combiner. The c_l have a
Gaussian prior, and the gain errors δ have an unknown variance. Where that variance is small, x lies close to what
coupling alone can make. The marginal likelihood with the c_l and without them decides whether it does.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from ...dsp import SPEED_OF_LIGHT_M_S, Booleans, Complexes, Integers, Manifold
from ...dsp.fitting.faults import neighbour_matrices
from ...dsp.geometry.array import NEPER_PER_DB
from ...hal import Setup
from ..file.gain_split import split_gains
from ..measure.placement import Placement
from .reference import GainSolution, element_channels

_MOST_ELEMENTS = 64  # on more, coupling shows only in an edge that hardly turns a bearing
# The prior: a wave from one element reaches the others later and weaker, and each c_l scatters about that.
_NEIGHBOUR_COUPLING = 0.3  # RMS, as of dipoles half a wavelength apart
_DECAY = 1.5  # the power of distance: 1 in free space, and 2 along a ground plane
_SCATTER = 0.5
_SCATTER_ON_A_RING = 1.5  # which may have a mast in its middle
_TEST_DIRECTIONS = 60
# RMS, over |c_1|: what the model leaves of wire arrays in NEC-2. The ends of a line lack some of their neighbours.
_UNMODELLED = 0.25
_UNMODELLED_ON_A_RING = 0.04
_IN_STEP = 2.0  # an error of c_l turns a bearing more than independent errors of the same variance do
_ERROR_VARIANCES = np.logspace(-3.5, 0.5, 41)  # of δ, all equally likely: from 1° to any phase
_LEAST_LOG_ODDS = math.log(20)
_MOST_ERROR_VARIANCE = 0.03  # errors of 7° and 1 dB. Coupling would take in too much of larger ones.
_GAUSS_NEWTON_STEPS = 12


class _Fit(NamedTuple):
    """matrix: (M, M), I + Σ c_l E_l. factors: (M,), by which it changes the gains at the placements.

    log_odds: of coupling against none. error_variance: of δ.
    left_variance: of the relative error that is left in other directions.
    """

    matrix: Complexes
    factors: Complexes
    log_odds: float
    error_variance: float
    left_variance: float


def with_coupling(
    solutions: list[GainSolution], placements: Sequence[Placement], setup: Setup, phi: Complexes
) -> list[GainSolution]:
    """The solution of each carrier with the coupling taken out of its gains, if they show any."""
    array = setup.array
    if placements[0].wired or array.elements > _MOST_ELEMENTS:
        return solutions
    owner = element_channels(phi)
    groups = owner * (not setup.full_array)
    fits = []
    for solution in solutions:
        response = solution.response
        waves = np.array([place.wavefront(array, response.frequency_hz) for place in placements])
        gains = response.element_gains * response.channel_gains[owner]
        fits.append(_fit(gains, solution.live, groups, waves, Manifold(array, response.frequency_hz)))
    # The gain errors are much the same at every carrier, so the odds do not multiply.
    is_likely = np.mean([fit.log_odds for fit in fits]) > _LEAST_LOG_ODDS
    if not is_likely or max(fit.error_variance for fit in fits) > _MOST_ERROR_VARIANCE:
        return solutions
    paths = (phi != 0).any(axis=0)
    return [_solution(solution, fit, paths) for solution, fit in zip(solutions, fits, strict=True)]


def _coupling_basis(manifold: Manifold) -> Complexes:
    """(Q, M, M): combinations of the estimator's E_l, whose coefficients are independent and of unit variance."""
    array = manifold.array
    distances_m = scipy.spatial.distance.cdist(array.positions_m, array.positions_m)
    pairs = neighbour_matrices(array).real
    further = (distances_m > 0) & ~pairs.any(axis=0)
    if further.any() and np.ptp(distances_m[further]) < 0.01 * distances_m.max():
        pairs = np.concatenate([pairs, [further]])  # on a ring of eight or nine, one more completes them
    apart_m = np.array([distances_m[pair > 0].mean() for pair in pairs])
    delays = np.exp(-2j * np.pi * manifold.frequency_hz / SPEED_OF_LIGHT_M_S * apart_m)
    typical = _NEIGHBOUR_COUPLING * (apart_m[0] / apart_m) ** _DECAY * delays
    scaled = typical[:, None, None] * pairs
    scatter = _SCATTER_ON_A_RING if manifold.field.shape == "ring" else _SCATTER
    return np.concatenate([[scaled.sum(axis=0)], scatter * scaled])


def _fit(gains: Complexes, live: Booleans, groups: Integers, waves: Complexes, manifold: Manifold) -> _Fit:
    """gains: (M,), the geometric mean of those measured under the ideal `waves` (P, M)."""
    basis = _coupling_basis(manifold)
    members = np.equal.outer(groups[live], np.unique(groups[live])).astype(float)
    contrasts = scipy.linalg.null_space(members.T).T  # orthonormal, and blind to each group's free factor

    def ratios_and_slopes(c: Complexes, waves: Complexes) -> tuple[Complexes, Complexes]:
        """(P, M): the factor by which the coupling changes each wave. (P, M, Q): the slopes of its logarithm."""
        terms = np.einsum("qnv,pv->pnq", basis, waves) / waves[..., None]
        ratios = 1 + terms @ c
        return ratios, terms / ratios[..., None]

    def linearised(c: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """The mean factors (M,), and y and J of the model y = J c + δ about `c`."""
        ratios, slopes = ratios_and_slopes(c, waves)
        factors = ratios[0] * np.exp(np.log(ratios / ratios[0]).mean(axis=0))
        left = (gains / factors)[live]
        # Phases are taken about their group's mean, so that none wraps.
        logs = np.log(left * (members @ (members.T @ (left / np.abs(left)))).conj())
        jacobian = contrasts @ slopes.mean(axis=0)[live]
        return factors, contrasts @ logs + jacobian @ c, jacobian

    c = np.zeros(len(basis), complex)
    _, y, jacobian = linearised(c)
    without, _ = _evidence(y, 0 * jacobian)
    for _ in range(_GAUSS_NEWTON_STEPS):
        with_it, variance = _evidence(y, jacobian)
        covariance = np.linalg.inv(jacobian.conj().T @ jacobian / variance + np.eye(len(c)))
        step = covariance @ jacobian.conj().T @ y / variance - c
        c = c + step / max(1.0, float(np.linalg.norm(step)))  # the logarithm is far from linear
        factors, y, jacobian = linearised(c)

    # The gains make up for an error of c where the source stood, so only its change with direction is left.
    field = manifold.dictionary.T[:: max(len(manifold.grid) // _TEST_DIRECTIONS, 1)]
    change = (ratios_and_slopes(c, field)[1] - ratios_and_slopes(c, waves)[1].mean(axis=0))[:, live]
    change -= change.mean(axis=1, keepdims=True)
    left_variance = float(np.mean(np.sum(change @ covariance * change.conj(), axis=2).real))
    matrix = np.eye(len(gains)) + np.tensordot(c, basis, 1)
    share = _UNMODELLED_ON_A_RING if manifold.field.shape == "ring" else _UNMODELLED
    unmodelled = float(share * np.abs(matrix - np.eye(len(gains))).max()) ** 2
    return _Fit(matrix, factors, with_it - without, variance, _IN_STEP * left_variance + unmodelled)


def _evidence(y: Complexes, jacobian: Complexes) -> tuple[float, float]:
    """The log marginal likelihood of y = J c + δ, for c of unit prior, and the likeliest variance of δ."""
    powers, axes = np.linalg.eigh(jacobian @ jacobian.conj().T)
    variances = np.maximum(powers, 0) + _ERROR_VARIANCES[:, None]
    logs = -np.sum(np.abs(axes.conj().T @ y) ** 2 / variances + np.log(variances), axis=1)
    return float(scipy.special.logsumexp(logs)), float(_ERROR_VARIANCES[logs.argmax()])


def _solution(solution: GainSolution, fit: _Fit, paths: Booleans) -> GainSolution:
    response = solution.response
    element_gains, channel_gains = split_gains(
        response.element_gains / fit.factors, response.channel_gains, paths, solution.live
    )
    left_std = solution.live * math.sqrt(fit.left_variance / 2)
    changes = {
        "element_gains": element_gains,
        "channel_gains": channel_gains,
        "coupling": fit.matrix,
        "phase_std_deg": np.hypot(response.phase_std_deg, np.degrees(left_std)),
        "gain_std_db": np.hypot(response.gain_std_db, left_std / NEPER_PER_DB),
    }
    variance = solution.element_variance + fit.left_variance
    return replace(solution, response=response.model_copy(update=changes), element_variance=variance)
