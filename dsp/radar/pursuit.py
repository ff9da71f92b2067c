"""Pursuit on a local delay-Doppler dictionary, then a fit off the grid. It serves pulses, ramps and codes.

A target at range r in the middle of a look, receding at v, gives in repeat d of burst b, at channel c,

    a_bc s(r + v t_bd) exp(j 2π f v t_bd)        s: the response of a point        f: Doppler in Hz per m/s

The amplitudes a are free, and give the bearing afterwards. Doppler repeats every 1 / (f T) for repeats T apart,
and the walk of the envelope tells those aliases apart. A target is a row (r, v).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from .._numba import Booleans, Complexes, Floats
from ..errors import InputError, unknown_name
from ..solvers.omp import omp
from ..solvers.samp import samp
from .bearings import Cell
from .echoes import Echo

MAX_TARGETS = 8
SEARCH_LOSS = 0.7  # of a target's energy is sure to show in a search, which has a coarse grid and no walk
_CHANCES = 2.5  # that noise has at each point searched, since a fit also reaches the peaks between them
_RANGE_CELLS = np.arange(-3, 4) / 3  # the dictionary round each centre
_RATE_CELLS = np.arange(-2, 3) / 2
_ALIASES = np.arange(-4, 5)
_NEAR_TIE = 0.94  # of the best alias's energy: a second one that matches this well is fitted too
_TELLING_WALK_CELLS = 0.25  # over a look: with less between two aliases, they are not told apart
_STEPS_CELLS = np.array([[0, 0], [5e-3, 0], [0, 5e-4]])  # for slopes
_LONGEST_STEP_CELLS = 0.25
_MISMATCH = 3e-3  # of a target's energy may be left beside it, since no real response is quite as modelled
_LEAST_STD_CELLS = 0.01  # for the same reason


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The samples of a look that lie near its targets, in white noise of unit power.

    data: (B, m, D', R), after the `whitener` (D', D) has cancelled the clutter over the D repeats.
    response: s, from ranges (...) to (..., R). ranges_m: (G,), where targets may be, half a cell apart.
    burst_times_s: (B,), from the middle of the look.
    walk_sign: -1 for bursts that are stored backwards in time, as a live bench's ramps are.
    """

    data: Complexes
    whitener: Complexes
    response: Callable[[Floats], Complexes]
    ranges_m: Floats
    resolution_m: float
    burst_times_s: Floats
    interval_s: float
    doppler_hz_per_m_s: float
    walk_sign: int = 1

    @property
    def repeats(self) -> int:
        return self.whitener.shape[1]

    @property
    def period_m_s(self) -> float:
        return 1 / abs(self.doppler_hz_per_m_s * self.interval_s)

    @cached_property
    def cell(self) -> Floats:
        """(2,): the resolution in range and in rate."""
        return np.array([self.resolution_m, self.period_m_s / self.repeats])

    @cached_property
    def times_s(self) -> Floats:
        """(D,), from the middle of a burst."""
        return (np.arange(self.repeats) - (self.repeats - 1) / 2) * self.interval_s

    @property
    def duration_s(self) -> float:
        return float(np.ptp(self.burst_times_s)) + self.repeats * self.interval_s

    @cached_property
    def looks(self) -> Complexes:
        """(B, m, N): the data as vectors."""
        return self.data.reshape(*self.data.shape[:2], -1)

    def cells_between(self, targets: Floats, other: Floats) -> Floats:
        """(K, 2): how far each lies from the nearest alias of the other."""
        range_cells, rate_cells = np.moveaxis((targets - other) / self.cell, -1, 0)
        half = self.repeats / 2
        return np.abs(np.stack([range_cells, (rate_cells + half) % self.repeats - half], axis=-1))

    def _filters(self, rates_m_s: Floats) -> Complexes:
        """(K, D', D): Doppler's phases, then the whitener."""
        turns = self.doppler_hz_per_m_s * np.outer(rates_m_s, self.times_s)
        return np.asarray(self.whitener * np.exp(2j * np.pi * turns)[:, None])

    def atoms(self, targets: Floats) -> Complexes:
        """(B, K, N)."""
        walk_m = targets[:, 1:] * (self.burst_times_s[:, None, None] + self.walk_sign * self.times_s)
        atoms = self._filters(targets[:, 1]) @ self.response(targets[:, :1] + walk_m)
        return np.asarray(atoms.reshape(*atoms.shape[:2], -1))

    def dictionary(self, centres: Floats) -> tuple[Complexes, Floats]:
        """Unit atoms (G, N) of a burst in mid-look, and their targets (G, 2). Each has its centre's walk."""
        ranges_m = centres[:, :1] + self.cell[0] * _RANGE_CELLS
        rates_m_s = centres[:, 1:] + self.cell[1] * (_RATE_CELLS if self.repeats > 1 else np.zeros(1))
        walking = self.response(
            ranges_m[..., None] + self.walk_sign * centres[:, 1, None, None] * self.times_s
        )
        filters = self._filters(rates_m_s.ravel()).reshape(len(centres), 1, -1, self.repeats)
        atoms = (filters @ walking).reshape(-1, self.looks.shape[2])
        grid = np.stack(np.broadcast_arrays(ranges_m[:, :, None], rates_m_s[:, None]), axis=-1)
        return _unit(atoms), grid.reshape(-1, 2)

    def strongest(self, residual: Complexes) -> tuple[Floats, float]:
        """The target that a matched filter finds in `residual` (B, m, N), and its energy."""
        rates_m_s = self.period_m_s * np.fft.fftfreq(2 * self.repeats if self.repeats > 1 else 1)
        over_repeats = _unit(self._filters(rates_m_s).sum(axis=2)).conj()
        over_ranges = _unit(self.response(self.ranges_m)).conj().T
        matched = over_repeats @ (residual.reshape(self.data.shape) @ over_ranges)
        power = np.sum(np.abs(matched) ** 2, axis=(0, 1))
        v, n = np.unravel_index(power.argmax(), power.shape)
        return np.array([self.ranges_m[n], rates_m_s[v]]), float(power[v, n])


