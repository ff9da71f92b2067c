"""The array's response as kernels evaluate it, with its derivatives.

Element n responds to a wave from u, of polarisation e, with g_n(u, e) exp(+j 2π p_n·u / λ). Its pattern g_n is a
bicubic B-spline in elevation and azimuth, and is linear in e and between two frequencies.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._numba import Booleans, Complexes, Floats, Integers, inner_kernel, kernel

_LEAST_COSINE = 1e-3  # of elevation. Nearer a pole, the slope along azimuth is mostly rounding.
LEAST_POWER = 1e-12  # keeps a null of all elements from dividing by zero


class PatternSpline(NamedTuple):
    """`Patterns` at one frequency. Isotropic elements have no coefficients."""

    coefficients: NDArray[np.complex64]  # (F, E, A, P, N), at the one or two nearest frequencies
    blend: Complexes  # (F, N), the weight of each of those
    columns: Integers  # (M,), which of the N patterns each element has
    covered: Booleans  # as in `Patterns`
    polarisation: Complexes  # (2,), e where none is known


ISOTROPIC = PatternSpline(
    np.empty((0, 0, 0, 1, 0), np.complex64),
    np.empty((0, 0), complex),
    np.empty(0, np.int64),
    np.empty((0, 0), bool),
    np.array([1, 0], complex),
)


class Geometry(NamedTuple):
    """A `Manifold` as kernels take it."""

    wavenumbers: Floats  # (V, 3): 2π p_n / λ
    coupling: Complexes  # (M, V)
    pole: Floats  # (3,)
    angles: int
    patterns: PatternSpline = ISOTROPIC


@kernel
def tangents(u: Floats, pole: Floats) -> Floats:
    """(2, 3): where u moves as it turns clockwise about the pole, and as it rises towards it."""
    out = np.empty((2, 3))
    length = 0.0
    for i in range(3):
        out[0, i] = u[i - 2] * pole[i - 1] - u[i - 1] * pole[i - 2]
        length += out[0, i] ** 2
    if length < 1e-20:  # at the zenith any level direction will do
        out[0, 1] = -1.0
        length = 1.0
    for i in range(3):
        out[0, i] /= np.sqrt(length)
    for i in range(3):
        out[1, i] = out[0, i - 2] * u[i - 1] - out[0, i - 1] * u[i - 2]
    return out


@inner_kernel
def is_covered(covered: Booleans, u: Floats) -> bool:
    """Whether the patterns are known at the unit vector u."""
    rows, columns = covered.shape
    if not rows:
        return True
    azimuth, elevation = _angles_rad(u)
    row = int((elevation / np.pi + 0.5) * (rows - 1) + 0.5)
    return bool(covered[row, int((azimuth / (2 * np.pi) + 1) * columns + 0.5) % columns])


@kernel
def pattern_values(spline: PatternSpline, directions: Floats) -> Complexes:
    """(K, P, M): each polarisation's g at unit vectors (K, 3)."""
    out = np.empty((len(directions), spline.coefficients.shape[3], len(spline.columns)), np.complex128)
    for k in range(len(directions)):
        azimuth, elevation = _angles_rad(directions[k])
        values = _interpolated(spline, azimuth, elevation)
        for p in range(out.shape[1]):
            for n in range(out.shape[2]):
                out[k, p, n] = values[0, p, spline.columns[n]]
    return out


