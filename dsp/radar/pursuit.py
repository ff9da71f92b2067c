"""Choosing the targets of a neighbourhood by OMP or SAMP, for pulses, ramps and codes alike."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammainccinv

from .._numba import Booleans, Complexes, Floats
from ..errors import InputError, unknown_name
from ..solvers.omp import omp
from ..solvers.samp import samp
from .neighbourhood import Fit, Neighbourhood, least_squares, matched_energies, refined

MAX_TARGETS = 8
SEARCH_LOSS = 0.7  # of a target's energy is sure to show in a search, which has a coarse grid and no walk
_CHANCES = 2.5  # that noise has at each point searched, since a fit also reaches the peaks between them
_ALIASES = np.arange(-4, 5)
_NEAR_TIE = 0.94  # of the best alias's energy: a second one that matches this well is fitted too
_TELLING_WALK_CELLS = 0.25  # over a look: with less between two aliases, they are not told apart
_MISMATCH = 3e-3  # of a target's energy may be left beside it, since no real response is quite as modelled


@dataclass(frozen=True)
class Pursuit:
    """`name` is samp or omp. Either stops on the noise level, or at `targets` if their count is known."""

    name: str = "samp"
    targets: int | None = None

    def __post_init__(self) -> None:
        if self.name not in ("samp", "omp"):
            raise InputError(unknown_name("pursuit", self.name, ("samp", "omp")))

    @staticmethod
    def threshold(looks: int, points: int, false_alarm: float) -> float:
        """The evidence that noise in so many looks reaches with this chance, in a search of so many points."""
        return float(gammainccinv(looks, false_alarm / (_CHANCES * points)))

    def fit(self, near: Neighbourhood, tracked: Floats, peaks: Floats, threshold: float) -> Fit:
        """The targets round predicted tracks (T, 2) and the peaks of a search (P, 2), and any that those hid."""
        most = self.targets or MAX_TARGETS
        model = _Selection(near, tracked, threshold)
        fit = refined(near, np.empty((0, 2)))
        centres = np.vstack([tracked, peaks[model.is_new(peaks)]])
        for is_first in [True] + [False] * most:
            before = fit
            for target in self._proposals(near, centres, fit.residual, min(2 * most, 2 * len(centres) + 1)):
                if len(fit.targets) < most:
                    fit = model.with_target(fit, target)
            fit = model.with_best_aliases(model.with_common_alias(fit))
            if len(fit.targets) == most or not (is_first or model.cost(fit) < model.cost(before) - 1):
                break
            # A target that has no peak of its own shows in what the others leave.
            hidden, energy = near.strongest(fit.residual)
            if energy < SEARCH_LOSS * threshold:
                break
            centres = hidden[None]
        return fit

    def _proposals(self, near: Neighbourhood, centres: Floats, residual: Complexes, most: int) -> Floats:
        """The grid's targets that the pursuit picks, in the strongest mix of the channels and bursts."""
        atoms, grid = near.dictionary(centres)
        rows = residual.reshape(-1, residual.shape[2])
        energies, mixes = np.linalg.eigh(rows @ rows.conj().T)
        data = mixes[:, -1].conj() @ rows
        noise_energy = min(len(data), 0.999 * energies[-1])  # a faint target still gets its atom
        if self.name == "samp":
            return grid[samp(atoms, data, most, noise_energy)[0]]
        return grid[omp(np.ascontiguousarray(atoms.T), data, most, noise_energy, False)[0]]


