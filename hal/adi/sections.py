"""The driver of each ADI board: the table of the bench file that opens it."""

from collections.abc import Mapping
from importlib import resources
from types import MappingProxyType
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from ...dsp import InputError
from ..config.radar_sections import CodeSection, PulseSection, RadarSection, RampSection
from ..config.sections import RadioFrequency
from ..devices.mixer import Mixer
from ..drivers import ChannelList
from ..protocols import Combiner, Receiver, Transceiver
from .ad9081 import AD9081
from .ad9361 import AD9361
from .adar1000 import ADAR1000
from .fmcomms5 import FMComms5
from .keys import STATES, AD9081Keys, ADAR1000Keys, PhaserKeys, RadioSection
from .phaser import Phaser
from .radars import AD9361Radar, PhaserRadar

_MOCK_CHIPS = {"phase_states": STATES, "gain_states": STATES, "taper": False}
_ADAR1000_BAND_HZ = (6e9, 18e9)  # somewhat beyond the data sheet's 8 to 16 GHz


def _one_receiver_or_both(channels: tuple[int, ...]) -> tuple[int, ...]:
    if channels not in ((0,), (1,), (0, 1)):
        raise ValueError("write [0] for RX1, [1] for RX2, or [0, 1]. To exchange the two, set mirrored")
    return channels


_FILES = resources.files(__package__)


class _BareRadio(RadioSection):
    """A radio with no front end of its own. mixer_lo_hz: the oscillator of a mixer ahead of it."""

    mixer_lo_hz: RadioFrequency | None = None

    def mixer(self, frequency_hz: float) -> Mixer:
        return Mixer.of(self.mixer_lo_hz, frequency_hz)


class AD9361Section(_BareRadio):
    """A Pluto, or an FMCOMMS2, 3 or 4. channels: the receivers that are used, counted from 0."""

    example = _FILES / "ad9361.toml"
    emulator = "sparsebeam.hal.emulators.adi_boards:ad9361"

    driver: Literal["ad9361"]
    channels: Annotated[ChannelList, AfterValidator(_one_receiver_or_both)] = (0, 1)

    def receivers(self) -> tuple[int, ...]:
        return self.channels

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        return AD9361(self, frequency_hz, sample_rate_hz)

    def open_radar(
        self, radar: RadarSection, frequency_hz: float, sample_rate_hz: float, samples: int
    ) -> Transceiver:
        if isinstance(radar, CodeSection | PulseSection):
            return AD9361Radar(self, radar, frequency_hz, sample_rate_hz, samples)
        return super().open_radar(radar, frequency_hz, sample_rate_hz, samples)


class FMComms5Section(_BareRadio):
    """Two AD9361s on one board."""

    example = _FILES / "fmcomms5.toml"
    emulator = "sparsebeam.hal.emulators.adi_boards:fmcomms5"

    driver: Literal["fmcomms5"]

    def channel_count(self) -> int:
        return 4

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        return FMComms5(self, frequency_hz, sample_rate_hz)


class PhaserSection(PhaserKeys):
    """A Phaser (CN0566): a Pluto behind two ADAR1000s."""

    example = _FILES / "phaser.toml"
    emulator = "sparsebeam.hal.emulators.adi_boards:phaser"
    own_combiner = MappingProxyType(_MOCK_CHIPS)

    driver: Literal["phaser"]

    def needs_tone(self) -> bool:
        return self.find_source

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        return Phaser(self, frequency_hz, sample_rate_hz)

    def open_radar(
        self, radar: RadarSection, frequency_hz: float, sample_rate_hz: float, samples: int
    ) -> Transceiver:
        if isinstance(radar, RampSection):
            return PhaserRadar(self, radar, frequency_hz, sample_rate_hz, samples)
        return super().open_radar(radar, frequency_hz, sample_rate_hz, samples)


class AD9081Section(AD9081Keys):
    """An AD9081."""

    example = _FILES / "x-band.toml"
    emulator = "sparsebeam.hal.emulators.adi_boards:ad9081"

    driver: Literal["ad9081"]

    def open(self, frequency_hz: float, sample_rate_hz: float) -> Receiver:
        return AD9081(self, frequency_hz, sample_rate_hz)


class ADAR1000Section(ADAR1000Keys):
    """Any number of ADAR1000s behind one iiod."""

    example = _FILES / "adar1000.toml"
    emulator = "sparsebeam.hal.emulators.adi_boards:adar1000"

    driver: Literal["adar1000"]

    def simulated(self, frequency_hz: float) -> Mapping[str, Any]:
        return {**_MOCK_CHIPS, "wiring": self.wiring()}

    def open(self, frequency_hz: float, elements: int, channels: int) -> Combiner:
        if not _ADAR1000_BAND_HZ[0] <= frequency_hz <= _ADAR1000_BAND_HZ[1]:
            raise InputError(
                f"an ADAR1000 works from 8 to 16 GHz, not at {frequency_hz / 1e9:g}: give frequency_hz at the "
                "antennas, and the receiver's mixer_lo_hz if a mixer follows the chips"
            )
        outputs, inputs = self.mask().shape
        if (outputs, inputs) != (channels, elements):
            raise InputError(
                f"the combiner's chips join {inputs} elements into {outputs} channels, but the array has "
                f"{elements} and the receiver {channels}: make them agree"
            )
        return ADAR1000(self)
