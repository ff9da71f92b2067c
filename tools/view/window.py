"""The window: the result in large figures, the panels behind it, the controls, and the loop's health."""

import signal
from collections.abc import Sequence

from PySide6.QtCore import QBuffer, QCoreApplication, QLoggingCategory, QSize, Qt, QTimer
from PySide6.QtGui import QCloseEvent, QResizeEvent
from PySide6.QtWidgets import (
    QApplication,
    QFrame,
    QHBoxLayout,
    QLabel,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from ..._signals import STOP_SIGNALS
from ...controllers import RadarResult
from . import theme
from .controls import Controls
from .header import Header
from .panels import rows_for
from .picture import Moment
from .readout import Readout, card_of
from .session import Session
from .table import TrackTable, rows_of

_ACROSS = Qt.Orientation.Horizontal
_DOWN = Qt.Orientation.Vertical
_PICTURE_MS = 20
_SCREEN_SHARE = 0.9  # leaves room for the title bar and the frame
_OFFSCREEN_SIZE = QSize(1280, 720)
_ROOMY = QSize(1000, 600)  # a smaller window shows one row of panels at a time, and folds its controls away
_LEAST_WIDTHS = (280, 180)  # of a panel in each row. Those that do not fit are left out.
_ROW_HEIGHTS = (10, 7, 4)  # the last is the table's
_READOUT_SHARE = 0.15  # of the window's height
_FAULT_LINES = 3


class Window(QWidget):
    """Closing it releases the bench. `panels` go by name, and `pictures` counts the frames that it has drawn."""

    def __init__(self, session: Session) -> None:
        QApplication.setStyle("Fusion")  # which, unlike the native styles, follows the palette
        QApplication.setPalette(theme.palette())
        super().__init__()
        self.session = session
        self.pictures = 0
        self._shown: Moment | None = None
        self._is_small: bool | None = None
        self._rows = rows_for(session)
        self.panels = {name: panel for row in self._rows for name, panel in row.items()}
        self.readout = Readout()
        self.table = TrackTable()
        self.controls = Controls(session, self.reset_zoom)
        self.show_details, self.show_controls = (QPushButton(name) for name in ("Details", "Controls"))
        buttons = (self.controls.pause, self.controls.record, self.show_details, self.show_controls)
        self.header = Header(session, buttons)
        self.status, self.health, self.message = (_label() for _ in range(3))
        self._lay_out()
        for button in (self.show_details, self.show_controls):
            button.setCheckable(True)
            button.toggled.connect(self.redraw)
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
        moment = session.latest
        self.header.follow()
        self.controls.follow()
        self.setWindowTitle(
            f"{'TRANSMITTING: ' * session.transmitting}sparsebeam: {session.bench.setup.name}"
        )
        failure = session.failure and f"Stopped: {session.failure}"
        _say(self.message, failure or session.message, theme.RED if failure else theme.WHITE)
        if moment is not None and moment is not self._shown:
            self._shown = moment
            self.pictures += 1
            self.redraw()

    def resizeEvent(self, event: QResizeEvent) -> None:
        self.readout.setFixedHeight(int(_READOUT_SHARE * self.height()))
        is_small = self.width() < _ROOMY.width() or self.height() < _ROOMY.height()
        if is_small != self._is_small:
            self._is_small = is_small
            self.show_details.setChecked(not is_small)
            self.show_controls.setChecked(not is_small)
        self.redraw()

    def closeEvent(self, event: QCloseEvent) -> None:
        self.timer.stop()
        self.session.close()
        super().closeEvent(event)

    def redraw(self) -> None:
        """Draw the last frame, in the panels that the window now has room for."""
        self._side.setVisible(self.show_controls.isChecked())
        moment = self._shown
        if moment is None:
            return
        result = moment.result
        rows = rows_of(result)
        absence = "No track yet" if result.detections else "Nothing is detected"
        self.readout.show_cards([card_of(row, isinstance(result, RadarResult)) for row in rows], absence)
        self.table.draw(rows)
        # It stays once it has been needed, or the panels would jump as tracks come and go.
        self._needs_table |= len(rows) > self.readout.capacity
        self.table.setVisible(self._needs_table and self.show_details.isChecked())
        self._draw_panels(moment)
        facts = (
            moment.calibration_age,
            moment.levels,
            f"{moment.frame_rate_hz:.0f} frames/s",
            f"{result.time_s:.2f} s",
        )
        _say(self.status, "   ·   ".join(filter(None, facts)), theme.GREY)
        if moment.health or self._faults.isVisible():
            _say(
                self.health,
                "\n".join(moment.health) or "No flag on this frame.",
                theme.ORANGE if moment.health else theme.GREY,
            )
            self._faults.show()

    def _draw_panels(self, moment: Moment) -> None:
        width = self.width() - self._side.width() * self.show_controls.isChecked()
        details = self.show_details.isChecked()
        # Every panel is asked, since some remember what they have seen.
        filled = [[panel for panel in row.values() if panel.has_content(moment)] for row in self._rows]
        wanted = (not (details and self._is_small and filled[1]), details)
        for row, splitter, panels, is_wanted, least in zip(
            self._rows, self._splitters, filled, wanted, _LEAST_WIDTHS, strict=True
        ):
            shown = panels[: max(width // least, 1)] if is_wanted else []
            splitter.setVisible(bool(shown))
            for panel in row.values():
                panel.frame.setVisible(panel in shown)
            for panel in shown:
                panel.draw(moment)

    def _lay_out(self) -> None:
        """Faults and controls scroll, so that neither can make the window larger than the screen."""
        self._splitters = [
            _split(_ACROSS, [panel.frame for panel in row.values()], [panel.share for panel in row.values()])
            for row in self._rows
        ]
        self._needs_table = False
        self._faults = _scrolling(self.health)
        self._faults.setFixedHeight(_FAULT_LINES * self.fontMetrics().lineSpacing())
        self.status.setWordWrap(False)
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        main = QVBoxLayout()
        main.addWidget(self.readout)
        main.addWidget(_split(_DOWN, [*self._splitters, self.table], _ROW_HEIGHTS), stretch=1)
        for note in (self.message, self._faults, self.status):
            main.addWidget(note)
        self._side = _scrolling(self.controls)
        bar_width = self._side.verticalScrollBar().sizeHint().width()
        self._side.setFixedWidth(self.controls.minimumSizeHint().width() + bar_width)
        body = QHBoxLayout()
        body.setContentsMargins(4, 0, 4, 4)
        body.addLayout(main, stretch=1)
        body.addWidget(self._side)
        whole = QVBoxLayout(self)
        whole.setContentsMargins(0, 0, 0, 0)
        whole.setSpacing(4)
        whole.setSizeConstraint(QVBoxLayout.SizeConstraint.SetNoConstraint)  # the panels give way instead
        whole.addWidget(self.header)
        whole.addLayout(body, stretch=1)
        for later in (self.table, self._faults, self._splitters[1]):
            later.hide()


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
    window.redraw()  # a panel that has just appeared is laid out first, and its labels are placed then
    app.processEvents()
    png = QBuffer()
    window.grab().save(png, "PNG")
    window.close()
    return bytes(png.data().data())


def _split(way: Qt.Orientation, parts: Sequence[QWidget], shares: Sequence[int]) -> QSplitter:
    """The parts side by side, with dividers that the user can drag."""
    splitter = QSplitter(way, childrenCollapsible=False, handleWidth=4)
    for part in parts:
        splitter.addWidget(part)
    splitter.setSizes([10_000 * share for share in shares])  # Qt scales them to fit
    return splitter


def _scrolling(content: QWidget) -> QScrollArea:
    area = QScrollArea(widgetResizable=True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidget(content)
    return area


def _label() -> QLabel:
    """Messages hold the user's names and paths, which must not be taken for markup."""
    return QLabel(textFormat=Qt.TextFormat.PlainText, wordWrap=True)


def _say(label: QLabel, text: str, colour: str) -> None:
    label.setText(text)
    label.setVisible(bool(text))
    if (style := f"color: {colour}") != label.styleSheet():
        label.setStyleSheet(style)
