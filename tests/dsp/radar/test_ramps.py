"""FMCW, on recordings that are written here from the closed form, and on a measured one."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from radar_trials import infineon_reflectors, moved_reflector, two_movers, urad, walker
from sparsebeam.controllers import Radar
from sparsebeam.hal import open_radar
from support import gaussian

C, CARRIER_HZ, RATE_HZ, SAMPLES, SLOPE_HZ_S = 299_792_458.0, 24e9, 200e3, 200, 2.4e11
WAVELENGTH_M = C / CARRIER_HZ


def write_ramps(path, times_s, slopes, per_frame, *, target=(20.0, -3.0, 25.0), elements=1, image=0.0):
    """A wall at 9 m, a converter offset, and one target whose beat is +2 (slope R / c + v / λ)."""
    rng, t = np.random.default_rng(0), (np.arange(SAMPLES) - SAMPLES / 2) / RATE_HZ
    captures, data, phi = [], [], np.ones((1, 1))
    for k, (time_s, slope) in enumerate(zip(times_s, slopes, strict=True)):
        x = 3 + 2j + gaussian(rng, elements, SAMPLES)
        for amplitude, (range_m, rate_m_s, azimuth_deg) in ((10, (9.0, 0.0, -10.0)), (2, target)):
            range_m += rate_m_s * (time_s + SAMPLES / RATE_HZ / 2)
            turns = 2 * (slope * range_m / C + rate_m_s / WAVELENGTH_M) * t + 2 * range_m / WAVELENGTH_M
            across = np.arange(elements)[:, None] * np.sin(np.radians(azimuth_deg)) / 2
            x = x + amplitude * np.exp(2j * np.pi * (turns + across))
        capture = {
            "core:sample_start": k * SAMPLES,
            "core:frequency": CARRIER_HZ,
            "core:datetime": (datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=time_s)).isoformat(),
            "sparsebeam:frame": k // per_frame,
            "sparsebeam:sweep_hz_s": slope,
        }
        if elements > 1:
            phi = np.kron(np.eye(2), np.ones(elements // 2)) * np.exp(2j * np.pi * rng.random(elements))
            capture |= {"sparsebeam:phi_real": phi.real.tolist(), "sparsebeam:phi_imag": phi.imag.tolist()}
        captures.append(capture)
        data.append((phi @ x + image * (phi @ x).conj()).T)
    head = {
        "core:datatype": "cf32_le",
        "core:sample_rate": RATE_HZ,
        "core:num_channels": len(phi),
        "sparsebeam:elements_m": [[0, -n * WAVELENGTH_M / 2, 0] for n in range(elements)],
    }
    np.array(data, "<c8").tofile(path.with_suffix(".sigmf-data"))
    path.write_text(json.dumps({"global": head, "captures": captures}))


def run(path, frames=None):
    with open_radar(path) as bench:
        return list(Radar(bench).run(frames))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "ramps.sigmf-meta"


@pytest.mark.parametrize("rate_m_s", [-6.0, 2.0])
@pytest.mark.parametrize("image", [0.0, 0.2])
def test_triangles_at_uneven_and_repeated_times(path, rate_m_s, image):
    times_s = np.repeat(np.cumsum(np.random.default_rng(1).uniform(0.008, 0.016, 100)), 2)
    write_ramps(path, times_s, [SLOPE_HZ_S, -SLOPE_HZ_S] * 100, 2, target=(25.0, rate_m_s, 0), image=image)
    (track,) = run(path)[-1].tracks
    assert track.range_m == pytest.approx(25 + rate_m_s * times_s[-1], abs=0.15)
    assert track.range_rate_m_s == pytest.approx(rate_m_s, abs=0.3)
    assert track.azimuth_deg is None


@pytest.mark.parametrize("rate_m_s", [-1.2, 5.0])
def test_bursts_give_the_rate_beyond_dopplers_period(path, rate_m_s):
    times_s = np.add.outer(0.05 * np.arange(20), 1.25e-3 * np.arange(16)).ravel()  # the period is 5 m/s
    write_ramps(path, times_s, [SLOPE_HZ_S] * 320, 16, target=(20.0, rate_m_s * 1.3, 0))
    (track,) = run(path)[-1].tracks
    assert track.range_rate_m_s == pytest.approx(rate_m_s * 1.3, abs=0.1)
    assert track.range_m == pytest.approx(20 + 1.3 * rate_m_s * times_s[-8], abs=0.12)


def test_weights_that_change_with_every_ramp_give_a_position(path):
    times_s = np.add.outer(0.04 * np.arange(30), 1.25e-3 * np.arange(8)).ravel()
    write_ramps(path, times_s, [SLOPE_HZ_S] * 240, 8, elements=8)
    (track,) = run(path)[-1].tracks
    range_m = 20 - 3 * times_s[-4]
    assert track.azimuth_deg == pytest.approx(25, abs=1)
    right = np.radians(25)
    assert track.position_m == pytest.approx((range_m * np.cos(right), -range_m * np.sin(right)), abs=0.4)


def test_no_result_depends_on_a_later_frame(path, tmp_path):
    times_s, slopes = np.repeat(0.012 * np.arange(60), 2), [SLOPE_HZ_S, -SLOPE_HZ_S] * 60
    write_ramps(path, times_s, slopes, 2)
    write_ramps(short := tmp_path / "short.sigmf-meta", times_s[:80], slopes[:80], 2)
    early = [result.tracks for result in run(short)]
    assert early[-1]
    assert early == [result.tracks for result in run(path)[:40]]


def test_both_tracks_of_the_measured_recording_are_held(recordings):
    held, tracks_a_frame = urad(recordings)
    assert min(held.values()) >= 0.8
    assert tracks_a_frame <= 3


def test_a_reflector_that_is_moved_about_by_hand_is_held(recordings):
    held, tracks_a_frame = moved_reflector(recordings, 400)
    assert held >= 0.85
    assert tracks_a_frame <= 1.5


def test_two_measured_movers_are_a_cluster_each(recordings):
    detections, baseline = two_movers(recordings)
    *movers, next_strongest = detections[:3]
    measured = [(echo.range_m, echo.range_rate_m_s, echo.azimuth_deg) for echo in movers]
    assert (np.abs(measured - baseline) < [0.1, 0.1, 0.5]).all()
    assert min(echo.points for echo in movers) > 1
    assert abs(next_strongest.range_m - baseline[0, 0]) > 1


def test_three_measured_reflectors_are_held_and_none_moves(recordings):
    held, with_a_mover = infineon_reflectors(recordings, 40)
    assert held.min() >= 0.9
    assert with_a_mover <= 0.05


def test_most_copies_of_a_measured_walker_are_marked(recordings):
    held, unmarked_a_frame, _ = walker(recordings)
    assert held >= 0.9
    assert unmarked_a_frame < 1.7
