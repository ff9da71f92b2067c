"""Choosing the scene that a frame supports: forward selection, from further starts where the first leaves a misfit."""

from dataclasses import replace

from .expected import NOTHING_EXPECTED
from .faults import NO_FAULTS
from .fit import Fit, fit_scene
from .moves.element_errors import with_element_errors
from .penalty import robust_nats, wilks_nats
from .problem import Problem, identifiable_sources
from .rank import CHANNELS_FOR_RANK, credible_rank
from .search import ForwardSelection, empty_fit
from .starts import scene_by_turns, scene_of_coherent_paths, scene_of_rank

_CLEARED_SHARE = 0.5  # of a misfit: a start that leaves more is not worth a search


def select(start: Fit, search: ForwardSelection) -> Fit:
    """The lowest penalised cost that the search reaches within the problem's budget."""
    best = search.run(_or_coherent(start, search))
    for rival in (_or_from_rank, with_elevation):
        if not start.problem.budget.is_spent:
            best = rival(best, search)
    # Whatever work is left, the scene must beat sources that take turns, and errors of the elements.
    is_exempt = best.count == 1 and best.is_plain and start.problem.budget.is_spent
    return best if is_exempt else _or_element_errors(_or_by_turns(best, search), search)


def _or_coherent(start: Fit, search: ForwardSelection) -> Fit:
    """A solver takes every path for a source. On a large array it takes too long to replace them one by one."""
    problem = start.problem
    if not (
        start.is_rough and problem.is_large and len(problem.h) == 1 and 1 < start.count < problem.rank / 2
    ):
        return start
    coherent = fit_scene(problem, scene_of_coherent_paths(problem, start.scene.directions))
    return min(start, coherent, key=search.penalised_nats)


def _or_from_rank(fit: Fit, search: ForwardSelection) -> Fit:
    """Sources that were missed pass for errors, beside which no single further source gains enough."""
    if not fit.is_rough and fit.errors.background <= fit.problem.limits.stated.background:
        return fit
    problem = replace(fit.problem, faults=NO_FAULTS)
    rank = credible_rank(problem)
    if rank <= fit.count and fit.background_share <= 0.5:
        return fit
    return min(fit, from_rank(problem, rank, search), key=search.penalised_nats)


def _or_element_errors(fit: Fit, search: ForwardSelection) -> Fit:
    suspect = with_element_errors(fit)
    return fit if suspect is None else min(fit, search.pruned(suspect), key=search.penalised_nats)


def from_rank(problem: Problem, rank: int, search: ForwardSelection) -> Fit:
    """The search from one plane wave for each of the strongest eigenvalues."""
    return search.run(fit_scene(problem, scene_of_rank(problem, min(rank, problem.max_sources))))


def with_elevation(level: Fit, search: ForwardSelection) -> Fit:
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
    misfit = 1 - fit.quality.explained
    is_doubtful = fit.is_rough or (misfit > 0 and fit.scene.fading.any())
    if not (is_doubtful and fit.problem.allows_fading and channels >= CHANNELS_FOR_RANK):
        return fit
    problem = replace(fit.problem, faults=NO_FAULTS)
    start = fit_scene(problem, scene_by_turns(problem))
    if not 1 < start.count <= problem.max_sources or 1 - start.quality.explained >= _CLEARED_SHARE * misfit:
        return fit
    found = search.run(start)
    return fit if found.is_rough else min(fit, found, key=search.penalised_nats)
