"""`clutter-sbl` on ramps and codes: clutter that does not cancel is learned range by range."""

import numpy as np
import pytest
from clutter_trials import hedge_scene, radar_score

from sparsebeam.controllers import Radar
from sparsebeam.dsp import InputError
from sparsebeam.hal import Recorder, Replay, open_radar

SHORT_RAMPS = {"radar": {"samples": 128, "sweep_hz": 384e6}}


def test_two_targets_are_held_beside_a_hedge_that_is_learned_with_them_in_view():
    bench = open_radar("mock:phaser", hedge_scene(0, 22, -10) | SHORT_RAMPS)
    results = list(Radar(bench, method="clutter-sbl").run(32))
    assert [result.flags for result in results] == [("learning_clutter",)] * 16 + [()] * 16
    score = radar_score(results[-6:], bench.front_end.reflectors.targets)
    assert (score.held, score.false) == (1, 0)
    assert np.median(score.errors, axis=0) == pytest.approx([0, 0], abs=0.5)


def test_a_target_shows_in_the_very_cell_of_a_fan_that_was_recorded(tmp_path):
    fan = {"patches": 1, "range_m": [240, 240], "azimuth_deg": [30, 30], "cnr_db": 10, "steady": False}
    target = {"range_m": 240, "range_rate_m_s": -14, "azimuth_deg": -20, "snr_db": -15}

    def scene(*targets):
        return open_radar("mock:ad9361", {"simulation": {"clutter": [fan], "targets": list(targets)}})

    with Recorder(scene(), tmp_path / "empty") as recorder:
        for _ in range(17):
            recorder.acquire()
    radar = Radar(scene(target), method="clutter-sbl")
    with Replay(tmp_path / "empty.sigmf-meta") as empty:
        with pytest.raises(InputError, match="too short"):
            Radar(scene(), method="clutter-sbl").learn(scene(), frames=5)
        radar.learn(empty)
    (echo,) = next(radar.run()).detections
    assert (echo.range_m, echo.range_rate_m_s, echo.azimuth_deg) == pytest.approx((240, -14, -20), abs=1.5)
    assert all(abs(echo.azimuth_deg + 20) > 5 for echo in next(Radar(scene(target)).run()).detections)
