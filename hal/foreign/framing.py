"""Cutting a data cube into the frames of a recording, and giving each dwell its time."""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import Floats, InputError
from ..config.sections import MAX_FRAME_VALUES
from ..recording.segments import MAX_FRAME_CAPTURES
from .acquisition import Acquisition
from .cube import Cube

FRAME_SAMPLES = 4096
_BLOCK_VALUES = 2**20  # read at once, since a file may scatter each frame over its whole length


@dataclass(frozen=True)
class Framed:
    """A cube, with the size and timing of its frames.

    dwells, samples: in a frame, and in a dwell. The last frame may have fewer dwells, or else more samples.
    """

    cube: Cube
    frames: int
    dwells: int
    samples: int
    dwell_interval_s: float
    frame_interval_s: float
    duration_s: float

    @property
    def total_dwells(self) -> int:
        """In all its frames."""
        return max(self.frames, self.cube.frames * self.cube.dwells)

    def __iter__(self) -> Iterator[tuple[Floats, NDArray[Any]]]:
        """For each frame, its dwells' times (T,) from the start of the cube, and their samples (T, m, n)."""
        step = max(_BLOCK_VALUES // (self.dwells * self.cube.channels * self.samples), 1)
        for first in range(0, self.frames, step):
            for frame, samples in enumerate(self._read(first, min(first + step, self.frames)), start=first):
                yield frame * self.frame_interval_s + np.arange(len(samples)) * self.dwell_interval_s, samples

    def _read(self, first: int, end: int) -> list[NDArray[Any]]:
        cube = self.cube
        one = slice(0, 1)
        if self.frames == cube.frames:
            return list(cube.read(slice(first, end), slice(0, cube.dwells), slice(0, cube.samples)))
        if cube.dwells > 1:
            dwells = slice(first * self.dwells, min(end * self.dwells, cube.dwells))
            block = cube.read(one, dwells, slice(0, cube.samples))[0]
            return np.split(block, range(self.dwells, len(block), self.dwells))
        samples = slice(first * self.samples, cube.samples if end == self.frames else end * self.samples)
        return np.split(cube.read(one, one, samples)[0], self.samples * np.arange(1, end - first), axis=-1)


def in_dwells(cube: Cube, samples: int | None, what: str) -> Cube:
    """The cube with an axis of dwells or ramps, as `what` calls them. An unbroken run is cut every `samples`."""
    if "ramp" in cube.axes or ("frame" in cube.axes and samples is None):
        return cube
    if samples is None or samples > cube.samples:
        raise InputError(
            f"the {cube.samples} samples are not divided into {what}s: give the length of one with --samples, "
            f"or name their axis, as in --axes {what},channel,sample"
        )
    dwells, left_over = divmod(cube.samples, samples)
    if left_over:
        logging.getLogger(__name__).warning(
            "the last %d samples are no whole %s, and are left out: check --samples", left_over, what
        )

    def read(frames: slice, chosen: slice, within: slice) -> NDArray[Any]:
        block = cube.read(frames, slice(0, 1), slice(chosen.start * samples, chosen.stop * samples))
        return block.reshape(len(block), cube.channels, -1, samples).swapaxes(1, 2)[..., within]

    return replace(cube, dwells=dwells, samples=samples, read=read, axes=(*cube.axes, "ramp"))


def framed(cube: Cube, dwells: int | None, samples: int | None, rate_hz: float, taken: Acquisition) -> Framed:
    """Frames as the cube has them. If it has none, they are `dwells` of its dwells, or `samples` of its samples."""
    if "frame" in cube.axes or "ramp" in cube.axes:
        if samples not in (None, cube.samples):
            raise InputError(
                f"the axis of samples is {cube.samples} long: leave out --samples, or correct --axes"
            )
        if "frame" in cube.axes and dwells not in (None, cube.dwells):
            raise InputError(
                f"each frame has {cube.dwells} ramp(s) or dwell(s): leave out --ramps, or correct --axes"
            )
        samples = longest = cube.samples
        dwells = min(dwells or cube.dwells, cube.dwells)
        frames = cube.frames * math.ceil(cube.dwells / dwells)
    else:
        dwells = 1
        samples = min(samples or FRAME_SAMPLES, cube.samples)
        frames = cube.samples // samples
        longest = samples + cube.samples % samples
        samples = longest if frames == 1 else samples
    if dwells > MAX_FRAME_CAPTURES or dwells * longest * cube.channels > MAX_FRAME_VALUES:
        raise InputError(
            f"a frame may hold {MAX_FRAME_CAPTURES} dwells, and {MAX_FRAME_VALUES} samples over all channels: "
            "take fewer with --samples or --ramps"
        )
    if taken.settle >= samples:
        raise InputError(f"--settle {taken.settle} leaves nothing of {samples} samples: give fewer")
    dwell_interval_s = taken.interval_s("ramp", samples / rate_hz, dwells)
    busy_s = (dwells - 1) * dwell_interval_s + samples / rate_hz
    if taken.frame_interval_s is None:
        busy_s = dwells * dwell_interval_s
    frame_interval_s = taken.interval_s("frame", busy_s, frames)
    duration_s = frames * frame_interval_s + (longest - samples) / rate_hz
    return Framed(cube, frames, dwells, samples, dwell_interval_s, frame_interval_s, duration_s)
