"""The Gaussian likelihood of a frame, with its score and Fisher information.

Dwells share the sources' directions and powers but not their phases. With H_t the whitened Φ_t,

    R_t = Σ_k p_k b_tk b_tkᴴ + σ² I,    b_tk = H_t C a(u_k)
    cost = Σ_t n_t (log det R_t + tr R_t⁻¹ S_t)

The P parameters are, source by source, its power and its one or two angles in radians; σ² comes last.
Every derivative but the last has the form ∂R/∂θ_i = x_i y_iᴴ + y_i x_iᴴ, where y_i is the source's b, and
x_i is b / 2 for its power and p ∂b/∂θ for an angle. The bound and the Φ design build on that. The fit
has the same likelihood in another basis, in eigenbasis.py.
"""

from typing import NamedTuple

import numpy as np

from .._numba import Complexes, Floats, inner_kernel, kernel
from ..geometry.response import Geometry, pattern_slopes, tangents
from ..linalg import adjoint, invert_in_place, product, trace_of_product


class Sources(NamedTuple):
    """A hypothesis about the scene."""

    directions: Floats  # (K, 3) unit vectors
    powers: Floats  # (K,) per element
    noise: float  # σ²


class Factors(NamedTuple):
    """x_i and y_i as the columns of (T, rows, P - 1) stacks."""

    x: Complexes
    y: Complexes


class Model(NamedTuple):
    """A hypothesis seen through a frame's dwells."""

    factors: Factors
    covariance: Complexes  # (T, m, m): R_t
    inverse: Complexes  # (T, m, m)


def element_factors(geometry: Geometry, sources: Sources, is_uncoupled: bool = False) -> Factors:
    """The factors ahead of the combiner, each (1, M, P - 1). `is_uncoupled` saves multiplying by C = I."""
    k_p = geometry.wavenumbers
    each = 1 + geometry.angles
    patterns = geometry.patterns
    y = np.exp(1j * (k_p @ sources.directions.T)).repeat(each, axis=1)
    x = y / 2
    for k, (u, power) in enumerate(zip(sources.directions, sources.powers, strict=True)):
        own, turning = slice(each * k, each * (k + 1)), slice(each * k + 1, each * (k + 1))
        along = tangents(u, geometry.pole)
        x[:, turning] = 1j * power * (k_p @ along[: geometry.angles].T) * y[:, turning]
        if len(patterns.columns):
            g = pattern_slopes(patterns, u, along, patterns.polarisation).T
            x[:, own] *= g[:, :1]
            x[:, turning] += power * g[:, 1:each] * y[:, turning]
            y[:, own] *= g[:, :1]
    if is_uncoupled:
        return Factors(x[None], y[None])
    return Factors((geometry.coupling @ x)[None], (geometry.coupling @ y)[None])


def linear_parameters(sources: Sources, angles: int) -> Floats:
    """z (P,) with R = Σ_i z_i ∂R/∂θ_i: the powers and the noise, and zero for the angles."""
    z = np.zeros((1 + angles) * len(sources.powers) + 1)
    z[: -1 : 1 + angles] = sources.powers
    z[-1] = sources.noise
    return z


@inner_kernel
def combine(factors: Factors, z: Floats) -> Complexes:
    """Σ_i z_i ∂R/∂θ_i, (T, m, m)."""
    x, y = factors
    dwells, size, count = x.shape
    out = np.empty((dwells, size, size), np.complex128)
    for t in range(dwells):
        for i in range(size):
            for j in range(i + 1):
                total = complex(z[count] if i == j else 0.0)
                for q in range(count):
                    total += z[q] * (
                        x[t, i, q] * y[t, j, q].conjugate() + y[t, i, q] * x[t, j, q].conjugate()
                    )
                out[t, i, j] = total
                out[t, j, i] = total.conjugate()
    return out


@kernel
def evaluate(elements: Factors, linear: Floats, w: Complexes, phi: Complexes) -> Model:
    """The model behind H = W Φ, from `element_factors` and `linear_parameters`. W is (T, m, m), Φ (T, m, M)."""
    factors = Factors(product(w, product(phi, elements.x)), product(w, product(phi, elements.y)))
    covariance = combine(factors, linear)
    inverse = covariance.copy()
    invert_in_place(inverse)
    return Model(factors, covariance, inverse)


@kernel
def fisher(model: Model, n: Floats) -> Floats:
    """(P, P): F_ij = Σ_t n_t tr(R⁻¹ ∂R/∂θ_i R⁻¹ ∂R/∂θ_j)."""
    x, y = model.factors
    rx, ry = product(model.inverse, x), product(model.inverse, y)
    y_h = adjoint(y)
    xx = product(adjoint(x), rx)
    yx = product(y_h, rx)
    yy = product(y_h, ry)
    last = x.shape[2]
    out = np.zeros((last + 1, last + 1))
    for t in range(len(n)):
        for i in range(last):
            for j in range(last):
                out[i, j] += 2 * n[t] * (yx[t, i, j] * yx[t, j, i] + yy[t, i, j] * xx[t, j, i]).real
            for r in range(x.shape[1]):
                out[i, last] += 2 * n[t] * (ry[t, r, i].conjugate() * rx[t, r, i]).real
            out[last, i] = out[i, last]
    out[last, last] = trace_of_product(model.inverse, model.inverse, n)
    return out


@inner_kernel
def influence(model: Model, z: Floats) -> Complexes:
    """G_t = R⁻¹ (Σ_i z_i ∂R/∂θ_i) R⁻¹, (T, m, m).

    With z a row of F⁻¹, a change δS of the data moves that parameter's estimate by Σ_t n_t tr(G_t δS_t).
    """
    return product(product(model.inverse, combine(model.factors, z)), model.inverse)
