"""Signals over frequency: the spectrum, its waterfall, and the bearing of each."""

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import Qt

from ....controllers import FrameResult
from ....dsp import Floats
from ..picture import Moment
from ..theme import BLUE, GREY, ORANGE, RED, WHITE, key, track_colour
from .base import Panel, joined, level_key

_WATERFALL_ROWS = 120
_WATERFALL_COLUMNS = 256
_BAND = "#3fb950"
_PEAK_DB = 10  # over the floor. Noise stays below it.
_KEPT_SPECTRA = 600
_EARLIER_FRAMES = 50  # whose detections stay in the plot of bearings


class _BandPanel(Panel):
    """The sampled band runs across it. With `pick`, a click chooses the signal at that offset in hertz."""

    def __init__(
        self, title: str, up: str, sample_rate_hz: float, pick: Callable[[float], None] | None = None
    ) -> None:
        super().__init__(title, "Offset (kHz)", up)
        self._band_khz = (-sample_rate_hz / 2e3, sample_rate_hz / 2e3)
        self._span(0, *self._band_khz)
        self._pick = pick
        self.widget.scene().sigMouseClicked.connect(self._clicked)

    def _clicked(self, event: Any) -> None:
        box = self.plot.getViewBox()
        is_inside = box.sceneBoundingRect().contains(event.scenePos())
        if self._pick and is_inside and event.button() == Qt.MouseButton.LeftButton:
            self._pick(1e3 * box.mapSceneToView(event.scenePos()).x())


class SignalPanel(_BandPanel):
    def __init__(self, sample_rate_hz: float, pick: Callable[[float], None]) -> None:
        super().__init__("Spectrum", "Level (dB)", sample_rate_hz, pick)
        self.band = self._add(pg.LinearRegionItem(movable=False, brush=f"{_BAND}30", pen=pg.mkPen(None)))
        self.spectrum = self._add(pg.PlotDataItem(pen=BLUE, autoDownsample=True, downsampleMethod="peak"))

    def draw(self, moment: Moment) -> None:
        assert isinstance(moment.result, FrameResult)
        band = moment.result.band
        self.band.setVisible(band is not None and band.bandwidth_hz < moment.loop.bench.setup.sample_rate_hz)
        if band is not None:
            self.band.setRegion([(band.offset_hz + side * band.bandwidth_hz / 2) / 1e3 for side in (-1, 1)])
        if moment.dwells:
            offsets_hz, level_db = moment.signal_spectrum
            self.spectrum.setData(offsets_hz / 1e3, level_db)
            self._hold(1, -10, level_db.max(), 10)
            is_flat = (
                bool(moment.result.detections) and level_db.max() < _PEAK_DB and not self.band.isVisible()
            )
            hint = "flat: the sources fill the band" if is_flat else "click a signal to pick it"
            self._entitle("Spectrum", key("■", _BAND, "band in use") if self.band.isVisible() else hint)


class WaterfallPanel(_BandPanel):
    """Only the frames that are drawn have a spectrum, so each stands for the time since the one before."""

    def __init__(self, sample_rate_hz: float, pick: Callable[[float], None]) -> None:
        super().__init__("Waterfall", "Time (s)", sample_rate_hz, pick)
        self.image = self._image()
        self._times_s: deque[float] = deque(maxlen=_KEPT_SPECTRA)
        self._spectra_db: deque[Floats] = deque(maxlen=_KEPT_SPECTRA)
        self._peak_was_seen = False

    def has_content(self, moment: Moment) -> bool:
        """From the time that the spectrum has a peak."""
        if not self._peak_was_seen and moment.dwells:
            self._peak_was_seen = bool(moment.signal_spectrum[1].max() > _PEAK_DB)
        return self._peak_was_seen

    def draw(self, moment: Moment) -> None:
        if not moment.dwells:
            return
        now_s = moment.result.time_s
        if self._times_s and not moment.trail[0].time_s <= self._times_s[-1] <= now_s:  # after a seek
            self._times_s.clear()
            self._spectra_db.clear()
        _, level_db = moment.signal_spectrum
        first_bins = np.arange(_WATERFALL_COLUMNS) * len(level_db) // _WATERFALL_COLUMNS
        self._times_s.append(now_s)
        self._spectra_db.append(np.maximum.reduceat(level_db, first_bins))

        row_times_s = now_s + np.linspace(-moment.trail_s, 0, _WATERFALL_ROWS)
        rows_db = np.array([self._spectra_db[k] for k in np.searchsorted(self._times_s, row_times_s)])
        top_db = 10 * np.ceil(max(rows_db.max(), 20) / 10)
        self._entitle("Waterfall", level_key(0, top_db))
        rows_db[row_times_s < moment.trail[0].time_s] = np.nan
        self.image.setImage(rows_db, levels=(0, top_db))
        self._fill(self.image, self._band_khz, (-moment.trail_s, 0))


