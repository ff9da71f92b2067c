"""The directions that an array can tell apart: its search region, grid and grating lobes."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import scipy

from .._numba import Booleans, Floats, kernel
from ..errors import InputError
from .angles import BORESIGHT, RIGHT, UP
from .patterns import coverage_directions, lies_in

MAX_GRID_POINTS = 200_000
LEAST_EXTENT_WAVELENGTHS = 0.01  # the positions of a smaller array show no direction

_THIN_WAVELENGTHS = 0.02  # RMS depth below which an array counts as flat: surveyed positions are inexact
_MAX_SPACING_WAVELENGTHS = 20  # of the closest pair. More than that is a slip of units.
_ALIAS_TURNS = 0.01  # phase difference, at any element, below which two directions count as one
_LEVEL = 0.99  # the upward part of a flat array's normal: within 8° of level
_MOSTLY_LEVEL = math.sqrt(0.5)  # tilted by less than 45°, it looks at the sky rather than ahead
_POINTS_PER_BEAM = {1: 12, 2: 4}  # the grid only starts the off-grid fit, so it can be coarse


@dataclass(frozen=True, eq=False)
class FieldOfView:
    """Where to search, as the geometry dictates.

    | shape  | search                                                      |
    | line   | one angle, ±90° about broadside                             |
    | ring   | azimuth all round, and elevation where the data ask for it  |
    | panel  | both angles, in front of an upright one, above a level one  |
    | volume | both angles, over the whole sphere                          |

    span: (d, 3), orthonormal axes along which the array extends. It sees u only through `span @ u`.
    front: (3,), the side of a line or panel that is searched.
    beamwidth_rad: λ over the aperture, at broadside.
    alias_shifts: (S, d), the changes of `span @ u` that leave the response as it is. The first is zero.
    covered: where the elements' patterns are known and receive, as in `Patterns`. Nothing else is searched.
    """

    shape: Literal["line", "ring", "panel", "volume"]
    span: Floats
    front: Floats
    beamwidth_rad: float
    alias_shifts: Floats
    covered: Booleans | None = None

    @classmethod
    def of(cls, positions_wavelengths: Floats) -> Self:
        """The field of view of elements at (M, 3) positions, in wavelengths."""
        centred = positions_wavelengths - positions_wavelengths.mean(axis=0)
        variance, axes = np.linalg.eigh(centred.T @ centred / len(centred))
        depth = np.sqrt(np.abs(variance[::-1]))
        axes = axes.T[::-1]
        span = axes[depth > min(_THIN_WAVELENGTHS, 0.1 * depth[0])]
        flat = centred @ span.T
        # A filled aperture of length L has an RMS extent of L / √12.
        beamwidth_rad = min(1 / (math.sqrt(12) * depth[0]), 1.0)
        if 2 / beamwidth_rad * _POINTS_PER_BEAM[1] > MAX_GRID_POINTS:
            raise _too_large(beamwidth_rad)

        upward = abs(axes[2] @ UP) if len(span) == 2 else 0.0
        shape: Literal["line", "ring", "panel", "volume"]
        if len(span) == 3:
            shape = "volume"
            front = BORESIGHT
        elif upward > _LEVEL and _on_a_circle(flat):
            shape = "ring"
            front = BORESIGHT
        else:
            shape = "line" if len(span) == 1 else "panel"
            sides = (UP,) if upward > _MOSTLY_LEVEL else (BORESIGHT, RIGHT, UP)
            off_span = (side - side @ span.T @ span for side in sides)
            front = next(side / np.linalg.norm(side) for side in off_span if np.linalg.norm(side) > 0.1)
        return cls(shape, np.ascontiguousarray(span), front, beamwidth_rad, _alias_shifts(flat))

    @property
    def angles(self) -> int:
        """How many angles are estimated for each source."""
        return 1 if self.shape in ("line", "ring") else 2

    @cached_property
    def is_level(self) -> bool:
        """Whether the search is over the sky above a level array."""
        return self.shape == "panel" and self.front @ UP > _LEVEL

    def scaled(self, ratio: float) -> Self:
        """At `ratio` times the frequency."""
        return replace(self, beamwidth_rad=self.beamwidth_rad / ratio, alias_shifts=self.alias_shifts / ratio)

    def sky(self) -> Self:
        """A ring's field of view with elevation in it."""
        normal = np.cross(*self.span)
        return replace(self, shape="panel", front=normal * np.sign(normal @ UP))

    def has_mirror_image(self, u: Floats, std_rad: float) -> bool:
        """Whether u's image in the plane of a tilted array is another direction on or above the horizon.

        A flat array cannot tell its two sides apart. Under a level one, or behind an upright one, no source
        is expected. But a tilted one has some of the sky on each side.
        """
        if self.shape != "panel" or not _MOSTLY_LEVEL < self.front @ UP < 1 - 1e-4:
            return False
        height = u @ self.front
        image = u - 2 * height * self.front
        return bool(height > std_rad and image @ UP > -4 * std_rad - _THIN_WAVELENGTHS)

    @property
    def pinned_deg(self) -> float:
        """A source known to within this is as good as known exactly, for aiming a beam or a search at it."""
        return math.degrees(self.beamwidth_rad) / 8

    @property
    def pole(self) -> Floats:
        """The axis about which the first angle turns."""
        if self.shape != "line":
            return np.asarray(UP)
        (a, b, c), (x, y, z) = self.span[0].tolist(), self.front.tolist()
        # Written out, since `numpy.cross` takes as long as a fit.
        return np.array([b * z - c * y, c * x - a * z, a * y - b * x])

    @property
    def unambiguous_deg(self) -> float:
        """Sources within this angle of broadside cannot be mistaken for one another."""
        if self.shape in ("ring", "volume") and len(self.alias_shifts) == 1:
            return 180.0
        nearest = np.linalg.norm(self.alias_shifts[1:], axis=1).min(initial=2.0)
        return math.degrees(math.asin(min(nearest / 2, 1.0)))

    def fold(self, directions: Floats) -> tuple[Floats, Booleans]:
        """For unit vectors (K, 3): the look-alike nearest boresight, and whether there was a choice."""
        flat = self.shape in ("line", "panel")
        tolerance = _ALIAS_TURNS * self.beamwidth_rad
        directions = np.ascontiguousarray(directions, float)
        return _fold(directions, self.span, self.front, self.alias_shifts, flat, tolerance)

    def step_rad(self, density: float = 1.0) -> float:
        """Between neighbouring points of the grid."""
        return self.beamwidth_rad / (density * _POINTS_PER_BEAM[self.angles])

    def is_too_large(self, density: float = 1.0) -> bool:
        """Whether a grid in two angles would have too many points."""
        return self.angles == 2 and math.pi / self.step_rad(density) ** 2 > MAX_GRID_POINTS

    def grid(self, density: float = 1.0) -> Floats:
        """(G, 3) unit vectors, evenly spaced as the array sees them, with no two look-alikes."""
        step = self.step_rad(density)
        if self.is_too_large(density):
            raise _too_large(self.beamwidth_rad)
        if self.shape == "ring":
            turn = np.linspace(-np.pi, np.pi, math.ceil(2 * np.pi / step), endpoint=False)
            points = np.outer(np.cos(turn), BORESIGHT) + np.outer(np.sin(turn), RIGHT)
        elif self.shape == "volume":
            points = _fibonacci_sphere(math.ceil(4 * np.pi / step**2))
        else:
            # Cell centres: at the very edge the response does not change with angle, and a fit would stall.
            cells = math.ceil(2 / step)
            axis = (2 * np.arange(cells) + 1) / cells - 1
            seen = np.stack(np.meshgrid(*[axis] * self.angles), axis=-1).reshape(-1, self.angles)
            seen = seen[np.sum(seen**2, axis=1) < 1]
            points = seen @ self.span + np.outer(np.sqrt(1 - np.sum(seen**2, axis=1)), self.front)
        points = self._within_coverage(points, step)
        moved = np.linalg.norm(self.fold(points)[0] - points, axis=1)
        return np.ascontiguousarray(points[moved < step / 2])

    def _within_coverage(self, points: Floats, step: float) -> Floats:
        """In two angles, a point just outside moves inside: the covered band may be narrower than a step."""
        if self.covered is None:
            return points
        inside = lies_in(self.covered, points)
        if self.angles == 1 or inside.all() or not self.covered.any():
            return points[inside]
        known = coverage_directions()[self.covered]
        distances, nearest = scipy.spatial.KDTree(known @ self.span.T).query(
            points[~inside] @ self.span.T, distance_upper_bound=0.7 * step
        )
        return np.vstack([points[inside], known[np.unique(nearest[np.isfinite(distances)])]])


