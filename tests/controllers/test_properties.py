"""What must hold for any scene."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sparsebeam.controllers import DESIGNERS, DirectionFinder, bearings
from sparsebeam.dsp import ArrayModel
from sparsebeam.hal import DeviceError, Recorder, Replay, Samples
from support import azimuths, gaussian, mock

SEEDS, ANGLES = st.integers(0, 2**16), st.floats(-60, 60)


@given(SEEDS, ANGLES, st.floats(-12, 12), st.floats(0, 7))
def test_scale_and_a_common_phase_change_no_angle(seed, azimuth_deg, exponent, phase):
    with mock(azimuth_deg, seed=seed, samples=128) as bench:
        frame = bench.acquire(DirectionFinder(bench).next_phi())
        factor = 10**exponent * np.exp(1j * phase)
        other = replace(frame, dwells=tuple(replace(d, samples=d.samples * factor) for d in frame.dwells))
        plain, scaled = (azimuths(DirectionFinder(bench).process(f).detections) for f in (frame, other))
    assert plain
    assert scaled == pytest.approx(plain, abs=1e-3)


@given(SEEDS, ANGLES)
def test_mirroring_the_array_mirrors_the_angle(seed, azimuth_deg):
    with mock(azimuth_deg, preset="fmcomms5", seed=seed, samples=256) as bench:
        samples, positions_m = bench.acquire().dwells[0].samples, bench.setup.array.positions_m
    (seen,), (mirrored,) = (bearings(samples, positions_m * [1, side, 1], 2.4e9) for side in (1, -1))
    assert mirrored.azimuth_deg == pytest.approx(-seen.azimuth_deg, abs=0.01)


@given(SEEDS, ANGLES, st.sampled_from(sorted(DESIGNERS)), st.integers(2, 64), st.booleans())
def test_the_realised_phi_is_within_the_hardware(seed, azimuth_deg, design, states, taper):
    combiner = {"phase_states": states, "gain_states": 8, "taper": taper}
    with mock(azimuth_deg, seed=seed, samples=64, combiner=combiner) as bench:
        phi = np.array(
            [d.phi for r in DirectionFinder(bench, design=design, seed=seed).run(3) for d in r.dwells]
        )
    assert not phi[:, 0, 4:].any()
    assert not phi[:, 1, :4].any()
    assert np.abs(phi).max() <= 1 + 1e-12
    for steps in (np.abs(phi) * 7, np.angle(phi[phi != 0]) * states / (2 * np.pi)):
        np.testing.assert_allclose(steps, np.rint(steps), atol=1e-6)


@given(SEEDS, st.integers(2, 5), st.integers(1, 40), st.integers(1, 40), st.sampled_from(["c8", "c16"]))
def test_recordings_round_trip(tmp_path_factory, seed, elements, length, frame_samples, kind):
    samples, array = (
        gaussian(np.random.default_rng(seed), elements, length).astype(kind),
        ArrayModel.ring(elements, 0.1),
    )
    with Recorder(
        Samples(samples, array, 1e9, 1e6, frame_samples=frame_samples), tmp_path_factory.mktemp("r") / "x"
    ) as out:
        list(iter(out.acquire, None))
    with Replay(out.paths[0]) as replay:
        np.testing.assert_array_equal(
            np.hstack([f.dwells[0].samples for f in iter(replay.acquire, None)]), samples
        )
        np.testing.assert_array_equal(replay.setup.array.positions_m, array.positions_m)


def test_overlapping_tracks_as_well_and_loses_no_frame_to_a_failure(monkeypatch):
    with mock(-20, {"azimuth_deg": 10, "rate_deg_s": 6}) as bench:
        finder, acquire, left = DirectionFinder(bench), bench.acquire, iter(range(3))
        results = list(finder.run(20, overlap=True))
        assert [result.frame for result in results] == list(range(20))
        assert azimuths(results[-1].tracks) == pytest.approx([-20, 10 + 6 * results[-1].middle_s], abs=0.1)

        def failing(phi):
            if next(left, None) is None:
                raise DeviceError("gone")
            return acquire(phi)

        monkeypatch.setattr(bench, "acquire", failing)
        with pytest.raises(DeviceError):
            results.extend(finder.run(overlap=True))
    assert len(results) == 23
