"""The classical estimators, for comparison: Bartlett, MVDR and the MUSIC family.

They work on the elements' covariance. Behind a combiner that is first rebuilt from the dwells. The angles
are each method's own. None of them can count sources or say how sure it is, so that comes from the likelihood.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from .._numba import Complexes, Floats
from ..errors import InputError
from ..geometry.angles import angles_deg, unit_vector, wrap_deg
from ..geometry.manifold import Manifold
from ..geometry.prior import Prior
from ..geometry.response import tangents
from ..signals.observation import Observation
from ..solvers.sbl import flatten, outer_products
from .estimate import Detection, Estimate
from .patterns import with_patterns
from .sparse import SblEstimator

_Spectrum = Callable[[Floats], Floats]  # of unit vectors (G, 3)


def element_covariance(observation: Observation, manifold: Manifold) -> Complexes:
    """(M, M), noise included. With fewer channels than elements, it is the least-squares fit to the dwells
    among all covariances that uncorrelated plane waves and noise can make: for an even line, the Toeplitz ones.
    """
    h = observation.h
    s = observation.covariances
    share = observation.snapshots / observation.snapshots.sum()
    if h.shape[1] >= h.shape[2]:
        undo = np.linalg.pinv(h)
        return np.asarray(np.einsum("t,tij->ij", share, undo @ s @ undo.conj().swapaxes(1, 2)))
    dictionary = manifold.dictionary
    table = outer_products(h @ manifold.dictionary)
    powers = scipy.optimize.nnls(table, flatten(s), maxiter=20 * table.shape[1])[0]
    return np.asarray((dictionary * powers[:-1]) @ dictionary.conj().T + powers[-1] * np.eye(len(dictionary)))


def _white_covariance(observation: Observation, manifold: Manifold) -> tuple[Complexes, Manifold]:
    """A covariance (M, M) whose noise is white, and the steering vectors that go with it.

    Where clutter was whitened on a full array, undoing H would bring it back. So H goes into the steering.
    """
    pooled = observation.pooled()
    dwells, channels, elements = pooled.h.shape
    if dwells > 1 or channels != elements:
        manifold = with_patterns(observation, manifold)[1]
        return element_covariance(observation, manifold), manifold
    array = manifold.array
    seen = replace(array, coupling=pooled.h[0] @ array.coupling)
    white = replace(pooled, h=np.eye(elements, dtype=complex)[None])
    return pooled.covariances[0], with_patterns(white, manifold.with_array(seen))[1]


@dataclass(frozen=True)
class _Baseline(ABC):
    """sources: how many to report. By default, as many as SBL finds with this `false_alarm`."""

    sources: int | None = None
    false_alarm: float = field(default=1e-3, kw_only=True, repr=False)

    @property
    def by_signal(self) -> bool:
        """A count that is given is that of the whole band."""
        return self.sources is None

    @abstractmethod
    def _locate(self, covariance: Complexes, count: int, manifold: Manifold) -> tuple[Floats, Floats]:
        """At most `count` unit vectors (K, 3), and the spectrum (G,) over the grid."""

    def estimate(self, observation: Observation, manifold: Manifold, prior: Prior | None = None) -> Estimate:
        if self.sources is not None and not 0 < self.sources < manifold.array.elements:
            elements = manifold.array.elements
            raise InputError(f"{elements} elements can show 1 to {elements - 1} sources, not {self.sources}")
        likeliest = SblEstimator(false_alarm=self.false_alarm).estimate(observation, manifold, prior)
        count = self.sources or min(len(likeliest.detections), manifold.array.elements - 1)
        if not count or not observation.power > 0:
            return likeliest
        covariance, searched = _white_covariance(observation, manifold)
        found, spectrum = self._locate(covariance / observation.power, count, searched)
        directions, ambiguous = manifold.field.fold(found)
        detections = [
            _annotated(u, bool(twin), likeliest, manifold)
            for u, twin in zip(directions, ambiguous, strict=True)
        ]
        detections.sort(key=lambda detection: (-detection.snr_db, detection.std_deg))
        return replace(likeliest, detections=tuple(detections), spectrum=spectrum)


@dataclass(frozen=True)
class BartlettEstimator(_Baseline):
    """The power of a steered beam, aᴴ R a / aᴴ a."""

    def _locate(self, covariance: Complexes, count: int, manifold: Manifold) -> tuple[Floats, Floats]:
        return _highest_peaks(lambda u: _quotient(covariance, manifold.steering(u)), count, manifold)


@dataclass(frozen=True)
class MvdrEstimator(_Baseline):
    """Capon's aᴴ a / aᴴ R⁻¹ a. Eigenvalues are held above `loading` times their mean."""

    loading: float = 0.01

    def _locate(self, covariance: Complexes, count: int, manifold: Manifold) -> tuple[Floats, Floats]:
        values, vectors = np.linalg.eigh(covariance)
        inverse = (vectors / np.maximum(values, self.loading * np.abs(values).mean())) @ vectors.conj().T
        return _highest_peaks(lambda u: 1 / _quotient(inverse, manifold.steering(u)), count, manifold)


@dataclass(frozen=True)
class MusicEstimator(_Baseline):
    """aᴴ a / ‖E_nᴴ a‖², with E_n the noise subspace. Coherent sources defeat it."""

    def _locate(self, covariance: Complexes, count: int, manifold: Manifold) -> tuple[Floats, Floats]:
        projector = _noise_projector(covariance, count)
        return _highest_peaks(lambda u: 1 / _quotient(projector, manifold.steering(u)), count, manifold)


