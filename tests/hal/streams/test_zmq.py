import socket
import threading
from contextlib import closing, contextmanager
from itertools import count

import numpy as np
import pytest
import zmq

from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, SpoiltDwell
from sparsebeam.hal.disk.files import validate
from sparsebeam.hal.emulators.zeromq import sink_message
from sparsebeam.hal.streams import ZmqSection

BLOCK = 100


def section(**keys):
    table = {"driver": "zmq", "address": "tcp://127.0.0.1:1", "channels": 2, "latency_s": 0, "timeout_s": 60}
    return validate(ZmqSection, table | keys, "bench.toml")


def ramp(offset, channels=2):
    """Each sample holds its offset as I, and its channel as Q, in counts."""
    return (np.arange(offset, offset + BLOCK) + 1j * np.arange(channels)[:, None]) / 2**15


def tagged(*offsets):
    return [sink_message(ramp(offset), offset) for offset in offsets]


@contextmanager
def scripted(*bursts, key=(), **keys):
    """A receiver on a sink that sends the next burst of messages to each new subscriber."""
    sink = zmq.Context.instance().socket(zmq.XPUB)
    sink.xpub_verbose = True
    sink.bind("tcp://127.0.0.1:*")
    address, done = sink.last_endpoint.decode(), threading.Event()

    def serve():
        waiting = list(bursts)
        with closing(sink):
            while not done.is_set():
                if sink.poll(10) and sink.recv().startswith(b"\x01") and waiting:
                    for message in waiting.pop(0):
                        sink.send_multipart([*key, message])

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        with closing(section(address=address, **keys).open(2.4e9, 1e4)) as receiver:
            yield receiver
    finally:
        done.set()
        thread.join()


OPENING = tagged(0, 100, 200, 300)


def test_flush_drops_the_queue_and_then_the_stated_latency():
    backlog = tagged(*range(400, 5000, BLOCK))
    with scripted(OPENING + backlog, tagged(*range(9000, 9600, BLOCK)), latency_s=0.025) as receiver:
        receiver.flush()
        first, second = receiver.read(120), receiver.read(120)
        assert receiver.flags == ()
    np.testing.assert_array_equal(np.hstack([first, second]), np.arange(9250, 9490) + np.array([[0], [1j]]))


def test_a_lost_message_is_flagged_only_within_a_dwell():
    with scripted(OPENING + tagged(400, 600, 700, 900, 1000, 1100)) as receiver:
        flags = [(receiver.read(samples), receiver.flags)[1] for samples in (100, 200, 100, 200)]
        assert flags == [()] * 4
    with scripted(OPENING + tagged(400, 600, 700)) as receiver:
        assert (receiver.read(101)[0, -1], receiver.flags) == (600, ("gap_in_dwell",))
        assert (receiver.read(101)[0, -1], receiver.flags) == (701, ())


def test_a_flowgraph_that_starts_again_is_flagged_from_then_on():
    with scripted(OPENING + tagged(0, 100)) as receiver:
        assert [(receiver.read(100), receiver.flags)[1] for _ in range(2)] == [("receiver_restarted",)] * 2


def test_bare_messages_with_a_key_and_a_scale_of_their_own():
    messages = [sink_message(2048 * ramp(offset)) for offset in range(0, 500, BLOCK)]
    with scripted(messages, key=[b"array"], full_scale=2048) as receiver:
        np.testing.assert_array_equal(receiver.read(3), np.arange(400, 403) + np.array([[0], [1j]]))


@pytest.mark.parametrize(
    "damage", [lambda m: m[:-3], lambda m: m[:-4] + b"\xff" * 4, lambda m: m[1:], lambda m: b""]
)
def test_a_damaged_message_spoils_only_its_dwell(damage):
    with scripted([*OPENING, damage(tagged(400)[0])], tagged(500, 600, 700, 800, 900)) as receiver:
        with pytest.raises(SpoiltDwell):
            receiver.read(100)
        assert receiver.read(1)[0, 0] == 900


@pytest.mark.parametrize(
    ("messages", "keys", "error"),
    [
        (OPENING, {"tags": False}, "Pass Tags on.*tags = true"),
        ([sink_message(ramp(0))] * 4, {"tags": True}, "Pass Tags off.*tags = false"),
        (OPENING, {"channels": 4}, "as long as 2 complex samples.*channels = 4"),
        (tagged(0, 200, 300, 500), {"channels": 1}, "as long as 2 complex samples.*channels = 1"),
        ([sink_message(ramp(0))] * 4, {"channels": 3}, "no whole vectors of 3"),
    ],
)
def test_a_sink_that_differs_from_the_file_is_named(messages, keys, error):
    with pytest.raises((InputError, DeviceError), match=error), scripted(messages, **keys):
        pass


def test_no_flowgraph_is_named():
    with (
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(DeviceError, match="Start the flowgraph"),
    ):
        section(address=f"tcp://127.0.0.1:{silent.getsockname()[1]}", timeout_s=0.05).open(2.4e9, 1e6)


@pytest.mark.parametrize(
    "address",
    ["tcp://*:5555", "tcp://0.0.0.0:5555", "127.0.0.1:5555", "tcp://host", "tcp://host:99999", "udp://h:1"],
)
def test_an_address_names_one_sink(address):
    with pytest.raises(InputError, match=r"no address to connect to|no valid port"):
        section(address=address)


@pytest.mark.parametrize(
    ("step_s", "offsets", "status", "finding"),
    [
        (0.01, range(400, 5000, 100), "pass", "0.01 MS/s, and no message was lost"),
        (0.1, range(400, 5000, 100), "fail", "0.001 MS/s, and the bench file says 0.01"),
        (0.01, range(400, 9000, 200), "fail", "messages were lost"),
    ],
)
def test_the_doctor_times_the_stream(monkeypatch, step_s, offsets, status, finding):
    with scripted(OPENING, tagged(*offsets)) as receiver:
        clock = type("Clock", (), {"monotonic": count(0, step_s).__next__})
        monkeypatch.setattr("sparsebeam.hal.streams.zeromq.time", clock)
        (check,) = receiver.checks()
    assert check.status == status
    assert finding in check.finding
