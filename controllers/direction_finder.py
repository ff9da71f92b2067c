"""The direction-finding loop: prior, design Φ, acquire, estimate, track, and round again."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ..dsp import (
    ArrayModel,
    Band,
    BandSelector,
    Clutter,
    Complexes,
    Designer,
    Detection,
    Dwell,
    EkfTracker,
    Estimate,
    Estimator,
    FramePlan,
    InputError,
    Manifold,
    Prior,
    SparsebeamError,
    Track,
    Tracker,
    focus_grid,
    warm_up,
)
from ..dsp.estimation.memory import aimed_at_undecided
from ..dsp.estimation.per_signal import PerSignalEstimator, SignalMemory
from ..dsp.threads import blas_threads_for
from ..dsp.tracking.scored import with_scores
from ..hal import Bench, Frame
from .frame_reader import FrameReader
from .results import Described
from .screening import Screen
from .stages import ESTIMATORS, TRACKERS, opened, pick, pick_design, set_coasting, with_false_alarm


@dataclass(frozen=True, eq=False, repr=False)
class FrameResult(Described):
    """One turn of the loop. `FLAG_ADVICE` explains the flags.

    time_s: of the frame's first sample. middle_s: the moment that the bearings refer to.
    band: what was estimated from, or None if nothing was usable.
    dwells: the samples, each with the Φ that was realised.
    notes: the particulars of some flags, such as which channel is at fault.
    """

    frame: int
    time_s: float
    middle_s: float
    flags: tuple[str, ...]
    estimate: Estimate
    tracks: tuple[Track, ...]
    band: Band | None
    dwells: tuple[Dwell, ...]
    notes: Mapping[str, str] = field(default_factory=dict)

    @property
    def detections(self) -> tuple[Detection, ...]:
        """Strongest first."""
        return self.estimate.detections

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "detections": [dict(vars(detection)) for detection in self.detections],
            "fit": None if self.band is None else self.estimate.fit,
            "band": None if self.band is None else dict(vars(self.band)),
            "notes": dict(self.notes),
        }


class DirectionFinder:
    """Finds and tracks the sources on any bench. Each stage is given by name, or as an object.

    The designer is idle where Φ is not free. `seed` fixes its random dwells.
    design: may also be a fixed Φ (T, m, M), or a file of it.
    prior: an outside tracker to take the prior from, as a function of the bench's time in seconds.
    prior_shape: gaussian or box. adaptive_grid: search more finely round the prior, and less elsewhere.
    array: known gains and coupling, in place of the bench's own description of its array.
    clutter: what the elements hear with no wanted source, from `learn_clutter`. It is whitened away.
    coherent_dwells: the source is a steady tone and the receiver's clock runs on, so dwells share its phase.
    align: remove lags between channels that show in the signal itself.
    max_sources: the most to report, strongest first. By default, as many as the measurements support.
    false_alarm: the chance of a source in a frame of noise, in place of the estimator's own.
    coast_s: how long a track lasts unseen. By default 1 s, or longer for a source that has shown that it pulses.
    memory: let each frame build on those before it. Without it the tracks only aim Φ.
    """

    def __init__(
        self,
        bench: Bench,
        *,
        design: str | Designer | Complexes = "adaptive",
        estimator: str | Estimator = "sbl",
        tracker: str | Tracker = "ekf",
        band: BandSelector | None = None,
        prior: Callable[[float], Prior] | None = None,
        prior_shape: str = "gaussian",
        adaptive_grid: bool = False,
        array: ArrayModel | None = None,
        clutter: Clutter | None = None,
        seed: int = 0,
        coherent_dwells: bool = False,
        align: bool = False,
        max_sources: int | None = None,
        false_alarm: float | None = None,
        coast_s: float | None = None,
        memory: bool = True,
    ) -> None:
        self.bench = opened(bench)
        self.designer = pick_design(design, bench.setup)
        self.estimator = with_false_alarm(pick("estimator", estimator, ESTIMATORS), false_alarm)
        self.tracker = pick("tracker", tracker, TRACKERS)
        if coast_s is not None:
            set_coasting(self.tracker, coast_s)
        if clutter is not None and coherent_dwells:
            raise InputError(
                "coherent dwells follow the strongest tone before clutter could be removed: leave out the clutter, "
                "and pick the wanted tone with --offset-hz"
            )
        self.band = band or BandSelector("auto" if clutter is None else "whole")
        self.band.check_offset(bench.setup.sample_rate_hz)
        if max_sources is not None and max_sources < 1:
            raise InputError(f"max_sources is {max_sources}: give at least 1, or leave it out")
        self._max_sources = max_sources or getattr(self.estimator, "max_sources", None)
        self._remembers = memory
        self._memories: tuple[SignalMemory, ...] = ()
        self._screen = Screen(bench.setup.dwells * bench.setup.channels**2)
        if clutter is not None:
            clutter.check_fits(bench.setup.array.elements)
            clutter = clutter.at_gain(bench.setup.conditions.get("receiver_gain_db"))
        self._clutter = clutter
        self._reader = FrameReader(bench.setup, clutter, coherent_dwells, align)
        self._prior_at = prior or self.tracker.prior
        self._prior = Prior(shape=prior_shape)
        self._prior_shape = prior_shape
        self._adaptive_grid = adaptive_grid
        self._rng = np.random.default_rng(seed)
        # A recording may hop between carriers.
        self._manifold_at = lru_cache(maxsize=64)(partial(Manifold, array or bench.setup.array))
        self.manifold = self._manifold_at(bench.setup.frequency_hz)
        self._frames = itertools.count()
        self._time_s: float | None = None  # the middle of the last frame
        self._interval_s = 0.0
        self._warm = False

    def warm_up(self) -> None:
        """Compile or load the kernels now, so that no frame waits for them. `run` starts with this."""
        if not self._warm:
            warm_up(self.estimator, None if self.bench.setup.network is None else self.designer)
            self._warm = True

    def run(self, frames: int | None = None, *, overlap: bool = False) -> Iterator[FrameResult]:
        """A result for each of the next `frames`, or until the bench has no more.

        overlap: compute on a second thread while the next frame is taken. A real bench then never waits,
            but each result comes a frame later, and Φ is aimed from tracks that are a frame older.
        """
        self.warm_up()
        turns = itertools.count() if frames is None else range(frames)
        if overlap:
            yield from self._overlapped(turns)
            return
        for _ in turns:
            frame = self.bench.acquire(self.next_phi())
            if frame is None:
                return
            yield self.process(frame)

    def _overlapped(self, turns: Iterable[int]) -> Iterator[FrameResult]:
        """Only the caller's thread touches the bench, and nothing runs while the caller has a result."""

        def compute(frame: Frame | None) -> tuple[list[FrameResult], Complexes | None]:
            return [] if frame is None else [self.process(frame)], self.next_phi(frames_ahead=2)

        phi = self.next_phi()
        frame = None
        with ThreadPoolExecutor(1) as worker:
            for _ in turns:
                computing = worker.submit(compute, frame)
                try:
                    frame = self.bench.acquire(phi)
                except SparsebeamError:
                    yield from computing.result()[0]
                    raise
                results, phi = computing.result()
                yield from results
                if frame is None:
                    return
        if frame is not None:
            yield self.process(frame)

    def next_phi(self, frames_ahead: int = 1) -> Complexes | None:
        """Φ (T, m, M) for the next frame, aimed at where the tracks will be by then."""
        setup = self.bench.setup
        if (
            setup.network is None
            and not self._adaptive_grid
            and not getattr(self.estimator, "uses_prior", True)
        ):
            return None
        expected = self._prior_at((self._time_s or 0.0) + frames_ahead * self._interval_s)
        # An outside prior keeps a shape of its own.
        self._prior = replace(expected, shape=self._prior_shape) if expected.shape == "gaussian" else expected
        if setup.network is None:
            return None
        self._prior = aimed_at_undecided(self._prior, [known.memory for known in self._memories])
        plan = FramePlan(
            self.manifold,
            setup.network,
            setup.dwells,
            setup.samples,
            setup.model_error,
            setup.receiver_noise,
            self._clutter,
        )
        with blas_threads_for(setup.array.elements):
            return self.designer.design(self._prior, plan, self._rng)

    def process(self, frame: Frame) -> FrameResult:
        """Estimate from one frame, and move the tracks on."""
        rate_hz = self.bench.setup.sample_rate_hz
        retuned = frame.frequency_hz != self.manifold.frequency_hz
        self.manifold = self._manifold_at(frame.frequency_hz)
        searched = focus_grid(self.manifold, self._prior) if self._adaptive_grid else self.manifold
        middle_s = frame.middle_s(rate_hz)
        self._interval_s = 0.0 if self._time_s is None else middle_s - self._time_s
        self._time_s = middle_s
        prior = replace(self._prior, elapsed_s=abs(self._interval_s)) if self._remembers else Prior()
        memories = () if retuned else self._memories
        per_signal = PerSignalEstimator(self.estimator, searched, rate_hz, prior, self._max_sources, memories)
        with blas_threads_for(self.manifold.array.elements):
            reading = self._reader.read(frame, self.band, per_signal)
        self._memories = reading.memories if self._remembers else ()

        # A tracker of the user's own knows only plain detections.
        scoring = self._memories if isinstance(self.tracker, EkfTracker) else ()
        scored = with_scores(reading.estimate.detections, (known.memory for known in scoring))
        detections = self._screen.passed(scored, reading.estimate.quality)
        tracks = self.tracker.update(detections, middle_s, math.degrees(self.manifold.field.beamwidth_rad))
        return FrameResult(
            next(self._frames),
            frame.time_s,
            middle_s,
            tuple(reading.flags),
            reading.estimate,
            tracks,
            reading.band,
            frame.dwells,
            reading.notes,
        )
