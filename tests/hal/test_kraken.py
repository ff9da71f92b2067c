"""The Kraken's driver, against its emulator and against frames that are laid out independently."""

import itertools
import signal
import socket
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from typer.testing import CliRunner

from heimdall_frames import SPOILERS, frame
from sparsebeam.controllers import DirectionFinder
from sparsebeam.controllers.doctor import diagnose
from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, open_bench
from sparsebeam.hal.bench_file import load_bench_file
from sparsebeam.hal.emulators import Fault, Faults, Wiring, emulate
from sparsebeam.hal.emulators.server import LoopbackServer
from sparsebeam.tools.cli import app
from sparsebeam.tools.interrupts import interrupt
from support import azimuths

SCENE = {"samples": 2048, "simulation": {"sources": [{"azimuth_deg": 30.0, "snr_db": 15.0}]}}


@contextmanager
def scripted(frames, **keys):
    """A bench whose data port sends these frames in turn, and whose control port only acknowledges."""
    frames = iter(frames)

    def data(client):
        while client.recv(64) in (b"streaming", b"IQDownload"):
            client.sendall(next(frames))

    def control(client):
        while client.recv(128):
            client.sendall(b"FNSD" + bytes(124))

    with LoopbackServer(data) as first, LoopbackServer(control) as second:
        ports = {"data_port": first.port, "control_port": second.port}
        receiver = {"driver": "kraken", "host": "127.0.0.1", "discard_frames": 0, **ports, **keys}
        with open_bench("mock:kraken", {"receiver": receiver, "samples": 4096}) as bench:
            yield bench


def test_three_stations_on_different_channels_are_tracked_at_once():
    with emulate("kraken") as emulation, open_bench(emulation.path) as bench:
        *_, last = DirectionFinder(bench).run(4)
    assert azimuths(last.tracks) == pytest.approx([-112.4, 31.7, 148.2], abs=1)
    assert not last.flags


