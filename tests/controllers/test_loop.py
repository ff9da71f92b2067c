"""The closed loop on the mock, with default settings. benchmarks/accuracy.py runs the same at length."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from experiments import SCENES, false_alarm_rate, frames_to_track_newcomer, still_scene
from sparsebeam.controllers import (
    DESIGNERS,
    ESTIMATORS,
    FLAG_ADVICE,
    TRACKERS,
    DirectionFinder,
    learn_clutter,
)
from sparsebeam.dsp import (
    ArrayModel,
    Dwell,
    InputError,
    MusicEstimator,
    OmpEstimator,
    Prior,
    RandomDesigner,
    SblEstimator,
    unit_vector,
)
from sparsebeam.hal import Samples, open_bench, preset_names
from support import IDEAL, WEIGHT_ERRORS, azimuths, gaussian, mock


@cache
def ideal(scene, design):
    return still_scene(SCENES[scene], 20, 8, design=design)


@pytest.mark.parametrize("design", ["adaptive", "random"])
@pytest.mark.parametrize("scene", SCENES)
def test_ideal_hardware_reaches_the_bound_with_honest_deviations(scene, design):
    trials = ideal(scene, design)
    assert trials.detected - trials.false_alarms >= 0.95
    assert 0.8 < trials.rmse_deg / trials.bound_deg <= 1.3
    assert 0.90 <= trials.within_two_std <= 0.99


def test_adaptive_phi_at_least_halves_the_error_of_random():
    assert ideal("three", "adaptive").rmse_deg <= ideal("three", "random").rmse_deg / 2


@pytest.mark.parametrize("scene", SCENES)
def test_deviations_stay_honest_under_weight_errors(scene):
    trials = still_scene(SCENES[scene], 30, 6, errors=WEIGHT_ERRORS)
    assert trials.detected - trials.false_alarms >= 0.95
    assert 0.90 <= trials.within_two_std <= 0.99


@pytest.mark.parametrize("design", ["adaptive", "random"])
def test_a_loud_tone_makes_no_ghosts(design):
    trials = still_scene(
        [27.2], 20, 5, errors=WEIGHT_ERRORS, source={"waveform": "tone", "snr_db": 40}, design=design
    )
    assert trials.detected - trials.false_alarms >= 0.95
    assert trials.rmse_deg <= 0.2


@pytest.mark.parametrize("errors", [IDEAL, WEIGHT_ERRORS])
def test_noise_alone_is_seldom_detected(errors):
    assert false_alarm_rate(10, 40, errors) <= 0.01


def test_a_new_source_outside_the_focus_is_tracked_within_five_frames():
    assert max(frames_to_track_newcomer(seed) for seed in range(8)) <= 5


def test_a_moving_source_keeps_one_id_and_shows_its_rate():
    results = list(
        DirectionFinder(mock({"azimuth_deg": -15, "rate_deg_s": 6}, errors=WEIGHT_ERRORS)).run(100)
    )
    assert all([track.id for track in result.tracks] == [1] for result in results[2:])
    assert all(abs(result.tracks[0].rate_deg_s - 6) < 1 for result in results[10:])


@pytest.mark.parametrize("seed", range(3))
def test_crossing_sources_keep_their_ids(seed):
    scene = (
        {"azimuth_deg": -12, "rate_deg_s": 6},
        {"azimuth_deg": 12.3, "rate_deg_s": -6, "snr_db": 10 - 3 * seed},
    )
    results = list(DirectionFinder(mock(*scene, errors=WEIGHT_ERRORS, seed=seed)).run(80))
    rising = {track.id: track.rate_deg_s > 0 for track in results[15].tracks}
    assert sorted(rising.values()) == [False, True]
    assert {track.id: track.azimuth_deg > 0 for track in results[-1].tracks} == rising


def test_a_bursty_source_keeps_its_id_through_its_pauses():
    results = list(DirectionFinder(mock({"azimuth_deg": 12, "burst_s": 0.175, "pause_s": 0.425})).run(40))
    assert {track.id for result in results for track in result.tracks} == {1}
    assert {bool(result.detections) for result in results} == {True, False}


def test_a_coherent_echo_is_resolved_and_marked():
    bench = mock({"azimuth_deg": 20, "reflections": [{"azimuth_deg": -25}]})
    for result in DirectionFinder(bench).run(5):
        assert result.flags == ()
        assert [d.azimuth_deg for d in result.detections] == pytest.approx([20, -25], abs=0.3)
        assert [d.echo for d in result.detections] == [False, True]


def test_a_stage_of_the_users_own_sees_only_real_frames():
    seen = []

    class Own:
        def estimate(self, observation, manifold, prior=None):
            seen.append(manifold.array.elements)
            return SblEstimator().estimate(observation, manifold)

    list(DirectionFinder(mock(20), estimator=Own()).run(2))
    assert seen == [8, 8]
    assert next(DirectionFinder(mock(20, preset="grouped-64"), estimator=MusicEstimator(4)).run()).detections


def test_an_outside_prior_keeps_its_shape():
    shapes = []

    class Own(RandomDesigner):
        def design(self, prior, plan, rng):
            shapes.append(prior.shape)
            return super().design(prior, plan, rng)

    box = replace(Prior.at(20, 2), shape="box")
    next(DirectionFinder(mock(20), design=Own(), prior=lambda _: box).run())
    assert shapes == ["box"]


@pytest.mark.parametrize("estimator", ["bartlett", "mvdr", "music", "root-music"])
def test_the_baselines_leave_out_learned_clutter(estimator):
    rng, array = np.random.default_rng(0), ArrayModel.line(8, 0.15)

    def heard(*sources):
        waves = sum(
            10 ** (db / 20) * array.steering(unit_vector([az]), 1e9) * gaussian(rng, 4096)
            for az, db in sources
        )
        return Samples(waves + gaussian(rng, 8, 4096), array, 1e9)

    clutter = learn_clutter(heard((30, 25)))
    result = next(DirectionFinder(heard((30, 25), (-12, 3)), estimator=estimator, clutter=clutter).run())
    assert result.detections[0].azimuth_deg == pytest.approx(-12, abs=0.3)


@pytest.mark.parametrize(
    "preset", [name for name in preset_names() if name not in ("l-array", "mimo-clutter", "pulse-doppler")]
)  # that is for sense
def test_each_preset_tracks_its_scene(preset):
    with open_bench(f"mock:{preset}") as bench:
        *_, last = DirectionFinder(bench).run(frames=8)
        assert azimuths(last.tracks) == pytest.approx(
            sorted(az for az, _ in bench.truth(last.middle_s)), abs=0.3
        )


@pytest.mark.parametrize("design", DESIGNERS)
@pytest.mark.parametrize("estimator", [*ESTIMATORS, OmpEstimator(max_sources=2)])
def test_any_stages_work_together(design, estimator):
    *_, last = DirectionFinder(mock(-30.3, 12.4), design=design, estimator=estimator).run(5)
    assert azimuths(last.tracks) == pytest.approx([-30.3, 12.4], abs=0.3)


@pytest.mark.parametrize("tracker", TRACKERS)
@pytest.mark.parametrize("options", [{"estimator": "l1", "adaptive_grid": True}, {"prior_shape": "box"}])
def test_any_tracker_closes_the_loop(tracker, options):
    *_, last = DirectionFinder(mock(-30.3, 12.4), tracker=tracker, **options).run(6)
    assert azimuths(last.tracks) == pytest.approx([-30.3, 12.4], abs=0.3)


def test_an_outside_prior_focuses_the_first_frame_and_a_wrong_one_does_not_blind():
    def first(prior):
        return next(DirectionFinder(mock(20.3), estimator="l1", prior=lambda _: prior).run(1)).detections[0]

    aimed, blind, misled = first(Prior.at(20, 1)), first(Prior()), first(Prior.at(-40, 1))
    assert aimed.std_deg < 0.7 * blind.std_deg
    assert misled.azimuth_deg == pytest.approx(20.3, abs=0.3)


def test_an_unknown_stage_is_named():
    with pytest.raises(InputError, match="did you mean 'sbl'"):
        DirectionFinder(mock(), estimator="SBL2")


def test_running_again_carries_on():
    finder = DirectionFinder(mock(10))
    assert [result.frame for _ in range(2) for result in finder.run(2)] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("value", "spoilt", "flag", "detections"),
    [
        (np.nan, 1, "non_finite", 1),
        (np.inf, 7, "non_finite", 0),
        (np.nan, 8, "non_finite", 0),
        (0, 8, "no_signal", 0),
    ],
)
def test_a_damaged_frame_is_flagged_and_the_rest_of_it_used(value, spoilt, flag, detections):
    finder = DirectionFinder(mock(10))
    list(finder.run(3))
    frame = finder.bench.acquire(finder.next_phi())
    damaged = [Dwell(d.phi, np.full_like(d.samples, value), d.time_s) for d in frame.dwells[:spoilt]]
    result = finder.process(replace(frame, dwells=(*damaged, *frame.dwells[spoilt:])))
    assert (result.flags, len(result.detections)) == ((flag,), detections)
    assert flag in FLAG_ADVICE
    assert azimuths(result.tracks) == pytest.approx([10], abs=0.1)
