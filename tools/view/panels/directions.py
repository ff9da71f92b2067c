"""Where the sources are: along a line, on a compass for a ring, or on a map of both angles."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from numpy.typing import ArrayLike

from ....dsp import Floats
from ..picture import Moment
from ..theme import BLUE, GREY, ORANGE, RED, RULE, WHITE, key, track_colour
from ..trail import Place, paths
from .base import DASHED, DOTTED, TRACKS, TRUTH, Line, Panel, TrackLines, cut_at_the_back, joined, level_key

MoveSource = Callable[[int, dict[str, float]], None]

_DETECTIONS = key("●", ORANGE, "detections")
_TRUTH_MARK = key("⊕", WHITE, "truth")
_DRAG_HINT = "A simulated source. Drag it."
_DEPTH_DB = 30.0  # that the compass and the map show, below their top
_COMPASS_REACH = 1.28  # of the rim's radius, with room for the labels


class _DirectionPanel(Panel):
    """On a mock, each source has a handle to drag it by."""

    share = 3

    def __init__(self, title: str, across: str, up: str, move_source: MoveSource) -> None:
        super().__init__(title, across, up)
        self._move_source = move_source
        self.sources: dict[int, Any] = {}

    @abstractmethod
    def _position(self, place: Place) -> tuple[float, float]:
        """Where a source is drawn."""

    @abstractmethod
    def _angles(self, x: float, y: float) -> dict[str, float]:
        """The keys of a source that was dragged to this point."""

    def _handle(self, dragged: Callable[[Any], None]) -> Any:
        handle = pg.TargetItem(size=12, pen=WHITE)
        handle.sigPositionChanged.connect(dragged)
        return handle

    def _draw_truth(self, moment: Moment) -> None:
        truth = moment.trail[-1].truth
        for index in truth.keys() - self.sources.keys():

            def dragged(handle: Any, index: int = index) -> None:
                if handle.moving:
                    self._move_source(index, self._angles(handle.pos().x(), handle.pos().y()))

            self.sources[index] = self._add(self._handle(dragged))
            self.sources[index].setToolTip(_DRAG_HINT)
        for index, handle in self.sources.items():
            handle.setVisible(index in truth)
            if index in truth and not handle.moving:
                handle.setPos(self._position(truth[index]))


class AnglePanel(_DirectionPanel):
    def __init__(self, reach_deg: float, move_source: MoveSource) -> None:
        super().__init__("", "Azimuth (°)", "Level (dB)", move_source)
        self._span(0, -reach_deg, reach_deg)
        self._reach_deg = reach_deg
        self.spectrum = self._curve(BLUE, width=2)
        self.threshold = self._curve(RED, DASHED)
        self.bars = self._curve(ORANGE)
        self.detections = self._dots(ORANGE, 8)

    def draw(self, moment: Moment) -> None:
        found = moment.result.detections
        azimuth_deg, level_db = moment.angle_spectrum()
        self.spectrum.setData(azimuth_deg, level_db)
        self.threshold.setData(*moment.threshold())
        # Each mark stands on the curve, also where that has a scale of its own.
        found_deg = [d.azimuth_deg for d in found]
        marks_db = np.interp(found_deg, azimuth_deg, level_db) if len(level_db) else [d.snr_db for d in found]
        self.detections.setData(found_deg, marks_db)
        marks = list(zip(found, marks_db, strict=True))
        self.bars.setData(
            *joined((d.azimuth_deg + d.std_deg * np.array([-2, 2]), [db] * 2) for d, db in marks)
        )
        self._hold(1, -30, max([level_db.max(initial=10), *(db + 6 for db in marks_db)]), 10)
        self._label([(d.azimuth_deg, db, f"{d.azimuth_deg:+.2f}°", ORANGE) for d, db in marks])
        self._draw_truth(moment)
        is_snr = moment.spectrum_is_snr
        self._entitle(
            "SNR by angle" if is_snr else "Angle spectrum, on its own scale",
            key("●", ORANGE, "detections ±2σ"),
            key("╍", RED, "threshold") * is_snr,
            TRUTH * bool(self.sources),
        )

    def _handle(self, dragged: Callable[[Any], None]) -> Any:
        pen = pg.mkPen(WHITE, style=DOTTED)
        line = pg.InfiniteLine(movable=True, pen=pen, bounds=(-self._reach_deg, self._reach_deg))
        line.sigDragged.connect(dragged)
        return line

    def _position(self, place: Place) -> tuple[float, float]:
        return place.azimuth_deg, 0.0

    def _angles(self, x: float, y: float) -> dict[str, float]:
        return {"azimuth_deg": x}


class CompassPanel(_DirectionPanel):
    """Seen from above, with boresight at the top. The radius is the spectrum's level."""

    share = 2

    def __init__(self, move_source: MoveSource) -> None:
        super().__init__("", "", "", move_source)
        for side in ("left", "bottom"):
            self.plot.hideAxis(side)
        self.plot.setAspectLocked()
        for axis in (0, 1):
            self._span(axis, -_COMPASS_REACH, _COMPASS_REACH)
        self._draw_rose()
        self.spectrum = self._curve(BLUE)
        self.needles = TrackLines(self.plot)
        self.detections = self._dots(ORANGE, 8)

    def draw(self, moment: Moment) -> None:
        azimuth_deg, level_db = moment.angle_spectrum()
        radius = np.clip(1 + (level_db - level_db.max(initial=10)) / _DEPTH_DB, 0, 1)
        self.spectrum.setData(*_polar(np.append(azimuth_deg, azimuth_deg[:1]), np.append(radius, radius[:1])))
        self.detections.setData(*_polar([d.azimuth_deg for d in moment.result.detections], 1.0))
        tracks = moment.result.tracks
        self.needles.draw({t.id: _polar(t.azimuth_deg, [0, 1]) for t in tracks})
        self._label(
            [
                (*_polar(t.azimuth_deg, 0.7), f"{t.id}: {t.azimuth_deg:+.1f}°", track_colour(t.id))
                for t in tracks
            ]
        )
        self._draw_truth(moment)
        self._entitle(
            "From above", key("━", BLUE, "spectrum"), _DETECTIONS, TRACKS, _TRUTH_MARK * bool(self.sources)
        )

    def _draw_rose(self) -> None:
        marks_deg = range(-150, 181, 30)
        circles = [_polar(np.arange(0, 361, 3), radius) for radius in (0.25, 0.5, 0.75, 1)]
        spokes = [_polar(mark_deg, [0.25, 1]) for mark_deg in marks_deg]
        self._curve(RULE).setData(*joined(circles + spokes))
        for mark_deg in marks_deg:
            mark = self._add(pg.TextItem(f"{mark_deg}°", GREY, anchor=(0.5, 0.5)))
            mark.setPos(*_polar(mark_deg, 1.15))

    def _position(self, place: Place) -> tuple[float, float]:
        return _polar(place.azimuth_deg, 1.0)

    def _angles(self, x: float, y: float) -> dict[str, float]:
        return {"azimuth_deg": float(np.degrees(np.arctan2(x, y)))}


