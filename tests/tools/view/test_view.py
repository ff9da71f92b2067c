"""The real window, offscreen."""

import enum
import signal
import threading
import time

import numpy as np
import pytest
from calibration_benches import LIGHT_M_S, UHF_HZ, plane_wave, skewed_recording
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QFileDialog

from sparsebeam._signals import STOP_SIGNALS
from sparsebeam.calibration import Calibration, calibrate
from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ArrayModel, ParticleTracker, RandomDesigner, pictures
from sparsebeam.hal import Recorder, Replay, open_bench, open_radar
from sparsebeam.hal.emulators import emulate
from sparsebeam.tools.view.session import Session, Settings
from sparsebeam.tools.view.window import Window, show
from support import azimuths, mock, sparsebeam

LEFT = Qt.MouseButton.LeftButton
RING = {
    "preset": "fmcomms5",
    "array": {"shape": "ring", "elements": 5, "radius_m": 0.045},
    "receiver": {"channels": 5},
    "samples": 1024,
}


class User:
    def __init__(self, qtbot, bench, **options):
        self.qtbot, self.session = qtbot, Session(bench, **options)
        self.window = Window(self.session)
        self.controls = self.window.controls
        self.window.show()
        self.session.start()

    def wait(self, condition):
        self.qtbot.waitUntil(
            lambda: bool(condition()), timeout=240_000
        )  # the first test compiles the kernels

    def watch(self, frames=5):
        """The last result, once what was asked for has been done and this many frames have passed."""
        self.settle()
        until = self.session.taken + frames
        self.wait(lambda: self.session.taken >= until)
        self.window.refresh()
        return self.session.latest.result

    def settle(self):
        self.wait(lambda: not self.session.busy)
        self.window.refresh()

    def click(self, button):
        assert button.isVisible()
        self.qtbot.mouseClick(button, LEFT)
        self.settle()

    def type(self, box, text):
        assert box.isVisible()
        if hasattr(box, "selectAll"):
            box.selectAll()
            self.qtbot.keyClicks(box, f"{text}\r")
        else:
            steps = box.findData(text) - box.currentIndex()
            for _ in range(abs(steps)):
                self.qtbot.keyClick(box, Qt.Key.Key_Down if steps > 0 else Qt.Key.Key_Up)
        self.settle()

    def point(self, panel, x, y):
        return panel.widget.mapFromScene(panel.plot.getViewBox().mapViewToScene(QPointF(x, y)))

    def drag(self, panel, start, end):
        canvas = panel.widget.viewport()
        first, *steps = (self.point(panel, *place) for place in np.linspace(start, end, 4))
        self.qtbot.mouseMove(canvas, first)
        self.qtbot.mousePress(canvas, LEFT, pos=first)
        for step in steps:
            self.qtbot.wait(30)
            self.qtbot.mouseMove(canvas, step)
        self.qtbot.mouseRelease(canvas, LEFT, pos=steps[-1])

    def shown(self):
        return {name for name, panel in self.window.panels.items() if panel.widget.isVisible()}

    def column(self, heading):
        """The numbers under a heading of the table, or None if it is hidden."""
        table = self.window.table
        (k,) = (k for k in range(table.columnCount()) if table.horizontalHeaderItem(k).text() == heading)
        if table.isColumnHidden(k):
            return None
        return sorted(float(table.item(row, k).text()) for row in range(table.rowCount()))


@pytest.fixture
def user(qtbot, tmp_path):
    users = []

    def start(bench, **options):
        users.append(User(qtbot, bench, folder=tmp_path, **options))
        # It is listed before the wait, so that a timeout still ends its thread.
        users[-1].wait(lambda: users[-1].window.pictures)
        return users[-1]

    yield start
    for seen in users:
        seen.window.close()


