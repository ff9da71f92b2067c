"""Many channels and long frames take short cuts, which must change no answer."""

import numpy as np
import pytest
from waves import LIGHT_M_S, amplitude, direction, fm, noise, panel, ring, tone

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import (
    ArrayModel,
    Dwell,
    Manifold,
    MaximumLikelihood,
    ModelError,
    Observation,
    SblEstimator,
    cramer_rao_deg,
)
from sparsebeam.dsp.estimation.beamspace import beamspace
from sparsebeam.dsp.estimation.grid_starts import sbl_start
from sparsebeam.hal import Samples, SoftwareCombiner

CENTRE_HZ, RATE_HZ = 10e9, 2.4e6
WAVELENGTH_M = LIGHT_M_S / CENTRE_HZ
PANEL = panel(8, 8, WAVELENGTH_M / 2)
MANIFOLD = Manifold(ArrayModel(PANEL), CENTRE_HZ)


def signature(positions_m, *angles_deg):
    return np.exp(2j * np.pi * positions_m @ direction(*angles_deg) / WAVELENGTH_M)


def observed(rng, *sources, samples=512):
    """sources: pairs of a signature and a level in decibels."""
    y = noise(rng, 64, samples) + sum(np.outer(a, amplitude(db) * noise(rng, samples)) for a, db in sources)
    return Observation.from_dwells([Dwell(np.eye(64, dtype=complex), y)], model_error=ModelError())


def in_beamspace(observation):
    return beamspace(observation, MANIFOLD, np.empty((0, 3)), slice(None))[0]


def azimuths_deg(observation):
    return [detection.azimuth_deg for detection in SblEstimator().estimate(observation, MANIFOLD).detections]


def test_beamspace_reaches_the_bound_of_all_the_channels():
    rng, errors_deg = np.random.default_rng(0), []
    for true_deg in rng.uniform(-40, 40, 40):
        observation = observed(rng, (signature(PANEL, true_deg, 0.0), 0))
        assert in_beamspace(observation).h.shape[1] < 30
        (found_deg,) = azimuths_deg(observation)
        errors_deg.append(
            (found_deg - true_deg) / cramer_rao_deg(MANIFOLD, np.eye(64), 512, true_deg, 0)[0, 0]
        )
    assert np.sqrt(np.mean(np.square(errors_deg))) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("seed", range(3))
def test_beamspace_keeps_a_source_too_faint_for_an_eigenvalue_beside_a_strong_one(seed):
    # 64 elements at -22 dB raise an eigenvalue by 0.4, which noise hides. A beam sees 9 deviations.
    sources = (signature(PANEL, -20.0, 5.0), 30), (signature(PANEL, 24.0, -10.0), -22)
    observation = observed(np.random.default_rng(seed), *sources)
    assert in_beamspace(observation).h.shape[1] < 30
    assert azimuths_deg(observation) == pytest.approx([-20, 24], abs=3)


def test_a_faint_echo_gets_beams_of_its_own():
    paths = signature(PANEL, -20.0, 5.0) + amplitude(-20) * signature(PANEL, 33.0, -15.0)
    observation = observed(np.random.default_rng(0), (paths, 10))
    assert in_beamspace(observation).h.shape[1] < 30
    assert azimuths_deg(observation) == pytest.approx([-20, 33], abs=0.5)


def test_beamspace_seldom_finds_a_source_in_noise():
    rng = np.random.default_rng(0)
    assert sum(len(azimuths_deg(observed(rng))) for _ in range(50)) <= 1


