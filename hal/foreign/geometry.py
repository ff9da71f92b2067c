"""Array geometry from a table of element positions, or from a bench file."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...dsp import ArrayModel, InputError
from ..bench_file import load_bench_file
from ..config.positions import Placed, position_table, read_positions
from ..disk.files import is_bench_file


@dataclass(frozen=True)
class Placement:
    """Where the user says that the elements are. At most one of the three is given.

    pitch_m: of a uniform line, from left to right seen from behind.
    radius_m: of a uniform ring, clockwise from boresight.
    file: as `read_array` takes it.
    """

    pitch_m: float | None = None
    radius_m: float | None = None
    file: Path | None = None

    def __post_init__(self) -> None:
        if sum(given is not None for given in (self.pitch_m, self.radius_m, self.file)) > 1:
            raise InputError("give only one of --line, --ring and --geometry")
        if any(size_m is not None and not 0 < size_m < np.inf for size_m in (self.pitch_m, self.radius_m)):
            raise InputError("give --line or --ring a length above 0, in metres")

    def __bool__(self) -> bool:
        return (self.pitch_m, self.radius_m, self.file) != (None, None, None)

    def count(self) -> int | None:
        """How many elements it places, if it says."""
        if self.file is None:
            return None
        return (
            read_array(self.file).elements
            if is_bench_file(self.file)
            else len(position_table(self.file).rows)
        )

    def place(self, elements: int, frequency_hz: float | None) -> Placed:
        """The array of so many elements. `frequency_hz` serves a table in wavelengths."""
        if self.pitch_m is not None:
            return Placed(ArrayModel.line(elements, self.pitch_m), "from --line")
        if self.radius_m is not None:
            return Placed(ArrayModel.ring(elements, self.radius_m), "from --ring")
        if self.file is None:
            raise InputError("say where the elements are, with one of --line, --ring and --geometry")
        placed = _read(self.file, frequency_hz)
        if placed.array.elements != elements:
            raise InputError(
                f"{self.file} places {placed.array.elements} elements, and the samples come from {elements}: "
                "give a row for each, or say how the samples lie with --axes or --channels"
            )
        return placed


def read_array(path: Path, frequency_hz: float | None = None) -> ArrayModel:
    """Read the elements' positions from a bench file, or from a table with a row for each element.

    With no heading, the columns are x, y and perhaps z, in metres. A heading may name them in any order, give
    their unit (`x_mm`, `Height (inches)`), and add others. A table in wavelengths needs `frequency_hz`.
    """
    return _read(path, frequency_hz).array


def _read(path: Path, frequency_hz: float | None) -> Placed:
    if is_bench_file(path):
        return Placed(load_bench_file(path).array.model(), f"from {path.name}")
    return read_positions(path, frequency_hz)