def test_the_panels_show_the_scene(user):
    seen = user(mock(-20, 31))
    seen.watch()
    angles, trail, beams, phi = map(seen.window.panels.get, ("angles", "azimuth", "dwells", "phi"))
    assert sorted(angles.detections.getData()[0]) == pytest.approx([-20, 31], abs=0.3)
    assert sorted(line.value() for line in angles.sources.values()) == [-20, 31]
    azimuth_deg, level_db = angles.spectrum.getData()
    above = azimuth_deg[level_db > angles.threshold.getData()[1] + 6]
    assert {-20 if a < 0 else 31 for a in above} == {-20, 31}
    lines_deg = [np.nanmean(curve.getData()[1]) for curve in list(trail.tracks.curves.values())[:2]]
    assert sorted(lines_deg) == pytest.approx([-20, 31], abs=0.3)
    assert seen.column("Azimuth, °") == pytest.approx([-20, 31], abs=0.3)
    assert seen.column("SNR, dB") == pytest.approx([10, 10], abs=1)
    assert seen.column("Elevation, °") is None
    assert np.interp([-20, 31], *beams.mean.getData()).min() > 3.01  # random weights give two channels' worth
    assert phi.image.image.shape == (8, 8, 3)
    assert np.interp(angles.detections.getData()[0], azimuth_deg, level_db) == pytest.approx([10, 10], abs=1)
    figures = [card.figure.replace("−", "-").rstrip("°") for card in seen.window.readout.cards]
    assert sorted(map(float, figures)) == pytest.approx([-20, 31], abs=0.3)
    assert seen.window.header.state.text() == "Simulated at 10.4 GHz"
    assert "frames/s" in seen.window.status.text()
    assert "no calibration" in seen.window.status.text()


def test_a_ring_has_a_compass_and_each_signal_its_bearing(user):
    tones = [
        {"azimuth_deg": 179, "rate_deg_s": 6, "waveform": "tone", "offset_hz": -700e3},
        {"azimuth_deg": 90, "waveform": "tone", "offset_hz": 400e3},
    ]
    seen = user(mock(*tones, **RING))
    seen.watch(8)
    assert seen.shown() == {"compass", "azimuth", "spectrum", "waterfall", "bearings"}
    panels = seen.window.panels
    dots = sorted(zip(*panels["compass"].detections.getData(), strict=True))
    assert np.array(dots) == pytest.approx(np.array([[0, -1], [1, 0]]), abs=0.3)  # behind, and to the right
    assert sorted(panels["bearings"].detections.getData()[0]) == pytest.approx([-700, 400], abs=5)
    assert np.nanmax(np.abs(np.diff(panels["azimuth"].truth.getData()[1]))) < 1  # no line across ±180°
    newest_db = panels["waterfall"].image.image[-1]
    loud_khz = np.linspace(-1500, 1500, len(newest_db))[newest_db > newest_db.max() - 3]
    assert set(loud_khz.round(-2)) == {-700, 400}
    seen.drag(panels["compass"], (1, 0), (0.5, 0.87))
    assert pytest.approx(30, abs=2) in azimuths(seen.watch(2).detections)


def test_a_panel_has_a_map_that_peaks_at_the_source(user):
    array = {"shape": "panel", "rows": 4, "columns": 4, "pitch_m": 0.06}
    source = {"azimuth_deg": -30, "elevation_deg": 20}
    seen = user(mock(source, **RING | {"array": array, "receiver": {"channels": 16}}))
    seen.watch(3)
    assert seen.shown() == {"sky", "azimuth", "elevation", "spectrum"}
    level_db = seen.window.panels["sky"].image.image
    elevation_deg, azimuth_deg = np.argwhere(level_db == np.nanmax(level_db)).mean(axis=0) - 90
    assert (azimuth_deg, elevation_deg) == pytest.approx((-30, 20), abs=9)  # a cell of the grid
    assert seen.column("Elevation, °") == pytest.approx([20], abs=0.5)


def test_a_zoom_lasts_until_it_is_reset(user):
    seen = user(mock(-20, preset="fmcomms5"))
    seen.watch(2)
    assert seen.shown() == {"angles", "azimuth", "spectrum"}
    angles = seen.window.panels["angles"]
    seen.drag(angles, (40, -20), (70, -20))
    seen.watch(2)
    assert angles.plot.viewRange()[0] == pytest.approx([-120, 60], abs=2)
    seen.click(seen.controls.reset_zoom)
    assert angles.plot.viewRange()[0] == [-90, 90]
    seen.type(seen.controls.estimator, "music")
    seen.watch(1)
    assert not len(angles.threshold.getData()[0])


