"""A table of element positions, in any order of columns and any unit of length."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dsp import SPEED_OF_LIGHT_M_S, ArrayModel, InputError
from ..tables import Table, in_numbered_order, is_label, read_table, words_of
from ..tables.units import LENGTHS, Unit, unit_named
from .sections import MAX_ELEMENTS

# Each name's axis and sign. Boresight is +x, and z is up, so +y is to the left. On a map, north is boresight.
_AXES = {
    **dict.fromkeys(("x", "forward", "boresight", "north", "northing"), (0, 1)),
    **dict.fromkeys(("y", "left", "west"), (1, 1)),
    **dict.fromkeys(("z", "up", "height", "altitude"), (2, 1)),
    "south": (0, -1),
    **dict.fromkeys(("right", "east", "easting"), (1, -1)),
    "down": (2, -1),
}
_WAVELENGTHS = Unit("wavelengths", r"λ|wl|lambdas?|wavelengths?")
_UNITS = (*LENGTHS, _WAVELENGTHS)
_METRES = LENGTHS[0]
_UNIT = "|".join(unit.spellings for unit in _UNITS)
_FILLER = r"(?:(?:position|pos|coordinate|coord|location|loc|offset|axis|element|antenna|ant) ?)*"
_COORDINATE = re.compile(rf"{_FILLER}({'|'.join(_AXES)}) ?{_FILLER}(?:in )?({_UNIT})?")
# A remark gives the unit only in a clause that says nothing else, such as "All positions are in mm".
_SUBJECT = r"(?:positions?|coordinates?|locations?|units?|geometry|layout|[xyz])"
_QUALIFIER = (
    r"(?:all|the|and|element|antenna|array|sensor|rx|ula|uca|line|ring|panel|dimension|length|value|\d+)s?"
)
_DECLARATION = re.compile(
    rf"(?:(?:{_QUALIFIER}|{_SUBJECT}) )*(?:of (?:the )?(?:\w+ ){{1,2}})?(?:(?:is|are) )?(?:given )?(?:in )?({_UNIT})"
)
_UNIT_IN_REMARK = re.compile(rf"(?<![^\W\d])(?!in\b(?![)\]]))({_UNIT})\b")
_MAYBE_AN_AXIS = {"depth", "elevation", "alt", "h", "horizontal", "vertical", "r", "radius", "lat", "lon"}
_NO_LENGTH = {"gain", "phase", "db", "dbi", "deg", "degrees", "rad", "hz", "mhz", "ghz", "ns", "date", "time"}
_WANTED = "a row for each element, under a heading such as x_m,y_m,z_m"


class _Coordinate(NamedTuple):
    axis: int
    sign: int
    unit: Unit | None


class Placed(NamedTuple):
    """An array, with a phrase that says where its positions came from."""

    array: ArrayModel
    origin: str


def read_positions(path: Path, frequency_hz: float | None) -> Placed:
    """The array of a table with a row for each element. `frequency_hz` serves a table in wavelengths."""
    table = position_table(path)
    if len(table.rows) > MAX_ELEMENTS:
        raise InputError(f"{path} has {len(table.rows)} rows: the limit is {MAX_ELEMENTS} elements")
    table = in_numbered_order(table)
    columns = _unnamed_columns(table) if table.heading is None else _named_columns(table, table.heading)
    values = table.numbers(list(columns))
    nonzero = [
        coordinate for coordinate, numbers in zip(columns.values(), values.T, strict=True) if numbers.any()
    ]
    usual_unit = _usual_unit(table, [coordinate.unit for coordinate in nonzero])
    positions_m = np.zeros((len(values), 3))
    used = []
    for numbers, (column, (axis, sign, own_unit)) in zip(values.T, columns.items(), strict=True):
        unit = own_unit or usual_unit
        positions_m[:, axis] += sign * numbers * _metres(path, unit, frequency_hz)
        name = f"column {column + 1}" if table.heading is None else repr(table.heading[column])
        used.append(f"{'-' if sign < 0 else ''}{'xyz'[axis]} in {unit.name} from {name}")
    table.warn_of_unused(columns)
    return Placed(ArrayModel(positions_m), f"from {path.name}: {', '.join(used)}")


def position_table(path: Path) -> Table:
    return read_table(path, lambda name: _coordinate(name) is not None, _WANTED)


def _coordinate(name: str) -> _Coordinate | None:
    match = _COORDINATE.fullmatch(" ".join(words_of(name)))
    if match is None:
        return None
    axis, sign = _AXES[match[1]]
    return _Coordinate(axis, -sign if re.match(r"-\w", name) else sign, unit_named(match[2] or "", _UNITS))


def _metres(path: Path, unit: Unit, frequency_hz: float | None) -> float:
    if unit != _WAVELENGTHS:
        return unit.size
    if not frequency_hz:
        raise InputError(f"{path} is in wavelengths, and the frequency is not known: give it in metres")
    return SPEED_OF_LIGHT_M_S / frequency_hz


def _named_columns(table: Table, heading: list[str]) -> dict[int, _Coordinate]:
    columns = {column: found for column, name in enumerate(heading) if (found := _coordinate(name))}
    axes = [coordinate.axis for coordinate in columns.values()]
    if len(set(axes)) < len(axes):
        raise InputError(f"{table.path}: the heading {heading} names an axis twice: keep one column for each")
    missing = {word for word, (axis, _) in _AXES.items() if axis not in axes}
    for column, name in enumerate(heading):
        words = {word.rstrip("0123456789") for word in words_of(name)}
        if column in columns or is_label(name):
            continue
        may_be_an_axis = bool(missing) and words & (missing | _MAYBE_AN_AXIS) and not words & _NO_LENGTH
        if may_be_an_axis or not columns:
            raise InputError(
                f"{table.path}: the column {name!r} is not understood: name each coordinate x, y or z with its "
                "unit, as in y_mm, or remove it"
            )
    if not columns:
        raise InputError(f"{table.path} has no column of positions: give {_WANTED}")
    return columns


def _unnamed_columns(table: Table) -> dict[int, _Coordinate]:
    columns = [column for column in range(table.width) if column not in table.labels]
    first = [row.cells[0] for row in table.rows]
    counts = ([str(start + k) for k in range(len(first))] for start in (0, 1))
    mentioned = [word for remark in table.remarks for word in words_of(remark) if word in ("x", "y", "z")]
    if len(columns) not in (2, 3):
        doubt = f"has {len(columns)} columns of numbers"
    elif len(first) > 2 and first in counts:
        doubt = "has a first column that may count the elements"
    elif len(mentioned) > 1 and list(dict.fromkeys(mentioned))[:2] != ["x", "y"]:
        doubt = "speaks of its axes in a remark"
    elif any(re.fullmatch(r"0\d+", cell) for row in table.rows for cell in row.cells[1:]):
        doubt = "may have decimal commas"
    else:
        return {column: _Coordinate(axis, 1, None) for axis, column in enumerate(columns)}
    raise InputError(f"{table.path} {doubt}, and no heading: give {_WANTED}")


def _usual_unit(table: Table, units: list[Unit | None]) -> Unit:
    """For the columns that name none: the unit that a title or comment declares, and otherwise metres."""
    if None not in units:
        return _METRES
    declared = {unit for remark in table.remarks for unit in _declared_units(remark)}
    mentioned = {
        unit: remark
        for remark in table.remarks
        for word in _UNIT_IN_REMARK.findall(remark.lower())
        if (unit := unit_named(word, _UNITS))
    }
    usual = min(declared, default=_METRES)
    rivals = declared | {unit for unit in units if unit} | (set(mentioned) if usual != _METRES else set())
    if rivals - {usual}:
        raise InputError(
            f"{table.path} leaves the unit of a column in doubt: name it for each, as in x_mm,y_mm"
        )
    for unit, remark in mentioned.items():
        if unit != usual:
            logging.getLogger(__name__).warning(
                "%s is read in metres, though %r speaks of %s: for another unit, head the columns as in x_mm,y_mm",
                *(table.path, remark.strip(), unit.name),
            )
    return usual


def _declared_units(remark: str) -> Iterator[Unit]:
    """A clause after the first must name its subject: "from the drawing, in mm" declares nothing."""
    for number, clause in enumerate(re.split(r"[;,.]", remark)):
        phrase = " ".join(words_of(clause))
        match = _DECLARATION.fullmatch(phrase)
        if match and (number == 0 or re.search(rf"\b{_SUBJECT} ", phrase)):
            yield from filter(None, [unit_named(match[1], _UNITS)])
