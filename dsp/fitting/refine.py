"""Fitting a scene off the grid, by damped Fisher scoring. The weights are renewed after every step."""

from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats, Integers, inner_kernel, kernel
from ..geometry.response import Geometry
from ..linalg import damped_inverse
from .eigenbasis import Linearised, factor, linearise, normal_equations, respond
from .eigendata import Eigendata
from .expected import Expected, add_prior, prior_nats
from .scene import Scene, moved, parameters, signatures, step_limits
from .weights import Errors, cost, entries, exposure, likeliest_errors, weigh

_MAX_STEPS = 40
_SETTLED_NATS = 5e-3  # a step that promises less moves no parameter by a tenth of its deviation
_SETTLED_SHARE = 0.1  # of an error's variance
# A start on the grid is as wrong as an array with errors of this variance. Beginning there keeps that
# misfit out of the noise, from where it would not return.
_START_VARIANCE = 0.02


class FitLimits(NamedTuple):
    """What a fit may assume, and how far it may move."""

    stated: Errors
    most: Errors
    turn_rad: float  # in one step
    curvature: float  # no source stands inside the array
    noise: float  # the most that σ² can be


class Solution(NamedTuple):
    """A scene at a minimum of the cost."""

    scene: Scene
    faults: Floats  # (Q,), as `respond` takes them
    matches: Integers  # (K,), the expected source that each is, from `associate`
    table: Integers  # (P, 3), from `parameters`
    sites: Complexes  # (1, V, K + P), from `signatures`
    responses: Complexes  # (T, m, ·), those in the dwells' eigenbases, from `respond`
    a: Complexes  # (T, m, m), as in `Factored`
    errors: Errors
    sensitivity: Floats  # (T, m, m), as in `Weights`
    linear: Linearised
    covariance: Floats  # (P, P), the inverse of the Fisher information
    cost_nats: float
    steps: int


@kernel
def refine(
    geometry: Geometry,
    data: Eigendata,
    limits: FitLimits,
    scene: Scene,
    start: Errors,
    expected: Expected,
    matches: Integers,
) -> Solution:
    """The minimum of the cost nearest to `scene`, whose errors were last found to be `start`."""
    faults = np.zeros(len(data.fault_slopes))
    table = parameters(scene, geometry.angles, len(faults))
    sites = signatures(geometry, scene, table)
    responses = respond(data, faults, sites, len(matches))
    model = factor(data, scene, responses, np.zeros(data.values.shape))
    errors = Errors(min(max(start.signature, _START_VARIANCE), limits.most.signature), start.background)
    # An empty scene is white noise, or it is wrong.
    most = limits.most if len(scene.powers) else limits.stated
    penalty = 0.0
    damping = 1e-4
    turn_rad = limits.turn_rad
    steps = 0
    while True:
        before = errors
        u = exposure(data, scene, sites, responses, model, errors.signature)
        if steps:
            errors, penalty = likeliest_errors(entries(data, model, u), limits.stated, most, errors)
        weights = weigh(data, model.levels, u, scene.noise, errors)
        model = factor(data, scene, responses, weights.excluded_noise)
        linear = linearise(data, scene, table, responses, model, weights.snapshots, weights.excluded_noise)
        information, score = normal_equations(linear)
        add_prior(information, score, geometry, scene, table, expected, matches)
        first_fault = len(table) - 1 - len(faults)
        for q, error in enumerate(data.element_errors):
            information[first_fault + q, first_fault + q] += 2 / data.element_variance
            score[first_fault + q] -= 2 * (error + faults[q]) / data.element_variance
        prior = prior_nats(scene, expected, matches) + _element_nats(data, faults)
        lowest = _weighted(model.deviances, weights.snapshots) + prior
        # The first pass used the wide starting errors, so it cannot be the last.
        steady = steps > 0 and _alike(before, errors)

        while True:
            steps += 1
            reach = step_limits(scene, table, turn_rad, limits.curvature, limits.noise)
            step = _bounded_step(damped_inverse(information, damping + 1e-12), score, reach)
            promised = 0.0
            for p in range(len(step)):
                promised += 0.5 * step[p] * score[p]
            settled = not abs(promised) > _SETTLED_NATS
            if steps > _MAX_STEPS or (settled and steady):
                total = cost(entries(data, model, u), errors) + penalty + prior
                covariance = damped_inverse(information, 1e-12)
                return Solution(
                    scene,
                    faults,
                    matches,
                    table,
                    sites,
                    responses,
                    model.a,
                    errors,
                    weights.sensitivity,
                    linear,
                    covariance,
                    total,
                    steps,
                )
            if settled:
                break
            trial = moved(geometry, scene, table, step)
            trial_sites = signatures(geometry, trial, table)
            trial_faults = faults.copy()
            for q in range(len(faults)):
                trial_faults[q] += step[first_fault + q]
            trial_responses = respond(data, trial_faults, trial_sites, len(matches))
            trial_model = factor(data, trial, trial_responses, weights.excluded_noise)
            trial_prior = prior_nats(trial, expected, matches) + _element_nats(data, trial_faults)
            if _weighted(trial_model.deviances, weights.snapshots) + trial_prior < lowest:
                scene = trial
                faults = trial_faults
                sites = trial_sites
                responses = trial_responses
                model = trial_model
                damping /= 10
                turn_rad = min(1.5 * turn_rad, limits.turn_rad)
                break
            # End-on to a line the information vanishes, and with it the damping: limit the turn as well.
            damping = max(10 * damping, 1e-2)
            turn_rad /= 3


