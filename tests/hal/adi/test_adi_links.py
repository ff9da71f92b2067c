"""What the network and other programs do to a dwell."""

import json
import os
import socket
from contextlib import closing

import numpy as np
import pytest

import second_program
from iio_links import Relay, can_make_namespace, find_iiod, run_in_namespace
from second_program import AZIMUTH_DEG, SCENE, disturbed_run
from sparsebeam.hal import SpoiltDwell, open_bench
from sparsebeam.hal.adi import batches
from sparsebeam.hal.adi.settings import Attribute
from sparsebeam.hal.emulators import Fault, emulate
from sparsebeam.hal.emulators.server import HOST, LoopbackServer

pytestmark = pytest.mark.usefixtures("libiio")


def random_weights(bench, dwells=8, seed=0):
    mask = bench.setup.network.mask
    return mask * np.exp(2j * np.pi * np.random.default_rng(seed).random((dwells, *mask.shape)))


def assert_every_change_was_flagged_and_undone(run):
    frames = run["frames"]
    assert ["settings_changed" in frame["flags"] for frame in frames] == [True, False, False] * 5
    assert not any(frame["wrong_dwells"] for frame in (*frames, run["last"]))
    for frame in (*frames[1::3], *frames[2::3], run["last"]):
        assert (frame["azimuths_deg"], frame["flags"]) == ([pytest.approx(AZIMUTH_DEG, abs=0.5)], [])
    assert run["last"]["tracks"] == [1]
    assert run["stream"] == [None, None, "EBUSY"]
    assert "Another program is streaming" in run["refusal"]


def test_another_programs_changes_are_flagged_and_undone_also_through_libiio():
    with emulate("phaser", SCENE) as emulation:
        run = disturbed_run(emulation, emulation.radio.table, pipeline=False)
    assert_every_change_was_flagged_and_undone(run)


def test_the_real_iiod_gives_the_same():
    if not can_make_namespace():
        pytest.skip("iiod listens on every interface, and no network namespace can be made for it")
    if not find_iiod() and not os.environ.get("SPARSEBEAM_REQUIRE_LIBRARIES"):
        pytest.skip("needs iiod, which .ci/run unpacks")
    assert_every_change_was_flagged_and_undone(json.loads(run_in_namespace(second_program.__file__)))


@pytest.mark.parametrize(("pipeline", "least", "most"), [(True, 2, 3), (False, 13, 30)])
def test_a_dwell_waits_at_most_three_times(pipeline, least, most):
    with emulate("phaser") as emulation, closing(Relay(0.0)) as relay:
        receiver = relay.before(emulation.radio.table) | {"pipeline": pipeline}
        with open_bench(emulation.path, {"receiver": receiver}) as bench:
            bench.acquire(random_weights(bench, 1))
            relay.delay_s, relay.waits = 0.001, 0
            assert len(bench.acquire(random_weights(bench, seed=1)).dwells) == 8
            assert least <= relay.waits / 8 <= most


@pytest.mark.parametrize("place", [0, 8, 16, 17], ids=lambda place: f"request {place}")
def test_a_refusal_anywhere_in_a_batch_spoils_the_dwell(place):
    """A batch has 8 reads, 8 writes and 2 latches, and the board goes on after a refusal."""
    with emulate("phaser") as emulation, open_bench(emulation.path) as bench:
        phi = random_weights(bench)[0]
        emulation.faults.inject(Fault.INSTRUMENT_ERROR, after=place)
        with pytest.raises(SpoiltDwell, match="Input/output error, for BEAM"):
            bench.combiner.apply(phi)
        dwell = bench.dwell(phi)
        np.testing.assert_allclose(emulation.radio.sampled_under(dwell.samples), dwell.phi, atol=1e-9)


def test_a_fault_also_drops_the_dwells_that_were_not_yet_read_back():
    """Restoring the board overwrites the gain that was changed, so nothing later could show it."""
    with emulate("phaser") as emulation, open_bench(emulation.path) as bench:
        other = second_program.OtherProgram(**emulation.radio.table)
        read, events = (
            bench.receiver.read,
            iter([other.taper, lambda: None, emulation.beamformer._server.drop_clients]),
        )
        bench.receiver.read = lambda samples: (next(events, lambda: None)(), read(samples))[1]
        frame = bench.acquire(random_weights(bench))
        assert (len(frame.dwells), frame.flags) == (4, ("dropped_dwell",))
        for dwell in frame.dwells:
            np.testing.assert_allclose(emulation.radio.sampled_under(dwell.samples), dwell.phi, atol=1e-9)


@pytest.mark.parametrize(("discarded", "fresh"), [(0, False), (1, True)])
def test_a_program_that_only_reads_needs_a_discarded_buffer(discarded, fresh):
    """It changes nothing that could be read back, but iiod fills a buffer as it leaves."""
    with (
        emulate("phaser", {"receiver": {"discard_buffers": discarded}}) as emulation,
        open_bench(emulation.path) as bench,
    ):
        before, after = random_weights(bench, 2)
        bench.dwell(before)
        second_program.OtherProgram(**emulation.radio.table).try_the_stream()
        dwell = bench.dwell(after)
        assert np.allclose(emulation.radio.sampled_under(dwell.samples), dwell.phi) == fresh


def test_a_batch_that_was_interrupted_gives_its_replies_to_no_other():
    with emulate("phaser") as emulation, open_bench(emulation.path) as bench:
        bench.combiner.request_read_back()
        with pytest.raises(SpoiltDwell, match="interrupted"):
            bench.combiner.apply(random_weights(bench)[0])
        assert not bench.acquire(random_weights(bench)).flags


@pytest.mark.parametrize("reply", [b"HTTP/1.1 400\r\n", b"99999999\n", b"5\nab", b"7" * 100, b"\n"])
def test_a_reply_that_is_not_iiods_is_a_fault(reply):
    with LoopbackServer(lambda client: (client.recv(99), client.sendall(reply))) as server:
        client = batches.Pipelined(HOST, server.port, 30.0)
        client.send([(Attribute("iio:device0", "chip", "", "", "rx_en"), None)])
        with closing(client), pytest.raises(OSError, match=r"not iiod's|link lost"):
            client.receive()


def test_other_links_and_names_that_only_libiio_resolves_go_through_libiio(libiio, monkeypatch, caplog):
    def unknown(*_):
        raise socket.gaierror

    with emulate("ad9361") as emulation:
        context = libiio.Context(emulation.radio.uri)
        monkeypatch.setattr(socket, "create_connection", unknown)
        for uri in ("usb:1.2.5", "serial:/dev/ttyACM0", "local:", emulation.radio.uri):
            assert isinstance(batches.connect(uri, context, 5.0, pipeline=True), batches.Sequential)
    assert caplog.text.count("give the IP address") == 1
