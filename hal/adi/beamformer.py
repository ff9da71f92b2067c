"""What the Phaser's Raspberry Pi controls: two ADAR1000s, the mixers' oscillator, and the switches.

pyadi's `CN0566` class is not used: opening it routes the oscillator to the transmitter.
"""

import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from ...dsp import Network
from ..drivers import Check
from ..protocols import SpoiltDwell
from . import supplies
from .beamforming_chips import BeamformingChips
from .keys import PhaserKeys
from .settings import Attribute, Setting, compare

# For each chip, the element (from 0) at each of its inputs.
_ELEMENTS = {"BEAM1": (2, 3, 0, 1), "BEAM0": (6, 7, 4, 5)}
_PRESCALER = 4  # the ADF4159 sees a quarter of the oscillator's frequency
_READ_BACK_HZ = 1000
_POWER_UP_S = 0.5  # as ADI's scripts pause
# The biases and switches of the Phaser's circuit. On a board with power amplifiers they could do harm.
_CIRCUIT = {
    "bias_mem_enable": 0,
    "pol": 0,
    "sw_drv_en_pol": 0,
    "sw_drv_en_tr": 1,
    "sw_drv_tr_state": 1,
    "lna_bias_out_enable": 0,  # the board's amplifiers bias themselves
    "bias_current_rx_lna": 8,
    "bias_current_rx": 22,
}
_TRANSMIT_PINS = {"VCTRL_2": 0, "TR": 0}
_RADAR_PINS = {"BURST": 0, "TX_SW": 0, "DIV_S0": 0, "DIV_S1": 0, "DIV_S2": 0, "VCTRL_2": 1}  # out of OUT2
_RAMP_MODE = "single_sawtooth_burst"
_ON_TRIGGER = {
    "delay_start_en": 0,
    "ramp_delay_en": 0,
    "trig_delay_en": 0,
    "sing_ful_tri": 0,
    "ramp_mode": _RAMP_MODE,
    "tx_trig_en": 1,
    "enable": 0,  # last, since debug attributes reach the chip only when a channel attribute is written
}
_RECEIVE_PINS = {"VCTRL_1": 1, "RX_LOAD": 0}  # the board's own oscillator, and no latch by wire


