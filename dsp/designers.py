"""The stage that chooses a frame's Φ from the prior."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ._numba import Complexes
from .array import DEFAULT_MODEL_ERROR, ModelError
from .design import bound_and_slope, closed_form_phi, project_onto_groups, random_phi, refine_on_bound
from .errors import InputError
from .likelihood import Sources, element_factors, linear_parameters
from .manifold import Manifold
from .network import Network
from .prior import Prior


@dataclass(frozen=True, eq=False)
class FramePlan:
    """What a frame has to work with. `samples` is for each dwell."""

    manifold: Manifold
    network: Network
    dwells: int
    samples: int
    model_error: ModelError = DEFAULT_MODEL_ERROR
    receiver_noise: float = 0.0


class Designer(Protocol):
    def design(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Complexes:
        """Φ (T, m, M) for the next frame, within the network's limits."""


@dataclass(frozen=True)
class RandomDesigner:
    """Ignores the prior: every dwell searches."""

    def design(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Complexes:
        return plan.network.realise(random_phi(plan.network, plan.dwells, rng))


@dataclass(frozen=True)
class ClosedFormDesigner:
    """Points the beams at the prior, and keeps `search_share` of the dwells random so that focus cannot blind."""

    search_share: float = 0.25

    def __post_init__(self) -> None:
        if not 0 < self.search_share <= 1:
            raise InputError(f"search_share is {self.search_share}: give a share above 0, and at most 1")

    def design(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Complexes:
        phi = random_phi(plan.network, plan.dwells, rng)
        # A frame of one dwell cannot be shared out, so such frames take turns.
        searching = (
            math.ceil(self.search_share * plan.dwells)
            if plan.dwells > 1
            else rng.random() < self.search_share
        )
        focused = plan.dwells - int(searching)
        if not len(prior) or not focused:
            return plan.network.realise(phi)
        phi[:focused] = _beams(prior, plan, focused, rng)
        return self._settle(phi, focused, prior, plan, rng)

    def _settle(
        self, phi: Complexes, focused: int, prior: Prior, plan: FramePlan, rng: np.random.Generator
    ) -> Complexes:
        return _dithered(phi, plan.network, rng)


@dataclass(frozen=True)
class AdaptiveDesigner(ClosedFormDesigner):
    """The closed form, then `steps` of descent on the frame's Cramér-Rao bound.

    With fewer channels in a group than sources, the closed form alone can be worse than random.
    """

    steps: int = 6

    def _settle(
        self, phi: Complexes, focused: int, prior: Prior, plan: FramePlan, rng: np.random.Generator
    ) -> Complexes:
        network, geometry, rho = plan.network, plan.manifold.geometry, float(plan.receiver_noise)
        powers = 10 ** (np.clip(prior.snr_db, -30, 60) / 10)
        # Weight errors act like noise that more samples do not average. Counting it stops a design from
        # leaning on nulls deeper than the hardware can make.
        noise = 1 + min(plan.samples * plan.model_error.relative_rms**2, 1.0) * 0.1 * powers.sum()
        sources = Sources(np.ascontiguousarray(prior.directions), powers, float(noise))
        elements, linear = element_factors(geometry, sources), linear_parameters(sources, geometry.angles)

        # Dwells that start alike would stay alike.
        phi[:focused] *= np.exp(0.2j * rng.standard_normal(phi[:focused].shape))
        phi = refine_on_bound(elements, linear, phi, focused, network.mask, network.taper, rho, self.steps)
        if network.phases_deg is None or len(network.phases_deg) > 16:
            return _dithered(phi, network, rng)
        roundings = [_dithered(phi, network, rng) for _ in range(8)]  # with coarse steps, the choice matters
        return min(roundings, key=lambda rounded: bound_and_slope(elements, linear, rounded, rho)[0])


def _beams(prior: Prior, plan: FramePlan, dwells: int, rng: np.random.Generator) -> Complexes:
    """The closed form, for as many sources a dwell as a group has channels; the sources take turns."""
    network, manifold = plan.network, plan.manifold
    at_once = min(len(channels) for channels, _ in network.groups)
    turns = math.ceil(len(prior) / at_once)
    pinned_deg = math.degrees(manifold.field.beamwidth_rad) / 8
    if len(network.groups) == network.channels and prior.std_deg.max() < pinned_deg:
        # D P then has rank one, and the closed form is the steering vector: no need to decompose it.
        beams = network.constrain(manifold.steering(prior.directions).T.conj()[:, None, :])
    else:
        each = prior.on_grid(manifold.grid, pinned_deg)
        probability = np.stack([each[turn::turns].sum(axis=0) for turn in range(turns)])
        dense = closed_form_phi(manifold.dictionary, probability, at_once)
        beams = network.constrain(project_onto_groups(dense, network))
    return beams[(rng.integers(turns) + np.arange(dwells)) % turns]


def _dithered(phi: Complexes, network: Network, rng: np.random.Generator) -> Complexes:
    """Quantise after turning each row by a random phase.

    That leaves its beam as it is but draws on other shifter states, so their errors average out over dwells.
    """
    return network.realise(phi * np.exp(2j * np.pi * rng.random((*phi.shape[:-1], 1))))
