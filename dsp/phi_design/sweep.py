"""The classical beam sweep, as a design that the others can be compared with."""

import math
from dataclasses import dataclass

import numpy as np

from .._numba import Complexes, Floats
from ..geometry.angles import unit_vector
from ..geometry.field import FieldOfView
from ..geometry.prior import Prior
from .designers import FramePlan

_GOLDEN_ANGLE_RAD = math.pi * (3 - math.sqrt(5))


@dataclass(frozen=True)
class SweepDesigner:
    """Ignores the prior: each dwell points a beam, and the beams cover the field of view evenly.

    Channels that share their elements take neighbouring beams, since copies of one would add nothing.
    """

    def design(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Complexes:
        network = plan.network
        phi = np.zeros((plan.dwells, *network.mask.shape), complex)
        for channels, _ in network.groups:
            directions = _even_directions(plan.manifold.field, plan.dwells * len(channels))
            beams = plan.manifold.steering(directions).T.conj()
            phi[:, channels] = beams.reshape(plan.dwells, len(channels), -1)
        # As in the other designs, a phase common to a row draws on other states, whose errors then average out.
        return network.realise(network.constrain(phi * np.exp(2j * np.pi * rng.random((*phi.shape[:-1], 1)))))


def _even_directions(field: FieldOfView, count: int) -> Floats:
    """(count, 3) unit vectors, evenly spaced as the array sees them. In two angles they lie on a spiral."""
    share = (np.arange(count) + 0.5) / count
    turn_rad = _GOLDEN_ANGLE_RAD * np.arange(count)
    if field.shape == "ring":
        return unit_vector(360 * share - 180)
    if field.shape == "volume":
        return unit_vector(np.degrees(turn_rad), np.degrees(np.arcsin(2 * share - 1)))
    if field.shape == "line":  # beyond this sine, beams would repeat as grating lobes
        seen = (2 * share[:, None] - 1) * math.sin(math.radians(field.unambiguous_deg))
    else:
        seen = np.sqrt(share)[:, None] * np.column_stack([np.cos(turn_rad), np.sin(turn_rad)])
    return np.asarray(seen @ field.span + np.outer(np.sqrt(1 - np.sum(seen**2, axis=1)), field.front))
