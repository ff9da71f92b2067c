"""The radar loop: aim Φ at the tracks, take a frame of bursts, find echoes, track, and round again."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..dsp import (
    Code,
    Complexes,
    Designer,
    Dwell,
    FramePlan,
    InputError,
    Manifold,
    Prior,
    Pulse,
    unknown_name,
)
from ..dsp.radar import (
    ClutterSblFinder,
    Echo,
    EchoFinder,
    EmSblFinder,
    Look,
    MatchedFinder,
    PursuitFinder,
    RadarTrack,
    RadarTracker,
    RangeClutterFinder,
    RangeDopplerFinder,
    Sensor,
)
from ..dsp.radar.repair import repaired
from ..dsp.radar.transmitters import transmitter_phases_deg
from ..hal import Bench, Frame, Setup
from .empty_scene import random_frames
from .results import Described, known
from .stages import DESIGNERS, opened, pick

RADAR_METHODS = ("range-doppler", "samp", "omp", "matched", "clutter-sbl", "em-sbl")


@dataclass(frozen=True, eq=False, repr=False)
class RadarResult(Described):
    """One turn of the loop. `time_s` is that of its first sample, and `tracks` are as of its last look."""

    frame: int
    time_s: float
    flags: tuple[str, ...]
    looks: tuple[Look, ...]
    tracks: tuple[RadarTrack, ...]

    @property
    def detections(self) -> tuple[Echo, ...]:
        """Those of all looks, strongest first."""
        return tuple(sorted((echo for look in self.looks for echo in look.echoes), key=lambda e: -e.snr_db))

    def to_dict(self) -> dict[str, Any]:
        placed = [vars(t) | {"position_m": t.position_m, "height_m": t.height_m} for t in self.tracks]
        return super().to_dict() | {"tracks": [known(track) for track in placed]}


def sensor_of(setup: Setup) -> Sensor:
    if setup.waveform is None:
        raise InputError(
            f"{setup.name} holds no ramps, pulses or codes: for bearings use sparsebeam track, and for ramps "
            "convert them with --sweep-hz-s. In Python, open a bench with open_radar"
        )
    return Sensor(
        setup.waveform,
        setup.array,
        setup.frequency_hz,
        setup.sample_rate_hz,
        setup.samples,
        setup.model_error,
        setup.receiver_noise,
    )


class Radar:
    """Tracks range, range rate and, where the bench has an aperture, azimuth. It uses no later frame.

    method: one of `RADAR_METHODS` or an `EchoFinder`. By default, the first that suits the waveform.
    false_alarm: the chance of an echo in a look of noise.
    compression: the share of samples that the compressive methods keep. targets: their count, if known.
    keep_static: also track what stands still, which is otherwise clutter, except to pulses on one antenna.
    """

    def __init__(
        self,
        bench: Bench,
        *,
        method: str | EchoFinder | None = None,
        design: str | Designer = "adaptive",
        tracker: RadarTracker | None = None,
        false_alarm: float = 1e-3,
        compression: float = 0.5,
        targets: int | None = None,
        keep_static: bool = False,
        seed: int = 0,
    ) -> None:
        sensor = sensor_of(opened(bench).setup)
        if not 0 < false_alarm < 0.5:
            raise InputError(f"false_alarm is {false_alarm}: give a probability between 0 and 0.5")
        if method is None or isinstance(method, str):
            method = _finder(method, sensor, false_alarm, compression, targets, keep_static, seed)
        self.bench = bench
        self.finder = method
        self.designer = pick("design", design, DESIGNERS)
        # The other methods learn their clutter, so whatever they find is a target.
        self.tracker = tracker or RadarTracker(
            keep_static=keep_static or not isinstance(method, RangeDopplerFinder), false_alarm=false_alarm
        )
        self._manifold = None if bench.setup.network is None else Manifold(sensor.array, sensor.frequency_hz)
        self._rng = np.random.default_rng(seed)
        self._frames = itertools.count()

    def learn(self, empty: Bench, frames: int | None = None) -> None:
        """Take the clutter from a bench or recording that has no target, in place of this one's first frames."""
        taken = itertools.islice(random_frames(empty), frames)
        if isinstance(self.finder, ClutterSblFinder):
            self.finder.learn([dwell for frame in taken for dwell in _usable(frame)])
        elif isinstance(self.finder, RangeClutterFinder):
            self.finder.learn(filter(None, map(_usable, taken)))
        else:
            raise InputError(
                "only clutter-sbl and em-sbl learn from an empty scene: choose one, or leave out the recording"
            )

    def measure_transmitters(self, range_m: float, azimuth_deg: float, frames: int = 4) -> tuple[float, ...]:
        """The bench's `radar.transmitter_phases_deg`, from a reflector at this place. Calibrate the receivers first."""
        taken = itertools.islice(iter(lambda: self.bench.acquire(self.next_phi()), None), frames)
        usable = [dwells for dwells in map(_usable, taken) if dwells]
        return transmitter_phases_deg(sensor_of(self.bench.setup), usable, range_m, azimuth_deg)

    def run(self, frames: int | None = None) -> Iterator[RadarResult]:
        """A result for each of the next `frames`, or until the bench has no more."""
        for _ in itertools.count() if frames is None else range(frames):
            frame = self.bench.acquire(self.next_phi())
            if frame is None:
                return
            yield self.process(frame)

    def next_phi(self) -> Complexes | None:
        """Φ (T, m, M), one for each burst."""
        setup = self.bench.setup
        if setup.network is None or self._manifold is None:
            return None
        aims = [
            (t.azimuth_deg, t.std_deg, t.snr_db) for t in self.tracker.tracks() if t.azimuth_deg is not None
        ]
        azimuth_deg, std_deg, snr_db = np.reshape(np.array(aims, float), (-1, 3)).T
        clutter = None
        if isinstance(self.finder, RangeClutterFinder) and not isinstance(setup.waveform, Code):
            clutter = self.finder.clutter_at(self.tracker.tracks())  # a code's is of the virtual array
        plan = FramePlan(
            self._manifold, setup.network, setup.dwells, 1, setup.model_error, setup.receiver_noise, clutter
        )
        return self.designer.design(Prior.at(azimuth_deg, std_deg, snr_db=snr_db), plan, self._rng)

    def process(self, frame: Frame) -> RadarResult:
        usable, faults = repaired(frame.dwells)
        flags = list(dict.fromkeys([*frame.flags, *faults]))
        looks = []
        if any(np.ptp(dwell.samples.real, axis=1).any() for dwell in usable):
            looks = self.finder.find(
                usable, self.tracker.tracks(frame.middle_s(self.bench.setup.sample_rate_hz))
            )
            if not looks and len(usable) == len(frame.dwells):
                flags.append("learning_clutter")
        elif usable:
            flags.append("no_signal")
        for look in looks:
            self.tracker.update(look)
        if not looks:
            self.tracker.coast(frame.time_s)
        return RadarResult(
            next(self._frames), frame.time_s, tuple(flags), tuple(looks), self.tracker.tracks()
        )


