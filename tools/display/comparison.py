"""A comparison of calibrations on the terminal, as JSON lines, and as CSV."""

import json
from collections.abc import Iterator

from rich.text import Text

from ...calibration import Comparison
from ...calibration.comparison import QUANTITIES
from ...calibration.comparison_report import limit_text, reference_text, row_table, trend_table, verdict_text
from ...report import Flagged, Table, printable
from ..outputs.tables import csv_text
from .console import plain_console


def show_comparison(comparison: Comparison, json_lines: bool) -> None:
    if json_lines:
        for line in comparison.to_dicts():
            print(json.dumps(line, allow_nan=False))
    phase_limit, gain_limit = (limit_text(comparison, quantity) for quantity in QUANTITIES)
    lines = [
        *_aligned(row_table(comparison)),
        *_aligned(trend_table(comparison)),
        Text(f"At {comparison.frequency_hz / 1e9:.6g} GHz, against {reference_text(comparison)}."),
        Text(f"Phase limit: {phase_limit}. Gain limit: {gain_limit}."),
        Text(verdict_text(comparison), "bold"),
    ]
    plain_console(stderr=json_lines).print(Text("\n").join(lines), soft_wrap=True)


def comparison_table(comparison: Comparison) -> bytes:
    """CSV, with a row for each element of each calibration, and a column for each note and sensor."""
    rows = []
    for row, line in zip(comparison.rows, comparison.to_dicts(), strict=True):
        readings = {f"sensor_{key}": value for key, value in line["sensors"].items()}
        readings |= {f"note_{key}": value for key, value in line["notes"].items()}
        for element, channel in enumerate(row.calibration.element_channels):
            parts = (("element", element), ("channel", channel))
            found = [f"{o.part}_{o.quantity}" for o in row.outliers if (o.part, o.number) in parts]
            cells = {key: line[key] for key in ("file", "device", "time", "frequency_hz")}
            cells |= {"element": element, "channel": channel}
            cells |= {quantity: line[quantity][element] for quantity in QUANTITIES}
            rows.append(cells | {"outlier": " ".join(found)} | readings)
    return printable(csv_text(rows)).encode()


def _aligned(table: Table) -> Iterator[Text]:
    """Its rows in columns, and an empty line."""
    if not table.rows:
        return
    columns = table.filled_columns()
    widths = [max(len(cell) for cell in column) for column in columns]
    for cells in zip(*columns, strict=True):
        text = "  ".join(printable(cell).ljust(width) for cell, width in zip(cells, widths, strict=True))
        yield Text(text.rstrip(), "red" if any(isinstance(cell, Flagged) for cell in cells) else "")
    yield Text()
