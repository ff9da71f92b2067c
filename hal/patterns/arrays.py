"""Patterns in a NumPy .npz file: complex responses, beside the angles and frequencies of their axes."""

from collections.abc import Iterator
from itertools import permutations
from pathlib import Path
from typing import Any
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from ...dsp import Complexes, Floats, InputError
from ..disk.files import reading
from ..tables import words_of
from ..tables.columns import AZIMUTH, ELEVATION, FREQUENCY
from .columns import PHI, THETA, component_in
from .far_field import FarField, from_theta_phi

_WANTED = "azimuth_deg, and a complex response of (elements, azimuths), as docs/antennas.md describes"


def quantity_of(name: str) -> tuple[str, float] | None:
    """The key and the scale of the axis that an array of this name holds, in the singular or the plural."""
    singular = " ".join(word.replace("ies", "y").removesuffix("s") for word in words_of(name))
    scales = ((each.key, each.scale_in(singular)) for each in (AZIMUTH, ELEVATION, THETA, PHI, FREQUENCY))
    return next(((key, scale) for key, scale in scales if scale), None)


def read_npz(path: Path) -> Iterator[FarField]:
    """A response's axes are told by their lengths. Equal ones are in the order: elements, two angles, frequencies."""
    arrays = _load(path)
    axes: dict[str, Floats] = {
        found[0]: found[1] * values.ravel()
        for name, values in arrays.items()
        if (found := quantity_of(name)) and values.dtype.kind in "iuf"
    }
    named = {name: values for name, values in arrays.items() if values.dtype.kind == "c"}
    components = {component_in(words_of(name)): values for name, values in named.items()}
    has_two = len(named) == 2 and components.keys() == {0, 1}
    is_spherical = "azimuth_deg" not in axes
    if not (has_two or len(named) == 1) or (is_spherical and not {"theta_deg", "phi_deg"} <= axes.keys()):
        raise InputError(f"{path} holds {', '.join(arrays) or 'nothing':.200}: give {_WANTED}")
    first, second = (
        (axes["theta_deg"], axes["phi_deg"])
        if is_spherical
        else (axes["azimuth_deg"], axes.get("elevation_deg", np.zeros(1)))
    )
    frequencies_hz = axes.get("frequency_hz", np.zeros(1))
    parts = [components[0], components[1]] if has_two else list(named.values())
    if parts[0].shape != parts[-1].shape:
        raise InputError(f"{path}: {' and '.join(named)} differ in shape: give both on one grid")

    responses = _in_order(np.array(parts), [len(first), len(second), len(frequencies_hz)])
    if responses is not None:
        first, second = (angles.ravel() for angles in np.meshgrid(first, second, indexing="ij"))
    elif len(first) == len(second):  # scattered directions
        responses = _in_order(np.array(parts), [len(first), len(frequencies_hz)])
    if responses is None:
        lengths = ", ".join(f"{len(values)} of {key}" for key, values in axes.items())
        raise InputError(
            f"{path} has responses of shape {parts[0].shape} beside {lengths}: "
            "give them an axis of elements, and then one for each of those"
        )
    responses = responses.reshape(*responses.shape[:2], len(first), len(frequencies_hz))
    places_m = arrays.get("positions_m")
    if places_m is not None and (
        places_m.shape != (responses.shape[1], 3) or places_m.dtype.kind not in "iuf"
    ):
        raise InputError(f"{path}: positions_m has shape {places_m.shape}: give ({responses.shape[1]}, 3)")
    angles_deg = from_theta_phi(first, second) if is_spherical else np.column_stack([first, second])
    for element, f in np.ndindex(responses.shape[1], len(frequencies_hz)):
        yield FarField(
            f"element {element}",
            float(frequencies_hz[f]) or None,
            angles_deg,
            responses[:, element, :, f],
            has_known_axes=not is_spherical,
            position_m=None if places_m is None else places_m[element],
        )


def _load(path: Path) -> dict[str, Any]:
    try:
        with reading(path), path.open("rb") as stream, np.lib.npyio.NpzFile(stream) as file:
            return {
                name: values for name in file if isinstance(values := file[name], np.ndarray) and values.size
            }
    except InputError:
        raise
    except (ValueError, BadZipFile, EOFError, ZlibError) as error:
        raise InputError(f"{path} is no .npz of plain arrays ({error}): save it with numpy.savez") from None


def _in_order(parts: Complexes, lengths: list[int]) -> Complexes | None:
    """`parts` (P, ...) with the elements next, and then the axes of `lengths` that are longer than 1."""
    parts = parts.reshape(len(parts), *(length for length in parts.shape[1:] if length > 1))
    wanted = [length for length in lengths if length > 1]
    if parts.ndim == len(wanted) + 1:  # a file of one element
        parts = parts[:, None]
    if parts.ndim != len(wanted) + 2:
        return None
    orders = (
        order for order in permutations(range(1, parts.ndim)) if [parts.shape[k] for k in order[1:]] == wanted
    )
    return next((parts.transpose(0, *order) for order in orders), None)
