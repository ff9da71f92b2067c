"""The keys of a bench file's `array` that say how its elements respond."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, model_validator

from ...dsp import (
    ArrayModel,
    Complexes,
    Floats,
    InputError,
    Patterns,
    PatternTable,
    fit_patterns,
    named_patterns,
    unit_vector,
)
from ...dsp.geometry.angles import BORESIGHT, UP
from ...dsp.geometry.polarisation import jones_vector
from ..disk.files import FileName, Section
from ..tables.touchstone import read_touchstone

_FACINGS = ("outward", "inward", "boresight", "up")
_MOST_GAIN = 1.05  # of a passive network, as a network analyser may measure it


def _known_polarisation(polarisation: str | float) -> str | float:
    jones_vector(polarisation)
    return polarisation


def _checked_facing(facing: Any) -> Any:
    """A word in lower case, or a tuple of (azimuth, elevation) with one for all elements or one for each."""
    if facing is None or (isinstance(facing, str) and facing.lower() in _FACINGS):
        return facing and facing.lower()
    entries = facing if isinstance(facing, list | tuple) else [facing]
    pairs = tuple(tuple(entry) if isinstance(entry, list | tuple) else (entry, 0) for entry in entries)
    are_numbers = all(len(pair) == 2 and {*map(type, pair)} <= {int, float} for pair in pairs)
    if not pairs or not are_numbers or any(abs(elevation_deg) > 90 for _, elevation_deg in pairs):
        raise InputError(
            f"{facing!r:.60} is no facing: give {', '.join(_FACINGS)}, an azimuth in degrees, or a list with an "
            "azimuth or an [azimuth, elevation] for each element"
        )
    return pairs


Polarisation = Annotated[str | float, AfterValidator(_known_polarisation)]


class Antennas(Section):
    """A table of `patterns`; or a named `element`, where each is `facing`, and a Touchstone file of their `coupling`.

    pattern_axes: as `read_patterns` takes them. polarisation: the one to take of a table that has both.
    """

    patterns: FileName | None = None
    pattern_axes: str | None = None
    polarisation: Polarisation | None = None
    element: str | tuple[str, ...] | None = None
    facing: Annotated[str | tuple[tuple[float, float], ...] | None, BeforeValidator(_checked_facing)] = None
    coupling: FileName | None = None

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.patterns and (self.element or self.facing or self.coupling):
            raise ValueError(
                "a table of patterns already holds each element's pattern, facing and coupling: "
                "remove patterns, or those keys"
            )
        if not self.patterns and (self.pattern_axes, self.polarisation) != (None, None):
            raise ValueError(
                "pattern_axes and polarisation describe a table: name it with patterns or --patterns"
            )
        if self.facing and not self.element:
            raise ValueError(
                'isotropic elements face nowhere: add their pattern, such as element = "cos:1.5"'
            )
        return self

    def positions_in_table_m(self) -> Floats | None:
        """(M, 3), if there is a table of patterns and it places the elements."""
        from ..patterns import read_patterns

        return (
            None
            if self.patterns is None
            else read_patterns(self.patterns, axes=self.pattern_axes).positions_m
        )

    def responding(self, positions_m: Floats, frequency_hz: float, usual_facing: str) -> ArrayModel:
        """Elements at `positions_m` (M, 3), with this response."""
        patterns = coupling = None
        if self.patterns is not None:
            patterns = patterns_in(
                self.patterns, self.pattern_axes, self.polarisation, positions_m, frequency_hz
            )
        if self.element is not None:
            names = self.element if isinstance(self.element, str) else list(self.element)
            patterns = named_patterns(names, _directions(self.facing or usual_facing, positions_m))
        if self.coupling is not None:
            coupling = _coupling_in(Path(self.coupling), len(positions_m), frequency_hz)
        return ArrayModel(positions_m, coupling=coupling, patterns=patterns)


def patterns_in(
    path: str | Path,
    axes: str | None,
    polarisation: str | float | None,
    positions_m: Floats,
    frequency_hz: float,
) -> Patterns | None:
    """Those of a file, for elements at `positions_m` (M, 3)."""
    from ..patterns import read_patterns  # whose readers most benches never need

    positions = tuple(map(tuple, positions_m.tolist()))
    return _fitted(read_patterns(path, axes=axes), positions, frequency_hz, polarisation).patterns


@lru_cache(maxsize=2)  # a command may open its bench for each trial
def _fitted(
    table: PatternTable,
    positions_m: tuple[tuple[float, ...], ...],
    frequency_hz: float,
    polarisation: str | float | None,
) -> ArrayModel:
    return fit_patterns(table, positions_m, frequency_hz, polarisation=polarisation)


def _directions(facing: str | tuple[tuple[float, float], ...], positions_m: Floats) -> Floats:
    """(M, 3): the unit vector along which each element faces."""
    if not isinstance(facing, str):
        if len(facing) not in (1, len(positions_m)):
            raise InputError(
                f"array.facing has {len(facing)} entries: give one for each of {len(positions_m)} elements, "
                "or [[azimuth, elevation]] for all"
            )
        return np.broadcast_to(unit_vector(*np.transpose(facing)), positions_m.shape)
    if facing in ("boresight", "up"):
        return np.broadcast_to(UP if facing == "up" else BORESIGHT, positions_m.shape)
    # A dome's centre lies below the mean of its elements, so heights count from 0.
    centre_m = positions_m.mean(axis=0) * [1, 1, np.ptp(positions_m[:, 2]) < 1e-9]
    radial_m = (positions_m - centre_m) * (1 if facing == "outward" else -1)
    lengths_m = np.linalg.norm(radial_m, axis=1, keepdims=True)
    return np.asarray(np.where(lengths_m > 1e-9, radial_m / np.maximum(lengths_m, 1e-9), BORESIGHT))


def _coupling_in(path: Path, elements: int, frequency_hz: float) -> Complexes:
    """C = I - S, scaled to a mean diagonal of 1.

    Loads of the reference impedance Z₀ get Z₀ (Z + Z₀ I)⁻¹ = (I - S) / 2 times the open-circuit voltages. Those are
    the voltages of lone elements if an open element does not scatter, as a dipole or a whip hardly does.
    """
    s = read_touchstone(path, elements, frequency_hz)
    coupling = np.eye(elements) - s
    if np.linalg.norm(s, 2) > _MOST_GAIN or np.abs(coupling.diagonal()).min() < 1 - 1 / _MOST_GAIN:
        raise InputError(
            f"{path} is not that of passive antennas at {frequency_hz:g} Hz, since a port has gain or is open: "
            "measure at the antennas' own terminals, with no amplifier"
        )
    return np.asarray(coupling / np.abs(coupling.diagonal()).mean())
