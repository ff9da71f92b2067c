"""The array's response from tables and named patterns, against nec2c and closed forms."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from nec_arrays import FREQUENCY_HZ, dipole_ring, yagi_ring
from nec_dome import CARRIER_HZ, POSITIONS_M, WAVELENGTH_M, dome_fields, dome_table, scored, towards
from scipy.io import loadmat
from waves import noise

from sparsebeam import DirectionFinder
from sparsebeam.dsp import (
    ArrayModel,
    Beam,
    InputError,
    Manifold,
    Patterns,
    PatternTable,
    angles_deg,
    cramer_rao_deg,
    fit_patterns,
    named_patterns,
    unit_vector,
)
from sparsebeam.dsp.fitting.scene import (
    moved,
    parameters,
    plane_waves,
    signatures,
    with_echo,
    with_polarisations,
)
from sparsebeam.dsp.geometry.pattern_table import polarisation_axes
from sparsebeam.hal.benches.samples import Samples

RNG = np.random.default_rng(0)
SOURCES_DEG = np.column_stack([RNG.uniform(-180, 180, 20), RNG.uniform(0, 70, 20)])
CIRCLE_DEG = np.arange(0.0, 360, 10)


@cache
def table_of_dome():
    return dome_table([0.98 * CARRIER_HZ, 1.02 * CARRIER_HZ], 10)


@cache
def dome(polarisation=None):
    return fit_patterns(table_of_dome(), POSITIONS_M, polarisation=polarisation)


@cache
def heard_by_dome():
    """(2, M, K), between the table's directions and between its carriers."""
    return dome_fields(CARRIER_HZ, towards(SOURCES_DEG))


def level_cut(azimuth_deg, responses, **more):
    return PatternTable(
        np.asarray(azimuth_deg, float), np.zeros(len(azimuth_deg)), responses[None, None], **more
    )


def left_over(true, model):
    """The RMS share of the columns of `true` that no multiple of those of `model` explains."""
    along = np.abs(np.sum(true * model.conj(), axis=0)) ** 2 / np.sum(np.abs(model) ** 2, axis=0)
    return np.sqrt(abs(1 - along.sum() / np.sum(np.abs(true) ** 2)))


def results(array, frames, frequency_hz=CARRIER_HZ, **options):
    bench = Samples(np.hstack(frames), array, frequency_hz, frame_samples=frames[0].shape[1])
    return list(DirectionFinder(bench, memory=False, **options).run())


def frame(responses, rng):
    return 10 * responses @ noise(rng, responses.shape[1], 512) + noise(rng, len(responses), 512)


@pytest.mark.parametrize("channels", [None, 4])
def test_a_coupled_dome_places_sources_between_the_points_of_its_table(channels):
    score = scored(dome("vertical"), CARRIER_HZ, heard_by_dome()[0], SOURCES_DEG, channels=channels)
    assert np.median(score.errors_deg) < 0.2
    assert score.errors_deg.max() < 1
    assert (score.extra, score.ranges, score.flagged) == (0, 0, 0)


def test_each_source_has_its_own_polarisation_fitted():
    rng = np.random.default_rng(1)
    mixed = np.einsum("pmk,pk->mk", heard_by_dome(), noise(rng, 2, len(SOURCES_DEG)))
    score = scored(dome(), CARRIER_HZ, mixed, SOURCES_DEG)
    assert score.errors_deg.max() < 1
    assert (score.extra, score.ranges) == (0, 0)
    assert left_over(mixed, dome("vertical").steering(unit_vector(*SOURCES_DEG.T), CARRIER_HZ)) > 0.3

    crossed = np.column_stack([heard_by_dome()[0, :, 0], heard_by_dome()[1, :, 1]])
    (result,) = results(dome(), [frame(crossed / np.abs(crossed).max(axis=0), rng)])
    found = sorted((each.azimuth_deg, each.elevation_deg) for each in result.detections)
    assert np.array(found) == pytest.approx(np.array(sorted(SOURCES_DEG[:2].tolist())), abs=0.7)


def test_the_stated_error_covers_what_interpolation_leaves():
    array = dome("vertical")
    true = left_over(heard_by_dome()[0], array.steering(unit_vector(*SOURCES_DEG.T), CARRIER_HZ))
    assert true < np.sqrt(array.patterns.variance(CARRIER_HZ)) < 5 * true
    assert array.patterns.variance(0.98 * CARRIER_HZ) < 0.01**2


