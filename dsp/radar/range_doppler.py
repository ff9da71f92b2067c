"""Range-Doppler processing with CFAR detection: cancel what stands still, find peaks, and take their bearings."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._numba import Booleans, Complexes, Floats
from ..signals.observation import Dwell
from ..signals.waveforms import Code, Pulse
from .backgrounds import ClutterLevels, StaticEchoes
from .bearings import Aperture, Cell, with_bearings
from .cfar import cfar_factor, noise_levels, peaks, ridge_thresholds, vertex
from .close_targets import is_of_points, neighbourhood, neighbouring
from .clusters import Resolution, clustered
from .doppler import DopplerFilters
from .echoes import Echo, Look, RadarTrack, RangeDopplerMap, Sensor
from .profiles import BINS_PER_CELL, BLIND_CELLS, Profiles, code_profiles, pulse_profiles, ramp_profiles
from .pursuit import Pursuit

_LEAST_STD_CELLS = 0.1  # real targets are no points, and real ramps not quite straight
_STD_CELLS_AT_UNIT_SNR = 0.7  # of the peak of a Hann window
_NOTCH_CELLS = 2  # cancelling the static echoes pushes one that is slower than this aside
_NOTCH_STD_CELLS = 0.5
_MOST_HIDDEN = 2  # targets with no peak of their own that pursuit looks for in a neighbourhood
_MOST_PEAKS = 3  # in a neighbourhood. More are an extended target, or have been parted already.
_TRACKED_CELLS = 3  # a target's main lobe, and one cell for the error of its track
_CLUTTERED = 2.0  # times the noise: a usual level below this may be chance
_ROUNDING = 1e-12  # of the strongest power: single precision shows nothing below it
_IMAGE_REJECTION = 9.0  # in power. No working receiver leaves a stronger IQ image.
_TIED = 0.5  # real samples give an image as strong as its echo, and the nearer of the two is taken


_Found = list[tuple[Echo, Cell]]


@dataclass(frozen=True, eq=False)
class _Map:
    """A look's range-Doppler map. moving: its profiles' bins, less the clutter. gains: (B, m), of the noise.

    power, background, threshold: (V, N). noise: (N,).
    """

    profiles: Profiles
    filters: DopplerFilters
    moving: Complexes
    gains: Floats
    power: Floats
    noise: Floats
    background: Floats
    threshold: Floats

    def peaks(self) -> _Found:
        found = []
        for v, n in peaks(self.power, self.threshold):
            cancelled, whole = (self.filters.snapshots(b, v, n) for b in (self.moving, self.profiles.bins))
            cell = Cell(
                cancelled, whole, self.power[v, n] / self.threshold[v, n], self.filters.whitener(v, n)
            )
            if self._may_be_real(v, n) and not cell.is_vacated:
                found.append(
                    (_echo(self.power, self.background[v, n], v, n, self.filters, self.profiles), cell)
                )
        return found

    def shows(self, echo: Echo) -> bool:
        """Whether the map is over its threshold at the echo."""
        n = round((echo.range_m - self.profiles.start_m) / self.profiles.bin_m)
        v = (round((echo.range_rate_m_s or 0) / self.filters.step_m_s) + len(self.power) // 2) % len(
            self.power
        )
        return self._may_be_real(v, n) and bool(self.power[v, n] > self.threshold[v, n])

    def _may_be_real(self, v: int, n: int) -> bool:
        return not (_is_blind(self.profiles, n) or _is_image(self.profiles, self.power, v, n))


class RangeDopplerFinder:
    """A CFAR detector. false_alarm: in a look of noise. keep_static: cancel no clutter.

    pursuit: samp or omp, to part the targets that share a peak. targets: the most that it may find together.
    """

    def __init__(
        self,
        sensor: Sensor,
        false_alarm: float = 1e-3,
        *,
        keep_static: bool = False,
        pursuit: str | None = None,
        targets: int | None = None,
    ) -> None:
        self._sensor = sensor
        self._false_alarm = false_alarm
        self._keep_static = keep_static
        self._pursuit = None if pursuit is None else Pursuit(pursuit, targets)
        self._aperture = Aperture(sensor) if len(sensor.virtual_array()[0]) > 1 else None
        # Each slope and shape of frame has a background of its own.
        self._static: dict[object, StaticEchoes] = defaultdict(StaticEchoes)
        self._levels: dict[object, ClutterLevels] = defaultdict(ClutterLevels)

    def find(self, dwells: Sequence[Dwell], expected: Sequence[RadarTrack]) -> list[Look]:
        sensor = self._sensor
        if isinstance(sensor.waveform, Code):
            groups = [code_profiles(dwells, sensor.waveform, sensor)]
        elif isinstance(sensor.waveform, Pulse):
            groups = [pulse_profiles(dwells, sensor.waveform, sensor)]
        else:
            slopes = dict.fromkeys(dwell.sweep_hz_s for dwell in dwells if dwell.sweep_hz_s)
            groups = [ramp_profiles([d for d in dwells if d.sweep_hz_s == slope], sensor) for slope in slopes]
        looks = (self._look(profiles, expected) for profiles in groups)
        return sorted(filter(None, looks), key=lambda look: look.time_s)

    def filters(
        self, kind: object, profiles: Profiles, moving: Complexes, tracked: Booleans
    ) -> DopplerFilters | None:
        """For one look. A subclass may learn from its `moving` bins and clean them, and give None while it learns."""
        return DopplerFilters(profiles)

    def _look(self, profiles: Profiles, expected: Sequence[RadarTrack]) -> Look | None:
        kind = f"{profiles.coupling_s:.2e}", profiles.bins.shape[1:]
        look = Look(float(profiles.times_s.mean()), profiles.resolution_m)
        if self._aperture is not None:
            look = self._aperture.described(look)
        tracked = _tracked_bins(profiles, expected)
        moving = profiles.bins if self._keep_static else self._static[kind].cancelled(profiles, tracked)
        filters = None if moving is None else self.filters(kind, profiles, moving, tracked)
        if moving is None or filters is None:
            return None
        gains = np.sum(np.abs(profiles.phi) ** 2, axis=2) + self._sensor.receiver_noise + 1e-30
        power = filters.power(moving, gains)
        reference = filters.clear_of_notch(power)
        noise = (
            noise_levels(reference, gains.size) + _ROUNDING * float(np.abs(profiles.bins[0, 0]).max()) ** 2
        )
        if not noise.min() > 0:
            return look
        usual = self._levels[kind].usual
        background = np.broadcast_to(np.where(usual > _CLUTTERED * noise, usual, noise), power.shape)
        if not self._keep_static:
            seen = _tracked_bins(profiles, [track for track in expected if not track.coasting])
            self._levels[kind].add(power, look.time_s, seen)
        threshold = background * cfar_factor(power.shape, len(reference), gains.size, self._false_alarm)
        strongest = np.maximum(power.max(axis=0), filters.static_power(profiles.bins, gains))
        threshold += ridge_thresholds(reference, noise, strongest, len(gains), self._false_alarm)

        seen_map = _Map(profiles, filters, moving, gains, power, noise, background, threshold)
        found, points = seen_map.peaks(), _Found()
        if self._pursuit is not None:
            found, points = self._parted(self._pursuit, seen_map, found, expected)
        doppler_hz = partial(_possible_doppler_hz, expected, profiles)
        extended, single = (
            with_bearings(self._aperture, profiles.phi, f, doppler_hz) for f in (found, points)
        )
        cell_m_s = BINS_PER_CELL * filters.step_m_s
        resolution = Resolution(look.resolution_m, cell_m_s, look.beamwidth_deg, self._keep_static)
        picture = RangeDopplerMap(power / noise, profiles.ranges_m, filters.rates_m_s)
        return replace(look, echoes=clustered(extended, resolution, single), map=picture)

    def _parted(
        self, pursuit: Pursuit, seen: _Map, found: _Found, expected: Sequence[RadarTrack]
    ) -> tuple[_Found, _Found]:
        """The peaks that no point targets explain, and the points that explain the others."""
        profiles = seen.profiles
        noise_gains = np.sqrt(seen.gains)
        bins = seen.moving / noise_gains[:, None, :, None].astype(np.float32)
        threshold = Pursuit.threshold(seen.gains.size, seen.power.size, self._false_alarm)
        predicted = np.reshape([(_apparent_m(t, profiles), t.range_rate_m_s) for t in expected], (-1, 2))
        peaks_left, points = _Found(), _Found()
        for group in neighbouring([echo for echo, _ in found], profiles.resolution_m):
            if len(group) > _MOST_PEAKS:
                peaks_left += [found[k] for k in group]
                continue
            places = np.array([(found[k][0].range_m, found[k][0].range_rate_m_s or 0.0) for k in group])
            near = neighbourhood(profiles, bins, seen.noise, places[:, 0], not self._keep_static)
            tracked = predicted[np.abs(predicted[:, :1] - places[:, 0]).min(axis=1) < 2 * near.resolution_m]
            most = pursuit.targets or len(group) + _MOST_HIDDEN
            limited = replace(pursuit, targets=most)
            fit = limited.fit(near, tracked, places, threshold)
            if profiles.dc_bin is not None and len(fit.targets) > len(group):  # ramps may run backwards
                backwards = limited.fit(replace(near, walk_sign=-1), tracked, places, threshold)
                fit = min(fit, backwards, key=lambda fit: fit.cost(threshold))
            explained = np.zeros(len(group), bool)
            for k in range(len(fit.targets) if is_of_points(fit, near) else 0):
                echo = replace(fit.echo(k, near), coupling_s=profiles.coupling_s)
                # Next to rate 0 too little is left of a target to fit, and its peak stands in for it.
                is_cancelled = len(near.whitener) < near.repeats and abs(fit.targets[k, 1]) < near.cell[1] / 2
                if seen.shows(echo) and not is_cancelled:
                    points.append((echo, fit.cell(k, noise_gains, threshold)))
                    explained |= (near.cells_between(places, fit.targets[k]) < _NOTCH_CELLS).all(axis=1)
            peaks_left += [found[k] for k in group[~explained]]
        return peaks_left, points


def _apparent_m(track: RadarTrack, profiles: Profiles) -> float:
    return track.range_m + profiles.coupling_s * track.range_rate_m_s


def _tracked_bins(profiles: Profiles, tracks: Sequence[RadarTrack]) -> Booleans:
    apart_m = np.abs(np.subtract.outer(profiles.ranges_m, [_apparent_m(track, profiles) for track in tracks]))
    return np.asarray((apart_m <= _TRACKED_CELLS * profiles.resolution_m).any(axis=1))


def _possible_doppler_hz(tracks: Sequence[RadarTrack], profiles: Profiles, echo: Echo, turns: int) -> Floats:
    """The echo's shift, then the aliases that `turns` transmitters tell apart. A lone ramp borrows its track's."""
    if echo.range_rate_m_s is not None and echo.rate_period_m_s is not None:
        aliases = np.array(sorted(range(-(turns // 2), turns // 2 + 1), key=abs))
        return np.asarray(
            (echo.range_rate_m_s + echo.rate_period_m_s * aliases) * profiles.doppler_hz_per_m_s
        )
    reach_m = _TRACKED_CELLS * profiles.resolution_m
    near = [t.range_rate_m_s for t in tracks if abs(_apparent_m(t, profiles) - echo.range_m) < reach_m]
    return np.array([near[0] * profiles.doppler_hz_per_m_s if near else 0.0])


def _is_blind(profiles: Profiles, n: int) -> bool:
    """The range axis of a ramp is cyclic, so the leakage shows at both its ends."""
    from_the_end = profiles.bins.shape[-1] - 1 - n
    blind = BLIND_CELLS * BINS_PER_CELL
    first = max(blind - profiles.start_m / profiles.bin_m, 1)
    return n < first or from_the_end < (1 if profiles.dc_bin is None else blind)


def _is_image(profiles: Profiles, power: Floats, v: int, n: int) -> bool:
    """Whether IQ imbalance mirrored the peak from a stronger one, of the opposite beat and Doppler."""
    if profiles.dc_bin is None:
        return False
    rates, ranges = power.shape
    mirror_n = round(2 * profiles.dc_bin - n) % ranges
    mirror_v = round(2 * (rates // 2 + profiles.dc_turns * rates) - v) % rates
    return bool(power[mirror_v, mirror_n] > (_TIED if mirror_n < n else _IMAGE_REJECTION) * power[v, n])


def _echo(
    power: Floats, background: float, v: int, n: int, filters: DopplerFilters, profiles: Profiles
) -> Echo:
    snr = power[v, n] / background
    std_cells = math.hypot(_LEAST_STD_CELLS, _STD_CELLS_AT_UNIT_SNR / math.sqrt(snr))
    range_m = profiles.start_m + (n + vertex(power[v, n - 1 : n + 2])) * profiles.bin_m
    echo = Echo(
        range_m, std_cells * profiles.resolution_m, 10 * math.log10(snr), coupling_s=profiles.coupling_s
    )
    if len(power) == 1:
        return echo
    cell_m_s = BINS_PER_CELL * filters.step_m_s
    offset = vertex(power[:, n].take([v - 1, v, v + 1], mode="wrap"))
    rate_m_s = float(filters.rates_m_s[v]) + filters.step_m_s * offset
    if abs(rate_m_s) < _NOTCH_CELLS * cell_m_s:
        std_cells += _NOTCH_STD_CELLS
    return replace(
        echo,
        range_rate_m_s=rate_m_s,
        rate_std_m_s=std_cells * cell_m_s,
        rate_period_m_s=filters.step_m_s * len(power),
    )
