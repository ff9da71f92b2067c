"""A SigMF recording as a bench. Samples are read one frame at a time."""

import itertools
import json
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...dsp import DEFAULT_MODEL_ERROR, ArrayModel, Complexes, Dwell, InputError, Ramp, Waveform
from ..files import read_text, validate
from ..live import check_phi
from ..protocols import Bench, Frame, Setup
from .layout import EXTENSION_VERSION, Capture, Metadata, decode, lossless_datatype, part_type, sigmf_paths

MAX_FRAME_VALUES = 2**26  # samples times channels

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
        self._path, data_path = sigmf_paths(path)
        if str(path).lower().endswith("-meta"):
            self._path = Path(path)
        metadata = validate(Metadata, _parse(self._path), self._path)
        head = self._head = metadata.head
        self._captures = metadata.captures
        self.calibration = head.calibration
        self.bearings_deg: list[tuple[float, float] | None] = []
        for extension in head.extensions:
            if (
                extension.name == "sparsebeam"
                and extension.version.split(".")[0] != EXTENSION_VERSION.split(".")[0]
            ):
                raise InputError(
                    f"{self._path} uses version {extension.version} of the sparsebeam extension, "
                    f"and this release reads {EXTENSION_VERSION}: upgrade sparsebeam"
                )
        self._part = part_type(head.datatype)
        self._sample_bytes = 2 * self._part.itemsize * head.channels
        if head.dataset is not None:
            data_path = self._path.with_name(Path(head.dataset).name)
        try:
            self._data_bytes = data_path.stat().st_size - head.trailing_bytes
            self._frames = self._whole_frames()
            first = next(self._frames, None)
            if first is None:
                raise InputError(f"{data_path} holds no whole frame: check that it was copied completely")
            self._frames = itertools.chain([first], self._frames)
            self._setup = self._describe(first)
            self._data = data_path.open("rb")
        except OSError as error:
            raise InputError(
                f"cannot read the samples in {data_path}: {error.strerror}. Put it beside {self._path.name}"
            ) from error

    @property
    def setup(self) -> Setup:
        return self._setup

    @property
    def captures(self) -> int:
        """How many the metadata lists."""
        return len(self._captures)

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        check_phi(self._setup, phi)
        segments = next(self._frames, None)
        if segments is None:
            return None
        frequency_hz = self._frequency_hz(segments)
        dwells = tuple(self._dwell(segment) for segment in segments if segment.samples)
        bearings = (segment.capture.bearing for segment in segments if segment.samples)
        self.bearings_deg = [
            None if b is None or b.azimuth is None else (b.azimuth, b.elevation) for b in bearings
        ]
        flags = [flag for segment in segments for flag in segment.capture.flags]
        if self._part.kind != "f" and any(_on_the_rails(dwell.samples) for dwell in dwells):
            flags.append("clipped")
        return Frame(dwells, segments[0].time_s, frequency_hz, tuple(dict.fromkeys(flags)))

    def close(self) -> None:
        self._data.close()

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
        array = ArrayModel(positions_m)
        return Setup(
            name=self._path.name,
            array=array,
            frequency_hz=self._frequency_hz(first),
            sample_rate_hz=head.sample_rate_hz,
            channels=head.channels,
            dwells=len(first),
            samples=first[0].samples,
            full_array=all(
                np.array_equal(self._phi(s.capture, array.elements), np.eye(array.elements)) for s in first
            ),
            model_error=DEFAULT_MODEL_ERROR if head.model_error is None else head.model_error.model(),
            receiver_noise=head.receiver_noise,
            datatype=lossless_datatype(self._part),
            start_time=capture.time,
            conditions=head.conditions,
            waveform=waveform,
        )

    def _segments(self) -> Iterator[_Segment]:
        head = self._head
        captures = (
            validate(Capture, raw, f"{self._path}, capture {i}") for i, raw in enumerate(self._captures)
        )
        headers, frequency_hz, epoch, anchor = 0, None, None, None
        previous_samples = 0
        for capture, following in itertools.pairwise(itertools.chain(captures, [None])):
            assert capture is not None
            start = capture.sample_start - head.offset
            if start < 0 or (following is not None and following.sample_start < capture.sample_start):
                raise InputError(
                    f"{self._path}: core:sample_start falls back after {capture.sample_start}: sort the captures"
                )
            headers += capture.header_bytes
            position = headers + start * self._sample_bytes
            present, odd_bytes = divmod(max(self._data_bytes - position, 0), self._sample_bytes)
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
            yield _Segment(capture, position, samples, time_s, frequency_hz, cut_short)

    def _whole_frames(self) -> Iterator[list[_Segment]]:
        def frame_of(segment: _Segment) -> object:
            return object() if segment.capture.frame is None else segment.capture.frame

        for count, (_, group) in enumerate(itertools.groupby(self._segments(), frame_of)):
            segments = list(group)
            if any(segment.cut_short for segment in segments):
                if count:
                    _log.warning(
                        "%s: the data file is cut short, and only its first %d frames are whole",
                        self._path,
                        count,
                    )
                return
            if sum(segment.samples for segment in segments) * self._head.channels > MAX_FRAME_VALUES:
                raise InputError(
                    f"{self._path}: frame {count} holds more than {MAX_FRAME_VALUES} values: "
                    "divide it into more capture segments, each of which is a frame"
                )
            yield segments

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

    def _phi(self, capture: Capture, elements: int) -> Complexes:
        channels, where = self._head.channels, f"{self._path}, capture at sample {capture.sample_start}"
        if capture.phi_real is None and capture.phi_imag is None:
            if channels != elements:
                raise InputError(
                    f"{where}: {channels} channels from {elements} elements, but no Φ: "
                    "add sparsebeam:phi_real and sparsebeam:phi_imag, or correct core:num_channels"
                )
            return np.eye(channels, dtype=complex)
        for part in (capture.phi_real, capture.phi_imag):
            if part is None or len(part) != channels or any(len(row) != elements for row in part):
                raise InputError(
                    f"{where}: sparsebeam:phi_real and sparsebeam:phi_imag must each be "
                    f"{channels} rows (channels) of {elements} numbers (elements)"
                )
        return np.asarray(np.array(capture.phi_real) + 1j * np.array(capture.phi_imag))

    def _dwell(self, segment: _Segment) -> Dwell:
        self._data.seek(segment.position)
        raw = self._data.read(segment.samples * self._sample_bytes)
        if len(raw) < segment.samples * self._sample_bytes:
            raise InputError(
                f"{self._data.name} shrank while it was being read: run again once it is complete"
            )
        phi = self._phi(segment.capture, self._setup.array.elements)
        return Dwell(
            phi, decode(raw, self._part, self._head.channels), segment.time_s, segment.capture.sweep_hz_s
        )


def _parse(path: Path) -> Any:
    try:
        return json.loads(read_text(path))
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}. Correct it there") from error


def _on_the_rails(samples: Complexes) -> bool:
    """Whether integers pile up at the ends of a converter's range. SigMF does not say how many bits it had."""
    parts = samples.view(samples.real.dtype)
    top = int(max(parts.max() + 1, -parts.min()))
    if top < 128 or top & (top - 1):
        return False
    # An unclipped signal can reach such a value too, but no more often than the few just inside it.
    depth = np.minimum(top - 1 - parts, parts + top)
    return bool(np.count_nonzero(depth == 0) > 2 + np.count_nonzero((depth > 0) & (depth <= 2)))
