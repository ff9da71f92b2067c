"""`sparsebeam calibrate` and `track --calibration` as a user runs them, on the mock and over the wire."""

import json

import pytest
from typer.testing import CliRunner

from calibration_trials import rough, turntable_trial
from sparsebeam.calibration import Calibration
from sparsebeam.dsp import InputError
from sparsebeam.hal.emulators import emulate
from sparsebeam.tools.cli import app
from support import rms, sparsebeam

BOARD = "mock:phaser --uncalibrated"


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(command, *more, exit_code=0):
    """In this process, which saves a second a run."""
    result = CliRunner().invoke(app, [*command.split(), *map(str, more)], catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result


def lines(command, *more, **options):
    return [json.loads(line) for line in run(command, *more, "--json", **options).stdout.splitlines()]


def bearings(frames):
    return [detection["azimuth_deg"] for frame in frames for detection in frame["detections"]]


def test_calibrate_then_track_and_the_recording_keeps_the_calibration():
    result = run(f"calibrate {BOARD} --out c.json --record reference")
    assert "32 of 32" in result.stderr
    assert "Residual of the fit" in result.stdout
    live = lines(f"track {BOARD} --emitter -33 --calibration c.json --frames 3 --record capture")
    assert bearings(live) == pytest.approx([-33] * 3, abs=0.4)
    assert bearings(lines("track capture.sigmf-meta")) == pytest.approx(bearings(live), abs=1e-3)
    (again,) = lines("calibrate reference.sigmf-meta --out again.json")
    first = Calibration.load("c.json").total_gains(10.4e9)
    assert Calibration.from_json(again, "").total_gains(10.4e9) == pytest.approx(first, abs=1e-3)


def test_check_renew_and_self():
    run(f"calibrate {BOARD} --out c.json")
    assert "The calibration holds" in run(f"calibrate {BOARD} --calibration c.json --check").stdout
    (other,) = lines(f"calibrate {BOARD} --seed 1 --calibration c.json --check", exit_code=1)
    assert (other["holds"], len(other["differences"])) == (False, 1)
    assert "stale_calibration" in lines(f"track {BOARD} --seed 1 --calibration c.json --frames 1")[0]["flags"]
    assert lines(f"calibrate {BOARD} --calibration c.json --renew --out r.json")[0]["receivers_time"]
    assert (
        "phase slope" in run(f"calibrate {BOARD} --calibration c.json --self --frames 4 --out s.json").stdout
    )


def test_to_adi_and_back_with_a_report(tmp_path):
    pytest.importorskip("matplotlib")
    run(f"calibrate {BOARD} --out c.json --to-adi pickles")
    run("calibrate --from-adi pickles --out back.json --report page.svg")
    tracked = lines(f"track {BOARD} --emitter 21 --calibration back.json --frames 1")
    assert bearings(tracked) == pytest.approx([21], abs=0.4)
    page = (tmp_path / "page.svg").read_text()
    assert all(
        title in page for title in ("all 8 elements work", "Phase of each element", "Beam at boresight")
    )
    assert not any(raw in page for raw in ("Residual of the fit", " --", "receiver_"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out new.json", "give a SOURCE"),
        ("mock:phaser", "give --out"),
        ("mock:phaser --out mine.json", "already exists"),
        ("mock:phaser --out nowhere/new.json", "a folder that exists"),
        ("mock:phaser --out new.json --report page.txt", ".pdf, .png or .svg"),
        ("mock:phaser --check", "--calibration FILE"),
        ("mock:phaser --check --renew", "different jobs"),
        ("mock:phaser --out new.json --renew --states", "--states does not go with --renew"),
        ("mock:phaser --out new.json --sweep 10", "FROM:TO:STEP"),
        ("mock:fmcomms5 --out new.json --transmit 0", "no .generator."),
        ("--from-adi . --out new.json", "gain_cal_val.pkl"),
    ],
)
def test_mistakes_are_explained_and_write_nothing(tmp_path, options, message):
    (tmp_path / "mine.json").write_text("mine")
    with pytest.raises(InputError, match=message):
        run(f"calibrate {options}")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_refusal_is_a_plain_message(tmp_path):
    result = sparsebeam("calibrate", "mock:phaser", "--emitter", -20, "--emitter", 25, "--out", "c.json")
    assert (result.returncode, list(tmp_path.iterdir())) == (1, [])
    assert "switch off other sources" in result.stderr
    assert "Traceback" not in result.stderr


@pytest.mark.usefixtures("libiio")
def test_an_emulated_phaser_is_swept_by_the_command(tmp_path):
    with emulate("phaser", rough(2, (), coupling_db=-15), instruments=True) as served:
        result = run("calibrate --out c.json --sweep -60:60:20 --dwells 16 --transmit -20", served.path)
        assert (served.front_end.generator, served.front_end.turntable_deg) == (None, 0)
    assert "Coupling reaches -1" in result.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["c.json"]


@pytest.mark.usefixtures("libiio")
def test_the_turntable_helps_over_the_wire_too():
    with emulate("phaser", rough(0, (), coupling_db=-15, phase_deg=0, gain_db=0), instruments=True) as served:
        plain, swept = turntable_trial(served.path, None, served.front_end, step_deg=20, scenes=8, frames=2)
    assert rms(plain[:, 0]) > 5 * rms(swept[:, 0])


@pytest.mark.usefixtures("libiio")
def test_an_emulated_fmcomms5_is_stale_after_a_restart_until_renewed():
    keys = rough(sources=[{"azimuth_deg": 12.0, "waveform": "tone", "snr_db": 20.0}])
    with emulate("fmcomms5", keys) as served:

        def tracked(*more):
            (frame,) = lines("track --calibration c.json --frames 1", served.path, *more)
            return frame["flags"], bearings([frame])

        run("calibrate --azimuth 12 --out c.json", served.path)
        assert tracked() == ([], pytest.approx([12], abs=0.1))
        served.radio.restart()
        assert {"stale_calibration", "unknown_chip_phase"} <= set(tracked()[0])
        assert tracked("--renew-at", 12) == ([], pytest.approx([12], abs=0.1))
