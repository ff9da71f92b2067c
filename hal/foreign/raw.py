"""Files that hold nothing but samples: raw IQ."""

import math
from dataclasses import replace
from pathlib import Path

from ...dsp import InputError
from ..recording.layout import parse_datatype
from .layout import Layout
from .plausibility import doubt_about
from .stored import ReadBytes, StoredArray, packed

RAW_SUFFIXES = {
    **dict.fromkeys(("cfile", "cf32", "fc32", "c64", "complex"), "cf32_le"),
    **dict.fromkeys(("cf64", "fc64", "c128"), "cf64_le"),
    **dict.fromkeys(("cs32", "sc32", "ci32"), "ci32_le"),
    **dict.fromkeys(("cs16", "sc16", "ci16", "c16", "sc16q11"), "ci16_le"),
    **dict.fromkeys(("cs8", "sc8", "ci8"), "ci8"),
    "cu32": "cu32_le",
    "cu16": "cu16_le",
    "cu8": "cu8",
}
_GNU_RADIO = "cf32_le"  # its files have any name. Other types do not pass for this one
_PROBE_BYTES = 2**16
COUNTED_BY = {
    "ramp": "--ramps",
    "transmitter": "--transmitters",
    "channel": "--channels",
    "sample": "--samples",
}


def open_raw(path: Path, read: ReadBytes, size: int, layout: Layout) -> StoredArray:
    """A file of `size` bytes. Unless `layout` names other axes, its channels are interleaved."""
    stated = _datatype(path, layout)
    datatype = stated or _GNU_RADIO
    part, is_complex = parse_datatype(datatype)
    doubt = None if stated and layout.unchecked else doubt_about(probe(read, size), part, is_complex)
    if doubt or size % (part.itemsize * (1 + is_complex)):
        taken = datatype if stated else "pairs of 32-bit floats"
        override = ", or add --unchecked if it is right" if stated and doubt else ""
        raise InputError(
            f"{path} cannot be {taken}, since {doubt or f'its {size} bytes are no whole count of them'}: "
            f"give its type with --datatype, such as ci16_le, cu8 or cf64_le, and the length of any header with "
            f"--header-bytes{override}"
        )
    axes = layout.axes or ("sample", "channel")
    if is_complex and "iq" not in axes:
        axes = (*axes, "iq")
    shape = _shape(path, size // part.itemsize, axes, layout)
    return replace(packed(path, read, part, shape, f"raw {datatype}"), axes=axes)


def open_with_header(path: Path, read: ReadBytes, size: int, layout: Layout, datatype: str) -> StoredArray:
    """The `size` bytes of samples of a file whose header states their type. A last, partial sample is dropped."""
    part, is_complex = parse_datatype(layout.datatype or datatype)
    if (part, is_complex) != parse_datatype(datatype) and not layout.unchecked:
        raise InputError(
            f"the header of {path} states its type, {datatype}: leave out --datatype, "
            "or add --unchecked if the header is wrong"
        )
    whole = size - size % (part.itemsize * (1 + is_complex))
    return open_raw(path, read, whole, replace(layout, datatype=layout.datatype or datatype))


def _datatype(path: Path, layout: Layout) -> str | None:
    if layout.datatype is not None:
        return layout.datatype
    by_suffix = RAW_SUFFIXES.get(path.suffix.lower()[1:])
    if layout.is_real:
        raise InputError(
            f"{path} does not say what type its real samples have: give --datatype, as in ri16_le"
        )
    return by_suffix


def probe(read: ReadBytes, size: int) -> bytes:
    """The start, middle and end of the file, since a receiver often starts with zeros."""
    if size <= 3 * _PROBE_BYTES:
        return read(0, size)
    last = size // _PROBE_BYTES - 1
    return b"".join(read(block * _PROBE_BYTES, _PROBE_BYTES) for block in (0, last // 2, last))


def _shape(path: Path, numbers: int, axes: tuple[str, ...], layout: Layout) -> tuple[int, ...]:
    """The file's size gives the length of one axis, and the user those of the others."""
    counts = {
        "frame": None,
        "ramp": layout.ramps,
        "transmitter": layout.transmitters,
        "channel": layout.channels or (None if layout.axes else 1),
        "sample": layout.samples,
        "iq": 2,
    }
    free = next(axis for axis in ("frame", "ramp", "sample") if axis in axes)
    if missing := [COUNTED_BY[axis] for axis in axes if axis != free and counts[axis] is None]:
        raise InputError(f"{path} does not say how long its axes are: give {' and '.join(missing)}")
    each = math.prod(counts[axis] or 1 for axis in axes if axis != free)
    if numbers % each or not numbers:
        options = ", ".join(COUNTED_BY[axis] for axis in axes if axis not in (free, "iq"))
        raise InputError(
            f"{path} holds {numbers / each:.6g} {free}s, which is no whole count: "
            f"check {options or '--datatype'}, and that it was copied completely"
        )
    return tuple(numbers // each if axis == free else counts[axis] or 1 for axis in axes)
