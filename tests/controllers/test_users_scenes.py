"""Scenes like those that users of other direction finders have reported, each with its right answer."""

import numpy as np
import pytest
from measured import one_frame
from waves import LIGHT_M_S, amplitude, fm, line, narrow_noise, noise, panel, qpsk, received, ring, tone

from sparsebeam.controllers import FLAG_ADVICE, DirectionFinder
from sparsebeam.dsp import ArrayModel, BandSelector, Clutter, Dwell, InputError, SblEstimator, wrap_deg
from sparsebeam.hal import Samples
from support import azimuths

UHF_HZ, RATE_HZ, SIZE = 433e6, 2.4e6, 2048
WAVELENGTH_M = LIGHT_M_S / UHF_HZ
PAIR, FOUR, RING = line(2, 0.45 * WAVELENGTH_M), line(4, WAVELENGTH_M / 2), ring(5, 0.4 * WAVELENGTH_M)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def station(rng, level_db, offset_hz, size=SIZE):
    return amplitude(level_db) * fm(rng, size, offset_hz / RATE_HZ, 12e3 / RATE_HZ)


def heard(rng, positions_m, *sources, centre_hz=UHF_HZ):
    """Each source is its samples, its azimuth and perhaps its elevation."""
    waves = sum(received(positions_m, centre_hz, RATE_HZ, *source) for source in sources)
    return waves + noise(rng, *waves.shape)


def look(samples, positions_m, centre_hz=UHF_HZ, **options):
    return next(
        DirectionFinder(Samples(samples, ArrayModel(positions_m), centre_hz, RATE_HZ), **options).run()
    )


@pytest.mark.parametrize(
    ("positions_m", "levels_db"), [(FOUR, (15, 15)), (PAIR, (15, 13)), (RING, (35, 10)), (RING, (60, 0))]
)
def test_two_stations_each_get_a_bearing_and_an_offset(rng, positions_m, levels_db):
    sources = (station(rng, levels_db[0], -900e3), -35), (station(rng, levels_db[1], 800e3), 22)
    result = look(heard(rng, positions_m, *sources), positions_m)
    found = sorted(result.detections, key=lambda detection: detection.azimuth_deg)
    assert result.flags == ()
    assert azimuths(found) == pytest.approx([-35, 22], abs=1.5)
    assert [detection.offset_hz for detection in found] == pytest.approx([-900e3, 800e3], abs=6e3)
    assert [detection.snr_db for detection in found] == pytest.approx(levels_db, abs=1)


def test_more_stations_than_elements(rng):
    truth_deg = np.linspace(-160, 150, 12)
    offsets_hz = rng.permutation(np.linspace(-1e6, 1.05e6, 12))
    sources = [(station(rng, 10, hz, 8192), az) for hz, az in zip(offsets_hz, truth_deg, strict=True)]
    samples = heard(rng, RING, *sources)
    assert azimuths(look(samples, RING).detections) == pytest.approx(truth_deg, abs=1)
    limited = look(samples, RING, max_sources=3)
    assert len(limited.detections) == 3
    assert "crowded" in limited.flags


def test_seven_sources_on_one_frequency(rng):
    positions_m, truth_deg = line(16, WAVELENGTH_M / 2), np.linspace(-54, 54, 7)
    samples = heard(rng, positions_m, *((amplitude(15) * noise(rng, 512), az) for az in truth_deg))
    assert azimuths(look(samples, positions_m).detections) == pytest.approx(truth_deg, abs=0.2)


def test_two_sources_in_one_snapshot(rng):
    positions_m = line(8, WAVELENGTH_M / 2)
    samples = heard(rng, positions_m, *((10 * tone(rng, 1, 0), az) for az in (-30, 11)))
    assert azimuths(look(samples, positions_m).detections) == pytest.approx([-30, 11], abs=1.5)


@pytest.mark.parametrize("band", [{}, {"offset_hz": 1e6}, {"mode": "whole"}])
def test_a_station_off_centre_has_its_own_wavelength(rng, band):
    positions_m = line(5, 0.4 * LIGHT_M_S / 27e6)
    samples = heard(rng, positions_m, (station(rng, 10, 1e6), 55), centre_hz=27e6)
    found = look(samples, positions_m, 27e6, band=BandSelector(**band)).detections
    assert azimuths(found) == pytest.approx([55], abs=0.4)


