"""What is known of an antenna array, and how well it is known."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._numba import Complexes, Floats
from ..errors import InputError
from .patterns import Patterns

SPEED_OF_LIGHT_M_S = 299_792_458.0
NEPER_PER_DB = math.log(10) / 20


@dataclass(frozen=True, eq=False, init=False)
class ArrayModel:
    """The response C a(u) of M elements to a plane wave from u, with a_n = g_n(u) exp(+j 2π p_n·u / λ).

    positions_m: (M, 3), where the elements were meant to be. They set the field of view.
    coupling: (M, V), C. Element gains lie on its diagonal and mutual coupling off it.
    sites_m: (V, 3), the p_n: by default the positions. A measured array has its true positions here, and
      then any number of virtual elements, whose columns of C shape each element's pattern.
    patterns: the g_n, over azimuth, elevation and frequency. Without them the elements are isotropic.
    """

    positions_m: Floats
    coupling: Complexes
    sites_m: Floats
    patterns: Patterns | None

    def __init__(
        self,
        positions_m: ArrayLike,
        *,
        gains: ArrayLike | None = None,
        coupling: ArrayLike | None = None,
        sites_m: ArrayLike | None = None,
        patterns: Patterns | None = None,
    ) -> None:
        """Complex `gains` (M,) act after `coupling` (M, V). Both default to an ideal array."""
        positions = np.array(positions_m, dtype=float)
        if positions.ndim != 2 or positions.shape[1] != 3 or not len(positions):
            raise InputError(
                f"element positions have shape {positions.shape}: give one [x, y, z] in metres for each"
            )
        count = len(positions)
        sites = positions if sites_m is None else np.array(sites_m, dtype=float)
        if sites.ndim != 2 or sites.shape[1] != 3 or len(sites) < count:
            raise InputError(f"sites have shape {sites.shape}: give [x, y, z] for each element, and any more")
        gain = np.ones(count, complex) if gains is None else np.asarray(gains, complex)
        matrix = (
            np.eye(count, len(sites), dtype=complex) if coupling is None else np.asarray(coupling, complex)
        )
        if gain.shape != (count,) or matrix.shape != (count, len(sites)):
            raise InputError(
                f"{count} elements need gains of shape ({count},) and coupling of shape "
                f"({count}, {len(sites)}), not {gain.shape} and {matrix.shape}"
            )
        if not all(np.isfinite(values).all() for values in (positions, sites, gain, matrix)):
            raise InputError("the array's positions, gains or coupling hold NaN or infinity: give numbers")
        if patterns is not None and len(patterns.columns) != len(sites):
            raise InputError(
                f"{patterns.name} has {len(patterns.columns)} elements and the array {len(sites)} sites: "
                "give one pattern for each"
            )
        object.__setattr__(self, "patterns", patterns)
        object.__setattr__(self, "positions_m", positions)
        object.__setattr__(self, "sites_m", sites)
        object.__setattr__(self, "coupling", np.ascontiguousarray(gain[:, None] * matrix))

    @classmethod
    def line(cls, elements: int, pitch_m: float) -> Self:
        """Element n at y = -n d, so that a_n = exp(+j 2π n d sin(az) / λ)."""
        return cls.panel(1, elements, pitch_m)

    @classmethod
    def panel(cls, rows: int, columns: int, pitch_m: float, row_pitch_m: float | None = None) -> Self:
        """An upright panel facing +x: rows laid out like `line`, from the top one down."""
        drop_m = pitch_m if row_pitch_m is None else row_pitch_m
        return cls([(0, -c * pitch_m, -r * drop_m) for r in range(rows) for c in range(columns)])

    @classmethod
    def ring(cls, elements: int, radius_m: float) -> Self:
        """A level ring with element 0 on boresight and the rest clockwise from it."""
        turn = 2 * np.pi * np.arange(elements) / elements
        return cls(radius_m * np.column_stack([np.cos(turn), -np.sin(turn), np.zeros(elements)]))

    @property
    def elements(self) -> int:
        return len(self.positions_m)

    @cached_property
    def is_ideal(self) -> bool:
        """Whether the positions say all there is to say."""
        return self.is_uncoupled and self.patterns is None and np.array_equal(self.sites_m, self.positions_m)

    @cached_property
    def is_uncoupled(self) -> bool:
        """Whether C is the identity."""
        return np.array_equal(self.coupling, np.eye(self.elements))

    @cached_property
    def centred_sites_m(self) -> Floats:
        """(V, 3), from the array's centre."""
        return np.asarray(self.sites_m - self.positions_m.mean(axis=0))

    @cached_property
    def radius_m(self) -> float:
        return float(np.linalg.norm(self.centred_sites_m, axis=1).max())

    @cached_property
    def extent_m(self) -> float:
        """RMS, along the longest axis."""
        return float(np.linalg.norm(self.positions_m - self.positions_m.mean(axis=0), 2) / self.elements**0.5)

    def with_gains(self, gains: ArrayLike) -> Self:
        """The same array, with these complex gains (M,) after it."""
        return type(self)(
            self.positions_m,
            gains=gains,
            coupling=self.coupling,
            sites_m=self.sites_m,
            patterns=self.patterns,
        )

    def steering(
        self,
        directions: Floats,
        frequency_hz: float,
        range_m: float | None = None,
        polarisation: Complexes | None = None,
    ) -> Complexes:
        """The steering vectors C A, (M, K).

        directions: (K, 3), unit vectors towards the sources.
        range_m: the sources' distance from the array's centre, for spherical wavefronts. None gives plane
          waves. The range changes the phases only: the level across the aperture stays the same.
        polarisation: (2,), the sources' Jones vector, for patterns that have both polarisations.
        """
        waves = self.waves(directions, frequency_hz, range_m)
        if self.patterns is not None:
            waves = waves * self.patterns.at(directions, frequency_hz, polarisation).reshape(waves.shape)
        return waves if self.is_uncoupled else self.coupling @ waves

    def waves(self, directions: Floats, frequency_hz: float, range_m: float | None = None) -> Complexes:
        """(V, K): the phase that the geometry alone gives each site."""
        if getattr(directions, "shape", ())[-1:] != (3,):
            raise InputError(
                "directions are unit vectors (K, 3): for degrees, pass unit_vector([azimuth_deg])"
            )
        path_m = self.sites_m @ directions.T
        if range_m is not None:
            centre_m = self.positions_m.mean(axis=0)
            sources_m = centre_m + range_m * directions
            distances_m = np.linalg.norm(sources_m[None] - self.sites_m[:, None], axis=2)
            path_m = range_m - distances_m + directions @ centre_m
        return np.asarray(np.exp(2j * np.pi * frequency_hz / SPEED_OF_LIGHT_M_S * path_m))


