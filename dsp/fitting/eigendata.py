"""A frame's dwells, each turned into the eigenbasis of its sample covariance."""

from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats, Integers, kernel

_SILENT = 1e-20  # of the mean power: a channel with no more holds nothing


class Eigendata(NamedTuple):
    """T dwells of m channels, each turned into the eigenbasis U of its sample covariance."""

    values: Floats  # (T, m) λ, descending
    references: Floats  # (T, m) λ, kept above zero where there are fewer samples than channels
    h: Complexes  # (T, m, V) Uᴴ H C
    gains: Floats  # (T, m) the squared norms of those rows
    snapshots: Floats  # (T,)
    live: Integers  # (T,) how many of the m dimensions hold data. The others come last.


def decompose(covariances: Complexes) -> tuple[Floats, Complexes, Integers]:
    """λ (T, m), Uᴴ (T, m, m) and the count of live channels (T,), for covariances of unit mean power."""
    channels = covariances.shape[1]
    if channels == 2:
        return _decompose_pairs(covariances)
    silent = covariances.diagonal(0, 1, 2).real <= _SILENT
    if silent.any():  # a negative eigenvalue sorts them last
        covariances = covariances - silent[..., None] * np.eye(channels)
    values, vectors = np.linalg.eigh(covariances)
    rotation = np.conjugate(vectors.swapaxes(1, 2)[:, ::-1], order="C")
    return np.maximum(values[:, ::-1], 0), rotation, channels - silent.sum(axis=1)


@kernel
def _decompose_pairs(s: Complexes) -> tuple[Floats, Complexes, Integers]:
    """The closed form for S = [[p, w], [w*, q]], where calling LAPACK would cost far more than the work."""
    values = np.empty((len(s), 2))
    rotation = np.empty((len(s), 2, 2), np.complex128)
    live = np.empty(len(s), np.int64)
    for t in range(len(s)):
        p = s[t, 0, 0].real
        q = s[t, 1, 1].real
        w = s[t, 0, 1]
        half_gap = np.hypot((p - q) / 2, abs(w))
        values[t, 0] = (p + q) / 2 + half_gap
        values[t, 1] = max((p + q) / 2 - half_gap, 0.0)
        # The stronger eigenvector is (cos θ, sin θ e^(-j arg w)).
        theta = np.arctan2(abs(w), (p - q) / 2) / 2
        crossed = np.sin(theta) * (w * (1 / abs(w)) if abs(w) > 1e-300 else 1 + 0j)
        rotation[t, 0, 0] = rotation[t, 1, 1] = np.cos(theta)
        rotation[t, 0, 1] = crossed
        rotation[t, 1, 0] = -crossed.conjugate()
        live[t] = (p > _SILENT) + (q > _SILENT)
    return values, rotation, live


def eigendata(values: Floats, h: Complexes, snapshots: Floats, live: Integers) -> Eigendata:
    """The `Eigendata` of these fields, with the others worked out."""
    dwells, channels = values.shape
    references = values
    if min(snapshots.tolist()) < channels:
        last = np.clip(snapshots.astype(int), 1, channels) - 1
        references = np.maximum(values, values[np.arange(dwells), last, None] / channels)
    parts = h.view(float)
    return Eigendata(values, references, h, np.vecdot(parts, parts), snapshots, live)
