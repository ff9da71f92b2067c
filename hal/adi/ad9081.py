"""The AD9081: four converters that sample directly, each followed by digital mixers and decimators."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...dsp import Complexes, InputError
from ..devices.mixer import Mixer
from ..drivers import Check
from ..protocols import DeviceError, SpoiltDwell
from . import streams
from .board import Board
from .keys import AD9081Keys
from .settings import Attribute, Setting, number

_RECEIVERS = "axi-ad9081-rx-hpc"
_SYNTHESISERS = "axi-ad9081-tx-hpc"
_BAND_HZ = (0.0, 7.5e9)  # of the analog inputs
_READ_BACK_HZ = 100
_ALIGNMENT = 4  # samples: a buffer's length is a multiple of 16 bytes
_LINK_IS_UP = "opt_post_running_stage"
_AT_ZERO = (
    "channel_nco_frequency",
    "channel_nco_phase",
    "main_nco_phase",
    "channel_6db_digital_gain_en",
    "main_6db_digital_gain_en",
)
_TRANSMIT_LEVELS = ("channel_nco_gain_scale", "channel_nco_test_tone_en", "main_nco_test_tone_en")


class AD9081(Board):
    """A `Receiver` with no gain to set, at the sample rate of its FPGA's image, with its transmitters muted."""

    full_scale = 32767.0
    flags: tuple[str, ...] = ()

    def __init__(self, section: AD9081Keys, frequency_hz: float, sample_rate_hz: float) -> None:
        self._offset_hz = section.tone_offset_hz(sample_rate_hz)
        super().__init__("AD9081", section.uri, section)
        self.channels = len(section.channels)
        self.sample_rate_hz = sample_rate_hz
        self._section = section
        self._mixer = Mixer.of(section.mixer_lo_hz, frequency_hz)
        self._if_hz = self._checked_if_hz(frequency_hz)
        self._was_idle = False  # when it was first opened
        self._tuning: list[Setting] = []
        self._parts: list[Any] = []  # libiio's channels: I and Q of each row of Φ
        self._buffer: Any = None
        self._buffer_samples = 0
        self._read_ahead = 0
        try:
            self._open()
        except BaseException:
            self.close()
            raise

    @property
    def frequency_hz(self) -> float:
        """The frequency at the antennas that lands on 0 Hz."""
        return self._mixer.rf_hz(self._if_hz)

    @property
    def conditions(self) -> Mapping[str, str | float]:
        """What a calibration depends on."""
        return {
            **self._identity,
            **self._mixer.conditions,
            "receiver_lo_hz": self._if_hz,
            "receiver_rate_hz": self.sample_rate_hz,
            "receiver_order": " ".join(map(str, self._section.channels)),
        }

    @property
    def remedies(self) -> Mapping[str, str]:
        """For the doctor."""
        return {
            "silent_channel": "Check the receiver's channels, and the board's JESD204 link",
            "stale_buffers": "Raise the receiver's discard_buffers by {count}, or settle_s if the combiner is slow",
            "too_loud": "Weaken the source, or attenuate ahead of the AD9081, which has no gain to set",
            "too_quiet": "Check the RF cables, and that any mixer ahead of the AD9081 is set up to receive",
            "crossed_channels": "Uncross the cables from the combiner, or reorder the receiver's channels",
        }

    def checks(self) -> Iterable[Check]:
        """The doctor's checks of the board itself."""
        with self._recovering():
            state = self._device(_RECEIVERS).attrs.get("jesd204_fsm_state")
            stage = None if state is None else state.value
        if stage is None:
            return [
                Check("jesd204", "skip", "this image does not show the state of its link to the converters")
            ]
        if stage != _LINK_IS_UP:
            remedy = "Restart the board, and check its reference clock"
            return [Check("jesd204", "fail", f"the link to the converters stopped at {stage}", remedy)]
        return [Check("jesd204", "pass", "the link to the converters is up")]

    def tune(self, frequency_hz: float) -> float:
        """Retune for a signal at `frequency_hz`. Returns the frequency that now lands on 0 Hz."""
        self._if_hz = self._checked_if_hz(frequency_hz)
        with suppress(SpoiltDwell), self._recovering():  # recovery itself sets what is wanted
            self._write_tuning()
        return self.frequency_hz

    def flush(self) -> None:
        """With one kernel buffer, sampling starts only on request. So libiio 0.x leaves nothing to drop."""
        for _ in range(max(self._section.discard_buffers, self._read_ahead)):
            with self._recovering():
                if self._buffer is not None:
                    self._buffer.refill()

    def read(self, samples: int) -> Complexes:
        """(m, samples), in counts of 16 bits."""
        length = _ALIGNMENT * math.ceil(samples / _ALIGNMENT)
        with self._recovering():
            if self._buffer is None or length != self._buffer_samples:
                self._open_buffer(length)
            self._buffer.refill()
            parts = np.array(
                [np.frombuffer(part.read(self._buffer), "<i2") for part in self._parts], np.float32
            )
            if parts.shape[1] != length:
                raise OSError(f"it sent {parts.shape[1]} of {length} samples")
        return self._mixer.upright(parts[::2, :samples] + np.complex64(1j) * parts[1::2, :samples])

    def _checked_if_hz(self, frequency_hz: float) -> int:
        if_hz = round(self._mixer.if_hz(frequency_hz - self._offset_hz))
        if not _BAND_HZ[0] < if_hz <= _BAND_HZ[1]:
            raise InputError(
                f"{self.name} would have to receive {if_hz / 1e9:g} GHz, and reaches {_BAND_HZ[1] / 1e9:g}: "
                "check frequency_hz, and give the mixer_lo_hz of any mixer ahead of it"
            )
        return if_hz

    def _open_buffer(self, samples: int) -> None:
        self._buffer = None
        stream = self._device(_RECEIVERS)
        streams.set_kernel_buffers(stream, 1)
        wanted = {part.id for part in self._parts}
        for channel in stream.channels:
            if channel.scan_element:
                channel.enabled = channel.id in wanted
        self._buffer = self._iio.Buffer(stream, samples)
        self._buffer_samples = samples

    def _restore(self) -> None:
        stream = self._device(_RECEIVERS)
        self._parts = [
            stream.find_channel(f"voltage{n}_{part}") for n in self._section.channels for part in "iq"
        ]
        if not all(part is not None and part.scan_element for part in self._parts):
            count = sum(channel.scan_element and channel.id.endswith("_i") for channel in stream.channels)
            raise DeviceError(
                f"{self.name} streams {count} complex channels, counted from 0, and not "
                f"{list(self._section.channels)}: correct the receiver's channels, or load another FPGA image"
            )
        if not self._was_idle:  # after a fault, the open buffer may be that of our own lost connection
            streams.check_idle(self._iio, stream)
            self._was_idle = True
        rate_hz = number(self._parts[0].attrs["sampling_frequency"].value)
        if abs(rate_hz - self.sample_rate_hz) > _READ_BACK_HZ:
            raise DeviceError(
                f"the FPGA image of {self.name} fixes its sample rate: set sample_rate_hz = {rate_hz:.0f}"
            )
        self._write_tuning()  # first, so that the read-back shows a restart that undoes the muting
        self._mute()
        self._read_ahead = streams.read_ahead(self._context, 1)
        facts = self._context.attrs
        self._identity = {
            "receiver_model": facts.get("hw_model", "AD9081"),
            "receiver_serial": facts.get("unique_id", facts.get("hw_serial", "unknown")),
            "receiver_firmware": facts.get("local,kernel", "unknown"),
        }

    def _write_tuning(self) -> None:
        """Sampling folds the input to within half the converter's rate of 0 Hz, and the NCO is tuned to that alias.

        In an even Nyquist zone the alias is negative, which keeps the spectrum upright.
        """
        stream = self._device(_RECEIVERS)
        converter_hz = round(number(self._parts[0].attrs["adc_frequency"].value))
        nco_hz = self._if_hz - converter_hz * round(self._if_hz / converter_hz)
        inputs = [part.id for part in self._parts[::2]]
        self._tuning = [
            Setting(Attribute.of(stream, "loopback_mode"), 0),
            Setting(Attribute.of(stream, "test_mode", "INPUT", inputs[0]), "off"),
        ]
        for channel in inputs:
            nco = Setting(Attribute.of(stream, "main_nco_frequency", "INPUT", channel), nco_hz, _READ_BACK_HZ)
            self._tuning += [
                nco,
                *(Setting(Attribute.of(stream, name, "INPUT", channel), 0) for name in _AT_ZERO),
            ]
        # Some kernels cannot read the zone back.
        zone = "even" if nco_hz < 0 else "odd"
        zones = [Setting(Attribute.of(stream, "nyquist_zone", "INPUT", channel), zone) for channel in inputs]
        self._exchange([(setting.attribute, setting.value) for setting in (*zones, *self._tuning)])
        self._check(self._tuning)

    def _settings(self) -> list[Setting]:
        return self._tuning

    def _mute(self) -> None:
        """The board starts with its test tones on."""
        if converters := self._context.find_device(_RECEIVERS):
            for output in converters.channels:
                if output.output and output.id.endswith("_i"):
                    for name in _TRANSMIT_LEVELS:
                        output.attrs[name].value = "0"
        if synthesisers := self._context.find_device(_SYNTHESISERS):
            streams.silence_tones(synthesisers)

    def _hand_back(self) -> None:
        self._buffer = None
        if stream := self._context.find_device(_RECEIVERS):
            streams.restore_kernel_buffers(stream)

    def _disconnect(self) -> None:
        self._buffer = None  # now, while its context is alive
        self._parts = []
        super()._disconnect()
