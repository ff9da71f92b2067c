"""What a fit asks of every point of the grid: whether a source is missing there, or could stand there instead."""

import numpy as np

from .._numba import Booleans, Complexes, Floats, kernel
from ..linalg import dot

_BLOCK = 64  # grid points that are worked on at a time, and so stay in the cache


@kernel
def score_test(atoms: Complexes, a: Complexes, residual: Complexes, scale: Floats) -> tuple[Floats, Floats]:
    """For a source at each of the `atoms` (T, m, G): the score of its power in deviations, and that deviation.

    `a` is the model's A, and `residual` and `scale` are those of its `Linearised`. With x = A b for an atom b,

        score = Σ_tij x_i* residual_ij scale_ij x_j        information = Σ_tij scale_ij² |x_i|² |x_j|²

    The noise is fitted too, so the information loses what it shares with σ², taking A Aᴴ for I.
    """
    dwells, size, points = atoms.shape
    scores = np.empty(points)
    deviations = np.empty(points)
    # Real and imaginary parts lie apart, so that the loops over a block vectorise.
    real = np.empty((size, _BLOCK))
    imag = np.empty((size, _BLOCK))
    energy = np.empty((size, _BLOCK))
    for first in range(0, points, _BLOCK):
        count = min(_BLOCK, points - first)
        score = np.zeros(_BLOCK)
        information = np.zeros(_BLOCK)
        with_noise = np.zeros(_BLOCK)
        of_noise = 0.0
        for t in range(dwells):
            for i in range(size):
                row = atoms[t, i, first:]
                for g in range(count):
                    real[i, g] = row[g].real
                    imag[i, g] = row[g].imag
            for i in range(size - 1, -1, -1):
                for j in range(i):
                    c = a[t, i, j]
                    for g in range(count):
                        x = complex(real[j, g], imag[j, g]) * c
                        real[i, g] += x.real
                        imag[i, g] += x.imag
            for i in range(size):
                weight = scale[t, i, i] ** 2
                of_noise += weight
                for g in range(count):
                    energy[i, g] = real[i, g] ** 2 + imag[i, g] ** 2
                    with_noise[g] += weight * energy[i, g]
                for j in range(i + 1):
                    entries = 1.0 if i == j else 2.0
                    c = entries * scale[t, i, j] * residual[t, i, j]
                    weight = entries * scale[t, i, j] ** 2
                    for g in range(count):
                        x = complex(real[j, g], imag[j, g]) * c
                        score[g] += real[i, g] * x.real + imag[i, g] * x.imag
                        information[g] += weight * energy[i, g] * energy[j, g]
        for g in range(count):
            own = max(information[g] - with_noise[g] ** 2 / of_noise, 1e-6 * information[g]) + 1e-300
            deviations[first + g] = 1 / np.sqrt(own)
            scores[first + g] = score[g] * deviations[first + g]
    return scores, deviations


@kernel
def correlations(responses: Complexes, sources: int, atoms: Complexes) -> Floats:
    """(K, G): of each source's covariances with each atom's. The b_k are the first columns of `responses` (T, m, ·)."""
    dwells, size, points = atoms.shape
    out = np.zeros((sources, points))
    atom_sizes = np.zeros(points)
    source_sizes = np.zeros(sources)
    for t in range(dwells):
        gains = np.zeros(points)
        for i in range(size):
            for g in range(points):
                gains[g] += atoms[t, i, g].real ** 2 + atoms[t, i, g].imag ** 2
        for g in range(points):
            atom_sizes[g] += gains[g] ** 2
        for k in range(sources):
            overlaps = np.zeros(points, np.complex128)
            gain = 0.0
            for i in range(size):
                b = responses[t, i, k].conjugate()
                gain += b.real**2 + b.imag**2
                for g in range(points):
                    overlaps[g] += b * atoms[t, i, g]
            source_sizes[k] += gain**2
            for g in range(points):
                out[k, g] += overlaps[g].real ** 2 + overlaps[g].imag ** 2
    for k in range(sources):
        for g in range(points):
            out[k, g] /= np.sqrt(source_sizes[k] * atom_sizes[g]) + 1e-300
    return out


@kernel
def alike_elsewhere(
    correlation: Floats, least: float, grid: Floats, known: Floats, separation: float
) -> Booleans:
    """(K, G): where `correlation` exceeds `least`, and the cosine to every `known` direction is under `separation`."""
    alike = np.empty(correlation.shape, np.bool_)
    for g in range(len(grid)):
        nearest = -1.0
        for path in range(len(known)):
            nearest = max(nearest, dot(grid[g], known[path]))
        for k in range(len(correlation)):
            alike[k, g] = nearest < separation and correlation[k, g] > least
    return alike
