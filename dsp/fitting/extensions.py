"""The ways in which a fitted scene can grow: by a source, an echo, a range, fading, or channel gains.

Each starts where the score test points, which is where the residual asks for it most.
"""

from collections.abc import Iterator

import numpy as np

from .._numba import Floats
from .fit import Fit
from .newcomers import MOST_FADING_DWELLS, highest_peaks, with_a_source
from .scene import POWER, plane_waves, wavefronts, with_echo

_FADING_SCORE = 1.5  # for each dwell, where a steady source gives 1
_MOST_SOURCES_EXTENDED = 3  # the strongest. Their faults are the ones that show.
_START_CURVATURE = 1e-3  # of the greatest: the first step of the fit finds the range
_MOST_RANGE_STEPS = 8
_LEAST_SNAPSHOTS_FOR_ECHOES = 2  # in one snapshot all paths are coherent, and each counts as a source


def extensions(fit: Fit, max_sources: int, echoes: bool, gains: bool) -> Iterator[Fit]:
    """Fits of the larger scenes that are worth trying. `echoes` and channel `gains` may be ruled out."""
    problem = fit.problem
    if fit.count < max_sources:
        yield from with_a_source(fit)
    if not fit.count or not fit.mismatched:
        return
    dwells, channels, _ = problem.h.shape
    strongest = np.argsort(-fit.scene.powers.mean(axis=1))[:_MOST_SOURCES_EXTENDED].tolist()
    if channels > 1 and 1 < dwells <= MOST_FADING_DWELLS:
        yield from _with_fading(fit, strongest)
    if not fit.signatures_misfit:
        return
    if echoes and problem.total_snapshots >= _LEAST_SNAPSHOTS_FOR_ECHOES:
        yield from _with_echo(fit, strongest)
    yield from _with_range(fit, strongest[:1] if fit.is_rough else strongest)
    if gains and channels > 1 and problem.channel_gains is None:
        yield _with_channel_gains(fit)


def _with_echo(fit: Fit, sources: list[int]) -> Iterator[Fit]:
    """An echo of amplitude α adds p (α x bᴴ + its adjoint) to R, for the source's b and the grid's x."""
    solution = fit.solution
    residual, scale, _ = solution.linear
    b = solution.a @ solution.seen[..., sources]
    b *= fit.scene.powers[sources].T[:, None]
    score = np.einsum("tik,tig->kg", ((residual * scale) @ b).conj(), fit.atoms)
    information = np.einsum("tik,tig->kg", scale**2 @ np.abs(b) ** 2, np.abs(fit.atoms) ** 2)
    deviations = np.abs(score) / np.sqrt(information + 1e-300)
    best = int(deviations.max(axis=1).argmax())
    for point in highest_peaks(fit, deviations[best]):
        yield fit.refit(with_echo(fit.scene, sources[best], fit.problem.manifold.grid[point]))


def _with_range(fit: Fit, sources: list[int]) -> Iterator[Fit]:
    for source in sources:
        if not fit.scene.curvatures[source]:
            curvatures = fit.scene.curvatures.copy()
            curvatures[source] = _START_CURVATURE * fit.problem.limits.curvature
            yield fit.refit(fit.scene._replace(curvatures=curvatures))
    if fit.count == 1 and fit.is_rough and not fit.scene.curvatures[0]:
        yield _nearest_wavefront(fit)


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


def _with_fading(fit: Fit, sources: list[int]) -> Iterator[Fit]:
    steady = [source for source in sources if not fit.scene.fading[source] and _may_fade(fit, source)]
    if not steady:
        return
    ratios = _measured_over_expected(fit)
    for chosen in [[source] for source in steady] + ([steady] if len(steady) > 1 else []):
        fading = fit.scene.fading.copy()
        fading[chosen] = True
        powers = fit.scene.powers.copy()
        powers[chosen] *= ratios[chosen]
        yield fit.refit(fit.scene._replace(fading=fading, powers=powers))


def _measured_over_expected(fit: Fit) -> Floats:
    """(K, T): the power that each dwell's beam on each source holds, over what the scene puts there."""
    data = fit.problem.data
    scene = fit.scene
    b = fit.signatures
    measured = np.einsum("ti,tik->kt", data.values - scene.noise, np.abs(b) ** 2)
    overlaps = np.abs(b.conj().swapaxes(1, 2) @ b) ** 2
    expected = np.einsum("tkl,lt->kt", overlaps, scene.powers)
    return np.asarray(np.clip(measured / (expected + 1e-300), 1e-4, 1e2))


def _may_fade(fit: Fit, source: int) -> bool:
    """Whether the dwells pull the source's power different ways, by the score test."""
    if fit.errors != fit.problem.limits.stated:  # raised errors have hidden the pull
        return True
    residual, _, jacobian = fit.solution.linear
    kinds, paths, _ = fit.solution.table.T
    slopes = jacobian[np.flatnonzero((kinds == POWER) & (paths == source))[0]]
    scores = np.einsum("tij,tij->t", slopes.conj(), residual).real
    information = np.einsum("tij,tij->t", slopes.conj(), slopes).real
    return bool(np.sum(scores**2 / (information + 1e-300)) > _FADING_SCORE * len(scores))


def _with_channel_gains(fit: Fit) -> Fit:
    """Each channel's gain is what makes its power above the noise agree with the model's."""
    problem = fit.problem
    scene = fit.scene
    b = problem.h @ (problem.manifold.array.coupling @ fit.solution.sites[0, :, : fit.count])
    expected = np.einsum("tik,kt->i", np.abs(b) ** 2, scene.powers)
    measured = np.einsum("tii->i", problem.covariances).real - len(b) * (scene.noise - problem.load)
    squared = np.maximum(measured, 0) / (expected + 1e-300)
    typical = max(float(np.sort(squared)[len(squared) // 2]), 1e-2 * float(squared.max()), 1e-12)
    start = scene._replace(powers=scene.powers * typical)
    return problem.with_channel_gains(np.sqrt(squared / typical)).fit(start, fit.errors)
