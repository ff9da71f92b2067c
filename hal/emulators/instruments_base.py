"""An instrument that reads lines and answers them, and the faults that any such can commit."""

import socket
import threading
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator
from typing import Self

from . import serial_port
from .faults import Fault, Faults
from .server import HOST, LoopbackServer

_ALWAYS = (Fault.DROPPED_LINK, Fault.RESTART, Fault.INSTRUMENT_ERROR)
_OF_A_REPLY = (Fault.LATE_REPLY, Fault.SHORT_BUFFER)
_MAX_LOG = 10_000


class TextInstrument(ABC):
    """time_scale: multiplies every delay of the real thing. `log` holds the latest commands.

    serial: serve it on a pseudo-terminal, where the system has them.
    """

    greeting = ""
    prompt = ""
    line_end = "\n"
    latency_s = 0.0
    _command_end = "\n"

    def __init__(self, faults: Faults | None, time_scale: float, *, serial: bool = False) -> None:
        self.faults = faults or Faults()
        self.time_scale = time_scale
        self.log: deque[str] = deque(maxlen=_MAX_LOG)
        self._lock = threading.RLock()
        self._power_on()
        self._server: LoopbackServer | serial_port.SerialServer
        if serial and serial_port.IS_AVAILABLE:
            self._server = serial_port.SerialServer(self._serve)
            self.address = f"ASRL{self._server.path}::INSTR"
        else:
            self._server = LoopbackServer(self._serve)
            self.address = f"TCPIP0::{HOST}::{self._server.port}::SOCKET"

    def restart(self, *, keep_links: bool = False) -> None:
        """Lose every setting. Behind a serial bridge, the links would outlive that."""
        with self._lock:
            self._power_on()
            if not keep_links:
                self.drop_links()

    def drop_links(self) -> None:
        self._server.drop_clients()

    def close(self) -> None:
        self._server.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _serve(self, client: socket.socket) -> None:
        client.sendall((self.greeting + self.prompt).encode())
        for command in self._commands(client):
            if command and not self._respond(client, command):
                return

    def _commands(self, client: socket.socket) -> Iterator[str]:
        waiting = b""
        while received := client.recv(4096):
            *lines, waiting = (waiting + received).split(self._command_end.encode())
            yield from (line.decode("ascii", "replace").strip().upper() for line in lines)

    def _encode(self, reply: str | None) -> bytes:
        return (("" if reply is None else reply + self.line_end) + self.prompt).encode()

    def _respond(self, client: socket.socket, command: str) -> bool:
        """Whether the connection lives on."""
        self.log.append(command)
        of_a_value = (Fault.REJECTED_VALUE,) if self._sets(command) else ()
        fault = self.faults.on_request(
            (*_ALWAYS, *of_a_value, *(_OF_A_REPLY if self._answers(command) else ()))
        )
        if fault is Fault.RESTART:
            self.restart()
            return False
        if fault is Fault.DROPPED_LINK and self.faults.requests % 2:  # else the command gets through first
            return False
        time.sleep(self.latency_s * self.time_scale)
        with self._lock:
            if fault in (Fault.REJECTED_VALUE, Fault.INSTRUMENT_ERROR):
                reply = self._fail(command, fault)
            else:
                reply = self._execute(command)
        if fault is Fault.DROPPED_LINK:
            return False
        data = self._encode(reply)
        if fault in _OF_A_REPLY:
            # A reply that is cut in two leaves a tail that reads as a number: ".75" of "12.75".
            cut = min(len(reply or ""), len(data)) // 2 if fault is Fault.SHORT_BUFFER else 0
            client.sendall(data[:cut])
            time.sleep(self.faults.late_s)
            data = data[cut:]
        client.sendall(data)
        return True

    def _answers(self, command: str) -> bool:
        return "?" in command

    @abstractmethod
    def _sets(self, command: str) -> bool:
        """Whether it carries a value that could be rejected."""

    @abstractmethod
    def _power_on(self) -> None: ...

    @abstractmethod
    def _execute(self, command: str) -> str | None:
        """The reply, if there is one."""

    @abstractmethod
    def _fail(self, command: str, fault: Fault) -> str | None:
        """What it says instead of carrying out the command."""


class ScpiInstrument(TextInstrument):
    """Errors are silent, and wait in a queue."""

    identity: str

    def _power_on(self) -> None:
        self.errors: list[str] = []

    def _execute(self, command: str) -> str | None:
        match command.lstrip(":"):
            case "*IDN?":
                return self.identity
            case "*OPC?":
                return "1"
            case "*CLS":
                self.errors.clear()
            case "*RST":
                self._power_on()
            case "SYST:ERR?":
                return self.errors.pop(0) if self.errors else '+0,"No error"'
            case _:
                self.errors.append('-113,"Undefined header"')
        return None

    def _fail(self, command: str, fault: Fault) -> None:
        rejected = fault is Fault.REJECTED_VALUE
        self.errors.append('-222,"Data out of range"' if rejected else '-300,"Device-specific error"')
