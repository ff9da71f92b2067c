"""The controls of the beam that the window holds beside its loop."""

from pathlib import Path

from PySide6.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFileDialog,
    QFormLayout,
    QGroupBox,
    QLineEdit,
    QPushButton,
    QSpinBox,
)

from ...controllers import DirectionFinder
from ...dsp import Beam
from ..commands.beam_wiring import beam_of
from .session import Session
from .theme import CHECK_BOX

_TAPERS = ("uniform", "chebyshev:25", "taylor:30", "hamming", "hann", "blackman")


class BeamControls(QGroupBox):
    """Each edit asks for the whole beam. One that cannot be formed brings a message, and the last beam stays."""

    def __init__(self, session: Session) -> None:
        super().__init__("Form a beam", checkable=True, checked=False)
        self.setStyleSheet(CHECK_BOX)
        self._session = session
        self._weights_file: Path | None = None
        self.steer = QDoubleSpinBox(minimum=-180, maximum=180, decimals=1, suffix="°")
        self.elevation = QDoubleSpinBox(minimum=-90, maximum=90, decimals=1, suffix="°")
        self.track = QSpinBox(minimum=0, maximum=999_999)
        for box in (self.steer, self.elevation, self.track):
            box.setKeyboardTracking(False)
        self.track.setSpecialValueText("none")
        self.track.setToolTip("Point the beam at the track with this id, with nulls on the others.")
        self.taper = QComboBox(editable=True, insertPolicy=QComboBox.InsertPolicy.NoInsert)
        self.taper.addItems(_TAPERS)
        self.nulls = QLineEdit(placeholderText="such as -30 45")
        self.nulls.setToolTip("Azimuths in degrees, or AZ,EL, with spaces between them.")
        self.difference = QCheckBox("Difference beam")
        self.weights = QPushButton("Own weights…")
        self.weights.setCheckable(True)

        form = QFormLayout(self)
        form.setVerticalSpacing(3)
        form.addRow("Steer", self.steer)
        assert isinstance(session.loop, DirectionFinder)
        if session.loop.manifold.field.shape != "line":
            form.addRow("Elevation", self.elevation)
        form.addRow("Follow track", self.track)
        form.addRow("Taper", self.taper)
        form.addRow("Nulls", self.nulls)
        form.addRow(self.difference)
        form.addRow(self.weights)

        typed_taper = self.taper.lineEdit()
        assert typed_taper is not None
        for edited in (
            self.toggled,
            self.steer.valueChanged,
            self.elevation.valueChanged,
            self.track.valueChanged,
            self.taper.activated,
            typed_taper.editingFinished,
            self.nulls.editingFinished,
            self.difference.toggled,
        ):
            edited.connect(self._request)
        self.weights.clicked.connect(self._choose_weights)

    def _choose_weights(self, wanted: bool) -> None:
        name = QFileDialog.getOpenFileName(self, "Weights, a row for each element")[0] if wanted else ""
        self._weights_file = Path(name) if name else None
        self.weights.setChecked(bool(name))
        self.weights.setToolTip("Click again to go back to the taper." if name else "")
        self.taper.setEnabled(not name)
        self._request()

    def _request(self) -> None:
        asked = (
            self.steer.value(),
            self.elevation.value(),
            self.nulls.text().replace(", ", " ").split(),
            "uniform" if self._weights_file else self.taper.currentText(),
            self.difference.isChecked(),
            self._weights_file,
        )
        wanted = self.isChecked()

        def beam() -> Beam | None:
            return beam_of(*asked) if wanted else None

        self._session.hold_beam(beam, self.track.value() or None)