def test_a_noisy_table_is_smoothed_and_its_noise_is_model_error():
    ring = dipole_ring(0.5)
    rng = np.random.default_rng(2)
    noisy = ring.responses + 0.1 * np.abs(ring.responses).mean() * noise(rng, 5, 360)
    array = fit_patterns(level_cut(np.arange(360), noisy), ring.positions_m, FREQUENCY_HZ)
    assert left_over(ring.responses, array.steering(unit_vector(np.arange(360)), FREQUENCY_HZ)) < 0.035
    assert np.sqrt(array.patterns.variance(FREQUENCY_HZ)) == pytest.approx(0.1, rel=0.2)
    score = scored(
        array, FREQUENCY_HZ, noisy[:, ::20], np.column_stack([np.arange(0, 360, 20), np.zeros(18)])
    )
    assert (score.extra, score.ranges, score.flagged) == (0, 0, 0)


def test_the_fit_has_the_true_derivatives_of_its_signatures():
    geometry = Manifold(dome(), CARRIER_HZ).geometry
    scene = with_echo(plane_waves(unit_vector([31.0], [42.0]), np.ones(1), 1.0, 1), 0, unit_vector(-112, 81))
    scene = scene._replace(amplitudes=np.array([1, 0.4j]), curvatures=np.array([0.01, 0]))
    scene = with_polarisations(scene, np.array([[0.6, 0.8j], [0.8, -0.6]]))
    table = parameters(scene, 2, 0)
    slopes = signatures(geometry, scene, table)[0, :, 1:]
    assert len(table) == 13
    for p, step in list(enumerate(1e-6 * np.eye(len(table))))[1:-1]:
        ahead, behind = (
            signatures(geometry, moved(geometry, scene, table, s), table)[0, :, 0] for s in (step, -step)
        )
        assert (ahead - behind) / 2e-6 == pytest.approx(slopes[:, p], abs=1e-4)


def test_crossed_loops_at_one_point_find_direction_and_meet_their_bound():
    def watson_watt(azimuth_deg):
        azimuth = np.radians(azimuth_deg)
        return np.array([np.cos(azimuth), np.sin(azimuth), np.ones_like(azimuth)], complex)

    array = fit_patterns(level_cut(CIRCLE_DEG, watson_watt(CIRCLE_DEG)), np.zeros((3, 3)), 12e6)
    truth_deg = np.column_stack([np.arange(-173.0, 180, 29), np.zeros(13)])
    score = scored(array, 12e6, watson_watt(truth_deg[:, 0]), truth_deg)
    assert score.errors_deg.max() < 0.4
    assert (score.extra, score.flagged) == (0, 0)
    # With |a|² = 2 and a slope of unit length that is orthogonal to a, the variance is (1 + 2 p) / (4 n p²).
    bound_deg = cramer_rao_deg(Manifold(array, 12e6), np.eye(3), 1000, 33.0, 10.0)
    assert bound_deg[0, 0] == pytest.approx(np.degrees(np.sqrt(21 / 4e5)), rel=1e-3)


def test_no_bearing_lies_outside_the_table_and_no_carrier_outside_its_band():
    ring = dipole_ring(0.5)
    sector_deg = np.arange(-60, 61, 5)
    array = fit_patterns(level_cut(sector_deg, ring.responses[:, sector_deg]), ring.positions_m, FREQUENCY_HZ)
    assert np.abs(angles_deg(Manifold(array, FREQUENCY_HZ).grid)[0]).max() == pytest.approx(60, abs=4)
    rng = np.random.default_rng(3)
    frames = [frame(ring.responses[:, [at]] / np.abs(ring.responses).max(), rng) for at in (60, 75, 150)]
    on_the_edge, *outside = results(array, frames, FREQUENCY_HZ)
    assert [each.azimuth_deg for each in on_the_edge.detections] == pytest.approx([60], abs=0.2)
    for result in outside:
        assert result.flags
        assert all(abs(each.azimuth_deg) < 64 and each.elevation_deg == 0 for each in result.detections)
    with pytest.raises(InputError, match=r"holds patterns at 4.3392e\+08 Hz.*carrier of 4.8e\+08"):
        Manifold(array, 480e6)


def test_free_channel_gains_do_not_pull_a_source_into_the_table_of_directional_antennas():
    ring, sector_deg, rng = yagi_ring(), np.arange(-60, 61, 5), np.random.default_rng(0)
    array = fit_patterns(level_cut(sector_deg, ring.responses[:, sector_deg]), ring.positions_m, FREQUENCY_HZ)
    frames = [frame(ring.responses[:, [at]] / np.abs(ring.responses).max(), rng) for at in (-142, 137, 180)]
    assert all(
        each.std_deg > 10 for result in results(array, frames, FREQUENCY_HZ) for each in result.detections
    )


