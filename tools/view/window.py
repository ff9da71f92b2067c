"""The window: panels for the loop that runs, its tracks, its controls, and its health."""

import signal
from collections.abc import Sequence

from PySide6.QtCore import QBuffer, QCoreApplication, QLoggingCategory, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import (
    QApplication,
    QFrame,
    QHBoxLayout,
    QLabel,
    QScrollArea,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from ..._signals import STOP_SIGNALS
from .controls import Controls
from .panels import columns_for
from .picture import Moment
from .session import Session
from .table import TrackTable

_ACROSS = Qt.Orientation.Horizontal
_DOWN = Qt.Orientation.Vertical
_PICTURE_MS = 20
_SCREEN_SHARE = 0.9  # leaves room for the title bar and the frame
_OFFSCREEN_SIZE = QSize(1280, 700)
_COLUMN_WIDTHS = (4, 3, 3)
_PLOTS_TO_TABLE = (4, 1)
_TABLE_TO_NOTES = (3, 2)


class Window(QWidget):
    """Closing it releases the bench. `panels` go by name, and `pictures` counts the frames that it has drawn."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self.session = session
        self.pictures = 0
        self._shown: Moment | None = None
        self.setWindowTitle(f"sparsebeam: {session.bench.setup.name}")
        columns = columns_for(session)
        self.panels = {name: panel for column in columns for name, panel in column.items()}
        self._columns = [_split(_DOWN, [panel.widget for panel in column.values()]) for column in columns]
        self.table = TrackTable()
        self.controls = Controls(session, self.reset_zoom)
        self.status, self.health, self.message = (_label() for _ in range(3))
        self._lay_out()
        is_offscreen = QApplication.platformName() == "offscreen"
        self.resize(_OFFSCREEN_SIZE if is_offscreen else self.screen().availableSize() * _SCREEN_SHARE)
        self.timer = QTimer(self, interval=_PICTURE_MS)
        self.timer.timeout.connect(self.refresh)
        self.timer.start()

    def reset_zoom(self) -> None:
        for panel in self.panels.values():
            panel.reset_zoom()

    def refresh(self) -> None:
        session = self.session
        moment = self.session.latest
        self.controls.follow()
        _say(
            self.message,
            f"Stopped: {session.failure}" if session.failure else session.message,
            bool(session.failure),
        )
        if moment is None or moment is self._shown:
            return
        self._shown = moment
        self.pictures += 1
        self._draw_panels(moment)
        self.table.draw(moment.result)
        facts = (
            f"{moment.result.time_s:.2f} s",
            f"{moment.frame_rate_hz:.0f} frames/s",
            moment.levels,
            moment.calibration_age,
        )
        self.status.setText("   |   ".join(filter(None, facts)))
        _say(self.health, "\n".join(moment.health) or "No fault is flagged.", bool(moment.health))

    def closeEvent(self, event: QCloseEvent) -> None:
        self.timer.stop()
        self.session.close()
        super().closeEvent(event)

    def _draw_panels(self, moment: Moment) -> None:
        for panel in self.panels.values():
            has_content = panel.has_content(moment)
            panel.widget.setVisible(has_content)
            if has_content:
                panel.draw(moment)
        for column in self._columns:
            column.setVisible(any(not column.widget(k).isHidden() for k in range(column.count())))  # type: ignore[union-attr]

    def _lay_out(self) -> None:
        """Notes and controls scroll, so that neither can make the window larger than the screen."""
        notes = QWidget()
        lines = QVBoxLayout(notes)
        lines.setContentsMargins(6, 0, 0, 0)
        for label in (self.message, self.health):
            lines.addWidget(label)
        lines.addStretch()
        plots = _split(_ACROSS, self._columns, _COLUMN_WIDTHS)
        foot = _split(_ACROSS, [self.table, _scrolling(notes)], _TABLE_TO_NOTES)
        main = QVBoxLayout()
        main.addWidget(_split(_DOWN, [plots, foot], _PLOTS_TO_TABLE), stretch=1)
        main.addWidget(self.status)
        side = _scrolling(self.controls)
        side.setFixedWidth(
            self.controls.minimumSizeHint().width() + side.verticalScrollBar().sizeHint().width()
        )
        whole = QHBoxLayout(self)
        whole.setContentsMargins(4, 4, 0, 4)
        whole.addLayout(main, stretch=1)
        whole.addWidget(side)


def show(app: QCoreApplication, session: Session, *, until_done: bool, size: tuple[int, int] | None) -> bytes:
    """Run the window until it is closed, or until the session is done. Returns its last picture, as PNG."""
    window = Window(session)
    if size is not None:
        window.resize(*size)
    # Python's handler runs at the next tick of the timer. An exception there would be swallowed by Qt.
    stops: list[int] = []
    for number in STOP_SIGNALS:
        if callable(signal.getsignal(number)):
            signal.signal(number, lambda number, _: stops.append(number))
    window.timer.timeout.connect(lambda: stops and app.exit())
    if until_done:
        window.timer.timeout.connect(lambda: session.running or app.exit())
    if QApplication.platformName() == "offscreen":  # which would warn that it has no window manager
        QLoggingCategory.setFilterRules("default.warning=false")
    window.show()
    session.start()
    app.exec()
    window.refresh()
    app.processEvents()
    app.processEvents()  # a panel that has just appeared is laid out first, and drawn then
    png = QBuffer()
    window.grab().save(png, "PNG")
    window.close()
    return bytes(png.data().data())


def _split(way: Qt.Orientation, parts: Sequence[QWidget], shares: Sequence[int] = (1,) * 5) -> QSplitter:
    """The parts side by side, with dividers that the user can drag."""
    splitter = QSplitter(way, childrenCollapsible=False, handleWidth=2)
    for part in parts:
        splitter.addWidget(part)
    splitter.setSizes([10_000 * share for share in shares[: len(parts)]])  # Qt scales them to fit
    return splitter


def _scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(content)
    return area


def _label() -> QLabel:
    """Messages hold the user's names and paths, which must not be taken for markup."""
    return QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)


def _say(label: QLabel, text: str, alarming: bool) -> None:
    if text != label.text():
        label.setText(text)
        label.setVisible(bool(text))
        label.setStyleSheet("color: #d1242f; font-weight: bold" if alarming else "")
