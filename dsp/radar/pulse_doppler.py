"""Pulse-Doppler radar: a search, then pursuit on a local dictionary, then a fit off the grid."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats
from ..errors import InputError, unknown_name
from ..signals.observation import Dwell
from ..signals.waveforms import Pulse, metres_per_sample
from ..solvers.omp import omp
from ..solvers.samp import samp
from .cfar import vertex
from .delay_doppler import BLOCK, CompressedBurst, Neighbourhood, PulseModel
from .echoes import Echo, Look, RadarTrack, RangeDopplerMap, Sensor

_MAX_TARGETS = 8
_LOCAL_CELLS = np.arange(-3, 4) / 3  # the dictionary's delays round a prediction
_ALIASES = np.arange(-4, 5)
_STEPS = np.array([[0, 0], [1e-2, 0], [0, 1e-3]])  # for slopes: in samples, and in m/s


class MatchedFinder:
    """The baseline: the interpolated peaks of a matched filter. `compression` is the share of samples kept."""

    _CHANCES = 1.0  # how many independent chances noise has to pass the threshold, at each point searched

    def __init__(
        self, sensor: Sensor, false_alarm: float = 1e-3, *, compression: float = 1.0, seed: int = 0
    ) -> None:
        pulse = sensor.waveform
        if not isinstance(pulse, Pulse) or sensor.array.elements > 1:
            raise InputError("this method needs pulses on a single antenna, as in mock:pulse-doppler")
        self._model = model = PulseModel(sensor, pulse, compression, np.random.default_rng(seed))
        self._resolution_m = metres_per_sample(pulse.bandwidth_hz)
        self._threshold = math.log(self._CHANCES * model.size * len(model.rates_m_s) / false_alarm)

    def find(self, dwells: Sequence[Dwell], expected: Sequence[RadarTrack]) -> list[Look]:
        model = self._model
        repeats = self._model.pulse.repeats
        looks = []
        for first in range(0, len(dwells) - repeats + 1, repeats):
            pulses = dwells[first : first + repeats]
            burst = model.compress(np.array([pulse.samples[0] for pulse in pulses], complex))
            power = burst.search()
            echoes = sorted(self._echoes(burst, power, expected), key=lambda echo: -echo.snr_db)
            ranges_m = model.pulse.start_m + model.sample_m * np.arange(model.size)
            picture = RangeDopplerMap(power, ranges_m, model.rates_m_s)
            looks.append(
                Look((pulses[0].time_s + pulses[-1].time_s) / 2, self._resolution_m, tuple(echoes), picture)
            )
        return looks

    def _echoes(self, burst: CompressedBurst, power: Floats, expected: Sequence[RadarTrack]) -> list[Echo]:
        model = self._model
        echoes = []
        step_m_s = model.period_m_s / len(power)
        for v, n in self._peaks(power, self._threshold):
            rate_m_s = model.rates_m_s[v] + step_m_s * vertex(
                power[:, n].take([v - 1, v, v + 1], mode="wrap")
            )
            std = math.hypot(0.02, 0.6 / math.sqrt(power[v, n])) * np.array(
                [self._resolution_m / model.sample_m, 2 * step_m_s]
            )
            echoes.append(
                self._echo(np.array([n + vertex(power[v, n - 1 : n + 2]), rate_m_s]), std, power[v, n])
            )
        return echoes

    def _peaks(self, power: Floats, threshold: float) -> list[tuple[int, int]]:
        """The best rate at each delay that stands out. A pulse's length to each side is taken for its sidelobes."""
        reach = self._model.reach
        best = power.max(axis=0)
        peaks = list[tuple[int, int]]()
        best[:reach] = best[-reach:] = 0
        while len(peaks) < _MAX_TARGETS and best[n := int(best.argmax())] > threshold:
            peaks.append((int(power[:, n].argmax()), n))
            best[max(n - 3 * reach // 2, 0) : n + 3 * reach // 2 + 1] = 0
        return peaks

    def _echo(self, target: Floats, std: Floats, snr: float) -> Echo:
        model = self._model
        range_m = model.pulse.start_m + model.sample_m * target[0]
        range_std_m = model.sample_m * std[0]
        snr_db = 10 * math.log10(snr)
        return Echo(
            float(range_m), float(range_std_m), snr_db, float(target[1]), float(std[1]), model.period_m_s
        )


class PursuitFinder(MatchedFinder):
    """`pursuit` is samp or omp. Either stops on the noise level, or at `targets` if their count is known."""

    _CHANCES = 2.5  # a fit off the grid also reaches the peaks between the points

    def __init__(
        self,
        sensor: Sensor,
        false_alarm: float = 1e-3,
        *,
        pursuit: str = "samp",
        targets: int | None = None,
        compression: float = 0.5,
        seed: int = 0,
    ) -> None:
        if pursuit not in ("samp", "omp"):
            raise InputError(unknown_name("pursuit", pursuit, ("samp", "omp")))
        super().__init__(sensor, false_alarm, compression=compression, seed=seed)
        self._pursuit = pursuit
        self._most = targets or _MAX_TARGETS

    def _echoes(self, burst: CompressedBurst, power: Floats, expected: Sequence[RadarTrack]) -> list[Echo]:
        model = self._model
        cell = self._resolution_m / self._model.sample_m
        centres = [((t.range_m - model.pulse.start_m) / model.sample_m, t.range_rate_m_s) for t in expected]
        centres = [(delay, rate_m_s) for delay, rate_m_s in centres if 0 <= delay < model.size]
        tracked = np.reshape(centres, (-1, 2))
        # The search leaves out the walk, which costs a fast target some decibels.
        for _, n in self._peaks(power, 0.7 * self._threshold):
            if all(abs(n - delay) > cell for delay, _ in centres):
                centres.append((n, 0.0))
        if not centres:
            return []
        fit = self._pursue(burst, np.array(centres, float), tracked, cell)
        # A target too near the first to have a peak of its own shows in what that one leaves.
        if len(fit.targets) < self._most and fit.misfit > burst.noise * _noise_limit(fit.residual):
            around = [
                target + np.array([side * cell, 0]) for target in fit.targets for side in (-4, -2, 0, 2, 4)
            ]
            fit = self._pursue(burst, np.vstack([centres, *around]), tracked, cell)
        return [self._echo(*target) for target in zip(fit.targets, fit.std, fit.evidence, strict=True)]

    def _pursue(self, burst: CompressedBurst, centres: Floats, tracked: Floats, cell: float) -> "_Fit":
        model = self._model
        delays = (centres[:, :1] + cell * _LOCAL_CELLS).ravel()
        starts = BLOCK * np.arange(model.size // BLOCK) + (BLOCK - 1) / 2
        near = Neighbourhood(
            burst, np.flatnonzero(np.abs(starts - delays[:, None]).min(axis=0) < model.reach + BLOCK / 2)
        )
        atoms, grid = near.dictionary(delays, centres[:, 1].repeat(len(_LOCAL_CELLS)))
        data = near.data
        limit = min(2 * self._most, 2 * len(centres) + 2)
        if self._pursuit == "samp":
            support, _ = samp(atoms, data, limit, burst.noise * len(data))
        else:
            support, _ = omp(np.ascontiguousarray(atoms.T), data, limit, burst.noise * len(data), False)

        def is_new(target: Floats) -> bool:
            return not (np.abs(tracked - target) < [cell, model.period_m_s / 4]).all(axis=1).any()

        # A target between grid points takes several atoms. Once it is fitted, the others have nothing left to say.
        fit = _Fit(np.empty((0, 2)), np.empty((0, 2)), np.empty(0), data)
        for g in support:
            if (
                len(fit.targets) == self._most
                or abs(np.vdot(atoms[g], fit.residual)) ** 2 < self._threshold / 2
            ):
                continue
            new = grid[g]
            if is_new(new):
                for _ in range(2):  # a wrong walk displaces the peak, so the first choice only comes near
                    start = np.vstack([fit.targets, _best_alias(near, new, fit.residual)])
                    new = _refined(near, start).targets[-1]
            larger = _refined(near, np.vstack([fit.targets, new]))
            if larger.evidence[-1] > self._threshold:
                fit = self._without_weak(near, larger)
        # An alias chosen beside a neighbour that was not yet fitted may be the wrong one, and leave a ghost.
        for k in range(len(fit.targets) if len(fit.targets) > 1 else 0):
            if k < len(fit.targets) and is_new(fit.targets[k]):
                kept = np.abs(fit.targets[:, 0] - fit.targets[k, 0]) > 1.5 * cell
                kept[k] = True
                retried = self._without_weak(near, _realiased(near, fit.targets[kept], int(kept[:k].sum())))
                fit = min(fit, retried, key=self._cost)
        return fit

    def _cost(self, fit: "_Fit") -> float:
        return fit.misfit + self._threshold * len(fit.targets)

    def _without_weak(self, near: Neighbourhood, fit: "_Fit") -> "_Fit":
        while len(fit.targets) > 1 and fit.evidence.min() <= self._threshold:
            fit = _refined(near, np.delete(fit.targets, fit.evidence.argmin(), axis=0))
        return fit


def _noise_limit(residual: Complexes) -> float:
    """The most energy that noise of unit power would leave: its mean, and four deviations."""
    return len(residual) + 4 * math.sqrt(len(residual))


class _Fit(NamedTuple):
    """targets, std: (K, 2), delays and rates. evidence: (K,), the energy that only each can explain."""

    targets: Floats
    std: Floats
    evidence: Floats
    residual: Complexes

    @property
    def misfit(self) -> float:
        """The energy that the targets leave unexplained."""
        return float(np.vdot(self.residual, self.residual).real)


def _best_alias(near: Neighbourhood, target: Floats, residual: Complexes) -> Floats:
    period_m_s = near.burst.model.period_m_s
    rates_m_s = math.remainder(target[1], period_m_s) + period_m_s * _ALIASES
    aliases = np.array([(target[0] + shift, rate_m_s) for shift in range(-2, 3) for rate_m_s in rates_m_s])
    atoms = near.atoms(aliases)
    return np.asarray(aliases[np.argmax(np.abs(atoms.conj() @ residual) / np.linalg.norm(atoms, axis=1))])


def _realiased(near: Neighbourhood, targets: Floats, index: int) -> _Fit:
    """With that target at the alias which best explains what the others leave."""
    others = near.atoms(targets)[np.arange(len(targets)) != index].T
    targets = targets.copy()
    left = near.data - others @ np.linalg.lstsq(others, near.data)[0]
    targets[index] = _best_alias(near, targets[index], left)
    return _refined(near, targets)


def _refined(near: Neighbourhood, targets: Floats) -> _Fit:
    """Gauss-Newton on delays and rates, with the amplitudes projected out."""
    data = near.data
    count = len(targets)
    longest = np.array([0.5, near.burst.model.period_m_s / len(near.burst.model.rates_m_s) / 2])
    for _ in range(8):
        stencil = near.atoms((targets + _STEPS[:, None]).reshape(-1, 2)).reshape(3, count, -1)
        atoms = stencil[0]
        gram = atoms.conj() @ atoms.T
        inverse = np.linalg.inv(gram + 1e-9 * (gram.trace().real + 1e-30) * np.eye(count))
        amplitudes = inverse @ (atoms.conj() @ data)
        residual = data - amplitudes @ atoms
        slopes = ((stencil[1:] - atoms) * (amplitudes / _STEPS.sum(axis=0)[:, None])[..., None]).reshape(
            2 * count, -1
        )
        slopes -= slopes @ atoms.conj().T @ inverse.T @ atoms
        covariance = np.linalg.inv(2 * (slopes.conj() @ slopes.T).real + 1e-6 * np.eye(2 * count))
        step = (covariance @ (2 * (slopes.conj() @ residual).real)).reshape(2, count).T
        std = np.sqrt(covariance.diagonal()).reshape(2, count).T
        targets = targets + np.clip(step, -longest, longest)
        if (np.abs(step) < 0.5 * std).all():
            break
    return _Fit(targets, std, np.abs(amplitudes) ** 2 / inverse.diagonal().real, residual)
