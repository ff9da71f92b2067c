"""The trials behind `reproduce adaptive-phi`: the product's own loop on mock benches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...controllers import DirectionFinder, FrameResult
from ...dsp import (
    Detection,
    Estimate,
    Estimator,
    Floats,
    L1Estimator,
    Manifold,
    MusicEstimator,
    Observation,
    ParticleTracker,
    Prior,
    SblEstimator,
    SmoothedMusicEstimator,
    Track,
    angles_deg,
)
from ...dsp.tracking.particle_filter import PROPOSALS
from ...hal import Frame, MockBench, open_bench
from .scores import Score, score

SETTLING_FRAMES = 4  # left out of every score: the loop has to find its targets before it can focus
PAIR_APART_DEG = 8.0  # of a source and its reflection
PRIOR_STD_DEG = 0.5  # a third of the beam of 64 elements
_STALE_DEG = 10.0  # how far a wrong prior is off
_IDEAL = {"phase_deg": 0, "gain_db": 0, "element_phase_deg": 0, "element_gain_db": 0}


@dataclass(frozen=True)
class LoopSettings:
    """64 elements into 16 channels in `groups`, or with None into 64. `stages` go to `DirectionFinder`.

    frames: how many are scored.
    coupling_db: between neighbours.
    calibrated: the loop is told the coupling.
    """

    groups: int | None
    frames: int
    stages: dict[str, Any] = field(default_factory=dict)
    coupling_db: float | None = None
    calibrated: bool = True


class Stages(NamedTuple):
    """An estimator's scores before and after the likelihood fit, which all sparse estimators share.

    peaks: the highest of its own spectrum, as many as there are targets. Only these tell solvers apart.
    detections: what it reports in the end.
    """

    peaks: Score
    detections: Score


def _open(
    seed: int, sources: list[dict[str, Any]], coupling_db: float | None = None, **keys: Any
) -> MockBench:
    """mock:grouped-64 with ideal hardware and one snapshot a frame. `keys` override its bench file."""
    errors = _IDEAL | {"coupling_db": coupling_db}
    # One snapshot cannot be freed of a DC offset, and the publication has no receiver noise.
    simulation = {"seed": seed, "sources": sources, "errors": errors, "dc_counts": 0, "receiver_noise": 0}
    bench = open_bench("mock:grouped-64", {"dwells": 1, "samples": 1, "simulation": simulation} | keys)
    assert isinstance(bench, MockBench)
    return bench


def _three_targets(seed: int, snr_db: float = 10.0) -> list[dict[str, Any]]:
    """Steady carriers that swing by 10° about random places, well apart, at 2 to 4° a second."""
    rng = np.random.default_rng(seed)
    return [
        {
            "azimuth_deg": centre_deg + rng.uniform(-5, 5),
            "rate_deg_s": rng.choice([-1, 1]) * rng.uniform(2, 4),
            "swing_deg": 10.0,
            "snr_db": snr_db,
            "waveform": "tone",
        }
        for centre_deg in (-35, 0, 35)
    ]


def _score(
    truths: Sequence[Floats], reports: Sequence[Sequence[Detection | Track]], within_deg: float
) -> Score:
    return score(truths, [[item.azimuth_deg for item in report] for report in reports], within_deg)


def _truths(bench: MockBench, results: Sequence[FrameResult]) -> list[Floats]:
    return [np.array(bench.truth(result.middle_s))[:, 0] for result in results]


def per_frame(seed: int, loop: LoopSettings) -> Score:
    """The detections of a closed loop, on one snapshot a frame."""
    full = {"combiner": None, "receiver": {"channels": 64}}
    keys = full if loop.groups is None else {"combiner": {"groups": loop.groups}}
    with _open(seed, _three_targets(seed), loop.coupling_db, **keys) as bench:
        knows_coupling = loop.coupling_db is not None and loop.calibrated
        array = bench.front_end.true_array if knows_coupling else None
        finder = DirectionFinder(bench, seed=seed, array=array, **loop.stages)
        settling = 0 if loop.groups is None else SETTLING_FRAMES
        results = list(finder.run(settling + loop.frames))[settling:]
    beam_deg = math.degrees(finder.manifold.field.beamwidth_rad)
    return _score(_truths(bench, results), [result.detections for result in results], beam_deg)


def filters(seed: int, settings: tuple[int, Sequence[int]]) -> dict[tuple[str, int], Score]:
    """The loop under a particle filter. Each proposal, at each count of particles, is fed its detections."""
    frames, counts = settings
    with _open(seed, _three_targets(seed), combiner={"groups": 1}, frame_period_s=0.1) as bench:
        finder = DirectionFinder(bench, design="closed-form", estimator="l1", tracker="particle", seed=seed)
        results = list(finder.run(SETTLING_FRAMES + frames))
    beam_deg = math.degrees(finder.manifold.field.beamwidth_rad)
    reports: dict[tuple[str, int], Sequence[Sequence[Detection | Track]]] = {
        ("per frame", 0): [result.detections for result in results]
    }
    for proposal, count in product(PROPOSALS, counts):
        tracker = ParticleTracker(particles=count, proposal=proposal, seed=seed)
        reports[proposal, count] = [tracker.update(r.detections, r.middle_s, beam_deg) for r in results]
    truths = _truths(bench, results)[SETTLING_FRAMES:]
    return {key: _score(truths, report[SETTLING_FRAMES:], beam_deg) for key, report in reports.items()}


def _observe(bench: MockBench, frame: Frame) -> tuple[Observation, Manifold]:
    setup = bench.setup
    observation = Observation.from_dwells(frame.dwells, model_error=setup.model_error)
    return observation, Manifold(setup.array, setup.frequency_hz)


def _by_stage(estimate: Estimate, manifold: Manifold, truth_deg: Floats, within_deg: float) -> Stages:
    peaks_deg = []
    if estimate.spectrum is not None:
        highest = manifold.peaks(estimate.spectrum)[: len(truth_deg)]
        peaks_deg = angles_deg(manifold.grid[highest[estimate.spectrum[highest] > 0]])[0].tolist()
    return Stages(
        score([truth_deg], [peaks_deg], within_deg), _score([truth_deg], [estimate.detections], within_deg)
    )


def coherent_pair(seed: int, _: None) -> dict[str, Stages]:
    """Each estimator on a source and its reflection, before 16 elements. A match is within 2°."""
    rng = np.random.default_rng(seed)
    truth_deg = rng.uniform(-30, 30 - PAIR_APART_DEG) + np.array([0.0, PAIR_APART_DEG])
    reflection = {"azimuth_deg": truth_deg[1], "gain_db": -1, "phase_deg": rng.uniform(0, 360)}
    source = {"azimuth_deg": truth_deg[0], "reflections": [reflection]}
    with _open(seed, [source], array={"elements": 16}, combiner=None, samples=64) as bench:
        observation, manifold = _observe(bench, bench.acquire())
    estimators: dict[str, Estimator] = {
        "l1": L1Estimator(),
        "sbl": SblEstimator(),
        "smoothed-music": SmoothedMusicEstimator(sources=2),
        "music": MusicEstimator(sources=2),
    }
    return {
        name: _by_stage(estimator.estimate(observation, manifold), manifold, truth_deg, PAIR_APART_DEG / 4)
        for name, estimator in estimators.items()
    }


def with_a_prior(seed: int, snr_db: float) -> dict[str, Stages]:
    """ℓ1 on one snapshot through a random Φ: plain, weighted by a prior, and weighted by a wrong one.

    The prior stands for an outside tracker's. It misses each target by a draw of the deviation that it states.
    """
    with _open(seed, _three_targets(seed, snr_db), combiner={"groups": 1}) as bench:
        frame = bench.acquire(DirectionFinder(bench, design="gaussian", seed=seed).next_phi())
        truth_deg = np.array(bench.truth(frame.middle_s(bench.setup.sample_rate_hz)))[:, 0]
        observation, manifold = _observe(bench, frame)
    expected_deg = np.random.default_rng([seed, 1]).normal(truth_deg, PRIOR_STD_DEG)
    priors = {
        "plain": None,
        "weighted": Prior.at(expected_deg, PRIOR_STD_DEG),
        "wrongly weighted": Prior.at(expected_deg + _STALE_DEG, PRIOR_STD_DEG),
    }
    beam_deg = math.degrees(manifold.field.beamwidth_rad)
    return {
        name: _by_stage(L1Estimator().estimate(observation, manifold, prior), manifold, truth_deg, beam_deg)
        for name, prior in priors.items()
    }
