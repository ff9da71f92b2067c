"""Faults of the array are found as such, and make no echo, no further source and no false certainty."""

import numpy as np
import pytest
from imperfect_arrays import our_results, random_bench, score
from measured import one_frame
from numpy_bench import CENTRE_HZ, RATE_HZ, WAVELENGTH_M, NumpyBench
from waves import direction, line, noise, ring, tone

from sparsebeam.controllers import FLAG_ADVICE, DirectionFinder, extract_signals
from sparsebeam.dsp import ArrayModel, Dwell
from sparsebeam.hal import Samples
from sparsebeam.tools.outputs.kraken import KrakenReport
from sparsebeam.tools.outputs.station import Station
from support import azimuths, mock

EIGHT = line(8, 0.48 * WAVELENGTH_M)
CHIPS = np.kron(np.eye(2), np.ones(4))


@pytest.fixture(params=range(3))
def rng(request):
    return np.random.default_rng(request.param)


def wave(positions_m, azimuth_deg):
    return np.exp(2j * np.pi * positions_m @ direction(azimuth_deg).T / WAVELENGTH_M)


def sweep():
    return CHIPS * wave(EIGHT, np.linspace(-60, 60, 16)).T.conj()[:, None]


def codes(rng):
    return CHIPS * np.exp(2j * np.pi * rng.random((8, 1, 8)))


def through(rng, phis, azimuth_deg, spoil=lambda y: y, real=None):
    """One frame of a 15 dB tone. The board applies the weights `real`, and then `spoil` acts on its channels."""
    dwells = []
    for phi, weights in zip(phis, phis if real is None else real, strict=True):
        x = np.outer(wave(EIGHT, azimuth_deg), 5.6 * tone(rng, 512, 0.11)) + noise(rng, 8, 512)
        dwells.append(Dwell(phi, spoil(weights @ x)))
    return one_frame(ArrayModel(EIGHT), dwells, CENTRE_HZ, RATE_HZ)


def test_random_faults_leave_the_tracks_right_and_honest():
    cases = [random_bench(seed) for seed in range(42)]
    right, echo, covered = np.mean([score(case, our_results(case, frames=4)) for case in cases], axis=0)
    assert right >= 0.95
    assert echo <= 0.05
    assert covered >= 0.9


@pytest.mark.parametrize(("settings", "phase_deg"), [("sweep", 179), ("codes", -70), ("codes", 140)])
def test_a_phase_between_the_receivers_is_fitted_and_named(rng, settings, phase_deg):
    azimuth_deg, gains = rng.uniform(-40, 40), [[1], [np.exp(1j * np.radians(phase_deg))]]
    result = through(rng, sweep() if settings == "sweep" else codes(rng), azimuth_deg, lambda y: gains * y)
    assert azimuths(result.detections) == pytest.approx([azimuth_deg], abs=0.7)
    assert abs(np.angle(result.estimate.faults.gains[1] / gains[1][0], deg=True)) < 5
    assert "the phase of channel 1 is" in result.notes["array_fault"]
    assert set(result.flags) <= set(FLAG_ADVICE)


def test_a_sweep_whose_weights_land_on_the_next_element_claims_no_wrong_bearing(rng):
    azimuth_deg = rng.choice([-1, 1]) * rng.uniform(15, 45)
    result = through(rng, sweep(), azimuth_deg, real=sweep()[..., [3, 0, 1, 2, 7, 4, 5, 6]])
    assert "ambiguous" in result.flags or azimuths(result.detections) == pytest.approx([azimuth_deg], abs=2.5)


def test_an_agc_is_undone_and_named(rng):
    azimuth_deg = rng.uniform(-45, 45)
    result = through(rng, codes(rng), azimuth_deg, lambda y: y / y.std(axis=1, keepdims=True))
    assert azimuths(result.detections) == pytest.approx([azimuth_deg], abs=0.5)
    assert "AGC" in result.notes["array_fault"]


@pytest.mark.parametrize("shape", ["line", "ring"])
def test_coupling_is_fitted_and_named_where_it_would_pass_for_an_echo(rng, shape):
    positions_m = EIGHT if shape == "line" else ring(5, 0.4 * WAVELENGTH_M)
    size, coupling = len(positions_m), 0.2 * np.exp(2j * np.pi * rng.random())
    neighbours = np.eye(size, k=1) + (shape == "ring") * np.eye(size, k=1 - size)
    signature = (np.eye(size) + coupling * (neighbours + neighbours.T)) @ wave(positions_m, 33.0)
    samples = np.outer(signature, 18 * noise(rng, 1024)) + noise(rng, size, 1024)
    (result,) = DirectionFinder(Samples(samples, ArrayModel(positions_m), CENTRE_HZ, RATE_HZ)).run()
    assert azimuths(result.detections) == pytest.approx([33], abs=0.15)
    assert result.estimate.faults.coupling == pytest.approx([coupling], abs=0.01)
    assert "couple by -14 dB" in result.notes["array_fault"]


def test_the_receivers_phase_is_found_for_a_tone_under_a_wide_source(rng):
    def dwell(phi):
        signals = [5.6 * tone(rng, 512, 0.11), 3 * noise(rng, 512)]
        x = wave(EIGHT, np.array([-20, 25])) @ signals + noise(rng, 8, 512)
        return Dwell(phi, phi @ x * [[1], [np.exp(1.75j)]])

    result = one_frame(ArrayModel(EIGHT), list(map(dwell, codes(rng))), CENTRE_HZ, RATE_HZ)
    assert azimuths(result.detections) == pytest.approx([-20, 25], abs=1)


def test_weights_that_come_a_dwell_late_are_flagged(rng):
    phis = codes(rng)
    assert {"poor_fit", "model_mismatch"} & set(through(rng, phis, 21, real=np.roll(phis, 1, axis=0)).flags)


def test_a_tone_that_fades_in_a_room_is_not_taken_for_several(rng):
    signature = wave(EIGHT, np.array([5, -40, 38])) @ [1, 0.4j, -0.3]

    def receive(phi, _):
        faded = 18 * 10 ** rng.normal(0, 0.15) * tone(rng, 512, 0.11)
        return phi @ (np.outer(signature, faded) + noise(rng, 8, 512))

    *_, last = DirectionFinder(NumpyBench(EIGHT, 2, 8, 512, receive), design="random").run(8)
    assert azimuths([track for track in last.tracks if not track.echo]) == pytest.approx([5], abs=2)


def test_a_weaker_source_is_kept_on_an_array_whose_errors_no_move_describes():
    rng, positions_m = np.random.default_rng(0), line(16, WAVELENGTH_M / 2)
    signatures = wave(positions_m, np.array([-50, 20])) * [5, 10] * (1 + 0.08 * noise(rng, 16, 2))

    def receive(phi, _):
        return phi @ (signatures @ noise(rng, 2, 256) + noise(rng, 16, 256))

    for result in DirectionFinder(NumpyBench(positions_m, 4, 8, 256, receive), design="random").run(25):
        assert azimuths(result.detections) == pytest.approx([-50, 20], abs=1)


def test_a_track_of_a_reflection_is_marked_and_left_off_maps_and_extracts():
    scene = {"azimuth_deg": 20, "reflections": [{"azimuth_deg": -25}]}
    finder = DirectionFinder(mock(scene))
    *_, last = finder.run(5)
    assert {track.echo: round(track.azimuth_deg) for track in last.tracks} == {False: 20, True: -25}
    assert azimuths(KrakenReport.of(last, finder, Station("a")).detections) == pytest.approx([20], abs=0.3)
    assert len(extract_signals(DirectionFinder(mock(scene)), 5)) == 1
