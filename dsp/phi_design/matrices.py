"""Ways to choose Φ. The closed form and its projection are equations 10 to 15 of WO 2022/235246."""

import numpy as np

from .._numba import Booleans, Complexes, Floats, inner_kernel, kernel
from ..fitting.likelihood import Factors, evaluate, fisher, influence
from ..geometry.network import Network
from ..linalg import add_into, adjoint, damped_inverse, product, whitener

_FIRST_STEP = 0.4  # RMS, of a weight of full gain. Six shrinking steps can then make a quarter turn.
_MOMENTUM = 0.4  # the share of its last step that a row keeps, which damps a zigzag across a valley


def random_phi(network: Network, dwells: int, rng: np.random.Generator) -> Complexes:
    """(T, m, M): every path at full gain and a random phase, so that all directions are heard alike."""
    turns = rng.random((dwells, *network.mask.shape))
    return np.asarray(np.exp(2j * np.pi * turns, out=np.zeros(turns.shape, complex), where=network.mask))


def closed_form_phi(dictionary: Complexes, probability: Floats, channels: int) -> Complexes:
    """(..., m, M): the dense Φ that keeps most of D P, with orthonormal rows.

    These are the leading left singular vectors of D P, for D (M, G) and P = diag(probability), (..., G).
    """
    used = (probability > 1e-6 * probability.max()).reshape(-1, probability.shape[-1]).any(axis=0)
    weighted = dictionary[:, used] * probability[..., None, used]
    return _leading_rows(weighted @ weighted.conj().swapaxes(-1, -2), channels)


def gram_matching_phi(
    dictionary: Complexes, probability: Floats, channels: int, target: Complexes | None = None
) -> Complexes:
    """(m, M): equation 10, the Φ that brings (Φ D P)ᴴ (Φ D P) nearest a Hermitian target T (G, G), by default I.

    With D P = U Σ Vᴴ and Vᴴ T V = Q Λ Qᴴ it is Λ^½ Qᴴ Σ⁻¹ Uᴴ, cut to the m largest eigenvalues. Where fewer
    than m are positive, the other rows are zero. For T = I every Q serves; Q = I spans `closed_form_phi`.
    """
    u, sigma, v_h = np.linalg.svd(dictionary * probability, full_matrices=False)
    rank = int(np.count_nonzero(sigma > 1e-10 * sigma[0]))
    u = u[:, :rank]
    sigma = sigma[:rank]
    v_h = v_h[:rank]
    if target is None:
        values, q = np.ones(rank), np.eye(rank)
    else:
        values, q = (part[..., ::-1] for part in np.linalg.eigh(v_h @ target @ v_h.conj().T))
    rows = (np.sqrt(np.maximum(values, 0))[:, None] * q.conj().T / sigma @ u.conj().T)[:channels]
    return np.vstack([rows, np.zeros((channels - len(rows), len(u)))])


def project_onto_groups(phi: Complexes, network: Network) -> Complexes:
    """(..., m, M): for each block, the leading right singular vectors of that group's columns of Φ.

    The rows of Φ should be orthonormal: their scale carries no information, yet it would steer the result.
    """
    out = np.zeros((*phi.shape[:-2], *network.mask.shape), complex)
    for channels, elements in network.groups:
        columns = phi[..., elements]
        gram = columns.conj().swapaxes(-1, -2) @ columns
        out[..., channels[:, None], elements] = _leading_rows(gram, len(channels))
    return out


def _leading_rows(gram: Complexes, count: int) -> Complexes:
    vectors = np.linalg.eigh(gram)[1]
    return np.asarray(vectors[..., ::-1][..., :count].conj().swapaxes(-1, -2))


@kernel
def bound_and_slope(
    elements: Factors, linear: Floats, phi: Complexes, mask: Booleans, receiver_noise: float
) -> tuple[float, Complexes]:
    """J = Σ_i log (F⁻¹)_ii over the angles, for one sample a dwell, and -∂J/∂Φ* (T, m, M) on the paths of `mask`.

    The logarithm keeps one faint or end-on source from taking every dwell. With z the row i of F⁻¹, G its
    `influence`, X the elements' covariance and Y = Σ_j z_j ∂X/∂θ_j:  -∂(F⁻¹)_ii/∂H* = 2 (G H Y - G R G H X).
    H Y and H X are mixtures of a few rows, so only the mixtures are worked on until the very end.
    """
    w = whitener(phi, receiver_noise)
    model = evaluate(elements, linear, w, phi)
    covariance = damped_inverse(fisher(model, np.ones(len(phi))), 1e-9)
    h_x = _mixture(model.factors, w, linear)
    total = 0.0
    slope = np.zeros(h_x.shape, np.complex128)
    for i in range(len(linear)):
        if linear[i] == 0:  # an angle
            g = influence(model, covariance[i])
            lost = product(product(model.covariance, g), h_x)
            gained = add_into(_mixture(model.factors, w, covariance[i]), -1.0, lost)
            total += np.log(covariance[i, i])
            add_into(slope, 2 / covariance[i, i], product(g, gained))
    return total, _on_paths(product(adjoint(w), slope), elements, phi, mask)


