"""The stage that chooses a frame's Φ from the prior."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._numba import Booleans, Complexes, Floats
from ..errors import InputError
from ..fitting.likelihood import Sources, element_factors, linear_parameters
from ..geometry.array import DEFAULT_MODEL_ERROR, ModelError
from ..geometry.manifold import Manifold
from ..geometry.network import Network
from ..geometry.prior import Prior
from ..signals.clutter import Clutter
from .matrices import (
    bound_in_clutter,
    closed_form_phi,
    gram_matching_phi,
    project_onto_groups,
    random_phi,
    refine_on_bound,
)

_LEAKED_SHARE = 0.1  # of the sources' power: the most that weight errors count as noise
_NULL_MARGIN = (
    30.0  # in power. Deeper nulls on clutter would leave mostly what the weights' errors let through
)
_JITTER_RAD = 0.2  # enough to part dwells that start alike, and it costs a beam only 4% of its gain
_COARSE_PHASES = 16  # with no more states than this, the rounding costs enough to be worth choosing
_LARGE_PHI = 2**14  # entries
_DWELLS_ON_A_PEAK = 2
_ROUNDINGS = 8  # to choose from. Each takes as long as a step of the descent.


@dataclass(frozen=True, eq=False)
class FramePlan:
    """What a frame has to work with. `samples` is for each dwell, and `clutter` is what the estimator removes."""

    manifold: Manifold
    network: Network
    dwells: int
    samples: int
    model_error: ModelError = DEFAULT_MODEL_ERROR
    receiver_noise: float = 0.0
    clutter: Clutter | None = None


class Designer(Protocol):
    """The stage that chooses the combiner's settings, the measurement matrix Φ."""

    def design(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Complexes:
        """Φ (T, m, M) for the next frame, within the network's limits."""


@dataclass(frozen=True)
class RandomDesigner:
    """Ignores the prior: every dwell searches."""

    def design(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Complexes:
        return plan.network.realise(random_phi(plan.network, plan.dwells, rng))


@dataclass(frozen=True)
class GaussianDesigner:
    """Ignores the prior: independent complex normal weights, the usual matrix of compressed sensing."""

    def design(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Complexes:
        draws = rng.standard_normal((plan.dwells, *plan.network.mask.shape, 2)).view(complex)[..., 0]
        return plan.network.realise(plan.network.constrain(draws))


@dataclass(frozen=True)
class ClosedFormDesigner:
    """Points the beams at the prior, and keeps `search_share` of the dwells random so that focus cannot blind."""

    search_share: float = 0.25

    def __post_init__(self) -> None:
        if not 0 < self.search_share <= 1:
            raise InputError(f"search_share is {self.search_share}: give a share above 0, and at most 1")

    def design(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Complexes:
        phi = random_phi(plan.network, plan.dwells, rng)
        focused = self._focused_rows(prior, plan, rng)
        self._aim_search(phi, prior, plan, rng)
        if not len(prior) or not focused.any():
            return plan.network.realise(phi)
        phi[focused] = self._beams(prior, plan, int(focused.any(axis=1).sum()), rng)[focused]
        return self._settle(phi, focused, prior, plan, rng)

    def _search_dwells(self, prior: Prior, plan: FramePlan) -> int:
        share = (
            max(self.search_share, min(2 * self.search_share, 0.5))
            if prior.needs_search
            else self.search_share
        )
        return math.ceil(share * plan.dwells)

    def _aim_search(self, phi: Complexes, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> None:
        """Turn dwells that would search at random into beams on the directions where the evidence is undecided."""
        searching = self._search_dwells(prior, plan) if len(prior) else plan.dwells
        aimed = min(searching - searching // 4, _DWELLS_ON_A_PEAK * len(prior.undecided))
        if not aimed or plan.dwells == 1:
            return
        beams = plan.manifold.steering(prior.undecided).T.conj()
        # A group's further channels stay random, since copies of one beam would add nothing.
        firsts = [channels[0] for channels, _ in plan.network.groups]
        for turn in range(aimed):
            beam = plan.network.constrain(beams[turn % len(beams), None] * plan.network.mask)
            phi[-1 - turn, firsts] = beam[firsts]

    def _focused_rows(self, prior: Prior, plan: FramePlan, rng: np.random.Generator) -> Booleans:
        """(T, m). The last dwells search. In a frame of one, some of each group's channels do, or else some frames."""
        focused = np.ones((plan.dwells, plan.network.channels), bool)
        if plan.dwells > 1:
            focused[-self._search_dwells(prior, plan) :] = False
        elif all(self.search_share * len(channels) >= 1 for channels, _ in plan.network.groups):
            for channels, _ in plan.network.groups:
                focused[0, channels[-int(self.search_share * len(channels)) :]] = False
        else:
            focused[:] = rng.random() >= self.search_share
        return focused

    def _beams(self, prior: Prior, plan: FramePlan, dwells: int, rng: np.random.Generator) -> Complexes:
        """(T, m, M): the closed form. Over the focused `dwells`, sources take turns at a group's channels."""
        network = plan.network
        manifold = plan.manifold
        at_once = min(len(channels) for channels, _ in network.groups)
        turns = min(math.ceil(len(prior) / at_once), dwells)
        if (
            turns == len(prior)
            and network.channels == len(network.groups)
            and prior.std_deg.max() < manifold.field.pinned_deg
        ):
            # D P then has rank one, and the closed form is the steering vector: no need to decompose it.
            beams = manifold.steering(prior.directions).T.conj()[:, None, :]
        else:
            each = prior.on_grid(manifold.grid, manifold.field.pinned_deg)
            # A vague source counts no more than a sure one.
            each /= np.linalg.norm(each, axis=1, keepdims=True)
            probability = np.stack([each[turn::turns].sum(axis=0) for turn in range(turns)])
            beams = _grouped_closed_form(manifold.dictionary, probability, network)
        return network.constrain(beams)[(rng.integers(turns) + np.arange(plan.dwells)) % turns]

    def _settle(
        self, phi: Complexes, focused: Booleans, prior: Prior, plan: FramePlan, rng: np.random.Generator
    ) -> Complexes:
        return _dithered(phi, plan.network, rng)


@dataclass(frozen=True)
class PrintedDesigner(ClosedFormDesigner):
    """Equations 10 to 15 as printed, for comparison: all sources at once, and rows of any scale projected.

    floor: α, the prior's weight far from every expected source.
    """

    floor: float = 0.1

    def _beams(self, prior: Prior, plan: FramePlan, dwells: int, rng: np.random.Generator) -> Complexes:
        network = plan.network
        manifold = plan.manifold
        probability = prior.weights(manifold.grid, manifold.field.pinned_deg, self.floor)
        dense = gram_matching_phi(manifold.dictionary, probability, network.channels)
        beams = dense if len(network.groups) == 1 else project_onto_groups(dense, network)
        return np.broadcast_to(network.constrain(beams), (plan.dwells, *beams.shape))


@dataclass(frozen=True)
class AdaptiveDesigner(ClosedFormDesigner):
    """The closed form, then `steps` of descent on the frame's Cramér-Rao bound.

    With fewer channels in a group than sources, the closed form alone can be worse than random.
    A large Φ takes a third of the steps, which bring it within a tenth of what all of them would.
    """

    steps: int = 6

    def _settle(
        self, phi: Complexes, focused: Booleans, prior: Prior, plan: FramePlan, rng: np.random.Generator
    ) -> Complexes:
        network = plan.network
        geometry = plan.manifold.geometry
        rho = float(plan.receiver_noise)
        powers = 10 ** (np.clip(prior.snr_db, -30, 60) / 10)
        # Weight errors act like noise that more samples do not average. Counting it stops a design from
        # leaning on nulls deeper than the hardware can make.
        noise = 1 + min(plan.samples * plan.model_error.relative_rms**2, 1.0) * _LEAKED_SHARE * powers.sum()
        sources = Sources(np.ascontiguousarray(prior.directions), powers, float(noise))
        elements = element_factors(geometry, sources, plan.manifold.array.is_uncoupled)
        linear = linear_parameters(sources, geometry.angles)
        colour = _colour(plan, float(noise))

        # Dwells that start alike would stay alike.
        if plan.dwells > 1:
            paths = focused[..., None] & network.mask
            phi[paths] *= np.exp(1j * _JITTER_RAD * rng.standard_normal(phi[focused].shape)[paths[focused]])
        steps = self.steps if phi.size <= _LARGE_PHI else math.ceil(self.steps / 3)
        phi = refine_on_bound(elements, linear, phi, focused, network.mask, network.taper, rho, steps, colour)
        if network.phases_deg is None or len(network.phases_deg) > _COARSE_PHASES:
            return _dithered(phi, network, rng)
        roundings = [_dithered(phi, network, rng) for _ in range(_ROUNDINGS)]
        return min(
            roundings,
            key=lambda rounded: bound_in_clutter(elements, linear, rounded, network.mask, rho, colour)[0],
        )


def _colour(plan: FramePlan, noise: float) -> Complexes | None:
    """L (M, M), with L Lᴴ the covariance of the plan's clutter and of white `noise`, over that noise."""
    if plan.clutter is None:
        return None
    excess = np.maximum(plan.clutter.values / plan.clutter.floor - 1, 0)
    leaked = _NULL_MARGIN * plan.model_error.variances[0].sum() * excess.mean()
    return np.asarray(plan.clutter.vectors * np.sqrt(1 + (excess + leaked) / noise))


def _grouped_closed_form(dictionary: Complexes, probability: Floats, network: Network) -> Complexes:
    """(..., m, M): each group's own closed form. That is the projection of the dense one with its rows weighed
    by their singular values, which also puts each group's most telling beams first.
    """
    beams = np.zeros((*probability.shape[:-1], *network.mask.shape), complex)
    for channels, elements in network.groups:
        beams[..., channels[:, None], elements] = closed_form_phi(
            dictionary[elements], probability, len(channels)
        )
    return beams


def _dithered(phi: Complexes, network: Network, rng: np.random.Generator) -> Complexes:
    """Quantise after turning each row by a random phase.

    That leaves its beam as it is but draws on other shifter states, so their errors average out over dwells.
    """
    return network.realise(phi * np.exp(2j * np.pi * rng.random((*phi.shape[:-1], 1))))
