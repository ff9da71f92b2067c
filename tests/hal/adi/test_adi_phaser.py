"""The Phaser's drifting source and supplies, and ADI's radar labs on its emulator."""

from contextlib import contextmanager

import numpy as np
import pytest

from sparsebeam.controllers import DirectionFinder
from sparsebeam.controllers.doctor import diagnose
from sparsebeam.dsp import SPEED_OF_LIGHT_M_S
from sparsebeam.hal import open_bench, open_radar
from sparsebeam.hal.emulators import emulate

pytestmark = pytest.mark.usefixtures("libiio")

HB100 = {"azimuth_deg": 25.0, "waveform": "tone", "offset_hz": 0.0, "snr_db": 20.0}
LAB_RATE_HZ = 600e3
LAB_TONE_HZ = 100e3
LAB_SAMPLES = 6 * 2**12


def change(emulation, **keys):
    (source,) = emulation.front_end.sources
    emulation.front_end.sources = (source.model_copy(update=keys),)


@pytest.mark.parametrize(("frequency_hz", "step_hz"), [(10.4e9, -150e3), (10.525e9, 200e3)])
def test_a_drifting_source_keeps_its_track(frequency_hz, step_hz):
    keys = {"frequency_hz": frequency_hz, "simulation": {"sources": [HB100]}}
    with emulate("phaser", keys) as emulation, open_bench(emulation.path) as bench:
        bench.receiver.find_source(frequency_hz - 1e6, frequency_hz + 1e6)
        finder = DirectionFinder(bench)
        for frame in range(16):  # twice the way to the band's edge
            change(emulation, offset_hz=0.9 * frame * step_hz)
            tuned_hz = bench.receiver.frequency_hz
            (result,) = finder.run(1)
            (found,) = result.detections
            assert (found.azimuth_deg, result.flags) == (pytest.approx(25, abs=0.5), ())
            assert tuned_hz + found.offset_hz == pytest.approx(frequency_hz + 0.9 * frame * step_hz, abs=5e3)
        assert [track.id for track in result.tracks] == [1]


def test_a_source_that_pauses_is_awaited_and_another_far_off_is_not_followed():
    with (
        emulate("phaser", {"simulation": {"sources": [HB100]}}) as emulation,
        open_bench(emulation.path) as bench,
    ):
        bench.receiver.find_source(10.399e9, 10.401e9)
        tuned_hz = bench.receiver.frequency_hz
        for keys in ({"snr_db": -100.0}, {"snr_db": 20.0, "offset_hz": 1.1e6}):
            change(emulation, **keys)
            list(DirectionFinder(bench).run(2))
            assert bench.receiver.frequency_hz == tuned_hz


def test_a_weak_supply_is_named():
    with emulate("phaser") as emulation, open_bench(emulation.path) as bench:
        assert [check.status for check in bench.receiver.checks()] == ["pass"]
        emulation.beamformer.devices["ad7291"].values["INPUT voltage5 raw"] = "1800"
        (check,) = bench.receiver.checks()
    assert (check.status, check.finding) == ("fail", "the USB-C input is at 4.41 V, outside 4.75 to 5.25 V")


def test_the_doctor_can_use_the_phasers_own_transmitter():
    keys = {"simulation": {"sources": [], "generator": {"azimuth_deg": 30, "snr_db": 45}}}
    with emulate("phaser", keys | {"receiver": {"find_source": True}}) as emulation:
        checks = list(diagnose(emulation.path, side="right", transmit_dbm=-25))
        assert not emulation.radio.transmitting
        assert not emulation.beamformer.transmitting
    assert {check.status for check in checks} == {"pass"}
    (connection,) = [check.finding for check in checks if check.name == "connection"]
    assert connection == (
        "receiver EmulatedPluto, serial emulated, firmware v0.39, rate 3 MHz, gain 30 dB; combiner CN0566"
    )


def test_uneven_phases_on_a_phaser_are_not_blamed_on_cables_that_it_lacks():
    gains = [{"phase_deg": phase_deg} for phase_deg in (0, 85, 0, 85, 0, -85, 0, -85)]
    with emulate("phaser", {"simulation": {"sources": [HB100], "element_gains": gains}}) as emulation:
        (order,) = [check for check in diagnose(emulation.path) if check.name == "order"]
    assert (order.status, "--compare" in order.remedy) == ("skip", True)


