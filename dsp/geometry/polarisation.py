"""Polarisations, as Jones vectors along `polarisation_axes`."""

import math

import numpy as np

from .._numba import Complexes
from ..errors import InputError

_WEAK = 1e-3  # of what an array receives: a polarisation with less is not preferred for a slightly better fit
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


def strongest_polarisations(fields: Complexes, forms: Complexes) -> Complexes:
    """(K, 2): for each pair of responses (K, 2, M), the mixture a with the highest aᴴ W a / aᴴ Q a.

    forms: (2, M, M), W and Q. The mixture is the principal eigenvector of a 2 x 2 pencil.
    """
    count, _, elements = fields.shape
    weighed = (fields.reshape(-1, elements) @ forms.mT).reshape(2, count, 1, 2, elements)
    gain, ((q00, q01), (q10, q11)) = np.vecdot(fields[:, :, None], weighed).transpose(0, 2, 3, 1)
    loading = _WEAK * (q00 + q11) + 1e-30
    # The adjugate of Q stands in for its inverse, since the scale is of no account.
    (a, b), (c, d) = (q11 + loading) * gain[0] - q01 * gain[1], (q00 + loading) * gain[1] - q10 * gain[0]
    half = (a - d).real / 2
    gap = np.sqrt(np.maximum(half**2 + (b * c).real, 0)) + 1e-100
    vectors = np.where(half >= 0, [gap + half, c], [b, gap - half]).T
    return np.asarray(vectors / np.sqrt(np.vecdot(vectors, vectors).real)[:, None])
