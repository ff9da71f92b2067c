"""Array manifold calibration: mutual coupling, element positions and patterns, from many directions.

    x_k = c_k diag(h) (I + K) a(u_k; p + δ) + pattern + error

Each direction has a free complex c_k. K is symmetric, as reciprocity demands, and reaches the nearer neighbours.
Over a limited sector K and δ can stand in for each other, so both have a prior and δ comes with its deviation.
What they leave is laid on virtual elements round each real one, as far as the data bear that out.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from ...dsp import SPEED_OF_LIGHT_M_S, ArrayModel, Booleans, Complexes, Floats, Integers, Manifold

MOST_LEFT_OVER = 0.3  # relative, RMS. A fit that leaves more does not describe the array.
LEAST_SECTOR_DEG = 40.0  # of azimuth, for the responses to say anything about the manifold
_GAIN_DAMPING = 10.0  # a deviation so wide that it only keeps the free common factor from drifting
_COUPLING_PRIOR = 0.3  # RMS between nearest neighbours, and falling with the square of distance
_COUPLING_REACH = 3.2  # in distances between nearest neighbours
_LEAST_PAIRS = 120  # so many cost little to fit, so a small array has them all
_POSITION_PRIOR_WAVELENGTHS = 0.03
_VIRTUAL_PITCH_WAVELENGTHS = 0.4  # under a half, so that the lattice can shape a pattern at every angle
_VIRTUAL_REACH_WAVELENGTHS = 2.0  # scatterers that are further off hardly change one element alone
# An axis of the array gets virtual elements if this much of it lies in the level plane.
_LEAST_LEVEL_SPAN = 0.1
_PATTERN_STRENGTHS = np.logspace(-1, 4, 11)  # the patterns' variances to try, over that of a measurement
_PATTERN_MUST_LEAVE = 0.8  # of the coupling's misfit. A smaller improvement may be chance.
_GAUSS_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Responses:
    """The elements' measured response to plane waves from K directions.

    x: (K, M), each row up to a complex factor. directions: (K, 3), unit vectors.
    variance: of an entry of x, where x has unit RMS. live: (M,), the elements that answer.
    """

    x: Complexes
    directions: Floats
    variance: float
    frequency_hz: float
    live: Booleans

    def phasors(self, sites_m: Floats) -> Complexes:
        """(K, V): the ideal response at these sites (V, 3)."""
        return np.exp(2j * np.pi * self.frequency_hz / SPEED_OF_LIGHT_M_S * self.directions @ sites_m.T)

    def aligned(self, model: Complexes) -> Complexes:
        """(K, M): x, with each row's free factor set to match `model` (K, M)."""
        factor = np.sum(model.conj() * self.x, axis=1) / np.sum(np.abs(model) ** 2, axis=1)
        return np.asarray(self.x / factor[:, None])


@dataclass(frozen=True, eq=False)
class ManifoldFit:
    """The model that explains a set of `Responses`.

    gains: (M,), h. coupling: (M, V). shifts_m, shift_variance_m2: (M, 3), of δ.
    misfit: (K,), the mean squared error in each direction.
    variance: of the fitted response's error, in directions that were not measured.
    """

    gains: Complexes
    coupling: Complexes
    shifts_m: Floats
    shift_variance_m2: Floats
    misfit: Floats
    variance: float


