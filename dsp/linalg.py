"""Linear algebra on stacks of small matrices, for kernels: at 2 x 2, calling LAPACK costs more than the work."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._numba import Complexes, Floats, inner_kernel, kernel

Stack = NDArray[Any]

_WORTH_BLAS = 1000  # multiplications


@lru_cache(maxsize=8)
def identity(size: int) -> Floats:
    """I (size, size), which is shared and so cannot be written to."""
    matrix = np.eye(size)
    matrix.flags.writeable = False
    return matrix


@kernel
def product(a: Stack, b: Stack) -> Stack:
    """a_t b_t, for stacks (T, i, k) and (T, k, j). A stack `b` of one matrix serves every t."""
    out = np.empty((a.shape[0], a.shape[1], b.shape[2]), a.dtype)
    for t in range(a.shape[0]):
        s = t if b.shape[0] > 1 else 0
        if a.shape[1] * a.shape[2] * b.shape[2] > _WORTH_BLAS:
            np.dot(a[t], b[s], out[t])
            continue
        for i in range(a.shape[1]):
            for j in range(b.shape[2]):
                total = a[t, i, 0] * b[s, 0, j]
                for k in range(1, a.shape[2]):
                    total += a[t, i, k] * b[s, k, j]
                out[t, i, j] = total
    return out


@kernel
def dot(a: Stack, b: Stack) -> float:
    """Re Σ a* b, over all the entries of two arrays of one shape."""
    total = 0.0
    for k in range(a.size):
        total += a.flat[k].real * b.flat[k].real + a.flat[k].imag * b.flat[k].imag
    return total


@kernel
def add_into(total: Stack, factor: float, a: Stack) -> Stack:
    """total += factor · a, of any shape. A loop compiles in a tenth of the time that the array expression takes."""
    for k in range(a.size):
        total.flat[k] += factor * a.flat[k]
    return total


@kernel
def adjoint(a: Stack) -> Stack:
    """a_tᴴ."""
    out = np.empty((a.shape[0], a.shape[2], a.shape[1]), a.dtype)
    for t in range(a.shape[0]):
        for i in range(a.shape[1]):
            for j in range(a.shape[2]):
                out[t, j, i] = a[t, i, j].conjugate()
    return out


@inner_kernel
def trace_of_product(a: Complexes, b: Complexes, weights: Floats) -> float:
    """Σ_t weights_t Re tr(a_t b_t)."""
    total = 0.0
    for t in range(a.shape[0]):
        for i in range(a.shape[1]):
            for j in range(a.shape[2]):
                total += weights[t] * (a[t, i, j] * b[t, j, i]).real
    return total


def eigh(a: Complexes) -> tuple[Floats, Complexes]:
    """`numpy.linalg.eigh` of a stack (T, m, m): ascending eigenvalues, and eigenvectors as columns."""
    if a.shape[1] == 2:
        return _eigh_of_pairs(np.ascontiguousarray(a, complex))
    return np.linalg.eigh(a)


def eigenvalues(a: Complexes) -> Floats:
    """(T, m): those of `eigh` alone."""
    return eigh(a)[0] if a.shape[1] == 2 else np.linalg.eigvalsh(a)


@kernel
def _eigh_of_pairs(a: Complexes) -> tuple[Floats, Complexes]:
    """For [[p, w], [w*, q]] the stronger eigenvector is (cos θ, sin θ w* / |w|), with tan 2θ = 2 |w| / (p - q)."""
    values = np.empty((len(a), 2))
    vectors = np.empty((len(a), 2, 2), np.complex128)
    for t in range(len(a)):
        mean = (a[t, 0, 0].real + a[t, 1, 1].real) / 2
        lead = (a[t, 0, 0].real - a[t, 1, 1].real) / 2
        w = a[t, 0, 1]
        size = np.hypot(w.real, w.imag)
        values[t, 0] = mean - np.hypot(lead, size)
        values[t, 1] = mean + np.hypot(lead, size)
        theta = np.arctan2(size, lead) / 2
        phase = complex(w.real / size, w.imag / size) if size > 1e-300 else 1 + 0j
        vectors[t, 0, 0] = -np.sin(theta) * phase
        vectors[t, 1, 1] = np.sin(theta) * phase.conjugate()
        vectors[t, 0, 1] = vectors[t, 1, 0] = np.cos(theta)
    return values, vectors


@kernel
def invert_in_place(a: Stack) -> None:
    """Invert positive definite matrices (T, m, m) by Gauss-Jordan, which needs no row swaps for them."""
    size = a.shape[1]
    for t in range(a.shape[0]):
        for k in range(size):
            scale = 1 / a[t, k, k].real
            a[t, k, k] = 1
            for j in range(size):
                a[t, k, j] *= scale
            for i in range(size):
                if i != k:
                    factor = a[t, i, k]
                    a[t, i, k] = 0
                    for j in range(size):
                        a[t, i, j] -= factor * a[t, k, j]


@kernel
def damped_inverse(a: Floats, damping: float) -> Floats:
    """(a + damping · diag a)⁻¹ for one positive semidefinite matrix (P, P)."""
    size = len(a)
    out = np.empty((1, size, size))
    for i in range(size):
        for j in range(size):
            out[0, i, j] = a[i, j]
        out[0, i, i] = a[i, i] * (1 + damping) + 1e-100
    invert_in_place(out)
    return out.reshape(size, size)


@kernel
def whitener(phi: Complexes, receiver_noise: float) -> Complexes:
    """W (T, m, m) with W (Φ Φᴴ + ρ I) Wᴴ = I, for Φ (T, m, M) and receiver noise ρ.

    This is Gram-Schmidt on the rows. A row that adds nothing to those above it comes out as zero.
    """
    dwells, size, elements = phi.shape
    gram = np.zeros((dwells, size, size), np.complex128)
    w = np.zeros((dwells, size, size), np.complex128)
    for t in range(dwells):
        largest = 0.0
        for k in range(size):
            for n in range(elements):
                if phi[t, k, n] != 0:  # a block-diagonal Φ is mostly zeros
                    for j in range(size):
                        gram[t, k, j] += phi[t, k, n] * phi[t, j, n].conjugate()
            w[t, k, k] = 1
            gram[t, k, k] += receiver_noise
            largest = max(largest, gram[t, k, k].real)
        for k in range(size):
            pivot = gram[t, k, k].real
            scale = pivot**-0.5 if pivot > 1e-12 * largest else 0.0
            for j in range(size):
                w[t, k, j] *= scale
                gram[t, k, j] *= scale
            for i in range(k + 1, size):
                factor = gram[t, k, i].conjugate()
                for j in range(size if factor else 0):
                    w[t, i, j] -= factor * w[t, k, j]
                    gram[t, i, j] -= factor * gram[t, k, j]
    return w
