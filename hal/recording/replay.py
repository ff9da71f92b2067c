"""A SigMF recording as a bench. Samples are read one frame at a time."""

import itertools
import logging
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...dsp import DEFAULT_MODEL_ERROR, ArrayModel, Complexes, Dwell, InputError, Ramp, Waveform
from ..files import validate
from ..live import check_phi
from ..protocols import Bench, Frame, Setup
from ..sections import MAX_ELEMENTS, MAX_FRAME_VALUES
from .json_stream import EndsEarly
from .layout import EXTENSION_VERSION, Capture, decode, lossless_datatype, part_type
from .storage import open_stored

_MOST_SEGMENTS = 2**15
_READ_AHEAD = 256  # captures times channels
_LONGEST_WHOLE, _PIECE = 2**23, 2**20  # values. A longer segment that names no frame is read in such pieces

_log = logging.getLogger(__name__)


class _Segment(NamedTuple):
    capture: Capture
    position: int  # in the data file, in bytes
    samples: int
    time_s: float
    frequency_hz: float | None
    cut_short: bool


class Replay(Bench):
    """Frames count from 0, and time from the first sample. Φ and the samples come as they were recorded.

    calibration: the one that was in use, as stored. `sparsebeam.calibration.open_calibrated` applies it.
    bearings_deg: for each dwell of the last frame, the source's azimuth and elevation, or None if unknown.
    """

    def __init__(self, path: str | Path, *, needs_frequency: bool = True) -> None:
        """Without `needs_frequency`, captures may lack core:frequency, and their `frequency_hz` is then 0."""
        self._needs_frequency = needs_frequency
        with ExitStack() as stack:
            self._stored = open_stored(path, stack)
            self._path, self._head = self._stored.path, self._stored.head
            self.calibration = self._head.calibration
            self.bearings_deg: list[tuple[float, float] | None] = []
            self._check_version()
            self._part = part_type(self._head.datatype)
            self._sample_bytes = 2 * self._part.itemsize * self._head.channels
            self._warned = False
            self._frames = self._whole_frames()
            first = next(self._frames, None)
            if first is None:
                raise InputError(
                    f"{self._stored.data_name} holds no whole frame: check that it was copied completely"
                )
            self._frames = itertools.chain([first], self._frames)
            self._setup = self._describe(first)
            self._files = stack.pop_all()

    @property
    def setup(self) -> Setup:
        return self._setup

    @property
    def captures(self) -> int:
        """How many its whole frames hold."""
        return self._totals[1]

    @property
    def frames(self) -> int:
        """How many are whole. The first call reads all the metadata."""
        return self._totals[0]

    @property
    def duration_s(self) -> float:
        return self._totals[2]

    def seek(self, frame: int) -> None:
        """Make that frame the next."""
        self._frames = itertools.islice(self._whole_frames(), frame, None)

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        check_phi(self._setup, phi)
        segments = next(self._frames, None)
        if segments is None:
            return None
        frequency_hz = self._frequency_hz(segments)
        filled = [segment for segment in segments if segment.samples]
        bearings = (segment.capture.bearing for segment in filled)
        self.bearings_deg = [
            None if b is None or b.azimuth is None else (b.azimuth, b.elevation) for b in bearings
        ]
        flags = [flag for segment in segments for flag in segment.capture.flags]
        samples = decode(self._bytes(filled), self._part, self._head.channels)
        if self._part.kind != "f" and filled and _on_the_rails(samples):
            flags.append("clipped")
        ends = itertools.accumulate(segment.samples for segment in filled)
        realised = (
            self._phi([segment.capture for segment in filled], self._setup.array.elements) if filled else ()
        )
        dwells = tuple(
            Dwell(
                weights,
                _aligned(samples[:, end - s.samples : end], s.capture),
                s.time_s,
                s.capture.sweep_hz_s,
            )
            for s, end, weights in zip(filled, ends, realised, strict=True)
        )
        return Frame(dwells, segments[0].time_s, frequency_hz, tuple(dict.fromkeys(flags)))

    def close(self) -> None:
        self._files.close()

    @cached_property
    def _totals(self) -> tuple[int, int, float]:
        frames, captures, end_s = 0, 0, 0.0
        for segments in self._whole_frames():
            frames, captures = frames + 1, captures + len(segments)
            end_s = segments[-1].time_s + segments[-1].samples / self._head.sample_rate_hz
        return frames, captures, end_s

    def _check_version(self) -> None:
        for extension in self._head.extensions:
            if (
                extension.name == "sparsebeam"
                and extension.version.split(".")[0] != EXTENSION_VERSION.split(".")[0]
            ):
                raise InputError(
                    f"{self._path} uses version {extension.version} of the sparsebeam extension, "
                    f"and this release reads {EXTENSION_VERSION}: upgrade sparsebeam"
                )

    def _describe(self, first: list[_Segment]) -> Setup:
        head, capture = self._head, first[0].capture
        placed = None if capture.geometry is None else [element.point for element in capture.geometry]
        combined = capture.phi_real is not None
        positions_m = (head.elements_m or placed) if combined else (placed or head.elements_m)
        duration_s = first[0].samples / head.sample_rate_hz
        waveform: Waveform | None = None if head.waveform is None else head.waveform.model(duration_s)
        if sweep_hz_s := next(filter(None, (segment.capture.sweep_hz_s for segment in first)), 0.0):
            waveform = Ramp(sweep_hz_s, 1, duration_s)  # the captures' own slopes and times tell the rest
        if positions_m is None and waveform is not None and not combined:  # it gives range, but no angle
            positions_m = [(0.0, 0.0, 0.0)] * head.channels
        if positions_m is None:
            raise InputError(
                f"{self._path} does not say where the elements are: add sparsebeam:elements_m to its global "
                "keys, or spatial:element_geometry to its captures"
            )
        if len(positions_m) > MAX_ELEMENTS:
            raise InputError(f"{self._path} has {len(positions_m)} elements: the limit is {MAX_ELEMENTS}")
        array = ArrayModel(positions_m)
        return Setup(
            name=self._path.name,
            array=array,
            frequency_hz=self._frequency_hz(first),
            sample_rate_hz=head.sample_rate_hz,
            channels=head.channels,
            dwells=len(first),
            samples=first[0].samples,
            full_array=head.channels == array.elements
            and bool((self._phi([s.capture for s in first], array.elements) == np.eye(array.elements)).all()),
            model_error=DEFAULT_MODEL_ERROR if head.model_error is None else head.model_error.model(),
            receiver_noise=head.receiver_noise,
            datatype="cf64_le"
            if isinstance(capture.phase_offsets_deg, list)
            else lossless_datatype(self._part),
            start_time=capture.time,
            conditions=head.conditions,
            waveform=waveform,
        )

    def _segments(self, torn: list[bool]) -> Iterator[_Segment]:
        head = self._head
        headers, frequency_hz, epoch, anchor = 0, None, None, None
        previous_samples = 0
        for capture, following in itertools.pairwise(itertools.chain(self._captures(torn), [None])):
            assert capture is not None
            start = capture.sample_start - head.offset
            if start < 0 or (following is not None and following.sample_start < capture.sample_start):
                raise InputError(
                    f"{self._path}: core:sample_start falls back after {capture.sample_start}: sort the captures"
                )
            headers += capture.header_bytes
            position = headers + start * self._sample_bytes
            present, odd_bytes = divmod(max(self._stored.size - position, 0), self._sample_bytes)
            stated = capture.samples if following is None else following.sample_start - capture.sample_start
            if stated is not None:
                samples, cut_short = stated, present < stated
            else:  # the segment runs to the end of the file, so only a ragged end shows a cut
                samples, cut_short = present, not present or (odd_bytes > 0 and present < previous_samples)

            # A segment with no time of its own follows on from the last that had one.
            anchor = anchor or (start, 0.0)
            time_s = anchor[1] + (start - anchor[0]) / head.sample_rate_hz
            if capture.time is not None:
                epoch = epoch or (capture.time, time_s)
                time_s = epoch[1] + (capture.time - epoch[0]).total_seconds()
                anchor = (start, time_s)
            frequency_hz, previous_samples = capture.frequency_hz or frequency_hz, samples
            segment = _Segment(capture, position, samples, time_s, frequency_hz, cut_short)
            if capture.frame is None and samples * head.channels > _LONGEST_WHOLE:
                yield from self._pieces(segment, min(samples, present))
            else:
                yield segment

    def _captures(self, torn: list[bool]) -> Iterator[Capture]:
        """`torn` gains an entry if the metadata breaks off. Parsing many in a row is far quicker than one a turn."""
        ahead: list[Capture] = []
        try:
            origin = f"{self._path}, capture "
            for i, raw in enumerate(self._stored.captures()):
                ahead.append(validate(Capture, raw, origin + str(i)))
                if len(ahead) > min(i // 2, _READ_AHEAD // self._head.channels):
                    yield from ahead
                    ahead = []
        except EndsEarly:
            yield from ahead
            torn.append(True)
        except InputError:
            yield from ahead
            raise
        else:
            yield from ahead

    def _pieces(self, segment: _Segment, present: int) -> Iterator[_Segment]:
        count = max(present * self._head.channels // _PIECE, 1)
        for first, end in itertools.pairwise(present * k // count for k in range(count + 1)):
            position, later_s = (
                segment.position + first * self._sample_bytes,
                first / self._head.sample_rate_hz,
            )
            yield _Segment(
                segment.capture, position, end - first, segment.time_s + later_s, segment.frequency_hz, False
            )
        if segment.cut_short:
            yield segment

    def _whole_frames(self) -> Iterator[list[_Segment]]:
        def frame_of(segment: _Segment) -> object:
            return object() if segment.capture.frame is None else segment.capture.frame

        count, dwells, torn = 0, 0, list[bool]()
        for _, group in itertools.groupby(self._segments(torn), frame_of):
            segments = list(itertools.islice(group, _MOST_SEGMENTS + 1))
            if any(segment.cut_short for segment in segments):
                return self._warn_of_cut("data file", count)
            if torn and (len(segments) < dwells or segments[-1].capture.samples is None):
                break
            values = sum(segment.samples for segment in segments) * self._head.channels
            if values > MAX_FRAME_VALUES or len(segments) > _MOST_SEGMENTS:
                raise InputError(
                    f"{self._path}: frame {count} holds more than {MAX_FRAME_VALUES} values or {_MOST_SEGMENTS} "
                    "captures: divide it with sparsebeam:frame"
                )
            count, dwells = count + 1, len(segments)
            yield segments
        if torn and not count:
            raise InputError(f"{self._path} is not valid JSON, or ends before its first frame: correct it")
        return self._warn_of_cut("metadata", count) if torn else None

    def _warn_of_cut(self, part: str, frames: int) -> None:
        if frames and not self._warned:
            _log.warning(
                "%s: the %s is cut short, and only its first %d frames are whole", self._path, part, frames
            )
        self._warned = True

    def _frequency_hz(self, segments: list[_Segment]) -> float:
        frequencies = [segment.frequency_hz or 0.0 for segment in segments]
        if not self._needs_frequency:
            return frequencies[0]
        if not min(frequencies):
            raise InputError(
                f"{self._path} has no core:frequency: add the frequency at the antennas, in hertz, to its "
                "captures. For unknown carriers on an L-shaped array, use sparsebeam sense"
            )
        if max(frequencies) > 1.001 * min(frequencies):
            raise InputError(
                f"{self._path}: dwells of one frame differ in core:frequency: "
                "give each frequency its own sparsebeam:frame"
            )
        return frequencies[0]

    def _phi(self, captures: list[Capture], elements: int) -> Complexes:
        """(T, m, M)."""
        channels, where = self._head.channels, f"{self._path.name}, from sample {captures[0].sample_start}"
        parts: list[Any] = [(capture.phi_real, capture.phi_imag) for capture in captures]
        if (None, None) in parts:
            if channels != elements:
                raise InputError(
                    f"{where}: {channels} channels from {elements} elements, but no Φ: "
                    "add sparsebeam:phi_real and sparsebeam:phi_imag, or correct core:num_channels"
                )
            identity = np.eye(channels), np.zeros((channels, channels))
            parts = [identity if pair == (None, None) else pair for pair in parts]
        with suppress(ValueError):
            if (both := np.array(parts, float)).shape[2:] == (channels, elements):
                return np.asarray(both[:, 0] + 1j * both[:, 1])
        raise InputError(
            f"{where}: sparsebeam:phi_real and sparsebeam:phi_imag must each be "
            f"{channels} rows (channels) of {elements} numbers (elements)"
        )

    def _bytes(self, segments: list[_Segment]) -> bytes:
        """Segments with no header between them are read at once."""
        spans: list[list[int]] = []
        for segment in segments:
            if not spans or sum(spans[-1]) != segment.position:
                spans.append([segment.position, 0])
            spans[-1][1] += segment.samples * self._sample_bytes
        return b"".join(self._stored.read(*span) for span in spans)


def _aligned(samples: Complexes, capture: Capture) -> Complexes:
    """The recordings of a collection may each state a phase offset."""
    if isinstance(offsets_deg := capture.phase_offsets_deg, list) and len(offsets_deg) == len(samples):
        samples *= np.exp(-1j * np.radians(offsets_deg))[:, None]
    return np.ascontiguousarray(samples)


def _on_the_rails(samples: Complexes) -> bool:
    """Whether integers pile up at the ends of a converter's range. SigMF does not say how many bits it had."""
    parts = samples.view(samples.real.dtype)
    top = int(max(parts.max() + 1, -parts.min()))
    if top < 128 or top & (top - 1):
        return False
    # An unclipped signal can reach such a value too, but no more often than the few just inside it.
    depth = np.minimum(top - 1 - parts, parts + top)
    return bool(np.count_nonzero(depth == 0) > 2 + np.count_nonzero((depth > 0) & (depth <= 2)))
