"""The colours of reports, and what several of them draw: limits, elements and families of curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..dsp import Floats

INK = "#1c2733"
GREY = "#66727f"
RULE = "#d5dae0"
PASS = "#1b7f4b"
FAIL = "#c62828"
SERIES = (
    "#1f5fa8",
    "#e08a00",
    "#1a9a8f",
    "#8a4fb0",
    "#5ab0e6",
    "#8c6239",
    "#d96fa8",
    "#7a9a2e",
    "#39424e",
    "#b3a369",
)
"""The colours of curves, in order. Red is not among them, since it stands for limits and failures."""


def mark_limit(axes: Any, *values: float, label: str = "Limit", upright: bool = False) -> None:
    """A dashed red line at each value, right across the plot."""
    line = axes.axvline if upright else axes.axhline
    for value in values:
        line(value, color=FAIL, linestyle="--", linewidth=0.9, label=label)


def shade_beyond(axes: Any, low: float | None, high: float | None, label: str = "Limit") -> None:
    """A mask on the values below `low` and above `high`. Call it last, since it fixes the vertical range."""
    mark_limit(axes, *(value for value in (low, high) if value is not None), label=label)
    axes.margins(y=0.15)
    bottom, top = axes.get_ylim()
    for edge, end in ((low, bottom), (high, top)):
        if edge is not None:
            axes.axhspan(edge, end, color=FAIL, alpha=0.07, linewidth=0)
    axes.set_ylim(bottom, top)


def draw_curves(axes: Any, x: Floats, curves: Floats, names: Sequence[str], marker: str = "") -> None:
    """A line for each row of `curves` (N, K). They are named only while each has a colour of its own."""
    for curve, name in zip(curves, names, strict=True):
        style = {"label": name} if len(names) <= len(SERIES) else {"color": SERIES[0], "alpha": 0.5}
        axes.plot(x, curve, linewidth=1, marker=marker, **style)


def draw_elements(
    axes: Any,
    values: Floats,
    stds: Floats | None = None,
    channels: Sequence[int] | None = None,
    label: str | None = None,
) -> None:
    """A point for each of `values` (M,), coloured by its channel. NaN marks a dead element."""
    elements = np.arange(len(values))
    owners = np.zeros(len(values), int) if channels is None else np.array(channels)
    for channel in np.unique(owners):
        own = owners == channel
        name = label if channels is None or owners.max() >= len(SERIES) else f"Channel {channel}"
        axes.errorbar(elements[own], values[own], None if stds is None else stds[own], fmt="o", label=name)
    for dead in elements[np.isnan(values)]:
        axes.axvspan(dead - 0.3, dead + 0.3, color=FAIL, alpha=0.25, linewidth=0, label="Dead")
    axes.set_xlim(-0.6, len(values) - 0.4)
    axes.locator_params(axis="x", integer=True)
