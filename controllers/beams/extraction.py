"""Each track's own signal, beamformed from the dwells of the direction-finding loop."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...dsp import ArrayModel, Complexes, Detection, Dwell, Floats, Manifold, Track, unit_vector
from ...dsp.beams.separation import (
    UNSHARED_ERROR,
    independent_shares,
    leaks,
    self_calibrated,
    separating_weights,
)
from ...dsp.geometry.array import SPEED_OF_LIGHT_M_S
from ...hal import Replay
from ..direction_finder import DirectionFinder, FrameResult
from ..stages import innermost
from .meter import noise_shape

_EARLIER_FRAMES = 2  # a track is confirmed in its third frame
_SAME_SOURCE = 0.25  # beamwidths between a track and its detection
_SEARCH_LOSS_DB = 6.0  # of SNR, against a dwell that points every channel at the source
_DC_SAMPLES = 2**18  # over which the receivers' DC is averaged. One dwell's mean would hold the signals too.
_LEAK_SAMPLES = 2**15  # over which leaks are measured. Sampling then errs by less than any array does.
_LEAST_MODEL_ERROR = 0.02  # a bearing's own error fills a null, even on a perfect array
_UNKNOWN_SNR_DB = 10.0
_BEARING_ERROR = 0.02  # beamwidths, by which element errors and motion may shift a bearing


@dataclass(frozen=True, eq=False)
class Segment:
    """One dwell of one track's signal.

    samples: (n,), at the source's rate and centre, on the scale and in the phase of the array's centre.
    index: the place of the first among the samples of a recording, or on a live bench's sample clock.
    after_gap: time passed unsampled since the track's last segment.
    searching: the combiner looked elsewhere, so these samples are much noisier than they could be.
    """

    track_id: int
    index: int
    time_s: float
    frequency_hz: float
    azimuth_deg: float
    elevation_deg: float
    after_gap: bool
    searching: bool
    samples: Complexes = field(repr=False)


@dataclass(frozen=True, eq=False)
class _IndexedDwell:
    dwell: Dwell
    index: int
    frequency_hz: float


class _Source(NamedTuple):
    direction: Floats
    offset_hz: float
    snr_db: float
    range_m: float | None = None
    bandwidth_hz: float = 0.0  # 0 where it is not known


class _RunningCovariance:
    """Of the latest samples, for as long as the scene stays the same."""

    def __init__(self) -> None:
        self._scene: object = None
        self._snapshots = 0
        self._mean: Complexes = np.zeros((0, 0), complex)

    def add(self, samples: Complexes, scene: object) -> tuple[Complexes, int]:
        """The covariance with `samples` (rows, n) in it, and its snapshots. With no `scene`, it starts anew."""
        lasting = scene is not None and scene == self._scene
        earlier = min(self._snapshots, _LEAK_SAMPLES) if lasting else 0
        products = samples @ samples.conj().T + (earlier * self._mean if lasting else 0)
        self._scene = scene
        self._snapshots = earlier + samples.shape[1]
        self._mean = products / self._snapshots
        return self._mean, self._snapshots


class Extractor:
    """Beamforms each track's signal, with the others suppressed. Give `extract` every result of `finder` in turn.

    keep_dc: for a source exactly on the centre frequency. Otherwise the receivers' DC is taken off.
    """

    def __init__(self, finder: DirectionFinder, *, keep_dc: bool = False) -> None:
        self._finder = finder
        self._keep_dc = keep_dc
        self._is_recording = isinstance(innermost(finder.bench), Replay)
        self._samples_read = 0
        self._dc: Complexes = np.zeros((1, 1), complex)
        self._earlier: deque[list[_IndexedDwell]] = deque(maxlen=_EARLIER_FRAMES)
        self._snr_db: dict[int, float] = {}
        self._ends_s: dict[int, float] = {}
        self._of_channels = _RunningCovariance()
        self._of_outputs = _RunningCovariance()

    def extract(self, result: FrameResult) -> list[Segment]:
        """A segment for each track and usable dwell. A new track also gets the frames that confirmed it."""
        now = self._indexed(result.dwells)
        tracks = result.tracks
        new = {track.id for track in tracks if not track.echo} - self._ends_s.keys()
        sources = self._sources(tracks, result.detections)
        earlier = [indexed for frame in self._earlier for indexed in frame] if new else []
        self._earlier.append(now)
        segments = [s for indexed in earlier for s in self._segments(indexed, tracks, sources, new)]
        every = {track.id for track in tracks if not track.echo}
        segments += [s for indexed in now for s in self._segments(indexed, tracks, sources, every)]
        self._ends_s = {id_: end_s for id_, end_s in self._ends_s.items() if id_ in every}
        return segments

    def _indexed(self, dwells: Sequence[Dwell]) -> list[_IndexedDwell]:
        indexed = []
        rate_hz = self._finder.bench.setup.sample_rate_hz
        for dwell in dwells:
            size = dwell.samples.shape[1]
            index = self._samples_read if self._is_recording else round(dwell.time_s * rate_hz)
            self._samples_read += size
            if dwell.is_finite:
                indexed.append(_IndexedDwell(dwell, index, self._finder.manifold.frequency_hz))
                if not self._keep_dc:
                    share = min(size / min(self._samples_read, _DC_SAMPLES), 1.0)
                    self._dc = self._dc + share * (dwell.samples.mean(axis=1, keepdims=True) - self._dc)
        return indexed

    def _sources(self, tracks: Sequence[Track], detections: Sequence[Detection]) -> list[_Source]:
        """The tracks in their order, and then whatever else was detected."""
        reach = _SAME_SOURCE * self._finder.manifold.field.beamwidth_rad
        others = [
            _Source(
                unit_vector(d.azimuth_deg, d.elevation_deg), d.offset_hz, d.snr_db, d.range_m, d.bandwidth_hz
            )
            for d in detections
        ]
        sources = []
        for track in tracks:
            direction = unit_vector(track.azimuth_deg, track.elevation_deg)
            source = _Source(direction, track.offset_hz, self._snr_db.get(track.id, _UNKNOWN_SNR_DB))
            distances = [np.linalg.norm(other.direction - direction) for other in others]
            if min(distances, default=np.inf) < reach:
                source = others.pop(int(np.argmin(distances)))._replace(direction=direction)
            sources.append(source)
        self._snr_db = {track.id: source.snr_db for track, source in zip(tracks, sources, strict=True)}
        # A second detection in a track's own direction cannot be nulled without the track.
        apart = [o for o in others if all(np.linalg.norm(o.direction - s.direction) > reach for s in sources)]
        return sources + apart

    def _segments(
        self, indexed: _IndexedDwell, tracks: Sequence[Track], sources: Sequence[_Source], wanted: set[int]
    ) -> list[Segment]:
        if not wanted:
            return []
        setup = self._finder.bench.setup
        dwell = indexed.dwell
        steering = np.column_stack([_response(self._finder.manifold, indexed, source) for source in sources])
        noise = noise_shape(dwell, setup)
        h: Complexes = dwell.phi @ steering
        powers = 10 ** (np.array([source.snr_db for source in sources]) / 10)
        samples = dwell.samples - self._dc
        error = max(setup.model_error.relative_rms, _LEAST_MODEL_ERROR)
        offsets = np.array([source.offset_hz / setup.sample_rate_hz for source in sources])
        widths = np.array([source.bandwidth_hz / setup.sample_rate_hz or 1.0 for source in sources])
        shares = independent_shares(offsets, widths)
        # On a full array, errors last as long as the scene does. Behind a combiner each dwell has its own.
        scene = (len(sources), *(track.id for track in tracks)) if setup.full_array else None
        if scene is not None and len(sources) > 1:
            slopes = dwell.phi @ _slopes(self._finder.manifold, steering)
            corrected = self_calibrated(h, slopes, *self._of_channels.add(samples, scene), shares, error)
            if corrected is not None:
                h = corrected
                error *= UNSHARED_ERROR
        weights = separating_weights(h, powers, noise)
        leak_variances = error**2 * np.sum(np.abs(weights @ dwell.phi) ** 2, axis=1)
        outputs = weights @ samples
        correlation, snapshots = self._of_outputs.add(outputs, scene)
        outputs = outputs - leaks(correlation, snapshots * shares, leak_variances) @ outputs

        array_gain = np.sum(h.conj() * np.linalg.solve(noise, h), axis=0).real
        most_gain = np.sum(np.abs(steering) ** 2, axis=0) / (1 + setup.receiver_noise)
        searching = array_gain < most_gain * 10 ** (-_SEARCH_LOSS_DB / 10)
        return [
            self._segment(indexed, track, outputs[k], bool(searching[k]))
            for k, track in enumerate(tracks)
            if track.id in wanted
        ]

    def _segment(self, indexed: _IndexedDwell, track: Track, samples: Complexes, searching: bool) -> Segment:
        rate_hz = self._finder.bench.setup.sample_rate_hz
        time_s = indexed.dwell.time_s
        pause_s = time_s - self._ends_s.get(track.id, time_s)
        self._ends_s[track.id] = time_s + len(samples) / rate_hz
        return Segment(
            track_id=track.id,
            index=indexed.index,
            time_s=time_s,
            frequency_hz=indexed.frequency_hz,
            azimuth_deg=track.azimuth_deg,
            elevation_deg=track.elevation_deg,
            after_gap=abs(pause_s) * rate_hz > 0.5,
            searching=searching,
            samples=samples.astype(np.complex64),
        )


def _response(manifold: Manifold, indexed: _IndexedDwell, source: _Source) -> Complexes:
    """(M,), in the phase of the array's centre, which a change of bearing leaves as it is."""
    array = manifold.array
    frequency_hz = indexed.frequency_hz + source.offset_hz
    centre = ArrayModel(array.positions_m.mean(axis=0)[None]).steering(source.direction[None], frequency_hz)
    return np.asarray(array.steering(source.direction[None], frequency_hz, source.range_m) / centre)[:, 0]


def _slopes(manifold: Manifold, steering: Complexes) -> Complexes:
    """(A, M, K): how the responses `steering` (M, K) change for a bearing's error, along each axis of the array."""
    positions_m = manifold.array.positions_m
    along_m = manifold.field.span @ (positions_m - positions_m.mean(axis=0)).T
    phases_rad = 2 * np.pi * along_m * manifold.frequency_hz / SPEED_OF_LIGHT_M_S
    return np.asarray(1j * _BEARING_ERROR * manifold.field.beamwidth_rad * phases_rad[:, :, None] * steering)


def extract_signals(finder: DirectionFinder, frames: int | None = None) -> dict[int, Complexes]:
    """Run `finder`, and return each track's samples end to end, by its id. `Extractor` also marks the gaps."""
    extractor = Extractor(finder)
    parts: dict[int, list[Complexes]] = {}
    for result in finder.run(frames):
        for segment in extractor.extract(result):
            parts.setdefault(segment.track_id, []).append(segment.samples)
    return {track_id: np.concatenate(samples) for track_id, samples in parts.items()}
