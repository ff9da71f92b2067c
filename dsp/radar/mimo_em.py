"""Algorithm I of Salari and Chan: expectation maximisation of powers, clutter and noise from one pulse."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._numba import Complexes, Floats
from ..angles import unit_vector
from ..estimate import Detection
from .mimo import ClutterSblFinder

PRINTED_GRID_DEG = np.arange(-20.0, 20.5)
_ITERATIONS = 25


def em_sbl(theta: Complexes, r: Complexes, clutter: Complexes, noise: float) -> Iterator[Floats]:
    """The powers α (N,) after each iteration, for a dictionary Θ (M, N) and one pulse r (M,).

    `clutter` and `noise` start Φ Σw Φᴴ (M, M) and β. Only that product enters equations 25 to 29, so it is
    carried in place of Σw.
    """
    size, energies = len(r), np.sum(np.abs(theta) ** 2, axis=0)
    alpha = np.full(theta.shape[1], np.vdot(r, r).real / energies.sum())
    for _ in range(_ITERATIONS):
        inverse = np.linalg.inv((theta * alpha) @ theta.conj().T + clutter + noise * np.eye(size))
        white = inverse @ r
        pi = np.outer(white, white.conj()) - inverse
        alpha = alpha + alpha**2 * np.sum(theta.conj() * (pi @ theta), axis=0).real
        clutter = clutter + clutter @ pi @ clutter
        noise = noise + noise**2 * pi.trace().real / size
        alpha[alpha * energies < noise] = 0
        yield alpha


def grid_peaks(powers: Floats) -> list[int]:
    """The local maxima above zero, strongest first."""
    padded = np.pad(powers, 1)
    peaks = np.flatnonzero((powers > padded[:-2]) & (powers >= padded[2:]))
    return sorted(peaks.tolist(), key=lambda n: -powers[n])


class EmSblFinder(ClutterSblFinder):
    """The printed estimator, on its grid of 1° within ±20°. With the tracker it makes Algorithm II.

    It starts from the learned clutter, and runs behind the matched filter.
    """

    def detect(self, r: Complexes) -> Sequence[Detection]:
        theta = self.filter @ self.basis @ self.manifold.steering(unit_vector(PRINTED_GRID_DEG))
        half = np.diag(np.full(len(theta), 0.5 + 0j))
        powers = np.mean([list(em_sbl(theta, z, half, 0.5))[-1] for z in (self.filter @ r).T], axis=0)
        threshold = np.log(len(powers) / self._estimator.false_alarm) / np.sum(np.abs(theta) ** 2, axis=0)
        return [
            Detection(float(PRINTED_GRID_DEG[n]), 0.0, 12**-0.5, float(10 * np.log10(powers[n])))
            for n in grid_peaks(powers * (powers > threshold))
        ]
