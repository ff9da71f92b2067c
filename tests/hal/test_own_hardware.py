"""Benches of the user's own parts: what `emulate` serves for them, and the closed loop on them."""

import runpy
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from sparsebeam.controllers.doctor import diagnose
from sparsebeam.dsp import InputError, Network
from sparsebeam.hal import add_driver, open_bench
from sparsebeam.hal.bench_file import load_bench_file
from sparsebeam.hal.emulators import Wiring, emulate
from sparsebeam.hal.opening.locks import addresses_of
from sparsebeam.registry import DRIVERS
from sparsebeam.tools.cli import app
from sparsebeam.tools.commands.init import examples

ROOT = Path(__file__).parents[2]
HEAD = """
frequency_hz = 2.4e9
sample_rate_hz = 250e3
samples = 256
array = { shape = "line", elements = 4, pitch_m = 0.06 }
receiver = { driver = "zmq", address = "tcp://radio.invalid:1", channels = 2, latency_s = 0.002 }
"""
SHIFTERS = """
[combiner]
driver = "visa"
[combiner.shifters]
driver = "table"
addresses = ["ASRL/nowhere::INSTR"]
channels = [3, 2, 1, 0]
phases_deg = [0, -90, -180, -270]
set = "ph {channel} {degrees:.0f}"
acknowledgement = "ok"
identify = "who"
command_end = "\\r"
"""
ATTENUATORS = """
[combiner.attenuators]
driver = "table"
addresses = ["TCPIP0::a.invalid::1::SOCKET", "TCPIP0::b.invalid::1::SOCKET"]
attenuations_db = [60, 0, 6]
codes = [255, 0, 12]
set = "ATT{channel}={state:02X}"
get = "ATT{channel}?"
reply = "{db:.1f} dB"
"""
SWITCH = """
[combiner]
driver = "table"
address = "ASRL/nowhere::INSTR"
switches = { fixed_channels = 1, codes = [1, 2, 4] }
binary = true
set_all = "{throws}"
acknowledgement = "{throws}"
"""
SCENE = {"simulation": {"sources": [{"azimuth_deg": 25, "snr_db": 25}]}}
PHI = np.array([[-1j, 0.5, 0, 0], [0, 0, 0, -1]])


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "own.toml").write_text(text)
        return tmp_path / "own.toml"

    return write


def test_a_file_without_attenuators_is_served_none(written):
    with emulate(written(HEAD + SHIFTERS)) as emulation, open_bench(emulation.path) as bench:
        bench.dwell(PHI)
        assert list(bench.setup.network.gains) == [1]
        served = tomllib.loads(emulation.path.read_text())
        (box,) = emulation.combiner.shifters
    assert list(box.log)[:5] == ["WHO", "PH 3 90", "PH 2 0", "PH 1 0", "PH 0 180"]
    assert ("attenuators" in served["combiner"], "generator" in served) == (False, False)


def test_a_frame_that_does_not_suit_the_array_fails_before_anything_is_opened(written):
    (check,) = diagnose(
        written(examples()["table"].read_text("utf-8").replace("elements = 16", "elements = 15"))
    )
    assert (check.name, "188 bits" in check.remedy) == ("file", True)


def test_two_programs_cannot_share_a_radio_or_a_controller():
    file = load_bench_file(
        examples()["table"], {"receiver": {"driver": "soapy", "args": "driver=lime, serial=1"}}
    )
    assert addresses_of(file.drivers()) == {"driver=lime,serial=1", "asrl/dev/your-port::instr"}


def test_attenuators_take_the_files_own_commands(written):
    with (
        emulate(written(HEAD + SHIFTERS + ATTENUATORS), SCENE) as emulation,
        open_bench(emulation.path) as bench,
    ):
        dwell = bench.dwell(PHI)
        np.testing.assert_allclose(dwell.phi, PHI, atol=2e-3)
        np.testing.assert_allclose(emulation.radio.sampled_under(dwell.samples), dwell.phi, atol=1e-9)
        logs = [[line for line in box.log if "=" in line] for box in emulation.combiner.attenuators]
    assert logs == [["ATT1=00", "ATT2=0C"], ["ATT1=FF", "ATT2=00"]]


