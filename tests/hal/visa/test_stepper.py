import pytest

from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError
from sparsebeam.hal.disk.files import validate
from sparsebeam.hal.emulators.faults import Fault, Faults
from sparsebeam.hal.emulators.home_made import EmulatedStepper
from sparsebeam.hal.emulators.server import LoopbackServer
from sparsebeam.hal.visa.stepper import StepperSection

TABLE = {
    "driver": "stepper",
    "address": "ASRL/nowhere::INSTR",
    "steps_per_turn": 3200,
    "move": "GOTO {steps}",
    "stop": "STOP",
    "get": "POS?",
    "reply": "POS {steps}",
    "settle_s": 0,
}


def section(**keys):
    return validate(StepperSection, TABLE | keys, "bench.toml")


@pytest.fixture
def table(front_end, keep):
    def make(faults=None, **keys):
        emulated = keep(EmulatedStepper(section(**keys), front_end, faults))
        return emulated, keep(section(**keys | emulated.table).open())

    return make


def test_what_a_made_up_controller_hears(keep):
    heard, readings = [], iter(["0.0", "0.0", "0.0", "-12.0", "-29.9", "-30.0", "-30.0"])

    def serve(client):
        for line in client.makefile():
            heard.append(line.strip())
            client.sendall((f"<Run|X: {next(readings)}|F:5>\r\n" if line == "?\n" else "ok\r\n").encode())

    address = f"TCPIP0::127.0.0.1::{keep(LoopbackServer(serve)).port}::SOCKET"
    keys = {
        "move": "G0 X{degrees:.1f}",
        "get": "?",
        "reply": "<{any}|X:{degrees}|{any}",
        "acknowledgement": "OK",
    }
    turntable = section(address=address, clockwise=False, **keys).open()
    assert turntable.move_to(30.04) == 30
    turntable.close()
    assert heard == ["?", "STOP", "?", "G0 X-30.0", *["?"] * 5, "STOP"]


@pytest.mark.parametrize("keys", [{}, {"acknowledgement": "OK", "zero_deg": 90, "clockwise": False}])
def test_it_reports_the_step_that_it_reached(table, front_end, keys):
    _, turntable = table(**keys)
    assert turntable.move_to(-10) == pytest.approx(-89 * 360 / 3200)
    assert front_end.turntable_deg == pytest.approx(-89 * 360 / 3200)
    with pytest.raises(InputError, match="turns from -180° to 180°"):
        turntable.move_to(300)


def test_a_refused_move_is_sent_again(table, front_end):
    faults = Faults()
    _, turntable = table(faults, acknowledgement="OK")
    faults.inject(Fault.REJECTED_VALUE)
    assert turntable.move_to(9) == pytest.approx(front_end.turntable_deg) == 9


def test_a_controller_that_has_lost_count_is_not_moved(table, front_end):
    emulated, turntable = table()
    turntable.move_to(45)
    emulated.restart()
    with pytest.raises(DeviceError, match=r"was at 45° and now reads 0°"):
        turntable.move_to(90)
    assert (front_end.turntable_deg, emulated.moving) == (45, False)


def test_a_jammed_table_is_an_error(table):
    emulated, turntable = table()
    emulated.rotation.jammed = True
    turntable._section = turntable._section.model_copy(update={"timeout_s": 0.05})
    with pytest.raises(DeviceError, match="stopped at 0°, short of 45°"):
        turntable.move_to(45)
    assert "STOP" in list(emulated.log)[-2:]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"move": "GO"}, "must hold either"),
        ({"move": "GO {steps} {degrees}"}, "must hold either"),
        ({"move": "GO {step}"}, "did you mean 'steps'"),
        ({"move": "GO {steps:X}"}, "not allowed"),
        ({"steps_per_turn": None}, "give steps_per_turn"),
        ({"limits_deg": [10, -10]}, "lowest angle"),
    ],
)
def test_a_bad_table_is_explained(keys, message):
    with pytest.raises(InputError, match=message):
        section(**keys)
