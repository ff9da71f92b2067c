"""Columns that number or name a table's rows."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from string import ascii_uppercase

from ...dsp import InputError
from .cells import phrase_of
from .table import Table

NUMBER_WORD = r"(?:index|idx|number|num|no|nr|n|id)"
CHANNEL = rf"(?:(?:rx|receiver) )?(?:channel|chan|ch|port|input|receiver|rx)(?: ?{NUMBER_WORD})?"
ELEMENT = rf"(?:antenna |array )?(?:element|elem|antenna|ant|sensor)(?: ?{NUMBER_WORD})?"
_GENERIC = rf"{NUMBER_WORD}|row|name|label|unnamed 0|"
_LABEL = re.compile(
    rf"(?:(?:{CHANNEL}|{ELEMENT}|{NUMBER_WORD}|station|frame|dwell|name|label|file|notes?|comments?|remarks?"
    r"|description|serial|unnamed|\d+) ?)*"
)
_NUMBERED = re.compile(r"([^\W\d_]*)[ _#-]*(\d{1,9})(?:[.,]0+)?")

logger = logging.getLogger(__name__)


def is_label(name: str) -> bool:
    """Whether a column of this name only identifies or annotates its rows."""
    return bool(_LABEL.fullmatch(phrase_of(name)))


def numbers_in(cells: Sequence[str]) -> tuple[str, list[int]] | None:
    """The word that all cells share and the number of each, as in RX1 and RX2. A, B, C count from 0."""
    matches = [match for cell in cells if (match := _NUMBERED.fullmatch(cell)) and cell[0] != "-"]
    if len(matches) == len(cells) and len({match[1].lower() for match in matches}) == 1:
        return matches[0][1].lower(), [int(match[2]) for match in matches]
    if sorted(cell.upper() for cell in cells) == list(ascii_uppercase[: len(cells)]):
        return "", [ascii_uppercase.index(cell.upper()) for cell in cells]
    try:  # numpy.savetxt writes 1.000e+00
        values = [float(cell) for cell in cells]
    except ValueError:
        return None
    return ("", [int(value) for value in values]) if all(v >= 0 and v % 1 == 0 for v in values) else None


def in_numbered_order(table: Table, kinds: Sequence[str] = (CHANNEL, ELEMENT)) -> Table:
    """The table with its rows in the order of the column that numbers them, if it has one.

    kinds: patterns for the name of such a column, the most binding first. Names such as `index` come last.
    """
    kinds = [*kinds, _GENERIC]
    names = _naming_column(table)
    numberings = []
    for column in range(table.width) if table.heading else names:
        if found := numbers_in(table.texts(column)):
            word, numbers = found
            said = [phrase_of(table.heading[column]) if table.heading else "", *filter(None, [word])]
            ranks = [k for k, kind in enumerate(kinds) if any(re.fullmatch(kind, each) for each in said)]
            if ranks:
                repeats = len(set(numbers)) < len(numbers)
                numberings.append((repeats, ranks[0], column, numbers))
    if not numberings:
        return replace(table, labels=frozenset(names))
    _, rank, column, numbers = min(numberings)
    if numbers == sorted(numbers):
        return replace(table, labels=frozenset([*names, column]))
    if sorted(numbers) == list(range(min(numbers), min(numbers) + len(numbers))):
        logger.warning("%s: the rows are taken in the order of %s", table.path, table.name(column))
        rows = [row for _, row in sorted(zip(numbers, table.rows, strict=True))]
        return replace(table, rows=rows, labels=frozenset([*names, column]))
    if kinds[rank] == _GENERIC:  # such as serial numbers
        return replace(table, labels=frozenset(names))
    raise InputError(
        f"{table.path}: the rows are not in the order of {table.name(column)}, whose numbers have gaps or repeat: "
        "number the rows one by one, or remove that column if their order is right"
    )


def _naming_column(table: Table) -> list[int]:
    """The first column, if it holds a name for each row."""
    is_named_so = table.heading is None or is_label(table.heading[0])
    return [0] if is_named_so and all(table.texts(0)) and not table.has_numbers(0) else []
