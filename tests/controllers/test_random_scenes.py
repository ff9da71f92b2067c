"""A small, seeded part of benchmarks/scenes.py, and the Phaser in rooms."""

import numpy as np
import pytest
from random_scenes import (
    CENTRE_HZ,
    RATE_HZ,
    WAVELENGTH_M,
    is_right,
    music_directions,
    our_directions,
    random_scene,
    turns_found,
)
from rooms import in_a_room, unsteady, weak_found
from waves import amplitude, line, noise, received

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ArrayModel, ModelError
from sparsebeam.hal import Samples


def test_everyday_scenes_are_right_as_often_as_with_music_and_mdl():
    scenes = [random_scene(seed) for seed in range(150)]
    ours, music = (
        sum(is_right(s, method(s)) for s in scenes) for method in (our_directions, music_directions)
    )
    assert ours >= music > 140


@pytest.mark.parametrize("family", ["combiner", "panel", "echo"])
def test_wider_scenes_are_right(family):
    scenes = [random_scene(seed, family) for seed in range(40)]
    assert np.mean([is_right(scene, our_directions(scene)) for scene in scenes]) >= 0.95


@pytest.mark.parametrize(("below_db", "same_frequency"), [(35, False), (30, True)])
def test_the_loop_holds_a_weak_source_beside_one_of_40_db(below_db, same_frequency):
    assert np.mean([weak_found(seed, below_db, same_frequency) for seed in range(8)]) >= 0.9


def test_a_tone_in_a_room_is_placed_with_an_honest_deviation():
    errors_deg, std_deg = np.concatenate([in_a_room(seed, frames=2) for seed in range(25)]).T
    assert np.median(np.abs(errors_deg)) <= 0.7
    assert np.mean(np.abs(errors_deg) <= 2 * std_deg) >= 0.85


@pytest.mark.parametrize("how", ["fading", "intermittent", "close"])
def test_an_unsteady_or_close_source_is_no_fault(how):
    frames = [
        (true_deg, r) for seed in range(8) for true_deg, results in [unsteady(seed, how)] for r in results
    ]
    assert np.mean([bool(result.flags) for _, result in frames]) <= 0.1
    assert max(abs(result.detections[0].azimuth_deg - true_deg) for true_deg, result in frames) < 0.4
    if how == "close":
        assert np.median([r.detections[0].range_m or 0 for _, r in frames]) == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_sources_that_take_turns_behind_a_combiner_are_all_found(seed):
    assert turns_found(seed)


def test_a_background_that_holds_a_bursts_skirts_leaves_no_ghosts():
    scene = random_scene(100910)
    assert is_right(scene, our_directions(scene))


@pytest.mark.parametrize(("error_deg", "flags"), [(0.3, ()), (5.0, ("model_mismatch",))])
def test_errors_beyond_the_stated_ones_are_flagged_only_if_they_matter(error_deg, flags):
    rng, positions_m = np.random.default_rng(0), line(8, WAVELENGTH_M / 2)
    heard = received(positions_m, CENTRE_HZ, RATE_HZ, amplitude(35) * noise(rng, 4096), 20.0, 0.0)
    samples = heard * np.exp(1j * np.radians(rng.normal(0, error_deg, (8, 1)))) + noise(rng, 8, 4096)
    bench = Samples(samples, ArrayModel(positions_m), CENTRE_HZ, RATE_HZ, model_error=ModelError())
    (result,) = DirectionFinder(bench).run()
    assert result.estimate.dispersion > 4
    assert result.flags == flags
