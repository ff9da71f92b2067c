"""The ADI drivers, through the real pyadi-iio and libiio, against the emulated boards."""

from contextlib import contextmanager

import numpy as np
import pytest

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import InputError
from sparsebeam.hal import DeviceError, SpoiltDwell, open_bench
from sparsebeam.hal.emulators import BENCHES, Fault, Wiring, emulate

pytestmark = pytest.mark.usefixtures("libiio")


@contextmanager
def opened(name, *sources, wiring=None, receiver=None, simulation=None, **keys):
    scene = {"sources": sources or [{"azimuth_deg": 23.4}]} | (simulation or {})
    keys |= {"simulation": scene, "receiver": receiver or {}}
    with emulate(name, keys, wiring=wiring or Wiring()) as emulation, open_bench(emulation.path) as bench:
        yield emulation, bench


def tone(offset_hz, snr_db=20.0):
    return {"azimuth_deg": 23.4, "waveform": "tone", "offset_hz": offset_hz, "snr_db": snr_db}


def bearing_deg(bench):
    return list(DirectionFinder(bench).run(3))[-1].detections[0].azimuth_deg


def strongest_hz(bench):
    y = bench.receiver.read(4096)[0]
    offsets_hz = np.fft.fftfreq(4096, 1 / bench.receiver.sample_rate_hz)
    return bench.receiver.frequency_hz + offsets_hz[np.abs(np.fft.fft(y - y.mean())).argmax()]


def steered(bench, step_deg):
    return bench.setup.network.mask * np.exp(1j * np.radians(step_deg) * np.arange(1, 9))


@pytest.mark.parametrize("azimuth_deg", [-31.7, 23.4])
@pytest.mark.parametrize("name", BENCHES)
def test_each_bench_finds_an_off_centre_source(name, azimuth_deg, request):
    if name == "soapy":
        request.getfixturevalue("soapysdr")
    with opened(name, {"azimuth_deg": azimuth_deg}) as (_, bench):
        assert bearing_deg(bench) == pytest.approx(azimuth_deg, abs=0.5)


@pytest.mark.parametrize(
    ("name", "fault", "remedy"),
    [
        ("phaser", "swapped_channels", "swap_channels"),
        ("phaser", "mirrored", "mirrored"),
        ("phaser", "phase_lag", "phase_lag"),
        ("ad9361", "swapped_channels", "mirrored"),
        ("fmcomms5", "mirrored", "mirrored"),
    ],
)
def test_a_key_undoes_each_miswiring(name, fault, remedy):
    with opened(name, wiring=Wiring(**{fault: True})) as (emulation, bench):
        last = list(DirectionFinder(bench).run(3))[-1]
        assert [d.azimuth_deg for d in last.detections] != [pytest.approx(23.4, abs=0.5)]
        bench.close()
        with open_bench(emulation.path, {"receiver": {remedy: True}}) as mended:
            assert bearing_deg(mended) == pytest.approx(23.4, abs=0.5)


@pytest.mark.parametrize(("discarded", "fresh"), [(0, False), (2, False), (3, True)])
def test_discarding_outruns_a_board_that_queues_regardless(discarded, fresh):
    keys = {"wiring": Wiring(stale_buffers=3), "receiver": {"discard_buffers": discarded}}
    with opened("phaser", **keys) as (emulation, bench):
        dwell = bench.acquire(np.array([steered(bench, step) for step in (10, 20, 30)])).dwells[-1]
        assert np.allclose(emulation.radio.sampled_under(dwell.samples), dwell.phi) == fresh


def test_a_phase_update_takes_ten_writes_and_fewer_if_less_changes():
    with opened("phaser") as (emulation, bench):

        def writes(phi):
            before = emulation.beamformer.writes
            bench.combiner.apply(phi)
            return emulation.beamformer.writes - before

        phi = steered(bench, 20)
        assert writes(phi) == 10
        assert writes(phi) == 0
        phi[1, 6] *= 1j
        assert writes(phi) == 2


