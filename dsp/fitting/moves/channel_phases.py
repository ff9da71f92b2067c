"""Receivers behind a combiner that differ in phase and gain: row i of every H_t is scaled by a complex g_i.

Left out, such a fault passes for a fading source at another bearing, or for further sources.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._numba import Booleans
from ..fit import Fit, fit_scene
from ..penalty import against_element_errors, wilks_nats
from ..scene import plane_waves

_IN_DOUBT_NATS = 10.0
_MOST_CHANNELS = 8  # the work grows as their fourth power


@dataclass(frozen=True)
class ChannelPhases:
    """Fits each g_i but the first along with the scene."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        problem = fit.problem
        groups = problem.observation.groups
        # On a full array these would be errors of the elements, which no bearing can be told from.
        if groups is None or len(problem.h) == 1 or not 1 < len(groups) <= _MOST_CHANNELS:
            return
        if not problem.allows_faults or problem.faults.fits_phases or fit.echoes > 1:
            return
        yield fit.with_faults(gains=np.ones(len(groups), complex), groups=groups)
        # That start depends on the data alone, so it is tried only while the scene is still small.
        if not fit.echoes and (fit.is_rough or fit.scene.fading.any()):
            yield _from_powers(fit, groups)

    def retract(self, fit: Fit) -> Iterator[Fit]:
        if fit.problem.faults.fits_phases:
            yield fit.with_faults(gains=None, groups=None)

    def penalty(self, fit: Fit) -> float:
        if not fit.problem.faults.fits_phases:
            return 0.0
        nats = wilks_nats(2 * (fit.problem.h.shape[1] - 1))
        # Echoes turn one group against another too. Then the bearing needs that phase, and a misfit remains.
        if fit.echoes or fit.is_incomplete:
            nats += _IN_DOUBT_NATS
        return against_element_errors(fit, nats)


def _from_powers(fit: Fit, groups: Booleans) -> Fit:
    """One source, where the channels' covariances match best whatever the phase between the channels."""
    problem = fit.problem
    manifold = problem.manifold
    dwells, channels, _ = problem.h.shape
    b = (problem.observation.h * groups[:, None, None]) @ manifold.dictionary  # (m, T, m, G), from each group
    noise = float(problem.data.values[:, -1].mean())
    excess = problem.covariances - noise * np.eye(channels)
    # For a source at grid point g, entry (i, j) is about p g_i g_j* times a positive number.
    products = np.einsum("itkg,jtkg->gij", b.conj(), excess @ b)
    sizes = np.sum(np.sum(np.abs(b) ** 2, axis=(0, 2)) ** 2, axis=0) + 1e-300
    match = np.abs(products).sum(axis=(1, 2))
    point = int(np.argmax(match / np.sqrt(sizes)))
    phases = np.angle(np.linalg.eigh(products[point])[1][:, -1])
    faults = replace(problem.faults, gains=np.exp(1j * (phases - phases[0])), groups=groups)
    start = plane_waves(manifold.grid[[point]], (match / sizes)[[point]], noise, dwells)
    return fit_scene(replace(problem, faults=faults), start)
