"""What the weights do: the beam that the user holds, each dwell's beam, and Φ itself."""

import numpy as np
import pyqtgraph as pg

from ....dsp import Floats
from ..picture import Moment
from ..theme import BLUE, RED, WHITE, key, scale_key
from .base import DASHED, DOTTED, Panel, joined

_LOWEST_DB = -50.0
_MOST_DWELLS = 16
_DIM = "#2b4a6d"


class HeldBeamPanel(Panel):
    def __init__(self, reach_deg: float) -> None:
        super().__init__("", "Azimuth (°)", "Predicted (dB)")
        self._span(0, -reach_deg, reach_deg)
        self._span(1, _LOWEST_DB, 5)
        self._azimuth_deg = np.linspace(-reach_deg, reach_deg, 721)
        self.bearings = self._curve(WHITE, DOTTED)
        self.nulls = self._curve(RED, DASHED)
        self.pattern = self._curve(BLUE)

    def has_content(self, moment: Moment) -> bool:
        return moment.beam is not None

    def draw(self, moment: Moment) -> None:
        held = moment.beam
        assert held is not None
        self.pattern.setData(self._azimuth_deg, moment.held_pattern_db(self._azimuth_deg))
        upright = [_LOWEST_DB, 5]
        self.nulls.setData(*joined(([azimuth_deg] * 2, upright) for azimuth_deg, _ in held.beam.nulls_deg))
        self.bearings.setData(*joined(([t.azimuth_deg] * 2, upright) for t in moment.result.tracks))
        aim = f"at {held.beam.azimuth_deg or 0:+.1f}°" if held.track is None else f"on track {held.track.id}"
        output = "no output" if held.power_db is None else f"output {held.power_db:.1f} dB"
        nulls = key("╍", RED, "nulls") * bool(held.beam.nulls_deg)
        self._entitle(f"Beam {aim}", output, nulls, key("┅", WHITE, "tracks"))


class BeamPanel(Panel):
    def __init__(self, reach_deg: float) -> None:
        super().__init__("", "Azimuth (°)", "Gain (dB)")
        self._entitle("Beams", key("━", _DIM, "each dwell"), key("━", BLUE, "mean"))
        self._span(0, -reach_deg, reach_deg)
        self._azimuth_deg = np.linspace(-reach_deg, reach_deg, 121)
        self.dwells = self._curve(_DIM)
        self.mean = self._curve(BLUE)

    def draw(self, moment: Moment) -> None:
        if moment.dwells:
            each_db, mean_db = moment.beams(self._azimuth_deg)
            self.dwells.setData(*joined((self._azimuth_deg, gain_db) for gain_db in each_db[:_MOST_DWELLS]))
            self.mean.setData(self._azimuth_deg, mean_db)
            self._hold(1, -10, each_db.max(), 5)


class PhiPanel(Panel):
    def __init__(self) -> None:
        super().__init__("", "Element", "Dwell")
        colours = (
            pg.mkColor(*(255 * rgb).astype(int)).name() for rgb in _hues(np.linspace(-np.pi, np.pi, 14))
        )
        self._entitle("Weights", scale_key("−180°", colours, "180°"), "dark is weak")
        self.plot.invertY()
        self.image = self._add(pg.ImageItem(axisOrder="row-major", levels=(0, 1)))

    def has_content(self, moment: Moment) -> bool:
        """It makes room for the beam that the user holds."""
        return moment.beam is None

    def draw(self, moment: Moment) -> None:
        if moment.dwells:
            dwells, _, elements = moment.phi.shape
            # A dwell takes one row if no element feeds two channels, and otherwise one for each channel.
            is_shared = (moment.phi != 0).sum(axis=1).max() > 1
            rows = moment.phi.reshape(-1, elements) if is_shared else moment.phi.sum(axis=1)
            gains = np.abs(rows) / (np.abs(rows).max() or 1)
            self.image.setImage(_hues(np.angle(rows)) * gains[..., None], autoLevels=False)
            self._fill(self.image, (-0.5, elements - 0.5), (-0.5, dwells - 0.5))


def _hues(phases_rad: Floats) -> Floats:
    """(..., 3): red, green and blue. They are muted, since the weights are a detail."""
    return np.asarray(0.36 + 0.15 * np.cos(phases_rad[..., None] - [0, 2.1, 4.2]))
