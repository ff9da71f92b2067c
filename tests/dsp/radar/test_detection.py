"""CFAR detection, angles and clusters, on scenes written from the closed form."""

import numpy as np
import pytest

from radar_scenes import INTERVAL_S, WAVELENGTH_M, Fmcw, line, mover
from sparsebeam.dsp.radar import Echo
from sparsebeam.dsp.radar.clusters import Resolution, clustered
from support import azimuths

PANEL = np.array([(0, -column, -row) for row in range(4) for column in range(4) if row < 2 or column > 1])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("range_m", [6.0, 16.0, 21.0])
def test_the_whole_range_is_searched_and_iq_images_are_passed_over(range_m, seed):
    azimuth_deg = np.random.default_rng(seed).uniform(-40, 40)
    last = Fmcw([mover(range_m, 3.0, azimuth_deg, amplitude=3)], line(4), seed=seed, image=0.1).results(6)[-1]
    (track,) = last.tracks
    assert len(last.detections) == 1
    assert track.range_m == pytest.approx(range_m + 3 * last.looks[0].time_s, abs=0.1)
    assert track.range_rate_m_s == pytest.approx(3, abs=0.2)
    assert track.azimuth_deg == pytest.approx(azimuth_deg, abs=1)
    assert track.elevation_deg is track.height_m is None


@pytest.mark.parametrize("seed", range(3))
def test_a_panel_places_a_target_in_space(seed):
    azimuth_deg, elevation_deg = np.random.default_rng(seed).uniform([-40, 20], [40, 35])
    target = mover(7.0, 3.0, azimuth_deg, elevation_deg=elevation_deg)
    last = Fmcw([target], PANEL * WAVELENGTH_M / 2, seed=seed).results(6)[-1]
    (track,) = last.tracks
    assert last.detections[0].elevation_deg == pytest.approx(elevation_deg, abs=2)
    az, el = np.radians([azimuth_deg, elevation_deg])
    place_m = (7 + 3 * last.looks[0].time_s) * np.array(
        [np.cos(el) * np.cos(az), -np.cos(el) * np.sin(az), np.sin(el)]
    )
    assert (*track.position_m, track.height_m) == pytest.approx(place_m, abs=0.15)


def test_an_upright_line_tracks_in_elevation():
    (track,) = Fmcw([mover(8.0, 3.0, elevation_deg=20.0)], line(4)[:, [0, 2, 1]]).results(5)[-1].tracks
    assert track.elevation_deg == pytest.approx(20, abs=1)


def test_two_equal_targets_in_one_cell_are_both_found():
    rng, found = np.random.default_rng(0), []
    for seed in range(40):
        left_deg = rng.uniform(-40, 15)
        targets = [mover(8.0, 3.0, left_deg), mover(8 + rng.random() * WAVELENGTH_M, 3.0, left_deg + 25)]
        (result,) = Fmcw(targets, line(8), seed=seed).results(1)
        found.append(azimuths(result.detections) == pytest.approx([left_deg, left_deg + 25], abs=2))
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize("rate_m_s", [-7.0, 4.0, 13.0])  # Doppler alone reaches ±9.7 m/s
def test_motion_between_the_turns_of_two_transmitters_is_removed(rate_m_s):
    delays_s = (0.0,) * 4 + (INTERVAL_S / 2,) * 4
    (result,) = Fmcw([mover(9.0, rate_m_s, 20.0)], line(8), delays_s=delays_s).results(1)
    assert azimuths(result.detections) == pytest.approx([20], abs=0.5)


def test_the_parts_of_one_body_are_one_echo_and_its_neighbour_another():
    body = [mover(8.0, 2.0, 10.0, amplitude=2), mover(8.3, 2.6, 12.0), mover(7.8, 1.4, 8.0)]
    (result,) = Fmcw([*body, mover(8.0, -2.0, 10.0)], line(8), ramps=128).results(1)
    assert [(round(e.range_rate_m_s, 1), e.points) for e in result.detections] == [(2.0, 3), (-2.0, 1)]


@pytest.mark.parametrize(("rate_m_s", "is_bounce"), [(4.0, True), (-4.0, False)])
def test_a_double_bounce_is_marked_and_not_tracked(rate_m_s, is_bounce):
    last = Fmcw([mover(4.0, 2.0, 15.0, amplitude=5), mover(8.0, rate_m_s, 15.0)], line(4)).results(8)[-1]
    assert [echo.double_bounce for echo in last.detections] == [False, is_bounce]
    assert len(last.tracks) == (1 if is_bounce else 2)


@pytest.mark.parametrize(("elements", "ramps"), [(1, 1), (4, 1), (1, 12)])
def test_cfar_alarms_as_often_as_asked(elements, ramps):
    results = Fmcw([], line(elements), ramps).results(500, false_alarm=0.1)
    assert 0.05 < np.mean([bool(result.detections) for result in results]) < 0.2
    assert np.mean([bool(result.tracks) for result in results]) < 0.05


@pytest.mark.parametrize(("rate_m_s", "last_db"), [(0.0, 39), (1.0, 46)])
@pytest.mark.parametrize("cell_m", [0.01, 0.03, 0.3, 7.5])
def test_clusters_scale_with_the_resolution(cell_m, rate_m_s, last_db):
    """Three targets, each weaker than the last, a second peak of the first, and a faint target far behind."""
    places = [(11, 60), (12.5, 50), (17, 54), (26, last_db), (50, 20)]
    echoes = [Echo(cells * cell_m, 0.1 * cell_m, snr_db, rate_m_s) for cells, snr_db in places]
    cell = Resolution(cell_m, 0.1, 30.0, shows_static=not rate_m_s)
    assert [echo.points for echo in clustered(echoes, cell)] == [2, 1, 1, 1]