@inner_kernel
def _mixture(factors: Factors, w: Complexes, z: Floats) -> Complexes:
    """(T, m, 2Q + m): H Σ_j z_j ∂X/∂θ_j, as a mixture of the elements' yᴴ, their xᴴ, and the rows of Φ."""
    dwells, size, count = factors.x.shape
    out = np.empty((dwells, size, 2 * count + size), np.complex128)
    for t in range(dwells):
        for i in range(size):
            for q in range(count):
                out[t, i, q] = z[q] * factors.x[t, i, q]
                out[t, i, count + q] = z[q] * factors.y[t, i, q]
            for j in range(size):
                out[t, i, 2 * count + j] = z[count] * w[t, i, j]
    return out


@inner_kernel
def _on_paths(mixture: Complexes, elements: Factors, phi: Complexes, mask: Booleans) -> Complexes:
    """(T, m, M): a `_mixture` written out, where `mask` (m, M) has a path."""
    out = np.zeros(phi.shape, np.complex128)
    count = elements.x.shape[2]
    for t in range(len(phi)):
        for i in range(len(mask)):
            for e in range(mask.shape[1]):
                if mask[i, e]:
                    for q in range(count):
                        out[t, i, e] += mixture[t, i, q] * elements.y[0, e, q].conjugate()
                        out[t, i, e] += mixture[t, i, count + q] * elements.x[0, e, q].conjugate()
                    for j in range(len(mask)):
                        out[t, i, e] += mixture[t, i, 2 * count + j] * phi[t, j, e]
    return out


def bound_in_clutter(
    elements: Factors,
    linear: Floats,
    phi: Complexes,
    mask: Booleans,
    receiver_noise: float,
    colour: Complexes | None,
) -> tuple[float, Complexes]:
    """`bound_and_slope`, where the elements' noise has the covariance L Lᴴ for L = `colour` (M, M).

    That is the white problem for Φ L and the responses L⁻¹ a.
    """
    if colour is None:
        return bound_and_slope(elements, linear, phi, mask, receiver_noise)
    white = Factors(*(np.linalg.solve(colour, factor) for factor in elements))
    bound, slope = bound_and_slope(white, linear, phi @ colour, np.ones_like(mask), receiver_noise)
    return bound, mask * (slope @ colour.conj().T)


def refine_on_bound(
    elements: Factors,
    linear: Floats,
    start: Complexes,
    free: Booleans,
    mask: Booleans,
    taper: bool,
    receiver_noise: float,
    steps: int,
    colour: Complexes | None = None,
) -> Complexes:
    """Lower the bound of a whole frame (T, m, M) by moving the rows that are `free` (T, m), within the network.

    Each row takes steps of a set, shrinking length, which needs no line search. The best frame seen is kept.
    colour: as for `bound_in_clutter`.
    """
    phi = start.copy()
    best = start
    lowest = np.inf
    velocity = np.zeros_like(phi)
    for step in range(steps + 1):
        bound, slope = bound_in_clutter(elements, linear, phi, mask, receiver_noise, colour)
        if bound < lowest:
            best = phi.copy()
            lowest = bound
        if step < steps:
            _move_rows(phi, velocity, slope, free, mask, taper, _FIRST_STEP * (1 - step / (steps + 1)))
    return best


@kernel
def _move_rows(
    phi: Complexes,
    velocity: Complexes,
    slope: Complexes,
    free: Booleans,
    mask: Booleans,
    taper: bool,
    length: float,
) -> None:
    """One step of this RMS `length` for each row of Φ that is `free`."""
    for t in range(len(phi)):
        for r in range(len(mask)):
            if free[t, r]:
                _move_row(phi[t, r], velocity[t, r], slope[t, r], mask[r], taper, length)


@inner_kernel
def _move_row(
    row: Complexes, velocity: Complexes, slope: Complexes, paths: Booleans, taper: bool, length: float
) -> None:
    energy = 1e-300
    count = 0
    for e in range(len(row)):
        if paths[e]:
            if not taper:  # only the part that turns the weight is of use
                slope[e] = 1j * row[e] * (slope[e] * row[e].conjugate()).imag
            energy += slope[e].real ** 2 + slope[e].imag ** 2
            count += 1
    scale = length * np.sqrt(count / energy)
    loudest = 1e-300
    for e in range(len(row)):
        if paths[e]:
            velocity[e] = _MOMENTUM * velocity[e] + scale * slope[e]
            row[e] += velocity[e]
            size = np.sqrt(row[e].real ** 2 + row[e].imag ** 2)
            loudest = max(loudest, size)
            if not taper:
                row[e] *= 1 / size
    if taper:
        for e in range(len(row)):
            row[e] *= 1 / loudest
