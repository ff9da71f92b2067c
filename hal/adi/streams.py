"""The kernel's buffers behind a receiver's stream of samples."""

import errno
import time
from typing import Any

BOOT_KERNEL_BUFFERS = 4
# Each server on the way allows itself half of its client's timeout, and a Pluto behind a Pi has two.
TIMEOUT_PER_CAPTURE = 4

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
