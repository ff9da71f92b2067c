"""Arrays that stay on disk, and are read a block at a time."""

import bisect
import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError
from ..disk.files import reading
from ..recording.layout import Point

Index = tuple[slice, ...]
"""A start and a stop on every axis, both within it."""
ReadBytes = Callable[[int, int], bytes]
"""Is given a position and a size."""

_CHEAP_BYTES = 2**16  # reading this much costs about as much as asking
_MOST_WASTE = 4  # a span of the file may be this many times what is wanted of it
_DATES_S = (1e9, 1e10)  # since 1970: from 2001 on. A smaller count is that of a clock that was never set


class Run(NamedTuple):
    """Samples with no gap between them. first: the count of the first by the recorder's clock. row: its index."""

    first: int
    row: int
    samples: int

    @property
    def end(self) -> int:
        """The count that a sample right after it would have."""
        return self.first + self.samples


@dataclass(frozen=True)
class StoredArray:
    """The samples of one file.

    read: gives a block, with every axis kept.
    form: how they are stored, in a few words.
    variable: its name, in a file that can hold several.
    axes, sample_rate_hz, frequency_hz, start_time, positions_m: where the file itself says.
    runs: where the file counts its samples by a clock. They are its first axis, and rows in no run are filler.
    least_part: of a complex type that is stored as two integers, the least that each can be.
    """

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Index], NDArray[Any]]
    form: str
    axes: tuple[str, ...] | None = None
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    start_time: datetime | None = None
    positions_m: list[Point] | None = None
    variable: str | None = None
    runs: tuple[Run, ...] = ()
    least_part: int | None = None

    @property
    def part_dtype(self) -> np.dtype[Any]:
        """The type of I or Q alone. For real numbers it is `dtype`."""
        return np.zeros(0, self.dtype).real.dtype

    def transposed(self) -> "StoredArray":
        """With its axes in reverse, as Fortran and MATLAB count them."""
        return replace(self, shape=self.shape[::-1], read=lambda index: self.read(index[::-1]).T)

    def mapped(self, function: Callable[[NDArray[Any]], NDArray[Any]]) -> "StoredArray":
        """With `function` applied to each value."""
        dtype = function(np.zeros(1, self.dtype)).dtype
        return replace(self, dtype=dtype, read=lambda index: function(self.read(index)))

    def whole(self) -> NDArray[Any]:
        """All of it, in memory."""
        return self.read(tuple(slice(0, length) for length in self.shape))

    def corner(self, most_values: int) -> NDArray[Any]:
        """Its first values, along the last axes first."""
        index: list[slice] = []
        for length in reversed(self.shape):
            index.insert(0, slice(0, max(min(length, most_values), 1)))
            most_values //= length
        return self.read(tuple(index))


def bytes_of(file: IO[bytes], path: Path, offset: int = 0) -> ReadBytes:
    """Reads `file`, counting from `offset`."""

    def read(position: int, size: int) -> bytes:
        with reading(path):
            file.seek(offset + position)
            raw = file.read(size)
        if len(raw) < size:
            raise InputError(f"{path} ends before its samples do: check that it was copied completely")
        return raw

    return read


def open_bytes(path: Path, stack: ExitStack, offset: int = 0) -> tuple[ReadBytes, int]:
    """Reads the file from `offset` on, with the size of that part. `stack` closes the file."""
    with reading(path):
        file = stack.enter_context(path.open("rb"))
        return bytes_of(file, path, offset), max(file.seek(0, 2) - offset, 0)


def from_offset(read: ReadBytes, offset: int) -> ReadBytes:
    """Reads the same bytes, counting from `offset`."""
    return lambda position, size: read(offset + position, size)


def concatenated(parts: Sequence[tuple[ReadBytes, int]]) -> ReadBytes:
    """Reads `parts`, each of the size beside it, as if they were one file."""
    starts = [0, *itertools.accumulate(size for _, size in parts)]

    def read(position: int, size: int) -> bytes:
        end = position + size
        pieces = []
        for k in range(bisect.bisect_right(starts, position) - 1, bisect.bisect_left(starts, end)):
            first = max(position, starts[k])
            pieces.append(parts[k][0](first - starts[k], min(end, starts[k + 1]) - first))
        return b"".join(pieces)

    return read


def utc_time(seconds: float) -> datetime | None:
    """The date of so many seconds since 1970, or None if no recording can be of that date."""
    return datetime.fromtimestamp(seconds, UTC) if _DATES_S[0] < seconds < _DATES_S[1] else None


def packed(
    path: Path, read: ReadBytes, dtype: np.dtype[Any], shape: tuple[int, ...], form: str
) -> StoredArray:
    """An array that lies in C order. Unlike a memory map, it takes no address space."""
    strides = [dtype.itemsize * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]

    def block(position: int, lengths: list[int], steps: list[int]) -> NDArray[Any]:
        span = dtype.itemsize + sum((length - 1) * step for length, step in zip(lengths, steps, strict=True))
        if span <= max(_CHEAP_BYTES, _MOST_WASTE * dtype.itemsize * math.prod(lengths)):
            return np.ndarray(lengths, dtype, read(position, span), strides=steps).copy()
        return np.stack([block(position + k * steps[0], lengths[1:], steps[1:]) for k in range(lengths[0])])

    def read_block(index: Index) -> NDArray[Any]:
        position = sum(part.start * stride for part, stride in zip(index, strides, strict=True))
        return block(position, [part.stop - part.start for part in index], strides)

    return StoredArray(path, shape, dtype, read_block, form)
