"""The radar drivers, through libiio, against the emulated boards."""

import signal
import subprocess

import numpy as np
import pytest

from radar_trials import PULSES, emulated_pulses, error_of_last_track, pair_held
from sparsebeam.controllers import Radar
from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, open_bench, open_radar
from sparsebeam.hal.emulators import Fault, Faults, emulate
from support import SPARSEBEAM

pytestmark = pytest.mark.usefixtures("libiio")

WALKER = {"range_m": 12.0, "range_rate_m_s": 2.1, "azimuth_deg": -23.0, "snr_db": 0.0}
CAR = {"range_m": 300.0, "range_rate_m_s": -12.0, "azimuth_deg": 27.0, "snr_db": 0.0}


def silent(emulation):
    return not emulation.radio.transmitting and not (
        emulation.beamformer and emulation.beamformer.transmitting
    )


@pytest.mark.parametrize(
    ("name", "target", "keys"), [("phaser", WALKER, {}), ("ad9361", CAR, {"interval_s": 4e-4})]
)
def test_a_moving_target_is_placed_and_the_transmitter_is_off_afterwards(name, target, keys):
    with emulate(name, {"simulation": {"targets": [target]}, "radar": keys}) as emulation:
        with open_radar(emulation.path, transmit=True) as bench:
            assert emulation.radio.transmitting
            (range_m, rate_m_s, azimuth_deg), cell_m = error_of_last_track(emulation, bench, 7)
        assert silent(emulation)
        with open_bench(emulation.path) as passive:  # the timing engine no longer holds captures back
            assert passive.dwell(
                passive.setup.network.mask + 0j if name == "phaser" else np.eye(2)
            ).samples.any()
    assert abs(range_m) < cell_m / 5
    assert abs(rate_m_s) < 1
    assert abs(azimuth_deg) < 1


def test_pursuit_on_pulses_tracks_a_pair_that_range_doppler_takes_for_one():
    with emulated_pulses(interval_s=2e-4) as (bench, emulation):
        held = pair_held(bench, emulation.front_end, 900.0, -40.0, 0.8, ["samp", "range-doppler"], 7, 5)
    assert [len(frames) for frames in held.values()] == [2, 0]


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [({"bandwidth_hz": 19e6}, "lower the radar's bandwidth_hz"), ({"start_m": 1e6}, "start_m")],
)
def test_a_pulse_that_the_board_cannot_send_is_refused(keys, remedy):
    with emulate("ad9361", {"radar": PULSES | keys}) as emulation, pytest.raises(InputError, match=remedy):
        open_radar(emulation.path, transmit=True)
    assert emulation.faults.requests == 0


def test_a_late_rehearsal_finds_the_targets_where_they_began():
    with emulate("ad9361", {"simulation": {"targets": [CAR]}, "radar": {"interval_s": 4e-4}}) as emulation:
        emulation.radio.now_s = lambda: 600.0
        with open_radar(emulation.path, transmit=True) as bench:
            (result,) = Radar(bench).run(1)
    assert [echo.range_m for echo in result.detections] == pytest.approx([300], abs=2)


def test_nothing_is_opened_without_being_asked_to_transmit():
    with emulate("phaser") as emulation, pytest.raises(InputError, match="--transmit"):
        open_radar(emulation.path)
    assert emulation.faults.requests == 0


def test_a_ramp_beyond_the_oscillator_is_refused_with_the_board_silent():
    with emulate("phaser", {"radar": {"frequency_hz": 10.45e9}}) as emulation:
        with pytest.raises(InputError, match="lower the radar's frequency_hz"):
            open_radar(emulation.path, transmit=True)
        assert silent(emulation)


def test_a_code_that_is_not_heard_is_named():
    with (
        emulate(
            "ad9361", {"simulation": {"targets": [], "clutter": []}, "radar": {"repeats": 2}}
        ) as emulation,
        open_radar(emulation.path, transmit=True) as bench,
        pytest.raises(DeviceError, match="does not hear its own"),
    ):
        bench.acquire()


def test_every_burst_that_outlives_a_fault_is_fresh_and_swept():
    """Bursts alternate between a beam and a null on a loud target, so a stale or silent one shows."""
    link, faults = {"timeout_s": 0.2}, Faults(late_s=0.25)
    scene = {"targets": [WALKER | {"azimuth_deg": 0.0, "snr_db": 20.0}], "clutter": []}
    keys = {"simulation": scene, "receiver": link, "radar": {"repeats": 4}}
    with (
        emulate("phaser", keys, faults=faults) as emulation,
        open_radar(emulation.path, transmit=True) as bench,
    ):
        phi = bench.setup.network.mask * np.array([np.ones(8), [1, -1] * 4] * 2)[:, None] + 0j
        for k, fault in enumerate([*Fault, Fault.RESTART, Fault.RESTART, *[Fault.DROPPED_LINK] * 10]):
            faults.inject(fault, after=k)
            while True:
                last = not faults.pending
                for ramp in bench.acquire(phi).dwells:
                    spectrum = np.abs(np.fft.fft(ramp.samples[0])[20:200]) / 450
                    assert (spectrum.max() > 40) == (ramp.phi[0, 1].real > 0)
                if last:
                    break


def test_being_terminated_mutes_the_radar():
    with emulate("phaser") as emulation:
        command = [*SPARSEBEAM, "radar", emulation.path, "--transmit", "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
            assert process.stdout.readline()
            assert emulation.radio.transmitting
            assert emulation.beamformer.transmitting
            process.send_signal(signal.SIGTERM)
            process.communicate(timeout=30)
        assert silent(emulation)
