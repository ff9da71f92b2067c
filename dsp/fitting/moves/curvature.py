"""A source in the near field, whose wavefront has the curvature κ = λ / (2π r)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..fit import Fit
from ..penalty import against_element_errors, wilks_nats
from ..scene import plane_waves, wavefronts

_START_CURVATURE = 1e-3  # of the greatest: the first step of the fit finds the range
_MOST_RANGE_STEPS = 8


@dataclass(frozen=True)
class Curvature:
    """Gives a source a range, or makes it a plane wave again."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        for source in fit.strongest_sources[: 1 if fit.is_rough else None]:
            if not fit.scene.curvatures[source]:
                yield _with_curvature(fit, source, _START_CURVATURE * fit.problem.limits.curvature)
        if fit.count == 1 and fit.is_rough and not fit.scene.curvatures[0]:
            yield _nearest_wavefront(fit)

    def retract(self, fit: Fit) -> Iterator[Fit]:
        for path in fit.scene.curvatures.nonzero()[0].tolist():
            yield _with_curvature(fit, path, 0.0)

    def penalty(self, fit: Fit) -> float:
        return against_element_errors(fit, np.count_nonzero(fit.scene.curvatures) * wilks_nats(1))


def _with_curvature(fit: Fit, path: int, curvature: float) -> Fit:
    curvatures = fit.scene.curvatures.copy()
    curvatures[path] = curvature
    return fit.refit(fit.scene._replace(curvatures=curvatures))


def _nearest_wavefront(fit: Fit) -> Fit:
    """A close source spreads over many beams, and the best plane wave may be far from it. So search again."""
    problem = fit.problem
    scene = fit.scene
    manifold = problem.manifold
    # From one trial to the next the array's edge turns by about a radian.
    steps = int(np.clip(problem.limits.curvature * manifold.radius_rad**2 / 2, 2, _MOST_RANGE_STEPS))
    trials = problem.limits.curvature * (np.arange(steps) + 0.5) / steps
    shares = []
    for curvature in trials:
        energies = np.abs(problem.data.h @ wavefronts(manifold.geometry, manifold.grid, curvature)) ** 2
        shares.append(energies[:, 0].sum(axis=0) / (energies.sum(axis=(0, 1)) + 1e-300))
    trial, point = np.unravel_index(np.argmax(shares), np.shape(shares))
    power = problem.data.values[:, 0].sum() / problem.data.gains[:, 0].sum() / manifold.array.elements
    start = plane_waves(manifold.grid[[point]], np.array([power]), scene.noise, len(problem.h))
    return fit.refit(start._replace(curvatures=trials[[trial]]))
