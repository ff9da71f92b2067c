"""How a `Report` looks on the page. Lengths are in inches."""

import re
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import UTC, datetime
from itertools import accumulate
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.rcsetup import cycler

from .. import __version__
from ..hal.disk.writing import write_figures
from .charts import FAIL, GREY, INK, PASS, RULE, SERIES
from .content import Cell, Chart, Flagged, Notes, Report, Table
from .page import GAP, MARGIN, SMALL, WIDTH, Font, Pages
from .plots import Plot, draw_row
from .words import minus_signs, utc_text

_TITLE = Font(19, bold=True)
_SUBJECT = Font(12, GREY)
_HEADING = Font(10.5, bold=True)
_BODY = Font(8.5)
_LABEL = Font(8.5, GREY)
_CELL_PADDING = 0.035
_MOST_ROWS_KEPT_TOGETHER = 10
_NUMBER = re.compile(r"[-+−–±≤≥<>\s]*(\d.{0,22})?")

_STYLE = {
    "font.size": 7.5,
    "text.parse_math": False,
    "text.hinting": "none",  # or text in a PNG is wider than it was measured
    "text.color": INK,
    "axes.prop_cycle": cycler(color=SERIES),
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": RULE,
    "grid.linewidth": 0.4,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "errorbar.capsize": 2,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # with the next: text can be searched and copied
    "svg.fonttype": "none",
}


def write(report: Report, path: Path, overwrite: bool) -> None:
    with _style():
        pages = Pages(paged=path.suffix.lower() == ".pdf")
        _head(pages, report)
        _body(pages, report.blocks)
        pages.finish(f"{report.title}  ·  {report.subject}", SMALL)
        write_figures(pages.figures, path, overwrite, dpi=130)


def bare_figure(charts: Sequence[Chart]) -> Any:
    with _style():
        pages = Pages(paged=False)
        _body(pages, charts)
        pages.finish("", SMALL)
    return pages.figures[0]


def _style() -> AbstractContextManager[None]:
    # Of the user's own settings only the font is kept, since another script may need it.
    fonts = {key: matplotlib.rcParams[key] for key in ("font.family", "font.sans-serif")}
    return matplotlib.style.context(["default", _STYLE, fonts])


def _body(pages: Pages, blocks: Sequence[Table | Chart | Notes]) -> None:
    for row in _rows(blocks):
        if isinstance(row, Table):
            _table(pages, row)
        elif isinstance(row, Notes):
            _notes(pages, row)
        else:
            draw_row(pages, row)


def _rows(blocks: Sequence[Table | Chart | Notes]) -> list[Table | Notes | list[Plot]]:
    """Charts go two to a row, unless they are wide. One that has no neighbour fills its row."""
    rows: list[Table | Notes | list[Plot]] = []
    for block in blocks:
        last = rows[-1] if rows else None
        if not isinstance(block, Chart):
            rows.append(block)
        elif not (plot := Plot(block)).has_data:
            continue
        elif isinstance(last, list) and len(last) == 1 and not block.wide and not last[0].chart.wide:
            last.append(plot)
        else:
            rows.append([plot])
    return rows


def _head(pages: Pages, report: Report) -> None:
    pages.y += pages.text(MARGIN, pages.y, _TITLE.wrap(report.title, WIDTH, 2), _TITLE)
    pages.y += pages.text(MARGIN, pages.y, _SUBJECT.wrap(report.subject, WIDTH, 3), _SUBJECT) + 0.15

    colour = SERIES[0] if report.passed is None else PASS if report.passed else FAIL
    font = Font(14, colour, bold=True)
    top = pages.y
    pages.y += 0.1
    for text, style in ((report.verdict, font), (report.summary, _BODY)):
        pages.y += pages.text(MARGIN + 0.22, pages.y, style.wrap(text, WIDTH - 0.4, 5), style)
    pages.y += 0.12
    pages.box(MARGIN, top, WIDTH, pages.y - top, colour, alpha=0.08)
    pages.box(MARGIN, top, 0.07, pages.y - top, colour)
    pages.y += 0.17

    date = {"Date" if report.time else "Report date": utc_text(report.time or datetime.now(UTC))}
    _facts(pages, {**date, "Software": f"sparsebeam {__version__}", **report.facts})


