"""Weighted least-squares fit of all element gains and phases, from dwells that share no phase reference.

    z_t = c_t g ⊙ (B_t h) + error

z_t is the source's spatial signature in dwell t, and B_t is Φ_t times the ideal response to the source. The
unknowns are the elements' gains h, the channels' gains g, and the source's amplitude c_t, whose phase is free in
every dwell. Gauss-Newton steps move h and g, with c_t eliminated. Two variances are estimated along the way: that
of a weight's error, and that of the source's level. So a steady tone adds its level to the evidence, and a fading
one does not.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...dsp import Booleans, Complexes, Floats

_GAUSS_NEWTON_STEPS = 25  # the gains settle in a few, but the two variances take longer
_RANDOM_STARTS = 24
_ALTERNATIONS = 60  # of alternating least squares, from each start
_GOOD_START = 0.01  # share of the power left unexplained, below which no other start is tried
# Below this share of the largest, the dwells say nothing about that combination of unknowns.
_NULL_EIGENVALUE = 1e-9
_FIRST_WEIGHT_VARIANCE = 1e-3  # that of phase shifters which err by 2°
_MOST_WEIGHT_VARIANCE = 10.0  # far beyond any fit that is accepted. It only keeps the iteration finite.
_MOST_OVER_MISFIT = 4.0  # times the variance that would explain all of the misfit by itself
_FIRST_LEVEL_VARIANCE = 0.1  # a fading of 3 dB, so that the source has to prove steady
_STEADY_LEVEL_VARIANCE = 1e-8
_LEAST_SPARE = 2  # degrees of freedom, for the residual to say anything about a variance
_TINY = 1e-150  # keeps 0 / 0 from a silent dwell at 0
_ROUNDING_VARIANCE = 1e-14  # keeps the weights finite on data without noise


@dataclass(frozen=True, eq=False)
class GainFit:
    """The result of `fit_gains`.

    h: (M,), the elements' gains. g: (m,), the channels'.
    covariance: (2M, 2M), of the real parts of h and then the imaginary ones.
    weight_variance: of the relative error of one weight, from one setting to the next.
    misfit: (T,), each dwell's squared error over the mean signal power.
    undetermined: how many real unknowns the dwells say nothing about, beyond the common phase.
    spare: the residual's degrees of freedom, that is the real measurements left over to judge the fit by.
    """

    h: Complexes
    g: Complexes
    covariance: Floats
    weight_variance: float
    misfit: Floats
    undetermined: int
    spare: float


class _Amplitudes(NamedTuple):
    """c: (T,), the source's. freedom: (T,), from 0 where its size is held at 1, to 1 where the dwell sets it."""

    c: Complexes
    freedom: Floats


