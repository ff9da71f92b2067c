"""Cutting a frame into segments that are estimated apart: signals, bursts, sub-bands and the remainder."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np

from .._numba import Booleans
from ..linalg import eigenvalues
from .background import SNAPSHOTS_FOR_NOISE, Background
from .bursts import by_bursts
from .dispersion import without_dispersion
from .images import has_conjugate_signature, mirrors
from .observation import Observation
from .pair import by_phase, is_a_pair, stands_apart
from .search import Search, Signal
from .segment import SignalSegment
from .spectrum import Extent

_MOST_SIGNALS = 64  # each takes a fit, so this bounds a frame's time
_MOST_TURN_RAD = 0.03  # RMS, that a signature may turn across one sub-band
_LEAST_SMEAR = 1e-6  # of a signal's power
_HARMLESS_SMEAR = 0.5  # of the noise
_SOME_CHANNELS = 32  # of a large array, which show the levels of the signal and the noise well enough
_EDGE_BINS = 48
_MOST_SUB_BANDS = 16


@dataclass(frozen=True, eq=False)
class Segmenter:
    """turn_rad: how far a signature turns, RMS, when the frequency changes by the sample rate."""

    search: Search
    turn_rad: float

    def everything(self) -> list[SignalSegment]:
        """Each signal, and then the remainder."""
        search = self.search
        if (sources := self._by_phase()) is not None:
            return sources
        if search.background is None or self._is_one_loud_tone():
            return self.whole(in_time=True)
        segments: list[SignalSegment] = []
        signals, rest = self._worth_a_segment(search.background)
        if not signals and rest.all():
            return self.whole(in_time=True)
        for rank, signal in enumerate(signals):
            original = next((other for other in signals[:rank] if mirrors(signal, other)), None)
            if original is None:
                segments += self.isolated(signal)
            elif original.is_tone and not has_conjugate_signature(signal):
                segments += [replace(segment, mirrors=True) for segment in self.isolated(signal)]
        left = (
            search.remainder
            if (rest == search.rest).all()
            else search.spectra.part(search.spectrum, rest).pooled()
        )
        left = replace(left, noise_ceiling=search.background.noise_power)
        remainder = SignalSegment(left, Extent(0.0, 1.0, 0.0), search.spectrum, rest, is_remainder=True)
        return segments + self._each_at_one_wavelength(by_bursts(search, remainder))

    def whole(self, in_time: bool = False) -> list[SignalSegment]:
        """The whole band, without a taper unless it is too wide for one wavelength."""
        search = self.search
        everywhere = slice(None)
        observation = search.spectra.whole().pooled()
        if search.background is not None:
            observation = replace(observation, noise_ceiling=search.background.noise_power)
        loud = search.background is not None and search.background.whitener is None
        extent = search.spectrum.extent(everywhere, search.floor) if loud else Extent(0.0, 1.0, 0.0)
        segment = SignalSegment(observation, extent, search.spectrum, everywhere, is_remainder=not loud)
        return self._each_at_one_wavelength(by_bursts(search, segment) if in_time and not loud else [segment])

    def _by_phase(self) -> list[SignalSegment] | None:
        """On a pair whose sources share frequencies: each source's tiles, and then loud signals from elsewhere."""
        search = self.search
        spectra = search.spectra
        if not is_a_pair(spectra):
            return None
        is_single = [search.is_single(signal) for signal in search.signals]
        if is_single and all(is_single):
            return None
        observation = replace(spectra.whole().pooled(), noise_ceiling=search.floor or math.inf)
        whole = SignalSegment(
            observation, Extent(0.0, 1.0, 0.0), search.spectrum, slice(None), is_remainder=True
        )
        sources = by_phase(spectra, whole)
        if sources is None:
            return None
        for signal in itertools.compress(search.signals, is_single):
            if stands_apart(search.observe_signal(signal), sources):
                sources += self.isolated(signal)
        return sources

    def _each_at_one_wavelength(self, segments: list[SignalSegment]) -> list[SignalSegment]:
        return [self._unsmeared(part) for segment in segments for part in self._by_sub_bands(segment)]

    def _smear(self, segment: SignalSegment) -> float:
        """The share of a signal's power that leaves its signature, as that turns across the segment."""
        return (self.turn_rad * segment.extent.width) ** 2 / 12

    def _unsmeared(self, segment: SignalSegment) -> SignalSegment:
        """Across even a narrow band, a strong signal's signature turns enough to hide a weak source."""
        observation = segment.observation
        spectrum = segment.spectrum
        smear = self._smear(segment)
        if smear < _LEAST_SMEAR or segment.is_burst or observation.h.shape[1] < 2:
            return segment
        values = eigenvalues(observation.covariances[:, :_SOME_CHANNELS, :_SOME_CHANNELS]).mean(axis=0)
        strongest = values[-1] * observation.h.shape[1] / len(values)
        if smear * strongest < _HARMLESS_SMEAR * values[len(values) // 2 - 1]:
            return segment
        kept = _clear_of_the_edges(segment)
        x = (spectrum.frequencies[kept] - segment.extent.centre) / (segment.extent.width / 2)
        covariances = without_dispersion(spectrum.bins[..., kept], x, expected=True)
        if covariances is None:
            return segment
        part = self.search.spectra.part(spectrum, kept)
        part = self.search.spectra.reduce(covariances, part.snapshots, part.band_share).pooled()
        part = replace(part, noise_ceiling=observation.noise_ceiling, unsmeared=True)
        return replace(segment, observation=part, bins=kept)

    def isolated(self, signal: Signal) -> list[SignalSegment]:
        """One signal: as a single segment, as the bursts of several sources that take turns, or as sub-bands."""
        search = self.search
        segment = SignalSegment(search.observe_signal(signal), signal.extent, signal.spectrum, signal.bins)
        if search.background is None:
            return [
                replace(
                    segment, observation=replace(segment.observation, noise_ceiling=search.floor or math.inf)
                )
            ]
        segment = replace(segment, is_single=search.background.has_one_signature(segment.observation))
        segments = self._by_sub_bands(segment)
        if len(segments) == 1 and not segment.is_single:
            bursts = by_bursts(search, segment)
            segments = (
                bursts if len(bursts) > 1 else [self._at_its_centre(segment, signal, search.background)]
            )
        steady = signal.is_tone and segment.is_single and len(segment.observation.h) > 1
        return [
            replace(part, observation=search.background.pad(part.observation, steady)) for part in segments
        ]

    def _worth_a_segment(self, background: Background) -> tuple[list[Signal], Booleans]:
        """The signals to estimate apart, strongest first, and the bins (N,) that go into the remainder."""
        search = self.search
        kept: list[tuple[Signal, Observation]] = []
        rest = search.rest.copy()
        for signal in search.signals:
            part = search.spectra.part(signal.spectrum, signal.bins).pooled()
            if len(kept) == _MOST_SIGNALS or background.is_ripple(part):
                rest[signal.bins] = signal.spectrum is search.spectrum
            elif not any(_flanks(signal, other) and background.is_skirt(its, part) for other, its in kept):
                kept.append((signal, part))
        return [signal for signal, _ in kept], rest

    def _at_its_centre(self, segment: SignalSegment, signal: Signal, background: Background) -> SignalSegment:
        """`segment` without what its signature changes across its band."""
        spectra = self.search.spectra
        spectrum = signal.spectrum
        x = (spectrum.frequencies[signal.bins] - signal.extent.centre) / (signal.extent.width / 2)
        covariances = without_dispersion(
            spectrum.bins[..., signal.bins], x, expected=self._smear(segment) > _LEAST_SMEAR
        )
        if covariances is None:
            return segment
        part = spectra.part(spectrum, signal.bins)
        part = background.whiten(spectra.reduce(covariances, part.snapshots, part.band_share).pooled())
        is_single = background.has_one_signature(part)
        return replace(segment, observation=replace(part, unsmeared=True), is_single=is_single)

    def _is_one_loud_tone(self) -> bool:
        """Isolating it would gain nothing."""
        search = self.search
        signal, *others = search.signals
        if others or not signal.is_tone or signal.extent.power < search.floor:
            return False
        return search.remainder.is_white and search.is_single(signal)

    def _by_sub_bands(self, segment: SignalSegment) -> list[SignalSegment]:
        """Across a wide signal the signature turns, and one wavelength no longer serves."""
        observation = segment.observation
        spectrum = segment.spectrum
        affordable = observation.snapshots.min() / (SNAPSHOTS_FOR_NOISE * observation.h.shape[1])
        wanted = math.ceil(self.turn_rad * segment.extent.width / math.sqrt(12) / _MOST_TURN_RAD)
        count = int(min(wanted, affordable, _MOST_SUB_BANDS))
        if count < 2 or segment.is_burst:
            return [segment]
        parts = []
        size = len(spectrum.density)
        for indices in np.array_split(np.flatnonzero(_clear_of_the_edges(segment)), count):
            kept = np.isin(np.arange(size), indices)
            if segment.is_remainder or self.search.background is None:
                part = self.search.spectra.part(spectrum, kept).pooled()
            else:
                part = self.search.observe(spectrum, kept)
            extent = spectrum.extent(kept, 0.0)._replace(width=(np.ptp(indices) + 1) / size)
            parts.append(replace(segment, observation=part, extent=extent, bins=kept))
        return parts


def _flanks(signal: Signal, stronger: Signal) -> bool:
    width = stronger.bins.stop - stronger.bins.start
    return bool(
        stronger.bins.start - width <= signal.bins.stop and signal.bins.start <= stronger.bins.stop + width
    )


def _clear_of_the_edges(segment: SignalSegment) -> Booleans:
    """(N,): the segment's bins, but for those into which the band's other end leaks, with another wavelength."""
    size = len(segment.spectrum.density)
    edge = min(size // 16, _EDGE_BINS)
    kept = np.zeros(size, bool)
    kept[segment.bins] = True
    kept[:edge] = kept[size - edge :] = False
    return kept
