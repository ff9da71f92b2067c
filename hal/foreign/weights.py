"""Complex weights from a file: a combiner's Φ for each dwell, or one beam's weight for each element."""

import math
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...dsp import Complexes, InputError
from ..files import read_text
from ..sections import MAX_ELEMENTS
from ..tables import Table, key_of, read_table
from .layout import Layout
from .opening import open_samples

MAX_WEIGHTS = 2**22
_AXES = ("frame", "dwell", "channel", "element")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")
_FORMS = (("real", "imag"), ("gain_db", "phase_deg"), ("amplitude", "phase_deg"))
_OTHER_NAMES = {
    "re": "real",
    "im": "imag",
    "imaginary": "imag",
    "magnitude": "amplitude",
    "phase_degrees": "phase_deg",
}
_HEADINGS = "real,imag or gain_db,phase_deg or amplitude,phase_deg"


@dataclass(frozen=True)
class WeightsFile:
    """A combiner's weights. A channel's samples are its weights times the elements' signals, with no conjugate.

    path: an array in any container of samples, or a table with a row for each weight.
    variable: which array of the file.
    axes: of that array, with commas between them: from frame, dwell, channel and element.
    """

    path: Path
    variable: str | None = None
    axes: str | None = None

    def read(self, channels: int, dwells: int, elements: int | None) -> Complexes:
        """Φ as (K, channels, elements), in the order of the dwells. The counts help to settle the axes."""
        if self.path.suffix.lower() in _TABLE_SUFFIXES:
            phi = _from_table(self.path)
        else:
            phi = self._from_array(channels, dwells, elements)
        if phi.shape[1] != channels or phi.shape[2] > MAX_ELEMENTS or elements not in (None, phi.shape[2]):
            raise InputError(
                f"{self.path} sums {phi.shape[2]} elements into {phi.shape[1]} channel(s), and there are "
                f"{elements or f'at most {MAX_ELEMENTS}'} and {channels}: check --weight-axes and --axes"
            )
        if not np.isfinite(phi).all():
            raise InputError(f"{self.path} holds NaN or infinity: give a number for each weight")
        return phi

    def _from_array(self, channels: int, dwells: int, elements: int | None) -> Complexes:
        with ExitStack() as stack:
            layout = Layout(variable=self.variable, unchecked=True)
            stored = open_samples(self.path, layout, stack, "--weight-variable")
            if stored.axes is not None or math.prod(stored.shape) > MAX_WEIGHTS:
                raise InputError(
                    f"give --weights at most {MAX_WEIGHTS}, in .npy, .npz, .mat, HDF5 or a table"
                )
            values = stored.whole().astype(complex)
        if self.axes is None:
            names = _evident_axes(values.shape, channels, dwells, elements)
        else:
            names = tuple(name.strip().lower().removesuffix("s") for name in self.axes.split(","))
        if "element" not in names or not len(set(names) & set(_AXES)) == len(names) == values.ndim:
            raise InputError(
                f"{self.path} has shape {values.shape}: name each axis with --weight-axes, "
                "as in dwell,channel,element or element,dwell"
            )
        lengths = dict(zip(names, values.shape, strict=True))
        ordered = values.transpose([names.index(axis) for axis in _AXES if axis in names])
        return ordered.reshape(-1, lengths.get("channel", 1), lengths["element"])


def read_weights(path: str | Path) -> Complexes:
    """One beam's w (M,), from a table with a row for each element in order.

    Without a heading, a row is one amplitude or one complex number. Two bare columns could mean several things.
    """
    lines = [line.partition("#")[0].strip(' \t"') for line in read_text(Path(path)).splitlines()]
    with suppress(ValueError):
        if bare := [complex(line.replace("i", "j").replace("−", "-")) for line in lines if line]:
            return np.array(bare)
    wanted = f"a row for each element, under the heading {_HEADINGS}"
    table = _table(Path(path), wanted)
    table.check_order()
    return _weights_in(table, wanted)


def _evident_axes(
    shape: tuple[int, ...], channels: int, dwells: int, elements: int | None
) -> tuple[str, ...]:
    """Three or four axes are in the manual's order. A matrix must have one side whose length is known."""
    if len(shape) != 2:
        return _AXES[-len(shape) :]
    other, count = ("dwell", dwells) if channels == 1 else ("channel", channels)
    if shape.count(elements or 0) == 1:
        return ("element", other) if shape[0] == elements else (other, "element")
    if shape.count(count) == 1:
        return (other, "element") if shape[0] == count else ("element", other)
    return ()


def _from_table(path: Path) -> Complexes:
    """Each row names its weight's dwell, channel and element. A weight that has no row is 0."""
    wanted = f"a row for each weight, under dwell,channel,element and {_HEADINGS}"
    table = _table(path, wanted)
    names = _names(table)
    if "element" not in names:
        raise InputError(f"{path} has no column that numbers the elements: give {wanted}")
    values = _weights_in(table, wanted)
    places = np.zeros((len(_AXES), len(values)), int)
    for axis, name in enumerate(_AXES):
        if name in names:
            numbers, places[axis] = np.unique(table.numbers([names.index(name)])[:, 0], return_inverse=True)
            if numbers[0] not in (0, 1) or (np.diff(numbers) != 1).any():
                raise InputError(f"{path}: number each {name} from 0 or from 1, and leave none out")
    shape = (places.max(axis=1) + 1).tolist()
    if np.unique(places, axis=1).shape[1] < len(values) or math.prod(shape) > MAX_WEIGHTS:
        raise InputError(f"{path} gives a weight twice, or over {MAX_WEIGHTS} of them: give {wanted}")
    phi = np.zeros(shape, complex)
    phi[tuple(places)] = values
    return phi.reshape(-1, *shape[2:])


def _table(path: Path, wanted: str) -> Table:
    """A table whose heading is known by the names that weights have. `wanted` is for messages."""
    return read_table(path, lambda name: any(_name(name) in form for form in _FORMS), wanted)


def _weights_in(table: Table, wanted: str) -> Complexes:
    """One for each row, from the two columns that the heading names."""
    names = _names(table)
    form = next((form for form in _FORMS if all(names.count(name) == 1 for name in form)), None)
    if form is None:
        raise InputError(f"{table.path} does not say what its columns are: give {wanted}")
    columns = [names.index(name) for name in form]
    table.warn_of_unused(columns)
    first, second = table.numbers(columns).T
    if form[0] == "real":
        return np.asarray(first + 1j * second)
    with np.errstate(over="ignore", invalid="ignore"):  # the callers refuse weights that are not finite
        amplitudes = 10 ** (first / 20) if form[0] == "gain_db" else first
        return np.asarray(amplitudes * np.exp(1j * np.radians(second)))


def _names(table: Table) -> list[str]:
    return [_name(name) for name in table.heading or ()]


def _name(heading: str) -> str:
    name = key_of(heading)
    return _OTHER_NAMES.get(name, name)
