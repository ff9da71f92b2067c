"""The layout that all reports share."""

import re
from datetime import UTC, datetime
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from sparsebeam import Calibration, InputError, __version__
from sparsebeam.calibration.report_panels import relative_patterns
from sparsebeam.report import Chart, Flagged, Notes, Report, Table, shade_beyond

pytest.importorskip("matplotlib")

HOSTILE = r"<b>&$\frac{1$ -- 50%"


def texts(path):
    return [node.text for node in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_the_verdict_comes_first_and_text_stays_text(tmp_path):
    def curve(axes):
        axes.semilogy([1, 2], [0.1, 10], label=HOSTILE)
        shade_beyond(axes, None, 5)

    blocks = [
        Table("Figures", ("Figure", "Empty", "Result"), [(Flagged(HOSTILE), "", True), ("\x00", "", False)]),
        Table("No rows", ("Figure",), []),
        Notes("No notes", []),
        Chart("No data", lambda axes: None),
        Chart("Curve", curve, caption=HOSTILE),
    ]
    when = datetime(2026, 3, 4, 5, 6, tzinfo=UTC)
    Report("Title", HOSTILE, "Failed", HOSTILE, False, {"Note": HOSTILE}, blocks, when).write(
        tmp_path / "r.svg"
    )
    shown = texts(tmp_path / "r.svg")
    assert shown.count(HOSTILE) == 6
    assert shown.index("Failed") < shown.index("Figures") < shown.index("Curve")
    assert {"2026-03-04 05:06 UTC", f"sparsebeam {__version__}", "Pass", "Fail", "Limit", "0.1"} <= set(shown)
    assert not {"Empty", "No rows", "No notes", "No data"} & set(shown)


def test_a_long_table_turns_the_page_and_a_file_is_kept(tmp_path):
    report = Report("Title", "x" * 5000, "Done", blocks=[Table("Rows", ("Row",), [("1",)] * 50)])
    report.write(tmp_path / "r.pdf")
    assert len(re.findall(rb"/Type /Page\b", (tmp_path / "r.pdf").read_bytes())) == 2
    with pytest.raises(InputError, match="already exists"):
        report.write(tmp_path / "r.pdf")


def test_a_pattern_that_all_elements_share_is_not_drawn_as_measured():
    """A sweep leaves it arbitrary, so calibrations that differ only in it must give the same chart."""
    swept = Calibration.load(Path(__file__).parent / "release/0.2.0/files/sweep.json")
    moved = swept.model_copy(update={"sites_m": swept.sites_m + np.array([0.01, 0.02, 0])})
    azimuth_deg = np.linspace(-60, 60, 13)
    patterns = relative_patterns(swept, azimuth_deg)
    assert relative_patterns(moved, azimuth_deg) == pytest.approx(patterns)
    assert np.mean(np.abs(patterns) ** 2, axis=0) == pytest.approx(1)
