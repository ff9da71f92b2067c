"""The rows of a table of measurements, with each cell found by its column's name."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ..dsp import InputError
from .tables import key_of, read_table

_LARGEST = 1e13  # above any frequency in hertz


@dataclass(frozen=True)
class NamedRow:
    """One row. `place` names its file and line in messages."""

    cells: dict[str, str]
    place: str

    def has(self, column: str) -> bool:
        return bool(self.cells.get(column))

    def number(self, column: str, limit: float = _LARGEST) -> float:
        """The cell's value, which must lie within ±`limit`. A decimal comma is read as a point."""
        text = self.cells.get(column, "")
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) <= limit:
            within = f" within ±{limit:g}" if limit < _LARGEST else ""
            raise InputError(f"{self.place}: {column} is {text!r:.40}: give a number{within}")
        return value

    def index(self, column: str) -> int:
        value = self.number(column)
        if value < 0 or value % 1:
            raise InputError(f"{self.place}: {column} is {value:g}: count from 0, in whole numbers")
        return int(value)


def read_rows(path: Path, required: Sequence[str]) -> list[NamedRow]:
    """The rows under a heading that names the `required` columns. "Gain (dB)" names gain_db too."""
    wanted = f"a heading that names {', '.join(required)} once each, and rows under it"
    table = read_table(path, lambda name: key_of(name) in required, wanted, most_mib=64)
    heading = [key_of(name) for name in table.heading or ()]
    named = [name for name in heading if name]
    if not set(required) <= set(named) or len(set(named)) < len(named):
        raise InputError(f"{path} needs {wanted}: add them")
    return [
        NamedRow(dict(zip(heading, row.cells, strict=True)), f"{path}, line {row.line}") for row in table.rows
    ]
