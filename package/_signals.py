"""Turning Ctrl-C and its kin into an exception, at a moment when that is safe.

It is not safe in three places, where the exception waits:

- while a device is being muted, which must finish
- while numba hands over a kernel's result. It does not check those calls into Python, and would crash
- while LLVM calls back into Python, which would drop the exception and leave a kernel half made

This module loads no numerics, so that a command can use it from its start.
"""

import functools
import signal
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from types import FrameType
from typing import Any, ParamSpec, TypeVar

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGBREAK")
STOP_SIGNALS = tuple(getattr(signal, name) for name in _NAMES if hasattr(signal, name))

Handler = Callable[[int, FrameType | None], object]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_command_is_stopping = False


def interrupt(_number: int, frame: FrameType | None) -> None:
    """A handler that raises `KeyboardInterrupt`."""
    _raise_once_safe(KeyboardInterrupt, frame)


def stop_command(number: int, frame: FrameType | None) -> None:
    """`interrupt`, for a process that is to end. It remembers the signal, in case a library swallows the exception."""
    global _command_is_stopping
    _command_is_stopping = True
    interrupt(number, frame)


def command_is_stopping() -> bool:
    return _command_is_stopping


def raise_if_stopping() -> None:
    """Call it before each dwell, and before a transmitter comes on."""
    if _command_is_stopping:
        raise KeyboardInterrupt


def terminate(number: int, frame: FrameType | None) -> None:
    """A handler that exits with the status that a shell gives a process killed by that signal."""
    _raise_once_safe(lambda: SystemExit(128 + number), frame)


def handle_signals(on_ctrl_c: Handler, on_others: Handler) -> None:
    """Replace Python's own handling. A signal that is ignored, or that has another handler, stays so."""
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler, terminate):
                signal.signal(number, on_ctrl_c if number == signal.SIGINT else on_others)


def uninterruptible(function: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """Signals that arrive while `function` runs take effect when it has returned, whatever their handlers.

    If it raises, that exception takes their place, since it may say that a device is still on.
    """

    @functools.wraps(function)
    def guarded(*arguments: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        if threading.current_thread() is not threading.main_thread():  # handlers run only there
            return function(*arguments, **options)
        arrived: list[int] = []
        with ExitStack() as restore:
            _hold_signals(restore, arrived)
            result = function(*arguments, **options)
        for number in dict.fromkeys(arrived):
            _deliver(number)
        return result

    return guarded


def _hold_signals(restore: ExitStack, arrived: list[int]) -> None:
    for number in STOP_SIGNALS:
        if signal.getsignal(number) not in (signal.SIG_IGN, None):
            handler = signal.signal(number, lambda number, _: arrived.append(number))
            restore.callback(signal.signal, number, handler)
    if hasattr(signal, "pthread_sigmask"):  # or a system call in a driver's C library could fail with EINTR
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, blocked)


def _deliver(number: int) -> None:
    handler = signal.getsignal(number)
    if callable(handler):
        handler(number, None)
    else:
        signal.raise_signal(number)


def raise_dropped_interrupt(dropped: Any) -> None:
    """For `sys.unraisablehook`. Python drops what is raised in a finaliser or a callback from C."""
    if issubclass(dropped.exc_type, KeyboardInterrupt):
        _raise_once_safe(KeyboardInterrupt, sys._getframe())
    else:
        sys.__unraisablehook__(dropped)


def _raise_once_safe(exception: Callable[[], BaseException], frame: FrameType | None) -> None:
    def on_call_or_return(frame: FrameType, _event: str, _argument: object) -> None:
        if _is_safe(frame):
            sys.setprofile(None)
            raise exception()

    if _is_safe(frame):
        raise exception()
    sys.setprofile(on_call_or_return)


def _is_safe(frame: FrameType | None) -> bool:
    stack = [] if frame is None else [caller for caller, _ in traceback.walk_stack(frame)]
    modules = [str(caller.f_globals.get("__name__")) for caller in stack]
    # This module's frames cover the moment before `uninterruptible` has set its handlers.
    if any(module.startswith((__name__, "llvmlite.binding.")) for module in modules):
        return False
    if any(caller.f_code.co_name == "_compile_for_args" for caller in stack):  # the rest of compiling
        return True
    return not any(module.startswith(("numba.core.", "namedtuple_")) for module in modules)
