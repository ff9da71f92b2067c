"""Calibration on a table: a close source, echoes, and the warnings on a calibration that may do harm."""

import calibration_rooms as rooms
import numpy as np
import pytest
from calibration_benches import (
    LIGHT_M_S,
    UHF_HZ,
    UHF_RATE_HZ,
    command,
    plane_wave,
    rtl_recording,
    skewed_recording,
    strongest_deg,
    tracked,
)
from measured import truth_rows

from calibration_trials import TONE, board, gain_errors, rough, true_gains
from sparsebeam.calibration import Calibration, calibrate, check, renew
from sparsebeam.calibration.solvers.gating import gate
from sparsebeam.dsp import ArrayModel, InputError
from sparsebeam.hal import Samples, open_bench
from sparsebeam.hal.emulators import emulate
from support import gaussian, rms

BOARD = ("mock:phaser", "--uncalibrated")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_close_reference_needs_its_range():
    assert rms([rooms.close_reference(seed, stated=True)[0] for seed in range(3)]) < 1
    assert rooms.close_reference(0, stated=False)[0] > 9


def test_the_range_counts_in_checks_and_renewals_too():
    with board(sources=[TONE | {"range_m": 0.5, "azimuth_deg": 20}]) as bench:
        found = calibrate(bench, 20, range_m=0.5)
        assert check(bench, found, 20, range_m=0.5).holds
        assert not check(bench, found, 20).holds
        bench.front_end.restart()
        renewed = renew(bench, found, 20, range_m=0.5)
        assert gain_errors(renewed.total_gains(10.4e9), true_gains(bench.front_end))[0] < 1.2


def test_one_placement_says_what_it_cannot_know():
    said = command("calibrate", *BOARD, "--out", "c.json").stdout
    assert "far field begins at 0.666 m" in said  # 2 (98 mm)² / 28.8 mm
    assert "Echoes are not in this uncertainty" in said
    assert "far field" not in command("calibrate", *BOARD, "--range-m", 1, "--out", "d.json").stdout


def test_gating_states_its_error_in_many_rooms():
    """The gains of each carrier are computed, not measured, which makes a room cheap."""
    true_deg, stated_deg = [], []
    wavenumbers = 2 * np.pi * rooms.CARRIERS_HZ[:, None] / LIGHT_M_S
    for seed in range(30):
        rng = np.random.default_rng(seed)
        gains = np.exp(2j * np.pi * rng.random(8) + 0.1j * wavenumbers * rng.standard_normal(8))
        field = 1
        for echo in rooms.echoes(seed):
            paths_m = echo["extra_path_m"] - rooms.POSITIONS_M @ rooms.point_m(echo["azimuth_deg"], 1)
            field = field + 10 ** (echo["gain_db"] / 20) * np.exp(-1j * wavenumbers * paths_m)
        x = gains * field * (1 + 0.02 * gaussian(rng, 17, 8)) * np.exp(2j * np.pi * rng.random((17, 1)))
        gated = gate(x, rooms.CARRIERS_HZ, 0.02**2)
        true_deg.append(rms([gain_errors(*pair)[0] for pair in zip(gated.gains, gains, strict=True)]))
        stated_deg.append(np.degrees(np.sqrt(gated.variances.mean() / 2)))
    assert np.median(true_deg) < 2
    assert 1 / 1.5 < np.median(np.divide(true_deg, stated_deg)) < 1.5


def test_a_recording_is_gated_and_its_strongest_echo_reported(tmp_path):
    pytest.importorskip("matplotlib")
    path, true_at = rooms.recorded_room(0, "room")
    command("calibrate", path, "--gate-echoes", "--out", "c.json", "--report", "page.svg")
    found = Calibration.load("c.json")
    assert rooms.scores(found, true_at)[0] < 1  # without gating, about 20°
    strongest = found.reference.echoes[0]
    assert strongest.delay_s * LIGHT_M_S == pytest.approx(rooms.echoes(0)[0]["extra_path_m"], abs=0.15)
    assert strongest.level_db == pytest.approx(-8, abs=2.5)
    page = (tmp_path / "page.svg").read_text()
    assert all(title in page for title in ("Phase against frequency", "Removed by gating", "Gating removed"))


