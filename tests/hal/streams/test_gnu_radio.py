"""The wire format, against messages captured from GNU Radio 3.10's own sink, and against that sink itself."""

import json
from pathlib import Path

import numpy as np
import pytest
import zmq

from sparsebeam.controllers import DirectionFinder
from sparsebeam.controllers.doctor import diagnose
from sparsebeam.hal import open_bench
from sparsebeam.hal.emulators.zeromq import sink_message
from sparsebeam.hal.streams.gnu_radio import split_header

HERE = Path(__file__).parent
EXAMPLE = HERE.parents[2] / "examples" / "gnuradio"
CAPTURED = {
    case: list(map(bytes.fromhex, parts))
    for case, parts in json.loads((HERE / "gnu_radio_messages.json").read_text()).items()
}
SAMPLES = (np.arange(2)[:, None] + 1j * np.arange(3)) / 8


def test_the_emulator_sends_the_real_sinks_bytes():
    tags = [(0, "rx_time", (12, 0.25)), (0, "rx_freq", 2.4e9)]
    assert [sink_message(SAMPLES)] == CAPTURED["bare"]
    assert [sink_message(SAMPLES, 0, tags)] == CAPTURED["tagged"]
    assert [b"array", sink_message(SAMPLES, 0)] == CAPTURED["keyed"]


@pytest.mark.parametrize("case", ["tagged", "keyed", "every_type"])
def test_the_samples_are_found_behind_the_real_sinks_tags(case):
    offset, items = split_header(CAPTURED[case][-1])
    assert (offset, bytes(items)) == (0, CAPTURED["bare"][0])


def test_a_message_that_is_cut_within_its_tags_is_refused():
    (message,) = CAPTURED["every_type"]
    for length in range(len(message) - SAMPLES.size * 8):
        with pytest.raises(ValueError, match=r"ends within|lacks the header"):
            split_header(message[:length])
    with pytest.raises(ValueError, match="unknown type 0x7f"):
        split_header(message[:27] + b"\x7f" + message[28:])


@pytest.mark.parametrize("case", CAPTURED)
def test_the_real_sink_still_sends_what_was_captured(gnu_radio, case):
    with (
        gnu_radio(HERE / "known_messages.py", EXAMPLE, case) as (process, address),
        zmq.Context.instance().socket(zmq.SUB) as socket,
    ):
        socket.rcvtimeo = 60_000
        socket.subscribe("")
        socket.connect(address)
        assert not socket.poll(1000)  # meanwhile the subscription arrives
        print(file=process.stdin, flush=True)
        assert socket.recv_multipart() == CAPTURED[case]


def test_the_example_flowgraph_passes_the_doctor_and_is_tracked(gnu_radio, tmp_path):
    arguments = ("--address", "tcp://127.0.0.1:*", "--azimuth-deg", -31.7)
    with gnu_radio(EXAMPLE / "publish.py", *arguments) as (_, address):
        path = tmp_path / "bench.toml"
        path.write_text(
            'preset = "zmq"\narray = { pitch_m = 0.062457 }\n'
            f'receiver = {{ driver = "zmq", address = "{address}", channels = 4 }}'
        )
        doubts = {check.name: check.status for check in diagnose(path) if check.status != "pass"}
        assert doubts == {"order": "skip", "side": "skip"}  # a radio's channels have phases of their own
        with open_bench(path) as bench:
            *_, last = DirectionFinder(bench).run(5)
    assert [track.azimuth_deg for track in last.tracks] == [pytest.approx(-31.7, abs=0.1)]
