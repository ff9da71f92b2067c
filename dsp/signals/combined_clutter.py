"""The clutter's covariance at the elements, learned and removed behind a combiner.

Dwell t shows only K_t = H_t Σ H_tᴴ, which is linear in Σ. So weighted least squares over many settings gives Σ,
and how well it predicts each new setting. All of it works in the eigenbasis of K_t, where the errors are nearly
independent. Entry (i, j) of the measured covariance has the variance

    λ_i λ_j / n  +  ε² (c_i + c_j)

from its n snapshots and from weight errors of variance ε². c_i is the mean power of Σ H_tᴴ u_i over the elements.
A weight error turns a strong eigenvector but adds no eigenvalue, so that turn is measured and undone in each dwell.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from .._numba import Complexes, Floats
from .clutter import Clutter
from .observation import Observation

MOST_ELEMENTS = 32  # Σ has their square in unknowns
SURPLUS = 4  # times the dwells that are needed leave little to gain: 128 on a Phaser
_STEPS = 6
_ROUNDING = 1e-14
_ERROR_VARIANCES = np.logspace(-6, 0, 25)  # the values of ε² to choose from
_FLOOR_QUANTILE = 0.1
_LEAST_LEVEL = 1e-9  # of the mean power, for data with no noise
_PREDICTION_DEVIATIONS = 2.0  # a predicted level is taken to be at least this many of its own
_HOLE_DEVIATIONS = 5.0
_REPEATS = 2.0  # how often an error of Σ counts, since a frame's aimed dwells are alike
_LOADING = 0.3  # of the sources' power


def dwells_needed(elements: int, channels: int) -> int:
    """Twice as many measurements as Σ has unknowns."""
    return max(2 * elements**2 // channels**2, 2)


class _Eigenbasis(NamedTuple):
    """Dwells in the eigenbasis of their predicted covariances, strongest first.

    rotation: (T, m, m), Uᴴ. levels: (T, m), the λ_i. measured: (T, m, m), Uᴴ S U.
    exposure: (T, m, m), c_i + c_j. design: (T, m, m, M²), from the entries of Σ to those of Uᴴ K U.
    """

    rotation: Complexes
    levels: Floats
    measured: Complexes
    exposure: Floats
    design: Complexes

    @classmethod
    def of(cls, observation: Observation, covariance: Complexes) -> Self:
        h = observation.h
        levels, vectors = np.linalg.eigh(h @ covariance @ h.conj().mT)
        rotation = vectors[..., ::-1].conj().mT
        rows = rotation @ h
        coupled = np.mean(np.abs(rows @ covariance) ** 2, axis=2)
        design = rows[:, :, None, :, None] * rows.conj()[:, None, :, None, :]
        return cls(
            rotation,
            levels[:, ::-1],
            rotation @ observation.covariances @ rotation.conj().mT,
            coupled[:, :, None] + coupled[:, None],
            design.reshape(*rotation.shape, -1),
        )

    def turn(self, share: Floats) -> Complexes:
        """(T, m, m): takes this `share` (T, m, m) of each stronger eigenvector's leakage out of each weaker one."""
        leakage = self.measured / self._leaking[:, None]
        return np.asarray(np.eye(self.levels.shape[1]) - np.tril(share * leakage, -1))

    @property
    def unexplained(self) -> Floats:
        """(T, m, m): the power along eigenvector i that is no leakage from j."""
        leaked = np.abs(self.measured) ** 2 / self._leaking[:, None]
        return np.asarray(_diagonal(self.measured)[:, :, None] - leaked)

    @property
    def _leaking(self) -> Floats:
        """(T, m): the measured powers. One far below its prediction is not the clutter's, and leaks nothing."""
        return np.asarray(np.maximum(_diagonal(self.measured), self.levels / 2) + 1e-300)


