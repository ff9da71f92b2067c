"""A table's cells as text, and the numbers in its columns."""

import cmath
import logging
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dsp import Complexes, Floats, InputError
from .cells import is_number, is_value, value_of

_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_HUNDREDS = re.compile(r"[-+]?[1-9]\d\d")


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
    labels: the columns that were found to number or name the rows.
    """

    path: Path
    heading: list[str] | None
    rows: list[TableRow]
    remarks: list[str]
    left_out: list[int]
    delimiter: str
    labels: frozenset[int] = frozenset()

    @property
    def width(self) -> int:
        """How many columns it has."""
        return len(self.rows[0].cells)

    def name(self, column: int) -> str:
        """That column, as a message names it."""
        if self.heading and self.heading[column]:
            return f"the column {self.heading[column]!r:.60}"
        return f"column {column + 1}"

    def place(self, row: int) -> str:
        """That row's file and line, as a message names them."""
        return f"{self.path}, line {self.rows[row].line}"

    def texts(self, column: int) -> list[str]:
        """The cells of that column."""
        return [row.cells[column] for row in self.rows]

    def has_numbers(self, column: int) -> bool:
        """Whether any cell of that column is a number."""
        return any(map(is_value, self.texts(column)))

    def warn_of_unused(self, used: Container[int]) -> None:
        """Name the other columns that hold anything, and the lines that were left out."""
        others = [column for column in range(self.width) if column not in used and column not in self.labels]
        unused = [self.name(column) for column in others if any(self.texts(column))]
        unused += [f"line {line}" for line in self.left_out]
        if unused:
            logging.getLogger(__name__).warning("%s: not used: %s", self.path, ", ".join(unused))

    def numbers(self, columns: Sequence[int], may_be_empty: bool = False) -> Floats:
        """Those columns, as (rows, columns). An empty cell that is allowed gives NaN."""
        return self._values(columns, is_real=True, may_be_empty=may_be_empty).real

    def complex_numbers(self, columns: Sequence[int]) -> Complexes:
        """Those columns, as (rows, columns). Their cells may be real or complex."""
        return self._values(columns, is_real=False, may_be_empty=False)

    def _values(self, columns: Sequence[int], is_real: bool, may_be_empty: bool) -> Complexes:
        is_valid = is_number if is_real else is_value
        values = np.full((len(self.rows), len(columns)), np.nan, complex)
        for row, (_, cells) in enumerate(self.rows):
            for place, column in enumerate(columns):
                cell = cells[column]
                if is_valid(cell) and cmath.isfinite(value := value_of(cell)):
                    values[row, place] = value
                elif cell or not may_be_empty:
                    what = f"{cell!r:.40} is no number" if cell else "a cell is empty"
                    name = self.heading[column] if self.heading else self.name(column)
                    raise InputError(
                        f"{self.place(row)}: {name:.60}: {what}: give a plain number in each cell"
                    )
        self._check_marks(columns)
        return values

    def _check_marks(self, columns: Sequence[int]) -> None:
        """Refuse a comma or a point that may as well group thousands as mark decimals."""
        cells = [(row.line, row.cells[column]) for row in self.rows for column in columns]
        commas, points = ([(line, cell) for line, cell in cells if mark in cell] for mark in ",.")
        if commas and (points or all(_THOUSANDS.fullmatch(cell) for _, cell in commas)):
            self._refuse_mark("comma", *commas[0])
        # Where semicolons part the cells, a point groups thousands. Whole hundreds beside it make that likely.
        has_hundreds = self.delimiter == ";" and any(_HUNDREDS.fullmatch(cell) for _, cell in cells)
        if has_hundreds and points and all(_THOUSANDS.fullmatch(cell) for _, cell in points):
            self._refuse_mark("point", *points[0])

    def _refuse_mark(self, mark: str, line: int, cell: str) -> None:
        raise InputError(
            f"{self.path}, line {line}: the {mark} in {cell!r} could mark decimals or thousands: "
            "do not group digits, and write decimal points with commas between the cells"
        )
