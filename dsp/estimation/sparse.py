"""The maximum-likelihood estimator, and its presets. docs/method.md states the whole method."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import ClassVar

import numpy as np

from ..errors import InputError
from ..fitting.ambiguity import resolve
from ..fitting.budget import Budget
from ..fitting.moves import MOVES, Move
from ..fitting.robust import or_robust
from ..fitting.search import ForwardSelection
from ..fitting.shared_noise import may_be_shared_noise
from ..geometry.manifold import Manifold
from ..geometry.prior import Prior
from ..signals.observation import Observation
from ..signals.snapshots import as_one_snapshot, odds_of_changing
from ..threads import blas_threads_for
from .estimate import Estimate
from .grid_starts import Start, l1_start, omp_start, sbl_start
from .memory import Memory, is_unfinished
from .patterns import with_patterns, with_pointing_error
from .reduction import part_after, reduced
from .report import report
from .sequential import best_fit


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
    uses_prior: ClassVar[bool] = True
    by_signal: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if (self.max_sources is not None and self.max_sources < 1) or not 0 < self.false_alarm < 0.5:
            raise InputError(
                f"max_sources is {self.max_sources} and false_alarm {self.false_alarm}: "
                "give at least 1, and a probability between 0 and 0.5"
            )

    def estimate(self, observation: Observation, manifold: Manifold, prior: Prior | None = None) -> Estimate:
        """The sources in `observation`, over the directions of `manifold`.

        A source needs less evidence where the `prior` expects one, or remembers one.
        """
        elements = observation.h.shape[2]
        if elements != manifold.array.elements:
            raise InputError(f"Φ has {elements} columns but the array has {manifold.array.elements} elements")
        if not observation.power > 0 or not np.count_nonzero(observation.h):
            return Estimate()
        prior = Prior() if prior is None else prior
        observation = observation.pooled()
        dwells, channels, _ = observation.h.shape
        budget = Budget.of(dwells, channels, round(1 / observation.false_alarm_share))
        with blas_threads_for(elements):
            observation, manifold = with_patterns(observation, manifold)
            estimate = self._by_snapshots(observation, manifold, prior, budget)
        return with_pointing_error(estimate.strongest(self.max_sources), manifold)

    def _by_snapshots(
        self, observation: Observation, manifold: Manifold, prior: Prior, budget: Budget
    ) -> Estimate:
        """From each dwell's covariance, or from one snapshot a dwell if that is all that the signal holds."""
        fitted = partial(self._fitted, manifold=manifold, budget=budget)
        was_single = prior.memory is not None and prior.memory.fit.problem.observation.noise_is_measured
        fresh = replace(prior, memory=None)
        averaged = None if was_single else fitted(observation, prior)
        if averaged is not None and averaged.quality.is_consistent and averaged.fit == 1:
            return averaged
        single = as_one_snapshot(observation)
        before_nats = 0.0 if prior.memory is None else prior.memory.changing_nats
        odds = -1.0 if single is None else odds_of_changing(single, before_nats)
        estimate = None
        if single is not None and (odds is None or odds > 0):
            estimate = fitted(single, prior if was_single else fresh, budget=Budget(budget.given / 2))
            # With no other test, the fit must hold several sources and leave a channel to spare.
            is_resolved = 1 < len(estimate.detections) < single.h.shape[1] + was_single
            if odds is None and (not is_resolved or estimate.quality.is_mismatched):
                estimate = None
        estimate = estimate or averaged or fitted(observation, fresh)
        if estimate.memory is None or odds is None:
            return estimate
        return replace(estimate, memory=replace(estimate.memory, changing_nats=odds))

    def _fitted(self, observation: Observation, prior: Prior, manifold: Manifold, budget: Budget) -> Estimate:
        problem, points = reduced(observation, manifold, prior.memory, self.false_alarm, budget)
        if problem.max_sources < 1:
            dwells, channels, _ = problem.h.shape
            raise InputError(
                f"{dwells} dwell(s) of {channels} channel(s) are too few to find even one source: "
                "use more dwells or more channels"
            )
        search = ForwardSelection(self.moves)
        found, peaks, powers = best_fit(problem, self.start, search, prior)
        fit, ambiguous = resolve(or_robust(found, search), peaks, search)
        # A search that ran out goes on from its own best scene, whatever is reported meanwhile.
        goes_on = fit.problem.robust and is_unfinished(found)
        memory = Memory.after(found if goes_on else fit, prior.memory, prior.elapsed_s)
        supported = ~may_be_shared_noise(fit) & (True if memory is None or goes_on else memory.supported)
        spectrum = np.zeros(len(manifold.grid))
        spectrum[points] = powers
        estimate = report(fit, ambiguous, supported, manifold.grid, spectrum)
        # A ring's search of the sky starts afresh, since the next frame begins on the horizon.
        if memory is None or memory.fit.problem.manifold is not problem.manifold:
            return estimate
        if problem.is_large and not ambiguous.any():  # a look-alike may lie in any part of the grid
            memory = replace(memory, next_part=part_after(prior.memory))
        return replace(estimate, memory=memory)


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

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.floor <= 1:
            raise InputError(f"the prior's floor is {self.floor}: give a weight above 0, and at most 1")
        object.__setattr__(self, "start", partial(l1_start, floor=self.floor, iterations=self.iterations))
