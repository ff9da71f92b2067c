"""`sparsebeam sense`, as a user runs it."""

import numpy as np
import pytest

from sparsebeam.dsp import InputError
from sparsebeam.tools.commands.sense import sense
from support import json_lines

PUBLISHED = [(135, -10.6), (313, 78.3), (523, -33.8), (643, 21.4), (878, 45.7), (960, 4.9)]  # MHz, degrees


def test_the_preset_and_its_recording_give_the_published_sources(tmp_path, capsys):
    base = tmp_path / "run"
    lines = json_lines(
        "sense", "mock:l-array", "--max-frequency", 1e9, "--frames", 2, "--dwells", 3, "--record", base
    )
    assert [(line["frame"], line["flags"], line["tracks"]) for line in lines] == [(0, [], []), (1, [], [])]
    found = [
        sorted((d["frequency_hz"] / 1e6, d["azimuth_deg"]) for d in line["detections"]) for line in lines
    ]
    assert (np.abs(np.subtract(found, PUBLISHED)) < [2, 0.4]).all()
    assert set(lines[0]["detections"][0]) >= {"azimuth_deg", "elevation_deg", "std_deg", "snr_db"}

    sense(f"{base}.sigmf-meta", 1e9)
    table = capsys.readouterr().out
    assert all(f"{mhz:.2f}" in table and f"{deg:+.2f}" in table for frame in found for mhz, deg in frame)
    assert "2 with 6 carrier(s)" in table


def test_a_recording_needs_no_frequency(synthetic, capsys):
    sense(str(synthetic / "l-array.sigmf-meta"), 7e8, kind="ukf")
    text = capsys.readouterr().out
    assert "3 with 2 carrier(s)" in text
    assert "Raise --max-frequency" in text


def test_a_band_below_the_benchs_frequency_is_refused_and_leaves_no_recording(tmp_path):
    with pytest.raises(InputError, match="give a --min-frequency"):
        sense("mock:phaser", 1e9, record=tmp_path / "run")
    assert not list(tmp_path.iterdir())
