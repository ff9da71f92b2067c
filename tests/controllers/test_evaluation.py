"""`evaluate` from Python, on mocks, emulators and recordings."""

import io

import numpy as np
import pytest

from experiments import on_a_full_line
from sparsebeam import Chain, DirectionFinder, InputError, calibrate, evaluate, open_bench
from sparsebeam.controllers import Accuracy, Limits, accept
from sparsebeam.controllers.evaluation.scoring import Score
from sparsebeam.controllers.evaluation.study import Alternative, Case
from sparsebeam.dsp import Detection, Estimate
from sparsebeam.hal import Recorder
from sparsebeam.hal.emulators import emulate
from support import mock

SHORT = {"samples": 128}
RANGE = SHORT | {"turntable": {"driver": "mock"}, "generator": {"driver": "mock"}}


class Fixed:
    """An estimator that always reports the same azimuths, each with a deviation of 1°."""

    def __init__(self, *azimuths_deg):
        self.detections = tuple(Detection(azimuth_deg, 0.0, 1.0, 10.0) for azimuth_deg in azimuths_deg)

    def estimate(self, observation, manifold, prior=None):
        return Estimate(self.detections)


def test_a_full_line_of_ideal_hardware_meets_the_closed_form_bound():
    row, bound_deg = on_a_full_line(10, 8, frames=50)  # 1200 frames know the RMSE to 2%
    assert row.bound_deg == row.bound_with_model_error_deg == pytest.approx(bound_deg, rel=0.01)
    assert row.rmse_deg == pytest.approx(bound_deg, rel=0.05)
    assert row.within_two_std == pytest.approx(0.95, abs=0.02)


def test_known_errors_give_known_figures():
    estimators = {"near": Fixed(21.5), "off": Fixed(17), "ghost": Fixed(20.5, -40), "far": Fixed(35)}
    near, off, ghost, far = evaluate(
        "mock:phaser", angles_deg=20, estimators=estimators, trials=5, settle=0
    ).rows
    assert (near.bias_deg, near.rmse_deg, near.within_two_std) == pytest.approx((1.5, 1.5, 1), abs=0.01)
    assert (off.bias_deg, off.worst_deg, off.within_two_std, off.rmse_ratio) == pytest.approx(
        (-3, 3, 0, 2), abs=0.01
    )
    assert [(row.detected, row.false_alarms) for row in (near, ghost, far)] == [(1, 0), (1, 1), (0, 1)]
    assert far.rmse_deg is far.bias_deg is far.rmse_ratio is None
    assert far.bound_deg < far.bound_with_model_error_deg


def test_the_edges_of_a_test_give_no_absurd_figure():
    (end_fire,) = evaluate("mock:fmcomms5", overrides=SHORT, angles_deg=90, trials=1).rows
    assert end_fire.bound_deg is end_fire.bound_with_model_error_deg is None
    assert evaluate("mock:phaser", overrides=SHORT, angles_deg=20, snr_db=200, trials=1).rows
    first, last = evaluate("mock:kraken", overrides=SHORT, angles_deg=[0, 360], trials=1).rows
    assert first.bias_deg != pytest.approx(last.bias_deg)


def test_a_test_keeps_within_a_table_of_patterns(tmp_path):
    rows = (f"{element},{azimuth},20,1,0" for element in range(5) for azimuth in range(-40, 41, 10))
    (tmp_path / "p.csv").write_text("\n".join(["element,az,el,re,im", *rows]))
    keys = SHORT | {"array": {"patterns": str(tmp_path / "p.csv")}}
    rows = evaluate("mock:kraken", overrides=keys, trials=1).rows
    assert [(row.azimuth_deg, row.detected) for row in rows] == [(-30, 1), (0, 1), (30, 1)]
    with pytest.raises(InputError, match=r"100°, elevation 20°, lies beyond .*p\.csv"):
        evaluate("mock:kraken", overrides=keys, angles_deg=100)


def test_an_error_across_the_back_of_a_ring_is_small():
    ring = evaluate("mock:kraken", overrides=SHORT, angles_deg=-179, estimators=Fixed(179), trials=1)
    assert ring.rows[0].bias_deg == pytest.approx(-2, abs=0.01)


