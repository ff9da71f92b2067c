"""The Phaser's Pluto: an AD9361 with a timing engine, whose second transmitter feeds the Phaser's mixer."""

import math
import time
from collections.abc import Iterator

import numpy as np

from ...dsp import SPEED_OF_LIGHT_M_S, Complexes, Floats, Integers
from ..mock import FrontEnd
from ..mock.reflectors import Illumination, Scatterers, dechirped, swept
from .adi_phaser import EmulatedBeamformer
from .adi_radios import UNIT_TX_DB, EmulatedAD9361
from .adi_timing import RECEIVE, TimedCapture, TimingEngine
from .faults import Faults
from .iiod import Block, Device
from .rig import Feed, Wiring

_UNSETTLED = 0.08  # of a ramp, in which the oscillator still lags
_BACK_LOBE = 0.1  # of the amplitude: what an antenna that faces the array sends the other way


class EmulatedPluto(EmulatedAD9361):
    """While the timing engine's receive channel idles low, a buffer fills only on a pulse."""

    # The phase between a Phaser's halves is one of its board's errors, whatever part RX2's polarity has in it.
    _SHOWS_RX2_POLARITY = False
    _FASTEST_HZ = 30_720_000  # of the Pluto's interface, with two receivers

    def __init__(
        self, front_end: FrontEnd, faults: Faults, wiring: Wiring, beamformer: EmulatedBeamformer
    ) -> None:
        self.beamformer = beamformer
        self._capturing: TimedCapture | None = None
        super().__init__(front_end, faults, wiring, lambda: beamformer.feed()._replace(burst=self._capturing))

    @property
    def table(self) -> dict[str, str]:
        return {"uri": self.uri, "beamformer_uri": self.beamformer.uri}

    def trigger(self) -> None:
        with self._lock:
            time_s = self.engine.trigger(self._rate_hz())
            if time_s is not None:
                self._top_up(time_s)

    def _power_up(self) -> list[Device]:
        self.engine = TimingEngine(self.wiring.firmware)
        pins = {"INPUT voltage0 label": "muxout", "INPUT voltage0 raw": "0"}
        pins |= {"OUTPUT voltage0 label": "phaser_enable", "OUTPUT voltage0 raw": "0"}
        return [*super()._power_up(), self.engine.device, Device("one-bit-adc-dac", pins)]

    def _write(self, device: Device, address: str, value: str) -> None:
        if device is self.engine.device:
            self.engine.write(address, value, self._rate_hz())
        else:
            super()._write(device, address, value)

    def _open_buffer(self) -> None:
        self.engine.abort_capture()

    def _captures(self, free: int, ready_s: float) -> Iterator[Block]:
        if self.engine.idle[RECEIVE]:
            yield from super()._captures(free, ready_s)
            return
        for _ in range(free):
            capture = self.engine.capture(ready_s, self._samples / self._rate_hz())
            if capture is None:
                return
            self._capturing, full_s = capture
            block = self._fill()
            self._capturing = None
            yield _not_before(full_s, block)

    def _sent(self) -> Complexes | None:
        sent = super()._sent()
        burst = self._capturing
        runs = self.engine.lets_transmitter_run or (burst is not None and burst.paces_transmitter)
        return sent if runs or sent is None else 0 * sent

    def _echoes(
        self,
        feed: Feed,
        sent: Complexes,
        weights: Complexes,
        gains: Floats,
        time_s: float,
        samples: int,
        tuning: tuple[float, float],
    ) -> Complexes:
        lo_hz, rate_hz = tuning
        span_hz, duration_s = feed.ramp
        if feed.transmits and feed.mixer_hz and not span_hz and feed.burst is None:
            return self._steady_echoes(
                sent[-1], weights, gains, time_s, samples, feed.mixer_hz - lo_hz, rate_hz
            )
        burst = feed.burst or TimedCapture(0, samples, 0.0, False, False)
        connected = self.devices["one-bit-adc-dac"].values["OUTPUT voltage0 raw"] == "1"  # phaser_enable
        ramps = burst.frames if burst.fires_ramps and connected else 0
        middle_hz = (feed.mixer_hz or 0.0) - lo_hz + span_hz / 2
        # Mixing up from below the oscillator mirrors the Pluto's baseband.
        tone = feed.transmits * _played(sent[-1], burst, np.arange(samples)).conj()

        def in_band(scatterers: Scatterers) -> Floats:
            """(K, 1): the receiver's filter stops the beats of far echoes, which would otherwise alias."""
            beats_hz = 2 * span_hz / duration_s * scatterers.range_m / SPEED_OF_LIGHT_M_S
            return np.asarray(beats_hz < rate_hz / 2, float)[:, None]

        if feed.continuous:
            times_s = np.arange(samples) / rate_hz
            offsets_hz = span_hz * (_height(feed.continuous, (time_s + times_s) / duration_s) - 0.5)
            beat = swept(offsets_hz, times_s, middle_hz)
            return self._front_end.echo(
                weights,
                time_s,
                lambda scatterers: in_band(scatterers) * beat(scatterers) * tone,
                middle_hz,
                gains,
            ).conj()

        def illumination(frame: int, index: Integers) -> Illumination:
            since_s = (index - frame * burst.period - burst.ramp_delay) / rate_hz
            lagging_s = since_s - duration_s / 2 - np.maximum(_UNSETTLED * duration_s - since_s, 0)
            beat = dechirped(span_hz / duration_s if frame < ramps else 0.0, lagging_s, middle_hz)
            sweeping = (since_s >= 0) & (since_s < duration_s)

            def illuminate(scatterers: Scatterers) -> Complexes:
                return np.asarray(np.where(sweeping, in_band(scatterers) * beat(scatterers), 1) * tone[index])

            return illuminate

        starts = np.ceil(np.arange(burst.period, samples, burst.period)).astype(int)
        parts = []
        for frame, index in enumerate(np.split(np.arange(samples), starts)):
            middle_s = time_s + frame * burst.period / rate_hz + duration_s / 2
            if len(index):
                parts.append(
                    self._front_end.echo(weights, middle_s, illumination(frame, index), middle_hz, gains)
                )
        return np.hstack(parts).conj()

    def _steady_echoes(
        self,
        sent: Complexes,
        weights: Complexes,
        gains: Floats,
        time_s: float,
        samples: int,
        tuned_hz: float,
        rate_hz: float,
    ) -> Complexes:
        """A steady tone may be for calibration, so its antenna stands where a generator's would.

        It may also be for a Doppler radar, so whatever moves sends back some of it.
        """
        spectrum = np.abs(np.fft.fft(sent)) / len(sent)
        tone_hz = tuned_hz - np.fft.fftfreq(len(spectrum), 1 / rate_hz)[spectrum.argmax()]
        direct = tone_hz, UNIT_TX_DB + 20 * math.log10(spectrum.max() + 1e-9)
        index = np.arange(samples)
        doppler = swept(np.zeros(samples), index / rate_hz, tuned_hz)
        tone = _BACK_LOBE * sent.take(index, mode="wrap").conj()

        def echoes(scatterers: Scatterers) -> Complexes:
            return np.asarray((scatterers.rate_m_s != 0)[:, None] * doppler(scatterers) * tone)

        return self._front_end.sample(
            weights, time_s, samples, rate_hz, tuned_hz, gains, direct, echoes
        ).conj()


def _height(shape: str, ramps: Floats) -> Floats:
    """From 0 to 1: where a continuous sweep stands after so many ramps. A triangle takes two."""
    return ramps % 1 if shape == "sawtooth" else 1 - np.abs(ramps % 2 - 1)


def _played(buffer: Complexes, burst: TimedCapture, index: Integers) -> Complexes:
    """A cyclic buffer at these samples of a capture. When paced, each pass waits for the next pulse."""
    if not burst.paces_transmitter:
        return buffer.take(index, mode="wrap")
    frames_a_pass = math.floor(len(buffer) / burst.period) + 1
    first_frame = index // (frames_a_pass * burst.period) * frames_a_pass
    place = (index - np.ceil(first_frame * burst.period)).astype(int)
    playing = (place < len(buffer)) & (first_frame < burst.frames)
    return np.asarray(playing * buffer.take(place, mode="clip"))


def _not_before(time_s: float, block: Block) -> Block:
    def later(samples: int, mask: int) -> bytes:
        data = block(samples, mask)
        time.sleep(max(time_s - time.monotonic(), 0))
        return data

    return later
