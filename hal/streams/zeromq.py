"""Anything that GNU Radio can receive, from a flowgraph that ends in a ZeroMQ PUB sink."""

import math
import time
from collections.abc import Iterator, Mapping
from importlib import import_module
from itertools import pairwise
from types import MappingProxyType
from typing import Any

import numpy as np

from ...dsp import InputError
from ..drivers import Check
from ..protocols import DeviceError
from .gnu_radio import has_header, split_header
from .keys import ZmqKeys
from .receiver import Block, StreamFault, StreamReceiver

_SAMPLE_BYTES = 8  # complex64
_MAX_MESSAGE_BYTES = 2**28
_FIRST_MESSAGES = 4  # enough to see the sink's vector length, even if one is lost
_RATE_TOLERANCE = 0.1
_LEAST_CHECKED_S = 0.3
_MOST_CHECKED_S = 4.0
_THE_SINK = "Send complex samples through Streams to Vector into one ZMQ PUB Sink"


def binding() -> Any:
    try:
        return import_module("zmq")
    except ImportError as error:
        raise InputError(f"the zmq driver needs pyzmq ({error}): pip install 'sparsebeam[zmq]'") from error


class ZmqReceiver(StreamReceiver):
    """Messages queue in the sink, in both computers' kernels and in the subscriber.

    An empty subscriber does not show that the rest are empty. So it drains by subscribing anew, which drops all.
    """

    remedies: Mapping[str, str] = MappingProxyType(
        {
            "silent_channel": "Connect each of the radio's channels to its own input of Streams to Vector",
            "too_loud": "Lower the gain in the flowgraph, or state the samples' true full_scale",
            "stale_buffers": "Raise the receiver's latency_s, or the combiner's settle_s",
            "crossed_channels": "Uncross the cables from the combiner, or the inputs of Streams to Vector",
        }
    )

    def __init__(self, section: ZmqKeys, frequency_hz: float, sample_rate_hz: float) -> None:
        super().__init__(f"the flowgraph at {section.address}", section)
        self.channels = section.channels
        self.frequency_hz = frequency_hz
        self.sample_rate_hz = sample_rate_hz
        self.latency_s = section.latency_s
        self.conditions: Mapping[str, str | float] = {
            "receiver_model": "zmq",
            "receiver_lo_hz": frequency_hz,
            "receiver_rate_hz": sample_rate_hz,
        }
        self._zmq = binding()
        self._section = section
        self._socket: Any = None
        self._has_tags = False
        self._next_offset = 0
        self._open()

    def checks(self) -> Iterator[Check]:
        """Nothing on the wire states the sample rate, so it is timed."""
        rate_hz, gaps = self._time_stream()
        finding = f"{self.channels} channel(s) come at {rate_hz / 1e6:.3g} MS/s"
        if gaps:
            remedy = "Lower the flowgraph's sample rate, or raise the sink's High Watermark"
            yield Check("stream", "fail", f"{finding}, and messages were lost {gaps} time(s)", remedy)
        elif not self._is_stated_rate(rate_hz):
            finding += f", and the bench file says {self.sample_rate_hz / 1e6:.3g}"
            remedy = "Give sample_rate_hz and channels as the flowgraph has them, and see that it keeps up"
            yield Check("stream", "fail", finding, remedy)
        elif self._has_tags:
            yield Check("stream", "pass", f"{finding}, and no message was lost")
        else:
            yield Check("stream", "pass", finding, "Turn the sink's Pass Tags on, or lost messages go unseen")

    def attributes(self) -> Mapping[str, str]:
        return {"tags": str(self._has_tags), "next_offset": str(self._next_offset)}

    def _time_stream(self) -> tuple[float, int]:
        """The sample rate and the count of gaps. It goes on while the rate disagrees, which may be jitter."""
        self.drain()
        samples = gaps = 0
        with self._recovering():
            self._next_block()
            start_s = time.monotonic()
            while True:
                block = self._next_block()
                samples += block.samples.shape[1]
                gaps += block.follows_gap
                elapsed_s = time.monotonic() - start_s
                is_clear = elapsed_s > _LEAST_CHECKED_S and (
                    gaps or self._is_stated_rate(samples / elapsed_s)
                )
                if is_clear or elapsed_s > _MOST_CHECKED_S:
                    return samples / elapsed_s, gaps

    def _is_stated_rate(self, rate_hz: float) -> bool:
        return math.isclose(rate_hz, self.sample_rate_hz, rel_tol=_RATE_TOLERANCE)

    def _connect(self) -> None:
        try:
            self._drop_queued()
            messages = [self._receive() for _ in range(_FIRST_MESSAGES)]
        except StreamFault as fault:
            raise DeviceError(
                f"cannot open {self.name}: {fault}. Start the flowgraph, and check that its sink is a ZMQ PUB "
                "Sink with this address and key"
            ) from fault
        self._has_tags = has_header(messages[0])
        if self._section.tags not in (None, self._has_tags):
            raise InputError(
                f"{self.name} has Pass Tags {'on' if self._has_tags else 'off'}: "
                f"change that, or set the receiver's tags = {str(self._has_tags).lower()}"
            )
        try:
            self._check_vector_length(messages)
            for message in messages:
                self._as_block(message)
        except (ValueError, StreamFault) as error:
            raise DeviceError(f"cannot read {self.name}: {error}. {_THE_SINK}") from error

    def _check_vector_length(self, messages: list[bytes]) -> None:
        """The offsets count vectors. A lost message makes them seem shorter, so the longest is the true one."""
        if not self._has_tags:
            return
        pairs = pairwise(map(split_header, messages))
        sizes = [len(items) / (later - offset) for (offset, items), (later, _) in pairs if later > offset]
        if sizes and (length := max(sizes) / _SAMPLE_BYTES) != self.channels:
            raise StreamFault(
                f"its vectors are as long as {length:g} complex samples, and the receiver has channels = "
                f"{self.channels}. Make them agree"
            )

    def _disconnect(self) -> None:
        socket, self._socket = self._socket, None
        if socket is not None:
            socket.close(linger=0)

    def _drop_queued(self) -> None:
        zmq = self._zmq
        self._disconnect()
        try:
            self._socket = socket = zmq.Context.instance().socket(zmq.SUB)
            socket.rcvtimeo = math.ceil(1000 * self._section.timeout_s)
            socket.maxmsgsize = _MAX_MESSAGE_BYTES
            socket.ipv6 = "[" in self._section.address
            socket.subscribe(self._section.key)
            socket.connect(self._section.address)
        except zmq.ZMQError as error:
            self._disconnect()
            raise StreamFault(str(error)) from error

    def _receive(self) -> bytes:
        """A sink with a key sends that first, as a part of its own."""
        if self._socket is None:
            raise StreamFault("the connection was lost")
        try:
            message: bytes = self._socket.recv_multipart()[-1]
        except self._zmq.Again as error:
            raise StreamFault(f"no message came in {self._section.timeout_s:g} s") from error
        if not message:
            raise StreamFault("it sent an empty message")
        return message

    def _next_block(self) -> Block:
        return self._as_block(self._receive())

    def _as_block(self, message: bytes) -> Block:
        if has_header(message) and not self._has_tags and len(message) % _SAMPLE_BYTES:
            raise StreamFault("its Pass Tags has been turned on")
        try:
            offset, items = split_header(message) if self._has_tags else (self._next_offset, message)
        except ValueError as error:
            raise StreamFault(str(error)) from error
        if not items or len(items) % (_SAMPLE_BYTES * self.channels):
            raise StreamFault(f"{len(items)} bytes are no whole vectors of {self.channels} complex samples")
        vectors = np.frombuffer(items, "<c8").reshape(-1, self.channels)
        follows_gap = offset != self._next_offset
        self._has_restarted |= offset < self._next_offset
        self._next_offset = offset + len(vectors)
        with np.errstate(all="ignore"):  # `read` refuses what is not finite
            return Block(vectors.T * np.float32(1 / self._section.full_scale), follows_gap)
