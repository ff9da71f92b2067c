"""A Φ of the user's own, from an array or a file, as the design of every frame."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import Complexes, FramePlan, InputError, Prior
from ..hal import Setup
from ..hal.benches.samples import as_phi
from ..hal.foreign.weights import WeightsFile

_LARGE_ROUNDING = 0.3  # of the weights' norm. Shifters of three bits stay under it.


@dataclass(frozen=True, eq=False)
class FixedDesigner:
    """Ignores the prior. `phi` is (T, m, M), within the network's limits, and T is the count of a frame's dwells."""

    phi: Complexes

    @classmethod
    def on(cls, setup: Setup, given: ArrayLike | Path) -> Self:
        """Weights above 1 are scaled down together, and all are rounded to the combiner's steps."""
        network = setup.network
        if network is None:
            raise InputError(
                f"{setup.name} has no combiner to set: leave out the design, or give a full array --channels"
            )
        if isinstance(given, Path):
            given = WeightsFile(given).read(setup.channels, setup.dwells, setup.array.elements)
        phi = as_phi(given, setup.array.elements, setup.channels)
        for channel, element in np.argwhere(phi.any(axis=0) & ~network.mask).tolist():
            raise InputError(
                f"Φ joins element {element} to channel {channel}, and {setup.name} has no such path: give it 0"
            )
        phi /= max(np.abs(phi).max(), 1.0)
        realised = network.realise(phi)
        if (change := np.linalg.norm(realised - phi) / np.linalg.norm(phi)) > _LARGE_ROUNDING:
            logging.getLogger(__name__).warning(
                "the steps of %s change the given Φ by %.0f%%", setup.name, 100 * change
            )
        return cls(realised)

    def design(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Complexes:
        return self.phi.copy()
