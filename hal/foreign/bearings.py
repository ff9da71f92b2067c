"""The bearings of a calibration sweep, from a list or a table."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path, PureWindowsPath

import numpy as np

from ...dsp import Floats, InputError
from ..tables import Quantity, Table, find_columns, in_numbered_order, is_number, read_table, words_of
from ..tables.columns import AZIMUTH, ELEVATION
from ..tables.numbering import NUMBER_WORD
from ..tables.units import LENGTHS

_RANGE = Quantity("range_m", r"range|distance", LENGTHS)
_NUMBERING = rf"(?:frame|file|capture|step)(?: {NUMBER_WORD})?"
_WANTED = "a row for each bearing, under the heading azimuth_deg, and perhaps elevation_deg and range_m"


def read_bearings(given: str, files: Sequence[Path] = ()) -> Floats:
    """(K, 3): azimuth and elevation in degrees, and range in metres, which is NaN if it is not known.

    given: azimuths with commas between them, or the name of a table.
    files: if a column names each of these once, the rows are taken in their order.
    """
    listed = [cell.strip() for cell in given.split(",")]
    if all(map(is_number, listed)):
        return np.array([(float(azimuth), 0.0, np.nan) for azimuth in listed])
    quantities = AZIMUTH, ELEVATION, _RANGE
    table = read_table(Path(given), lambda name: any(q.is_named_by(name) for q in quantities), _WANTED)
    if table.heading is None:
        if table.width > 1 or any(
            word.startswith("rad") for line in table.remarks for word in words_of(line)
        ):
            raise InputError(f"{table.path} does not say what its columns are: give {_WANTED}")
        table = replace(table, heading=[AZIMUTH.key])
    table = _in_order_of(table, files) or in_numbered_order(table, [_NUMBERING])
    columns = find_columns(table, [AZIMUTH], [ELEVATION, _RANGE])
    columns.warn_of_unused()
    elevations_deg = columns.values(ELEVATION.key, empty=None if ELEVATION.key in columns else 0)
    return np.column_stack(
        [columns.values(AZIMUTH.key), elevations_deg, columns.values(_RANGE.key, empty=np.nan)]
    )


def _in_order_of(table: Table, files: Sequence[Path]) -> Table | None:
    for column in range(table.width):
        cells = [PureWindowsPath(cell).name for cell in table.texts(column)]
        for names in ([file.name for file in files], [file.stem for file in files]):
            if (
                sorted(cells) == sorted(set(names))
                and len(cells) == len(names)
                and not table.has_numbers(column)
            ):
                rows = [table.rows[cells.index(name)] for name in names]
                return replace(table, rows=rows, labels=frozenset([column]))
    return None
