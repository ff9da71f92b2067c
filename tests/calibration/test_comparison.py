"""Comparing calibrations: outliers, references, trends, and the command's files."""

import csv
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from calibration_benches import command
from fleets import REFERENCE, altered, drawn_fleet, measured, named

from sparsebeam import InputError
from sparsebeam.calibration import check, compare
from support import mock

ONLY = np.eye(8)
TIGHT = {"full_errors": {"element_phase_deg": 3, "element_gain_db": 0.3, "channel_phase_deg": 120}}


@pytest.fixture(scope="module")
def design():
    return measured(0)


@pytest.fixture
def fleet(design):
    return drawn_fleet(design, 20, np.random.default_rng(1))


def test_the_one_drifted_element_among_twenty_measured_boards_is_named():
    boards = [measured(seed, **TIGHT) for seed in range(20)]
    assert named(compare(boards)) == named(compare(boards[1:], boards[0])) == set()
    boards[7] = measured(7, drift={"phase_deg_per_h": 1, "hours": 30, "elements": [5]}, **TIGHT)
    assert named(compare(boards)) == named(compare(boards[1:], boards[0])) == {("mock-7", "element", 5)}


@pytest.mark.parametrize(("hours", "holds"), [(0, True), (10, False)])
def test_a_check_follows_the_mocks_drift(design, hours, holds):
    drift = {"phase_deg_per_h": 1, "hours": hours}
    with mock(REFERENCE, simulation={"uncalibrated": True, "noise_seed": 1, "drift": drift}) as bench:
        found = check(bench, design, 0)
    assert found.holds == holds
    assert 1e-3 < found.change_deg == pytest.approx(hours, abs=2.5)


def test_sound_fleets_seldom_have_an_outlier(design):
    rng = np.random.default_rng(0)
    assert sum(bool(compare(drawn_fleet(design, 8, rng)).outliers) for _ in range(50)) <= 1


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"phase_deg": 179 * ONLY[0]}, ("element", 0, "phase_deg", 179)),
        ({"phase_deg": -60 * ONLY[4]}, ("element", 4, "phase_deg", -60)),
        ({"gain_db": -6 * ONLY[3]}, ("element", 3, "gain_db", -6)),
    ],
)
def test_a_fault_is_measured_and_spoils_no_neighbour(design, fault, expected):
    boards = drawn_fleet(design, 6, np.random.default_rng(0), phase_deg=0.1, gain_db=0.01)
    boards[0] = altered(boards[0], **fault)
    ((row, outlier),) = compare(boards).outliers
    assert (row.name, outlier.part, outlier.number, outlier.quantity) == ("#1", *expected[:3])
    assert outlier.deviation == pytest.approx(expected[3], rel=0.01)


def test_several_faults_do_not_hide_one_another(fleet):
    for k in range(6):
        fleet[k] = altered(fleet[k], phase_deg=35 * ONLY[k], device=f"SN{k}")
    fleet[9] = fleet[9].model_copy(update={"dead_elements": (2,)})
    fleet[10] = altered(fleet[10], channels=np.array([1, 0.3]), device="SN10")
    drifted = {(f"SN{k}", "element", k) for k in range(6)}
    two_channels = {("SN10", "channel", 0), ("SN10", "channel", 1)}
    assert named(compare(fleet)) == drifted | two_channels | {("SN9", "element", 2)}


def test_boards_that_come_twice_are_compared_with_themselves(design):
    before = drawn_fleet(design, 5, np.random.default_rng(0), phase_deg=25)
    after = [
        altered(board, phase_deg=8 * ONLY[6] * (k == 2), device=board.device)
        for k, board in enumerate(before)
    ]
    assert named(compare(before + after)) == {("SN2", "element", 6)}
    assert named(compare(before + after, "median")) == set()


def test_a_board_is_followed_along_temperature_and_time():
    drift = {"phase_deg_per_c": 0.25, "elements": [3]}
    start = datetime(2026, 1, 1, tzinfo=UTC)
    runs = [
        measured(0, k, drift=drift | {"temperature_c": celsius}).model_copy(
            update={"time": start + timedelta(hours=celsius / 2)}
        )
        for k, celsius in enumerate((65, 25, 45, 5))
    ]
    found = compare(runs, by="temperature_c")
    assert [row.position for row in found.rows] == [5, 25, 45, 65]
    assert np.abs(found.trend("phase_deg")) == pytest.approx(0.25 * ONLY[3], abs=0.02)
    assert named(found) == {("mock-0", "element", 3)}
    assert compare(runs, by="time").trend("phase_deg") == pytest.approx(2 * found.trend("phase_deg"))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda fleet: compare(fleet[:1], fleet[0]), "two or more"),
        (lambda fleet: compare([fleet[0], measured(0, preset="fmcomms5")]), "#2 is of another array"),
        (lambda fleet: compare(fleet, by="humidity"), "no number for 'humidity': order by time"),
        (lambda fleet: compare(fleet, frequency_hz=2e9), "not at 2 GHz"),
        (lambda fleet: compare(fleet, "first"), "no board was calibrated twice"),
        (lambda fleet: compare(fleet, max_gain_db=float("nan")), "above 0"),
    ],
)
def test_mistakes_are_explained(fleet, mistake, message):
    with pytest.raises(InputError, match=message):
        mistake(fleet)


def test_the_command_writes_its_files_and_fails_only_a_given_limit(fleet, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    name = "=SN<4> $x^$"
    fleet[4] = altered(fleet[4], phase_deg=40 * ONLY[1]).labelled(name, {"lot": "+7"})
    for k, board in enumerate(fleet[:8]):
        board.save(f"{k}.json")
    run = command("compare", ".", "--against", "0.json", "--json", "--csv", "r.csv", "--report", "r.svg")
    lines = [json.loads(line) for line in run.stdout.splitlines()]
    assert [line["reference"] for line in lines] == [True] + [False] * 7
    assert [line["device"] for line in lines if line["outliers"]] == [name]
    rows = list(csv.DictReader(Path("r.csv").read_text("utf-8").splitlines()))
    (row,) = (row for row in rows if row["outlier"])
    assert (len(rows), row["device"], row["element"], row["note_lot"]) == (64, f"'{name}", "1", "'+7")
    assert {"1 outlier, in 1 of 8 calibrations", name} <= set(ElementTree.parse("r.svg").getroot().itertext())
    assert "FAILED" in command("compare", ".", "--max-phase-deg", 30, exit_code=1).stdout
    assert "PASSED" in command("compare", ".", "--max-phase-deg", 60).stdout
    with pytest.raises(InputError, match="is being read"):
        command("compare", ".", "--csv", "1.json", "--overwrite")
