"""Single trials for `reproduce carrier-doa`: one frame of mock:l-array, scored against its scene."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...controllers import CarrierSensor
from ...dsp import SPEED_OF_LIGHT_M_S, Booleans, Complexes, Floats
from ...dsp.carriers.array import LArray
from ...dsp.carriers.filter import FILTERS, Belief, filtered_steps, published_start, run_filter, state
from ...dsp.carriers.fit import StepFit, step_bound
from ...dsp.carriers.start import StartSearch
from ...hal import Frame, MockBench, open_bench
from ...hal.bench_file import BenchFile, load_bench_file

MAX_FREQUENCY_HZ = 1e9
START_VALUES = (0.05, 0.5, 0.8)
COVARIANCES = ("identity", "true diagonal", "true")

_PRESET = "mock:l-array"
_MOST_SOURCES = 16  # as in `sense`


@dataclass(frozen=True)
class LScene:
    """The publication's six sources before an L-shaped array.

    pitch: in shortest wavelengths.
    snr_db: of each source, at one element.
    samples: in time, so far apart that the sources' phases are unrelated from one to the next.
    """

    arm_elements: int = 200
    pitch: float = 0.1
    snr_db: float = 10.0
    waveform: str = "tone"
    samples: int = 1

    @property
    def tolerance_rad(self) -> float:
        """A tenth of a beam: on 200 elements, two of the sources are only 0.29 of one apart."""
        return 0.1 * 2 * np.pi / self.arm_elements


class PublishedStart(NamedTuple):
    """A filter from the publication's start, with every entry at `value`. It is told the count and the noise.

    covariance: of the start. `true` is the publication's, (x - x̂₀)(x - x̂₀)ᵀ for the true state x, and
      `true diagonal` is its diagonal. No user has those, so only `identity` is an estimator.
    """

    kind: str
    covariance: str
    value: float = START_VALUES[0]


@dataclass(frozen=True, eq=False)
class CarrierScore:
    """One filter on one frame of L sources.

    found: it gave L sources, and each arm's phase steps are all within the tolerance, however they are paired.
    paired: (L,), the sources that it gave with both their steps.
    errors, bounds: (L, 2), in hertz and degrees, of the nearest estimate. NaN where none was left.
    marked: (L,), that estimate was marked ambiguous.
    step_errors: (L, 2), in radians, each arm by itself. Empty if the count is wrong.
    """

    found: bool
    paired: Booleans
    errors: Floats
    bounds: Floats
    marked: Booleans
    step_errors: Floats


@dataclass(frozen=True, eq=False)
class FilterRun:
    """A filter from the printed start. step_errors: (N, L, 2), after each element. time_s: of the processor."""

    score: CarrierScore
    step_errors: Floats
    time_s: float


@dataclass(frozen=True, eq=False)
class _Draw:
    """A frame and its truth. The amplitudes (L, T) are fitted at the true steps, in units of the true noise."""

    bench: MockBench
    frame: Frame
    array: LArray
    steps: Floats
    samples: Complexes
    amplitudes: Complexes
    tolerance_rad: float

    @cached_property
    def bounds(self) -> Floats:
        """(L, 2): the Cramér-Rao bound on each carrier in hertz, and on each azimuth in degrees."""
        covariances = step_bound(self.array.places, self.steps, self.amplitudes)
        return self.array.deviations(self.steps, covariances)[:, :2]

    def step_errors(self, steps: Floats) -> Floats:
        """Of steps (..., L, 2), in radians, each arm by itself."""
        return np.sort(steps, axis=-2) - np.sort(self.steps, axis=0)

    def score(self, steps: Floats, marked: Booleans) -> CarrierScore:
        """Of estimated steps (K, 2)."""
        truth = self.steps
        step_errors = self.step_errors(steps) if len(steps) == len(truth) else np.empty((0, 2))
        found = step_errors.size and np.abs(step_errors).max() < self.tolerance_rad
        misses = np.abs(truth[:, None] - steps).max(axis=-1)
        sources, nearest = linear_sum_assignment(np.sqrt(misses))
        paired = np.zeros(len(truth), bool)
        paired[sources] = misses[sources, nearest] < self.tolerance_rad
        flagged = np.zeros(len(truth), bool)
        flagged[sources] = marked[nearest]
        errors = np.full(truth.shape, np.nan)
        errors[sources] = self.array.differences(steps[nearest], truth[sources])[:, :2]
        return CarrierScore(bool(found), paired, errors, self.bounds, flagged, step_errors)


def sensed(seed: int, scene: LScene) -> dict[str, CarrierScore]:
    """The product's own loop with each filter, on the same frame. It is told only the highest frequency."""
    draw = _draw(seed, scene)
    scores = {}
    for kind in FILTERS:
        estimate = CarrierSensor(draw.bench, MAX_FREQUENCY_HZ, kind=kind).process(draw.frame).estimate
        carriers = estimate.detections + estimate.above_band
        steps = draw.array.phase_steps([c.frequency_hz for c in carriers], [c.azimuth_deg for c in carriers])
        scores[kind] = draw.score(steps, np.array([c.ambiguous for c in carriers], bool))
    return scores


