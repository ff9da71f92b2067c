"""IQ in WAV files, as SDR programs save it. SciPy's reader would map the whole file, and cannot map 24 bits."""

import logging
import re
import struct
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError
from .stored import ReadBytes, StoredArray, from_offset, packed, utc_time

_PCM = 1
_FLOAT = 3
_EXTENSIBLE = 0xFFFE  # the true format then follows, at byte 24 of the chunk
_TYPES = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "V3",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}
_UNKNOWN_SIZES = (0, 0xFFFFFFFF)  # from a recorder that was stopped, and in RF64
_MOST_CHUNKS = 1000
_MOST_AUXI_BYTES = 2**16
_AUXI = struct.Struct("<8H16xI")  # the start as Windows' SYSTEMTIME, the end, and the centre frequency


def open_wav(path: Path, read: ReadBytes, size: int, is_real: bool) -> StoredArray:
    """A RIFF, RIFX or RF64 file. Each pair of its tracks is the I and Q of a channel, unless they are real."""
    order = ">" if read(0, min(size, 4)) == b"RIFX" else "<"
    chunks = _chunks(path, read, size, order)
    if b"fmt " not in chunks or b"data" not in chunks:
        raise InputError(f"{path} is no whole WAV file: check that it was copied completely")
    position, _ = chunks[b"fmt "]
    code, tracks, rate_hz, _, frame_bytes, bits = struct.unpack(order + "HHIIHH", read(position, 16))
    if code == _EXTENSIBLE:
        (code,) = struct.unpack(order + "I", read(position + 24, 4))
    width = -(-bits // 8)
    if (code, width) not in _TYPES or not tracks or frame_bytes != tracks * width:
        raise InputError(f"{path} is compressed or damaged: save it as PCM or floating-point WAV")
    if tracks % 2 and not is_real:
        raise InputError(
            f"{path} has {tracks} track(s), which are no pairs of I and Q: for real samples at an IF, give --if-hz"
        )
    start, length = chunks[b"data"]
    if start + length > size:
        raise InputError(f"{path} ends before its samples do: check that it was copied completely")
    shape = (length // frame_bytes, tracks) if is_real else (length // frame_bytes, tracks // 2, 2)
    form = f"{bits}-bit WAV" + ("" if is_real else ", with I before Q")
    dtype = np.dtype(_TYPES[code, width]).newbyteorder("<" if order == "<" else ">")
    stored = packed(path, from_offset(read, start), dtype, shape, form)
    stored = replace(stored, axes=("sample", "channel", "iq")[: len(shape)], sample_rate_hz=rate_hz or None)
    if b"auxi" in chunks:
        position, length = chunks[b"auxi"]
        stored = _with_auxi(stored, read(position, min(length, size - position, _MOST_AUXI_BYTES)))
    return stored.mapped(lambda values: _from_24_bits(values, order)) if width == 3 else stored


def _chunks(path: Path, read: ReadBytes, size: int, order: str) -> dict[bytes, tuple[int, int]]:
    """The position and length of each chunk's content. `order` is that of the bytes, as `struct` writes it."""
    chunks: dict[bytes, tuple[int, int]] = {}
    position = 12
    for _ in range(_MOST_CHUNKS):
        if position + 8 > size:
            break
        name, length = struct.unpack(order + "4sI", read(position, 8))
        rest = size - position - 8
        if b"data" in chunks and (length > rest or not re.fullmatch(rb"[\w ]{4}", name)):
            logging.getLogger(__name__).warning(
                "%s: the last %d bytes lie beyond the length in its header, and are left out. If they are "
                "samples, give --header-bytes %d and --datatype",
                *(path, size - position, chunks[b"data"][0]),
            )
            break
        position += 8
        if name == b"data" and length in _UNKNOWN_SIZES:
            length = rest
            if b"ds64" in chunks:
                length = struct.unpack("<Q", read(chunks[b"ds64"][0] + 8, 8))[0] or length
        elif name == b"data":  # some recorders let the 32-bit length wrap round
            length += max(rest - length, 0) // 2**32 * 2**32
        chunks.setdefault(name, (position, length))
        position += length + length % 2
    return chunks


def _with_auxi(stored: StoredArray, auxi: bytes) -> StoredArray:
    """The tuning and the start that SDR programs note: as XML in SDR Console, and in binary in the others."""
    text = auxi.replace(b"\0", b"")  # the XML may be UTF-16
    if b"<?xml" in text[:8] or b"<SDR-XML-Root" in text:
        keys = {key: float(value) for key, value in re.findall(rb'(\w+)="(\d{1,15})"', text)}
        start_time = utc_time(keys.get(b"UTCSeconds", 0))
        return replace(stored, frequency_hz=keys.get(b"RadioCenterFreq") or None, start_time=start_time)
    if len(auxi) < _AUXI.size:
        return stored
    year, month, _, day, hour, minute, second, milliseconds, frequency_hz = _AUXI.unpack_from(auxi)
    with suppress(ValueError):
        start = datetime(year, month, day, hour, minute, second, 1000 * milliseconds, UTC)
        stored = replace(stored, start_time=utc_time(start.timestamp()))
    if not frequency_hz:
        return stored
    form = f"{stored.form} and an auxi chunk, which can state no frequency above 4.29 GHz"
    return replace(stored, frequency_hz=frequency_hz, form=form)


def _from_24_bits(values: NDArray[Any], order: str) -> NDArray[Any]:
    """As 32-bit floats, which hold them exactly."""
    octets = np.ascontiguousarray(values).view("u1").reshape(*values.shape, 3)
    if order == ">":
        octets = octets[..., ::-1]
    low = octets[..., 0].astype("f4")
    middle = octets[..., 1].astype("f4")
    return np.asarray(low + 2**8 * middle + 2**16 * octets[..., 2].astype("i1").astype("f4"))