def test_the_phaser_has_the_mocks_states_and_applies_the_last_and_first():
    with opened("phaser") as (emulation, bench), open_bench("mock:phaser") as mock:
        for name in ("mask", "phases_deg", "gains", "taper"):
            np.testing.assert_array_equal(
                getattr(bench.setup.network, name), getattr(mock.setup.network, name)
            )
        wanted_deg = np.array([-0.1, 359.0, 357.5, -2.0, 1.5, 61.9, 180, -180])
        phi = bench.combiner.apply(bench.setup.network.mask * 0.5 * np.exp(1j * np.radians(wanted_deg)))
        np.testing.assert_allclose(emulation.beamformer.feed().nominal, phi, atol=1e-9)


def test_each_element_alone_shows_on_its_channel_and_a_dead_one_does_not():
    with opened("phaser", tone(1e5, 25), wiring=Wiring(dead_elements=(5,))) as (_, bench):
        mask = bench.setup.network.mask
        power = np.array(
            [bench.dwell(mask * alone).samples.var(axis=1) for alone in np.eye(8, dtype=complex)]
        )
    np.testing.assert_array_equal(power.max() / 10 < power.T, mask * (np.arange(8) != 5))


@pytest.mark.parametrize(
    ("name", "frequency_hz"), [("phaser", 10.4e9), ("phaser", 10.6e9), ("ad9361", 2.4e9)]
)
def test_a_tone_at_the_benchs_frequency_is_clear_of_dc_and_on_the_right_side(name, frequency_hz):
    with opened(name, tone(0.0), frequency_hz=frequency_hz) as (_, bench):
        assert frequency_hz - bench.setup.frequency_hz == pytest.approx(300e3, abs=10)
        assert strongest_hz(bench) == pytest.approx(frequency_hz, abs=1e3)
        assert bearing_deg(bench) == pytest.approx(23.4, abs=0.5)


@pytest.mark.parametrize("source_hz", [10.1234e9, 10.35e9, 10.525e9])  # the second is on one step's DC
def test_the_hb100_is_found(source_hz):
    with opened("phaser", tone(source_hz - 10.4e9), receiver={"find_source": True}) as (_, bench):
        assert bench.setup.frequency_hz + 300e3 == pytest.approx(source_hz, abs=10e3)
        assert bench.setup.sample_rate_hz == 3e6
        assert bearing_deg(bench) == pytest.approx(23.4, abs=0.5)


def test_a_search_that_finds_no_tone_says_so():
    with (
        pytest.raises(DeviceError, match="power the source"),
        opened("phaser", receiver={"find_source": True}),
    ):
        pass


@pytest.mark.parametrize("name", ["phaser", "ad9361"])
@pytest.mark.parametrize("excess_db", [0.0, 45.0])
def test_the_picked_gain_is_short_of_clipping(name, excess_db):
    keys = {"wiring": Wiring(excess_db=excess_db), "receiver": {"gain_db": "auto"}}
    with opened(name, tone(1e5), **keys) as (_, bench):
        result = list(DirectionFinder(bench).run(3))[-1]
        peak = max(np.abs(dwell.samples.view(np.float32)).max() for dwell in result.dwells)
        assert 2047 / 10 < peak < 2047 / 2
        bench.receiver.set_gain(bench.receiver.gain_db + 15)
        assert "clipped" in next(DirectionFinder(bench).run(1)).flags


def test_a_setting_out_of_range_is_refused_and_changes_nothing():
    with opened("ad9361", tone(0.0)) as (_, bench):
        bench.receiver.set_gain(65)
        before = bench.receiver.conditions
        with pytest.raises(InputError, match="from -3 to 71"):
            bench.receiver.set_gain(72)
        with pytest.raises(InputError, match="from -10 to 62"):
            bench.receiver.tune(5e9)
        with pytest.raises(InputError, match="frequency_hz"):
            bench.receiver.tune(7e9)
        assert bench.receiver.conditions == before
        assert strongest_hz(bench) == pytest.approx(2.4e9, abs=1e3)


