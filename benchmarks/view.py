"""The window's pictures a second, and the loop's rate behind it against its rate alone, both paced in real time."""

import os
import time
from contextlib import closing

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PySide6.QtCore import QEvent, QObject, QTimer
from PySide6.QtWidgets import QApplication

from sparsebeam.hal import open_bench
from sparsebeam.tools.view.session import Session
from sparsebeam.tools.view.window import Window

SECONDS = 10


class Painted(QObject):
    """Counts the frames that really reach the screen."""

    def __init__(self, window):
        super().__init__()
        self.window = window
        self.seen = set()
        for panel in window.panels.values():
            panel.widget.viewport().installEventFilter(self)

    def eventFilter(self, watched, event):
        if event.type() == QEvent.Type.Paint:
            self.seen.add(self.window.pictures)
        return False


def rates(app, period_s, windowed):
    with closing(Session(open_bench("mock:phaser", {"frame_period_s": period_s}))) as session:
        session.start()
        while session.taken < 10 / period_s:  # until the plot against time is full
            time.sleep(0.1)
        if windowed:
            painted = Painted(window := Window(session))
            window.show()
        first, start_s = session.taken, time.perf_counter()
        QTimer.singleShot(1000 * SECONDS, app.exit)
        app.exec()
        taken_s, frames = time.perf_counter() - start_s, session.taken - first
        if windowed:
            window.close()
    return frames / taken_s, len(painted.seen) / taken_s if windowed else 0


if __name__ == "__main__":
    application = QApplication([])
    for period_s in (0.05, 0.025):
        (alone, _), (behind, pictures) = (
            rates(application, period_s, windowed) for windowed in (False, True)
        )
        print(
            f"{alone:.1f} frames/s alone. With the window, {behind / alone:.0%} of that, and {pictures:.1f} pictures/s"
        )
