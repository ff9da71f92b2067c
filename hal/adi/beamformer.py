"""What the Phaser's Raspberry Pi controls: two ADAR1000s, the mixers' oscillator, and the switches.

pyadi's `CN0566` class is not used: opening it routes the oscillator to the transmitter.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...dsp import Complexes, Network
from ..protocols import SpoiltDwell
from .board import Board
from .sections import PhaserSection

STATES = 128  # of phase, and of gain
# For each chip, the element (from 0) at each of its inputs.
_ELEMENTS = {"BEAM1": (2, 3, 0, 1), "BEAM0": (6, 7, 4, 5)}
_PRESCALER = 4  # the ADF4159 sees a quarter of the oscillator's frequency
_READ_BACK_HZ = 1000
_RX_ENABLES = 0x2E
_ALL_ON = 0x7F
_RECEIVING = {
    "sequencer_enable": False,
    "bias_mem_enable": False,
    "pol_state": False,
    "pol_switch_enable": False,
    "tr_source": "spi",
    "tr_switch_enable": True,
    "external_tr_polarity": True,
    "lna_bias_out_enable": False,  # the board's amplifiers bias themselves
    "rx_lna_bias_current": 8,
    "rx_vga_vm_bias_current": 22,
    "rx_lna_enable": True,
    "rx_vm_enable": True,
    "rx_vga_enable": True,
    "mode": "rx",
}
_TRANSMIT_PINS = {"VCTRL_2": 0, "TR": 0}
_RADAR_PINS = {"BURST": 0, "TX_SW": 0, "DIV_S0": 0, "DIV_S1": 0, "DIV_S2": 0, "VCTRL_2": 1}  # out of OUT2
_ON_TRIGGER = {
    "delay_start_en": 0,
    "ramp_delay_en": 0,
    "trig_delay_en": 0,
    "sing_ful_tri": 0,
    "ramp_mode": "single_sawtooth_burst",
    "tx_trig_en": 1,
    "enable": 0,  # last, since debug attributes reach the chip only when a channel attribute is written
}
_RECEIVE_PINS = {"VCTRL_1": 1, "RX_LOAD": 0}  # the board's own oscillator, and no latch by wire


class Beamformer(Board):
    """The Phaser's `Combiner`. It writes only what has changed, and latches each chip that it touched once."""

    _PINS = ("DIV_S0", "RX_LOAD", "TR", "DIV_S1", "DIV_S2", "DIV_MR", "VCTRL_1", "VCTRL_2", "TX_SW", "BURST")

    def __init__(self, section: PhaserSection, lo_hz: float) -> None:
        super().__init__("Phaser", section.beamformer_uri, section)
        self._section = section
        # The gain law is unverified, so designs keep to full gain.
        self.network = Network.grouped(
            8, 2, phase_states=STATES, gains=np.linspace(0, 1, STATES), taper=False
        )
        self.phi = self.network.mask.astype(complex)
        self.lo_hz = self._wanted_lo_hz = lo_hz
        self.ramp = (0.0, 1.0)  # its span in Hz and duration in s, as read back
        self._wanted_ramp: tuple[float, int] | None = None
        self.lo_above_start_hz = 0.0  # where a ramp stands in the middle of its samples
        self._feeds_transmitter = False
        self._burst_pin: Any = None
        self._chips: dict[str, Any] = {}
        self._synthesiser: Any = None
        self._latched: list[dict[str, object]] | None = None  # None while the chips' state is not known

    @property
    def conditions(self) -> Mapping[str, str | float]:
        return {
            "combiner_model": "CN0566",
            "combiner_lo_hz": self.lo_hz + self.lo_above_start_hz,
            "combiner_phase": "lag" if self._section.phase_lag else "lead",
        }

    def open(self) -> None:
        self._open()

    def apply(self, phi: Complexes) -> Complexes:
        self.phi = self.network.realise(phi)
        with self._recovering():
            self._write_weights()
        return self.phi.copy()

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
            for level in "10":
                self._burst_pin.attrs["raw"].value = level

    def confirm(self) -> None:
        """Raise `SpoiltDwell` if the board has restarted. The samples come by another link, which cannot tell."""
        with self._recovering():
            self._check_not_reset()

    def _settings(self) -> list[dict[str, object]]:
        """pyadi's properties for each of the board's elements. The Linux driver rounds badly, so we do it."""
        phase, gain = (states[self.network.mask] for states in self.network.states(self.phi))
        if self._section.phase_lag:
            phase = -phase % STATES
        settings: list[dict[str, object]] = [
            {"rx_gain": int(code), "rx_attenuator": not code, "rx_phase": f"{state * 360 / STATES:.6f}"}
            for state, code in zip(phase, gain, strict=True)
        ]
        return settings[::-1] if self._section.mirrored else settings

    def _write_weights(self) -> None:
        wanted = self._settings()
        latched = self._latched
        self._latched = None
        for label, chip in self._chips.items():
            changes = [
                (channel, name, value)
                for channel, element in zip(chip.channels, _ELEMENTS[label], strict=True)
                for name, value in wanted[element].items()
                if latched is None or latched[element][name] != value
            ]
            for channel, name, value in changes:
                setattr(channel, name, value)
            if changes:
                chip.latch_rx_settings()
        self._latched = wanted

    def _write_lo(self) -> None:
        self._synthesiser.frequency = round(self._wanted_lo_hz / _PRESCALER)
        self._synthesiser.enable = 0  # it is really `powerdown`
        self.lo_hz = _PRESCALER * float(self._synthesiser.frequency)
        if abs(self.lo_hz - self._wanted_lo_hz) > _READ_BACK_HZ:
            raise OSError(f"its oscillator was set to {self._wanted_lo_hz} Hz, but reads back {self.lo_hz}")

    def _restore(self) -> None:
        self._device("adf4159")
        self._chips = {label: self._chip(label) for label in _ELEMENTS}
        for chip in self._chips.values():
            chip.beam_mem_enable = False  # first: `_check_not_reset` vouches for what follows
        self._mute()
        self._write_pins(_RECEIVE_PINS)
        self._synthesiser = self._pyadi(self._adi.adf4159)
        self._synthesiser.ramp_mode = "disabled"
        self._write_lo()
        for chip in self._chips.values():
            for name, value in _RECEIVING.items():
                setattr(chip, name, value)
            for channel in chip.channels:
                channel.rx_enable = True
            # In some kernels, enabling one input disables the rest.
            chip._ctrl.reg_write(_RX_ENABLES, _ALL_ON)
        self._latched = None
        self._write_weights()
        if self._wanted_ramp is not None:
            self._write_ramp(*self._wanted_ramp)
        elif self._feeds_transmitter:
            self._write_pins(_RADAR_PINS)
        self._check_not_reset()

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
        self._burst_pin = self._pins()["BURST"]

    def _chip(self, label: str) -> Any:
        if not any("label" in device.attrs for device in self._context.devices):  # as older iiods give it
            self._device(label)
        numbers = [1, 2, 3, 4]
        return self._adi.adar1000(self._uri, self._context, label, 1, [numbers], numbers)

    def _check_not_reset(self) -> None:
        """The chips start with their weights taken from memory, and they share one supply."""
        if next(iter(self._chips.values())).beam_mem_enable:
            raise OSError("it has lost its settings")

    def _mute(self) -> None:
        self._write_pins(_TRANSMIT_PINS, needed=False)

    def _disconnect(self) -> None:
        self._chips = {}
        self._synthesiser = None
        self._burst_pin = None
        super()._disconnect()
