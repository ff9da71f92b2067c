"""What a run of `track` came to."""

import math
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...controllers import FLAG_ADVICE, DirectionFinder, FrameResult
from ...controllers.stages import innermost
from ...dsp import Track, angles_deg, unit_vector, wrap_deg
from ...hal import Replay
from ...hal.foreign.framing import FRAME_SAMPLES
from .flags import FlagTally

Truth = Callable[[float], list[tuple[float, float]]]

_TRACKS_LISTED = 12
_TRACK_FRAMES = 4  # a track is confirmed within so many


@dataclass
class _Score:
    """Detections against the truth."""

    sources: int = 0
    found: int = 0
    counted_right: int = 0
    within_two_std: int = 0
    squared_error_deg2: float = 0.0


class Summary:
    """Keeps running totals only, so that its memory does not grow with the run."""

    def __init__(self, finder: DirectionFinder, truth: Truth | None) -> None:
        self._finder = finder
        self._truth = truth
        self._frames = self._with_detections = self._track_count = 0
        self._flags = FlagTally()
        self._tracks: OrderedDict[int, tuple[Track, float]] = OrderedDict()
        self._notes: dict[str, str] = {}
        self._score = _Score()

    def add(self, result: FrameResult) -> None:
        self._frames += 1
        self._with_detections += bool(result.detections)
        self._flags.update(result.flags)
        self._notes.update(result.notes)
        for track in result.tracks:
            self._track_count = max(self._track_count, track.id)
            if not track.coasting:
                self._tracks[track.id] = (track, result.time_s)
                self._tracks.move_to_end(track.id)
        while len(self._tracks) > _TRACKS_LISTED:
            self._tracks.popitem(last=False)
        if self._truth is not None:
            self._compare(result, self._truth(result.middle_s))

    def lines(self) -> Iterator[str]:
        yield f"{self._frames} frames, {self._with_detections} with a detection, {self._track_count} track(s)."
        for _, (track, time_s) in sorted(self._tracks.items()):
            yield (
                f"  track {track.id}{', an echo' * track.echo}: {track.azimuth_deg:+.2f}° ± {track.std_deg:.2f}°, "
                + (f"elevation {track.elevation_deg:+.1f}°, " if track.elevation_deg else "")
                + f"{track.rate_deg_s:+.1f}°/s, {track.offset_hz / 1e3:+.1f} kHz, last seen at {time_s:.2f} s"
            )
        if self._frames and not self._track_count:
            yield f"No confident track: {self._why_no_track()}"
        yield from self._advice_on_frames()
        yield from self._flags.lines(FLAG_ADVICE, self._notes)
        if self._truth is not None and self._frames:
            score = self._score
            line = f"Against the simulated truth: count right in {score.counted_right / self._frames:.0%} of frames"
            if score.found:
                line += (
                    f", {score.found / score.sources:.0%} of sources found"
                    f", RMS error {math.sqrt(score.squared_error_deg2 / score.found):.3f}°"
                    f", {score.within_two_std / score.found:.0%} within two std_deg"
                )
            yield f"{line}."

    def _advice_on_frames(self) -> Iterator[str]:
        """Other recorders write one capture, however long, and that is one frame."""
        bench = innermost(self._finder.bench)
        setup = bench.setup
        is_one_capture = isinstance(bench, Replay) and self._frames == setup.dwells == 1 and bench.frames == 1
        if is_one_capture and setup.samples >= _TRACK_FRAMES:
            length = min(FRAME_SAMPLES, setup.samples // _TRACK_FRAMES)
            yield f"The recording is one frame of {setup.samples} samples. To cut it up, add --samples {length}."

    def _why_no_track(self) -> str:
        if self._flags["poor_fit"] > self._frames / 4:
            how_many = "most" if self._flags["poor_fit"] > self._frames / 2 else "many"
            return f"{how_many} frames fit no set of plane waves (poor_fit)."
        if self._flags["dc_only"] > self._frames / 2:
            return "there is nothing but a steady level, which --keep-dc would keep (dc_only)."
        if not self._with_detections:
            return "nothing stood above the noise. Check that the source is on and within the band."
        return "no source was seen in the same place often enough. A track takes three frames."

    def _compare(self, result: FrameResult, truth: list[tuple[float, float]]) -> None:
        score = self._score
        field = self._finder.manifold.field
        score.sources += len(truth)
        score.counted_right += len(truth) == len(result.detections)
        if not truth:
            return
        # The array can be held only to what it can see: of look-alikes, the one nearest boresight.
        azimuth_deg = angles_deg(field.fold(unit_vector(*np.transpose(truth)))[0])[0]
        pairs = sorted(
            (abs(wrap_deg(detection.azimuth_deg - true_deg)), i, j)
            for i, true_deg in enumerate(azimuth_deg.tolist())
            for j, detection in enumerate(result.detections)
        )
        while pairs and pairs[0][0] < math.degrees(field.beamwidth_rad):
            error_deg, source, detection = pairs[0]
            score.found += 1
            score.squared_error_deg2 += error_deg**2
            score.within_two_std += error_deg <= 2 * result.detections[detection].std_deg
            pairs = [pair for pair in pairs if pair[1] != source and pair[2] != detection]