class Fit(NamedTuple):
    """targets, std: (K, 2). amplitudes: (B, m, K). residual: (B, m, N).

    evidence: (K,), the energy that only each target can explain. energies: (K,), that of each by itself.
    """

    targets: Floats
    std: Floats
    evidence: Floats
    energies: Floats
    amplitudes: Complexes
    residual: Complexes

    @property
    def misfit(self) -> float:
        """The energy that the targets leave unexplained."""
        return float(np.vdot(self.residual, self.residual).real)

    def cost(self, threshold: float) -> float:
        return self.misfit + threshold * len(self.targets)

    def cell(self, k: int, noise_gains: Floats, threshold: float) -> Cell:
        """For its bearing. noise_gains: (B, m), the amplitudes that the channels were divided by."""
        snapshots = noise_gains * self.amplitudes[..., k]
        return Cell(snapshots, snapshots, self.evidence[k] / threshold, snr=self.evidence[k] / snapshots.size)

    def echo(self, k: int, near: Neighbourhood) -> Echo:
        (range_m, rate_m_s), looks = self.targets[k].tolist(), self.amplitudes[..., k].size
        range_std_m, rate_std_m_s = np.hypot(self.std[k], _LEAST_STD_CELLS * near.cell).tolist()
        snr_db = 10 * math.log10(self.energies[k] / looks)
        if near.repeats == 1:
            return Echo(range_m, range_std_m, snr_db)
        return Echo(range_m, range_std_m, snr_db, rate_m_s, rate_std_m_s, near.period_m_s)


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
        fit = _refined(near, np.empty((0, 2)))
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
        return np.asarray(~(np.abs(self.tracked - targets[:, None]) < reach).all(axis=2).any(axis=1))

    def with_target(self, fit: Fit, target: Floats) -> Fit:
        near = self.near
        if self._may_be_aliased(target):
            target = _best_aliases(near, target, fit.residual)[0]
        # A target between grid points takes several atoms. Once it is fitted, the others have nothing left to say.
        if _matches(near, target[None], fit.residual)[0] < SEARCH_LOSS * self.threshold:
            return fit
        larger = _refined(near, np.vstack([fit.targets, target]))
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
            start = min(starts, key=lambda start: np.linalg.norm(_amplitudes(near, near.atoms(start))[2]))
            paired = self._without_weak(_refined(near, start))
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
            fit = _refined(self.near, np.delete(fit.targets, margins.argmin(), axis=0))
        return fit