def fit_gains(
    z: Complexes, variance: Floats, b: Complexes, *, shared_groups: int = 0, exposure: Floats | None = None
) -> GainFit:
    """Fit h and g to the signatures.

    z: (T, m), the spatial signatures. variance: (T, m), their error from sampling, or inf for no entry.
    b: (T, m, M), what each element would add to each channel if its gain were 1.
    shared_groups: the number of groups, where some feed several channels. Otherwise g is part of h, and stays 1.
    exposure: (T, m), the power that passes through erring weights, if that is not Σ_n |B h|².
    """
    dwells, channels, elements = b.shape
    h, g = _start(z, b, free_channels=shared_groups > 0)
    weight_variance = _FIRST_WEIGHT_VARIANCE
    # One channel shows nothing but the level, so there the source has to be taken as steady.
    level_variance = _FIRST_LEVEL_VARIANCE if channels > 1 else _STEADY_LEVEL_VARIANCE

    for _ in range(_GAUSS_NEWTON_STEPS):
        model = g * (b @ h)
        passed = np.abs(g) ** 2 * (np.abs(b) ** 2 @ np.abs(h) ** 2 if exposure is None else exposure)
        whitener = 1 / np.sqrt(variance + weight_variance * passed + _ROUNDING_VARIANCE)
        source = _source_amplitudes(z * whitener, model * whitener, level_variance)
        scale = source.c[:, None] * whitener
        unexplained = z - source.c[:, None] * model
        residual = unexplained * whitener

        derivatives = g[:, None] * b  # by h
        if shared_groups:
            by_log_g = model[:, :, None] * np.eye(channels)
            derivatives = np.concatenate([derivatives, by_log_g], axis=2)
        normal, score = _normal_equations(derivatives * scale[..., None], scale * model, residual, source)
        inverse, rank = pseudo_inverse(normal)
        real_step, imaginary_step = np.split(inverse @ score, 2)
        step = real_step + 1j * imaginary_step
        h = h + step[:elements]
        if shared_groups:
            g = g * np.exp(step[elements:])

        # Move the weights' variance until χ² per degree of freedom is 1.
        spare = 2 * np.isfinite(variance).sum() - dwells - source.freedom.sum() - rank
        reduced_chi2 = 2 * np.sum(np.abs(residual) ** 2) / spare if spare > _LEAST_SPARE else 0.0
        chi2_per_variance = np.mean(passed * whitener**2) + _TINY
        weight_variance += (reduced_chi2 - 1) / chi2_per_variance
        # Noise in channels that hear nothing can keep χ² above 1, whatever that variance. The misfit bounds it.
        shown = 2 * z.size / max(spare, 1) * np.sum(np.abs(unexplained) ** 2) / (passed.sum() + _TINY)
        most = min(_MOST_OVER_MISFIT * shown, _MOST_WEIGHT_VARIANCE)
        weight_variance = float(np.clip(weight_variance, 0, most))
        if channels > 1:
            level_variance = _level_variance(source)

    if spare > _LEAST_SPARE:  # an error that the noise would hide has not been shown to be absent
        weight_variance = max(weight_variance, float(np.sqrt(2 / spare) / chi2_per_variance))
    parts_of_h = np.concatenate([np.arange(elements), len(step) + np.arange(elements)])
    signal_power = np.mean(np.sum(np.abs(z) ** 2, axis=1))
    # The common phase is always free, and so is a complex factor between each shared group and its channels.
    always_free = 1 + 2 * shared_groups
    return GainFit(
        h=h,
        g=g,
        covariance=inverse[np.ix_(parts_of_h, parts_of_h)] / 2,
        weight_variance=weight_variance,
        misfit=np.sum(np.abs(unexplained) ** 2, axis=1) / signal_power,
        undetermined=len(normal) - rank - always_free,
        spare=float(spare),
    )


def fit_coherent_gains(z: Complexes, variance: Floats, b: Complexes, run_starts: Booleans) -> GainFit:
    """`fit_gains` for dwells that share the source's phase, from each of `run_starts` (T,) to the next.

    Each run is fitted as one dwell of many channels.
    """
    run = np.cumsum(run_starts) - 1
    place = np.arange(len(run)) - np.flatnonzero(run_starts)[run]

    def stacked(values: Any, absent: float) -> Any:
        rows = np.full((run[-1] + 1, place.max() + 1, *values.shape[1:]), absent, values.dtype)
        rows[run, place] = values
        return rows.reshape(len(rows), -1, *values.shape[2:])

    fit = fit_gains(stacked(z, 0), stacked(variance, np.inf), stacked(b, 0))
    return replace(fit, g=np.ones(z.shape[1], complex), misfit=fit.misfit[run])


def pseudo_inverse(normal: Floats) -> tuple[Floats, int]:
    """The pseudo-inverse of a symmetric normal matrix (P, P), and its rank."""
    values, vectors = np.linalg.eigh(normal)
    seen = values > _NULL_EIGENVALUE * values[-1]
    return (vectors[:, seen] / values[seen]) @ vectors[:, seen].T, int(seen.sum())