def test_only_aligned_frames_at_our_settings_give_a_bearing():
    astray = [{"frequency_hz": 434_000_000}, {"gains": (280, 280, 280, 280, 0)}, {"kind": 1, "samples": 0}]
    cycle = [part for fields in SPOILERS + astray for part in (frame(-70, **fields), frame(25))]
    with scripted(itertools.cycle(cycle)) as bench:
        results = list(DirectionFinder(bench).run(len(cycle) // 2))
        assert (bench.setup.sample_rate_hz, bench.setup.conditions["receiver_model"]) == (1.2e6, "kraken5")
    assert [azimuths(result.detections) for result in results] == [[pytest.approx(25, abs=0.5)]] * 9


def test_short_frames_are_joined_and_a_lost_one_is_flagged():
    indices = [0, 0, 2**32 - 1, 0, 1, 3]  # the first two go to the opening
    with scripted(frame(25, 2048, index=index) for index in indices) as bench:
        assert [bench.acquire().flags for _ in range(2)] == [(), ("gap_in_dwell",)]


def test_overdrive_in_the_header_flags_its_frame_alone():
    with scripted(frame(25, overdrive=bits) for bits in (0, 0, 0b10000, 0)) as bench:
        assert [bench.acquire().flags for _ in range(2)] == [("clipped",), ()]


def test_samples_that_are_no_numbers_drop_the_dwell():
    good = frame(25)
    with scripted([good, good, good[:-4] + b"\xff" * 4, good, good, good]) as bench:
        assert [bench.acquire().flags for _ in range(2)] == [("dropped_dwell",), ()]


@pytest.mark.parametrize(
    ("sent", "message"),
    [
        (frame(25, 16, in_phase=0), "not yet aligned"),
        (frame(25, 16, gains=(0,) * 5), "stays at 433920000 Hz and 0 dB"),
        (frame(25, 16, channels=4), "5 elements, but 4 inputs"),
        (frame(25, 16, bits=8), "not 32-bit floats"),
        (frame(25, 0)[:64] + b"\xff" * 4 + frame(25, 0)[68:], "4294967295 samples"),
        (b"HTTP/1.1 400".ljust(1024), "sync word. Check host, data_port"),
    ],
    ids=["unaligned", "refused gain", "Kerberos", "raw", "huge", "another server"],
)
def test_a_receiver_that_cannot_serve_is_named(sent, message):
    with (
        pytest.raises((DeviceError, InputError), match=message),
        scripted(itertools.repeat(sent), align_s=0.5),
    ):
        pass


def test_a_retune_a_burst_and_a_restart_give_no_wrong_dwell():
    with emulate("kraken", SCENE) as emulation, open_bench(emulation.path) as bench:
        radio = emulation.radio
        for event in (lambda: bench.receiver.tune(434e6), radio.calibration_burst, radio.restart):
            noisy = radio.sent["noise"]
            event()
            dwells = [dwell for _ in range(3) for dwell in bench.acquire().dwells]
            assert radio.sent["noise"] > noisy
            assert len(dwells) >= 2
            assert all(radio.sampled_under(dwell.samples) is not None for dwell in dwells)
            assert (radio.frequency_hz, radio.gains) == (434_000_000, [280] * 5)


def test_a_gain_that_was_ignored_is_sent_again_and_a_tuned_receiver_is_not_retuned():
    with emulate("kraken", SCENE) as emulation:
        with open_bench(emulation.path) as bench:
            emulation.faults.inject(Fault.REJECTED_VALUE)
            assert bench.set_gain(20) == 20
            assert bench.setup.conditions["receiver_gain_db"] == emulation.radio.gains[0] / 10 == 19.7
        open_bench(emulation.path).close()
        assert [command[:4] for command in emulation.radio.commands].count(b"FREQ") == 1


def test_a_dwell_does_not_show_where_the_source_stood_before():
    with emulate("kraken", SCENE) as emulation:
        for discarded, expected_deg in ((3, -50), (0, 30)):
            emulation.place_sources([30])
            with open_bench(emulation.path, {"receiver": {"discard_frames": discarded}}) as bench:
                finder = DirectionFinder(bench)
                emulation.place_sources([-50])
                assert azimuths(next(finder.run(1)).detections) == [pytest.approx(expected_deg, abs=1)]


def test_a_second_client_is_told_to_stop_the_first():
    with emulate("kraken", SCENE) as emulation, open_bench(emulation.path) as bench:
        with pytest.raises(DeviceError, match="Stop any other client"):
            open_bench(emulation.path, {"receiver": {"timeout_s": 0.1, "gain_db": 0}})
        assert not bench.acquire().flags


def test_a_port_that_is_closed_is_tried_again_and_then_named():
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        receiver = {"driver": "kraken", "host": "127.0.0.1", "data_port": ours.getsockname()[1]}
        with pytest.raises(DeviceError, match="out_data_iface_type = eth"):
            open_bench("mock:kraken", {"receiver": receiver | {"timeout_s": 0.1}})
        threading.Timer(0.1, ours.listen).start()
        with pytest.raises(DeviceError, match="no reply in time"):
            open_bench("mock:kraken", {"receiver": receiver | {"timeout_s": 0.8}})


@pytest.mark.parametrize(
    ("wiring", "failed"),
    [
        (Wiring(), []),
        (Wiring(excess_db=25), ["converters", "levels"]),
        (Wiring(swapped_channels=True), ["order"]),
        (Wiring(dead_elements=(2,)), ["converters", "elements"]),
    ],
)
def test_the_doctor_needs_no_second_look(wiring, failed):
    with emulate("kraken", SCENE, wiring=wiring) as emulation:
        emulation.place_sources([120])  # from 36°, elements 0 and 1 would look alike
        checks = list(diagnose(emulation.path, side="right"))
    assert [check.name for check in checks if check.status == "fail"] == failed
    assert failed or all(check.status == "pass" for check in checks)


def test_convert_puts_iqf_files_in_order_and_leaves_calibration_frames_out(tmp_path, caplog):
    for number, fields in {9: {}, 10: {"kind": 3, "noise_source": 1}, 11: {"in_phase": 0}, 12: {}}.items():
        content = frame(10 * number, time_ms=1_700_000_000_000 + 500 * number, **fields)
        (tmp_path / f"run_{number}.iqf").write_bytes(content + bytes(262_144))
    command = ["convert", "--ring", "0.2", "--out", str(tmp_path / "run")]
    converted = CliRunner().invoke(
        app, [*command, *sorted(map(str, tmp_path.iterdir()))], catch_exceptions=False
    )
    assert converted.exit_code == 0
    assert "2 of the Kraken's frames are left out" in caplog.text
    with open_bench(tmp_path / "run.sigmf-meta") as bench:
        assert (bench.setup.frequency_hz, bench.setup.sample_rate_hz) == (433.92e6, 1.2e6)
        results = list(DirectionFinder(bench).run())
    found = [value for result in results for value in (result.time_s, *azimuths(result.detections))]
    assert found == pytest.approx([0, 90, 1.5, 120], abs=0.3)


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ([frame(0, noise_source=1)], "no file has a usable frame"),
        ([frame(0), frame(0, frequency_hz=433_945_000)], "each frequency apart"),
        ([frame(0)[:-8]], "ends before its samples do"),
        ([frame(0)[:100]], "cut short"),
    ],
    ids=["noise", "retuned", "short samples", "short header"],
)
def test_iqf_files_that_make_no_recording_are_refused(tmp_path, contents, message):
    paths = [tmp_path / f"run_{number}.iqf" for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    command = ["convert", "--ring", "0.2", "--out", str(tmp_path / "run"), *map(str, paths)]
    with pytest.raises(InputError, match=message):
        CliRunner().invoke(app, command, catch_exceptions=False)
    assert sorted(tmp_path.iterdir()) == paths


@pytest.mark.parametrize("host", ["", " ", "<broadcast>", "http://pi", "pi:5000", "a..b", "x" * 64])
def test_a_host_must_be_one_name_or_address(host):
    with pytest.raises(InputError, match="is no host"):
        load_bench_file("mock:kraken", {"receiver": {"driver": "kraken", "host": host}})


def wait_until(condition):
    deadline_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline_s
        time.sleep(0.005)


def test_the_emulator_dies_as_heimdall_does_when_a_client_leaves_with_a_frame_asked_for():
    class Held(Faults):
        def on_request(self, possible):
            has_left.wait()

    has_left = threading.Event()
    with emulate("kraken", SCENE, faults=Held()) as emulation:
        emulation.radio._stages.clear()  # a dummy frame has no samples to send
        with socket.create_connection(("127.0.0.1", emulation.radio.table["data_port"])) as client:
            client.sendall(b"streaming")
        has_left.set()
        wait_until(lambda: not emulation.radio.is_alive)


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="sends POSIX signals")
def test_heimdall_survives_50_runs_that_are_interrupted_while_a_frame_is_awaited():
    class Interrupting(Faults):
        due = None

        def on_request(self, possible):
            if Fault.SHORT_BUFFER in possible and self.due is not None:  # a request for a frame
                self.due -= 1
                if self.due < 0:
                    self.due = None
                    signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
                    time.sleep(0.005)  # in which a client that just closes would have gone

    earlier = signal.signal(signal.SIGUSR1, interrupt)
    try:
        with emulate("kraken", SCENE, faults=Interrupting()) as emulation:
            open_bench(emulation.path).close()
            for due in np.random.default_rng(0).integers(0, 16, 50):  # from the opening to the second dwell
                emulation.faults.due = due
                with suppress(KeyboardInterrupt), open_bench(emulation.path) as bench:
                    while True:
                        bench.acquire()
            with open_bench(emulation.path) as bench:
                assert not bench.acquire().flags
            assert emulation.radio.is_alive
    finally:
        signal.signal(signal.SIGUSR1, earlier)


