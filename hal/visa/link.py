"""One conversation with one instrument, kept clear of pyvisa's traps."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import resources
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field

from ...dsp import InputError
from ..devices.recovery import reconnect
from ..drivers import Driver, versions
from ..protocols import DeviceError, SpoiltDwell

_MAX_LINE_BYTES = 4096
_MAX_SKIPPED_LINES = 32
_MAX_REFUSALS = 5  # an instrument that answers, but says no this often, will go on saying it
_MANAGER_LOCK = threading.Lock()
_BUS_LIBRARIES = {  # what pyvisa-py needs, by the start of an address
    "ASRL": "pip install pyserial",
    "USB": "pip install pyusb, and install libusb (apt install libusb-1.0-0)",
    "GPIB": 'install linux-gpib and pip install gpib-ctypes, or use a vendor\'s library with backend = "@ivi"',
}

EXAMPLES = resources.files(__package__)

_Result = TypeVar("_Result")


class VisaSection(Driver):
    """backend: `@py` is pyvisa-py, and `@ivi` a vendor's VISA library.

    baud_rate, data_bits, parity, stop_bits, boot_s: of serial (ASRL) addresses. Others pass them over.
    boot_s: waited after opening the port, which restarts many microcontrollers. What came meanwhile is dropped.
    """

    backend: Literal["@py", "@ivi"] = "@py"
    baud_rate: Annotated[int, Field(ge=50, le=20_000_000)] = 9600
    data_bits: Literal[7, 8] = 8
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    boot_s: Annotated[float, Field(ge=0, le=60)] = 0.0

    def libraries(self) -> list[str]:
        resource_manager(self.backend)
        return versions("pyvisa", "pyvisa-py") if self.backend == "@py" else versions("pyvisa")


@dataclass(frozen=True)
class Framing:
    """What ends a command, the one character that ends a reply, and a prompt that is no part of either."""

    command_end: str = "\n"
    reply_end: str = "\n"
    prompt: str = ""


class Refusal(DeviceError):
    """The instrument answered, but not as it should have."""


class _GiveUp(Exception):
    """Ends `reconnect` before its time is up."""


class Link:
    """After any failure the connection is thrown away, since a late reply would answer the next query.

    `clear()` is never called: it misses late replies, and spins for ever once the peer has closed.

    identify: asks the instrument who it is. Only an answer shows that it is there, as a refused port opens.
    restore: brings it from any state to the one that its driver wants.
    """

    def __init__(
        self,
        kind: str,
        address: str,
        section: VisaSection,
        framing: Framing,
        identify: Callable[[], str],
        restore: Callable[[], None],
    ) -> None:
        self.name = f"the {kind} at {address}"
        self.identity = ""
        self._address = address
        self._section = section
        self._framing = framing
        self._identify = identify
        self._restore = restore
        self._resource: Any = None
        self._sent: tuple[str, ...] = ("",)
        self._lock = threading.RLock()  # pyvisa takes none between a write and its read
        self._closed = False

    def open(self) -> None:
        try:
            self._connect()
        except Refusal as error:
            raise DeviceError(
                f"{self.name} {error}. Check that the bench file gives the right address, driver and keys for it"
            ) from error
        except DeviceError as error:
            setting = "baud_rate" if is_serial(self._address) else "port"
            raise DeviceError(
                f"cannot open {self.name}: {error}. Check that it is on, that the address and {setting} are right, "
                "and that no other program is connected to it"
            ) from error

    def run(self, conversation: Callable[[], _Result], within_s: float | None = None) -> _Result:
        """Hold a conversation. If it fails, reconnect and restore within `within_s`, then raise `SpoiltDwell`."""
        with self._lock:
            if self._closed:
                raise DeviceError(f"{self.name} has been closed: open the bench again")
            try:
                return conversation()
            except DeviceError as error:
                self._recover(error, self._section.reconnect_s if within_s is None else within_s)
                raise SpoiltDwell(f"{self.name} failed ({error}) and is back") from error
            except BaseException:  # such as Ctrl-C between a query and its reply
                self._drop()
                raise

    def ensure(self, conversation: Callable[[], None], within_s: float | None = None) -> None:
        """`run`, for a change that `restore` makes too, at a time when there is no dwell to spoil."""
        with suppress(SpoiltDwell):
            self.run(conversation, within_s)

    def ask(self, *commands: str) -> str:
        """Send commands of which only the last answers, and return that answer."""
        self.send(*commands)
        return self.read()

    def ask_number(self, *commands: str) -> float:
        return number(self.ask(*commands), commands[-1])

    def send(self, *commands: str) -> None:
        """They go in one packet: Nagle's algorithm would hold a second back for 40 ms."""
        self._sent = commands
        message = "".join(command + self._framing.command_end for command in commands).encode("ascii")
        self._call(lambda resource: resource.write_raw(message))

    def send_bytes(self, message: bytes) -> None:
        self._sent = (message.hex(" ").upper(),)
        self._call(lambda resource: resource.write_raw(message))

    def read_bytes(self, count: int) -> bytes:
        return bytes(self._call(lambda resource: resource.read_bytes(count)))

    def unasked_bytes(self) -> bytes:
        """Take what waits on a serial port. Unlike a socket, it outlives a restart and holds late replies."""
        count = self._call(lambda resource: resource.bytes_in_buffer) if is_serial(self._address) else 0
        return self.read_bytes(count) if count else b""

    def read(self) -> str:
        """The next line that is more than a blank greeting or a prompt."""
        prompt = self._framing.prompt
        for _ in range(_MAX_SKIPPED_LINES):
            raw = self._call(lambda resource: resource.read_bytes(_MAX_LINE_BYTES, break_on_termchar=True))
            line = bytes(raw).decode("ascii", "replace").strip()
            while prompt and line.startswith(prompt):
                line = line.removeprefix(prompt).strip()
            if line:
                return line
        raise Refusal(f"answered {self._sent[-1]!r} with nothing but blank lines")

    def close(self) -> None:
        self._closed = True  # before the lock, to end another thread's attempts to reconnect
        with self._lock:
            self._drop()

    def _recover(self, cause: DeviceError, within_s: float) -> None:
        refusals = 0

        def attempt() -> None:
            nonlocal refusals
            if self._closed:
                raise _GiveUp("has been closed")
            try:
                self._connect()
            except Refusal as error:
                refusals += 1
                if refusals == _MAX_REFUSALS:
                    raise _GiveUp(f"{error}. Check its display, and its limits in the bench file") from error
                raise

        try:
            reconnect(self.name, attempt, within_s, cause)
        except _GiveUp as error:
            raise DeviceError(f"{self.name} {error}") from cause

    def _connect(self) -> None:
        self._drop()
        try:
            self._resource = self._open_resource()
            if is_serial(self._address):
                time.sleep(self._section.boot_s)
                self.unasked_bytes()
            identity = self._identify()
            if self.identity not in ("", identity):
                raise Refusal(f"is now {identity!r}, and was {self.identity!r}")
            self._restore()
            self.identity = identity
        except BaseException:
            self._drop()
            raise

    def _open_resource(self) -> Any:
        timeout_ms = math.ceil(1000 * self._section.timeout_s)
        manager = resource_manager(self._section.backend)
        try:
            return manager.open_resource(
                self._address,
                open_timeout=timeout_ms,
                timeout=timeout_ms,
                read_termination=self._framing.reply_end,
                **self._serial_settings(),
            )
        except Exception as error:  # pyvisa-py raises a bare one
            cause = " ".join(str(error).split())
            for bus, remedy in _BUS_LIBRARIES.items():
                if self._address.upper().startswith(bus) and "install" in cause.lower():
                    raise InputError(f"{self.name} needs a library for {bus}: {remedy}") from error
            raise DeviceError(cause) from error

    def _serial_settings(self) -> dict[str, Any]:
        from pyvisa.constants import Parity, StopBits

        if not is_serial(self._address):
            return {}
        return {
            "baud_rate": self._section.baud_rate,
            "data_bits": self._section.data_bits,
            "parity": Parity[self._section.parity],
            "stop_bits": StopBits.one if self._section.stop_bits == 1 else StopBits.two,
        }

    def _call(self, operation: Callable[[Any], _Result]) -> _Result:
        from pyvisa import Error, VisaIOError, constants

        if self._resource is None:
            raise DeviceError("the connection was lost")
        try:
            return operation(self._resource)
        except (Error, OSError) as error:
            if isinstance(error, VisaIOError) and error.error_code == constants.StatusCode.error_timeout:
                raise DeviceError(
                    f"no reply to {self._sent[-1]!r} in {self._section.timeout_s:g} s"
                ) from error
            raise DeviceError(getattr(error, "strerror", None) or str(error)) from error

    def _drop(self) -> None:
        resource = self._resource
        self._resource = None
        if resource is not None:
            with suppress(Exception):
                resource.close()


def is_serial(address: str) -> bool:
    return address.upper().startswith("ASRL")


def number(text: str, command: str) -> float:
    """The number that `text`, all or part of the answer to `command`, must be."""
    with suppress(ValueError):
        if math.isfinite(value := float(text)):
            return value
    raise Refusal(f"answered {command!r} with {text!r:.80}, which is no number")


def resource_manager(backend: str) -> Any:
    """It is shared by the whole process, so it is never closed here, and asked for anew in case someone has."""
    try:
        import pyvisa

        with _MANAGER_LOCK:
            return pyvisa.ResourceManager(backend)
    except (ImportError, ValueError, OSError) as error:
        remedy = "pip install 'sparsebeam[visa]'" + (
            "" if backend == "@py" else ", and a vendor's VISA library"
        )
        raise InputError(f"instruments need pyvisa and its backend {backend} ({error}): {remedy}") from error
