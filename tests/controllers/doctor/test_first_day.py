"""`doctor --transmit` and `--report`: what an owner's first run has to settle."""

import json
import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from sparsebeam.calibration import Calibrated
from sparsebeam.controllers.doctor import diagnose
from sparsebeam.controllers.doctor.radar_timing import check_timing
from sparsebeam.dsp import InputError
from sparsebeam.hal import Replay, open_radar
from sparsebeam.hal.adi import radars, timing_engine
from sparsebeam.hal.emulators import emulate
from sparsebeam.hal.emulators.adi_timing import TimingEngine
from sparsebeam.tools.cli import app

pytestmark = pytest.mark.usefixtures("libiio")


def doctor(*arguments):
    result = CliRunner().invoke(app, ["doctor", *map(str, arguments), "--json"], catch_exceptions=False)
    return result, {line["check"]: line for line in map(json.loads, result.stdout.splitlines())}


def timing(name="phaser", **keys):
    with emulate(name, keys) as emulation, open_radar(emulation.path, transmit=True) as bench:
        return {check.name: check for check in check_timing(bench)}


def test_a_sound_phaser_passes_is_left_silent_and_is_reported_whole(tmp_path):
    scene = {"simulation": {"sources": [{"azimuth_deg": 25.0, "snr_db": 20.0}]}, "radar": {"bursts": 1}}
    with emulate("phaser", scene) as emulation:
        result, checks = doctor(
            "--transmit", emulation.path, "--side", "right", "--report", tmp_path / "r.zip"
        )
        assert not emulation.radio.transmitting
        assert not emulation.beamformer.transmitting
    assert {check["status"] for check in checks.values()} == {"pass"}
    assert list(checks)[-2:] == ["timing", "sweep"]
    assert "ADI's plots show it with the opposite sign" in checks["side"]["finding"]
    assert "serial numbers" in result.stderr
    with zipfile.ZipFile(tmp_path / "r.zip") as archive:
        archive.extractall(tmp_path)
    report = json.loads((tmp_path / "report.json").read_text("utf-8"))
    assert [check["name"] for check in report["checks"]] == list(checks)
    assert report["devices"]["receiver"]["fw_version"] == "v0.39"
    assert report["devices"]["receiver-radar"]["iio-axi-tdd-0 frame_length_raw"] == "1399"
    assert report["devices"]["combiner"]["BEAM0 rx_en"] == "1"
    for name, dwells in (("r", 8), ("r-radar", 16)):
        with Replay(tmp_path / f"{name}.sigmf-meta") as replay:
            assert len(replay.acquire().dwells) == dwells


@pytest.mark.parametrize("board", ["phaser", "kraken"])
def test_the_file_that_init_writes_can_be_rehearsed_with_a_source_that_is_moved(board, tmp_path):
    CliRunner().invoke(app, ["init", board, "--out", str(tmp_path / "mine.toml")])
    scene = {"simulation": {"sources": [{"azimuth_deg": 30.0}], "uncalibrated": True}}
    with emulate(tmp_path / "mine.toml", scene) as emulation:
        checks = diagnose(emulation.path, side="right", move_ahead=lambda: emulation.place_sources([0]))
        assert {check.status for check in checks} == {"pass"}


def said(*arguments):
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return " ".join(result.stdout.split())


def test_a_second_source_is_noticed():
    assert doctor("mock:phaser", "--uncalibrated")[1]["source"]["remedy"].startswith("Switch off")
    assert "source" not in doctor("mock:phaser", "--uncalibrated", "--emitter", 30)[1]


def test_a_pattern_says_where_a_misplaced_source_stands_and_predicts_no_null_below_its_floor():
    scene = {"simulation": {"sources": [{"azimuth_deg": 25.0, "waveform": "tone", "snr_db": 20.0}]}}
    with emulate("phaser", scene) as emulation:
        assert "stands at about 25°" in said("pattern", emulation.path, "--steer", 18)
        for taper, warned in (("hann", True), ("uniform", False)):
            assert ("not linear" in said("beam", emulation.path, "--taper", taper, "--frames", 1)) == warned
    placed = said("pattern", "mock:phaser", "--emitter", 25, "--steer", 18, "--null", -30)
    assert "stands at about" not in placed
    depth_db, floor_db = re.search(r">([\d.]+) dB noise floor -([\d.]+) dB", placed).groups()
    assert depth_db == floor_db


