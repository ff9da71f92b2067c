"""Range-Doppler processing with CFAR detection: cancel what stands still, find peaks, and take their bearings."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._numba import Booleans, Floats
from ..errors import InputError
from ..signals.observation import Dwell
from ..signals.waveforms import Code, Ramp
from .backgrounds import ClutterLevels, StaticEchoes
from .bearings import Aperture, Cell, CellBearings
from .cfar import cfar_factor, noise_levels, peaks, ridge_thresholds, vertex
from .clusters import Resolution, clustered
from .doppler import DopplerFilters
from .echoes import Echo, Look, RadarTrack, RangeDopplerMap, Sensor
from .profiles import BINS_PER_CELL, Profiles, code_profiles, ramp_profiles

_LEAST_STD_CELLS = 0.1  # real targets are no points, and real ramps not quite straight
_STD_CELLS_AT_UNIT_SNR = 0.7  # of the peak of a Hann window
_NOTCH_CELLS = 2  # cancelling the static echoes pushes one that is slower than this aside
_NOTCH_STD_CELLS = 0.5
_BLIND_CELLS = 2  # the transmitter's leakage lies this near range 0
_TRACKED_CELLS = 3  # a target's main lobe, and one cell for the error of its track
_CLUTTERED = 2.0  # times the noise: a usual level below this may be chance
_ROUNDING = 1e-12  # of the strongest power: single precision shows nothing below it
_IMAGE_REJECTION = 9.0  # in power. No working receiver leaves a stronger IQ image.
_TIED = 0.5  # real samples give an image as strong as its echo, and the nearer of the two is taken


class RangeDopplerFinder:
    """A CFAR detector for ramps and codes. false_alarm: in a look of noise. keep_static: cancel no clutter."""

    def __init__(self, sensor: Sensor, false_alarm: float = 1e-3, *, keep_static: bool = False) -> None:
        self._sensor = sensor
        self._false_alarm = false_alarm
        self._keep_static = keep_static
        self._aperture = Aperture(sensor) if len(sensor.virtual_array()[0]) > 1 else None
        self._delays_s = np.array(
            sensor.waveform.channel_delays_s if isinstance(sensor.waveform, Ramp) else ()
        )
        # Each slope and shape of frame has a background of its own.
        self._static: dict[object, StaticEchoes] = defaultdict(StaticEchoes)
        self._levels: dict[object, ClutterLevels] = defaultdict(ClutterLevels)

    def find(self, dwells: Sequence[Dwell], expected: Sequence[RadarTrack]) -> list[Look]:
        sensor = self._sensor
        if isinstance(sensor.waveform, Code):
            groups = [code_profiles(dwells, sensor.waveform, sensor)]
        else:
            slopes = dict.fromkeys(dwell.sweep_hz_s for dwell in dwells if dwell.sweep_hz_s)
            groups = [ramp_profiles([d for d in dwells if d.sweep_hz_s == slope], sensor) for slope in slopes]
        looks = (self._look(profiles, expected) for profiles in groups)
        return sorted(filter(None, looks), key=lambda look: look.time_s)

    def _look(self, profiles: Profiles, expected: Sequence[RadarTrack]) -> Look | None:
        kind = f"{profiles.coupling_s:.2e}", profiles.bins.shape[1:]
        look = Look(float(profiles.times_s.mean()), profiles.resolution_m)
        if self._aperture is not None:
            look = self._aperture.described(look)
        tracked = _tracked_bins(profiles, expected)
        moving = profiles.bins if self._keep_static else self._static[kind].cancelled(profiles, tracked)
        if moving is None:
            return None
        filters = DopplerFilters(profiles)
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

        found = []
        for v, n in peaks(power, threshold):
            spare = power[v, n] / threshold[v, n]
            cell = Cell(filters.snapshots(moving, v, n), filters.snapshots(profiles.bins, v, n), spare)
            if not (_is_blind(profiles, n) or _is_image(profiles, power, v, n) or cell.is_vacated):
                found.append((_echo(power, background[v, n], v, n, filters, profiles), cell))
        resolution = Resolution(
            look.resolution_m, BINS_PER_CELL * filters.step_m_s, look.beamwidth_deg, self._keep_static
        )
        echoes = clustered(self._with_bearings(found, profiles, expected), resolution)
        picture = RangeDopplerMap(power / noise, profiles.bin_m * np.arange(len(noise)), filters.rates_m_s)
        return replace(look, echoes=echoes, map=picture)

    def _with_bearings(
        self, found: list[tuple[Echo, Cell]], profiles: Profiles, expected: Sequence[RadarTrack]
    ) -> list[Echo]:
        bursts, channels, _ = profiles.phi.shape
        if self._aperture is None or not found or bursts * channels**2 < 4:  # too few values for an angle
            return [echo for echo, _ in found]
        if len(self._delays_s) not in (0, channels):
            raise InputError(
                f"there are {len(self._delays_s)} channel delays: give one for each of {channels}"
            )
        bearings = CellBearings(self._aperture, profiles.phi)
        echoes = []
        for echo, cell in found:
            if self._delays_s.any():
                rates_m_s = _possible_rates_m_s(echo, expected, profiles, len(set(self._delays_s)))
                echoes += bearings.echoes(
                    echo, bearings.aligned(cell, rates_m_s * profiles.doppler_hz_per_m_s, self._delays_s)
                )
            else:
                echoes += bearings.echoes(echo, cell)
        return echoes


def _apparent_m(track: RadarTrack, profiles: Profiles) -> float:
    return track.range_m + profiles.coupling_s * track.range_rate_m_s


def _tracked_bins(profiles: Profiles, tracks: Sequence[RadarTrack]) -> Booleans:
    ranges_m = profiles.bin_m * np.arange(profiles.bins.shape[-1])
    apart_m = np.abs(np.subtract.outer(ranges_m, [_apparent_m(track, profiles) for track in tracks]))
    return np.asarray((apart_m <= _TRACKED_CELLS * profiles.resolution_m).any(axis=1))


def _possible_rates_m_s(echo: Echo, tracks: Sequence[RadarTrack], profiles: Profiles, turns: int) -> Floats:
    """The echo's rate, then the aliases that `turns` transmitters tell apart. A lone ramp borrows its track's."""
    if echo.range_rate_m_s is not None and echo.rate_period_m_s is not None:
        aliases = np.array(sorted(range(-(turns // 2), turns // 2 + 1), key=abs))
        return np.asarray(echo.range_rate_m_s + echo.rate_period_m_s * aliases)
    reach_m = _TRACKED_CELLS * profiles.resolution_m
    near = [t.range_rate_m_s for t in tracks if abs(_apparent_m(t, profiles) - echo.range_m) < reach_m]
    return np.array(near[:1] or [0.0])


def _is_blind(profiles: Profiles, n: int) -> bool:
    """The range axis of a ramp is cyclic, so the leakage shows at both its ends."""
    from_the_end = profiles.bins.shape[-1] - 1 - n
    blind = _BLIND_CELLS * BINS_PER_CELL
    return n < blind or from_the_end < (1 if profiles.dc_bin is None else blind)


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
    range_m = (n + vertex(power[v, n - 1 : n + 2])) * profiles.bin_m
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
