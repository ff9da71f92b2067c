"""Replay: a SigMF recording as a bench. Only a few frames of it are in memory at a time."""

import itertools
import logging
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dsp import DEFAULT_MODEL_ERROR, ArrayModel, Complexes, InputError, Ramp, Waveform
from ..benches.live import check_phi
from ..config.antennas import Antennas
from ..config.sections import MAX_ELEMENTS
from ..protocols import Bench, Frame, Setup
from .dwells import DwellReader
from .layout import Capture, Point, check_extensions, lossless_datatype
from .read_ahead import ReadAhead
from .segments import Framer, Segment
from .storage import open_stored

_RETUNE = 1e-3  # dwells whose frequencies differ by more than this share cannot use one steering vector
_SAME_PLACE_M = 1e-6  # far below any tolerance of an antenna, and above the rounding of a written number
_READ_AHEAD = 2**18  # values of samples and Φ
_CAPTURE_VALUES = 2**9  # about as much memory as a capture's other keys take
_HEADINGS_KEPT = 8  # a loop that overlaps reads a frame or two ahead of its results


class _Totals(NamedTuple):
    frames: int
    captures: int
    duration_s: float


class _Plan(NamedTuple):
    """What the metadata says of a frame.

    segments, captures, phi: of the dwells that hold samples.
    values: about how many complex numbers the frame takes in memory.
    """

    segments: list[Segment]
    captures: list[Capture]
    phi: Complexes
    time_s: float
    frequency_hz: float
    flags: list[str]
    values: int


