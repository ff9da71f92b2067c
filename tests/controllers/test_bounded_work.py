"""A frame's work is bounded by a count, so that no scene stalls the loop and results repeat."""

import numpy as np
import pytest
from waves import amplitude, direction, line, noise

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ArrayModel
from sparsebeam.dsp.fitting import budget, fit
from sparsebeam.hal import Samples, open_bench

TWENTY = [
    {"azimuth_deg": a, "snr_db": 15, "waveform": "tone", "offset_hz": f}
    for a, f in zip(np.linspace(-57, 57, 20), np.linspace(-1.3e6, 1.3e6, 20), strict=True)
]
LOUD = [TWENTY[6] | {"snr_db": 60}, TWENTY[14] | {"snr_db": 60}]


@pytest.fixture
def fits(monkeypatch):
    made, refine = [], fit.refine
    monkeypatch.setattr(fit, "refine", lambda *arguments: made.append(1) or refine(*arguments))
    return made


@pytest.mark.parametrize("scene", [{"sources": LOUD}, {"sources": TWENTY, "uncalibrated": True}])
def test_a_hard_frame_takes_a_bounded_number_of_fits_and_is_flagged(scene, fits):
    with open_bench("mock:phaser", {"simulation": scene}) as bench:
        for result in DirectionFinder(bench).run(3):
            assert len(fits) < 200
            assert {"clipped", "model_mismatch", "poor_fit"} & set(result.flags)
            fits.clear()


def test_twenty_clean_tones_are_all_found_within_the_bound():
    with open_bench("mock:phaser", {"simulation": {"sources": TWENTY}}) as bench:
        *_, last = DirectionFinder(bench).run(3)
    truth_deg = [source["azimuth_deg"] for source in TWENTY]
    assert sorted(d.azimuth_deg for d in last.detections) == pytest.approx(truth_deg, abs=1)


def test_a_search_that_runs_out_goes_on_in_the_next_frame(monkeypatch):
    monkeypatch.setattr(budget, "_MOST_FITS", 11)
    rng, positions_m = np.random.default_rng(0), line(16, 0.15)
    paths_db = {10: 0, -35: -4, 42: -11, -8: -18}
    waves = np.exp(2j * np.pi * positions_m @ direction(list(paths_db)).T / 0.299792458)
    signature = waves @ (amplitude(np.array(list(paths_db.values()))) * np.exp(2j * np.pi * rng.random(4)))
    y = np.outer(signature, amplitude(25) * noise(rng, 6 * 512)) + noise(rng, 16, 6 * 512)
    first, *_, last = DirectionFinder(Samples(y, ArrayModel(positions_m), 1e9, 1e6, frame_samples=512)).run()
    assert len(first.detections) < 4
    assert sorted(d.azimuth_deg for d in last.detections) == pytest.approx(sorted(paths_db), abs=0.5)
