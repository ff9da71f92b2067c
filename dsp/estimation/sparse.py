"""The maximum-likelihood estimator, and its presets. docs/method.md states the whole method."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ..errors import InputError
from ..fitting.ambiguity import resolve
from ..fitting.moves import MOVES, Move
from ..fitting.problem import Problem
from ..fitting.search import ForwardSelection
from ..fitting.selection import select
from ..geometry.manifold import Manifold
from ..geometry.prior import Prior
from ..signals.observation import Observation
from ..threads import blas_threads_for
from .beamspace import beamspace
from .estimate import WELL_FITTED, Estimate
from .grid_starts import Start, l1_start, omp_start, sbl_start, solve_on_grid
from .report import report


@dataclass(frozen=True)
class MaximumLikelihood:
    """Stochastic maximum likelihood, with the scene chosen by a penalised search.

    max_sources: the most to report. By default, as many as the measurements support.
    false_alarm: the chance of a source in a frame of noise.
    start: the sparse solver whose peaks begin the search. moves: the kinds of parameter that it may add.
    """

    max_sources: int | None = None
    false_alarm: float = 1e-3
    start: Start = field(default=sbl_start, kw_only=True, repr=False)
    moves: tuple[Move, ...] = field(default=MOVES, kw_only=True, repr=False)
    uses_prior: ClassVar[bool] = False
    by_signal: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if (self.max_sources is not None and self.max_sources < 1) or not 0 < self.false_alarm < 0.5:
            raise InputError(
                f"max_sources is {self.max_sources} and false_alarm {self.false_alarm}: "
                "give at least 1, and a probability between 0 and 0.5"
            )

    def estimate(self, observation: Observation, manifold: Manifold, prior: Prior | None = None) -> Estimate:
        """The sources in `observation`, over the directions of `manifold`. Only ℓ1 looks at the `prior`."""
        elements = observation.h.shape[2]
        if elements != manifold.array.elements:
            raise InputError(f"Φ has {elements} columns but the array has {manifold.array.elements} elements")
        if not observation.power > 0 or not np.count_nonzero(observation.h):
            return Estimate()
        with blas_threads_for(elements):
            beams = beamspace(observation, manifold)
            if beams is not None:
                estimate = self._fitted(beams.observation, beams.manifold, prior)
                if _is_plain(estimate):
                    spectrum = np.zeros(len(manifold.grid))
                    spectrum[beams.points] = estimate.spectrum
                    return replace(estimate, spectrum=spectrum, grid=manifold.grid)
            return self._fitted(observation, manifold, prior)

    def _fitted(self, observation: Observation, manifold: Manifold, prior: Prior | None) -> Estimate:
        problem = Problem.of(observation, manifold, self.false_alarm)
        if problem.max_sources < 1:
            dwells, channels, _ = problem.h.shape
            raise InputError(
                f"{dwells} dwell(s) of {channels} channel(s) are too few to find even one source: "
                "use more dwells or more channels"
            )
        problem = replace(problem, max_sources=min(problem.max_sources, self.max_sources or 10**6))
        start, powers = solve_on_grid(problem, self.start, prior if prior and self.uses_prior else Prior())
        fit, ambiguous = resolve(select(problem, start, ForwardSelection(self.moves)), start.directions)
        return report(fit, ambiguous, manifold.grid, powers, problem.max_sources)


def _is_plain(estimate: Estimate) -> bool:
    """Whether separate sources explain it all. Anything more takes the channels themselves to judge."""
    echoes = any(detection.echo for detection in estimate.detections)
    return estimate.dispersion <= WELL_FITTED and estimate.channel_gains is None and not echoes


@dataclass(frozen=True)
class SblEstimator(MaximumLikelihood):
    """Started by sparse Bayesian learning, which weighs all directions at once."""

    iterations: int = 50
    start: Start = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "start", partial(sbl_start, iterations=self.iterations))


@dataclass(frozen=True)
class OmpEstimator(MaximumLikelihood):
    """Started by orthogonal matching pursuit on the dwells' covariances. Cheaper than SBL on large grids."""

    start: Start = field(default=omp_start, kw_only=True, repr=False)


@dataclass(frozen=True)
class L1Estimator(MaximumLikelihood):
    """Started by weighted ℓ1, which favours the prior's directions. Its noise bound is set from the data.

    floor: α, the prior's weight far from every expected source. At 1 the prior has no say in the start.
    """

    floor: float = 0.5
    iterations: int = 100
    start: Start = field(init=False, repr=False, compare=False)
    uses_prior: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.floor <= 1:
            raise InputError(f"the prior's floor is {self.floor}: give a weight above 0, and at most 1")
        object.__setattr__(self, "start", partial(l1_start, floor=self.floor, iterations=self.iterations))