def test_a_long_frame_gives_its_stations_a_faint_tone_and_a_short_burst():
    rng, size, positions_m = np.random.default_rng(0), 2**18 + 5, ring(5, 0.4 * WAVELENGTH_M)
    burst = np.zeros(size, complex)
    burst[size // 2 - 1000 : size // 2 + 1000] = amplitude(15) * noise(rng, 2000)
    signals = {-100: fm(rng, size, -0.2, 0.005), 20: amplitude(-30) * tone(rng, size, 0.31), 130: burst}
    y = noise(rng, 5, size) + sum(np.outer(signature(positions_m, a), s) for a, s in signals.items())
    (result,) = DirectionFinder(Samples(y, ArrayModel(positions_m), CENTRE_HZ, RATE_HZ)).run()
    found = sorted(result.detections, key=lambda detection: detection.azimuth_deg)
    assert [d.azimuth_deg for d in found] == pytest.approx(list(signals), abs=3)
    assert [d.offset_hz / RATE_HZ for d in found[:2]] == pytest.approx([-0.2, 0.31], abs=0.002)


@pytest.mark.parametrize("errors_deg", [0, 8])
def test_a_ring_too_wide_to_search_the_sky_still_finds_sources_on_the_horizon(errors_deg):
    rng, positions_m = np.random.default_rng(0), ring(24, 15 * WAVELENGTH_M)
    gains = np.exp(1j * np.radians(rng.normal(0, errors_deg, 24)))
    y = np.outer(gains * signature(positions_m, -140.0, 0.0), 3 * noise(rng, 500)) + noise(rng, 24, 500)
    (result,) = DirectionFinder(Samples(y, ArrayModel(positions_m), CENTRE_HZ, RATE_HZ)).run()
    assert result.detections[0].azimuth_deg == pytest.approx(-140, abs=0.05)


def test_an_array_of_random_phases_keeps_its_channels_and_fits_badly():
    rng = np.random.default_rng(0)
    observation = observed(rng, (np.exp(2j * np.pi * rng.random(64)), 10))
    assert beamspace(observation, MANIFOLD, np.empty((0, 3)), slice(None)) is None
    assert SblEstimator().estimate(observation, MANIFOLD).quality.is_poor


def test_two_sources_over_a_floor_and_beside_a_wall_keep_their_own_echoes():
    paths = {
        (-20, 0): [((-20, -32), -6), ((52, 0), -12)],
        (17, 0): [((17, -32), -6), ((-55, 0), -9)],
    }
    signatures = [
        signature(PANEL, *direct) + sum(amplitude(db) * signature(PANEL, *echo) for echo, db in echoes)
        for direct, echoes in paths.items()
    ]
    observation = observed(np.random.default_rng(0), *[(each, 15) for each in signatures])
    found = SblEstimator().estimate(observation, MANIFOLD).detections
    assert sorted(d.azimuth_deg for d in found if not d.echo) == pytest.approx([-20, 17], abs=0.1)
    assert sorted(d.azimuth_deg for d in found if d.echo) == pytest.approx([-55, -20, 17, 52], abs=0.1)


@pytest.mark.parametrize("channels", [16, 256])
def test_a_locked_panel_needs_no_solver_and_still_tracks_a_faint_new_source(channels):
    rng, positions_m, size = np.random.default_rng(0), panel(16, 16, WAVELENGTH_M / 2), 1024
    y = noise(rng, 256, 10 * size)
    for angles_deg in [(-21.3, 7.1), (14.8, -11.6)]:
        y += np.outer(signature(positions_m, *angles_deg), noise(rng, 10 * size))
    y[:, 5 * size :] += np.outer(signature(positions_m, 41.0, 23.0), amplitude(-15) * noise(rng, 5 * size))
    bench = Samples(y, ArrayModel(positions_m), CENTRE_HZ, RATE_HZ, frame_samples=size)
    solved = []

    def start(problem):
        solved.append(problem)
        return sbl_start(problem)

    behind = bench if channels == 256 else SoftwareCombiner(bench, channels, 8)
    finder = DirectionFinder(behind, estimator=MaximumLikelihood(start=start))
    list(finder.run(5))
    assert len(solved) == 1
    *_, last = finder.run()
    assert sorted(track.azimuth_deg for track in last.tracks) == pytest.approx([-21.3, 14.8, 41], abs=0.5)


def test_a_long_line_finds_a_wide_signal_in_fewer_samples_than_it_has_elements():
    rng, positions_m = np.random.default_rng(0), panel(1, 96, WAVELENGTH_M / 2)
    y = np.outer(signature(positions_m, 20.0, 0.0), 3 * noise(rng, 16)) + noise(rng, 96, 16)
    (result,) = DirectionFinder(Samples(y, ArrayModel(positions_m), CENTRE_HZ, 20e6)).run()
    assert [d.azimuth_deg for d in result.detections] == pytest.approx([20], abs=0.1)
