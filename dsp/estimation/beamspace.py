"""Beamspace for arrays with many channels: a few beams round each source stand in for all the channels.

A fit takes time as the cube of the channels. The beams on a grid point and its neighbours span the steering
vector of any source among them, and its derivatives, so they lose nothing of a plain scene. A scene that is
not plain, because of echoes, a crowd or large errors, keeps all its channels.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from .._numba import Complexes, Floats, Integers
from ..fitting.moves.source import chance_deviations
from ..geometry.manifold import Manifold
from ..signals.background import noise_edge
from ..signals.observation import Observation

_LEAST_CHANNELS = 64
_MOST_SOURCES = 8  # each takes up to nine beams
_LOBE_SHARE = 0.15  # of a steering vector that lies in the signal subspace. Sidelobes have less.
_INDEPENDENT = 1e-4  # of the largest singular value: beams that add less only repeat the others
_LEFT_OVER_MARGIN = 2.0  # over what sampling and the stated errors put outside the beams
_SPANNED = 2e-5  # of a plane wave's power: about what the beams round it miss
_DIFFUSE_NATS = 6.0  # above log G. Chance seldom gathers more of a diffuse remainder in one direction.


class Beamspace(NamedTuple):
    """An observation through the beams, and a manifold whose grid is the `points` (B,) that they aim at."""

    observation: Observation
    manifold: Manifold
    points: Integers


class _Subspace(NamedTuple):
    values: Floats  # (r,) the eigenvalues that stand above the noise, in units of it
    vectors: Complexes  # (m, r)
    noise: float


def beamspace(observation: Observation, manifold: Manifold) -> Beamspace | None:
    """The frame in beamspace, or None where that would gain little or lose something."""
    channels = observation.h.shape[1]
    # A ring's grid lies on the horizon, so its beams would not span a raised source.
    if channels < _LEAST_CHANNELS or manifold.field.shape == "ring":
        return None
    observation = observation.pooled()
    if len(observation.h) > 1 or observation.snapshots[0] < _LEAST_CHANNELS:
        return None
    subspace = _signal_subspace(observation)
    if subspace is None:
        return None
    h = observation.h[0]
    atoms = manifold.dictionary
    if not np.array_equal(h, np.eye(*h.shape)) or channels < len(atoms):
        atoms = h.astype(atoms.dtype) @ atoms
    gains = _column_products(atoms, atoms) + 1e-30

    music = _energies(subspace.vectors, atoms).sum(axis=0) / gains
    lobes = manifold.peaks(music)
    lobes = lobes[: max(len(subspace.values), np.count_nonzero(music[lobes] > _LOBE_SHARE))]
    faint = _faint_peaks(observation, subspace, manifold, atoms, gains)
    if len(lobes) + len(faint) > _MOST_SOURCES + 1:
        return None

    points = np.unique(manifold.neighbours[np.concatenate([lobes, faint])])
    beams = scipy.linalg.orth(h @ manifold.steering(manifold.grid[points]), _INDEPENDENT)
    left_over = subspace.vectors - beams @ (beams.conj().T @ subspace.vectors)
    if not _is_only_error(left_over, subspace, observation, atoms, gains):
        return None
    # The price of a source still has to count the whole grid that was searched.
    share = observation.false_alarm_share * len(points) / len(manifold.grid)
    reduced = replace(observation.through(beams.conj().T[None]), false_alarm_share=share)
    return Beamspace(reduced, manifold.with_grid(manifold.grid[points]), points)


def _signal_subspace(observation: Observation) -> _Subspace | None:
    """None if it may have more than `_MOST_SOURCES` dimensions."""
    (covariance,) = observation.covariances
    channels = len(covariance)
    values, vectors = scipy.linalg.eigh(
        covariance, subset_by_index=[channels - _MOST_SOURCES - 1, channels - 1]
    )
    rest = np.trace(covariance).real - values.sum()
    above = values > noise_edge(observation)[0] * rest / (channels - len(values))
    if above.all() or not rest > 1e-9 * values[-1]:
        return None
    noise = float(rest + values[~above].sum()) / (channels - np.count_nonzero(above))
    return _Subspace(values[above] / noise, vectors[:, above], noise)


def _faint_peaks(
    observation: Observation, subspace: _Subspace, manifold: Manifold, atoms: Complexes, gains: Floats
) -> Integers:
    """A beam finds sources that are too faint to have an eigenvalue. The highest peak is always given."""
    signals = (subspace.vectors * (subspace.values - 1)) @ subspace.vectors.conj().T
    excess = observation.covariances[0] / subspace.noise - signals - np.eye(len(signals))
    bartlett = _column_products(atoms, excess.astype(atoms.dtype) @ atoms) / gains
    deviations = bartlett * math.sqrt(observation.snapshots[0])
    peaks = manifold.peaks(deviations)
    return peaks[: max(np.count_nonzero(deviations[peaks] > chance_deviations(len(gains))), 1)]


def _is_only_error(
    left_over: Complexes, subspace: _Subspace, observation: Observation, atoms: Complexes, gains: Floats
) -> bool:
    """Whether what the beams miss of the eigenvectors, (m, r), is small and comes from no one direction."""
    channels = len(left_over)
    values = subspace.values
    from_sampling = channels / observation.snapshots[0] * values / (values - 1) ** 2
    expected = from_sampling + observation.model_error.relative_rms**2
    sizes = np.sum(np.abs(left_over) ** 2, axis=0)
    gathered_nats = channels * (_energies(left_over, atoms) / gains).max(axis=1) / (sizes + 1e-300)
    is_diffuse = gathered_nats < math.log(len(gains)) + _DIFFUSE_NATS
    return bool(np.all((sizes < _SPANNED) | (is_diffuse & (sizes < _LEFT_OVER_MARGIN * expected))))


def _energies(vectors: Complexes, atoms: Complexes) -> Floats:
    """(r, G): |vᴴ a|², for vectors (m, r) and atoms (m, G)."""
    return np.asarray(np.abs(vectors.conj().T.astype(atoms.dtype) @ atoms) ** 2)


def _column_products(a: Complexes, b: Complexes) -> Floats:
    """(G,): Re aᴴ b, for each column of two matrices (m, G)."""
    parts = np.einsum("ig,ig->g", a.view(a.real.dtype), b.view(b.real.dtype))
    return np.asarray(parts[::2] + parts[1::2], float)
