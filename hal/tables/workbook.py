"""The sheets of an Excel workbook, through openpyxl."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from ...dsp import InputError, SparsebeamError

_XML_PER_TEXT = 8  # a sheet's XML is about this many times as long as its CSV
_CELL_BYTES = 4  # of the shortest usual cell in CSV


def read_sheets(path: Path, most_mib: int) -> dict[str, str]:
    """Each visible sheet that holds anything, by its name: a line for each row, with tabs between the cells."""
    try:
        from openpyxl import load_workbook
    except ImportError as error:
        raise InputError(
            f"{path} is a workbook, which needs openpyxl: pip install 'sparsebeam[xlsx]', or export it as CSV"
        ) from error
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > _XML_PER_TEXT * most_mib << 20:
                    raise _too_large(path)
                # Scripts cannot calculate the formulas that they write, and leave that to the spreadsheet.
                is_pending = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
            book = load_workbook(file, data_only=True)
            sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            if sum(sheet.max_row * sheet.max_column for sheet in sheets) * _CELL_BYTES > most_mib << 20:
                raise _too_large(path)
            if is_pending:
                _check_is_calculated(path, sheets, load_workbook(file))
            texts = {sheet.title: _as_text(sheet) for sheet in sheets}
    except SparsebeamError:
        raise
    except Exception as error:  # the library documents no kind of its own
        raise InputError(f"{path} is no whole .xlsx workbook: save it as one, or export it as CSV") from error
    return {name: text for name, text in texts.items() if text.strip('\t\n"')}


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} has too many cells: delete its unused rows and sheets, or export it as CSV")


def _check_is_calculated(path: Path, sheets: list[Any], formulas: Any) -> None:
    for sheet in sheets:
        for row in formulas[sheet.title].iter_rows():
            for cell in row:
                if cell.data_type == "f" and not sheet[cell.coordinate].value:
                    raise InputError(
                        f"{path}: the formula in {cell.coordinate} of {sheet.title!r} was never calculated: "
                        "open the workbook in a spreadsheet, and save it"
                    )


def _as_text(sheet: Any) -> str:
    rows = [["" if value is None else " ".join(str(value).split()) for value in row] for row in sheet.values]
    for merged in sheet.merged_cells.ranges:  # a cell that spans several rows holds for each
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    margin = min((k for row in rows for k, cell in enumerate(row) if cell), default=0)
    text = io.StringIO()
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(row[margin:] for row in rows)
    return text.getvalue()
