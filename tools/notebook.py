"""Results as matplotlib figures, which a notebook shows by itself. They need the extra `gui`."""

from collections.abc import Iterable
from typing import Any

from ..controllers import Pattern, Result
from ..controllers.results import as_dict
from ..dsp import InputError
from ..report import figure_of_charts
from .outputs.beam_reports import pattern_chart
from .outputs.pictures import Run


def figure_of(results: Iterable[Result] | Iterable[Pattern] | Result | Pattern) -> Any:
    """A `matplotlib.figure.Figure`: any loop's detections and tracks against time, or measured patterns."""
    items = list(results) if isinstance(results, Iterable) else [results]
    patterns = [item for item in items if isinstance(item, Pattern)]
    frames = [item for item in items if isinstance(item, Result)]
    if len(items) not in (len(patterns), len(frames)):
        raise InputError(
            "figure_of draws a loop's results, or patterns: pass finder.run(frames), or a Pattern"
        )
    return figure_of_charts([pattern_chart(patterns)] if patterns else Run(map(as_dict, frames)).charts())