def test_a_signal_that_is_wide_against_the_aperture_is_one_source(rng):
    positions_m = line(8, 0.45 * LIGHT_M_S / 8e6)
    sources = (amplitude(30) * noise(rng, 8192), 50), (noise(rng, 8192), -20)
    result = look(heard(rng, positions_m, *sources, centre_hz=8e6), positions_m, 8e6)
    assert azimuths(result.detections) == pytest.approx([-20, 50], abs=0.4)
    assert result.detections[0].bandwidth_hz == pytest.approx(RATE_HZ, rel=0.15)


def test_a_narrow_signal_under_a_wide_one_is_given_its_own_band(rng):
    sources = (amplitude(25) * noise(rng, SIZE), -30), (amplitude(5) * qpsk(rng, SIZE, 0.2, 8), 20)
    wide, narrow = look(heard(rng, FOUR, *sources), FOUR).detections
    assert (wide.bandwidth_hz, narrow.offset_hz) == pytest.approx((RATE_HZ, 0.2 * RATE_HZ), rel=0.15)
    assert narrow.bandwidth_hz < RATE_HZ / 4


def test_a_recording_filtered_to_half_its_rate_keeps_its_faint_stations(rng):
    samples = heard(rng, PAIR, (station(rng, 0, -300e3, 8192), -35), (station(rng, 0, 200e3, 8192), 22))
    filtered = np.fft.ifft(np.fft.fft(samples) * np.where(np.abs(np.fft.fftfreq(8192)) < 0.25, 1, 0.01))
    assert azimuths(look(filtered, PAIR).detections) == pytest.approx([-35, 22], abs=1.5)


@pytest.mark.parametrize("band", [{}, {"offset_hz": 240e3, "bandwidth_hz": 50e3}])
def test_a_burst_at_the_start_of_a_frame(rng, band):
    burst = station(rng, 10, 240e3) * (np.abs(np.arange(SIZE) - 60) < 50)
    found = look(heard(rng, RING, (burst, 130)), RING, band=BandSelector(**band)).detections
    assert azimuths(found) == pytest.approx([130], abs=2)


def test_two_talkers_who_take_turns_on_one_channel_are_told_apart_by_a_pair(rng):
    slot = np.arange(8192) // 2048
    talkers = [
        (amplitude(15) * qpsk(rng, 8192, 0.1, 16) * (slot == turn), az) for turn, az in ((0, -30), (2, 25))
    ]
    assert azimuths(look(heard(rng, PAIR, *talkers), PAIR).detections) == pytest.approx([-30, 25], abs=1)


def test_an_iq_image_is_no_source(rng):
    samples = heard(rng, FOUR, (station(rng, 35, 400e3), 25))
    assert azimuths(look(samples + 0.05 * samples.conj(), FOUR).detections) == pytest.approx([25], abs=0.3)


def test_a_weak_tone_opposite_a_strong_one_is_no_image(rng):
    sources = (100 * tone(rng, SIZE, 0.1), 25), (2 * tone(rng, SIZE, -0.1), 50)
    assert azimuths(look(heard(rng, FOUR, *sources), FOUR).detections) == pytest.approx([25, 50], abs=0.7)


def test_a_channel_with_less_gain_is_allowed_for_and_named(rng):
    result = look(heard(rng, PAIR, (station(rng, 10, 240e3), 40)) * amplitude([[0], [-12]]), PAIR)
    assert azimuths(result.detections) == pytest.approx([40], abs=1)
    assert result.notes == {
        "uneven_channels": "Counting from 0, channel 1 has 12 dB less signal than the rest."
    }


def test_a_noisy_channel_under_a_wide_source_makes_no_ghost(rng):
    positions_m = line(6, WAVELENGTH_M / 2)
    samples = heard(rng, positions_m, (amplitude(5) * noise(rng, SIZE), -17))
    samples[2] += 3 * noise(rng, SIZE)
    result = look(samples, positions_m)
    assert azimuths(result.detections) == pytest.approx([-17], abs=0.3)
    assert "channel 2 has 10 dB more noise" in result.notes["uneven_channels"]


