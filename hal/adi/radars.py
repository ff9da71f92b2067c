"""The boards as radars. These transmit from their opening to their `close`, and again after every fault."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from ...dsp import Code, Complexes, InputError, Pulse, Ramp
from ...dsp.signals.waveforms import PULSE_TAIL, metres_per_sample
from ..config.radar_sections import CodeSection, PulseSection, RampSection
from ..protocols import DeviceError, SpoiltDwell
from . import timing_engine
from .ad9361 import AD9361, MUTED_DB
from .keys import PhaserKeys, RadioSection
from .phaser import HIGHEST_LO_HZ, Phaser

_MAX_CAPTURE = 2**21  # the kernel's default limit for a block is 16 MiB
_MAX_PLUTO_CAPTURE = 2**22  # as in ADI's own radar scripts
_BUFFER_STEP = 16  # samples. The DMA takes whole words, and this suits every width of them
_HEARD = 15.0  # times the median lag, which noise does not reach in the longest buffer
_LEAST_GAP = 16  # samples from the end of a ramp to the next pulse. The transmit buffer ends within them
_UNSETTLED = 0.1  # of a ramp, at its start
_TONE_PERIOD = 8  # samples. The ramp rides on this tone, which keeps near echoes clear of the receiver's DC


class _Transmitter(AD9361):
    _armed = False

    @abstractmethod
    def _arm(self) -> None: ...

    @abstractmethod
    def burst(self, samples: int) -> Complexes: ...

    def _restore(self) -> None:
        super()._restore()
        if self._armed:
            self._arm()

    def _start_transmitting(self, capture: int) -> None:
        most = _MAX_PLUTO_CAPTURE if "Pluto" in self._identity["receiver_model"] else _MAX_CAPTURE
        if capture > most:
            raise self._too_long(capture, most)
        self._armed = True
        self._capture = capture
        self._open()

    def _too_long(self, capture: int, most: int) -> InputError:
        return InputError(
            f"a burst takes {capture} samples, and this {self._KIND} holds {most}: "
            "lower the radar's repeats, interval_s or sample_rate_hz"
        )

    def _levels(self) -> Complexes:
        return self.read(self._capture)


class AD9361Radar(_Transmitter):
    """Its cyclic buffer holds a code, with a shift for each transmitter, or one LFM pulse and the pause after it.

    Captures start anywhere in that, so range 0 is set by what leaks straight from transmitters to receivers.
    """

    def __init__(
        self,
        section: RadioSection,
        radar: CodeSection | PulseSection,
        frequency_hz: float,
        sample_rate_hz: float,
        samples: int,
    ) -> None:
        if section.channel_count() == 1 or section.mixer(frequency_hz).lo_hz:
            raise InputError(
                "a radar needs both receivers and no mixer: remove the receiver's channels and mixer_lo_hz"
            )
        self._radar = radar
        self._samples = samples
        waveform = radar.model(samples / sample_rate_hz)
        step = samples if isinstance(waveform, Code) else _BUFFER_STEP
        self._stride = max(round(radar.interval_s * sample_rate_hz / step), 1) * step
        if self._stride * radar.repeats > _MAX_PLUTO_CAPTURE:
            raise self._too_long(self._stride * radar.repeats, _MAX_PLUTO_CAPTURE)
        # The buffer (P, period), and the sample that a dwell begins with, counted from the buffer's leakage.
        self._buffer, self._first = (
            _code_buffer(waveform, samples)
            if isinstance(waveform, Code)
            else _pulse_buffer(waveform, self._stride, sample_rate_hz)
        )
        super().__init__(section.model_copy(update={"offset_hz": 0.0}), frequency_hz, sample_rate_hz)

    @property
    def waveform(self) -> Code | Pulse:
        stated = self._radar.model(self._samples / self.sample_rate_hz)
        if isinstance(stated, Pulse):
            sample_m = metres_per_sample(self.sample_rate_hz)
            stated = replace(stated, start_m=round(stated.start_m / sample_m) * sample_m)
        return replace(stated, interval_s=self._stride / self.sample_rate_hz)

    def burst(self, samples: int) -> Complexes:
        capture = self.read(self._capture)
        period = self._buffer.shape[1]
        starts = self._stride * np.arange(self._radar.repeats)[:, None]
        mean = capture[:, starts + np.arange(period)].mean(axis=1)
        lags = np.fft.ifft(np.fft.fft(mean)[:, None] * np.fft.fft(self._buffer).conj())
        heard = np.sum(np.abs(lags) ** 2, axis=(0, 1))
        if heard.max() < _HEARD * np.median(heard):
            raise DeviceError(
                f"{self.name} does not hear its own transmitters, which it needs for range 0: "
                "check their antennas, or raise transmit_gain_db"
            )
        first = (heard.argmax() + self._first) % period
        return capture[:, starts + first + np.arange(samples)].swapaxes(0, 1)

    def _start(self) -> None:
        super()._start()
        self._start_transmitting(
            (self._radar.repeats - 1) * self._stride + self._buffer.shape[1] + self._samples
        )

    def _arm(self) -> None:
        both = len(self._buffer) == 2
        gain_db = self._radar.transmit_gain_db
        self._play(self._buffer[[0, -1]] * [[1], [both]], (gain_db, gain_db if both else MUTED_DB))


def _code_buffer(code: Code, samples: int) -> tuple[Complexes, int]:
    if len(code.transmitters_m) > 2:
        raise InputError("an AD9361 has two transmitters: give at most two transmitters_m")
    return code.sequences(samples), 0


def _pulse_buffer(pulse: Pulse, period: int, sample_rate_hz: float) -> tuple[Complexes, int]:
    if pulse.received_hz(sample_rate_hz) < pulse.bandwidth_hz:
        raise InputError(
            f"an AD9361's filters pass {pulse.received_hz(sample_rate_hz):g} Hz at this rate: "
            "lower the radar's bandwidth_hz, or raise its sample_rate_hz"
        )
    start = round(pulse.start_m / metres_per_sample(sample_rate_hz))
    if abs(start) >= period:
        raise InputError("the radar's start_m lies beyond the next pulse: lower it, or lengthen interval_s")
    middle = math.ceil(pulse.duration_s * sample_rate_hz / 2) + PULSE_TAIL
    return pulse.shape(np.arange(period) - middle, sample_rate_hz)[None], middle + start


class PhaserRadar(_Transmitter, Phaser):
    """The ADF4159 sweeps the oscillator of both mixers. A pin of the Pi starts the Pluto's timing engine,
    which fires the ramps and opens the capture.
    """

    _KERNEL_BUFFERS = 2  # they fill only on a trigger, so none is stale, and one must be waiting for it

    def __init__(
        self,
        section: PhaserKeys,
        radar: RampSection,
        frequency_hz: float,
        sample_rate_hz: float,
        samples: int,
    ) -> None:
        self._radar = radar
        self._samples = samples
        self._ramp_us = math.ceil(1e6 * samples / sample_rate_hz / (1 - _UNSETTLED) - 1e-6)
        self._stride = round(radar.interval_s * sample_rate_hz)
        radar.check_fits(self._ramp_us / 1e6 + _LEAST_GAP / sample_rate_hz)
        super().__init__(
            section.model_copy(update={"offset_hz": 0.0, "find_source": False}), frequency_hz, sample_rate_hz
        )

    @property
    def waveform(self) -> Ramp:
        span_hz, duration_s = self.combiner.ramp
        interval_s = self._stride / self.sample_rate_hz
        dc_hz = -self.sample_rate_hz / _TONE_PERIOD  # taking the tone off moves the receiver's DC
        return Ramp(span_hz / duration_s, self._radar.repeats, interval_s, dc_hz=dc_hz)

    @property
    def frequency_hz(self) -> float:
        """In the middle of the part of a ramp that is kept."""
        span_hz, duration_s = self.combiner.ramp
        return super().frequency_hz + span_hz * (1 - self._samples / self.sample_rate_hz / duration_s / 2)

    def flush(self) -> None:
        """Nothing is sampled without a trigger."""

    def burst(self, samples: int) -> Complexes:
        capture = self.read(self._capture)  # conjugated, which makes the tone's frequency negative
        end = math.floor(self.combiner.ramp[1] * self.sample_rate_hz + 1e-6)
        kept = np.arange(end - samples, end)  # of each ramp, at whose start the tone starts again
        index = self._stride * np.arange(self._radar.repeats)[:, None] + kept
        return (capture[:, index] * _tone(kept)).astype(np.complex64).swapaxes(0, 1)

    def _start(self) -> None:
        super()._start()
        firmware = self._identity["receiver_firmware"]
        has_engine = self._context.find_device(timing_engine.DEVICE) is not None
        if not (has_engine and timing_engine.paces_transmitter(firmware)):
            raise DeviceError(
                f"{self.name} cannot time ramps with firmware {firmware}: update it to 0.39 or later"
            )
        kept_s = self._samples / self.sample_rate_hz
        lo_hz = self.combiner.lo_hz
        top_hz = lo_hz + self._radar.sweep_hz / 2
        if top_hz > HIGHEST_LO_HZ:
            raise InputError(
                f"the ramp would take the Phaser's oscillator to {top_hz / 1e9:g} GHz, beyond {HIGHEST_LO_HZ / 1e9:g}: "
                "lower the radar's frequency_hz or sweep_hz"
            )
        span_hz = self._radar.sweep_hz * self._ramp_us / 1e6 / kept_s
        # A capture that ended before the burst would leave the rest of it in the next buffer.
        self._start_transmitting(self._radar.repeats * self._stride)
        self.combiner.transmit_ramps(top_hz - span_hz, span_hz, self._ramp_us)
        self.combiner.lo_above_start_hz = span_hz - self._radar.sweep_hz / 2

    def _arm(self) -> None:
        self._write_pins({"PHASER_ENABLE": 1})
        timing_engine.arm(self._device(timing_engine.DEVICE), self._stride, self._radar.repeats)
        # Each pass of the buffer waits for a pulse. So it must outlast the ramp, and end before the next one.
        tone = _tone(np.arange(self._stride - _LEAST_GAP // 2))
        # The second transmitter feeds the Phaser.
        self._play(tone * [[0], [1]], (MUTED_DB, self._radar.transmit_gain_db))

    def _fetch(self) -> Any:
        if not self._radio._rxbuf:
            self._radio._rx_init_channels()
        try:
            self.combiner.trigger()
        except SpoiltDwell:  # it may have fired all the same
            self._radio.rx_destroy_buffer()
            raise
        return super()._fetch()


def _tone(index: Any) -> Complexes:
    return np.asarray(np.exp(2j * np.pi * (index % _TONE_PERIOD) / _TONE_PERIOD))
