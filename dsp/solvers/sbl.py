"""Sparse Bayesian learning (SBL) over several dwells.

The dwells share the atoms' powers γ:  R_t = B_t diag(γ) B_tᴴ + σ² I.  That is linear in γ, so each atom's
outer products are written once as a column of real numbers, and an iteration is two passes over that table.
The table is the Khatri-Rao dictionary of the covariances.
"""

import numpy as np

from .._numba import Complexes, Floats, inner_kernel, kernel
from ..errors import InputError
from ..linalg import add_into, invert_in_place, product

MAX_TABLE_BYTES = 2**30
_ROOT_2 = np.sqrt(2.0)
_FLOOR = 1e-12  # of the first σ². It keeps R invertible, and dying atoms clear of slow denormal numbers.
_TINY = 1e-300  # keeps a division by zero finite


@kernel
def flatten_into(out: Floats, matrices: Complexes) -> None:
    """Hermitian (T, m, m) as T m² reals, such that a dot product of two is Σ_t tr(A_t B_t).

    Each m x m block holds the diagonal, √2 times the real part above it, and the imaginary part below.
    """
    size = matrices.shape[1]
    for t in range(len(matrices)):
        for i in range(size):
            out[(t * size + i) * size + i] = matrices[t, i, i].real
            for j in range(i + 1, size):
                out[(t * size + i) * size + j] = _ROOT_2 * matrices[t, i, j].real
                out[(t * size + j) * size + i] = _ROOT_2 * matrices[t, i, j].imag


@inner_kernel
def _unflatten_into(out: Complexes, flat: Floats) -> None:
    size = out.shape[1]
    for t in range(len(out)):
        for i in range(size):
            out[t, i, i] = flat[(t * size + i) * size + i]
            for j in range(i + 1, size):
                real = flat[(t * size + i) * size + j]
                imag = flat[(t * size + j) * size + i]
                out[t, i, j] = complex(real / _ROOT_2, imag / _ROOT_2)
                out[t, j, i] = out[t, i, j].conjugate()


def flatten(matrices: Complexes) -> Floats:
    """Hermitian (T, m, m) as a new array of T m² reals, in the layout of `flatten_into`."""
    out = np.empty(matrices.size)
    flatten_into(out, matrices)
    return out


def outer_products(atoms: Complexes) -> Floats:
    """(T m², G + 1): the flattened b bᴴ of atoms (T, m, G), and in the last column I, for the noise."""
    dwells, channels, count = atoms.shape
    if 8 * dwells * channels**2 * count > MAX_TABLE_BYTES:
        raise InputError(
            f"{dwells} dwells of {channels} channels over {count} directions need more than "
            f"{MAX_TABLE_BYTES >> 30} GiB: combine the elements into fewer channels (--channels), "
            "or use fewer dwells"
        )
    return _outer_products(np.ascontiguousarray(atoms, complex))


@kernel
def _outer_products(atoms: Complexes) -> Floats:
    dwells, size, count = atoms.shape
    table = np.zeros((dwells * size * size, count + 1))
    for t in range(dwells):
        for i in range(size):
            diagonal = (t * size + i) * size + i
            table[diagonal, count] = 1
            for g in range(count):
                table[diagonal, g] = atoms[t, i, g].real ** 2 + atoms[t, i, g].imag ** 2
            for j in range(i + 1, size):
                for g in range(count):
                    outer = atoms[t, i, g] * atoms[t, j, g].conjugate()
                    table[(t * size + i) * size + j, g] = _ROOT_2 * outer.real
                    table[(t * size + j) * size + i, g] = _ROOT_2 * outer.imag
    return table


@kernel
def sbl_iterations(
    table: Floats, s: Complexes, n: Floats, gamma: Floats, iterations: int, settled: float = 0.0
) -> None:
    """Update γ (G + 1,) in place, until less than the share `settled` of it moves. σ² is its last entry:

    γ_g ← γ_g Σ_t n_t b_gᴴ R⁻¹ S R⁻¹ b_g / Σ_t n_t b_gᴴ R⁻¹ b_g

    `s` and `n` are the covariances and the snapshots of `sbl`.
    """
    work = np.empty((3, len(table)))
    seen = np.empty(len(gamma))
    expected = np.empty(len(gamma))
    floor = _FLOOR * gamma[-1]
    for _ in range(iterations):
        correlate(table, s, n, gamma, work, seen, expected)
        moved = total = 0.0
        for g in range(len(gamma)):
            # Each atom counts by its share of the whitened data, or a weak source would not be waited for.
            moved += gamma[g] * abs(seen[g] - expected[g])
            total += gamma[g] * expected[g]
            gamma[g] = max(gamma[g] * seen[g] / expected[g], floor)
        if moved < settled * total:
            return


