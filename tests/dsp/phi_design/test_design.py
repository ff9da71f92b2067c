import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from sparsebeam.dsp import (
    AdaptiveDesigner,
    ArrayModel,
    ClosedFormDesigner,
    FramePlan,
    InputError,
    Manifold,
    ModelError,
    Network,
    Prior,
    RandomDesigner,
    SweepDesigner,
    cramer_rao_deg,
    unit_vector,
)
from sparsebeam.dsp.fitting.likelihood import Sources, element_factors, linear_parameters
from sparsebeam.dsp.phi_design.matrices import (
    bound_and_slope,
    closed_form_phi,
    gram_matching_phi,
    project_onto_groups,
)
from support import gaussian, rms

HZ = 299_792_458.0
PHASER = Network.grouped(8, 2, phase_states=128, taper=False)
THREE = [-30.3, 5.2, 25.1]


def line(elements):
    return Manifold(ArrayModel.line(elements, 0.5), HZ)


def prior(azimuths, std_deg=0.1):
    return Prior(unit_vector(azimuths), np.full(len(azimuths), std_deg), np.full(len(azimuths), 10.0))


def mean_bound(designer, network, azimuths, dwells=8):
    manifold, rng = line(network.elements), np.random.default_rng(0)
    plan = FramePlan(manifold, network, dwells, 1024, ModelError())
    return rms(
        [
            cramer_rao_deg(manifold, designer.design(prior(azimuths), plan, rng), 1024, azimuths, 10)
            for _ in range(10)
        ]
    )


def test_dense_closed_form_keeps_the_full_arrays_bound_with_a_quarter_of_the_channels():
    manifold = line(64)
    phi = closed_form_phi(manifold.dictionary, prior(THREE).on_grid(manifold.grid, 0.5).sum(axis=0), 16)
    np.testing.assert_allclose(phi @ phi.conj().T, np.eye(16), atol=1e-9)
    full = cramer_rao_deg(manifold, np.eye(64), 1, THREE, 10)
    np.testing.assert_allclose(cramer_rao_deg(manifold, phi, 1, THREE, 10), full, rtol=0.02)


def test_projection_keeps_the_leading_singular_directions_of_each_block():
    dense = np.linalg.qr(gaussian(np.random.default_rng(0), 12, 4))[0].T
    network = Network.grouped(12, 4, groups=2)
    projected = project_onto_groups(dense, network)
    assert not projected[~network.mask].any()
    for rows, columns in ((slice(0, 2), slice(0, 6)), (slice(2, 4), slice(6, 12))):
        kept = np.linalg.norm(dense[:, columns] @ projected[rows, columns].conj().T)
        assert kept == pytest.approx(np.linalg.norm(np.linalg.svd(dense[:, columns])[1][:2]))


def test_slope_of_the_bound_matches_finite_differences():
    rng, sources = np.random.default_rng(0), Sources(unit_vector(THREE), np.array([3.0, 10, 1]), 1.0)
    problem = element_factors(line(8).geometry, sources), linear_parameters(sources, 1)
    mask = rng.random((3, 8)) < 0.7
    phi, step = mask * gaussian(rng, 4, 3, 8), 1e-6 * mask * gaussian(rng, 4, 3, 8)
    change = (
        bound_and_slope(*problem, phi + step, mask, 0.5)[0]
        - bound_and_slope(*problem, phi - step, mask, 0.5)[0]
    ) / 2
    assert change == pytest.approx(
        -2 * np.vdot(bound_and_slope(*problem, phi, mask, 0.5)[1], step).real, rel=1e-4
    )


@pytest.mark.parametrize(
    "network", [PHASER, Network.grouped(8, 2, phase_states=8, taper=False), Network.grouped(8, 2)]
)
@pytest.mark.parametrize("azimuths", [THREE, [-21.4, -13.4]])
def test_refinement_at_least_halves_the_bound_of_random_dwells(network, azimuths):
    assert (
        mean_bound(AdaptiveDesigner(), network, azimuths)
        < mean_bound(RandomDesigner(), network, azimuths) / 2
    )


