"""Smooth functions through values at scattered directions: Gaussian-process regression, or kriging."""

from functools import cached_property

import numpy as np
import scipy

from .._numba import Complexes, Floats, Integers

_NOISE_RATIOS = np.logspace(-11, 1, 25)  # the variances of noise to try, over that of the function
_BLOCK = 1024  # points that are predicted at a time


class Kriging:
    """For values (K, N) at `points` (K, 3) on the unit sphere. The N functions are alike in smoothness and noise.

    The covariance is Matérn's of order 5/2, so the result is close to a quintic spline. It passes through
    exact values and smooths noisy ones: their likelihood tells which they are.
    """

    def __init__(self, points: Floats) -> None:
        self.points = points
        values, self._vectors = scipy.linalg.eigh(_covariance(points, points), driver="evd")
        self._values = np.maximum(values, 0)

    def likeliest_noise(self, values: Complexes) -> tuple[float, float]:
        """The ratio of noise that suits `values` best, and their negative log-likelihood, per value."""
        energies = np.mean(np.abs(_times(self._vectors.T, values)) ** 2, axis=1)
        variances = self._values + _NOISE_RATIOS[:, None]
        costs = np.log(np.mean(energies / variances, axis=1) + 1e-300) + np.log(variances).mean(axis=1)
        return float(_NOISE_RATIOS[costs.argmin()]), float(costs.min())

    def predict(self, values: Complexes, noise: float, points: Floats) -> Complexes:
        """(G, N), at other points (G, 3)."""
        weights = self._solved(values, noise)
        blocks = np.split(points, range(_BLOCK, len(points), _BLOCK))
        return np.vstack([_times(_covariance(block, self.points), weights) for block in blocks])

    def errors(self, values: Complexes, noise: float, points: Floats) -> Complexes:
        """(K, N): each value's error when it is left out, scaled to the size that errors have at `points` (G, 3)."""
        inverses = 1 / (self._values + noise)
        explained = (_covariance(points, self.points) @ self._vectors) ** 2 @ inverses
        variance_there = max(1 - float(explained.mean()), 0.0) + noise
        return np.asarray(
            self._solved(values, noise) * np.sqrt(variance_there / (self._vectors**2 @ inverses))[:, None]
        )

    @cached_property
    def neighbours(self) -> Integers:
        """(2, E): pairs of points that lie close together, enough to join them all."""
        distances = scipy.spatial.distance.cdist(self.points, self.points)
        count = min(5, len(distances))
        nearest = np.argpartition(distances, count - 1, axis=1)[:, :count]
        joined = scipy.sparse.csgraph.minimum_spanning_tree(distances).toarray() > 0
        joined[np.arange(len(distances))[:, None], nearest] = True
        return np.array(np.nonzero(np.triu(joined | joined.T, 1)))

    def _solved(self, values: Complexes, noise: float) -> Complexes:
        return _times(self._vectors, _times(self._vectors.T, values) / (self._values + noise)[:, None])


def spread_out(points: Floats, most: int, least_distance: float) -> tuple[Integers, Floats]:
    """Some of `points` (K, 3), each the farthest from those before it, and how far that is."""
    chosen, distances = [], []
    closeness = np.full(len(points), -1.0)
    for _ in range(min(most, len(points))):
        farthest = int(closeness.argmin())
        distance = np.sqrt(max(2 - 2 * closeness[farthest], 0))
        if distance < least_distance:
            break
        chosen.append(farthest)
        distances.append(distance)
        np.maximum(closeness, points @ points[farthest], out=closeness)
    return np.array(chosen, int), np.array(distances)


def _covariance(a: Floats, b: Floats) -> Floats:
    r = np.sqrt(5) * scipy.spatial.distance.cdist(a, b)
    return np.asarray((1 + r * (1 + r / 3)) * np.exp(-r))


def _times(real: Floats, values: Complexes) -> Complexes:
    """The product, without making a complex copy of `real`."""
    return np.asarray((real @ np.ascontiguousarray(values, complex).view(float)).view(complex))
