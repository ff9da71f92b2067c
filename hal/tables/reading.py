"""From a file of any kind to its table."""

import logging
from contextlib import suppress
from pathlib import Path

from ...dsp import InputError
from ..disk.files import read_text, reading
from .parsing import IsKnown, parse_table
from .table import Table
from .workbook import read_sheets

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"  # also of a workbook that has a password


def read_table(path: Path, is_known: IsKnown, wanted: str, most_mib: int = 4) -> Table:
    """Read a table, whose heading may stand in a comment or under a title.

    is_known: whether a cell names a column that the caller looks for. That marks the heading, and the sheet.
    wanted: what the table should hold, for messages.
    """
    with reading(path), path.open("rb") as file:
        start = file.read(len(_ZIP))
    if start == _OLD_EXCEL:
        raise InputError(f"{path} is an old or protected Excel workbook: save it as plain .xlsx, or as CSV")
    if start != _ZIP:
        return parse_table(path, read_text(path, most_mib), is_known, wanted)
    sheets = read_sheets(path, most_mib)
    if len(sheets) <= 1:
        return parse_table(path, "".join(sheets.values()), is_known, wanted, "\t")
    known = {name: _known_columns(path, text, is_known) for name, text in sheets.items()}
    fitting = [name for name, count in known.items() if count]
    best = [name for name in fitting if known[name] == max(known.values())]
    if len(best) != 1:
        raise InputError(
            f"{path} has the sheets {', '.join(map(repr, best or sheets)):.200}, and their headings do not say "
            "which is meant: hide the others, or export that one as CSV"
        )
    logging.getLogger(__name__).warning("%s: of its %d sheets, %r is read", path, len(sheets), best[0])
    return parse_table(path, sheets[best[0]], is_known, wanted, "\t")


def _known_columns(path: Path, text: str, is_known: IsKnown) -> int:
    with suppress(InputError):
        return sum(map(is_known, parse_table(path, text, is_known, "", "\t").heading or ()))
    return 0
