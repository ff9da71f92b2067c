"""More sources than sensors, and what two elements can and cannot know."""

import numpy as np
import pytest
from measured import one_frame
from numpy_bench import CENTRE_HZ, RATE_HZ, WAVELENGTH_M
from waves import amplitude, fm, line, noise, received, tone

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ArrayModel, Dwell
from sparsebeam.hal import Samples
from support import azimuths

PAIR = line(2, 0.45 * WAVELENGTH_M)


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def look(rng, positions_m, *sources, spoil=lambda y: y):
    waves = sum(received(positions_m, CENTRE_HZ, RATE_HZ, *source) for source in sources)
    samples = spoil(waves + noise(rng, *waves.shape))
    return next(DirectionFinder(Samples(samples, ArrayModel(positions_m), CENTRE_HZ, RATE_HZ)).run())


def test_a_nested_array_of_six_finds_eight_sources(rng):
    positions_m = line(12, WAVELENGTH_M / 2)[[0, 1, 2, 3, 7, 11]]
    truth_deg = np.linspace(-56, 56, 8) + rng.uniform(-3, 3, 8)
    result = look(rng, positions_m, *((amplitude(10) * noise(rng, 2000), each) for each in truth_deg))
    assert azimuths(result.detections) == pytest.approx(truth_deg, abs=1)


@pytest.mark.parametrize("seed", range(12))
def test_two_hoppers_that_sometimes_share_a_channel(seed):
    rng = np.random.default_rng(seed)

    def hopper(level_db, start):
        channels = np.repeat(rng.integers(-9, 10, 8) / 20 + 0.025, 1024)
        bits = np.repeat(rng.choice([-0.004, 0.004], 256), 32)
        return amplitude(level_db) * np.roll(np.exp(2j * np.pi * np.cumsum(channels + bits)), start)

    result = look(rng, PAIR, (hopper(15, 0), -31), (hopper(12, 400), 12))
    assert azimuths(result.detections) == pytest.approx([-31, 12], abs=0.7)


def test_four_transponders_that_send_in_turn(rng):
    truth_deg, signals = [-48, -20, 3, 35], np.zeros((4, 60, 500), complex)
    for count, slot in enumerate(rng.permutation(60)[:24]):
        bits = rng.integers(0, 2, 120)
        chips = np.column_stack([bits, 1 - bits]).ravel()
        signals[count % 4, slot, 100:340] = amplitude(15 + 3 * (count % 4)) * chips * tone(rng, 240, 0.01)
    result = look(rng, PAIR, *zip(signals.reshape(4, -1), truth_deg, strict=True))
    assert azimuths(result.detections) == pytest.approx(truth_deg, abs=1)


def test_a_late_echo_on_a_pair_widens_the_deviation(rng):
    signal = amplitude(25) * fm(rng, 2048, 0.15, 0.1)
    late = amplitude(-8) * np.roll(signal, 12) * np.exp(2j * np.pi * rng.random())
    (found,) = look(rng, PAIR, (signal, -20), (late, 30)).detections
    (alone,) = look(rng, PAIR, (signal, -20)).detections
    assert abs(found.azimuth_deg + 20) < 2 * found.std_deg
    assert found.std_deg > 3 * alone.std_deg


def test_receivers_that_drift_apart_widen_a_pairs_deviation(rng):
    """A phase that runs evenly through 1 rad has a deviation of 0.29 rad, which is 5.8° at this pitch."""
    drift = np.exp(1j * np.outer([0, 1], np.linspace(0, 1, 4096)))
    (found,) = look(rng, PAIR, (10 * noise(rng, 4096), 0), spoil=lambda y: drift * y).detections
    assert found.std_deg == pytest.approx(5.8, rel=0.25)


def test_antennas_that_are_switched_for_one_sample_each(rng):
    """As Bluetooth chips report a tone: eight samples of one antenna, and then one of each in turn."""
    positions_m, switch = line(4, 0.4 * WAVELENGTH_M), np.eye(4, dtype=complex)
    x = received(positions_m, CENTRE_HZ, RATE_HZ, 18 * tone(rng, 160, 41 / 160), 27) + noise(rng, 4, 160)
    dwells = [Dwell(switch[:1], x[:1, :8])]
    dwells += [
        Dwell(switch[[k % 4]], x[[k % 4], 7 + 4 * k, None], (7 + 4 * k) / RATE_HZ) for k in range(1, 38)
    ]
    result = one_frame(ArrayModel(positions_m), dwells, CENTRE_HZ, RATE_HZ, coherent_dwells=True)
    assert azimuths(result.detections) == pytest.approx([27], abs=0.7)


def test_the_noise_beside_a_tone_is_not_taken_for_scatter_of_its_phase(rng):
    looks = (look(rng, PAIR, (amplitude(7) * tone(rng, 4096, 0.187), -11)) for _ in range(60))
    assert max(result.detections[0].std_deg for result in looks) < 1.5
