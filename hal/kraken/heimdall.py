"""One connection to Heimdall's data and control ports. Every failure is an `OSError`, and ends its use."""

import socket
import struct
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...dsp import Complexes
from .header import HEADER_BYTES, SAMPLE_TYPE, BadHeader, Header

_MESSAGE_BYTES = 128
_RELISTEN_S = 1.0  # the data port refuses connections for a moment after each client
_RELISTEN_PAUSE_S = 0.05
_FRAMES_TO_ANSWER = 8  # a command waits its turn behind up to five dummy frames


class IqFrame(NamedTuple):
    """samples: (m, n), scaled to ±1."""

    header: Header
    samples: Complexes


class Heimdall:
    """timeout_s: allowed for a reply, beyond the time that the frames themselves take."""

    def __init__(self, host: str, data_port: int, control_port: int, timeout_s: float) -> None:
        self._host = host
        self._control_port = control_port
        self._timeout_s = timeout_s
        self._frame_s = 0.0
        self._request = b"streaming"
        self._control: socket.socket | None = None
        self._data = self._connect(data_port)

    def fetch(self) -> IqFrame:
        """The next frame, of whatever kind."""
        self._data.settimeout(self._timeout_s + 2 * self._frame_s)
        # The server compares one whole read with the word, so it goes in one write.
        self._data.sendall(self._request)
        self._request = b"IQDownload"
        try:
            header = Header.parse(bytes(_receive(self._data, HEADER_BYTES)))
        except BadHeader as error:
            raise OSError(str(error)) from error
        payload = _receive(self._data, header.payload_bytes)
        self._frame_s = max(self._frame_s, header.duration_s)
        return IqFrame(header, np.frombuffer(payload, SAMPLE_TYPE).reshape(header.channels, header.samples))

    def set_frequency(self, frequency_hz: int) -> None:
        self._command(b"FREQ" + struct.pack("<Q", frequency_hz))

    def set_gains(self, gains: Sequence[int]) -> None:
        """In tenths of a dB. It also turns automatic gain off."""
        self._command(b"GAIN" + struct.pack(f"<{len(gains)}I", *gains))

    def close(self) -> None:
        for link, farewell in ((self._data, b"q"), (self._control, b"EXIT".ljust(_MESSAGE_BYTES, b"\0"))):
            if link is not None:
                with link, suppress(OSError):
                    link.sendall(farewell)

    def _command(self, message: bytes) -> None:
        """A refused value is acknowledged too, so only later headers show whether it took."""
        if self._control is None:
            self._control = self._connect(self._control_port)
            self._command(b"INIT")
        self._control.settimeout(self._timeout_s + _FRAMES_TO_ANSWER * self._frame_s)
        self._control.sendall(message.ljust(_MESSAGE_BYTES, b"\0"))
        if not _receive(self._control, _MESSAGE_BYTES).startswith(b"FNSD"):
            raise OSError(f"port {self._control_port} does not answer as Heimdall's control port")

    def _connect(self, port: int) -> socket.socket:
        deadline_s = time.monotonic() + min(_RELISTEN_S, self._timeout_s)
        while True:
            try:
                link = socket.create_connection((self._host, port), self._timeout_s)
            except ConnectionRefusedError as error:
                if time.monotonic() > deadline_s:
                    raise ConnectionRefusedError(f"nothing listens on port {port}") from error
                time.sleep(_RELISTEN_PAUSE_S)
            else:
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return link


def _receive(link: socket.socket, size: int) -> bytearray:
    data = bytearray(size)
    missing = memoryview(data)
    while missing:
        count = link.recv_into(missing)
        if not count:
            raise OSError("it closed the connection")
        missing = missing[count:]
    return data
