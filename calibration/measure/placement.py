"""Where the reference source stands, and the wavefront that it lays on the array."""

import math
from dataclasses import dataclass

import numpy as np

from ...dsp import SPEED_OF_LIGHT_M_S, ArrayModel, Complexes, Floats, InputError, unit_vector

WIRED_RANGE_M = 0.0  # a cable puts the source at every element's input


@dataclass(frozen=True)
class Placement:
    """One place of the reference, seen from the array's centre.

    range_m: its distance. Infinity stands for a plane wave, and `WIRED_RANGE_M` for a cable.
    """

    azimuth_deg: float = 0.0
    elevation_deg: float = 0.0
    range_m: float = math.inf

    def __post_init__(self) -> None:
        if not (math.isfinite(self.azimuth_deg) and abs(self.elevation_deg) <= 90):
            raise InputError(
                f"the source stands at {self.azimuth_deg, self.elevation_deg}: "
                "give degrees, with the elevation within ±90"
            )
        if not self.range_m >= 0:
            raise InputError(f"the source's range is {self.range_m} m: give its distance from the array")

    @property
    def wired(self) -> bool:
        return self.range_m == WIRED_RANGE_M

    @property
    def direction(self) -> Floats:
        """(3,), the unit vector towards it."""
        return unit_vector(self.azimuth_deg, self.elevation_deg)

    def check_outside(self, array: ArrayModel) -> None:
        """Refuse a range that puts the source among the elements, as one in the wrong unit would."""
        radius_m = np.linalg.norm(array.positions_m - array.positions_m.mean(axis=0), axis=1).max()
        if not self.wired and self.range_m <= radius_m:
            raise InputError(
                f"a source {self.range_m:g} m from the centre stands within the array, which reaches out to "
                f"{radius_m:.3g} m: give its range in metres"
            )

    def wavefront(self, array: ArrayModel, frequency_hz: float) -> Complexes:
        """(M,): what the elements of `array` make of it. A close source is louder at the nearer elements."""
        if self.wired:  # the cable passes the antennas by, with their coupling
            return np.asarray(np.diagonal(array.coupling))
        if math.isinf(self.range_m):
            return array.steering(self.direction[None], frequency_hz)[:, 0]
        spreading = self.range_m / self._distances_m(array)
        return np.asarray(array.steering(self.direction[None], frequency_hz, self.range_m)[:, 0] * spreading)

    def travel_s(self, array: ArrayModel) -> Floats:
        """(M,): when it reaches each element, from any one moment."""
        if self.wired:
            return np.zeros(array.elements)
        if math.isinf(self.range_m):
            return -array.positions_m @ self.direction / SPEED_OF_LIGHT_M_S
        return (self._distances_m(array) - self.range_m) / SPEED_OF_LIGHT_M_S

    def _distances_m(self, array: ArrayModel) -> Floats:
        source_m = array.positions_m.mean(axis=0) + self.range_m * self.direction
        return np.asarray(np.linalg.norm(source_m - array.positions_m, axis=1))


def stated_range_m(range_m: float | None, wired: bool) -> float | None:
    """A `Placement.range_m` from the arguments of a procedure, or None if they state none."""
    if wired and range_m is not None:
        raise InputError("a wired reference has no range: give one of --wired and --range-m")
    if range_m is not None and not range_m > 0:
        raise InputError(f"the source's range is {range_m} m: give its distance from the array's centre")
    return WIRED_RANGE_M if wired else range_m


def has_aperture(positions_m: Floats) -> bool:
    """False for elements (M, 3) that all stand at one point, and so see direction by their patterns alone."""
    return bool(np.ptp(positions_m, axis=0).any())


def far_field_m(positions_m: Floats, frequency_hz: float) -> float:
    """The Fraunhofer distance 2 D² / λ. A source there still leaves 22.5° between the array's centre and edge."""
    radius_m = np.linalg.norm(positions_m - positions_m.mean(axis=0), axis=1).max()
    return float(2 * (2 * radius_m) ** 2 * frequency_hz / SPEED_OF_LIGHT_M_S)
