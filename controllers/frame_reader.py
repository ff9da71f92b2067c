"""From one frame's samples to its estimate and flags."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..dsp import Band, BandSelector, Clutter, Dwell, Estimate, Manifold
from ..dsp.estimation.per_signal import PerSignalEstimator, SignalMemory
from ..dsp.signals.band import Separation
from ..hal import Frame, Setup
from .frame_checks import LagWatch, array_fault, beyond_the_patterns, dc_could_be_a_source, uneven_channels

_MISFITS = ("model_mismatch", "poor_fit", "uneven_channels")
_LEAST_MEASUREMENTS = 8  # in what is left of a damaged frame
_HEAVY_CLIPPING = 0.05  # of the samples
_MOST_CLIPPED_SIGNALS = 4  # heavy clipping makes dozens of weaker ones, which come from no source


@dataclass(frozen=True, eq=False)
class FrameReading:
    """band: what was estimated from, or None if nothing was usable. notes: the particulars of some flags."""

    estimate: Estimate
    band: Band | None
    flags: list[str]
    notes: dict[str, str] = field(default_factory=dict)
    memories: tuple[SignalMemory, ...] = ()


class FrameReader:
    """The part of the loop that looks at samples. `DirectionFinder` explains the arguments."""

    def __init__(self, setup: Setup, clutter: Clutter | None, coherent_dwells: bool, align: bool) -> None:
        self._setup = setup
        self._clutter = clutter
        self._coherent_dwells = coherent_dwells
        self._lags = LagWatch(setup, align)

    def read(self, frame: Frame, selector: BandSelector, per_signal: PerSignalEstimator) -> FrameReading:
        setup = self._setup
        flags = list(frame.flags)
        usable = [dwell for dwell in frame.dwells if dwell.is_finite]
        if len(usable) < len(frame.dwells):
            flags.append("non_finite")
        # What is left of a damaged frame may be too little to estimate from, which is no fault of the setup.
        enough = len(usable) >= setup.dwells or len(usable) * setup.channels**2 >= _LEAST_MEASUREMENTS
        if not usable or not enough:
            return FrameReading(Estimate(), None, flags)

        dwells, lag_note = self._lags.check(usable)
        separation = self._separate(dwells, selector, per_signal)
        if "clipped" in flags and _share_at_the_limit(dwells) > _HEAVY_CLIPPING:
            separation = separation.strongest(_MOST_CLIPPED_SIGNALS)
        estimate, memories = per_signal.estimate(separation)
        notes = {
            "channels_out_of_step": lag_note,
            "uneven_channels": None,
            "array_fault": array_fault(separation, estimate),
        }
        if lag_note is None:  # a channel that is out of step looks weak and noisy too
            notes["uneven_channels"] = uneven_channels(separation, estimate)
        flags += self._flags(separation, estimate, per_signal.manifold)
        self._lags.note_fit(estimate.quality.is_mismatched)
        noted = {flag: note for flag, note in notes.items() if note is not None}
        flags += noted
        if misfits := [flag for flag in flags if flag in _MISFITS]:
            beyond = beyond_the_patterns(per_signal.manifold)
            noted |= {flag: f"{noted.get(flag, '')} {beyond}".lstrip() for flag in misfits if beyond}
        return FrameReading(estimate, separation.band, flags, noted, memories)

    def _separate(
        self, dwells: Sequence[Dwell], selector: BandSelector, per_signal: PerSignalEstimator
    ) -> Separation:
        setup = self._setup
        rate_hz = setup.sample_rate_hz
        error = setup.model_error
        rho = setup.receiver_noise
        if self._coherent_dwells:
            return selector.join_dwells(dwells, rate_hz, model_error=error, receiver_noise=rho)
        if self._clutter is None and getattr(per_signal.estimator, "by_signal", False):
            turn_rad = per_signal.turn_rad
            # Two channels cannot tell unlike patterns from unlike receivers, and the patterns are known.
            patterns = per_signal.manifold.array.patterns
            level = setup.channels > 2 or patterns is None or not patterns.columns.any()
            return selector.separate(
                dwells,
                rate_hz,
                turn_rad=turn_rad,
                model_error=error,
                receiver_noise=rho,
                level_channels=level,
            )
        separation = selector.as_one(dwells, rate_hz, model_error=error, receiver_noise=rho)
        if self._clutter is None:
            return separation
        (segment,) = separation.segments
        return replace(
            separation, segments=[replace(segment, observation=self._clutter.whiten(segment.observation))]
        )

    def _flags(self, separation: Separation, estimate: Estimate, manifold: Manifold) -> list[str]:
        flags = []
        if not estimate.detections and dc_could_be_a_source(separation.spectra, manifold):
            flags.append("dc_only")
        elif not separation.spectra.light.total.diagonal(0, 1, 2).any():
            flags.append("no_signal")
        if any(detection.ambiguous for detection in estimate.detections):
            flags.append("ambiguous")
        if estimate.crowded:
            flags.append("crowded")
        if estimate.quality.is_poor:
            flags.append("poor_fit")
        elif estimate.quality.is_mismatched:
            flags.append("model_mismatch")
        return flags


def _share_at_the_limit(dwells: Sequence[Dwell]) -> float:
    """The share of the samples whose I lies at the greatest level that any reaches."""
    levels = np.abs(np.hstack([dwell.samples.real for dwell in dwells]))
    return float(np.mean(levels > 0.99 * levels.max()))
