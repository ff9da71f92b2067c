"""What all panels share. Each draws a `Moment`, and works nothing out."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from PySide6.QtCore import QRectF, Qt
from PySide6.QtWidgets import QLabel, QSizePolicy, QVBoxLayout, QWidget

# isort: split
import pyqtgraph as pg  # after PySide6, so that it takes that binding

from ..picture import Moment
from ..theme import BACKGROUND, BLUE, GREY, RULE, TRACK_COLOURS, WHITE, key, scale_key, track_colour

DOTTED = Qt.PenStyle.DotLine
DASHED = Qt.PenStyle.DashLine

TRUTH = key("┅", WHITE, "truth")
TRACKS = key("".join(f"<font color={colour}>━</font>" for colour in TRACK_COLOURS[:3]), WHITE, "tracks")
_MAP = pg.ColorMap([0, 0.3, 0.7, 1], ["#111823", "#1d3f6e", BLUE, "#ffffff"])  # the noise stays dark
_MOST_LABELS = 12  # the table lists all

Line = tuple[Any, Any]


def level_key(low_db: float, high_db: float) -> str:
    """The colour bar of a panel's image."""
    colours = (_MAP.map(share, "qcolor").name() for share in np.linspace(0, 1, 14))
    return scale_key(f"{low_db:z.0f}", colours, f"{high_db:z.0f} dB")


def joined(lines: Iterable[Line]) -> Line:
    """Several lines as one, with gaps between."""
    pairs = [np.hstack([np.array(line, float), [[np.nan]] * 2]) for line in lines]
    x, y = np.hstack(pairs) if pairs else np.empty((2, 0))
    return x, y


def cut_at_the_back(azimuth_deg: Sequence[float], other: Sequence[float]) -> Line:
    """The same points, with a gap wherever the azimuth wraps round at ±180°."""
    wraps = np.flatnonzero(np.abs(np.diff(azimuth_deg)) > 180) + 1
    x, y = np.insert(np.array([azimuth_deg, other], float), wraps, np.nan, axis=1)
    return x, y


