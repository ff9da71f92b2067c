"""Sparsity adaptive matching pursuit (SAMP), which needs no count of atoms.

After Do, Gan, Nguyen and Tran, "Sparsity adaptive matching pursuit algorithm for practical compressed
sensing", Asilomar Conference on Signals, Systems and Computers, 2008.
"""

import numpy as np

from .._numba import Complexes, Floats, Integers, kernel
from ..linalg import invert_in_place

_LEAST_GAIN = 1e-9  # of the residual's energy. A smaller one is rounding, and would exchange atoms for ever.
_LOADING = 1e-9  # on the Gram matrix's diagonal, so that identical atoms do not make it singular


def samp(
    atoms: Complexes, data: Complexes, max_atoms: int, residual_energy: float
) -> tuple[Integers, Complexes]:
    """The atoms that explain `data` (N,), strongest first, and their least-squares coefficients.

    The support grows by one whenever exchanging atoms no longer helps.

    atoms: (G, N), one in each row, of unit norm.
    max_atoms: the largest support to try.
    residual_energy: the search ends once the residual's energy is down to this, which should be the noise's.
    """
    snapshots = np.ascontiguousarray(data, complex)[None]
    support = np.empty(0, np.int64)
    coefficients: Complexes = np.empty((1, 0), complex)
    energy = float(np.vdot(data, data).real)
    for size in range(1, min(max_atoms, len(atoms) // 2) + 1):
        if energy <= residual_energy:
            break
        support, coefficients, energy = samp_stage(atoms, snapshots, support, size, float(residual_energy))
    return support, coefficients[0]


@kernel
def samp_stage(
    atoms: Complexes, data: Complexes, support: Integers, size: int, residual_energy: float
) -> tuple[Integers, Complexes, float]:
    """Grow `support` to `size` atoms, and exchange them while that helps. The snapshots `data` (n, N) share them.

    Returns the support, its coefficients (n, K), and the residual's energy.
    """
    coefficients, residual = _least_squares(atoms, support, data)
    energy = _column_energies(residual).sum()
    while energy > residual_energy:
        match = np.zeros(len(atoms))
        for snapshot in residual:
            matches = np.dot(atoms, snapshot.conj())
            for g in range(len(atoms)):
                match[g] += matches[g].real ** 2 + matches[g].imag ** 2
        for g in support:
            match[g] = -1.0
        candidates = np.concatenate((support, _largest(match, min(size, len(atoms) - len(support)))))
        strengths = _column_energies(_least_squares(atoms, candidates, data)[0])
        finalists = candidates[_largest(strengths, size)]
        fitted, remainder = _least_squares(atoms, finalists, data)
        new_energy = _column_energies(remainder).sum()
        if not new_energy < energy * (1 - _LEAST_GAIN):
            break
        support = finalists
        coefficients = fitted
        residual = remainder
        energy = new_energy
    return support, coefficients, energy


@kernel
def _column_energies(values: Complexes) -> Floats:
    energies = np.zeros(values.shape[1])
    for row in values:
        for k in range(len(row)):
            energies[k] += row[k].real ** 2 + row[k].imag ** 2
    return energies


@kernel
def _largest(values: Floats, count: int) -> Integers:
    """The indices of the `count` largest, in falling order. `values` is overwritten."""
    chosen = np.empty(count, np.int64)
    for k in range(count):
        chosen[k] = np.argmax(values)
        values[chosen[k]] = -np.inf
    return chosen


@kernel
def _least_squares(atoms: Complexes, support: Integers, data: Complexes) -> tuple[Complexes, Complexes]:
    """The coefficients (n, K) of the atoms in `support` that fit `data` (n, N) best, and the residual."""
    size = len(support)
    gram = np.empty((1, size, size), np.complex128)
    for i in range(size):
        for j in range(size):
            gram[0, i, j] = np.vdot(atoms[support[i]], atoms[support[j]])
        gram[0, i, i] += _LOADING
    invert_in_place(gram)
    coefficients = np.zeros((len(data), size), np.complex128)
    residual = data.copy()
    for t in range(len(data)):
        for j in range(size):
            match = np.vdot(atoms[support[j]], data[t])
            for i in range(size):
                coefficients[t, i] += gram[0, i, j] * match
        for i in range(size):
            for n in range(data.shape[1]):
                residual[t, n] -= coefficients[t, i] * atoms[support[i], n]
    return coefficients, residual