@kernel
def _fold(
    directions: Floats, span: Floats, front: Floats, shifts: Floats, flat: bool, tolerance: float
) -> tuple[Floats, Booleans]:
    folded = np.empty_like(directions)
    ambiguous = np.zeros(len(directions), np.bool_)
    twin = np.empty(3)
    for k, u in enumerate(directions):
        for s in range(len(shifts)):
            twin[0] = twin[1] = twin[2] = length = 0.0
            for d, axis in enumerate(span):
                seen = axis[0] * u[0] + axis[1] * u[1] + axis[2] * u[2] + shifts[s, d]
                length += seen**2
                for i in range(3):
                    twin[i] += seen * axis[i]
            # A line or a panel does not see the rest of a unit vector, which is put in front of it.
            exists = length <= 1 if flat else abs(np.sqrt(length) - 1) < tolerance
            for i in range(3):
                twin[i] = (
                    twin[i] + np.sqrt(max(1 - length, 0)) * front[i]
                    if flat
                    else twin[i] / np.sqrt(length + 1e-30)
                )
            ambiguous[k] |= exists and s > 0
            if s == 0 or (exists and twin[0] > folded[k, 0]):
                for i in range(3):
                    folded[k, i] = twin[i]
    return folded, ambiguous


def _too_large(beamwidth_rad: float) -> InputError:
    return InputError(
        f"the array spans about {1 / beamwidth_rad:.0f} wavelengths, too many to search: "
        "check that positions are in metres and the frequency in hertz"
    )


