"""Finding the columns that a reader wants, by the names and units in a table's heading."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Self

import numpy as np

from ...dsp import Booleans, Floats, InputError
from .cells import phrase_of
from .numbering import CHANNEL, ELEMENT, numbers_in
from .reading import read_table
from .table import Table
from .units import ANGLES, DECIBELS, FREQUENCIES, Unit


@dataclass(frozen=True)
class Quantity:
    """What a column may hold.

    key: its name in the manual.
    names: a regular expression for the words of its heading, in lower case and without the unit.
    units: those that may follow the name. With none named, it has the first, unless `needs_unit`.
    """

    key: str
    names: str
    units: tuple[Unit, ...] = ()
    needs_unit: bool = False

    def scale_in(self, heading: str) -> float | None:
        """What turns a column of that heading into the first unit. None if it is no such column."""
        phrase = phrase_of(heading)
        if re.fullmatch(self.names, phrase):
            return None if self.needs_unit else 1.0
        for unit in self.units:
            if re.fullmatch(rf"(?:{self.names}) ?(?:in )?(?:{unit.spellings})", phrase):
                return unit.size
        return None

    def is_named_by(self, heading: str) -> bool:
        """Whether the heading names it, even if it lacks a unit that is needed."""
        return self.scale_in(heading) is not None or bool(re.fullmatch(self.names, phrase_of(heading)))

    def is_mentioned_in(self, heading: str) -> bool:
        """Whether its name stands anywhere in the heading."""
        return bool(re.search(rf"\b(?:{self.names})s?\b", phrase_of(heading)))


CHANNEL_NUMBER = Quantity("channel", CHANNEL)
ELEMENT_NUMBER = Quantity("element", ELEMENT)
AZIMUTH = Quantity("azimuth_deg", r"(?:azimuth|azim|az|bearing)(?: angle)?|angle", ANGLES)
ELEVATION = Quantity("elevation_deg", r"(?:elevation|elev|el)(?: angle)?", ANGLES)
FREQUENCY = Quantity("frequency_hz", r"(?:carrier |cent(?:er|re) )?(?:frequency|freq)|carrier|f", FREQUENCIES)
GAIN = Quantity(
    "gain_db", r"(?:reali[sz]ed )?gain|amplitude|amp|magnitude|mag|level", DECIBELS, needs_unit=True
)
PHASE = Quantity("phase_deg", r"phases?(?: shift)?", ANGLES, needs_unit=True)


@dataclass(frozen=True)
class Columns:
    """The columns of `table` that were found. Each quantity's key gives its column and its scale."""

    table: Table
    found: Mapping[str, tuple[int, float]]

    def __contains__(self, key: str) -> bool:
        return key in self.found

    def texts(self, key: str) -> list[str]:
        """The cells of that column."""
        return self.table.texts(self.found[key][0])

    def of_rows(self, kept: Booleans) -> Self:
        """With only the rows that `kept` (rows,) marks."""
        return replace(self, table=replace(self.table, rows=list(compress(self.table.rows, kept))))

    def values(self, key: str, limit: float = np.inf, empty: float | None = None) -> Floats:
        """(rows,), in the quantity's first unit and within ±`limit`.

        empty: the value of an empty cell, or of all if there is no such column. By default these are refused.
        """
        if key not in self.found:
            return np.full(len(self.table.rows), empty, float)
        column, scale = self.found[key]
        with np.errstate(over="ignore"):
            values = scale * self.table.numbers([column], may_be_empty=empty is not None)[:, 0]
        for row in np.flatnonzero((np.abs(values) > limit) | np.isinf(values)).tolist():
            raise InputError(f"{self.table.place(row)}: {key} is {values[row]:g}: give one within ±{limit:g}")
        return values if empty is None else np.nan_to_num(values, nan=empty)

    def indices(self, key: str, empty: float | None = None) -> Floats:
        """(rows,) of whole numbers from 0 up, which may follow a word, as in RX1. `empty` is as in `values`."""
        if key in self.found and (numbered := numbers_in(self.texts(key))):
            return np.array(numbered[1], float)
        values = self.values(key, empty=empty)
        for row in np.flatnonzero((values < 0) | (values % 1 > 0)).tolist():
            raise InputError(
                f"{self.table.place(row)}: {key} is {values[row]:g}: count from 0, in whole numbers"
            )
        return values

    def unused(self) -> list[int]:
        """The table's columns that hold no quantity, and do not label its rows."""
        used = self.table.labels | {column for column, _ in self.found.values()}
        return [column for column in range(self.table.width) if column not in used]

    def warn_of_unused(self) -> None:
        """Name the table's other columns."""
        self.table.warn_of_unused([column for column, _ in self.found.values()])


def read_columns(path: Path, required: Sequence[Quantity], optional: Sequence[Quantity]) -> Columns:
    """Read a table that must have a heading, and name the columns that are left unused."""
    quantities = [*required, *optional]
    wanted = f"a heading that names {', '.join(quantity.key for quantity in required)}, and rows under it"
    table = read_table(path, lambda name: any(q.is_named_by(name) for q in quantities), wanted)
    if table.heading is None:
        raise InputError(f"{path} needs {wanted}: add one")
    columns = find_columns(table, required, optional)
    columns.warn_of_unused()
    return columns


def find_columns(table: Table, required: Sequence[Quantity], optional: Sequence[Quantity]) -> Columns:
    """Refuses a heading that names a quantity twice, or in a way that is not understood, or lacks a required one."""
    heading = table.heading or []
    quantities = [*required, *optional]
    found: dict[str, tuple[int, float]] = {}
    for quantity in quantities:
        scales = {k: scale for k, name in enumerate(heading) if (scale := quantity.scale_in(name))}
        by_key = [k for k in scales if phrase_of(heading[k]) == phrase_of(quantity.key)]
        fitting = by_key or list(scales)
        if len(fitting) > 1:
            rivals = " and ".join(map(table.name, fitting))
            raise InputError(f"{table.path}: {rivals} each give {quantity.key}: keep one")
        if fitting:
            found[quantity.key] = fitting[0], scales[fitting[0]]
    columns = Columns(table, found)
    for quantity in quantities:
        if quantity.key not in found:
            _check_is_absent(table, columns.unused(), quantity)
    if missing := [quantity.key for quantity in required if quantity.key not in found]:
        raise InputError(
            f"{table.path} has no column {' or '.join(missing)}, only {', '.join(map(repr, heading)):.200}: "
            "add what is missing, or rename it"
        )
    return columns


def _check_is_absent(table: Table, columns: Sequence[int], quantity: Quantity) -> None:
    """To leave out a column that holds the quantity after all would change the meaning of every row."""
    for column in columns:
        name = table.heading[column] if table.heading else ""
        if quantity.is_mentioned_in(name) and table.has_numbers(column):
            units = " or ".join(unit.name for unit in quantity.units)
            fault = "names no unit" if quantity.is_named_by(name) else "is not understood"
            raise InputError(
                f"{table.path}: {table.name(column)} {fault}: if it holds {quantity.key}, call it so"
                f"{f' (its unit may be {units})' if units else ''}, and otherwise remove it"
            )