@pytest.mark.parametrize("bias_deg", [0, 2])
def test_the_intervals_of_twenty_trials_hold_the_true_values(bias_deg):
    case = Case(Alternative("", "", 1, 1), 1e9, 0, 0)
    held = []
    for errors_deg in np.random.default_rng(0).normal(bias_deg, 1, (150, 20)):
        row = Accuracy.of(case, [[Score([e], [1], [], 0, 0, 0, None, 1, 0, (), 0)] for e in errors_deg])
        rmse_is_held = row.rmse_low_deg < np.hypot(bias_deg, 1) < row.rmse_high_deg
        held.append((rmse_is_held, row.bias_low_deg < bias_deg < row.bias_high_deg))
    assert np.mean(held, axis=0) == pytest.approx([0.95, 0.95], abs=0.04)


def test_alternatives_are_paired_and_a_row_does_not_depend_on_the_others():
    study = {"overrides": SHORT, "trials": 8}
    designs = {"one": "adaptive", "same": "adaptive", "sweep": "sweep"}
    whole = evaluate("mock:phaser", angles_deg=[-30, 10], designs=designs, **study)
    _, same, sweep = whole.overall
    assert (same.rmse_ratio_low, same.rmse_ratio_high) == (1, 1)
    assert sweep.rmse_ratio > 1
    assert evaluate("mock:phaser", angles_deg=10, designs={"one": "adaptive"}, **study).rows == [
        whole.rows[3]
    ]


def test_dwells_channels_and_carriers_move_the_bound_as_they_should():
    def bounds_deg(source, **study):
        rows = evaluate(
            source, overrides=SHORT, angles_deg=0, trials=1, settle=0, designs="sweep", **study
        ).rows
        return [row.bound_deg for row in rows]

    few, many = bounds_deg("mock:phaser", dwells=[16, 64])
    low, high = bounds_deg("mock:fmcomms5", carriers_hz=[1.2e9, 2.4e9])
    assert (few / many, low / high) == pytest.approx((2, 2), rel=0.05)
    for source in ("mock:phaser", "mock:fmcomms5"):  # a mock's own combiner, and one in software
        two, four = bounds_deg(source, channels=[2, 4])
        assert two != pytest.approx(four, rel=0.05)


def test_the_least_level_is_where_the_bound_crosses_the_stated_error():
    study = {"overrides": SHORT, "angles_deg": 0, "snr_db": [-40, 0, 20], "trials": 8, "settle": 0}
    evaluation = evaluate("mock:fmcomms5", **study)
    _, weak, strong = evaluation.overall
    for limit_deg, expected in ((30, weak), (weak.bound_deg / 2, strong), (strong.bound_deg / 2, None)):
        assert list(evaluation.sensitivity(limit_deg).values()) == [expected]


def test_a_calibration_keeps_its_board():
    keys = {"simulation": {"uncalibrated": True, "sources": [{"azimuth_deg": 0, "snr_db": 25}]}}
    calibration = calibrate(open_bench("mock:phaser", keys))
    study = {"overrides": keys, "angles_deg": 30, "trials": 4}
    (before,) = evaluate("mock:phaser", one_board=True, **study).rows
    (after,) = evaluate("mock:phaser", calibration=calibration, **study).rows
    assert (after.detected, after.flags) == (1, {})
    assert after.rmse_deg < 0.3 < (before.rmse_deg or 90)


@pytest.mark.usefixtures("libiio")
def test_the_emulated_phaser_on_a_turntable_agrees_with_the_mock():
    errors = {"element_phase_deg": 3.0}  # so that the board has a bias to agree on
    keys = {"samples": 256, "simulation": {"seed": 2, "errors": errors, "sources": [{"azimuth_deg": 5}]}}
    study = {"angles_deg": [-40, 25], "trials": 8}
    with emulate("phaser", keys | {"turntable": {"settle_s": 0}}, instruments=True) as running:
        measured = evaluate(running.path, source_deg=5, **study).rows
        assert running.front_end.turntable_deg == 0
    simulated = evaluate("mock:phaser", overrides=keys, one_board=True, **study).rows
    for real, twin in zip(measured, simulated, strict=True):
        assert real.snr_db == pytest.approx(10, abs=0.5)
        assert max(real.bias_low_deg, twin.bias_low_deg) < min(real.bias_high_deg, twin.bias_high_deg)
        assert max(real.rmse_low_deg, twin.rmse_low_deg) < min(real.rmse_high_deg, twin.rmse_high_deg)
        assert real.bias_low_deg * real.bias_high_deg > 0


