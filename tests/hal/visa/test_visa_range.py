import json
import signal
import subprocess
import sys
import time

import pytest

from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, SpoiltDwell
from sparsebeam.hal.emulators.faults import Fault, Faults
from sparsebeam.hal.emulators.instruments import EmulatedGenerator, EmulatedTurntable
from sparsebeam.hal.visa.sections import InncoTurntableSection, ScpiGeneratorSection


@pytest.fixture
def generator(front_end, keep):
    def make(maker="keysight", **keys):
        emulated = keep(EmulatedGenerator(front_end, Faults(late_s=0.1), maker=maker))
        return emulated, keep(ScpiGeneratorSection(**emulated.table | keys).open())

    return make


@pytest.fixture
def turntable(front_end, keep):
    def make(time_scale=0.002, **keys):
        emulated = keep(EmulatedTurntable(front_end, Faults(late_s=0.1), time_scale=time_scale))
        return emulated, keep(InncoTurntableSection(**emulated.table | keys).open())

    return make


@pytest.mark.parametrize(("maker", "plain_cw"), [("keysight", ":FREQ:MODE CW"), ("rohde", ":IQ:STAT 0")])
def test_the_generator_is_on_only_when_asked(front_end, generator, maker, plain_cw):
    emulated, device = generator(maker)
    assert front_end.generator is None
    device.transmit(2.4e9, -12.5)
    assert front_end.generator == (2.4e9, -12.5)
    assert plain_cw in emulated.log
    ScpiGeneratorSection(**emulated.table).open().close()  # as after a program that was killed
    assert front_end.generator is None
    device.transmit(2.4e9, -12.5)
    device.close()
    assert front_end.generator is None
    with pytest.raises(DeviceError, match="closed"):
        device.transmit(2.4e9, 0)


def test_a_tone_that_cannot_be_set_is_never_sent(generator):
    emulated, device = generator(max_power_dbm=30)
    for power_dbm in (31, float("nan")):
        with pytest.raises(InputError, match="max_power_dbm"):
            device.transmit(2.4e9, power_dbm)
    with pytest.raises(DeviceError, match="SOUR:POW at 19 instead of 25"):
        device.transmit(2.4e9, 25)
    with pytest.raises(DeviceError, match="SOUR:FREQ at 20000000000 instead of 30000000000"):
        device.transmit(30e9, 0)
    assert "OUTP:STAT 1" not in emulated.log


@pytest.mark.parametrize("fault", Fault)
def test_the_generator_obeys_despite_a_fault(front_end, generator, hurry, fault):
    emulated, device = generator()
    hurry(device.link)
    emulated.faults.inject(fault, after=7)
    device.transmit(2.5e9, -3)
    assert front_end.generator == (2.5e9, -3)
    emulated.faults.inject(fault)
    device.close()
    assert (front_end.generator, emulated.faults.pending) == (None, 0)


def test_a_generator_that_restarted_spoils_the_dwell_and_is_restored(front_end, generator):
    emulated, device = generator()
    device.transmit(2.5e9, -3)
    device.confirm()
    emulated.restart(keep_links=True)
    with pytest.raises(SpoiltDwell):
        device.confirm()
    assert front_end.generator == (2.5e9, -3)


def test_an_unreachable_generator_is_said_to_be_on(generator, hurry):
    emulated, device = generator(reconnect_s=0)
    device.transmit(2.5e9, -3)
    hurry(device.link)
    emulated.close()
    with pytest.raises(DeviceError, match="may still be on: switch it off"):
        device.close()


def test_a_move_ends_at_the_target_though_it_starts_idle(front_end, turntable):
    emulated, device = turntable(time_scale=0.1, speed=4)
    assert device.move_to(-7.33) == front_end.turntable_deg == -7.3
    assert not emulated.moving


def test_the_tables_scale_and_limits(front_end, turntable):
    emulated, device = turntable(zero_deg=180, clockwise=False)
    assert (device.move_to(30), front_end.turntable_deg) == (30, 150)
    emulated.log.clear()
    for angle_deg in (-300, float("nan")):
        with pytest.raises(InputError, match="from -200° to 400°"):
            device.move_to(angle_deg)
    assert not emulated.log
    with pytest.raises(DeviceError, match="no axis DT2, only MA1, DT1"):
        turntable(axis="DT2")


@pytest.mark.parametrize("fault", Fault)
def test_the_table_arrives_despite_a_fault(front_end, turntable, hurry, fault):
    emulated, device = turntable()
    hurry(device.link)
    for after, angle_deg in ((0, 90), (0 if fault is Fault.REJECTED_VALUE else 3, -45)):
        emulated.faults.inject(fault, after)
        assert device.move_to(angle_deg) == front_end.turntable_deg == angle_deg
    assert emulated.faults.committed[fault] == 2


def test_a_move_that_fails_is_stopped(turntable):
    emulated, device = turntable(time_scale=1.0, move_timeout_s=0.1)
    with pytest.raises(DeviceError, match="did not reach 300°"):
        device.move_to(300)
    assert not emulated.moving
    emulated, device = turntable(timeout_s=0.5)
    emulated.jammed = True
    with pytest.raises(DeviceError, match="short of 90°"):
        device.move_to(90)


FORGETFUL = """
import json, signal, sys, threading
from sparsebeam.hal.visa.sections import InncoTurntableSection, ScpiGeneratorSection
assert "pyvisa" not in sys.modules
signal.signal(signal.SIGINT, signal.default_int_handler)
generator, turntable = json.loads(sys.argv[1])
ScpiGeneratorSection(**generator).open().transmit(2.4e9, 0)
threading.Thread(target=InncoTurntableSection(**turntable).open().move_to, args=[399], daemon=True).start()
raise RuntimeError(input())
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("ending", ["raise", "SIGINT", "SIGTERM"])
def test_a_program_that_closes_nothing_leaves_all_off(front_end, keep, ending):
    source, table = keep(EmulatedGenerator(front_end)), keep(EmulatedTurntable(front_end, time_scale=5.0))
    command = [sys.executable, "-c", FORGETFUL, json.dumps([source.table | {"timeout_s": 0.5}, table.table])]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as program:
        while not table.moving:
            assert program.poll() is None
            time.sleep(0.01)
        assert front_end.generator == (2.4e9, 0)
        source.drop_links()
        if ending.startswith("SIG"):
            program.send_signal(getattr(signal, ending))
        else:
            print(ending, file=program.stdin, flush=True)
        program.wait(60)
    assert front_end.generator is None
    assert not table.moving
