"""Targets that cross, circle, stop and leave, among static echoes."""

import numpy as np
import pytest

from radar_scenes import Fmcw, line, mover
from sparsebeam.dsp.radar import Echo, Look, RadarTracker
from sparsebeam.dsp.radar.track_filter import polar

ROOM = [mover(3.0, azimuth_deg=-30, amplitude=10), mover(8.3, azimuth_deg=50), mover(14.0, amplitude=5)]


def held(results, target, within_m=0.2, within_deg=3.0):
    """The share of frames in which a track is on the target, and the ids of all tracks."""
    hits = []
    for result in results:
        range_m, azimuth_deg, *_ = target(result.time_s)
        hits.append(
            any(
                abs(t.range_m - range_m) < within_m and abs(t.azimuth_deg - azimuth_deg) < within_deg
                for t in result.tracks
            )
        )
    return np.mean(hits), {track.id for result in results for track in result.tracks}


@pytest.mark.parametrize("ramps", [1, 12])
@pytest.mark.parametrize("room", [[], ROOM], ids=["alone", "in a room"])
def test_a_target_that_circles_keeps_one_id(ramps, room):
    target = mover(8.0, 0.0, -40.0, turn_deg_s=15.0, amplitude=3)
    results = Fmcw([target, *room], line(8), ramps).results(90)
    share, ids = held(results[20:], target)
    assert share > 0.95
    assert ids == {1}
    assert results[-1].tracks[0].cross_rate_m_s == pytest.approx(8 * np.radians(15), abs=0.6)


@pytest.mark.parametrize("ramps", [1, 12])
def test_a_target_that_stops_keeps_its_track_until_it_is_gone(ramps):
    def target(t):
        walked_m = 2.5 * np.minimum(t, 1.0) + 1.5 * np.maximum(t - 5.0, 0)
        return 5.5 + walked_m, 10.0, 0.0, 2.0 * (t < 6)

    results = Fmcw([target, *ROOM], line(8), ramps).results(135)
    share, ids = held(results[10:120], target)
    assert share > 0.95
    assert ids == {1}
    assert not results[-1].tracks


def test_a_room_alone_gives_no_track():
    assert not any(result.tracks for result in Fmcw(ROOM, line(8)).results(40))


def test_the_jacobian_is_the_slope_of_the_measurement():
    state, steps = np.array([4.0, 1.0, -3.0, 2.0, 1.5, -0.5]), 1e-6 * np.eye(6)
    slopes = [(polar(state + step, steps).values - polar(state, steps).values) / 1e-6 for step in steps]
    assert polar(state, steps).jacobian == pytest.approx(np.transpose(slopes), abs=1e-4)


def test_dense_false_alarms_make_no_track_and_hide_no_target():
    rng, tracker, seen = np.random.default_rng(0), RadarTracker(), []
    for time_s in 0.05 * np.arange(150):
        places = [*rng.uniform([2, -60], [30, 60], (3, 2)), rng.normal([5 + 2 * time_s, 20], [0.05, 1])]
        echoes = tuple(Echo(range_m, 0.05, 15.0, azimuth_deg=az, std_deg=1.0) for range_m, az in places)
        tracker.update(Look(time_s, 0.4, echoes))
        seen.append([track.id for track in tracker.tracks()])
    assert seen[15:] == [[1]] * 135


def test_a_track_that_coasts_out_of_the_field_of_view_is_reported_at_its_edge():
    tracker = RadarTracker()
    for time_s in 0.05 * np.arange(20):
        echo = Echo(5.0, 0.05, 20.0, azimuth_deg=60 + 30 * time_s, std_deg=0.5)
        tracker.update(Look(time_s, 0.4, (echo,), sector_deg=90.0))
    assert [track.azimuth_deg for track in tracker.tracks(1.4)] == [90.0]


@pytest.mark.parametrize(
    ("rate_m_s", "amplitude", "is_copy"), [(2.0, 1, True), (-2.0, 1, True), (3.0, 1, False), (2.0, 4, False)]
)
def test_a_weaker_track_that_moves_in_step_is_marked(rate_m_s, amplitude, is_copy):
    targets = [mover(5.0, 2.0, 10.0, amplitude=4), mover(8.5, rate_m_s, -35.0, amplitude=amplitude)]
    tracks = Fmcw(targets, line(4)).results(8)[-1].tracks
    assert [track.echo for track in sorted(tracks, key=lambda t: t.range_m)] == [False, is_copy]
