"""The `[receiver]` table of each ADI board. docs/adi-boards.md describes the keys."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..recovery import LinkSection

# libiio takes "", "ip:" and "usb:" as requests to search for a board.
_ONE_BOARD = re.compile(
    r"ip:(\w[\w.-]*|\[[\w:.%]+\])(:(?P<port>\d{1,5}))?|usb:\d+\.\d+(\.\d+)?|serial:[!-~]+|local:", re.ASCII
)


def _names_one_board(uri: str) -> str:
    match = _ONE_BOARD.fullmatch(uri)
    if match is None or not 0 < int(match["port"] or 1) < 2**16:
        raise ValueError(f"{uri!r} names no board: write ip:HOST, ip:HOST:PORT or usb:BUS.ADDRESS.INTERFACE")
    return uri


Uri = Annotated[str, AfterValidator(_names_one_board)]


class RadioSection(LinkSection):
    """Keys that every receiver built on the AD9361 has.

    offset_hz: where a tone at the bench's frequency lands. By default a tenth of the sample rate, clear of DC.
    mirrored: the elements run the other way. discard_buffers: read and dropped before each dwell.
    """

    uri: Uri
    gain_db: Annotated[int, Field(ge=-10, le=73)] | Literal["auto"] = 30
    offset_hz: float | None = None
    mirrored: bool = False
    discard_buffers: Annotated[int, Field(ge=0, le=64)] = 0


class AD9361Section(RadioSection):
    driver: Literal["ad9361"]


class FMComms5Section(RadioSection):
    driver: Literal["fmcomms5"]


class PhaserSection(RadioSection):
    """`uri` is the Pluto's, and `beamformer_uri` the Raspberry Pi's.

    find_source: search for the HB100 on opening, and tune to it instead of to the bench's frequency.
    swap_channels: the two cables to the Pluto are crossed. phase_lag: a positive setting delays the signal.
    """

    driver: Literal["phaser"]
    beamformer_uri: Uri
    find_source: bool = False
    swap_channels: bool = False
    phase_lag: bool = False