@pytest.mark.usefixtures("libiio")
def test_makers_instruments_are_served_as_listed():
    with emulate(str(examples()["visa-range"])) as emulation, open_bench(emulation.path) as bench:
        assert bench.setup.conditions["combiner_shifters"].count("Colby") == 4
        assert bench.setup.conditions["combiner_attenuators"].count("Weinschel") == 1
        assert bench.turntable.move_to(-5) == emulation.front_end.turntable_deg == -5
        assert "LD 175.0 DG NP" in emulation.turntable.log


@pytest.mark.parametrize("name", ["table", "stepper", "zmq", "visa", "innco"])
def test_no_address_of_an_example_is_left_in_the_emulators_file(name):
    with emulate(name) as emulation:
        text = emulation.path.read_text()
    assert ("invalid" in text, "your-" in text) == (False, False)


@pytest.mark.parametrize(("dead", "status"), [((), "pass"), ((2,), "fail")])
def test_the_doctor_steps_through_a_switch(written, dead, status):
    with emulate(written(HEAD + SWITCH), SCENE, wiring=Wiring(dead_elements=dead)) as emulation:
        with open_bench(emulation.path) as bench:
            for dwell in bench.acquire().dwells:
                np.testing.assert_array_equal(emulation.radio.sampled_under(dwell.samples), dwell.phi)
        (elements,) = (check for check in diagnose(emulation.path) if check.name == "elements")
    assert (elements.status, "element 2" in elements.finding) == (status, bool(dead))


@pytest.mark.parametrize("receiver", ["zmq", "soapy"])
def test_the_loop_tracks_two_sources_through_a_serial_combiner(receiver, request, tmp_path):
    """benchmarks/own_hardware.py also calibrates it and runs the doctor, on many boards."""
    if receiver == "soapy":
        request.getfixturevalue("soapysdr")
    benchmark = runpy.run_path(str(ROOT / "benchmarks" / "own_hardware.py"))
    with benchmark["emulated"](receiver, tmp_path, seed=0, uncalibrated=False) as emulation:
        errors_deg, _ = benchmark["tracking_errors"](emulation, [-31.7, 12.4], None, frames=3)
    assert np.abs(errors_deg).max() < 0.3


@pytest.fixture
def own_names(monkeypatch):
    """Drivers and modules that a test adds are forgotten after it."""
    monkeypatch.setattr(DRIVERS, "_loaded", dict(DRIVERS._loaded))
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("my_board", None)


@pytest.mark.usefixtures("own_names")
def test_the_manuals_combiner_is_named_on_the_command_line(written, tmp_path, monkeypatch):
    """It faces an emulated controller that speaks its protocol."""
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "adding-a-driver.md").read_text("utf-8")
    Path("my_board.py").write_text(page.partition("# my_board.py\n")[2].partition("```")[0])
    head = HEAD.replace("elements = 4", "elements = 8")
    controller = """[combiner]
        driver = "table"
        address = "ASRL/nowhere::INSTR"
        shifters = { states = 64, step_deg = -5.625 }
        binary = true
        set_all = "A5 {phases}"
        acknowledgement = "06"
    """
    with emulate(written(head + controller), SCENE) as emulation:
        port = emulation.combiner.address.removeprefix("ASRL").removesuffix("::INSTR")
        text = emulation.path.read_text().partition("[combiner]")[0]
        path = written(f'{text}[combiner]\ndriver = "shifters"\nport = "{port}"')
        with pytest.raises(InputError, match="needs --driver MODULE:CLASS"):
            open_bench(path)
        arguments = ["track", str(path), "--driver", "my_board:Shifters", "--frames", "2", "--json"]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    azimuth_deg = float(result.stdout.splitlines()[-1].partition('"azimuth_deg":')[2].partition(",")[0])
    assert azimuth_deg == pytest.approx(25, abs=0.5)
    with pytest.raises(InputError, match="brings no emulator"), emulate(path):
        pass
    with pytest.raises(InputError, match="did you mean 'port'"):
        open_bench(written(path.read_text().replace("port =", "prt =")))


@pytest.mark.usefixtures("own_names")
def test_what_is_no_combiner_is_explained():
    members = {"network": Network.grouped(4, 2), "apply": None, "close": None}
    for own, message in [
        (len, "is no class"),
        (type("Bare", (), {}), "lacks network, apply, close"),
        (type("Late", (), members | {"network": property()}), "must be a Network"),
        (type("Visa", (), members), "give Visa another name"),
        (type("Odd", (), members | {"__init__": lambda self, device: None}), "argument 'device'"),
    ]:
        with pytest.raises(InputError, match=message):
            add_driver(own)
