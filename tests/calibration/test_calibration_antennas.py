"""Calibration on antennas that NEC-2 has solved: it helps, or it says why it cannot."""

import re
from functools import partial

import nec_arrays as nec
import numpy as np
import pytest
from calibration_antennas import RINGS, Board, Score
from calibration_benches import command

from sparsebeam import Calibration, Chain, DirectionFinder
from sparsebeam.calibration import (
    Direct,
    Pooled,
    PoorCalibration,
    Swept,
    calibrate,
    check,
    patterns_from_table,
    renew,
    sweep,
)
from sparsebeam.calibration.notes import coupling_db
from sparsebeam.dsp import InputError
from sparsebeam.hal import Replay, open_bench


@pytest.mark.parametrize("is_calibrated", [False, True])
def test_a_coupled_ring_is_right_with_no_calibration_and_after_one_direction(is_calibrated):
    scores = []
    for seed, solved in enumerate(RINGS.values()):
        board = Board(solved(), seed)
        found = board.one_direction() if is_calibrated else None
        assert found is None or found.warnings == found.dead_elements == ()
        scores.append(board.score(found, 5))
    score = Score.joined(scores)
    assert np.median(score.errors_deg) <= 0.5
    assert np.median(score.stds_deg) <= 2
    assert score.coverage >= 0.85
    assert score.extra == 0


def test_the_coupling_is_that_of_all_directions_and_survives_a_restart(tmp_path):
    """Over the whole circle, the ring's phase modes give the circulant matrix without any of our code."""
    ring = nec.dipole_ring(0.5)
    turns = np.radians(np.arange(360))
    ideal = np.exp(2j * np.pi * nec.ring_places(5, 0.5) @ [np.cos(turns), -np.sin(turns)])
    matrix = ring.responses @ np.linalg.pinv(ideal)
    found = Board(ring, 0).calibrated([0])
    assert found.middle_response.coupling == pytest.approx(matrix / matrix[0, 0], abs=0.04)

    restarted = Board(ring, 1, error_deg=90)
    path = ring.recording(tmp_path / "r", [70] * 4, restarted.gains, np.random.default_rng(0), 30, True)
    with open_bench(path) as bench:
        renewed = renew(bench, found)
    with open_bench(path) as bench:
        assert check(bench, renewed).holds
    assert np.median(restarted.score(renewed, 3).errors_deg) < 1


def test_placements_on_a_ring_give_coupling_too():
    board = Board(nec.whip_ring(0.33), 0)
    assert np.median(board.score(board.pooled(), 3).errors_deg) < 0.5  # stored as gains, it makes 5°


@pytest.mark.parametrize(
    ("solved", "error_deg", "cause"),
    [
        (nec.yagi_ring, 1, "directional"),
        (lambda: nec.dipole_ring(0.33), 90, "coupling"),
        (lambda: nec.whip_ring(0.5), 90, "coupling"),
        (lambda: nec.dipole_ring(0.4, (-0.8, 0.3)), 1, "coupling"),
        (lambda: nec.dipole_line(8, 0.5), 1, "coupling"),
    ],
    ids=["Yagis", "unequal receivers", "the same on whips", "beside a mast", "a line"],
)
def test_where_one_direction_cannot_serve_the_cause_and_the_remedies_are_named(solved, error_deg, cause):
    board = Board(solved(), 0, error_deg)
    for azimuth_deg in (0, 36):
        for force in (False, True):
            try:
                said = " ".join(board.calibrated([azimuth_deg], force=force).warnings)
            except PoorCalibration as refusal:
                said = str(refusal)
            assert re.search(f"{cause}.*--sweep.*--patterns.*--wired", said)


def test_a_sweep_of_yagis_finds_no_dead_element_and_claims_no_coupling():
    board = Board(nec.yagi_ring(), 0, error_deg=90)
    found = board.swept()
    assert (found.dead_elements, found.warnings, coupling_db(found)) == ((), (), None)
    assert board.score(found, 3).errors_deg.max() < 0.3


def yagi_table(tmp_path):
    ring = nec.yagi_ring()
    rows = [
        f"{n},{az},{20 * np.log10(abs(value))},{np.angle(value, deg=True)}"
        for (n, az), value in np.ndenumerate(ring.responses)
        if az % 5 == 0
    ]
    (tmp_path / "yagis.csv").write_text("\n".join(["element,azimuth_deg,gain_db,phase_deg", *rows]))
    return ring, tmp_path / "yagis.csv"


