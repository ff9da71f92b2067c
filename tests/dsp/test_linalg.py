import numpy as np
import pytest

from sparsebeam.dsp.linalg import eigh
from support import gaussian


@pytest.mark.parametrize("scale", [1e-150, 1.0, 1e150])
def test_the_closed_form_for_pairs_agrees_with_lapack(scale):
    roots = gaussian(np.random.default_rng(0), 50, 2, 2)
    roots[:10, :, 1] = 0  # of rank one
    hard = [np.eye(2), np.diag([0, 1]), np.diag([1, 0]), np.zeros((2, 2)), [[-1, 1e-9j], [-1e-9j, 1]]]
    matrices = np.concatenate([roots @ roots.conj().mT, hard])
    values, vectors = eigh(scale * matrices)
    assert values / scale == pytest.approx(np.linalg.eigvalsh(matrices), abs=1e-13)
    assert matrices @ vectors == pytest.approx(vectors * values[:, None] / scale, abs=1e-13)
    assert np.abs(vectors.conj().mT @ vectors - np.eye(2)).max() < 1e-14
