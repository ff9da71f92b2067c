"""Results as CSV."""

import csv
import io
import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ...controllers import Result
from ...controllers.results import rows_of
from ...dsp import InputError
from ...hal.disk.files import as_text, reading
from ...hal.disk.writing import check_writable, is_stream, write_whole, writing
from ...hal.tables import words_of
from .json_lines import as_dict
from .station import Station

_COLUMNS = (
    *("station", "frame", "time_s", "kind", "id", "azimuth_deg", "compass_deg", "elevation_deg", "std_deg"),
    *("rate_deg_s", "snr_db", "range_m", "range_rate_m_s", "frequency_hz", "coasting", "flags"),
    *("offset_hz", "bandwidth_hz", "echo"),
)
_ITEM_NUMBERS = [name for name in _COLUMNS if name.endswith(("_deg", "_deg_s", "_db", "_m", "_m_s", "_hz"))]
_MOST_TITLE_LINES = 20


def escape_formula(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def csv_text(rows: Sequence[Mapping[str, Any]], columns: Sequence[str] | None = None) -> str:
    """A whole table, by default with every column that any row has. No cell can be taken for a formula."""
    text = io.StringIO()
    table = csv.DictWriter(text, columns or list(dict.fromkeys(key for row in rows for key in row)))
    table.writeheader()
    table.writerows({key: escape_formula(cell) for key, cell in row.items()} for row in rows)
    return text.getvalue()


@contextmanager
def csv_writer(path: Path, station: Station, overwrite: bool = False) -> Iterator[Callable[[Result], None]]:
    """A row for each detection and track, and one for a frame that has neither. The first frame makes the file."""
    check_writable(path, overwrite)
    file: IO[bytes] | None = None

    def write(result: Result) -> None:
        nonlocal file
        text = io.StringIO()
        table = csv.DictWriter(text, _COLUMNS, extrasaction="ignore")
        if file is None:
            table.writeheader()
        table.writerows(_rows(as_dict(result), station.at(result.time_s)))
        rows = text.getvalue().encode()
        with writing(path):
            if file is None and not is_stream(path):
                write_whole(path, rows, overwrite)
                rows = b""
            file = file or path.open("ab")
            file.write(rows)
            file.flush()

    try:
        yield write
    finally:
        if file is not None:
            with suppress(OSError):  # `write` has reported it
                file.close()


def read_csv(path: Path) -> Iterator[dict[str, Any]]:
    """The frames of a file that `csv_writer` wrote, as `--json` prints them. A spreadsheet may have saved it since."""
    with reading(path), path.open("rb") as file, as_text(file) as text:
        above = 0
        for above, heading in enumerate(itertools.islice(text, _MOST_TITLE_LINES), start=1):  # noqa: B007
            delimiter = max(",;\t|", key=heading.count)
            names = ["_".join(words_of(name)) for name in heading.split(delimiter)]
            if {"frame", "time_s", "kind"} <= set(names):
                break
        else:
            raise InputError(f"{path}, line 1, is no frame: give what --json printed, or what --csv wrote")
        rows = csv.reader(
            _whole_lines(path, text, delimiter, len(names)), delimiter=delimiter, skipinitialspace=True
        )
        filled = (_cells(names, row) for row in rows if "".join(row).strip())
        try:
            for _, same in itertools.groupby(filled, lambda row: (row["frame"], row["time_s"])):
                yield _frame(list(same))
        except UnicodeError:
            raise
        except (ValueError, KeyError, OverflowError, csv.Error):
            raise InputError(
                f"{path}, near line {above + rows.line_num}, is no frame: give what --csv wrote"
            ) from None


def _whole_lines(path: Path, lines: Iterable[str], delimiter: str, columns: int) -> Iterator[str]:
    """A run that was killed may leave its last line unfinished."""
    for line in lines:
        if line.endswith("\n") or line.count(delimiter) >= columns - 1:
            yield line
        else:
            logging.getLogger(__name__).warning("%s: the last line is cut short, and is left out", path)


def _cells(names: list[str], row: list[str]) -> dict[str, str]:
    if any(row[len(names) :]):
        raise ValueError
    return {name: cell.strip() for name, cell in zip(names, row, strict=False) if cell.strip()}


def _frame(rows: list[dict[str, str]]) -> dict[str, Any]:
    found: dict[str, list[dict[str, float]]] = {"detection": [], "track": [], "none": []}
    for row in rows:
        numbers = {name: _number(row[name]) for name in _ITEM_NUMBERS if name in row}
        found[row["kind"].lower()].append(numbers | ({"id": int(_number(row["id"]))} if "id" in row else {}))
    return {
        "frame": int(_number(rows[0]["frame"])),
        "time_s": _number(rows[0]["time_s"]),
        "flags": rows[0].get("flags", "").split(),
        "detections": found["detection"],
        "tracks": found["track"],
    }


def _number(cell: str) -> float:
    number = float(cell.replace(",", ".").replace("−", "-"))
    if math.isnan(number):
        raise ValueError
    return number


def _rows(line: Mapping[str, Any], station: Station) -> Iterator[dict[str, Any]]:
    for row in rows_of(line):
        compass = {"compass_deg": station.compass_deg(row["azimuth_deg"])} if "azimuth_deg" in row else {}
        yield row | compass | {"station": escape_formula(station.name), "flags": escape_formula(row["flags"])}
