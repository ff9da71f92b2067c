"""The files of GNU Radio's File Meta Sink: segments of samples, each with a header.

A header is two dictionaries in the serial form of GNU Radio's polymorphic types (PMT): its own keys, and the
stream's tags. It stands before its segment, or with the others in a file whose name adds `.hdr`.
"""

import math
import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

from ...dsp import InputError
from ..disk.files import reading
from ..recording.layout import parse_datatype
from .layout import Layout
from .raw import open_with_header
from .stored import ReadBytes, Run, StoredArray, bytes_of, concatenated, from_offset, utc_time

_OWN_BYTES = 149  # of a header's first dictionary
_MOST_HEADER_BYTES = 2**20
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}  # the layout that follows each PMT type code
_TRUE = b"\x00"
_TIME = struct.Struct(">5xBQBd")  # a tuple of whole seconds and their fraction, each after its type code
_PARTS = {0: "i8", 1: "i16_le", 2: "i32_le", 5: "f32_le", 6: "f64_le"}  # by gr_file_types
_LEAST_RATE_HZ = 1e3  # the sink's rate is 1 unless it was set


@dataclass(frozen=True)
class _Header:
    """datatype: as SigMF names it. item_bytes: of one sample of all channels. size: of its segment, in bytes."""

    header_bytes: int
    size: int
    item_bytes: int
    datatype: str | None
    rate_hz: float
    time_s: Fraction
    frequency_hz: float | None


def is_header(start: bytes) -> bool:
    """Whether a file's first bytes are a header."""
    own = start[:_OWN_BYTES]
    return own[:1] in (b"\x07", b"\x09") and all(_after(own, key) for key in ("strt", "bytes", "rx_rate"))


def detached_headers(path: Path) -> Path | None:
    """The file beside `path` that holds its headers, if there is one."""
    beside = Path(f"{path}.hdr")
    with suppress(OSError), beside.open("rb") as file:
        return beside if is_header(file.read(_OWN_BYTES)) else None
    return None


def open_meta_file(path: Path, read: ReadBytes, size: int, layout: Layout) -> StoredArray:
    """The samples without their headers. The items of a vector are its channels."""
    if path.suffix.lower() == ".hdr":
        raise InputError(f"{path} holds only GNU Radio's headers: give {path.with_suffix('')} in its place")
    segments = [segment for segment in _segments(path, read, size) if segment[0].size]
    if not segments:
        raise InputError(f"{path} holds no samples: check that it is the file you meant")
    headers = [header for header, _ in segments]
    first = headers[0]
    frequency_hz = _check_is_uniform(path, headers)
    datatype = layout.datatype if layout.unchecked and layout.datatype else first.datatype
    channels = _channels(path, datatype, first.item_bytes)
    assert datatype is not None
    samples = concatenated([(from_offset(read, position), header.size) for header, position in segments])
    own_layout = replace(layout, channels=layout.channels or channels)
    stored = open_with_header(path, samples, sum(header.size for header in headers), own_layout, datatype)
    stored = replace(stored, form=f"GNU Radio's {datatype} with headers", frequency_hz=frequency_hz)
    runs = _runs(path, headers)
    if (
        layout.axes is not None or own_layout.channels != channels
    ):  # an item is then no sample of each channel
        if len(runs) > 1:
            raise InputError(
                f"{path} has gaps, after which the order of its samples is not known: "
                "record a file for each channel, or a vector of them"
            )
        return stored
    rate_hz = first.rate_hz if first.rate_hz >= _LEAST_RATE_HZ else None
    return replace(stored, runs=runs, sample_rate_hz=rate_hz, start_time=utc_time(float(first.time_s)))


def _segments(path: Path, read: ReadBytes, size: int) -> Iterator[tuple[_Header, int]]:
    """Each header, and where its samples start. A flowgraph that was killed leaves the last size at 0."""
    beside = None if is_header(read(0, min(size, _OWN_BYTES))) else detached_headers(path)
    with reading(beside or path), (beside or path).open("rb") as file:
        end = file.seek(0, 2)
        read_headers = bytes_of(file, beside or path)
        header_at = position = 0
        while header_at < end:
            header = _header(beside or path, read_headers, header_at, end)
            header_at += header.header_bytes
            position = position if beside else header_at
            is_last = not is_header(read_headers(header_at, min(end - header_at, _OWN_BYTES)))
            if not header.size and is_last:
                rest = size - position
                yield replace(header, size=rest - rest % header.item_bytes), position
                return
            if position + header.size > size:
                raise InputError(f"{path} ends before its samples do: check that it was copied completely")
            yield header, position
            position += header.size
            header_at = header_at if beside else position


