"""Stored arrays with their axes settled: the data cube of frames, dwells, channels and samples."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError
from ..config.sections import MAX_ELEMENTS
from ..recording.layout import lossless_datatype, mid_scale
from .layout import AXES, Layout
from .stored import StoredArray

# The longer side of a matrix is surely its samples if no array has so many elements, or if it is longer than
# any line or ring that is built and also many times the shorter side.
_LONGEST_LINE = 128
_SURE_RATIO = 8
# Otherwise the longer side is taken for the samples with a warning, unless it is as short as a common array.
# That limit is lower in the manual's order, (channels, samples), than in the other.
_FEWEST_COLUMNS = 17
_FEWEST_ROWS = 65


@dataclass(frozen=True)
class Cube:
    """Samples as (frames, dwells, channels, samples). Virtual channels run through the receivers first.

    read: is given slices of the frames, the dwells and the samples, and gives all channels of them.
    axes: those that the files have. The others have a length of 1.
    sides: the shape of one file with the names of its axes, in words.
    datatype: a SigMF type that holds the samples without loss.
    """

    frames: int
    dwells: int
    transmitters: int
    channels: int
    samples: int
    read: Callable[[slice, slice, slice], NDArray[Any]]
    axes: tuple[str, ...]
    sides: str
    datatype: str
    is_real: bool


def cube_of(stored: StoredArray, layout: Layout, channels: int | None) -> Cube:
    """Settle the axes of `stored`. `channels` is how many the geometry calls for, if it says."""
    names = _axis_names(stored, layout, layout.channels or channels)
    lengths = dict.fromkeys(AXES, 1) | {name: n for name, n in zip(names, stored.shape, strict=True) if name}
    _check_lengths(stored, names, lengths, layout)
    part = stored.part_dtype
    datatype = lossless_datatype(part)
    is_real = stored.dtype.kind != "c" and "iq" not in names
    wide = np.float64 if datatype == "cf64_le" else np.float32
    if layout.is_real and not is_real:
        raise InputError(f"{stored.path} holds I and Q, not real samples: leave out --if-hz and --real")
    order = [names.index(axis) for axis in AXES if axis in names] + [
        k for k, name in enumerate(names) if not name
    ]
    virtual = lengths["transmitter"] * lengths["channel"]

    def read(frames: slice, dwells: slice, samples: slice) -> NDArray[Any]:
        chosen = {"frame": frames, "ramp": dwells, "sample": samples}
        index = tuple(chosen.get(name, slice(0, n)) for name, n in zip(names, stored.shape, strict=True))
        block = stored.read(index).transpose(order)
        block = block.reshape(frames.stop - frames.start, dwells.stop - dwells.start, virtual, -1)
        if block.dtype.kind == "c":
            block = np.ascontiguousarray(block, np.result_type(wide, np.complex64)).view(wide)
        parts: NDArray[Any] = np.ascontiguousarray(block, wide)
        if part.kind == "u":
            parts -= mid_scale(part)
        if is_real:
            return parts
        if layout.swap_iq:
            parts = np.ascontiguousarray(parts.reshape(-1, 2)[:, ::-1]).reshape(parts.shape)
        return parts.view(np.result_type(wide, np.complex64))

    return Cube(
        frames=lengths["frame"],
        dwells=lengths["ramp"],
        transmitters=layout.transmitters or lengths["transmitter"],
        channels=virtual,
        samples=lengths["sample"],
        read=read,
        axes=tuple(filter(None, names)),
        sides=" x ".join(f"{name} ({lengths[name]})" for name in names if name),
        datatype=datatype,
        is_real=is_real,
    )


def side_by_side(cubes: Sequence[Cube]) -> Cube:
    """One cube with the channels of all, which were taken together."""
    first = cubes[0]
    if len(cubes) == 1:
        return first
    if len({cube.is_real for cube in cubes}) > 1:
        raise InputError("some of the files hold real samples, and some complex ones: give files of one kind")
    shapes = sorted({(cube.frames, cube.dwells, cube.samples) for cube in cubes})
    if len(shapes) > 1:
        raise InputError(
            f"the files hold {[math.prod(shape) for shape in shapes[:4]]} samples a channel: give equally many, "
            "taken together, or --join time if they follow one another"
        )

    def read(frames: slice, dwells: slice, samples: slice) -> NDArray[Any]:
        blocks = [cube.read(frames, dwells, samples) for cube in cubes]
        outer = blocks[0].shape[:2]
        each = [block.reshape(*outer, first.transmitters, -1, block.shape[-1]) for block in blocks]
        return np.concatenate(each, axis=3).reshape(*outer, -1, blocks[0].shape[-1])

    channels = sum(cube.channels for cube in cubes)
    if channels > MAX_ELEMENTS or len({cube.transmitters for cube in cubes}) > 1:
        raise InputError(
            f"the files must have the same transmitters, and at most {MAX_ELEMENTS} channels in all"
        )
    return replace(first, channels=channels, read=read, datatype=widest_datatype(cubes))


def widest_datatype(cubes: Sequence[Cube]) -> str:
    """The type that holds the samples of all."""
    return max((cube.datatype for cube in cubes), key=("ci16_le", "cf32_le", "cf64_le").index)


def _axis_names(stored: StoredArray, layout: Layout, channels: int | None) -> tuple[str, ...]:
    """A name for each axis. One of length 1 may have none."""
    if stored.axes is not None:
        if layout.axes is not None and not set(layout.axes) <= set(stored.axes):
            raise InputError(f"{stored.path} has the axes {','.join(stored.axes)}: leave out --axes")
        return stored.axes
    long_sides = [length for length in stored.shape if length > 1] or [1]
    named = layout.axes or _evident_axes(stored, long_sides, channels, layout.is_real)
    if len(named) == len(stored.shape):
        return named
    if len(named) != len(long_sides) or max(stored.shape) == 1:
        raise InputError(
            f"{stored.path} has shape {stored.shape}, and --axes names {len(named)} axes: name each, in that order"
        )
    remaining = iter(named)
    return tuple(next(remaining) if length > 1 else "" for length in stored.shape)


def _evident_axes(
    stored: StoredArray, sides: list[int], channels: int | None, is_real: bool
) -> tuple[str, ...]:
    if stored.dtype.kind != "c" and not is_real:
        raise InputError(
            f"{stored.path} holds real numbers, of shape {stored.shape}: name the axis of I and Q with --axes, "
            "as in channel,sample,iq, or give --if-hz for real samples at an IF"
        )
    if len(sides) == 1:
        return ("sample",)
    if len(sides) == 2:
        shorter, longer = sorted(sides)
        is_sure = longer > MAX_ELEMENTS or (longer > _LONGEST_LINE and longer >= _SURE_RATIO * shorter)
        count = channels if channels in sides else shorter if is_sure else None
        if sides.count(count or 0) == 1:
            return ("channel", "sample") if sides[0] == count else ("sample", "channel")
        axes = ("channel", "sample") if sides[0] == shorter else ("sample", "channel")
        if shorter < longer >= (_FEWEST_COLUMNS if axes[0] == "channel" else _FEWEST_ROWS):
            message = "%s is read as %d channels of %d samples: if it is the reverse, give --axes %s"
            logging.getLogger(__name__).warning(message, stored.path, shorter, longer, ",".join(axes[::-1]))
            return axes
    example = "channel,sample or --axes sample,channel" if len(sides) == 2 else "frame,ramp,channel,sample"
    raise InputError(
        f"{stored.path} has shape {stored.shape}, which does not say which axis is which: "
        f"name them, as in --axes {example}"
    )


def _check_lengths(
    stored: StoredArray, names: tuple[str, ...], lengths: dict[str, int], layout: Layout
) -> None:
    found = f"{stored.path} has shape {stored.shape}"
    if "iq" in names and (lengths["iq"] != 2 or stored.dtype.kind == "c"):
        raise InputError(f"{found} and type {stored.dtype}: only a real axis of length 2 can be iq in --axes")
    if lengths["transmitter"] * lengths["channel"] > MAX_ELEMENTS:
        raise InputError(f"{found}, which gives over {MAX_ELEMENTS} channels: check --axes and --channels")
    if layout.channels not in (None, lengths["channel"]):
        raise InputError(f"{found}, with {lengths['channel']} channel(s): correct --channels or --axes")
    transmitters = layout.transmitters or lengths["transmitter"]
    if transmitters != lengths["transmitter"] and (
        "transmitter" in names or lengths["channel"] % transmitters
    ):
        raise InputError(
            f"{found}, which does not divide among {transmitters} transmitters: correct --transmitters"
        )
