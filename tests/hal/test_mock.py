import numpy as np
import pytest

from sparsebeam.dsp import ArrayModel, InputError
from sparsebeam.hal import Samples, SoftwareCombiner, preset_names
from support import IDEAL, WEIGHT_ERRORS, mock, rms

MASK = np.kron(np.eye(2), np.ones(4)).astype(complex)
NULL = MASK * [1, -1, 1, -1, 1, -1, 1, -1]  # deaf to boresight
TONE = {"azimuth_deg": 0, "snr_db": 30, "waveform": "tone"}


def power_db(samples):
    return 10 * np.log10(np.var(samples, axis=-1))


def dwell(bench, phi=MASK):
    return bench.acquire(phi[None]).dwells[0]


@pytest.mark.parametrize("preset", sorted(set(preset_names()) - {"pulse-doppler"}))
def test_a_seed_fixes_every_sample(preset):
    def samples(seed):
        bench = mock(10, preset=preset, seed=seed)
        network = bench.setup.network
        return bench.acquire(None if network is None else network.mask[None] + 0j).dwells[0].samples

    assert np.array_equal(samples(1), samples(1))
    assert not np.array_equal(samples(1), samples(2))


def test_the_second_subarray_leads_for_a_source_at_positive_azimuth():
    y = dwell(mock(TONE | {"azimuth_deg": 5})).samples
    expected = 2 * np.pi * 4 * 0.014 * np.sin(np.radians(5)) * 10.4e9 / 299_792_458
    assert np.angle(np.vdot(y[0], y[1])) == pytest.approx(expected, abs=0.005)


def test_levels_follow_snr_element_noise_and_receiver_noise():
    noise = {"receiver_noise": 2.0, "noise_counts": 10.0}
    quiet, loud = (mock(*scene, simulation=noise, samples=20_000) for scene in ([], [0]))
    np.testing.assert_allclose(power_db(dwell(quiet).samples), 10 * np.log10(100 * (4 + 2)), atol=0.15)
    np.testing.assert_allclose(power_db(dwell(loud).samples), 10 * np.log10(100 * (160 + 4 + 2)), atol=0.15)


def test_the_dwell_carries_the_quantised_phi():
    realised = dwell(mock(), 0.7 * np.exp(1j * np.radians(4.0)) * MASK).phi
    np.testing.assert_allclose(realised, 89 / 127 * np.exp(1j * np.radians(2.8125)) * MASK)


def test_weights_act_only_once_latched():
    bench = mock(TONE, receiver={"buffers": 1})
    bench.combiner.write(NULL)
    assert (power_db(bench.receiver.read(256)) > 45).all()
    bench.combiner.latch()
    assert (power_db(bench.receiver.read(256)) < 20).all()


def test_three_stale_buffers_follow_a_change_unless_the_bench_flushes():
    bench = mock(TONE)
    bench.receiver.read(256)
    bench.combiner.apply(NULL)
    assert [bool(power_db(bench.receiver.read(256))[0] > 45) for _ in range(5)] == [True] * 3 + [False] * 2
    frame = bench.acquire(np.array([MASK, NULL, MASK, NULL]))
    assert [bool(power_db(d.samples)[0] > 45) for d in frame.dwells] == [True, False, True, False]


def test_each_state_has_its_own_lasting_error_of_the_stated_size():
    bench = mock(TONE | {"snr_db": 50}, errors=WEIGHT_ERRORS, simulation={"leakage_db": -200}, samples=256)
    phi = np.zeros((128, 2, 8), complex)
    phi[:, 0, 0] = phi[:, 1, 4] = np.exp(2j * np.pi * np.arange(128) / 128)
    first, again = (
        np.array(
            [np.vdot(*d.samples) / np.vdot(d.samples[0], d.samples[0]) for d in bench.acquire(phi).dwells]
        )
        for _ in range(2)
    )
    assert rms(np.angle(first, deg=True)) == pytest.approx(2 * np.sqrt(2), rel=0.2)
    assert rms(20 * np.log10(np.abs(first))) == pytest.approx(0.2 * np.sqrt(2), rel=0.2)
    np.testing.assert_allclose(again, first, atol=0.005)


def test_a_path_that_is_off_leaks():
    scene = TONE | {"snr_db": 60}
    assert (
        power_db(dwell(mock(scene), 0 * MASK).samples) > power_db(dwell(mock(), 0 * MASK).samples) + 15
    ).all()


def test_samples_are_twelve_bit_with_dc_and_clipping_is_flagged():
    frame = mock(TONE | {"snr_db": 60}).acquire(MASK[None])
    parts = frame.dwells[0].samples.view(np.float32)
    assert (parts.min(), parts.max(), frame.flags) == (-2048, 2047, ("clipped",))
    quiet = mock().acquire(MASK[None])
    assert quiet.flags == ()
    assert np.array_equal(quiet.dwells[0].samples, quiet.dwells[0].samples.round())
    np.testing.assert_allclose(np.abs(quiet.dwells[0].samples.mean(axis=1)), 5, atol=0.6)


