"""From a turn of the loop to what the panels draw. It is worked out only for the frames that are shown."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from ...calibration import Chain
from ...controllers import (
    FLAG_ADVICE,
    SENSING_ADVICE,
    BeamResult,
    DirectionFinder,
    FrameResult,
    Loop,
    RadarResult,
    Result,
)
from ...dsp import Complexes, Dwell, Floats, L1Estimator, Manifold, OmpEstimator, SblEstimator, unit_vector
from ...dsp.estimation import pictures
from ...dsp.geometry.angles import angles_deg
from ...hal import Bench, LiveBench
from .sky import over_sky
from .trail import Trail

Curve = tuple[Floats, Floats]

_NO_CURVE = (np.empty(0), np.empty(0))
_FLOOR_DB = -60.0
_SPARSE = (SblEstimator, OmpEstimator, L1Estimator)


@dataclass(frozen=True, eq=False)
class Moment:
    """One frame's result, with all that the window needs to draw it.

    bench: the one that was opened. arrivals_s: the wall clock at recent frames.
    beam: the output of the beam that the user holds, if any. picked_hz: the offset that the user clicked.
    """

    result: Result
    loop: Loop
    bench: Bench
    trail: tuple[Trail, ...]
    arrivals_s: tuple[float, ...]
    beam: BeamResult | None = None
    picked_hz: float | None = None

    @property
    def trail_s(self) -> float:
        """The time that the plots look back: what the trail covers, rounded up to 1, 2 or 5 of a power of ten."""
        covered_s = self.trail[-1].time_s - self.trail[0].time_s
        if covered_s <= 0:
            return 1.0
        decade_s = 10.0 ** math.floor(math.log10(covered_s))
        return next(step * decade_s for step in (1, 2, 5, 10) if step * decade_s >= 0.999 * covered_s)

    @property
    def frame_rate_hz(self) -> float:
        return (len(self.arrivals_s) - 1) / max(self.arrivals_s[-1] - self.arrivals_s[0], 1e-9)

    @property
    def health(self) -> list[str]:
        advice = FLAG_ADVICE if isinstance(self.result, FrameResult | RadarResult) else SENSING_ADVICE
        flags = self.result.flags
        lines = [f"Flagged: {', '.join(flags).replace('_', ' ')}."] if flags else []
        lines += [advice[flag] for flag in flags if flag in advice]
        if self.picked_hz is not None and not self.result.detections:
            lines.append(
                f"Nothing is detected at {self.picked_hz / 1e3:+.1f} kHz. Click a signal, or All signals."
            )
        if self.beam is not None and "no_track" in self.beam.flags:
            lines.append("The beam's track is not there, so the beam stays where it was.")
        return lines

    @property
    def calibration_age(self) -> str:
        bench = self.loop.bench
        if not isinstance(bench, Chain) or bench.calibration is None:
            return "no calibration"
        if bench.calibration.time is None:
            return "calibration of unknown age"
        now = bench.setup.start_time or datetime.now(UTC)
        hours = abs(now - bench.calibration.time).total_seconds() / 3600
        if hours < 2:
            return f"calibration {60 * hours:.0f} min old"
        return f"calibration {hours:.0f} h old" if hours < 48 else f"calibration {hours / 24:.0f} days old"

    @property
    def levels(self) -> str:
        """Each channel's peak: against the converter's range where that is known."""
        if not self.dwells:
            return ""
        peaks = pictures.peak_levels(self.dwells)
        form = ".0f" if peaks.max() >= 100 else ".3g"
        unit = "as recorded"
        if isinstance(self.bench, LiveBench):
            peaks = pictures.decibels((peaks / self.bench.receiver.full_scale) ** 2)
            form = ".0f"
            unit = "dBFS"
        if len(peaks) > 4:
            return f"peaks {min(peaks):{form}} to {max(peaks):{form}} {unit}"
        return f"peaks {', '.join(format(peak, form) for peak in peaks)} {unit}"

    @cached_property
    def dwells(self) -> list[Dwell]:
        taken = self.result.dwells if isinstance(self.result, FrameResult) else ()
        return [dwell for dwell in taken if dwell.is_finite]

    @cached_property
    def phi(self) -> Complexes:
        """(T, m, M)."""
        return np.array([dwell.phi for dwell in self.dwells])

    @property
    def spectrum_is_snr(self) -> bool:
        """Whether the estimator's spectrum is power over the noise, so that a threshold means something on it."""
        assert isinstance(self.loop, DirectionFinder)
        return isinstance(self.loop.estimator, _SPARSE)

    def angle_spectrum(self) -> Curve:
        """What the estimator saw, in decibels over rising azimuths. Over a ring's sky, the most at each."""
        assert isinstance(self.result, FrameResult)
        grid = self.result.estimate.grid
        spectrum = self.result.estimate.spectrum
        if grid is None or spectrum is None:
            return _NO_CURVE
        if self._manifold.field.shape == "ring" and np.ptp(grid[:, 2]) > 0.1:
            azimuth_deg = np.arange(-180.0, 180.0)
            sky = over_sky(self._manifold.field.sky(), grid, spectrum, azimuth_deg, np.arange(0.0, 80.0, 4.0))
            return azimuth_deg, pictures.decibels(np.nanmax(sky, axis=0), _FLOOR_DB)
        azimuth_deg, level_db = _by_azimuth(grid, pictures.decibels(spectrum, _FLOOR_DB))
        for detection in self.result.detections if self.spectrum_is_snr else ():
            # The grid spreads a source's power over several points. The fit has all of it, at the true peak.
            nearest = np.abs(azimuth_deg - detection.azimuth_deg).argmin()
            azimuth_deg[nearest] = detection.azimuth_deg
            level_db[nearest] = max(level_db[nearest], detection.snr_db)
        return azimuth_deg, level_db

    def sky_spectrum(self, azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
        """(elevations, azimuths): what the estimator saw, in decibels."""
        assert isinstance(self.result, FrameResult)
        grid = self.result.estimate.grid
        spectrum = self.result.estimate.spectrum
        if grid is None or spectrum is None:
            grid = self._manifold.grid
            spectrum = np.zeros(len(grid))
        level_db = pictures.decibels(spectrum, _FLOOR_DB)
        return over_sky(self._manifold.field, grid, level_db, azimuth_deg, elevation_deg)

    def threshold(self) -> Curve:
        """The SNR that one more source would need, in decibels over rising azimuths."""
        assert isinstance(self.result, FrameResult)
        setup = self.loop.bench.setup
        if self.result.band is None or not self.dwells or not self.spectrum_is_snr:
            return _NO_CURVE
        threshold_db = pictures.threshold_db(
            self._manifold,
            self.dwells,
            self.result.detections,
            model_error=setup.model_error,
            receiver_noise=setup.receiver_noise,
            band_share=self.result.band.bandwidth_hz / setup.sample_rate_hz,
        )
        return _by_azimuth(self._manifold.grid, threshold_db)

    def held_pattern_db(self, azimuth_deg: Floats) -> Floats:
        """What the held beam's realised weights make of each azimuth at its elevation, against the peak."""
        assert self.beam is not None
        steering = self._manifold.response(unit_vector(azimuth_deg, self.beam.beam.elevation_deg))
        level_db = pictures.decibels(np.abs(self.beam.weights @ steering) ** 2)
        return np.asarray(level_db - level_db.max())

    def beams(self, azimuth_deg: Floats) -> tuple[Floats, Floats]:
        """Each dwell's (T, K) and their mean (K,), in decibels, at the elevation of the strongest detection."""
        assert isinstance(self.result, FrameResult)
        elevation_deg = self.result.detections[0].elevation_deg if self.result.detections else 0.0
        gains = pictures.beam_patterns(
            self.phi, self._manifold.steering(unit_vector(azimuth_deg, elevation_deg))
        )
        return pictures.decibels(gains, -30), pictures.decibels(gains.mean(axis=0), -30)

    @cached_property
    def signal_spectrum(self) -> Curve:
        return pictures.signal_spectrum_db(self.dwells, self.loop.bench.setup.sample_rate_hz)

    @cached_property
    def range_doppler(self) -> tuple[Floats, Floats, Floats] | None:
        """Ranges, rates, and decibels over the noise (rates, ranges)."""
        assert isinstance(self.result, RadarResult)
        found = next((look.map for look in self.result.looks if look.map is not None), None)
        return None if found is None else (found.ranges_m, found.rates_m_s, pictures.decibels(found.power))

    @cached_property
    def _manifold(self) -> Manifold:
        assert isinstance(self.loop, DirectionFinder)
        return self.loop.manifold


def _by_azimuth(grid: Floats, values: Floats) -> Curve:
    azimuth_deg, _ = angles_deg(grid)
    order = azimuth_deg.argsort()
    return azimuth_deg[order], values[order]
