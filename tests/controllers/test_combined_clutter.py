"""Clutter that is learned from the dwells of a combiner, and left out."""

import numpy as np
import pytest
from clutter_trials import UnawareDesigner, beside, diffuse, interferer

from sparsebeam.controllers import DirectionFinder, learn_clutter
from sparsebeam.dsp import AdaptiveDesigner, InputError, unit_vector
from sparsebeam.hal import Recorder, Replay
from sparsebeam.hal.mock.scene import Source
from support import WEIGHT_ERRORS, azimuths, json_lines, mock


def right_share(outcome):
    return np.mean(np.array(outcome.alone) & (np.array(outcome.errors_deg) < 0.5))


def test_the_covariance_at_the_elements_is_recovered():
    bench = mock({"azimuth_deg": 25, "snr_db": 15}, {"azimuth_deg": -10, "snr_db": 5})
    setup = bench.setup
    waves = setup.array.steering(unit_vector([25, -10]), setup.frequency_hz) * 10 ** (np.array([15, 5]) / 20)
    true = 3.0**2 * (waves @ waves.conj().T + (1 + setup.receiver_noise / 4) * np.eye(8))
    assert np.linalg.norm(learn_clutter(bench).covariance - true) < 0.03 * np.linalg.norm(true)


@pytest.mark.parametrize(("clutter_db", "wanted_db"), [(10, 10), (35, 35), (30, 5)])
def test_a_source_is_reported_alone_beside_an_interferer(clutter_db, wanted_db):
    assert right_share(beside(interferer(22, clutter_db), (-18, wanted_db), 0, 10)) >= 0.9


def test_a_source_is_reported_alone_in_diffuse_clutter_only_once_that_is_learned():
    clutter = diffuse(np.random.default_rng(0), -60, 60, 10, count=10)
    assert right_share(beside(clutter, (-18, 5), 0, 6)) == 1
    assert not any(beside(clutter, (-18, 5), 0, 1, learn=False).alone)


@pytest.mark.parametrize("later", [None, []], ids=["on", "paused"])
def test_the_interferer_itself_is_not_reported(later):
    assert all(beside(interferer(22, 25), None, 0, 10, later=later).alone)


@pytest.mark.parametrize("gain_db", [24, 36])
def test_the_receivers_gain_may_differ_from_that_of_the_empty_scene(gain_db):
    bench = mock({"azimuth_deg": 22, "snr_db": 15}, errors=WEIGHT_ERRORS)
    clutter = learn_clutter(bench)
    bench.set_gain(gain_db)
    bench.front_end.sources += (Source(azimuth_deg=-18),)
    *_, last = DirectionFinder(bench, clutter=clutter).run(5)
    assert azimuths(last.detections) == pytest.approx([-18], abs=0.5)


def test_a_design_that_knows_the_clutter_has_a_lower_bound():
    def bound_deg(design):
        return np.mean(beside(interferer(22, 30), (-18, 5), 0, 8, design=design).bounds_deg[4:])

    assert bound_deg(AdaptiveDesigner()) < 0.7 * bound_deg(UnawareDesigner())


def test_an_antenna_switch_needs_only_its_own_few_settings():
    switch = {"driver": "mock", "switched": True, "fixed_channels": 1}
    bench = mock({"azimuth_deg": 22, "snr_db": 20}, combiner=switch, dwells=7)
    clutter = learn_clutter(bench)
    bench.front_end.sources += (Source(azimuth_deg=-18, snr_db=20),)
    assert azimuths(next(DirectionFinder(bench, clutter=clutter).run()).detections) == pytest.approx(
        [-18], abs=0.5
    )


def test_too_few_settings_are_refused():
    with pytest.raises(InputError, match=r"16 usable settings.*128 dwells"):
        learn_clutter(mock(20), frames=2)


def test_track_learns_live_and_a_recording_of_any_design_serves_too(tmp_path):
    (tmp_path / "late.toml").write_text(
        'preset = "phaser"\n'
        "simulation = { sources = [{ azimuth_deg = 22 }, { azimuth_deg = -18, start_s = 0.8 }] }"
    )
    last = json_lines("track", tmp_path / "late.toml", "--learn-clutter", 16, "--frames", 5)[-1]
    assert [track["azimuth_deg"] for track in last["tracks"]] == pytest.approx([-18], abs=0.5)

    with Recorder(mock(22, errors=WEIGHT_ERRORS), tmp_path / "empty") as recorder:
        list(DirectionFinder(recorder).run(32))
    with Replay(tmp_path / "empty.sigmf-meta") as empty:
        *_, last = DirectionFinder(mock(22, -18, errors=WEIGHT_ERRORS), clutter=learn_clutter(empty)).run(5)
    assert azimuths(last.tracks) == pytest.approx([-18], abs=0.5)
