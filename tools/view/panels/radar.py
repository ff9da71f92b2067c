"""A radar's range-Doppler map, and its tracks seen from above."""

import numpy as np
import pyqtgraph as pg

from ....dsp import Floats, unit_vector
from ....dsp.radar import Echo, RadarTrack
from ..picture import Moment
from ..theme import ORANGE, WHITE, key, track_colour
from ..trail import paths
from .base import TRACKS, Panel, TrackLines, level_key

_MAP_DB = (0, 30)


class RangeDopplerPanel(Panel):
    share = 3

    def __init__(self) -> None:
        super().__init__("", "Range (m)", "Range rate, aliased (m/s)")
        self._entitle("Range and Doppler", f"{level_key(*_MAP_DB)}&nbsp;SNR", key("○", ORANGE, "detections"))
        self.image = self._image()
        self.detections = self._add(pg.ScatterPlotItem(pen=pg.mkPen(ORANGE, width=2), brush=None, size=18))

    def has_content(self, moment: Moment) -> bool:
        """Some methods make no map."""
        return self.image.image is not None or moment.range_doppler is not None

    def draw(self, moment: Moment) -> None:
        if moment.range_doppler is not None:
            ranges_m, rates_m_s, level_db = moment.range_doppler
            self.image.setImage(level_db, levels=_MAP_DB)
            self._fill(self.image, _edges(ranges_m), _edges(rates_m_s))
            low_m_s, high_m_s = _edges(rates_m_s)

            def place(target: Echo | RadarTrack) -> tuple[float, float]:
                return target.range_m, ((target.range_rate_m_s or 0.0) - low_m_s) % (
                    high_m_s - low_m_s
                ) + low_m_s

            self.detections.setData(
                *np.reshape([place(echo) for echo in moment.result.detections], (-1, 2)).T
            )
            self._label([(*place(t), f"Track {t.id}", track_colour(t.id)) for t in moment.result.tracks])


def _edges(centres: Floats) -> tuple[float, float]:
    """The outer edges of evenly spaced cells."""
    cell = centres[1] - centres[0] if len(centres) > 1 else 1.0
    return centres[0] - cell / 2, centres[-1] + cell / 2


class PositionPanel(Panel):
    def __init__(self) -> None:
        super().__init__("", "To the right (m)", "Ahead (m)")
        self._entitle("From above", key("▲", WHITE, "radar"), TRACKS)
        self.plot.setAspectLocked()
        self._has_angles = False
        self._dots(WHITE, 12, "t1").setData([0], [0])  # the radar itself
        self.trails = TrackLines(self.plot)
        self.tracks = self._dots(WHITE, 10)

    def has_content(self, moment: Moment) -> bool:
        self._has_angles |= any(track.position_m for track in moment.result.tracks)
        return self._has_angles

    def draw(self, moment: Moment) -> None:
        trails = {}
        placed = paths(moment.trail, "tracks", "range_m", "azimuth_deg", "elevation_deg")
        for id_, (_, range_m, azimuth_deg, elevation_deg) in placed.items():
            ahead_m, left_m, _ = range_m * unit_vector(azimuth_deg, np.nan_to_num(elevation_deg)).T
            trails[id_] = (-left_m, ahead_m)
        self.trails.draw(trails)

        tracks = [track for track in moment.result.tracks if track.position_m]
        ahead_m, left_m = np.reshape([track.position_m for track in tracks], (-1, 2)).T
        colours = [track_colour(track.id) for track in tracks]
        self.tracks.setData(-left_m, ahead_m, brush=colours)
        side_m = 1.15 * np.abs(left_m).max(initial=1)
        self._hold(0, -side_m, side_m, 2)
        self._hold(1, 1.15 * ahead_m.min(initial=-1), 1.15 * ahead_m.max(initial=1), 2)
        self._label(list(zip(-left_m, ahead_m, (str(track.id) for track in tracks), colours, strict=True)))
