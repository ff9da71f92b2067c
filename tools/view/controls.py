"""The controls. Each sends the session a request, and then shows what the session really does."""

import time
from collections.abc import Callable, Iterable

from PySide6.QtCore import QSignalBlocker, Qt
from PySide6.QtWidgets import QComboBox, QDoubleSpinBox, QFormLayout, QPushButton, QSlider, QSpinBox, QWidget

from ...controllers import DESIGNERS, ESTIMATORS, TRACKERS, DirectionFinder
from ...hal import LiveBench
from .beam_controls import BeamControls
from .session import Session

_DIRECT = Qt.FindChildOption.FindDirectChildrenOnly
_NAMES = {
    "sbl": "Sparse Bayesian",
    "omp": "Matching pursuit",
    "l1": "ℓ1 minimisation",
    "bartlett": "Bartlett",
    "mvdr": "MVDR",
    "music": "MUSIC",
    "smoothed-music": "Smoothed MUSIC",
    "root-music": "Root-MUSIC",
    "ekf": "Kalman",
    "ukf": "Unscented Kalman",
    "particle": "Particle filter",
    "adaptive": "Adaptive",
    "closed-form": "Closed form",
    "printed": "As published",
    "random": "Random",
    "gaussian": "Gaussian",
    "sweep": "Beam sweep",
}


class Controls(QWidget):
    """The window's side bar. Controls that do not apply to the source or the loop are left out.

    `pause` and `record` are for the window to place, since they stay in sight when the bar is folded away.
    """

    def __init__(self, session: Session, reset_zoom: Callable[[], None]) -> None:
        super().__init__()
        self._session = session
        self._form = QFormLayout(self)
        self._form.setVerticalSpacing(5)
        self._form.setContentsMargins(4, 0, 4, 0)
        finds = isinstance(session.loop, DirectionFinder)
        live = isinstance(session.bench, LiveBench)
        combines = session.loop.bench.setup.network is not None

        self.pause = QPushButton("Pause")
        self.record = QPushButton("Record")
        for button, request in ((self.pause, session.pause), (self.record, session.record)):
            button.setCheckable(True)
            button.toggled.connect(request)
        self.estimator = self._choice("estimator", ESTIMATORS)
        self.tracker = self._choice("tracker", TRACKERS)
        self.design = self._choice("design", DESIGNERS)
        self.dwells = _number(1, 4096, session.set_dwells)
        self.gain = _number(-10, 73, session.set_gain)
        self.any_signal = QPushButton("All signals")
        self.calibrate = QPushButton("Calibrate at")
        self.any_signal.clicked.connect(lambda: session.pick_signal(None))
        self.reset_zoom = QPushButton("Reset zoom")
        self.reset_zoom.clicked.connect(reset_zoom)
        self.beam = BeamControls(session) if session.can_form_beams else None
        self.reference = QDoubleSpinBox(minimum=-180, maximum=180, decimals=1, suffix="°")
        self.reference.setToolTip("Where the one source stands that Calibrate measures the array on.")
        self.calibrate.clicked.connect(lambda: session.calibrate(self.reference.value()))
        self.seek = QSlider(Qt.Orientation.Horizontal)
        self.seek.setMaximum((session.length or 1) - 1)
        self.seek.setTracking(False)
        self.seek.valueChanged.connect(session.seek)

        rows: tuple[tuple[str | QWidget, QWidget, bool], ...] = (
            ("Frame", self.seek, session.length is not None),
            ("Estimator", self.estimator, finds),
            ("Tracker", self.tracker, finds),
            ("Weights", self.design, finds and combines),
            ("Dwells", self.dwells, live or combines),
            ("Gain, dB", self.gain, session.gain_db is not None),
            (self.calibrate, self.reference, finds and live),
            (self.any_signal if finds else "", self.reset_zoom, True),
        )
        for left, right, applies in rows:
            if applies:
                self._form.addRow(left, right)
        if self.beam is not None:
            self._form.addRow(self.beam)
        self._recording_since_s: float | None = None
        self.follow()

    def follow(self) -> None:
        """Show the session's true state, since it may refuse a request or pause by itself."""
        session = self._session
        settings = self._session.settings
        for widget in (self, self.pause, self.record):
            widget.setEnabled(session.takes_requests)
        if session.busy:
            return
        widgets = (self.pause, self.record, *self.findChildren(QWidget, options=_DIRECT))
        blockers = [QSignalBlocker(widget) for widget in widgets]
        self.pause.setChecked(session.paused)
        self.pause.setText("Resume" if session.paused else "Pause")
        self._show_recording(session.recorder is not None)
        self.any_signal.setEnabled(settings.offset_hz is not None)
        for box, name in (
            (self.estimator, settings.estimator),
            (self.tracker, settings.tracker),
            (self.design, settings.design),
        ):
            box.setCurrentIndex(box.findData(name))
        for spin, value in (
            (self.dwells, session.loop.bench.setup.dwells),
            (self.gain, session.gain_db or 0),
        ):
            if spin.parent() is self and spin.value() != value:
                spin.setValue(value)
        if session.length is not None and not self.seek.isSliderDown():
            self.seek.setValue(max(session.position - 1, 0))
        for blocker in blockers:
            blocker.unblock()

    def _show_recording(self, is_recording: bool) -> None:
        self.record.setChecked(is_recording)
        if not is_recording:
            self._recording_since_s = None
            self.record.setText("Record")
            return
        self._recording_since_s = self._recording_since_s or time.monotonic()
        minutes, seconds = divmod(int(time.monotonic() - self._recording_since_s), 60)
        self.record.setText(f"Stop ({minutes}:{seconds:02})")

    def _choice(self, setting: str, names: Iterable[str]) -> QComboBox:
        box = QComboBox()
        for name in dict.fromkeys([*names, getattr(self._session.settings, setting)]):
            box.addItem(_NAMES.get(name, name), name)
        box.activated.connect(lambda index: self._session.change(**{setting: box.itemData(index)}))
        return box


def _number(least: int, most: int, request: Callable[[int], None]) -> QSpinBox:
    box = QSpinBox(minimum=least, maximum=most)
    box.setKeyboardTracking(False)
    box.valueChanged.connect(request)
    return box
