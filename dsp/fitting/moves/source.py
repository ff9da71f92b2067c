"""A further independent source: a plane wave of steady power."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._numba import Floats
from ..expected import UNEXPECTED
from ..fit import Fit, fit_scene
from ..marginal import MarginalLikelihood, frame_scores
from ..penalty import FURTHER_PATH_NATS
from ..scans import score_test
from ..scene import Scene, with_source, without_path

_RIVAL_SHARE = 0.6  # of the best score. The score is linear, so a lower peak may still fit better.
_DOUBTFUL_NATS = 4.0  # what a fit may add to the marginal likelihood, which holds all else fixed
_SCORE_MARGIN = 1.0  # deviations. A score this far under the threshold is not worth a fit.
_STARTS = 3  # behind a combiner, where a few dwells of few channels have high sidelobes
_UNEVEN_DWELLS = 30.0  # the ratio of a dwell's power to another's that random weights seldom make


@dataclass(frozen=True)
class Source:
    """Adds or drops a source. Its penalty is the log odds against it, which memory lowers."""

    def propose(self, fit: Fit) -> Iterator[Fit]:
        problem = fit.problem
        if fit.count >= problem.max_sources:
            return
        yield from map(fit.refit, _by_score(fit))
        yield from map(fit.refit, _as_expected(fit))
        dwells, channels, _ = problem.h.shape
        if not fit.count or dwells == 1 or fit.errors == problem.limits.stated:
            return
        if channels > 1 and fit.errors.background > problem.limits.stated.background:
            # From a start on the grid a background always fits better, and the fit would never leave it.
            white = problem.without_background()
            for start in _by_pattern(fit):
                found = fit_scene(white, start)
                yield Fit(replace(problem, faults=found.problem.faults), found.solution)
        if problem.allows_fading and _comes_and_goes(fit):
            yield fit.refit(_bursting(fit))

    def retract(self, fit: Fit) -> Iterator[Fit]:
        """The two least certain sources, unless the Wald test already confirms them."""
        scene = fit.scene
        penalties = _penalties(fit)
        wald = fit.wald_nats
        for source in sorted(range(fit.count), key=wald.__getitem__)[:2]:
            # A prior on its power makes a source look certain, whatever this frame says.
            expected = fit.solution.matches[source] != UNEXPECTED
            if wald[source] < penalties[source] or (
                expected and frame_scores(fit)[source] < _DOUBTFUL_NATS + penalties[source]
            ):
                # Its power goes to the noise, which the fit hands on far faster than it could grow it.
                noise = scene.noise + float(scene.powers[source].mean())
                yield fit.refit(without_path(scene, source)._replace(noise=noise))

    def penalty(self, fit: Fit) -> float:
        problem = fit.problem
        nats = sum(_penalties(fit))
        if fit.count and len(problem.h) > 1:
            nats += problem.noise_scatter * problem.source_nats + (fit.count - 1) * FURTHER_PATH_NATS
        return nats


def _penalties(fit: Fit) -> list[float]:
    """For each source, the log odds against it before this frame."""
    problem = fit.problem
    scores = problem.expected.scores
    return [
        problem.source_nats if s == UNEXPECTED else -float(scores[s]) for s in fit.solution.matches.tolist()
    ]


def _as_expected(fit: Fit) -> Iterator[Scene]:
    """The expected source that the scene lacks and the marginal likelihood favours most, if it comes near enough."""
    expected = fit.problem.expected
    lacking = (
        np.setdiff1d(np.arange(len(expected.scores)), fit.solution.matches) if len(expected.scores) else ()
    )
    if not len(lacking):
        return
    directions = expected.directions[lacking]
    evidence = MarginalLikelihood.towards(fit, directions)
    powers = np.where(expected.snapshots[lacking] > 0, expected.powers[lacking], evidence.likeliest_powers())
    margins = evidence.gain_nats(powers) + expected.scores[lacking]
    best = int(margins.argmax())
    if margins[best] > -_DOUBTFUL_NATS:
        yield with_source(fit.scene, directions[best], powers[best])


def highest_peaks(fit: Fit, deviations: Floats) -> list[int]:
    """The grid points at the highest peaks of `deviations` (G,)."""
    dwells, channels, elements = fit.problem.h.shape
    best = int(deviations.argmax())
    if channels >= elements or dwells == 1 or not fit.count or not fit.is_incomplete:
        return [best]
    peaks = fit.problem.manifold.peaks(deviations)[:_STARTS].tolist()
    return [point for point in peaks if point == best or deviations[point] > _RIVAL_SHARE * deviations[best]]


def _by_score(fit: Fit) -> Iterator[Scene]:
    """Where the score test points, which is where the residual asks for a source most."""
    residual, scale, _ = fit.solution.linear
    scores, deviations = score_test(fit.problem.atoms, fit.solution.a, residual, scale)
    # With few snapshots a source that is left out passes for noise, however strong it is.
    least = 0 if fit.problem.has_few_snapshots else math.sqrt(2 * fit.problem.source_nats) - _SCORE_MARGIN
    # A misfit raises the errors, which lowers every score. On a large array only a gross one does.
    is_masked = fit.quality.is_mismatched if fit.problem.is_large else fit.is_incomplete
    if scores[scores.argmax()] < least and not (fit.count and is_masked):
        return
    for point in highest_peaks(fit, scores):
        power = max(scores[point], 1.0) * deviations[point]
        yield with_source(fit.scene, fit.problem.manifold.grid[point], power)


def _by_pattern(fit: Fit) -> Iterator[Scene]:
    """Beside a strong source, a weak one shows as the pattern of the small eigenvalues from dwell to dwell.

    They are fitted as λ = σ² + p q in relative terms, because the deepest nulls say most about the direction.
    """
    energies = fit.atoms.real**2 + fit.atoms.imag**2
    rows = slice(min(fit.count, energies.shape[1] - 1), None)
    values = fit.problem.data.values[:, rows].ravel()
    x = 1 / values
    q = energies[:, rows].reshape(len(values), -1) * x[:, None]
    beside = q - np.outer(x, x @ q) / (x @ x)
    left = 1 - x * x.sum() / (x @ x)
    norms = np.sum(beside**2, axis=0) + 1e-300
    powers = left @ beside / norms
    explained = np.maximum(powers, 0) ** 2 * norms
    for point in fit.problem.manifold.peaks(explained)[:_STARTS]:
        if powers[point] > 0:
            noise = max(float((1 - powers[point] * q[:, point]) @ x / (x @ x)), 0.1 * float(values.min()))
            yield with_source(fit.scene, fit.problem.manifold.grid[point], powers[point])._replace(
                noise=noise
            )


def _comes_and_goes(fit: Fit) -> bool:
    strongest = fit.problem.data.values[:, 0]
    return bool(fit.scene.fading.any() or strongest.max() > _UNEVEN_DWELLS * strongest.min())


def _bursting(fit: Fit) -> Scene:
    """A source that is on in some dwells only, where a beam finds most that the scene leaves unexplained."""
    problem = fit.problem
    scene = fit.scene
    b = fit.signatures
    # The known sources are projected out, as far as they stand above the noise in each dwell.
    model = (b * scene.powers.T[:, None]) @ b.conj().swapaxes(1, 2) + scene.noise * np.eye(b.shape[1])
    beams = np.linalg.solve(model, problem.atoms)
    expected = np.einsum("tig,tig->tg", problem.atoms.conj(), beams).real + 1e-300
    ratios = np.maximum(np.einsum("ti,tig->tg", problem.data.values, np.abs(beams) ** 2) / expected, 1.0)
    point = int(np.argmax(np.sum(ratios - 1 - np.log(ratios), axis=0)))
    grown = with_source(scene, problem.manifold.grid[point], 0.0)
    grown.powers[-1] = np.maximum(ratios[:, point] - 1, 0.01) / expected[:, point]
    grown.fading[-1] = True
    return grown
