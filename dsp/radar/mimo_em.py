"""Algorithm I of Salari and Chan as a radar detector, and as it is printed."""

import math
from collections.abc import Iterator

import numpy as np

from .._numba import Complexes, Floats
from ..estimation.estimate import Detection
from ..estimation.sparse import MaximumLikelihood
from .algorithm_1 import ITERATIONS, algorithm_1, em_steps, flat_powers
from .mimo import ClutterSblFinder

PRINTED_GRID_DEG = np.arange(-20.0, 20.5)


def em_sbl(
    theta: Complexes, r: Complexes, clutter: Complexes | None = None, noise: float = 0.5
) -> Iterator[Floats]:
    """The powers α (N,) after each iteration, for a dictionary Θ (M, N) and one pulse r (M,).

    `clutter` and `noise` start Φ Σw Φᴴ (M, M) and β. By default r is white already, half of it clutter.
    """
    theta = np.ascontiguousarray(theta, complex)
    pulses = np.array(r, complex).reshape(-1, 1)
    learned = np.array(np.eye(len(r)) / 2 if clutter is None else clutter, complex, order="C")
    powers = flat_powers(theta, pulses)
    for _ in range(ITERATIONS):
        noise, _ = em_steps(theta, pulses, powers, learned, float(noise), 1.0, 0, 1.0, 1)
        yield powers.copy()


def grid_peaks(powers: Floats) -> list[int]:
    """The local maxima above zero, strongest first."""
    padded = np.pad(powers, 1)
    peaks = np.flatnonzero((powers > padded[:-2]) & (powers >= padded[2:]))
    return sorted(peaks.tolist(), key=lambda n: -powers[n])


def em_detections(finder: ClutterSblFinder, r: Complexes) -> list[Detection]:
    """Algorithm I on the printed grid, for each pulse of r (M, D) behind the finder's matched filter."""
    theta = finder.atoms(PRINTED_GRID_DEG)
    energies = np.sum(np.abs(theta) ** 2, axis=0)
    powers = np.mean([list(em_sbl(theta, z))[-1] for z in (finder.filter @ r).T], axis=0)
    powers[powers * energies < np.log(len(powers) / finder.false_alarm)] = 0
    return [
        Detection(float(PRINTED_GRID_DEG[n]), 0.0, 12**-0.5, 10 * math.log10(powers[n] * energies[n]))
        for n in grid_peaks(powers)
    ]


class EmSblFinder(ClutterSblFinder):
    """Algorithm I over the array's whole field of view, on the pooled pulses of each frame.

    It starts from the clutter that has been learned so far. Its peaks are settled off the grid, or a strong
    target between two points would leave false ones all round. With the tracker it makes Algorithm II.
    """

    def _estimator_for(self, r: Complexes) -> MaximumLikelihood:
        z = self.filter @ r
        learned = algorithm_1(self.filter @ self.basis, self.manifold.dictionary, z, 1.0, capped=True)
        rest = learned.noise + learned.inside.trace().real / len(z)
        proposal = np.append(learned.powers, rest) / (np.mean(np.abs(z) ** 2) + 1e-300)
        return MaximumLikelihood(false_alarm=self._estimator.false_alarm, start=lambda _: proposal)
