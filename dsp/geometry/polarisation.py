"""Polarisations by name, as Jones vectors along `polarisation_axes`."""

import math

import numpy as np

from .._numba import Complexes
from ..errors import InputError

_NAMED = {"vertical": (1, 0), "horizontal": (0, 1), "right": (1, 1j), "left": (1, -1j)}


def jones_vector(polarisation: str | float) -> Complexes:
    """(2,): the vertical and the horizontal part of an arriving wave of unit power.

    polarisation: vertical, horizontal, right or left, which are circular as the IEEE defines them; or a linear
      one's slant in degrees, clockwise from vertical as the array sees the source.
    """
    if (named := _NAMED.get(str(polarisation).lower())) is not None:
        return np.asarray(np.array(named, complex) / np.linalg.norm(named))
    try:
        slant = math.radians(float(polarisation))
    except ValueError:
        slant = math.nan
    if not math.isfinite(slant):
        raise InputError(
            f"the polarisation is {polarisation!r:.40}: give {', '.join(_NAMED)}, or a slant in degrees from vertical"
        )
    return np.array([math.cos(slant), math.sin(slant)], complex)
