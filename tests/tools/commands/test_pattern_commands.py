"""Tables of element patterns on the command line."""

import json

import pattern_exports as exports
import pytest
from typer.testing import CliRunner

from sparsebeam.tools.cli import app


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
