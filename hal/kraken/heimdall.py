"""One connection to Heimdall's data and control ports. Every failure is an `OSError`, and ends its use."""

import socket
import struct
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...dsp import Complexes
from ..devices.shutdown import close_at_exit, closes_device
from .header import HEADER_BYTES, SAMPLE_TYPE, BadHeader, Header

_MESSAGE_BYTES = 128
_RELISTEN_S = 1.0  # the data port refuses connections for a moment after each client
_RELISTEN_PAUSE_S = 0.05
_MOST_RESETS = 3
_LONGEST_DRAIN_S = 120.0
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
        self._data_port = data_port
        self._is_streaming = False
        self._control: socket.socket | None = None
        self._data = self._connect(data_port)
        close_at_exit(self)

    def fetch(self) -> IqFrame:
        """The next frame, of whatever kind."""
        try:
            header = Header.parse(self._ask(b"IQDownload") if self._is_streaming else self._start_stream())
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

    @closes_device
    def close(self) -> None:
        """Heimdall's data server dies of SIGPIPE if it sends a frame to a closed socket. So it must hang up first.

        That is awaited for as long as a reply may take, and after that by a thread in the background.
        """
        links = [self._data]
        if self._control is not None:
            links.append(self._control)
            with suppress(OSError):
                self._control.sendall(b"EXIT".ljust(_MESSAGE_BYTES, b"\0"))
        deadline_s = time.monotonic() + self._reply_s
        for link in [link for link in links if not _drain(link, deadline_s)]:
            with suppress(RuntimeError):  # at exit, Python starts no thread
                threading.Thread(target=_drain_and_close, args=(link,), daemon=True).start()

    @property
    def _reply_s(self) -> float:
        return self._timeout_s + 2 * self._frame_s

    def _ask(self, word: bytes) -> bytes:
        """Returns the header. The server compares one whole read with the word, so that goes in one write."""
        self._data.settimeout(self._reply_s)
        self._data.sendall(word)
        return bytes(_receive(self._data, HEADER_BYTES))

    def _start_stream(self) -> bytes:
        """After each client the server closes its port, which resets a connection that was waiting there."""
        self._is_streaming = True
        for _ in range(_MOST_RESETS):
            with suppress(ConnectionResetError, ConnectionAbortedError, BrokenPipeError):
                return self._ask(b"streaming")
            self._data.close()
            time.sleep(_RELISTEN_PAUSE_S)
            self._data = self._connect(self._data_port)
        return self._ask(b"streaming")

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
            except (ConnectionRefusedError, ConnectionResetError) as error:
                if time.monotonic() > deadline_s:
                    raise ConnectionRefusedError(f"nothing listens on port {port}") from error
                time.sleep(_RELISTEN_PAUSE_S)
            else:
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return link


def _drain(link: socket.socket, deadline_s: float) -> bool:
    """Say that we are done, and read until the peer is too. Then close. False if the time ran out first."""
    with suppress(OSError):
        link.shutdown(socket.SHUT_WR)
    try:
        while (left_s := deadline_s - time.monotonic()) > 0:
            link.settimeout(left_s)
            if not link.recv(1 << 20):
                break
        else:
            return False
    except TimeoutError:
        return False
    except OSError:
        pass
    link.close()
    return True


def _drain_and_close(link: socket.socket) -> None:
    with link:
        _drain(link, time.monotonic() + _LONGEST_DRAIN_S)


def _receive(link: socket.socket, size: int) -> bytearray:
    data = bytearray(size)
    missing = memoryview(data)
    while missing:
        count = link.recv_into(missing)
        if not count:
            raise OSError("it closed the connection")
        missing = missing[count:]
    return data
