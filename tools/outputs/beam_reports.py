"""Patterns and acceptance tests as files: CSV, JUnit XML and pictures."""

import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ...controllers import Acceptance, Pattern
from ...controllers.beams.acceptance import describe_beam
from ..display.beams import acceptance_lines, figure_rows, verdict_text
from .pictures import new_figure, save_picture

_LOWEST_DB = -50
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")
_A4_WIDTH_INCHES = 8.27
_LINE_INCHES = 0.17
_PLOT_INCHES = 3.2


def pattern_table(patterns: Sequence[Pattern]) -> bytes:
    """CSV, with a row for each carrier and azimuth."""
    rows = ["frequency_hz,azimuth_deg,measured_db,predicted_db"]
    for pattern in patterns:
        points = zip(pattern.azimuth_deg, pattern.measured_db, pattern.predicted_db, strict=True)
        rows += [f"{pattern.frequency_hz:.0f},{a:.6g},{m:.3f},{p:.3f}" for a, m, p in points]
    return "\n".join([*rows, ""]).encode()


def junit_xml(outcomes: Sequence[Acceptance]) -> bytes:
    """A test suite for each carrier, and a test case for each limit."""
    root = ElementTree.Element("testsuites")
    for outcome in outcomes:
        name = outcome.title
        suite = _child(
            root,
            "testsuite",
            name=name,
            tests=len(outcome.verdicts),
            failures=sum(not verdict.passed for verdict in outcome.verdicts),
            errors=0,
            timestamp=f"{outcome.time:%Y-%m-%dT%H:%M:%S}",
        )
        properties = _child(suite, "properties")
        for key, value in {"device": outcome.device, **outcome.conditions}.items():
            _child(properties, "property", name=key, value=value)
        for verdict in outcome.verdicts:
            case = _child(suite, "testcase", classname=name, name=f"{verdict.subject}: {verdict.key}")
            if not verdict.passed:
                _child(case, "failure", message=verdict_text(verdict))
            _child(case, "system-out").text = verdict_text(verdict)
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, encoding="utf-8", xml_declaration=True)) + b"\n"


def plot_patterns(patterns: Sequence[Pattern], axes: Any) -> None:
    """Draw measured points on predicted lines, into matplotlib's `axes`."""
    names = [describe_beam(pattern.beam).capitalize() for pattern in patterns]
    is_one_beam = len(set(names)) == 1
    for pattern, name in zip(patterns, names, strict=True):
        label = f"{pattern.frequency_hz / 1e9:.6g} GHz" + ("" if is_one_beam else f": {name}")
        (line,) = axes.plot(pattern.azimuth_deg, pattern.predicted_db, lw=1, alpha=0.6)
        axes.plot(pattern.azimuth_deg, pattern.measured_db, ".", ms=4, color=line.get_color(), label=label)
    first = patterns[0]
    for null_deg in {null_deg for pattern in patterns for null_deg, _ in pattern.beam.nulls_deg}:
        axes.axvline(null_deg, color="grey", ls=":")
    axes.axhspan(_LOWEST_DB, max(first.floor_db, _LOWEST_DB), color="grey", alpha=0.2, lw=0)
    axes.set(xlabel="azimuth, degrees", ylabel="dB", ylim=(_LOWEST_DB, 2))
    axes.margins(x=0)
    axes.set_title(f"{names[0] if is_one_beam else 'Beams'}: measured (dots) and predicted", fontsize=10)
    axes.grid(alpha=0.3)
    rows = [f"{name} {measured}" for name, measured, _ in figure_rows(first)] if len(patterns) == 1 else []
    axes.legend(title="\n".join(rows), fontsize=8, title_fontsize=8, alignment="left")


def draw_patterns(patterns: Sequence[Pattern], path: Path, overwrite: bool) -> None:
    figure = new_figure()
    plot_patterns(patterns, figure.subplots())
    save_picture(figure, path, overwrite)


def draw_acceptance(outcomes: Sequence[Acceptance], path: Path, overwrite: bool) -> None:
    """One sheet: the device and its verdicts, its element errors, and each beam's pattern."""
    first = outcomes[0]
    lines = [f"{key}: {value}" for key, value in first.conditions.items()]
    lines += [line for outcome in outcomes for line in ("", *acceptance_lines(outcome))]
    rows = [(part, "FAIL" in line[:6]) for line in lines for part in textwrap.wrap(line, 105) or [""]]
    has_elements = first.gain_errors_db is not None
    heights = [_LINE_INCHES * len(rows), *[_PLOT_INCHES] * (has_elements + len(first.patterns))]
    figure = new_figure((_A4_WIDTH_INCHES, sum(heights) + 0.6))
    verdict = "PASSED" if all(outcome.passed for outcome in outcomes) else "FAILED"
    figure.suptitle(_printable(f"Acceptance test of {first.device}: {verdict}"), parse_math=False)
    sheet, *panels = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    for number, (text, failed) in enumerate(rows, start=1):
        style = {"color": "tab:red" if failed else "black", "family": "monospace", "size": 8.5}
        sheet.text(0.04, 1 - number / len(rows), _printable(text), parse_math=False, **style)
    if has_elements:
        _plot_elements([o for o in outcomes if o.gain_errors_db is not None], *panels.pop(0).subplots(1, 2))
    for index, panel in enumerate(panels):
        plot_patterns([outcome.patterns[index] for outcome in outcomes if outcome.patterns], panel.subplots())
    save_picture(figure, path, overwrite)


def _plot_elements(outcomes: Sequence[Acceptance], gain: Any, phase: Any) -> None:
    for axes, key, label in ((gain, "gain_errors_db", "dB"), (phase, "phase_errors_deg", "degrees")):
        for outcome in outcomes:
            errors = getattr(outcome, key)
            axes.plot(errors, "o")
            for dead in np.flatnonzero(np.isnan(errors)):
                axes.axvline(dead, color="tab:red")
        axes.set(xlabel="element, from 0", ylabel=f"{key.split('_')[0]} error, {label}")
        axes.locator_params(axis="x", integer=True)
        axes.grid(alpha=0.3)


def _printable(text: str) -> str:
    """Characters that XML and SVG cannot hold, even escaped, are replaced."""
    return _NOT_IN_XML.sub("\ufffd", text)


def _child(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    texts = {key: _printable(str(value)) for key, value in attributes.items()}
    return ElementTree.SubElement(parent, tag, texts)
