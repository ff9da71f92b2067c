"""The Kraken's `[receiver]` table, whose keys docs/kraken.md describes."""

import re
from importlib import resources
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..drivers import ReceiverDriver
from ..protocols import Receiver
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


class KrakenSection(ReceiverDriver):
    """A KrakenSDR or a KerberosSDR, behind the computer at `host` that runs Heimdall.

    gain_db: the nearest of the tuner's steps is set.
    channels: for the commands that open nothing. Once it is open, the receiver states its own.
    offset_hz: where a tone at the bench's frequency lands.
    discard_frames: dropped before each dwell, and then more while their headers show them to be old. 0 drops none.
        Heimdall keeps two finished frames, and a third is under way.
    align_s: how long to wait for aligned channels, after a start or a retune.
    """

    example = resources.files(__package__) / "kraken.toml"
    emulator = "sparsebeam.hal.emulators.kraken:kraken"

    driver: Literal["kraken"]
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

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        """The sample rate is that of Heimdall's own configuration, which no command changes."""
        from .receiver import Kraken

        return Kraken(self, frequency_hz)
