"""A simulated Phaser in plain NumPy, with what the mock's tests should not share: walls, range and fading."""

import numpy as np
from waves import LIGHT_M_S, amplitude, direction, line, noise, tone

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ArrayModel, Dwell, ModelError, Network
from sparsebeam.hal import Bench, Frame, Setup

CENTRE_HZ, RATE_HZ, DWELLS, SAMPLES = 10.3e9, 3e6, 8, 1024
POSITIONS_M = line(8, 0.014)


def signature(azimuth_deg, range_m=None):
    """(8,): a spherical wave, which also weakens with distance, or a plane one."""
    centred = POSITIONS_M - POSITIONS_M.mean(axis=0)
    if range_m is None:
        return np.exp(2j * np.pi * CENTRE_HZ / LIGHT_M_S * centred @ direction(azimuth_deg))
    distances_m = np.linalg.norm(range_m * direction(azimuth_deg) - centred, axis=1)
    return range_m / distances_m * np.exp(-2j * np.pi * CENTRE_HZ / LIGHT_M_S * (distances_m - range_m))


class Phaser(Bench):
    """8 elements into 2 channels, whose weights err by 2° and 0.2 dB.

    sources: pairs of a signature (8,), and a function of the dwell's index that gives its samples.
    """

    def __init__(self, rng, *sources):
        self._rng, self._sources, self._frames = rng, sources, 0
        self._setup = Setup(
            name="room",
            array=ArrayModel(POSITIONS_M),
            frequency_hz=CENTRE_HZ,
            sample_rate_hz=RATE_HZ,
            channels=2,
            dwells=DWELLS,
            samples=SAMPLES,
            network=Network.grouped(8, 2),
            model_error=ModelError(2.0, 0.2),
        )

    @property
    def setup(self):
        return self._setup

    def acquire(self, phi=None):
        rng, time_s, dwells = self._rng, 0.05 * self._frames, []
        for index, weights in enumerate(phi):
            errors = amplitude(rng.normal(0, 0.2, 8)) * np.exp(1j * np.radians(rng.normal(0, 2, 8)))
            heard = noise(rng, 8, SAMPLES) + sum(np.outer(a, signal(index)) for a, signal in self._sources)
            dwells.append(Dwell(weights, weights * errors @ heard, time_s + index * SAMPLES / RATE_HZ))
        self._frames += 1
        return Frame(tuple(dwells), time_s, CENTRE_HZ)


def _run(rng, frames, *sources):
    """The first two frames, which are not yet focused, are left out."""
    return list(DirectionFinder(Phaser(rng, *sources), seed=int(rng.integers(1000))).run(2 + frames))[2:]


def _carrier(rng, level_db, cycles=0.1):
    return lambda _: amplitude(level_db) * tone(rng, SAMPLES, cycles)


def weak_found(seed, below_db, same_frequency, frames=6):
    """For each frame: whether a source `below_db` under one of 40 dB, and that one, are placed within 1°."""
    rng = np.random.default_rng(seed)
    strong_deg = rng.uniform(-40, 40)
    weak_deg = strong_deg - np.sign(strong_deg) * rng.uniform(20, 50)
    if same_frequency:
        signals = [lambda _, db=db: amplitude(db) * noise(rng, SAMPLES) for db in (40, 40 - below_db)]
    else:
        signals = [_carrier(rng, 40), _carrier(rng, 40 - below_db, rng.uniform(-0.4, -0.05))]
    results = _run(rng, frames, (signature(strong_deg), signals[0]), (signature(weak_deg), signals[1]))
    return [
        all(
            any(abs(d.azimuth_deg - truth) < 1 for d in result.detections) for truth in (strong_deg, weak_deg)
        )
        for result in results
    ]


def in_a_room(seed, frames=4, apart_deg=0):
    """(frames, 2): the error and `std_deg` of a 25 dB tone at 1.5 m, with echoes of -8, -12 and -16 dB.

    They come from anywhere within ±70° that is `apart_deg` or more from the source.
    """
    rng = np.random.default_rng(seed)
    true_deg = rng.uniform(-35, 35)
    heard = signature(true_deg, 1.5)
    for level_db in (-8, -12, -16):
        turn = np.exp(2j * np.pi * rng.random())
        echo_deg = rng.uniform(-70, 70)
        while abs(echo_deg - true_deg) < apart_deg:
            echo_deg = rng.uniform(-70, 70)
        heard = heard + amplitude(level_db) * turn * signature(echo_deg, rng.uniform(2, 5))
    strongest = [result.detections[0] for result in _run(rng, frames, (heard, _carrier(rng, 25)))]
    return np.array([(detection.azimuth_deg - true_deg, detection.std_deg) for detection in strongest])


def unsteady(seed, how, frames=4):
    """The true azimuth and the results, for a 25 dB tone that is `fading`, `intermittent` or `close`."""
    rng = np.random.default_rng(seed)
    true_deg, carrier = rng.uniform(-40, 40), _carrier(rng, 25)
    levels = {
        "fading": lambda _: amplitude(rng.normal(0, 3)),
        "intermittent": lambda index: (index + seed) % 2,
        "close": lambda _: 1,
    }[how]
    heard = signature(true_deg, 0.5 if how == "close" else None)
    return true_deg, _run(rng, frames, (heard, lambda index: levels(index) * carrier(index)))


def five_found(seed):
    """Whether the first frame, with no memory to help, places five sources of 10 dB within 2°."""
    rng = np.random.default_rng(seed)
    truth_deg = np.array([-45, -24, -3, 18, 40]) + rng.uniform(-3, 3)
    sources = [(signature(each), lambda _: amplitude(10) * noise(rng, SAMPLES)) for each in truth_deg]
    found = next(DirectionFinder(Phaser(rng, *sources), seed=seed).run()).detections
    return len(found) == 5 and np.allclose(sorted(d.azimuth_deg for d in found), truth_deg, atol=2)
