"""Point targets in the samples near them: their local delay-Doppler dictionary, and their fit off its grid.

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

from .._numba import Complexes, Floats
from .bearings import Cell
from .echoes import Echo

_RANGE_CELLS = np.arange(-3, 4) / 3  # the dictionary round each centre
_RATE_CELLS = np.arange(-2, 3) / 2
_STEPS_CELLS = np.array([[0, 0], [5e-3, 0], [0, 5e-4]])  # for slopes
_LONGEST_STEP_CELLS = 0.25
_LEAST_STD_CELLS = 0.01  # no real response is quite as modelled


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
        return len(self.whitener.T)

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
        return np.asarray(np.abs(np.stack([range_cells, (rate_cells + half) % self.repeats - half], axis=-1)))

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


def _unit(vectors: Complexes) -> Complexes:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-12))


def matched_energies(near: Neighbourhood, targets: Floats, residual: Complexes) -> Floats:
    """(K,): the energy that each target alone would take from the residual."""
    matched = _unit(near.atoms(targets)).conj() @ residual.swapaxes(1, 2)
    return np.asarray(np.sum(np.abs(matched) ** 2, axis=(0, 2)))


def least_squares(near: Neighbourhood, atoms: Complexes) -> tuple[Complexes, Complexes, Complexes]:
    """Least squares for atoms (B, K, N): the amplitudes (B, m, K), the inverse Gram matrices, and the residual."""
    adjoint = atoms.conj().swapaxes(1, 2)
    gram = atoms @ adjoint
    inverse = np.linalg.inv(gram + 1e-9 * (np.abs(gram).max() + 1e-30) * np.eye(atoms.shape[1]))
    amplitudes = near.looks @ adjoint @ inverse
    return amplitudes, inverse, near.looks - amplitudes @ atoms


def refined(near: Neighbourhood, targets: Floats) -> Fit:
    """Gauss-Newton on ranges and rates, in cells, with the amplitudes projected out."""
    count = len(targets)
    if not count:
        return Fit(targets, targets, np.empty(0), np.empty(0), near.looks[..., :0], near.looks)
    is_free = np.repeat([True, near.repeats > 1], count)
    for _ in range(12):
        stencil = near.atoms((targets + near.cell * _STEPS_CELLS[:, None]).reshape(-1, 2))
        atoms = stencil[:, :count]
        amplitudes, inverse, residual = least_squares(near, atoms)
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