class Panel(ABC):
    """One plot. The window shows `frame`, which holds the title and `widget`, only while the panel `has_content`.

    share: its width against that of the others in its row.
    """

    share = 2

    def __init__(self, title: str, across: str, up: str) -> None:
        self.plot = pg.PlotItem(labels={"bottom": across, "left": up}, enableMenu=False)
        self.widget = pg.PlotWidget(background=BACKGROUND, plotItem=self.plot)
        self.title = ""
        self._heading = QLabel(wordWrap=True, textFormat=Qt.TextFormat.RichText)
        self._heading.setStyleSheet(f"background: {BACKGROUND}; color: {GREY}; padding: 5px 6px 0")
        self.frame = QWidget()
        self.frame.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        column = QVBoxLayout(self.frame)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(0)
        column.addWidget(self._heading)
        column.addWidget(self.widget, stretch=1)
        self._spans: dict[int, tuple[float, float]] = {}
        self._zoomed = False
        self._labels: list[Any] = []
        self._entitle(title)
        self.plot.hideButtons()
        self.plot.getAxis("left").setWidth(46)
        self.plot.layout.setContentsMargins(6, 8, 14, 4)
        self.plot.disableAutoRange()
        self.plot.getViewBox().sigRangeChangedManually.connect(self._note_zoom)
        for side in ("left", "bottom"):
            axis = self.plot.getAxis(side)
            axis.enableAutoSIPrefix(False)
            axis.setPen(RULE)
            axis.setTextPen(GREY)
            axis.setStyle(maxTickLevel=1)

    @abstractmethod
    def draw(self, moment: Moment) -> None: ...

    def has_content(self, moment: Moment) -> bool:
        return True

    def reset_zoom(self) -> None:
        self._zoomed = False
        self._apply_spans()

    def _note_zoom(self) -> None:
        self._zoomed = True

    def _entitle(self, title: str, *keys: str) -> None:
        """keys: say what each colour stands for. Empty ones are left out."""
        self.title = title
        parts = [f"<b style='color:{WHITE}'>{title}</b>", *filter(None, keys)]
        self._heading.setText("&nbsp;&nbsp; ".join(parts))

    def _add(self, item: Any) -> Any:
        self.plot.addItem(item)
        return item

    def _curve(self, colour: str, style: Qt.PenStyle = Qt.PenStyle.SolidLine, width: int = 1) -> Any:
        return self._add(pg.PlotCurveItem(pen=pg.mkPen(colour, style=style, width=width), connect="finite"))

    def _dots(self, colour: str, size: int, symbol: str = "o") -> Any:
        return self._add(pg.ScatterPlotItem(pen=None, brush=colour, size=size, symbol=symbol))

    def _image(self) -> Any:
        return self._add(pg.ImageItem(axisOrder="row-major", colorMap=_MAP))

    def _fill(self, image: Any, across: tuple[float, float], up: tuple[float, float]) -> None:
        """Stretch an image, and the axes, over these spans."""
        image.setRect(QRectF(across[0], up[0], across[1] - across[0], up[1] - up[0]))
        self._span(0, *across)
        self._span(1, *up)

    def _span(self, axis: int, low: float, high: float) -> None:
        """Show this much of an axis, unless the user has zoomed."""
        if self._spans.get(axis) != (low, high):
            self._spans[axis] = (low, high)
            if not self._zoomed:
                self._apply_spans()

    def _hold(self, axis: int, low: float, high: float, step: float) -> None:
        """Widen the axis in whole steps until it shows this span, since rescaling every picture is slow."""
        wanted = (step * np.floor(low / step), step * np.ceil(high / step + 1e-9))
        held = self._spans.get(axis, wanted)
        self._span(axis, min(held[0], wanted[0]), max(held[1], wanted[1]))

    def _apply_spans(self) -> None:
        self.plot.setRange(xRange=self._spans.get(0), yRange=self._spans.get(1), padding=0)

    def _label(self, entries: Sequence[tuple[float, float, str, str]]) -> None:
        """Write each (x, y, text, colour) beside its point, on the side that has room.

        A label that would cover an earlier one is left out.
        """
        entries = entries[:_MOST_LABELS]
        while len(self._labels) < len(entries):
            label = self._add(pg.TextItem(fill=f"{BACKGROUND}d0"))
            label.setZValue(20)  # over the lines that mark the truth
            self._labels.append(label)
        (left, right), (bottom, top) = self.plot.viewRange()
        for label, (x, y, text, colour) in zip(self._labels, entries, strict=False):
            label.setText(text, colour)
            is_at_the_top = y > top - 0.1 * (top - bottom)
            label.setAnchor((np.clip((x - left) / (right - left), 0, 1), -0.3 if is_at_the_top else 1.3))
            label.setPos(x, y)
        taken: list[QRectF] = []
        for k, label in enumerate(self._labels):
            label.updateTransform(force=True)
            area = label.sceneBoundingRect()
            is_shown = k < len(entries) and not any(map(area.intersects, taken))
            label.setVisible(is_shown)
            taken += [area] * is_shown


class TrackLines:
    """A line for each track, in its colour."""

    def __init__(self, plot: Any) -> None:
        self.curves = {}
        for colour in TRACK_COLOURS:
            self.curves[colour] = pg.PlotCurveItem(pen=pg.mkPen(colour, width=2), connect="finite")
            plot.addItem(self.curves[colour])

    def draw(self, lines: Mapping[int, Line]) -> None:
        for colour, curve in self.curves.items():
            own = [line for id_, line in lines.items() if track_colour(id_) == colour]
            if own or curve.isVisible():  # even an empty curve takes time to draw
                curve.setData(*joined(own))
                curve.setVisible(bool(own))
