"""What the loop gains from earlier frames, and that they never overrule the present one."""

from dataclasses import replace

import numpy as np
import pytest
from moving_targets import frames_to_track_weak_newcomer, our_tracks, random_run, score, still_run
from numpy_bench import CENTRE_HZ, WAVELENGTH_M
from rooms import five_found
from waves import line, noise, ring, tone

from sparsebeam.controllers import ESTIMATORS, DirectionFinder
from sparsebeam.dsp import (
    ArrayModel,
    Dwell,
    InputError,
    Manifold,
    ModelError,
    Observation,
    ParticleTracker,
    Prior,
    unit_vector,
)
from sparsebeam.dsp.estimation import grid_starts
from sparsebeam.dsp.tracking.scored import ScoredDetection
from sparsebeam.hal import Samples
from support import azimuths, mock

SMALL = (16, 4, 4)


def test_three_targets_in_one_snapshot_are_held_only_with_the_memory():
    runs = [still_run(seed, SMALL, 1, [-35, 2, 33], [10, 10, 10], 30) for seed in range(3)]
    held, forgetful = (
        np.mean([score(run, our_tracks(run, memory=memory)).held for run in runs]) for memory in (True, False)
    )
    assert held > 0.95
    assert forgetful < 0.5


def test_five_sources_on_two_channels_are_found_only_from_sbls_start(monkeypatch):
    assert np.mean([five_found(seed) for seed in range(10)]) >= 0.9
    monkeypatch.setattr(grid_starts, "sbl", lambda table, *_: np.eye(table.shape[1])[-1])
    assert np.mean([five_found(seed) for seed in range(10)]) <= 0.5


def test_moving_targets_of_every_kind_are_held():
    runs = [random_run(seed) for seed in range(6, 18)]
    held, false, one_id = np.mean([score(run, our_tracks(run)) for run in runs], axis=0)
    assert held >= 0.96
    assert false <= 0.02
    assert one_id == 1


def test_two_equal_tones_on_one_frequency_give_two_tracks_on_the_phaser():
    with mock(*({"azimuth_deg": azimuth, "waveform": "tone"} for azimuth in (-25, 20))) as bench:
        results = list(DirectionFinder(bench).run(20))
    assert azimuths(results[-1].tracks) == pytest.approx([-25, 20], abs=1)
    assert np.mean([len(result.detections) == 2 for result in results[10:]]) >= 0.9


def test_tones_of_few_samples_are_resolved_on_many_channels():
    run = replace(random_run(14), samples=16)
    assert (run.kind, run.shape) == ("tones on one frequency", (32, 8, 2))
    assert score(run, our_tracks(run)) == (1, 0, True)


def test_a_faint_target_keeps_its_id_through_a_reversal():
    run = random_run(2021)
    run = replace(run, levels_db=np.full_like(run.levels_db, -5))
    assert run.kind == "reversal"
    assert score(run, our_tracks(run))[1:] == (0, True)


def test_noise_gains_no_track_however_long_its_evidence_adds_up():
    results = list(DirectionFinder(still_run(0, (8, 2, 8), 4, [0], [-np.inf], 600).bench()).run(600))
    assert not any(result.tracks for result in results)
    assert np.mean([bool(result.detections) for result in results]) < 0.01


def test_a_weak_newcomer_is_tracked_no_later_than_under_random_dwells():
    adaptive, random = (
        np.median([frames_to_track_weak_newcomer(seed, design) for seed in range(9)])
        for design in ("adaptive", "random")
    )
    assert adaptive <= random < 8


@pytest.mark.parametrize("name", ["sbl", "omp", "l1"])
def test_a_prior_makes_the_search_one_test(name):
    """One snapshot of 0 dB on 16 elements, with the noise level unknown."""
    rng, manifold = np.random.default_rng(0), Manifold(ArrayModel(line(16, WAVELENGTH_M / 2)), CENTRE_HZ)
    wave = np.exp(1j * np.pi * np.arange(16) * np.sin(np.radians(20)))[:, None]
    frames = [
        Observation.from_dwells([Dwell(np.eye(16), wave + noise(rng, 16, 1))], model_error=ModelError())
        for _ in range(80)
    ]

    def detected(prior):
        found = (ESTIMATORS[name]().estimate(frame, manifold, prior).detections for frame in frames)
        return np.mean([any(abs(d.azimuth_deg - 20) < 3 for d in each) for each in found])

    assert detected(None) < 0.55
    assert detected(Prior.at(20, 0.2)) > 0.7


