"""Whether a table of patterns agrees with the array's geometry.

An element's phase turns with direction as 2π q·u / λ, where q is its phase centre. In a table whose phases are taken
at one origin, q is near the element's position. In one whose phases are taken at each element, q is near zero.
Anything else is a table of another array, or of this one in other axes.
"""

from typing import NamedTuple

import numpy as np
import scipy

from .._numba import Complexes, Floats, Integers
from ..errors import InputError

_LEAST_RADIUS_RAD = 0.3  # RMS. In a smaller array the elements' own size hides their positions.
_CLEARLY_BETTER = 0.3  # of the misfit, for a rival to be believed
_MOST_MISFIT = 0.6  # of what the positions themselves amount to
_LEAST_LOOK = 0.1  # the length of an element's mean direction, for it to face anywhere
_ALIGNED = 0.8
_MIRRORS = {
    "its azimuth runs anticlockwise: negate it, so that azimuth runs clockwise seen from above": (1, -1, 1),
    "its phases have the other sign: negate them, so that a later signal has a lower phase_deg": (-1, -1, -1),
    "its elevation runs downwards: give it upwards from the horizon": (1, 1, -1),
    "its azimuth counts from behind: give it from boresight": (-1, -1, 1),
}


class Steps(NamedTuple):
    """How the responses change between neighbouring directions."""

    products: Complexes  # (E, M): Σ g_n(u₂) g_n(u₁)*, over the polarisations
    moves: Floats  # (E, 3): u₂ - u₁

    @classmethod
    def of(cls, values: Complexes, directions: Floats, neighbours: Integers) -> "Steps":
        """For `values` (K, P, M) at `directions` (K, 3), and pairs of them (2, E)."""
        first, second = neighbours
        return cls(
            np.sum(values[second] * values[first].conj(), axis=1), directions[second] - directions[first]
        )

    def less(self, centres_rad: Floats) -> "Steps":
        """Without the turning that phase centres at 2π q / λ (M, 3) make."""
        return self._replace(products=self.products * np.exp(-1j * self.moves @ centres_rad.T))

    @property
    def roughness(self) -> float:
        """How far the elements turn against one another."""
        return float(np.abs(self.products).sum() - np.abs(self.products.sum(axis=1)).sum())


def check_centres(steps: Steps, expected_rad: Floats, positions_rad: Floats, name: str) -> None:
    """Refuse a table whose phase centres are not the `expected_rad` (M, 3): the centred positions, or zeros."""
    shifts, information = _fitted_shifts(steps.less(expected_rad))
    centres = expected_rad + shifts

    def size(offsets: Floats) -> float:
        return float(offsets.ravel() @ information @ offsets.ravel())

    whole, misfit = size(positions_rad), size(shifts)
    if whole <= _LEAST_RADIUS_RAD**2 * np.trace(information) / 3:
        return
    rivals: dict[str, Floats] = {cause: positions_rad * signs for cause, signs in _MIRRORS.items()}
    _, order = scipy.optimize.linear_sum_assignment(
        scipy.spatial.distance.cdist(centres, positions_rad, "sqeuclidean")
    )
    misfits = {cause: size(centres - rival) for cause, rival in rivals.items()}
    least = min(misfits.values())
    causes = [cause for cause, each in misfits.items() if each <= 1.001 * least][:2]
    if least < _CLEARLY_BETTER * misfit:
        raise _contradiction(
            name, "It would fit if " + "; or if ".join(causes) + ". Or check the order of the elements"
        )
    if (
        size(centres - positions_rad[order]) < _CLEARLY_BETTER * misfit
        and (order != np.arange(len(order))).any()
    ):
        raise _contradiction(
            name,
            f"Its elements stand where the array's {order.tolist()!s:.80} do: check the order of the elements",
        )
    if misfit > _MOST_MISFIT * whole:
        raise _contradiction(name, USUAL_CAUSES)


def check_facing(powers: Floats, directions: Floats, positions: Floats, name: str) -> None:
    """Refuse elements that face as those of the array's mirror image would. It needs no phases.

    powers: (K, M), at `directions` (K, 3). positions: (M, 3), centred.
    """
    looks = (powers / (powers.sum(axis=0) + 1e-300)).T @ directions
    looks = (looks - looks.mean(axis=0))[:, :2]
    if np.sqrt(np.mean(looks**2)) < _LEAST_LOOK:
        return
    sizes = np.linalg.norm(looks) * np.linalg.norm(positions[:, :2]) + 1e-300
    forwards, sideways = np.sum(looks * positions[:, :2], axis=0) / sizes
    if min(forwards, -sideways) > _ALIGNED / 2:
        raise _contradiction(name, f"Its elements would face outwards if {next(iter(_MIRRORS))}")


USUAL_CAUSES = (
    "Check the order of the elements, the units of their positions and of the angles, that azimuth runs clockwise, "
    "and that a later signal has a lower phase_deg"
)


def _contradiction(name: str, advice: str) -> InputError:
    return InputError(f"{name} contradicts the array's geometry. {advice}")


def _fitted_shifts(steps: Steps) -> tuple[Floats, Floats]:
    """The phase centres (M, 3) by weighted least squares, and their information (3 M, 3 M).

    What all elements share in one step is free. An axis that the table does not show gets zero.
    """
    products, moves = steps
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
