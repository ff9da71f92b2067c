"""The fit's kernels one by one, against a Cholesky factor, finite differences and planted variances."""

import numpy as np
import pytest

from sparsebeam.dsp import ArrayModel, Dwell, Manifold, Observation, unit_vector
from sparsebeam.dsp.fitting.eigenbasis import factor, linearise, normal_equations, respond
from sparsebeam.dsp.fitting.problem import Problem
from sparsebeam.dsp.fitting.scene import moved, parameters, plane_waves, signatures, with_echo
from sparsebeam.dsp.fitting.weights import Errors, exposure, likeliest_errors, weigh
from support import gaussian

PANEL = Manifold(ArrayModel.panel(2, 3, 0.15), 1e9)
DWELLS, CHANNELS, SAMPLES = 2, 3, 20
NONE_EXCLUDED = np.zeros((DWELLS, CHANNELS))
SCENE = with_echo(
    plane_waves(unit_vector([21.0, -34.0], [5.0, 12.0]), np.array([0.4, 0.2]), 0.1, DWELLS),
    0,
    unit_vector(50.0),
)._replace(amplitudes=np.array([1, 1, 0.3 - 0.2j]), curvatures=np.array([0.02, 0, 0]))
TABLE = parameters(SCENE, 2, 0)


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    dwells = [Dwell(phi, gaussian(rng, CHANNELS, SAMPLES)) for phi in gaussian(rng, DWELLS, CHANNELS, 6)]
    return Problem.of(Observation.from_dwells(dwells), PANEL).data


def responses_of(data, scene):
    return respond(data, np.empty(0), signatures(PANEL.geometry, scene, TABLE), 2)


def covariance_of(data, scene):
    b = responses_of(data, scene)[..., :2]
    return b * scene.powers[:, 0] @ b.conj().mT + scene.noise * np.eye(CHANNELS)


def slopes_of(function):
    """By central differences, along each parameter."""
    steps = 1e-6 * np.eye(len(TABLE))
    ahead, behind = (
        [function(moved(PANEL.geometry, SCENE, TABLE, s * step)) for step in steps] for s in (1, -1)
    )
    return (np.array(ahead) - behind) / 2e-6


def test_the_factors_are_choleskys(data):
    model = factor(data, SCENE, responses_of(data, SCENE), NONE_EXCLUDED)
    root = np.linalg.cholesky(covariance_of(data, SCENE))
    pivots = root.diagonal(0, 1, 2).real
    assert model.levels == pytest.approx(pivots**2)
    assert model.a == pytest.approx(np.linalg.inv(root / pivots[:, None]))


def test_the_normal_equations_are_the_gaussian_score_and_fisher_information(data):
    responses = responses_of(data, SCENE)
    model = factor(data, SCENE, responses, NONE_EXCLUDED)
    snapshots = np.full((DWELLS, CHANNELS, CHANNELS), float(SAMPLES))
    information, score = normal_equations(
        linearise(data, SCENE, TABLE, responses, model, snapshots, NONE_EXCLUDED)
    )

    def cost(scene):
        r = covariance_of(data, scene)
        return SAMPLES * (
            np.linalg.slogdet(r)[1].sum() + np.sum(np.linalg.inv(r).diagonal(0, 1, 2).real * data.values)
        )

    changes = np.linalg.solve(covariance_of(data, SCENE), slopes_of(lambda scene: covariance_of(data, scene)))
    assert score == pytest.approx(-slopes_of(cost), rel=1e-5, abs=1e-5)
    assert information == pytest.approx(
        SAMPLES * np.einsum("ptij,qtji->pq", changes, changes).real, rel=1e-5, abs=1e-5
    )


def test_model_error_takes_snapshots_from_a_signature_but_not_from_the_noise():
    """One source of power p on M elements turns its eigenvector by ε² / M, where sampling does by σ² / (n M p)."""
    line, power, samples, variance = Manifold(ArrayModel.line(4, 0.15), 1e9), 1e3, 100, 1e-3
    a = line.steering(unit_vector([10.0]))
    covariance = power * a @ a.conj().T + np.eye(4)
    observation = Observation.from_covariances(np.eye(4), covariance, samples)
    data = Problem.of(observation, line).data
    scene = plane_waves(unit_vector([10.0]), np.array([power]) / observation.power, 1 / observation.power, 1)
    sites = signatures(line.geometry, scene, parameters(scene, 1, 0))
    responses = respond(data, np.empty(0), sites, 1)
    model = factor(data, scene, responses, np.zeros((1, 4)))
    u = exposure(data, scene, sites, responses, model, variance)
    (snapshots,) = weigh(data, model.levels, u, scene.noise, Errors(variance, 0.0)).snapshots
    assert 1 / snapshots[1:, 0] == pytest.approx(1 / samples + variance * power, rel=0.01)
    assert snapshots[3, 1:] == pytest.approx(samples, rel=0.01)


@pytest.mark.parametrize("planted", [Errors(1e-3, 0.0), Errors(0.05, 0.0), Errors(1e-3, 0.02)])
def test_planted_errors_are_found_and_stated_ones_are_kept(planted):
    rng, size, samples = np.random.default_rng(0), 400, 100.0
    by_signature, by_background = samples * 10 ** rng.uniform(-2, 2, (2, size))
    widening = 1 + planted.signature * by_signature + planted.background * by_background
    deviances = widening * rng.exponential(size=size) / samples
    table = np.array([deviances, np.full(size, samples), by_signature, by_background, np.ones(size)])
    found, _ = likeliest_errors(table, Errors(1e-3, 0.0), Errors(np.inf, np.inf), Errors(0.02, 0.01))
    assert found == pytest.approx(planted, rel=0.3, abs=2e-4)