@dataclass(frozen=True)
class SmoothedMusicEstimator(_Baseline):
    """MUSIC after forward-backward spatial smoothing, which trades a third of an even line's aperture
    for telling coherent sources apart.
    """

    def _locate(self, covariance: Complexes, count: int, manifold: Manifold) -> tuple[Floats, Floats]:
        line = _EvenLine.of(manifold, "smoothed MUSIC")
        undo = np.linalg.pinv(line.coupling)
        # Undoing the coupling would colour the noise, so that is taken off first.
        noise = np.linalg.eigvalsh(covariance)[: len(covariance) - count].mean()
        plain = undo @ (covariance - noise * np.eye(len(covariance))) @ undo.conj().T
        size = max(math.ceil(2 * len(plain) / 3), count + 1)
        forward = np.mean([plain[i : i + size, i : i + size] for i in range(len(plain) - size + 1)], axis=0)
        projector = _noise_projector(forward + forward[::-1, ::-1].conj(), count)
        return _highest_peaks(lambda u: 1 / _quotient(projector, line.steering(u)[:size]), count, manifold)


@dataclass(frozen=True)
class RootMusicEstimator(_Baseline):
    """MUSIC without a search, for an even line: the roots of a(1/z)ᵀ E_n E_nᴴ a(z) nearest the unit circle."""

    def _locate(self, covariance: Complexes, count: int, manifold: Manifold) -> tuple[Floats, Floats]:
        line = _EvenLine.of(manifold, "root-MUSIC")
        projector = _noise_projector(covariance, count)
        form = line.coupling.conj().T @ projector @ line.coupling
        size = len(projector)
        roots = np.roots([np.trace(form, lag) for lag in range(size - 1, -size, -1)])
        inner = roots[np.argsort(np.abs(roots))[: size - 1]][::-1]  # they come in pairs, z and 1 / z*
        sines = np.angle(inner) / np.linalg.norm(line.step)
        sines = sines[np.abs(sines) <= 1][:count]
        along = line.step / np.linalg.norm(line.step)
        directions = np.outer(sines, along) + np.outer(np.sqrt(1 - sines**2), manifold.field.front)
        return directions, 1 / _quotient(projector, manifold.dictionary)


@dataclass(frozen=True, eq=False)
class _EvenLine:
    """step: (3,), 2π d / λ along the line. coupling: C, with its columns in order along the line."""

    step: Floats
    coupling: Complexes

    @classmethod
    def of(cls, manifold: Manifold, method: str) -> "_EvenLine":
        wavenumbers, coupling, *_ = manifold.geometry
        order = np.argsort(wavenumbers @ manifold.field.span[0])
        steps = np.diff(wavenumbers[order], axis=0)
        if (
            manifold.field.shape != "line"
            or len(order) != len(coupling)
            or (manifold.array.patterns is not None and np.ptp(manifold.array.patterns.columns))
            or np.ptp(steps, axis=0).max() > 0.05
        ):
            raise InputError(
                f"{method} needs evenly spaced elements on a line, all alike: use music, or sbl, on this array"
            )
        return cls(steps.mean(axis=0), coupling[:, order])

    def steering(self, directions: Floats) -> Complexes:
        return np.exp(1j * np.outer(np.arange(len(self.coupling)), directions @ self.step))


def _quotient(matrix: Complexes, a: Complexes) -> Floats:
    """aᴴ M a / aᴴ a for each column, kept above zero."""
    return np.asarray(
        np.maximum(np.sum(a.conj() * (matrix @ a), axis=0).real / np.sum(np.abs(a) ** 2, axis=0), 1e-30)
    )


def _noise_projector(covariance: Complexes, count: int) -> Complexes:
    noise = np.linalg.eigh(covariance)[1][:, : len(covariance) - count]
    return np.asarray(noise @ noise.conj().T)


def _highest_peaks(spectrum: _Spectrum, count: int, manifold: Manifold) -> tuple[Floats, Floats]:
    """Local maxima of the grid, each then climbed off it on ever finer stencils."""
    on_grid = spectrum(manifold.grid)
    angles = manifold.field.angles
    stencil = np.stack(np.meshgrid(*[np.linspace(-1, 1, 9)] * angles), axis=-1).reshape(-1, angles)
    found = []
    for u in manifold.grid[manifold.peaks(on_grid)[:count]]:
        for level in range(6):
            reach_rad = manifold.field.beamwidth_rad / 4 ** (level + 1)
            near = u + reach_rad * stencil @ tangents(u, manifold.geometry.pole)[:angles]
            near /= np.linalg.norm(near, axis=1, keepdims=True)
            u = near[spectrum(near).argmax()]
        found.append(u)
    return np.reshape(found, (-1, 3)), on_grid


def _annotated(u: Floats, ambiguous: bool, likeliest: Estimate, manifold: Manifold) -> Detection:
    """The nearest maximum-likelihood detection, moved to u. The distance moved adds to its deviations."""
    azimuth_deg, elevation_deg = (float(angle) for angle in angles_deg(u))
    unknown = Detection(azimuth_deg, elevation_deg, math.degrees(manifold.field.beamwidth_rad), -100.0)
    nearest = max(
        likeliest.detections,
        key=lambda d: float(unit_vector(d.azimuth_deg, d.elevation_deg) @ u),
        default=unknown,
    )
    return replace(
        nearest,
        azimuth_deg=azimuth_deg,
        elevation_deg=elevation_deg,
        std_deg=math.hypot(nearest.std_deg, wrap_deg(azimuth_deg - nearest.azimuth_deg)),
        elevation_std_deg=math.hypot(nearest.elevation_std_deg, elevation_deg - nearest.elevation_deg),
        ambiguous=ambiguous,
    )
