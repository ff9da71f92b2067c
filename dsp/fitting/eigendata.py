"""A frame's dwells, each turned into the eigenbasis of its sample covariance."""

from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats, Integers
from ..linalg import eigh
from .faults import ArrayFaults

_SILENT = 1e-20  # of the mean power: a channel with no more holds nothing


class Eigenbasis(NamedTuple):
    """The eigendecomposition of T sample covariances."""

    values: Floats  # (T, m) λ, descending
    rotation: Complexes  # (T, m, m) Uᴴ
    live: Integers  # (T,) how many of the m dimensions hold data


class Eigendata(NamedTuple):
    """T dwells of m channels, each turned into the eigenbasis U of its sample covariance."""

    values: Floats  # (T, m) λ, descending
    references: Floats  # (T, m) λ, kept above zero where there are fewer samples than channels
    h: Complexes  # (T, m, V) Uᴴ H C
    fault_slopes: Complexes  # (Q, T, m, V) how that changes with each fault of the array
    element_errors: Floats  # (2 M,) δ, which the first of those faults move; or empty
    element_variance: float  # E|δ|² beforehand
    gains: Floats  # (T, m) the squared norms of those rows
    snapshots: Floats  # (T,)
    live: Integers  # (T,) how many of the m dimensions hold data. The others come last.


def decompose(covariances: Complexes) -> Eigenbasis:
    """Of covariances (T, m, m) of unit mean power."""
    dwells, channels, _ = covariances.shape
    live = np.array([channels] * dwells)
    silent = covariances.diagonal(0, 1, 2).real <= _SILENT
    if np.count_nonzero(silent):  # a negative eigenvalue sorts them last
        covariances = covariances - silent[..., None] * np.eye(channels)
        live -= silent.sum(axis=1)
    values, vectors = eigh(covariances)
    return Eigenbasis(np.maximum(values[:, ::-1], 0), np.conjugate(vectors.mT[:, ::-1], order="C"), live)


def eigendata(
    basis: Eigenbasis, h: Complexes, faults: ArrayFaults, fault_slopes: Complexes, snapshots: Floats
) -> Eigendata:
    """The `Eigendata` of these fields, with the others worked out."""
    values, _, live = basis
    dwells, channels = values.shape
    references = values
    if min(snapshots.tolist()) < channels:
        last = np.clip(snapshots.astype(int), 1, channels) - 1
        references = np.maximum(values, values[np.arange(dwells), last, None] / channels)
    parts = h.view(float)
    return Eigendata(
        values,
        references,
        h,
        fault_slopes,
        faults.elements.view(float),
        faults.element_variance,
        np.vecdot(parts, parts),
        snapshots,
        live,
    )
