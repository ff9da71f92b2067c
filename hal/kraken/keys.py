"""The keys that a Kraken reads from its `[receiver]` table. docs/kraken.md describes them."""

import re
from typing import Annotated

from pydantic import AfterValidator, Field

from ..drivers import ReceiverDriver
from .header import MAX_CHANNELS

# The steps of the R820T tuner, in tenths of a dB.
GAINS = (
    *(0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254),
    *(280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496),
)
_NAME_OR_ADDRESS = re.compile(
    r"\w[\w-]{0,62}(\.\w[\w-]{0,62})*\.?|[\da-f]*:[\da-f]*:[\w:.%]+", re.ASCII | re.I
)


def _names_one_host(host: str) -> str:
    if not _NAME_OR_ADDRESS.fullmatch(host):
        raise ValueError(f"{host!r} is no host: give its name or IP address, with no port or prefix")
    return host


Port = Annotated[int, Field(ge=1, le=65535)]


class KrakenKeys(ReceiverDriver):
    """gain_db: the nearest of the tuner's steps is set.
    channels: for the commands that open nothing. Once it is open, the receiver states its own.
    offset_hz: where a tone at the bench's frequency lands.
    discard_frames: dropped before each dwell, and then more while their headers show them to be old. 0 drops none.
        Heimdall keeps two finished frames, and a third is under way.
    align_s: how long to wait for aligned channels, after a start or a retune.
    """

    host: Annotated[str, AfterValidator(_names_one_host)]
    data_port: Port = 5000
    control_port: Port = 5001
    gain_db: Annotated[float, Field(ge=0, le=50)] = 28.0
    channels: Annotated[int, Field(ge=2, le=MAX_CHANNELS)] = 5
    offset_hz: float = 0.0
    discard_frames: Annotated[int, Field(ge=0, le=64)] = 3
    align_s: Annotated[float, Field(gt=0, le=3600)] = 60.0

    def channel_count(self) -> int:
        return self.channels
