"""A frame as a fitting problem, and the variants of it that the search for a scene tries."""

import copy
import math
from functools import cached_property
from statistics import fmean
from typing import Self

import numpy as np

from .._numba import Complexes, Floats
from ..geometry.manifold import Manifold
from ..signals.background import SNAPSHOTS_FOR_NOISE
from ..signals.observation import Observation
from .eigendata import decompose, eigendata
from .fit import MOST_HEARD, Fit
from .refine import FitLimits, refine
from .scene import Scene
from .weights import Errors

_LEAST_LOAD = 1e-8  # of the mean power, for data with no noise at all
_SNAPSHOTS_FOR_SIGNATURE = 3  # with fewer, an error in the signature cannot be told from noise
_SMEAR_DEVIATIONS = 3.0  # of a wide signal's second eigenvalue, which is then no source
_CLOSEST_RANGE = 1.25  # times the array's radius
_NOISE_HEADROOM = 1.5  # over the small eigenvalues, whose mean the sources' own errors lower


class Problem:
    """One observation, scaled to unit power and turned into each dwell's eigenbasis.

    channel_gains: (m,), the amplitudes by which the rows of H were corrected, or None.
    rank: how many eigenvalues of each dwell can be above zero.
    load: what was added to the noise, which is taken off again for the report.
    """

    def __init__(self, observation: Observation, manifold: Manifold) -> None:
        self.observation = observation = observation.pooled()
        self.manifold = manifold
        self.channel_gains: Floats | None = None
        self.covariances = observation.covariances / observation.power
        channels = self.covariances.shape[1]
        snapshots = observation.snapshots.tolist()
        self.total_snapshots: float = sum(snapshots)
        self._least_snapshots: float = min(snapshots)
        values, self._rotation, self._live = decompose(self.covariances)
        self._least_live: int = max(min(self._live.tolist()), 1)
        self.rank = max(min(self._least_live, int(self._least_snapshots)), 1)

        # Across its band a wide signal's signature turns, which makes a second eigenvalue of this size.
        smeared = fmean(values[:, int(observation.unsmeared)].tolist())
        smear = (observation.relative_bandwidth * manifold.extent_rad) ** 2 * smeared
        self.load = smear + _LEAST_LOAD
        self._values = values + self.load

        stated = Errors(observation.model_error.relative_rms**2, (smear / _SMEAR_DEVIATIONS) ** 2)
        most = Errors(
            math.inf if self._least_snapshots >= _SNAPSHOTS_FOR_SIGNATURE else stated.signature,
            math.inf if self._least_snapshots >= SNAPSHOTS_FOR_NOISE * channels else stated.background,
        )
        turn_rad = manifold.field.beamwidth_rad / 4
        self.limits = FitLimits(
            stated, most, turn_rad, 1 / (_CLOSEST_RANGE * manifold.radius_rad), MOST_HEARD
        )
        self._look_through(observation.h)

    def _look_through(self, h: Complexes) -> None:
        self._forget_grid()
        self.h = h
        self.rotated_h = self._rotation @ h
        array = self.manifold.array
        at_sites = self.rotated_h if array.is_ideal else self.rotated_h @ array.coupling
        self.data = eigendata(self._values, at_sites, self.observation.snapshots, self._live)

    def _forget_grid(self) -> None:
        for derived in ("atoms", "energies"):
            vars(self).pop(derived, None)

    def with_channel_gains(self, gains: Floats | None) -> Self:
        """The same data, heard through channels whose signals are `gains` (m,) times as large."""
        other = self.on(self.manifold)
        other.channel_gains = gains
        other._look_through(self.observation.h if gains is None else gains[:, None] * self.observation.h)
        return other

    def with_errors_as_noise(self) -> Self:
        """The same data under the textbook's likelihood, which knows no model error."""
        other = self.on(self.manifold)
        other.limits = self.limits._replace(stated=Errors(0.0, 0.0), most=Errors(0.0, 0.0))
        return other

    def with_fixed_directions(self) -> Self:
        """The same data, for fits that may change anything but the directions."""
        other = self.on(self.manifold)
        other.limits = self.limits._replace(turn_rad=1e-9)
        return other

    def without_background(self) -> Self:
        """The same data, for fits that take the noise for white."""
        other = self.on(self.manifold)
        other.limits = self.limits._replace(
            most=self.limits.most._replace(background=self.limits.stated.background)
        )
        return other

    def of_rank(self, rank: int) -> Self:
        """The same data, with all but the strongest `rank` eigenvalues taken for noise."""
        other = self.without_background()
        if rank >= self.rank:
            return other
        other._values = self._values.copy()
        other._values[:, rank : self.rank] = self._values[:, rank : self.rank].mean(axis=1, keepdims=True)
        other._look_through(self.h)
        return other

    def on(self, manifold: Manifold) -> Self:
        """The same data, searched over another field of view of the same array."""
        other = copy.copy(self)
        if manifold is not self.manifold:
            other._forget_grid()
        other.manifold = manifold
        return other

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
        heard = np.empty((channels, dwells, dictionary.shape[1]), dictionary.dtype)
        for i, group in enumerate(map(slice, firsts, stops)):
            np.matmul(h[:, i, group], dictionary[group], out=heard[i])
        return np.asarray(self._rotation.astype(dictionary.dtype) @ heard.swapaxes(0, 1))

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

    @property
    def max_sources(self) -> int:
        """The most that leave a measurement to spare for testing the fit."""
        dwells, channels, elements = self.h.shape
        measurements = min(dwells * channels**2, elements**2)
        return int(min((measurements - 2) // (1 + self.manifold.field.angles), elements - 1))

    def fit(self, start: Scene, errors: Errors | None = None) -> Fit:
        """The best scene near `start`. `errors` are those of the fit that it came from."""
        noise, most_noise = self._noise_range(start)
        # A background is part of what the noise level measures, so its entries cannot be much larger.
        stated, most, turn_rad, curvature, _ = self.limits
        most = Errors(most.signature, min(most.background, stated.background + most_noise**2))
        limits = FitLimits(stated, most, turn_rad, curvature, most_noise)
        start = start._replace(noise=noise)
        return Fit(self, refine(self.manifold.geometry, self.data, limits, start, errors or stated))

    def _noise_range(self, start: Scene) -> tuple[float, float]:
        """Where σ² starts, and the most that it can be.

        That follows from the eigenvalues which the sources cannot reach, or from the smallest if they reach all.
        Without the limit, raised errors would let σ² grow until it hid every misfit.
        """
        sources = len(start.powers)
        live = self._least_live
        snapshots = self._least_snapshots
        if sources >= snapshots:
            return start.noise, MOST_HEARD
        floor = fmean(self._values[:, min(sources, live - 1) : live].ravel().tolist())
        knows_errors = self.limits.most.signature > 0 and snapshots >= live
        most = (
            _NOISE_HEADROOM * floor * (1 + 2 * math.sqrt(live / snapshots)) ** 2
            if knows_errors
            else MOST_HEARD
        )
        return floor if sources < live else min(floor, start.noise), most
