"""The elements' patterns, as smooth functions of azimuth, elevation and frequency."""

import base64
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._numba import Booleans, Complexes, Floats, Integers
from ..errors import InputError
from .angles import angles_deg, unit_vector
from .response import PatternSpline, pattern_values, polarised

MOST_DETUNING = 0.05  # beyond the lowest and the highest frequency
_ERROR_PER_DETUNING = 2.0  # relative, RMS. Rings of half-wave dipoles change about this fast.
_ROWS_OF_A_CUT = 4  # the fewest that a cubic spline can have
_COVERAGE_STEP_DEG = 2
_MOST_STORED_BYTES = 2**29
_DTYPES = {
    "coefficients": "<c8",
    "covered": "|b1",
    "columns": "<i8",
    "frequencies_hz": "<f8",
    "phases_rad": "<f8",
    "variances": "<f8",
    "pointing_variances": "<f8",
    "changes": "<f8",
    "polarisation": "<c16",
}


@dataclass(frozen=True, eq=False)
class Patterns:
    """Each element's g, with its phase taken at the element. `fit_patterns` and `named_patterns` make them.

    coefficients: (F, E, A, P, N), of cubic B-splines, by frequency, elevation, azimuth, polarisation and pattern.
      Azimuth runs round from 0°. Elevation runs from one step below -90° to one above 90°.
    covered: (91, 180), the `coverage_directions` at which they are known.
    columns: (M,), which of the N patterns each element has.
    frequencies_hz: (F,), rising. Empty if the patterns are the same at every frequency.
    phases_rad: (F, N), what a cable adds to a whole pattern. It is interpolated as a phase.
    variances: (F,), of the relative error that the interpolation leaves.
    pointing_variances: (F,), in rad², of the further error that looks like a change of direction.
    changes: (F - 1,), the relative power of the patterns' change from each frequency to the next.
    polarisation: (2,), the Jones vector (vertical, horizontal) of a source of which none is known.
    """

    coefficients: NDArray[np.complex64]
    covered: Booleans
    columns: Integers
    frequencies_hz: Floats
    phases_rad: Floats
    variances: Floats
    pointing_variances: Floats
    changes: Floats
    polarisation: Complexes
    name: str

    def __post_init__(self) -> None:
        # Kernels do not check their indices.
        frequencies, rows, azimuths, polarisations, count = self.coefficients.shape
        if not (
            min(rows, azimuths) >= _ROWS_OF_A_CUT
            and polarisations in (1, 2)
            and self.covered.shape == coverage_directions().shape[:2]
            and self.columns.ndim == 1
            and np.isin(self.columns, np.arange(count)).all()
            and self.phases_rad.shape == (frequencies, count)
            and self.variances.shape == self.pointing_variances.shape == (frequencies,)
            and self.frequencies_hz.ndim == 1
            and max(len(self.frequencies_hz), 1) == frequencies
            and self.changes.shape == (frequencies - 1,)
            and self.polarisation.shape == (2,)
            and all(np.isfinite(getattr(self, key)).all() for key in _DTYPES)
        ):
            raise InputError(f"the parts of {self.name} do not fit together: make them with fit_patterns")

    @property
    def polarisations(self) -> int:
        """With two, each source's polarisation is fitted."""
        return int(self.coefficients.shape[3])

    @property
    def is_level_cut(self) -> bool:
        """Whether they are known on the horizon alone."""
        return bool(self.coefficients.shape[1] == _ROWS_OF_A_CUT)

    def of_elements(self, elements: ArrayLike) -> Self:
        """The patterns of these elements, in this order."""
        return replace(self, columns=self.columns[np.asarray(elements)])

    def at(self, directions: Floats, frequency_hz: float, polarisation: Complexes | None = None) -> Complexes:
        """(M, K): g for unit vectors (K, 3), and for the Jones vector (2,) if both polarisations are known."""
        self.check_band(frequency_hz)
        if polarisation is None or self.polarisations == 1:
            polarisation = self.polarisation
        return polarised(self.spline(frequency_hz), directions, polarisation)

    def both_at(self, directions: Floats, frequency_hz: float) -> Complexes:
        """(K, P, M): g in each polarisation, for unit vectors (K, 3)."""
        return pattern_values(self.spline(frequency_hz), np.array(directions, float, order="C"))

    def covers(self, directions: Floats) -> Booleans:
        """(K,): whether the patterns are known at these unit vectors (K, 3)."""
        return lies_in(self.covered, directions)

    def check_band(self, frequency_hz: float) -> None:
        if self._detuning(frequency_hz) > MOST_DETUNING:
            band = " to ".join(f"{hz:g}" for hz in np.unique(self.frequencies_hz[[0, -1]]))
            raise InputError(
                f"{self.name} holds patterns at {band} Hz, which comes no nearer the carrier of {frequency_hz:g} Hz "
                f"than {self._detuning(frequency_hz):.0%}: give patterns at the carrier, with the unit of frequency "
                "in the heading"
            )

    def spline(self, frequency_hz: float) -> PatternSpline:
        """For kernels. Beyond the band, the patterns of its edge are taken."""
        near, weights = self._neighbours(frequency_hz)
        blend = weights[:, None] * np.exp(1j * (weights @ self.phases_rad[near]))
        return PatternSpline(self.coefficients[near], blend, self.columns, self.covered, self.polarisation)

    def variance(self, frequency_hz: float) -> float:
        """Of the relative error of an element's response, from interpolating in angle and in frequency."""
        near, weights = self._neighbours(frequency_hz)
        variance = weights @ self.variances[near] + (_ERROR_PER_DETUNING * self._detuning(frequency_hz)) ** 2
        if len(weights) == 2:
            # The chord of an arc of two radians misses it by about this share of its own length.
            variance += weights.prod() ** 2 * self.changes[near.start]
        return float(variance)

    def pointing_std_rad(self, frequency_hz: float) -> float:
        """How far the table's own directions are off. No misfit shows that, but every bearing has it."""
        near, weights = self._neighbours(frequency_hz)
        return float(np.sqrt(weights @ self.pointing_variances[near]))

    def to_json(self) -> dict[str, Any]:
        """Each array as its shape, and its little-endian bytes in zlib and base64."""
        stored: dict[str, Any] = {"version": 1, "name": self.name}
        for key, dtype in _DTYPES.items():
            values = getattr(self, key)
            packed = base64.b64encode(zlib.compress(values.astype(dtype).tobytes(), 1))
            stored[key] = {"shape": list(values.shape), "data": packed.decode()}
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        def array(key: str) -> Any:
            data = zlib.decompressobj().decompress(base64.b64decode(stored[key]["data"]), _MOST_STORED_BYTES)
            return np.frombuffer(data, _DTYPES[key]).reshape(stored[key]["shape"]).copy()

        if stored.get("version") != 1:
            raise InputError(
                f"the stored patterns have version {stored.get('version')!r}: upgrade sparsebeam"
            )
        try:
            arrays = {key: array(key) for key in _DTYPES}
            return cls(**arrays, name=str(stored["name"]))
        except (KeyError, TypeError, ValueError, zlib.error) as error:
            raise InputError(
                f"the stored patterns are damaged ({error!s:.80}): make the file again"
            ) from error

    def _detuning(self, frequency_hz: float) -> float:
        if not len(self.frequencies_hz):
            return 0.0
        lowest, highest = self.frequencies_hz[0], self.frequencies_hz[-1]
        return float(max(lowest / frequency_hz - 1, 1 - highest / frequency_hz, 0.0))

    def _neighbours(self, frequency_hz: float) -> tuple[slice, Floats]:
        """The one or two nearest frequencies, and their weights."""
        known = self.frequencies_hz
        above = int(known.searchsorted(frequency_hz))
        if above in (0, len(known)) or known[above] == frequency_hz:
            nearest = min(above, len(self.variances) - 1)
            return slice(nearest, nearest + 1), np.ones(1)
        share = (frequency_hz - known[above - 1]) / (known[above] - known[above - 1])
        return slice(above - 1, above + 1), np.array([1 - share, share])


@cache
def coverage_directions() -> Floats:
    """(91, 180, 3): unit vectors, by elevation from -90° and by azimuth from 0°."""
    step = _COVERAGE_STEP_DEG
    return unit_vector(np.arange(0, 360, step), np.arange(-90, 90 + step, step)[:, None])


def lies_in(covered: Booleans, directions: Floats) -> Booleans:
    """(K,): `covered` at the nearest of the `coverage_directions` to each unit vector (K, 3)."""
    azimuth_deg, elevation_deg = angles_deg(directions)
    rows = np.rint((elevation_deg + 90) / _COVERAGE_STEP_DEG).astype(int)
    columns = np.rint(azimuth_deg / _COVERAGE_STEP_DEG).astype(int) % covered.shape[1]
    return np.asarray(covered[rows, columns])
