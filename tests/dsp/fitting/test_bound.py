import numpy as np
import pytest

from sparsebeam.dsp import ArrayModel, Manifold, ModelError, cramer_rao_deg, unit_vector
from sparsebeam.dsp.signals.observation import whiten
from support import gaussian

HZ = 299_792_458.0


def test_one_source_on_a_full_line_meets_the_textbook_formula():
    m, n, snr, azimuth = 12, 200, 10**0.5, np.radians(25)
    spatial_variance = 6 / (n * snr * m * (m**2 - 1)) * (1 + 1 / (m * snr))
    expected = np.degrees(np.sqrt(spatial_variance) / (np.pi * np.cos(azimuth)))
    bound = cramer_rao_deg(Manifold(ArrayModel.line(m, 0.5), HZ), np.eye(m), n, 25, 5)
    assert bound[0, 0] == pytest.approx(expected, rel=1e-6)


def test_dwells_of_a_coupled_panel_match_slepian_bangs_by_finite_differences():
    rng = np.random.default_rng(0)
    array = ArrayModel(
        ArrayModel.panel(3, 3, 0.5).positions_m, coupling=np.eye(9) + 0.1 * gaussian(rng, 9, 9)
    )
    phi, samples, rho = gaussian(rng, 5, 3, 9), np.array([10, 20, 30, 40, 50]), 0.7
    theta = np.array([20, -35, 10, 40, 2.0, 5.0, 1.0])  # azimuths, elevations, powers, noise

    def covariances(theta):
        b = phi @ array.steering(unit_vector(theta[:2], theta[2:4]), HZ)
        noise = phi @ phi.conj().swapaxes(1, 2) + rho * np.eye(3)
        return (b * theta[4:6]) @ b.conj().swapaxes(1, 2) + theta[6] * noise

    slopes = [(covariances(theta + step) - covariances(theta - step)) / 2e-5 for step in 1e-5 * np.eye(7)]
    whitened = np.linalg.solve(covariances(theta), slopes)
    deviations = np.sqrt(
        np.diag(np.linalg.inv(np.einsum("t,itab,jtba->ij", samples, whitened, whitened).real))
    )
    expected = np.column_stack([deviations[:2] * np.cos(np.radians(theta[2:4])), deviations[2:4]])

    bound = cramer_rao_deg(
        Manifold(array, HZ),
        phi,
        samples,
        theta[:2],
        10 * np.log10(theta[4:6]),
        elevation_deg=theta[2:4],
        receiver_noise=rho,
    )
    np.testing.assert_allclose(bound, expected, rtol=1e-5)


def test_with_many_samples_the_hybrid_bound_is_that_of_a_slope_through_erring_phases():
    m, error = 8, ModelError(phase_deg=3.0, element_phase_deg=4.0)
    expected = 5.0 * np.sqrt(12 / (m * (m**2 - 1))) / (np.pi * np.cos(np.radians(25)))
    line = Manifold(ArrayModel.line(m, 0.5), HZ)
    bound = cramer_rao_deg(line, [np.eye(m)] * 3, 10**5, 25, 10, model_error=error)
    assert bound[0, 0] == pytest.approx(expected, rel=1e-3)


def test_the_hybrid_bound_behind_a_combiner_matches_finite_differences():
    rng, array, error = np.random.default_rng(0), ArrayModel.line(4, 0.5), ModelError(3.0, 0.5, 2.0, 0.3)
    phi = gaussian(rng, 3, 2, 4)
    noise = phi @ phi.conj().swapaxes(1, 2) + 0.2 * np.eye(2)
    per_setting, per_element = np.sqrt(error.variances) * [1, 1j]
    theta = np.array([20, -35, 10.0, 10.0, 1.0, *np.zeros(8 + 48)])  # azimuths, powers, noise, errors

    def covariances(theta):
        weights = phi * (1 + theta[13:].reshape(3, 2, 4, 2) @ per_setting)
        gains = 1 + theta[5:13].reshape(4, 2) @ per_element
        b = weights * gains @ array.steering(unit_vector(theta[:2]), HZ)
        return (b * theta[2:4]) @ b.conj().swapaxes(1, 2) + theta[4] * noise

    slopes = [(covariances(theta + step) - covariances(theta - step)) / 2e-5 for step in 1e-5 * np.eye(61)]
    whitened = np.linalg.solve(covariances(theta), slopes)
    information = 500 * np.einsum("itab,jtba->ij", whitened, whitened).real + np.diag(np.arange(61) >= 5)
    bound = cramer_rao_deg(
        Manifold(array, HZ), phi, 500, theta[:2], 10, receiver_noise=0.2, model_error=error
    )
    np.testing.assert_allclose(bound[:, 0], np.sqrt(np.diag(np.linalg.inv(information))[:2]), rtol=1e-4)


def test_whitening_makes_element_and_receiver_noise_white():
    phi = gaussian(np.random.default_rng(1), 2, 4, 9)
    w, h = whiten(phi, 0.3)
    noise = h @ h.conj().swapaxes(1, 2) + 0.3 * w @ w.conj().swapaxes(1, 2)
    np.testing.assert_allclose(noise, [np.eye(4)] * 2, atol=1e-12)


def test_a_repeated_or_silent_row_whitens_to_nothing():
    _, h = whiten([[1, 1j, 0], [2, 2j, 0], [0, 0, 0]], 0.0)
    np.testing.assert_allclose(np.linalg.norm(h[0], axis=1), [1, 0, 0], atol=1e-12)
