"""The mock's propagation and signals, against closed forms."""

import json

import numpy as np
import pytest
from scipy.signal import welch
from typer.testing import CliRunner

from sparsebeam.dsp import InputError
from sparsebeam.hal import open_bench, open_radar
from sparsebeam.hal.mock import modulation
from sparsebeam.tools.cli import app

C = 299_792_458.0
RATE_HZ = 2e6
PITCH_M = 0.06
ELEMENTS_M = np.outer(np.arange(4) - 1.5, [0, -PITCH_M, 0])  # from the centre
ROUNDING = 3e-3  # a count in 300, which a periodic tone does not average out
LOUD = {"azimuth_deg": 30.0, "snr_db": 70.0}
TONE = LOUD | {"waveform": "tone", "offset_hz": 250e3}
EXACT = {"sample_exact": True}


def bench(*sources, keys=None, **simulation):
    """Four ideal elements. A loud source is 300 counts over noise of about one."""
    clean = {"sources": list(sources), "dc_counts": 0, "noise_counts": 0.1, "receiver_noise": 0}
    errors = dict.fromkeys(["phase_deg", "gain_db", "element_phase_deg", "element_gain_db"], 0)
    table = {
        "frequency_hz": 2.4e9,
        "sample_rate_hz": RATE_HZ,
        "samples": 2048,
        "dwells": 1,
        "frame_period_s": 0,
        "array": {"shape": "line", "elements": 4, "pitch_m": PITCH_M},
        "simulation": clean | {"errors": errors} | simulation,
    }
    return open_bench("mock:fmcomms5", table | (keys or {}))


def samples(opened):
    return np.hstack([dwell.samples for dwell in opened.acquire().dwells]).astype(complex)


def signature(y):
    return y @ y[0].conj() / np.vdot(y[0], y[0])


def place_m(azimuth_deg, range_m):
    return range_m * np.array([np.cos(np.radians(azimuth_deg)), -np.sin(np.radians(azimuth_deg)), 0])


def green(source_m, frequency_hz):
    distances_m = np.linalg.norm(source_m - ELEMENTS_M, axis=1)
    return np.exp(-2j * np.pi * frequency_hz * distances_m / C) / distances_m


def test_a_near_source_has_the_free_space_greens_function():
    expected = green(place_m(30, 0.4), 2.4e9 + 250e3)
    found = signature(samples(bench(TONE | {"range_m": 0.4})))
    np.testing.assert_allclose(found, expected / expected[0], atol=ROUNDING)


def test_a_distant_source_is_a_plane_wave():
    far, plane = (signature(samples(bench(source))) for source in (TONE | {"range_m": 1e5}, TONE))
    np.testing.assert_allclose(far, plane, atol=ROUNDING)


@pytest.mark.parametrize("frequency_hz", [2.4e9, 2.45e9])
@pytest.mark.parametrize("by_generator", [False, True])
def test_a_wall_and_a_floor_add_mirror_images(frequency_hz, by_generator):
    source = TONE | {"range_m": 1.5}
    room = {
        "walls": [
            {"azimuth_deg": 90, "distance_m": 2.0},
            {"elevation_deg": -90, "distance_m": 1.0, "gain_db": -10, "phase_deg": 0},
            {"azimuth_deg": 0, "distance_m": 1.0},  # the source is beyond this one
        ],
        "keys": {"frequency_hz": frequency_hz, "generator": {"driver": "mock"}},
    }
    opened = bench(generator=source, **room) if by_generator else bench(source, **room)
    if by_generator:
        opened.generator.transmit(frequency_hz + 250e3, 0.0)
    x, y, _ = place_m(30, 1.5)
    images = [((x, y, 0), 1), ((x, -4 - y, 0), -(10 ** (-6 / 20))), ((x, y, -2), 10 ** (-10 / 20))]
    expected = sum(gain * green(np.array(image), frequency_hz + 250e3) for image, gain in images)
    np.testing.assert_allclose(signature(samples(opened)), expected / expected[0], atol=ROUNDING)