def test_a_small_window_shows_whole_panels_and_reaches_the_rest(user):
    seen = user(mock(-20))
    window = seen.window
    window.resize(800, 480)
    seen.watch(2)
    assert (window.width(), window.height(), seen.shown()) == (800, 480, {"angles", "azimuth"})
    for name in seen.shown():
        panel = window.panels[name]
        right = seen.point(panel, *np.max(panel.plot.viewRange(), axis=1))
        assert 200 < right.x() <= panel.widget.width()
        assert panel.widget.mapTo(window, right).x() <= 800
    assert not seen.controls.isVisible()
    seen.click(window.show_details)
    assert seen.shown() == {"spectrum", "dwells", "phi"}
    seen.click(window.show_controls)
    assert seen.controls.isVisible()


def test_a_beam_is_steered_nulled_and_made_to_follow(user, tmp_path):
    seen = user(mock({"azimuth_deg": -20, "snr_db": 20}, 31), record=tmp_path / "run")
    beam = seen.controls.beam
    beam.setChecked(True)
    seen.type(beam.steer, "-20")
    seen.watch(3)
    on_the_strong_db = seen.session.latest.beam.power_db
    seen.type(beam.nulls, "-20")
    assert "leave nothing of the beam" in seen.window.message.text()
    seen.type(beam.nulls, "left")
    assert "give an azimuth in degrees" in seen.window.message.text()
    seen.type(beam.nulls, "60")
    seen.type(beam.track, max(seen.watch(1).tracks, key=lambda track: track.azimuth_deg).id)
    seen.watch(2)
    assert seen.session.latest.beam.power_db == pytest.approx(on_the_strong_db - 10, abs=1)
    gains_db = np.interp([31, -20, 60], *seen.window.panels["beam"].pattern.getData())
    assert gains_db[0] > -1
    assert gains_db[1:].max() < -30
    seen.window.close()
    with Replay(tmp_path / "run.sigmf-meta") as replay:
        assert replay.frames == seen.session.taken


def test_a_beam_takes_the_weights_of_a_file(user, tmp_path, monkeypatch):
    (path := tmp_path / "outer.csv").write_text("1\n0\n0\n-1\n")
    monkeypatch.setattr(QFileDialog, "getOpenFileName", lambda *_: (str(path), ""))
    seen = user(mock(-20, preset="fmcomms5"))
    seen.controls.beam.setChecked(True)
    seen.click(seen.controls.beam.weights)
    seen.watch(2)
    assert seen.session.latest.beam.weights == pytest.approx([1, 0, 0, -1], abs=1e-6)


def test_the_threshold_that_is_drawn_is_right_within_2_db():
    with mock() as bench:
        finder = DirectionFinder(bench, design="random")
        levels_db = [
            pictures.threshold_db(
                finder.manifold, r.dwells, (), model_error=bench.setup.model_error, receiver_noise=0.12
            )
            for r in finder.run(5)
        ]
    for margin_db in (-2, 2):
        with mock({"azimuth_deg": 10, "snr_db": np.median(levels_db) + margin_db}) as bench:
            found = np.mean([bool(r.detections) for r in DirectionFinder(bench, design="random").run(60)])
        assert (found > 0.5) == (margin_db > 0)


def test_the_stages_dwells_and_gain_can_be_changed(user):
    seen = user(mock(-20))
    for box, name in (
        (seen.controls.estimator, "omp"),
        (seen.controls.tracker, "particle"),
        (seen.controls.design, "random"),
    ):
        seen.type(box, name)
    seen.type(seen.controls.dwells, "12")
    result, loop = seen.watch(), seen.session.loop
    assert (type(loop.estimator).__name__, type(loop.tracker), type(loop.designer)) == (
        "OmpEstimator",
        ParticleTracker,
        RandomDesigner,
    )
    assert len(result.dwells) == 12
    assert azimuths(result.tracks) == pytest.approx([-20], abs=0.5)
    seen.type(seen.controls.gain, "73")
    seen.watch(2)
    assert "Lower the receiver gain" in seen.window.health.text()


def test_a_setting_that_cannot_work_pauses_and_can_be_undone(user):
    seen = user(mock(-20, preset="fmcomms5", array={"shape": "ring", "elements": 4, "radius_m": 0.04}))
    seen.type(seen.controls.estimator, "root-music")
    seen.wait(seen.controls.pause.isChecked)
    assert seen.window.message.text().startswith("Paused")
    seen.type(seen.controls.estimator, "sbl")
    seen.click(seen.controls.pause)
    assert seen.watch().detections


