"""The one layout of all reports: a verdict, who and when, tables of figures, then charts.

A `Report` says what to show, and `Report.write` lays it out: A4 pages as PDF, or one long page as PNG or SVG.
matplotlib is imported only then.
"""

from .charts import FAIL, GREY, PASS, SERIES, draw_curves, draw_elements, mark_limit, shade_beyond
from .content import Chart, Flagged, Notes, Report, Table, check_report, figure_of_charts
from .words import capitalised, counted, device_facts, minus_signs, printable, reading_name, utc_text

__all__ = [
    "FAIL",
    "GREY",
    "PASS",
    "SERIES",
    "Chart",
    "Flagged",
    "Notes",
    "Report",
    "Table",
    "capitalised",
    "check_report",
    "counted",
    "device_facts",
    "draw_curves",
    "draw_elements",
    "figure_of_charts",
    "mark_limit",
    "minus_signs",
    "printable",
    "reading_name",
    "shade_beyond",
    "utc_text",
]