def test_an_echo_with_an_extra_path_notches_the_band_every_c_over_its_length():
    echo = {"azimuth_deg": 30, "gain_db": -3, "extra_path_m": 600.0}
    y = samples(bench(LOUD | {"reflections": [echo]}, keys={"samples": 2**16}))
    offsets_hz, power = welch(y[0], RATE_HZ, nperseg=128, return_onesided=False, detrend=False)
    comb = np.abs(1 + 10 ** (-3 / 20) * np.exp(-2j * np.pi * (2.4e9 + offsets_hz) * 600 / C)) ** 2
    inside = np.abs(offsets_hz) < 0.48 * RATE_HZ
    np.testing.assert_allclose((power / power.mean())[inside], (comb / comb.mean())[inside], rtol=0.2)


@pytest.mark.parametrize("source", [LOUD | EXACT, TONE | {"offset_hz": -700e3}])
def test_each_frequency_is_steered_at_its_own_wavelength(source):
    keys = {"frequency_hz": 10e6, "array": {"pitch_m": 15.0}, "samples": 2**14}
    spectra = np.fft.fft(samples(bench(source, keys=keys)) * np.hanning(2**14))
    offsets_hz = np.fft.fftfreq(2**14, 1 / RATE_HZ)
    strong = (np.abs(spectra[0]) > 0.3 * np.abs(spectra[0]).max()) & (np.abs(offsets_hz) < 0.49 * RATE_HZ)
    expected = np.exp(2j * np.pi * (10e6 + offsets_hz) * 45 * 0.5 / C)
    np.testing.assert_allclose((spectra[3] / spectra[0])[strong], expected[strong], atol=0.01)


@pytest.mark.parametrize("waveform", ["noise", "fm", "qpsk", "tone"])
@pytest.mark.parametrize("lags", [None, [0, 2.5, -40, 0]])
def test_a_signal_runs_on_from_dwell_to_dwell(waveform, lags):
    source = TONE | {"waveform": waveform, "bandwidth_hz": 170e3, "sample_exact": True, "drift_hz_s": 1e6}
    whole = samples(bench(source, channel_lags=lags))
    pieces = samples(bench(source, channel_lags=lags, keys={"dwells": 8, "samples": 256}))
    np.testing.assert_allclose(pieces, whole, atol=2.5)


def test_a_tone_keeps_step_with_the_dwells_times():
    keys = {"dwells": 3, "samples": 100, "frame_period_s": 0.0123}
    opened = bench(TONE | EXACT | {"offset_hz": 123_456.7}, keys=keys)
    dwells = [dwell for _ in range(3) for dwell in opened.acquire().dwells]
    starts = np.array([d.samples[0, 0] * np.exp(-2j * np.pi * 123_456.7 * d.time_s) for d in dwells])
    np.testing.assert_allclose(starts / starts[0], 1, atol=0.01)


@pytest.mark.parametrize(("waveform", "share"), [("noise", 0.98), ("fm", 0.99), ("qpsk", 0.936)])
def test_a_modulated_signal_has_its_power_offset_and_bandwidth(waveform, share):
    # A raised-cosine spectrum has β (1/2 - 1/π) of its power beyond the half-power points.
    source = TONE | EXACT | {"waveform": waveform, "bandwidth_hz": 400e3}
    y = samples(bench(source, keys={"samples": 2**16}))[0]
    offsets_hz, power = welch(y, RATE_HZ, "blackmanharris", 1024, return_onesided=False, detrend=False)
    assert np.var(y) == pytest.approx(0.1**2 * 1e7, rel=0.03)
    assert power[np.abs(offsets_hz - 250e3) < 200e3].sum() / power.sum() == pytest.approx(share, abs=0.008)
    assert power[np.abs(offsets_hz - 250e3) > 600e3].max() < 1e-5 * power.max()


def test_fm_has_a_constant_envelope_and_qpsk_four_points_behind_a_matched_filter():
    assert np.abs(modulation.fm(np.arange(999) / RATE_HZ, 1e5, 0)) == pytest.approx(1)
    spectrum = np.fft.fft(modulation.qpsk(np.arange(4096) / 4, 1.0, 0))
    edge = np.clip((np.abs(np.fft.fftfreq(4096, 1 / 4)) - 0.325) / 0.35, 0, 1)
    symbols = np.fft.ifft(spectrum * np.cos(np.pi / 2 * edge))[200:-200:4]
    np.testing.assert_allclose(symbols**4, -1, atol=0.1)


