"""`beam`, `pattern`, `accept` and `track --extract`, as a user gives them."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import sigmf
from typer.testing import CliRunner

from beam_trials import ring_scene, sinr_db
from sparsebeam.dsp import InputError
from sparsebeam.hal.foreign.weights import read_weights
from sparsebeam.hal.recording import write_recording
from sparsebeam.tools.cli import app


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line, *more):
    return CliRunner().invoke(app, [*line.split(), *more], catch_exceptions=False)


def lines(line):
    return [json.loads(text) for text in run(f"{line} --json").stdout.splitlines()]


def test_the_printed_weights_steer_and_null():
    (line,) = lines("beam mock:phaser --steer 20 --null -30 --taper chebyshev:25 --frames 1")
    weights = np.array(line["weights_real"]) + 1j * np.array(line["weights_imag"])
    turns = 0.014 * 10.4e9 / 299_792_458 * np.outer(np.arange(8), np.sin(np.radians([20, -30])))
    assert np.abs(weights @ np.exp(2j * np.pi * turns)) == pytest.approx([1, 0], abs=0.004)


@pytest.mark.parametrize(
    "text",
    [
        "real,imag\n0.5,0\n0,1\n",
        "My beam\n\nElement;Imag;Real\n0;0;0,5\n1;1;0\n;;\n",
        '"Gain (dB)", "Phase (deg)"\n-6.0206, 0\n0, 90  # the last\n',
        "0.5\n1j\n",
    ],
)
def test_weights_are_read_as_people_save_them(text):
    Path("w.csv").write_text(text, encoding="utf-16")
    assert read_weights("w.csv") == pytest.approx([0.5, 1j], abs=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,0\n1,90\n", "what its columns are"),
        ("real,imag\n1,x\n", "line 2"),
        ("real,imag\n0,5,1\n", "line 2"),
    ],
)
def test_doubtful_weights_are_refused(text, message):
    Path("w.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_weights("w.csv")


def test_a_beam_narrows_with_its_carrier_and_the_files_are_kept():
    command = (
        "pattern mock:phaser --turntable --sweep -30:30:2 --frequency 8e9:10e9:2e9 --csv p.csv --plot p.svg"
    )
    low, high = lines(command)
    assert low["beamwidth_deg"] / high["beamwidth_deg"] == pytest.approx(10 / 8, rel=0.02)
    assert np.loadtxt("p.csv", delimiter=",", skiprows=1).shape == (62, 4)
    with pytest.raises(InputError, match="already exists"):
        run(command)


def test_a_failed_board_exits_with_1_and_its_files_name_it_and_the_fault():
    Path("limits.toml").write_text("[elements]\nmax_dead = 0\n")
    Path("bad.toml").write_text('preset = "phaser"\nsimulation = { dead_elements = [2] }\n')
    assert run("accept mock:phaser --limits limits.toml").exit_code == 0
    failed = run(
        "accept bad.toml --limits limits.toml --junit j.xml --report r.svg --device", "<SN $7$ &\x01>"
    )
    assert failed.exit_code == 1
    suite = ElementTree.parse("j.xml").find("testsuite")
    assert suite.get("name").startswith("<SN $7$ &")
    assert [f.get("message") for f in suite.iter("failure")] == [
        "max_dead = 0, measured 1: element 2 is dead"
    ]
    sheet = list(ElementTree.parse("r.svg").getroot().itertext())
    assert {"FAILED: 1 of 2 limits missed", "Dead elements", "Element 2 is dead", "Calibration"} <= set(sheet)
    assert not any("max_" in text for text in sheet)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "any board would pass"),
        ("[[beams]]\nsteer_deg = 5", "has no limit"),
        ("[[beams]]\nmax_sidelobes_db = -9", "did you mean 'max_sidelobe_db'"),
        ("[[beams]]\nmax_sidelobe_db = 20", "max_sidelobe_db"),
        ("[[beams]]\nmin_null_depth_db = 30", "needs a null"),
    ],
)
def test_limits_that_could_not_fail_are_refused(text, message):
    Path("limits.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        run("accept mock:phaser --limits limits.toml")


def test_extracted_recordings_are_valid_and_in_step_with_their_source():
    array, samples, signals, best_db = ring_scene(1)
    write_recording("ring", samples.reshape(5, 8, -1).swapaxes(0, 1), array, 433e6, 1e6)
    run("track ring.sigmf-meta --extract heard")
    for path in ("heard-1.sigmf-meta", "heard-2.sigmf-meta"):
        recording = sigmf.fromfile(path)
        recording.validate()
        assert [c["core:global_index"] for c in recording.get_captures()] == list(range(0, 16384, 2048))
        output = recording.read_samples()
        assert max(sinr_db(output, signal) for signal in signals) > best_db.min() - 1.5
    with pytest.raises(InputError, match="already exists"):
        run("track ring.sigmf-meta --extract heard")
