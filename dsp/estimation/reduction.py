"""Making a large array's frame a small problem: a part of the grid at a time, and beams in place of channels."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from .._numba import Integers
from ..fitting.budget import Budget
from ..fitting.problem import Problem
from ..geometry.manifold import Manifold
from ..signals.observation import Observation
from .beamspace import beamspace
from .memory import Memory
from .track_before_detect import LARGEST_SCAN

_PARTS = 4  # each has every fourth point, and so still a few in every beam


def reduced(
    observation: Observation, manifold: Manifold, memory: Memory | None, false_alarm: float, budget: Budget
) -> tuple[Problem, Integers | slice]:
    """The problem to solve, and the points of the manifold's grid that it searches."""
    dwells, channels, _ = observation.h.shape
    scanned = slice(None)
    if (
        memory is not None
        and memory.next_part is not None
        and dwells * channels * len(manifold.grid) > LARGEST_SCAN
    ):
        scanned = slice(memory.next_part, None, _PARTS)
    known = np.empty((0, 3)) if memory is None else memory.fit.folded[0]
    observation, points = beamspace(observation, manifold, known, scanned) or (observation, scanned)
    problem = Problem.of(observation, manifold, false_alarm, budget)
    if isinstance(points, slice) and points.step is None:
        return problem, points
    searched = _part(manifold, points.start) if isinstance(points, slice) else manifold.subset(points)
    return replace(problem, manifold=searched, grid_share=len(searched.grid) / len(manifold.grid)), points


@lru_cache(maxsize=_PARTS)
def _part(manifold: Manifold, first: int) -> Manifold:
    return manifold.subset(slice(first, None, _PARTS))


def part_after(memory: Memory | None) -> int:
    """The part of the grid that follows the one which `memory` chose."""
    return 0 if memory is None or memory.next_part is None else (memory.next_part + 1) % _PARTS
