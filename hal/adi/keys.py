"""The keys that each ADI board reads from its table of the bench file.

docs/adi-boards.md and adar1000.md describe them.
"""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...dsp import Booleans, InputError
from ..config.sections import MAX_ELEMENTS, RadioFrequency, wiring_mask
from ..devices.mixer import Mixer
from ..devices.recovery import LinkSection
from ..disk.files import Section
from ..drivers import ChannelList, CombinerDriver, ReceiverDriver, versions
from .libraries import load_libraries

STATES = 128  # of an ADAR1000's phase, and of its gain
_UNUSED = -1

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


class _IioReceiver(IioLink, ReceiverDriver):
    """offset_hz: where a tone at the bench's frequency lands. discard_buffers: read and dropped before each dwell."""

    offset_hz: float | None = None
    discard_buffers: Annotated[int, Field(ge=0, le=64)] = 0

    def tone_offset_hz(self, sample_rate_hz: float) -> float:
        """`offset_hz`, or by default a tenth of the sample rate, which is clear of DC."""
        offset_hz = sample_rate_hz / 10 if self.offset_hz is None else self.offset_hz
        if abs(offset_hz) >= sample_rate_hz / 2:
            raise InputError(f"offset_hz lies outside the band: keep it within ±{sample_rate_hz / 2:g} Hz")
        return offset_hz


class RadioSection(_IioReceiver):
    """Keys that every receiver built on the AD9361 has. mirrored: the elements run the other way."""

    gain_db: Annotated[int, Field(ge=-10, le=73)] | Literal["auto"] = 30
    mirrored: bool = False

    def mixer(self, frequency_hz: float) -> Mixer:
        """The user's own mixer ahead of the radio, if there is one."""
        return Mixer()

    def receivers(self) -> tuple[int, ...]:
        """Those of each chip that are used, counted from 0."""
        return (0, 1)

    def channel_count(self) -> int:
        return len(self.receivers())


class PhaserKeys(RadioSection):
    """`uri` is the Pluto's, and `beamformer_uri` the Raspberry Pi's.

    find_source: search for the HB100 on opening, and tune to it instead of to the bench's frequency.
    swap_channels: the two cables to the Pluto are crossed. phase_lag: a positive setting delays the signal.
    """

    beamformer_uri: Uri
    find_source: bool = False
    swap_channels: bool = False
    phase_lag: bool = False


class AD9081Keys(_IioReceiver):
    """channels: the board's, in the order of Φ's rows. mixer_lo_hz: the oscillator of a mixer ahead of it."""

    channels: ChannelList = (0, 1, 2, 3)
    mixer_lo_hz: RadioFrequency | None = None

    def channel_count(self) -> int:
        return len(self.channels)


def _gate_voltage(word: str, meaning: str) -> BeforeValidator:
    """Accepts `word`, or a voltage that an ADAR1000's bias converters can give."""

    def checked(value: Any) -> Any:
        is_voltage = type(value) in (int, float) and -4.8 <= value < 0
        if not is_voltage and value != word:
            raise ValueError(f'give a negative voltage, down to -4.8, or "{word}" {meaning}')
        return value

    return BeforeValidator(checked)


def _four_inputs(elements: tuple[int, ...]) -> tuple[int, ...]:
    if len(elements) != 4:
        raise ValueError(
            f"give one for each of the chip's four inputs, with {_UNUSED} for one that is not used"
        )
    return elements


class ChipSection(Section):
    """One ADAR1000. elements: the one at each of its four inputs, or -1. channel: the receiver's that it feeds."""

    label: Annotated[str, Field(min_length=1, max_length=64)]
    elements: Annotated[tuple[Annotated[int, Field(ge=_UNUSED)], ...], AfterValidator(_four_inputs)]
    channel: Annotated[int, Field(ge=0, lt=MAX_ELEMENTS)]


class BiasSection(Section):
    """The receive biases of every chip. None has a default, since none is written unless the file gives it.

    lna_gate_v: of the amplifiers ahead of the chip. lna_current, vga_current: codes, for the chip's own.
    """

    lna_gate_v: Annotated[
        float | Literal["self"], _gate_voltage("self", "for amplifiers that bias themselves")
    ]
    lna_current: Annotated[int, Field(ge=0, le=15)]
    vga_current: Annotated[int, Field(ge=0, le=127)]


class ADAR1000Keys(IioLink, CombinerDriver):
    """pa_pinch_off_v: the gate voltage at or below which the board's power amplifiers are off.
    phase_lag: a positive setting delays the signal.
    """

    chips: Annotated[tuple[ChipSection, ...], Field(min_length=1, max_length=MAX_ELEMENTS)]
    pa_pinch_off_v: Annotated[
        float | Literal["none"], _gate_voltage("none", "for a board that has no power amplifiers")
    ]
    bias: BiasSection | None = None
    phase_lag: bool = False

    def inputs(self) -> dict[str, list[int | None]]:
        """For each chip's label, the element at each of its inputs, or None."""
        return {chip.label: [None if n == _UNUSED else n for n in chip.elements] for chip in self.chips}

    def wiring(self) -> tuple[tuple[int, ...], ...]:
        """The elements of each channel."""
        groups: list[list[int]] = [[] for _ in range(1 + max(chip.channel for chip in self.chips))]
        for chip in self.chips:
            groups[chip.channel] += [n for n in chip.elements if n != _UNUSED]
        return tuple(map(tuple, groups))

    def mask(self) -> Booleans:
        """(m, M), true where an element has a path to a channel."""
        wiring = self.wiring()
        return wiring_mask(wiring, sum(map(len, wiring)), len(wiring))

    @model_validator(mode="after")
    def _chips_agree(self) -> Self:
        labels = [chip.label.lower() for chip in self.chips]
        if len(set(labels)) < len(labels):
            raise ValueError("two of its chips have the same label: give each its own")
        wiring = self.wiring()
        if not all(wiring):
            raise ValueError(f"none of its chips feeds channel {wiring.index(())}: count the channels from 0")
        elements = sorted(element for group in wiring for element in group)
        if missing := sorted(set(range(len(elements))) - set(elements)):
            raise ValueError(
                f"none of its chips has element {missing[0]}: name each from 0 to {len(elements) - 1} once, "
                f"and write {_UNUSED} for an input that is not used"
            )
        return self