def _source_amplitudes(z: Complexes, model: Complexes, level_variance: float) -> _Amplitudes:
    """The best c_t for whitened z and model (T, m), with its size drawn towards 1 by a Gaussian prior."""
    power = np.sum(np.abs(model) ** 2, axis=1)
    correlation = np.sum(model.conj() * z, axis=1)
    prior_precision = 1 / (2 * level_variance)
    size = (np.abs(correlation) + prior_precision) / (power + prior_precision)
    return _Amplitudes(size * np.exp(1j * np.angle(correlation)), power / (power + prior_precision))


def _level_variance(source: _Amplitudes) -> float:
    """The variance of |c_t| about 1, counted over the dwells that were free to show it."""
    variance = np.sum((np.abs(source.c) - 1) ** 2) / (source.freedom.sum() + _TINY)
    return float(np.clip(variance, _STEADY_LEVEL_VARIANCE, 1))


def _normal_equations(
    derivatives: Complexes, model: Complexes, residual: Complexes, source: _Amplitudes
) -> tuple[Floats, Floats]:
    """The normal matrix and the score, over the unknowns' real parts and then their imaginary ones.

    derivatives: (T, m, P), of the model by each complex unknown. model, residual: (T, m). All are whitened.
    """
    jacobian = np.concatenate([derivatives, 1j * derivatives], axis=2)
    stacked = jacobian.reshape(model.size, -1)
    normal = (stacked.conj().T @ stacked).real

    # A change that c_t could mimic is no evidence. It can mimic any turn of phase, and `freedom` of a change in size.
    direction = model / (np.linalg.norm(model, axis=1, keepdims=True) + _TINY)
    along_model = np.einsum("ti,tip->tp", direction.conj(), jacobian)
    normal -= along_model.imag.T @ along_model.imag
    normal -= (source.freedom * along_model.real.T) @ along_model.real
    return normal, (stacked.conj().T @ residual.ravel()).real


def _start(z: Complexes, b: Complexes, free_channels: bool) -> tuple[Complexes, Complexes]:
    """First values of h and g: from a closed form or, if that fits badly, the best of other starts."""
    dwells, _, elements = b.shape
    solver = np.linalg.pinv(b.reshape(-1, elements))
    # B_t h lies along z_t, whatever c_t is. So h is the vector that puts most of its power there.
    along_z = np.einsum("ti,tin->tn", z.conj(), b) / (np.linalg.norm(z, axis=1)[:, None] + _TINY)
    values, vectors = np.linalg.eig(solver @ solver.conj().T @ along_z.conj().T @ along_z)
    random_phases = np.exp(2j * np.pi * np.random.default_rng(0).random((_RANDOM_STARTS, elements)))

    tried = []
    for h in (vectors[:, values.real.argmax()], np.ones(elements, complex), *random_phases):
        tried.append(_alternating_least_squares(z, b, solver, h, free_channels))
        if tried[-1][0] < _GOOD_START or dwells == 1:
            break
    _, h, g = min(tried, key=lambda found: found[0])
    return h, g


def _alternating_least_squares(
    z: Complexes, b: Complexes, solver: Complexes, h: Complexes, free_channels: bool
) -> tuple[float, Complexes, Complexes]:
    """Fit the dwells' phases, g and h in turn. Returns the share of the power that is left, then h and g."""
    g = np.ones(b.shape[1], complex)
    for _ in range(_ALTERNATIONS):
        combined = b @ h
        source_phases = np.angle(np.sum((g * combined).conj() * z, axis=1))
        aligned = z * np.exp(-1j * source_phases)[:, None]
        if free_channels:
            g = np.sum(combined.conj() * aligned, axis=0) / (np.sum(np.abs(combined) ** 2, axis=0) + _TINY)
            g += 1e-12  # a silent channel must still be divisible
            g /= np.abs(g).mean()
        h = solver @ (aligned / g).ravel()
    unexplained = np.sum(np.abs(aligned - g * (b @ h)) ** 2) / np.sum(np.abs(z) ** 2)
    return float(unexplained), h, g
