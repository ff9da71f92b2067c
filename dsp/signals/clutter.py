"""The covariance of whatever is there without a target, learned from few snapshots."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._numba import Complexes, Floats
from ..errors import InputError
from .observation import Observation

_LOADINGS = np.logspace(-7, 1, 17)[:, None]  # of the mean power
_MOST_HELD_OUT = 4096


@dataclass(frozen=True, eq=False)
class Clutter:
    """Σ = V diag(values) Vᴴ, noise included: the sample covariance, shrunk towards a multiple of I.

    snapshots: how many it was learned from.
    held_out: (M, N), Σ⁻¹ x for snapshots x, each as if Σ had been learned without it.
    """

    values: Floats
    vectors: Complexes
    snapshots: int
    held_out: Complexes

    @classmethod
    def learn(cls, snapshots: Complexes) -> Self:
        """From target-free snapshots (M, N). The shrinkage is that which best predicts each from the others."""
        x = np.asarray(snapshots, complex)
        size, count = x.shape
        if count < 2 or not np.isfinite(x).all() or not x.any():
            raise InputError(
                "clutter needs two or more snapshots that are finite and not zero: record longer"
            )
        values, vectors = np.linalg.eigh(x @ x.conj().T / count)
        rotated = vectors.conj().T @ x[:, -_MOST_HELD_OUT:]
        loaded = np.maximum(values, 0) + _LOADINGS * values.mean()
        # Leaving x out is a change of rank one: it divides R⁻¹ x, and multiplies det R, by 1 - leverage.
        leverage = np.minimum(1 / loaded @ np.abs(rotated) ** 2 / count, 1 - 1e-12)
        scale = np.mean(count * leverage / (1 - leverage), axis=1) / size
        surprise = np.log(loaded * scale[:, None]).sum(axis=1) + np.log1p(-leverage).mean(axis=1)
        best = surprise.argmin()
        values = scale[best] * loaded[best]
        return cls(values, vectors, count, vectors @ (rotated / values[:, None] / (1 - leverage[best])))

    @property
    def covariance(self) -> Complexes:
        """Σ, (M, M)."""
        return np.asarray((self.vectors * self.values) @ self.vectors.conj().T)

    @property
    def floor(self) -> float:
        """The level of the white noise that `whiten` leaves, to which SNRs then refer."""
        return float(self.values.min())

    @property
    def whitener(self) -> Complexes:
        """W (M, M), with W Σ Wᴴ = I."""
        return np.asarray(self.vectors.conj().T / np.sqrt(self.values)[:, None])

    def matched_filter(self, basis: Complexes) -> Complexes:
        """F (r, M) that keeps all that data tell of the span of `basis` (M, r), and leaves white clutter.

        A learned Σ flatters the data that it came from. So the outputs are whitened once more, on held-out
        snapshots, which makes false alarms as rare as they are asked to be.
        """
        outputs = basis.conj().T @ self.held_out
        if outputs.shape[1] < 2 * len(outputs):
            raise InputError(
                f"{self.snapshots} snapshots are too few to learn clutter in {len(outputs)} directions: "
                f"record at least {2 * len(outputs)} with no target, and better ten times as many"
            )
        inverse = (basis.conj().T @ self.vectors / self.values) @ self.vectors.conj().T
        spread = np.linalg.cholesky(outputs @ outputs.conj().T / (outputs.shape[1] - len(outputs)))
        return np.linalg.solve(spread, inverse)

    def whiten(self, observation: Observation) -> Observation:
        """`observation` with this clutter at its elements turned into white noise of the floor's level."""
        h = observation.h
        self.check_fits(h.shape[2])
        heard = h @ (self.vectors * np.sqrt(self.values / self.floor))
        unheard = np.eye(h.shape[1]) * ~h.any(axis=2, keepdims=True)  # a row of zeros stays one
        w = np.linalg.inv(np.linalg.cholesky(heard @ heard.conj().swapaxes(1, 2) + unheard))
        # What was learned has sampling error of its own, which no number of new samples averages away.
        snapshots = 1 / (1 / observation.snapshots + len(h) / self.snapshots)
        return replace(observation.through(w), snapshots=snapshots)

    def at_gain(self, gain_db: float | str | None) -> Self:
        """As a receiver of this gain hears it. The scale matters only to clutter from behind a combiner."""
        return self

    def check_fits(self, elements: int) -> None:
        if elements != len(self.values):
            raise InputError(
                f"the clutter is of {len(self.values)} elements and the array has {elements}: "
                "record the empty scene with this array"
            )
