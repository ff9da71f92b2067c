import socket
import sys
import threading

import numpy as np
import pytest
import pyvisa

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, LiveBench, SpoiltDwell, open_bench
from sparsebeam.hal.devices.clocks import WallClock
from sparsebeam.hal.emulators.faults import Fault, Faults
from sparsebeam.hal.emulators.instruments_paths import EmulatedColby, EmulatedRcdat
from sparsebeam.hal.visa.sections import VisaCombinerSection
from support import gaussian

PARTS = [("table", "rcdat"), ("colby", "weinschel")]


def some_phi(combiner, rng, *dwells):
    return combiner.network.constrain(gaussian(rng, *dwells, 2, 8))


class Witness:
    """A receiver whose samples are the Φ that the instruments hold."""

    frequency_hz, full_scale, flags = 2.4e9, 2047.0, ()

    def __init__(self, emulated, before_read=lambda: None):
        self.emulated, self.before_read = emulated, before_read

    def read(self, samples):
        self.before_read()
        return self.emulated.nominal()

    def flush(self):
        pass

    close = flush


def links(combiner):
    return [bank.link for bank in combiner._banks]


def bench_on(emulated, combiner, **options):
    setup = open_bench("mock:visa-combiner").setup
    return LiveBench(setup, Witness(emulated, **options), combiner, WallClock())


@pytest.mark.parametrize(("shifters", "attenuators"), [*PARTS, ("table", None)])
def test_it_returns_what_the_instruments_hold(rig, shifters, attenuators):
    emulated, combiner = rig(shifters=shifters, attenuators=attenuators, time_scale=0.01)
    for phi in some_phi(combiner, np.random.default_rng(0), 4):
        realised, paths = combiner.apply(phi), combiner.network.mask
        np.testing.assert_allclose(realised, emulated.nominal(), atol=1e-9)
        ratio = realised[paths] / phi[paths]
        assert np.abs(np.angle(ratio, deg=True)).max() <= {"table": 2.8126, "colby": 0.217}[shifters]
        assert np.abs(20 * np.log10(np.abs(ratio))).max() <= (1.06 if attenuators == "weinschel" else 0.13)


def test_a_quarter_period_of_delay_is_a_lag_of_90_degrees(rig):
    emulated, combiner = rig(shifters="colby", frequency_hz=2.5e9)
    combiner.apply(-1j * combiner.network.mask)
    assert [line.delay_ps for line in emulated.shifters] == [100.0] * 8


def test_limits_are_respected_and_reported(rig):
    emulated, combiner = rig(shifters="colby", frequency_hz=0.8e9, keys={"attenuators": {"max_db": 200}})
    realised = combiner.apply(combiner.network.mask * 1e-9 * np.exp(1j * np.radians(170)))
    assert emulated.shifters[0].delay_ps == 625  # half a turn, where a lag of 190° was asked for
    assert realised[0, 0] == pytest.approx(-(10 ** (-95 / 20)))
    with pytest.raises(InputError, match="above 1"):
        combiner.apply(2.0 * combiner.network.mask)


def test_single_channel_attenuators_and_chosen_channels(rig, keep):
    singles = [keep(EmulatedRcdat(1, k, None, 0.0)) for k in range(8)]
    keys = {
        "attenuators": {"addresses": [box.address for box in singles]},
        "shifters": {"channels": [4, 3, 2, 1]},
    }
    emulated, combiner = rig(keys=keys)
    steps = np.arange(8)
    combiner.apply(combiner.network.mask * 10 ** (-steps / 20) * np.exp(-2j * np.pi * steps / 64))
    assert [box.attenuation_db[0] for box in singles] == list(steps)
    assert list(emulated.shifters[1].states) == [7, 6, 5, 4]


def test_only_changes_are_written(rig):
    emulated, combiner = rig()
    phi = combiner.network.mask.astype(complex)
    combiner.apply(phi)
    boxes = [*emulated.shifters, *emulated.attenuators]
    for box in boxes:
        box.log.clear()
    phi[1, 6] = 0.5
    combiner.apply(phi)
    assert [list(box.log) for box in boxes] == [[], [], [], [":CHAN:3:SETATT:6", ":ATT?"]]


