"""What ADI's FPGA cores have in common: the kernel's buffers behind a stream of samples, and test tones."""

import errno
import time
from contextlib import suppress
from typing import Any

# Each server on the way allows itself half of its client's timeout, and a Pluto behind a Pi has two.
TIMEOUT_PER_CAPTURE = 4

_BOOT_KERNEL_BUFFERS = 4
_TRIES = 5
_PAUSE_S = 0.02  # a buffer stays busy for a moment after it is closed
_PROBE_SAMPLES = 1024


def check_idle(iio: Any, stream: Any) -> None:
    """Raise EBUSY if another program streams from libiio's device `stream`, without disturbing that one.

    iiod lets any number of clients share an ordinary buffer, and reports no error to any. It refuses only to
    open a cyclic buffer beside another.
    """
    for channel in stream.channels:
        if channel.scan_element:
            channel.enabled = True
    for tries_left in reversed(range(_TRIES)):
        try:
            iio.Buffer(stream, _PROBE_SAMPLES, cyclic=True)
            return
        except OSError as error:
            if error.errno != errno.EBUSY:  # a server that has no cyclic input cannot tell
                return
            if not tries_left:
                raise
            time.sleep(_PAUSE_S)


def read_ahead(context: Any, kernel_buffers: int) -> int:
    """How many buffers the server fills before they are asked for. That began with libiio 1."""
    return kernel_buffers if context.version[0] >= 1 else 0


def silence_tones(synthesiser: Any) -> None:
    """Set each test tone of a transmit core to zero."""
    for tone in synthesiser.channels:
        if tone.id.startswith("altvoltage"):
            tone.attrs["scale"].value = "0"


def restore_kernel_buffers(stream: Any) -> None:
    """The server keeps our count of kernel buffers, and a program that streams would lose samples by it."""
    with suppress(OSError):  # the board is silent by now, so this is not worth a warning
        set_kernel_buffers(stream, _BOOT_KERNEL_BUFFERS)


def set_kernel_buffers(stream: Any, count: int) -> None:
    """While a buffer is open the count stays as it was, and only a local link says so."""
    for tries_left in reversed(range(_TRIES)):
        try:
            stream.set_kernel_buffers_count(count)
            return
        except OSError as error:
            if error.errno != errno.EBUSY or not tries_left:
                raise
            time.sleep(_PAUSE_S)