@dataclass(frozen=True)
class ModelError:
    """How far the real weights lie from the believed ones, as RMS values. All zero is ideal hardware.

    phase_deg, gain_db: differ from one weight setting to the next, so they average out over dwells.
    element_phase_deg, element_gain_db: stay with an element, so they bias every dwell alike.
    """

    phase_deg: float = 0.0
    gain_db: float = 0.0
    element_phase_deg: float = 0.0
    element_gain_db: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not 0 <= value <= 180:
                raise InputError(f"model error {field.name} is {value}: give an RMS value from 0 to 180")

    @cached_property
    def variances(self) -> Floats:
        """(2, 2): variance of (relative gain, phase in radians), per setting and then per element."""
        rms = [
            (self.gain_db * NEPER_PER_DB, math.radians(self.phase_deg)),
            (self.element_gain_db * NEPER_PER_DB, math.radians(self.element_phase_deg)),
        ]
        return np.square(rms)

    @cached_property
    def relative_rms(self) -> float:
        """ε: the RMS of the complex relative error of one weight."""
        return math.sqrt(self.variances.sum())

    def widened(self, variance: float) -> Self:
        """With a further complex relative error of each element, of this variance."""
        each = math.sqrt(variance / 2)
        return replace(
            self,
            element_phase_deg=min(math.hypot(self.element_phase_deg, math.degrees(each)), 180.0),
            element_gain_db=min(math.hypot(self.element_gain_db, each / NEPER_PER_DB), 180.0),
        )


# For a bench that states nothing: a calibrated board with ordinary phase shifters.
DEFAULT_MODEL_ERROR = ModelError(phase_deg=2.0, gain_db=0.2, element_phase_deg=1.0, element_gain_db=0.1)
