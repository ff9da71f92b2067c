"""Random runs of moving targets behind small combiners, their score, and a blind NumPy filter to compare."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy
from numpy_bench import PERIOD_S, WAVELENGTH_M, NumpyBench
from waves import amplitude, line, noise

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import ModelError

SHAPES = ((8, 2, 8), (16, 4, 4), (32, 8, 2))  # elements, channels, dwells
# The samples in a dwell, and the range of the levels in decibels.
KINDS = {
    "one snapshot": (1, 10, 20),
    "four snapshots": (4, 5, 15),
    "tones on one frequency": (256, 5, 15),
    "coherent": (16, -3, 7),
    "faint": (16, -10, -7),
    "reversal": (16, 5, 15),
}
FRAMES, FIRST_SCORED = 50, 20


@dataclass(frozen=True)
class Run:
    """paths_deg: (frames, K). levels_db: (frames, K), which is -inf while a target is absent."""

    seed: int
    kind: str
    shape: tuple[int, int, int]
    samples: int
    paths_deg: np.ndarray
    levels_db: np.ndarray

    @property
    def half_beam_deg(self):
        return 57.3 / self.shape[0]

    def bench(self):
        rng = np.random.default_rng([self.seed, 1])
        elements, channels, dwells = self.shape
        count, size = self.paths_deg.shape[1], self.samples
        errors = np.exp(1j * np.radians(rng.normal(0, 1, (elements, 1))))
        turns = np.exp(2j * np.pi * rng.random((count, 1)))
        carrier = np.exp(2j * np.pi * rng.uniform(0.05, 0.45) * np.arange(size))
        constant_envelope = rng.random() < 0.5

        def signals():
            if self.kind == "tones on one frequency":
                return np.exp(2j * np.pi * rng.random((count, 1))) * carrier
            drawn = noise(rng, count, size)
            drawn = drawn / np.abs(drawn) if constant_envelope else drawn
            return turns * drawn[:1] if self.kind == "coherent" else drawn

        def receive(phi, time_s):
            frame = round(time_s / PERIOD_S)
            sines = np.sin(np.radians(self.paths_deg[frame]))
            steering = errors * np.exp(1j * np.pi * np.outer(np.arange(elements), sines))
            waves = steering * amplitude(self.levels_db[frame]) @ signals()
            return phi @ (waves + noise(rng, elements, size))

        stated = ModelError(element_phase_deg=1.0)
        return NumpyBench(
            line(elements, WAVELENGTH_M / 2), channels, dwells, size, receive, model_error=stated
        )


def random_run(seed):
    """One to three targets at up to 4°/s, which stay within ±55° and more than a beam apart."""
    rng = np.random.default_rng([seed, 0])
    kind = list(KINDS)[seed % len(KINDS)]
    shape = SHAPES[seed // len(KINDS) % len(SHAPES)]
    samples, least_db, most_db = KINDS[kind]
    count = int(rng.integers(1 + (kind in ("coherent", "tones on one frequency")), 4))
    times_s = PERIOD_S * np.arange(FRAMES)[:, None]
    while True:
        paths_deg = rng.uniform(-50, 50, count) + rng.uniform(-4, 4, count) * times_s
        if kind == "reversal":
            turn_s = rng.uniform(1.1, 1.9)
            paths_deg[:, 0] = paths_deg[0, 0] + rng.choice([-15, 15]) * np.abs(times_s[:, 0] - turn_s)
        gaps = np.diff(np.sort(np.sin(np.radians(paths_deg)), axis=1))
        if np.abs(paths_deg).max() < 55 and gaps.min(initial=1) > 2 / shape[0]:
            levels_db = np.tile(rng.uniform(least_db, most_db, count), (FRAMES, 1))
            return Run(seed, kind, shape, samples, paths_deg, levels_db)


class Score(NamedTuple):
    """held: the share of the targets with a track within half a beam. false: other tracks in a frame."""

    held: float
    false: float
    one_id: bool


def score(run, reports):
    """reports: for each frame, its tracks as pairs of an id and an azimuth."""
    held = false = 0
    ids = [set() for _ in run.paths_deg[0]]
    for truth_deg, tracks in list(zip(run.paths_deg, reports, strict=True))[FIRST_SCORED:]:
        errors_deg = np.abs(np.subtract.outer(truth_deg, [azimuth for _, azimuth in tracks]))
        pairs = zip(
            *scipy.optimize.linear_sum_assignment(errors_deg.clip(max=run.half_beam_deg)), strict=True
        )
        pairs = [pair for pair in pairs if errors_deg[pair] < run.half_beam_deg]
        held += len(pairs)
        false += len(tracks) - len(pairs)
        for target, track in pairs:
            ids[target].add(tracks[track][0])
    frames = len(reports) - FIRST_SCORED
    return Score(held / frames / len(ids), false / frames, all(len(each) <= 1 for each in ids))


def our_tracks(run, **options):
    results = DirectionFinder(run.bench(), seed=run.seed, **options).run(len(run.paths_deg))
    return [[(track.id, track.azimuth_deg) for track in result.tracks] for result in results]


def blind_tracks(run):
    """Track-before-detect on random dwells, with a grid filter for each track. It is told nothing of the scene."""
    bench, rng = run.bench(), np.random.default_rng(run.seed)
    elements, channels, dwells = run.shape
    sines = np.linspace(-1, 1, 16 * elements, endpoint=False)
    steering = np.exp(1j * np.pi * np.outer(np.arange(elements), sines))
    spread = 0.012 / (sines[1] - sines[0])
    births, tracks, born, level, reports = np.zeros((3, len(sines))), [], 0, None, []
    for _ in run.paths_deg:
        frame = bench.acquire(
            bench.setup.network.mask * np.exp(2j * np.pi * rng.random((dwells, 1, elements)))
        )
        atoms = np.array([dwell.phi for dwell in frame.dwells]) @ steering
        y = np.array([dwell.samples for dwell in frame.dwells])
        if run.samples >= 32:  # a tone is one snapshot, in its bin
            y = np.fft.fft(y)
            y = y[..., [np.argmax(np.sum(np.abs(y) ** 2, axis=(0, 1)))]]
        n = y.shape[2]
        sample = y @ y.conj().mT / n
        level = level or np.mean(np.abs(y) ** 2)

        def statistics(others, atoms=atoms, sample=sample, level=level):
            b = atoms[..., [track["belief"].argmax() for track in others]]
            inverse = np.linalg.inv(b * [t["power"] for t in others] @ b.conj().mT + level * np.eye(channels))
            beams = inverse @ atoms
            return (
                np.vecdot(atoms, beams, axis=1).real,
                np.vecdot(beams, sample @ beams, axis=1).real,
                inverse,
            )

        def gain(power, s, q, n=n):
            return n * np.sum(power * q / (1 + power * s) - np.log1p(power * s), axis=0)

        for track in tracks:
            s, q, _ = statistics([other for other in tracks if other is not track])
            nats = gain(track["power"], s, q)
            belief = scipy.ndimage.gaussian_filter1d(track["belief"], spread) * np.exp(nats - nats.max())
            track["score"] = min(track["score"] + nats.max() + np.log(belief.sum() + 1e-300), 30)
            track["belief"] = belief / (belief.sum() + 1e-300)
            s, q = (each[:, belief.argmax()] for each in (s, q))
            share = 1 / (1 + track["power"] * s)
            track["power"] *= (np.sum(q * share**2) / np.sum(s * share)) ** 0.3
        tracks = [track for track in tracks if track["score"] > 0]
        s, q, inverse = statistics(tracks)
        powers = np.array([0.5, 1.5, 5]) / s.mean() / np.sqrt(n)
        births = scipy.ndimage.gaussian_filter1d(np.exp(births), spread)
        births = np.clip(np.log(births) + [gain(power, s, q) for power in powers], 0, 100)
        for track in tracks:  # what a track leaves over is no new target
            births[:, np.abs(sines - track["belief"] @ sines) < 2 / elements] = 0
        if births.max() > 13:
            row, point = np.unravel_index(births.argmax(), births.shape)
            born += 1
            tracks.append(
                {"id": born, "belief": np.eye(len(sines))[point], "power": powers[row], "score": 13}
            )
            births[:] = 0
        # Of two tracks on one target, the older stays.
        places = [track["belief"] @ sines for track in tracks]
        tracks = [
            t for k, t in enumerate(tracks) if all(abs(places[k] - p) > 1 / elements for p in places[:k])
        ]
        level *= (
            np.einsum("tij,tji->", inverse @ inverse, sample).real / np.einsum("tii->", inverse).real
        ) ** 0.3
        reports.append([(t["id"], np.degrees(np.arcsin(t["belief"] @ sines))) for t in tracks])
    return reports


def still_run(seed, shape, samples, azimuths_deg, levels_db, frames=FRAMES):
    """Independent sources. `azimuths_deg` and `levels_db` are (K,), or (frames, K) to change them."""
    paths_deg, levels_db = (
        np.broadcast_to(each, (frames, np.shape(each)[-1])) for each in (azimuths_deg, levels_db)
    )
    return Run(seed, "still", shape, samples, paths_deg, levels_db)


def frames_to_track_weak_newcomer(seed, design):
    """A source of -6 dB appears 50° from a tracked one of 10 dB, before 16 elements into 4 channels."""
    rng = np.random.default_rng(seed)
    first_deg = rng.uniform(-40, -10)
    levels_db = np.where(np.arange(40)[:, None] < 8, [10, -np.inf], [10, -6])
    run = still_run(seed, (16, 4, 4), 16, [first_deg, first_deg + 50], levels_db, 40)
    for result in DirectionFinder(run.bench(), design=design, seed=seed).run(40):
        if any(abs(track.azimuth_deg - first_deg - 50) < run.half_beam_deg for track in result.tracks):
            return result.frame - 7
    return np.inf
