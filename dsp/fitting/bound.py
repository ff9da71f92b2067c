"""The Cramér-Rao bound for a set of dwells."""

from __future__ import annotations  # keeps `ArrayLike` short in the printed signature

import numpy as np
from numpy.typing import ArrayLike

from .._numba import Floats
from ..geometry.angles import unit_vector
from ..geometry.manifold import Manifold
from ..linalg import damped_inverse
from ..signals.observation import whiten
from .likelihood import Sources, element_factors, evaluate, fisher, linear_parameters


def cramer_rao_deg(
    manifold: Manifold,
    phi: ArrayLike,
    samples: ArrayLike,
    azimuth_deg: ArrayLike,
    snr_db: ArrayLike,
    *,
    elevation_deg: ArrayLike = 0.0,
    receiver_noise: float = 0.0,
) -> Floats:
    """The least standard deviation of any unbiased estimate of each source's angles, in degrees of arc.

    The sources are Gaussian and known to be uncorrelated; their powers and the noise are unknown.

    phi: (T, m, M), one matrix a dwell. samples: in each dwell, one number or (T,).
    azimuth_deg, elevation_deg, snr_db: (K,), or one for all. The SNR is per element.
    Returns (K, angles): along azimuth, then along elevation where the array sees both.
    """
    directions = unit_vector(azimuth_deg, elevation_deg).reshape(-1, 3)
    powers = np.full(len(directions), 10 ** (np.asarray(snr_db, float) / 10))
    w, h = whiten(phi, receiver_noise, manifold.array.elements)
    stack = np.array(phi, complex, order="C", ndmin=3)
    sources = Sources(directions, powers, 1.0)
    angles = manifold.field.angles
    model = evaluate(
        element_factors(manifold.geometry, sources), linear_parameters(sources, angles), w, stack
    )
    variance = np.diag(damped_inverse(fisher(model, np.full(len(h), samples, float)), 1e-13))
    return np.degrees(np.sqrt(variance[:-1].reshape(-1, 1 + angles)[:, 1:]))
