"""What `track` draws in a terminal."""

import io

import numpy as np
import pytest
from rich.console import Console

from sparsebeam import DirectionFinder
from sparsebeam.tools.display.track import live_table
from support import mock


@pytest.fixture(scope="module")
def run():
    with mock({"azimuth_deg": 30, "snr_db": 20}) as bench:
        finder = DirectionFinder(bench)
        yield finder, list(finder.run(4))[-1]


def screen(run, width, height, encoding="utf-8"):
    console = Console(file=io.TextIOWrapper(io.BytesIO(), encoding), width=width, height=height)
    with console.capture() as captured:
        console.print(live_table(run[0], console, run[1]))
    return captured.get().splitlines()


def test_the_peak_and_the_track_stand_over_their_azimuth(run):
    lines = screen(run, 80, 24)
    (axis,) = (k for k, line in enumerate(lines) if "-90°" in line)
    column = lines[axis].index(" 30°") + 2
    assert lines[axis - 1].index("▲1") == column
    heights = [sum(line[k : k + 1] == "█" for line in lines) for k in range(80)]
    assert np.average(range(80), weights=np.equal(heights, max(heights))) == pytest.approx(column, abs=1)


def test_the_bars_show_each_channels_peak(run):
    samples = np.hstack([dwell.samples for dwell in run[1].dwells])
    peaks_db = 20 * np.log10(np.abs(samples.view(np.float32)).max(axis=1) / 2047)
    bars = [line for line in screen(run, 80, 24) if line.startswith("channel")]
    assert [line.count("■") for line in bars] == pytest.approx((peaks_db + 60) / 3, abs=0.51)


@pytest.mark.parametrize(("width", "height"), [(80, 12), (200, 60), (64, 24)])
def test_it_fits_the_screen_and_its_encoding(run, width, height):
    lines = screen(run, width, height, "latin-1")
    assert len(lines) <= height
    assert "#" in "".join(lines).encode("latin-1").decode("latin-1")
