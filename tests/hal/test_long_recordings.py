"""Captures are parsed in runs and frames are read ahead. Neither may change what is played, or when it fails."""

import json
import tracemalloc

import numpy as np
import pytest

from sparsebeam.dsp import InputError
from sparsebeam.hal import Replay

COUNT, ODD = 1000, 700  # several runs of captures, and one that lies within a later run


def recording(folder, odd_keys, count=COUNT, samples=4, indent=None):
    """A frame for each capture. Its Φ and its samples hold its number."""
    head = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "sparsebeam:elements_m": [[0, 0, 0]]}
    captures = [
        {
            "core:sample_start": samples * number,
            "core:frequency": 1e9,
            "sparsebeam:phi_real": [[number]],
            "sparsebeam:phi_imag": [[-1]],
        }
        | (odd_keys if number == ODD else {})
        for number in range(count)
    ]
    (folder / "x.sigmf-meta").write_text(json.dumps({"global": head, "captures": captures}, indent=indent))
    np.arange(count).repeat(samples).astype("<c8").tofile(folder / "x.sigmf-data")
    return folder / "x"


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("note", ["}, {", "]", "[[", "x" * 200_000, [{"a": [1]}, {"b": {}}]], ids=range(5))
def test_an_unknown_key_changes_nothing(tmp_path, note, indent):
    with Replay(recording(tmp_path, {"other:note": note}, indent=indent)) as replay:
        dwells = [frame.dwells[0] for frame in iter(replay.acquire, None)]
    assert [(dwell.phi.item(), dwell.samples[0, 0]) for dwell in dwells] == [
        (n - 1j, n) for n in range(COUNT)
    ]


def test_a_key_in_capitals_is_followed(tmp_path):
    with Replay(recording(tmp_path, {"SPARSEBEAM:FLAGS": ["late"]})) as replay:
        flags = [frame.flags for frame in iter(replay.acquire, None)]
    assert flags == [("late",) if number == ODD else () for number in range(COUNT)]


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"core:frequency": "high"}, f"capture {ODD}: core:frequency"),
        ({"core:datetime": "noonZ"}, f"capture {ODD}: core:datetime"),
        ({"sparsebeam:phi_imag": [[1, 2]]}, f"from sample {4 * ODD}: .* 1 rows"),
        ({"spatial:calibration": {"note": json.loads("[" * 70 + "]" * 70)}}, "nests more than"),
    ],
)
def test_the_frames_before_a_fault_are_played(tmp_path, keys, hint):
    frames = []
    with Replay(recording(tmp_path, keys)) as replay, pytest.raises(InputError, match=hint):
        frames.extend(iter(replay.acquire, None))
    assert ODD - 2 <= len(frames) <= ODD  # a frame's end is known only from the captures that follow it


def test_what_is_told_of_the_last_frame_is_not_of_one_read_ahead(tmp_path):
    keys = {"spatial:emitter_bearing": {"azimuth": 10}, "spatial:aperture_azimuth": 90}
    with Replay(recording(tmp_path, keys)) as replay:
        told = [(replay.bearings_deg, replay.heading_deg) for _ in iter(replay.acquire, None)]
        assert told[ODD - 1 : ODD + 2] == [([None], None), ([(10, 0)], 90), ([None], 90)]
        replay.seek(5)
        assert replay.acquire().dwells[0].samples[0, 0] == 5


def test_memory_holds_a_few_megabytes_of_it(tmp_path):
    with Replay(recording(tmp_path, {}, count=400, samples=2**13)) as replay:  # 26 MB
        tracemalloc.start()
        frames = sum(1 for _ in iter(replay.acquire, None))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert frames == 400
    assert peak < 5e6
