"""A GNU Radio flowgraph that ends in a ZeroMQ PUB sink."""

import struct
import time
from collections.abc import Sequence
from contextlib import closing
from typing import Any

import numpy as np

from ...dsp import Complexes
from ..streams import ZmqSection
from ..streams.zeromq import binding
from .faults import Fault
from .rig import Rig
from .server import HOST
from .streams import SampleStream, Taken

_TAG_EVERY = 16  # messages, as after each of a USRP's overflows
_PRESET_LATENCY_S = 0.02

TagValue = bool | str | float | int | tuple[Any, ...]


def zeromq(rig: Rig) -> "EmulatedFlowgraph":
    return rig.stack.enter_context(closing(EmulatedFlowgraph(rig)))


def sink_message(
    samples: Complexes, offset: int | None = None, tags: Sequence[tuple[int, str, TagValue]] = ()
) -> bytes:
    """What the sink sends for samples (m, n). Without an offset, Pass Tags is off.

    tags: each with its offset, key and value.
    """
    items = np.ascontiguousarray(samples.T, "<c8").tobytes()
    if offset is None:
        return items
    serialised = (struct.pack("<Q", at) + _pmt(key) + _pmt(value) + _pmt(False) for at, key, value in tags)
    return struct.pack("<HBQQ", 0x5FF0, 1, offset, len(tags)) + b"".join(serialised) + items


def _pmt(value: TagValue) -> bytes:
    match value:
        case bool():
            return b"\x00" if value else b"\x01"
        case str():
            return struct.pack(">BH", 0x02, len(value)) + value.encode("ascii")
        case float():
            return struct.pack(">Bd", 0x04, value)
        case int():
            return struct.pack(">BQ", 0x0B, value)
    return struct.pack(">BI", 0x0C, len(value)) + b"".join(map(_pmt, value))


class EmulatedFlowgraph:
    """Its samples come as late as the bench file's `latency_s` says. Each message counts as a request."""

    transmitting = False

    def __init__(self, rig: Rig) -> None:
        section = rig.section if isinstance(rig.section, ZmqSection) else None
        self._has_tags = section is None or section.tags is not False
        self._key = [section.key.encode()] if section and section.key else []
        self._full_scale = section.full_scale if section else 1.0
        self._rig = rig
        self._zmq = zmq = binding()
        self._socket = zmq.Context.instance().socket(zmq.XPUB)  # a PUB that tells who subscribes
        self._socket.bind(f"tcp://{HOST}:*")
        self._has_subscriber = False
        self._silent_until_s = 0.0
        self._sent = 0
        self.stream = SampleStream(rig, section.latency_s if section else _PRESET_LATENCY_S, self._publish)
        self.table = {
            "address": self._socket.last_endpoint.decode(),
            "channels": rig.file.receiver.channels,
            "latency_s": self.stream.latency_s,
        }
        self.stream.start()

    def sampled_under(self, samples: Complexes) -> Complexes | None:
        return self.stream.sampled_under(samples)

    def restart(self) -> None:
        """As when the flowgraph is stopped and started: its offsets count from 0 again."""
        self.stream.restart()

    def close(self) -> None:
        self.stream.close()
        self._socket.close(linger=0)

    def _publish(self, block: Taken) -> None:
        while self._socket.poll(0):
            self._has_subscriber = self._socket.recv().startswith(b"\x01")
        if not self._has_subscriber or time.monotonic() < self._silent_until_s:
            return
        fault = self._rig.faults.on_request(tuple(Fault))
        if fault is Fault.RESTART:
            self.restart()
        elif fault is Fault.LATE_REPLY:
            self._silent_until_s = time.monotonic() + self._rig.faults.late_s
        elif fault is not Fault.DROPPED_LINK:
            self._socket.send_multipart([*self._key, self._message(block, fault)])

    def _message(self, block: Taken, fault: Fault | None) -> bytes:
        samples = self._full_scale * self.stream.samples_of(block)
        if fault is Fault.REJECTED_VALUE:
            samples[:] = np.nan
        elif fault is Fault.SHORT_BUFFER:
            samples = samples[:, : (block.samples + 1) // 2]
        tags: list[tuple[int, str, TagValue]] = []
        if self._sent % _TAG_EVERY == 0:
            tags.append((block.offset, "rx_time", (int(block.time_s), block.time_s % 1.0)))
            tags.append((block.offset, "rx_freq", float(self._rig.file.frequency_hz)))
        self._sent += 1
        message = sink_message(samples, block.offset if self._has_tags else None, tags)
        return message[:-3] if fault is Fault.INSTRUMENT_ERROR else message
