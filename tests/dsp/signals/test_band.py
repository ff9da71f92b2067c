import numpy as np
import pytest

from sparsebeam.dsp import ArrayModel, BandSelector, Dwell, InputError, Manifold, ModelError, SblEstimator
from support import azimuths, gaussian

RATE_HZ = 1e6
MANIFOLD = Manifold(ArrayModel.line(8, 0.5), 299_792_458.0)


def look(selector, *sources, dc=0.0, seed=0, lengths=(1024,) * 8):
    """Each source is (azimuth, SNR in dB, offset of a tone in Hz, or None for a wide signal)."""
    rng, dwells = np.random.default_rng(seed), []
    for n in lengths:
        x = gaussian(rng, 8, n)
        for azimuth, snr_db, offset_hz in sources:
            tone = np.exp(2j * np.pi * (rng.random() + (offset_hz or 0) * np.arange(n) / RATE_HZ))
            steering = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(azimuth)))
            x += 10 ** (snr_db / 20) * np.outer(steering, gaussian(rng, n) if offset_hz is None else tone)
        phi = np.kron(np.eye(2), np.ones(4)) * np.exp(2j * np.pi * rng.random((2, 8)))
        dwells.append(Dwell(phi, phi @ x + dc))
    observation, band = selector.observe(dwells, RATE_HZ, model_error=ModelError())
    return SblEstimator().estimate(observation, MANIFOLD).detections, band


def test_a_tone_too_faint_for_the_whole_band_is_found_and_isolated():
    assert look(BandSelector("whole"), (20, -20, 123e3))[0] == ()
    (detection,), band = look(BandSelector(), (20, -20, 123e3))
    assert detection.azimuth_deg == pytest.approx(20, abs=3)
    assert detection.snr_db == pytest.approx(-20, abs=2)
    assert band.offset_hz == pytest.approx(123e3, abs=1e3)
    # The tone stands out in 5 bins of 977 Hz. The band has 15, since it also takes in the bins where the tone's
    # leakage could exceed 2% of the noise.
    assert band.bandwidth_hz < 16e3


@pytest.mark.parametrize("tone_db", [-15, 10])
def test_by_default_a_tone_does_not_hide_a_wide_source(tone_db):
    detections, band = look(BandSelector(), (-30, 5, None), (20, tone_db, 123e3))
    assert band.bandwidth_hz == RATE_HZ
    assert azimuths(detections)[0] == pytest.approx(-30, abs=0.5)


def test_strongest_takes_one_signal():
    detections, _ = look(BandSelector("strongest"), (-30, 10, -200e3), (20, 13, 123e3))
    assert azimuths(detections) == pytest.approx([20], abs=0.2)


@pytest.mark.parametrize("bandwidth_hz", [None, 30e3])
def test_a_drifting_tone_is_followed_past_its_start_beside_one_40_db_stronger(bandwidth_hz):
    selector = BandSelector(offset_hz=-100e3, bandwidth_hz=bandwidth_hz)
    for frame in range(12):
        offset_hz = -105e3 + 8e3 * frame + 1e3
        detections, band = look(selector, (20, 0, offset_hz), (-30, 40, 60e3), seed=frame)
        assert azimuths(detections) == pytest.approx([20], abs=0.7)
        assert band.offset_hz == pytest.approx(offset_hz, abs=1e3)


def test_a_pause_of_the_wanted_signal_does_not_hand_over_to_another():
    assert look(BandSelector(offset_hz=-100e3), (-30, 30, 60e3))[0] == ()


def test_dc_is_removed_unless_kept():
    assert look(BandSelector(), dc=30 + 40j)[0] == ()
    assert look(BandSelector(), (20, 10, 0.0))[0] == ()
    assert azimuths(look(BandSelector(keep_dc=True), (20, 10, 0.0))[0]) == pytest.approx([20], abs=0.2)


def test_dwells_may_differ_in_length():
    detections, _ = look(BandSelector("strongest"), (20, 10, 123e3), lengths=(1000, 701, 1024, 512) * 2)
    assert azimuths(detections) == pytest.approx([20], abs=0.2)


@pytest.mark.parametrize(
    ("options", "hint"),
    [
        ({"mode": "strongst"}, "did you mean 'strongest'"),
        ({"offset_hz": 10.4e9}, "from the centre frequency"),
        ({"bandwidth_hz": 1e3}, "give an offset"),
        ({"mode": "whole", "offset_hz": 1e3}, "only one"),
    ],
)
def test_mistakes_are_named(options, hint):
    with pytest.raises(InputError, match=hint):
        look(BandSelector(**options))


def test_a_pair_that_holds_only_zeros_is_no_blend():
    silence = Dwell(np.eye(2, dtype=complex), np.zeros((2, 4096), np.complex64))
    assert not any(segment.is_blend for segment in BandSelector().separate([silence], RATE_HZ).segments)