class Beamformer(BeamformingChips):
    """The Phaser's `Combiner`."""

    _PINS = ("DIV_S0", "RX_LOAD", "TR", "DIV_S1", "DIV_S2", "DIV_MR", "VCTRL_1", "VCTRL_2", "TX_SW", "BURST")

    def __init__(self, section: PhaserKeys, lo_hz: float) -> None:
        elements = {
            label: [7 - n if section.mirrored else n for n in numbers] for label, numbers in _ELEMENTS.items()
        }
        mask = Network.grouped(8, 2).mask
        super().__init__("Phaser", section.beamformer_uri, section, elements, mask, section.phase_lag)
        self.lo_hz = self._wanted_lo_hz = lo_hz
        self.ramp = (0.0, 1.0)  # its span in Hz and duration in s, as read back
        self._wanted_ramp: tuple[float, int] | None = None
        self.lo_above_start_hz = 0.0  # where a ramp stands in the middle of its samples
        self._feeds_transmitter = False
        self._burst_pulse: list[tuple[Attribute, int]] = []
        self._synthesiser: Any = None
        self._oscillator: list[Setting] = []

    @property
    def conditions(self) -> Mapping[str, str | float]:
        return {
            "combiner_model": "CN0566",
            "combiner_lo_hz": self.lo_hz + self.lo_above_start_hz,
            "combiner_phase": "lag" if self._phase_lag else "lead",
        }

    def open(self) -> None:
        self._open()

    def check_supplies(self) -> Check:
        """The board's supplies, against the limits of ADI's production test."""
        with self._recovering():
            return supplies.check(self._context)

    def set_lo(self, lo_hz: float) -> None:
        self._wanted_lo_hz = lo_hz
        with suppress(SpoiltDwell), self._recovering():  # recovery itself sets what is wanted
            self._write_lo()

    def feed_transmitter(self, on: bool) -> None:
        """Route the steady oscillator to the transmitter's mixer, or take it away."""
        self._feeds_transmitter = on
        with suppress(SpoiltDwell), self._recovering():  # recovery itself sets what is wanted
            self._write_pins(_RADAR_PINS if on else _TRANSMIT_PINS)

    def transmit_ramps(self, start_hz: float, span_hz: float, duration_us: int) -> None:
        """Route the oscillator to the transmitter, and have it sweep up once on each pulse from the Pluto."""
        self._wanted_lo_hz = start_hz
        self._wanted_ramp = (span_hz, duration_us)
        self._open()

    def trigger(self) -> None:
        with self._recovering():
            self._exchange(self._burst_pulse)

    def _settings(self) -> list[Setting]:
        return [*super()._settings(), *self._oscillator]

    def _write_lo(self) -> None:
        wanted_hz = round(self._wanted_lo_hz / _PRESCALER)
        frequency, mode, powerdown = (
            Attribute.of(self._device("adf4159"), name, "OUTPUT", "altvoltage0")
            for name in ("frequency", "ramp_mode", "powerdown")
        )
        tuned = Setting(frequency, wanted_hz, _READ_BACK_HZ / _PRESCALER)
        readings = self._exchange([(frequency, wanted_hz), (powerdown, 0), (frequency, None)])
        compare([tuned], readings)
        self.lo_hz = _PRESCALER * float(readings[0])
        ramp_mode = "disabled" if self._wanted_ramp is None else _RAMP_MODE
        self._oscillator = [tuned, Setting(mode, ramp_mode)]

    def _restore(self) -> None:
        self._device("adf4159")
        chips = self._find_chips()
        self._mute()
        self._start_receiving(chips, _CIRCUIT)  # before the rest, since the chips show a restart from here on
        self._write_pins(_RECEIVE_PINS)
        self._await_tuning_supply()
        self._synthesiser = self._pyadi(self._adi.adf4159)
        self._synthesiser.ramp_mode = "disabled"
        self._write_lo()
        if self._wanted_ramp is not None:
            self._write_ramp(*self._wanted_ramp)
        elif self._feeds_transmitter:
            self._write_pins(_RADAR_PINS)

    def _await_tuning_supply(self) -> None:
        """A board that has just started has the oscillator's amplifier off, until VCTRL_1 is raised."""
        deadline_s = time.monotonic() + _POWER_UP_S
        while supplies.tuning_amplifier_is_off(self._context) and time.monotonic() < deadline_s:
            time.sleep(_POWER_UP_S / 25)

    def _write_ramp(self, span_hz: float, duration_us: int) -> None:
        pll = self._synthesiser
        span = round(span_hz / _PRESCALER)
        pll.freq_dev_range = span
        pll.freq_dev_step = span // duration_us
        pll.freq_dev_time = duration_us
        for name, value in _ON_TRIGGER.items():
            setattr(pll, name, value)
        self.ramp = (_PRESCALER * float(pll.freq_dev_range), float(pll.freq_dev_time) / 1e6)
        if abs(self.ramp[0] / span_hz - 1) > 0.05 or not 1 <= self.ramp[1] * 1e6 / duration_us + 1e-9 < 1.05:
            raise OSError(
                f"its ramp was set to {span_hz:g} Hz in {duration_us} µs, but reads back {self.ramp}"
            )
        self._write_pins(_RADAR_PINS)
        burst = Attribute.of(self._device("one-bit-adc-dac"), "raw", "OUTPUT", self._pins()["BURST"].id)
        self._burst_pulse = [(burst, 1), (burst, 0)]

    def _mute(self) -> None:
        self._write_pins(_TRANSMIT_PINS, needed=False)

    def _disconnect(self) -> None:
        self._synthesiser = None
        super()._disconnect()
