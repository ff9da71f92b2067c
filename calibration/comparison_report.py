"""A comparison of calibrations in words, as a table, and as a report."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..report import (
    FAIL,
    SERIES,
    Chart,
    Flagged,
    Notes,
    Report,
    Table,
    capitalised,
    counted,
    draw_curves,
    printable,
    reading_name,
    shade_beyond,
    utc_text,
)
from .comparison import FALSE_ALARM, QUANTITIES, Compared, Comparison, Outlier, Quantity

_NAMES = {"phase_deg": "phase", "gain_db": "gain"}
_UNITS = {"phase_deg": "°", "gain_db": " dB"}
_LONGEST_NAME = 60
_MOST_NAMED = 3  # outliers in a sentence or a cell
_MOST_LISTED = 40  # outliers in the report's table


def comparison_report(comparison: Comparison) -> Report:
    rows = comparison.rows
    boards = {row.board for row in rows}
    times = sorted(row.calibration.time for row in rows if row.calibration.time)
    facts = {"Reference": reference_text(comparison), "Carrier": f"{comparison.frequency_hz / 1e9:.6g} GHz"}
    if times:
        facts |= {"First measured": utc_text(times[0]), "Last measured": utc_text(times[-1])}
    facts |= {f"{capitalised(_NAMES[q])} limit": limit_text(comparison, q) for q in QUANTITIES}
    subject = counted(len(rows), "calibration")
    if None not in boards:
        subject += f" of {rows[0].board if len(boards) == 1 else counted(len(boards), 'board')}"
    named = [f"{label(comparison, row)}: {outlier_text(outlier)}" for row, outlier in comparison.outliers]
    largest = (
        _value(max(np.nanmax(np.abs(getattr(row, q)), initial=0) for row in rows), q) for q in QUANTITIES
    )
    summary = _some(named) or f"No element deviates by more than {' and '.join(largest)}"
    return Report(
        title="Comparison of calibrations",
        subject=subject,
        verdict=verdict_text(comparison),
        summary=f"{summary}.",
        passed=False if named and comparison.passed is None else comparison.passed,
        facts=facts,
        time=None,
        blocks=[
            _outlier_table(comparison),
            trend_table(comparison),
            *_charts(comparison),
            row_table(comparison),
            Notes("Method", list(_method(comparison))),
        ],
    )


def verdict_text(comparison: Comparison) -> str:
    total = counted(len(comparison.rows), "calibration")
    affected = sum(bool(row.outliers) for row in comparison.rows)
    parts = {(row.board or row.name, outlier.part, outlier.number) for row, outlier in comparison.outliers}
    found = f"{counted(len(parts), 'outlier')}, in {affected} of {total}"
    verdict = found if affected else f"no outlier among {total}"
    if comparison.passed is None:
        return capitalised(verdict)
    return f"{'PASSED' if comparison.passed else 'FAILED'}: {verdict}"


def reference_text(comparison: Comparison) -> str:
    references = [row for row in comparison.rows if row.is_reference]
    if len(references) == 1:
        return label(comparison, references[0]) + (
            ", the golden one" if comparison.against == "golden" else ""
        )
    return "each board's first calibration" if references else "the median of all"


def limit_text(comparison: Comparison, quantity: Quantity) -> str:
    limit = comparison.limits[quantity]
    if not _has_limit(comparison, quantity):
        return "none: too few calibrations, or too much scatter"
    return (
        f"±{limit:.3g}{_UNITS[quantity]}, {'as given' if quantity in comparison.given else 'from the data'}"
    )


def _has_limit(comparison: Comparison, quantity: Quantity) -> bool:
    """Whether a deviation could exceed it."""
    return comparison.limits[quantity] < (180 if quantity == "phase_deg" else 100)


def label(comparison: Comparison, row: Compared) -> str:
    """The board's name if that tells it from the other rows, and otherwise its file's."""
    if row.board is not None and sum(other.board == row.board for other in comparison.rows) == 1:
        return _short(row.board)
    name = Path(row.name).name
    namesakes = sum(
        other.name == name or other.name.endswith((f"/{name}", f"\\{name}")) for other in comparison.rows
    )
    return _short(name if namesakes == 1 else row.name)


def _short(name: str) -> str:
    """On one line, and without its middle if it is long."""
    name = " ".join(printable(name).split())
    half = _LONGEST_NAME // 2
    return name if len(name) <= _LONGEST_NAME else f"{name[:half]}…{name[-half:]}"


def outlier_text(outlier: Outlier) -> str:
    part = f"{outlier.part} {outlier.number}"
    if outlier.deviation is None:
        return f"{part} is dead"
    return f"{part} {_NAMES[outlier.quantity]} {_value(outlier.deviation, outlier.quantity, '+')}"


def row_table(comparison: Comparison) -> Table:
    """A row for each calibration."""
    by = comparison.by
    sound = "Within limits" if any(_has_limit(comparison, q) for q in QUANTITIES) else "No limit applies"
    rows = []
    for row in comparison.rows:
        name = label(comparison, row)
        time = row.calibration.time
        position = "" if row.position is None else f"{row.position:g}"
        found = _some([outlier_text(outlier) for outlier in row.outliers])
        rows.append(
            (
                name,
                ""
                if comparison.series or row.board is None or _short(row.board) == name
                else _short(str(row.board)),
                utc_text(time) if by == "time" and time else position,
                *("" if row.is_reference else _value(row.rms(quantity), quantity) for quantity in QUANTITIES),
                Flagged(capitalised(found)) if found else "Reference" if row.is_reference else sound,
            )
        )
    order = "Time" if by == "time" else _axis(comparison)
    return Table("Calibrations", ("Calibration", "Board", order, "RMS phase", "RMS gain", "Finding"), rows)


def trend_table(comparison: Comparison) -> Table:
    """A row for each element, if one board is followed."""
    phase, gain = (comparison.trend(quantity) for quantity in QUANTITIES)
    name, unit = ("time", "h") if comparison.by == "time" else reading_name(comparison.by or "")
    rows = []
    if phase is not None and gain is not None:
        slopes = enumerate(zip(phase, gain, strict=True))
        rows = [(str(n), *("–" if np.isnan(s) else f"{s:+z.4f}" for s in pair)) for n, pair in slopes]
    per = f"per {unit or 'unit'}"
    return Table(f"Trend with {name}", ("Element", f"Phase (° {per})", f"Gain (dB {per})"), rows)


def _value(value: float, quantity: str, sign: str = "") -> str:
    return f"{value:{sign}z.2f}{_UNITS[quantity]}"


def _some(texts: list[str]) -> str:
    more = len(texts) - _MOST_NAMED
    return "; ".join(texts[:_MOST_NAMED]) + f"; and {more} more" * (more > 0)


def _axis(comparison: Comparison) -> str:
    name, unit = (
        ("time since the first", "h") if comparison.by == "time" else reading_name(comparison.by or "")
    )
    return capitalised(name) + f" ({unit})" * bool(unit)


def _outlier_table(comparison: Comparison) -> Table:
    """Each part of each board once, where it is furthest out. The worst come first."""

    def excess(found: tuple[Compared, Outlier]) -> float:
        return math.inf if found[1].deviation is None else abs(found[1].deviation) / (found[1].limit or 1)

    worst: dict[object, tuple[Compared, Outlier]] = {}
    for row, outlier in sorted(comparison.outliers, key=excess, reverse=True):
        worst.setdefault(
            (row.board or row.name, outlier.part, outlier.number, outlier.quantity), (row, outlier)
        )
    rows = [
        (
            label(comparison, row),
            f"{capitalised(o.part)} {o.number}",
            Flagged("Dead") if o.quantity == "dead" else capitalised(_NAMES[o.quantity]),
            "" if o.deviation is None else Flagged(_value(o.deviation, o.quantity, "+")),
            "" if o.limit is None else f"±{_value(o.limit, o.quantity)}",
        )
        for row, o in list(worst.values())[:_MOST_LISTED]
    ]
    title = "Outliers" if len(worst) <= _MOST_LISTED else f"The {_MOST_LISTED} largest outliers"
    return Table(title, ("Calibration", "Part", "Quantity", "Largest deviation", "Limit"), rows)


def _charts(comparison: Comparison) -> Iterator[Chart]:
    for quantity in QUANTITIES:
        name = capitalised(_NAMES[quantity])
        y_label = f"Deviation ({_UNITS[quantity].strip()})"
        if comparison.trend(quantity) is None:
            yield Chart(
                f"{name} of each element", partial(_draw_spread, comparison, quantity), "Element", y_label
            )
        else:
            draw = partial(_draw_series, comparison, quantity)
            yield Chart(f"{name} of each element", draw, _axis(comparison), y_label)
    if comparison.by is not None and not comparison.series:
        for quantity in QUANTITIES:
            y_label = f"RMS deviation ({_UNITS[quantity].strip()})"
            draw = partial(_draw_rms, comparison, quantity)
            yield Chart(
                f"{capitalised(_NAMES[quantity])} of each calibration", draw, _axis(comparison), y_label
            )


def _draw_limit(axes: Any, comparison: Comparison, quantity: Quantity) -> None:
    if _has_limit(comparison, quantity):
        shade_beyond(axes, -comparison.limits[quantity], comparison.limits[quantity])


def _draw_spread(comparison: Comparison, quantity: Quantity, axes: Any) -> None:
    """All calibrations above each element, in their order from left to right."""
    rows = [row for row in comparison.rows if not row.is_reference]
    values = np.array([getattr(row, quantity) for row in rows])
    shifts = (np.arange(len(rows)) - (len(rows) - 1) / 2) * 0.5 / len(rows)
    places = np.arange(values.shape[1]) + shifts[:, None]
    axes.plot(
        places.ravel(), values.ravel(), ".", color=SERIES[0], alpha=0.6, mew=0, ms=6, label="Calibration"
    )
    axes.plot([], [], "o", color=FAIL, label="Outlier" if comparison.outliers else None)
    for k, row in enumerate(rows):
        for outlier in row.outliers:
            if (outlier.part, outlier.quantity) == ("element", quantity):
                axes.plot(places[k, outlier.number], outlier.deviation, "o", color=FAIL)
    axes.locator_params(axis="x", integer=True)
    _draw_limit(axes, comparison, quantity)


def _draw_series(comparison: Comparison, quantity: Quantity, axes: Any) -> None:
    rows = sorted(comparison.series, key=lambda row: row.position or 0.0)
    values = np.transpose([getattr(row, quantity) for row in rows])
    positions = np.array([row.position for row in rows], float)
    draw_curves(axes, positions, values, [f"Element {n}" for n in range(len(values))], marker=".")
    _draw_limit(axes, comparison, quantity)


def _draw_rms(comparison: Comparison, quantity: Quantity, axes: Any) -> None:
    rows = [row for row in comparison.rows if not row.is_reference]
    axes.plot([row.position for row in rows], [row.rms(quantity) for row in rows], "o")
    axes.set_ylim(0, 1.1 * axes.get_ylim()[1])


def _method(comparison: Comparison) -> Iterator[str]:
    calibration = comparison.rows[0].calibration
    if len(set(calibration.element_channels)) < len(calibration.element_channels):
        yield (
            "Each element's difference from the reference is counted from the median element of its channel. "
            "The channels are compared with one another in the same way."
        )
    else:
        yield "Each element's difference from the reference, with its receiver's, is counted from the median element."
    if len(comparison.given) < len(QUANTITIES):
        yield (
            f"A limit from the data is set by their scatter. Sound boards with normal errors then give any outlier "
            f"in at most {FALSE_ALARM:.0%} of comparisons. "
            "It is never less than the calibrations' own uncertainty allows."
        )
