"""The reports on a beam's pattern and on an acceptance test."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ...controllers import Acceptance, Limits, Pattern, Verdict
from ...controllers.beams.acceptance import describe_beam
from ...controllers.beams.limits import BeamLimits, ElementLimits
from ...controllers.evaluation.report import error_chart
from ...controllers.evaluation.tables import percent
from ...dsp import Booleans, wrap_deg
from ...report import (
    FAIL,
    GREY,
    PASS,
    Chart,
    Notes,
    Report,
    Table,
    capitalised,
    counted,
    device_facts,
    draw_elements,
    minus_signs,
    shade_beyond,
)
from ..display.beams import METHODS, figure_rows

_LOWEST_DB = -50
_UNITS = {"deg": "°", "db": " dB"}
_QUANTITIES = {"dead": "dead elements", "sidelobe": "sidelobe level", "rmse": "RMS error"}
_QUANTITIES |= {"error": "largest error", "detected": "frames detected"}


def pattern_report(patterns: Sequence[Pattern], board: str, facts: Mapping[str, str]) -> Report:
    """patterns: of one beam, at each carrier."""
    first = patterns[0]
    several = len(patterns) > 1
    figures = [list(figure_rows(pattern)) for pattern in patterns]
    rows = [
        (_carrier(pattern) * several, _subject(name), *values)
        for pattern, lines in zip(patterns, figures, strict=True)
        for name, *values in [*lines, ("noise floor", f"{pattern.floor_db:.1f} dB", "")]
    ]
    shown = [f"{name} {measured}" for name, measured, _ in figures[0][1:3] if measured != "-"]
    flags = sorted({flag.replace("_", " ") for pattern in patterns for flag in pattern.flags})
    return Report(
        title="Beam pattern",
        subject=board,
        verdict=_subject(", ".join(shown) or "the measured angles do not show the whole beam"),
        summary=f"{_beam(first)}, at {_carrier(first)}, measured {METHODS[first.method]}."
        + f" The measurement was flagged: {', '.join(flags)}." * bool(flags),
        facts=facts,
        blocks=[
            Table("Figures", ("Carrier", "Figure", "Measured", "Predicted"), rows),
            pattern_chart(patterns),
        ],
    )


def pattern_chart(patterns: Sequence[Pattern], limits: BeamLimits | None = None) -> Chart:
    """Measured points on predicted lines, under the mask of `limits`."""
    beams = {_beam(pattern) for pattern in patterns}
    title = _beam(patterns[0]) if len(beams) == 1 else "Beams"

    def draw(axes: Any) -> None:
        for pattern in patterns:
            name = _carrier(pattern) + f": {_beam(pattern)}" * (len(beams) > 1)
            names = ("Predicted", "Measured") if len(patterns) == 1 else (None, name)
            (line,) = axes.plot(pattern.azimuth_deg, pattern.predicted_db, lw=1, alpha=0.5, label=names[0])
            axes.plot(pattern.azimuth_deg, pattern.measured_db, ".", color=line.get_color(), label=names[1])
        for null_deg in {null_deg for pattern in patterns for null_deg, _ in pattern.beam.nulls_deg}:
            axes.axvline(null_deg, color=GREY, linestyle=":", label="Null")
        if (floor_db := max(pattern.floor_db for pattern in patterns)) > lowest_db:
            axes.axhspan(lowest_db, floor_db, color=GREY, alpha=0.2, linewidth=0, label="Noise floor")
        if limits is not None:
            _draw_mask(axes, patterns, limits)
        axes.set_ylim(lowest_db, 3)
        axes.margins(x=0)

    limits_db = [] if limits is None else [limits.max_sidelobe_db or 0, -(limits.min_null_depth_db or 0)]
    lowest_db = min([_LOWEST_DB, *(limit_db - 5 for limit_db in limits_db)])
    caption = "Points are measured, and lines are predicted." * (len(patterns) > 1)
    return Chart(title, draw, "Azimuth (°)", "Level (dB)", wide=True, caption=caption)


def acceptance_report(outcomes: Sequence[Acceptance], limits: Limits, calibration: str) -> Report:
    """outcomes: of one board, at each carrier. calibration: describes the one that was applied."""
    first = outcomes[0]
    judged = [(o, verdict) for o in outcomes for verdict in o.verdicts if verdict.key != "max_unfinished"]
    causes = [verdict.detail for o in outcomes for verdict in o.verdicts if verdict.key == "max_unfinished"]
    missed = [verdict for _, verdict in judged if not verdict.passed]
    if causes:
        result = "FAILED: the test could not be finished"
    elif missed:
        result = f"FAILED: {len(missed)} of {counted(len(judged), 'limit')} missed"
    else:
        result = f"PASSED: {len(judged)} of {counted(len(judged), 'limit')} met"
    faults = ", ".join(dict.fromkeys(_quantity(verdict)[0] for verdict in missed))
    carriers = ", ".join(dict.fromkeys(_carrier(outcome) for outcome in outcomes if outcome.frequency_hz))
    measured = [outcome for outcome in outcomes if outcome.patterns]
    facts = {"Calibration": calibration, "Carrier": carriers or "unknown"}
    if measured:
        facts["Patterns taken"] = METHODS[measured[0].patterns[0].method].partition(",")[0]
    return Report(
        title="Acceptance test",
        subject=first.device,
        verdict=result,
        summary=f"Outside the limits: {faults}." * bool(missed),
        passed=not (causes or missed),
        facts=facts | device_facts(first.conditions),
        time=first.time,
        blocks=[
            Notes("Why the test stopped", [f"{capitalised(cause)}." for cause in causes]),
            _verdict_table(judged, several=len(outcomes) > 1),
            *_element_charts([o for o in outcomes if o.gain_errors_db is not None], limits.elements),
            *(
                pattern_chart([outcome.patterns[k] for outcome in measured], beam)
                for k, beam in enumerate(limits.beams if measured else ())
            ),
            *(
                error_chart(
                    o.bearings, limits.bearings.max_error_deg, f" at {_carrier(o)}" * (len(outcomes) > 1)
                )
                for o in outcomes
                if o.bearings is not None and limits.bearings is not None
            ),
        ],
    )


def _carrier(measured: Pattern | Acceptance) -> str:
    return f"{measured.frequency_hz / 1e9:.6g} GHz"


def _beam(pattern: Pattern) -> str:
    return _subject(describe_beam(pattern.beam))


def _subject(text: str) -> str:
    """With a taper such as `chebyshev:25` in words."""
    text = re.sub(
        r"\b([a-z]+):([\d.]+)", lambda taper: f"{capitalised(taper[1])} taper of {taper[2]} dB", text
    )
    return capitalised(minus_signs(text))


def _quantity(verdict: Verdict) -> tuple[str, str]:
    """The name and the unit of what a key such as `max_gain_error_db` limits."""
    _, *words = verdict.key.split("_")
    unit = _UNITS[words.pop()] if words[-1] in _UNITS else ""
    name = " ".join(words)
    return _QUANTITIES.get(name, name), unit


def _verdict_table(judged: Sequence[tuple[Acceptance, Verdict]], several: bool) -> Table:
    """A subject is named on its first row only."""
    rows = []
    last = None
    for outcome, verdict in judged:
        name, unit = _quantity(verdict)
        subject = _subject(verdict.subject) + f", {_carrier(outcome)}" * several
        limit = f"{'≤' if verdict.key.startswith('max_') else '≥'} {verdict.limit:g}{unit}"
        digits = ".2f" if unit else ".3g"
        measured = "–" if verdict.measured is None else f"{verdict.measured:z{digits}}{unit}"
        if verdict.key in ("min_detected", "max_false_alarms"):
            limit, measured = f"{limit[:2]}{100 * verdict.limit:g}%", percent(verdict.measured)
        remark = "" if verdict.passed else _subject(verdict.detail.removesuffix(": raise the source's power"))
        rows.append((subject * (subject != last), capitalised(name), limit, measured, verdict.passed, remark))
        last = subject
    return Table("Results", ("Test", "Figure", "Limit", "Measured", "Result", "Remark"), rows)


def _element_charts(outcomes: Sequence[Acceptance], limits: ElementLimits | None) -> Iterator[Chart]:
    def draw(key: str, limit: float | None, axes: Any) -> None:
        for outcome in outcomes:
            draw_elements(axes, getattr(outcome, key), label=_carrier(outcome) if len(outcomes) > 1 else None)
        if limit is not None:
            shade_beyond(axes, -limit, limit)

    if limits is not None and outcomes:
        for name, unit, key, limit in (
            ("Gain", "dB", "gain_errors_db", limits.max_gain_error_db),
            ("Phase", "°", "phase_errors_deg", limits.max_phase_error_deg),
        ):
            yield Chart(
                f"{name} error of each element", partial(draw, key, limit), "Element", f"Error ({unit})"
            )


def _draw_mask(axes: Any, patterns: Sequence[Pattern], limits: BeamLimits) -> None:
    if (level_db := limits.max_sidelobe_db) is not None:
        widest = min(patterns, key=lambda pattern: pattern.frequency_hz)
        edge_db = np.where(_main_lobe(widest, level_db), np.nan, level_db)
        axes.plot(widest.azimuth_deg, edge_db, "--", color=FAIL, linewidth=0.9, label="Sidelobe limit")
        axes.fill_between(widest.azimuth_deg, edge_db, 3, color=FAIL, alpha=0.07, linewidth=0)
    if (depth_db := limits.min_null_depth_db) is not None:
        nulls_deg = [*limits.nulls_deg, *[limits.steer_deg] * limits.difference]
        axes.plot(nulls_deg, [-depth_db] * len(nulls_deg), "v", color=FAIL, ms=5, label="Null limit")
    centre_deg = limits.steer_deg + (patterns[0].measured.pointing_error_deg or 0)
    for width_deg in filter(None, (limits.min_beamwidth_deg, limits.max_beamwidth_deg)):
        edges_deg = [centre_deg - width_deg / 2, centre_deg + width_deg / 2]
        axes.plot(edges_deg, [-3, -3], "|", color=FAIL, ms=8, label="Beamwidth limit")
    if (error_deg := limits.max_pointing_error_deg) is not None:
        span_deg = limits.steer_deg - error_deg, limits.steer_deg + error_deg
        axes.axvspan(*span_deg, color=PASS, alpha=0.2, linewidth=0, label="Pointing tolerance")


def _main_lobe(pattern: Pattern, level_db: float) -> Booleans:
    """(N,): out from the half-power points, until the level is below `level_db` or rises again."""
    centre_deg = (pattern.beam.azimuth_deg or 0) + (pattern.measured.pointing_error_deg or 0)
    offsets_deg = np.array([wrap_deg(azimuth_deg - centre_deg) for azimuth_deg in pattern.azimuth_deg])
    width_deg = pattern.measured.beamwidth_deg or pattern.predicted.beamwidth_deg or 0
    inside: Booleans = np.abs(offsets_deg) <= width_deg / 2
    for side in (-offsets_deg, offsets_deg):
        last_db = 0.0
        for k in np.argsort(side):
            if side[k] > width_deg / 2:
                if not level_db < pattern.measured_db[k] <= last_db:
                    break
                inside[k] = True
                last_db = pattern.measured_db[k]
    return inside