@contextmanager
def adis_lab(monkeypatch, target):
    """As ADI's waterfall labs begin: a tone on the second transmitter, sent out by pyadi's own class."""
    import adi

    monkeypatch.setattr(adi.cn0566, "sleep", lambda _: None)
    with emulate("phaser", {"simulation": {"targets": [target], "clutter": []}}) as emulation:
        pluto = adi.ad9361(emulation.radio.uri)
        phaser = adi.CN0566(emulation.beamformer.uri, sdr=pluto)
        phaser.configure("rx")
        for element in range(8):
            phaser.set_chan_gain(element, 127, apply_cal=False)
        pluto.sample_rate, pluto.rx_buffer_size = int(LAB_RATE_HZ), LAB_SAMPLES
        pluto.rx_lo = pluto.tx_lo = 2_100_000_000
        pluto.gain_control_mode_chan0 = pluto.gain_control_mode_chan1 = "manual"
        pluto.rx_hardwaregain_chan0 = pluto.rx_hardwaregain_chan1 = 20
        pluto.tx_hardwaregain_chan0, pluto.tx_hardwaregain_chan1 = -88, 0
        pluto.tx_cyclic_buffer = True
        tone = 2**14 * np.exp(2j * np.pi * LAB_TONE_HZ / LAB_RATE_HZ * np.arange(LAB_SAMPLES))
        pluto.tx([tone, tone])
        phaser.lo = 12.1e9

        def spectrum_db():
            """Each bin's offset from the tone, and its level over the floor."""
            y = sum(pluto.rx())
            level_db = 20 * np.log10(np.abs(np.fft.fft((y - y.mean()) * np.blackman(LAB_SAMPLES))))
            return np.fft.fftfreq(LAB_SAMPLES, 1 / LAB_RATE_HZ) - LAB_TONE_HZ, level_db - np.median(level_db)

        yield phaser, spectrum_db
        pluto.rx_destroy_buffer()
        pluto.tx_destroy_buffer()


@pytest.mark.parametrize(("shape", "signs"), [("sawtooth", [1]), ("triangular", [-1, 1])])
def test_adis_continuous_ramp_shows_a_target_at_its_beat(monkeypatch, shape, signs):
    with adis_lab(monkeypatch, {"range_m": 9.0}) as (phaser, spectrum_db):
        phaser.freq_dev_range, phaser.freq_dev_time = 500_000_000 // 4, 1000
        phaser.ramp_mode = f"continuous_{shape}"
        offsets_hz, level_db = spectrum_db()
    beat_hz = 2 * 9.0 * 500e6 / 1e-3 / SPEED_OF_LIGHT_M_S
    for sign in signs:
        side_db = np.where(sign * offsets_hz > 0, level_db, 0)
        assert offsets_hz[side_db.argmax()] == pytest.approx(sign * beat_hz, abs=600)
        assert side_db.max() > 40


def test_adis_cw_lab_shows_a_moving_target_at_its_doppler_shift(monkeypatch):
    with adis_lab(monkeypatch, {"range_m": 5.0, "range_rate_m_s": 8.0}) as (_, spectrum_db):
        offsets_hz, level_db = spectrum_db()
    beside_db = np.where(np.abs(offsets_hz) > 300, level_db, 0)
    # A receding target lowers the frequency, and the mixer mirrors that.
    assert offsets_hz[beside_db.argmax()] == pytest.approx(2 * 8.0 * 10e9 / SPEED_OF_LIGHT_M_S, abs=25)
    assert beside_db.max() > 30


def test_a_target_beyond_the_band_does_not_come_back_as_an_alias():
    def echo_power(range_m):
        scene = {"targets": [{"range_m": range_m, "snr_db": 20.0}], "clutter": []}
        with (
            emulate("phaser", {"simulation": scene}) as emulation,
            open_radar(emulation.path, transmit=True) as bench,
        ):
            return np.mean([dwell.samples.var() for dwell in bench.acquire(bench.combiner.phi[None]).dwells])

    assert echo_power(44.0) > 50 * echo_power(194.0)
