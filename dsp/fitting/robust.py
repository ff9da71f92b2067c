"""A second search, for frames whose errors are far larger than was stated.

There, extra paths always lower the cost, so their penalty no longer limits their number. This search has no echoes,
and counts the sources by the covariance's rank.
"""

import math
from dataclasses import replace

import numpy as np

from .budget import Budget
from .expected import NOTHING_EXPECTED
from .faults import NO_FAULTS
from .fit import Fit, fit_scene
from .problem import Problem
from .rank import CHANNELS_FOR_RANK, credible_rank, has_a_dominant_source
from .scene import plane_waves, without_echoes
from .search import ForwardSelection
from .selection import from_rank, with_elevation

_LARGE_STATED_VARIANCE = 0.06  # errors of 14°
_HOPELESS_VARIANCE = 2 / 3  # of a signature, that no plane wave explains
_LEADING_SHARE = 0.8  # of the greatest power: a path this strong may as well be the strongest
_BEAM_STARTS = 3  # a few dwells of few channels have high sidelobes


def or_robust(fit: Fit, search: ForwardSelection) -> Fit:
    """`fit`, or the robust search's scene where `fit` cannot be trusted."""
    problem = fit.problem
    dwells, channels, elements = problem.h.shape
    if not fit.count or (fit.count == 1 and fit.is_plain and problem.budget.is_spent):
        return fit
    if fit.is_rough or _stated_errors_are_large(problem):
        return _robust(fit, search)

    # Behind a combiner, a few dwells leave room for paths and gains that only mimic the signature together.
    many_echoes = fit.echoes > 1 or (fit.echoes > 0 and fit.count > 2)
    is_combined = dwells > 1 and CHANNELS_FOR_RANK <= channels < elements
    if not is_combined or not (many_echoes or fit.quality.is_mismatched):
        return fit
    plain = _robust(fit, search)
    is_hopeless = not fit.quality.is_consistent and plain.unstated_variance > _HOPELESS_VARIANCE
    exceeds_rank = credible_rank(problem) < min(fit.count, channels - 1)
    return plain if is_hopeless or (many_echoes and (exceeds_rank or not _agree(fit, plain))) else fit


def _stated_errors_are_large(problem: Problem) -> bool:
    # One snapshot has no rank to count by.
    return problem.limits.stated.signature > _LARGE_STATED_VARIANCE and problem.rank >= CHANNELS_FOR_RANK


def _robust(fit: Fit, search: ForwardSelection) -> Fit:
    budget = Budget(fit.problem.budget.given / 2)
    measured = replace(fit.problem, faults=NO_FAULTS, expected=NOTHING_EXPECTED, budget=budget, robust=True)
    problem = measured
    dwells, channels, _ = problem.h.shape
    if channels < CHANNELS_FOR_RANK and dwells > 1:
        problem = replace(problem, max_sources=fit.count)
        found = search.run(fit_scene(problem, without_echoes(fit.scene), fit.errors))
    else:
        rank = credible_rank(problem)
        problem = problem.of_rank(rank)
        found = with_elevation(from_rank(problem, rank, search), search)
    if budget.is_spent:
        return found
    if found.count > 1 and found.is_rough and has_a_dominant_source(problem):
        # With such errors the powers are loosely held, and a weak source must not come out as the strongest.
        found = _led_by(found, from_rank(problem.of_rank(1), 1, search))
    far_off = found.is_rough or _stated_errors_are_large(problem)
    return (
        _as_by_a_beam(found, measured)
        if far_off and found.count == 1 and min(dwells, channels) > 1
        else found
    )


def _as_by_a_beam(fit: Fit, problem: Problem) -> Fit:
    """`fit`, moved to where the plain likelihood of `problem` puts its one source.

    Errors this large are far from linear, and a dwell that hardly receives the source would count too much.
    """
    energies = problem.energies
    values = problem.data.values
    dwells = len(problem.h)
    sizes = np.linalg.norm(energies.sum(axis=1, dtype=float), axis=0) + 1e-300
    match = np.einsum("ti,tig->g", values - values[:, 1:].mean(), energies) / sizes
    powers = np.abs(match) / sizes
    starts = [fit.scene._replace(fading=np.zeros(1, bool), powers=np.full((1, dwells), fit.path_powers[0]))]
    for point in problem.manifold.peaks(match)[:_BEAM_STARTS]:
        starts.append(plane_waves(problem.manifold.grid[[point]], powers[[point]], 0.5, dwells))
    best = min(
        (fit_scene(problem.with_errors_as_noise(), start) for start in starts),
        key=lambda beam: beam.solution.cost_nats,
    )
    settled = fit_scene(
        fit.problem.with_limits(turn_rad=1e-9), best.scene._replace(noise=fit.scene.noise), fit.errors
    )
    return settled if settled.is_sound else fit


def _leading_path(rich: Fit, plain: Fit) -> int | None:
    """The strongest path of `rich` that lies where the strongest source of `plain` does."""
    field = rich.problem.manifold.field
    (leading,) = field.fold(plain.scene.directions[[plain.path_powers.argmax()]])[0]
    near = field.fold(rich.scene.directions)[0] @ leading > math.cos(field.beamwidth_rad / 2)
    return int(np.argmax(rich.path_powers * near)) if near.any() else None


def _agree(rich: Fit, plain: Fit) -> bool:
    """Whether the strongest source of `plain` is among the strongest paths of `rich`."""
    if not plain.count:
        return True
    path = _leading_path(rich, plain)
    return path is not None and bool(rich.path_powers[path] >= _LEADING_SHARE * rich.path_powers.max())


def _led_by(several: Fit, alone: Fit) -> Fit:
    """`several`, with no source stronger than the one that `alone` found; or `alone`, if it is not among them."""
    if not alone.count:
        return several
    leader = _leading_path(several, alone)
    if leader is None:
        return alone
    shares = np.minimum(_LEADING_SHARE * several.path_powers[leader] / several.path_powers, 1.0)
    shares[leader] = 1.0
    scene = several.scene._replace(powers=several.scene.powers * shares[:, None])
    return Fit(several.problem, several.solution._replace(scene=scene))
