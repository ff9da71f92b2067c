"""Scoring bearings against the truth, and drawing the scores."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from ...dsp import Floats
from .intervals import Interval, proportion, rmse, rmse_ratio

Curves = Mapping[str, Mapping[Any, Interval]]


@dataclass(frozen=True)
class Score:
    """For each target in each frame of a trial: whether it was found, and if so the error."""

    found: list[bool]
    errors_deg: list[float]


def score(truths_deg: Sequence[Floats], reports_deg: Sequence[Sequence[float]], within_deg: float) -> Score:
    """Frame by frame, each target is given the nearest azimuth reported."""
    errors = [
        min((azimuth_deg - true_deg for azimuth_deg in report), key=abs, default=math.inf)
        for truth, report in zip(truths_deg, reports_deg, strict=True)
        for true_deg in truth
    ]
    return Score([abs(error) < within_deg for error in errors], [e for e in errors if abs(e) < within_deg])


def rmse_of(scores: Sequence[Score]) -> Interval:
    return rmse([trial.errors_deg for trial in scores])


def found_of(scores: Sequence[Score]) -> Interval:
    return proportion(found for trial in scores for found in trial.found)


def rmse_over(scores: Sequence[Score], reference: Sequence[Score]) -> Interval:
    return rmse_ratio([trial.errors_deg for trial in scores], [trial.errors_deg for trial in reference])


def error_bars(intervals: Sequence[Interval]) -> ArrayLike:
    return [[max(i.value - i.low, 0) for i in intervals], [max(i.high - i.value, 0) for i in intervals]]


def draw_curves(curves: Curves, settings: Mapping[str, Any], figure: Any) -> None:
    """`settings` go to matplotlib's `Axes.set`. The height is an RMSE in degrees unless they say otherwise."""
    axes = figure.subplots()
    for name, curve in curves.items():
        intervals = list(curve.values())
        axes.errorbar(
            list(curve),
            [i.value for i in intervals],
            error_bars(intervals),
            marker="o",
            ms=3,
            capsize=2,
            label=name,
        )
    axes.set(**{"ylabel": "RMSE, degrees", **settings})
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
