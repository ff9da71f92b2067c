"""Orthogonal matching pursuit, for real or complex dictionaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._numba import Floats, Integers, kernel


@kernel
def omp(
    dictionary: NDArray[Any], data: NDArray[Any], max_atoms: int, residual_energy: float, positive: bool
) -> tuple[Integers, NDArray[Any]]:
    """The atoms that explain `data` (N,), in the order chosen, and their least-squares coefficients.

    dictionary: (N, G), of the data's type; its columns may have any norm.
    It stops at `max_atoms`, or once the residual's energy is down to `residual_energy`.
    With `positive`, only atoms that correlate positively with the residual are taken, as powers need.
    """
    size, count = dictionary.shape
    # The search takes nearly all the time, and single precision is ample for it.
    real, imag, energies = (
        np.empty((size, count), np.float32),
        np.empty((size, count), np.float32),
        np.zeros(count),
    )
    for r in range(size):
        for g in range(count):
            real[r, g], imag[r, g] = dictionary[r, g].real, dictionary[r, g].imag
            energies[g] += dictionary[r, g].real ** 2 + dictionary[r, g].imag ** 2

    # The chosen atoms are kept as Q T, with orthonormal Q and upper triangular T.
    q, triangle = np.zeros((max_atoms, size), data.dtype), np.zeros((max_atoms, max_atoms), data.dtype)
    support, coefficients = np.empty(max_atoms, np.int64), np.zeros(max_atoms, data.dtype)
    residual, chosen = data.copy(), 0
    while chosen < max_atoms and _inner(residual, residual).real > residual_energy:
        best = _best_match(real, imag, energies, residual, positive)
        if best < 0:
            break
        new = q[chosen]
        for r in range(size):
            new[r] = dictionary[r, best]
        for k in range(chosen):
            triangle[k, chosen] = _inner(q[k], new)
            for r in range(size):
                new[r] -= triangle[k, chosen] * q[k, r]
        length = np.sqrt(_inner(new, new).real)
        if length**2 < 1e-20 * energies[best]:  # nothing is left outside the span of those chosen
            break
        for r in range(size):
            new[r] /= length
        support[chosen], triangle[chosen, chosen], coefficients[chosen] = best, length, _inner(new, residual)
        for r in range(size):
            residual[r] -= coefficients[chosen] * new[r]
        chosen += 1

    for k in range(chosen - 1, -1, -1):
        for later in range(k + 1, chosen):
            coefficients[k] -= triangle[k, later] * coefficients[later]
        coefficients[k] /= triangle[k, k]
    return support[:chosen], coefficients[:chosen]


@kernel
def _best_match(real: Floats, imag: Floats, energies: Floats, residual: NDArray[Any], positive: bool) -> int:
    """The atom most like the residual, or -1 if none is like it at all."""
    count, scale = len(energies), _inner(residual, residual).real ** -0.5
    along, across = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for r in range(len(residual)):
        x, y = np.float32(scale * residual[r].real), np.float32(scale * residual[r].imag)
        for g in range(count):
            along[g] += real[r, g] * x + imag[r, g] * y
            across[g] += real[r, g] * y - imag[r, g] * x
    best, best_gain = -1, 0.0
    for g in range(count):
        energy = np.float64(along[g]) ** 2 + np.float64(across[g]) ** 2
        if energy > best_gain * energies[g] and (along[g] > 0 or not positive):
            best, best_gain = g, energy / energies[g]
    return best


@kernel
def _inner(a: NDArray[Any], b: NDArray[Any]) -> Any:
    total = a[0].conjugate() * b[0]
    for r in range(1, len(a)):
        total += a[r].conjugate() * b[r]
    return total
