"""Pursuit on ramps, codes and pulses, on arrays and behind a combiner."""

import numpy as np
import pytest

from radar_scenes import Fmcw, line, mover
from radar_trials import PULSES, pair_held
from sparsebeam.controllers import Radar
from sparsebeam.hal import open_radar


@pytest.mark.parametrize("method", ["samp", "omp"])
def test_pursuit_parts_two_targets_that_share_a_peak_of_ramps(method):
    """They stand 0.64 of a cell and a seventh of a beam apart, behind a wall that is 24 dB stronger."""
    targets = [
        mover(8.0, 3.0, 10.0, amplitude=2),
        mover(8.25, 3.0, 14.0, amplitude=2),
        mover(7.0, amplitude=30),
    ]
    last = Fmcw(targets, line(4), 16).results(4, method=method)[-1]
    tracks = sorted(last.tracks, key=lambda track: track.range_m)
    assert [t.range_m - 3 * last.looks[0].time_s for t in tracks] == pytest.approx([8, 8.25], abs=0.03)
    assert [t.azimuth_deg for t in tracks] == pytest.approx([10, 14], abs=1)
    assert len(Fmcw(targets, line(4), 16).results(1)[0].detections) == 1


def test_an_extended_target_stays_one_echo_under_pursuit():
    rng = np.random.default_rng(0)
    body = [mover(8 + rng.uniform(-0.3, 0.3), 3 + rng.uniform(-0.4, 0.4), amplitude=5) for _ in range(30)]
    (result,) = Fmcw(body, line(2), 64).results(1, method="samp")
    assert len(result.detections) == 1


@pytest.mark.parametrize(
    ("preset", "radar", "range_m", "rate_m_s"),
    [
        ("phaser", {"bursts": 4}, 12.0, 3.0),
        ("ad9361", {}, 400.0, -14.0),
        ("phaser", PULSES | {"bursts": 4, "repeats": 8, "samples": 256}, 400.0, -14.0),
    ],
    ids=["ramps behind a combiner", "a code", "pulses behind a combiner"],
)
def test_a_close_pair_is_tracked_in_range_and_angle(preset, radar, range_m, rate_m_s):
    with open_radar(f"mock:{preset}", {"radar": radar}) as bench:
        held = pair_held(bench, bench.front_end, range_m, rate_m_s, 0.7, ["samp"], frames=5, settled=3)
    assert len(held["samp"]) == 2


def test_a_weak_pulse_is_found_under_the_sidelobes_of_a_strong_one():
    targets = [{"range_m": r, "range_rate_m_s": -30.0, "snr_db": db} for r, db in ((700, 22.0), (745, -3.0))]
    with open_radar("mock:ad9361", {"radar": PULSES, "simulation": {"targets": targets}}) as bench:
        (result,) = Radar(bench).run(1)
    assert [echo.range_m for echo in result.detections] == pytest.approx([700, 745], abs=1.5)


@pytest.mark.parametrize("method", ["samp", "matched", "range-doppler"])
def test_a_bearing_on_pulses_errs_as_much_as_it_states(method):
    targets = [{"range_m": 700.0, "range_rate_m_s": -30.0, "azimuth_deg": 25.0, "snr_db": -3.0}]
    keys = {"radar": PULSES | {"repeats": 8}, "simulation": {"targets": targets}}
    with open_radar("mock:ad9361", keys) as bench:
        echoes = [result.detections[0] for result in Radar(bench, method=method).run(25)]
    assert np.sqrt(np.mean([((e.azimuth_deg - 25) / e.std_deg) ** 2 for e in echoes])) == pytest.approx(
        1, abs=0.4
    )


def test_pulses_on_an_array_alarm_as_often_as_asked():
    keys = {"radar": PULSES | {"repeats": 4, "samples": 256}, "simulation": {"targets": []}}
    with open_radar("mock:ad9361", keys) as bench:
        finder = Radar(bench, false_alarm=0.1).finder
        assert (
            0.02
            < np.mean([bool(finder.find(bench.acquire().dwells, [])[0].echoes) for _ in range(150)])
            < 0.2
        )
