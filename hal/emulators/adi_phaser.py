"""The Phaser's Raspberry Pi, as iiod shows it. The samples come from an `EmulatedPluto` that it feeds."""

from collections.abc import Callable

from ...dsp import Network
from ..mock import FrontEnd
from .adi_adar1000 import EmulatedChips
from .faults import Faults
from .iiod import Device
from .rig import Feed, Wiring

_ELEMENTS = {"BEAM1": (2, 3, 0, 1), "BEAM0": (6, 7, 4, 5)}
_PINS = ("DIV_S0", "RX_LOAD", "TR", "DIV_S1", "DIV_S2", "DIV_MR", "VCTRL_1", "VCTRL_2", "TX_SW", "BURST")
_LOCK_RANGE_HZ = (10.5e9, 12.9e9 + 1e3)  # ADI's examples go this high, for an HB100 at 10.7 GHz
_RAMP_OPTIONS = (
    *("adi,delay-start-word", "adi,delay-clk-sel-pfd-x-clk1-enable", "adi,delay-start-enable"),
    *("adi,ramp-delay-enable", "adi,txdata-trigger-delay-enable", "adi,single-full-triangle-enable"),
    "adi,txdata-trigger-enable",
)
_PLL = "OUTPUT altvoltage0"
_TUNING_SUPPLY = "INPUT voltage4 raw"


class EmulatedBeamformer(EmulatedChips):
    """Two ADAR1000s, an ADF4159 behind a divider of 4, and the switches."""

    def __init__(self, front_end: FrontEnd, faults: Faults, wiring: Wiring) -> None:
        self.on_burst: Callable[[], None] = lambda: None
        super().__init__(front_end, faults, wiring, _ELEMENTS, Network.grouped(8, 2).mask)

    @property
    def transmitting(self) -> bool:
        return self._pin("VCTRL_2")

    def feed(self) -> Feed:
        """Row 0 has elements 1 to 4, and its cable goes to the second receiver."""
        with self._lock:
            paths = super().feed()
            pll = self.devices["adf4159"].values
            lo_hz = 4 * float(pll[f"{_PLL} frequency"])
            runs = pll[f"{_PLL} powerdown"] == "0" and self._pin("VCTRL_1")
            locked = runs and _LOCK_RANGE_HZ[0] <= lo_hz <= _LOCK_RANGE_HZ[1] - self._ramp[0]
            kind, _, shape = pll[f"{_PLL} ramp_mode"].partition("_")
            return Feed(
                paths.true * locked,
                paths.nominal * locked,
                mixer_hz=lo_hz,
                cables=(1, 0),
                transmits=self.transmitting,
                ramp=self._ramp,
                continuous=shape if kind == "continuous" else None,
            )

    def _pin(self, label: str) -> bool:
        return self.devices["one-bit-adc-dac"].values[f"OUTPUT voltage{_PINS.index(label)} raw"] == "1"

    def _power_up(self) -> list[Device]:
        self._ramp = (0.0, 1.0)
        pins = {"INPUT voltage0 label": "MUXOUT", "INPUT voltage0 raw": "0"}
        for n, label in enumerate(_PINS):
            pins |= {f"OUTPUT voltage{n} label": label, f"OUTPUT voltage{n} raw": "0"}
        pll = {
            f"{_PLL} frequency": "3000000000",
            f"{_PLL} powerdown": "0",
            f"{_PLL} ramp_mode": "disabled",
            f"{_PLL} ramp_mode_available": "disabled continuous_sawtooth continuous_triangular single_sawtooth_burst",
            **{f"{_PLL} frequency_deviation_{name}": "0" for name in ("range", "step", "time")},
            **{f"DEBUG {name}": "0" for name in _RAMP_OPTIONS},
        }
        others = [Device("one-bit-adc-dac", pins), Device("ad7291", _monitor()), Device("adf4159", pll)]
        return [*others, *super()._power_up()]

    def _read(self, device: Device, address: str) -> str:
        is_off = device.name == "ad7291" and address == _TUNING_SUPPLY and not self._pin("VCTRL_1")
        return "2" if is_off else super()._read(device, address)

    def _write(self, device: Device, address: str, value: str) -> None:
        rises = address == f"OUTPUT voltage{_PINS.index('BURST')} raw" and device.values[address] < value
        super()._write(device, address, value)
        if rises:
            self.on_burst()
        if address.startswith(_PLL):  # the debug attributes wait for one of these to load the registers
            self._ramp = _loaded_ramp(device.values)


def _loaded_ramp(pll: dict[str, str]) -> tuple[float, float]:
    span_hz, duration_us = (float(pll[f"{_PLL} frequency_deviation_{name}"]) for name in ("range", "time"))
    mode = pll[f"{_PLL} ramp_mode"]
    triggered = mode == "single_sawtooth_burst" and pll["DEBUG adi,txdata-trigger-enable"] == "1"
    sweeps = triggered or mode.startswith("continuous")
    return (4 * span_hz, duration_us / 1e6) if sweeps and duration_us > 0 else (0.0, 1.0)


def _monitor() -> dict[str, str]:
    """The AD7291's readings of a healthy board: its temperature, and its supplies behind their dividers."""
    values = {"INPUT temp0 raw": "150", "INPUT temp0 mean_raw": "150", "INPUT temp0 scale": "250"}
    for n, counts in enumerate((1475, 2458, 2703, 1839, 2875, 2043, 885, 1484)):
        values |= {f"INPUT voltage{n} raw": str(counts), f"INPUT voltage{n} scale": "0.610351562"}
    return values