def _header(path: Path, read: ReadBytes, position: int, end: int) -> _Header:
    own = read(position, min(end - position, _OWN_BYTES))
    try:
        header_bytes, size, item_bytes, kind = (
            int(_number(own, key)) for key in ("strt", "bytes", "size", "type")
        )
        rate_hz = _number(own, "rx_rate")
        _, seconds, _, fraction = _TIME.unpack_from(_after(own, "rx_time"))
        time_s = seconds + Fraction(fraction)
        is_sane = (
            _OWN_BYTES <= header_bytes <= min(_MOST_HEADER_BYTES, end - position) and 0 < rate_hz < math.inf
        )
        if not is_sane or item_bytes < 1 or size < 0 or size % item_bytes:
            raise ValueError
    except (ValueError, LookupError, OverflowError, struct.error):
        raise InputError(
            f"{path}: GNU Radio's header at byte {position} is damaged: check that the file was copied completely"
        ) from None
    frequency_hz = None
    with suppress(LookupError, struct.error):
        frequency_hz = _number(read(position, header_bytes), "rx_freq") or None
    datatype = _PARTS.get(kind) and ("c" if _after(own, "cplx")[:1] == _TRUE else "r") + _PARTS[kind]
    return _Header(header_bytes, size, item_bytes, datatype, rate_hz, time_s, frequency_hz)


def _after(dictionary: bytes, key: str) -> bytes:
    """The bytes from that key's value on. A key is the type code 2, its length and its letters."""
    return dictionary.partition(struct.pack(">BH", 2, len(key)) + key.encode())[2]


def _number(dictionary: bytes, key: str) -> float:
    value = _after(dictionary, key)
    number: float = struct.unpack_from(_NUMBERS[value[0]], value, 1)[0]
    return number


def _check_is_uniform(path: Path, headers: Sequence[_Header]) -> float | None:
    """Returns the one frequency that the headers state, if any."""
    frequencies_hz = sorted({header.frequency_hz for header in headers if header.frequency_hz})
    if len(frequencies_hz) > 1:
        raise InputError(
            f"by its headers, {path} was retuned between {frequencies_hz[0]:g} and {frequencies_hz[-1]:g} Hz: "
            "record each frequency by itself"
        )
    if len({(header.rate_hz, header.datatype, header.item_bytes) for header in headers}) > 1:
        raise InputError(f"by its headers, {path} changes its rate or type: record each part by itself")
    return frequencies_hz[0] if frequencies_hz else None


def _channels(path: Path, datatype: str | None, item_bytes: int) -> int:
    if datatype is not None:
        part, is_complex = parse_datatype(datatype)
        channels, left_over = divmod(item_bytes, part.itemsize * (1 + is_complex))
        if not left_over:
            return channels
    raise InputError(
        f"the header of {path} gives a type that does not fit its items of {item_bytes} bytes: "
        "give the right one with --datatype and --unchecked"
    )


def _runs(path: Path, headers: Sequence[_Header]) -> tuple[Run, ...]:
    """A receiver that drops samples stamps the next one, and the sink starts a segment there.

    Any other tag starts a segment too. The sink then repeats the last time, and counts on from that.
    """
    runs: list[Run] = []
    row = samples = 0
    before = Fraction()
    for header in headers:
        stamp = header.time_s * Fraction(header.rate_hz)
        follows = bool(runs) and any(
            abs(stamp - count) < 0.5 for count in (before, before + samples, runs[-1].end)
        )
        before = stamp
        samples = header.size // header.item_bytes
        if follows:
            runs[-1] = runs[-1]._replace(samples=runs[-1].samples + samples)
        elif runs and stamp < runs[-1].end:
            raise InputError(
                f"the time in the headers of {path} falls back after {row} samples: "
                "set the receiver's clock before recording, and give the sink its true rate"
            )
        else:
            runs.append(Run(round(stamp), row, samples))
        row += samples
    return tuple(runs)