@dataclass(frozen=True, eq=False)
class CombinedClutter(Clutter):
    """Σ from dwells of many settings. It has no `held_out` snapshots.

    Shifters with no taper leave each element's own power open, so some `values` may lie below the floor.

    spread: (M², M²), F with F Fᴴ the covariance of the errors in Σ's entries.
    error_variance: ε², as stated or as the dwells showed it. An interferer that fades raises it too.
    noise: what the quietest dwells heard in their weakest direction.
    gain_db: the receiver's while it learned, if that is known.
    """

    spread: Complexes
    error_variance: float
    noise: float
    gain_db: float | None = None

    @classmethod
    def fit(cls, empty: Observation) -> Self:
        """From target-free dwells, by Gauss-Newton steps from white noise."""
        elements = empty.h.shape[2]
        noise = float(np.quantile(np.linalg.eigvalsh(empty.covariances)[:, 0], _FLOOR_QUANTILE))
        noise = max(noise, _LEAST_LEVEL * empty.power)
        # The prior is white noise, give or take its whole power. It fixes only what no dwell measures.
        white: Complexes = np.diag(np.full(elements, empty.power, complex))
        prior_information = np.eye(elements**2) / empty.power**2
        covariance: Complexes = np.asarray(white, complex)
        for _ in range(_STEPS):
            basis = _Eigenbasis.of(empty, covariance)
            residuals, variances, error_variance = _misfit(basis, empty, noise)
            rows = (basis.design / np.sqrt(variances)[..., None]).reshape(-1, elements**2)
            information = rows.conj().T @ rows + prior_information
            score = rows.conj().T @ (residuals / np.sqrt(variances)).ravel()
            score += prior_information @ (white - covariance).ravel()
            root = np.linalg.cholesky(information + _ROUNDING * np.diag(information.diagonal()))
            covariance = covariance + scipy.linalg.cho_solve((root, True), score).reshape(white.shape)
            covariance = (covariance + covariance.conj().T) / 2
        values, vectors = np.linalg.eigh(covariance)
        spread = np.linalg.inv(root).conj().T
        return cls(
            values, vectors, round(empty.snapshots.sum()), vectors[:, :0], spread, error_variance, noise
        )

    def at_gain(self, gain_db: float | str | None) -> Self:
        if self.gain_db is None or gain_db is None or isinstance(gain_db, str):
            return self
        scale = 10 ** ((gain_db - self.gain_db) / 10)
        return replace(
            self,
            values=scale * self.values,
            spread=scale * self.spread,
            noise=scale * self.noise,
            gain_db=gain_db,
        )

    @property
    def floor(self) -> float:
        """Clutter that fills every channel hides the noise, which then shows only in Σ's small eigenvalues."""
        return min(self.noise, 3 * float(np.abs(self.values[: len(self.values) // 2]).mean()))

    def whiten(self, observation: Observation) -> Observation:
        """As `Clutter.whiten`. Each dwell counts for fewer snapshots, the less surely its clutter is known."""
        self.check_fits(observation.h.shape[2])
        share = observation.band_share
        floor = share * self.floor
        basis = _Eigenbasis.of(observation, share * self.covariance)
        learning = share**2 * np.sum(np.abs(basis.design @ self.spread) ** 2, axis=-1)
        errors = _REPEATS * learning + self.error_variance * basis.exposure
        levels = np.maximum(basis.levels, _PREDICTION_DEVIATIONS * np.sqrt(_diagonal(learning)))
        levels = np.maximum(levels, floor / 2)
        # In a null of Φ, clutter still comes in through the errors of the weights.
        through_errors = self.error_variance * share * self.values.mean()
        levels[:, 0] += through_errors
        errors[:, 0, 0] += through_errors**2

        # A source correlates the eigenvectors too, by about the power that it adds to the weaker one.
        excess = np.maximum(basis.unexplained - levels[:, :, None], 0)
        sampling = _products(levels) / observation.snapshots[:, None, None]
        turned = np.tril(errors / (errors + sampling + excess**2), -1)

        # Under a strong source the noise no longer shows, and the whitened clutter would pass for one more source.
        # Diagonal loading, of the data and the model alike, keeps a floor in view.
        load = _LOADING * float(excess[:, -1, 0].mean())
        levels += load
        white = observation.through(np.sqrt(floor / levels)[..., None] * basis.turn(turned) @ basis.rotation)
        loaded = white.covariances + floor * _as_diagonal(load / levels)

        misfit = np.tril(errors * (1 - turned)) / _products(levels)
        snapshots = np.maximum(1 / (1 / observation.snapshots + misfit.max(axis=(1, 2))), 1)
        return replace(white, covariances=_without_holes(loaded, floor, snapshots), snapshots=snapshots)


def _misfit(basis: _Eigenbasis, empty: Observation, noise: float) -> tuple[Complexes, Floats, float]:
    """The residuals (T, m, m) of target-free dwells, their variances, and the likeliest ε² behind those."""
    # A first guess may predict next to nothing where much was heard, and must not be trusted for that.
    levels = np.maximum(basis.levels, np.maximum(basis.unexplained[:, :, 0] / 2, noise))
    sampling = _products(levels) / empty.snapshots[:, None, None]
    residuals = basis.measured - _as_diagonal(basis.levels)

    # Only the strongest eigenvector's entries are free of leakage, so they alone judge ε².
    choices = np.maximum(_ERROR_VARIANCES, empty.model_error.variances[0].sum())
    tried = sampling[:, 0] + choices[:, None, None] * basis.exposure[:, 0]
    surprise = np.sum(np.log(tried) + np.abs(residuals[:, 0]) ** 2 / tried, axis=(1, 2))
    error_variance = float(choices[surprise.argmin()])
    variances = sampling + error_variance * basis.exposure

    leaked = _diagonal(basis.measured)[:, :, None] - basis.unexplained
    by_errors = np.tril((1 - sampling / variances) * leaked, -1).sum(axis=2)
    return residuals - _as_diagonal(by_errors), variances, error_variance


def _without_holes(covariances: Complexes, floor: float, snapshots: Floats) -> Complexes:
    """An interferer that pauses leaves an eigenvalue below the floor, which no source could explain."""
    values, vectors = np.linalg.eigh(covariances)
    usual = np.minimum(values[:, -1:], floor)
    is_hole = values < usual * np.exp(-_HOLE_DEVIATIONS / np.sqrt(snapshots))[:, None]
    return np.asarray((vectors * np.where(is_hole, usual, values)[:, None]) @ vectors.conj().mT)


def _diagonal(matrices: Complexes | Floats) -> Floats:
    return np.asarray(matrices.diagonal(0, 1, 2).real)


def _as_diagonal(values: Floats) -> Floats:
    return np.asarray(values[..., None] * np.eye(values.shape[1]))


def _products(levels: Floats) -> Floats:
    return np.asarray(levels[:, :, None] * levels[:, None])
