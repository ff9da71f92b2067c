import subprocess
import sys

import pytest

from sparsebeam.controllers import DirectionFinder
from sparsebeam.hal import MockBench
from support import azimuths


@pytest.mark.scene(-20, {"azimuth_deg": 30, "snr_db": 20}, dwells=6)
def test_the_scene_is_the_markers(bench):
    *_, last = DirectionFinder(bench).run(3)
    assert isinstance(bench, MockBench)
    assert len(last.dwells) == 6
    assert azimuths(last.tracks) == pytest.approx([-20, 30], abs=0.5)


@pytest.mark.scene(20, preset="ad9361")
def test_faults_bring_the_real_driver(bench, faults):
    faults.inject("dropped_link")
    first, second = DirectionFinder(bench).run(2)
    assert first.flags == ("dropped_dwell",)
    assert azimuths(second.detections) == pytest.approx([20], abs=0.5)


@pytest.mark.scene(preset="fmcomms5")
def test_the_bench_option_gives_the_users_devices(emulation, tmp_path):
    (tmp_path / "test_own.py").write_text(
        "def test_real(bench):\n    assert bench.setup.channels == 4\n"
        "def test_fault(bench, faults):\n    assert False\n"
    )
    command = [sys.executable, "-m", "pytest", "-q", "--bench", emulation.path]
    assert (
        "1 passed, 1 skipped" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    )
    assert emulation.faults.requests > 0
