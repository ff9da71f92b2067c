"""How a row of charts looks on the page. Lengths are in inches."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib import ticker
from matplotlib.figure import Figure

from .content import Chart
from .page import GAP, MARGIN, SMALL, WIDTH, Font, Pages

_TITLE = Font(9, bold=True)
_HEIGHT = 1.7
_WIDE_HEIGHT = 2.2
_AXIS_LEFT = 0.56  # room for an axis's numbers and name
_AXIS_BELOW = 0.4
_COLOUR_BAR = 0.7
_LEGEND_LINE = 0.16
_LEGEND_KEY = 0.32  # a legend's sample of a line, with the space around it


class Plot:
    """A chart, and what a trial drawing shows that it needs."""

    def __init__(self, chart: Chart) -> None:
        trial = Figure().add_axes((0, 0, 1, 1))
        chart.draw(trial)
        self.chart = chart
        self.has_data = bool(trial.has_data())
        self.labels = list(dict.fromkeys(trial.get_legend_handles_labels()[1]))

    def draw(self, pages: Pages, x: float, top: float, width: float, height: float) -> Any:
        """Draw the axes, with their names and colour bar, and return them."""
        figure = pages.figures[-1]
        axes = figure.add_axes((0, 0, 1, 1), xlabel=self.chart.x_label, ylabel=self.chart.y_label)
        self.chart.draw(axes)
        for axis in (axes.xaxis, axes.yaxis):
            if axis.get_scale() == "log":  # whose own labels are markup
                low, high = sorted(axis.get_view_interval())
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
                axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(ticker.NullFormatter())
        left = _AXIS_LEFT
        if isinstance(axes.yaxis.get_major_locator(), ticker.FixedLocator):  # its ticks may be names
            left = max([left, *(SMALL.width(name.get_text()) + 0.15 for name in axes.get_yticklabels())])
        pages.place(axes, x + left, top, width - left - (_COLOUR_BAR if axes.images else 0.05), height)
        if axes.images:
            bar = figure.add_axes((0, 0, 1, 1))
            pages.place(bar, x + width - _COLOUR_BAR + 0.08, top, 0.1, height)
            label = str(axes.images[0].get_label())
            figure.colorbar(axes.images[0], cax=bar, label="" if label.startswith("_") else label)
            axes.grid(False)
        return axes


class _Key:
    """The legend and the caption below a plot, within `width`."""

    def __init__(self, plot: Plot, width: float) -> None:
        names = {label: "".join(SMALL.wrap(label, width - _LEGEND_KEY, 1)) for label in plot.labels}
        self._caption = SMALL.wrap(plot.chart.caption, width)
        widths = [SMALL.width(name) + _LEGEND_KEY for name in names.values()]
        most_columns = len(widths) if sum(widths) <= width else int(width / max(widths))
        lines = math.ceil(len(widths) / max(most_columns, 1))
        self._columns = math.ceil(len(widths) / max(lines, 1))
        # matplotlib fills a legend by columns, and people read it by lines.
        labels = [label for first in range(self._columns) for label in plot.labels[first :: self._columns]]
        self._names = {label: names[label] for label in labels}
        self._legend_height = lines * _LEGEND_LINE
        self.height = self._legend_height + len(self._caption) * SMALL.line_height

    def draw(self, pages: Pages, axes: Any, x: float, top: float) -> None:
        if self._names:
            handles, labels = axes.get_legend_handles_labels()
            axes.legend(
                [handles[labels.index(label)] for label in self._names],
                self._names.values(),
                loc="upper left",
                bbox_to_anchor=(x, top + 0.02),
                bbox_transform=pages.inches,
                ncols=self._columns,
                borderpad=0,
                borderaxespad=0,
                handlelength=1.5,
                handletextpad=0.4,
                columnspacing=1.1,
            )
        pages.text(x, top + self._legend_height, self._caption, SMALL)


def draw_row(pages: Pages, plots: Sequence[Plot]) -> None:
    """Side by side. Plots with the same legend and caption share them."""
    width = (WIDTH + GAP) / len(plots) - GAP
    titles = [_TITLE.wrap(plot.chart.title, width, 3) for plot in plots]
    title_height = max(map(len, titles)) * _TITLE.line_height + 0.08
    is_shared = len({(*plot.labels, plot.chart.caption) for plot in plots}) == 1
    keys = [_Key(plots[0], WIDTH)] if is_shared else [_Key(plot, width) for plot in plots]
    plot_height = _WIDE_HEIGHT if plots[0].chart.wide else _HEIGHT
    key_depth = title_height + plot_height + _AXIS_BELOW
    height = key_depth + max(key.height for key in keys)
    pages.make_room(height)
    for k, plot in enumerate(plots):
        x = MARGIN + k * (width + GAP)
        pages.text(x, pages.y, titles[k], _TITLE)
        axes = plot.draw(pages, x, pages.y + title_height, width, plot_height)
        if k < len(keys):
            keys[k].draw(pages, axes, x, pages.y + key_depth)
    pages.y += height + GAP
