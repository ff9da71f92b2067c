"""A CW signal generator that speaks SCPI: Keysight N517x and N518x, R&S SGS100A and SMB100A."""

import math
import time
from typing import Annotated, Literal

from pydantic import Field

from ..._signals import raise_if_stopping
from ...dsp import InputError
from ..drivers import GeneratorDriver
from ..protocols import DeviceError
from .bank import Address
from .exits import ActiveInstrument
from .link import EXAMPLES, Refusal, VisaSection, number

_KEYSIGHT = (":UNIT:POW DBM", ":OUTP:MOD:STAT 0", ":FREQ:MODE CW", ":POW:MODE FIX")
_ROHDE = (
    ":IQ:STAT 0",
    ":SOUR:PULM:STAT 0",
    ":SOUR:MOD:ALL:STAT 0",
    ":SOUR:FREQ:MODE CW",
    ":SOUR:POW:MODE CW",
)
_PLAIN_CW = {"keysight": _KEYSIGHT, "agilent": _KEYSIGHT, "rohde": _ROHDE}
_ANY_PLAIN_CW = (":SOUR:FREQ:MODE CW", ":SOUR:POW:MODE FIX")  # as the SCPI standard spells them
_LOWEST_HZ = 8e3  # RF generators start at 8 or 9 kHz. An AC power source has a frequency too, but below this
_TOLERANCE_HZ = 1.0
_TOLERANCE_DB = 0.1


class ScpiGeneratorSection(VisaSection, GeneratorDriver):
    """max_power_dbm: a request for more is refused. settle_s: waited after the output comes on."""

    example = EXAMPLES / "visa-range.toml"
    emulator = "sparsebeam.hal.emulators.instruments:generator"

    driver: Literal["scpi"]
    address: Address
    max_power_dbm: Annotated[float, Field(ge=-150, le=40)] = 10.0
    settle_s: Annotated[float, Field(ge=0, le=60)] = 0.05

    def open(self) -> "ScpiGenerator":
        return ScpiGenerator(self)


class ScpiGenerator(ActiveInstrument):
    """Opening it turns its output off. The output comes on only once frequency and power have been read back."""

    _IF_UNREACHABLE = "Its output may still be on: switch it off at the panel"

    def __init__(self, section: ScpiGeneratorSection) -> None:
        self._section = section
        self._tone: tuple[float, float] | None = None
        self._plain_cw: tuple[str, ...] = ()
        super().__init__("generator", section.address, section)

    def transmit(self, frequency_hz: float, power_dbm: float) -> None:
        if not 0 < frequency_hz < math.inf or not -math.inf < power_dbm <= self._section.max_power_dbm:
            raise InputError(
                f"{self.link.name} was asked for {power_dbm:g} dBm at {frequency_hz:g} Hz: give a positive "
                f"frequency, and a power of at most max_power_dbm, which is {self._section.max_power_dbm:g}"
            )
        raise_if_stopping()
        with self._halted_on_failure():
            self._tone = (frequency_hz, power_dbm)
            self.link.ensure(self._restore)

    def confirm(self) -> None:
        """A generator that restarts comes back silent."""
        if self._tone is not None:
            self.link.run(lambda: self._require("OUTP:STAT", 1, 0))

    def mute(self) -> None:
        self._halt()

    def _drop_task(self) -> None:
        self._tone = None

    def _identify(self) -> str:
        identity = self.link.ask("*IDN?")
        if not self.link.identity:  # later, the link checks that the identity has not changed
            self._check_is_generator(identity)
        known = (commands for maker, commands in _PLAIN_CW.items() if maker in identity.lower())
        self._plain_cw = next(known, _ANY_PLAIN_CW)
        return identity

    def _check_is_generator(self, identity: str) -> None:
        """By a query alone, since a power supply would obey the command that turns an output off."""
        try:
            frequency_hz = self.link.ask_number("SOUR:FREQ?")
        except DeviceError as error:
            raise Refusal(f"is {identity!r:.80}, which is no RF generator: it gives no frequency") from error
        if frequency_hz < _LOWEST_HZ:
            raise Refusal(f"is {identity!r:.80}, which is no RF generator: it is set to {frequency_hz:g} Hz")

    def _restore(self) -> None:
        self._require("OUTP:STAT", 0, 0, "OUTP:STAT 0")
        if self._tone is None:
            return
        frequency_hz, power_dbm = self._tone
        # A unit without a modulator reports an error on being told to turn it off, which *CLS clears.
        self._require(
            "SOUR:FREQ", frequency_hz, _TOLERANCE_HZ, *self._plain_cw, "*CLS", f"SOUR:FREQ {frequency_hz:.3f}"
        )
        self._require("SOUR:POW", power_dbm, _TOLERANCE_DB, f"SOUR:POW {power_dbm:.2f}")
        self._require("OUTP:STAT", 1, 0, "OUTP:STAT 1")
        error = self.link.ask("SYST:ERR?")
        if number(error.partition(",")[0], "SYST:ERR?"):
            raise Refusal(f"reports {error:.120}")
        time.sleep(self._section.settle_s)

    def _require(self, header: str, wanted: float, tolerance: float, *first: str) -> None:
        found = self.link.ask_number(*first, f"{header}?")
        if abs(found - wanted) > tolerance:
            raise Refusal(f"has {header} at {found:.12g} instead of {wanted:.12g}")