@kernel
def correlate(
    table: Floats, s: Complexes, n: Floats, gamma: Floats, work: Floats, seen: Floats, expected: Floats
) -> None:
    """For the R of γ, fill seen_g = Σ_t n_t bᴴ R⁻¹ S R⁻¹ b and expected_g = Σ_t n_t bᴴ R⁻¹ b.

    `work` is (3, T m²) of scratch space.
    """
    rows, columns = table.shape
    r = work[0]
    inverse = work[1]
    sandwich = work[2]
    for row in range(rows):
        line = table[row]
        total = 0.0
        for g in range(columns):
            total += line[g] * gamma[g]
        r[row] = total
    if s.shape[1] == 2:
        _weigh_two_channels(r, s, n, inverse, sandwich)
    else:
        _weigh(r, s, n, inverse, sandwich)
    for g in range(columns):
        seen[g] = 0.0
        expected[g] = _TINY
    for row in range(rows):
        line = table[row]
        in_seen = sandwich[row]
        in_expected = inverse[row]
        for g in range(columns):
            seen[g] += in_seen * line[g]
            expected[g] += in_expected * line[g]


@inner_kernel
def _weigh(r: Floats, s: Complexes, n: Floats, inverse: Floats, sandwich: Floats) -> None:
    """From the flattened R, fill in the flattened n R⁻¹ and n R⁻¹ S R⁻¹."""
    matrices = np.empty_like(s)
    _unflatten_into(matrices, r)
    invert_in_place(matrices)
    flatten_into(inverse, matrices)
    flatten_into(sandwich, product(product(matrices, s), matrices))
    per_dwell = len(r) // len(n)
    for row in range(len(r)):
        inverse[row] *= n[row // per_dwell]
        sandwich[row] *= n[row // per_dwell]


@inner_kernel
def _weigh_two_channels(r: Floats, s: Complexes, n: Floats, inverse: Floats, sandwich: Floats) -> None:
    """`_weigh` written out for the Phaser's case, where loops over two would take most of an iteration."""
    for t in range(len(n)):
        i = 4 * t
        scale = 1 / (r[i] * r[i + 3] - (r[i + 1] ** 2 + r[i + 2] ** 2) / 2)
        # R⁻¹ = [[a, c], [c*, b]] and S = [[p, w], [w*, q]]
        a = scale * r[i + 3]
        b = scale * r[i]
        c = -scale / _ROOT_2 * complex(r[i + 1], r[i + 2])
        p = s[t, 0, 0].real
        q = s[t, 1, 1].real
        w = s[t, 0, 1]
        cc = c.real**2 + c.imag**2
        cw = 2 * (c.conjugate() * w).real
        corner = _ROOT_2 * n[t] * ((a * p + b * q) * c + a * b * w + c * c * w.conjugate())
        sandwich[i] = n[t] * (a * a * p + a * cw + cc * q)
        sandwich[i + 1] = corner.real
        sandwich[i + 2] = corner.imag
        sandwich[i + 3] = n[t] * (b * b * q + b * cw + cc * p)
        inverse[i] = n[t] * a
        inverse[i + 1] = _ROOT_2 * n[t] * c.real
        inverse[i + 2] = _ROOT_2 * n[t] * c.imag
        inverse[i + 3] = n[t] * b


def sbl(
    table: Floats, covariances: Complexes, snapshots: Floats, iterations: int = 100, settled: float = 0.0
) -> Floats:
    """The powers of G atoms and then of the noise, (G + 1,), by sparse Bayesian learning.

    table: (T m², G + 1), the atoms as `outer_products` gives them.
    covariances: (T, m, m), the whitened sample covariance of each dwell.
    snapshots: (T,), the number of samples behind each covariance.
    iterations: the most to run.
    settled: it stops once an iteration moves less than this share of the powers.
    """
    gamma = _even_start(table, covariances)
    sbl_iterations(table, covariances, snapshots, gamma, iterations, settled)
    return gamma


@kernel
def _even_start(table: Floats, s: Complexes) -> Floats:
    """γ with half of the received power spread evenly over the atoms, and half in the noise."""
    dwells, size, _ = s.shape
    gamma = np.empty(table.shape[1])
    received = of_atoms = 0.0
    for t in range(dwells):
        for i in range(size):
            received += s[t, i, i].real
            for g in range(len(gamma) - 1):
                of_atoms += table[(t * size + i) * size + i, g]
    for g in range(len(gamma)):
        gamma[g] = received / 2 / (of_atoms if g < len(gamma) - 1 else dwells * size)
    return gamma


@kernel
def strongest_pull(table: Floats, inverse: Complexes, s: Complexes, n: Floats) -> tuple[int, float, float]:
    """The atom whose power the data would raise most surely, given R⁻¹: its index, score and information."""
    rows = len(table)
    atoms = table.shape[1] - 1
    flat = np.empty(rows)
    flat_excess = np.empty(rows)
    flatten_into(flat, inverse)
    flatten_into(flat_excess, add_into(product(product(inverse, s), inverse), -1.0, inverse))
    score = np.zeros(atoms)
    information = np.zeros(atoms)
    per_dwell = rows // len(n)
    for t in range(len(n)):
        expected = np.zeros(atoms)
        for r in range(t * per_dwell, (t + 1) * per_dwell):
            for g in range(atoms):
                score[g] += n[t] * flat_excess[r] * table[r, g]
                expected[g] += flat[r] * table[r, g]
        for g in range(atoms):
            information[g] += n[t] * expected[g] ** 2
    best = 0
    for g in range(atoms):
        if score[g] * np.sqrt(information[best]) > score[best] * np.sqrt(information[g]):
            best = g
    return best, score[best], information[best] + _TINY
