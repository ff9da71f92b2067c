"""What the data's own subspace says. Its rank counts independent signals, whatever their signatures."""

import math

import numpy as np
from scipy.special import betainc

from ..signals.background import largest_of_noise
from .problem import Problem

CHANNELS_FOR_RANK = 3  # with fewer, a dwell cannot test a second eigenvector
_LEAST_EXCESS = 2.0  # over the noise: uneven channels spread its eigenvalues by less
_NO_DISTORTION = 0.25  # of the strongest eigenvalue. A receiver's faults do not make one this large.
_CHANCE = 0.02  # that a second eigenvector which is no source passes for one


def signal_rank(problem: Problem) -> int:
    """How many eigenvalues stand above the noise. It is at least 1."""
    data = problem.data
    values = data.values[:, : problem.rank].mean(axis=0)
    edge = float(largest_of_noise(data.values.shape[1], data.snapshots.mean()))
    means_beyond = np.cumsum(values[::-1])[::-1][1:] / np.arange(len(values) - 1, 0, -1)
    above = np.flatnonzero(values[:-1] > max(edge, _LEAST_EXCESS) * means_beyond)
    return int(above.max(initial=0)) + 1


def credible_rank(problem: Problem) -> int:
    """How many of those eigenvalues are sources, on an array or in a room that fits the model badly.

    Receivers that distort or drift, and echoes that come late, add eigenvalues too. So each has to be large,
    or its eigenvector has to be more like a plane wave than chance would make it.
    """
    values = problem.data.values.mean(axis=0)
    energies = problem.energies.sum(axis=0, dtype=float)
    from_here = np.cumsum(energies[::-1], axis=0)[::-1] + 1e-300
    credible = 1
    for k in range(1, signal_rank(problem)):
        share = float(np.max(energies[k] / from_here[k]))
        if values[k] > _NO_DISTORTION * values[0] or is_credible(problem, share, k):
            credible = k + 1
    return credible


def is_credible(problem: Problem, share: float, stronger: int) -> bool:
    """Whether chance would seldom let a plane wave explain this `share` of an eigenvector."""
    return chance_of_fit(problem, share, stronger) < _CHANCE / max(stronger, 1) ** 2


def has_a_dominant_source(problem: Problem) -> bool:
    values = problem.data.values.mean(axis=0)
    return bool(len(values) > 2 and values[1] < _NO_DISTORTION * values[0])


def chance_of_fit(problem: Problem, share: float, stronger: int = 0) -> float:
    """That a plane wave explains this `share` of a random signature, beside so many `stronger` ones."""
    dwells, channels, elements = problem.h.shape
    independent = max(min(dwells, elements / channels), 1.0)  # all dwells hear the same signature
    spare = independent * (channels - stronger - 1)
    if not stronger:  # then its power in each dwell is measured too
        independent = 1.0
        spare = min(dwells * channels, elements) - 1.0
    if spare <= 0:
        return 1.0
    field = problem.manifold.field
    looks = (4 / field.beamwidth_rad) ** field.angles * (math.pi if field.shape == "ring" else 1)
    return -math.expm1(
        -min(looks, 3 * elements) * float(betainc(spare, independent, min(max(1 - share, 0), 1)))
    )
