"""SDRangel's .sdriq files: a header of 32 bytes, and then I and Q of one channel."""

import struct
import zlib
from dataclasses import replace
from pathlib import Path

from ...dsp import InputError
from .layout import Layout
from .raw import open_with_header
from .stored import ReadBytes, StoredArray, from_offset, utc_time

# The rate, the frequency, the start time, the bits of a sample, a filler, and the CRC-32 of all these.
_HEADER = struct.Struct("<IQQIII")
_TYPES = {16: "ci16_le", 24: "ci32_le"}
_LEAST_MILLISECONDS = 10**11  # older releases count seconds, which stay below this until the year 5138


def is_sdriq(start: bytes) -> bool:
    """Whether a file's first bytes are such a header, with the right checksum."""
    if len(start) < _HEADER.size:
        return False
    *_, bits, _, checksum = _HEADER.unpack_from(start)
    return bits in _TYPES and checksum == zlib.crc32(start[: _HEADER.size - 4])


def open_sdriq(path: Path, read: ReadBytes, size: int, layout: Layout) -> StoredArray:
    header = read(0, min(size, _HEADER.size))
    if not is_sdriq(header):
        raise InputError(
            f"the header of {path} fails SDRangel's checksum, so it is damaged or of an early release: "
            "give --header-bytes (32, or 24 for an early one) and --datatype"
        )
    rate_hz, frequency_hz, stamp, bits, _, _ = _HEADER.unpack(header)
    stored = open_with_header(
        path, from_offset(read, _HEADER.size), size - _HEADER.size, layout, _TYPES[bits]
    )
    return replace(
        stored,
        form=f"SDRangel's {bits}-bit samples",
        sample_rate_hz=rate_hz or None,
        frequency_hz=frequency_hz or None,
        start_time=utc_time(stamp / 1000 if stamp >= _LEAST_MILLISECONDS else stamp),
    )
