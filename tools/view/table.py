"""The table of tracks, or of carriers for a loop that has no tracks."""

from typing import Any

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem

from ...controllers import FrameResult, Result, SensingResult
from ...dsp import Detection, Track, wrap_deg
from .theme import BACKGROUND, RULE, WHITE, track_colour

# By key: the heading, the unit's size, and the format.
_COLUMNS = {
    "id": ("Track", 1, ".0f"),
    "frequency_hz": ("Carrier, MHz", 1e6, ".3f"),
    "range_m": ("Range, m", 1, ".2f"),
    "range_rate_m_s": ("Rate, m/s", 1, "+z.2f"),
    "azimuth_deg": ("Azimuth, °", 1, "+z.2f"),
    "std_deg": ("σ, °", 1, ".2f"),
    "elevation_deg": ("Elevation, °", 1, "+z.2f"),
    "rate_deg_s": ("Rate, °/s", 1, "+z.1f"),
    "offset_hz": ("Offset, kHz", 1e3, "+z.1f"),
    "snr_db": ("SNR, dB", 1, ".1f"),
    "state": ("State", 1, ""),
}
_SAME_SOURCE_DEG = 5.0  # between a track and the detection that gives its SNR


class TrackTable(QTableWidget):
    """A column appears once something has had a value for it, and then stays."""

    def __init__(self) -> None:
        super().__init__(0, len(_COLUMNS))
        self._filled: set[str] = set()
        self.setHorizontalHeaderLabels([heading for heading, _, _ in _COLUMNS.values()])
        self.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 4)
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setStyleSheet(f"QTableWidget {{ background: {BACKGROUND}; gridline-color: {RULE} }}")

    def draw(self, rows: list[dict[str, Any]]) -> None:
        self._filled |= {key for row in rows for key, value in row.items() if _says_something(key, value)}
        self.setRowCount(len(rows))
        for column, key in enumerate(_COLUMNS):
            self.setColumnHidden(column, key not in (self._filled or {"id", "state"}))
            for line, row in enumerate(rows):
                cell = QTableWidgetItem(_text(key, row.get(key)))
                cell.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                cell.setForeground(QColor(track_colour(row["id"]) if "id" in row else WHITE))
                self.setItem(line, column, cell)


def rows_of(result: Result) -> list[dict[str, Any]]:
    """Each track's figures and state, or each carrier's."""
    if isinstance(result, SensingResult):
        carriers = sorted(result.detections, key=lambda carrier: carrier.frequency_hz)
        return [vars(c) | {"state": "ambiguous" if c.ambiguous else "seen"} for c in carriers]
    rows = []
    for track in sorted(result.tracks, key=lambda track: track.id):
        row = vars(track) | {"state": "coasting" if track.coasting else "seen"}
        if isinstance(result, FrameResult) and (own := _detection_of(track, result)):
            row |= {"snr_db": own.snr_db, "range_m": own.range_m}
            row |= {"state": "ambiguous"} if own.ambiguous else {}
        rows.append(row)
    return rows


def _detection_of(track: Track, result: FrameResult) -> Detection | None:
    def apart_deg(detection: Detection) -> float:
        across_deg = wrap_deg(detection.azimuth_deg - track.azimuth_deg)
        return abs(complex(across_deg, detection.elevation_deg - track.elevation_deg))

    near = [] if track.coasting else [d for d in result.detections if apart_deg(d) < _SAME_SOURCE_DEG]
    return min(near, key=lambda d: (abs(d.offset_hz - track.offset_hz), apart_deg(d)), default=None)


def _says_something(key: str, value: object) -> bool:
    """An array that cannot measure elevation gives 0 for it."""
    return value is not None and (key != "elevation_deg" or value != 0)


def _text(key: str, value: float | str | None) -> str:
    _, unit, form = _COLUMNS[key]
    if value is None or isinstance(value, str):
        return value or ""
    return format(value / unit, form)
