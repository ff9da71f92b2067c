"""`evaluate` and `plan`, as a user gives them."""

import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from sparsebeam.tools.cli import app


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lines(command, *more):
    result = CliRunner().invoke(app, [*command.split(), *more, "--json"], catch_exceptions=False)
    return [json.loads(line, parse_constant=pytest.fail) for line in result.stdout.splitlines()]


def test_lines_table_document_and_report_hold_the_same_figures():
    rows = lines(
        "evaluate mock:phaser --angles -10:10:20 --snr-db -60 --snr-db 10 --design adaptive --design sweep --trials 2 "
        "--max-error-deg 1 --out a.json --csv a.csv --report a.svg --device",
        "<SN $7$>",
    )
    assert [(row["snr_db"], row["azimuth_deg"], row["design"], row["detected"]) for row in rows] == [
        (snr_db, azimuth_deg, design, float(snr_db > 0))
        for snr_db in (-60, 10)
        for azimuth_deg in (-10, 10)
        for design in ("adaptive", "sweep")
    ]
    document = json.loads(Path("a.json").read_text())
    assert document["rows"] == rows
    assert [least["snr_db"] for least in document["sensitivity"]] == [10, 10]
    table = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [row["rmse_deg"] for row in table] == [str(row["rmse_deg"] or "") for row in rows]
    texts = set(ElementTree.parse("a.svg").getroot().itertext())
    assert {"<SN $7$>", "RMSE against level", "Against adaptive", "Limit"} <= texts
    assert any(text.startswith(f"RMSE {document['overall'][2]['rmse_deg']:.2g}") for text in texts)
    assert not any("_" in text or "--" in text for text in texts if "{" not in text)
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "a.json", "a.svg"]


def test_the_plan_takes_each_level_and_forecasts_an_uncalibrated_board_as_calibrated(caplog):
    Path("bench.toml").write_text('preset = "ad9361"\nsamples = 128\nsimulation = { uncalibrated = true }')
    weak, strong = lines("plan bench.toml --snr-db -40 --snr-db 10")
    assert (weak["snr_db"], weak["rmse_deg"], strong["snr_db"]) == (-40, None, 10)
    assert strong["bound_deg"] < 2 * strong["rmse_deg"] < 2
    assert "once they are calibrated" in caplog.text