@pytest.mark.parametrize("designer", [ClosedFormDesigner(), AdaptiveDesigner()])
@pytest.mark.parametrize("std_deg", [0.1, 5.0])
def test_a_quarter_of_the_dwells_keep_searching(designer, std_deg):
    manifold, rng = line(8), np.random.default_rng(0)
    plan = FramePlan(manifold, PHASER, 8, 1024)
    phi = np.array([designer.design(prior([0.0], std_deg), plan, rng) for _ in range(100)])
    # 30° lies in the null of four elements steered to boresight. Random phases hear 4 from anywhere.
    towards, aside = np.mean(np.abs(phi @ manifold.steering(unit_vector([0.0, 30.0]))) ** 2, axis=(0, 2)).T
    assert (towards[:6] > 12).all()
    np.testing.assert_allclose([towards[6:], aside[6:]], 4, rtol=0.25)


@given(
    st.sampled_from([RandomDesigner(), ClosedFormDesigner(), AdaptiveDesigner()]),
    st.sampled_from([(8, 2, 2), (7, 3, 3), (12, 4, 2), (6, 3, 1)]),
    st.booleans(),
    st.lists(st.floats(-90, 90), max_size=4),
    st.integers(1, 5),
)
def test_designs_keep_within_the_hardwares_steps(designer, shape, taper, azimuths, dwells):
    elements, channels, groups = shape
    network = Network.grouped(
        elements, channels, groups=groups, phase_states=16, gains=[0, 0.5, 1], taper=taper
    )
    plan = FramePlan(line(elements), network, dwells, 100)
    phi = designer.design(prior(azimuths), plan, np.random.default_rng(0))
    assert phi.shape == (dwells, channels, elements)
    assert not phi[:, ~network.mask].any()
    used = phi[:, network.mask]
    assert set(np.abs(used).round(9).ravel()) <= ({0, 0.5, 1} if taper else {1})
    np.testing.assert_allclose(np.sin(8 * np.angle(used)), 0, atol=1e-9)


def test_quantisation_takes_the_nearest_state_round_the_circle():
    network = Network(np.ones((1, 3), bool), np.array([200.0, 10.0, 90.0]), np.array([1.0, 0.25]))
    realised = network.realise(np.array([[0.7, 0.6, 1.0]]) * np.exp(1j * np.radians([-30, -100, 55])))
    np.testing.assert_allclose(realised, np.array([[1, 0.25, 1]]) * np.exp(1j * np.radians([10, 200, 90])))


@pytest.mark.parametrize("phi", [2.0 * PHASER.mask, np.ones((2, 8)), np.ones((8, 2)), np.nan * PHASER.mask])
def test_a_phi_beyond_the_network_is_refused_rather_than_clipped(phi):
    with pytest.raises(InputError, match="Φ has"):
        PHASER.realise(phi)


@pytest.mark.parametrize("positive", [6, 2], ids=["more positive eigenvalues than channels", "fewer"])
def test_no_phi_brings_the_gram_matrix_nearer_its_target_than_equation_10(positive):
    rng = np.random.default_rng(positive)
    dictionary, probability, basis = gaussian(rng, 8, 12), rng.uniform(0.2, 1, 12), gaussian(rng, 12, 12)
    target = (basis * np.where(np.arange(12) < positive, 1, -3)) @ basis.conj().T / 12

    def misfit(parts):
        sensed = parts.view(complex).reshape(3, 8) @ (dictionary * probability)
        return np.linalg.norm(sensed.conj().T @ sensed - target) ** 2

    ours = misfit(gram_matching_phi(dictionary, probability, 3, target).ravel().view(float))
    assert ours == pytest.approx(minimize(misfit, 0.1 * rng.standard_normal(48)).fun, rel=1e-6)


@pytest.mark.parametrize("channels", [1, 2])
def test_a_sweep_of_a_half_wave_line_is_the_butler_matrix(channels):
    manifold = Manifold(ArrayModel.line(8, 0.5), 299_792_458.0)
    plan = FramePlan(manifold, Network.grouped(8, channels, groups=1), 8 // channels, 64)
    beams = SweepDesigner().design(Prior(), plan, np.random.default_rng(0)).reshape(8, 8)
    np.testing.assert_allclose(beams @ beams.conj().T, 8 * np.eye(8), atol=1e-9)
