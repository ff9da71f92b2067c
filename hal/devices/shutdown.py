"""The one way in which devices are shut down, however a program ends.

A bench does all this for the devices that it opens, so a driver needs only a `close` that mutes. A device that
transmits while it opens, or that is used without a bench, calls `close_at_exit` and marks its `close` too.
"""

import atexit
import functools
import logging
import os
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from typing import Protocol, TypeVar

from ..._signals import handle_signals, interrupt, terminate, uninterruptible
from ...dsp import SparsebeamError

__all__ = ["Devices", "close_at_exit", "close_open_devices", "closes_device", "uninterruptible"]


class Closable(Protocol):
    def close(self) -> None: ...


_Device = TypeVar("_Device", bound=Closable)
_open_devices: dict[int, Closable] = {}

if hasattr(os, "register_at_fork"):  # a child's exit must not mute its parent's bench
    os.register_at_fork(after_in_child=_open_devices.clear)


def close_at_exit(device: Closable) -> None:
    """Close it when Python exits. A signal that would end Python on the spot now unwinds it instead."""
    handle_signals(interrupt, terminate)
    _open_devices[id(device)] = device
    # The last to be registered runs first, and so before the device's library cleans up.
    atexit.unregister(close_open_devices)
    atexit.register(close_open_devices)


def closes_device(close: Callable[[_Device], None]) -> Callable[[_Device], None]:
    """Marks a `close` method. No signal interrupts it, and it leaves nothing to be done at exit."""

    @uninterruptible
    @functools.wraps(close)
    def close_and_forget(device: _Device) -> None:
        try:
            close(device)
        finally:
            _open_devices.pop(id(device), None)

    return close_and_forget


class Devices:
    """What is closed together, the last added first. One that fails does not keep the others open."""

    def __init__(self) -> None:
        self.are_open = True
        self._stack = ExitStack()

    def add(self, device: _Device) -> _Device:
        self._stack.callback(device.close)
        return device

    def hold(self, context: AbstractContextManager[object]) -> None:
        self._stack.enter_context(context)

    def hand_over(self) -> None:
        """Another owner closes them from now on."""
        self._stack.pop_all()

    @closes_device
    def close(self) -> None:
        self.are_open = False
        self._stack.close()


@uninterruptible
def close_open_devices() -> None:
    """The newest first."""
    with ExitStack() as stack:
        for device in list(_open_devices.values()):
            stack.callback(_close_or_warn, device)


def _close_or_warn(device: Closable) -> None:
    try:
        device.close()
    except SparsebeamError as error:
        logging.getLogger(__name__).warning("%s", error)
