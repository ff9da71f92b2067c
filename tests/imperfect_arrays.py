"""Random benches with a fault that the estimator is not told of, and no echo."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy_bench import WAVELENGTH_M, NumpyBench
from random_scenes import Scene, music_directions
from waves import amplitude, direction, line, noise, ring, tone

from sparsebeam.controllers import DirectionFinder

FAULTS = ("coupling", "gain errors", "pattern ripple", "position errors", "shared noise", "a little of each")
# Shape, elements, and the channels of a combiner.
ARRAYS = (
    ("line", 4, None),
    ("line", 8, None),
    ("ring", 5, None),
    ("ring", 8, None),
    ("line", 8, 2),
    ("line", 16, 4),
    ("ring", 8, 4),
)
FRAMES, TOLERANCE_DEG = 10, 5.0


@dataclass(frozen=True)
class FaultyBench:
    seed: int
    fault: str
    array: str
    truth_deg: np.ndarray
    positions_m: np.ndarray
    bench: NumpyBench
    receive: object


def random_bench(seed):
    """One or two sources of 8 to 35 dB, at most 15 dB apart in level: noise, or tones on separate frequencies."""
    rng = np.random.default_rng([seed, 2])
    fault = FAULTS[seed % len(FAULTS)]
    shape, elements, channels = ARRAYS[seed // len(FAULTS) % len(ARRAYS)]
    pitch_m = WAVELENGTH_M * (0.5 if shape == "line" else rng.uniform(0.35, 0.48))
    positions_m = (line if shape == "line" else ring)(elements, pitch_m)
    count = int(rng.integers(1, 3))
    while True:
        truth_deg = rng.uniform(-1, 1, count) * (50 if shape == "line" else 180)
        if count == 1 or abs(_wrapped(truth_deg[0] - truth_deg[1])) > (35 if shape == "line" else 50):
            break
    levels_db = (rng.uniform(8, 35) + rng.uniform(-15, 15, count) * np.arange(count)).clip(8, 35)

    def size_of(name):
        return 1.0 if fault == name else 0.4 if fault == "a little of each" else 0.0

    true_m = positions_m + size_of("position errors") * WAVELENGTH_M * rng.uniform(0.01, 0.03) * rng.normal(
        size=(elements, 3)
    )
    steering = np.exp(2j * np.pi * true_m @ direction(truth_deg).T / WAVELENGTH_M)
    harmonics = np.exp(1j * np.outer(np.arange(-3, 4), np.radians(truth_deg))) / np.sqrt(7)
    steering *= np.exp(
        size_of("pattern ripple") * rng.uniform(0.08, 0.2) * noise(rng, elements, 7) @ harmonics
    )
    steering = _coupling(rng, positions_m, pitch_m, size_of("coupling")) @ steering
    error_rad = size_of("gain errors") * np.radians(rng.uniform(5, 15))
    steering *= np.exp(
        error_rad * (0.5 * rng.normal(size=(elements, 1)) + 1j * rng.normal(size=(elements, 1)))
    )
    shared = size_of("shared noise") * amplitude(rng.uniform(-12, -3))
    leaks = shared * np.exp(2j * np.pi * rng.random((channels or elements, 1)))

    size = 256 if channels else 1024
    cycles = rng.permutation([-0.21, 0.13])[:count] if rng.random() < 0.5 else None

    def receive(phi, _time_s):
        signals = noise(rng, count, size) if cycles is None else [tone(rng, size, each) for each in cycles]
        heard = phi @ (steering * amplitude(levels_db) @ signals + noise(rng, elements, size))
        return heard + np.linalg.norm(phi[0]) * leaks * noise(rng, size)

    bench = NumpyBench(positions_m, channels, 8 if channels else 1, size, receive)
    name = f"{shape} of {elements}" + (f" into {channels}" if channels else "")
    return FaultyBench(seed, fault, name, truth_deg, positions_m, bench, receive)


def _coupling(rng, positions_m, pitch_m, size):
    """-22 to -13 dB between neighbours. It falls and turns with distance, and each pair differs by a tenth."""
    pitches = scipy.spatial.distance.cdist(positions_m, positions_m) / pitch_m
    apart = pitches > 0
    nearest = size * amplitude(rng.uniform(-22, -13)) * np.exp(2j * np.pi * rng.random())
    turn = np.exp(-2j * np.pi * (pitches - 1) * pitch_m / WAVELENGTH_M)
    scatter = 0.1 * np.triu(noise(rng, *pitches.shape))
    law = nearest * turn / np.where(apart, pitches, 1) ** rng.uniform(1, 2)
    return np.where(apart, law * (1 + scatter + scatter.T), 1)


def _wrapped(angle_deg):
    return (angle_deg + 180) % 360 - 180


class Score(NamedTuple):
    """Of the last frame. right: its unmarked tracks, in count and angle. covered: the share within two `std_deg`."""

    right: bool
    echo: bool
    covered: float


def our_results(case, frames=FRAMES, **options):
    return list(DirectionFinder(case.bench, seed=case.seed, **options).run(frames))


def score(case, results):
    last = results[-1]
    # Tracks of release 0.2.0 have no mark.
    tracks = [track for track in last.tracks if not getattr(track, "echo", False)]
    echo = len(tracks) < len(last.tracks) or any(detection.echo for detection in last.detections)
    if not tracks:
        return Score(False, echo, np.nan)
    errors_deg = np.abs(_wrapped(np.subtract.outer(case.truth_deg, [track.azimuth_deg for track in tracks])))
    std_deg = np.array([track.std_deg for track in tracks])[errors_deg.argmin(axis=1)]
    nearest_deg = errors_deg.min(axis=1)
    right = len(tracks) == len(case.truth_deg) and nearest_deg.max() < TOLERANCE_DEG
    return Score(bool(right), echo, float(np.mean(nearest_deg <= 2 * std_deg)))


def music_is_right(case):
    """MUSIC with MDL on one frame, or NaN behind a combiner."""
    elements = len(case.positions_m)
    if case.bench.setup.network is not None:
        return np.nan
    samples = case.receive(np.eye(elements), 0.0)
    found = music_directions(Scene("", case.array.split()[0], case.positions_m, samples, None, ()))
    errors_deg = np.degrees(np.arccos(np.clip(direction(case.truth_deg) @ found.T, -1, 1)))
    return len(found) == len(case.truth_deg) and errors_deg.min(axis=1).max() < TOLERANCE_DEG
