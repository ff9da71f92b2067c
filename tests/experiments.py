"""Trials of the whole loop, shared by the tests and benchmarks/accuracy.py."""

from dataclasses import dataclass

import numpy as np

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import cramer_rao_deg
from support import IDEAL, mock, rms

SCENES = {"one": [20.3], "two": [-21.4, -13.4], "three": [-30.3, 5.2, 25.1]}


@dataclass(frozen=True)
class Trials:
    """Errors, bound and coverage are over the frames whose count was right."""

    count_right: float
    rmse_deg: float
    bound_deg: float
    coverage: float


def still_scene(azimuths_deg, boards, frames, *, errors=IDEAL, source=None, **stages):
    """Each board has its own errors, and the scene turned by up to 3°. Its first frame, unfocused, is left out."""
    right, errors_deg, bounds_deg, covered = [], [], [], []
    for seed in range(boards):
        truth = np.add(azimuths_deg, np.random.default_rng(seed).uniform(-3, 3))
        sources = [{"azimuth_deg": azimuth, "snr_db": 10} | (source or {}) for azimuth in truth]
        with mock(*sources, errors=errors, seed=seed) as bench:
            finder, setup = DirectionFinder(bench, seed=seed, **stages), bench.setup
            results = list(finder.run(1 + frames))[1:]
        for result in results:
            right.append(len(result.detections) == len(truth))
            if right[-1] and sources:
                found = sorted(result.detections, key=lambda detection: detection.azimuth_deg)
                errors_deg.append([detection.azimuth_deg for detection in found] - truth)
                covered.append(np.abs(errors_deg[-1]) <= [2 * detection.std_deg for detection in found])
                phi, snr_db = [dwell.phi for dwell in result.dwells], sources[0]["snr_db"]
                bounds_deg.append(
                    cramer_rao_deg(
                        finder.manifold,
                        phi,
                        setup.samples,
                        truth,
                        snr_db,
                        receiver_noise=setup.receiver_noise,
                    )
                )
    if not errors_deg:
        return Trials(np.mean(right), np.nan, np.nan, np.nan)
    return Trials(np.mean(right), rms(errors_deg), rms(bounds_deg), np.mean(covered))


def frames_to_track_newcomer(seed):
    """With the loop focused on two sources, a third appears somewhere else."""
    azimuth_deg = np.random.default_rng(seed).uniform(15, 60)
    with mock(-40.2, -12.7, {"azimuth_deg": azimuth_deg, "start_s": 0.5}, seed=seed) as bench:
        finder = DirectionFinder(bench, seed=seed)
        assert len(list(finder.run(10))[-1].tracks) == 2
        for count, result in enumerate(finder.run(20), start=1):
            if any(abs(track.azimuth_deg - azimuth_deg) < 1 for track in result.tracks):
                return count
    return np.inf


def broadside_errors_deg(results, true_deg):
    """Of the strongest detection, in the angle that a row of a panel sees. A miss counts as 180°."""
    errors = []
    for result in results:
        if result.detections:
            azimuth, elevation = np.radians(
                [result.detections[0].azimuth_deg, result.detections[0].elevation_deg]
            )
            errors.append(abs(np.degrees(np.arcsin(np.cos(elevation) * np.sin(azimuth))) - true_deg))
        elif "non_finite" not in result.flags:
            errors.append(180.0)
    return errors