@dataclass(frozen=True, eq=False)
class _Selection:
    """Which of the proposed targets stay: each must have evidence of its own."""

    near: Neighbourhood
    tracked: Floats
    threshold: float

    def cost(self, fit: Fit) -> float:
        return fit.cost(self.threshold)

    def is_new(self, targets: Floats) -> Booleans:
        """(K,): whether no track has settled each target's alias."""
        reach = [self.near.resolution_m, self.near.period_m_s / 4]
        is_near = np.asarray(np.all(np.abs(self.tracked - targets[:, None]) < reach, axis=2))
        return np.asarray(~is_near.any(axis=1))

    def with_target(self, fit: Fit, target: Floats) -> Fit:
        near = self.near
        if self._may_be_aliased(target):
            target = _best_aliases(near, target, fit.residual)[0]
        # A target between grid points takes several atoms. Once it is fitted, the others have nothing left to say.
        if matched_energies(near, target[None], fit.residual)[0] < SEARCH_LOSS * self.threshold:
            return fit
        larger = refined(near, np.vstack([fit.targets, target]))
        if self._may_be_aliased(
            target
        ):  # a wrong walk displaces the peak, so the first choice only comes near
            larger = _realiased(near, larger.targets, len(fit.targets))
        return min(fit, self._without_weak(larger), key=self.cost)

    def with_common_alias(self, fit: Fit) -> Fit:
        """Two close targets at one rate also look like several at its aliases, and no single change mends that."""
        near = self.near
        cells = near.cells_between(fit.targets[:, None], fit.targets)
        for close in np.unique((cells < [1.5, 1]).all(axis=2), axis=0):
            if close.sum() < 2 or np.ptp(fit.targets[close, 1]) < near.period_m_s / 2:
                continue
            middle_m = np.average(fit.targets[close, 0], weights=fit.energies[close])
            pair_m = middle_m + near.resolution_m * np.array([-1, 1]) / 3
            starts = [
                np.vstack([fit.targets[~close], np.c_[pair_m, [alias_m_s] * 2]])
                for rate_m_s in fit.targets[close, 1]
                for alias_m_s in _aliases_m_s(near, rate_m_s)
            ]
            start = min(starts, key=lambda start: np.linalg.norm(least_squares(near, near.atoms(start))[2]))
            paired = self._without_weak(refined(near, start))
            if self.cost(paired) < self.cost(fit):
                return paired
        return fit

    def with_best_aliases(self, fit: Fit) -> Fit:
        """An alias chosen beside a neighbour that was not yet fitted may be the wrong one, and leave a ghost."""
        for k in range(len(fit.targets) if len(fit.targets) > 1 else 0):
            if k < len(fit.targets) and self._may_be_aliased(fit.targets[k]):
                kept = np.abs(fit.targets[:, 0] - fit.targets[k, 0]) > 1.5 * self.near.resolution_m
                kept[k] = True
                retried = _realiased(self.near, fit.targets[kept], int(kept[:k].sum()))
                fit = min(fit, self._without_weak(retried), key=self.cost)
        return fit

    def _may_be_aliased(self, target: Floats) -> bool:
        near = self.near
        is_telling = near.period_m_s * near.duration_s > _TELLING_WALK_CELLS * near.resolution_m
        return near.repeats > 1 and is_telling and bool(self.is_new(target[None])[0])

    def _without_weak(self, fit: Fit) -> Fit:
        while len(fit.targets):
            cells_apart = self.near.cells_between(fit.targets[:, None], fit.targets)
            mismatch = _MISMATCH / (1 + np.sum(cells_apart**2, axis=2)) @ fit.energies
            margins = fit.evidence / (self.threshold + mismatch)
            if margins.min() > 1:
                break
            fit = refined(self.near, np.delete(fit.targets, margins.argmin(), axis=0))
        return fit


def _aliases_m_s(near: Neighbourhood, rate_m_s: float) -> Floats:
    return math.remainder(rate_m_s, near.period_m_s) + near.period_m_s * _ALIASES


def _best_aliases(near: Neighbourhood, target: Floats, residual: Complexes) -> Floats:
    """(A, 2): those that match the residual about equally well, the best first.

    The target may have been seen in any burst, and its peak lie a little aside.
    """
    rates_m_s = _aliases_m_s(near, target[1])
    seen_s = np.unique([near.burst_times_s[0], 0, near.burst_times_s[-1]])
    shifts_m = np.add.outer(-np.outer(rates_m_s, seen_s), near.resolution_m * np.arange(-1, 2) / 2)
    places = np.broadcast_arrays(target[0] + shifts_m.reshape(len(rates_m_s), -1), rates_m_s[:, None])
    aliases = np.stack(places, axis=-1)
    matches = matched_energies(near, aliases.reshape(-1, 2), residual).reshape(len(rates_m_s), -1)
    best = np.argsort(-matches.max(axis=1))[:2]
    best = best[matches[best].max(axis=1) >= _NEAR_TIE * matches.max()]
    return np.asarray(aliases[best, matches[best].argmax(axis=1)])


def _realiased(near: Neighbourhood, targets: Floats, index: int) -> Fit:
    """With that target at the alias which best explains what the others leave."""
    others = np.delete(targets, index, axis=0)
    left = least_squares(near, near.atoms(others))[2] if len(others) else near.looks
    aliases = _best_aliases(near, targets[index], left)
    fits = [refined(near, np.insert(others, index, alias, axis=0)) for alias in aliases]
    return min(fits, key=lambda fit: fit.misfit)
