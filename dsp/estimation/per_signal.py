"""Estimating each segment of a frame at its own wavelength, and joining the results into one estimate."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._numba import Complexes
from ..errors import InputError
from ..geometry.angles import bearing_deg, unit_vector
from ..geometry.manifold import Manifold
from ..geometry.prior import Prior
from ..signals.band import Separation
from ..signals.segment import SignalSegment
from ..signals.spectrum import Extent, extent, mean_power
from .estimate import Detection, Estimate, Estimator
from .memory import Memory
from .merging import merged, same_direction

MOST_STD_DEG = 30.0  # two deviations each way then cover most of what a line can see
# Beside a signal that fits badly, what is this much weaker and this faint is mostly its own distortion.
_DISTORTION_DB = 40.0
_FAINT_DB = -20.0
_DYNAMIC_RANGE_DB = 90.0  # beyond this lies rounding
_SAME_WAVELENGTH = 1e-6
_SHOWING_SHARE = 0.3  # of a frame's power: a narrow signal with this much stands out of the spectrum
_SHARED_ERROR = 0.9  # their correlation between two signals from one direction
_EXTENT_DEVIATIONS = 8.0  # by which a beam's power must exceed its noise, for its spectrum to be read


class SignalMemory(NamedTuple):
    """What the estimator kept of one segment, and where that lay in the band."""

    extent: Extent
    is_remainder: bool
    channels: int
    memory: Memory


class _Finding(NamedTuple):
    segment: SignalSegment
    estimate: Estimate


@dataclass(frozen=True, eq=False)
class PerSignalEstimator:
    """manifold: at the centre frequency. max_sources: the most to report, not counting echoes.

    memories: of the last frame's signals.
    """

    estimator: Estimator
    manifold: Manifold
    sample_rate_hz: float
    prior: Prior
    max_sources: int | None = None
    memories: tuple[SignalMemory, ...] = ()

    @property
    def turn_rad(self) -> float:
        """How far a signature turns, RMS, when the frequency changes by the sample rate."""
        return self.manifold.extent_rad * self._relative_rate

    @property
    def _relative_rate(self) -> float:
        # A rate above the centre frequency would reach below 0 Hz, so it cannot be the rate at the antennas.
        ratio = self.sample_rate_hz / self.manifold.frequency_hz
        return ratio if ratio < 1 else 0.0

    def estimate(self, separation: Separation) -> tuple[Estimate, tuple[SignalMemory, ...]]:
        """The frame's estimate, and the `memories` for the next frame."""
        findings = [
            _Finding(segment, self._of_segment(segment, separation)) for segment in separation.segments
        ]
        memories = tuple(
            SignalMemory(
                segment.extent, segment.is_remainder, segment.observation.h.shape[1], estimate.memory
            )
            for segment, estimate in findings
            if estimate.memory is not None and not segment.is_burst
        )
        # An image's signature fits no direction, unless every channel has the same imbalance.
        findings = [f for f in findings if not (f.segment.mirrors and not f.estimate.quality.is_consistent)]
        estimate = findings[0].estimate if len(findings) == 1 else _joined(findings)
        # A memory holds a whole fit, which a result that is kept should not.
        return replace(estimate.strongest(self.max_sources), memory=None), memories

    def _memory_of(self, segment: SignalSegment) -> Memory | None:
        """That of the last frame's segment at the same place in the band. A burst need not be the same source's."""
        centre, width, _ = segment.extent
        alike = [
            known
            for known in self.memories
            if known.is_remainder == segment.is_remainder
            and abs(known.extent.centre - centre) < max(known.extent.width, width)
            and known.channels == segment.observation.h.shape[1]
        ]
        if not alike or segment.is_burst:
            return None
        return min(alike, key=lambda known: abs(known.extent.centre - centre)).memory

    def _of_segment(self, segment: SignalSegment, separation: Separation) -> Estimate:
        manifold = self._manifold_at(segment.extent.centre)
        rms_width = segment.extent.width / math.sqrt(12) * self._relative_rate
        share = 1 / len(separation.segments)
        observation = replace(segment.observation, relative_bandwidth=rms_width, false_alarm_share=share)
        estimate = self.estimator.estimate(
            observation, manifold, replace(self.prior, memory=self._memory_of(segment))
        )
        if not hasattr(estimate, "detections"):
            raise InputError(f"the estimator gave {estimate!r:.60}: return an Estimate(detections=(...))")
        detections = estimate.detections
        alone = segment.is_single or (len(detections) == 1 and not segment.is_remainder)
        extents = [segment.extent] * len(detections)
        if detections and not alone and not _all_are_wide(separation, detections):
            extents = _extents(segment, separation, manifold, estimate)
        placed = [self._placed(d, own, manifold) for d, own in zip(detections, extents, strict=True)]
        return replace(estimate, detections=tuple(placed))

    def _manifold_at(self, cycles: float) -> Manifold:
        return self.manifold.at(self.manifold.frequency_hz * (1 + cycles * self._relative_rate))

    def _placed(self, detection: Detection, own: Extent, fitted_on: Manifold) -> Detection:
        """`detection` with its signal's place in the band, and its bearing for that wavelength."""
        detection = replace(
            detection,
            offset_hz=own.centre * self.sample_rate_hz,
            bandwidth_hz=own.width * self.sample_rate_hz,
        )
        field = fitted_on.field
        ratio = fitted_on.frequency_hz / (self.manifold.frequency_hz * (1 + own.centre * self._relative_rate))
        if abs(ratio - 1) < _SAME_WAVELENGTH or field.shape not in ("line", "panel"):
            return detection
        # A flat array measures the part of a direction that lies along it, in wavelengths.
        along = ratio * field.span @ unit_vector(detection.azimuth_deg, detection.elevation_deg)
        u = along @ field.span + math.sqrt(max(1 - along @ along, 0.0)) * field.front
        azimuth_deg, elevation_deg = bearing_deg(*u.tolist())
        return replace(detection, azimuth_deg=azimuth_deg, elevation_deg=elevation_deg)


