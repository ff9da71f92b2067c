"""Trials of the whole loop, shared by the tests and benchmarks/accuracy.py."""

import numpy as np

from sparsebeam import evaluate
from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import SPEED_OF_LIGHT_M_S
from support import IDEAL, mock, rms

SCENES = {"one": [20.3], "two": [-21.4, -13.4], "three": [-30.3, 5.2, 25.1]}


def still_scene(azimuths_deg, boards, frames, *, errors=IDEAL, source=None, design="adaptive"):
    """The `Accuracy` of `evaluate`, over boards that each have errors of their own."""
    scene = {"errors": errors, "sources": [{"azimuth_deg": 0} | (source or {})]}
    (accuracy,) = evaluate(
        "mock:phaser",
        overrides={"simulation": scene},
        angles_deg=azimuths_deg[0],
        neighbours_deg=np.subtract(azimuths_deg[1:], azimuths_deg[0]),
        trials=boards,
        frames=frames,
        designs=design,
    ).rows
    return accuracy


def false_alarm_rate(boards, frames, errors):
    """The share of frames with a detection, where the source is far too weak to be heard."""
    accuracy = still_scene([0], boards, frames, errors=errors, source={"snr_db": -200})
    return accuracy.detected + accuracy.false_alarms


def on_a_full_line(snr_db, trials, frames=1):
    """The `Accuracy` over three azimuths on an ideal half-wave line, and the closed-form bound in degrees."""
    m, n, azimuths_deg = 8, 64, np.array([-41.3, 3.7, 24.1])
    keys = {
        "frequency_hz": 2.4e9,
        "array": {"shape": "line", "elements": m, "pitch_m": SPEED_OF_LIGHT_M_S / 2.4e9 / 2},
        "receiver": {"channels": m},
        "dwells": 1,
        "samples": n,
        "simulation": {"errors": IDEAL, "receiver_noise": 0, "noise_counts": 10},
    }
    study = {"angles_deg": azimuths_deg, "snr_db": snr_db, "trials": trials, "settle": 0, "frames": frames}
    (row,) = evaluate("mock:fmcomms5", overrides=keys, **study).overall
    snr = 10 ** (snr_db / 10)
    variance = 6 / (n * snr * m * (m**2 - 1)) * (1 + 1 / (m * snr))  # of the phase step, in rad²
    return row, rms(np.degrees(np.sqrt(variance) / (np.pi * np.cos(np.radians(azimuths_deg)))))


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
