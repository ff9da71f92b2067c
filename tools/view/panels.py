"""The plots. Each draws a `Moment`, and works nothing out."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QRectF, Qt

from ...controllers import FrameResult, RadarResult, SensingResult
from .picture import Moment, Trail

_BLUE, _ORANGE, _RED, _GREY, _TRUTH = "#58a6ff", "#ffb454", "#ff6b6b", "#8b949e", "#e6edf3"
_TRACKS = ("#3fb950", "#d2a8ff", "#39c5cf", "#f778ba", "#e3b341", "#79c0ff")
_TRAIL_S = 10.0


class Panel(ABC):
    def __init__(self, title: str, across: str, up: str) -> None:
        self.plot = pg.PlotItem(title=title, labels={"bottom": across, "left": up}, enableMenu=False)
        self._held: dict[int, tuple[float, float]] = {}
        self.plot.hideButtons()
        self.plot.getAxis("left").setWidth(48)
        self.plot.disableAutoRange()
        for side in ("left", "bottom"):
            self.plot.getAxis(side).enableAutoSIPrefix(False)

    @abstractmethod
    def draw(self, moment: Moment) -> None: ...

    def _add(self, item: Any) -> Any:
        self.plot.addItem(item)
        return item

    def _curve(self, colour: str, style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> Any:
        return self._add(pg.PlotCurveItem(pen=pg.mkPen(colour, style=style), connect="finite"))

    def _dots(self, colour: str, size: int, symbol: str = "o") -> Any:
        return self._add(pg.ScatterPlotItem(pen=None, brush=colour, size=size, symbol=symbol))

    def _hold(self, axis: int, low: float, high: float, step: float) -> None:
        """Widen the axis in whole steps until it shows this span, since rescaling every picture is slow."""
        wanted = (step * np.floor(low / step), step * np.ceil(high / step + 1e-9))
        held = self._held.get(axis, wanted)
        span = (min(held[0], wanted[0]), max(held[1], wanted[1]))
        if self._held.get(axis) != span:
            self._held[axis] = span
            (self.plot.setYRange if axis else self.plot.setXRange)(*span, padding=0.02)


def _joined(lines: Iterable[tuple[Any, Any]]) -> tuple[Any, Any]:
    """Several lines as one, with gaps between."""
    pairs = [np.hstack([np.array(line, float), [[np.nan]] * 2]) for line in lines]
    x, y = np.hstack(pairs) if pairs else np.empty((2, 0))
    return x, y


class AnglePanel(Panel):
    def __init__(self, reach_deg: float, move_source: Callable[[int, float], None]) -> None:
        title = f"Angle spectrum, <font color={_ORANGE}>detections ± 2σ</font>, <font color={_RED}>threshold</font>"
        super().__init__(title, "azimuth, degrees", "dB over the noise")
        self.plot.setXRange(-reach_deg, reach_deg, padding=0)
        self._reach_deg, self._move_source = reach_deg, move_source
        self.spectrum, self.threshold = self._curve(_BLUE), self._curve(_RED, Qt.PenStyle.DashLine)
        self.bars, self.detections = self._curve(_ORANGE), self._dots(_ORANGE, 8)
        self.labels: list[Any] = []
        self.sources: dict[int, Any] = {}

    def draw(self, moment: Moment) -> None:
        assert isinstance(moment.result, FrameResult)
        found = moment.result.detections
        seen, threshold = moment.angle_spectrum() or (([], []), ([], []))
        self.spectrum.setData(*map(np.asarray, seen))
        self.threshold.setData(*map(np.asarray, threshold))
        self.detections.setData([d.azimuth_deg for d in found], [d.snr_db for d in found])
        bars = (
            ([d.azimuth_deg - 2 * d.std_deg, d.azimuth_deg + 2 * d.std_deg], [d.snr_db] * 2) for d in found
        )
        self.bars.setData(*_joined(bars))
        self._hold(1, -30, max([10, *(d.snr_db + 8 for d in found)]), 10)
        while len(self.labels) < len(found):
            self.labels.append(self._add(pg.TextItem(color=_ORANGE, anchor=(0.5, 1.1))))
        for k, label in enumerate(self.labels):
            label.setVisible(k < len(found))
            if k < len(found):
                label.setText(f"{found[k].azimuth_deg:+.2f}° ± {2 * found[k].std_deg:.2f}°")
                label.setPos(found[k].azimuth_deg, found[k].snr_db)
        self._draw_truth(moment.trail[-1].truth)

    def _draw_truth(self, truth: dict[int, float]) -> None:
        for index in truth.keys() - self.sources.keys():
            pen, bounds = pg.mkPen(_TRUTH, style=Qt.PenStyle.DotLine), (-self._reach_deg, self._reach_deg)
            line = self.sources[index] = self._add(pg.InfiniteLine(movable=True, pen=pen, bounds=bounds))
            line.setToolTip("A simulated source. Drag it.")
            line.sigDragged.connect(lambda line, index=index: self._move_source(index, line.value()))
        for index, line in self.sources.items():
            line.setVisible(index in truth)
            if index in truth and not line.moving:
                line.setValue(truth[index])


class TrailPanel(Panel):
    def __init__(self, name: str, unit: str) -> None:
        super().__init__(
            f"{name.capitalize()} against time: detections and tracks", "seconds ago", f"{name}, {unit}"
        )
        self.plot.setXRange(-_TRAIL_S, 0)
        self.truth, self.detections = self._curve(_TRUTH, Qt.PenStyle.DotLine), self._curve(_GREY)
        self.tracks = [
            self._add(pg.PlotCurveItem(pen=pg.mkPen(c, width=2), connect="finite")) for c in _TRACKS
        ]

    def draw(self, moment: Moment) -> None:
        now_s = moment.trail[-1].time_s
        trail = [frame for frame in moment.trail if now_s - frame.time_s <= _TRAIL_S]
        found = np.reshape([(f.time_s - now_s, value) for f in trail for value in f.detections], (-1, 2))
        if len(found):
            self._hold(1, found[:, 1].min(), found[:, 1].max(), 10)
        # Short strokes are far quicker to draw than as many dots.
        tick = self.plot.viewRange()[1] @ np.array([-0.008, 0.008])
        self.detections.setData(
            found[:, 0].repeat(2), (found[:, 1:] + [-tick, tick]).ravel(), connect="pairs"
        )
        self.truth.setData(*_joined(_lines(trail, "truth", now_s).values()))
        lines = _lines(trail, "tracks", now_s)
        for k, curve in enumerate(self.tracks):
            curve.setData(*_joined(line for id_, line in lines.items() if (id_ - 1) % len(_TRACKS) == k))


def _lines(trail: Sequence[Trail], kind: str, now_s: float) -> dict[int, tuple[list[float], list[float]]]:
    lines: dict[int, tuple[list[float], list[float]]] = defaultdict(lambda: ([], []))
    for frame in trail:
        for id_, value in getattr(frame, kind).items():
            lines[id_][0].append(frame.time_s - now_s)
            lines[id_][1].append(value)
    return lines


class BeamPanel(Panel):
    def __init__(self, reach_deg: float) -> None:
        super().__init__(
            f"Each dwell's beam, and <font color={_ORANGE}>their mean</font>", "azimuth, degrees", "gain, dB"
        )
        self.plot.setXRange(-reach_deg, reach_deg, padding=0)
        self._azimuth_deg = np.linspace(-reach_deg, reach_deg, 121)
        self.dwells, self.mean = self._curve("#35618f"), self._curve(_ORANGE)

    def draw(self, moment: Moment) -> None:
        if moment.dwells:
            each_db, mean_db = moment.beams(self._azimuth_deg)
            self.dwells.setData(*_joined((self._azimuth_deg, gain_db) for gain_db in each_db[:16]))
            self.mean.setData(self._azimuth_deg, mean_db)
            self._hold(1, -10, each_db.max(), 5)


class PhiPanel(Panel):
    def __init__(self) -> None:
        super().__init__("Φ: hue is phase, brightness gain", "element", "dwell")
        self.plot.invertY()
        self.image = self._add(pg.ImageItem(axisOrder="row-major", levels=(0, 1)))
        self._shape: tuple[int, ...] = ()

    def draw(self, moment: Moment) -> None:
        if moment.dwells:
            phi = moment.phi
            rows = phi.reshape(-1, phi.shape[2], 1)
            hue = 0.55 + 0.4 * np.cos(np.angle(rows) - [0, 2.1, 4.2])
            self.image.setImage(hue * np.abs(rows) / (np.abs(rows).max() or 1), autoLevels=False)
            if phi.shape != self._shape:
                self._shape = phi.shape
                self.image.setRect(area := QRectF(-0.5, -0.5, phi.shape[2], len(phi)))
                self.plot.setRange(area, padding=0)


class SignalPanel(Panel):
    def __init__(self, sample_rate_hz: float, pick: Callable[[float], None]) -> None:
        super().__init__("Spectrum: click a signal to follow it", "offset, kHz", "dB over the floor")
        self.plot.setXRange(-sample_rate_hz / 2e3, sample_rate_hz / 2e3, padding=0)
        self._pick = pick
        self.band = self._add(pg.LinearRegionItem(movable=False, brush="#3fb95030", pen=pg.mkPen(None)))
        self.spectrum = self._add(pg.PlotDataItem(pen=_BLUE, autoDownsample=True, downsampleMethod="peak"))

    def clicked(self, event: Any) -> None:
        box = self.plot.getViewBox()
        if event.button() == Qt.MouseButton.LeftButton and box.sceneBoundingRect().contains(event.scenePos()):
            self._pick(1e3 * box.mapSceneToView(event.scenePos()).x())

    def draw(self, moment: Moment) -> None:
        assert isinstance(moment.result, FrameResult)
        if moment.dwells and (band := moment.result.band):
            offsets_hz, level_db = moment.signal_spectrum()
            self.spectrum.setData(offsets_hz / 1e3, level_db)
            self.band.setVisible(band.bandwidth_hz < moment.loop.bench.setup.sample_rate_hz)
            self.band.setRegion([(band.offset_hz + side * band.bandwidth_hz / 2) / 1e3 for side in (-1, 1)])
            self._hold(1, -10, level_db.max(), 10)


class RangeDopplerPanel(Panel):
    def __init__(self) -> None:
        super().__init__(
            "Range and Doppler, 0 to 30 dB over the noise", "range, m", "range rate, m/s, aliased"
        )
        self.image = self._add(pg.ImageItem(axisOrder="row-major", levels=(0, 30), colorMap="viridis"))
        self._area = QRectF()

    def draw(self, moment: Moment) -> None:
        if (picture := moment.range_doppler()) is None:
            return
        ranges_m, rates_m_s, level_db = picture
        self.image.setImage(level_db, autoLevels=False)
        cell_m, cell_m_s = (axis[1] - axis[0] if len(axis) > 1 else 1.0 for axis in (ranges_m, rates_m_s))
        corner = ranges_m[0] - cell_m / 2, rates_m_s[0] - cell_m_s / 2
        if (area := QRectF(*corner, cell_m * len(ranges_m), cell_m_s * len(rates_m_s))) != self._area:
            self._area = area
            self.image.setRect(area)
            self.plot.setRange(area, padding=0)


class PositionPanel(Panel):
    def __init__(self) -> None:
        super().__init__("Tracks, seen from above", "to the right, m", "ahead, m")
        self.tracks = self._dots(_TRACKS[0], 10)

    def draw(self, moment: Moment) -> None:
        assert isinstance(moment.result, RadarResult)
        ahead_m, left_m = np.reshape([t.position_m for t in moment.result.tracks if t.position_m], (-1, 2)).T
        self.tracks.setData(-left_m, ahead_m)
        reach_m = 1.1 * np.hypot(ahead_m, left_m).max(initial=1)
        self._hold(0, -reach_m, reach_m, 10)
        self._hold(1, 0, reach_m, 10)


class CarrierPanel(Panel):
    def __init__(self, max_frequency_hz: float) -> None:
        super().__init__(
            f"Carrier against angle. <font color={_RED}>Ambiguous</font>", "azimuth, degrees", "carrier, MHz"
        )
        self.plot.setRange(xRange=(-180, 180), yRange=(0, max_frequency_hz / 1e6))
        self.truth, self.sure, self.ambiguous = (
            self._dots(_TRUTH, 16, "+"),
            self._dots(_ORANGE, 8),
            self._dots(_RED, 8),
        )

    def draw(self, moment: Moment) -> None:
        assert isinstance(moment.result, SensingResult)
        for dots in (self.sure, self.ambiguous):
            found = [c for c in moment.result.detections if c.ambiguous == (dots is self.ambiguous)]
            dots.setData([c.azimuth_deg for c in found], [c.frequency_hz / 1e6 for c in found])
        azimuth_deg, carrier_hz = moment.true_carriers()
        self.truth.setData(azimuth_deg, carrier_hz / 1e6)