def test_the_generator_is_turned_down_to_each_snr_and_is_off_while_the_table_turns():
    with mock(**RANGE) as bench:  # whose generator gives 45 dB at 0 dBm
        turn, sent = bench.turntable.move_to, []
        bench.turntable.move_to = lambda angle_deg: sent.append(bench.front_end.generator) or turn(angle_deg)
        study = {"angles_deg": [-20, 10], "trials": 2, "settle": 0}
        rows = evaluate(Chain(bench), power_dbm=-20, snr_db=[0, 15], dwells=4, **study).overall
        assert [row.power_dbm for row in rows] == pytest.approx([-45, -30], abs=0.5)
        assert [(row.snr_db, row.detected, row.dwells) for row in rows] == [(0, 1, 4), (15, 1, 4)]
        assert (set(sent), bench.front_end.generator, bench.setup.dwells) == ({None}, None, 8)
        with pytest.raises(InputError, match="ask for less"):
            evaluate(bench, power_dbm=-20, snr_db=30, **study)


def test_a_manual_test_takes_the_typed_angle_and_resumes_at_the_next(tmp_path, monkeypatch, capsys):
    keys = SHORT | {"turntable": {"driver": "manual"}}
    study = {"overrides": keys, "angles_deg": [-20, 30], "trials": 2, "journal": tmp_path / "journal"}
    monkeypatch.setattr("sys.stdin", io.StringIO("23\n"))
    with pytest.raises(InputError, match="input ended"):
        evaluate("mock:phaser", **study)
    capsys.readouterr()
    monkeypatch.setattr("sys.stdin", io.StringIO("\n"))
    rows = evaluate("mock:phaser", resume=True, **study).rows
    assert "to 20°" not in capsys.readouterr().err
    assert [row.bias_deg for row in rows] == pytest.approx([0, 0], abs=0.3)
    assert not list(tmp_path.iterdir())


def test_a_recording_is_scored_against_its_own_bearings(tmp_path):
    with mock(0, preset="fmcomms5", samples=512) as source, Recorder(source, tmp_path / "run") as recorder:
        for placed_deg, stated_deg in ((-20, -20), (50, None), (12, 10)):
            source.front_end.move_sources(placed_deg)
            recorder.bearing_deg = stated_deg and (stated_deg, 0)
            list(DirectionFinder(recorder).run(3))
    rows = evaluate(tmp_path / "run", channels=[4, 2]).rows
    assert [(row.azimuth_deg, row.channels) for row in rows] == [(-20, 4), (-20, 2), (10, 4), (10, 2)]
    assert {row.trials for row in rows} == {3}
    assert [row.bias_deg for row in rows] == pytest.approx([0, 0, 2, 2], abs=0.5)
    with open_bench(tmp_path / "run") as replay:
        verdict = accept(replay, Limits(bearings={"max_bias_deg": 1})).verdicts[1]
    assert (verdict.passed, verdict.detail) == (False, "at 10°")
    with pytest.raises(InputError, match="leave out --snr-db"):
        evaluate(tmp_path / "run", snr_db=3)


def test_acceptance_finds_a_turned_array_and_fails_a_silent_one():
    limits = Limits(bearings={"angles_deg": [-30, 30], "trials": 2, "max_rmse_deg": 0.5, "max_error_deg": 3})
    assert accept(mock(5, **RANGE), limits, source_deg=5).passed
    turned = accept(mock(6, **RANGE), limits, source_deg=5).verdicts
    assert [verdict.passed for verdict in turned] == [True, False, True]
    assert turned[1].measured == pytest.approx(1, abs=0.2)
    assert not any(verdict.passed for verdict in accept(mock(**RANGE), limits).verdicts)


@pytest.mark.parametrize(
    ("study", "message"),
    [
        ({"angles_deg": 100}, "behind the array"),
        ({"angles_deg": 85, "neighbours_deg": 10}, "95° is behind"),
        ({"angle_deg": 10}, "did you mean 'angles_deg'"),
        ({"snr_db": float("nan")}, "finite"),
        ({"designs": ["adaptive", "swep"]}, "sweep"),
        ({"snr_db": 0, "power_dbm": [-30, -20]}, "one power"),
        ({"power_dbm": -20, "workers": 2}, "only simulated"),
        ({"power_dbm": -200}, "does not hear"),
        ({"designs": np.kron(np.eye(2), np.ones((12, 1, 4))), "dwells": 4}, "12 dwells of its own"),
        ({"channels": 9}, "cannot feed"),
        ({"elevation_deg": 90}, "no azimuth"),
        ({"overrides": {"array": {"shape": "panel", "rows": 8, "columns": 1, "pitch_m": 0.014}}}, "upright"),
    ],
)
def test_a_test_that_cannot_be_run_says_why(study, message):
    with pytest.raises(InputError, match=message):
        evaluate("mock:phaser", **study)
