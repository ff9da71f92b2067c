"""The AD9081, as iiod shows it.

It has a fixed sample rate, NCOs, the aliases of real sampling at 4 GS/s, and test tones at the start.
"""

import errno
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ...dsp import Complexes
from ..mock import FrontEnd
from .adi_attributes import synthesiser_core
from .faults import Faults
from .iiod import Block, Device, IiodBoard, within
from .rig import Feed, SampleLog, Wiring

_CONVERTERS = 4
_CONVERTER_HZ = 4_000_000_000
_COUNTS = 16  # for each count of the front end's 12 bits
_RECEIVERS = "axi-ad9081-rx-hpc"
_SYNTHESISERS = "axi-ad9081-tx-hpc"
_INPUT = {
    "adc_frequency": str(_CONVERTER_HZ),
    "main_nco_frequency": "400000000",
    "main_nco_phase": "0",
    "main_6db_digital_gain_en": "0",
    "channel_nco_frequency": "0",
    "channel_nco_phase": "0",
    "channel_6db_digital_gain_en": "0",
    "nyquist_zone": "odd",
    "test_mode": "off",
}
_OUTPUT = {
    "channel_nco_gain_scale": "0.500122100",
    "channel_nco_test_tone_en": "0",
    "main_nco_test_tone_en": "0",
}


class EmulatedAD9081(IiodBoard):
    """Starts with test tones going out. Its converters take real samples, so every frequency has aliases.

    cabled: the converter that each row of Φ is joined to. mixer_hz: the oscillator of a mixer ahead of them, or 0.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        faults: Faults,
        wiring: Wiring,
        feed: Callable[[], Feed] | None,
        cabled: Sequence[int],
        rate_hz: float,
        mixer_hz: float,
    ) -> None:
        identity = np.eye(len(cabled), dtype=complex)
        self.wiring = wiring
        self._front_end = front_end
        self._feed = feed or (lambda: Feed(identity, identity))
        self._cabled = list(cabled)
        if wiring.swapped_channels:
            self._cabled[:2] = self._cabled[1::-1]
        self._rate_hz = rate_hz
        self._mixer_hz = mixer_hz
        self._started_s = time.monotonic()
        self._log = SampleLog()
        super().__init__({"hw_model": type(self).__name__, "unique_id": "emulated"}, faults, wiring.libiio)

    @property
    def table(self) -> Mapping[str, Any]:
        """The keys that lead to it."""
        return {"uri": self.uri} | ({"mixer_lo_hz": self._mixer_hz} if self._mixer_hz else {})

    @property
    def transmitting(self) -> bool:
        """Whether a synthesiser's tone reaches an output, or a converter makes one of its own."""

        def any_on(device: str, name: str) -> bool:
            return any(
                float(value) for key, value in self.devices[device].values.items() if key.endswith(name)
            )

        passed_on = any_on(_SYNTHESISERS, " scale") and any_on(_RECEIVERS, "gain_scale")
        return passed_on or any_on(_RECEIVERS, "test_tone_en")

    def sampled_under(self, samples: Complexes) -> Complexes | None:
        """The nominal Φ (m, M) that held when a recent buffer was filled. None if none had these samples."""
        return self._log.find(samples)

    def _power_up(self) -> list[Device]:
        values = {"loopback_mode": "0", "jesd204_fsm_state": "opt_post_running_stage"}
        inputs = _INPUT | {"sampling_frequency": f"{self._rate_hz:.0f}"}
        for n in range(_CONVERTERS):
            values |= {f"INPUT voltage{n}_i {name}": value for name, value in inputs.items()}
            values |= {f"OUTPUT voltage{n}_i {name}": value for name, value in _OUTPUT.items()}
        receivers = Device(_RECEIVERS, values, streams=2 * _CONVERTERS, bits=16, names_parts=True)
        return [receivers, synthesiser_core(_SYNTHESISERS, _CONVERTERS, 0)]

    def _read(self, device: Device, address: str) -> str:
        if address.endswith("nyquist_zone"):  # as in ADI's dump
            raise OSError(errno.EINVAL, "it can only be written")
        return super()._read(device, address)

    def _write(self, device: Device, address: str, value: str) -> None:
        if address.endswith("main_nco_frequency"):
            value = str(int(within(value, -_CONVERTER_HZ / 2, _CONVERTER_HZ / 2)))
        elif address.endswith(("sampling_frequency", "adc_frequency")):
            raise OSError(errno.EINVAL, "the FPGA's image fixes it")
        super()._write(device, address, value)

    def _queue_depth(self, asked: int) -> int:
        return max(asked, self.wiring.stale_buffers + 1)

    def _fill(self) -> Block:
        """Everything that matters is fixed now. The samples are only drawn if the block is read."""
        feed = self._feed()
        time_s = time.monotonic() - self._started_s
        weights = self.wiring.at_elements(feed.true)
        values = dict(self.devices[_RECEIVERS].values)
        if (values["loopback_mode"], values["INPUT voltage0_i test_mode"]) != ("0", "off"):
            weights[:] = 0
        gain = 10 ** (self.wiring.excess_db / 20)

        def total(converter: int, name: str) -> float:
            """The sum over a converter's two digital stages."""
            return sum(
                float(values.get(f"INPUT voltage{converter}_i {stage}_{name}", 0))
                for stage in ("main", "channel")
            )

        def block(samples: int, mask: int) -> bytes:
            ncos_hz = [total(converter, "nco_frequency") for converter in self._cabled]
            # Converters that are tuned alike hear one draw of the scene.
            heard = {hz: self._hear(weights, time_s, samples, hz, gain) for hz in dict.fromkeys(ncos_hz)}
            y = np.zeros((_CONVERTERS, samples), complex)
            for row, converter in enumerate(self._cabled):
                if converter < _CONVERTERS:
                    turn = np.exp(-1j * np.radians(total(converter, "nco_phase") / 1000))
                    y[converter] = (
                        heard[ncos_hz[row]][row] * turn * 2 ** total(converter, "6db_digital_gain_en")
                    )
            parts = np.rint(_COUNTS * np.stack([y.real, y.imag], axis=1)).clip(-(2**15), 2**15 - 1)
            self._log.note(parts[[n for n in range(_CONVERTERS) if mask >> 2 * n & 1], 0], feed.nominal)
            parts = parts.reshape(2 * _CONVERTERS, samples)
            return bytes(parts[[n for n in range(len(parts)) if mask >> n & 1]].T.astype("<i2").tobytes())

        return block

    def _hear(self, weights: Complexes, time_s: float, samples: int, nco_hz: float, gain: float) -> Complexes:
        """A real signal at f has a line at f and a conjugated one at -f. The NCO picks whichever aliases nearer."""
        scene_hz = self._front_end.frequency_hz
        mixed_hz = scene_hz - self._mixer_hz  # negative if the mixer's oscillator lies above the signal

        def from_nco_hz(line_hz: float) -> float:
            return (line_hz - nco_hz + _CONVERTER_HZ / 2) % _CONVERTER_HZ - _CONVERTER_HZ / 2

        direct_hz, image_hz = from_nco_hz(mixed_hz), from_nco_hz(-mixed_hz)
        is_direct = abs(direct_hz) <= abs(image_hz)
        tuned_hz = scene_hz - direct_hz if is_direct else scene_hz + image_hz
        y = self._front_end.sample(weights, time_s, samples, self._rate_hz, tuned_hz, gain)
        return y if is_direct else y.conj()
