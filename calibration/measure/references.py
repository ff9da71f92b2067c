"""Dwells on one source in a known direction: how to code them, take them, and reduce them."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._progress import Progress, no_progress
from ...dsp import Band, BandSelector, Complexes, Dwell, Floats, InputError, Network, SparsebeamError
from ...dsp.signals.spectrum import Spectrum
from ...hal import Bench, DeviceError, Frame, Replay, Setup
from ...hal.benches.live import live_bench
from .delays import in_step, measure_lags
from .measurements import ReferenceMeasurements as ReferenceMeasurements
from .placement import WIRED_RANGE_M, Placement

_FULL_ARRAY_DWELLS = 8
_MOST_RECORDED_VALUES = 2**24  # of Φ. More dwells than that would add memory, and no accuracy.
_VALUES_FOR_LAGS = 2**20  # the first so many samples of all channels show the lags
_MOST_JOINED_DWELLS = 256  # of frames with one dwell each, that are taken as one coherent run


class PoorCalibration(SparsebeamError):
    """The measurement does not support a calibration. The message says why, and what to do."""


class _PlacedDwells(NamedTuple):
    """Usable dwells of one frame, all with the source at one placement."""

    dwells: list[Dwell]
    placement: Placement
    frequency_hz: float


def coded_phi(network: Network, dwells: int, rng: np.random.Generator) -> Complexes:
    """(T, m, M): every path at full gain, with phase codes that are nearly orthogonal across the dwells.

    The codes are otherwise random, so that the errors of single states average out.
    """
    phi = network.mask * np.exp(2j * np.pi * rng.random((dwells, *network.mask.shape)))
    for channel, paths in enumerate(network.mask):
        codes = phi[:, channel, paths]
        for _ in range(10):  # to the nearest orthogonal matrix, and back to the nearest of unit entries
            left, _, right = np.linalg.svd(codes, full_matrices=False)
            codes = np.exp(1j * np.angle(left @ right))
        phi[:, channel, paths] = codes
    return network.realise(phi)


def usual_dwells(setup: Setup) -> int:
    """Enough for eight measurements of each element, and on a Phaser 32."""
    if setup.network is None:
        return _FULL_ARRAY_DWELLS
    return max(32, math.ceil(8 * setup.array.elements / setup.channels))


def measure_reference(
    bench: Bench,
    bearing_deg: tuple[float, float] | None = None,
    *,
    dwells: int | None = None,
    band: BandSelector | None = None,
    progress: Progress = no_progress,
    seed: int = 0,
    range_m: float | None = None,
    coherent_dwells: bool = False,
    delays_s: Floats | None = None,
) -> ReferenceMeasurements:
    """Take coded dwells on a source at this azimuth and elevation, and put the channels in step.

    A recording is read to its end instead. Without `bearing_deg`, those captures count that state their own.
    range_m: as in `Placement`. By default a plane wave, or what a recording's captures say.
    coherent_dwells: the source is a steady tone, whose phase runs on through each frame.
    delays_s: (m,), the channels' delays as they were known. They stand unless the source shows others.
    """
    setup = bench.setup
    band = band or BandSelector()
    if range_m == WIRED_RANGE_M:
        bearing_deg = (0.0, 0.0)
    if isinstance(bench, Replay):
        usable = _recorded(bench, bearing_deg, range_m, progress)
    elif bearing_deg is None:
        raise InputError(f"{setup.name} does not say where its source stands: give the azimuth")
    else:
        placement = Placement(*bearing_deg, math.inf if range_m is None else range_m)
        placement.check_outside(setup.array)
        count = dwells or usual_dwells(setup)
        frames = _coded(bench, count, np.random.default_rng(seed), progress)
        usable = (part for frame in frames for part in _usable(frame, [placement] * len(frame.dwells)))

    first = _first_values(usable)
    if not first and bearing_deg is None:
        raise InputError(
            f"no usable capture of {setup.name} has spatial:emitter_bearing: add it, say where the source "
            "stood with --azimuth, or give --wired if it came by cable"
        )
    if not first:
        raise PoorCalibration(f"{setup.name} gave no usable dwell: check the link, or the recording")
    lags = np.zeros(setup.channels) if delays_s is None else delays_s * setup.sample_rate_hz
    lags = lags + _further_lags(first, lags, setup, band)

    parts: Iterable[_PlacedDwells] = itertools.chain(first, usable)
    if coherent_dwells and setup.dwells == 1:
        parts = _joined(parts)
    reduce = _as_tones if coherent_dwells else _as_covariances
    whole = ReferenceMeasurements.joined(
        [
            reduce(part._replace(dwells=[in_step(dwell, lags) for dwell in part.dwells]), setup, band)
            for part in parts
        ]
    )
    return replace(whole, delays_s=np.tile(lags / setup.sample_rate_hz, (len(whole), 1)))


def reduced(
    frame: Frame, bearings_deg: Sequence[tuple[float, float] | None], setup: Setup, band: BandSelector
) -> ReferenceMeasurements | None:
    """The dwells of `frame` that are finite and have a bearing, if there are any."""
    placements = [None if bearing is None else Placement(*bearing) for bearing in bearings_deg]
    parts = [_as_covariances(part, setup, band) for part in _usable(frame, placements)]
    return ReferenceMeasurements.joined(parts) if parts else None


def _usable(frame: Frame, placements: Sequence[Placement | None]) -> Iterator[_PlacedDwells]:
    pairs = zip(frame.dwells, placements, strict=True)
    kept = [(dwell, place) for dwell, place in pairs if place and dwell.is_finite]
    if kept and "clipped" in frame.flags:
        raise PoorCalibration(
            "the samples are clipped, which bends gains and phases: "
            "lower the receiver gain or the source's power, and calibrate again"
        )
    for placement, run in itertools.groupby(kept, lambda pair: pair[1]):
        yield _PlacedDwells([dwell for dwell, _ in run], placement, frame.frequency_hz)


def _first_values(usable: Iterator[_PlacedDwells]) -> list[_PlacedDwells]:
    """As many as are needed to measure the lags. The rest stay in `usable`."""
    first = []
    values = 0
    for part in usable:
        first.append(part)
        values += sum(dwell.samples.size for dwell in part.dwells)
        if values >= _VALUES_FOR_LAGS:
            break
    return first


def _further_lags(first: list[_PlacedDwells], known: Floats, setup: Setup, band: BandSelector) -> Floats:
    """(m,): the lags in samples that are left once those `known` have been removed."""
    if setup.channels == 1:
        return np.zeros(1)
    alike = [part for part in first if part[1:] == first[0][1:]]
    dwells = [in_step(dwell, known) for part in alike for dwell in part.dwells]
    kept = Band(0.0, setup.sample_rate_hz)
    if band.isolates:
        _, kept = band.observe(_unweighted(dwells[: setup.dwells]), setup.sample_rate_hz)
    travel = first[0].placement.travel_s(setup.array) * setup.sample_rate_hz
    return measure_lags(dwells, travel, kept, setup.sample_rate_hz)


def _joined(parts: Iterable[_PlacedDwells]) -> Iterator[_PlacedDwells]:
    """Consecutive frames at one placement and carrier, as one."""
    for key, run in itertools.groupby(parts, lambda part: (part.placement, part.frequency_hz)):
        dwells = (dwell for part in run for dwell in part.dwells)
        while some := list(itertools.islice(dwells, _MOST_JOINED_DWELLS)):
            yield _PlacedDwells(some, *key)


def _unweighted(dwells: Sequence[Dwell]) -> list[Dwell]:
    """With Φ = I a band selector whitens nothing, and leaves the channels as they came."""
    identity = np.eye(len(dwells[0].phi), dtype=complex)
    return [replace(dwell, phi=identity) for dwell in dwells]


def _as_covariances(part: _PlacedDwells, setup: Setup, band: BandSelector) -> ReferenceMeasurements:
    seen, kept = band.observe(_unweighted(part.dwells), setup.sample_rate_hz)
    samples = [dwell.samples for dwell in part.dwells]
    spectrum = Spectrum.of(samples, np.ones((len(samples), setup.channels)), False)
    floors = np.median(np.abs(spectrum.bins), axis=2).astype(float) ** 2
    is_whole = kept.bandwidth_hz >= setup.sample_rate_hz
    offset_hz = _centroid(samples) * setup.sample_rate_hz if is_whole else kept.offset_hz
    return _measurements(part, seen.covariances, seen.snapshots, seen.band_share, floors, offset_hz)


def _as_tones(part: _PlacedDwells, setup: Setup, band: BandSelector) -> ReferenceMeasurements:
    tone = band.steady_tone(part.dwells, setup.sample_rate_hz)
    z = tone.amplitudes
    covariances = z[:, :, None] * z[:, None].conj() + tone.noise_power[:, None] * np.eye(setup.channels)
    lengths = np.array([dwell.samples.shape[1] for dwell in part.dwells], float)
    measurements = _measurements(part, covariances, lengths, 1.0, tone.noise_power, tone.offset_hz)
    return replace(measurements, tones=z, run_starts=np.arange(len(z)) == 0)


def _measurements(
    part: _PlacedDwells,
    covariances: Complexes,
    snapshots: Floats,
    share: float,
    floors: Floats,
    offset_hz: float,
) -> ReferenceMeasurements:
    each = np.ones(len(part.dwells))
    return ReferenceMeasurements(
        phi=np.array([dwell.phi for dwell in part.dwells]),
        covariances=covariances,
        snapshots=snapshots,
        bearings_deg=np.outer(each, [part.placement.azimuth_deg, part.placement.elevation_deg]),
        frequencies_hz=each * part.frequency_hz,
        band_shares=each * share,
        floors=floors,
        ranges_m=each * part.placement.range_m,
        offsets_hz=each * offset_hz,
    )


def _centroid(samples: Sequence[Complexes]) -> float:
    """The middle of the signal, in cycles a sample. Squaring the density leaves the noise little say."""
    length = min(y.shape[1] for y in samples)
    y = np.concatenate([y[:, :length] for y in samples]).astype(complex)
    density = np.sum(np.abs(np.fft.fft(y - y.mean(axis=1, keepdims=True))) ** 2, axis=0)
    weights = (density / (density.max() + 1e-300)) ** 2
    return float(weights @ np.fft.fftfreq(length) / (weights.sum() + 1e-300))


def _coded(bench: Bench, dwells: int, rng: np.random.Generator, progress: Progress) -> Iterator[Frame]:
    network = bench.setup.network
    step = bench.setup.dwells
    phi = None if network is None else coded_phi(network, dwells, rng)
    sync = _chip_sync(bench)
    for start in range(0, dwells, step):
        frame = bench.acquire(None if phi is None else phi[start : start + step])
        if frame is None:
            return
        if _chip_sync(bench) != sync:
            raise DeviceError(
                f"{bench.setup.name} restarted during the measurement, which moved the phase between its chips: "
                "measure again"
            )
        progress("Coded dwells", min(start + step, dwells), dwells)
        yield frame


def _chip_sync(bench: Bench) -> object:
    """Of a receiver whose chips come up at a new phase to one another."""
    live = live_bench(bench)
    return None if live is None else live.receiver.conditions.get("receiver_chip_sync")


def _recorded(
    replay: Replay, bearing_deg: tuple[float, float] | None, range_m: float | None, progress: Progress
) -> Iterator[_PlacedDwells]:
    def placed(stated_deg: tuple[float, float] | None, stated_m: float | None) -> Placement | None:
        if (angles_deg := bearing_deg or stated_deg) is None:
            return None
        placement = Placement(*angles_deg, (stated_m or math.inf) if range_m is None else range_m)
        placement.check_outside(replay.setup.array)
        return placement

    read = values = 0
    while values < _MOST_RECORDED_VALUES and (frame := replay.acquire()) is not None:
        placements = list(map(placed, replay.bearings_deg, replay.ranges_m))
        read += len(frame.dwells)
        progress("Recorded dwells", read, replay.captures)
        for part in _usable(frame, placements):
            values += sum(dwell.phi.size for dwell in part.dwells)
            yield part


# Their names in release 0.1.0.
Sightings = ReferenceMeasurements
sight = measure_reference