def test_a_radar_is_led_to_its_own_calibration_in_words(tmp_path, caplog):
    with emulate("phaser", {"simulation": {"sources": [{"azimuth_deg": 0.0}]}}) as emulation:
        said("calibrate", emulation.path, "--out", tmp_path / "day.json")
        with open_radar(emulation.path, transmit=True) as bench:
            Calibrated(bench, tmp_path / "day.json")
    assert "the receiver's rate is 1 MHz, and was 3 MHz" in caplog.text
    assert "calibrate --radar" in caplog.text
    told = said("calibrate", "mock:phaser", "--radar", "--out", tmp_path / "radar.json")
    assert "sparsebeam radar SOURCE" in told
    assert "over 1 direction and 1 carrier." in told


def test_a_coded_radar_passes():
    assert timing("ad9361", radar={"repeats": 4})["timing"].status == "pass"


def test_a_frame_that_is_one_clock_too_long_shows_as_moving_leakage(monkeypatch):
    arm = timing_engine.arm

    def one_clock_more(engine, frame_samples, frames):
        arm(engine, frame_samples, frames)
        for name, value in (("enable", 0), ("frame_length_raw", 2 * frame_samples), ("enable", 1)):
            engine.attrs[name].value = str(value)

    monkeypatch.setattr(timing_engine, "arm", one_clock_more)
    check = timing(simulation={"clutter": [{"patches": 1, "range_m": [0, 0], "cnr_db": 20.0}]})["timing"]
    assert check.status == "fail"
    # Half a sample of a tone with a period of 8 is 1/16 of a turn, in each 0.7 ms, at 29 mm.
    assert float(check.finding.split()[4]) == pytest.approx(0.029 / 2 / 16 / 0.7e-3, rel=0.1)


def test_a_tone_that_does_not_restart_with_each_ramp_is_caught(monkeypatch):
    play = radars.PhaserRadar._play
    monkeypatch.setattr(
        radars.PhaserRadar, "_play", lambda self, tone, gains: play(self, np.tile(tone[:, :8], 2000), gains)
    )
    assert timing()["timing"].status == "fail"


def test_ramps_that_never_fire_do_not_pass(monkeypatch):
    monkeypatch.setattr(TimingEngine, "_pulses", lambda self, channel: channel != 0)
    assert timing()["sweep"].status == "skip"


def test_a_transmitter_that_is_not_heard_is_named():
    assert "do not hear" in timing(radar={"transmit_gain_db": -80})["timing"].finding


def test_leakage_that_changes_its_range_is_caught():
    with open_radar("mock:phaser", {"simulation": {"targets": []}}) as bench:
        acquire, shifts = bench.acquire, iter([0, 0, 0, 5])

        def shifted(phi):
            frame, beat = acquire(phi), np.exp(2j * np.pi * next(shifts) * np.arange(450) / 450)
            return replace(frame, dwells=[replace(d, samples=d.samples * beat) for d in frame.dwells])

        bench.acquire = shifted
        assert "wanders" in next(check_timing(bench)).finding


@pytest.mark.parametrize("power", ["-10dBm", "ten", ""])
def test_a_mistyped_power_starts_no_radar(power):
    result, checks = doctor("mock:phaser", "--transmit", power)
    assert (result.exit_code, checks) == (2, {})


def test_a_bench_that_does_not_open_is_still_reported_and_no_report_is_replaced(tmp_path):
    (tmp_path / "bench.toml").write_text("dwels = 3")
    arguments = (tmp_path / "bench.toml", "--report", tmp_path / "report.json")
    assert doctor(*arguments)[0].exit_code == 1
    report = json.loads((tmp_path / "report.json").read_text("utf-8"))
    assert (report["bench_file"], report["checks"][0]["status"]) == ("dwels = 3", "fail")
    with pytest.raises(InputError, match="--overwrite"):
        doctor(*arguments)
