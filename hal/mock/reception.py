"""What one source adds to the channels in one dwell: its signal, over all its rays, with fading and lags."""

import cmath
import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ...dsp import SPEED_OF_LIGHT_M_S, Complexes, Floats
from . import wideband
from .propagation import Ray, trace
from .scene import Source, Wall

# A signal is narrowband while its bandwidth times the spread of its delays is below this. No phase then
# errs by more than 2° at the band's edge, and what one steering vector misses is 45 dB down across an array.
_NARROWBAND_TURNS = 0.01
_NARROWBAND_FRACTION = 0.01  # of its carrier. A wider signal's beam squints

Arrivals = Callable[[Source, Sequence[Ray], float], Complexes]
"""(M, K): what each element makes of each of a source's rays, at a frequency in hertz."""


class ReceiverRead(NamedTuple):
    """One read of a receiver that is tuned to `tuned_hz`, which is `detuning_hz` above the bench's frequency."""

    time_s: float
    samples: int
    sample_rate_hz: float
    tuned_hz: float
    detuning_hz: float

    @property
    def middle_s(self) -> float:
        return self.time_s + self.samples / self.sample_rate_hz / 2

    def widened(self, margin: int) -> "ReceiverRead":
        """With `margin` more samples at each end."""
        earlier_s = self.time_s - margin / self.sample_rate_hz
        return self._replace(time_s=earlier_s, samples=self.samples + 2 * margin)


class Reception:
    """The way from a source to the channels, before noise.

    arrivals: the array's true response.
    positions_m, cable_delays_s: (M, 3) and (M,). They tell when a signal is too wide for one steering vector.
    lags: (m,) samples that each channel is behind, or None.
    rng, fades: draw the signals, and their levels.
    """

    def __init__(
        self,
        arrivals: Arrivals,
        positions_m: Floats,
        cable_delays_s: Floats,
        lags: Sequence[float] | None,
        rng: np.random.Generator,
        fades: np.random.Generator,
    ) -> None:
        self._arrivals = arrivals
        self._lags = np.array(lags) if lags is not None and any(lags) else None
        self._rng = rng
        self._fades = fades
        aperture_m = float(np.linalg.norm(np.ptp(positions_m, axis=0)))
        self._transit_s = aperture_m / SPEED_OF_LIGHT_M_S + float(np.ptp(cable_delays_s))
        # Phases refer to the origin of the positions, which may lie well outside the array.
        reach_m = float(np.linalg.norm(positions_m, axis=1).max())
        self._longest_delay_s = self._transit_s + reach_m / SPEED_OF_LIGHT_M_S

    def hear(
        self, source: Source, walls: Sequence[Wall], stream: int, weights: Complexes, read: ReceiverRead
    ) -> Complexes | None:
        """(m, samples): what one source adds to the channels. None if it is silent.

        stream: chooses its message. weights: (m, M), the true Φ.
        """
        level = self._level(source)
        if not level or not (source.is_sample_exact or source.is_on(read.middle_s)):
            return None
        rate_hz = read.sample_rate_hz
        rays = trace(source, walls, read.middle_s)
        width_hz = source.width_hz(rate_hz)
        baseband_hz = source.baseband_hz(read.middle_s, rate_hz, read.detuning_hz)
        carrier_hz = source.carrier_hz or read.tuned_hz + baseband_hz
        spread_s = max(ray.delay_s for ray in rays)
        crosses_edge = False
        squints = source.carrier_hz is None and width_hz > _NARROWBAND_FRACTION * carrier_hz
        if source.is_sample_exact or squints:
            spread_s += self._transit_s
        if source.is_sample_exact:
            crosses_edge = source.carrier_hz is None and 0 < rate_hz / 2 - abs(baseband_hz) < width_hz / 2
        if width_hz * spread_s > _NARROWBAND_TURNS or crosses_edge or self._lags is not None:
            return self._hear_wideband(source, stream, rays, level * weights, read, carrier_hz)

        signal = self._signal(source, stream, read)
        if signal is None:
            return None
        gains = [level * ray.gain * cmath.exp(-2j * math.pi * carrier_hz * ray.delay_s) for ray in rays]
        at_channels = weights @ (self._arrivals(source, rays, carrier_hz) @ gains)
        return np.asarray(at_channels[:, None] * signal)

    def _hear_wideband(
        self,
        source: Source,
        stream: int,
        rays: Sequence[Ray],
        weights: Complexes,
        read: ReceiverRead,
        carrier_hz: float,
    ) -> Complexes | None:
        """As `hear`, with each frequency of the signal steered and delayed by itself."""
        rate_hz = read.sample_rate_hz
        lags = np.zeros(len(weights)) if self._lags is None else self._lags
        delay_s = self._longest_delay_s + max(ray.delay_s for ray in rays)
        margin = 2 * wideband.TAPER_SAMPLES + math.ceil(delay_s * rate_hz + np.abs(lags).max())
        signal = self._signal(source, stream, read.widened(margin))
        if signal is None:
            return None

        # Frequencies are in cycles a sample: `bins` from the receiver's tuning, `offsets` from the carrier.
        bins = np.fft.fftfreq(len(signal))
        centre = source.baseband_hz(read.middle_s, rate_hz, read.detuning_hz) / rate_hz
        offsets = (bins - centre + 0.5) % 1 - 0.5
        by_ray = wideband.across_band(
            lambda offset: weights @ self._arrivals(source, rays, carrier_hz + offset * rate_hz),
            offsets,
            self._longest_delay_s * rate_hz,
        )
        frequencies_hz = carrier_hz + offsets * rate_hz
        gains = np.array([ray.gain * np.exp(-2j * np.pi * frequencies_hz * ray.delay_s) for ray in rays])
        transfer = (by_ray * gains).sum(axis=1) * np.exp(-2j * np.pi * np.outer(lags, centre + offsets))
        if source.carrier_hz is None and source.waveform != "tone":
            transfer[:, np.abs(centre + offsets) > 0.5] = 0  # the receiver's channel filter
        return wideband.filtered(signal, transfer)[:, margin:-margin]

    def _level(self, source: Source) -> float:
        """The source's amplitude in this dwell, over that of one element's noise."""
        if source.on_probability < 1 and self._fades.random() >= source.on_probability:
            return 0.0
        fade_db = source.fading_db * self._fades.standard_normal() if source.fading_db else 0.0
        return float(10 ** ((source.snr_db + fade_db) / 20))

    def _signal(self, source: Source, stream: int, read: ReceiverRead) -> Complexes | None:
        """(samples,): the source's signal, switched by its schedule. None if it is off throughout."""
        time_s, samples, rate_hz, _, detuning_hz = read
        baseband = partial(source.baseband, time_s, samples, rate_hz, detuning_hz, self._rng, stream)
        if not source.is_sample_exact:
            return baseband()
        on = source.gate(time_s + (np.arange(samples) + 0.5) / rate_hz)
        return np.where(on, baseband(), 0) if on.any() else None
