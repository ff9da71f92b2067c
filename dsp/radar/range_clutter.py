"""Range-Doppler processing in clutter that does not cancel, such as leaves in the wind or a fan.

Each range has its own covariance Σ_n at the elements, learned from the bursts of many frames. In Doppler filter v,
burst b then holds the clutter c_vn H_b Σ_n H_bᴴ. Every cell is whitened by that before the CFAR detector and the
sparse estimator see it. So a target shows at the clutter's own range and rate, if it comes from another direction.

A burst has too few repeats for least squares on all of Σ_n's entries. Behind a combiner, sparse Bayesian learning
(SBL) therefore fits it as a sum of plane waves.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from .._numba import Booleans, Complexes, Floats, Integers
from ..errors import InputError
from ..signals.clutter import Clutter
from ..signals.observation import Dwell, whiten
from ..signals.waveforms import Ramp
from ..solvers.sbl import outer_products, sbl
from .bearings import Aperture
from .doppler import DopplerFilters
from .echoes import RadarTrack, Sensor
from .profiles import Profiles, hann
from .range_doppler import RangeDopplerFinder

_MOST_ELEMENTS = 32
_LEAST_FRAMES = 16  # a moving target has left its cell long before half of these
_LEAST_SNAPSHOTS = 32  # for each channel
_RENEWAL_FRAMES = 64  # within which every range is learned again
_DEVIATIONS = 6.0  # by which a cell's usual power must exceed the noise
_LEAST_POWER = 0.01  # of the noise
_ITERATIONS = 50
_MARGIN = 1.1  # on the clutter's power, which was learned with errors


class RangeClutterFinder(RangeDopplerFinder):
    """`clutter-sbl` for a radar that stares at no gate. It learns from its first frames, and keeps learning."""

    def __init__(self, sensor: Sensor, false_alarm: float = 1e-3, *, keep_static: bool = False) -> None:
        takes_turns = isinstance(sensor.waveform, Ramp) and any(sensor.waveform.channel_delays_s)
        if takes_turns or len(sensor.virtual_array()[1]) > _MOST_ELEMENTS:
            raise InputError(
                f"clutter-sbl takes up to {_MOST_ELEMENTS} pairs of a transmitter and an element, all sampled at "
                "once: choose range-doppler"
            )
        super().__init__(sensor, false_alarm, keep_static=keep_static)
        self._clutter: dict[object, RangeClutter] = {}

    def learn(self, frames: Iterable[Sequence[Dwell]]) -> None:
        """Take the clutter from as many of these target-free frames as it needs."""
        if not any(self.find(dwells, ()) for dwells in frames):
            raise InputError(
                f"the empty scene is too short to learn the clutter from: record at least {_LEAST_FRAMES + 1} "
                "frames, and as many as radar flags with learning_clutter"
            )

    def clutter_at(self, tracks: Sequence[RadarTrack]) -> Clutter | None:
        """What Φ should turn away from: the mean over the ranges of these tracks, if any holds clutter."""
        covariances = [
            c for clutter in self._clutter.values() for t in tracks if (c := clutter.at(t)) is not None
        ]
        if not covariances:
            return None
        values, vectors = np.linalg.eigh(np.mean(covariances, axis=0))
        return Clutter(1 + values - values.min(), vectors, 0, vectors[:, :0])

    def filters(
        self, kind: object, profiles: Profiles, moving: Complexes, tracked: Booleans
    ) -> DopplerFilters | None:
        clutter = self._clutter.setdefault(kind, RangeClutter(self._sensor))
        filters = WhitenedFilters(profiles, self._sensor, clutter.ranges) if clutter.is_learned else None
        heard = moving
        if not self._keep_static:
            # Cancelling lets a changed static echo through, and clutter that fluctuates would often pass for one.
            window = hann(moving.shape[1]).astype(np.float32)
            if len(window) > 1:
                heard = moving - np.einsum("d,bdmn->bmn", window / window.sum(), moving)[:, None]
                moving[..., list(clutter.ranges)] = heard[..., list(clutter.ranges)]
        clutter.add(profiles, heard, tracked)
        return filters


class _Learned(NamedTuple):
    """The clutter at one range, over the noise.

    covariance: (M, M), Σ_n. spectrum: (V,), c_vn.
    """

    covariance: Complexes
    spectrum: Floats


class _Heard(NamedTuple):
    """One frame, whitened for noise alone.

    h: (B, m, M). covariances: (N, B, m, m), over each burst's repeats. power: (V, N). tracked: (N,).
    noise: the map's mean, where it holds nothing else.
    """

    h: Complexes
    covariances: Complexes
    power: Floats
    tracked: Booleans
    noise: float


class RangeClutter:
    """What recent frames show of the clutter. Nothing is learned at a tracked target's range.

    ranges: by the index of each range bin that holds clutter.
    """

    def __init__(self, sensor: Sensor) -> None:
        self.ranges: dict[int, _Learned] = {}
        self.is_learned = False
        self._sensor = sensor
        self._recent: deque[_Heard] = deque()
        self._frames = 0
        self._ranges_m: Floats = np.zeros(1)
        self._step_m_s = math.inf

    @cached_property
    def _atoms(self) -> Complexes:
        """(M, G): the elements' responses to each direction."""
        aperture = Aperture(self._sensor)
        return np.asarray(aperture.mixing @ aperture.manifold.dictionary)

    def at(self, track: RadarTrack) -> Complexes | None:
        """(M, M): the clutter at a track's range and rate, if there is any."""
        learned = self.ranges.get(int(np.abs(self._ranges_m - track.range_m).argmin()))
        if learned is None:
            return None
        filters = len(learned.spectrum)
        v = (filters // 2 + round(track.range_rate_m_s / self._step_m_s)) % filters
        return np.asarray(learned.spectrum[v] * learned.covariance)

    def add(self, profiles: Profiles, moving: Complexes, tracked: Booleans) -> None:
        """Take in one frame's bins (B, D, m, N)."""
        bursts, repeats, channels, bins = moving.shape
        w, h = whiten(profiles.phi, self._sensor.receiver_noise)
        white = w.astype(np.complex64)[:, None] @ moving
        by_range = np.ascontiguousarray(white.transpose(3, 0, 2, 1))
        filters = DopplerFilters(profiles)
        self._ranges_m = profiles.ranges_m
        self._step_m_s = filters.step_m_s
        cells = filters.cells(white)
        power = np.mean([np.mean(c.real**2 + c.imag**2, axis=1) for c in cells], axis=0)
        looks = bursts * channels
        noise = float(np.median(power) * looks / gammainccinv(looks, 0.5))
        self._recent.append(_Heard(h, by_range @ by_range.conj().mT / repeats, power, tracked, noise))
        self._frames += 1

        needed = max(_LEAST_FRAMES, math.ceil(_LEAST_SNAPSHOTS * channels / (bursts * repeats)))
        while len(self._recent) > 2 * needed:
            self._recent.popleft()
        if len(self._recent) >= needed:
            due = np.arange(self._frames % _RENEWAL_FRAMES, bins, _RENEWAL_FRAMES)
            self._renew(due if self.is_learned else np.arange(bins), needed, repeats)
            self.is_learned = True

    def _renew(self, due: Integers, needed: int, repeats: int) -> None:
        bursts, channels, _ = self._recent[-1].h.shape
        noise = float(np.mean([heard.noise for heard in self._recent]))
        h = np.concatenate([heard.h for heard in self._recent])
        fit = _CovarianceFit(h, lambda: self._atoms, self._sensor.model_error.relative_rms**2)
        for n in due.tolist():
            is_clear = np.array([not heard.tracked[n] for heard in self._recent])
            if is_clear.sum() < needed or not noise > 0:
                continue
            excess = np.array([heard.power[:, n] for heard in self._recent])[is_clear] / noise - 1
            if np.median(excess, axis=0).max() < _DEVIATIONS / math.sqrt(len(excess) * bursts * channels):
                self.ranges.pop(n, None)
                continue
            covariances = np.concatenate([heard.covariances[n] for heard in self._recent]) / np.float64(noise)
            snapshots = np.repeat(is_clear * float(repeats), bursts)
            covariance, power = fit(covariances, snapshots)
            self.ranges[n] = _Learned(covariance, _MARGIN * np.maximum(excess.mean(axis=0), 0) / power)


class _CovarianceFit:
    """Fits Σ_n to bursts that were taken under H (T, m, M). atoms: gives the elements' responses (M, G)."""

    def __init__(self, h: Complexes, atoms: Callable[[], Complexes], error_variance: float) -> None:
        self._h = h
        self._atoms = atoms
        self._error_variance = error_variance

    @cached_property
    def _table(self) -> Floats:
        return outer_products(self._h @ self._atoms())

    def __call__(self, covariances: Complexes, snapshots: Floats) -> tuple[Complexes, float]:
        """From `covariances` (T, m, m) over the noise: Σ_n, and the clutter's power in a mean channel."""
        white = np.eye(covariances.shape[1])
        mean = np.average(covariances, axis=0, weights=snapshots) - white
        power = max(mean.trace().real / len(white), _LEAST_POWER)
        load = self._error_variance * power  # what errors of the weights let through a null
        if (self._h == self._h[0]).all():
            back = np.linalg.pinv(self._h[0])
            covariance = back @ mean @ back.conj().T
        else:
            powers = sbl(self._table, covariances + load * white, snapshots, _ITERATIONS)
            covariance = (self._atoms() * powers[:-1]) @ self._atoms().conj().T
            load = max(load, powers[-1] - 1)
        return covariance + load * np.eye(len(covariance)), power


class WhitenedFilters(DopplerFilters):
    """Doppler filters whose cells hold white noise, also at the `ranges` that have clutter."""

    def __init__(self, profiles: Profiles, sensor: Sensor, ranges: dict[int, _Learned]) -> None:
        super().__init__(profiles)
        phi = profiles.phi
        self._bins = profiles.bins.shape[-1]
        self._cluttered = list(ranges)
        self._for_noise, h = whiten(phi, sensor.receiver_noise)
        elements = h.shape[2]
        covariances = np.reshape([r.covariance for r in ranges.values()], (-1, elements, elements))
        spectra = np.reshape([r.spectrum for r in ranges.values()], (-1, len(self.rates_m_s)))
        levels, vectors = np.linalg.eigh(h[:, None] @ covariances @ h[:, None].conj().mT)
        levels = np.maximum(levels, 0)
        self._rotations = vectors.conj().mT @ self._for_noise[:, None]  # (B, K, m, m), for K cluttered ranges
        self._scales = (1 + levels[..., None] * spectra[:, None]) ** -0.5  # (B, K, m, V)
        self._noise_rms = np.sqrt(np.sum(np.abs(phi) ** 2, axis=2) + sensor.receiver_noise)

    def cells(self, bins: Complexes) -> Iterator[Complexes]:
        for b, cells in enumerate(super().cells(bins)):
            white = self._scales[b] * (self._rotations[b] @ cells[..., self._cluttered].T)
            # The map divides each channel by its noise gain.
            cells[..., self._cluttered] = (self._noise_rms[b, :, None] * white).T
            yield cells

    def whitener(self, v: int, n: int) -> Complexes | None:
        walked = ((n + self._walk[:, v]) % self._bins).tolist()
        if set(walked).isdisjoint(self._cluttered):
            return None
        w = self._for_noise.copy()
        for b, at in enumerate(walked):
            if at in self._cluttered:
                k = self._cluttered.index(at)
                w[b] = self._scales[b, k, :, v, None] * self._rotations[b, k]
        return w
