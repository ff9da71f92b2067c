"""Finding the delimiter, the heading and the rows of a table in its text."""

import csv
import math
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from ...dsp import InputError
from .cells import is_number, is_value, normalised, split_cells, words_of
from .numbering import is_label
from .table import Table, TableRow

IsKnown = Callable[[str], bool]
"""Whether a cell names a column that the reader looks for."""
_Lines = list[tuple[int, str]]

_DELIMITERS = "\t;|, "  # where two read equally many numbers, the earlier is taken
_TRIAL_LINES = 200  # enough to tell the delimiter
# A spreadsheet's error, or a name such as #1, starts with the same mark as a comment.
_COMMENT = re.compile(r'\s*"?(#(?!DIV/0|N/A|REF!|VALUE!|NAME\?|NUM!|NULL!|\d|#+[,;\t])|%|//)[#% ]*')
_DIRECTION = re.compile(r"left|right|up|down|forward|boresight|north|east|south|west", re.IGNORECASE)
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\W*", re.IGNORECASE)
# A quoted cell stands between delimiters. One with a number on a later line is a row that lacks its closing quote.
_LINE = re.compile(r'((?:(?<![^\n,;\t])"[^"\n]*\n[^"\d]*"(?![^\n,;\t])|[^\n])*)\n?')


def parse_table(path: Path, text: str, is_known: IsKnown, wanted: str, delimiter: str | None = None) -> Table:
    """The table in `text`, with arguments as for `read_table`. By default its numbers show its delimiter."""
    lines = [
        (number, line)
        for number, line in _numbered_lines(normalised(text))
        if line.strip(' \t;,|"-=:') and not re.match(r'"?sep=|```', line, re.IGNORECASE)
    ]
    try:
        table = _parse(path, lines, delimiter or _delimiter(lines, is_known), is_known, wanted)
    except csv.Error as error:
        raise InputError(f"{path} is no table ({error}): give {wanted}") from None
    return _upright(table, is_known)


def parse_rows(table: Table, text: str, first_line: int) -> Table:
    """`table` with the rows in `text` in place of its own. That is a later part of its file, from `first_line` on."""
    lines = enumerate(normalised(text).split("\n"), start=first_line)
    try:
        rows = [
            TableRow(n, split_cells(line, table.delimiter)) for n, line in lines if not _COMMENT.match(line)
        ]
    except csv.Error as error:
        raise InputError(f"{table.path} is no table after line {first_line} ({error}): correct it") from None
    rows = [row for row in rows if row.cells and row.cells != table.heading]
    return replace(table, rows=_of_one_width(table.path, rows, table.heading or [""] * table.width))


def _numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """A quoted cell may hold line breaks, and its row is then one line."""
    number = 1
    for line in _LINE.findall(text):
        yield number, line.replace("\n", " ")
        number += line.count("\n") + 1


def _delimiter(lines: _Lines, is_known: IsKnown) -> str:
    plain = [line for _, line in lines if not _COMMENT.match(line)][:_TRIAL_LINES]
    is_one_column = any(is_known(line) and not re.search("[\t;|,]", line) for line in plain)
    if is_one_column and all(is_number(line.strip()) for line in plain if re.search(r"\d,", line)):
        marks = _DELIMITERS.replace(",", "")  # under a heading of one name, a comma marks decimals
    else:
        marks = _DELIMITERS
    return max(marks, key=lambda mark: _count_understood(plain, mark, is_known))


def _parse(path: Path, lines: _Lines, delimiter: str, is_known: IsKnown, wanted: str) -> Table:
    rows = [
        TableRow(number, split_cells(line, delimiter)) for number, line in lines if not _COMMENT.match(line)
    ]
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
    has_numbers = any(is_value(cell) for row in body for cell in row.cells)
    if not body or (named is None and not has_numbers):
        raise InputError(f"{path} holds no row of numbers: give {wanted}")
    top = body[0].line if named is None else named.line
    above = [(number, line) for number, line in lines if number < top]
    if named is None:
        heading = _heading_above(above, delimiter, len(body[0].cells), is_known)
    else:
        heading = named.cells
        if body[0].cells[1:] and not any(re.search(r"\d", cell) for cell in body[0].cells):
            units = body.pop(0).cells + [""] * len(heading)
            heading = [_with_unit(name, unit) for name, unit in zip(heading, units, strict=False)]
            if not body:
                raise InputError(f"{path} holds no row of numbers: give {wanted}")
        units = ["".join(words_of(name)[1:][-1:]) for name in heading]
        body = [TableRow(row.line, _without_units(row.cells, units)) for row in body]
    remarks = [line for _, line in above]
    return Table(path, heading, _of_one_width(path, body, heading), remarks, left_out, delimiter)


