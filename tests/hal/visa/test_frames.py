"""The table combiner. What goes on the wire is spelt out by hand here, since its emulator shares the templates."""

from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, SpoiltDwell
from sparsebeam.hal.disk.files import validate
from sparsebeam.hal.emulators.faults import Fault, Faults
from sparsebeam.hal.emulators.home_made import EmulatedController
from sparsebeam.hal.emulators.server import LoopbackServer
from sparsebeam.hal.visa.frame_combiner import FrameCombinerSection
from sparsebeam.hal.visa.frames import to_bytes

TABLE = {
    "driver": "table",
    "address": "ASRL/nowhere::INSTR",
    "shifters": {"states": 64, "step_deg": -5.625},
    "attenuators": {"states": 64, "step_db": 0.5},
    "set_all": "W {phases} {gains}",
    "acknowledgement": "06",
}
SWITCH = {"shifters": None, "attenuators": None, "switches": {}, "set_all": "S {throws}"}
STATES = {"shifters": [1, 63], "attenuators": [32, 5]}
PHI = np.array([[10 ** (-16 / 20) * np.exp(-2j * np.pi / 64), 10 ** (-2.5 / 20) * np.exp(2j * np.pi / 64)]])
PACKED = {"binary": True, "set_all": "A5 {paths} {sum8}", "path": "{phase:6}{gain:6}"}
LATCHED = PACKED | {"latch": "5A", "latch_acknowledgement": "07", "get": "3F", "reply": "{paths}"}


def section(**keys):
    return validate(FrameCombinerSection, TABLE | keys, "bench.toml")


def layout(elements=2, channels=1, **keys):
    table = section(**keys)
    return table.layouts(table.network(elements, channels))["set_all"]


FRAMES = [
    ({}, "W 1,63 32,5"),
    ({"set_all": "p{phases:02X}g{gains:02x}", "separator": ""}, "p013Fg2005"),
    ({"set_all": "{degrees:.3f} / {db:.1f}", "separator": " ", "order": [1, 0]}, "354.375 5.625 / 2.5 16.0"),
    ({"set_all": "{{{paths}}}", "path": "{element}:{phase}/{db}", "first_element": 1}, "{1:1/16.0,2:63/2.5}"),
    ({"set_all": "B{phases[1]} A{phases[0]} {gains:06b}"}, "B63 A1 100000,000101"),
    ({"binary": True, "set_all": "0xAA, 0x55 {phases} {gains} {xor8[2]}"}, "aa55 013f 2005 1b"),
    (PACKED, "a5 060fc5 7f"),  # 000001 100000 111111 000101
    ({"binary": True, "set_all": "{phases:16le}{gains:16}"}, "0100 3f00 0020 0005"),
    ({"binary": True, "set_all": "{paths}", "path": "{element:2}{phase:6lsb}{zeros:1}{gain:7}"}, "2020 7f05"),
]


@pytest.mark.parametrize(("keys", "expected"), FRAMES)
def test_a_frame_is_spelt_as_the_file_says(keys, expected):
    spelt = layout(**keys).spell(STATES)
    assert to_bytes(spelt) == bytes.fromhex(expected) if keys.get("binary") else spelt == expected


LAYOUTS = [layout(**keys) for keys, _ in FRAMES]


@given(st.lists(st.integers(0, 63), min_size=4, max_size=4))
def test_the_emulator_reads_every_frame_and_no_other(numbers):
    states = {"shifters": numbers[:2], "attenuators": numbers[2:]}
    for each in LAYOUTS:
        assert each.states_in(each.spell(states)) == states
    packed = LAYOUTS[6].spell(states)
    assert LAYOUTS[6].states_in(packed[:-1] + str(1 - int(packed[-1]))) is None
    assert LAYOUTS[0].states_in("W 1,64 0,0") is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"set_all": "W {phase} {gains}"}, "did you mean 'phases'"),
        ({"set_all": "W {phases.__class__}"}, "unknown value"),
        ({"set_all": "W {phases!r} {gains}"}, "not allowed"),
        ({"set_all": "W {phases:99999d} {gains}"}, "not allowed"),
        ({"set_all": "W {phases}\nX {gains}"}, "one line"),
        ({"set_all": "W {phases}"}, "leaves out number 0 of the attenuators"),
        ({"set_all": "W {phases[0]} {gains}"}, "leaves out number 1 of the shifters"),
        ({"set_all": "W {phases} {gains} {gains[2]}"}, "counted from 0 to 1"),
        ({"set_all": "W {phases} {db:.0f}"}, "spells two states alike"),
        ({"set_all": "W {phases} {gains} {sum8}"}, "unknown value"),
        ({"set_all": "W {paths}"}, "unknown value"),
        ({"separator": ""}, "run together"),
        ({"order": [0, 0]}, "each number from 0 to 1 once"),
        ({"acknowledgement": None}, "nothing shows that a frame arrived"),
        ({"get": "R"}, "get needs reply"),
        ({"latch_acknowledgement": "OK"}, "answers latch, which is missing"),
        ({"latch": "L {phases}"}, "may name none"),
        ({"switches": {}}, "either shifters, or switches"),
        ({"attenuators": {"attenuations_db": [0, 3, 3]}}, "same attenuation"),
        ({"binary": True}, "no row of bytes"),
        (PACKED | {"path": "{phase:6}{gain:7}"}, r"34 bits.*add \{zeros:6\}"),
        (PACKED | {"path": "{phase:4}{gain:4}"}, "does not fit in 4 bits"),
        (PACKED | {"path": "{phase:6le}{gain:6}"}, "not allowed in bytes"),
        (PACKED | {"path": "{degrees}{gain}"}, "unknown value"),
        (PACKED | {"path": "{paths}"}, "unknown value"),
        (PACKED | {"identify": "01"}, "needs identity"),
        (PACKED | {"command_end": "\r"}, "has no command_end"),
        (SWITCH | {"switches": {"codes": [1, 2, 4]}}, "give 2, one for each element"),
    ],
)
def test_a_bad_table_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        layout(**keys)


