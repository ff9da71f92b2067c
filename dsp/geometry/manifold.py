"""An array at one frequency: the angle dictionary that estimators and designers work with."""

import copy
import math
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from .._numba import Complexes, Floats, Integers
from ..errors import InputError
from ..fitting.likelihood import Geometry
from .array import SPEED_OF_LIGHT_M_S, ArrayModel
from .field import FieldOfView

_FEW_POINTS = 200  # comparing all of these takes less than importing scipy.spatial
_SAME_BASELINE_RAD = 0.8
_SLIGHT_RAD = 0.02
_LARGE_DICTIONARY = 2**18  # entries. It only starts a fit, so half the precision costs nothing.


class Manifold:
    """The responses of `array` at `frequency_hz`, on a grid over its field of view and off it."""

    def __init__(self, array: ArrayModel, frequency_hz: float) -> None:
        if not 0 < frequency_hz < math.inf:
            raise InputError(f"the frequency is {frequency_hz} Hz: give the frequency at the antennas")
        wavelengths = array.positions_m * frequency_hz / SPEED_OF_LIGHT_M_S
        extent = np.ptp(wavelengths, axis=0).max()
        if not extent:
            raise InputError(
                "all elements stand at one point, which cannot see direction: give at least two elements, "
                "each with its own position in metres. For range alone, use sparsebeam radar"
            )
        if extent < 0.01:
            raise InputError(
                f"at {frequency_hz:g} Hz the array spans {extent:.1g} wavelengths and cannot see direction: "
                "check that the frequency is in hertz, not MHz or GHz"
            )
        self._retuned_from: Self | None = None
        self.array = array
        self.frequency_hz = frequency_hz
        self.field = FieldOfView.of(wavelengths)
        # Phase taken about the centre keeps a large offset of the array from costing precision.
        centred = array.sites_m * frequency_hz / SPEED_OF_LIGHT_M_S - wavelengths.mean(axis=0)
        self.geometry = Geometry(2 * np.pi * centred, array.coupling, self.field.pole, self.field.angles)
        # The array's size as phase: its greatest radius, and its RMS extent along its longest axis.
        self.radius_rad = float(np.linalg.norm(self.geometry.wavenumbers, axis=1).max())
        self.extent_rad = 2 * math.pi * float(np.std(wavelengths @ self.field.span[0]))

    def steering(self, directions: Floats) -> Complexes:
        """C A, (M, K), for unit vectors (K, 3)."""
        return self.array.steering(directions, self.frequency_hz)

    @cached_property
    def grid(self) -> Floats:
        """(G, 3) unit vectors."""
        return self.field.grid()

    @cached_property
    def dictionary(self) -> Complexes:
        """C D, (M, G): the response to each point of the grid. A large one is in single precision."""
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
    def neighbours(self) -> Integers:
        """(G, k): each grid point itself, then those next to it."""
        seen = self.grid @ self.field.span.T
        count = min(3**self.field.angles, len(seen))
        if len(seen) <= _FEW_POINTS:
            return np.ascontiguousarray(
                np.linalg.norm(seen[:, None] - seen, axis=2).argsort(axis=1)[:, :count]
            )
        return np.asarray(scipy.spatial.KDTree(seen).query(seen, k=range(1, count + 1))[1], np.int64)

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
        other = copy.copy(self)
        vars(other).pop("with_elevation", None)
        other._retuned_from = self
        other.frequency_hz = frequency_hz
        other.field = self.field.scaled(ratio)
        other.geometry = self.geometry._replace(wavenumbers=ratio * self.geometry.wavenumbers)
        other.radius_rad = ratio * self.radius_rad
        other.extent_rad = ratio * self.extent_rad
        other.grid = self.grid
        other.neighbours = self.neighbours
        # The dictionary only starts a fit, so a slight change of phase is not worth computing.
        vars(other).pop("dictionary", None)
        if abs(ratio - 1) * self.radius_rad < _SLIGHT_RAD:
            other.dictionary = self.dictionary
        return other

    @cached_property
    def with_elevation(self) -> Self | None:
        """For a ring, which is searched on the horizon first: the same array, searched over the whole sky.

        It is None for any other array, and for a ring so wide that its sky has too many beams.
        """
        if self.field.shape != "ring" or self.field.sky().is_too_large():
            return None
        if self._retuned_from is not None:  # it has the grid already
            sky = self._retuned_from.with_elevation
            return None if sky is None else sky.at(self.frequency_hz)
        field = self.field.sky()
        other = self.with_grid(field.grid())
        other.field = field
        other.geometry = self.geometry._replace(angles=field.angles)
        return other

    def with_array(self, array: ArrayModel) -> Self:
        """The same positions, frequency and grid, with other gains or coupling."""
        other = copy.copy(self)
        for derived in ("dictionary", "with_elevation"):
            vars(other).pop(derived, None)
        other._retuned_from = None
        other.array = array
        other.geometry = self.geometry._replace(coupling=array.coupling)
        other.grid = self.grid
        other.neighbours = self.neighbours
        return other

    def subset(self, points: Integers | slice) -> Self:
        """The same array and frequency, searched at these `points` of the grid alone."""
        other = self.with_grid(np.ascontiguousarray(self.grid[points]))
        other.dictionary = np.ascontiguousarray(self.dictionary[:, points])
        return other

    def with_grid(self, grid: Floats) -> Self:
        """The same array and frequency, searched at other unit vectors (G, 3)."""
        other = copy.copy(self)
        for derived in ("dictionary", "neighbours"):
            vars(other).pop(derived, None)
        other.grid = grid
        return other
