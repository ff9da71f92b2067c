"""The captures of TI's DCA1000: complex 16-bit samples, in the order of its LVDS lanes."""

import logging
import math
import re
import struct
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError
from .cube import Cube
from .layout import Layout
from .plausibility import doubt_about
from .raw import COUNTED_BY, probe
from .stored import Index, ReadBytes, StoredArray, concatenated, open_bytes, packed

_WORD = np.dtype("<i2")
_RAMPS = ("frame", "ramp", "transmitter")
_PART = re.compile(r"(.*_raw)_(\d+)", re.IGNORECASE)  # as TI's tools name the parts of a long capture
_PAYLOAD_BYTES = 1456  # of a UDP packet
_LEAKAGE_BINS = 4
_MIRRORED = 10  # the strongest echo just below 0 Hz has this many times the power of that just above

logger = logging.getLogger(__name__)


def are_parts(paths: Sequence[Path]) -> bool:
    """Whether they are named as the parts of one capture."""
    names = [_PART.fullmatch(path.stem) for path in paths]
    return (
        all(names)
        and len({(path.parent, name and name[1]) for path, name in zip(paths, names, strict=True)}) == 1
    )


def open_captures(paths: Sequence[Path], layout: Layout, stack: ExitStack) -> list[StoredArray]:
    """With `join` as time, a file that ends within a frame goes on in the next, unless that starts a capture."""
    frame_bytes = _WORD.itemsize * math.prod(_frame_shape(paths[0], layout))
    captures: list[tuple[Path, list[tuple[ReadBytes, int]]]] = []
    for before, path in zip([None, *paths], paths, strict=False):
        read, size = open_bytes(path, stack, layout.header_bytes or 0)
        part = _part_number(path)
        is_unfinished = captures and sum(size for _, size in captures[-1][1]) % frame_bytes
        goes_on = bool(is_unfinished) and layout.join == "time" and part != 0
        if part and (goes_on or size % frame_bytes) and (before is None or _part_number(before) != part - 1):
            raise InputError(f"{path} may start within a frame: give all the parts before it, in order")
        if goes_on:
            if part is None:
                logger.warning("%s ends within a frame, and is taken to go on in %s", before, path)
            captures[-1][1].append((read, size))
        else:
            captures.append((path, [(read, size)]))
    return [
        _open(path, concatenated(parts), sum(size for _, size in parts), layout) for path, parts in captures
    ]