@pytest.fixture
def scripted(keep):
    """Opens the combiner on a made-up controller, which answers each packet from a script."""

    def make(script, elements=2, channels=1, **keys):
        heard = []

        def serve(client):
            while packet := client.recv(4096):
                heard.append(packet)
                client.sendall(script(packet))

        address = f"TCPIP0::127.0.0.1::{keep(LoopbackServer(serve)).port}::SOCKET"
        return heard, keep(section(address=address, **keys).open(2.4e9, elements, channels))

    return make


def test_the_frame_comes_first_then_the_latch_then_the_read_back(scripted):
    frames = []

    def firmware(packet):
        if packet[0] == 0xA5:
            frames.append(packet[1:-1])
        return {0xA5: b"\x06", 0x5A: b"\x07", 0x3F: frames[-1]}[packet[0]]

    heard, combiner = scripted(firmware, **LATCHED)
    np.testing.assert_allclose(combiner.apply(PHI), PHI)
    combiner.confirm()
    at_rest = ["a503f03fd7", "5a", "3f"]  # no phase, and the most attenuation
    assert [packet.hex() for packet in heard] == [*at_rest, "a5060fc57f", "5a", "3f", "3f"]


def test_a_frame_with_no_answer_goes_in_one_packet_with_its_latch(scripted):
    keys = {"acknowledgement": None, "latch": "L", "latch_acknowledgement": "done", "command_end": "\r"}
    heard, combiner = scripted(lambda packet: b"DONE\n", **keys)
    combiner.apply(PHI)
    assert heard[-1] == b"W 1,63 32,5\rL\r"


def test_long_rows_of_digits_are_compared_exactly(scripted):
    keys = {
        "set_all": "W{phases:06b}{gains:06b}",
        "separator": "",
        "acknowledgement": "{phases:06b}{gains:06b}",
    }
    _, combiner = scripted(lambda packet: packet[1:-2] + b"1\n", **keys)
    with pytest.raises(DeviceError, match="instead of"):
        combiner.apply(np.array([[1j, 1]]))


def test_a_switch_steps_through_its_codes(scripted):
    switches = {"codes": [4, 2, 1], "fixed_channels": 1}
    heard, switch = scripted(lambda packet: b"06\n", 4, 2, **SWITCH | {"switches": switches})
    positions = [switch.apply(np.eye(2)) for _ in range(4)]
    assert heard[1:] == [b"S 4\n", b"S 2\n", b"S 1\n", b"S 4\n"]
    np.testing.assert_array_equal(positions, [np.eye(4)[[0, element]] for element in (1, 2, 3, 1)])


@pytest.fixture
def on_a_serial_port(front_end, keep):
    def make(faults=None, **keys):
        table = section(**keys)
        emulated = keep(EmulatedController(table, table.network(8, 2), front_end, faults))
        return emulated, keep(section(**keys | emulated.table).open(2.4e9, 8, 2))

    return make


@pytest.mark.parametrize(
    "keys", [LATCHED, {"get": "R", "reply": "{gains};{phases}", "prompt": ">"}], ids=["bytes", "text"]
)
def test_no_fault_yields_a_wrong_phi(on_a_serial_port, hurry, keys):
    faults, rng = Faults(late_s=0.07), np.random.default_rng(0)
    emulated, combiner = on_a_serial_port(faults, **keys)
    hurry(combiner._link)
    kept = spoilt = 0
    for after, fault in enumerate([*Fault, *Fault][:9]):
        faults.inject(fault, after)
        while faults.pending:
            try:
                phi = combiner.apply(combiner.network.mask * np.exp(2j * np.pi * rng.random(8)))
                held = emulated.feed().nominal
                combiner.confirm()
            except SpoiltDwell:
                spoilt += 1
                continue
            np.testing.assert_allclose(held, phi, atol=1e-9)
            kept += 1
    assert min(kept, spoilt) > 0


def test_the_emulator_acts_only_on_the_latch(on_a_serial_port):
    emulated, _ = on_a_serial_port(latch="L", latch_acknowledgement="OK")
    before = emulated.feed().nominal
    with closing(section(**emulated.table).open(2.4e9, 8, 2)) as forgetful:
        forgetful.apply(1j * forgetful.network.mask)
    assert emulated.loaded["shifters"] == [48] * 8
    np.testing.assert_array_equal(emulated.feed().nominal, before)


def test_a_restart_shows_by_the_read_back_or_by_a_greeting(on_a_serial_port):
    emulated, combiner = on_a_serial_port(**LATCHED)
    phi = combiner.apply(1j * combiner.network.mask)
    emulated.restart()
    with pytest.raises(SpoiltDwell):
        combiner.confirm()
    np.testing.assert_allclose(emulated.feed().nominal, phi, atol=1e-9)

    emulated, combiner = on_a_serial_port()
    emulated._server._device.sendall(b"booting\n")
    while not combiner._link._resource.bytes_in_buffer:
        pass
    with pytest.raises(SpoiltDwell, match=r"booting.* unasked"):
        combiner.confirm()
