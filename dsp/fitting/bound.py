"""The Cramér-Rao bound for a set of dwells."""

from __future__ import annotations  # keeps `ArrayLike` short in the printed signature

import numpy as np
from numpy.typing import ArrayLike

from .._numba import Complexes, Floats
from ..geometry.angles import unit_vector
from ..geometry.array import ModelError
from ..geometry.manifold import Manifold
from ..linalg import damped_inverse
from ..signals.observation import whiten
from .likelihood import Factors, Model, Sources, element_factors, evaluate, fisher, linear_parameters


def cramer_rao_deg(
    manifold: Manifold,
    phi: ArrayLike,
    samples: ArrayLike,
    azimuth_deg: ArrayLike,
    snr_db: ArrayLike,
    *,
    elevation_deg: ArrayLike = 0.0,
    receiver_noise: float = 0.0,
    model_error: ModelError | None = None,
) -> Floats:
    """The least standard deviation of any unbiased estimate of each source's angles, in degrees of arc.

    The sources are Gaussian and known to be uncorrelated; their powers and the noise are unknown.

    phi: (T, m, M), one matrix a dwell. samples: in each dwell, one number or (T,).
    azimuth_deg, elevation_deg, snr_db: (K,), or one for all. The SNR is per element, and where they have
      patterns, in an element's best direction. The polarisation is taken to be known.
    model_error: makes it the hybrid bound, on the error over all boards that have such errors.
    Returns (K, angles): along azimuth, then along elevation where the array sees both.
    """
    directions = unit_vector(azimuth_deg, elevation_deg).reshape(-1, 3)
    powers = np.full(len(directions), 10 ** (np.asarray(snr_db, float) / 10))
    if (patterns := manifold.array.patterns) is not None:
        powers *= np.mean(np.abs(patterns.at(directions, manifold.frequency_hz)) ** 2, axis=0)
        model_error = model_error and model_error.widened(patterns.variance(manifold.frequency_hz))
    w, h = whiten(phi, receiver_noise, manifold.array.elements)
    stack = np.array(phi, complex, order="C", ndmin=3)
    sources = Sources(directions, powers, 1.0)
    angles = manifold.field.angles
    elements = element_factors(manifold.geometry, sources)
    model = evaluate(elements, linear_parameters(sources, angles), w, stack)
    snapshots = np.full(len(h), samples, float)
    if model_error is None or not model_error.relative_rms:
        information = fisher(model, snapshots)
    else:
        signatures = elements.y[0, :, :: 1 + angles]
        covariance = h @ (signatures * powers) @ signatures.conj().T
        information = _hybrid_information(model, snapshots, w, stack, covariance, model_error)
    variance = np.diag(damped_inverse(information, 1e-13))
    return np.degrees(np.sqrt(variance[:-1].reshape(-1, 1 + angles)[:, 1:]))


def _hybrid_information(
    model: Model, snapshots: Floats, w: Complexes, phi: Complexes, v: Complexes, error: ModelError
) -> Floats:
    """The Fisher information (P, P) that is left when the weights' errors are unknowns with Gaussian priors.

    A relative error δ of the weight from element n to channel i adds δ x vᴴ and its adjoint to R. There x is
    φ_in times column i of W, and v (T, m, M) holds the channels' covariance with each element. An element's
    own error does so on all its paths, and in every dwell. Errors count in units of their deviation.
    """
    per_setting, per_element = np.sqrt(error.variances) * [1, 1j]  # each of gain, then of phase
    wanted = model.factors.x.shape[2]
    lasting = 2 * phi.shape[2]
    # Dwells under one Φ share their errors, and so count as one long dwell.
    _, firsts, settings = np.unique(phi.reshape(len(phi), -1), True, True, axis=0)
    total = np.zeros((wanted + lasting + 1,) * 2)
    for t, count in zip(firsts, np.bincount(settings.ravel(), snapshots), strict=True):
        channels, elements = np.nonzero(phi[t])
        paths = w[t][:, channels] * phi[t, channels, elements]
        x = [model.factors.x[t], *(e * w[t] @ phi[t] for e in per_element), *(e * paths for e in per_setting)]
        y = [model.factors.y[t], v[t], v[t], v[t][:, elements], v[t][:, elements]]
        factors = Factors(*(np.ascontiguousarray(np.hstack(columns))[None] for columns in (x, y)))
        joint = fisher(Model(factors, model.covariance[[t]], model.inverse[[t]]), np.array([count]))
        total += _marginalised(joint, wanted + lasting)
    return _marginalised(total, wanted)


def _marginalised(information: Floats, first: int) -> Floats:
    """The Schur complement over the parameters from `first` to before the last, each with a unit prior."""
    kept = [*range(first), len(information) - 1]
    cross = information[first:-1, kept]
    nuisance = information[first:-1, first:-1] + np.eye(len(cross))
    return np.asarray(information[np.ix_(kept, kept)] - cross.T @ np.linalg.solve(nuisance, cross))
