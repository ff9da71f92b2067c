"""An array at one frequency: the angle dictionary that estimators and designers work with."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import scipy

from .._numba import Complexes, Floats, Integers
from ..errors import InputError
from .array import SPEED_OF_LIGHT_M_S, ArrayModel
from .field import LEAST_EXTENT_WAVELENGTHS, FieldOfView
from .pattern_field import field_with_patterns
from .polarisation import strongest_polarisations
from .response import ISOTROPIC, LEAST_POWER, Geometry, pattern_values

_FEW_POINTS = 200  # comparing all of these takes less than importing scipy.spatial
_SAME_BASELINE_RAD = 0.8
_SLIGHT_RAD = 0.02
_LEAST_RADIUS_RAD = 1e-3  # of elements that share one position
_LARGE_DICTIONARY = 2**18  # entries. It only starts a fit, so half the precision costs nothing.
_POLARISATIONS_TRIED = 20  # noise passes the threshold about so much more often with a free polarisation


@dataclass(frozen=True, eq=False)
class _Grid:
    """The points that are searched: the field's own, or those `chosen` in place of the grid `whole`."""

    field: FieldOfView
    chosen: Floats | None = None
    whole: "_Grid | None" = None

    @cached_property
    def points(self) -> Floats:
        return self.field.grid() if self.chosen is None else self.chosen

    @cached_property
    def neighbours(self) -> Integers:
        seen = self.points @ self.field.span.T
        count = min(3**self.field.angles, len(seen))
        if len(seen) <= _FEW_POINTS:
            return np.ascontiguousarray(
                np.linalg.norm(seen[:, None] - seen, axis=2).argsort(axis=1)[:, :count]
            )
        return np.asarray(scipy.spatial.KDTree(seen).query(seen, k=range(1, count + 1))[1], np.int64)

    @cached_property
    def sky(self) -> "_Grid":
        return _Grid(self.field.sky()) if self.whole is None else self.whole.sky


