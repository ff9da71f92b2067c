"""Reading and writing many attributes for one wait on the network.

libiio waits for each reply before it sends the next request. But iiod takes one command at a time from its
socket, so a client of its text protocol may send a whole batch first, and the board sees the same sequence.
"""

import errno
import logging
import os
import socket
from collections.abc import Sequence
from functools import cache
from typing import Any, Protocol
from urllib.parse import urlsplit

from .settings import Attribute

Request = tuple[Attribute, str | float | None]
"""An attribute and the value to write, or None to read it."""

_IIOD_PORT = 30431
_MAX_LINE = 32
_MAX_VALUE = 2**16

logger = logging.getLogger(__name__)


class BatchClient(Protocol):
    """Each `send` is followed by one `receive`. After an `OSError` from either, only `close` may be called."""

    def send(self, requests: Sequence[Request]) -> None: ...

    def receive(self) -> list[str]:
        """The values that were read, once every request has succeeded."""

    def close(self) -> None: ...


def connect(uri: str, context: Any, timeout_s: float, pipeline: bool) -> BatchClient:
    """A `Pipelined` client where the link is TCP, and otherwise one that works through libiio's `context`."""
    if pipeline and uri.startswith("ip:"):
        address = urlsplit(f"//{uri.removeprefix('ip:')}")
        try:
            return Pipelined(address.hostname or "", address.port or _IIOD_PORT, timeout_s)
        except socket.gaierror:  # libiio has its own resolver for .local names
            logger.warning(
                "only libiio can resolve %s, so every setting waits for its reply: give the IP address", uri
            )
    return Sequential(context)


class Pipelined:
    """Sends a batch at once, over a connection of its own."""

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._replies = self._socket.makefile("rb")
        self._unanswered: Sequence[Request] = ()

    def send(self, requests: Sequence[Request]) -> None:
        if self._unanswered:  # their replies would be taken for those of the new batch
            raise OSError("an earlier batch of requests was interrupted")
        self._unanswered = requests
        self._socket.sendall(b"".join(_encoded(*request) for request in requests))

    def receive(self) -> list[str]:
        """A refusal does not stop the requests after it. They are all awaited, so that none acts later."""
        values = []
        refusals = []
        for attribute, value in self._unanswered:
            count = self._count()
            if count < 0:
                refusals.append(OSError(-count, f"{os.strerror(-count)}, for {attribute}"))
            elif value is None:
                values.append(self._value(count))
        self._unanswered = ()
        if refusals:
            raise refusals[0]
        return values

    def close(self) -> None:
        self._replies.close()
        self._socket.close()

    def _count(self) -> int:
        """Each reply starts with a line that holds a count of bytes, or a negative error number."""
        line = self._replies.readline(_MAX_LINE)
        if not line.endswith(b"\n"):
            raise OSError(errno.EPIPE, "link lost")
        if not line.strip().removeprefix(b"-").isdigit() or abs(int(line)) > _MAX_VALUE:
            raise OSError(f"its reply {line!r} is not iiod's")
        return int(line)

    def _value(self, count: int) -> str:
        data = self._replies.read(count + 1)  # the newline is not counted
        if len(data) <= count:
            raise OSError(errno.EPIPE, "link lost")
        return data.decode("ascii", "replace").strip("\0\n ")


class Sequential:
    """Waits for each reply in turn, through libiio. It serves USB, serial and local links."""

    def __init__(self, context: Any) -> None:
        self._devices = {device.id: device for device in context.devices}
        self._values: list[str] = []

    def send(self, requests: Sequence[Request]) -> None:
        self._values = []
        for attribute, value in requests:
            node = attribute.within(self._devices[attribute.device])
            if value is None:
                self._values.append(node.value.strip())
            else:
                node.value = _text(value)

    def receive(self) -> list[str]:
        return self._values

    def close(self) -> None:
        self._devices = {}


def _encoded(attribute: Attribute, value: str | float | None) -> bytes:
    if value is None:
        return b"READ %b\r\n" % _address(attribute)
    payload = _text(value).encode() + b"\0"
    return b"WRITE %b %d\r\n%b" % (_address(attribute), len(payload), payload)


@cache
def _address(attribute: Attribute) -> bytes:
    words = (attribute.device, attribute.place, attribute.channel, attribute.name)
    return " ".join(filter(None, words)).encode()


def _text(value: str | float) -> str:
    """Linux reads a fraction to six places, and no exponent."""
    return f"{value:.6f}" if isinstance(value, float) else str(value)
