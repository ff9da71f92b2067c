"""A bench file's key `calibration`, and the chain that applies it."""

import json

import pytest
from calibration_benches import command, strongest_deg, tracked

from sparsebeam import Chain, DirectionFinder, InputError, open_bench, open_calibrated, open_radar
from sparsebeam.hal.bench_file import load_bench_file

BENCH = """
preset = "fmcomms5"
calibration = "cal/board.json"
turntable = { driver = "mock" }
generator = { driver = "mock" }
simulation = { uncalibrated = true, sources = [{ azimuth_deg = 20, snr_db = 20 }] }
"""


@pytest.fixture(scope="module")
def bench_file(tmp_path_factory):
    """In another folder than the one that the commands run in."""
    path = tmp_path_factory.mktemp("bench") / "bench.toml"
    path.write_text(BENCH)
    (path.parent / "cal").mkdir()
    with pytest.raises(InputError, match="does not exist: make it with"):
        command("track", path, "--frames", 1)
    command("calibrate", path, "--azimuth", 20, "--out", path.parent / "cal/board.json")
    return path


def test_commands_apply_it_unless_told_not_to_and_a_recording_keeps_it(bench_file, tmp_path):
    live = strongest_deg(tracked(bench_file, "--frames", 1, "--record", tmp_path / "run"))
    assert live == pytest.approx(20, abs=0.2)
    assert strongest_deg(tracked(tmp_path / "run")) == pytest.approx(live, abs=1e-3)
    assert abs(strongest_deg(tracked(tmp_path / "run", "--calibration", "none")) - 20) > 2
    assert json.loads(command("calibrate", bench_file, "--azimuth", 20, "--check", "--json").stdout)["holds"]


def test_it_can_be_measured_anew_but_no_other_output_replaces_it(bench_file):
    path = bench_file.parent / "cal/board.json"
    words = "calibrate", bench_file, "--azimuth", 20, "--renew", "--out", path
    with pytest.raises(InputError, match="--overwrite"):
        command(*words)
    command(*words, "--overwrite")
    assert "receivers_time" in json.loads(path.read_text())
    with pytest.raises(InputError, match="is being read"):
        command("track", bench_file, "--frames", 1, "--csv", path, "--overwrite")


def test_the_doctor_finds_it_stale_on_another_board(bench_file):
    lines = command("doctor", bench_file, "--seed", 5, "--json", exit_code=1).stdout.splitlines()
    last = json.loads(lines[-1])
    assert (last["check"], last["status"]) == ("calibration", "fail")
    assert "mock-5" in last["finding"]


def test_a_chain_orders_its_steps_and_keeps_the_devices_at_hand(bench_file, tmp_path):
    with Chain(open_bench(bench_file), channels=2, record=tmp_path / "run") as chain:
        chain.turntable.move_to(30)
        live = next(DirectionFinder(chain).run(1)).detections[0].azimuth_deg
        assert chain.generator is chain.source.generator
    with open_calibrated(tmp_path / "run") as replay:
        replayed = next(DirectionFinder(replay).run(1)).detections[0].azimuth_deg
    assert live == pytest.approx(-10, abs=0.5)
    assert replayed == pytest.approx(live, abs=1e-3)


def test_a_loop_on_the_bare_bench_warns(bench_file, caplog):
    with open_bench(bench_file) as bench:
        DirectionFinder(Chain(bench, False))
        assert not caplog.text
        DirectionFinder(bench)
    assert "pass Chain(bench)" in caplog.text


def test_a_calibration_of_another_array_leaves_no_recording(bench_file, tmp_path):
    with open_bench("mock:kraken") as other, pytest.raises(InputError, match="another array"):
        Chain(other, bench_file.parent / "cal/board.json", record=tmp_path / "run")
    assert not list(tmp_path.iterdir())


def test_a_radar_may_name_its_own_and_a_simulated_twin_drops_both(tmp_path):
    path = tmp_path / "bench.toml"
    keys = 'preset = "phaser"\ncalibration = "a.json"\nradar = { calibration = "b.json" }\n'
    path.write_text(keys)
    with open_bench(path) as passive, open_radar(path) as radar:
        assert passive.setup.calibration_file == tmp_path / "a.json"
        assert radar.setup.calibration_file == tmp_path / "b.json"
    path.write_text(
        keys + 'receiver = { driver = "phaser", uri = "ip:127.0.0.1", beamformer_uri = "ip:127.0.0.1" }'
    )
    twin = load_bench_file(path).simulated()
    assert twin.calibration is twin.radar.calibration is None


@pytest.mark.scene(preset="fmcomms5", calibration="missing.json")
def test_the_fixture_looks_for_it_beside_the_test(request):
    with pytest.raises(InputError, match=r"tests.calibration.missing\.json, which does not exist"):
        request.getfixturevalue("bench")


@pytest.fixture
def given_as_bench_option(bench_file, request, monkeypatch):
    monkeypatch.setattr(request.config.option, "sparsebeam_bench", str(bench_file))


def test_the_fixtures_apply_it(given_as_bench_option, bench, truth):
    result = next(DirectionFinder(bench).run(1))
    assert result.detections[0].azimuth_deg == pytest.approx(truth(result)[0][0], abs=0.2)
