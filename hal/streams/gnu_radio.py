"""The messages of GNU Radio's ZeroMQ sinks.

With Pass Tags off, a message is bare items. With it on they follow a header, which is little-endian, and then
the tags: each an offset and three serialised PMTs, which are big-endian. No length is given, so every tag must
be parsed to find where the items start.
"""

import struct

_MAGIC_AND_VERSION = b"\xf0\x5f\x01"
_HEADER = struct.Struct("<3sQQ")  # those, the offset of the first item, and the count of tags
_TAG_OFFSET_BYTES = 8
_PMTS_IN_A_TAG = 3  # key, value and source

# The bytes that follow the type: true, false, int32, double, complex, null, uint64 and int64.
_FIXED_BYTES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_SYMBOL = 0x02
_PAIRS = (0x07, 0x09)  # a dictionary is a chain of pairs
_SEQUENCES = (0x08, 0x0C)  # vector and tuple
_UNIFORM_VECTOR = 0x0A
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)  # u8, s8, ... s64, f32, f64, c32, c64


def has_header(message: bytes) -> bool:
    return message.startswith(_MAGIC_AND_VERSION)


def split_header(message: bytes) -> tuple[int, memoryview]:
    """The offset of the first item in the stream, and the items. Raises ValueError if it cannot be parsed."""
    if not has_header(message):
        raise ValueError("a message lacks the header of Pass Tags")
    try:
        _, offset, tags = _HEADER.unpack_from(message)
        position = _HEADER.size
        for _ in range(tags):
            position = _skip_pmts(message, position + _TAG_OFFSET_BYTES, _PMTS_IN_A_TAG)
    except (struct.error, IndexError) as error:
        raise ValueError("a message ends within its tags") from error
    if position > len(message):
        raise ValueError("a message ends within its tags")
    return offset, memoryview(message)[position:]


def _skip_pmts(message: bytes, position: int, count: int) -> int:
    """The position after `count` PMTs."""
    while count:
        count -= 1
        kind = message[position]
        position += 1
        if kind in _FIXED_BYTES:
            position += _FIXED_BYTES[kind]
        elif kind == _SYMBOL:
            position += 2 + struct.unpack_from(">H", message, position)[0]
        elif kind in _PAIRS:
            count += 2
        elif kind in _SEQUENCES:
            count += struct.unpack_from(">I", message, position)[0]
            position += 4
        elif kind == _UNIFORM_VECTOR:
            item_kind, items, padding = struct.unpack_from(">BIB", message, position)
            position += 6 + padding + items * _ITEM_BYTES[item_kind]
        else:
            raise ValueError(f"a tag holds a value of the unknown type {kind:#04x}")
    return position
