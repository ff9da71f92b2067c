"""One frame's search, given what is remembered of the frames before it."""

from dataclasses import replace

import numpy as np

from ..fitting.expected import NOTHING_EXPECTED
from ..fitting.fit import Fit
from ..fitting.penalty import wilks_nats
from ..fitting.problem import Problem
from ..fitting.scene import Scene
from ..fitting.search import ForwardSelection
from ..fitting.selection import select
from ..geometry.prior import Prior
from .memory import ENOUGH_SNAPSHOTS, Memory, with_tracks


def best_fit(
    problem: Problem, proposed: Scene, search: ForwardSelection, memory: Memory | None, prior: Prior
) -> Fit:
    """The scene that the frame and the `memory` support together. `proposed` is the solver's start.

    Memory never overrules a frame. If the frame's power is not what was expected, the search is also run for a
    change of gain and with no memory at all, and the lowest penalised cost wins.
    """
    if memory is None:
        if len(prior) and problem.total_snapshots < ENOUGH_SNAPSHOTS:
            expected = with_tracks(problem.expected, problem, prior, np.empty((0, 3)))
            problem = replace(problem, expected=expected)
        return select(problem.fit(proposed), search)

    expected = memory.expected(problem, prior)
    if problem.observation.noise_is_measured:
        expected = expected._replace(
            noise=problem.expected.noise, noise_snapshots=problem.expected.noise_snapshots
        )
    remembered = memory.start(problem, prior)

    def searched(gain: float) -> Fit:
        informed = (
            problem if expected is NOTHING_EXPECTED else replace(problem, expected=expected.scaled(gain))
        )
        scene = remembered._replace(powers=gain * remembered.powers, noise=gain * remembered.noise)
        faults = memory.fit.problem.faults
        if faults.element_variance:  # they would hide any echo from the search
            faults = problem.faults
        start = (informed if faults is informed.faults else replace(informed, faults=faults)).fit(scene)
        if start.is_incomplete or start.count < len(proposed.powers) or not start.is_sound:
            start = min(start, informed.fit(proposed), key=search.penalised_nats)
        return select(start, search)

    fit = searched(1.0)
    if not expected.noise_snapshots and not expected.snapshots.any():
        return fit
    gain = _power_over_expected(problem, remembered)
    measurements = problem.total_snapshots * problem.h.shape[1]
    if measurements * (gain - 1 - np.log(gain)) < wilks_nats(1):
        return fit
    rival = min(searched(gain), select(problem.fit(proposed), search), key=search.penalised_nats)
    return rival if search.penalised_nats(rival) + wilks_nats(1) < search.penalised_nats(fit) else fit


def _power_over_expected(problem: Problem, scene: Scene) -> float:
    """The factor on the covariances K_t of `scene` that makes the frame likeliest: the mean of tr(K⁻¹ S) / m."""
    channels = problem.h.shape[1]
    owned = scene.amplitudes[:, None] * (scene.owners[:, None] == np.arange(len(scene.powers)))
    b = problem.rotated_h @ (problem.manifold.steering(scene.directions) @ owned)
    noise = scene.noise + problem.limits.stated.signature * float(scene.powers[:, 0].sum())
    inverse = np.linalg.inv((b * scene.powers[:, 0]) @ b.conj().mT + noise * np.eye(channels))
    return float(np.mean(inverse.diagonal(0, 1, 2).real * problem.data.values))
