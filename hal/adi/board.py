"""One libiio connection: opening it, getting it back after a fault, and leaving the board silent."""

import errno
import logging
import math
import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from ..devices.recovery import reconnect, recover
from ..devices.shutdown import close_at_exit, closes_device
from ..protocols import DeviceError, SettingsChanged, SpoiltDwell, SpoiltFrame
from . import batches
from .keys import IioLink
from .libraries import load_libraries
from .settings import Attribute, Mismatch, Setting, compare

_ADVICE = {
    errno.ECONNREFUSED: "Nothing listens there: check the address and port, and that iiod runs on the board",
    errno.EBUSY: "Another program is streaming from it: close that one",
    errno.EINVAL: "Check the frequency, sample rate and gain against the board's limits",
}
_ANY_ADVICE = "Check its address, cable and power"
_MISMATCH_ADVICE = "Close any other program that uses the board"

logger = logging.getLogger(__name__)


class Board(ABC):
    """A subclass keeps the state that it wants, and `_restore` puts a board in that state from any other.

    After a timeout, the late reply would answer the next request. So every fault gets a new connection.
    iiod does not keep other programs away from a board, so its `_settings` are read back once a frame.
    """

    _PINS: tuple[str, ...] = ()  # the labels of its output pins, in the order of ADI's device tree

    def __init__(self, kind: str, uri: str, link: IioLink) -> None:
        self.name = f"the {kind} at {uri}"
        self._uri = uri
        self._link = link
        self._iio, self._adi = load_libraries()
        self._context: Any = None
        self._client: batches.BatchClient | None = None
        self.was_changed = False
        self._faults_in_a_row = 0
        self._in_use = False

    @abstractmethod
    def _restore(self) -> None: ...

    @abstractmethod
    def _settings(self) -> list[Setting]:
        """What the board should now hold, of all that a restart or another program is likely to change."""

    @abstractmethod
    def _mute(self) -> None:
        """Silence the transmitters, with nothing but `_context`."""

    def _hand_back(self) -> None:
        """On closing, undo whatever else would hinder the next program."""
        return

    @closes_device
    def close(self) -> None:
        """Mute the board, over a new connection if the old one is lost, and let go of it."""
        if not self._in_use:
            return
        for last_try in (False, True):
            try:
                if self._context is None:
                    self._connect()
                self._mute()
                self._hand_back()
                break
            except (OSError, KeyError) as error:
                if last_try:
                    logger.warning("could not mute %s (%s): check that it is silent", self.name, _why(error))
            finally:
                self._disconnect()
        self._in_use = False

    def request_read_back(self) -> Callable[[], None]:
        """Ask for the settings. The call that is returned awaits them, and may raise `SettingsChanged`."""
        with self._recovering():
            settings = self._settings()
            self._batches.send([(setting.attribute, None) for setting in settings])

        def await_replies() -> None:
            with self._recovering():
                compare(settings, self._batches.receive())

        return await_replies

    def confirm(self) -> None:
        """If the settings are not what was last set, restore them and raise `SpoiltDwell`."""
        self.request_read_back()()

    def attributes(self) -> Mapping[str, str]:
        """Every attribute but the debug ones, some of which act when they are read."""
        with self._recovering():
            found = {**self._context.attrs, "iiod": ".".join(map(str, self._context.version))}
            for device in self._context.devices:
                owner = getattr(device, "label", None) or device.name or device.id
                places = {owner: device} | {
                    f"{owner} {'output' if channel.output else 'input'} {channel.id}": channel
                    for channel in device.channels
                }
                for place, node in places.items():
                    found |= {f"{place} {name}": _value(attribute) for name, attribute in node.attrs.items()}
        return found

    def temperatures_c(self, devices: Mapping[str, str]) -> dict[str, float]:
        """Under each key, the temperature of the IIO device that it names, if the board has that sensor."""
        found = {}
        with self._recovering():
            for key, name in devices.items():
                device = self._context.find_device(name)
                sensor = device and device.find_channel("temp0")
                if sensor is not None:  # IIO gives millidegrees, either whole or as a count and its scale
                    factors = ("input",) if "input" in sensor.attrs else ("raw", "scale")
                    found[key] = math.prod(float(sensor.attrs[factor].value) for factor in factors) / 1000
        return found

    def _connect(self) -> None:
        self._context = self._iio.Context(self._uri)
        self._context.set_timeout(max(round(1000 * self._link.timeout_s), 1))

    def _disconnect(self) -> None:
        if self._client is not None:
            self._client.close()
        self._client = None
        self._context = None

    @property
    def _batches(self) -> batches.BatchClient:
        if self._client is None:
            self._client = batches.connect(
                self._uri, self._context, self._link.timeout_s, self._link.pipeline
            )
        return self._client

    def _exchange(self, requests: Sequence[batches.Request]) -> list[str]:
        """Carry out `requests` in their order, and return the values that were read."""
        self._batches.send(requests)
        return self._batches.receive()

    def _read(self, attributes: Sequence[Attribute]) -> list[str]:
        return self._exchange([(attribute, None) for attribute in attributes])

    def _check(self, settings: Sequence[Setting]) -> None:
        compare(settings, self._read([setting.attribute for setting in settings]))

    def _open(self) -> None:
        self._disconnect()
        was_in_use = self._in_use
        try:
            self._connect()
            self._in_use = True
            close_at_exit(self)
            self._restore()
            self._check(self._settings())
        except OSError as error:
            self._disconnect()
            if error.errno == errno.EBUSY:  # muting on closing would cut into the other program's run
                self._in_use = was_in_use
            advice = _ADVICE.get(error.errno or 0, _ANY_ADVICE)
            if isinstance(error, Mismatch):
                advice = _MISMATCH_ADVICE
            raise DeviceError(f"cannot open {self.name}: {_why(error)}. {advice}") from error
        except KeyError as error:
            raise DeviceError(f"{self.name} has no attribute {error}: update its firmware") from error

    @contextmanager
    def _recovering(self) -> Iterator[None]:
        """Turn a fault within the block into `SpoiltFrame` once the board is back, or into `DeviceError`."""
        if not self._in_use:
            raise DeviceError(f"{self.name} is closed: open the bench again")
        try:
            if self._context is None:
                raise OSError("its link is down")
            yield
        except OSError as error:
            traceback.clear_frames(error.__traceback__)  # they hold the buffer, which keeps the board busy
            self._disconnect()
            if isinstance(error, Mismatch):
                self._restore_after(error)
            self._recover_from(error)
        except (KeyboardInterrupt, SystemExit) as interrupt:
            traceback.clear_frames(interrupt.__traceback__)
            raise
        self._faults_in_a_row = 0

    def _restore_after(self, mismatch: Mismatch) -> NoReturn:
        """The link is sound, so this is no reason to give up, however often it happens."""
        if not self.was_changed:
            logger.warning("the settings of %s were changed (%s): restoring them", self.name, mismatch)
            self.was_changed = True
        reconnect(self.name, self._open, self._link.reconnect_s, mismatch)
        raise SettingsChanged(f"the settings of {self.name} were changed ({mismatch}), and are restored")

    def _recover_from(self, error: OSError) -> NoReturn:
        self._faults_in_a_row += 1
        advice = _ADVICE.get(error.errno or 0, "")
        try:
            recover(self.name, self._open, self._link, _why(error), self._faults_in_a_row, advice)
        except SpoiltDwell as spoilt:  # restoring has overwritten whatever a read-back could have shown
            raise SpoiltFrame(*spoilt.args) from error

    def _device(self, name: str) -> Any:
        device = self._context.find_device(name)
        if device is None:
            raise DeviceError(f"{self.name} has no device {name}: check that the address is this board's")
        return device

    def _pins(self) -> dict[str, Any]:
        """The output pins, by label. A libiio 1.x server shows no labels to our client, so their order serves."""
        device = self._context.find_device("one-bit-adc-dac")
        outputs = [pin for pin in device.channels if pin.output] if device else []
        if all("label" in pin.attrs for pin in outputs):
            return {pin.attrs["label"].value.upper(): pin for pin in outputs}
        if len(outputs) != len(self._PINS):
            return {}
        return {label: device.find_channel(f"voltage{n}", True) for n, label in enumerate(self._PINS)}

    def _write_pins(self, levels: Mapping[str, int], *, needed: bool = True) -> None:
        pins = self._pins()
        missing = sorted(levels.keys() - pins.keys())
        if needed and missing:
            raise DeviceError(f"{self.name} has no pin {', '.join(missing)}: update its firmware or image")
        for label, level in levels.items():
            if label in pins:
                pins[label].attrs["raw"].value = str(level)

    def _pyadi(self, driver: Any) -> Any:
        """One of pyadi's classes on our connection. Left to connect, it hides errors and swallows Ctrl-C."""
        instance = driver.__new__(driver)
        instance._ctx = self._context
        instance.__init__(self._uri)
        return instance


def _value(attribute: Any) -> str:
    try:
        return str(attribute.value)
    except OSError as error:
        if error.errno in (errno.EPIPE, errno.ETIMEDOUT, errno.ECONNRESET):
            raise
        return f"unreadable: {_why(error)}"  # some can only be written


def _why(error: OSError | KeyError) -> str:
    if isinstance(error, KeyError):
        return f"it has no attribute {error}"
    if error.errno == errno.EPIPE:  # libiio gives the same number for both
        return "link lost or no reply in time"
    return error.strerror or str(error)
