"""Measured element patterns, from a table of gain and phase against azimuth."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..dsp import ArrayModel, Booleans, Complexes, Floats, InputError, unit_vector
from ..dsp.geometry.array import NEPER_PER_DB
from .tables import Columns, read_columns
from .tables.columns import AZIMUTH, ELEMENT_NUMBER, ELEVATION, FREQUENCY, GAIN, PHASE

_MOST_MIB = 64
_LEAST_AZIMUTHS = 3
_MOST_DETUNING = 0.05  # of the carrier


@dataclass(frozen=True, eq=False)
class ElementPatterns:
    """Each element's embedded pattern in the level plane, with its phase taken at the element's own position.

    azimuths_deg: for each element (K,), rising within ±180°. logs: (K,) each, the natural logarithm of its response.
    """

    azimuths_deg: tuple[Floats, ...]
    logs: tuple[Complexes, ...]

    @classmethod
    def load(cls, path: str | Path, array: ArrayModel, frequency_hz: float) -> Self:
        """Read the table for `array`. Of several frequencies and elevations, it takes the nearest and 0°.

        A turntable gives phases at one point for all elements, and a solver often at each element's own.
        Whichever reading makes the patterns smoother is taken.
        """
        required = [ELEMENT_NUMBER, AZIMUTH, GAIN, PHASE]
        columns = read_columns(Path(path), required, [ELEVATION, FREQUENCY], _MOST_MIB)
        in_cut, measured_hz = _one_cut(columns, frequency_hz)
        columns = columns.of_rows(in_cut)
        elements = columns.indices("element")
        numbers = [int(number) for number in np.unique(elements)]
        if len(numbers) != array.elements or numbers[0] > 1 or numbers[-1] - numbers[0] != array.elements - 1:
            raise InputError(
                f"{path} has {len(numbers)} elements, numbered {numbers[0]} to {numbers[-1]}: "
                f"give one pattern for each of the array's {array.elements}, counted from 0"
            )
        stated_deg = columns.values("azimuth_deg", 360.001)
        stated = np.exp(
            NEPER_PER_DB * columns.values("gain_db", 300) + 1j * np.radians(columns.values("phase_deg"))
        )
        cuts = [
            _cut(stated_deg[elements == n], stated[elements == n], f"{path}: element {n}") for n in numbers
        ]
        centred = ArrayModel(array.positions_m - array.positions_m.mean(axis=0))
        as_given = [values for _, values in cuts]
        at_elements = [
            values / centred.steering(unit_vector(azimuths_deg), measured_hz)[element]
            for element, (azimuths_deg, values) in enumerate(cuts)
        ]
        readings = [[_unwrapped_log(values) for values in reading] for reading in (as_given, at_elements)]
        azimuths_deg = tuple(azimuths for azimuths, _ in cuts)
        patterns = min((cls(azimuths_deg, tuple(logs)) for logs in readings), key=cls._roughness)
        # The table's unit is arbitrary, so the mean element gets 0 dB in its best direction.
        level = np.mean([logs.real.max() for logs in patterns.logs])
        return cls(azimuths_deg, tuple(logs - level for logs in patterns.logs))

    def at(self, azimuth_deg: ArrayLike) -> Complexes:
        """(M, K): interpolated in decibels and phase, and held beyond the table's ends."""
        wrapped_deg = (np.atleast_1d(azimuth_deg) + 180.0) % 360 - 180
        cuts = zip(self.azimuths_deg, self.logs, strict=True)
        return np.exp([np.interp(wrapped_deg, azimuths_deg, logs) for azimuths_deg, logs in cuts])

    @property
    def sector_deg(self) -> tuple[float, float]:
        """The azimuths between which every element was measured."""
        return max(cut[0] for cut in self.azimuths_deg), min(cut[-1] for cut in self.azimuths_deg)

    def _roughness(self) -> float:
        """How far the elements' phases turn against one another over the sector."""
        values = self.at(np.linspace(*self.sector_deg, 181))
        return float(np.unwrap(np.angle(values[1:] / values[:-1])).var(axis=1).sum())


def _one_cut(columns: Columns, frequency_hz: float) -> tuple[Booleans, float]:
    """The rows of the level cut nearest the carrier, and its frequency."""
    path = columns.table.path
    is_level = columns.values("elevation_deg", empty=0) == 0
    if not is_level.any():
        raise InputError(f"{path} has no row with an elevation_deg of 0: give the level cut")
    stated_hz = columns.values("frequency_hz", empty=frequency_hz)
    nearest_hz = float(min(stated_hz[is_level], key=lambda hz: abs(hz - frequency_hz)))
    if abs(nearest_hz / frequency_hz - 1) > _MOST_DETUNING:
        raise InputError(
            f"{path} comes no nearer the carrier of {frequency_hz:g} Hz than {nearest_hz:g} Hz: "
            "give patterns at the carrier, with the unit of frequency in the heading"
        )
    return is_level & (stated_hz == nearest_hz), nearest_hz


def _cut(stated_deg: Floats, responses: Complexes, origin: str) -> tuple[Floats, Complexes]:
    """One element's azimuths (K,), rising, and its responses (K,)."""
    azimuths_deg, first = np.unique((stated_deg + 180) % 360 - 180, return_index=True)
    if len(np.unique(stated_deg)) < len(stated_deg) or len(azimuths_deg) < _LEAST_AZIMUTHS:
        raise InputError(
            f"{origin} needs {_LEAST_AZIMUTHS} or more azimuths, each of them once: "
            "keep one cut and one polarisation"
        )
    return azimuths_deg, responses[first]


def _unwrapped_log(values: Complexes) -> Complexes:
    return np.asarray(np.log(np.abs(values)) + 1j * np.unwrap(np.angle(values)))