def from_a_coarse_start(seed: int, grids_beams: Sequence[float]) -> dict[tuple[float, str], Floats]:
    """The step errors (L, 2), in radians, by grid and by what followed the start. Empty for a wrong count.

    The start is what the search finds in the data, rounded to a grid, as the peaks of an FFT would be.
    A grid's spacing is in beams, and 0 leaves the start as it is. `fit` is the likelihood's own iteration.
    """
    scene = LScene()
    draw = _draw(seed, scene)
    found, _ = StartSearch(draw.array, MAX_FREQUENCY_HZ, _MOST_SOURCES).run(draw.samples)
    errors = {}
    for grid_beams in grids_beams:
        start = found
        std_rad = None
        if grid_beams:
            spacing_rad = grid_beams * 2 * np.pi / scene.arm_elements
            start = found.at(spacing_rad * np.round(found.steps / spacing_rad))
            std_rad = spacing_rad / np.sqrt(12)
        results = {"start": start.steps, "fit": start.refined().steps}
        results |= {kind: filtered_steps(kind, draw.array, start, std_rad) for kind in FILTERS}
        for name, steps in results.items():
            errors[grid_beams, name] = draw.score(steps, np.zeros(len(steps), bool)).step_errors
    return errors


def as_published(seed: int, scene: LScene) -> dict[PublishedStart, FilterRun]:
    """Every printed variant on the same frame, which is scaled to sources of unit power."""
    draw = _draw(seed, scene)
    amplitude = 10 ** (scene.snr_db / 20)
    runs = {}
    truth = state(draw.amplitudes[:, 0] / amplitude, draw.steps)
    for kind, covariance, value in product(FILTERS, COVARIANCES, START_VALUES):
        start = published_start(draw.array, MAX_FREQUENCY_HZ, len(draw.steps), value)
        if covariance != "identity":
            true = np.outer(truth - start.mean, truth - start.mean)
            start = Belief(start.mean, true if covariance == "true" else np.diag(true.diagonal()))
        began_s = time.thread_time()
        last, path = run_filter(kind, draw.array, draw.samples[:, 0] / amplitude, amplitude**-2, start)
        time_s = time.thread_time() - began_s
        score = draw.score(last.steps, np.zeros(len(draw.steps), bool))
        runs[PublishedStart(kind, covariance, value)] = FilterRun(score, draw.step_errors(path), time_s)
    return runs


def _draw(seed: int, scene: LScene) -> _Draw:
    preset = load_bench_file(_PRESET)
    assert isinstance(preset, BenchFile)
    changes: dict[str, Any] = {"snr_db": scene.snr_db, "waveform": scene.waveform}
    sources = [source.model_dump() | changes for source in preset.simulation.sources]
    pitch_m = scene.pitch * SPEED_OF_LIGHT_M_S / MAX_FREQUENCY_HZ
    overrides = {
        "dwells": scene.samples,
        "array": {"arm_elements": scene.arm_elements, "pitch_m": pitch_m},
        "receiver": {"channels": 2 * scene.arm_elements - 1},
        "simulation": {"seed": seed, "sources": sources},
    }
    bench = open_bench(_PRESET, overrides)
    assert isinstance(bench, MockBench)
    frame = bench.acquire()
    array = LArray.find(bench.setup.array.positions_m)
    steps = array.phase_steps([s["carrier_hz"] for s in sources], [s["azimuth_deg"] for s in sources])
    samples = (
        np.hstack([dwell.samples for dwell in frame.dwells]).astype(complex) / preset.simulation.noise_counts
    )
    amplitudes = StepFit(array.places, samples, steps).amplitudes
    return _Draw(bench, frame, array, steps, samples, amplitudes, scene.tolerance_rad)
