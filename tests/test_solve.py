"""`sparsebeam.solve`, on dictionaries that have nothing to do with antennas."""

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

from sparsebeam import InputError, solve
from support import gaussian, sparse_problem

each_solver = pytest.mark.parametrize("solver", [solve.sbl, solve.omp, solve.samp, solve.l1])


@each_solver
@pytest.mark.parametrize(("kind", "snapshots"), [(float, ()), (complex, ()), (complex, (5,))])
def test_the_support_is_found_with_neither_count_nor_noise_level(solver, kind, snapshots):
    rng = np.random.default_rng(0)
    exact = 0
    for _ in range(10):
        dictionary, data, truth, noise_power = sparse_problem(rng, kind, snapshots)
        found = solver(dictionary, data)
        assert (found.coefficients.shape, found.coefficients.dtype) == (truth.shape, kind)
        if np.array_equal(found.support, np.unique(np.nonzero(truth)[0])):
            exact += 1
            np.testing.assert_allclose(found.coefficients, truth, atol=0.06)
            assert 0.3 < found.noise_power / noise_power < 2.5
    assert exact >= 9


@each_solver
@pytest.mark.parametrize("precision", [np.float16, np.float32, np.complex64, np.longdouble, np.int16])
def test_clean_data_of_any_precision_give_their_atoms_whatever_the_scale(solver, precision):
    dictionary = np.random.default_rng(1).integers(-9, 10, (24, 60)) * np.arange(60)  # atom 0 is zero
    data = dictionary[:, [3, 50]] @ [5, -2]
    found = solver(np.asfortranarray(dictionary * 1e-9), data.astype(precision))
    assert found.support.tolist() == [3, 50]
    np.testing.assert_allclose(found.coefficients[[3, 50]], [5e9, -2e9], rtol=1e-5)


@each_solver
def test_numbers_too_small_to_square_keep_their_atoms(solver):
    dictionary, data, truth, _ = sparse_problem(np.random.default_rng(0), complex, ())
    found = solver(1e-170 * dictionary, 1e-170 * data)
    np.testing.assert_allclose(found.coefficients, truth, atol=0.06)


@each_solver
def test_a_count_or_a_noise_level_is_kept_to(solver):
    data = [0, 9, 0.1, -5, 0, 2, 7, 6]
    assert solver(sparse.eye(8), data, 2).support.tolist() == [1, 6]
    assert solver(np.eye(8), data, noise_power=0.01).support.tolist() == [1, 3, 5, 6, 7]
    assert solver(np.eye(8), data, noise_power=100).support.tolist() == []


@each_solver
def test_noise_and_silence_need_no_atom(solver):
    rng = np.random.default_rng(2)
    dictionary, noise = gaussian(rng, 16, 40), 3 * gaussian(rng, 16, 200)
    found = solver(dictionary, noise)
    assert (len(found.support), found.noise_power) == (0, pytest.approx(9, rel=0.1))
    assert not solver(dictionary, np.zeros(16)).coefficients.any()


def test_sbl_takes_a_dictionary_too_large_for_its_table():
    dictionary, data, truth, _ = sparse_problem(np.random.default_rng(3), float, (), 64, 200, 14)
    np.testing.assert_array_equal(solve.sbl(dictionary, data).support, np.flatnonzero(truth))


@pytest.mark.parametrize(("kind", "snapshots"), [(float, (1,)), (complex, (1,)), (complex, (3,))])
def test_l1_agrees_with_cvxpy(kind, snapshots):
    rng = np.random.default_rng(4)
    dictionary, data, truth, noise_power = sparse_problem(rng, kind, snapshots, 16, 48, 3)
    dictionary *= rng.uniform(0.5, 2, 48)
    x = cp.Variable(truth.shape, complex=kind is complex)
    fits = cp.norm(dictionary @ x - data, "fro") <= (noise_power * data.size) ** 0.5
    cp.Problem(cp.Minimize(cp.sum(cp.norm(x, 2, axis=1))), [fits]).solve()
    found = solve.l1(dictionary, data, noise_power=noise_power, debias=False)
    np.testing.assert_allclose(found.coefficients, x.value, atol=1e-3)


@pytest.mark.parametrize(
    ("dictionary", "data", "options", "advice"),
    [
        (np.ones(4), np.ones((4, 9)), {}, "before the data"),
        (np.ones((4, 9)), np.ones((2, 4)), {}, "transpose the data"),
        (np.ones((9, 4)), np.ones(4), {}, "transpose the dictionary"),
        (np.ones((4, 9)), np.ones((4, 2, 2)), {}, "measurements, snapshots"),
        (np.zeros((4, 9)), np.ones(4), {}, "all zeros"),
        ([[1, 2], [3]], [1, 2], {}, "rectangular"),
        ("a.npy", [1, 2], {}, "is no dictionary"),
        (np.eye(2), [1, np.nan], {}, "NaN"),
        (np.eye(2), [1, 2], {"count": 3}, "from 0 to 2"),
        (np.eye(2), [1, 2], {"noise_power": -1}, "variance"),
        (np.ones((2, 1)), [1, 2], {"noise_power": 0.1, "debias": False}, "of 0.25: give a larger"),
    ],
)
def test_wrong_input_is_named(dictionary, data, options, advice):
    with pytest.raises(InputError, match=advice):
        solve.l1(dictionary, data, **options)
