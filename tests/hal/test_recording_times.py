"""Dwell times to the sample, and recordings written from arrays."""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import sigmf

from sparsebeam.dsp import ArrayModel, InputError
from sparsebeam.hal import Recorder, Replay
from sparsebeam.hal.recording import write_recording
from support import gaussian, mock

LINE = ArrayModel.line(4, 0.06)
RATE_HZ = 491.52e6
START = datetime(2026, 1, 1, 12, 0, 0, 999_000, UTC)


def dwells_of(path):
    with Replay(path) as replay:
        return [dwell for frame in iter(replay.acquire, None) for dwell in frame.dwells]


def replayed_indices(folder, keys, rate_hz=RATE_HZ):
    """The times in samples of a frame of dwells of 1000 samples, with these further keys."""
    head = {"core:datatype": "cf32_le", "core:sample_rate": rate_hz, "sparsebeam:elements_m": [[0, 0, 0]]}
    common = {"core:frequency": 1e9, "sparsebeam:frame": 0}
    captures = [{"core:sample_start": 1000 * k} | common | more for k, more in enumerate(keys)]
    (folder / "x.sigmf-meta").write_text(json.dumps({"global": head, "captures": captures}))
    np.ones(1000 * len(keys), "<c8").tofile(folder / "x.sigmf-data")
    return [dwell.time_s * rate_hz for dwell in dwells_of(folder / "x")]


def stamp(time_s, timespec="microseconds"):
    return {"core:datetime": (START + timedelta(seconds=time_s)).isoformat(timespec=timespec)}


@pytest.mark.parametrize("timespec", ["microseconds", "milliseconds", "seconds"])
@pytest.mark.parametrize("rate_hz", [RATE_HZ, 3e6, 1.02e6, 0.7e6])
def test_rounded_stamps_give_way_to_the_count_of_samples(tmp_path, timespec, rate_hz):
    stamps = [stamp(0.0004 + 1000 * k / rate_hz, timespec) for k in range(8)]
    assert replayed_indices(tmp_path, stamps, rate_hz) == pytest.approx(1000 * np.arange(8), abs=1e-6)


def test_the_global_index_gives_gaps_to_the_sample(tmp_path):
    indices = 10**15 + np.array([0, 1001, 5003, 6003])
    keys = [{"core:global_index": int(i)} | stamp((i - 10**15) / RATE_HZ) for i in indices]
    assert replayed_indices(tmp_path, keys) == pytest.approx(indices - 10**15, abs=1e-6)


def test_stamps_that_show_a_real_gap_are_followed(tmp_path):
    stamps = [stamp(0), stamp(0.0025), stamp(0.0035)]
    assert replayed_indices(tmp_path, stamps, 1e6) == pytest.approx([0, 2500, 3500])


def test_a_recorded_run_replays_with_the_same_times(tmp_path):
    with Recorder(mock(10, preset="fmcomms5", dwells=3, sample_rate_hz=3.0001e6), tmp_path / "run") as bench:
        live_s = np.array([dwell.time_s for _ in range(3) for dwell in bench.acquire().dwells])
    replayed_s = [dwell.time_s for dwell in dwells_of(tmp_path / "run")]
    assert replayed_s == pytest.approx(live_s - live_s[0], abs=1e-12)


def test_arrays_come_back_as_they_were_written(tmp_path):
    rng = np.random.default_rng(0)
    samples, weights = gaussian(rng, 5, 2, 30), gaussian(rng, 5, 2, 4)
    times_s = 7 + np.cumsum(rng.uniform(1e-4, 1e-3, 5))
    path = write_recording(
        tmp_path / "x",
        samples,
        LINE.positions_m,
        [1e9, 1e9, 2e9, 2e9, 3e9],
        1e6,
        weights=weights,
        times_s=times_s,
        dwells_per_frame=2,
        bearings_deg=[10, np.nan, 30, 40, 50],
        range_m=4,
        start_time=START,
    )
    peer = sigmf.sigmffile.fromfile(path)
    peer.validate()
    np.testing.assert_allclose(peer.read_samples().T, np.hstack(samples), rtol=1e-6)
    dwells = dwells_of(path)
    np.testing.assert_array_equal([dwell.samples for dwell in dwells], samples)
    np.testing.assert_array_equal([dwell.phi for dwell in dwells], weights)
    assert [dwell.time_s for dwell in dwells] == pytest.approx(times_s - times_s[0], abs=1e-11)
    with Replay(path) as replay:
        assert (replay.frames, replay.setup.start_time) == (3, START)
        assert replay.acquire().frequency_hz == 1e9
        assert (replay.bearings_deg, replay.ranges_m) == ([(10, 0), None], [4, None])
        replay.bearings_deg[1] = (20, 0)
        assert replay.bearings_deg == [(10, 0), (20, 0)]
        replay.bearings_deg = []


@pytest.mark.parametrize(
    ("changed", "hint"),
    [
        ({"samples": np.ones((3, 50, 4), complex)}, "50 channels for 4 elements"),
        ({"samples": np.ones((3, 4, 50))}, "not complex"),
        ({"samples": np.ones(50, complex)}, "dwells, channels, samples"),
        ({"weights": np.ones((4, 4, 3))}, r"\(3, 4, 4\)"),
        ({"times_s": 0.1}, "each of the 3"),
        ({"bearings_deg": [1, 2]}, r"\(3,\) azimuths"),
        ({"range_m": 2}, "needs a bearing"),
        ({"frequency_hz": [1e9, 1e9, 2.4]}, "give hertz"),
        ({"frequency_hz": [1e9, 1e9, 2e9], "dwells_per_frame": 3}, "own frames"),
    ],
)
def test_a_mistake_is_named_and_leaves_the_old_recording(tmp_path, changed, hint):
    given = {
        "samples": np.ones((3, 4, 50), complex),
        "array": LINE,
        "frequency_hz": 1e9,
        "sample_rate_hz": 1e6,
    }
    write_recording(tmp_path / "x", **given)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=hint):
        write_recording(tmp_path / "x", **given | changed, overwrite=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_overwriting_waits_for_the_first_frame_and_spares_the_source(tmp_path):
    path = write_recording(tmp_path / "run", np.ones((5, 4, 8), complex), LINE, 1e9, 1e6)
    Recorder(mock(10, preset="fmcomms5"), path, overwrite=True).close()
    with Replay(path) as replay, pytest.raises(InputError, match="is being read"):
        Recorder(replay, path, overwrite=True)
    assert len(dwells_of(path)) == 5
    with Recorder(mock(10, preset="fmcomms5", dwells=1), path, overwrite=True) as recorder:
        recorder.acquire()
        assert len(dwells_of(path)) == 1
    assert len(list(tmp_path.iterdir())) == 2