def _unit(vectors: Complexes) -> Complexes:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12))


def _matches(near: Neighbourhood, targets: Floats, residual: Complexes) -> Floats:
    """(K,): the energy that each target alone would take from the residual."""
    matched = _unit(near.atoms(targets)).conj() @ residual.swapaxes(1, 2)
    return np.asarray(np.sum(np.abs(matched) ** 2, axis=(0, 2)))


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
    matches = _matches(near, aliases.reshape(-1, 2), residual).reshape(len(rates_m_s), -1)
    best = np.argsort(-matches.max(axis=1))[:2]
    best = best[matches[best].max(axis=1) >= _NEAR_TIE * matches.max()]
    return np.asarray(aliases[best, matches[best].argmax(axis=1)])


def _realiased(near: Neighbourhood, targets: Floats, index: int) -> Fit:
    """With that target at the alias which best explains what the others leave."""
    others = np.delete(targets, index, axis=0)
    left = _amplitudes(near, near.atoms(others))[2] if len(others) else near.looks
    aliases = _best_aliases(near, targets[index], left)
    fits = [_refined(near, np.insert(others, index, alias, axis=0)) for alias in aliases]
    return min(fits, key=lambda fit: fit.misfit)


def _amplitudes(near: Neighbourhood, atoms: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """Least squares for atoms (B, K, N): the amplitudes (B, m, K), the inverse Gram matrices, and the residual."""
    adjoint = atoms.conj().swapaxes(1, 2)
    gram = atoms @ adjoint
    inverse = np.linalg.inv(gram + 1e-9 * (np.abs(gram).max() + 1e-30) * np.eye(atoms.shape[1]))
    amplitudes = near.looks @ adjoint @ inverse
    return amplitudes, inverse, near.looks - amplitudes @ atoms


def _refined(near: Neighbourhood, targets: Floats) -> Fit:
    """Gauss-Newton on ranges and rates, in cells, with the amplitudes projected out."""
    count = len(targets)
    if not count:
        return Fit(targets, targets, np.empty(0), np.empty(0), near.looks[..., :0], near.looks)
    is_free = np.repeat([True, near.repeats > 1], count)
    for _ in range(12):
        stencil = near.atoms((targets + near.cell * _STEPS_CELLS[:, None]).reshape(-1, 2))
        atoms = stencil[:, :count]
        amplitudes, inverse, residual = _amplitudes(near, atoms)
        scale = is_free / _STEPS_CELLS.sum(axis=0).repeat(count)
        slopes = (stencil[:, count:] - np.tile(atoms, (2, 1))) * scale[:, None]
        slopes -= slopes @ atoms.conj().swapaxes(1, 2) @ inverse @ atoms
        weights = np.tile(amplitudes, 2).conj().swapaxes(1, 2)  # (B, 2 K, m)
        fisher = (slopes.conj() @ slopes.swapaxes(1, 2)) * (weights @ weights.conj().swapaxes(1, 2))
        covariance = np.linalg.inv(2 * fisher.sum(axis=0).real + np.eye(2 * count))  # a cell is the prior
        gradient = 2 * np.sum(weights * (slopes.conj() @ residual.swapaxes(1, 2)), axis=(0, 2)).real
        step, std = (x.reshape(2, count).T for x in (covariance @ gradient, np.sqrt(covariance.diagonal())))
        targets = targets + near.cell * np.clip(step, -_LONGEST_STEP_CELLS, _LONGEST_STEP_CELLS)
        if (np.abs(step) < 0.5 * std).all():
            break
    powers = np.sum(np.abs(amplitudes) ** 2, axis=1)
    evidence = np.sum(powers / inverse.diagonal(0, 1, 2).real, axis=0)
    energies = np.sum(powers * np.linalg.norm(atoms, axis=2) ** 2, axis=0)
    return Fit(targets, std * near.cell, evidence, energies, amplitudes, residual)


def static_canceller(repeats: int) -> Complexes:
    """(D - 1, D): orthonormal rows that a static echo does not pass, so noise stays white."""
    return np.asarray(np.fft.fft(np.eye(repeats), norm="ortho")[1:])