def test_a_dead_antenna_is_named(rng):
    samples = heard(rng, RING, (station(rng, 20, 240e3), 70))
    samples[3] = noise(rng, SIZE)
    result = look(samples, RING)
    assert azimuths(result.detections) == pytest.approx([70], abs=0.5)
    assert "channel 3 has" in result.notes["uneven_channels"]


def test_one_antenna_alone_gives_no_track(rng):
    samples = noise(rng, 5, 4 * SIZE)
    samples[0] += station(rng, 20, 240e3, 4 * SIZE)
    bench = Samples(samples, ArrayModel(RING), UHF_HZ, RATE_HZ, frame_samples=SIZE)
    assert all(result.flags and not result.tracks for result in DirectionFinder(bench).run())


@pytest.mark.parametrize("lag", [1, -40])
def test_a_lag_is_named_and_can_be_removed(rng, lag):
    samples = heard(rng, FOUR, (10 * narrow_noise(rng, SIZE, 0.5) * tone(rng, SIZE, 0.1), 20))
    samples[2] = np.roll(samples[2], lag)
    side = "behind" if lag > 0 else "ahead"
    assert f"channel 2 is {abs(lag)} samples {side}" in look(samples, FOUR).notes["channels_out_of_step"]
    aligned = look(samples, FOUR, align=True)
    assert aligned.flags == ()
    assert azimuths(aligned.detections) == pytest.approx([20], abs=0.2)


def test_a_wide_pitch_measured_by_hand_is_ambiguous(rng):
    true_m, stated_m = (line(4, 0.047) + np.outer(rng.normal(0, 7e-4, 4), [0, 1, 0]) for _ in range(2))
    samples = heard(rng, true_m, (10 * noise(rng, 64), 50), centre_hz=5.5e9)
    assert "ambiguous" in look(samples, stated_m, 5.5e9).flags


def test_a_source_behind_a_tilted_array_is_ambiguous(rng):
    cosine, sine = np.cos(np.radians(20)), np.sin(np.radians(20))
    positions_m = ring(4, 0.4 * WAVELENGTH_M) @ [[1, 0, 0], [0, cosine, sine], [0, -sine, cosine]]
    assert "ambiguous" in look(heard(rng, positions_m, (6 * tone(rng, SIZE, 0.1), -130)), positions_m).flags


@pytest.mark.parametrize(
    "positions_m", [RING, 0.4 * WAVELENGTH_M * np.array([[0, 0, 0], [1, 0, 0], [0, 1, 0]])]
)
def test_a_level_array_gives_the_elevation_of_a_raised_source(rng, positions_m):
    azimuth_deg = rng.uniform(-180, 180)
    (found,) = look(
        heard(rng, positions_m, (6 * tone(rng, SIZE, 0.1), azimuth_deg, 50)), positions_m
    ).detections
    assert (wrap_deg(found.azimuth_deg - azimuth_deg), found.elevation_deg) == pytest.approx((0, 50), abs=1)


def test_steady_snapshots_point_to_keep_dc(rng):
    samples = heard(rng, FOUR, (np.full(30, 18 + 0j), -25))
    assert look(samples, FOUR).flags == ("dc_only",)
    assert "--keep-dc" in FLAG_ADVICE["dc_only"]
    kept = look(samples, FOUR, band=BandSelector(keep_dc=True))
    assert azimuths(kept.detections) == pytest.approx([-25], abs=0.3)


def test_switched_antennas_with_coherent_dwells(rng):
    samples = heard(rng, FOUR, (18 * tone(rng, 128, 9 / 128), 33))
    switch = np.eye(4, dtype=complex)
    dwells = [Dwell(switch[[k % 4]], samples[[k % 4], 8 * k : 8 * k + 8], 8 * k / RATE_HZ) for k in range(16)]
    result = one_frame(ArrayModel(FOUR), dwells, UHF_HZ, RATE_HZ, coherent_dwells=True)
    assert azimuths(result.detections) == pytest.approx([33], abs=0.5)


def test_stations_that_meet_and_turn_back_keep_their_ids_by_frequency(rng):
    gaps_deg = np.abs(np.linspace(-1, 1, 20)) * 3
    frames = [
        heard(rng, FOUR, (station(rng, 10, -500e3, 512), -gap), (station(rng, 10, 600e3, 512), gap))
        for gap in gaps_deg
    ]
    bench = Samples(np.hstack(frames), ArrayModel(FOUR), UHF_HZ, RATE_HZ, frame_samples=512)
    results = list(DirectionFinder(bench).run())
    early, late = ({t.id: t.offset_hz > 0 for t in results[k].tracks if not t.coasting} for k in (3, -1))
    assert len(early) == 2
    assert late == early