def _all_are_wide(separation: Separation, detections: tuple[Detection, ...]) -> bool:
    """Whether the spectrum is flat, though each source is loud enough to have shown in it."""
    if separation.search is None or separation.search.has_runs:
        return False
    snrs = [10 ** (detection.snr_db / 10) for detection in detections]
    return min(snrs) > _SHOWING_SHARE * (sum(snrs) + 1)


def _extents(
    segment: SignalSegment, separation: Separation, manifold: Manifold, estimate: Estimate
) -> list[Extent]:
    """Where each detection's signal lies, from the spectrum of a beam that holds the others off."""
    spectra = separation.spectra
    spectrum = segment.spectrum
    detections = estimate.detections
    directions = unit_vector([d.azimuth_deg for d in detections], [d.elevation_deg for d in detections])
    b = spectra.h @ manifold.steering(directions)
    snrs = np.array([10 ** (detection.snr_db / 10) for detection in detections]) / segment.kept
    model = (b * snrs) @ b.conj().swapaxes(1, 2) + np.eye(b.shape[1])
    beams: Complexes = np.linalg.solve(model, b).conj().swapaxes(1, 2)
    # Each dwell counts by how well its beam tells this source from the rest.
    heard = np.abs(np.einsum("tki,tik->tk", beams, b))
    beams = beams * np.sqrt(heard / (heard.max(axis=0) + 1e-300) ** 2)[..., None]

    size = len(spectrum.density)
    outputs = (beams @ spectra.w).astype(np.complex64) @ spectrum.bins[..., segment.bins]
    frequencies = spectrum.frequencies[segment.bins]
    gains = np.mean(np.sum(np.abs(beams) ** 2, axis=2), axis=0)
    extents = []
    for k, gain in enumerate(gains):
        noise = gain * estimate.noise_power
        excess = size * mean_power(np.ascontiguousarray(outputs[:, [k]]), np.ones((len(outputs), 1))) - noise
        clear = excess.sum() > _EXTENT_DEVIATIONS * noise * math.sqrt(len(excess) / len(outputs))
        own = extent(frequencies, excess, 1 / size) if clear and len(excess) > 1 else segment.extent
        extents.append(own)
    return extents


def _credible(findings: list[_Finding]) -> list[tuple[Detection, _Finding]]:
    """The detections of all segments, but for those that the receivers made themselves."""
    everything = [(detection, finding) for finding in findings for detection in finding.estimate.detections]
    if not everything:
        return []
    # Spurs and distortion make segments that come from no direction.
    everything = [pair for pair in everything if _says_something(*pair)] or everything
    loudest, its_finding = max(everything, key=lambda pair: pair[0].snr_db)
    least_db = loudest.snr_db - _DYNAMIC_RANGE_DB
    if not its_finding.estimate.quality.is_consistent:
        least_db = max(least_db, min(loudest.snr_db - _DISTORTION_DB, _FAINT_DB))
    return [pair for pair in everything if pair[0].snr_db > least_db]


def _joined(findings: list[_Finding]) -> Estimate:
    groups: list[list[tuple[Detection, _Finding]]] = []
    everything = _credible(findings)
    # A blend of several sources adds nothing to a bearing that one of them gave alone.
    for detection, finding in sorted(
        everything, key=lambda pair: (pair[1].segment.is_blend, -pair[0].snr_db)
    ):
        matching = [group for group in groups if _belongs(detection, finding, group)]
        if matching and finding.segment.is_blend and not matching[0][0][1].segment.is_blend:
            continue
        if matching:
            nearest = max(matching, key=lambda group: _closeness(detection, group[0][0]))
            nearest.append((detection, finding))
        else:
            groups.append([(detection, finding)])
    detections = [merged([detection for detection, _ in group]) for group in groups]

    estimates = [finding.estimate for finding in findings]
    powers = np.array([sum(10 ** (d.snr_db / 10) for d in estimate.detections) for estimate in estimates])
    strongest = estimates[int(powers.argmax())]
    alike = [e.spectrum for e in estimates if e.spectrum is not None and e.grid is strongest.grid]
    return replace(
        strongest,
        detections=tuple(sorted(detections, key=lambda detection: -detection.snr_db)),
        fit=float(np.average([estimate.fit for estimate in estimates], weights=powers + 1e-300)),
        spectrum=np.sum(alike, axis=0) if alike else None,
        crowded=any(f.estimate.crowded for _, f in everything)
        if everything
        else any(e.crowded for e in estimates),
    )


def _says_something(detection: Detection, finding: _Finding) -> bool:
    return detection.std_deg < MOST_STD_DEG or finding.estimate.quality.is_consistent


def _belongs(detection: Detection, finding: _Finding, group: list[tuple[Detection, _Finding]]) -> bool:
    """Two detections of one segment were told apart by the estimator, and stay apart."""
    strongest, its_finding = group[0]
    if any(other is finding for _, other in group):
        return False
    well_fitted = finding.estimate.quality.is_consistent and its_finding.estimate.quality.is_consistent
    return same_direction(detection, strongest, _SHARED_ERROR if well_fitted else 0.0)


def _closeness(a: Detection, b: Detection) -> float:
    return float(unit_vector(a.azimuth_deg, a.elevation_deg) @ unit_vector(b.azimuth_deg, b.elevation_deg))