def test_a_rate_that_needs_the_filter_is_set_and_one_beyond_the_board_is_refused():
    with opened("fmcomms5", sample_rate_hz=6e5) as (emulation, bench):
        assert bench.setup.sample_rate_hz == 6e5
        with pytest.raises(InputError, match=r"sample_rate_hz .* to 6.144e\+07"):
            open_bench(emulation.path, {"sample_rate_hz": 70e6})


def test_a_setting_that_does_not_take_is_noticed(monkeypatch):
    with emulate("fmcomms5") as emulation:
        write = emulation.radio._write

        def chip_b_ignores_its_lo(device, address, value):
            if (device.name, address) != ("ad9361-phy-B", "OUTPUT altvoltage0 frequency"):
                write(device, address, value)

        monkeypatch.setattr(emulation.radio, "_write", chip_b_ignores_its_lo)
        with pytest.raises(DeviceError, match="reads back"):
            open_bench(emulation.path)


def test_the_chip_phase_is_known_from_a_calibration_until_it_moves():
    with opened("fmcomms5", simulation={"uncalibrated": True}) as (emulation, bench):
        radio, conditions, phase_deg = emulation.radio, bench.setup.conditions, emulation.radio.chip_phase_deg
        assert radio.synchronised
        assert "unknown_chip_phase" in bench.acquire().flags
        bench.close()
        with open_bench(emulation.path) as again:
            again.receiver.chip_phase_measured(conditions)
            emulation.faults.inject(Fault.DROPPED_LINK)
            assert again.acquire().flags == ("dropped_dwell",)
            assert (again.setup.conditions, radio.chip_phase_deg) == (conditions, phase_deg)
            for event in (radio.restart, lambda: again.receiver.tune(2.401e9)):
                again.receiver.chip_phase_measured(again.receiver.conditions)
                phase_deg = radio.chip_phase_deg
                event()
                assert "unknown_chip_phase" in again.acquire().flags
                assert radio.synchronised
                assert radio.chip_phase_deg != phase_deg


@pytest.mark.parametrize("keep_links", [False, True])
@pytest.mark.parametrize("half", ["beamformer", "radio"])
def test_a_restart_spoils_the_dwell_even_if_nothing_had_to_be_written(half, keep_links):
    with opened("phaser") as (emulation, bench):
        phi = steered(bench, 40)
        if half == "beamformer":  # the radio would notice by the loss of an open buffer
            bench.dwell(phi)
        getattr(emulation, half).restart(keep_links)
        with pytest.raises(SpoiltDwell):
            bench.dwell(phi)
        dwell = bench.dwell(phi)
        np.testing.assert_allclose(emulation.radio.sampled_under(dwell.samples), dwell.phi, atol=1e-9)
        assert not emulation.radio.transmitting


def test_a_board_that_stays_away_stops_the_run(caplog):
    with opened("ad9361", receiver={"reconnect_s": 0.1}) as (emulation, bench):
        emulation.radio.close()
        with pytest.raises(DeviceError, match=r"not back within 0\.1 s"):
            bench.acquire()
    assert "could not mute" in caplog.text


def test_a_board_that_connects_but_never_delivers_stops_the_run():
    with opened("ad9361", dwells=20) as (emulation, bench):
        for _ in range(20):
            emulation.faults.inject(Fault.SHORT_BUFFER)
        with pytest.raises(DeviceError, match="10 times in a row"):
            bench.acquire()


def test_a_second_program_is_refused_without_disturbing_the_first():
    with opened("phaser") as (emulation, bench):
        phi = bench.dwell(steered(bench, 40)).phi
        with pytest.raises(DeviceError, match="Another program"):
            open_bench(emulation.path, {"receiver": {"gain_db": 60}})
        dwell = bench.dwell(phi)
        np.testing.assert_allclose(emulation.radio.sampled_under(dwell.samples), phi, atol=1e-9)
        assert not bench.is_clipped(dwell)