def test_instruments_are_set_at_once(rig, monkeypatch):
    emulated, combiner = rig(shifters="colby", keys={"reconnect_s": 0})
    all_moving, step = threading.Barrier(8, timeout=4), EmulatedColby._step

    def meet(self, command):
        if command == "*OPC?":
            all_moving.wait()
        return step(self, command)

    monkeypatch.setattr(EmulatedColby, "_step", meet)
    np.testing.assert_allclose(combiner.apply(1j * combiner.network.mask), emulated.nominal(), atol=1e-9)


def test_settling_is_waited_for_only_after_a_change(rig, monkeypatch):
    _, combiner = rig(keys={"shifters": {"settle_s": 7.0}})
    waits = []
    monkeypatch.setattr("time.sleep", waits.append)
    for _ in range(3):
        combiner.apply(1j * combiner.network.mask)
    assert waits.count(7.0) == 2  # one for each instrument


@pytest.mark.parametrize("fault", Fault)
@pytest.mark.parametrize(("shifters", "attenuators"), PARTS)
def test_no_fault_yields_a_wrong_phi(rig, hurry, shifters, attenuators, fault):
    faults, rng = Faults(late_s=0.1), np.random.default_rng(1)
    emulated, combiner = rig(faults, shifters=shifters, attenuators=attenuators)
    hurry(*links(combiner))
    bench, kept = bench_on(emulated, combiner), []
    for after in (0, 9, 22, 37):
        faults.inject(fault, after)
        while faults.pending:
            kept += bench.acquire(some_phi(combiner, rng, 2)).dwells
    kept += bench.acquire(some_phi(combiner, rng, 3)).dwells
    assert kept
    for dwell in kept:
        np.testing.assert_allclose(dwell.phi, dwell.samples, atol=1e-9)


@pytest.mark.parametrize("keep_links", [False, True])
@pytest.mark.parametrize("part", ["shifters", "attenuators"])
def test_an_unnoticed_restart_spoils_the_dwell(rig, hurry, part, keep_links):
    emulated, combiner = rig()
    reads = iter(range(6))
    hurry(*links(combiner))

    def restart_at_the_second():
        if next(reads) == 1:
            getattr(emulated, part)[1].restart(keep_links=keep_links)

    bench = bench_on(emulated, combiner, before_read=restart_at_the_second)
    frame = bench.acquire(np.array([0.5j * combiner.network.mask] * 6))
    assert frame.flags == ("dropped_dwell",)
    assert 2 <= len(frame.dwells) <= 5
    for dwell in frame.dwells:
        np.testing.assert_allclose(dwell.phi, dwell.samples, atol=1e-9)


def test_it_survives_someone_closing_the_shared_resource_manager(rig):
    emulated, combiner = rig()
    pyvisa.ResourceManager("@py").close()
    with pytest.raises(SpoiltDwell):
        combiner.apply(1j * combiner.network.mask)
    np.testing.assert_allclose(combiner.apply(-1j * combiner.network.mask), emulated.nominal(), atol=1e-9)


def test_a_lost_instrument_ends_the_run(rig, hurry):
    emulated, combiner = rig(keys={"reconnect_s": 0.05})
    hurry(*links(combiner))
    emulated.attenuators[0].close()
    with pytest.raises(DeviceError, match=r"attenuator at .* not back within 0\.05 s") as failure:
        combiner.apply(1j * combiner.network.mask)
    assert not isinstance(failure.value, SpoiltDwell)


def test_a_value_that_is_always_ignored_ends_the_run(rig):
    _, combiner = rig(shifters="colby", frequency_hz=0.5e9, keys={"shifters": {"max_ps": 2000}})
    with pytest.raises(DeviceError, match=r"holds 0 ps on channel 1 instead of 1000 ps\. Check .* limits"):
        combiner.apply(-1.0 * combiner.network.mask)


