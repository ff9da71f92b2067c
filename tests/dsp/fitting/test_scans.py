import numpy as np
import pytest

from sparsebeam.dsp import ArrayModel, Dwell, Manifold, ModelError, Observation, unit_vector
from sparsebeam.dsp.fitting.fit import fit_scene
from sparsebeam.dsp.fitting.problem import Problem
from sparsebeam.dsp.fitting.scans import correlations, score_test
from sparsebeam.dsp.fitting.scene import plane_waves
from support import gaussian

LINE = Manifold(ArrayModel.line(9, 0.15), 1e9)  # its grid takes more than one block
SAMPLES = 200


@pytest.fixture(scope="module")
def fit():
    """Of one source, where there is a faint second one."""
    rng = np.random.default_rng(0)
    signatures = LINE.steering(unit_vector([20.0, -35.0])) * [1, 0.2]
    dwells = [
        Dwell(phi, phi @ (signatures @ gaussian(rng, 2, SAMPLES) + gaussian(rng, 9, SAMPLES)))
        for phi in gaussian(rng, 4, 3, 9)
    ]
    problem = Problem.of(
        Observation.from_dwells(dwells, model_error=ModelError()), LINE
    ).with_errors_as_noise()
    return fit_scene(problem, plane_waves(unit_vector([20.0]), np.ones(1), 0.5, 4))


def outer_products(vectors):
    return np.einsum("tig,tjg->gtij", vectors, vectors.conj())


def test_the_score_test_is_the_textbooks(fit):
    problem = fit.problem
    (source,) = outer_products(problem.h @ LINE.steering(fit.scene.directions))
    inverse = np.linalg.inv(fit.scene.powers[0, 0] * source + fit.scene.noise * np.eye(3))
    slopes = inverse @ outer_products(problem.h @ LINE.dictionary)

    def traces(a, b):
        return SAMPLES * np.einsum("...tij,...tji->...", a, b).real

    score = traces(slopes, inverse @ problem.covariances - np.eye(3))
    information = traces(slopes, slopes) - traces(slopes, inverse) ** 2 / traces(inverse, inverse)
    residual, scale, _ = fit.solution.linear
    scores, deviations = score_test(problem.atoms, fit.solution.a, residual, scale)
    assert scores / deviations == pytest.approx(score, abs=1e-6 * score.max())
    assert deviations == pytest.approx(information**-0.5, rel=0.02)  # the noise's share is approximate
    assert LINE.grid[scores.argmax()] @ unit_vector(-35.0) > np.cos(np.radians(3))


def test_correlations_are_cosines_between_the_dwells_covariances(fit):
    problem = fit.problem
    source = outer_products(problem.h @ LINE.steering(fit.scene.directions)).ravel()
    atoms = outer_products(problem.h @ LINE.dictionary).reshape(len(LINE.grid), -1)
    cosines = (atoms @ source.conj()).real / np.linalg.norm(atoms, axis=1) / np.linalg.norm(source)
    assert correlations(fit.solution.responses, 1, problem.atoms)[0] == pytest.approx(cosines)