def test_what_lies_beyond_the_bands_edge_is_filtered_out():
    source = LOUD | EXACT | {"offset_hz": 900e3, "bandwidth_hz": 400e3}
    assert np.var(samples(bench(source, keys={"samples": 2**15}))) == pytest.approx(0.75e5, rel=0.05)


def test_coherent_dwells_find_a_tone_through_an_antenna_switch(tmp_path):
    file = tmp_path / "switch.toml"
    file.write_text(
        """
        preset = "fmcomms5"
        dwells = 4
        receiver = { driver = "mock", channels = 1 }
        combiner = { driver = "mock", switched = true }
        simulation = { sources = [{ azimuth_deg = 25, waveform = "tone", snr_db = 20 }] }
        """
    )
    result = CliRunner().invoke(app, ["track", str(file), "--coherent-dwells", "--frames", "3", "--json"])
    found = [json.loads(line)["detections"][0]["azimuth_deg"] for line in result.stdout.splitlines()]
    assert found == pytest.approx([25] * 3, abs=1)


def test_plain_noise_is_on_or_off_for_a_whole_dwell():
    y = samples(bench(LOUD | {"start_s": 140 / RATE_HZ}, keys={"dwells": 2, "samples": 100}))[0]
    assert np.abs(y[:100]).max() <= 1 < np.abs(y[100:]).min()


def test_like_sources_are_independent():
    source = LOUD | {"waveform": "qpsk", "bandwidth_hz": 1e6}
    assert np.var(samples(bench(source, source))) == pytest.approx(2e5, rel=0.1)


def test_channels_lag_by_whole_samples_and_by_fractions():
    source = LOUD | {"azimuth_deg": 0}
    y = samples(bench(source, channel_lags=[0, 700, -3, 0.25], keys={"samples": 8192}))
    np.testing.assert_allclose(y[1, 700:], y[0, :-700], atol=1.5)
    np.testing.assert_allclose(y[2, :-3], y[0, 3:], atol=1.5)
    correlation = [np.vdot(np.roll(y[0], lag), y[3]).real / np.vdot(y[0], y[0]).real for lag in (-1, 0, 1)]
    np.testing.assert_allclose(correlation, np.sinc(np.array([-1, 0, 1]) - 0.25), atol=0.03)


def test_a_burst_starts_and_ends_within_a_dwell():
    y = samples(
        bench(TONE | EXACT | {"start_s": 100 / RATE_HZ, "burst_s": 300 / RATE_HZ, "pause_s": 1500 / RATE_HZ})
    )
    assert np.array_equal(np.flatnonzero(np.abs(y[0]) > 100), np.r_[100:400, 1900:2048])


def test_a_source_fades_and_drops_out_between_dwells():
    source = TONE | {"snr_db": 65, "fading_db": 3, "on_probability": 0.5}
    levels = np.abs(samples(bench(source, keys={"dwells": 1000, "samples": 1}))[0])
    levels_db = 20 * np.log10(levels[levels > 10] / 0.1)
    assert len(levels_db) == pytest.approx(500, abs=50)
    assert (levels_db.mean(), levels_db.std()) == pytest.approx((65, 3), abs=0.4)


def test_channels_differ_in_noise():
    y = samples(bench(noise_counts=30, channel_noise_db=[0, 6, -3, 0], keys={"samples": 20_000}))
    np.testing.assert_allclose(10 * np.log10(np.var(y, axis=1) / 900), [0, 6, -3, 0], atol=0.15)


def test_a_wired_reference_shows_the_paths_gains_alone():
    gains = [{"phase_deg": phase} for phase in (0, 40, -100, 170)]
    wired = {"wired": True, "waveform": "tone", "snr_db": 70}
    opened = bench(wired, element_gains=gains, errors={"coupling_db": -10, "pattern_db": 2})
    opened.front_end.turntable_deg = 40
    expected = np.exp(1j * np.radians([0, 40, -100, 170]))
    np.testing.assert_allclose(signature(samples(opened)), expected, atol=ROUNDING)
    assert opened.truth(0) == []


