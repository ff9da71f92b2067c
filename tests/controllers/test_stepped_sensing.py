"""Carriers and their directions, on a receiver that steps across the band."""

import json
from dataclasses import replace

import numpy as np
import pytest
from carrier_trials import errors, on_the_emulator, scattered
from typer.testing import CliRunner

from sparsebeam.controllers import SteppedSensor
from sparsebeam.dsp import InputError
from sparsebeam.hal import open_bench
from sparsebeam.hal.emulators import emulate
from sparsebeam.tools.cli import app
from support import mock


def tone(offset_hz, azimuth_deg, snr_db=10):
    return {"offset_hz": offset_hz, "azimuth_deg": azimuth_deg, "snr_db": snr_db, "waveform": "tone"}


def listed(bench, span_hz=6e6):
    """One pass: the carriers by rising offset, each in MHz, degrees and dB."""
    low_hz = bench.setup.frequency_hz
    carriers = next(SteppedSensor(bench, low_hz + span_hz).run()).detections
    return np.array(sorted(((c.frequency_hz - low_hz) / 1e6, c.azimuth_deg, c.snr_db) for c in carriers))


def command(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


@pytest.mark.usefixtures("libiio")
@pytest.mark.parametrize(("board", "count"), [("ad9361", 5), ("phaser", 3)])
def test_carriers_over_twenty_tunings_are_found_on_an_emulated_board(board, count):
    sources = scattered(1, count)
    result, low_hz = on_the_emulator(board, 1, sources)
    assert (result.tunings, len(result.detections)) == (20, count)
    assert (np.abs(errors(result, low_hz, sources)) < [30e3, 1, 1.5]).all()


@pytest.mark.usefixtures("libiio")
def test_a_band_beyond_the_boards_is_refused_before_any_step():
    with emulate("phaser") as emulation, open_bench(emulation.path) as bench:
        with pytest.raises(InputError, match="cannot receive 11 GHz"):
            SteppedSensor(bench, 11e9)
        assert bench.receiver.frequency_hz == bench.setup.frequency_hz


def test_carriers_from_one_direction_stay_apart_and_none_is_lost_on_dc_or_at_an_end():
    sources = tone(0, -5), tone(3e6, 20), tone(3.3e6, 20), tone(6e6, 40), tone(6.5e6, 0)
    expected = [(0, -5, 10), (3, 20, 10), (3.3, 20, 10), (6, 40, 10)]
    assert (np.abs(listed(mock(*sources, preset="ad9361")) - expected) < [0.002, 1, 0.5]).all()


def test_dwells_too_short_for_a_spectrum_are_refused():
    with pytest.raises(InputError, match="at least 64"):
        SteppedSensor(mock(10, samples=4), 10.41e9)


def test_a_signal_wider_than_a_tuning_is_listed_once():
    assert listed(mock(10))[:, 1] == pytest.approx([10], abs=0.3)


def test_a_clipped_receivers_harmonics_are_not_listed():
    assert listed(mock(tone(3.2e6, 20, 62), preset="ad9361"))[:, 0] == pytest.approx([3.2], abs=0.01)


def test_a_receivers_own_images_and_spurs_are_not_listed():
    bench = mock(tone(2.3e6, 20, 35), preset="ad9361")
    clean = bench.acquire

    def spoilt(phi):
        frame = clean(phi)
        (dwell,) = frame.dwells
        spur = 3 * np.exp(2j * np.pi * 0.13 * np.arange(dwell.samples.shape[1]))
        return replace(
            frame, dwells=(replace(dwell, samples=dwell.samples + 0.03 * dwell.samples.conj() + spur),)
        )

    bench.acquire = lambda phi=None: spoilt(phi)
    assert listed(bench)[:, :2] == pytest.approx(np.array([[2.3, 20]]), abs=0.1)


def test_each_step_has_its_own_calibration_and_a_recording_gives_the_same(tmp_path):
    """Cables that differ by nanoseconds turn the phases by tens of degrees across this band."""
    bench = tmp_path / "bench.toml"
    bench.write_text(
        'preset = "ad9361"\nsample_rate_hz = 30e6\ngenerator = { driver = "mock" }\n[simulation]\n'
        "errors = { delay_s = 3e-9 }\nsources = []\n"
    )
    calibration = tmp_path / "band.json"
    command("calibrate", bench, "--transmit", -20, "--frequency", "2.4e9:2.48e9:20e6", "--out", calibration)
    sources = ", ".join(
        f'{{ azimuth_deg = {deg}, offset_hz = {hz}, waveform = "tone" }}'
        for hz, deg in ((7e6, 25), (73e6, -10))
    )
    bench.write_text(bench.read_text().replace("[]", f"[{sources}]"))

    def sensed(*words):
        lines = command("sense", *words, "--max-frequency", 2.48e9, "--frames", 2, "--json").splitlines()
        lines = [json.loads(line) for line in lines]
        assert [(line["method"], line["tunings"], line["flags"]) for line in lines] == [
            ("stepped", 9, [])
        ] * 2
        return np.array(
            [sorted((d["frequency_hz"], d["azimuth_deg"]) for d in x["detections"]) for x in lines]
        )

    live = sensed(bench, "--calibration", calibration, "--record", tmp_path / "run")
    assert (np.abs(live - [(2.407e9, 25), (2.473e9, -10)]) < [10e3, 1]).all()
    assert sensed(tmp_path / "run.sigmf-meta") == pytest.approx(live, abs=1e-3)
    assert np.abs(sensed(bench)[..., 1] - [25, -10]).max() > 5
