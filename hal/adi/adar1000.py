"""Any board of ADAR1000s, such as an evaluation board or a Stingray. It only receives."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..drivers import Check
from ..protocols import DeviceError
from .beamforming_chips import INPUTS, BeamformingChips
from .keys import ADAR1000Keys
from .settings import Attribute

_VOLTS_PER_CODE = -0.018824  # of the bias converters. Code 0 is 0 V, which leaves an amplifier wide open


class ADAR1000(BeamformingChips):
    """A `Combiner`. A wrong gate voltage destroys an amplifier, so the biases are checked before anything is written.

    It never writes a power amplifier's bias or any pin, and other biases only as the bench file gives them.
    """

    def __init__(self, section: ADAR1000Keys) -> None:
        super().__init__(
            "ADAR1000 board", section.uri, section, section.inputs(), section.mask(), section.phase_lag
        )
        self._section = section
        self._is_safe = False  # to write to
        self._highest_gate_v: float | None = None
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    @property
    def conditions(self) -> Mapping[str, str | float]:
        """What a calibration depends on."""
        return {
            "combiner_model": f"{len(self._elements)} x ADAR1000",
            "combiner_phase": "lag" if self._phase_lag else "lead",
        }

    @property
    def remedies(self) -> Mapping[str, str]:
        """For the doctor."""
        return {
            "crossed_channels": "Correct each chip's channel in the combiner's chips, or uncross the cables",
            "swapped_elements": "Check each chip's elements in the combiner's chips, and their cables",
            "phase_sense": "In the combiner's table, toggle phase_lag",
            "mirrored": "In the combiner's chips, number the elements from the other side",
        }

    def checks(self) -> Iterable[Check]:
        """The doctor's checks of the board itself. It would not have opened if this one failed."""
        if self._highest_gate_v is None:
            return [Check("bias", "pass", "the file says that there are no power amplifiers")]
        finding = f"every power amplifier's gate is set to {self._highest_gate_v:.2f} V or lower"
        return [Check("bias", "pass", finding)]

    def _restore(self) -> None:
        self._is_safe = False
        chips = self._find_chips()
        self._check_bias_source(chips)
        if not isinstance(self._section.pa_pinch_off_v, str):
            self._check_pinched_off(chips, self._section.pa_pinch_off_v)
        self._is_safe = True
        self._start_receiving(chips, self._given_biases())

    def _check_bias_source(self, chips: Sequence[Any]) -> None:
        """A chip starts with its biases taken from memory. Its registers then say nothing of the gates."""
        has_amplifiers = self._section.pa_pinch_off_v != "none"
        if self._section.bias is not None and not has_amplifiers:
            return
        attributes = [Attribute.of(chip, "bias_mem_enable") for chip in chips]
        for label, reading in zip(self._elements, self._read(attributes), strict=True):
            if reading != "0":
                found = f"chip {label} takes its biases from memory, as after power-up"
                if has_amplifiers:
                    raise self._refusal(f"{found}, so its amplifiers may not be pinched off")
                raise DeviceError(
                    f"{self.name} cannot receive: {found}. Give the combiner's bias in the file"
                )

    def _check_pinched_off(self, chips: Sequence[Any], pinch_off_v: float) -> None:
        """Either of a channel's two biases may be the one in force."""
        gates = [
            Attribute.of(chip, name, "OUTPUT", channel)
            for chip in chips
            for channel in INPUTS
            for name in ("pa_bias_on", "pa_bias_off")
        ]
        readings = self._read(gates)
        for gate, reading in zip(gates, readings, strict=True):
            if not reading.isdigit():
                raise self._refusal(f"{gate} reads {reading!r:.40}, which is no bias code")
        volts = [_VOLTS_PER_CODE * int(reading) for reading in readings]
        self._highest_gate_v = max(volts)
        if self._highest_gate_v > pinch_off_v:
            raise self._refusal(
                f"its amplifiers are not pinched off. {gates[volts.index(max(volts))]} is {max(volts):z.2f} V, "
                f"above pa_pinch_off_v = {pinch_off_v:g}"
            )

    def _refusal(self, cause: str) -> DeviceError:
        return DeviceError(
            f"{self.name} is refused, and nothing was written to its chips: {cause}. Run the board's own "
            'power-up sequence first. Only if it has no power amplifiers, set pa_pinch_off_v = "none"'
        )

    def _given_biases(self) -> dict[str, int]:
        """The registers come first, and only then are they put in force."""
        bias = self._section.bias
        if bias is None:
            return {}
        keys = {"bias_current_rx_lna": bias.lna_current, "bias_current_rx": bias.vga_current}
        if isinstance(bias.lna_gate_v, str):
            keys["lna_bias_out_enable"] = 0
        else:
            keys |= {"lna_bias_on": round(bias.lna_gate_v / _VOLTS_PER_CODE), "lna_bias_out_enable": 1}
        if self._section.pa_pinch_off_v == "none":
            keys["bias_mem_enable"] = 0
        return keys

    def _mute(self) -> None:
        if self._is_safe:
            for chip in self._find_chips():
                chip.attrs["tx_en"].value = "0"
