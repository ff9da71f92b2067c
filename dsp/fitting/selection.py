"""Choosing the scene that a frame supports.

Where the model fits, forward selection finds every source and echo. With large model error, extra paths always
lower the cost, so the penalty no longer limits their number. A second, robust search then counts by the rank.
"""

import math
from dataclasses import replace

import numpy as np

from .expected import NOTHING_EXPECTED
from .faults import NO_FAULTS
from .fit import Fit
from .moves.element_errors import with_element_errors
from .penalty import robust_nats, wilks_nats
from .problem import Problem, identifiable_sources
from .rank import credible_rank, has_a_dominant_source
from .scene import plane_waves, without_echoes
from .search import ForwardSelection, empty_fit
from .starts import scene_by_turns, scene_of_rank

_CHANNELS_FOR_RANK = 3  # with fewer, a dwell cannot test a second eigenvector
_LARGE_STATED_VARIANCE = 0.06  # errors of 14°
_HOPELESS_VARIANCE = 2 / 3  # of a signature, that no plane wave explains
_LEADING_SHARE = 0.8  # of the greatest power: a path this strong may as well be the strongest
_BEAM_STARTS = 3  # a few dwells of few channels have high sidelobes
_CLEARED_SHARE = 0.5  # of a misfit: a start that leaves more is not worth a search


def select(start: Fit, search: ForwardSelection) -> Fit:
    """The scene that the data support, searched from `start`."""
    problem = replace(start.problem, faults=NO_FAULTS)
    _, channels, elements = problem.h.shape
    best = search.run(start)
    if best.errors.background > problem.limits.stated.background or best.is_rough:
        # Sources that were missed pass for errors, beside which no single further source gains enough.
        rank = credible_rank(problem)
        if rank > best.count or best.background_share > 0.5:
            best = min(best, _from_rank(problem, rank, search), key=search.penalised_nats)
    best = _with_elevation(_or_by_turns(best, search), search)
    if (suspect := with_element_errors(best)) is not None:
        best = min(best, search.pruned(suspect), key=search.penalised_nats)
    if not best.count:
        return best
    if best.is_rough or _stated_errors_are_large(problem):
        return _robust(best, search)

    # Echoes that the start had already were found through other dwells, and have now been confirmed.
    many_echoes = best is not start and (best.echoes > 1 or (best.echoes > 0 and best.count > 2))
    if _CHANNELS_FOR_RANK <= channels < elements and (many_echoes or not best.quality.is_consistent):
        # A few dwells leave room for paths and gains that only mimic the signature together.
        plain = _robust(best, search)
        hopeless = not best.quality.is_consistent and plain.unstated_variance > _HOPELESS_VARIANCE
        exceeds_rank = credible_rank(problem) < min(best.count, channels - 1)
        if hopeless or (many_echoes and (exceeds_rank or not _agree(best, plain))):
            return plain
    return best


def _from_rank(problem: Problem, rank: int, search: ForwardSelection) -> Fit:
    return search.run(problem.fit(scene_of_rank(problem, min(rank, problem.max_sources))))


def _with_elevation(level: Fit, search: ForwardSelection) -> Fit:
    """A ring is searched on the horizon first, where a raised source shows as a misfit or as echoes."""
    problem = level.problem
    is_plain = level.signature_parameters == level.count and level.quality.is_consistent
    if problem.manifold.field.shape != "ring" or is_plain or not level.count:
        return level
    sky = problem.manifold.with_elevation
    if sky is None:
        return level
    most = min(problem.max_sources, identifiable_sources(problem.observation, sky))
    raised = search.run(
        empty_fit(
            replace(problem, manifold=sky, max_sources=most, faults=NO_FAULTS, expected=NOTHING_EXPECTED)
        )
    )
    # On the horizon the slope in elevation vanishes, and some of the sources may well stand there.
    penalty = wilks_nats(raised.count) + robust_nats(problem)
    return raised if search.penalised_nats(raised) + penalty < search.penalised_nats(level) else level


def _or_by_turns(fit: Fit, search: ForwardSelection) -> Fit:
    """`fit`, or sources that take turns if they clear a misfit that it could not."""
    _, channels, _ = fit.problem.h.shape
    if not (fit.is_rough and fit.problem.allows_fading and channels >= _CHANNELS_FOR_RANK):
        return fit
    problem = replace(fit.problem, faults=NO_FAULTS)
    start = problem.fit(scene_by_turns(problem))
    if (
        not 1 < start.count <= problem.max_sources
        or not start.unstated_variance < _CLEARED_SHARE * fit.unstated_variance
    ):
        return fit
    found = search.run(start)
    return fit if found.is_rough else min(fit, found, key=search.penalised_nats)


def _stated_errors_are_large(problem: Problem) -> bool:
    # One snapshot has no rank to count by.
    return problem.limits.stated.signature > _LARGE_STATED_VARIANCE and problem.rank >= _CHANNELS_FOR_RANK


def _robust(fit: Fit, search: ForwardSelection) -> Fit:
    problem = measured = replace(fit.problem, faults=NO_FAULTS, expected=NOTHING_EXPECTED, robust=True)
    dwells, channels, _ = problem.h.shape
    if channels < _CHANNELS_FOR_RANK and dwells > 1:
        problem = replace(problem, max_sources=fit.count)
        found = search.run(problem.fit(without_echoes(fit.scene), fit.errors))
    else:
        rank = credible_rank(problem)
        problem = problem.of_rank(rank)
        found = _with_elevation(_from_rank(problem, rank, search), search)
    if found.count > 1 and found.is_rough and has_a_dominant_source(problem):
        # With such errors the powers are loosely held, and a weak source must not come out as the strongest.
        found = _led_by(found, _from_rank(problem.of_rank(1), 1, search))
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
    best = min(map(problem.with_errors_as_noise().fit, starts), key=lambda beam: beam.solution.cost_nats)
    settled = fit.problem.with_limits(turn_rad=1e-9).fit(
        best.scene._replace(noise=fit.scene.noise), fit.errors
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
