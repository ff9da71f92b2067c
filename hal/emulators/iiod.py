"""iiod's text protocol, as libiio 0.x speaks it, in front of a model of a board.

Four kernel buffers fill at once, and are queued again only by the next read. Readers share a buffer, which is
made anew when one comes or goes. Meanwhile a new count of buffers is acknowledged but not set.
"""

import errno
import itertools
import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import BinaryIO
from xml.etree.ElementTree import Element, SubElement, tostring

from .faults import Fault, Faults
from .server import HOST, LoopbackServer

Block = Callable[[int, int], bytes]
"""A kernel buffer that has been filled. Given its length in samples and the channel mask, it gives its bytes."""

_MAX_LINE = 1024
_MAX_VALUE = 2**16
_MAX_SAMPLES = 2**23
_BUSY_WAIT_S = 0.05  # for which iiod tries again, since a buffer may be about to close
_ANY_REQUEST = (Fault.DROPPED_LINK, Fault.LATE_REPLY, Fault.RESTART)
_POSSIBLE = {
    "READ": (*_ANY_REQUEST, Fault.INSTRUMENT_ERROR),
    "WRITE": (*_ANY_REQUEST, Fault.INSTRUMENT_ERROR, Fault.REJECTED_VALUE),
    "READBUF": (*_ANY_REQUEST, Fault.INSTRUMENT_ERROR, Fault.SHORT_BUFFER),
}
_REFUSALS: Mapping[Fault | None, int] = {
    Fault.REJECTED_VALUE: errno.EINVAL,
    Fault.INSTRUMENT_ERROR: errno.EIO,
}
# libiio validates the description, and complains on standard error if it has no grammar.
_TAGS = {
    "context": "name description",
    "context-attribute": "name value",
    "device": "id name label",
    "channel": "id type name label",
    "scan-element": "index format",
    "attribute": "name",
    "debug-attribute": "name",
}
_GRAMMAR = "".join(
    f"<!ELEMENT {tag} ANY>" + "".join(f"<!ATTLIST {tag} {key} CDATA #IMPLIED>" for key in keys.split())
    for tag, keys in _TAGS.items()
)


@dataclass
class Device:
    """values: by the address on the wire: "ensm_mode", "DEBUG loopback" or "INPUT voltage0 phase".

    streams: how many scan channels it has. I and Q count apart. outputs: how many that transmit.
    bits: of a received sample. names_parts: I and Q are voltage0_i and voltage0_q, not voltage0 and voltage1.
    channel_names: by the start of an address, as in "OUTPUT altvoltage0".
    """

    name: str
    values: dict[str, str] = field(default_factory=dict)
    label: str | None = None
    streams: int = 0
    outputs: int = 0
    registers: dict[int, int] = field(default_factory=dict)
    channel_names: dict[str, str] = field(default_factory=dict)
    bits: int = 12
    names_parts: bool = False

    def scan_channel(self, index: int) -> str:
        """The id of the scan channel at this place in a buffer."""
        return f"voltage{index // 2}_{'iq'[index % 2]}" if self.names_parts else f"voltage{index}"