def _with_unit(name: str, unit: str) -> str:
    """A column's name with the unit from the row below it, unless it already ends in that."""
    return name if words_of(unit) in ([], words_of(name)[-1:]) else f"{name} {unit}"


def _without_units(cells: list[str], units: list[str]) -> list[str]:
    """A cell may repeat the unit that its column's name ends in."""
    if all(cell[-1:].isdigit() for cell in cells):
        return cells
    units = units + [""] * len(cells)
    spelt = [cell.lower().replace("°", "deg") for cell in cells]
    bare = [cell.removesuffix(unit).strip() for cell, unit in zip(spelt, units, strict=False)]
    return [number if is_number(number) else cell for number, cell in zip(bare, cells, strict=True)]


def _heading_above(lines: _Lines, delimiter: str, width: int, is_known: IsKnown) -> list[str] | None:
    """One in a comment, as `numpy.savetxt` writes it, or else a line of names that nobody knows."""
    for _, line in reversed(lines):
        comment = _COMMENT.match(line)
        text = re.sub(r"^[\w ]+: ", "", line[comment.end() :]) if comment else line
        for mark in delimiter + _DELIMITERS:
            cells = split_cells(text, mark)
            # Any sentence splits at its spaces, so there every word must be a column's name.
            is_prose = mark == " " and not all(is_known(cell) or is_label(cell) for cell in cells)
            if len(cells) == width and _is_heading(cells, is_known) and not is_prose:
                return cells
    if lines and not _COMMENT.match(lines[-1][1]):
        cells = split_cells(lines[-1][1], delimiter)
        return cells if len(cells) == width else None
    return None


def _of_one_width(path: Path, rows: list[TableRow], heading: list[str] | None) -> list[TableRow]:
    width = len(heading or rows[0].cells)
    for row in rows:
        if len(row.cells) > width or (heading is None and len(row.cells) < width):
            raise InputError(
                f"{path}, line {row.line}, has {len(row.cells)} cells where the table has {width} columns: "
                "name and fill each column. With decimal commas, separate the cells by semicolons, "
                "or give a single column its heading"
            )
    return [TableRow(row.line, row.cells + [""] * (width - len(row.cells))) for row in rows]


def _upright(table: Table, is_known: IsKnown) -> Table:
    """A table that lies sideways, with the quantities' names down its first column, is transposed."""
    names = table.texts(0)
    if table.width < 2 or any(map(is_known, table.heading or ())) or not any(map(is_known, names)):
        return table
    # Elements may be called left and right, which are names of axes too.
    if any(map(is_value, names)) or any(_DIRECTION.fullmatch(name) for name in names):
        return table
    rows = [row.cells for row in table.rows]
    heading, *columns = map(list, zip(*([table.heading] if table.heading else []), *rows, strict=True))
    return replace(table, heading=heading, rows=[TableRow(table.rows[0].line, cells) for cells in columns])


def _count_understood(lines: list[str], delimiter: str, is_known: IsKnown) -> tuple[int, bool]:
    """How many numbers this delimiter gives. Where it gives none, whether it parts a heading."""
    try:
        cells = [cell for line in lines for cell in split_cells(line, delimiter)]
    except csv.Error:  # it leaves a long line in one cell
        return 0, False
    numbers = sum(map(is_value, cells))
    return numbers, not numbers and any(map(is_known, cells))


def _is_heading(cells: list[str], is_known: IsKnown) -> bool:
    return any(map(is_known, cells)) and not any(map(is_value, cells))


def _is_all_numbers(cells: list[str]) -> bool:
    return len(cells) > 1 and all(map(is_value, cells))


def _looks_like_data(cells: list[str]) -> bool:
    return any(map(is_value, cells)) and sum(bool(cell) and not is_value(cell) for cell in cells) <= 1


def _is_footer(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    is_sentence = len(filled) == 1 and " " in filled[0] and filled[0][0].isalpha()
    return not filled or is_sentence or bool(_SUMMARY.fullmatch(filled[0]))
