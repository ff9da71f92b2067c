"""Noise that the receivers of a full array share, as from a common oscillator or supply. It is no source.

It is wide, and fainter than a receiver's own noise. It has an eigenvector too, but one that lies further from a
plane wave than sampling would put it, and no nearer than chance would.
"""

import math

import numpy as np

from .._numba import Booleans
from .fit import Fit
from .rank import is_credible

_WIDE_SHARE = 0.5  # of the band


def may_be_shared_noise(fit: Fit) -> Booleans:
    """(K,): the faint sources that may be such noise beside a true signal. They stay in the scene, unreported."""
    problem = fit.problem
    observation = problem.observation
    doubtful = np.zeros(fit.count, bool)
    if len(problem.h) > 1 or observation.band_share < _WIDE_SHARE or fit.count >= problem.rank:
        return doubtful
    for stronger, source in enumerate(np.argsort(-fit.path_powers[: fit.count]).tolist()):
        # Where the frame has other segments, the true signal may be in one of them.
        beside_a_signal = stronger > 0 or observation.false_alarm_share < 1
        if beside_a_signal and fit.path_powers[source] < fit.scene.noise:
            doubtful[source] = not _is_a_plane_wave(fit, source, stronger)
    return doubtful


def _is_a_plane_wave(fit: Fit, source: int, stronger: int) -> bool:
    """Whether the eigenvector that comes after so many `stronger` ones bears out the direction of `source`."""
    problem = fit.problem
    noise = fit.scene.noise
    value = float(problem.data.values[0, stronger])
    response = problem.rotated_h[0] @ problem.manifold.steering(fit.scene.directions[[source]])
    energies = np.abs(response[stronger:, 0]) ** 2
    missed = 1 - energies[0] / energies.sum()
    # Sampling turns an eigenvector towards each of the noise's by this variance.
    turn = value * noise / (problem.total_snapshots * (value - noise) ** 2 + 1e-300)
    allowed = (math.sqrt(len(energies) - 1) + 1) ** 2 * turn + problem.limits.stated.signature
    return bool(missed < allowed or is_credible(problem, 1 - missed, stronger))
