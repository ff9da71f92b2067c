"""After the first day: staleness, checking, renewing the receivers, and following drift."""

from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from calibration_trials import board, drift_trial, gain_errors, rough, true_gains, unsloped_deg
from sparsebeam.calibration import (
    Calibrated,
    PoorCalibration,
    calibrate,
    check,
    renew,
    self_calibrate,
    self_calibrate_covariance,
)
from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import SPEED_OF_LIGHT_M_S, ArrayModel, InputError, unit_vector
from sparsebeam.hal import open_bench
from sparsebeam.hal.mock import Source
from support import gaussian, rms


@pytest.fixture(scope="module")
def found():
    with board() as bench:
        return calibrate(bench)


def flags(bench, calibration):
    return next(DirectionFinder(Calibrated(bench, calibration)).run()).flags


def turn_elements(front_end, phases_deg):
    coupling = np.exp(1j * np.radians(phases_deg))[:, None] * front_end.true_array.coupling
    front_end.true_array = ArrayModel(front_end.true_array.positions_m, coupling=coupling)


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({}, None),
        (rough(seed=1), "serial is mock-1"),
        ({"frequency_hz": 10.2e9}, "carrier is 10.2 GHz"),
    ],
)
def test_other_conditions_make_it_stale(found, keys, reason, caplog):
    with open_bench("mock:phaser", rough() | keys) as bench:
        assert ("stale_calibration" in flags(bench, found)) == (reason is not None)
    assert reason in caplog.text if reason else not caplog.text


def test_age_makes_it_stale(found):
    old = found.model_copy(update={"time": found.time - timedelta(days=45)})
    with board() as bench:
        assert old.differences(bench.setup) == ["45 days lie between the calibration and the samples"]
        assert old.differences(replace(bench.setup, start_time=old.time)) == []


@pytest.mark.parametrize(
    ("source", "keys", "fault"),
    [
        ("mock:fmcomms5", {}, "8 elements, not 4"),
        ("mock:phaser", {"array": {"shape": "line", "elements": 8, "pitch_m": 0.015}}, "7 mm elsewhere"),
        ("mock:phaser", {"receiver": {"driver": "mock", "channels": 4}}, "2 channels, not 4"),
    ],
)
def test_another_array_is_refused(found, source, keys, fault):
    with open_bench(source, keys) as bench, pytest.raises(InputError, match=f"another array.*{fault}"):
        Calibrated(bench, found)


def test_a_check_from_elsewhere_passes_until_the_board_changes(found):
    with board() as bench:
        bench.front_end.sources = (Source(azimuth_deg=15, waveform="tone", snr_db=20),)
        assert check(bench, found, 15, dwells=40).holds
        turn_elements(bench.front_end, 3.0 * np.arange(8))
        moved = check(bench, found, 15)
    step_deg = 360 * 0.014 * 10.4e9 / SPEED_OF_LIGHT_M_S
    assert not moved.holds
    assert moved.phase_deg == pytest.approx(3.0 * (np.arange(8) - 3.5), abs=2.5)
    expected_deg = np.degrees(np.arcsin(np.sin(np.radians(15)) + 3.0 / step_deg)) - 15
    assert moved.pointing_deg == pytest.approx(expected_deg, abs=0.2)


def test_a_check_names_an_element_that_has_died(found):
    with board(simulation={"dead_elements": [6]}) as bench:
        result = check(bench, found)
    assert (result.holds, result.died) == (False, (6,))


@pytest.mark.parametrize("preset", ["phaser", "fmcomms5"])
def test_renewing_mends_a_restart_in_a_few_dwells_and_keeps_the_elements(preset):
    taken = []
    with board(preset=preset) as bench:
        old = calibrate(bench)
        bench.front_end.restart()
        assert not check(bench, old).holds
        new = renew(bench, old, progress=lambda _, done, total: taken.append(total))
        assert check(bench, new).holds
        assert gain_errors(new.total_gains(bench.setup.frequency_hz), true_gains(bench.front_end))[0] < 1
    assert max(taken) <= 8
    assert np.array_equal(new.responses[0].element_gains, old.responses[0].element_gains)


def test_self_calibration_follows_drift():
    before, after = np.transpose([drift_trial(seed, frames=10) for seed in range(2)])
    assert rms(after) < 1.0 < 5.0 < rms(before)


def test_self_calibration_leaves_a_slope_alone(found):
    with board(sources=[{"azimuth_deg": -20}, {"azimuth_deg": 25}]) as bench:
        turn_elements(bench.front_end, 5.0 * np.arange(8))
        new = self_calibrate(bench, found, frames=10)
        left = true_gains(bench.front_end) / new.total_gains(10.4e9)
    assert np.polyfit(np.arange(8), np.unwrap(np.angle(left, deg=True), period=360), 1)[0] == pytest.approx(
        5, abs=0.4
    )
    assert unsloped_deg(left).std() < 1


def test_self_calibration_needs_a_source(found):
    with board(sources=[]) as bench, pytest.raises(PoorCalibration, match="too few usable frames"):
        self_calibrate(bench, found, frames=3)


def test_a_covariance_gives_gains_sources_and_the_dead():
    rng, frequency_hz = np.random.default_rng(0), 300e6
    places = np.column_stack([rng.uniform(-3, 3, (16, 2)), np.zeros(16)])
    plane = np.column_stack([np.ones(16), places[:, :2]])[:-1]
    phases = 0.3 * rng.standard_normal(15)
    phases -= plane @ np.linalg.lstsq(plane, phases)[0]
    gains = np.append(rng.uniform(0.7, 1.4, 15) * np.exp(1j * phases), 0)
    truth = np.array([[40.0, 60.0], [-110.0, 45.0]])
    a = np.exp(2j * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S * places @ unit_vector(*truth.T).T)
    y = gains[:, None] * (a * [1.0, 0.6] @ gaussian(rng, 2, 20_000) + gaussian(rng, 16, 20_000))

    sky = self_calibrate_covariance(y @ y.conj().T, ArrayModel(places), frequency_hz, 2)
    assert sky.calibration.dead_elements == (15,)
    assert sky.bearings_deg == pytest.approx(truth, abs=0.2)
    phase_deg, gain_db = gain_errors(sky.calibration.total_gains(frequency_hz)[:15], gains[:15])
    assert phase_deg < 1
    assert gain_db < 0.1
    with pytest.raises(InputError, match="16 x 16"):
        self_calibrate_covariance(np.eye(4), ArrayModel(places), frequency_hz, 2)
    with pytest.raises(InputError, match="keep shorter baselines"):
        self_calibrate_covariance(y @ y.conj().T, ArrayModel(places), frequency_hz, 2, shortest_wavelengths=6)