def warn_if_mirrored(cube: Cube, sweep_hz_s: float) -> None:
    """Leakage and near echoes lie just above 0 Hz on a rising ramp. With I and Q exchanged they lie just below."""
    ramps = cube.read(slice(0, 1), slice(0, cube.dwells), slice(0, cube.samples))
    ramps = (ramps - ramps.mean(axis=-1, keepdims=True)) * np.hanning(cube.samples)
    power = (np.abs(np.fft.fft(ramps)) ** 2).sum(axis=(0, 1, 2))
    for bins in (_LEAKAGE_BINS, cube.samples // 4):  # the leakage decides, and failing that the near echoes
        near = np.arange(1, min(bins, cube.samples // 2)) * int(np.sign(sweep_hz_s))
        above, below = (power[side].max(initial=0) for side in (near, -near))
        if max(above, below) > _MIRRORED * min(above, below):
            break
    if below > _MIRRORED * above:
        logger.warning(
            "leakage or strong echoes lie at the far end of the range, as when I and Q are exchanged: "
            "unless they really stand there, add --swap-iq, or leave it out if it was given"
        )


def _part_number(path: Path) -> int | None:
    match = _PART.fullmatch(path.stem)
    return int(match[2]) if match else None


def _frame_shape(path: Path, layout: Layout) -> tuple[int, ...]:
    """How the words of one frame lie."""
    if layout.dca1000 not in (2, 4) or layout.axes or layout.datatype or layout.is_real:
        raise InputError(
            "give --dca1000 the count of lanes, 2 (xWR16xx, 18xx, 68xx) or 4 (xWR12xx, 14xx, 22xx). "
            "It sets the axes and the type, so leave out --axes, --datatype and --if-hz"
        )
    counts = {"channel": layout.channels, "transmitter": layout.transmitters}
    counts |= {"ramp": layout.ramps, "sample": layout.samples}
    if missing := [COUNTED_BY[axis] for axis, count in counts.items() if count is None]:
        raise InputError(f"{path} does not say how the radar was set: give {' and '.join(missing)}")
    channels, transmitters, ramps, samples = (count or 0 for count in counts.values())
    if layout.dca1000 == 4:
        # Each sample is the I of four lanes and then their Q. Lanes with no receiver hold zeros.
        return ramps, transmitters, samples, 2, 4
    if samples % 2:
        raise InputError(f"two lanes carry samples in pairs, and --samples is {samples}: give an even count")
    return ramps, transmitters, channels, samples // 2, 2, 2  # two samples are stored as I I Q Q


def _open(path: Path, read: ReadBytes, size: int, layout: Layout) -> StoredArray:
    bits = _checked_bits(path, read, size, layout.unchecked)
    frame_shape = _frame_shape(path, layout)
    frame_bytes = _WORD.itemsize * math.prod(frame_shape)
    frames, left_over = divmod(size, frame_bytes)
    check = "check --channels, --transmitters, --ramps and --samples"
    if not frames:
        raise InputError(f"{path} holds {size} bytes, and one frame takes {frame_bytes}: {check}")
    if left_over:
        message = "%s: the last %.3g of a frame is left out. Unless the capture was stopped there, %s"
        logger.warning(message, path, left_over / frame_bytes, check)
    order = (
        "Q before I"
        if layout.swap_iq
        else "I before Q, as from mmWave Studio (the demo firmware needs --swap-iq)"
    )
    words = packed(path, read, _WORD, (frames, *frame_shape), f"DCA1000, {layout.dca1000} lanes, {order}")
    if bits < 16:
        words = words.mapped(lambda values: (values << (16 - bits)) >> (16 - bits))
    if layout.dca1000 == 4:
        shape = (*words.shape[:-1], min(layout.channels or 4, 4))
        return replace(words, shape=shape, axes=(*_RAMPS, "sample", "iq", "channel"))
    *outer, pairs, _, _ = words.shape

    def unpacked(index: Index) -> NDArray[Any]:
        block = words.read((*index[:-2], slice(0, pairs), slice(0, 2), slice(0, 2)))
        return block.swapaxes(-1, -2).reshape(*block.shape[:-3], 2 * pairs, 2)[..., index[-2], index[-1]]

    return replace(
        words, shape=(*outer, 2 * pairs, 2), read=unpacked, axes=(*_RAMPS, "channel", "sample", "iq")
    )


def _checked_bits(path: Path, read: ReadBytes, size: int, unchecked: bool) -> int:
    """The converter's bits. Words of 12 or 14 have no extended sign, so they reach both ends of that range."""
    if unchecked:
        return 16
    raw = probe(read, size)
    if _has_packet_headers(raw):
        raise InputError(
            f"{path} still has the header of each UDP packet: remove them with TI's Packet_Reorder_Zerofill"
        )
    words = np.frombuffer(raw, _WORD, len(raw) // 2)
    for bits in (12, 14):
        if len(words) and 0 <= words.min() < 2**bits / 16 and 15 / 16 * 2**bits < words.max() < 2**bits:
            logger.warning("%s holds %d-bit words, whose signs are restored", path, bits)
            return bits
    if doubt := doubt_about(raw, _WORD, is_complex=False):
        raise InputError(f"{path} is no DCA1000 capture, since {doubt}: add --unchecked if it is one")
    return 16


def _has_packet_headers(start: bytes) -> bool:
    """A packet starts with its number, perhaps its length, and the count of bytes before it: 10 or 14 bytes in all."""
    for header_bytes in (10, 14):
        if len(start) >= 2 * header_bytes + _PAYLOAD_BYTES:
            layout = f"<I{header_bytes - 10}xIH"
            number, count, _ = struct.unpack_from(layout, start)
            following = struct.unpack_from(layout, start, header_bytes + _PAYLOAD_BYTES)
            if following[:2] == (number + 1, count + _PAYLOAD_BYTES):
                return True
    return False