@pytest.mark.parametrize(
    ("channels", "fixed", "order"),
    [(1, 0, [[0], [1], [2], [3]]), (2, 0, [[0, 2], [1, 3]] * 2), (2, 1, [[0, 1], [0, 2], [0, 3], [0, 1]])],
)
def test_an_antenna_switch_steps_through_its_elements(channels, fixed, order):
    switch = {"driver": "mock", "switched": True, "fixed_channels": fixed}
    keys = {"receiver": {"channels": channels}, "combiner": switch, "dwells": 4, "samples": 8}
    opened = bench(TONE | EXACT, leakage_db=-200, keys=keys)
    dwells = opened.acquire().dwells
    assert np.array_equal([dwell.phi for dwell in dwells], np.eye(4)[order])
    found = np.array([dwell.samples[:, 0] for dwell in dwells])  # 8 samples are one period of the tone
    expected = np.exp(2j * np.pi * np.array(order) * PITCH_M * 0.5 * 2.40025e9 / C)
    np.testing.assert_allclose(found / found[0, 0], expected, atol=0.01)


def test_one_channel_sums_the_whole_array():
    keys = {"receiver": {"channels": 1}, "combiner": {"driver": "mock"}}
    dwell = bench(TONE | {"azimuth_deg": 0}, keys=keys).acquire(np.ones((1, 1, 4), complex)).dwells[0]
    assert np.var(dwell.samples) == pytest.approx(16e5, rel=0.01)


@pytest.mark.parametrize(
    ("source", "simulation", "message"),
    [
        (LOUD | {"waveform": "fm"}, {}, "needs its bandwidth_hz"),
        (LOUD | {"waveform": "qpsk", "bandwidth_hz": 5e6}, {}, "wider than the sampled band"),
        (LOUD | {"wired": True, "range_m": 2}, {}, "no range_m"),
        (LOUD, {"channel_lags": [0, 1]}, "one for each of 4"),
    ],
)
def test_a_scene_that_makes_no_sense_is_refused(source, simulation, message):
    with pytest.raises(InputError, match=message):
        bench(source, **simulation)


@pytest.mark.parametrize(("elevation_deg", "turned_deg"), [(25.0, 0.0), (0.0, 15.0)])
def test_an_echo_has_one_direction_at_transmitter_and_receivers(elevation_deg, turned_deg):
    receivers_m = np.array([[0, 0, 0], [0, -0.06, 0], [0, 0, 0.06]])
    target = {"range_m": 30.0, "azimuth_deg": 20.0, "elevation_deg": elevation_deg, "snr_db": 50.0}
    errors = {"element_phase_deg": 0, "element_gain_db": 0}

    def echo(transmitter_m):
        table = {
            "array": {"shape": "scattered", "positions_m": receivers_m.tolist()},
            "receiver": {"channels": 3},
            "radar": {"transmitters_m": [transmitter_m], "repeats": 1},
            "simulation": {"targets": [target], "clutter": [], "errors": errors, "dc_counts": 0},
        }
        with open_radar("mock:ad9361", table) as radar:
            radar.front_end.turntable_deg = turned_deg
            return radar.acquire().dwells[0].samples

    def lead(position_m):
        az, el = np.radians([20.0 - turned_deg, elevation_deg])
        towards = [np.cos(el) * np.cos(az), -np.cos(el) * np.sin(az), np.sin(el)]
        return np.exp(2j * np.pi * 2.4e9 / C * np.dot(position_m, towards))

    centred = echo([0, 0, 0])
    aside = echo([0, -0.12, 0.03])
    power = np.vdot(centred[0], centred[0])
    np.testing.assert_allclose(centred @ centred[0].conj() / power, lead(receivers_m), atol=0.01)
    assert np.vdot(centred[0], aside[0]) / power == pytest.approx(lead([0, -0.12, 0.03]), abs=0.01)