class Replay(Bench):
    """Plays a SigMF recording. Frames count from 0, and time from the first sample.

    Φ and the samples come as they were recorded. Captures marked `spatial:calibration` are passed over.

    calibration: the one that was in use, as stored. `sparsebeam.calibration.open_calibrated` applies it.
    bearings_deg: for each dwell of the last frame, the source's azimuth and elevation, or None if unknown.
    heading_deg: the compass bearing of boresight in the last frame, or in the first before that is read.
    """

    bearings_deg: list[tuple[float, float] | None]

    def __init__(
        self,
        path: str | Path,
        *,
        needs_frequency: bool = True,
        array: ArrayModel | Callable[[int], ArrayModel] | None = None,
        frame_samples: int | None = None,
        include_calibration: bool = False,
        antennas: Antennas | None = None,
    ) -> None:
        """Open a `.sigmf-meta` file, its base name, a collection or an archive.

        needs_frequency: if false, captures may lack core:frequency, and their `frequency_hz` is then 0.
        array: where the elements are, in place of anything that the recording says. A function is given the
          count of elements.
        frame_samples: cut the recording into frames of this many samples, in place of its own.
        include_calibration: also play the captures that are marked as calibration signals.
        antennas: the elements' response, in place of any that the recording holds.
        """
        self._antennas = antennas
        self._needs_frequency = needs_frequency
        self._include_calibration = include_calibration
        self._array_is_given = array is not None
        self._last_captures: list[Capture] = []
        self.bearings_deg = []
        self._headings: deque[tuple[float, float | None]] = deque(maxlen=_HEADINGS_KEPT)
        with ExitStack() as stack:
            self._stored = open_stored(path, stack)
            self.path = self._stored.path
            self._head = self._stored.head
            self.calibration = self._head.calibration
            check_extensions(self._head, self.path)
            self._reader = DwellReader(self._stored)
            self._rate_hz = self._stated_rate_hz()
            self._framer = Framer(self._stored, self._rate_hz, frame_samples)
            frames = self._played_frames()
            first = next(frames, None)
            if first is None:
                raise self._nothing_to_play()
            self._play(itertools.chain([first], frames))
            self._setup = self._describe(first, array)
            self.heading_deg = first[0].capture.heading_deg
            self._warn_of_tilt(first[0].capture)
            self._files = stack.pop_all()

    @property
    def setup(self) -> Setup:
        return self._setup

    @property
    def captures(self) -> int:
        """How many captures its whole frames hold."""
        return self._totals.captures

    @property
    def frames(self) -> int:
        """How many frames are whole. The first call reads all the metadata."""
        return self._totals.frames

    @property
    def duration_s(self) -> float:
        """From the first sample to the end of the last whole frame."""
        return self._totals.duration_s

    @property
    def ranges_m(self) -> list[float | None]:
        """For each dwell of the last frame, the source's distance, or None if unknown."""
        return [None if capture.source is None else capture.source.range for capture in self._last_captures]

    def heading_at(self, time_s: float) -> float | None:
        """The compass bearing of boresight in the frame of that time, which must be one of the last few."""
        return dict(self._headings.copy()).get(time_s, self.heading_deg)

    def seek(self, frame: int) -> None:
        """Make that frame the next."""
        self._play(itertools.islice(self._played_frames(), frame, None))

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        check_phi(self._setup, phi)
        played = next(self._frames, None)
        if played is None:
            return None
        plan, frame = played
        self._last_captures = plan.captures
        sources = (capture.source for capture in plan.captures)
        self.bearings_deg = [
            None if source is None or source.azimuth is None else (source.azimuth, source.elevation)
            for source in sources
        ]
        if plan.captures and (heading_deg := plan.captures[0].heading_deg) is not None:
            self.heading_deg = heading_deg
        self._headings.append((frame.time_s, self.heading_deg))
        return frame

    def close(self) -> None:
        self._files.close()

    def _play(self, frames: Iterator[list[Segment]]) -> None:
        """Make those the next. Their metadata and their samples are each read in bursts, which is quicker."""
        plans = ReadAhead(map(self._plan, frames), lambda plan: plan.values, _READ_AHEAD)
        self._frames = ReadAhead(map(self._read, plans), lambda played: played[0].values, _READ_AHEAD)

    def _plan(self, segments: list[Segment]) -> _Plan:
        frequency_hz = self._frequency_hz(segments)
        self._check_geometry(segments)
        filled = [segment for segment in segments if segment.samples]
        captures = [segment.capture for segment in filled]
        phi = self._reader.phi(captures, self._setup.array.elements)
        flags = [flag for segment in segments for flag in segment.capture.flags]
        samples = sum([segment.samples for segment in filled])
        values = samples * self._head.channels + phi.size + _CAPTURE_VALUES * len(segments)
        return _Plan(filled, captures, phi, segments[0].time_s, frequency_hz, flags, values)

    def _read(self, plan: _Plan) -> tuple[_Plan, Frame]:
        dwells, clipped = self._reader.read(plan.segments, plan.phi)
        flags = [*plan.flags, "clipped"] if clipped else plan.flags
        return plan, Frame(tuple(dwells), plan.time_s, plan.frequency_hz, tuple(dict.fromkeys(flags)))

    @cached_property
    def _totals(self) -> _Totals:
        totals = _Totals(0, 0, 0.0)
        for segments in self._played_frames():
            end_s = segments[-1].time_s + segments[-1].samples / self._rate_hz
            totals = _Totals(totals.frames + 1, totals.captures + len(segments), end_s)
        return totals

    def _played_frames(self) -> Iterator[list[Segment]]:
        for segments in self._framer.frames():
            if self._include_calibration:
                yield segments
            elif scene := [segment for segment in segments if segment.capture.calibration is None]:
                yield scene

    def _nothing_to_play(self) -> InputError:
        if next(self._framer.frames(), None):
            return InputError(
                f"every capture of {self.path} is marked spatial:calibration: use it with sparsebeam calibrate"
            )
        return InputError(
            f"{self._stored.data_name} holds no whole frame: check that it was copied completely"
        )

    def _stated_rate_hz(self) -> float:
        if self._head.sample_rate_hz is None:
            raise InputError(
                f"{self.path} has no core:sample_rate: add it, or give it to sparsebeam convert with --sample-rate-hz"
            )
        return self._head.sample_rate_hz

    def _describe(
        self, first: list[Segment], given: ArrayModel | Callable[[int], ArrayModel] | None
    ) -> Setup:
        head = self._head
        capture = first[0].capture
        waveform = self._waveform(first)
        array = self._array(capture, given, is_radar=waveform is not None)
        if self._antennas is not None:
            array = self._antennas.responding(array.positions_m, self._frequency_hz(first), "boresight")
        phi = self._reader.phi([segment.capture for segment in first], array.elements)
        has_offsets = isinstance(capture.phase_offsets_deg, list)
        return Setup(
            name=self.path.name,
            array=array,
            frequency_hz=self._frequency_hz(first),
            sample_rate_hz=self._rate_hz,
            channels=head.channels,
            dwells=len(first),
            samples=first[0].samples,
            full_array=head.channels == array.elements and bool((phi == np.eye(array.elements)).all()),
            model_error=DEFAULT_MODEL_ERROR if head.model_error is None else head.model_error.model(),
            receiver_noise=head.receiver_noise,
            datatype="cf64_le" if has_offsets else lossless_datatype(self._reader.part),
            start_time=capture.time,
            conditions=head.conditions,
            waveform=waveform,
        )

    def _waveform(self, first: list[Segment]) -> Waveform | None:
        duration_s = first[0].samples / self._rate_hz
        if sweep_hz_s := next(filter(None, (segment.capture.sweep_hz_s for segment in first)), 0.0):
            delays_s = self._head.channel_delays_s
            if len(delays_s) not in (0, self._head.channels):
                raise InputError(f"{self.path}: sparsebeam:channel_delays_s needs a value for each channel")
            # The captures' own slopes and times tell the rest.
            return Ramp(sweep_hz_s, 1, duration_s, delays_s, self._head.dc_hz)
        return None if self._head.waveform is None else self._head.waveform.model(duration_s)

    def _array(
        self, capture: Capture, given: ArrayModel | Callable[[int], ArrayModel] | None, is_radar: bool
    ) -> ArrayModel:
        elements = len(capture.phi_real[0]) if capture.phi_real else self._head.channels
        if given is not None:
            array = given if isinstance(given, ArrayModel) else given(elements)
            if array.elements != elements:
                raise InputError(
                    f"{self.path} has {elements} elements, and the geometry places {array.elements}: give one for each"
                )
            return array
        positions_m = self._positions_m(capture) or self._head.elements_m or self._earlier_positions_m()
        if (
            positions_m is None
            and self._antennas
            and (table_m := self._antennas.positions_in_table_m()) is not None
        ):
            return self._array(capture, ArrayModel(table_m), is_radar)
        if positions_m is None and is_radar and capture.phi_real is None:  # it gives range, but no angle
            positions_m = [(0.0, 0.0, 0.0)] * elements
        if positions_m is None:
            raise InputError(
                f"{self.path} does not say where the elements are: give --line, --ring or --geometry to "
                "sparsebeam track, or to sparsebeam convert for a recording that holds them"
            )
        if len(positions_m) > MAX_ELEMENTS:
            raise InputError(f"{self.path} has {len(positions_m)} elements: the limit is {MAX_ELEMENTS}")
        return (
            ArrayModel(positions_m) if self._head.response is None else self._head.response.model(positions_m)
        )

    def _positions_m(self, capture: Capture) -> list[Point] | None:
        """The capture's own. Behind a combiner they may be the channels' places, so the global key comes first."""
        if capture.geometry is None or (capture.phi_real is not None and self._head.elements_m):
            return None
        return capture.positions_m

    def _earlier_positions_m(self) -> list[Point] | None:
        """Those of the very first capture, which may be a calibration signal that is not played."""
        return next(self._framer.frames())[0].capture.positions_m

    def _check_geometry(self, segments: list[Segment]) -> None:
        if self._array_is_given:
            return
        usual_m = self._setup.array.positions_m
        for segment in segments:
            stated_m = segment.capture.geometry and self._positions_m(segment.capture)
            if stated_m and (
                len(stated_m) != len(usual_m) or np.abs(usual_m - stated_m).max() > _SAME_PLACE_M
            ):
                raise InputError(
                    f"{self.path}: spatial:element_geometry changes at sample {segment.capture.sample_start}: "
                    "split the recording there, or set one geometry with --geometry"
                )

    def _warn_of_tilt(self, capture: Capture) -> None:
        if capture.aperture_rotation_deg or (capture.aperture_bearing and capture.aperture_bearing.elevation):
            logging.getLogger(__name__).warning(
                "%s: the aperture is tilted. Angles are in its own frame, and compass bearings take it as level",
                self.path,
            )

    def _frequency_hz(self, segments: list[Segment]) -> float:
        frequencies_hz = [segment.frequency_hz or 0.0 for segment in segments]
        if not self._needs_frequency:
            return frequencies_hz[0]
        if not min(frequencies_hz):
            raise InputError(
                f"{self.path} has no core:frequency: give the frequency at the antennas to sparsebeam convert with "
                "--frequency-hz. For unknown carriers on an L-shaped array, use sparsebeam sense"
            )
        if max(frequencies_hz) > (1 + _RETUNE) * min(frequencies_hz):
            raise InputError(
                f"{self.path}: dwells of one frame differ in core:frequency: "
                "give each frequency its own sparsebeam:frame"
            )
        return frequencies_hz[0]
