"""Model order selection: moves are added while the penalised cost falls, and dropped when they no longer lower it."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .fit import Fit, fit_scene
from .moves import MOVES, Move
from .moves.echo import MOST_ECHOES
from .penalty import wilks_nats
from .problem import Problem
from .scene import plane_waves, strongest_paths_first

_LOOK_AHEAD = (
    3  # one path of several may gain less than its penalty, so the search goes on for this many steps
)
_STALLED_SHARE = 0.7  # of the misfit: a path that leaves more has explained little
_LEAST_GAIN_NATS = 0.5  # two fits of one scene differ by less


@dataclass(frozen=True)
class ForwardSelection:
    """Stepwise forward selection with backward elimination, over these `moves`.

    The first move adds sources. The others are tried only where a misfit remains.
    """

    moves: tuple[Move, ...] = MOVES

    def penalised_nats(self, fit: Fit) -> float:
        """The objective: the negative log-likelihood, with the penalty of everything in the scene."""
        if not fit.is_sound:
            return math.inf
        total = fit.solution.cost_nats + sum(move.penalty(fit) for move in self.moves)
        return float(total) if math.isfinite(total) else math.inf

    def run(self, start: Fit, sources_only: bool = False) -> Fit:
        """The lowest minimum of the objective that the moves reach from `start`, within the budget."""
        problem = start.problem
        total = lru_cache(maxsize=8)(self.penalised_nats)
        best = current = self.pruned(start if start.is_sound else empty_fit(problem))
        misses = stalls = 0
        for _ in range(problem.max_sources + MOST_ECHOES + _LOOK_AHEAD):
            moves = self.moves if current.is_incomplete and not sources_only else self.moves[:1]
            proposals = (larger for move in moves for larger in move.propose(current))
            larger = min(problem.budget.within(proposals), key=total, default=None)
            if larger is None or total(larger) == math.inf:
                break
            if larger.is_rough and larger.unstated_variance > _STALLED_SHARE * current.unstated_variance > 0:
                stalls += 1
            if stalls >= _LOOK_AHEAD:  # the misfit is diffuse, and no number of paths will clear it
                break
            current = _direct_paths_first(larger)
            # Prune before comparing costs, since the new source may replace several spurious paths.
            if total(current) < total(best) or not current.is_incomplete:
                fits_better = current.solution.cost_nats < best.solution.cost_nats - wilks_nats(1)
                pruned = self.pruned(current) if fits_better else current
                if total(pruned) < total(best) - _LEAST_GAIN_NATS:
                    best = current = pruned
                    misses = 0
                    continue
            misses += 1
            if misses >= _LOOK_AHEAD or not (current.is_incomplete or problem.has_few_snapshots):
                break
        if best.count and max(best.wald_nats) < 2 * best.count * problem.source_nats:
            empty = empty_fit(best.problem)
            if total(empty) < total(best):
                # A start of many false sources may have hidden an expected one.
                return self.run(empty) if start.count and len(problem.expected.scores) else empty
        return best

    def pruned(self, fit: Fit) -> Fit:
        """`fit`, less whatever does not lower the objective."""
        total = self.penalised_nats
        while fit.count:
            moves = self.moves[:1] if fit.is_plain else self.moves
            trials = (trial for move in moves for trial in move.retract(fit) if trial.is_sound)
            smaller = next(
                (trial for trial in trials if total(trial) <= total(fit) or _suffices(trial, fit)), None
            )
            if smaller is None:
                break
            fit = smaller
        return fit


def _suffices(smaller: Fit, fit: Fit) -> bool:
    """Whether the same sources leave no misfit without a parameter, which then would never have been proposed."""
    return smaller.count == fit.count and not smaller.is_incomplete


def empty_fit(problem: Problem) -> Fit:
    """White noise alone."""
    return fit_scene(problem, plane_waves(np.empty((0, 3)), np.empty(0), 1.0, len(problem.h)))


def _direct_paths_first(fit: Fit) -> Fit:
    if np.abs(fit.scene.amplitudes).max() <= 1 + 1e-9:
        return fit
    reordered = fit.refit(strongest_paths_first(fit.scene))
    return reordered if reordered.is_sound else fit
