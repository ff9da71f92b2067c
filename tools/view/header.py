"""The bar at the top: whether anything is on the air, the carrier, the source, and the buttons most used."""

from collections.abc import Iterable

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPalette
from PySide6.QtWidgets import QHBoxLayout, QLabel, QPushButton, QSizePolicy, QWidget

from ...controllers import CarrierSensor
from ...hal import MockBench, Replay
from ...hal.devices.conditions import condition_value
from .session import Session
from .theme import ALARM, BUTTON, CHROME


class Header(QWidget):
    """It is red for as long as a real transmitter is on, paused or not."""

    def __init__(self, session: Session, buttons: Iterable[QPushButton]) -> None:
        super().__init__(autoFillBackground=True)
        self._session = session
        self.state = QLabel()
        self.state.setStyleSheet("font-weight: bold; font-size: 15px")
        name = QLabel(session.bench.setup.name, textFormat=Qt.TextFormat.PlainText)
        name.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.stop = QPushButton("Stop transmitting", self)
        self.stop.clicked.connect(session.close)
        row = QHBoxLayout(self)
        row.setContentsMargins(8, 4, 4, 4)
        row.setSpacing(4)
        row.addWidget(self.state)
        row.addSpacing(10)
        row.addWidget(name, stretch=1)
        for button in (self.stop, *buttons):
            button.setMinimumWidth(40)
            button.setStyleSheet(BUTTON)
            row.addWidget(button)
        self.follow()

    def follow(self) -> None:
        session = self._session
        if isinstance(session.loop, CarrierSensor):
            carrier = f"up to {condition_value('_hz', session.loop.estimator.max_frequency_hz)}"
        else:
            carrier = f"at {condition_value('_hz', session.loop.bench.setup.frequency_hz)}"
        text = f"{self._activity()} {carrier}"
        if text != self.state.text():
            self.state.setText(text)
            self.stop.setVisible(session.transmitting)
            colours = QPalette()
            colours.setColor(QPalette.ColorRole.Window, QColor(ALARM if session.transmitting else CHROME))
            self.setPalette(colours)

    def _activity(self) -> str:
        session = self._session
        if session.transmitting:
            return "● TRANSMITTING"
        if isinstance(session.bench, MockBench):
            return "Simulated"
        if isinstance(session.bench, Replay):
            return "Recorded"
        return "Stopped" if session.released else "Receiving"
