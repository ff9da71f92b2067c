"""Getting a device back after a fault, within bounds."""

import time
from collections.abc import Callable
from typing import Annotated, NoReturn

from pydantic import Field

from ..disk.files import Section
from ..protocols import DeviceError, SpoiltDwell

_MAX_FAULTS_IN_A_ROW = 10


class LinkSection(Section):
    """Keys that every real device has.

    timeout_s: for one reply. reconnect_s: how long to keep trying after a fault, before giving up.
    """

    timeout_s: Annotated[float, Field(gt=0, le=600)] = 5.0
    reconnect_s: Annotated[float, Field(ge=0, le=3600)] = 30.0


def recover(
    name: str,
    reopen: Callable[[], None],
    link: LinkSection,
    cause: str,
    faults_in_a_row: int,
    advice: str = "",
) -> NoReturn:
    """After a fault, raise `SpoiltDwell` once the device is back, or `DeviceError` if it stays away or keeps failing.

    advice: for one that keeps failing, where `cause` suggests something better than checking the link.
    """
    if faults_in_a_row >= _MAX_FAULTS_IN_A_ROW:
        advice = advice or "Check its link, or raise timeout_s"
        raise DeviceError(f"{name} failed {faults_in_a_row} times in a row ({cause}). {advice}")
    reconnect(name, reopen, link.reconnect_s, cause)
    raise SpoiltDwell(f"{name} failed ({cause}), and is back")


def reconnect(name: str, attempt: Callable[[], None], within_s: float, cause: object) -> None:
    """Call `attempt`, which reopens a device and restores its state, until it raises no `DeviceError`."""
    deadline_s = time.monotonic() + within_s
    pause_s = 0.01
    while True:
        try:
            attempt()
        except DeviceError as error:
            if time.monotonic() + pause_s > deadline_s:
                raise DeviceError(
                    f"{name} failed ({cause}) and was not back within {within_s:g} s: {error}"
                ) from error
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, 1.0)
        else:
            return