@pytest.mark.usefixtures("libiio")
def test_an_emulated_phaser_gates_with_its_own_transmitter():
    antenna = {"azimuth_deg": 0, "snr_db": 45, "range_m": 1.5}
    antenna["reflections"] = [{"azimuth_deg": 40, "gain_db": -10, "extra_path_m": 1.2}]
    with emulate("phaser", rough(3, (), {"generator": antenna})) as served:
        options = "--transmit -20 --range-m 1.5 --frequency 10GHz:10.5GHz:62.5MHz --gate-echoes --dwells 16"
        command("calibrate", served.path, "--out", "c.json", *options.split())
        assert (served.radio.transmitting, served.beamformer.transmitting) == (False, False)
        assert rooms.scores(Calibration.load("c.json"), rooms.truth_of(served.front_end))[0] < 2


def test_a_turntable_is_gated_and_its_recording_solves_alike(tmp_path):
    echo = "{ azimuth_deg = 35, gain_db = -10, extra_path_m = 2.5 }"
    (tmp_path / "room.toml").write_text(
        'preset = "fmcomms5"\nsamples = 256\nturntable = { driver = "mock" }\ngenerator = { driver = "mock" }\n'
        "[simulation]\nuncalibrated = true\nsources = []\n"
        f"generator = {{ azimuth_deg = 0, snr_db = 45, reflections = [{echo}] }}"
    )
    options = "--sweep -45:45:15 --frequency 2.25GHz:2.55GHz:37.5MHz --transmit -20 --dwells 1 --gate-echoes"
    command("calibrate", "room.toml", *options.split(), "--record", "stops", "--out", "live.json")
    command("calibrate", "stops", "--gate-echoes", "--out", "again.json")
    command("calibrate", "stops", "--force", "--out", "ungated.json")
    live, again = Calibration.load("live.json"), Calibration.load("again.json")
    assert (live.method, len(live.responses)) == ("sweep", 9)
    assert live.reference.echoes[0].delay_s * LIGHT_M_S == pytest.approx(2.5, abs=0.3)
    assert again.total_gains(2.4e9) == pytest.approx(live.total_gains(2.4e9), abs=1e-3)
    with open_bench("stops") as replay:
        assert np.all(np.diff([frame.time_s for frame in iter(replay.acquire, None)]) > 0)

    def error_deg(file):
        runs = [
            (az, tracked("room.toml", "--calibration", file, "--emitter", az, "--frames", 1))
            for az in (-38, 7)
        ]
        return rms([strongest_deg(frames) - az for az, frames in runs])

    assert error_deg("live.json") < 0.3 < 0.6 < error_deg("ungated.json")


@pytest.mark.usefixtures("libiio")
def test_an_emulated_phaser_is_calibrated_for_its_radar():
    errors_deg, flags = rooms.radar_frames(1, frames=2)
    assert flags == []
    assert errors_deg == pytest.approx([0, 0], abs=1)


def test_placements_average_echoes_out_and_state_what_is_left():
    true_deg, stated_deg = map(rms, np.transpose([rooms.pooled(seed, 8) for seed in range(3)]))
    assert true_deg < 10  # one placement leaves about 20°
    assert 1 / 1.5 < true_deg / stated_deg < 1.5


def test_a_mock_is_carried_about_and_its_recording_pools_alike():
    options = "--placements 7 --range-m 1 --dwells 16 --record walk --out live.json"
    assert "7 placements disagree" in command("calibrate", *BOARD, *options.split()).stdout
    command("calibrate", "walk.sigmf-meta", "--out", "again.json")
    live, again = (Calibration.load(name).total_gains(10.4e9) for name in ("live.json", "again.json"))
    assert again == pytest.approx(live, abs=1e-3)
    with board() as bench:
        assert gain_errors(live, true_gains(bench.front_end))[0] < 0.7


@pytest.mark.usefixtures("libiio")
def test_a_person_is_asked_for_each_placement():
    with emulate("ad9361", rough(sources=[TONE | {"azimuth_deg": 12}])) as served:
        words = "calibrate", served.path, "--placements", 2, "--azimuth", 12, "--out", "c.json"
        with pytest.raises(InputError, match="ended at placement 2 of 2"):
            command(*words, typed="\n")
        asked = command(*words, typed="\nleft\n12°\n").stderr
    assert "Placement 2 of 2: put the source at -7°" in asked
    assert "Type its azimuth" in asked
    assert Calibration.load("c.json").reference.disagreement_deg < 1


