"""One quantity of the detections and tracks, against time."""

import numpy as np

from ..picture import Moment
from ..theme import GREY, WHITE, key
from ..trail import paths
from .base import DOTTED, TRACKS, TRUTH, Line, Panel, TrackLines, cut_at_the_back, joined

_AXES = {
    "azimuth_deg": ("Azimuth", "°"),
    "elevation_deg": ("Elevation", "°"),
    "range_m": ("Range", "m"),
}
_TICK = 0.008  # half a detection's stroke, as a share of the axis


class TrailPanel(Panel):
    """optional: it appears only once the quantity has been measured, as a ring's elevation may never be."""

    def __init__(self, quantity: str, optional: bool = False) -> None:
        name, unit = _AXES[quantity]
        super().__init__("", "Time from now (s)", f"{name} ({unit})")
        self._quantity = quantity
        self._was_measured = not optional
        self._name = name
        self.truth = self._curve(WHITE, DOTTED)
        self.detections = self._curve(GREY)
        self.tracks = TrackLines(self.plot)

    def has_content(self, moment: Moment) -> bool:
        self._was_measured |= any(getattr(d, self._quantity) for d in moment.result.detections)
        return self._was_measured

    def draw(self, moment: Moment) -> None:
        now_s = moment.result.time_s
        self._span(0, -moment.trail_s, 0)
        points = [(f.time_s - now_s, getattr(d, self._quantity)) for f in moment.trail for d in f.detections]
        measured = [point for point in points if point[1] is not None]
        times_s, values = np.reshape(measured, (-1, 2)).T
        if measured:
            self._hold(1, values.min() - 1, values.max() + 1, 10)
        keys = (
            TRACKS * bool(moment.result.tracks),
            key("╵", GREY, "detections"),
            TRUTH * bool(moment.trail[-1].truth),
        )
        self._entitle(self._name, *keys if measured else ["nothing is detected"])
        self.plot.getAxis("left").setStyle(showValues=1 in self._spans)
        # Short strokes are far quicker to draw than as many dots.
        tick = _TICK * np.ptp(self.plot.viewRange()[1])
        self.detections.setData(
            times_s.repeat(2), np.add.outer(values, [-tick, tick]).ravel(), connect="pairs"
        )
        self.truth.setData(*joined(self._lines(moment, "truth").values()))
        self.tracks.draw(self._lines(moment, "tracks"))

    def _lines(self, moment: Moment, kind: str) -> dict[int, Line]:
        lines = {}
        for id_, (times_s, values) in paths(moment.trail, kind, self._quantity).items():
            if self._quantity == "azimuth_deg":
                values, times_s = cut_at_the_back(values, times_s)
            lines[id_] = (times_s - moment.result.time_s, values)
        return lines