@dataclass(frozen=True, eq=False)
class _Unknowns:
    """How h, K and δ lie in one real vector: the real parts of h and K, their imaginary parts, then δ in radians.

    first, second: (P,), the two elements of each coupled pair. apart: (P,), in distances between neighbours.
    """

    elements: int
    first: Integers
    second: Integers
    apart: Floats

    @classmethod
    def of(cls, positions_m: Floats, live: Booleans) -> Self:
        apart = scipy.spatial.distance.cdist(positions_m, positions_m)
        apart /= apart[apart > 0].min()
        nearest = np.sort(apart[apart > 0])[: 2 * _LEAST_PAIRS]  # each pair is there twice
        reach = max(_COUPLING_REACH, nearest[-1] + 1e-6)
        first, second = np.nonzero(np.triu((apart > 0) & (apart < reach) & np.outer(live, live)))
        return cls(len(positions_m), first, second, apart[first, second])

    def pack(self, h: Complexes, k: Complexes, shifts_rad: Floats) -> Floats:
        return np.concatenate([h.real, k.real, h.imag, k.imag, shifts_rad.ravel()])

    def unpack(self, vector: Floats) -> tuple[Complexes, Complexes, Floats]:
        """h (M,), I + K (M, M), and δ (M, 3) in radians."""
        count = self.elements + len(self.apart)
        real, imaginary, shifts_rad = np.split(vector, [count, 2 * count])
        h, k = np.split(real + 1j * imaginary, [self.elements])
        coupling = np.eye(self.elements, dtype=complex)
        coupling[self.first, self.second] = k
        coupling[self.second, self.first] = k
        return h, coupling, shifts_rad.reshape(self.elements, 3)

    def prior_std(self, movable: bool) -> Floats:
        in_both_parts = (1 + 1j) / np.sqrt(2)
        shift_rad = 2 * np.pi * _POSITION_PRIOR_WAVELENGTHS if movable else 0.0
        return self.pack(
            np.full(self.elements, _GAIN_DAMPING * in_both_parts),
            _COUPLING_PRIOR / self.apart**2 * in_both_parts,
            np.full((self.elements, 3), shift_rad),
        )

    def jacobian(self, h: Complexes, coupling: Complexes, a: Complexes, directions: Floats) -> Complexes:
        """(K M, unknowns): the model's derivatives, less what each direction's free factor could mimic."""
        pairs = np.arange(len(self.apart))
        by_h = (a @ coupling)[:, :, None] * np.eye(self.elements)
        by_k = np.zeros((*a.shape, len(pairs)), complex)
        by_k[:, self.first, pairs] = h[self.first] * a[:, self.second]
        by_k[:, self.second, pairs] = h[self.second] * a[:, self.first]
        by_shift = 1j * np.einsum("n,nv,kv,kd->knvd", h, coupling, a, directions).reshape(*a.shape, -1)
        jacobian = np.concatenate([by_h, by_k, 1j * by_h, 1j * by_k, by_shift], axis=2)

        model = h * (a @ coupling)
        unit = model / np.linalg.norm(model, axis=1, keepdims=True)
        jacobian -= unit[:, :, None] * np.einsum("kn,knp->kp", unit.conj(), jacobian)[:, None]
        return np.asarray(jacobian.reshape(a.size, -1))


def fit_coupling(seen: Responses, positions_m: Floats, *, movable: bool) -> ManifoldFit:
    """Fit h, K and, if the elements at `positions_m` (M, 3) are `movable`, δ. The fit is maximum a posteriori."""
    elements = len(positions_m)
    wavenumber = 2 * np.pi * seen.frequency_hz / SPEED_OF_LIGHT_M_S
    unknowns = _Unknowns.of(positions_m, seen.live)
    prior_std = unknowns.prior_std(movable)
    measured = len(seen.x) * (seen.live.sum() - 1)  # complex values, less each direction's free factor

    common = np.linalg.svd(seen.x * seen.phasors(positions_m).conj(), full_matrices=False)[2][0]
    no_coupling = np.zeros(len(unknowns.apart), complex)
    vector = unknowns.pack(common * np.sqrt(elements), no_coupling, np.zeros((elements, 3)))
    # The prior draws K and δ towards 0. It only damps the steps of h.
    is_gain = unknowns.pack(np.full(elements, 1 + 1j), no_coupling, np.zeros((elements, 3))) > 0
    drawn = (prior_std > 0) & ~is_gain

    variance = seen.variance
    for _ in range(_GAUSS_NEWTON_STEPS):
        h, coupling, shifts_rad = unknowns.unpack(vector)
        a = seen.phasors(positions_m + shifts_rad / wavenumber)
        model = h * (a @ coupling)
        residual = seen.aligned(model) - model

        # The step is taken in units of the prior, whose precision is then I.
        jacobian = unknowns.jacobian(h, coupling, a, seen.directions) * prior_std
        posterior = np.linalg.inv(2 / variance * (jacobian.conj().T @ jacobian).real + np.eye(len(vector)))
        score = 2 / variance * (jacobian.conj().T @ residual.ravel()).real
        score[drawn] -= vector[drawn] / prior_std[drawn]
        vector = vector + prior_std * (posterior @ score)

        fitted = (len(vector) - np.trace(posterior)) / 2  # the effective number of complex unknowns
        variance = max(float(np.sum(np.abs(residual) ** 2) / max(measured - fitted, 1)), seen.variance)

    _, _, shift_variance_rad2 = unknowns.unpack(np.diag(posterior) * prior_std**2)
    power = float(np.mean(np.abs(model) ** 2))
    unmodelled = variance - seen.variance
    return ManifoldFit(
        gains=h,
        coupling=coupling,
        shifts_m=shifts_rad / wavenumber,
        shift_variance_m2=shift_variance_rad2 / wavenumber**2,
        misfit=np.mean(np.abs(residual) ** 2, axis=1) / power,
        variance=float(unmodelled + variance * fitted / measured) / power,
    )


