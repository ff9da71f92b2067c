from pathlib import Path

import numpy as np
import pytest

from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError
from sparsebeam.hal.bench_file import load_bench_file
from sparsebeam.hal.disk.files import validate
from sparsebeam.hal.emulators.server import LoopbackServer
from sparsebeam.hal.visa.sections import VisaCombinerSection
from sparsebeam.hal.visa.templates import says

EXAMPLES = Path(__file__).parents[3] / "hal" / "visa"
SHIFTERS = {
    "driver": "table",
    "addresses": ["TCPIP0::127.0.0.1::1::SOCKET"],  # never opened
    "set": "P{channel} {state}",
    "get": "P{channel}?",
    "phases_deg": [0, 90, 180, 270],
}


def section(**keys):
    return validate(VisaCombinerSection, {"driver": "visa", "shifters": SHIFTERS | keys}, "bench.toml")


@pytest.fixture
def scripted(keep):
    """Opens a combiner of two elements on a made-up product, which answers from a script."""

    def make(script, **keys):
        heard = []

        def serve(client):
            with client.makefile(newline="\r") as lines:
                for line in lines:
                    heard.append(line.strip())
                    client.sendall(f"{script[heard[-1]]}\r$ ".encode() if heard[-1] in script else b"$ ")

        address = f"TCPIP0::127.0.0.1::{keep(LoopbackServer(serve)).port}::SOCKET"
        framing = {"command_end": "\r", "reply_end": "\r", "prompt": "$ ", "identify": "WHO"}
        return heard, keep(section(addresses=[address], **framing, **keys).open(2.4e9, 2, 1))

    return make


def test_codes_setup_and_reply_come_from_the_file(scripted):
    script = {"WHO": "Made up", "P1?": "ch 1 = 0x1f", "P2?": "CH2=0xA0"}
    keys = {"codes": [0, 31, 64, 160], "set": "P{channel} {state:02X}", "reply": "CH{channel}=0x{state:02X}"}
    heard, combiner = scripted(script, setup=["REMOTE"], **keys)
    np.testing.assert_allclose(combiner.apply(np.array([[1j, -1j]])), [[1j, -1j]], atol=1e-12)
    assert heard == ["REMOTE", "WHO", "P1 1F", "P2 A0", "P1?", "P2?"]


def test_a_shifter_that_cannot_be_read_is_written_every_time(scripted):
    script = {"WHO": "Made up", "LAG 1 90.0": "ok", "LAG 2 0.0": "OK", "LAG 2 180.0": "ERR 4"}
    keys = {"set": "LAG {channel} {degrees:.1f}", "acknowledgement": "OK", "get": None}
    heard, combiner = scripted(script, phases_deg=[0, -90, -180, -270], **keys)
    for _ in range(2):
        combiner.apply(np.array([[-1j, 1]]))
        combiner.confirm()
    assert heard == ["WHO", *["LAG 1 90.0", "LAG 2 0.0", "WHO"] * 2]
    with pytest.raises(DeviceError, match="'ERR 4' instead of 'OK'"):
        combiner.apply(np.array([[-1j, -1]]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"set": "P {state.__class__}"}, "unknown value"),
        ({"set": "P {state[0]}"}, "unknown value"),
        ({"set": "P {} {state}"}, "unknown value"),
        ({"set": "P {stat}"}, "did you mean 'state'"),
        ({"set": "P {state!r}"}, "not allowed"),
        ({"set": "P {state:c}"}, "not allowed"),
        ({"set": "P {state:999999999d}"}, "not allowed"),
        ({"set": "P {state:{channel}}"}, "not allowed"),
        ({"set": "P {state"}, "stray brace"),
        ({"set": "P {state}\n*RST"}, "one line"),
        ({"set": "P {state}°"}, "ASCII"),
        ({"set": "P 1"}, "must hold"),
        ({"get": None}, "get or acknowledgement"),
        ({"get": "P? {state}"}, "may hold only"),
        ({"states": 4}, "either phases_deg"),
        ({"phases_deg": None, "states": 4}, "either phases_deg"),
        ({"codes": [1, 2, 3, 3]}, "4 different"),
        ({"adresses": []}, "did you mean 'addresses'"),
        ({"addresses": ["?*::INSTR"]}, "no VISA address"),
        ({"addresses": ["shifter.invalid"]}, "no VISA address"),
        ({"addresses": SHIFTERS["addresses"] * 2}, "given 2 times"),
    ],
)
def test_a_bad_table_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        section(**keys)


def test_replies_are_compared_by_meaning():
    assert says("+011", "11")
    assert says("Phase: 9.0E+01 deg", "PHASE:90 DEG")
    assert not says("1 1", "11")
    assert not says("-11", "11")
    assert not says(".75", "12.75")


@pytest.mark.parametrize("name", ["visa-combiner", "visa-range"])
def test_the_examples_give_each_element_a_path(name):
    file = load_bench_file(EXAMPLES / f"{name}.toml")
    for part in (file.combiner.shifters, file.combiner.attenuators):
        connections = part.connections("part", file.array.elements, file.combiner)
        assert sum(len(box.channels) for box in connections) == file.array.elements
