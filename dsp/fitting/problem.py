"""A frame as a fitting problem, and the variants of it that the search for a scene tries."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._numba import Complexes, Floats
from ..geometry.manifold import Manifold
from ..linalg import eigenvalues
from ..signals.background import SNAPSHOTS_FOR_NOISE, largest_of_noise
from ..signals.observation import Observation
from .budget import Budget
from .eigendata import Eigenbasis, Eigendata, decompose, eigendata
from .expected import NOTHING_EXPECTED, Expected
from .faults import NO_FAULTS, ArrayFaults
from .refine import FitLimits
from .weights import Errors

_LEAST_LOAD = 1e-8  # of the mean power, for data with no noise at all
_SNAPSHOTS_FOR_SIGNATURE = 3  # with fewer, an error in the signature cannot be told from noise
_SMEAR_DEVIATIONS = 3.0  # of a wide signal's second eigenvalue, which is then no source
_CLOSEST_RANGE = 1.25  # times the array's radius
_TRUST_IN_NOISE = (
    2.0  # snapshots. So few let errors that were not stated pass for noise, and not for sources.
)
_MOST_SPARSE = 24  # elements. More can count enough sources as they are.
_LARGE_PHI = 2048  # entries
_MOST_FADING_DWELLS = 64  # each is a parameter
MOST_POWER = 100.0  # times the measured power: a fit beyond this has run away


@dataclass(frozen=True, eq=False)
class Problem:
    """One observation, scaled to unit power and turned into each dwell's eigenbasis. `of` makes one.

    eigenbasis: of the scaled covariances, with `load` in its eigenvalues.
    load: what was added to the noise, which is taken off again for the report.
    false_alarm: the chance of a source, if the observation holds only noise.
    max_sources: the most to look for. budget: which every fit is charged to.
    faults: of the array, as far as they have been found. expected: what earlier frames say of this one.
    robust: the errors are known to be large, and so unlikely to be independent from element to element.
    grid_share: the part of the field of view's grid that the manifold has.
    """

    observation: Observation
    manifold: Manifold
    eigenbasis: Eigenbasis
    load: float
    limits: FitLimits
    false_alarm: float
    max_sources: int
    budget: Budget
    faults: ArrayFaults = NO_FAULTS
    expected: Expected = NOTHING_EXPECTED
    robust: bool = False
    grid_share: float = 1.0

    @classmethod
    def of(
        cls,
        observation: Observation,
        manifold: Manifold,
        false_alarm: float = 1e-3,
        budget: Budget | None = None,
    ) -> Self:
        """false_alarm: for the whole frame, of which the observation has its share. There is no `budget` by default."""
        observation = observation.pooled()
        basis = decompose(observation.covariances / observation.power)
        # Across its band a wide signal's signature turns, which makes a second eigenvalue of this size.
        smeared = fmean(basis.values[:, int(observation.unsmeared)].tolist())
        smear = (observation.relative_bandwidth * manifold.extent_rad) ** 2 * smeared
        load = smear + _LEAST_LOAD

        snapshots = min(observation.snapshots.tolist())
        # With fewer snapshots than channels, most entries of the covariance measure no background.
        smear_variance = (smear / _SMEAR_DEVIATIONS) ** 2 if snapshots >= basis.values.shape[1] else 0.0
        stated = Errors(observation.model_error.relative_rms**2, smear_variance)
        most = Errors(
            math.inf if snapshots >= _SNAPSHOTS_FOR_SIGNATURE else stated.signature,
            math.inf if snapshots >= SNAPSHOTS_FOR_NOISE * basis.values.shape[1] else stated.background,
        )
        turn_rad = manifold.field.beamwidth_rad / 4
        curvature = 1 / (_CLOSEST_RANGE * manifold.radius_rad)
        expected = NOTHING_EXPECTED
        if observation.noise_is_measured:
            noise = observation.noise_ceiling * observation.band_share / observation.power + load
            expected = expected._replace(noise=noise + stated.signature, noise_snapshots=_TRUST_IN_NOISE)
        return cls(
            observation,
            manifold,
            basis._replace(values=basis.values + load),
            load,
            FitLimits(stated, most, turn_rad, curvature, MOST_POWER),
            false_alarm * observation.false_alarm_share,
            identifiable_sources(observation, manifold),
            budget or Budget(math.inf),
            expected=expected,
        )

    def with_limits(self, **changes: Any) -> Self:
        """The same data, for fits under other `FitLimits`."""
        return replace(self, limits=self.limits._replace(**changes))

    def with_errors_as_noise(self) -> Self:
        """The same data under the textbook's likelihood, which knows no model error."""
        return self.with_limits(stated=Errors(0.0, 0.0), most=Errors(0.0, 0.0))

    def without_background(self) -> Self:
        """The same data, for fits that take the noise for white."""
        return self.with_limits(most=self.limits.most._replace(background=self.limits.stated.background))

    def of_rank(self, rank: int) -> Self:
        """The same data, with all but the strongest `rank` eigenvalues taken for noise."""
        values = self.eigenbasis.values.copy()
        if rank < self.rank:
            values[:, rank : self.rank] = values[:, rank : self.rank].mean(axis=1, keepdims=True)
        return replace(
            self.without_background(),
            eigenbasis=self.eigenbasis._replace(values=values),
            max_sources=min(self.max_sources, rank),
        )

    @cached_property
    def covariances(self) -> Complexes:
        """(T, m, m), of unit mean power."""
        return self.observation.covariances / self.observation.power

    @cached_property
    def h(self) -> Complexes:
        """(T, m, M): H, with the array's faults."""
        return self.faults.applied(self.observation.h, self.manifold.array)

    @cached_property
    def rotated_h(self) -> Complexes:
        """(T, m, M): Uᴴ H."""
        return self.eigenbasis.rotation @ self.h

    @cached_property
    def data(self) -> Eigendata:
        array = self.manifold.array
        at_sites = self.rotated_h if array.is_uncoupled else self.rotated_h @ array.coupling
        slopes = np.empty((0, *at_sites.shape), complex)
        if self.faults.are_fitted:
            slopes = self.eigenbasis.rotation @ self.faults.slopes(self.observation.h, array) @ array.coupling
        return eigendata(self.eigenbasis, at_sites, self.faults, slopes, self.observation.snapshots)

    @cached_property
    def total_snapshots(self) -> float:
        return float(sum(self.observation.snapshots.tolist()))

    @cached_property
    def least_snapshots(self) -> float:
        """In any dwell."""
        return float(min(self.observation.snapshots.tolist()))

    @cached_property
    def least_live(self) -> int:
        """The fewest channels that hold data, in any dwell."""
        return int(max(min(self.eigenbasis.live.tolist()), 1))

    @property
    def rank(self) -> int:
        """How many eigenvalues of each dwell can be above zero."""
        return max(min(self.least_live, int(self.least_snapshots)), 1)

    @property
    def allows_fading(self) -> bool:
        """Whether a source may have a power of its own in each dwell. With one channel nothing would be left."""
        dwells, channels, _ = self.h.shape
        return bool(channels > 1 and 1 < dwells <= _MOST_FADING_DWELLS)

    @property
    def allows_faults(self) -> bool:
        """Whether faults of the array may be fitted. With few snapshots they could fit the noise away."""
        return not self.robust and self.least_snapshots > self.h.shape[1]

    @property
    def is_large(self) -> bool:
        """Whether the solver takes longer than following the last frame's scene."""
        return self.observation.h.size >= _LARGE_PHI

    def chance_per_point(self, chance: float) -> float:
        """A `chance` for the whole grid, shared out. About every second point is an independent test."""
        return min(2 * chance * self.grid_share / self.manifold.hypotheses, 0.45)

    @cached_property
    def source_nats(self) -> float:
        """The penalty of a source. Its power is positive, so the test is one-sided."""
        return float(ndtri(self.chance_per_point(self.false_alarm))) ** 2 / 2

    @cached_property
    def atoms(self) -> Complexes:
        """(T, m, G): each grid point's signature in the eigenbasis."""
        dictionary = self.manifold.dictionary
        dwells, channels, elements = self.h.shape
        if dictionary.dtype == complex:
            return np.asarray(self.rotated_h @ dictionary)
        used = np.asarray(self.h.any(axis=0))
        firsts = used.argmax(axis=1)
        stops = elements - used[:, ::-1].argmax(axis=1)
        if dwells == 1 or np.sum(stops - firsts) > 2 * elements:
            rows = self.rotated_h.reshape(-1, elements).astype(dictionary.dtype)
            return np.asarray(rows @ dictionary).reshape(dwells, channels, -1)
        # Φ is block-diagonal, so each channel needs only its own elements.
        h = self.h.astype(dictionary.dtype)
        received = np.empty((channels, dwells, dictionary.shape[1]), dictionary.dtype)
        for i, group in enumerate(map(slice, firsts, stops)):
            np.matmul(h[:, i, group], dictionary[group], out=received[i])
        return np.asarray(self.eigenbasis.rotation.astype(dictionary.dtype) @ received.swapaxes(0, 1))

    @cached_property
    def energies(self) -> Floats:
        """(T, m, G): the squared magnitudes of `atoms`."""
        return np.asarray(self.atoms.real**2 + self.atoms.imag**2)

    @cached_property
    def noise_scatter(self) -> float:
        """The variance that gain errors put into the noise from dwell to dwell, over that of sampling."""
        observation = self.observation
        dwells, channels, _ = observation.h.shape
        squares = observation.h * observation.h
        shares = float(np.vdot(squares, squares).real) / (dwells * channels)
        # It falls on the diagonal, which is one in m of the entries.
        variance = 4 * observation.model_error.variances[0, 0] * shares / channels
        return float(variance * self.total_snapshots / dwells)

    @property
    def has_few_snapshots(self) -> bool:
        """Whether the whole frame has fewer snapshots than channels, so that its rank counts no sources."""
        return self.total_snapshots < len(self.h[0])


def identifiable_sources(observation: Observation, manifold: Manifold) -> int:
    """The most that leave a measurement to spare for testing the fit."""
    dwells, channels, elements = observation.h.shape
    measurements = min(dwells * channels**2, elements**2)
    most = elements - 1
    if _has_no_noise_subspace(observation) and manifold.baselines > most:
        # The covariance of independent sources has one complex entry for each baseline: the difference coarray.
        most = manifold.baselines
    return int(min((measurements - 2) // (1 + manifold.field.angles), most))


def _has_no_noise_subspace(observation: Observation) -> bool:
    """Whether even the two smallest eigenvalues differ by more than noise makes them."""
    dwells, channels, elements = observation.h.shape
    if (
        dwells > 1
        or not 2 < channels == elements <= _MOST_SPARSE
        or observation.snapshots[0] < SNAPSHOTS_FOR_NOISE * channels
    ):
        return False
    values = eigenvalues(observation.covariances)[0]
    return bool(values[1] > values[0] * largest_of_noise(2, observation.snapshots[0]))
