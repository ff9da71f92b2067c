"""Second directions that fit within the errors: near grating lobes, and lobes that too few dwells leave."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._numba import Booleans, Floats
from .fit import Fit
from .scans import alike_elsewhere, correlations
from .scene import Scene
from .search import ForwardSelection

_ALIKE = 0.75  # correlation of two covariances below which their directions are not worth comparing
_RIVALS = 2  # for each source
_AMBIGUOUS_NATS = 4.6  # odds of 100 to 1
_TIED_NATS = 1.0
_SILENT_SHARE = 0.01  # of a source's greatest power
_STEADY_SPREAD = 0.3  # errors of the weights vary a steady power by less
# Errors in the elements' places turn with direction, so they can favour either of two lobes by more than
# the stated error suggests. Signatures this many deviations apart, or fewer, count as look-alikes.
_LOOK_ALIKE_DEVIATIONS = 6.0
_OFF_THE_EDGE = 0.05  # the least sine of a look-alike's angle from end-on, for it to be a lobe of its own


class Resolved(NamedTuple):
    fit: Fit
    ambiguous: Booleans  # (L,)


def resolve(fit: Fit, proposals: Floats, search: ForwardSelection) -> Resolved:
    """Try each source at its look-alikes. The best fit stays, and of tied ones the nearest boresight.

    proposals: (N, 3), the solver's peaks. Where the signatures fit badly, any of them may be the source.
    """
    ambiguous = np.zeros(len(fit.scene.owners), bool)
    # A rough fit is flagged in any case.
    if not fit.count or (fit.is_rough and (fit.problem.is_large or fit.problem.budget.is_spent)):
        return Resolved(fit, ambiguous)
    separation = math.cos(fit.problem.manifold.field.beamwidth_rad / 2)
    for source, direction in list(_rivals(fit, proposals)):
        rival = fit.refit(_moved(fit, source, direction))
        if not rival.is_sound:
            continue
        field = fit.problem.manifold.field
        known, _ = fit.folded
        (there,) = field.fold(rival.scene.directions[[source]])[0]
        if (known @ there).max() > separation:  # it slid back, or changed places with another
            continue
        loss = search.penalised_nats(rival) - search.penalised_nats(fit)
        fades_alike = _fades_freely(fit, source) and not rival.is_incomplete and not fit.is_incomplete
        look_alike = fades_alike or _look_alike(fit, known[source], there)
        if fit.scene.fading[source]:  # at a wrong lobe, the powers have to make up for the beams
            preferred = _power_spread(rival, source) < _power_spread(fit, source)
        else:
            preferred = there[0] > known[source, 0]
        if loss < -_AMBIGUOUS_NATS:
            ambiguous[source] = look_alike
        else:
            ambiguous[source] |= look_alike or loss < _AMBIGUOUS_NATS
        if not fit.is_rough and loss < (_TIED_NATS if preferred else -_TIED_NATS):
            fit = rival
    return Resolved(fit, ambiguous)


def _rivals(fit: Fit, proposals: Floats) -> Iterator[tuple[int, Floats]]:
    """Sources, each with a direction from which the dwells would hear much the same."""
    scene = fit.scene
    manifold = fit.problem.manifold
    separation = math.cos(manifold.field.beamwidth_rad / 2)
    known, _ = fit.folded
    correlation = correlations(fit.solution.responses, fit.count, fit.problem.atoms)
    for source in np.flatnonzero(scene.fading).tolist():
        correlation[source] = _correlation_by_dwell(fit, source)
    alike = alike_elsewhere(correlation, _ALIKE, manifold.grid, known, separation)
    if np.count_nonzero(alike):
        for source in range(fit.count):
            peaks = manifold.peaks(correlation[source])
            for point in peaks[alike[source, peaks]][: _RIVALS * (1 + scene.fading[source])]:
                yield source, manifold.grid[point]
    if fit.unstated_variance:
        strongest = int(scene.powers.mean(axis=1).argmax())
        for direction in proposals[(proposals @ known.T).max(axis=1) < separation][:_RIVALS]:
            yield strongest, direction


def _correlation_by_dwell(fit: Fit, source: int) -> Floats:
    """(G,): for a source whose power is free in each dwell, so that only its response's direction counts."""
    b = fit.signatures[..., source]
    atoms = fit.problem.atoms
    overlaps = np.abs(np.einsum("ti,tig->tg", b.conj(), atoms)) ** 2 / (
        fit.problem.energies.sum(axis=1) + 1e-300
    )
    powers = fit.scene.powers[source]
    return np.asarray(powers @ overlaps / (powers @ np.sum(np.abs(b) ** 2, axis=1)))


def _moved(fit: Fit, source: int, direction: Floats) -> Scene:
    """The scene with `source` at `direction`. A fading one keeps the power that each dwell receives."""
    directions = fit.scene.directions.copy()
    directions[source] = direction
    powers = fit.scene.powers.copy()
    if fit.scene.fading[source]:
        there = np.sum(
            np.abs(fit.problem.h @ fit.problem.manifold.steering(direction[None])) ** 2, axis=(1, 2)
        )
        powers[source] *= np.sum(np.abs(fit.signatures[..., source]) ** 2, axis=1) / (
            there + 1e-6 * there.max()
        )
    return fit.scene._replace(directions=directions, powers=powers)


def _fades_freely(fit: Fit, source: int) -> bool:
    """Whether its power varies while it is on. Such a power could also make up for the beams at a wrong lobe."""
    powers = fit.scene.powers[source]
    while_on = powers[powers > _SILENT_SHARE * powers.max()]
    return bool(len(while_on) < len(powers) / 4 or while_on.std() > _STEADY_SPREAD * while_on.mean())


def _power_spread(fit: Fit, source: int) -> float:
    powers = fit.scene.powers[source]
    return float(powers.std() / powers.mean())


def _look_alike(fit: Fit, here: Floats, there: Floats) -> bool:
    manifold = fit.problem.manifold
    if manifold.field.shape in ("line", "panel") and abs(there @ manifold.field.front) < _OFF_THE_EDGE:
        return False
    a, b = manifold.steering(np.array([here, there])).T
    apart = 1 - abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a) * np.vdot(b, b)).real
    return bool(apart < min(_LOOK_ALIKE_DEVIATIONS**2 * fit.problem.limits.stated.signature, 1 - _ALIKE))
