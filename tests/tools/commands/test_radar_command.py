import os

import pytest

from sparsebeam.controllers import Radar
from sparsebeam.dsp import InputError
from sparsebeam.hal import Recorder, open_radar
from support import json_lines, on_a_terminal, sparsebeam


@pytest.mark.parametrize(
    ("preset", "frames"), [("phaser", 6), ("ad9361", 8), ("pulse-doppler", 10), ("mimo-clutter", 230)]
)
def test_each_preset_tracks_its_targets_and_replays_alike(preset, frames, tmp_path):
    with open_radar(f"mock:{preset}") as bench, Recorder(bench, tmp_path / "run") as recorder:
        *_, live = Radar(recorder).run(frames)
        truth = [target.at(live.looks[-1].time_s) for target in bench.front_end.reflectors.targets]
    with open_radar(tmp_path / "run.sigmf-meta") as replay:
        *_, again = Radar(replay).run()
    assert len(live.tracks) == len(again.tracks) == len(truth)
    for range_m, _, azimuth_deg in truth:
        assert any(
            abs(track.range_m - range_m) < live.looks[-1].resolution_m / 3
            and (track.azimuth_deg is None or abs(track.azimuth_deg - azimuth_deg) < 1)
            for track in live.tracks
        )
    for track, twin in zip(live.tracks, again.tracks, strict=True):
        assert (twin.range_m, twin.azimuth_deg or 0) == pytest.approx(
            (track.range_m, track.azimuth_deg or 0), abs=1e-3
        )


def test_json_lines_and_the_summary():
    lines = json_lines("radar", "mock:phaser", "--frames", 6)
    assert [line["frame"] for line in lines] == list(range(6))
    rates_m_s = sorted(track["range_rate_m_s"] for track in lines[-1]["tracks"])
    assert rates_m_s == pytest.approx([-3.2, 1.9], abs=0.2)
    assert "6 frames" in sparsebeam("radar", "mock:pulse-doppler", "--frames", 6).stdout


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_live_table_of_what_the_radar_measures():
    screen = on_a_terminal("radar", "mock:phaser", "--frames", "5")
    assert all(word in screen for word in ("range m", "cross m/s", "az °", "track 2", "echo"))
    assert "el °" not in screen


def test_a_mock_target_beyond_the_ramps_reach_does_not_return_as_an_alias():
    far = {"targets": [{"range_m": 194.0, "range_rate_m_s": 1.9}]}
    with open_radar("mock:phaser", {"simulation": far}) as bench:
        assert not next(Radar(bench).run(1)).detections


def test_a_bench_without_a_waveform_and_a_wrong_method_are_named():
    with pytest.raises(InputError, match=r"no \[radar\] table"):
        open_radar("mock:fmcomms5")
    with open_radar("mock:phaser") as bench, pytest.raises(InputError, match="needs pulses"):
        Radar(bench, method="matched")
