"""ADAR1000s as iiod shows them: on the Phaser, and on a board of their own.

Weights act only once their chip is latched. A Phaser's chips start powered down with the attenuators in,
and another board's with their biases as a boot script leaves them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...dsp import Booleans
from ..adi.sections import ADAR1000Section
from ..mock import FrontEnd
from .faults import Faults
from .iiod import Device, IiodBoard, within
from .rig import Feed, Wiring

_STEP_DEG = 2.8125
_ATTENUATOR = 10 ** (-15.5 / 20)
_MUST_BE_ON = ("rx_en", "rx_lna_enable", "rx_vga_enable", "rx_vm_enable")
_START_AT_ZERO = (
    *_MUST_BE_ON,
    *("bias_current_rx", "bias_current_rx_lna", "bias_current_tx", "bias_current_tx_drv", "bias_enable"),
    *("lna_bias_out_enable", "pol", "rx_load_spi", "sequencer_enable", "sw_drv_en_pol", "sw_drv_en_tr"),
    *("sw_drv_tr_state", "tr_source", "tr_spi", "tx_drv_enable", "tx_en", "tx_load_spi", "tx_vga_enable"),
    *("tx_vm_enable", "lna_bias_on", "lna_bias_off"),
)
_PA_BIASES = [f"OUTPUT voltage{n} pa_bias_{state}" for n in range(4) for state in ("on", "off")]
# What a carrier's boot script leaves, as ADI's examples set it: the power amplifiers' gates at -2.5 V.
_BIASED = {
    "bias_mem_enable": "0",
    "bias_current_rx_lna": "8",
    "bias_current_rx": "22",
    **dict.fromkeys(_PA_BIASES, "132"),
}


class EmulatedChips(IiodBoard):
    """Weights act only once their chip is latched. The chips start powered down, with the attenuators in.

    elements: for each chip's label, the element at each of its inputs. Inputs that are left over are open.
    mask: (m, M), true where an element has a path to a channel.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        faults: Faults,
        wiring: Wiring,
        elements: Mapping[str, Sequence[int | None]],
        mask: Booleans,
    ) -> None:
        self.wiring = wiring
        self._front_end = front_end
        self._labels = list(elements)
        self._mask = mask
        self._paths = {
            element: (label, f"INPUT voltage{n}")
            for label, inputs in elements.items()
            for n, element in enumerate(inputs)
            if element is not None
        }
        super().__init__({"hw_carrier": "emulated Raspberry Pi"}, faults, wiring.libiio)

    def feed(self) -> Feed:
        """What the paths do now."""
        with self._lock:
            live = [self._passes(*self._paths[element]) for element in range(len(self._paths))]
            codes, states, bypassed = self._latched.T.copy()
        sign = -1 if self.wiring.phase_lag else 1
        weights = np.asarray(
            self._mask * codes / 127 * np.exp(1j * sign * np.radians(_STEP_DEG * states)), complex
        )
        loss = np.where(bypassed, 1, _ATTENUATOR) * live
        return Feed(
            self._front_end.true_weights(weights, np.where(self._mask, states, 0)) * loss, weights * loss
        )

    def _passes(self, chip: str, path: str) -> bool:
        values = self.devices[chip].values
        off = (values[name] for name in ("beam_mem_enable", "tr_spi", f"{path} powerdown"))
        return all(values[name] == "1" for name in _MUST_BE_ON) and "1" not in off

    def _power_up(self) -> list[Device]:
        # Each element's gain code, phase state and attenuator bypass.
        self._latched = np.zeros((len(self._paths), 3), int)
        labels = enumerate(sorted(self._labels))
        return [Device(f"adar1000_{n}", _at_power_up(), label=label) for n, label in labels]

    def _write(self, device: Device, address: str, value: str) -> None:
        if address.endswith(" hardwaregain"):
            value = str(int(within(value, 0, 127)))
        elif address.endswith(" phase"):  # the driver does not wrap: beyond the last state, it stays there
            value = f"{min(round(within(value, -720, 720) % 360 / _STEP_DEG), 127) * _STEP_DEG:.6f}"
        device.values[address] = value
        if address == "rx_load_spi":
            for element, (chip, path) in self._paths.items():
                if chip == device.label:
                    code, phase_deg, bypass = (
                        float(device.values[f"{path} {name}"])
                        for name in ("hardwaregain", "phase", "attenuation")
                    )
                    self._latched[element] = code, round(phase_deg / _STEP_DEG), bypass


class EmulatedADAR1000(EmulatedChips):
    """A board whose boot script has set the biases. It has the kernel that gives gain codes back in thousandths."""

    def __init__(self, front_end: FrontEnd, faults: Faults, wiring: Wiring, section: ADAR1000Section) -> None:
        self._section = section
        super().__init__(front_end, faults, wiring, section.inputs(), section.mask())

    @property
    def table(self) -> dict[str, Any]:
        """The keys that describe it and lead to it."""
        return self._section.model_dump(exclude_unset=True) | {"uri": self.uri}

    @property
    def transmitting(self) -> bool:
        """Whether any chip's transmit paths are on."""
        return any(self.devices[label].values["tx_en"] == "1" for label in self._labels)

    def _power_up(self) -> list[Device]:
        chips = super()._power_up()
        for chip in chips:
            chip.values |= _BIASED
        pins: dict[str, str] = {}
        for n, label in enumerate(("PWR_UP_DOWN", "5V_CTRL", "PA_ON")):
            pins |= {f"OUTPUT voltage{n} label": label, f"OUTPUT voltage{n} raw": "0"}
        return [Device("one-bit-adc-dac", pins), *chips]

    def _read(self, device: Device, address: str) -> str:
        value = super()._read(device, address)
        return f"{-int(value) / 1000:z.6f}" if address.endswith(" hardwaregain") else value


def _at_power_up() -> dict[str, str]:
    values = dict.fromkeys([*_START_AT_ZERO, *_PA_BIASES], "0")
    values |= {"beam_mem_enable": "1", "bias_mem_enable": "1", "DEBUG direct_reg_access": "0x0"}
    at_start = {"attenuation": "0", "hardwaregain": "0", "phase": "0.000000", "powerdown": "1"}
    for n in range(4):
        values |= {f"INPUT voltage{n} {name}": value for name, value in at_start.items()}
    return values
