"""Complex weights from a file: a combiner's Φ for each dwell, or one beam's weight for each element."""

import math
import re
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...dsp import Complexes, Floats, InputError
from ..config.sections import MAX_ELEMENTS
from ..tables import Columns, Quantity, Table, find_columns, in_numbered_order, is_complex, read_table
from ..tables.columns import CHANNEL_NUMBER, ELEMENT_NUMBER, GAIN, PHASE
from ..tables.numbering import NUMBER_WORD
from ..tables.units import Unit
from .layout import Layout
from .opening import open_samples

MAX_WEIGHTS = 2**22
_AXES = ("frame", "dwell", "channel", "element")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_PLACES = (
    Quantity("frame", rf"frame(?: {NUMBER_WORD})?"),
    Quantity("dwell", rf"dwell(?: {NUMBER_WORD})?"),
    CHANNEL_NUMBER,
    ELEMENT_NUMBER,
)
_REAL = Quantity("real", r"(?:(?:weights?|w) )?(?:real|re)(?: part| w)?")
_IMAG = Quantity("imag", r"(?:(?:weights?|w) )?(?:imaginary|imag|im)(?: part| w)?")
_GAIN = replace(GAIN, names=rf"{GAIN.names}|(?:gains|amplitudes|taper|weights?)(?= (?:in )?d)")
_AMPLITUDE = Quantity(
    "amplitude", r"amplitudes?|amp|magnitude|mag|gain(?= lin)", (Unit("linear", r"lin|linear"),)
)
# In the order of preference. A beam may be given by its phases alone, or by its taper.
_FORMS = ((_REAL, _IMAG), (_GAIN, PHASE), (_AMPLITUDE, PHASE), (_GAIN,), (_AMPLITUDE,), (PHASE,))
_BARE_NAME = re.compile(r"weights?|w|taper|values?|", re.IGNORECASE)
# A remark that speaks of a unit, other than in a figure such as "25 dB", may give that of the numbers.
_UNIT_IN_REMARK = re.compile(
    r"(?<!\d)(?<!\d )(?<![a-z])(db|decibels?|deg|degrees?|rad|radians?|phases?)(?![a-z])"
)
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
    wanted = f"a row for each element, under the heading {_HEADINGS}"
    table = in_numbered_order(_table(Path(path), wanted))
    values = [column for column in range(table.width) if column not in table.labels]
    if table.heading is None or (
        len(values) == 1 and _BARE_NAME.fullmatch(table.heading[values[0]].strip(" ="))
    ):
        return _bare_weights(table, values, wanted)
    columns = _weight_columns(table, wanted)
    columns.warn_of_unused()
    return _weights_in(columns)


def _bare_weights(table: Table, columns: list[int], wanted: str) -> Complexes:
    """One column or one row of amplitudes or complex numbers."""
    is_one_row = len(table.rows) == 1 and (len(columns) > 2 or any(map(is_complex, table.rows[0].cells)))
    if len(columns) != 1 and not is_one_row:
        raise InputError(
            f"{table.path} does not say what its columns are: give {wanted}. "
            "One column with decimal commas needs its heading too, such as amplitude"
        )
    weights = table.complex_numbers(columns).ravel()
    if not weights.imag.any():
        doubts = [repr(remark.strip()) for remark in table.remarks if _UNIT_IN_REMARK.search(remark.lower())]
        if doubts or weights.real.max() <= 0 > weights.real.min():
            cause = f"the remark {doubts[0]:.80}" if doubts else "that none is positive"
            raise InputError(
                f"{table.path}: {cause} leaves in doubt whether the numbers are amplitudes: "
                "give them the heading amplitude, gain_db or phase_deg"
            )
    table.warn_of_unused(columns)
    return weights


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
    columns = _weight_columns(table, wanted, _PLACES)
    if "element" not in columns:
        raise InputError(f"{path} has no column that numbers the elements: give {wanted}")
    columns.warn_of_unused()
    values = _weights_in(columns)
    places = np.zeros((len(_AXES), len(values)), int)
    for axis, name in enumerate(_AXES):
        if name in columns:
            numbers, places[axis] = np.unique(columns.indices(name), return_inverse=True)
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
    return read_table(
        path, lambda name: any(part.is_named_by(name) for form in _FORMS for part in form), wanted
    )


def _weight_columns(table: Table, wanted: str, places: Sequence[Quantity] = ()) -> Columns:
    """Those of the first form that the heading has, and those of `places` that it has."""
    heading = table.heading or []
    for form in _FORMS:
        if all(any(part.scale_in(name) for name in heading) for part in form):
            columns = find_columns(table, form, places)
            # Beside one column alone, any other that has numbers may be the missing half.
            if len(form) > 1 or not any(map(table.has_numbers, columns.unused())):
                return columns
    find_columns(table, [], [_AMPLITUDE, _GAIN, PHASE])  # names a column whose unit is the fault
    named = f" ({', '.join(map(repr, heading)):.200})" if heading else ""
    raise InputError(f"{table.path} does not say what its columns are{named}: give {wanted}")


def _weights_in(columns: Columns) -> Complexes:
    """One for each row."""
    if "real" in columns:
        return columns.values("real") + 1j * columns.values("imag")

    def given(key: str, default: float) -> Floats:
        return columns.values(key, empty=None if key in columns else default)

    with np.errstate(over="ignore", invalid="ignore"):  # the callers refuse weights that are not finite
        amplitudes = given("amplitude", 1) * 10 ** (given("gain_db", 0) / 20)
        return np.asarray(amplitudes * np.exp(1j * np.radians(given("phase_deg", 0))))
