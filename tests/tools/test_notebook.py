"""What a user meets in a notebook: short reprs, plain data, figures, and plain errors."""

import json

import pytest

from sparsebeam import DirectionFinder, InputError, Radar, as_table
from sparsebeam.dsp import SblEstimator
from sparsebeam.tools.notebook import figure_of
from support import mock

PANEL = {"array": {"shape": "panel", "rows": 2, "columns": 2, "pitch_m": 0.05}, "preset": "fmcomms5"}


def test_results_are_short_to_print_and_plain_to_keep():
    with mock({"azimuth_deg": -20, "elevation_deg": 15}, **PANEL) as bench:
        results = list(DirectionFinder(bench).run(3))
    assert "4 elements" in repr(bench)
    assert len(repr(results[-1])) < 120
    assert json.loads(json.dumps(results[-1].to_dict()))["tracks"][0]["id"] == 1
    rows = as_table(results)
    assert [row["kind"] for row in rows] == ["detection"] * 3 + ["track"]
    assert [row["elevation_deg"] for row in rows] == pytest.approx([15] * 4, abs=1)
    assert [axes.get_ylabel() for axes in figure_of(results).axes] == [
        "Azimuth (°)",
        "Elevation (°)",
    ]


class Listing:
    def estimate(self, observation, manifold, prior=None):
        return []


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda bench: DirectionFinder("mock:phaser"), "open_bench"),
        (lambda bench: Radar("mock:phaser"), "open_radar"),
        (lambda bench: DirectionFinder(bench, estimator=SblEstimator), "is a class"),
        (lambda bench: DirectionFinder(bench, tracker=3), "no tracker"),
        (lambda bench: list(DirectionFinder(bench, estimator=Listing()).run(1)), "return an Estimate"),
        (lambda bench: bench.setup.array.steering(20, 1e9), "unit_vector"),
        (lambda bench: figure_of([1, 2]), "a loop's results"),
    ],
)
def test_an_ordinary_mistake_is_an_input_error(mistake, message):
    with mock(10) as bench, pytest.raises(InputError, match=message):
        mistake(bench)
