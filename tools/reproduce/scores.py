"""Scoring reported bearings against the truth, with misses and false detections, and drawing the scores."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from ...dsp import Floats, Integers
from ...dsp.intervals import Interval, proportion, ratio, rmse, rmse_ratio
from .runner import Claim, Runner

Curves = Mapping[str, Mapping[Any, Interval]]

# An RMSE counts only the targets that were found, so it could be lowered by reporting fewer or by guessing
# more. A method may therefore make only this many more mistakes than its rival, for each target.
_MISTAKE_ALLOWANCE = 0.05


@dataclass(frozen=True)
class Score:
    """One method in one trial.

    found: for each target in each frame, whether a report was assigned to it.
    errors_deg: of the targets that were found.
    false_detections: for each frame, the number of reports that were assigned to no target.
    """

    found: list[bool]
    errors_deg: list[float]
    false_detections: list[int] = field(default_factory=list)

    @property
    def mistakes(self) -> int:
        """Missed targets and false detections together."""
        return self.found.count(False) + sum(self.false_detections)


def assign(truths: ArrayLike, reports: ArrayLike, within: float) -> tuple[Integers, Integers]:
    """Pair true values (K,) with reported ones (N,) one to one, and return the indices of each.

    The pairs are less than `within` apart, and have the least squared error once everything left over is
    charged half of `within` squared. This is the assignment of the GOSPA metric.
    """
    distances = np.abs(np.subtract.outer(np.asarray(truths, float), np.asarray(reports, float)))
    targets, matches = linear_sum_assignment(np.fmin(distances, within) ** 2)
    close = distances[targets, matches] < within
    return targets[close], matches[close]


def score(truths_deg: Sequence[Floats], reports_deg: Sequence[Sequence[float]], within_deg: float) -> Score:
    """Score the azimuths of each frame. A report stands for one target at most, less than `within_deg` away."""
    result = Score([], [])
    for truth, report in zip(truths_deg, reports_deg, strict=True):
        targets, matches = assign(truth, report, within_deg)
        result.found.extend(target in targets for target in range(len(truth)))
        result.errors_deg.extend(float(report[m] - truth[t]) for t, m in zip(targets, matches, strict=True))
        result.false_detections.append(len(report) - len(matches))
    return result


def rmse_of(scores: Sequence[Score]) -> Interval:
    """The RMS error in degrees of the targets that were found."""
    return rmse([trial.errors_deg for trial in scores])


def rmse_over(scores: Sequence[Score], reference: Sequence[Score]) -> Interval:
    """The ratio of two methods' RMS errors, on the same seeds."""
    return rmse_ratio([trial.errors_deg for trial in scores], [trial.errors_deg for trial in reference])


def found_of(scores: Sequence[Score]) -> Interval:
    """The probability of detection.

    Wilson's interval is too narrow where misses come in runs, and the bootstrap's where there are none,
    so each limit is the wider of the two.
    """
    singly = proportion(found for trial in scores for found in trial.found)
    by_trial = ratio([sum(trial.found) for trial in scores], [len(trial.found) for trial in scores])
    low = float(np.fmin(singly.low, by_trial.low))
    high = float(np.fmax(singly.high, by_trial.high))
    return Interval(singly.value, low, high)


def false_of(scores: Sequence[Score]) -> Interval:
    """The mean number of false detections in a frame."""
    counts = [trial.false_detections for trial in scores]
    return ratio([sum(frames) for frames in counts], [len(frames) for frames in counts])


def extra_mistakes(scores: Sequence[Score], reference: Sequence[Score]) -> Interval:
    """How many more misses and false detections a method makes than `reference`, for each target."""
    extra = [ours.mistakes - theirs.mistakes for ours, theirs in zip(scores, reference, strict=True)]
    return ratio(extra, [len(trial.found) for trial in scores])


def figures_of(scores: Sequence[Score]) -> dict[str, Interval]:
    """The three figures that describe a method, for a row of the table or a claim."""
    return {"rmse_deg": rmse_of(scores), "found": found_of(scores), "false_per_frame": false_of(scores)}


def rmse_claim(
    runner: Runner,
    text: str,
    scores: Sequence[Score],
    reference: Sequence[Score],
    limit: float,
    *,
    required: bool,
) -> Claim:
    """The claim that a method's RMSE is under `limit` times that of `reference`, with hardly more mistakes."""
    error_ratio = rmse_over(scores, reference)
    extra = extra_mistakes(scores, reference)
    holds = runner.upper(error_ratio) < limit and runner.upper(extra) <= _MISTAKE_ALLOWANCE
    comparison = {
        "rmse_ratio": error_ratio,
        "reference_rmse_deg": rmse_of(reference),
        "extra_mistakes": extra,
    }
    return Claim(text, required, holds, comparison | figures_of(scores))


def error_bars(intervals: Sequence[Interval]) -> ArrayLike:
    """(2, N): how far each interval reaches below and above its value, as matplotlib takes it."""
    return [[max(i.value - i.low, 0) for i in intervals], [max(i.high - i.value, 0) for i in intervals]]


def draw_curves(curves: Curves, settings: Mapping[str, Any], figure: Any) -> None:
    """Draw each named curve, a mapping from x to an interval, with error bars.

    settings: for matplotlib's `Axes.set`. The height is an RMSE in degrees unless they say otherwise.
    """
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