@kernel
def pattern_slopes(spline: PatternSpline, u: Floats, along: Floats, polarisation: Complexes) -> Complexes:
    """(5, M): g at u, scaled to unit mean power over the elements, and then its derivatives.

    They are along the two tangents `along` (2, 3), and for a real and an imaginary step of the `polarisation` (2,)
    towards the one that is orthogonal to it.
    """
    azimuth, elevation = _angles_rad(u)
    values = _interpolated(spline, azimuth, elevation)
    cos_azimuth, sin_azimuth, cos_elevation = np.cos(azimuth), np.sin(azimuth), np.cos(elevation)
    count = len(spline.columns)
    out = np.zeros((5, count), np.complex128)
    for p in range(values.shape[1]):
        orthogonal = (2 * p - 1) * polarisation[1 - p].conjugate()
        for i in range(2):
            outwards = along[i, 0] * cos_azimuth - along[i, 1] * sin_azimuth
            turn = -(along[i, 0] * sin_azimuth + along[i, 1] * cos_azimuth) / max(
                cos_elevation, _LEAST_COSINE
            )
            rise = along[i, 2] * cos_elevation - outwards * u[2]
            for n in range(count):
                column = spline.columns[n]
                out[1 + i, n] += polarisation[p] * (turn * values[1, p, column] + rise * values[2, p, column])
        for n in range(count):
            value = values[0, p, spline.columns[n]]
            out[0, n] += polarisation[p] * value
            out[3, n] += orthogonal * value
            out[4, n] += 1j * orthogonal * value

    power = LEAST_POWER
    for n in range(count):
        power += (out[0, n].real ** 2 + out[0, n].imag ** 2) / count
    for i in range(4, -1, -1):
        growth = 0.0  # of the RMS amplitude, which the scaling takes out
        for n in range(count if i else 0):
            growth += (out[0, n].conjugate() * out[i, n]).real / (count * power)
        for n in range(count):
            out[i, n] = (out[i, n] - growth * out[0, n]) * (1 / np.sqrt(power))
    return out


def unit_patterns(spline: PatternSpline, directions: Floats, polarisations: Complexes) -> Complexes:
    """(M, K): g, scaled as in `pattern_slopes`, for one polarisation (2,) or one for each direction (K, 2)."""
    patterns = polarised(spline, directions, polarisations)
    return np.asarray(patterns / np.sqrt(np.mean(np.abs(patterns) ** 2, axis=0) + LEAST_POWER))


def polarised(spline: PatternSpline, directions: Floats, polarisations: Complexes) -> Complexes:
    """(M, K): g, for one polarisation (2,) or one for each direction (K, 2)."""
    values = pattern_values(spline, np.array(directions, float, order="C", ndmin=2))
    return np.asarray(np.sum(values * polarisations[..., : values.shape[1], None], axis=1).T)


@inner_kernel
def _angles_rad(u: Floats) -> tuple[float, float]:
    if not np.isfinite(u[0] + u[1] + u[2]):  # a fit that has run away must not index beyond the tables
        return 0.0, 0.0
    return np.arctan2(-u[1], u[0]), np.arctan2(u[2], np.hypot(u[0], u[1]))


@inner_kernel
def _interpolated(spline: PatternSpline, azimuth: float, elevation: float) -> Complexes:
    """(3, P, N): the spline, and its derivatives in azimuth and in elevation."""
    frequencies, rows, columns, polarisations, count = spline.coefficients.shape
    rows_per_rad, columns_per_rad = (rows - 3) / np.pi, columns / (2 * np.pi)
    y, x = (elevation + np.pi / 2) * rows_per_rad, (azimuth + 2 * np.pi) * columns_per_rad
    row, column = min(int(y), rows - 4), int(x)
    upwards, round_about = _cubic_weights(y - row), _cubic_weights(x - column)
    out = np.zeros((3, polarisations, count), np.complex128)
    for f in range(frequencies):
        for i in range(4):
            for j in range(4):
                weights = (
                    upwards[i] * round_about[j],
                    upwards[i] * round_about[4 + j] * columns_per_rad,
                    upwards[4 + i] * round_about[j] * rows_per_rad,
                )
                node = (column + j - 1) % columns
                for p in range(polarisations):
                    for n in range(count):
                        value = spline.blend[f, n] * spline.coefficients[f, row + i, node, p, n]
                        for order in range(3):
                            out[order, p, n] += weights[order] * value
    return out


@inner_kernel
def _cubic_weights(t: float) -> tuple[float, ...]:
    """Of four successive coefficients of a cubic B-spline, at t from the second: for its value, then its slope."""
    s = 1 - t
    values = s**3 / 6, t**3 / 2 - t**2 + 2 / 3, s**3 / 2 - s**2 + 2 / 3, t**3 / 6
    slopes = -(s**2) / 2, 1.5 * t**2 - 2 * t, 2 * s - 1.5 * s**2, t**2 / 2
    return values + slopes
