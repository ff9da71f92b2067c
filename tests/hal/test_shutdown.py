"""Nothing is left transmitting, and a bench has one user at a time."""

import os
import runpy
import signal
import subprocess
import sys
import types
from pathlib import Path

import pytest
from typer.testing import CliRunner

from other_process import locked_by_another_process
from sparsebeam.calibration import calibrate
from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, open_bench, open_radar
from sparsebeam.hal.bench_file import load_bench_file
from sparsebeam.hal.devices.shutdown import Devices
from sparsebeam.hal.emulators import Faults, emulate
from sparsebeam.hal.opening import locks
from sparsebeam.tools.cli import app
from sparsebeam.tools.display.console import with_summary

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


@pytest.fixture(scope="module")
def benchmark():
    return types.SimpleNamespace(
        **runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "signals.py"))
    )


class Hooked(Faults):
    hook = None

    def on_request(self, possible):
        if self.hook is not None:
            self.hook()
        return super().on_request(possible)


def addresses(path):
    return locks.addresses_of(load_bench_file(path).drivers())


@pytest.mark.usefixtures("libiio")
@pytest.mark.parametrize(("command", "signals"), [(0, ("SIGQUIT", "SIGINT")), (8, ("SIGHUP", "SIGTERM"))])
def test_a_command_that_gets_two_signals_on_a_slow_link_leaves_all_off(benchmark, command, signals):
    numbers = tuple(getattr(signal, name) for name in signals)
    plan = benchmark.Plan(benchmark.COMMANDS[command], numbers, once_on=True, gap_s=0.04, slow=True)
    outcome = benchmark.run(plan)
    assert (outcome.was_on, outcome.left_on, outcome.hung, outcome.crashed) == (True, False, False, False)


@pytest.mark.parametrize("board", ["ad9361", "phaser"])
@pytest.mark.usefixtures("libiio")
def test_ctrl_c_at_every_request_of_the_muting_takes_effect_after_it(board, benchmark):
    with emulate(board, faults=Hooked()) as emulation:
        bench = open_radar(emulation.path, transmit=True)
        assert benchmark.is_on(emulation)
        earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # as a notebook sets it
        emulation.faults.hook = lambda: benchmark.is_on(emulation) and os.kill(os.getpid(), signal.SIGINT)
        try:
            with pytest.raises(KeyboardInterrupt):
                bench.close()
        finally:
            signal.signal(signal.SIGINT, earlier)
        assert not benchmark.is_on(emulation)


def test_a_device_that_fails_to_close_keeps_no_other_open_and_is_not_hidden_by_a_signal():
    closed = []

    def fail():
        signal.raise_signal(signal.SIGTERM)
        raise DeviceError("it may still be on")

    devices = Devices()
    devices.add(types.SimpleNamespace(close=lambda: closed.append("receiver")))
    devices.add(types.SimpleNamespace(close=fail))
    with pytest.raises(DeviceError, match="may still be on"):
        devices.close()
    assert closed == ["receiver"]


FORGETFUL = """
import signal, sys
from sparsebeam.hal import open_radar
signal.signal(signal.SIGQUIT, signal.SIG_DFL)
open_radar(sys.argv[1], transmit=True)
print(flush=True)
input()
"""


@pytest.mark.usefixtures("libiio")
def test_a_program_that_never_closes_its_radar_keeps_it_to_itself_and_mutes_it_at_exit():
    with emulate("ad9361", instruments=True) as emulation:
        command = [sys.executable, "-c", FORGETFUL, emulation.path]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as program:
            program.stdout.readline()
            requests = emulation.faults.requests
            with pytest.raises(DeviceError, match=f"in use by process {program.pid}"):
                open_bench(emulation.path)
            assert emulation.faults.requests == requests
            assert emulation.radio.transmitting
            program.send_signal(signal.SIGQUIT)
            assert program.wait(60) == 128 + signal.SIGQUIT
        assert not emulation.radio.transmitting
        open_bench(emulation.path).close()


@pytest.mark.usefixtures("libiio")
def test_one_shared_instrument_is_enough_to_refuse_a_bench_untouched():
    with emulate("visa-combiner", instruments=True) as emulation:
        every = addresses(emulation.path)
        assert len(every) >= 5  # the radio, shifters, attenuators, generator and turntable
        for address in every:
            with locked_by_another_process(address), pytest.raises(DeviceError, match=f"{address} is in use"):
                open_bench(emulation.path)
        assert emulation.faults.requests == 0
        with locked_by_another_process(*every):  # so the refusals kept no lock
            pass


def test_the_lock_of_a_killed_program_is_free_and_other_spellings_share_one():
    def address(uri):
        file = load_bench_file("mock:ad9361", {"receiver": {"driver": "ad9361", "uri": uri}})
        return locks.addresses_of(file.drivers())

    assert address("ip:LocalHost:30431") == address("ip:127.0.0.1") != address("ip:127.0.0.1:50901")
    name = f"test {os.getpid()}"
    with locked_by_another_process(name) as child:
        os.kill(child, signal.SIGKILL)
        os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
        with locks.reserved([name]):
            pass


@pytest.mark.usefixtures("libiio")
def test_a_bench_that_was_dropped_unclosed_can_be_opened_again():
    with emulate("kraken") as emulation:
        open_bench(emulation.path).acquire()
        with open_bench(emulation.path) as bench:
            assert bench.acquire().dwells


@pytest.mark.usefixtures("libiio")
def test_an_option_that_the_radar_refuses_is_refused_before_the_board_is_opened():
    with emulate("ad9361") as emulation:
        command = ["radar", str(emulation.path), "--transmit", "--method", "nonesuch"]
        with pytest.raises(InputError, match="method"):
            CliRunner().invoke(app, command, catch_exceptions=False)
        assert emulation.faults.requests == 0


@pytest.mark.usefixtures("libiio")
def test_a_calibration_during_which_the_chips_restart_is_refused():
    scene = {"simulation": {"sources": [{"azimuth_deg": 0, "snr_db": 25}]}}
    with emulate("fmcomms5", scene) as emulation, open_bench(emulation.path) as bench:
        emulation.faults.inject("restart", after=2)
        with pytest.raises(DeviceError, match="restarted during"):
            calibrate(bench)


@pytest.mark.usefixtures("libiio")
def test_a_stopped_radar_is_muted_before_its_summary_is_printed(monkeypatch):
    """Printing blocks if nobody reads the pipe."""
    printed_on_air = []
    with emulate("ad9361") as emulation, open_radar(emulation.path, transmit=True):
        console = types.SimpleNamespace(
            print=lambda *_, **__: printed_on_air.append(emulation.radio.transmitting), is_terminal=False
        )
        monkeypatch.setattr("sparsebeam._signals._command_is_stopping", True)
        with with_summary(console, list, None):
            raise KeyboardInterrupt
    assert printed_on_air == [False, False]
