"""ADAR1000s as a `Combiner`: what the Phaser and other boards have in common."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from ...dsp import Booleans, Complexes, Network
from ..protocols import DeviceError
from .batches import Request
from .board import Board
from .keys import STATES, IioLink
from .settings import Attribute, Setting, compare, number

INPUTS = tuple(f"voltage{n}" for n in range(4))

_STEP_DEG = 360 / STATES
_RX_ENABLES_ALL_ON = "0x2e 0x7f"  # a register, and its value
# In this order: the transmitters go off before the receivers come on.
_RECEIVING = {
    "sequencer_enable": 0,
    "tx_en": 0,
    "tr_spi": 0,
    "tr_source": 0,
    "rx_lna_enable": 1,
    "rx_vm_enable": 1,
    "rx_vga_enable": 1,
    "rx_en": 1,
}
# A chip starts with its weights taken from memory, so this also shows a restart.
_WEIGHTS_FROM_REGISTERS = {"beam_mem_enable": 0}
_READ_BACK = {**_WEIGHTS_FROM_REGISTERS, "tr_spi": 0, "rx_en": 1}


class BeamformingChips(Board):
    """It writes only what has changed, and latches each chip that it touched once.

    elements: for each chip's label, the element at each of its inputs. None marks an input that is not used.
    mask: (m, M), true where an element has a path to a channel.
    phase_lag: a positive setting delays the signal.
    """

    def __init__(
        self,
        kind: str,
        uri: str,
        link: IioLink,
        elements: Mapping[str, Sequence[int | None]],
        mask: Booleans,
        phase_lag: bool,
    ) -> None:
        super().__init__(kind, uri, link)
        # The gain law differs from board to board, so designs keep to full gain.
        self.network = Network(mask, _STEP_DEG * np.arange(STATES), np.linspace(0, 1, STATES), taper=False)
        self.phi = mask.astype(complex)
        self._elements = elements
        self._phase_lag = phase_lag
        self._paths: list[tuple[int, Attribute, Attribute, Attribute]] = []
        self._latches: dict[str, Attribute] = {}  # by the device's id
        self._modes: list[Setting] = []
        self._weights: list[Setting] = []  # as last written

    def apply(self, phi: Complexes) -> Complexes:
        self.phi = self.network.realise(phi)
        with self._recovering():
            wanted = self._wanted_weights()
            changes = [(old, new) for old, new in zip(self._weights, wanted, strict=True) if old != new]
            if changes:
                replaced, written = zip(*changes, strict=True)
                # Each value is read before it is replaced, or a change by another program could go unseen.
                reads = [(setting.attribute, None) for setting in replaced]
                self._weights = wanted
                compare(replaced, self._exchange([*reads, *self._latched(written)]))
        return self.phi.copy()

    def _settings(self) -> list[Setting]:
        return [*self._modes, *self._weights]

    def _find_chips(self) -> list[Any]:
        """libiio's device for each label. Nothing is written."""
        found = {label.lower(): device for device in self._context.devices if (label := _label(device))}
        if missing := [label for label in self._elements if label.lower() not in found]:
            present = [_label(device) or device.name for device in self._context.devices]
            raise DeviceError(
                f"{self.name} has no device {', '.join(missing)}, only {', '.join(filter(None, present))}: "
                "check that the address is this board's, and the chips' labels"
            )
        return [found[label.lower()] for label in self._elements]

    def _start_receiving(self, chips: Sequence[Any], board_keys: Mapping[str, int]) -> None:
        """Put each chip in receive mode, at `phi`. board_keys: attributes that depend on the board's circuit."""
        self._paths = []
        self._latches = {chip.id: Attribute.of(chip, "rx_load_spi") for chip in chips}
        self._modes = []
        writes: list[Request] = []
        for chip, elements in zip(chips, self._elements.values(), strict=True):
            keys = {**_WEIGHTS_FROM_REGISTERS, **board_keys, **_RECEIVING}
            writes += [(Attribute.of(chip, name), value) for name, value in keys.items()]
            writes += [(Attribute.of(chip, "powerdown", "INPUT", path), 0) for path in INPUTS]
            # In some kernels, enabling one input disables the rest.
            writes.append((Attribute.of(chip, "direct_reg_access", "DEBUG"), _RX_ENABLES_ALL_ON))
            self._modes += [Setting(Attribute.of(chip, name), value) for name, value in _READ_BACK.items()]
            for path, element in zip(INPUTS, elements, strict=True):
                gain, bypass, phase, powerdown = (
                    Attribute.of(chip, name, "INPUT", path)
                    for name in ("hardwaregain", "attenuation", "phase", "powerdown")
                )
                if element is None:
                    writes += [(gain, 0), (bypass, 0)]
                else:
                    self._paths.append((element, gain, bypass, phase))
                    self._modes.append(Setting(powerdown, 0))
        self._weights = self._wanted_weights()
        self._exchange([*writes, *self._latched(self._weights)])

    def _wanted_weights(self) -> list[Setting]:
        """The settings for `phi`. The Linux driver rounds phases badly, so they are rounded here."""
        # Each element feeds one channel, and the paths that do not exist are in state 0.
        phases, codes = (states.sum(axis=0) for states in self.network.states(self.phi))
        phases_deg = (_STEP_DEG * ((-phases if self._phase_lag else phases) % STATES)).tolist()
        settings = []
        for element, gain, bypass, phase in self._paths:
            code = int(codes[element])
            settings += [
                Setting(gain, code, parse=_gain_code),
                Setting(bypass, int(code > 0)),
                # With ADI's table of phases loaded, a phase reads back up to 0.9° low.
                Setting(phase, phases_deg[element], tolerance=_STEP_DEG / 2),
            ]
        return settings

    def _latched(self, settings: Iterable[Setting]) -> list[Request]:
        """The writes of `settings`, and then the latch of each chip among them."""
        writes: list[Request] = [(setting.attribute, setting.value) for setting in settings]
        touched = dict.fromkeys(attribute.device for attribute, _ in writes)
        return writes + [(self._latches[device], 1) for device in touched]


def _label(device: Any) -> str | None:
    """Older iiods give a device's label as an attribute."""
    label = device.attrs["label"].value if "label" in device.attrs else getattr(device, "label", None)
    return label or None


def _gain_code(reading: str) -> float:
    """Some kernels give code 127 back as -0.127, as if it were still thousandths of a decibel."""
    value = number(reading)
    return round(-1000 * value) if value < 0 else value