@pytest.mark.parametrize("antennas", [lambda: dipole_ring(0.33), yagi_ring])
def test_a_table_that_contradicts_a_ring_is_refused_and_its_other_forms_agree(antennas):
    ring = antennas()
    responses = ring.responses[:, ::10]
    waves = ArrayModel(ring.positions_m).steering(unit_vector(CIRCLE_DEG), FREQUENCY_HZ)
    swapped = [0, 2, 1, *range(3, len(responses))]
    for azimuth_deg, values, cause in [
        (-CIRCLE_DEG, responses, "anticlockwise"),
        (CIRCLE_DEG, responses.conj(), "other sign"),
        (CIRCLE_DEG, responses[swapped], r"stand where the array's \[0, 2, 1"),
        (np.radians(CIRCLE_DEG), responses, "units"),
        (CIRCLE_DEG, responses[1:], "one pattern for each"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit_patterns(level_cut(azimuth_deg, values), ring.positions_m, FREQUENCY_HZ)

    drifting = np.exp(2j * np.pi * np.random.default_rng(4).random(len(CIRCLE_DEG)))
    gaps = np.where(np.arange(len(CIRCLE_DEG)) % 7 == np.arange(len(responses))[:, None], np.nan, responses)
    for values in (responses, responses / waves, responses * drifting, gaps):
        array = fit_patterns(level_cut(CIRCLE_DEG, values), ring.positions_m, FREQUENCY_HZ)
        assert left_over(ring.responses, array.steering(unit_vector(np.arange(360)), FREQUENCY_HZ)) < 0.01


def test_a_coarse_table_of_a_wide_ring_is_refused_only_if_it_is_mirrored():
    ring = ArrayModel.ring(8, 2 * WAVELENGTH_M)
    responses = ring.steering(unit_vector(CIRCLE_DEG), CARRIER_HZ)
    fit_patterns(level_cut(CIRCLE_DEG, responses), ring.positions_m, CARRIER_HZ)
    with pytest.raises(InputError, match="anticlockwise"):
        fit_patterns(level_cut(-CIRCLE_DEG, responses), ring.positions_m, CARRIER_HZ)


def test_a_pair_takes_its_bearing_from_the_levels_too():
    pair = ArrayModel(np.zeros((2, 3)), patterns=named_patterns("cos:2", unit_vector([-20, 20])))
    azimuths_deg = np.array([-35.0, -10, 25])
    responses = np.cos(np.radians(azimuths_deg - [[-20], [20]])) ** 2 + 0j
    sector_deg = np.arange(-60.0, 61, 10)
    table = level_cut(sector_deg, pair.steering(unit_vector(sector_deg), CARRIER_HZ))
    array = fit_patterns(table, pair.positions_m, CARRIER_HZ)
    score = scored(array, CARRIER_HZ, responses, np.column_stack([azimuths_deg, np.zeros(3)]))
    assert score.errors_deg.max() < 0.5


def test_a_mirrored_table_without_phases_shows_in_where_the_elements_face():
    ring = yagi_ring()
    with pytest.raises(InputError, match="anticlockwise"):
        fit_patterns(
            level_cut(-CIRCLE_DEG, np.abs(ring.responses[:, ::10]) + 0j), ring.positions_m, FREQUENCY_HZ
        )


def test_circular_polarisations_have_the_sense_of_the_ieee():
    """Crossed dipoles along y and z, the second 90° late, send a right-hand wave along +x."""
    panel = ArrayModel.panel(2, 2, WAVELENGTH_M / 2)
    azimuth_deg, elevation_deg = (each.ravel() for each in np.mgrid[-10:11:5.0, -10:11:5.0])
    fields = (polarisation_axes(azimuth_deg, elevation_deg) @ [0, 1, -1j])[:, None]
    responses = fields * panel.steering(unit_vector(azimuth_deg, elevation_deg), CARRIER_HZ)
    table = PatternTable(azimuth_deg, elevation_deg, responses[None])
    right = fit_patterns(table, panel.positions_m, CARRIER_HZ, polarisation="right")
    assert np.abs(right.steering(unit_vector([0.0]), CARRIER_HZ)) == pytest.approx(1, abs=0.01)
    with pytest.raises(InputError, match="in that polarisation"):
        fit_patterns(table, panel.positions_m, CARRIER_HZ, polarisation="left")


def test_cables_of_unequal_length_are_interpolated_as_phases():
    ring = ArrayModel.ring(5, WAVELENGTH_M / 2)

    def true(frequency_hz):
        cables = np.exp(-2j * np.pi * frequency_hz * 1e-9 * np.array([50, 51, 48, 53, 49]))
        return cables[:, None] * ring.steering(unit_vector(CIRCLE_DEG), frequency_hz)

    responses = np.array([[true(2.35e9)], [true(2.45e9)]])
    array = fit_patterns(
        PatternTable(CIRCLE_DEG, 0 * CIRCLE_DEG, responses, np.array([2.35e9, 2.45e9])), ring.positions_m
    )
    assert left_over(true(2.39e9), array.steering(unit_vector(CIRCLE_DEG), 2.39e9)) < 1e-3


def test_named_patterns_follow_their_formulas():
    patterns = named_patterns(["cos:1.5", "cardioid", "dipole", "loop"], unit_vector([40] * 4))
    at = np.abs(patterns.at(unit_vector([100, 40], [0, 30]), 1e9))
    dipole = np.cos(np.pi / 4) / np.cos(np.pi / 6)
    expected = [[0.5**1.5, 0.75**0.75], [0.75, (1 + 0.75**0.5) / 2], [1, dipole], [0.5, 0.75**0.5]]
    assert at == pytest.approx(np.array(expected), abs=1e-4)


def test_patterns_widen_the_search_where_they_show_more_than_the_positions():
    stack = ArrayModel([(0, 0, n * WAVELENGTH_M / 2) for n in range(4)])
    turned = replace(stack, patterns=named_patterns("cardioid", unit_vector([0, 90, 180, 270])))
    alike = replace(stack, patterns=named_patterns("cardioid", unit_vector([0] * 4)))
    assert [Manifold(array, CARRIER_HZ).field.shape for array in (turned, alike)] == ["volume", "line"]
    with pytest.raises(InputError, match="patterns are alike"):
        Manifold(replace(alike, positions_m=np.zeros((4, 3)), sites_m=None), CARRIER_HZ)


def test_a_beam_of_the_dome_gets_all_the_gain_that_its_null_leaves():
    (steered, nulled), true = SOURCES_DEG[:2], heard_by_dome()[0]
    weights = Beam(*steered, nulls=[tuple(nulled)]).element_weights(Manifold(dome("vertical"), CARRIER_HZ))
    gains = np.abs(weights @ true[:, :2]) / np.linalg.norm(weights) / np.linalg.norm(true[:, :2], axis=0)
    assert gains[0] == pytest.approx(left_over(true[:, :1], true[:, 1:2]), abs=0.005)
    assert gains[1] < 0.02


def test_stored_patterns_come_back_whole_and_damaged_ones_are_refused():
    patterns = dome().patterns
    stored = patterns.to_json()
    directions = unit_vector(*SOURCES_DEG.T)
    assert np.array_equal(
        Patterns.from_json(stored).at(directions, CARRIER_HZ), patterns.at(directions, CARRIER_HZ)
    )
    for change in (
        {"columns": stored["variances"]},
        {"covered": {"shape": [1], "data": "AA"}},
        {"changes": None},
    ):
        with pytest.raises(InputError):
            Patterns.from_json(stored | change)


def measured(name):
    folder = Path(os.environ.get("SPARSEBEAM_RECORDINGS", ""), name)
    return folder if folder.is_dir() else pytest.skip("set SPARSEBEAM_RECORDINGS")


def test_a_measured_panel_on_directions_that_its_table_lacks():
    folder = measured("mmwave-60ghz-32el-phases")
    responses = np.exp(1j * loadmat(folder / "steering_vector_calib.mat")["steering_phase"]).reshape(32, -1)
    truth_deg = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1)[:, 2:]
    ahead = unit_vector(*truth_deg.T)[:, 0]
    rows = np.random.default_rng(5).permutation(np.flatnonzero((ahead > 0.695) & (ahead < 0.9999)))
    table = PatternTable(*truth_deg[rows[40:200]].T, responses[None, None, :, rows[40:200]])
    array = fit_patterns(table, np.loadtxt(folder / "positions.csv", delimiter=",", skiprows=1), 60.48e9)
    score = scored(array, 60.48e9, responses[:, rows[:40]], truth_deg[rows[:40]], snr_db=10)
    assert np.median(score.errors_deg) < 0.6
    assert score.within.min() >= 0.85
