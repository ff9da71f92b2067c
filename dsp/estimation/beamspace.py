"""Beamspace for arrays with many channels: a few beams round each path stand in for all the channels.

A fit takes time as the cube of the channels. The beams on a grid point and its neighbours span the steering
vector of any path among them, and its derivatives, so they lose nothing of a scene of plane waves.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from .._numba import Complexes, Floats, Integers
from ..geometry.manifold import Manifold
from ..signals.background import noise_edge
from ..signals.observation import Observation

_LEAST_CHANNELS = 64
_MOST_RANK = 16
_POWER_ITERATIONS = 2
_MOST_PATHS = 12  # each takes up to nine beams
_LOBE_SHARE = 0.15  # of the highest peak. Sidelobes have less.
_INDEPENDENT = 1e-4  # of the largest singular value: beams that add less only repeat the others
_SPANNED = 2e-5  # of a plane wave's power: about what the beams round it miss
_DIFFUSE_NATS = 6.0  # above log G. Chance seldom gathers more of a diffuse remainder in one direction.
_MOST_MISSED = 0.25  # of the signals' power


class _Subspace(NamedTuple):
    values: Floats  # (r,) the eigenvalues that stand above the noise, in units of it
    vectors: Complexes  # (m, r)
    noise: float


def beamspace(
    observation: Observation, manifold: Manifold, known: Floats, scanned: slice
) -> tuple[Observation, Integers] | None:
    """The frame through beams, and the grid points that they aim at. None if they would gain little or lose much.

    known: (L, 3), directions that get beams in any case. scanned: the points that are searched for faint sources.
    """
    dwells, channels, _ = observation.h.shape
    # A ring's grid lies on the horizon, so its beams would not span a raised source.
    if (
        dwells > 1
        or min(channels, observation.snapshots[0]) < _LEAST_CHANNELS
        or manifold.field.shape == "ring"
    ):
        return None
    subspace = _signal_subspace(observation)
    if subspace is None:
        return None
    (h,) = observation.h
    atoms = manifold.dictionary  # their scale is of no account
    if h.shape[0] != h.shape[1] or np.count_nonzero(h != 0) > channels or (h.diagonal() != h[0, 0]).any():
        atoms = h.astype(atoms.dtype) @ atoms
    is_even = atoms is manifold.dictionary and manifold.array.is_ideal
    gains = np.full(atoms.shape[1], float(channels)) if is_even else _column_products(atoms, atoms) + 1e-30

    def beams_round(centres: Integers) -> tuple[Complexes, Integers]:
        points = np.unique(manifold.neighbours[centres])
        responses = manifold.steering(manifold.grid[points])
        if atoms is not manifold.dictionary:
            responses = h @ responses
        return scipy.linalg.orth(responses, _INDEPENDENT) if len(points) else h[:, :0], points

    faint = _faint_peaks(observation, subspace, manifold, scanned, atoms, gains)
    centres = np.union1d(np.argmax(known @ manifold.grid.T, axis=1), faint)
    # Matching pursuit on the eigenvectors finds their paths, until what is left comes from no one direction.
    while True:
        beams, points = beams_round(centres)
        missed = subspace.vectors - beams @ (beams.conj().T @ subspace.vectors)
        further = np.setdiff1d(_lobes(missed, manifold, atoms, gains)[:_MOST_PATHS], centres)
        if len(centres) >= _MOST_PATHS or not len(further):
            break
        centres = np.union1d(centres, further)

    excess = subspace.values - 1
    by_sampling = channels / observation.snapshots[0] * subspace.values / excess**2
    missed_power = excess @ (np.sum(np.abs(missed) ** 2, axis=0) - by_sampling)
    if not 0 < beams.shape[1] <= channels / 2 or missed_power > _MOST_MISSED * excess.sum():
        return None
    return observation.through(beams.conj().T[None]), points


def _signal_subspace(observation: Observation) -> _Subspace | None:
    """By subspace iteration. None if it may have `_MOST_RANK` dimensions or more."""
    (covariance,) = observation.covariances
    channels = len(covariance)
    image = covariance[:, np.linspace(0, channels - 1, _MOST_RANK).astype(int)]
    for _ in range(_POWER_ITERATIONS):
        basis = scipy.linalg.qr(image, mode="economic", check_finite=False)[0]
        image = covariance @ basis
    values, rotation = np.linalg.eigh(basis.conj().T @ image)
    rest = np.trace(covariance).real - values.sum()
    above = values > noise_edge(observation)[0] * rest / (channels - len(values))
    if above.all() or not rest > 1e-9 * values[-1]:
        return None
    noise = float(rest + values[~above].sum()) / (channels - np.count_nonzero(above))
    return _Subspace(values[above] / noise, basis @ rotation[:, above], noise)


def _faint_peaks(
    observation: Observation,
    subspace: _Subspace,
    manifold: Manifold,
    scanned: slice,
    atoms: Complexes,
    gains: Floats,
) -> Integers:
    """Where a beam finds a source that is too faint to have an eigenvalue. With no eigenvalue, at least one point."""
    signals = (subspace.vectors * (subspace.values - 1)) @ subspace.vectors.conj().T
    rest = (observation.covariances[0] / subspace.noise - signals).astype(atoms.dtype)
    atoms = np.ascontiguousarray(atoms[:, scanned])
    # Of a Hermitian matrix, one triangle gives half of the quadratic form, with half the work.
    rest[np.diag_indices_from(rest)] /= 2
    triangular_product = scipy.linalg.get_blas_funcs("trmm", [atoms])
    bartlett = 2 * _column_products(atoms, triangular_product(1, rest.T, atoms.T, side=1).T) / gains[scanned]
    deviations = np.full(len(gains), -np.inf)
    deviations[scanned] = (bartlett - 1) * math.sqrt(observation.snapshots[0])
    above_chance = deviations > math.sqrt(2 * math.log(len(gains)))
    if not above_chance.any():
        return np.empty(0, np.int64) if len(subspace.values) else np.array([deviations.argmax()])
    peaks = manifold.peaks(deviations)
    return np.asarray(peaks[above_chance[peaks]][:_MOST_PATHS])


def _lobes(missed: Complexes, manifold: Manifold, atoms: Complexes, gains: Floats) -> Integers:
    """The grid points, highest first, that gather more of the vectors `missed` (m, r) than chance would."""
    sizes = np.sum(np.abs(missed) ** 2, axis=0)
    unit = missed[:, sizes > _SPANNED] / np.sqrt(sizes[sizes > _SPANNED])
    shares = np.abs(unit.conj().T.astype(atoms.dtype) @ atoms) ** 2 / gains
    gathered_nats = len(missed) * shares.max(axis=0, initial=0)
    least_nats = max(math.log(len(gains)) + _DIFFUSE_NATS, _LOBE_SHARE * gathered_nats.max())
    if gathered_nats.max() < least_nats:
        return np.empty(0, np.int64)
    peaks = manifold.peaks(gathered_nats)
    return np.asarray(peaks[gathered_nats[peaks] >= least_nats])


def _column_products(a: Complexes, b: Complexes) -> Floats:
    """(G,): Re aᴴ b, for each column of two matrices (m, G)."""
    parts = np.einsum("ig,ig->g", a.view(a.real.dtype), b.view(b.real.dtype))
    return np.asarray(parts[::2] + parts[1::2], float)
