"""A coherent echo: a further path α a(u) in a source's signature."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..fit import Fit
from ..penalty import CHANCE, FURTHER_PATH_NATS, against_element_errors
from ..scene import with_echo, without_path
from .element_errors import PLAUSIBLE_VARIANCE
from .source import highest_peaks

MOST_ECHOES = 6
_MOST_CANCELLATION = 4.0  # the paths' powers, over what the elements receive of them together
_ARRAY_FIRST_NATS = (
    4.0  # the log odds that the array is at fault, where echoes are as faint as its errors may be
)
_CHANCE_IN_A_ROOM = 0.05  # of a needless further echo. It is lenient, since a room seldom has just one.


@dataclass(frozen=True)
class Echo:
    """Adds an echo to one of the strongest sources, or drops the weakest."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        """By the score test: an echo adds p (α x bᴴ + its adjoint) to R, for the source's b and the grid's x."""
        problem = fit.problem
        # In one snapshot all paths are coherent, and each counts as a source.
        possible = problem.total_snapshots >= 2 and fit.echoes < MOST_ECHOES
        if problem.robust or not possible:
            return
        sources = fit.strongest_sources
        solution = fit.solution
        residual, scale, _ = solution.linear
        b = solution.a @ solution.responses[..., sources]
        b *= fit.scene.powers[sources].T[:, None]
        score = np.einsum("tik,tig->kg", ((residual * scale) @ b).conj(), fit.atoms)
        information = np.einsum("tik,tig->kg", scale**2 @ np.abs(b) ** 2, np.abs(fit.atoms) ** 2)
        deviations = np.abs(score) / np.sqrt(information + 1e-300)
        best = int(deviations.max(axis=1).argmax())
        for point in highest_peaks(fit, deviations[best]):
            yield fit.refit(with_echo(fit.scene, sources[best], problem.manifold.grid[point]))

    def retract(self, fit: Fit) -> Iterator[Fit]:
        if fit.echoes:
            weakest = fit.count + int(fit.path_powers[fit.count :].argmin())
            yield fit.refit(without_path(fit.scene, weakest))

    def penalty(self, fit: Fit) -> float:
        """The score of a complex amplitude is exponential, so chance exceeds x nats at one point e⁻ˣ of the time."""
        if not fit.echoes:
            return 0.0
        if _paths_cancel(fit):
            return math.inf
        problem = fit.problem
        nats = -math.log(problem.chance_per_point(CHANCE))
        nats -= (fit.echoes - 1) * math.log(problem.chance_per_point(_CHANCE_IN_A_ROOM))
        powers = fit.path_powers
        is_slight = bool(powers[fit.count :].sum() < PLAUSIBLE_VARIANCE * powers[: fit.count].sum())
        nats += _ARRAY_FIRST_NATS * is_slight
        return against_element_errors(fit, nats, is_slight) + FURTHER_PATH_NATS * (len(problem.h) > 1)


def _paths_cancel(fit: Fit) -> bool:
    """Close paths in antiphase can mimic almost any signature, with powers that no element sees."""
    scene = fit.scene
    of_paths = np.bincount(scene.owners, np.abs(scene.amplitudes) ** 2)
    received = np.mean(np.abs(fit.solution.sites[0, :, : fit.count]) ** 2, axis=0)
    return bool((of_paths > _MOST_CANCELLATION * received).any())