def test_a_refused_port_is_named_on_opening(rig):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"TCPIP0::127.0.0.1::{server.getsockname()[1]}::SOCKET"
        emulated, _ = rig()  # while the port is taken
    table = emulated.table | {"attenuators": {"driver": "weinschel", "addresses": [address]}}
    with pytest.raises(DeviceError, match=f"{address}: .*refused.* Check that it is on"):
        VisaCombinerSection(**table).open(2.4e9, 8, 2)


def test_wrong_wiring_is_named_on_opening(rig):
    with pytest.raises(DeviceError, match=r"RC4DAT-6G-95 with channels 1 to 4, not \[2, 3, 4, 5\]"):
        rig(keys={"attenuators": {"channels": [2, 3, 4, 5]}})
    with pytest.raises(InputError, match="one channel for each element"):
        rig(keys={"attenuators": {"channels": [1, 2]}})
    with pytest.raises(InputError, match=r"put \{channel\} in it"):
        rig(keys={"shifters": {"set": "PHASE {state}"}})


def test_without_pyvisa_the_extra_is_named(rig, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyvisa", None)
    with pytest.raises(InputError, match=r"pip install 'sparsebeam\[visa\]'"):
        rig()


def test_planning_keeps_every_beam(rig):
    emulated, combiner = rig(shifters="colby")
    phi = combiner.network.realise(some_phi(combiner, np.random.default_rng(2), 8))
    dwells = bench_on(emulated, combiner).acquire(phi).dwells
    taken = np.array([dwell.samples for dwell in dwells])
    np.testing.assert_allclose(taken, [dwell.phi for dwell in dwells], atol=1e-9)
    asked, got = (rows / np.linalg.norm(rows, axis=-1, keepdims=True) for rows in (phi, taken))
    alike = np.abs(np.einsum("amn,bmn->abm", asked, got.conj())).min(axis=-1)
    assert sorted(alike.argmax(axis=1)) == list(range(8))
    assert alike.max(axis=1).min() > 0.9999


def test_planning_saves_travel_in_the_loop(rig):
    """Prints the figures in docs/instruments.md."""
    results = DirectionFinder(open_bench("mock:visa-combiner")).run(10)
    frames = [np.array([dwell.phi for dwell in result.dwells]) for result in results]

    def cost(planned):
        emulated, combiner = rig(shifters="colby", keys={"least_travel": planned})
        odometers = [[0.0] * 8]
        bench = bench_on(
            emulated,
            combiner,
            before_read=lambda: odometers.append([line.moved_ps for line in emulated.shifters]),
        )
        for phi in frames:
            bench.acquire(phi)
        moves_ps = np.diff(odometers, axis=0)
        return np.array([moves_ps.sum(), EmulatedColby.move_s(moves_ps).max(axis=1).sum()]) / len(frames)

    plain, planned = cost(False), cost(True)
    for name, (travel_ps, moving_s) in (("as designed", plain), ("planned", planned)):
        print(f"{name}: {travel_ps:.0f} ps of travel and {moving_s:.1f} s of moving in a frame")
    assert (planned < 0.6 * plain).all()


def test_a_beam_that_differs_by_a_common_phase_moves_nothing(rig):
    emulated, combiner = rig(shifters="colby", frequency_hz=2.5e9)
    here = combiner.apply(some_phi(combiner, np.random.default_rng(3)))
    before = [line.moved_ps for line in emulated.shifters]
    wanted = here * np.exp([[1.234j], [-2.5j]])
    wanted[0, 2] = 0  # nor does switching a path off
    bench_on(emulated, combiner).acquire(wanted[None])
    assert [line.moved_ps for line in emulated.shifters] == before


def test_planning_does_not_turn_a_row_beyond_a_short_line(rig):
    emulated, combiner = rig(shifters="colby", frequency_hz=0.8e9)  # half a turn
    combiner.apply(combiner.network.mask * np.exp(-3.1j))
    phi = combiner.network.mask * np.exp(-1j * np.linspace(0, 3, 4))[[0, 1, 2, 3, 3, 2, 1, 0]]
    (dwell,) = bench_on(emulated, combiner).acquire(phi[None]).dwells
    assert np.abs(np.sum(dwell.samples * phi.conj(), axis=1)).min() > 3.999
