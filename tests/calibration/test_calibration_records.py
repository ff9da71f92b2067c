"""What a calibration keeps of its board and its occasion, and a sweep that is turned by hand."""

import io
import json
from datetime import datetime
from pathlib import Path

import pytest
from calibration_benches import command

from sparsebeam import Calibration, InputError, calibrate
from sparsebeam.hal.bench_file import load_bench_file
from sparsebeam.hal.emulators import emulate
from sparsebeam.hal.manual_turntable import ManualTurntable

RELEASES = Path(__file__).parents[1] / "release"


@pytest.mark.parametrize(("release", "version"), [("0.1.0", 1), ("0.2.0", 2)])
def test_an_earlier_file_keeps_all_that_it_held_and_can_be_labelled(release, version, tmp_path):
    old = RELEASES / release / "files/sweep.json"
    command("calibrate", "--calibration", old, "--device", "SN7", "--out", tmp_path / "new.json")
    then, now = (
        json.loads(path.read_text(), parse_float=lambda text: round(float(text), 6))
        for path in (old, tmp_path / "new.json")
    )
    assert (then.pop("version"), now["version"], now["device"]) == (version, 3, "SN7")
    assert now["responses"][0]["coupling"] == then.pop("responses")[0]["coupling"]
    assert {key: now[key] for key in then} == then


def test_a_name_and_notes_are_kept_and_a_check_prints_its_own(tmp_path):
    path = tmp_path / "c.json"
    notes = ["--note", "Oven_C=45.5", "--note", "lot = 007", "--note", "by=[a=b]"]
    command("calibrate", "mock:fmcomms5", "--device", "SN [7]", *notes, "--out", path)
    assert Calibration.load(path).notes == {"Oven_C": 45.5, "lot": "007", "by": "[a=b]"}
    checked = command(
        "calibrate", "mock:fmcomms5", "--calibration", path, "--check", "--json", "--note", "n=2"
    )
    line = json.loads(checked.stdout)
    assert (line["device"], line["notes"]) == ("SN [7]", {"n": 2})
    assert datetime.fromisoformat(line["time"]) > Calibration.load(path).time


@pytest.mark.parametrize("words", [["--note", "hot"], ["--note", "a=1", "--note", "a=2"], ["--device", " "]])
def test_a_wrong_label_is_refused_before_anything_is_measured(words, tmp_path):
    with pytest.raises(InputError, match=words[0]):
        command("calibrate", tmp_path / "never-opened.toml", *words, "--out", tmp_path / "c.json")


@pytest.mark.scene({"azimuth_deg": 0, "waveform": "tone", "snr_db": 25, "offset_hz": 1e5}, emulated=True)
def test_a_phaser_gives_its_temperatures(bench):
    # The AD7291 counts quarters of a degree, and its emulator stands at 150.
    assert calibrate(bench).sensors == {"temperature_c": 37.5, "transceiver_temperature_c": 42.105}


@pytest.mark.scene(0, simulation={"drift": {"temperature_c": 61}})
def test_a_drifting_mock_has_a_thermometer(bench):
    assert calibrate(bench).sensors == {"temperature_c": 61}


def test_a_sweep_by_hand_uses_the_typed_angles_and_resumes_when_the_input_ended(tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text('preset = "fmcomms5"\nturntable = { driver = "manual" }')
    words = "calibrate", bench, "--sweep", "-60:60:20", "--out", tmp_path / "c.json"
    with pytest.raises(InputError, match="the input ended at 0°"):
        command(*words, typed="\n-41,5\n\n")
    asked = command(*words, typed="\n" * 5).stderr  # the last stop again and four more, but none for home
    assert "Turn the array to 60°, clockwise" in asked
    residuals = Calibration.load(tmp_path / "c.json").middle_response.residuals
    assert [r.azimuth_deg for r in residuals] == pytest.approx([-60, -40, -20, 0, 20, 41.5, 60])
    assert max(r.residual_deg for r in residuals) < 1


def test_a_slip_of_the_hand_is_asked_about_again(monkeypatch, capsys):
    monkeypatch.setattr("sys.stdin", io.StringIO("ok\nnan\n60\n301°\n"))
    table = ManualTurntable()
    assert table.move_to(-60) == table.move_to(-60) == pytest.approx(-59)
    assert capsys.readouterr().err.count("Type an angle within") == 3
    monkeypatch.setattr("sys.stdin", io.StringIO("\ufeff−19,5 deg\r\n"))
    assert table.move_to(-20) == pytest.approx(-19.5)


def test_an_emulator_has_a_motor_in_its_place_and_no_calibration(libiio, tmp_path):
    path = tmp_path / "bench.toml"
    path.write_text(
        'preset = "ad9361"\ncalibration = "real.json"\nturntable = { driver = "manual" }\n'
        'receiver = { driver = "ad9361", uri = "ip:127.0.0.1" }'
    )
    with emulate(path) as emulation:
        served = load_bench_file(emulation.path)
    assert (served.turntable.driver, served.calibration) == ("innco", None)
