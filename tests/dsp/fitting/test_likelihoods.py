"""The fit's cost, its slopes and the marginal likelihood, against the Gaussian density written out."""

from dataclasses import replace

import numpy as np
import pytest

from sparsebeam.dsp import ArrayModel, Dwell, Manifold, ModelError, Observation, unit_vector
from sparsebeam.dsp.fitting.expected import Expected
from sparsebeam.dsp.fitting.faults import ArrayFaults
from sparsebeam.dsp.fitting.fit import fit_scene
from sparsebeam.dsp.fitting.marginal import MarginalLikelihood, frame_scores
from sparsebeam.dsp.fitting.problem import Problem
from sparsebeam.dsp.fitting.scene import plane_waves
from support import gaussian

LINE = Manifold(ArrayModel.line(6, 0.15), 1e9)
SAMPLES = 12


@pytest.fixture(scope="module")
def problem():
    rng = np.random.default_rng(0)
    signatures = 2 * LINE.steering(unit_vector([20.0, -35.0]))
    dwells = [
        Dwell(phi, phi @ (signatures @ gaussian(rng, 2, SAMPLES) + gaussian(rng, 6, SAMPLES)))
        for phi in gaussian(rng, 5, 3, 6)
    ]
    return Problem.of(Observation.from_dwells(dwells, model_error=ModelError()), LINE).with_errors_as_noise()


START = plane_waves(unit_vector([21.0, -34.0]), np.full(2, 0.4), 0.1, 5)


def textbook_nats(fit, directions, powers):
    """Σ n (tr R⁻¹S - ln det R⁻¹S - m), with the fit's noise and faults."""
    b = fit.problem.h @ LINE.steering(directions)
    ratio = np.linalg.solve(b * powers @ b.conj().mT + fit.scene.noise * np.eye(3), fit.problem.covariances)
    return SAMPLES * np.sum(np.einsum("tii->t", ratio).real - np.linalg.slogdet(ratio)[1] - 3)


def test_the_cost_is_the_gaussian_likelihood_with_faults_too(problem):
    plain = fit_scene(problem, START)
    coupled = fit_scene(replace(problem, faults=ArrayFaults(coupling=np.array([0.2j]))), START)
    for fit in (plain, coupled):
        expected = textbook_nats(fit, fit.scene.directions, fit.scene.powers[:, 0])
        assert fit.solution.cost_nats == pytest.approx(expected, abs=1e-4)
    assert plain.solution.cost_nats - 4 < coupled.solution.cost_nats <= plain.solution.cost_nats
    assert abs(coupled.problem.faults.coupling[0]) < 0.1


def test_the_marginal_likelihood_is_what_a_source_takes_off_the_cost(problem):
    fit = fit_scene(problem, START)
    directions, powers, further = fit.scene.directions, fit.scene.powers[:, 0], unit_vector([55.0])
    cost = textbook_nats(fit, directions, powers)
    with_further = textbook_nats(fit, np.vstack([directions, further]), np.append(powers, 0.05))
    assert MarginalLikelihood.towards(fit, further).gain_nats(0.05) == pytest.approx(
        [cost - with_further], rel=1e-5
    )
    without = [textbook_nats(fit, directions[[kept]], powers[[kept]]) for kept in (1, 0)]
    assert frame_scores(fit) == pytest.approx(np.subtract(without, cost), rel=1e-5)


def test_a_prior_as_sure_as_the_frame_moves_a_bearing_half_way(problem):
    free = fit_scene(problem, START)
    std_rad = free.solution.covariance[1, 1] ** 0.5
    free_rad = -np.arcsin(free.scene.directions[0, 1])
    aside = unit_vector([np.degrees(free_rad + 2 * std_rad)])
    expected = Expected(aside, np.array([std_rad]), np.ones(1), np.zeros(1), np.zeros(1), 1.0, 0.0)
    held = fit_scene(replace(problem, expected=expected), free.scene)
    assert (-np.arcsin(held.scene.directions[0, 1]) - free_rad) / std_rad == pytest.approx(1, abs=0.15)
    assert held.solution.cost_nats - free.solution.cost_nats == pytest.approx(1, abs=0.15)
