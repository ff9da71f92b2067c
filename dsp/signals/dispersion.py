"""A signature that changes across its signal's band, through the aperture, late echoes or filters.

Then y(f) = (v + x v' + x² v'') s(f), with x the distance from the signal's centre, and the covariance has
further eigenvalues that look like weak sources. Unlike real ones, they can be predicted from s(f).
"""

import numpy as np

from .._numba import Complexes, Floats
from ..linalg import eigh
from .spectrum import outer_sum

_ORDER = 2
_LEAST_CORE_BINS = 48  # in fewer, the prediction would take much of a real source too
_MOST_SHARE = 0.03  # of the power. More is another signal beside the first.
_LEAST_PREDICTED = 8.0  # times what the prediction takes by chance


def without_dispersion(bins: Complexes, x: Floats, expected: bool = False) -> Complexes | None:
    """The covariances (T, m, m) of `bins` (T, m, K) at the signal's centre, or None if it shows no dispersion.

    x: (K,), each bin's distance from that centre, in half widths of the signal.
    expected: the band is wide against the aperture, so it need not show.
    """
    core = np.abs(x) <= 1
    if core.sum() < _LEAST_CORE_BINS or bins.shape[1] < 2:
        return None
    y = bins.astype(complex)
    signature = eigh(outer_sum(y[..., core]))[1][..., -1:]
    s = signature.conj().swapaxes(1, 2) @ y
    beside = y - signature @ s
    # Beyond the core the curve is held level, so that it cannot grow into the skirts.
    terms = s * np.clip(x, -1.5, 1.5) ** np.arange(_ORDER + 1)[:, None]
    predicted = beside[..., core] @ np.linalg.pinv(terms[..., core]) @ terms

    def energy(values: Complexes) -> float:
        return float(np.vdot(values, values).real)

    by_chance = energy(beside[..., core]) * 2 * _ORDER / core.sum()
    shows = expected or energy(predicted[..., core]) > _LEAST_PREDICTED * by_chance
    return outer_sum(y - predicted) if shows and energy(predicted) < _MOST_SHARE * energy(y) else None
