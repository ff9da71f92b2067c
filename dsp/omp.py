"""Orthogonal matching pursuit, for real or complex dictionaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._numba import Integers, kernel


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
    energies = np.zeros(count)
    for r in range(size):
        for g in range(count):
            energies[g] += dictionary[r, g].real ** 2 + dictionary[r, g].imag ** 2

    # The chosen atoms are kept as Q T, with orthonormal Q and upper triangular T.
    q, triangle = np.zeros((max_atoms, size), data.dtype), np.zeros((max_atoms, max_atoms), data.dtype)
    support, coefficients = np.empty(max_atoms, np.int64), np.zeros(max_atoms, data.dtype)
    residual, chosen = data.copy(), 0
    while chosen < max_atoms and _inner(residual, residual).real > residual_energy:
        match = np.zeros(count, data.dtype)
        for r in range(size):
            for g in range(count):
                match[g] += dictionary[r, g].conjugate() * residual[r]
        best, best_gain = -1, 0.0
        for g in range(count):
            gain = (match[g].real ** 2 + match[g].imag ** 2) / (energies[g] + 1e-300)
            if gain > best_gain and (match[g].real > 0 or not positive):
                best, best_gain = g, gain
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
def _inner(a: NDArray[Any], b: NDArray[Any]) -> Any:
    total = a[0].conjugate() * b[0]
    for r in range(1, len(a)):
        total += a[r].conjugate() * b[r]
    return total
