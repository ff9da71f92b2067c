import subprocess
import sys

import pytest

from sparsebeam import calibrate
from sparsebeam.controllers import DirectionFinder, Radar
from sparsebeam.hal import MockBench, Recorder
from support import azimuths, mock


@pytest.mark.scene(-20, {"azimuth_deg": 30, "snr_db": 20}, dwells=6)
def test_the_scene_is_the_markers(bench):
    *_, last = DirectionFinder(bench).run(3)
    assert isinstance(bench, MockBench)
    assert len(last.dwells) == 6
    assert azimuths(last.tracks) == pytest.approx([-20, 30], abs=0.5)


@pytest.mark.scene(20, preset="ad9361")
def test_faults_bring_the_real_driver(bench, faults, truth):
    faults.inject("dropped_link")
    first, second = DirectionFinder(bench).run(2)
    assert first.flags == ("dropped_dwell",)
    assert azimuths(second.detections) == pytest.approx([20], abs=0.5)
    assert truth(second) == [(20, 0)]


OWN_TESTS = """
import pytest
from sparsebeam import DirectionFinder

def test_real(bench):
    assert bench.setup.channels == 4

def test_fault(bench, faults):
    assert False

def test_radar(radar_bench):
    assert False

@pytest.mark.scene(-25)
def test_the_table_is_turned_to_the_scene_and_then_followed(bench, truth):
    (first,) = DirectionFinder(bench).run(1)
    bench.turntable.move_to(-20)
    (second,) = DirectionFinder(bench).run(1)
    assert [truth(first), truth(second)] == [[(-25, 0)], [(30, 0)]]
    assert [r.detections[0].azimuth_deg for r in (first, second)] == pytest.approx([-25, 30], abs=1)

@pytest.mark.scene(recording="golden", calibration="board.json")
def test_a_recording_keeps_its_scene(bench, truth):
    results = list(DirectionFinder(bench).run())
    assert [truth(result) for result in results] == [[(0, 0)], [(35, 0)]]
    assert [result.detections[0].azimuth_deg for result in results] == pytest.approx([0, 35], abs=1)

@pytest.mark.scene(recording="golden", calibration=None, array={"patterns": "p.csv"})
def test_files_are_found_beside_the_test(bench):
    assert bench.setup.array.patterns and not bench.setup.is_calibrated
"""


@pytest.mark.scene(10, preset="fmcomms5", turntable={"driver": "mock"})
def test_the_bench_option_gives_the_users_devices(emulation, tmp_path):
    source = mock({"azimuth_deg": 0, "snr_db": 25}, simulation={"uncalibrated": True})
    calibrate(source).save(tmp_path / "board.json")
    rows = "".join(f"{element},{azimuth},1,0\n" for element in range(8) for azimuth in (-30, 0, 30))
    (tmp_path / "p.csv").write_text(f"element,az,re,im\n{rows}")
    with Recorder(source, tmp_path / "golden") as recorder:
        for azimuth_deg in (0, 35):
            source.front_end.move_sources(azimuth_deg)
            recorder.bearing_deg = (azimuth_deg, 0)
            next(DirectionFinder(recorder).run())
    (tmp_path / "test_own.py").write_text(OWN_TESTS)
    command = [sys.executable, "-m", "pytest", "-q", "--bench", emulation.path, "--bench-source", "10"]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "4 passed, 2 skipped" in output, output
    assert emulation.faults.requests > 0


@pytest.mark.scene(10, turntable={"driver": "mock"})
def test_a_mocks_truth_follows_its_turntable(bench, truth):
    bench.turntable.move_to(30)
    (result,) = DirectionFinder(bench).run(1)
    bench.turntable.move_to(0)
    assert truth(result) == [(-20, 0)]
    assert azimuths(result.detections) == pytest.approx([-20], abs=0.5)


@pytest.mark.scene(file="ring.toml")
@pytest.mark.parametrize(("bench", "placed"), [(-130, [-130]), ([], [])], indirect=["bench"])
def test_a_scene_comes_from_a_file_and_a_parameter(bench, placed, truth):
    (result,) = DirectionFinder(bench).run(1)
    assert bench.setup.channels == 5
    assert truth(result) == [(azimuth_deg, 0) for azimuth_deg in placed]
    assert azimuths(result.detections) == pytest.approx(placed, abs=1)


@pytest.mark.scene({"range_m": 20.0, "range_rate_m_s": 2.0, "snr_db": 5})
def test_a_radar_is_scored_against_its_targets(radar_bench, truth):
    *_, last = Radar(radar_bench).run(3)
    (true,) = truth(last)
    assert 20 < true[0] < 21
    assert (last.tracks[0].range_m, last.tracks[0].range_rate_m_s) == pytest.approx(true, abs=0.2)