def test_a_ring_is_calibrated_by_cable():
    rng = np.random.default_rng(4)
    ring, gains = ArrayModel.ring(5, 0.235), np.exp(2j * np.pi * rng.random(5))
    reference = skewed_recording("noise", rng, ring, np.ones(5), gains, np.zeros(5), width=1.1)
    command("calibrate", reference, "--wired", "--out", "c.json")
    command("calibrate", reference, "--wired", "--calibration", "c.json", "--check")
    scene = skewed_recording(
        "scene", rng, ring, plane_wave(ring.positions_m, UHF_HZ, 130), gains, np.zeros(5)
    )
    assert strongest_deg(tracked(scene, "--calibration", "c.json")) == pytest.approx(130, abs=0.3)
    command("calibrate", scene, "--azimuth", 130, "--out", "air.json")
    with pytest.raises(InputError, match="over the air"):
        command("calibrate", reference, "--wired", "--calibration", "air.json", "--renew", "--out", "r.json")


@pytest.mark.parametrize("seed", range(3))
def test_a_source_that_stands_elsewhere_brings_a_warning(seed):
    with board(seed, [TONE | {"azimuth_deg": 30}]) as bench:
        (warning,) = calibrate(bench, 0).warnings
        assert float(warning.split("azimuth ")[1].split("°")[0]) == pytest.approx(30, abs=8)
        assert calibrate(bench, 30).warnings == ()


@pytest.mark.parametrize(
    ("levels_db", "dead"),
    [
        ([0, -19, 1, 0, -1, 0, 1, 0], (1,)),
        ([5, -19, 3, -4, 4, -6, 0, 2], ()),
        ([5, -60, 3, -4, 4, -6, 0, 2], (1,)),
    ],
)
def test_a_weak_element_among_uneven_ones_is_faded_and_not_dead(levels_db, dead):
    rng = np.random.default_rng(0)
    samples = 10 ** (1 + np.array(levels_db)[:, None] / 20) * gaussian(rng, 2048) + gaussian(rng, 8, 2048)
    found = calibrate(Samples(samples, ArrayModel.line(8, 0.3), UHF_HZ, UHF_RATE_HZ), force=True)
    assert found.dead_elements == dead
    assert any("fade" in warning for warning in found.warnings) == (not dead)


@pytest.mark.parametrize("echo", [0.0, 0.5])
def test_track_warns_when_a_calibration_holds_an_echo(echo, caplog):
    rng, array = np.random.default_rng(0), ArrayModel.line(8, 0.3)

    def recording(name, wavefront):
        return skewed_recording(name, rng, array, wavefront, np.ones(8), np.zeros(8), width=0.01)

    reference = recording("reference", 1 + echo * plane_wave(array.positions_m, UHF_HZ, 40))
    command("calibrate", reference, "--azimuth", 0, "--out", "c.json", "--force")
    tracked(recording("scene", plane_wave(array.positions_m, UHF_HZ, -17)), "--calibration", "c.json")
    assert ("worse than none" in caplog.text) == bool(echo)


def test_a_measured_room_brings_that_warning(recordings, caplog):
    folder = recordings / "rtlsdr-nearfield-9el"
    rows = {row["file"]: row for row in truth_rows(folder)}
    command("calibrate", rtl_recording(folder, rows["signal124.mat"], "reference", 1), "--out", "c.json")
    tracked(rtl_recording(folder, rows["signal93.mat"], "scene", 1), "--calibration", "c.json")
    assert "worse than none" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--gate-echoes", "add --frequency"),
        ("--gate-echoes --frequency 10e9:10.2e9:1e8 --transmit -20", "7 or more carriers"),
        ("--frequency 10GHz:11GHz", "FROM:TO:STEP"),
        ("--wired --azimuth 0", "--wired does not go with --azimuth"),
        ("--wired --range-m 1", "no range"),
        ("--range-m 0", "give its distance"),
        ("--range-m 0.02", "within the array"),
        ("--placements 3 --frequency 10e9", "--placements does not go with a sweep"),
    ],
)
def test_mistakes_are_explained(options, message):
    with pytest.raises(InputError, match=message):
        command("calibrate", "mock:phaser", "--out", "c.json", *options.split())
