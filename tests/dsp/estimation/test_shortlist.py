"""The active set must hold the sources where a scan's highest peaks do not."""

import numpy as np
import pytest

from sparsebeam.dsp import ArrayModel, Dwell, L1Estimator, Manifold, Observation, SblEstimator, unit_vector
from sparsebeam.dsp.estimation.shortlist import shortlist
from sparsebeam.dsp.fitting.problem import Problem
from support import azimuths, gaussian

HZ = 299_792_458.0
LINE = Manifold(ArrayModel.line(64, 0.5), HZ)


def compressed(rng, azimuths_deg, snapshots):
    """Sources of 13 dB, through a Gaussian Φ of 16 channels."""
    steering = np.exp(1j * np.pi * np.outer(np.arange(64), np.sin(np.radians(azimuths_deg))))
    signals = 20**0.5 * np.exp(2j * np.pi * rng.random((len(azimuths_deg), snapshots)))
    phi = gaussian(rng, 16, 64)
    return Observation.from_dwells([Dwell(phi, phi @ (steering @ signals + gaussian(rng, 64, snapshots)))])


@pytest.mark.parametrize("estimator", [SblEstimator(), L1Estimator()], ids=["sbl", "l1"])
def test_three_sources_are_found_in_one_compressed_snapshot(estimator):
    rng = np.random.default_rng(0)
    right = 0
    for _ in range(40):
        truth_deg = rng.uniform(-10, 10, 3) + np.array([-35, 0, 35])
        found_deg = azimuths(estimator.estimate(compressed(rng, truth_deg, 1), LINE).detections)
        right += len(found_deg) == 3 and np.allclose(found_deg, truth_deg, atol=0.5)
    assert right >= 38


def test_what_a_prior_expects_is_listed():
    problem = Problem.of(compressed(np.random.default_rng(0), [20.0], 64), LINE)
    expected = unit_vector([-47.0])
    nearest = np.argmax(LINE.grid @ expected[0])
    assert nearest not in shortlist(problem, np.empty((0, 3)))
    assert nearest in shortlist(problem, expected)
