"""The one layout of all reports: a verdict, who and when, tables of figures, then charts.

A `Report` says what to show, and `Report.write` lays it out: A4 pages as PDF, or one long page as PNG or SVG.
matplotlib is imported only then.
"""

from .charts import FAIL, GREY, PASS, SERIES, draw_curves, draw_elements, mark_limit, shade_beyond
from .content import Chart, Flagged, Notes, Report, Table, check_report, device_facts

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
    "check_report",
    "device_facts",
    "draw_curves",
    "draw_elements",
    "mark_limit",
    "shade_beyond",
]
