"""Starts for the search that the data give directly, for frames in which the solver's peaks mislead."""

import numpy as np

from .._numba import Floats
from .problem import Problem
from .scene import Scene, plane_waves, wavefronts, with_source

_COHERENT = 0.5  # the squared correlation of two paths
_MOST_SOURCES = 4
_LEAST_GAIN = 2.0  # in the log of a dwell's misfit. The best of a grid gains about this by chance.
_SILENT_SHARE = 1e-3  # of the noise: where a source's power starts in the dwells of the others


def scene_of_rank(problem: Problem, rank: int) -> Scene:
    """One plane wave for each of the strongest eigenvalues, at the direction that lies best in their span."""
    data = problem.data
    atoms = problem.atoms
    dwells, channels, _ = atoms.shape
    energies = problem.energies.sum(axis=1, dtype=float) + 1e-300
    inside = atoms[:, :rank].astype(complex)
    points = []
    for _ in range(rank):
        point = int(np.argmax(np.sum(np.abs(inside) ** 2, axis=(0, 1)) / energies.sum(axis=0)))
        points.append(point)
        # Its whole signature leaves the span, so that an echo of it is not taken for the next source.
        signature = inside[..., [point]]
        signature /= np.linalg.norm(signature, axis=1, keepdims=True) + 1e-300
        inside -= signature @ (signature.conj().swapaxes(1, 2) @ inside)
    # Capon's estimate within the span: 1 / (aᴴ R⁺ a).
    inverse = np.sum(np.abs(atoms[:, :rank, points]) ** 2 / data.values[:, :rank, None], axis=1)
    powers = np.mean(1 / np.maximum(inverse, energies[:, points] / (10 * channels)), axis=0)
    noise = float(data.values[:, min(rank, channels - 1) :].mean())
    return plane_waves(problem.manifold.grid[points], powers, noise, dwells)


def scene_of_coherent_paths(problem: Problem, directions: Floats) -> Scene:
    """Paths from `directions` (L, 3), each an echo of the strongest path that it is coherent with.

    Their covariance is A⁺ S A⁺ᴴ, which takes one dwell with more channels than paths.
    """
    separating = np.linalg.pinv(problem.data.h[0] @ wavefronts(problem.manifold.geometry, directions, 0.0))
    covariance = (separating * problem.data.values[0]) @ separating.conj().T
    powers = covariance.diagonal().real
    is_coherent = np.abs(covariance) ** 2 > _COHERENT * np.outer(powers, powers)
    strongest = np.argmax(is_coherent * powers, axis=1)
    direct = np.unique(strongest)
    paths = np.concatenate([direct, np.setdiff1d(np.arange(len(powers)), direct)])
    owners = np.concatenate([direct, strongest[paths[len(direct) :]]])
    noise = float(np.median(problem.data.values))
    scene = plane_waves(directions[direct], powers[direct], noise, 1)._replace(
        directions=directions[paths],
        amplitudes=covariance[paths, owners] / powers[owners],
        curvatures=np.zeros(len(paths)),
        owners=direct.searchsorted(owners),
        polarisations=np.zeros((len(paths), 2), complex),
    )
    # An echo that comes late is coherent only in part. The rest of it is a source from the same direction.
    rest = powers[paths] - np.abs(scene.amplitudes) ** 2 * powers[owners]
    is_late = rest > 2 * noise * np.sum(np.abs(separating[paths]) ** 2, axis=1)
    for direction, power in zip(scene.directions[is_late], rest[is_late], strict=True):
        scene = with_source(scene, direction, power)
    return scene


def scene_by_turns(problem: Problem) -> Scene:
    """Sources that take turns, as on a shared channel, so that no one signature fits all the dwells.

    Each dwell is given to the plane wave that is most like its strongest eigenvector, using few waves.
    """
    values = problem.data.values
    energies = problem.energies.astype(float)
    noise = float(np.median(values[:, 1:]))
    gains = energies.sum(axis=1) + 1e-300  # (T, G)
    excess = np.maximum(values[:, :1] - noise, 0)
    # A match counts for no more than sampling and the stated errors let it be measured.
    blur = problem.limits.stated.signature + noise / (excess * problem.data.snapshots[:, None] + 1e-300)
    likeness = -np.log(np.minimum(1 - energies[:, 0] / gains + blur, 1))

    points: list[int] = []
    reached = np.zeros((len(values), 1))
    for _ in range(_MOST_SOURCES):
        gained = np.maximum(likeness - reached, 0).sum(axis=0)
        if points and gained.max() < _LEAST_GAIN:
            break
        points.append(int(gained.argmax()))
        reached = np.maximum(reached, likeness[:, points[-1:]])

    has_the_turn = likeness[:, points] == reached
    powers = np.maximum(has_the_turn * excess, _SILENT_SHARE * noise) / gains[:, points]
    scene = plane_waves(problem.manifold.grid[points], powers.mean(axis=0), noise, len(values))
    return scene._replace(powers=np.ascontiguousarray(powers.T), fading=np.ones(len(points), bool))
