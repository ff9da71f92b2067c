"""The driver of each ADI board: its `[receiver]` table, whose keys docs/adi-boards.md describes.

The boards take their settings from these tables, and so are imported only on opening.
"""

import re
from importlib import resources
from types import MappingProxyType
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..drivers import ReceiverDriver, versions
from ..protocols import Receiver, Transceiver
from ..radar_sections import CodeSection, RadarSection, RampSection
from ..recovery import LinkSection
from .libraries import load_libraries

STATES = 128  # of an ADAR1000's phase, and of its gain

# libiio takes "", "ip:" and "usb:" as requests to search for a board.
_ONE_BOARD = re.compile(
    r"ip:(\w[\w.-]*|\[[\w:.%]+\])(:(?P<port>\d{1,5}))?|usb:\d+\.\d+(\.\d+)?|serial:[!-~]+|local:", re.ASCII
)


def _names_one_board(uri: str) -> str:
    match = _ONE_BOARD.fullmatch(uri)
    if match is None or not 0 < int(match["port"] or 1) < 2**16:
        raise ValueError(f"{uri!r} names no board: write ip:HOST, ip:HOST:PORT or usb:BUS.ADDRESS.INTERFACE")
    return uri


def _one_receiver_or_both(channels: tuple[int, ...]) -> tuple[int, ...]:
    if channels not in ((0,), (1,), (0, 1)):
        raise ValueError("write [0] for RX1, [1] for RX2, or [0, 1]. To exchange the two, set mirrored")
    return channels


_FILES = resources.files(__package__)
Uri = Annotated[str, AfterValidator(_names_one_board)]


class IioLink(LinkSection):
    """Keys of every board that libiio reaches.

    pipeline: over TCP, send requests together and then check their replies. Otherwise each waits for its own.
    """

    uri: Uri
    pipeline: bool = True

    def libraries(self) -> list[str]:
        """Load libiio and pyadi-iio, and name each with its version."""
        iio, _ = load_libraries()
        return [f"libiio {iio.version[0]}.{iio.version[1]}", *versions("pylibiio", "pyadi-iio")]


class RadioSection(IioLink, ReceiverDriver):
    """Keys that every receiver built on the AD9361 has.

    offset_hz: where a tone at the bench's frequency lands. By default a tenth of the sample rate, clear of DC.
    mirrored: the elements run the other way. discard_buffers: read and dropped before each dwell.
    """

    gain_db: Annotated[int, Field(ge=-10, le=73)] | Literal["auto"] = 30
    offset_hz: float | None = None
    mirrored: bool = False
    discard_buffers: Annotated[int, Field(ge=0, le=64)] = 0

    def receivers(self) -> tuple[int, ...]:
        """Those of each chip that are used, counted from 0."""
        return (0, 1)

    def channel_count(self) -> int:
        return len(self.receivers())


class AD9361Section(RadioSection):
    """A Pluto, or an FMCOMMS2, 3 or 4. channels: the receivers that are used, counted from 0."""

    example = _FILES / "ad9361.toml"
    emulator = "sparsebeam.hal.emulators.adi_boards:ad9361"

    driver: Literal["ad9361"]
    channels: Annotated[tuple[int, ...], AfterValidator(_one_receiver_or_both)] = (0, 1)

    def receivers(self) -> tuple[int, ...]:
        return self.channels

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        from .ad9361 import AD9361

        return AD9361(self, frequency_hz, sample_rate_hz)

    def open_radar(
        self, radar: RadarSection, frequency_hz: float, sample_rate_hz: float, samples: int
    ) -> Transceiver:
        from .radars import AD9361Radar

        if isinstance(radar, CodeSection):
            return AD9361Radar(self, radar, frequency_hz, sample_rate_hz, samples)
        return super().open_radar(radar, frequency_hz, sample_rate_hz, samples)


class FMComms5Section(RadioSection):
    """Two AD9361s on one board."""

    example = _FILES / "fmcomms5.toml"
    emulator = "sparsebeam.hal.emulators.adi_boards:fmcomms5"

    driver: Literal["fmcomms5"]

    def channel_count(self) -> int:
        return 4

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        from .fmcomms5 import FMComms5

        return FMComms5(self, frequency_hz, sample_rate_hz)


class PhaserSection(RadioSection):
    """`uri` is the Pluto's, and `beamformer_uri` the Raspberry Pi's.

    find_source: search for the HB100 on opening, and tune to it instead of to the bench's frequency.
    swap_channels: the two cables to the Pluto are crossed. phase_lag: a positive setting delays the signal.
    """

    example = _FILES / "phaser.toml"
    emulator = "sparsebeam.hal.emulators.adi_boards:phaser"
    own_combiner = MappingProxyType({"phase_states": STATES, "gain_states": STATES, "taper": False})

    driver: Literal["phaser"]
    beamformer_uri: Uri
    find_source: bool = False
    swap_channels: bool = False
    phase_lag: bool = False

    def needs_tone(self) -> bool:
        return self.find_source

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        from .phaser import Phaser

        return Phaser(self, frequency_hz, sample_rate_hz)

    def open_radar(
        self, radar: RadarSection, frequency_hz: float, sample_rate_hz: float, samples: int
    ) -> Transceiver:
        from .radars import PhaserRadar

        if isinstance(radar, RampSection):
            return PhaserRadar(self, radar, frequency_hz, sample_rate_hz, samples)
        return super().open_radar(radar, frequency_hz, sample_rate_hz, samples)
