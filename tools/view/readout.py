"""The result in large figures: a card for each track, or for each carrier."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from PySide6.QtCore import QRect, Qt
from PySide6.QtGui import QColor, QFont, QFontMetrics, QPainter, QPaintEvent
from PySide6.QtWidgets import QWidget

from .theme import BACKGROUND, GREY, WHITE, track_colour

_LEAST_CARD_WIDTH = 2.3  # in heights
_GAP = 4
_LEFT = Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignVCenter


class Card(NamedTuple):
    name: str
    figure: str
    details: str
    colour: str


def card_of(row: Mapping[str, Any], is_radar: bool) -> Card:
    """From a row of the table. A radar's figure is the range, and any other's the bearing."""

    def text(key: str, form: str, scale: float = 1.0) -> str:
        return "" if row.get(key) is None else form.format(row[key] / scale).replace("-", "−")

    azimuth = text("azimuth_deg", "{:+z.1f}°")
    elevation = text("elevation_deg", "elevation {:+z.1f}°") if row.get("elevation_deg") else ""
    if is_radar:
        figure = text("range_m", "{:.1f} m")
        details = [azimuth, elevation, text("range_rate_m_s", "{:+z.1f} m/s")]
    else:
        figure = azimuth
        offset = text("offset_hz", "{:+z.0f} kHz", 1e3) if abs(row.get("offset_hz", 0)) >= 500 else ""
        details = [text("std_deg", "±{:.2f}°"), elevation, text("snr_db", "SNR {:z.0f} dB"), offset]
        details.append(text("range_m", "{:.1f} m"))
    name = f"Track {row['id']}" if "id" in row else text("frequency_hz", "{:.1f} MHz", 1e6)
    name += ", echo" * bool(row.get("echo")) + f", {row['state']}" * (row["state"] != "seen")
    colour = track_colour(row["id"]) if "id" in row else WHITE
    return Card(name, figure, "   ".join(filter(None, details)), colour)


class Readout(QWidget):
    """Its type grows with its height. `capacity` is how many cards fit."""

    def __init__(self) -> None:
        super().__init__()
        self.cards: list[Card] = []
        self._absence = ""

    @property
    def capacity(self) -> int:
        return max(int(self.width() / (_LEAST_CARD_WIDTH * self.height())), 1)

    def show_cards(self, cards: list[Card], absence: str) -> None:
        """absence: what stands there when there is no card."""
        if (cards, absence) != (self.cards, self._absence):
            self.cards, self._absence = cards, absence
            self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        cards = self.cards[: self.capacity] or [Card("", self._absence, "", GREY)]
        if hidden := len(self.cards[self.capacity :]):
            cards[-1] = cards[-1]._replace(name=f"{cards[-1].name}, and {hidden} more")
        height = self.height()
        width = (self.width() + _GAP) // len(cards)
        with QPainter(self) as painter:
            for k, card in enumerate(cards):
                area = QRect(k * width, 0, width - _GAP, height)
                painter.fillRect(area, QColor(BACKGROUND))
                painter.fillRect(area.x(), 0, 4, height, QColor(card.colour))
                small = max(0.13 * height, 11)
                for text, top, share, size, colour in (
                    (card.name, 0.04, 0.2, small, GREY),
                    (card.figure, 0.2, 0.56, (0.5 if self.cards else 0.3) * height, card.colour),
                    (card.details, 0.75, 0.2, small, WHITE),
                ):
                    line = QRect(area.x() + 14, int(top * height), area.width() - 20, int(share * height))
                    self._write(painter, line, text, size, colour)

    def _write(self, painter: QPainter, area: QRect, text: str, size: float, colour: str) -> None:
        """Large figures shrink to fit, and small print is cut short."""
        font = QFont(self.font())
        font.setPixelSize(int(size))
        font.setBold(size > 0.4 * self.height())
        if font.bold() and (needed := QFontMetrics(font).horizontalAdvance(text)) > area.width():
            font.setPixelSize(max(int(0.97 * size * area.width() / needed), 1))
        painter.setFont(font)
        painter.setPen(QColor(colour))
        painter.drawText(
            area, _LEFT, QFontMetrics(font).elidedText(text, Qt.TextElideMode.ElideRight, area.width())
        )