def test_source_phase_is_unrelated_between_dwells():
    frame = mock(TONE | {"offset_hz": 0}, samples=16).acquire(np.array([MASK] * 200))
    assert abs(np.mean([np.exp(1j * np.angle(d.samples[0].mean())) for d in frame.dwells])) < 0.2


def test_a_reflection_is_coherent_with_its_source():
    cancelled = mock(
        {"azimuth_deg": 0, "snr_db": 30, "reflections": [{"azimuth_deg": 0, "gain_db": 0, "phase_deg": 180}]}
    )
    assert (power_db(dwell(cancelled).samples) < 17).all()


def test_bursts_and_motion_follow_the_virtual_clock():
    bench = mock(TONE | {"burst_s": 0.075, "pause_s": 0.125, "rate_deg_s": 6}, samples=64)
    frames = [bench.acquire(MASK[None]) for _ in range(6)]
    assert [frame.time_s for frame in frames] == pytest.approx(0.05 * np.arange(6))
    assert [bool(power_db(f.dwells[0].samples)[0] > 45) for f in frames] == [
        True,
        True,
        False,
        False,
        True,
        True,
    ]
    assert bench.truth(0.25) == [pytest.approx((1.5, 0))]


def test_an_uncalibrated_board_does_not_own_up_to_its_errors():
    bench = mock(TONE, errors=IDEAL, simulation={"uncalibrated": True})
    assert bench.setup.model_error.relative_rms == 0
    assert (power_db(dwell(bench, NULL).samples) > 25).any()


def test_a_source_behind_a_line_is_refused():
    with pytest.raises(InputError, match="front from back"):
        mock(120)


def test_software_combiner_cuts_the_frame_and_applies_phi():
    full = mock(10, preset="fmcomms5").acquire().dwells[0].samples
    phi = np.kron(np.eye(2), np.ones(2)) * np.exp(2j * np.pi * np.random.default_rng(0).random((4, 2, 4)))
    frame = SoftwareCombiner(mock(10, preset="fmcomms5"), 2, 4).acquire(phi)
    for t, part in enumerate(frame.dwells):
        np.testing.assert_allclose(part.samples, phi[t] @ full[:, 1024 * t : 1024 * (t + 1)], atol=1e-3)
        assert part.time_s == pytest.approx(1024 * t / 3e6)


def test_software_combiner_needs_a_full_array():
    with pytest.raises(InputError, match="already combined"):
        SoftwareCombiner(mock(), 2)


def test_phi_is_needed_exactly_where_it_is_free():
    with pytest.raises(InputError, match=r"\(dwells, 2, 8\)"):
        mock().acquire()
    with pytest.raises(InputError, match="without Φ"):
        mock(preset="ad9361").acquire(np.ones((1, 2, 2)))


def test_given_samples_refuse_frames_of_negative_length():
    with pytest.raises(InputError, match="frame_samples"):
        Samples(np.ones((2, 64), complex), ArrayModel.line(2, 0.1), 1e9, frame_samples=-16)


def element_gains(time_s=0.0, **simulation):
    """What a strong tone at boresight shows of each element of a full array, against element 0."""
    bench = mock(TONE, preset="fmcomms5", simulation={"uncalibrated": True, **simulation})
    samples = bench.front_end.sample(np.eye(4), time_s, 4096, 1e6)
    samples = samples - samples.mean(axis=1, keepdims=True)
    products = samples @ samples[0].conj()
    return products / products[0]


def test_a_noise_seed_keeps_the_board():
    first, again, other = (element_gains(noise_seed=seed) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert 1e-5 < np.abs(other / first - 1).max() < 0.01
    assert np.abs(element_gains(seed=1) / first - 1).max() > 0.3


@pytest.mark.parametrize(
    ("drift", "time_s", "phase_deg", "gain_db"),
    [
        ({"phase_deg_per_h": 2, "hours": 5}, 0, 10, 0),
        ({"phase_deg_per_h": 2, "gain_db_per_h": 0.1, "hours": 5}, 7200, 14, 0.7),
        ({"phase_deg_per_c": 0.5, "gain_db_per_c": 0.05, "temperature_c": 45}, 0, 10, 1),
    ],
)
def test_an_element_drifts_with_time_and_temperature(drift, time_s, phase_deg, gain_db):
    change = element_gains(time_s, drift=drift | {"elements": [2]}) / element_gains()
    assert np.abs(np.angle(change, deg=True)) == pytest.approx([0, 0, phase_deg, 0], abs=0.2)
    assert np.abs(20 * np.log10(np.abs(change))) == pytest.approx([0, 0, gain_db, 0], abs=0.03)


def test_only_elements_that_exist_can_drift():
    with pytest.raises(InputError, match="count elements from 0 to 7"):
        mock(simulation={"drift": {"elements": [8]}})
