"""The direction-finding loop: prior, design Φ, acquire, estimate, track, and round again."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial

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
    Estimate,
    Estimator,
    FramePlan,
    Manifold,
    Prior,
    SparsebeamError,
    Track,
    Tracker,
    focus_grid,
    warm_up,
)
from ..hal import Bench, Frame
from .flags import POOR_FIT
from .stages import DESIGNERS, ESTIMATORS, TRACKERS, pick

_MISMATCH = 4.0  # a residual of twice the expected size


@dataclass(frozen=True, eq=False)
class FrameResult:
    """One turn of the loop. `FLAG_ADVICE` explains the flags.

    time_s: of the frame's first sample. middle_s: the moment that the bearings refer to.
    band: what was estimated from, or None if nothing was usable.
    dwells: the samples, each with the Φ that was realised.
    """

    frame: int
    time_s: float
    middle_s: float
    flags: tuple[str, ...]
    estimate: Estimate
    tracks: tuple[Track, ...]
    band: Band | None
    dwells: tuple[Dwell, ...]

    @property
    def detections(self) -> tuple[Detection, ...]:
        """Strongest first."""
        return self.estimate.detections


class DirectionFinder:
    """Finds and tracks the sources on any bench. Each stage is given by name, or as an object.

    The designer is idle where Φ is not free. `seed` fixes its random dwells.
    prior: an outside tracker to take the prior from, as a function of the bench's time in seconds.
    prior_shape: gaussian or box. adaptive_grid: search more finely round the prior, and less elsewhere.
    array: known gains and coupling, in place of the bench's own description of its array.
    clutter: what the elements hear with no wanted source, from `learn_clutter`. It is whitened away.
    """

    def __init__(
        self,
        bench: Bench,
        *,
        design: str | Designer = "adaptive",
        estimator: str | Estimator = "sbl",
        tracker: str | Tracker = "ekf",
        band: BandSelector | None = None,
        prior: Callable[[float], Prior] | None = None,
        prior_shape: str = "gaussian",
        adaptive_grid: bool = False,
        array: ArrayModel | None = None,
        clutter: Clutter | None = None,
        seed: int = 0,
    ) -> None:
        self.bench = bench
        self.designer = pick("design", design, DESIGNERS)
        self.estimator = pick("estimator", estimator, ESTIMATORS)
        self.tracker = pick("tracker", tracker, TRACKERS)
        self.band, self._clutter = band or BandSelector("auto" if clutter is None else "whole"), clutter
        self._prior_at, self._prior = prior or self.tracker.prior, Prior(shape=prior_shape)
        self._adaptive_grid = adaptive_grid
        self._rng = np.random.default_rng(seed)
        self._manifold_at = lru_cache(maxsize=64)(
            partial(Manifold, array or bench.setup.array)
        )  # recordings may hop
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

        phi, frame = self.next_phi(), None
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
        self._prior = replace(expected, shape=self._prior.shape)
        if setup.network is None:
            return None
        plan = FramePlan(
            self.manifold, setup.network, setup.dwells, setup.samples, setup.model_error, setup.receiver_noise
        )
        return self.designer.design(self._prior, plan, self._rng)

    def process(self, frame: Frame) -> FrameResult:
        """Estimate from one frame, and move the tracks on."""
        setup, flags = self.bench.setup, list(frame.flags)
        self.manifold = self._manifold_at(frame.frequency_hz)
        usable = [dwell for dwell in frame.dwells if np.isfinite(dwell.samples).all()]
        if len(usable) < len(frame.dwells):
            flags.append("non_finite")

        estimate, band = Estimate(), None
        # What is left of a damaged frame may be too little to estimate from, which is no fault of the setup.
        if usable and (len(usable) >= setup.dwells or len(usable) * setup.channels**2 >= 8):
            observation, band = self.band.observe(
                usable,
                setup.sample_rate_hz,
                model_error=setup.model_error,
                receiver_noise=setup.receiver_noise,
            )
            if self._clutter is not None:
                observation = self._clutter.whiten(observation)
            searched = focus_grid(self.manifold, self._prior) if self._adaptive_grid else self.manifold
            estimate = self.estimator.estimate(observation, searched, self._prior)
            if not observation.power > 0:
                flags.append("no_signal")
        if any(detection.ambiguous for detection in estimate.detections):
            flags.append("ambiguous")
        if estimate.fit < POOR_FIT:
            flags.append("poor_fit")
        elif estimate.dispersion > _MISMATCH:
            flags.append("model_mismatch")

        middle_s = frame.middle_s(setup.sample_rate_hz)
        self._interval_s, self._time_s = 0.0 if self._time_s is None else middle_s - self._time_s, middle_s
        trusted = () if "poor_fit" in flags else estimate.detections
        tracks = self.tracker.update(trusted, middle_s, math.degrees(self.manifold.field.beamwidth_rad))
        return FrameResult(
            next(self._frames), frame.time_s, middle_s, tuple(flags), estimate, tracks, band, frame.dwells
        )