def _polar(azimuth_deg: ArrayLike, radius: ArrayLike) -> Line:
    """To the right and up, for azimuths that run clockwise from the top."""
    azimuth_rad = np.radians(azimuth_deg)
    return np.multiply(radius, np.sin(azimuth_rad)), np.multiply(radius, np.cos(azimuth_rad))


class SkyPanel(_DirectionPanel):
    def __init__(self, reach_deg: float, lowest_deg: float, move_source: MoveSource) -> None:
        super().__init__("", "Azimuth (°)", "Elevation (°)", move_source)
        self._across_deg = (-reach_deg, reach_deg)
        self._up_deg = (lowest_deg, 90.0)
        self.image = self._image()
        self.trails = TrackLines(self.plot)
        self.detections = self._dots(ORANGE, 8)

    def draw(self, moment: Moment) -> None:
        level_db = moment.sky_spectrum(_cell_centres(self._across_deg), _cell_centres(self._up_deg))
        top_db = 5 * np.ceil(np.nanmax(level_db, initial=10) / 5)  # in steps, so that the key holds still
        self.image.setImage(level_db, levels=(top_db - _DEPTH_DB, top_db))
        self._fill(self.image, self._across_deg, self._up_deg)
        found = moment.result.detections
        self.detections.setData([d.azimuth_deg for d in found], [d.elevation_deg for d in found])
        trails = paths(moment.trail, "tracks", "azimuth_deg", "elevation_deg")
        self.trails.draw({id_: cut_at_the_back(*angles_deg) for id_, (_, *angles_deg) in trails.items()})
        self._label(
            [(t.azimuth_deg, t.elevation_deg, str(t.id), track_colour(t.id)) for t in moment.result.tracks]
        )
        self._draw_truth(moment)
        levels = level_key(top_db - _DEPTH_DB, top_db)
        self._entitle("Spectrum", levels, _DETECTIONS, TRACKS, _TRUTH_MARK * bool(self.sources))

    def _position(self, place: Place) -> tuple[float, float]:
        return place.azimuth_deg, place.elevation_deg

    def _angles(self, x: float, y: float) -> dict[str, float]:
        return {
            "azimuth_deg": float(np.clip(x, *self._across_deg)),
            "elevation_deg": float(np.clip(y, *self._up_deg)),
        }


def _cell_centres(span_deg: tuple[float, float]) -> Floats:
    """Of cells one degree wide."""
    return np.arange(*span_deg) + 0.5
