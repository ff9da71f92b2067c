"""Messages that hold the states of a whole array, as text or as bytes, laid out by a template.

A template becomes a row of pieces: plain text, and slots that each spell the state of one part of one path.
A binary message is handled as text too, of the characters 0 and 1, so that fields need not fill whole bytes.
"""

import operator
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

from ...dsp import unknown_name
from .templates import DECIMAL, WHOLE, parse

States = Mapping[str, Sequence[int]]
"""For each part, such as "shifters", the index of the state of each one."""

_IN_A_PATH = {"phase": "phases", "degrees": "degrees", "gain": "gains", "db": "db"}
_CHECKSUMS = {"sum8": lambda data: sum(data) % 256, "xor8": lambda data: reduce(operator.xor, data, 0)}
_FIELD = re.compile(r"(\w+)(?:\[(\d{1,4})\])?", re.ASCII)
_BITS = re.compile(r"(?P<count>[1-9]|[12]\d|3[0-2])?(?P<order>le|lsb)?")


class Value(NamedTuple):
    """What a name stands for: the part whose state it tells, and its number in each state."""

    part: str
    numbers: Sequence[int] | Sequence[float]


@dataclass(frozen=True)
class Vocabulary:
    """What a template may name.

    order: the elements or switches, as a list has them. path: the template of one entry of `{paths}`.
    """

    values: Mapping[str, Value]
    order: Sequence[int]
    binary: bool
    separator: str
    path: str | None
    first_element: int


class _Slot(NamedTuple):
    part: str
    place: int
    spellings: tuple[str, ...]


class _Checksum(NamedTuple):
    kind: str
    first_byte: int


_Piece = str | _Slot | _Checksum