class _Capon(NamedTuple):
    forms: Complexes  # as `polarised_by` takes them
    unpolarised: "Manifold"  # which keeps from frame to frame what does not depend on them


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Manifold:
    """The responses of `array` at `frequency_hz`, on a grid over its field of view and off it.

    Elements with patterns are scaled to unit mean power in every direction, so that a source's power is what the
    mean element receives of it. `response` has their true gains.
    """

    array: ArrayModel
    frequency_hz: float
    field: FieldOfView
    _grid: _Grid
    _capon: _Capon | None
    _lender: tuple["Manifold", Integers | slice] | None  # whose dictionary holds this one's, in those columns

    def __init__(
        self,
        array: ArrayModel,
        frequency_hz: float,
        *,
        field: FieldOfView | None = None,
        _grid: _Grid | None = None,
        _capon: _Capon | None = None,
        _lender: tuple["Manifold", Integers | slice] | None = None,
    ) -> None:
        field = field or _field_of(array, frequency_hz)
        grid = _grid or _Grid(field)
        vars(self).update(
            array=array, frequency_hz=frequency_hz, field=field, _grid=grid, _capon=_capon, _lender=_lender
        )

    @cached_property
    def geometry(self) -> Geometry:
        array, field = self.array, self.field
        patterns = ISOTROPIC if array.patterns is None else array.patterns.spline(self.frequency_hz)
        if field.covered is not None:
            patterns = patterns._replace(covered=field.covered)
        # Phase taken about the centre keeps a large offset of the array from costing precision.
        return Geometry(
            self._wavenumber * array.centred_sites_m, array.coupling, field.pole, field.angles, patterns
        )

    @property
    def radius_rad(self) -> float:
        """The array's greatest radius, as phase."""
        return max(self._wavenumber * self.array.radius_m, _LEAST_RADIUS_RAD)

    @property
    def extent_rad(self) -> float:
        """The array's RMS extent along its longest axis, as phase."""
        return self._wavenumber * self.array.extent_m

    @property
    def fits_polarisation(self) -> bool:
        return self.array.patterns is not None and self.array.patterns.polarisations == 2

    @property
    def hypotheses(self) -> int:
        """How many sources a search tries: one at each point of the grid, in each distinct polarisation."""
        return len(self.grid) * (_POLARISATIONS_TRIED if self.fits_polarisation else 1)

    def steering(self, directions: Floats) -> Complexes:
        """C A, (M, K), for unit vectors (K, 3)."""
        if self.array.patterns is None:
            return self.response(directions)
        directions = np.array(directions, float, order="C", ndmin=2)
        return self._steering_from(self._fields(directions))

    def response(self, directions: Floats) -> Complexes:
        """(M, K): `steering` with the elements' true gain in each direction, as a beam's pattern has it."""
        return self.array.steering(directions, self.frequency_hz)

    def polarisations(self, directions: Floats) -> Complexes:
        """The Jones vectors that `steering` takes for unit vectors (K, 3): (K, 2), or (2,) for all."""
        return self._polarisations_from(self._fields(np.ascontiguousarray(directions)))

    @property
    def grid(self) -> Floats:
        """(G, 3) unit vectors."""
        return self._grid.points

    @property
    def neighbours(self) -> Integers:
        """(G, k): each grid point itself, then those next to it."""
        return self._grid.neighbours

    @cached_property
    def dictionary(self) -> Complexes:
        """C D, (M, G): the response to each point of the grid. A large one is in single precision."""
        if self._lender is not None:
            lender, columns = self._lender
            return np.ascontiguousarray(lender.dictionary[:, columns])
        if self._capon is not None and self._capon.unpolarised.grid is self.grid:
            return self._steering_from(self._capon.unpolarised._grid_fields)
        elements = self.array.elements
        grid = self.grid
        if elements * len(grid) <= _LARGE_DICTIONARY:
            return self.steering(grid)
        dictionary = np.empty((elements, len(grid)), np.complex64)
        step = _LARGE_DICTIONARY // elements
        for first in range(0, len(grid), step):
            dictionary[:, first : first + step] = self.steering(grid[first : first + step])
        return dictionary

    @cached_property
    def baselines(self) -> int:
        """How many distinct vectors join two elements, not counting their negatives."""
        phases = self.geometry.wavenumbers[: self.array.elements]
        differences = (phases[:, None] - phases).reshape(-1, 3)
        alike = scipy.spatial.distance.cdist(differences, differences) < _SAME_BASELINE_RAD
        return int(np.count_nonzero(~np.tril(alike, -1).any(axis=1))) // 2

    def peaks(self, values: Floats) -> Integers:
        """The grid points at which `values` (G,) have a local maximum, highest first."""
        points = np.flatnonzero(values[self.neighbours].argmax(axis=1) == 0)
        return points[np.argsort(-values[points])]

    def at(self, frequency_hz: float) -> Self:
        """The same array and grid at a frequency close by, such as that of a signal off the band's centre."""
        ratio = frequency_hz / self.frequency_hz
        if ratio == 1:
            return self
        # The dictionary only starts a fit, so a slight change of phase is not worth computing.
        lender = (self, slice(None)) if abs(ratio - 1) * self.radius_rad < _SLIGHT_RAD else None
        return self._variant(frequency_hz=frequency_hz, field=self.field.scaled(ratio), _lender=lender)

    @cached_property
    def with_elevation(self) -> "Manifold | None":
        """For a ring, which is searched on the horizon first: the same array, searched over the whole sky.

        It is None for any other array, for a ring so wide that its sky has too many beams, and for one whose
        patterns are known on the horizon alone.
        """
        patterns = self.array.patterns
        if (
            self.field.shape != "ring"
            or self.field.sky().is_too_large()
            or (patterns and patterns.is_level_cut)
        ):
            return None
        lent = None if self._lender is None else self._lender[0].with_elevation
        lender = None if lent is None else (lent, slice(None))
        return self._variant(field=self.field.sky(), _grid=self._grid.sky, _lender=lender)

    def with_array(self, array: ArrayModel) -> Self:
        """The same positions, frequency and grid, with other gains or coupling."""
        return self._variant(array=array)

    def with_grid(self, grid: Floats) -> Self:
        """The same array and frequency, searched at other unit vectors (G, 3)."""
        return self._variant(_grid=_Grid(self.field, grid, self._grid))

    def subset(self, points: Integers | slice) -> Self:
        """The same array and frequency, searched at these `points` of the grid alone."""
        chosen = np.ascontiguousarray(self.grid[points])
        return self._variant(_grid=_Grid(self.field, chosen, self._grid), _lender=(self, points))

    def polarised_by(self, capon: Complexes) -> Self:
        """With each direction in the polarisation that has the highest Capon spectrum, aᴴ W a / aᴴ Q a.

        capon: (2, M, M), W and Q.
        """
        return self._variant(_capon=_Capon(capon, self))

    def _fields(self, directions: Floats) -> Complexes:
        """(K, P, M): the elements' response in each polarisation, ahead of the coupling."""
        waves = self.array.waves(directions, self.frequency_hz)
        return np.asarray(pattern_values(self.geometry.patterns, directions) * waves.T[:, None])

    @cached_property
    def _grid_fields(self) -> Complexes:
        return self._fields(np.ascontiguousarray(self.grid))

    def _polarisations_from(self, fields: Complexes) -> Complexes:
        if self._capon is None:
            return self.geometry.patterns.polarisation
        return strongest_polarisations(fields, self._capon.forms)

    def _steering_from(self, fields: Complexes) -> Complexes:
        polarisations = self._polarisations_from(fields)[..., None, : fields.shape[1]]
        waves = (polarisations @ fields)[:, 0]
        waves *= ((np.vecdot(waves, waves).real / self.array.elements + LEAST_POWER) ** -0.5)[:, None]
        return np.ascontiguousarray(waves.T) if self.array.is_uncoupled else self.array.coupling @ waves.T

    def _variant(self, **changes: Any) -> Self:
        changes.setdefault("_lender", None)
        return replace(self, **changes)

    @property
    def _wavenumber(self) -> float:
        return 2 * math.pi * self.frequency_hz / SPEED_OF_LIGHT_M_S


def _field_of(array: ArrayModel, frequency_hz: float) -> FieldOfView:
    if not 0 < frequency_hz < math.inf:
        raise InputError(f"the frequency is {frequency_hz} Hz: give the frequency at the antennas")
    if array.patterns is not None:
        return field_with_patterns(array, array.patterns, frequency_hz)
    wavelengths = array.positions_m * frequency_hz / SPEED_OF_LIGHT_M_S
    extent = np.ptp(wavelengths, axis=0).max()
    if not extent:
        raise InputError(
            "all elements stand at one point, which cannot see direction: give at least two elements, "
            "each with its own position in metres, or their --patterns. For range alone, use sparsebeam radar"
        )
    if extent < LEAST_EXTENT_WAVELENGTHS:
        raise InputError(
            f"at {frequency_hz:g} Hz the array spans {extent:.1g} wavelengths and cannot see direction: "
            "check that the frequency is in hertz, not MHz or GHz"
        )
    return FieldOfView.of(wavelengths)