def test_pausing_stops_the_bench_and_a_slow_display_loses_no_recorded_frame(user, tmp_path):
    seen = user(mock(-20, frame_period_s=0.005))
    seen.click(seen.controls.pause)
    first, pictures_before = seen.session.taken, seen.window.pictures
    seen.qtbot.wait(100)
    assert seen.session.taken == first
    seen.click(seen.controls.record)
    seen.click(seen.controls.calibrate)
    assert "stop it before you calibrate" in seen.window.message.text()
    seen.click(seen.controls.pause)
    while seen.session.taken < first + 40:  # the display hangs meanwhile
        time.sleep(0.01)
    seen.click(seen.controls.pause)
    seen.click(seen.controls.record)
    with Replay(next(tmp_path.glob("*.sigmf-meta"))) as replay:
        assert replay.frames == seen.session.taken - first > seen.window.pictures - pictures_before


def test_a_click_picks_the_signal(user):
    tones = [{"azimuth_deg": a, "waveform": "tone", "offset_hz": f} for a, f in ((-30, -700e3), (15, 400e3))]
    seen = user(mock(*tones))
    assert len(seen.watch().detections) == 2
    spectrum = seen.window.panels["spectrum"]
    seen.qtbot.mouseClick(spectrum.widget.viewport(), LEFT, pos=seen.point(spectrum, 1100, 10))
    assert not seen.watch(2).detections
    assert "Nothing is detected at" in seen.window.health.text()
    seen.qtbot.mouseClick(spectrum.widget.viewport(), LEFT, pos=seen.point(spectrum, 400, 10))
    assert azimuths(seen.watch(2).detections) == pytest.approx([15], abs=0.5)
    seen.click(seen.controls.any_signal)
    assert len(seen.watch(2).detections) == 2


def test_a_simulated_source_can_be_dragged(user):
    seen = user(mock(-20))
    seen.watch(2)
    seen.drag(seen.window.panels["angles"], (-20, -20), (35, -20))
    assert azimuths(seen.watch(2).detections) == pytest.approx([35], abs=1)


def test_calibrating_mends_a_board_until_its_gain_changes(user, tmp_path):
    seen = user(mock({"azimuth_deg": 12, "snr_db": 25}, simulation={"uncalibrated": True}))
    assert seen.watch(2).flags
    seen.type(seen.controls.reference, "12")
    seen.click(seen.controls.calibrate)
    assert azimuths(seen.watch().tracks) == pytest.approx([12], abs=0.3)
    assert "calibration 0 min old" in seen.window.status.text()
    assert Calibration.load(next(tmp_path.glob("calibration-*.json"))).method == "reference"
    seen.type(seen.controls.gain, "25")
    assert "stale_calibration" in seen.watch(2).flags


def test_seeking_in_a_recording(user, tmp_path):
    with Recorder(mock({"azimuth_deg": 0, "rate_deg_s": 20}), tmp_path / "run") as recorder:
        list(DirectionFinder(recorder).run(21))
    seen = user(Replay(recorder.paths[0]), paced=False)
    seen.wait(lambda: "ended" in seen.window.message.text() and seen.controls.seek.value() == 20)
    assert not seen.controls.gain.isVisible()
    seen.qtbot.keyClick(seen.controls.seek, Qt.Key.Key_PageDown)
    seen.wait(lambda: seen.session.position == 11)
    assert azimuths(seen.session.latest.result.detections) == pytest.approx([10], abs=0.3)


def test_radar_and_sensing_have_their_panels(user):
    radar = user(open_radar("mock:pulse-doppler"), paced=False)
    radar.watch()
    assert radar.window.panels["range-doppler"].image.image.max() > 20
    assert radar.shown() == {"range-doppler", "range"}
    assert radar.column("Range, m") == pytest.approx([3160], abs=40)
    assert radar.column("Azimuth, °") is None
    radar.window.close()
    sensing = user(open_bench("mock:l-array"), settings=Settings(max_frequency_hz=1e9))
    panel = sensing.window.panels["carriers"]
    assert sensing.column("Carrier, MHz") == pytest.approx(sorted(panel.truth.getData()[1]), rel=0.05)
    found_mhz = [*panel.sure.getData()[1], *panel.ambiguous.getData()[1]]
    assert len(found_mhz) == len(panel.truth.getData()[1]) == 6


