"""Whole benches: the `emulate` command, every way of ending, and a share of the fault campaign."""

import runpy
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from sparsebeam.dsp import InputError
from sparsebeam.hal import open_bench
from sparsebeam.hal.adi import Beamformer, beamforming_chips
from sparsebeam.hal.emulators import BENCHES, Fault, emulate
from support import SPARSEBEAM, json_lines

pytestmark = pytest.mark.usefixtures("libiio")

BUSY_PROGRAM = """
import signal, sys
from sparsebeam.hal import open_bench
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGUSR1, lambda *_: 1 / 0)
with open_bench(sys.argv[1]) as bench:
    bench.generator.transmit(10.4e9, -10)
    bench.turntable.move_to(350)
"""


@pytest.fixture(scope="module")
def campaign():
    return runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "faults.py"))["campaign"]


@contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command)), stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition, process):
    deadline_s = time.monotonic() + 120
    while not condition():
        assert process.poll() is None
        assert time.monotonic() < deadline_s
        time.sleep(0.01)


def test_track_works_on_the_file_that_emulate_writes(tmp_path):
    path = tmp_path / "bench.toml"
    arguments = ("emulate", "phaser", "--bench-out", path, "--emitter", -31.7, "--seed", 3, "--instruments")
    with running(*SPARSEBEAM, *arguments) as emulator:
        wait_for(path.exists, emulator)
        (track,) = json_lines("track", path, "--frames", 6)[-1]["tracks"]
        emulator.terminate()
        assert emulator.wait(60) == 0
    assert track["azimuth_deg"] == pytest.approx(-31.7, abs=0.5)
    assert list(tmp_path.iterdir()) == [path]


def test_the_file_states_the_model_error_and_replaces_only_its_own_kind(tmp_path):
    path = tmp_path / "bench.toml"
    for name in ("fmcomms5", "ad9361"):
        with emulate(name, path=path), open_bench(path) as bench, open_bench(f"mock:{name}") as mock:
            assert bench.setup.model_error == mock.setup.model_error
    path.write_text("# mine")
    with pytest.raises(InputError, match="give another name"), emulate("ad9361", path=path):
        pass
    assert path.read_text() == "# mine"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", ["SIGUSR1", "SIGINT", "SIGTERM"], ids=["exception", "Ctrl-C", "SIGTERM"])
def test_every_ending_leaves_the_bench_silent_and_still(ending):
    with emulate("phaser", instruments=True) as bench:
        bench.turntable.time_scale = 1.0
        assert bench.radio.transmitting
        with running(sys.executable, "-c", BUSY_PROGRAM, bench.path) as program:
            wait_for(lambda: bench.turntable.moving, program)
            assert bench.front_end.generator is not None
            assert not bench.radio.transmitting
            bench.radio.restart()  # which turns its test tones back on, and cuts the link
            bench.beamformer.devices["one-bit-adc-dac"].values["OUTPUT voltage7 raw"] = "1"
            assert bench.beamformer.transmitting
            program.send_signal(getattr(signal, ending))
            assert program.wait(60) != 0
        assert bench.front_end.generator is None
        assert not bench.radio.transmitting
        assert not bench.beamformer.transmitting
        assert not bench.turntable.moving


@pytest.mark.parametrize("name", BENCHES)
def test_no_fault_lets_a_wrong_dwell_through(campaign, name, tmp_path, request):
    if name == "soapy":
        request.getfixturevalue("soapysdr")
    tally = campaign(name, 8, tmp_path, timeout_s=0.5)
    assert set(tally.faults) == set(Fault)
    assert min(tally.dwells, tally.dropped) > 0
    assert (tally.wrong, tally.stops, tally.bad_recordings, tally.left_transmitting) == (0, 0, 0, 0)


def test_the_campaign_catches_a_driver_that_does_not_look_for_restarts(campaign, tmp_path, monkeypatch):
    monkeypatch.setattr(Beamformer, "_settings", lambda _: [])
    monkeypatch.setattr(beamforming_chips, "compare", lambda *_: None)
    assert campaign("phaser", 3, tmp_path, timeout_s=5.0, kinds=[Fault.RESTART]).wrong > 0
