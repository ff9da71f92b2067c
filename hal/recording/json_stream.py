"""Reading a JSON object a value at a time, since the metadata of a long recording can outgrow memory."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import IO, Any

import numpy as np
from pydantic_core import from_json

from ...dsp import InputError
from ..disk.files import MAX_NESTING, check_nesting, too_deep

MAX_VALUE_CHARACTERS = 2**25
_CHUNK = 2**16
_LONGEST_RUN = 2**22  # characters
_BLANK = re.compile(r"[ \t\n]*")
_decode = json.JSONDecoder().raw_decode


Parser = Callable[[str], Sequence[Any]]
"""Reads the text of a JSON array, or raises a ValueError."""


class EndsEarly(InputError):
    """The text breaks off in its last value, as when its writer was killed."""


class JsonStream:
    def __init__(self, file: IO[str], origin: object) -> None:
        self._file = file
        self._origin = origin
        self._text = ""
        self._at = 0
        self._lines = 1
        self._run_failed = False  # on the text in hand, so it is not tried again for each item

    def find(self, key: str) -> bool:
        """Move to the value of this key of the outermost object, if it has one."""
        self._expect("{")
        while self._peek() != "}":
            name = self.value()
            self._expect(":")
            if str(name).lower() == key:
                return True
            for _ in self.items() if self._peek() == "[" else [self.value()]:
                pass
            if self._peek() != "}":
                self._expect(",")
        return False

    def items(self, parse: Parser = from_json) -> Iterator[Any]:
        """Those of the array that comes next.

        parse: is given many at once, for speed. Any that it refuses are read one by one, as plain JSON.
        """
        self._expect("[")
        while self._peek() != "]":
            *earlier, last = self._run(parse) or [self.value()]
            yield from earlier
            if self._peek() != "]":
                self._expect(",")
            yield last
        self._at += 1

    def value(self) -> Any:
        self._peek()
        while True:
            try:
                value, end = _decode(self._text, self._at)
            except RecursionError:
                raise too_deep(self._origin) from None
            except json.JSONDecodeError as error:
                unfinished = error.pos > len(self._text) - 16 or error.msg.startswith("Unterminated")
                if not (unfinished and self._fill()):
                    raise self._fault(error.msg.lower(), error.pos) from None
            except ValueError:
                raise self._fault("a number is too long", self._at) from None
            else:
                if end < len(self._text) - 2 or not self._fill():  # a number may go on in the next chunk
                    break
        if self._text.count("[", self._at, end) + self._text.count("{", self._at, end) > MAX_NESTING:
            check_nesting(value, self._origin)
        self._at = end
        return value

    def _run(self, parse: Parser) -> Sequence[Any]:
        """The array's next items, as many as a chunk holds, or one long one. None of them if `parse` refuses any."""
        if self._run_failed:
            return []
        window = _CHUNK
        while window <= _LONGEST_RUN:
            if length := _whole_items_length(self._text[self._at : self._at + window]):
                with suppress(ValueError):
                    items = parse(f"[{self._text[self._at : self._at + length]}]")
                    self._at += length
                    return items
                break
            if len(self._text) - self._at > window:
                window *= 2
            elif not self._fill():
                break
        self._run_failed = True
        return []

    def _peek(self) -> str:
        while True:
            self._at = _BLANK.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._fill():
                return self._text[self._at : self._at + 1]

    def _expect(self, mark: str) -> None:
        if self._peek() != mark:
            raise self._fault(f"expecting {mark!r}", self._at)
        self._at += 1

    def _fill(self) -> bool:
        """Drop what has been read, and at least double the rest. False at the end of the file."""
        waiting = len(self._text) - self._at
        if waiting >= MAX_VALUE_CHARACTERS:
            raise InputError(
                f"{self._origin} has an entry of over {MAX_VALUE_CHARACTERS >> 20} MiB: "
                "check that it is the file you meant"
            )
        if more := self._file.read(min(max(waiting, _CHUNK), MAX_VALUE_CHARACTERS - waiting)):
            self._lines += self._text.count("\n", 0, self._at)
            self._text = self._text[self._at :] + more
            self._at = 0
            self._run_failed = False
        return bool(more)

    def _fault(self, what: str, position: int) -> InputError:
        line = self._lines + self._text.count("\n", 0, position)
        rest = self._text[position:] + self._file.read(_CHUNK)
        kind = EndsEarly if len(rest) < _CHUNK and "core:sample_start" not in rest else InputError
        return kind(f"{self._origin} is not valid JSON: {what}, in line {line}. Correct it there")


def _whole_items_length(text: str) -> int:
    """Where the last whole object or array ends, before the array that holds them closes or one nests too deep.

    Brackets within strings count too, so this is a guess, which the parser has to confirm.
    """
    # Setting this bit turns [ and ] into { and }.
    lowered = np.frombuffer(text.encode("ascii", "replace"), np.uint8) | 0x20
    brackets = np.flatnonzero((lowered == ord("{")) | (lowered == ord("}")))
    depths = np.where(lowered[brackets] == ord("{"), 1, -1).cumsum()
    in_bounds = np.logical_and.accumulate((depths >= 0) & (depths <= MAX_NESTING))
    ends = brackets[in_bounds & (depths == 0)]
    return int(ends[-1]) + 1 if len(ends) else 0
