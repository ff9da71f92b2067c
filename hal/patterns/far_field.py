"""One port's far field as a file states it, and the step from several of those to a table in the array's axes."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Literal

import numpy as np

from ...dsp import SPEED_OF_LIGHT_M_S, Complexes, Floats, InputError, PatternTable, angles_deg, unit_vector
from ...dsp.geometry.pattern_table import polarisation_axes

MOST_VALUES = 2**26  # a GiB of responses
OWN_AXES = "x,z"
_DECIMALS = 6  # of a degree: angles that agree so far are one

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class FarField:
    """What one port receives at one frequency, from K directions.

    port: its name within its file. A file's ports are in the order in which they first appear.
    angles_deg: (K, 2), azimuth and elevation in the file's axes.
    values: (P, K), vertical and horizontal in those axes, or one polarisation.
    has_known_axes: the file's convention settles which way the array faces.
    origin_m: (3,), the point at which the file says that the phases are taken.
    position_m: (3,), where the file says that the element stands.
    """

    port: str
    frequency_hz: float | None
    angles_deg: Floats
    values: Complexes
    has_known_axes: bool = False
    origin_m: Floats | None = None
    position_m: Floats | None = None


def from_theta_phi(theta_deg: Floats, phi_deg: Floats) -> Floats:
    """(K, 2): azimuth and elevation. Vertical and horizontal are then -θ and -φ, a sign that no bearing depends on."""
    return np.column_stack([-phi_deg, 90 - theta_deg])


class UnknownAxes(InputError):
    """The file's theta and phi do not say which way the array faces."""


def joined(
    fields: Sequence[FarField], axes: str | None, name: str, phases_at: Literal["origin", "elements"] | None
) -> PatternTable:
    """The table of all ports. `axes` is as in `read_patterns`."""
    ports = {field.port: field for field in fields}
    frequencies_hz = _shared_frequencies(fields, name)
    fields = [field for field in fields if field.frequency_hz in frequencies_hz]
    if len({len(field.values) for field in fields}) > 1:
        raise InputError(f"{name} has two polarisations of some elements and one of others: give all alike")

    # As complex numbers the pairs of angles sort quickly. Most files have one grid, which is sorted once.
    grids = {field.angles_deg.tobytes(): field.angles_deg.round(_DECIMALS) @ [1, 1j] for field in fields}
    pairs = np.unique(np.concatenate(list(grids.values())))
    shape = (len(frequencies_hz), len(fields[0].values), len(ports), len(pairs))
    if np.prod(shape) > MOST_VALUES:
        raise InputError(f"{name} has over {MOST_VALUES} values: export fewer frequencies, or coarser angles")
    responses = np.full(shape, np.nan, complex)
    for field in fields:
        places = pairs.searchsorted(grids[field.angles_deg.tobytes()])
        row = responses[frequencies_hz.index(field.frequency_hz), :, list(ports).index(field.port)]
        _enter(row, places, field, name)
    is_missing = np.isnan(responses)
    for port in compress(ports, is_missing.all(axis=(0, 1, 3))):
        raise InputError(f"{name}: {port} has only empty cells: give its responses")
    if is_missing.any():
        _log.warning("%s lacks %d of its %d responses", name, is_missing.sum(), responses.size)
    if not responses[~is_missing].any():
        raise InputError(f"{name} holds no field but zeros: export the complex field, and not the gain alone")

    directions = unit_vector(pairs.real, pairs.imag)
    if axes is None and not all(field.has_known_axes for field in fields):
        raise UnknownAxes(_question_of_axes(name, directions, responses))
    rotation = rotation_of(axes or OWN_AXES)
    azimuth_deg, elevation_deg = np.round(angles_deg(directions @ rotation.T), _DECIMALS) + 0.0
    if shape[1] == 2:
        turned = polarisation_axes(pairs.real, pairs.imag) @ rotation.T
        overlaps = np.einsum("pki,qki->pqk", polarisation_axes(azimuth_deg, elevation_deg), turned)
        responses = np.einsum("pqk,fqmk->fpmk", overlaps, responses)
    places_m = [field.position_m for field in ports.values() if field.position_m is not None]
    return PatternTable(
        azimuth_deg,
        elevation_deg,
        responses,
        None if frequencies_hz == [None] else np.array(frequencies_hz),
        phases_at,
        np.array(places_m) @ rotation.T if len(places_m) == len(ports) else None,
        name,
    )


def rotation_of(axes: str) -> Floats:
    """(3, 3): its rows are boresight, left and up, in the file's axes."""
    named = re.fullmatch(r"\s*([-+]?)([xyz])[, ]*([-+]?)(?!\2)([xyz])\s*", axes.lower())
    if named is None:
        raise InputError(
            f"the patterns' axes are {axes!r:.40}: name the file's axis that is boresight, "
            "and then another that is up, as in z,y or -y,z"
        )
    boresight, up = (int(f"{named[k]}1") * np.eye(3)["xyz".index(named[k + 1])] for k in (1, 3))
    return np.array([boresight, np.cross(up, boresight), up])


def _shared_frequencies(fields: Sequence[FarField], name: str) -> list[float | None]:
    """Those that every port has, rising."""
    by_port: dict[str, set[float | None]] = {}
    for field in fields:
        by_port.setdefault(field.port, set()).add(field.frequency_hz)
    shared, stated = set.intersection(*by_port.values()), set.union(*by_port.values())
    if not shared or (None in stated and len(stated) > 1):
        raise InputError(f"{name} has no frequency that all its elements state: give each the same ones")
    if left_out := stated - shared:
        _log.warning(
            "%s: not used, since some elements lack them: %s Hz. In a NEC-2 deck, repeat FR before each EX",
            name,
            ", ".join(sorted(f"{hz:g}" for hz in left_out)),
        )
    return sorted(shared, key=lambda hz: hz or 0.0)


def _enter(row: Complexes, places: np.ndarray, field: FarField, name: str) -> None:
    """Write the field into `row` (P, all directions), with its phases taken at the file's global origin."""
    values = field.values
    if field.origin_m is not None and field.frequency_hz is not None:
        path_m = unit_vector(*field.angles_deg.T) @ field.origin_m
        values = values * np.exp(2j * np.pi * path_m * field.frequency_hz / SPEED_OF_LIGHT_M_S)
    earlier = row[:, places]
    row[:, places] = values
    tolerance = 1e-3 * np.nan_to_num(np.abs(values)).max()
    if (np.abs(earlier - values) > tolerance).any() or (np.abs(row[:, places] - values) > tolerance).any():
        raise InputError(
            f"{name}: {field.port} has two different values for one direction and frequency: give each once, "
            "with a column for whatever else differs (element, elevation_deg, frequency_hz or polarisation)"
        )


def _question_of_axes(name: str, directions: Floats, responses: Complexes) -> str:
    power = np.nansum(np.abs(responses) ** 2, axis=(0, 1, 2))
    leaning = power @ directions / power.sum()
    axis = int(np.argmax(np.abs(leaning)))
    hint = f" Its elements look along {'-' * bool(leaning[axis] < 0)}{'xyz'[axis]}." * bool(
        abs(leaning[axis]) > 0.3
    )
    return (
        f"{name} is in theta and phi, which do not say how the array stands.{hint} Name the file's axis that is "
        "boresight and the one that is up, with --pattern-axes or array.pattern_axes: z,y for an upright panel "
        "that faces +z, or x,z for an array that lies in the xy plane"
    )
