"""Starts for the search that the data give directly, for frames in which the solver's peaks mislead."""

import numpy as np

from .problem import Problem
from .scene import Scene, plane_waves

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
