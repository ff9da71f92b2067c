"""An accuracy test as text for the terminal, and as CSV."""

from collections.abc import Iterator

from ...controllers import Evaluation
from ...controllers.evaluation import report, tables
from ...report import Table
from ..outputs.tables import csv_text


def described(evaluation: Evaluation) -> str:
    """The verdict and the tables. A test that varies only the azimuth lists each."""
    shown = [
        tables.azimuth_table(evaluation.rows if len(evaluation.overall) == 1 else []),
        tables.overall_table(evaluation),
        tables.comparison_table(evaluation),
        tables.sensitivity_table(evaluation),
    ]
    blocks = ["\n".join(_lines(table)) for table in shown if table.rows]
    closing = [f"{report.verdict(evaluation)}.", report.summary(evaluation), *report.warnings(evaluation)]
    return "\n\n".join([*blocks, "\n".join(closing)])


def as_csv(evaluation: Evaluation) -> bytes:
    """A row for each combination, with the keys of its JSON line. `flags` lists the names alone."""
    rows = [row.to_dict() | {"flags": " ".join(row.flags)} for row in evaluation.rows]
    return csv_text(rows).encode(errors="backslashreplace")


def _lines(table: Table) -> Iterator[str]:
    columns = table.filled_columns()
    yield table.title
    widths = [max(map(len, column)) for column in columns]
    for first, *others in zip(*columns, strict=True):
        yield "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])])