def to_bytes(bits: str) -> bytes:
    return int(bits or "0", 2).to_bytes(len(bits) // 8)


def to_bits(data: bytes) -> str:
    return "".join(f"{byte:08b}" for byte in data)


class Layout:
    """One message. Raises ValueError for a template that it cannot follow."""

    def __init__(self, template: str, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary
        self._spellings: dict[tuple[str, str], tuple[str, ...]] = {}
        self._pieces = [piece for piece in self._expand(template, None) if piece]
        self._slots = [piece for piece in self._pieces if isinstance(piece, _Slot)]

    @property
    def places(self) -> set[tuple[str, int]]:
        """Each part whose state it holds, with its element or switch."""
        return {(slot.part, slot.place) for slot in self._slots}

    def check_size(self) -> None:
        """Raise ValueError for what is wrong only with this many elements."""
        count = len(self._vocabulary.order)
        if beyond := [slot.place for slot in self._slots if slot.place >= count]:
            raise ValueError(f"it names number {max(beyond)}, but they are counted from 0 to {count - 1}")
        for slot, following in pairwise(self._pieces):
            is_ragged = isinstance(slot, _Slot) and len(set(map(len, slot.spellings))) > 1
            if is_ragged and isinstance(following, _Slot):
                raise ValueError("its numbers run together: give a separator, or a width as in {phases:02d}")
        if self._vocabulary.binary:
            _check_whole_bytes(self.spell({part: [0] * count for part, _ in self.places}), "it has")

    def spell(self, states: States) -> str:
        message = ""
        for piece in self._pieces:
            if isinstance(piece, _Slot):
                message += piece.spellings[states[piece.part][piece.place]]
            elif isinstance(piece, _Checksum):
                _check_whole_bytes(message, f"{{{piece.kind}}} follows")
                message += f"{_CHECKSUMS[piece.kind](to_bytes(message)[piece.first_byte :]):08b}"
            else:
                message += piece
        return message

    def states_in(self, message: str) -> States | None:
        """The reverse of `spell`, in any letter case. None if no states give this message."""
        match = self._pattern.fullmatch(message.upper())
        if match is None:
            return None
        states = {part: [0] * len(self._vocabulary.order) for part, _ in self.places}
        for slot, text in zip(self._slots, match.groups(), strict=True):
            states[slot.part][slot.place] = self._states_by_text[id(slot.spellings)].get(text, 0)
        return states if self.spell(states).upper() == message.upper() else None

    @cached_property
    def _states_by_text(self) -> dict[int, dict[str, int]]:
        return {
            id(texts): {text.upper(): k for k, text in enumerate(texts)} for texts in self._spellings.values()
        }

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        def of(piece: _Piece) -> str:
            if isinstance(piece, _Slot):
                characters = re.escape("".join(sorted(set("".join(piece.spellings).upper()))))
                lengths = list(map(len, piece.spellings))
                return f"([{characters}]{{{min(lengths)},{max(lengths)}}})"
            return "[01]{8}" if isinstance(piece, _Checksum) else re.escape(piece.upper())

        return re.compile("".join(map(of, self._pieces)))

    def _expand(self, template: str, element: int | None) -> Iterator[_Piece]:
        """element: the one that the template describes, if it is that of a path."""
        for text, field, spec in parse(template):
            yield self._plain(text)
            if field is not None:
                yield from self._field(field, spec, element)

    def _plain(self, text: str) -> str:
        if not self._vocabulary.binary:
            return text
        try:
            return to_bits(bytes.fromhex(re.sub(r"\b0[xX]|,", " ", text)))
        except ValueError:
            raise ValueError(
                f"{text.strip()!r} is no row of bytes: write each as two hex digits, as in A5 01"
            ) from None

    def _field(self, field: str, spec: str, element: int | None) -> Iterator[_Piece]:
        vocabulary = self._vocabulary
        known = self._known_names(is_path=element is not None)
        match = _FIELD.fullmatch(field)
        if match is None or match[1] not in known:
            raise ValueError(unknown_name("value", field, known))
        name, place = match[1], None if match[2] is None else int(match[2])
        if place is not None and (element is not None or name == "zeros"):
            raise ValueError(f"{{{field}}} takes no number in brackets")
        if spec and (name in _CHECKSUMS or name == "paths"):
            raise ValueError(f"{{{field}}} takes no format")
        if name in _CHECKSUMS:
            yield _Checksum(name, place or 0)
        elif name == "zeros":
            yield self._spell_number(0, spec)
        elif element is None:
            for position, each in enumerate(vocabulary.order if place is None else [place]):
                yield vocabulary.separator if position and not vocabulary.binary else ""
                yield from (
                    self._expand(vocabulary.path or "", each)
                    if name == "paths"
                    else [self._slot(name, spec, each)]
                )
        elif name == "element":
            yield self._spell_number(vocabulary.first_element + element, spec)
        else:
            yield self._slot(_IN_A_PATH[name], spec, element)

    def _known_names(self, *, is_path: bool) -> list[str]:
        vocabulary = self._vocabulary
        padding = ["zeros"] if vocabulary.binary else []
        if is_path:
            return [
                *(name for name, many in _IN_A_PATH.items() if many in vocabulary.values),
                "element",
                *padding,
            ]
        paths = ["paths"] if vocabulary.path else []
        return [*vocabulary.values, *paths, *padding, *(_CHECKSUMS if vocabulary.binary else ())]

    def _slot(self, name: str, spec: str, place: int) -> _Slot:
        part, numbers = self._vocabulary.values[name]
        if (name, spec) not in self._spellings:
            spellings = tuple(self._spell_number(number, spec) for number in numbers)
            if len(set(spellings)) < len(set(numbers)):
                raise ValueError(f"{{{name}:{spec}}} spells two states alike: give it more decimals")
            self._spellings[name, spec] = spellings
        return _Slot(part, place, self._spellings[name, spec])

    def _spell_number(self, number: float, spec: str) -> str:
        if not self._vocabulary.binary:
            if not re.fullmatch(WHOLE if isinstance(number, int) else DECIMAL, spec):
                raise ValueError(
                    f"the format {spec!r} is not allowed there: write as in {{phases:02d}}, {{phases:02X}} or "
                    "{degrees:.2f}"
                )
            return format(number, spec)
        match = _BITS.fullmatch(spec)
        count = int(match["count"] or 8) if match else 0
        if match is None or (match["order"] == "le" and count % 8):
            raise ValueError(
                f"the format {spec!r} is not allowed in bytes: give up to 32 bits, as in {{phases:6}}, "
                "{phases:6lsb} or {phases:16le}"
            )
        if number >= 2**count:
            raise ValueError(
                f"the code {number} does not fit in {count} bits: give more, as in {{phases:16}}"
            )
        bits = f"{number:0{count}b}"
        if match["order"] == "le":
            return to_bits(to_bytes(bits)[::-1])
        return bits[::-1] if match["order"] == "lsb" else bits


def _check_whole_bytes(bits: str, subject: str) -> None:
    if len(bits) % 8:
        raise ValueError(
            f"{subject} {len(bits)} bits, which are no whole bytes: add {{zeros:{-len(bits) % 8}}}"
        )
