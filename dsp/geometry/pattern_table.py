"""A table of the elements' complex responses, as a field solver, a chamber or a turntable gives it."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._numba import Complexes, Floats
from ..errors import InputError
from .angles import unit_vector


@dataclass(frozen=True, eq=False)
class PatternTable:
    """What M elements receive from K directions, in the array's own axes and in any one unit.

    azimuth_deg, elevation_deg: (K,), scattered or the points of a grid, in any order. A direction may repeat.
    responses: (F, P, M, K), by frequency, polarisation, element and direction. NaN where nothing was measured.
      With P = 2 they are vertical and horizontal, along `polarisation_axes`. With P = 1 it may be any.
    frequencies_hz: (F,), rising. None for a table of one frequency that it does not state.
    phases_at: where the phases are taken: at one `origin` for all elements, or at each of the `elements`.
      None if that is not known.
    positions_m: (M, 3), if the table says where its elements stand.
    name: what messages call the table.
    """

    azimuth_deg: Floats
    elevation_deg: Floats
    responses: Complexes
    frequencies_hz: Floats | None = None
    phases_at: Literal["origin", "elements"] | None = None
    positions_m: Floats | None = None
    name: str = "the table of patterns"

    def __post_init__(self) -> None:
        shape = self.responses.shape
        frequencies = 1 if self.frequencies_hz is None else len(self.frequencies_hz)
        if (
            len(shape) != 4
            or shape[0] != frequencies
            or shape[1] not in (1, 2)
            or not self.azimuth_deg.shape == self.elevation_deg.shape == shape[3:]
        ):
            raise InputError(
                f"{self.name} has responses of shape {shape}: give (frequencies, polarisations, elements, "
                f"directions) = ({frequencies}, 1 or 2, M, {self.azimuth_deg.size}), with both angles of each"
            )
        if not np.isfinite([self.azimuth_deg, self.elevation_deg]).all() or np.isinf(self.responses).any():
            raise InputError(f"{self.name} holds an angle or a response that is no number: give numbers")
        if self.frequencies_hz is not None and not (np.diff(self.frequencies_hz, prepend=0) > 0).all():
            raise InputError(f"{self.name} needs positive frequencies, each once and in rising order")

    @property
    def elements(self) -> int:
        return int(self.responses.shape[2])

    @property
    def directions(self) -> Floats:
        """(K, 3) unit vectors."""
        return unit_vector(self.azimuth_deg, self.elevation_deg)


def polarisation_axes(azimuth_deg: Floats, elevation_deg: Floats) -> Floats:
    """(2, K, 3): vertical, along rising elevation, and horizontal, along rising azimuth.

    They are -θ and -φ of a solver that has the same axes.
    """
    return np.array([unit_vector(azimuth_deg, elevation_deg + 90), unit_vector(azimuth_deg + 90)])