def _facts(pages: Pages, facts: Mapping[str, str]) -> None:
    """Names and values, in two columns."""
    half = (WIDTH + GAP) / 2
    name_width = min(max(map(_LABEL.width, facts)), 1.45)
    value_width = half - name_width - 0.12 - GAP
    wrapped = [(_LABEL.wrap(name, name_width), _BODY.wrap(facts[name], value_width)) for name in facts]
    for first in range(0, len(wrapped), 2):
        pair = wrapped[first : first + 2]
        height = _BODY.line_height * max(len(lines) for fact in pair for lines in fact)
        pages.make_room(height)
        for column, (name, value) in enumerate(pair):
            pages.text(MARGIN + column * half, pages.y, name, _LABEL)
            pages.text(MARGIN + column * half + name_width + 0.12, pages.y, value, _BODY)
        pages.y += height + 0.02
    pages.y += GAP


def _heading(pages: Pages, title: str) -> None:
    pages.make_room(1.0)  # so that it does not end a page
    pages.y += pages.text(MARGIN, pages.y, _HEADING.wrap(title, WIDTH), _HEADING) + 0.04


def _paragraph(pages: Pages, text: str, font: Font) -> None:
    for line in font.wrap(text, WIDTH, most_lines=60):
        pages.make_room(font.line_height)
        pages.y += pages.text(MARGIN, pages.y, [line], font)
    pages.y += 0.05


def _notes(pages: Pages, notes: Notes) -> None:
    if notes.paragraphs:
        _heading(pages, notes.title)
        for text in notes.paragraphs:
            _paragraph(pages, text, _BODY)
        pages.y += GAP - 0.05


def _styled(cell: Cell) -> tuple[str, Font]:
    if not isinstance(cell, str):
        return ("Pass", Font(8.5, PASS, bold=True)) if cell else ("Fail", Font(8.5, FAIL, bold=True))
    text = minus_signs(cell) if _NUMBER.fullmatch(cell) else cell
    return text, replace(_BODY, colour=FAIL, bold=True) if isinstance(cell, Flagged) else _BODY


def _column_widths(natural: Sequence[float]) -> list[float]:
    """Spare room is shared evenly. Where room is short, the widest columns give way."""
    room = WIDTH - 0.6 * GAP * (len(natural) - 1)
    for count, width in enumerate(sorted(natural)):
        if width > (share := room / (len(natural) - count)):
            return [min(each, share) for each in natural]
        room -= width
    return list(natural)


def _table(pages: Pages, table: Table) -> None:
    if not table.rows:
        return
    columns = [[(name, _LABEL), *map(_styled, cells)] for name, *cells in table.filled_columns()]
    widths = _column_widths([max(font.width(text) for text, font in column) for column in columns])
    gap = (WIDTH - sum(widths)) / max(len(widths) - 1, 1)
    lefts = list(accumulate((width + gap for width in widths), initial=MARGIN))
    numeric = [all(_NUMBER.fullmatch(text) for text, _ in column[1:]) for column in columns]
    header, *rows = (
        [
            (font.wrap(text, width, most_lines=50), font)
            for (text, font), width in zip(row, widths, strict=True)
        ]
        for row in zip(*columns, strict=True)
    )

    def height_of(row: Sequence[tuple[list[str], Font]]) -> float:
        return _BODY.line_height * max(len(lines) for lines, _ in row) + 2 * _CELL_PADDING

    def put(row: Sequence[tuple[list[str], Font]]) -> None:
        for k, (lines, font) in enumerate(row):
            x, align = (lefts[k] + widths[k], "right") if k and numeric[k] else (lefts[k], "left")
            pages.text(x, pages.y + _CELL_PADDING, lines, font, align)
        pages.y += height_of(row)
        pages.rule(pages.y, GREY if row is header else RULE)

    if len(rows) <= _MOST_ROWS_KEPT_TOGETHER:
        pages.make_room(0.5 + sum(map(height_of, (header, *rows))))
    _heading(pages, table.title)
    put(header)
    for row in rows:
        if pages.make_room(height_of(row)):
            put(header)
        put(row)
    pages.y += 0.06
    _paragraph(pages, table.caption, SMALL)
    pages.y += GAP - 0.05