def test_a_table_lets_one_direction_serve_whenever_it_is_given(tmp_path):
    ring, table = yagi_table(tmp_path)
    board = Board(ring, 0, error_deg=90)
    path = ring.recording(tmp_path / "r", [20] * 4, board.gains, np.random.default_rng(0), 40, True)
    said = command("calibrate", path, "--patterns", table, "--out", tmp_path / "c.json")
    assert "faces away" in said.stderr
    assert "Coupling" not in said.stdout
    assert board.score(tmp_path / "c.json", 3).errors_deg.max() < 0.3

    # A calibration that knew nothing of the table must not count the antennas a second time.
    scene = ring.recording(tmp_path / "scene", [-130], board.gains, np.random.default_rng(1))
    with open_bench(scene) as bench:
        array = patterns_from_table(table, bench.setup)
    for earlier in (board.wired(), board.calibrated([20], force=True), Calibration.load(tmp_path / "c.json")):
        with Chain(Replay(scene, array=array), earlier) as chain:
            (found,) = next(DirectionFinder(chain).run()).detections
        assert found.azimuth_deg == pytest.approx(-130, abs=0.5)


def test_gains_alone_are_not_taken_for_coupling():
    for preset in ("kraken", "fmcomms5", "phaser"):
        for seed in range(4):
            scene = {"seed": seed, "uncalibrated": seed % 2, "sources": [{"azimuth_deg": 0, "snr_db": 25}]}
            with open_bench(f"mock:{preset}", {"samples": 256, "simulation": scene}) as bench:
                assert calibrate(bench, force=True).middle_response.coupling is None


def test_a_method_that_is_named_is_used_or_refused():
    board = Board(nec.dipole_line(4, 0.5), 0)
    stops_deg = np.arange(-45, 46, 15)
    assert board.calibrated(stops_deg).method == board.calibrated(stops_deg, method=Swept()).method == "sweep"
    assert board.calibrated(stops_deg, method=Pooled()).reference.disagreement_deg > 1
    assert board.calibrated(stops_deg, method=Direct()).reference.disagreement_deg is None
    with pytest.raises(InputError, match="7 or more angles"):
        board.calibrated([0, 20], method=Swept())
    with pytest.raises(InputError, match="two or more"):
        board.calibrated([0], method=Pooled())


def test_the_command_reports_a_rings_coupling(tmp_path):
    path = nec.whip_ring(0.33).recording(tmp_path / "r", [0], np.ones(5), np.random.default_rng(0), 30, True)
    said = command("calibrate", path, "--out", tmp_path / "c.json").stdout
    assert "Coupling reaches -10." in said


LOOPS = """
preset = "fmcomms5"
samples = 512
receiver.channels = 3
turntable.driver = "mock"
generator.driver = "mock"
simulation.uncalibrated = true
[array]
shape = "scattered"
positions_m = [[0.1, 0, 0], [0.1, 0, 0], [0.1, 0, 0]]
element = ["loop", "loop", "dipole"]
facing = [0, 90, 0]
"""


@pytest.mark.parametrize(
    "options", ["--azimuth 40", "--sweep -180:150:30 --transmit -20 --frequency 2.35GHz --frequency 2.45GHz"]
)
def test_elements_at_one_point_are_calibrated(tmp_path, options):
    """One loop has its null at boresight, and the bearings are taken between the sweep's carriers."""
    bench, out = tmp_path / "loops.toml", tmp_path / "c.json"
    bench.write_text(LOOPS)
    command("calibrate", bench, *options.split(), "--out", out, "--report", tmp_path / "c.svg")
    scene = {"simulation": {"sources": [{"azimuth_deg": -110, "snr_db": 30}]}}
    with Chain(open_bench(bench, scene), out) as chain:
        (found,) = next(DirectionFinder(chain).run()).detections
    assert found.azimuth_deg == pytest.approx(-110, abs=0.3)


def test_a_sweep_of_elements_that_are_deaf_behind_resumes(tmp_path):
    """At most stops three of the five hear nothing but noise."""
    keys = {"samples": 1024, "array": {"element": "cos:2"}, "simulation": {"uncalibrated": True}}
    devices = {"turntable": {"driver": "mock"}, "generator": {"driver": "mock"}}
    run = partial(sweep, "mock:kraken", range(-180, 180, 15), power_dbm=-20, overrides=keys | devices)

    def interrupt(step, done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(journal=tmp_path / "j", progress=interrupt)
    found = run(journal=tmp_path / "j")
    keys["simulation"]["sources"] = [{"azimuth_deg": 160, "snr_db": 30}]
    with Chain(open_bench("mock:kraken", keys), found) as chain:
        assert next(DirectionFinder(chain).run()).detections[0].azimuth_deg == pytest.approx(160, abs=1)


def test_directional_elements_that_have_not_changed_move_no_bearing():
    scene = {"array": {"element": "cos:2"}, "simulation": {"sources": [{"azimuth_deg": 40, "snr_db": 30}]}}
    with open_bench("mock:fmcomms5", scene) as bench:
        assert check(bench, calibrate(bench, 40), 40).pointing_deg == pytest.approx(0, abs=0.05)
