"""Through SoapySDR's real library and binding, to the stand-in module."""

import sys

import numpy as np
import pytest

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, open_bench
from sparsebeam.hal.disk.files import validate
from sparsebeam.hal.emulators import Fault
from sparsebeam.hal.streams import SoapySection

pytestmark = pytest.mark.usefixtures("soapysdr")

COMBINER = """
preset = "visa-combiner"
sample_rate_hz = 250e3
receiver = { driver = "soapy", args = "driver=uhd,serial=1", channels = [2, 0], antenna = "LNAW", clock_source = "gps" }
[combiner]
driver = "table"
address = "TCPIP0::combiner.invalid::1::SOCKET"
shifters = { states = 64, step_deg = 5.625 }
set_all = "W {phases}"
acknowledgement = "OK"
"""


def section(**keys):
    return validate(SoapySection, {"driver": "soapy", "args": "driver=lime"} | keys, "bench.toml")


def test_the_stand_in_refuses_an_untimed_start_as_a_usrp_does(opened, soapysdr):
    emulation, bench = opened("soapy")
    assert "one time of its clock" in next(bench.receiver.checks()).finding
    bench.close()
    device = soapysdr.Device(emulation.radio.table["args"])
    assert device.activateStream(device.setupStream(soapysdr.SOAPY_SDR_RX, "CF32", [0, 1])) < 0
    device.close()


@pytest.mark.parametrize("has_clock", [True, False])
def test_no_dwell_holds_samples_of_earlier_weights(opened, tmp_path, has_clock):
    (tmp_path / "own.toml").write_text(COMBINER)
    emulation, bench = opened(
        tmp_path / "own.toml",
        lambda radio: setattr(radio, "has_clock", has_clock),
        receiver={"latency_s": 0 if has_clock else 0.008},
    )
    phi = bench.setup.network.mask * np.exp(2j * np.pi * np.random.default_rng(0).random((8, 2, 8)))
    for dwell in bench.acquire(phi).dwells:
        np.testing.assert_allclose(emulation.radio.sampled_under(dwell.samples), dwell.phi, atol=1e-9)
    assert bench.setup.conditions["receiver_antenna"] == "LNAW"


def test_channels_come_in_the_files_order(opened):
    _, bench = opened("soapy", receiver={"channels": [1, 0]})
    *_, last = DirectionFinder(bench).run(2)
    assert last.detections[0].azimuth_deg == pytest.approx(-23.4, abs=0.5)


@pytest.mark.parametrize(
    ("setting", "key"),
    [
        ("frequency", "frequency_hz"),
        ("rate", "sample_rate_hz"),
        ("gain", "gain_db"),
        ("automatic", "automatic gain"),
        ("bandwidth", "bandwidth_hz"),
        ("antenna", "antenna"),
        ("clock", "clock_source"),
    ],
)
def test_a_setting_that_is_ignored_in_silence_is_refused(opened, setting, key):
    keys = {"bandwidth_hz": 2e6, "antenna": "RX2", "clock_source": "internal"}
    with pytest.raises(DeviceError, match=f"{key} reads back as"):
        opened("soapy", lambda radio: radio.ignored.add(setting), sample_rate_hz=2e5, receiver=keys)


def test_what_is_read_back_is_what_is_stated(opened):
    _, bench = opened("soapy", receiver={"gain_db": 20.4, "offset_hz": 100e3 + 0.3})
    assert (bench.setup.frequency_hz, bench.setup.conditions["receiver_gain_db"]) == (2.4e9 - 100e3, 20)
    quiet = bench.acquire().dwells[0].samples.std()
    assert bench.set_gain(40) == 40
    assert bench.acquire().dwells[0].samples.std() / quiet == pytest.approx(10, rel=0.1)
    with pytest.raises(InputError, match="from 0 to 76"):
        bench.set_gain(90)


@pytest.mark.parametrize("has_clock", [True, False])
def test_an_overflow_is_a_gap(opened, has_clock):
    emulation, bench = opened("soapy", lambda radio: setattr(radio, "has_clock", has_clock))
    bench.receiver.flush()
    bench.receiver.read(1)
    emulation.faults.inject(Fault.SHORT_BUFFER)
    assert bench.receiver.read(20_000).shape == (2, 20_000)
    assert bench.receiver.flags == ("gap_in_dwell",)


def test_a_jump_in_time_is_a_gap_too(opened):
    emulation, bench = opened("soapy")
    bench.receiver.flush()
    bench.receiver.read(1)
    stream = emulation.radio.stream
    with stream.lock:
        ahead = stream.index
        stream.index += 5
    bench.receiver.read(ahead + 20_000)
    assert bench.receiver.flags == ("gap_in_dwell",)


def test_a_restart_drops_the_dwell_and_is_flagged_from_then_on(opened):
    emulation, bench = opened("soapy")
    emulation.radio.restart()
    assert bench.acquire().flags == ("dropped_dwell", "receiver_restarted")
    assert bench.acquire().flags == ("receiver_restarted",)


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"channels": 3}, "has 2 receive channel"),
        ({"antenna": "rx"}, "choose from RX2"),
        ({"offset_hz": 1e6}, "outside the band"),
        ({"args": "driver=absent"}, "Check that its module is installed"),
        ({"args": "driver=null,type=null"}, "has 0 receive channel"),
    ],
)
def test_a_radio_that_differs_from_the_file_is_named(opened, keys, error):
    with pytest.raises((InputError, DeviceError), match=error):
        opened("soapy", receiver=keys)


@pytest.mark.parametrize(
    ("keys", "error"),
    [
        ({"args": ""}, "names no module"),
        ({"args": "serial=1"}, "names no module"),
        ({"args": "driver=uhd"}, "first radio that answers"),
        ({"args": "driver=remote, remote="}, "first radio that answers"),
        ({"channels": [0, 0]}, "only once"),
        ({"channels": 0}, "their number"),
        ({"channels": "0,1"}, "their number"),
    ],
)
def test_a_bad_table_is_explained(keys, error):
    with pytest.raises(InputError, match=error):
        section(**keys)


def test_args_may_be_a_table():
    assert section(args={"driver": "bladerf", "serial": "f12"}).args == "driver=bladerf,serial=f12"


def test_without_the_binding_the_package_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    with pytest.raises(InputError, match="python3-soapysdr"):
        open_bench("mock:soapy", {"receiver": {"driver": "soapy", "args": "driver=absent"}})
