"""Element patterns that a formula gives, for an array that has no table."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._numba import Floats
from ..errors import InputError, unknown_name
from .angles import UP, unit_vector
from .pattern_nodes import node_angles_deg, spline_coefficients
from .patterns import Patterns, coverage_directions
from .polarisation import jones_vector

_STEP_DEG = 2.5
_MOST_EXPONENT = 50  # a beam of 13°, which the nodes still resolve
_MOST_FACINGS = 256


def _half_wave_dipole(_: Floats, upwards: Floats) -> Floats:
    return np.asarray(np.cos(np.pi / 2 * upwards) / np.sqrt(np.maximum(1 - upwards**2, 1e-12)))


# The field's amplitude, from the cosines of the angles to where the element faces and to its own upright axis.
_FIELDS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "isotropic": lambda ahead, _: np.ones_like(ahead),
    "cos": lambda ahead, _: np.maximum(ahead, 0),
    "cardioid": lambda ahead, _: (1 + ahead) / 2,
    "dipole": _half_wave_dipole,
    "loop": lambda ahead, _: ahead,
}


def named_patterns(names: str | list[str], facing: ArrayLike) -> Patterns:
    """Elements that face along the unit vectors `facing` (M, 3), with one name for all or one for each.

    | name         | field at an angle θ from where it faces                                  |
    | isotropic    | 1                                                                        |
    | cos:Q        | cos^Q θ in front, and 0 behind. Q is 1 if it is left out.                |
    | cardioid:Q   | ((1 + cos θ) / 2)^Q                                                      |
    | dipole       | that of an upright half-wave dipole, which leans back as it faces higher |
    | loop         | cos θ, negative behind                                                   |
    """
    ahead = np.array(facing, float, ndmin=2)
    names = [names] * len(ahead) if isinstance(names, str) else names
    if len(names) != len(ahead):
        raise InputError(
            f"{len(names)} patterns are named for {len(ahead)} elements: name one, or one for each"
        )
    elements = [(name, *np.round(u, 9) + 0.0) for name, u in zip(names, ahead, strict=True)]
    distinct = list(dict.fromkeys(elements))
    if len(distinct) > _MOST_FACINGS:
        raise InputError(
            f"the elements face {len(distinct)} ways, and the limit is {_MOST_FACINGS}: use fewer"
        )
    nodes = unit_vector(*node_angles_deg(_STEP_DEG))
    samples = np.stack([_field(name, np.array(u), nodes) for name, *u in distinct], axis=-1)
    return Patterns(
        spline_coefficients(samples[None, :, :, None].astype(complex)),
        np.ones(coverage_directions().shape[:2], bool),
        np.array([distinct.index(element) for element in elements]),
        frequencies_hz=np.empty(0),
        phases_rad=np.zeros((1, len(distinct))),
        variances=np.zeros(1),
        pointing_variances=np.zeros(1),
        changes=np.empty(0),
        polarisation=jones_vector("vertical"),
        name=f"the pattern {', '.join(dict.fromkeys(names))}",
    )


def _field(name: str, ahead: Floats, directions: Floats) -> Floats:
    kind, colon, number = (part.strip() for part in name.lower().partition(":"))
    if kind not in _FIELDS:
        raise InputError(unknown_name("element pattern", kind, _FIELDS))
    try:
        exponent = float(number) if colon else 1.0
    except ValueError:
        exponent = math.nan
    if not 0 < exponent <= _MOST_EXPONENT or (colon and kind not in ("cos", "cardioid")):
        raise InputError(
            f"the element pattern is {name!r:.40}: only cos and cardioid take an exponent, above 0 and at most "
            f"{_MOST_EXPONENT}, as in cos:1.5"
        )
    upright = UP - ahead[2] * ahead if abs(ahead[2]) < 1 - 1e-9 else np.array([-1.0, 0, 0])
    upwards = np.clip(directions @ upright / np.linalg.norm(upright), -1, 1)
    return np.asarray(_FIELDS[kind](np.clip(directions @ ahead, -1, 1), upwards) ** exponent)
