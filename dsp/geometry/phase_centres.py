"""Whether a table of patterns agrees with the array's geometry.

An element's phase turns with direction as 2π q·u / λ, where q is its phase centre. In a table whose phases are taken
at one origin, q is near the element's position. In one whose phases are taken at each element, q is near zero.
Anything else is a table of another array, or of this one in other axes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from .._numba import Complexes, Floats, Integers
from ..errors import InputError
from .angles import angles_deg, unit_vector

USUAL_CAUSES = (
    "Check the order of the elements, the units of their positions and of the angles, that azimuth runs clockwise, "
    "and that a later signal has a lower phase_deg"
)
_ANTICLOCKWISE = "its azimuth runs anticlockwise (negate it: azimuth runs clockwise seen from above)"
# Each usual mistake, with the directions that a table's azimuths and elevations then stand for.
_MISTAKES: dict[str, Callable[[Floats, Floats], Floats]] = {
    _ANTICLOCKWISE: lambda az, el: unit_vector(-az, el),
    "its phases have the other sign (negate them: a later signal has a lower phase_deg)": (
        lambda az, el: -unit_vector(az, el)
    ),
    "its elevation runs downwards (negate it)": lambda az, el: unit_vector(az, -el),
    "its elevation counts from the zenith (call that column theta)": lambda az, el: unit_vector(az, 90 - el),
    "its azimuth counts from behind (add 180°)": lambda az, el: unit_vector(az + 180, el),
}
_LEAST_RADIUS_RAD = 0.3  # RMS. In a smaller array the elements' own size hides their positions.
_CLEARLY_BETTER = 0.3  # of the misfit, for a rival to be believed
_LEAST_MISFIT = 1e-4  # of what the positions themselves amount to: less is rounding
_MOST_MISFIT = 0.6
_LEAST_LOOK = (
    0.1  # RMS, of the elements' mean directions against one another, for them to face different ways
)
_MOST_REACH_RAD = 2 * np.pi  # of a phase centre, ahead of its element or behind it
_ALIGNED = 0.4


class Steps(NamedTuple):
    """How the responses change between neighbouring directions."""

    products: Complexes  # (E, M): Σ g_n(u₂) g_n(u₁)*, over the polarisations
    ends: Floats  # (2, E, 3): u₁ and u₂
    looks: Floats  # (M, 3): each element's mean direction by power, less the mean of those

    @classmethod
    def of(cls, values: Complexes, directions: Floats, neighbours: Integers) -> "Steps":
        """For `values` (K, P, M) at `directions` (K, 3), and pairs of them (2, E)."""
        first, second = neighbours
        powers = np.sum(np.abs(values) ** 2, axis=1)
        looks = (powers / (powers.sum(axis=0) + 1e-300)).T @ directions
        products = np.sum(values[second] * values[first].conj(), axis=1)
        return cls(products, directions[neighbours], looks - looks.mean(axis=0))

    @property
    def moves(self) -> Floats:
        return np.asarray(self.ends[1] - self.ends[0])

    def less(self, centres_rad: Floats) -> Complexes:
        """The products, without the turning that phase centres at 2π q / λ (M, 3) make."""
        return np.asarray(self.products * np.exp(-1j * self.moves @ centres_rad.T))

    def roughness(self, centres_rad: Floats) -> float:
        """How far the elements then still turn against one another."""
        products = self.less(centres_rad)
        return float(np.abs(products).sum() - np.abs(products.sum(axis=1)).sum())


def check_centres(steps: Steps, expected_rad: Floats, positions_rad: Floats, name: str) -> None:
    """Refuse a table whose phase centres are not the `expected_rad` (M, 3): the centred positions, or zeros."""
    shifts, information = _fitted_shifts(steps.less(expected_rad), steps.moves)

    def product(a: Floats, b: Floats) -> float:
        return float(a.ravel() @ information @ b.ravel())

    whole = product(positions_rad, positions_rad)
    if whole > _LEAST_RADIUS_RAD**2 * np.trace(information) / 3:
        _check_rivals(steps, expected_rad, expected_rad + shifts, positions_rad, whole, name)
        if (
            np.sqrt(np.mean(steps.looks**2)) > _LEAST_LOOK
        ):  # a long antenna's phase centre lies along its axis
            along = steps.looks * product(steps.looks, shifts) / product(steps.looks, steps.looks)
            shifts = shifts - along * (np.abs(along).max() < _MOST_REACH_RAD)
        if product(shifts, shifts) > _MOST_MISFIT * whole:
            raise _contradiction(name, USUAL_CAUSES)
    _check_facing(steps.looks[:, :2], positions_rad[:, :2], name)


def _check_rivals(
    steps: Steps, expected: Floats, fitted: Floats, positions: Floats, whole: float, name: str
) -> None:
    """Refuse a table that is much smoother under a usual mistake, or with its elements in another order."""
    _, order = scipy.optimize.linear_sum_assignment(
        scipy.spatial.distance.cdist(fitted, positions, "sqeuclidean")
    )
    reordered = steps.roughness(positions[order])
    mistaken = {
        cause: steps._replace(ends=meant(*angles_deg(steps.ends))).roughness(positions)
        for cause, meant in _MISTAKES.items()
    }
    floor = min(
        steps.roughness(fitted), reordered, *mistaken.values()
    )  # from noise and the patterns themselves
    misfit = steps.roughness(expected) - floor
    if misfit < _LEAST_MISFIT * whole:
        return
    causes = [cause for cause, roughness in mistaken.items() if roughness - floor < _CLEARLY_BETTER * misfit]
    if causes:
        raise _contradiction(
            name, f"It seems that {', or that '.join(causes[:2])}. Or check the order of the elements"
        )
    if reordered - floor < _CLEARLY_BETTER * misfit and (order != np.arange(len(order))).any():
        places = f"{order.tolist()!s:.80}"
        raise _contradiction(
            name, f"Its elements stand where the array's {places} do: check the order of the elements"
        )


def _check_facing(looks: Floats, positions: Floats, name: str) -> None:
    """Refuse elements that face as those of the array's mirror image would. Both are level, (M, 2)."""
    sizes = np.linalg.norm(looks) * np.linalg.norm(positions) + 1e-300
    forwards, sideways = np.sum(looks * positions, axis=0) / sizes
    if np.sqrt(np.mean(looks**2)) > _LEAST_LOOK and min(forwards, -sideways) > _ALIGNED:
        raise _contradiction(name, f"From where its elements face, it seems that {_ANTICLOCKWISE}")


def _contradiction(name: str, advice: str) -> InputError:
    return InputError(f"{name} contradicts the array's geometry. {advice}")


def _fitted_shifts(products: Complexes, moves: Floats) -> tuple[Floats, Floats]:
    """The phase centres (M, 3) by weighted least squares, and their information (3 M, 3 M).

    What all elements share in one step is free. An axis that the table does not show gets zero.
    """
    weights = np.abs(products)
    totals = weights.sum(axis=1, keepdims=True) + 1e-300
    turns = np.angle(products * products.sum(axis=1, keepdims=True).conj())
    turns -= np.sum(weights * turns, axis=1, keepdims=True) / totals
    shared = ((weights / np.sqrt(totals))[:, :, None] * moves[:, None]).reshape(len(moves), -1)
    own = scipy.linalg.block_diag(*np.einsum("en,ei,ej->nij", weights, moves, moves, optimize=True))
    information = own - shared.T @ shared
    loading = (1e-3 * np.trace(information) / len(information) + 1e-300) * np.eye(len(information))
    return np.linalg.solve(information + loading, ((weights * turns).T @ moves).ravel()).reshape(
        -1, 3
    ), information