class IiodBoard(ABC):
    """Serves a subclass's devices at `uri`. `requests` counts the commands, and `writes` those that write.

    `on_restart` is what a RESTART fault does. A model refuses a request by raising `OSError`.
    As in iiod, readers share a buffer, and a count of kernel buffers that cannot be set is acknowledged.
    libiio: the server's major version. From 1 on it reads ahead, and shows no attribute for a channel's label.
    """

    def __init__(self, facts: Mapping[str, str], faults: Faults, libiio: int = 0) -> None:
        self._libiio = libiio
        self.requests = 0
        self.writes = 0
        self.on_restart: Callable[[], None] = self.restart
        self._facts = facts
        self._faults = faults
        self._lock = threading.Condition()  # reentrant, and notified when a reader leaves
        self._drop_after_acting = itertools.cycle((False, True))
        self._reset()
        self._server = LoopbackServer(self._serve)
        self.uri = f"ip:{HOST}:{self._server.port}"

    @abstractmethod
    def _power_up(self) -> list[Device]: ...

    def _read(self, device: Device, address: str) -> str:
        return device.values[address]

    def _write(self, device: Device, address: str, value: str) -> None:
        device.values[address] = value

    def _fill(self) -> Block:
        raise OSError(errno.ENODEV, "nothing to stream")

    def _queue_depth(self, asked: int) -> int:
        return asked

    def _open_buffer(self) -> None:
        """Called as a reader opens its buffer."""
        return

    def _captures(self, free: int, ready_s: float) -> Iterable[Block]:
        """What `free` kernel buffers will hold, if they are queued at the monotonic time `ready_s`."""
        return [self._fill()] * free

    def restart(self, keep_links: bool = False) -> None:
        """Lose every setting. With `keep_links` no client is told, as when only the chips lose power."""
        with self._lock:
            if not keep_links:
                self._server.drop_clients()
            self._reset()

    def close(self) -> None:
        self._server.close()

    def description(self) -> str:
        """The context's XML."""
        context = Element("context", name="network", description="sparsebeam emulator")
        for name, value in self._facts.items():
            SubElement(context, "context-attribute", name=name, value=value)
        for identifier, device in self._by_id.items():
            names = {"id": identifier, "name": device.name} | (
                {"label": device.label} if device.label else {}
            )
            node = SubElement(context, "device", names)
            channels = {}
            for kind, count, bits in (("input", device.streams, device.bits), ("output", device.outputs, 16)):
                for index in range(count):
                    channel = SubElement(node, "channel", id=device.scan_channel(index), type=kind)
                    channels[kind.upper(), device.scan_channel(index)] = channel
                    SubElement(channel, "scan-element", index=str(index), format=f"le:S{bits}/16>>0")
            for *place, name in map(str.split, device.values):
                if len(place) < 2:
                    SubElement(node, "debug-attribute" if place else "attribute", name=name)
                    continue
                direction, identifier = place
                if (direction, identifier) not in channels:
                    channels[direction, identifier] = SubElement(
                        node, "channel", id=identifier, type=direction.lower()
                    )
                channel = channels[direction, identifier]
                if channel_name := device.channel_names.get(" ".join(place)):
                    channel.set("name", channel_name)
                if name == "label" and self._libiio:
                    channel.set("label", device.values[f"{direction} {identifier} label"])
                else:
                    SubElement(channel, "attribute", name=name)
        return f'<?xml version="1.0"?><!DOCTYPE context [{_GRAMMAR}]>{tostring(context, "unicode")}'

    def _reset(self) -> None:
        self._by_id = {f"iio:device{n}": device for n, device in enumerate(self._power_up())}
        self.devices = {device.label or device.name: device for device in self._by_id.values()}
        self.kernel_buffers = 4
        self._queue: deque[Block] = deque()
        self._readers: dict[socket.socket, tuple[int, int]] = {}  # each one's samples and channel mask
        self._samples = self._held = 0
        self._writer: socket.socket | None = None
        self._cyclic = b""  # what the transmitters repeat

    def _serve(self, client: socket.socket) -> None:
        try:
            with client.makefile("rb") as stream:
                while line := stream.readline(_MAX_LINE):
                    verb, *words = line.decode("ascii", "replace").split() or [""]
                    if verb == "WRITE":
                        if not (words and words[-1].isdigit() and int(words[-1]) <= _MAX_VALUE):
                            return
                        words[-1] = stream.read(int(words[-1])).decode("ascii", "replace").rstrip("\0\n")
                    if verb == "WRITEBUF":
                        if not self._take_buffer(client, stream, words):
                            return
                    elif verb == "EXIT" or (verb and not self._answer(client, verb, words)):
                        return
        finally:
            with self._lock:
                self._remove_reader(client)
                if self._writer is client:
                    self._writer = None
                    self._cyclic = b""

    def _take_buffer(self, client: socket.socket, stream: BinaryIO, words: list[str]) -> bool:
        """The request is acknowledged before its samples are sent, and again after."""
        size = int(words[-1]) if words and words[-1].isdigit() else 0
        if self._writer is not client or not 0 < size <= _MAX_SAMPLES:
            client.sendall(b"-%d\n" % errno.EBADF)
            return False
        client.sendall(b"0\n")
        self._cyclic = stream.read(size)
        client.sendall(b"%d\n" % size)
        return True

    def _answer(self, client: socket.socket, verb: str, words: list[str]) -> bool:
        """Returns whether the connection lives on."""
        with self._lock:
            self.requests += 1
            self.writes += verb == "WRITE"
        fault = self._faults.on_request(_POSSIBLE.get(verb, _ANY_REQUEST))
        if fault is Fault.RESTART:
            self.on_restart()
        if fault is Fault.DROPPED_LINK and not next(self._drop_after_acting):
            return False
        try:
            if fault in _REFUSALS:
                raise OSError(_REFUSALS[fault], "injected")
            with self._lock:
                reply = self._act(client, verb, words, short=fault is Fault.SHORT_BUFFER)
        except (OSError, LookupError, ValueError, OverflowError) as error:
            reply = b"-%d\n" % (getattr(error, "errno", None) or errno.EINVAL)
        if fault is Fault.DROPPED_LINK:
            client.sendall(reply[: len(reply) // 2])
            return False
        if fault is Fault.LATE_REPLY:
            time.sleep(self._faults.late_s)
        client.sendall(reply)
        return True

    def _act(self, client: socket.socket, verb: str, words: list[str], short: bool) -> bytes:
        match verb, words:
            case "VERSION", []:
                return b"1.0.emulate\n" if self._libiio else b"0.24.emulate\n"
            case "PRINT", []:
                return _counted(self.description())
            case "TIMEOUT", [_]:
                pass
            case "READ", [device, *address]:
                return _counted(self._read(self._by_id[device], " ".join(address)))
            case "WRITE", [device, *address, value]:
                self._store(self._by_id[device], " ".join(address), value)
                return b"%d\n" % (len(value) + 1)
            case "OPEN", [device, _, _, "CYCLIC"] if self._by_id[device].outputs:
                if self._writer is not None:
                    raise OSError(errno.EBUSY, "a buffer is open")
                self._writer = client
            case "CLOSE", [_] if self._writer is client:
                self._writer = None
                self._cyclic = b""
            case "SET", [_, "BUFFERS_COUNT", count] if 1 <= int(count) <= 64:
                if self._becomes_idle():
                    self.kernel_buffers = int(count)
            case "OPEN", [_, _, _, "CYCLIC"] if not self._becomes_idle():
                raise OSError(errno.EBUSY, "a cyclic buffer cannot be shared")
            case "OPEN", [_, samples, mask, *_] if 0 < int(samples) <= _MAX_SAMPLES:
                self._readers[client] = int(samples), int(mask, 16)
                self._reopen()
            case (("READBUF" | "CLOSE"), _) if client not in self._readers:
                raise OSError(errno.EBADF, "no buffer is open")
            case "READBUF", [_, _]:
                self._held = 0  # the block that was read last is queued again only now
                self._top_up(time.monotonic())
                if not self._queue:
                    raise OSError(errno.ETIMEDOUT, "no trigger came")
                self._held = 1
                length, channels = self._readers[client]
                data = self._queue.popleft()(length // 2 if short else length, channels)
                if self._libiio:  # which queues the block again as soon as it has been sent
                    self._held = 0
                    self._top_up(time.monotonic())
                return b"%d\n%08x\n%b" % (len(data), channels, data) + (b"0\n" if short else b"")
            case "CLOSE", [_]:
                self._remove_reader(client)
            case _:
                raise OSError(errno.EINVAL, "unknown request")
        return b"0\n"

    def _becomes_idle(self) -> bool:
        return self._lock.wait_for(lambda: not self._readers, _BUSY_WAIT_S)

    def _remove_reader(self, client: socket.socket) -> None:
        if self._readers.pop(client, None):
            self._lock.notify_all()
            if self._readers:
                self._reopen()

    def _reopen(self) -> None:
        """iiod makes the buffer anew whenever a reader comes or goes, as long as the longest that is wanted."""
        self._queue.clear()
        self._samples = max(samples for samples, _ in self._readers.values())
        self._held = 0
        self._open_buffer()
        self._top_up(time.monotonic())

    def _top_up(self, ready_s: float) -> None:
        free = self._queue_depth(self.kernel_buffers) - self._held - len(self._queue)
        if free > 0 and self._readers:
            self._queue.extend(self._captures(free, ready_s))

    def _store(self, device: Device, address: str, value: str) -> None:
        if address not in device.values:
            raise OSError(errno.ENOENT, "no such attribute")
        if address != "DEBUG direct_reg_access":
            self._write(device, address, value)
            return
        register, *content = (int(word, 0) for word in value.split())
        if content:
            device.registers[register] = content[0]
        device.values[address] = hex(device.registers.get(register, 0))


def _counted(text: str) -> bytes:
    return b"%d\n%b\n" % (len(text.encode()), text.encode())


def within(value: str, low: float, high: float) -> float:
    """The number written, or the refusal that a Linux driver gives."""
    if not low <= float(value) <= high:
        raise OSError(errno.EINVAL, "out of range")
    return float(value)