def test_a_frame_that_comes_after_the_timeout_does_not_kill_heimdall():
    with (
        emulate("kraken", SCENE, faults=Faults(late_s=0.7)) as emulation,
        open_bench(emulation.path) as bench,
    ):
        bench.receiver._link._timeout_s = 0.1  # only this connection is impatient
        emulation.faults.inject(Fault.LATE_REPLY)
        assert [bench.acquire().flags for _ in range(2)] == [("dropped_dwell",), ()]
        assert emulation.radio.is_alive


@pytest.mark.parametrize("clock_offset_s", [0, -86400, 3600])
def test_a_longer_queue_shows_in_the_headers_whatever_the_clock(clock_offset_s):
    with emulate("kraken", SCENE) as emulation:
        emulation.radio.clock_offset_s = clock_offset_s
        with open_bench(emulation.path) as bench:
            finder = DirectionFinder(bench)
            for _ in range(10):  # in which some frame comes at once, and shows the offset
                bench.acquire()
            emulation.radio.queued_frames = 9
            for azimuth_deg in (-50, 100):
                next(finder.run(1))
                time.sleep(0.2)  # the queue's frames are then clearly older than the move
                emulation.place_sources([azimuth_deg])
                assert azimuths(next(finder.run(1)).detections) == [pytest.approx(azimuth_deg, abs=1)]


def test_frames_shorter_than_heimdalls_blocks_are_flagged_and_fail_the_doctor():
    with emulate("kraken", SCENE) as emulation:
        emulation.radio.block_samples = 16 * emulation.radio.frame_samples
        with open_bench(emulation.path) as bench:
            assert any("stale_samples" in bench.acquire().flags for _ in range(200))
            check = next(check for check in bench.receiver.checks() if check.name == "frames")
    assert check.status == "fail"
    assert "at least daq_buffer_size" in check.remedy


def test_a_clock_that_is_set_back_costs_a_pause_and_no_flag():
    with emulate("kraken", SCENE | {"samples": 16384}) as emulation, open_bench(emulation.path) as bench:
        emulation.radio.clock_offset_s = -3600
        assert [bench.acquire().flags for _ in range(3)] == [()] * 3
