"""Choosing what part of the sampled band to estimate from."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError, unknown_name
from ..geometry.array import DEFAULT_MODEL_ERROR, ModelError
from .coherent import SteadyTone, observe_coherently, steady_tone
from .observation import Dwell, Observation
from .pair import is_a_pair, with_blends_marked
from .runs import outside
from .search import LEAST_FOR_SPECTRUM, Search, Signal
from .segment import SignalSegment
from .segmentation import Segmenter
from .spectra import FrameSpectra
from .spectrum import Extent

BAND_MODES = ("auto", "whole", "strongest")
_PULL_IN_SHARE = 0.02  # of the sample rate: how far a followed signal may be from where it was
_NARROW_SHARE = 0.1  # of the band
_LEAST_HALF_WIDTH = 2  # bins


@dataclass(frozen=True)
class Band:
    """What was kept: its centre, from the centre frequency, and its total width."""

    offset_hz: float
    bandwidth_hz: float


@dataclass(frozen=True, eq=False)
class Separation:
    """A frame, cut into `segments` that are estimated apart. `band` is what they cover.

    search: the frame's spectrum and background, or None for coherent dwells.
    """

    segments: list[SignalSegment]
    band: Band
    spectra: FrameSpectra
    search: Search | None = None

    def strongest(self, count: int) -> "Separation":
        """With only so many segments."""
        return replace(self, segments=sorted(self.segments, key=lambda each: -each.observation.power)[:count])


class BandSelector:
    """Removes DC, finds the signals in a frame, and reduces them to what estimators take.

    mode:
      auto       every signal apart, in frequency and in time, and then what is left of the band.
      whole      the whole band as one.
      strongest  the strongest narrow signal of each frame, or the whole band if there is none.
    offset_hz: isolate the signal nearest this offset from the centre frequency instead, and follow its drift.
    bandwidth_hz: the width to keep round an isolated signal. By default, as wide as it shows.
    keep_dc: for a source that sits exactly on the centre frequency.
    """

    def __init__(
        self,
        mode: str = "auto",
        *,
        offset_hz: float | None = None,
        bandwidth_hz: float | None = None,
        keep_dc: bool = False,
    ) -> None:
        if mode not in BAND_MODES:
            raise InputError(unknown_name("band", mode, BAND_MODES))
        if offset_hz is not None and mode != "auto":
            raise InputError(f"an offset picks one signal, and so does band {mode!r}: give only one of them")
        if bandwidth_hz is not None and not 0 < bandwidth_hz < math.inf:
            raise InputError(f"the bandwidth is {bandwidth_hz} Hz: give a positive width")
        if bandwidth_hz is not None and offset_hz is None and mode != "strongest":
            raise InputError(
                "a bandwidth needs a signal to go round: give an offset too, or band 'strongest'"
            )
        self._mode = mode
        self.asked_offset_hz = offset_hz
        self._offset_hz = offset_hz  # which follows the signal's drift
        self._bandwidth_hz = bandwidth_hz
        self._keep_dc = keep_dc

    def check_offset(self, sample_rate_hz: float) -> None:
        """Refuse an offset that lies outside the sampled band."""
        if self._offset_hz is not None and not abs(self._offset_hz) <= sample_rate_hz / 2:
            raise InputError(
                f"the offset {self._offset_hz:g} Hz lies outside the band of ±{sample_rate_hz / 2:g} Hz: "
                "give it from the centre frequency, not as an absolute frequency"
            )

    def separate(
        self,
        dwells: Sequence[Dwell],
        sample_rate_hz: float,
        *,
        turn_rad: float = 0.0,
        model_error: ModelError = DEFAULT_MODEL_ERROR,
        receiver_noise: float = 0.0,
        level_channels: bool = True,
    ) -> Separation:
        """The frame as segments, each with a covariance of its own.

        turn_rad: how far a signature turns, RMS, when the frequency changes by the sample rate.
        receiver_noise: ρ, the receiver's noise power over one element's.
        level_channels: even out receivers whose noise differs.
        """
        search = Search(FrameSpectra(dwells, model_error, receiver_noise, self._keep_dc), level_channels)
        segmenter = Segmenter(search, turn_rad)
        chosen = self._chosen(search, sample_rate_hz)
        if chosen is not None:
            band = _band([chosen], sample_rate_hz)
            segments = segmenter.isolated(chosen)
        else:
            band = Band(0.0, sample_rate_hz)
            segments = segmenter.everything() if self._mode == "auto" else segmenter.whole()
        if is_a_pair(search.spectra):
            segments = with_blends_marked(search.spectra, segments)
        return Separation(segments, band, search.spectra, search)

    @property
    def isolates(self) -> bool:
        """Whether it picks one signal out of the band."""
        return self._offset_hz is not None or self._mode == "strongest"

    def steady_tone(self, dwells: Sequence[Dwell], sample_rate_hz: float) -> SteadyTone:
        """The chosen tone, in dwells through which its phase runs on."""
        return steady_tone(dwells, sample_rate_hz, self._offset_hz, keep_dc=self._keep_dc)

    def join_dwells(
        self,
        dwells: Sequence[Dwell],
        sample_rate_hz: float,
        *,
        model_error: ModelError = DEFAULT_MODEL_ERROR,
        receiver_noise: float = 0.0,
    ) -> Separation:
        """The frame as one segment, from a steady tone whose phase runs on through the dwells."""
        tone = self.steady_tone(dwells, sample_rate_hz)
        observation = observe_coherently(tone, dwells, model_error=model_error, receiver_noise=receiver_noise)
        spectra = FrameSpectra(dwells, model_error, receiver_noise, self._keep_dc)
        width = 1 / float(spectra.lengths.max())
        extent = Extent(tone.offset_hz / sample_rate_hz, width, observation.power)
        segment = SignalSegment(observation, extent, spectra.light, slice(None), is_single=True)
        return Separation([segment], Band(tone.offset_hz, width * sample_rate_hz), spectra)

    def observe(
        self,
        dwells: Sequence[Dwell],
        sample_rate_hz: float,
        *,
        model_error: ModelError = DEFAULT_MODEL_ERROR,
        receiver_noise: float = 0.0,
    ) -> tuple[Observation, Band]:
        """The frame as one covariance for each dwell, with the channels as they came.

        In mode `auto` that is the whole band, unless all that it holds is narrow signals, faint or modulated.
        """
        separation = self.as_one(
            dwells, sample_rate_hz, model_error=model_error, receiver_noise=receiver_noise
        )
        return separation.segments[0].observation, separation.band

    def as_one(
        self,
        dwells: Sequence[Dwell],
        sample_rate_hz: float,
        *,
        model_error: ModelError = DEFAULT_MODEL_ERROR,
        receiver_noise: float = 0.0,
    ) -> Separation:
        """What `observe` gives, as a single segment."""
        search = Search(
            FrameSpectra(dwells, model_error, receiver_noise, self._keep_dc), level_channels=False
        )
        spectra = search.spectra
        ceiling = search.floor or math.inf
        loud = sum(signal.extent.power for signal in search.signals) > search.floor
        chosen = self._chosen(search, sample_rate_hz)
        signals = [] if chosen is None else [chosen]
        if chosen is None and self._mode == "auto" and _holds_only_narrow_signals(search):
            # Isolating loud tones gains nothing, and would waste how steady they are from dwell to dwell.
            signals = [] if loud and all(signal.is_tone for signal in search.signals) else search.signals
        if not signals:
            whole = replace(spectra.whole(), noise_ceiling=ceiling if loud else math.inf)
            segment = SignalSegment(
                whole, Extent(0.0, 1.0, 0.0), search.spectrum, slice(None), is_remainder=True
            )
            return Separation([segment], Band(0.0, sample_rate_hz), spectra, search)

        spectrum = signals[0].spectrum
        band = _band(signals, sample_rate_hz)
        kept = ~outside([signal.bins for signal in signals], len(search.rest))
        extent = signals[0].extent if len(signals) == 1 else spectrum.extent(kept, search.floor)
        part = replace(spectra.part(spectrum, kept), noise_ceiling=ceiling)
        return Separation([SignalSegment(part, extent, spectrum, kept)], band, spectra, search)

    def _chosen(self, search: Search, sample_rate_hz: float) -> Signal | None:
        """The one signal that the user asked for, if they asked and there is one."""
        if self._offset_hz is None and self._mode != "strongest":
            return None
        shortest = search.spectra.shortest
        if shortest < LEAST_FOR_SPECTRUM:
            raise InputError(
                f"isolating a signal takes {LEAST_FOR_SPECTRUM} samples a dwell, and there are "
                f"{shortest}: use longer or fewer dwells, or the whole band"
            )
        if self._offset_hz is None:
            signal = next(filter(_is_narrow, search.signals), None)
        else:
            signal = self._follow(search, self._offset_hz / sample_rate_hz, sample_rate_hz)
        if signal is None or self._bandwidth_hz is None:
            return signal
        return _around(search, signal.extent.centre, self._bandwidth_hz / sample_rate_hz, signal)

    def _follow(self, search: Search, expected: float, sample_rate_hz: float) -> Signal:
        self.check_offset(sample_rate_hz)
        reach = _PULL_IN_SHARE if self._bandwidth_hz is None else self._bandwidth_hz / sample_rate_hz / 2

        def distance(signal: Signal) -> float:
            return abs(signal.extent.centre - expected)

        near = [
            signal for signal in search.signals if distance(signal) <= max(reach, signal.extent.width / 2)
        ]
        if not near:  # in a pause, listen where it last was
            silence = _around(search, expected, 0.0, None)
            return replace(silence, centre=expected)
        signal = min(near, key=distance)
        if self._bandwidth_hz is not None and distance(signal) > reach:  # a channel within a wider signal
            return replace(signal, centre=expected)
        self._offset_hz = signal.extent.centre * sample_rate_hz
        return signal


def _around(search: Search, centre: float, width: float, wanted: Signal | None) -> Signal:
    """The bins within `width` about `centre`, under the taper that keeps other signals out of them."""
    size = len(search.rest)
    half = max(width * size / 2, _LEAST_HALF_WIDTH)
    middle = centre * size + size // 2
    bins = slice(max(math.ceil(middle - half), 0), min(math.floor(middle + half) + 1, size))
    own = [] if wanted is None or wanted.spectrum is not search.spectrum else [wanted.bins]
    crossed = (~search.rest & outside(own, size))[bins].any()
    return Signal(search.spectra.hann if crossed else search.spectrum, bins, search.floor, centre)


def _is_narrow(signal: Signal) -> bool:
    return signal.is_tone or signal.extent.width < _NARROW_SHARE


def _holds_only_narrow_signals(search: Search) -> bool:
    return (
        search.background is not None and all(map(_is_narrow, search.signals)) and search.remainder.is_white
    )


def _band(signals: list[Signal], sample_rate_hz: float) -> Band:
    powers = [signal.extent.power + 1e-300 for signal in signals]
    centre = np.average([signal.extent.centre for signal in signals], weights=powers)
    share = sum(signal.bins.stop - signal.bins.start for signal in signals) / len(signals[0].spectrum.density)
    return Band(float(centre) * sample_rate_hz, share * sample_rate_hz)
