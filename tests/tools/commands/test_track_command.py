import json
import os
import signal
import subprocess
import sys

import pytest

from sparsebeam.dsp import _numba, on_first_compile
from sparsebeam.hal import open_bench
from support import SPARSEBEAM, json_lines, on_a_terminal, sparsebeam

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and terminals")


def test_json_lines_keep_to_the_contract_and_a_recording_replays_alike(tmp_path):
    lines = json_lines(
        "track",
        "mock:phaser",
        "--emitter",
        -21.7,
        "--emitter",
        30,
        "--frames",
        4,
        "--record",
        tmp_path / "é 1",
    )
    assert [(line["frame"], line["time_s"], line["flags"]) for line in lines] == [
        (k, k / 20, []) for k in range(4)
    ]
    assert {"azimuth_deg", "elevation_deg", "std_deg", "snr_db"} <= set(lines[3]["detections"][0])
    assert {"id", "azimuth_deg", "rate_deg_s", "std_deg"} <= set(lines[3]["tracks"][0])
    assert sorted(track["azimuth_deg"] for track in lines[3]["tracks"]) == pytest.approx([-21.7, 30], abs=0.3)
    again = json_lines("track", tmp_path / "é 1.sigmf-meta")
    assert [line["detections"] for line in again] == [line["detections"] for line in lines]


def test_rows_and_summary_for_people():
    output = sparsebeam(
        "track", "mock:fmcomms5", "--emitter", 12, "--channels", 2, "--dwells", 4, "--frames", 5
    ).stdout
    assert "4 elements into 2 channels" in output
    assert "4 x 1024 samples" in output
    assert "unambiguous within ±90°" in output
    assert "5 frames, 5 with a detection, 1 track(s)." in output
    assert "count right in 100% of frames" in output


def test_an_uncalibrated_board_gets_advice():
    assert "alibrat" in sparsebeam("track", "mock:phaser", "--uncalibrated", "--frames", 3).stdout


@posix
def test_a_terminal_gets_the_live_table():
    screen = on_a_terminal("track", "mock:phaser", "--frames", "4")
    assert all(word in screen for word in ("azimuth", "detection", "dBFS"))
    assert "\x1b[" in screen


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "closed pipe"])
def test_stopping_leaves_a_valid_recording_and_a_summary(tmp_path, stop):
    command = [
        *SPARSEBEAM,
        "track",
        "mock:phaser",
        "--json",
        "--frames",
        "5000",
        "--record",
        tmp_path / "run",
    ]

    def default_interrupt():  # a test run in the background would hand on an ignored SIGINT
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, **pipes, encoding="utf-8", preexec_fn=default_interrupt) as process:
        assert [json.loads(process.stdout.readline())["frame"] for _ in range(5)] == [0, 1, 2, 3, 4]
        if stop == "closed pipe":
            process.stdout.close()
            errors = process.stderr.read()
        else:
            process.send_signal(getattr(signal, stop))
            errors = process.communicate(timeout=60)[1]
    assert "Traceback" not in errors
    with open_bench(tmp_path / "run.sigmf-meta") as bench:
        frames = sum(1 for _ in iter(bench.acquire, None))
    assert 5 <= frames < 5000
    assert f"Recorded {frames} frames" in errors


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["mock:phasor"], "did you mean 'phaser'"),
        (["mock:phaser", "--channels", 2], "leave out --channels"),
        (["absent.sigmf-meta", "--emitter", 3], "is a recording"),
    ],
)
def test_a_mistake_gets_one_plain_line(arguments, hint):
    run = sparsebeam("track", *arguments, "--json")
    assert (run.returncode, run.stdout, run.stderr.count("\n")) == (1, "", 1)
    assert hint in run.stderr


def test_compiling_is_announced_once_and_only_when_it_happens():
    told = []
    with on_first_compile(lambda: told.append("idle")):
        pass
    with on_first_compile(lambda: told.append("compiling")):
        fresh = _numba.numba.njit(lambda x: x + 1)
        assert (fresh(1), fresh(1.5)) == (2, 2.5)
    assert told == ["compiling"]


def test_help_loads_no_numerics():
    check = "import sys, sparsebeam.tools.cli; sys.exit(bool({'numba', 'numpy', 'adi', 'pyvisa'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
