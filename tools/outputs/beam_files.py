"""Patterns and acceptance tests for other programs: CSV and JUnit XML."""

from collections.abc import Sequence
from xml.etree import ElementTree

from ...controllers import Acceptance, Pattern
from ...report import printable
from ..display.beams import verdict_text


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


def _child(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
    texts = {key: printable(str(value)) for key, value in attributes.items()}
    return ElementTree.SubElement(parent, tag, texts)
