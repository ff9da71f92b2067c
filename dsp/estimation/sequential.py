"""One frame's search, given what is remembered of the frames before it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._numba import Floats
from ..fitting.budget import Budget
from ..fitting.expected import NOTHING_EXPECTED, Expected
from ..fitting.faults import NO_FAULTS
from ..fitting.fit import Fit, fit_scene
from ..fitting.penalty import wilks_nats
from ..fitting.problem import Problem
from ..fitting.scene import Scene
from ..fitting.search import ForwardSelection
from ..fitting.selection import select
from ..geometry.prior import Prior
from .grid_starts import Start, solve_on_grid
from .memory import ENOUGH_SNAPSHOTS, Memory, with_tracks


class Found(NamedTuple):
    """The best scene, with the solver's peaks (N, 3) and its powers (G,)."""

    fit: Fit
    peaks: Floats
    powers: Floats


def best_fit(problem: Problem, start: Start, search: ForwardSelection, prior: Prior) -> Found:
    """The scene that the frame and the prior's memory support together."""
    memory: Memory | None = prior.memory
    expected = _expected(problem, prior)
    informed = problem if expected is problem.expected else replace(problem, expected=expected)
    followed = None if memory is None else _fit_again(memory, informed, memory.start(problem, prior))
    if memory is not None and followed is not None and _is_locked(followed, memory.fit):
        fit = search.run(followed, sources_only=True)
        powers: Floats = np.zeros(len(problem.manifold.grid))
        np.add.at(powers, np.argmax(fit.folded[0] @ problem.manifold.grid.T, axis=1), fit.path_powers)
        return Found(fit, np.empty((0, 3)), powers)

    proposed, powers = solve_on_grid(problem, start, prior)
    if memory is None or followed is None:
        return Found(select(fit_scene(informed, proposed), search), proposed.directions, powers)

    def searched(start: Fit) -> Fit:
        if start.is_incomplete or not start.is_sound or start.count < len(proposed.powers):
            start = min(
                start,
                fit_scene(replace(start.problem, faults=NO_FAULTS), proposed),
                key=search.penalised_nats,
            )
        return select(start, search)

    fit = searched(followed)
    if expected.noise_snapshots or expected.snapshots.any():
        # Memory never overrules a frame. If its power is not what was expected, the search is also run for a
        # change of gain and with no memory at all, and the lowest penalised cost wins.
        scene = memory.start(problem, prior)
        gain = _power_over_expected(problem, scene)
        if problem.total_snapshots * problem.h.shape[1] * (gain - 1 - np.log(gain)) > wilks_nats(1):
            problem = replace(problem, budget=Budget(problem.budget.given / 2))
            cold = select(fit_scene(problem, proposed), search)
            scene = scene._replace(powers=gain * scene.powers, noise=gain * scene.noise)
            scaled = searched(_fit_again(memory, replace(problem, expected=expected.scaled(gain)), scene))
            rival = min(scaled, cold, key=search.penalised_nats)
            if search.penalised_nats(rival) + wilks_nats(1) < search.penalised_nats(fit):
                fit = rival
    return Found(fit, proposed.directions, powers)


def _expected(problem: Problem, prior: Prior) -> Expected:
    """What the memory expects of the frame. With none, the tracks serve where snapshots are few."""
    if prior.memory is None:
        if not len(prior) or problem.total_snapshots >= ENOUGH_SNAPSHOTS:
            return problem.expected
        return with_tracks(problem.expected, problem, prior, np.empty((0, 3)))
    expected: Expected = prior.memory.expected(problem, prior)
    if not problem.observation.noise_is_measured:
        return expected
    return expected._replace(noise=problem.expected.noise, noise_snapshots=problem.expected.noise_snapshots)


def _fit_again(memory: Memory, problem: Problem, scene: Scene) -> Fit:
    """From the remembered `scene` and faults. Errors of the elements are left out, since they would hide any echo."""
    faults = memory.fit.problem.faults
    if faults is not problem.faults and not faults.element_variance:
        problem = replace(problem, faults=faults)
    return fit_scene(problem, scene)


def _is_locked(fit: Fit, last: Fit) -> bool:
    """Whether a large array's last scene still holds, so that only further sources need to be looked for.

    Chance leaves a slight misfit in one frame of twenty, so that counts only when it recurs.
    """
    if not fit.problem.is_large or fit.problem.expected is not NOTHING_EXPECTED or not fit.is_sound:
        return False
    return not fit.is_incomplete or not (last.is_incomplete or fit.quality.is_mismatched)


def _power_over_expected(problem: Problem, scene: Scene) -> float:
    """The factor on the covariances K_t of `scene` that makes the frame likeliest: the mean of tr(K⁻¹ S) / m."""
    channels = problem.h.shape[1]
    owned = scene.amplitudes[:, None] * (scene.owners[:, None] == np.arange(len(scene.powers)))
    b = problem.rotated_h @ (problem.manifold.steering(scene.directions) @ owned)
    noise = scene.noise + problem.limits.stated.signature * float(scene.powers[:, 0].sum())
    inverse = np.linalg.inv((b * scene.powers[:, 0]) @ b.conj().mT + noise * np.eye(channels))
    return float(np.mean(inverse.diagonal(0, 1, 2).real * problem.data.values))