def _usable(frame: Frame) -> list[Dwell]:
    return repaired(frame.dwells)[0]


def _finder(
    name: str | None,
    sensor: Sensor,
    false_alarm: float,
    compression: float,
    targets: int | None,
    keep_static: bool,
    seed: int,
) -> EchoFinder:
    waveform = sensor.waveform
    stares = isinstance(waveform, Code) and waveform.gate_m is not None
    name = name or ("samp" if isinstance(waveform, Pulse) else "clutter-sbl" if stares else "range-doppler")
    if name not in RADAR_METHODS:
        raise InputError(unknown_name("method", name, RADAR_METHODS))
    if name in ("samp", "omp") and not isinstance(waveform, Pulse):
        return RangeDopplerFinder(sensor, false_alarm, keep_static=keep_static, pursuit=name, targets=targets)
    if name in ("samp", "omp"):
        return PursuitFinder(
            sensor,
            false_alarm,
            pursuit=name,
            targets=targets,
            compression=compression,
            seed=seed,
            keep_static=keep_static,
        )
    if targets is not None:
        raise InputError(f"{name} takes no count of targets: leave it out, or choose omp or samp")
    if name == "matched":
        return MatchedFinder(sensor, false_alarm, keep_static=keep_static)
    if name == "clutter-sbl" and not stares:
        return RangeClutterFinder(sensor, false_alarm, keep_static=keep_static)
    if name != "range-doppler":
        kind = ClutterSblFinder if name == "clutter-sbl" else EmSblFinder
        return kind(sensor, false_alarm, compression=compression, seed=seed)
    return RangeDopplerFinder(sensor, false_alarm, keep_static=keep_static)