@inner_kernel
def _weighted(deviances: Floats, snapshots: Floats) -> float:
    """Σ n_ij z_ij."""
    total = 0.0
    for t in range(len(deviances)):
        for i in range(deviances.shape[1]):
            for j in range(i + 1):
                total += snapshots[t, i, j] * deviances[t, i, j]
    return total


@inner_kernel
def _element_nats(data: Eigendata, faults: Floats) -> float:
    """Σ |δ|² / E|δ|², the cost of the elements' errors under their prior."""
    total = 0.0
    for q, error in enumerate(data.element_errors):
        total += (error + faults[q]) ** 2 / data.element_variance
    return total


@inner_kernel
def _alike(a: Errors, b: Errors) -> bool:
    return (
        abs(a.signature - b.signature) <= _SETTLED_SHARE * b.signature
        and abs(a.background - b.background) <= _SETTLED_SHARE * b.background
    )


@inner_kernel
def _bounded_step(covariance: Floats, score: Floats, reach: Floats) -> Floats:
    """F⁻¹ g, with each parameter that would overshoot held at its limit and the rest solved given that.

    covariance: (P, P) F⁻¹, which is used up. reach: (2, P), from `step_limits`.
    """
    size = len(score)
    step = np.zeros(size)
    for i in range(size):
        for j in range(size):
            step[i] += covariance[i, j] * score[j]
    for _ in range(size):
        worst = -1
        worst_ratio = 1 + 1e-9
        for i in range(size):
            ratio = max(-step[i] / reach[0, i], step[i] / reach[1, i])
            if ratio > worst_ratio and covariance[i, i] > 0:
                worst = i
                worst_ratio = ratio
        if worst < 0:
            break
        # Conditioning a Gaussian on one of its variables is the same algebra.
        column = covariance[worst].copy()
        excess = step[worst] * (1 - 1 / worst_ratio)
        for i in range(size):
            step[i] -= column[i] / column[worst] * excess
            for j in range(size):
                covariance[i, j] -= column[i] / column[worst] * column[j]
        # Rounding must not lose the limit, which may be tiny beside the step that was asked for.
        step[worst] = reach[1, worst] if excess > 0 else -reach[0, worst]
        for i in range(size):
            covariance[i, worst] = covariance[worst, i] = 0
    for i in range(size):
        step[i] = max(min(step[i], reach[1, i]), -reach[0, i])
    return step
