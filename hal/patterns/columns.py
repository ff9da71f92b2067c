"""Patterns in a table with a heading: a row for each direction, and for each element or with columns for each."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...dsp import Complexes, Floats, InputError
from ..tables import Columns, Quantity, Table, find_columns, read_table, words_of
from ..tables.columns import AZIMUTH, ELEMENT_NUMBER, ELEVATION, FREQUENCY
from ..tables.numbering import CHANNEL
from ..tables.units import ANGLES, DECIBELS, Unit, unit_named
from .far_field import FarField, from_theta_phi

_MOST_MIB = 64
THETA = Quantity("theta_deg", r"theta|θ", ANGLES)
PHI = Quantity("phi_deg", r"phi|φ", ANGLES)
_PORT = Quantity("port", CHANNEL)
_POLARISATION = Quantity("polarisation", r"polari[sz]ation|pol|component")
_PLACES = (ELEMENT_NUMBER, _PORT, AZIMUTH, ELEVATION, THETA, PHI, FREQUENCY, _POLARISATION)

# The words of a heading such as `re(rETheta) [mV]`, `Gain 3 (dBi)` or `ant2_phase_deg`.
_PARTS = {
    "real": r"re|real(?:part)?|i",
    "imag": r"im|imag(?:inary)?(?:part)?|q",
    "phase": r"phase|phases|ang|angle|arg|cang",
    "amplitude": r"amplitude|amp|magnitude|mag|abs",
    "complex": r"response|value|complex",
}
_COMPONENTS = (r"r?e?(?:theta|θ)|e?v|vert|vertical", r"r?e?(?:phi|φ)|e?h|horiz|horizontal")
_OTHER_WORDS = (
    r"gain|level|directivity|reali[sz]ed|measured|simulated|relative|normali[sz]ed|part|shift|field|e|of|in|"
    r"lin|linear|m|element|elem|el|antenna|ant|port|channel|chan|ch|rx|\d{1,8}"
)
_VOLTS = (Unit("mV", "mv", 1e-3), Unit("µV", "uv|μv", 1e-6))
_KNOWN_WORD = re.compile(
    "|".join(
        [*_PARTS.values(), *_COMPONENTS, _OTHER_WORDS, *(u.spellings for u in (*ANGLES, *DECIBELS, *_VOLTS))]
    )
)
_FORMS = (("real", "imag"), ("gain", "phase"), ("amplitude", "phase"), ("complex",))
_WANTED = "element, azimuth_deg, and gain_db with phase_deg or real with imag"


class _Part(NamedTuple):
    """A column of responses. `component` is 0 for theta or vertical, and 1 for phi or horizontal."""

    kind: str
    element: int | None
    component: int | None
    scale: float


@lru_cache(maxsize=4096)  # the search for the delimiter asks about the same cells many times
def _names_a_place(heading: str) -> bool:
    """Whether a column of that name says where a response belongs."""
    return any(quantity.is_named_by(heading) for quantity in _PLACES)


def component_in(words: list[str]) -> int | None:
    """0 for theta or vertical, and 1 for phi or horizontal. The first word counts, since a last V may be volts."""
    return next((k for word in words for k, name in enumerate(_COMPONENTS) if re.fullmatch(name, word)), None)


def read_pattern_table(path: Path) -> Iterator[FarField]:
    """Angles are azimuth and elevation, or theta and phi. One that is absent stands for the level cut, or phi = 0."""
    table = read_table(path, _names_a_place, f"a heading that names {_WANTED}, and rows under it", _MOST_MIB)
    parts = {k: part for k, name in enumerate(table.heading or []) if (part := _part_in(name))}
    # A heading such as Gain(Theta) mentions an angle, and is none.
    places = replace(
        table, heading=["" if k in parts else name for k, name in enumerate(table.heading or [])]
    )
    columns = find_columns(places, [], _PLACES)
    angles, has_known_axes = _angles_deg(columns)
    responses, used = _responses(table, parts)
    table.warn_of_unused([*used, *(column for column, _ in columns.found.values())])

    numbering = next((key for key in ("element", "port") if key in columns), None)
    numbers = columns.indices(numbering) if numbering else np.zeros(len(angles))
    frequencies_hz = columns.values("frequency_hz", empty=0)
    components = _components(columns)
    is_wide = any(element is not None for element in responses)
    if numbering and is_wide:
        raise InputError(f"{path} numbers its elements both in a column and in the heading: keep one")
    _check_numbering(path, sorted(e or 0 for e in responses) if is_wide else np.unique(numbers).tolist())
    for element, values in responses.items():
        for number, frequency_hz in np.unique(np.column_stack([numbers, frequencies_hz]), axis=0).tolist():
            rows = (numbers == number) & (frequencies_hz == frequency_hz)
            port = f"element {number:g}" if numbering else f"element {element}" if is_wide else ""
            field = FarField(port, frequency_hz or None, angles[rows], values[:, rows], has_known_axes)
            yield field if components is None else _paired(path, field, components[rows])


def _part_in(heading: str) -> _Part | None:
    # S21 to S51 are the elements of a network analyser with port 1 at the source.
    words = words_of(re.sub(r"\d+", r" \g<0> ", re.sub(r"\b[Ss](\d)[12](?!\d)", r" \1 ", heading)))
    if _names_a_place(heading) or not all(map(_KNOWN_WORD.fullmatch, words)):
        return None
    kind = next((kind for kind, name in _PARTS.items() if any(re.fullmatch(name, w) for w in words)), None)
    if kind is None and any(unit_named(word, ANGLES) for word in words):  # as in `S21 (deg)`
        kind = "phase"
    units = ANGLES if kind == "phase" else (*DECIBELS, *_VOLTS)
    unit = next(filter(None, (unit_named(word, units) for word in words)), None)
    if unit in DECIBELS:
        kind = "gain"
    elif (kind == "phase" and unit is None) or ("gain" in words and kind in (None, "amplitude")):
        kind = "unitless"
    if kind is None:
        return None
    numbers = [int(word) for word in words if word.isdecimal()]
    return _Part(kind, numbers[0] if numbers else None, component_in(words), unit.size if unit else 1.0)


def _responses(table: Table, parts: dict[int, _Part]) -> tuple[dict[int | None, Complexes], list[int]]:
    """(P, rows) for each element that the heading numbers, or else under None; and the columns that gave them."""
    groups: dict[tuple[int | None, int | None], dict[str, list[int]]] = {}
    for column, part in parts.items():
        groups.setdefault((part.element, part.component), {}).setdefault(part.kind, []).append(column)
    found: dict[int | None, dict[int | None, Complexes]] = {}
    used: list[int] = []
    for (element, component), kinds in groups.items():
        form = next((form for form in _FORMS if set(form) <= kinds.keys()), ())
        for rivals in (kinds[kind] for kind in form if len(kinds[kind]) > 1):
            raise InputError(f"{table.path}: {' and '.join(map(table.name, rivals))} say the same: keep one")
        if form:
            chosen = {kinds[kind][0]: parts[kinds[kind][0]] for kind in form}
            found.setdefault(element, {})[component] = _values(table, chosen)
            used += chosen
    if not found or (None not in found and any(element not in (None, *found) for element, _ in groups)):
        for column in (column for column, part in parts.items() if part.kind == "unitless"):
            raise InputError(f"{table.path}: {table.name(column)} names no unit: add dB, or deg or rad")
        raise InputError(
            f"{table.path} has no whole complex response, only {', '.join(map(repr, table.heading or [])):.200}: "
            "give gain_db with phase_deg, amplitude with phase_deg, or real with imag"
        )
    return {
        element: np.array([by[0], by[1]] if {0, 1} <= by.keys() else [next(iter(by.values()))])
        for element, by in sorted(found.items(), key=lambda item: item[0] or 0)
    }, used


def _values(table: Table, chosen: dict[int, _Part]) -> Complexes:
    """(rows,), from the columns of one form. An empty cell was not measured, and gives NaN."""
    (column, part), *_ = chosen.items()
    if part.kind == "complex":
        return table.complex_numbers([column])[:, 0]
    first, second = (each.scale * table.numbers([k], may_be_empty=True)[:, 0] for k, each in chosen.items())
    if part.kind == "real":
        return np.asarray(first + 1j * second)
    for row in np.flatnonzero(first > 300 if part.kind == "gain" else first < 0).tolist():
        raise InputError(
            f"{table.place(row)}: {table.name(column)} holds {first[row]:g}: "
            "say dB in the heading of decibels, and of nothing else"
        )
    return np.asarray(
        (10 ** (first / 20) if part.kind == "gain" else first) * np.exp(1j * np.radians(second))
    )


def _angles_deg(columns: Columns) -> tuple[Floats, bool]:
    """(rows, 2), and whether the table gave them as azimuth and elevation."""

    def angle(key: str, default: float) -> Floats:
        return columns.values(key, 720, empty=None if key in columns and key != "elevation_deg" else default)

    if "azimuth_deg" in columns:
        if "elevation_deg" not in columns and "theta_deg" in columns:
            raise InputError(f"{columns.table.path} mixes azimuth with theta: give elevation_deg, or phi_deg")
        return np.column_stack([angle("azimuth_deg", 0), angle("elevation_deg", 0)]), True
    if "elevation_deg" in columns or ("theta_deg" not in columns and "phi_deg" not in columns):
        raise InputError(
            f"{columns.table.path} has no column azimuth_deg, nor theta_deg with phi_deg: "
            f"give a heading that names {_WANTED}"
        )
    return from_theta_phi(angle("theta_deg", 90), angle("phi_deg", 0)), False


def _components(columns: Columns) -> np.ndarray | None:
    """(rows,) of 0 and 1, if a column names two polarisations."""
    names = columns.texts("polarisation") if "polarisation" in columns else []
    known = {name: component_in(words_of(name)) for name in set(names)}
    if len(known) < 2:
        return None
    if set(known.values()) != {0, 1}:
        raise InputError(
            f"{columns.table.path} has the polarisations {', '.join(sorted(known)):.80}: "
            "give vertical and horizontal, or theta and phi, or keep the rows of one"
        )
    return np.array([known[name] for name in names])


def _paired(path: Path, field: FarField, components: np.ndarray) -> FarField:
    """With the rows of the two polarisations side by side."""
    order = np.lexsort(field.angles_deg.T)
    first, second = (order[components[order] == k] for k in (0, 1))
    if not np.array_equal(field.angles_deg[first], field.angles_deg[second]):
        raise InputError(
            f"{path}: {field.port or 'it'} needs both polarisations in each direction: add the rest"
        )
    return replace(field, angles_deg=field.angles_deg[first], values=field.values[0, [first, second]])


def _check_numbering(path: Path, numbers: list[int]) -> None:
    if numbers[-1] - numbers[0] != len(numbers) - 1:
        raise InputError(
            f"{path} has {len(numbers)} elements, numbered {numbers[0]:g} to {numbers[-1]:g}: leave none out"
        )