def with_and_without_memory(run, gains=None):
    bench, finders = run.bench(), [DirectionFinder(run.bench(), memory=memory) for memory in (True, False)]
    for gain in np.ones(len(run.paths_deg)) if gains is None else gains:
        phis = [finder.next_phi() for finder in finders]
        frame = bench.acquire(phis[1])
        frame = replace(frame, dwells=tuple(replace(d, samples=gain * d.samples) for d in frame.dwells))
        yield [finder.process(frame).detections for finder in finders]


@pytest.mark.parametrize("samples", [4, 16, 256])
@pytest.mark.parametrize("change", ["unrelated", "jump", "gain"])
def test_memory_never_overrules_a_frame(samples, change):
    rng = np.random.default_rng(samples)
    paths_deg = {
        "unrelated": rng.uniform(-15, 15, (12, 2)) + np.array([-30, 30]),
        "jump": np.repeat([[-30, 20], [-30, 45]], 6, axis=0),
        "gain": [-30, 20],
    }[change]
    run = still_run(0, SMALL, samples, paths_deg, [15, 10], 12)
    gains = np.repeat([1, 30, 0.1, 0.2], 3) if change == "gain" else None
    for truth_deg, (remembering, cold) in zip(
        run.paths_deg, with_and_without_memory(run, gains), strict=True
    ):
        assert azimuths(remembering) == pytest.approx(truth_deg, abs=1.5)
        if len(cold) == 2:
            assert azimuths(remembering) == pytest.approx(azimuths(cold), abs=max(d.std_deg for d in cold))


def test_a_source_that_stops_is_no_longer_detected():
    levels_db = np.where(np.arange(20)[:, None] < 12, [0, 0], [0, -np.inf])
    results = list(DirectionFinder(still_run(0, SMALL, 4, [-30, 20], levels_db, 20).bench()).run(20))
    assert azimuths(results[11].detections) == pytest.approx([-30, 20], abs=2)
    assert all(azimuths(result.detections) == pytest.approx([-30], abs=2) for result in results[12:])


def test_particles_are_weighed_by_the_frames_likelihood():
    """It peaks 1° from the detection, and the posterior is its product with the prediction."""
    plain = {"elevation_deg": 0.0, "std_deg": 1.0, "snr_db": 0.0, "score_nats": 50.0, "was_expected": True}

    def peaked(directions):
        return (directions @ unit_vector(11.0) - 1) / np.radians(0.5) ** 2

    tracker = ParticleTracker(start_rate_std_deg_s=0.0, particles=4000)
    for time_s in (0.0, 1e-3):
        (track,) = tracker.update([ScoredDetection(10.0, **plain, log_likelihood=peaked)], time_s, 15.0)
    assert track.azimuth_deg == pytest.approx(10 + 1 / (1 + 0.5**2), abs=0.05)


def beacon(period_s, **options):
    """Pulses of 20 ms for 16 s, in frames of a quarter of a second."""
    rng, positions_m, rate_hz, size = np.random.default_rng(0), ring(4, 0.4 * WAVELENGTH_M), 1000, 16_000
    wave = np.exp(2j * np.pi * positions_m @ unit_vector(-110.0) / WAVELENGTH_M)
    pulses = 10 * tone(rng, size, 0.2) * ((np.arange(size) / rate_hz - 0.1) % period_s < 0.02)
    samples = np.outer(wave, pulses) + noise(rng, 4, size)
    bench = Samples(samples, ArrayModel(positions_m), CENTRE_HZ, rate_hz, frame_samples=250)
    return list(DirectionFinder(bench, **options).run())


@pytest.mark.parametrize("period_s", [1.5, 4.0])
def test_a_beacon_has_one_track_from_its_third_pulse(period_s):
    later = [result.tracks for result in beacon(period_s) if result.time_s > 2 * period_s]
    assert all([track.id for track in tracks] == [1] for tracks in later)
    assert [tracks[0].azimuth_deg for tracks in later] == pytest.approx([-110] * len(later), abs=3)


def test_a_time_to_coast_that_is_given_is_kept_to():
    assert not any(result.tracks for result in beacon(1.5, coast_s=1))
    assert beacon(1.5, coast_s=2)[-1].tracks


def test_a_lenient_false_alarm_rate_lets_more_of_the_noise_through():
    def alarms(rate):
        finder = DirectionFinder(
            still_run(0, SMALL, 16, [0], [-np.inf], 150).bench(), false_alarm=rate, memory=False
        )
        return np.mean([bool(result.detections) for result in finder.run(150)])

    assert alarms(1e-3) < 0.02 < alarms(0.3) < 0.4


@pytest.mark.parametrize(
    ("option", "match"), [({"false_alarm": 0.7}, "probability"), ({"coast_s": -1}, "seconds")]
)
def test_impossible_settings_are_refused(option, match):
    with pytest.raises(InputError, match=match):
        DirectionFinder(mock(), **option)