class BearingPanel(_BandPanel):
    def __init__(self, sample_rate_hz: float, reach_deg: float) -> None:
        super().__init__("", "Azimuth (°)", sample_rate_hz)
        self._entitle("Signals", key("●", ORANGE, "now"), key("•", GREY, "earlier"))
        self._span(1, -reach_deg, reach_deg)
        self._several_were_seen = False
        self.earlier = self._dots(GREY, 3)
        self.widths = self._curve(ORANGE)
        self.detections = self._dots(ORANGE, 8)

    def has_content(self, moment: Moment) -> bool:
        """From the time that two tracks differ in frequency by more than the narrowest signal's width."""
        offsets_hz = [track.offset_hz for track in moment.result.tracks]
        widths_hz = [detection.bandwidth_hz for detection in moment.result.detections]
        if offsets_hz and widths_hz:
            self._several_were_seen |= max(offsets_hz) - min(offsets_hz) > min(widths_hz)
        return self._several_were_seen

    def draw(self, moment: Moment) -> None:
        found = moment.result.detections
        earlier = [d for frame in moment.trail[-_EARLIER_FRAMES:] for d in frame.detections]
        for dots, detections in ((self.earlier, earlier), (self.detections, found)):
            dots.setData([d.offset_hz / 1e3 for d in detections], [d.azimuth_deg for d in detections])
        edges = np.array([-0.5, 0.5])
        widths = (((d.offset_hz + edges * d.bandwidth_hz) / 1e3, [d.azimuth_deg] * 2) for d in found)
        self.widths.setData(*joined(widths))
        self._label(
            [(t.offset_hz / 1e3, t.azimuth_deg, str(t.id), track_colour(t.id)) for t in moment.result.tracks]
        )


class CarrierPanel(Panel):
    share = 3

    def __init__(self, max_frequency_hz: float) -> None:
        super().__init__("", "Azimuth (°)", "Carrier (MHz)")
        self._span(0, -180, 180)
        self._span(1, 0, 1.05 * max_frequency_hz / 1e6)
        self.truth = self._dots(WHITE, 16, "+")
        self.sure = self._dots(ORANGE, 8)
        self.ambiguous = self._dots(RED, 8)

    def draw(self, moment: Moment) -> None:
        carriers = moment.result.detections
        for dots in (self.sure, self.ambiguous):
            found = [c for c in carriers if c.ambiguous == (dots is self.ambiguous)]
            dots.setData([c.azimuth_deg for c in found], [c.frequency_hz / 1e6 for c in found])
        truth = moment.trail[-1].truth.values()
        self.truth.setData([s.azimuth_deg for s in truth], [s.frequency_hz / 1e6 for s in truth])
        self._label(
            [(c.azimuth_deg, c.frequency_hz / 1e6, f"{c.frequency_hz / 1e6:.1f} MHz", GREY) for c in carriers]
        )
        self._entitle(
            "Carrier against angle",
            key("●", ORANGE, "detections"),
            key("●", RED, "ambiguous") * any(c.ambiguous for c in carriers),
            key("✚", WHITE, "truth") * bool(truth),
        )