def test_a_large_panel_with_a_channel_for_each_element():
    rng, positions_m = np.random.default_rng(0), panel(12, 12, WAVELENGTH_M / 2)
    samples = heard(rng, positions_m, (100 * noise(rng, 256), -21, 7), (0.3 * noise(rng, 256), 15, -12))
    found = [(d.azimuth_deg, d.elevation_deg) for d in look(samples, positions_m).detections]
    assert np.array(found) == pytest.approx(np.array([(-21, 7), (15, -12)]), abs=0.4)


def test_two_hoppers_on_a_pair_are_no_lag(rng):
    def hopper(level):
        return level * np.exp(2j * np.pi * np.cumsum(np.repeat(rng.uniform(-0.4, 0.4, 16), 256)))

    assert "channels_out_of_step" not in look(heard(rng, PAIR, (hopper(5), -30), (hopper(3), 20)), PAIR).flags


def test_two_stations_on_one_channel_crowd_a_pair(rng):
    sources = [(amplitude(15) * qpsk(rng, SIZE, 0.1, 16), azimuth_deg) for azimuth_deg in (-30, 20)]
    assert "crowded" in look(heard(rng, PAIR, *sources), PAIR).flags


def test_tones_without_any_noise(rng):
    samples = sum(
        received(FOUR, UHF_HZ, RATE_HZ, tone(rng, SIZE, c), az) for c, az in ((0.1003, -30), (0.2, 20))
    )
    result = look(samples, FOUR)
    assert (azimuths(result.detections), result.flags) == (pytest.approx([-30, 20], abs=0.05), ())


def test_a_glitch_in_one_channel_makes_no_source(rng):
    samples = heard(rng, FOUR, (station(rng, 5, 300e3), 20))
    samples[0, 777] += 1e3
    assert azimuths(look(samples, FOUR).detections) == pytest.approx([20], abs=1.5)


def test_a_late_echo_does_not_double_the_direct_path(rng):
    positions_m, signal = line(8, WAVELENGTH_M / 2), 10 * qpsk(rng, 4096, 0.1, 4)
    samples = heard(rng, positions_m, (signal, 20), (0.5 * np.roll(signal, 3), -40))
    assert azimuths(look(samples, positions_m).detections) == pytest.approx([-40, 20], abs=0.3)


def test_a_strong_echo_inside_the_beam_is_reported(rng):
    positions_m, signal = line(8, WAVELENGTH_M / 2), amplitude(10) * noise(rng, 256)
    found = look(
        heard(rng, positions_m, (signal, -8), (amplitude(-1) * 1j * signal, 1)), positions_m
    ).detections
    assert azimuths(found) == pytest.approx([-8, 1], abs=0.7)
    assert [detection.echo for detection in found] == [False, True]


def test_the_estimators_limit_on_sources_keeps_the_strongest(rng):
    positions_m = line(8, WAVELENGTH_M / 2)
    samples = heard(
        rng, positions_m, *((size * noise(rng, 512), az) for size, az in ((6, -35), (5, -5), (4, 30)))
    )
    result = look(samples, positions_m, estimator=SblEstimator(max_sources=2))
    assert (azimuths(result.detections), result.flags) == (pytest.approx([-35, -5], abs=0.3), ("crowded",))


def test_clutter_is_refused_with_coherent_dwells(rng):
    samples = heard(rng, FOUR, (18 * tone(rng, SIZE, 0.1), 30))
    with pytest.raises(InputError, match="--offset-hz"):
        look(samples, FOUR, clutter=Clutter.learn(samples), coherent_dwells=True)


@pytest.mark.parametrize("estimator", ["music", "bartlett"])
def test_the_baselines_get_each_signal_apart_too(rng, estimator):
    samples = heard(rng, PAIR, (station(rng, 14, -700e3), -35), (station(rng, 14, 700e3), 22))
    assert azimuths(look(samples, PAIR, estimator=estimator).detections) == pytest.approx([-35, 22], abs=1)