def _on_a_circle(flat: Floats) -> bool:
    """Whether points (M, 2) lie on one circle, but for at most one element at its centre."""
    radius = np.linalg.norm(flat, axis=1)
    rim = np.delete(flat, radius.argmin(), axis=0) if radius.min() < 0.05 * radius.max() else flat
    if len(rim) < 3:
        return False
    # |p - c|² = r² is linear in c and in r² - |c|².
    terms = np.column_stack([2 * rim, np.ones(len(rim))])
    centre = np.linalg.lstsq(terms, np.sum(rim**2, axis=1))[0][:2]
    radius = np.linalg.norm(rim - centre, axis=1)
    return bool(np.ptp(radius) < 0.1 * radius.mean())


def _alias_shifts(flat: Floats) -> Floats:
    """Every Δ with |Δ| ≤ 2 that turns each baseline of positions (M, d) by whole cycles, shortest first."""
    baselines = flat[1:] - flat[0]
    pairs = (flat[:, None] - flat[None]).reshape(-1, flat.shape[1])
    basis = np.empty((0, flat.shape[1]))
    for _ in range(flat.shape[1]):  # the shortest independent baselines leave the fewest shifts to try
        aside = np.linalg.norm(pairs - pairs @ np.linalg.pinv(basis) @ basis, axis=1)
        usable = pairs[aside > min(_THIN_WAVELENGTHS, aside.max() / 2)]
        basis = np.vstack([basis, usable[np.linalg.norm(usable, axis=1).argmin()]])
    reach = np.floor(2 * np.linalg.norm(basis, axis=1)).astype(int)
    if reach[0] > 2 * _MAX_SPACING_WAVELENGTHS or np.prod(2.0 * reach + 1) > 10_000:
        raise InputError(
            f"neighbouring elements stand {np.linalg.norm(basis[0]):.0f} wavelengths apart: "
            "check that positions are in metres and the frequency in hertz"
        )
    cycles = np.array(list(itertools.product(*[range(-r, r + 1) for r in reach])))
    shifts = np.linalg.solve(basis, cycles.T).T
    turns = shifts @ baselines.T
    length = np.linalg.norm(shifts, axis=1)
    alike = (np.abs(turns - np.round(turns)).max(axis=1) < _ALIAS_TURNS) & (length <= 2)
    return np.ascontiguousarray(shifts[alike][length[alike].argsort()], float)


def _fibonacci_sphere(count: int) -> Floats:
    index = np.arange(count)
    height = 1 - (2 * index + 1) / count
    turn = np.pi * (3 - math.sqrt(5)) * index
    radius = np.sqrt(1 - height**2)
    return np.column_stack([radius * np.cos(turn), radius * np.sin(turn), height])