def virtual_sites(array: ArrayModel, frequency_hz: float) -> Floats:
    """(V, 3), in metres: a lattice round the elements, along the level axes that the array spans."""
    wavelength_m = SPEED_OF_LIGHT_M_S / frequency_hz
    level_span = Manifold(array, frequency_hz).field.span * [1, 1, 0]
    _, sizes, axes = np.linalg.svd(level_span, full_matrices=False)
    axes = axes[sizes > _LEAST_LEVEL_SPAN]
    if not len(axes):
        return np.empty((0, 3))

    reach = round(_VIRTUAL_REACH_WAVELENGTHS / _VIRTUAL_PITCH_WAVELENGTHS)
    steps = np.meshgrid(*[np.arange(-reach, reach + 1)] * len(axes))
    steps_around = np.stack(steps, axis=-1).reshape(-1, len(axes))
    pitch_m = _VIRTUAL_PITCH_WAVELENGTHS * wavelength_m
    along_m = array.positions_m @ axes.T
    aside_m = np.round(array.positions_m - along_m @ axes, 6)
    nodes = np.round(along_m / pitch_m)[:, None] + steps_around
    sites_m = (aside_m[:, None] + nodes * pitch_m @ axes).reshape(-1, 3)
    sites_m = np.unique(np.round(sites_m, 6), axis=0)  # neighbours share their nodes
    to_nearest_m, _ = scipy.spatial.KDTree(array.positions_m).query(sites_m)
    return np.asarray(sites_m[to_nearest_m <= _VIRTUAL_REACH_WAVELENGTHS * wavelength_m])


def fit_patterns(seen: Responses, fit: ManifoldFit, positions_m: Floats, virtual_m: Floats) -> ManifoldFit:
    """`fit`, with a column of coupling for each virtual element at `virtual_m` (V, 3).

    Each element's residual is a Gaussian process: that of weak scatterers within a wavelength or so of it.
    Leave-one-out cross-validation picks its strength, and the new columns stay zero unless they predict better.
    """
    model = fit.gains * (seen.phasors(positions_m) @ fit.coupling.T)
    power = float(np.mean(np.abs(model) ** 2))
    residual = (seen.aligned(model) - model).T[..., None]  # (M, K, 1)
    basis = seen.phasors(virtual_m)
    wavelengths = (
        scipy.spatial.distance.cdist(positions_m, virtual_m) * seen.frequency_hz / SPEED_OF_LIGHT_M_S
    )
    nearness = np.exp(-(wavelengths**2) / 2)
    nearness /= nearness.sum(axis=1, keepdims=True) + 1e-300
    kernel = (basis * nearness[:, None]) @ basis.conj().T  # (M, K, K)
    per_gain = np.divide(1, fit.gains, out=np.zeros_like(fit.gains), where=seen.live)

    best = replace(fit, coupling=np.hstack([fit.coupling, np.zeros_like(nearness)]))
    to_beat = _PATTERN_MUST_LEAVE * float(np.mean(np.abs(residual) ** 2))
    for strength in _PATTERN_STRENGTHS:
        inverse = np.linalg.inv(strength * kernel + np.eye(len(basis)))
        coefficients = (inverse @ residual)[..., 0]
        diagonal = np.einsum("nkk->nk", inverse).real
        left_out_error = np.abs(coefficients / diagonal) ** 2
        if left_out_error.mean() >= to_beat:
            continue
        to_beat = float(left_out_error.mean())
        columns = strength * nearness * (coefficients @ basis.conj()) * per_gain[:, None]
        fitted_noise = seen.variance * (1 - float(diagonal.mean()))
        best = replace(
            fit,
            coupling=np.hstack([fit.coupling, columns]),
            misfit=left_out_error.mean(axis=0) / power,
            variance=max(to_beat - seen.variance, fitted_noise) / power,
        )
    return best
