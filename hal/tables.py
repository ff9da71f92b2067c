"""Tables of numbers as people and spreadsheets save them: CSV with any delimiter, titles and comments."""

import csv
import logging
import math
import re
import unicodedata
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..dsp import Floats, InputError
from .files import read_text

_DELIMITERS = "\t;|, "  # where two read equally many numbers, the earlier is taken
_TRIAL_LINES = 200  # enough to tell the delimiter
_NUMBER = re.compile(r"[-+]?(\d+([.,]\d+|\.)?|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# A spreadsheet's error, or a name such as #1, starts with the same mark as a comment.
_COMMENT = re.compile(r'\s*"?(#(?!DIV/0|N/A|REF!|VALUE!|NAME\?|NUM!|NULL!|\d|#+[,;\t])|%|//)[#% ]*')
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\W*", re.IGNORECASE)
# A quoted cell stands between delimiters. One with a number on a later line is a row that lacks its closing quote.
_LINE = re.compile(r'((?:(?<![^\n,;\t])"[^"\n]*\n[^"\d]*"(?![^\n,;\t])|[^\n])*)\n?')
# Digits in groups, where a different decimal mark leaves no doubt.
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?:(?:,\d{3})+\.|(?:\.\d{3})+,|(?:[ ']\d{3})+[.,])\d+")
_DASHES = str.maketrans("−–‐‑", "----")
_LABELS = re.compile(
    r"((element|elem|antenna|ant|channel|ch|port|rx|station|frame|dwell|name|label|id|index|idx|number|no|nr|n"
    r"|file|notes?|comments?|remarks?|description|serial|unnamed|\d+) ?)*"
)
_ORDER = re.compile(r"(channel|ch|element|elem|port|rx)( (index|number|no|id))?")


class TableRow(NamedTuple):
    """`line` counts from 1."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    """The rows of a table, all of one width.

    heading: a name for each column, if it has them.
    remarks: the titles and comments above the rows.
    left_out: the lines of totals and footnotes below them.
    """

    path: Path
    heading: list[str] | None
    rows: list[TableRow]
    remarks: list[str]
    left_out: list[int]

    @property
    def width(self) -> int:
        """How many columns it has."""
        return len(self.rows[0].cells)

    def has_numbers(self, column: int) -> bool:
        """Whether any cell of that column is a number."""
        return any(is_number(row.cells[column]) for row in self.rows)

    def check_order(self) -> None:
        """Rows are taken as they come, so refuse a column that numbers the elements in another order."""
        for column, name in enumerate(self.heading or ()):
            cells = [row.cells[column] for row in self.rows]
            numbers_rows = _ORDER.fullmatch(" ".join(words_of(name))) and all(map(str.isdecimal, cells))
            if numbers_rows and cells != sorted(cells, key=float):
                raise InputError(
                    f"{self.path}: the rows are not in the order of {name!r}: sort them as the channels come, "
                    "or remove that column if they already are"
                )

    def warn_of_unused(self, used: Container[int]) -> None:
        """Name the other columns, unless they only label the rows, and the lines that were left out."""
        names = [name for column, name in enumerate(self.heading or ()) if column not in used]
        unused = [f"the column {name!r}" for name in names if not is_label(name)]
        unused += [f"line {line}" for line in self.left_out]
        if unused:
            logging.getLogger(__name__).warning("%s: not used: %s", self.path, ", ".join(unused))

    def numbers(self, columns: list[int]) -> Floats:
        """Those columns, as (rows, columns)."""
        cells = [(row.line, row.cells[column]) for row in self.rows for column in columns]
        for line, cell in cells:
            if not is_number(cell) or not math.isfinite(_value(cell)):
                what = f"{cell!r:.40} is no number" if cell else "a cell is empty"
                raise InputError(f"{self.path}, line {line}: {what}: give a plain number in each cell")
        with_comma = [(line, cell) for line, cell in cells if "," in cell]
        if with_comma and (
            any("." in cell for _, cell in cells) or all(_THOUSANDS.fullmatch(cell) for _, cell in with_comma)
        ):
            line, cell = with_comma[0]
            raise InputError(
                f"{self.path}, line {line}: the comma in {cell!r} could mark decimals or thousands: "
                "write decimal points, and do not group digits"
            )
        return np.reshape([_value(cell) for _, cell in cells], (len(self.rows), len(columns)))


def is_number(cell: str) -> bool:
    """With a decimal point or a decimal comma."""
    return bool(_NUMBER.fullmatch(cell))


def words_of(name: str) -> list[str]:
    """The words of a column's name, in lower case: `posX (mm)` has three."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower())


def key_of(name: str) -> str:
    """A column's name as a key: `Gain (dB)` gives gain_db, and `phase/°` gives phase_deg."""
    return "_".join(words_of(name.replace("°", " deg")))


def is_label(name: str) -> bool:
    """Whether a column of this name only identifies or annotates its rows."""
    return bool(_LABELS.fullmatch(" ".join(words_of(name))))


def read_table(path: Path, is_known: Callable[[str], bool], wanted: str, most_mib: int = 4) -> Table:
    """Read a table, whose heading may stand in a comment or under a title.

    is_known: whether a cell names a column that the caller looks for. That marks the heading.
    wanted: what the table should hold, for messages.
    """
    text = unicodedata.normalize("NFKC", read_text(path, most_mib=most_mib)).translate(_DASHES)
    text = re.sub("[\ufeff\u200b\x1a]", "", text)  # marks that editors leave, and that show nothing
    lines = [
        (number, line)
        for number, line in _numbered_lines(text)
        if line.strip(' \t;,|"-=:') and not re.match(r'"?sep=|```', line, re.IGNORECASE)
    ]
    try:
        return _parse(path, lines, is_known, wanted)
    except csv.Error as error:
        raise InputError(f"{path} is no table ({error}): give {wanted}") from None


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """A quoted cell may hold line breaks, and its row is then one line."""
    number = 1
    for line in _LINE.findall(text):
        yield number, line.replace("\n", " ")
        number += line.count("\n") + 1


def _parse(path: Path, lines: list[tuple[int, str]], is_known: Callable[[str], bool], wanted: str) -> Table:
    plain = [(number, line) for number, line in lines if not _COMMENT.match(line)]
    delimiter = max(_DELIMITERS, key=lambda mark: _count_understood(plain[:_TRIAL_LINES], mark, is_known))
    rows = [TableRow(number, _cells(line, delimiter)) for number, line in plain]
    named = next((row for row in rows if _is_heading(row.cells, is_known)), None)
    if named is not None and any(_is_all_numbers(row.cells) for row in rows if row.line < named.line):
        named = None  # a heading does not follow its rows
    if named is None:
        first = next((row.line for row in rows if _looks_like_data(row.cells)), math.inf)
        body = [row for row in rows if row.line >= first]
    else:
        body = [row for row in rows if row.line > named.line and row.cells != named.cells]
    left_out: list[int] = []
    while body and _is_footer(body[-1].cells):
        left_out.insert(0, body.pop().line)
    has_numbers = any(is_number(cell) for row in body for cell in row.cells)
    if not body or (named is None and not has_numbers):
        raise InputError(f"{path} holds no row of numbers: give {wanted}")
    top = body[0].line if named is None else named.line
    above = [(number, line) for number, line in lines if number < top]
    if named is None:
        heading = _heading_above(above, delimiter, len(body[0].cells), is_known)
    else:
        heading = named.cells
        if len(body[0].cells) > 1 and not any(re.search(r"\d", cell) for cell in body[0].cells):
            units = body.pop(0).cells + [""] * len(heading)
            heading = [_with_unit(name, unit) for name, unit in zip(heading, units, strict=False)]
            if not body:
                raise InputError(f"{path} holds no row of numbers: give {wanted}")
        body = [TableRow(row.line, _without_units(row.cells, heading)) for row in body]
    return Table(path, heading, _of_one_width(path, body, heading), [line for _, line in above], left_out)


def _with_unit(name: str, unit: str) -> str:
    """A column's name with the unit from the row below it, unless it already ends in that."""
    return name if words_of(unit) in ([], words_of(name)[-1:]) else f"{name} {unit}"


def _without_units(cells: list[str], heading: list[str]) -> list[str]:
    """A cell may repeat the unit that its column's name ends in."""
    units = ["".join(words_of(name)[1:][-1:]) for name in heading] + [""] * len(cells)
    bare = [cell.removesuffix(unit).strip() for cell, unit in zip(cells, units, strict=False)]
    return [number if is_number(number) else cell for number, cell in zip(bare, cells, strict=True)]


def _heading_above(
    lines: list[tuple[int, str]], delimiter: str, width: int, is_known: Callable[[str], bool]
) -> list[str] | None:
    """One in a comment, as `numpy.savetxt` writes it, or else a line of names that nobody knows."""
    for _, line in reversed(lines):
        comment = _COMMENT.match(line)
        text = re.sub(r"^[\w ]+: ", "", line[comment.end() :]) if comment else line
        for mark in delimiter + _DELIMITERS:
            cells = _cells(text, mark)
            # Any sentence splits at its spaces, so there every word must be a column's name.
            is_prose = mark == " " and not all(is_known(cell) or is_label(cell) for cell in cells)
            if len(cells) == width and _is_heading(cells, is_known) and not is_prose:
                return cells
    if lines and not _COMMENT.match(lines[-1][1]):
        cells = _cells(lines[-1][1], delimiter)
        return cells if len(cells) == width else None
    return None


def _of_one_width(path: Path, rows: list[TableRow], heading: list[str] | None) -> list[TableRow]:
    width = len(heading or rows[0].cells)
    for row in rows:
        if len(row.cells) > width or (heading is None and len(row.cells) < width):
            raise InputError(
                f"{path}, line {row.line}, has {len(row.cells)} cells where the table has {width} columns: "
                "name and fill each column. With decimal commas, separate the cells by semicolons"
            )
    return [TableRow(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _cells(line: str, delimiter: str) -> list[str]:
    line = re.sub(r"\s+#\s.*", "", line)  # a comment at the end of a row
    if delimiter == " ":
        line = re.sub(r"\s+(?=[(\[])", "", " ".join(line.split()))  # a unit stays with its name
    if delimiter == "|":
        line = line.strip().strip("|")
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    cells = [cell.strip().strip("'") for cell in cells]
    cells = [re.sub(r"[ ',.](?=.*[.,])", "", cell) if _GROUPED.fullmatch(cell) else cell for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _count_understood(
    lines: list[tuple[int, str]], delimiter: str, is_known: Callable[[str], bool]
) -> tuple[int, bool]:
    """How many numbers this delimiter gives. Where it gives none, whether it parts a heading."""
    cells = [cell for _, line in lines for cell in _cells(line, delimiter)]
    numbers = sum(map(is_number, cells))
    return numbers, not numbers and any(map(is_known, cells))


def _is_heading(cells: list[str], is_known: Callable[[str], bool]) -> bool:
    return any(map(is_known, cells)) and not any(map(is_number, cells))


def _is_all_numbers(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(is_number, cells))


def _looks_like_data(cells: list[str]) -> bool:
    return any(map(is_number, cells)) and sum(bool(cell) and not is_number(cell) for cell in cells) <= 1


def _is_footer(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    is_sentence = len(filled) == 1 and " " in filled[0] and filled[0][0].isalpha()
    return not filled or is_sentence or bool(_SUMMARY.fullmatch(filled[0]))


def _value(cell: str) -> float:
    return float(cell.replace(",", "."))
