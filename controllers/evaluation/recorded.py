"""An accuracy test on a recording with bearings."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._progress import Progress, no_progress
from ...dsp import InputError, wrap_deg
from ...hal import Bench, Replay, Setup
from .running import Map, Outcomes, resolved, without_warnings
from .scoring import HYBRID_TRIALS, Trial, Truth, next_frame, scored
from .study import Alternative, Case, Chaining, Study, arranged, uncalibrated

_MOST_BEARINGS = 90  # a recording with more has a moving source, whose frames are gathered in bins
_BIN_DEG = 5.0


@dataclass(frozen=True)
class RecordedTrials:
    """Every alternative runs on the same frames of a recording. Each frame that has a bearing is a trial."""

    replay: Replay
    study: Study
    chain: Chaining = uncalibrated

    def __post_init__(self) -> None:
        study = self.study
        fixed = {
            "--snr-db": study.snr_db,
            "--transmit": study.power_dbm,
            "--frequency": study.carriers_hz,
            "--neighbour": study.neighbours_deg,
        }
        if given := [option for option, values in fixed.items() if values]:
            raise InputError(f"{self.replay.path} is a recording, and cannot change: leave out {given[0]}")
        if self.replay.setup.waveform is not None:
            raise InputError(f"{self.replay.path} is a radar's recording: give one of a passive array")

    @property
    def method(self) -> str:
        stated = self.study.source_deg
        return (
            "Each frame of the recording was a trial, and its SNR was measured. The truth is the bearing that was "
            f"recorded with it{'' if stated is None else f', or else {stated:g}°'}."
        )

    def setup(self) -> Setup:
        """That of the first alternative."""
        return arranged(self.replay, self.study.alternatives[0], self.chain).setup

    def run(self, mapped: Map = map, progress: Progress = no_progress) -> Outcomes:
        with without_warnings():
            benches = [arranged(self.replay, each, self.chain) for each in self.study.alternatives]
        alternatives = [
            resolved(each, self.study.finder(b, each, 0))
            for each, b in zip(self.study.alternatives, benches, strict=True)
        ]
        total = len(benches) * self.replay.frames

        def play(alternative: Alternative) -> list[tuple[float, float, Trial]]:
            index = alternatives.index(alternative)
            before = index * self.replay.frames
            return list(
                self._played(benches[index], alternative, lambda n: progress("Frames", before + n, total))
            )

        cases: dict[Case, list[Trial]] = defaultdict(list)
        for alternative, frames in zip(alternatives, mapped(play, alternatives), strict=True):
            if not frames:
                raise InputError(
                    f"no frame of {self.replay.path} has a spatial:emitter_bearing: say with --azimuth where the "
                    "source stood"
                )
            angles_deg = self._binned_deg([azimuth_deg for _, azimuth_deg, _ in frames])
            for (frequency_hz, _, trial), angle_deg in zip(frames, angles_deg, strict=True):
                if angle_deg is not None:
                    cases[Case(alternative, frequency_hz, None, angle_deg)].append(trial)
        if not cases:
            raise InputError(f"no bearing of {self.replay.path} is near those angles: leave out --angles")
        for case in sorted(cases, key=lambda case: (case.frequency_hz, case.azimuth_deg)):
            yield case, cases[case][: self.study.trials]

    def _played(
        self, bench: Bench, alternative: Alternative, progress: Callable[[int], None]
    ) -> Iterator[tuple[float, float, Trial]]:
        """Each frame's carrier, true azimuth and score. A new loop starts wherever the source has been moved."""
        self.replay.seek(0)
        finder = self.study.finder(bench, alternative, 0)
        last_deg = None
        since_move = 0
        for number in itertools.count(1):
            frame, design_s = next_frame(finder)
            if frame is None:
                return
            progress(number)
            if (truth := self._truth()) is None:
                continue
            (azimuth_deg,) = truth.azimuths_deg
            if (
                last_deg is not None
                and abs(wrap_deg(azimuth_deg - last_deg)) > finder.manifold.field.pinned_deg
            ):
                finder = self.study.finder(bench, alternative, number)
            since_move = since_move + 1 if azimuth_deg == last_deg else 0
            last_deg = azimuth_deg
            yield (
                frame.frequency_hz,
                azimuth_deg,
                [scored(finder, frame, truth, design_s, since_move < HYBRID_TRIALS)],
            )

    def _truth(self) -> Truth | None:
        """Of the last frame: its own bearing, or else the study's."""
        study = self.study
        if (bearing_deg := recorded_bearing_deg(self.replay)) is not None:
            return Truth(bearing_deg[:1], bearing_deg[1])
        return None if study.source_deg is None else Truth([study.source_deg], study.elevation_deg or 0.0)

    def _binned_deg(self, azimuths_deg: Sequence[float]) -> list[float | None]:
        """The angle that each frame counts for: the nearest of the study's, or None beyond half their step."""
        wanted = np.sort(self.study.angles_deg)
        if not len(wanted):
            step_deg = 0.01 if len(set(np.round(azimuths_deg, 2))) <= _MOST_BEARINGS else _BIN_DEG
            return [round(step_deg * round(azimuth_deg / step_deg), 2) for azimuth_deg in azimuths_deg]
        reach_deg = np.diff(wanted).min() / 2 if len(wanted) > 1 else _BIN_DEG / 2
        apart_deg = np.abs((np.subtract.outer(azimuths_deg, wanted) + 180) % 360 - 180)
        return [float(wanted[row.argmin()]) if row.min() <= reach_deg else None for row in apart_deg]


def recorded_bearing_deg(replay: Replay) -> tuple[float, float] | None:
    """The source's azimuth and elevation in the last frame, as the mean over the dwells that state them."""
    known = [bearing for bearing in replay.bearings_deg if bearing is not None]
    if not known:
        return None
    first_deg = known[0][0]
    turn_deg, elevation_deg = np.mean([(wrap_deg(az - first_deg), el) for az, el in known], axis=0).tolist()
    return wrap_deg(first_deg + turn_deg), elevation_deg
