"""Tables of element patterns on the command line."""

import csv
import json
from pathlib import Path

import nec_arrays
import numpy as np
import pattern_exports as exports
import pytest
import typer
from typer.testing import CliRunner

from sparsebeam import DirectionFinder, InputError, open_bench
from sparsebeam.hal import write_recording
from sparsebeam.hal.emulators import emulate
from sparsebeam.tools.cli import app
from support import gaussian


def run(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout


def test_info_and_plot_show_a_table(tmp_path):
    pytest.importorskip("matplotlib")
    ports = exports.hfss(tmp_path)
    assert "not stated" in json.loads(run("info", tmp_path, "--json"))["axes"]
    facts = json.loads(run("info", ports, "--pattern-axes", "z,y", "--json"))
    assert (facts["elements"], facts["frequencies_hz"], facts["polarisations"]) == (4, [2.4e9, 2.5e9], 2)
    assert (facts["azimuth_deg"], facts["positions_m"][1]) == ({"from": -90, "to": 90}, [0.01, 0, 0.06])
    run("plot", ports, "--pattern-axes", "z,y", "--out", tmp_path / "page.svg")
    page = (tmp_path / "page.svg").read_text("utf-8")
    assert all(text in page for text in ("Horizontal gain at 0°", "Element 3", "Total gain", "2500 MHz"))


def last_track(*words):
    """Its azimuth and elevation, once it is seen to be the only one, with no flag."""
    frame = json.loads(run("track", *words, "--frames", 4, "--json").splitlines()[-1])
    (track,) = frame["tracks"]
    assert not frame["flags"]
    return track["azimuth_deg"], track.get("elevation_deg", 0)


def test_from_the_manuals_nec_deck_to_a_track_on_the_mock(tmp_path):
    cards = (
        (Path(__file__).parents[3] / "examples" / "ring.nec").read_text().partition("CE\n")[2].splitlines()
    )
    output = nec_arrays.run(tmp_path, cards)
    assert last_track("mock:kraken", "--patterns", output, "--emitter", 47)[0] == pytest.approx(47, abs=0.5)


def test_nec_output_serves_a_recording_that_was_made_without_our_reader(tmp_path):
    ring = nec_arrays.dipole_ring(0.5)
    (output := tmp_path / "ring.out").write_text(ring.printed)
    ring.recording(tmp_path / "heard", [47] * 4, np.ones(5), np.random.default_rng(0))
    assert last_track(tmp_path / "heard", "--patterns", output)[0] == pytest.approx(47, abs=0.1)
    with pytest.raises(InputError, match="being read"):
        run("track", tmp_path / "heard", "--patterns", output, "--csv", output, "--overwrite")
    run("batch", tmp_path, "--patterns", output, "--workers", 0, "--out", tmp_path / "all.csv")
    (row,) = csv.DictReader((tmp_path / "all.csv").read_text().splitlines())
    assert (float(row["azimuth_deg"]), row["flags"]) == (pytest.approx(47, abs=0.1), "")


def test_from_hfss_files_to_a_track(tmp_path):
    ports = exports.hfss(tmp_path, step_deg=10)
    (bench := tmp_path / "panel.toml").write_text(
        'frequency_hz = "2.45GHz"\nsample_rate_hz = 1e6\nreceiver = { driver = "mock", channels = 4 }\n'
        'array = { patterns = "eep.txt", pattern_axes = "z,y" }\n'
    )
    assert last_track(bench, "--emitter", 25) == pytest.approx((25, 0), abs=0.3)

    # A vertical wave from 25° to the right is one along phi, from theta = 25° and phi = 180°.
    rng = np.random.default_rng(0)
    response = np.array([exports.far_field(n, 2.45e9, [25], [180])[1] for n in range(4)])
    frames = [10 * np.outer(response, gaussian(rng, 1024)) + gaussian(rng, 4, 1024) for _ in range(4)]
    write_recording(tmp_path / "heard", frames, exports.PLACES_M[:, [2, 0, 1]], 2.45e9, 1e6)
    options = "--patterns", ports, "--pattern-axes", "z,y", "--polarisation", "vertical"
    assert last_track(tmp_path / "heard", *options) == pytest.approx((25, 0), abs=0.2)


def test_an_emulated_radio_may_start_outside_a_tables_band(tmp_path):
    (output := tmp_path / "ring.out").write_text(nec_arrays.dipole_ring(0.5).printed)
    keys = {"array": {"patterns": str(output)}, "simulation": {"sources": [{"azimuth_deg": 50.0}]}}
    with emulate("kraken", keys) as running, open_bench(running.path) as bench:
        (found,) = next(DirectionFinder(bench).run()).detections
    assert found.azimuth_deg == pytest.approx(50, abs=1)


def test_every_command_on_an_array_takes_the_options():
    commands = typer.main.get_command(app).commands
    wanted = {"patterns", "pattern_axes", "polarisation"}
    lacking = {
        name for name, each in commands.items() if not wanted <= {option.name for option in each.params}
    }
    assert lacking <= {"compare", "convert", "info", "init", "reproduce"}