def test_a_radar_keeps_its_tracks_when_a_recording_starts(qtbot, tmp_path):
    session = Session(open_radar("mock:phaser"), frames=1, paced=False, folder=tmp_path)
    *_, before = session.loop.run(4)
    session.record(True)
    session.start()
    qtbot.waitUntil(lambda: not session.running, timeout=60_000)
    assert session.recorder.frames == 1
    assert (
        [track.id for track in session.latest.result.tracks]
        == [track.id for track in before.tracks]
        == [1, 2]
    )
    truth_deg = [place.azimuth_deg for place in session.latest.trail[-1].truth.values()]
    assert sorted(truth_deg) == pytest.approx(azimuths(before.tracks), abs=2)


def test_channel_delays_are_removed_ahead_of_a_software_combiner(tmp_path):
    rng = np.random.default_rng(1)
    array, gains, lags = ArrayModel.line(4, 0.45 * LIGHT_M_S / UHF_HZ), np.ones(4), [0, 0, 90, 0]
    with open_bench(skewed_recording(tmp_path / "reference", rng, array, np.ones(4), gains, lags)) as bench:
        calibration = calibrate(bench, 0)
    scene = skewed_recording(
        tmp_path / "scene", rng, array, plane_wave(array.positions_m, UHF_HZ, 21), gains, lags
    )
    with open_bench(scene) as bench:
        (result,) = Session(bench, Settings(channels=2), calibration).loop.run(1)
    assert (azimuths(result.detections), result.flags) == (pytest.approx([21], abs=0.5), ())


@pytest.mark.usefixtures("libiio")
def test_a_lost_device_is_a_message_and_the_recording_is_kept(user, tmp_path):
    with emulate("ad9361", {"receiver": {"timeout_s": 0.3, "reconnect_s": 0.1}}) as emulation:
        seen = user(open_bench(emulation.path), record=tmp_path / "run")
        seen.watch()
    seen.wait(lambda: "was not back" in seen.window.message.text() and not seen.session.running)
    assert not seen.controls.isEnabled()
    with Replay(tmp_path / "run.sigmf-meta") as replay:
        assert replay.frames >= 5


def test_a_transmitter_shows_while_it_is_on_and_can_be_stopped(user, emulation):
    seen = user(open_radar(emulation.path, transmit=True))
    header = seen.window.header
    seen.click(seen.controls.pause)
    assert emulation.radio.transmitting
    assert "TRANSMITTING" in header.state.text()
    seen.qtbot.mouseClick(header.stop, LEFT)
    seen.window.refresh()
    assert not emulation.radio.transmitting
    assert header.state.text().startswith("Stopped")


def test_closing_releases_the_bench(user, emulation):
    seen = user(open_radar(emulation.path, transmit=True))
    assert emulation.radio.transmitting
    seen.window.close()
    assert not emulation.radio.transmitting
    assert "acquisition" not in [thread.name for thread in threading.enumerate()]
    assert seen.session.failure is None


def test_the_window_starts_among_windows_signals_and_a_signal_ends_it(qapp, monkeypatch):
    """There `signal.Signals` has a member 0, which has no handler."""
    members = {"CTRL_C_EVENT": 0} | signal.Signals.__members__
    monkeypatch.setattr(signal, "Signals", enum.IntEnum("Signals", members))
    earlier = {number: signal.getsignal(number) for number in STOP_SIGNALS}
    session = Session(mock(20))
    monkeypatch.setattr(session, "start", lambda: signal.raise_signal(signal.SIGINT))  # before Qt's loop runs
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert show(qapp, session, until_done=False, size=None).startswith(b"\x89PNG")
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler or signal.SIG_DFL)


def test_a_screenshot_needs_no_display(tmp_path, monkeypatch):
    for name in ("QT_QPA_PLATFORM", "DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    run = sparsebeam("view", "mock:phaser", "--frames", 5, "--screenshot", tmp_path / "view.png")
    assert run.returncode == 0, run.stderr
    assert (tmp_path / "view.png").stat().st_size > 30_000
