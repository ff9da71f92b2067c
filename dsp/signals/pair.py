"""Two elements, which measure one phase difference and can show no misfit in it.

What they can show is whether that phase is the same all over the time-frequency plane. If it takes a few distinct
values, each is a source, as in Yılmaz and Rickard, "Blind separation of speech mixtures via time-frequency
masking", IEEE Transactions on Signal Processing, 2004. Otherwise its scatter is an error of the bearing.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from .._numba import Booleans, Complexes, Floats
from .background import SKIRT_POWER, largest_of_noise
from .bursts import in_time
from .observation import Observation
from .segment import SignalSegment
from .spectra import FrameSpectra

_TILE = 8  # values behind each local covariance
_BLOCK = 64  # samples in one transform, where the tiles are cut in frequency too
_LEAST_TILES = 3  # of one source
_LEAST_SPREAD_RAD = 0.03  # of one source's phase, however loud it is
_LEAST_GAP_RAD = 0.25  # between two sources
_SAME_BALANCE = 1.3  # between two sources' ratios of the elements' powers
_IMPURITY = 0.005  # the share of a tile's power that may come from elsewhere
_EXPLAINED = 0.9  # the share of the tiles with one source that the clusters must hold
_LOUD = 10.0  # times the noise. A fainter signal may be a blend of several sources, and not show it.
_PARTS = 8  # in time and in frequency, over which the scatter is taken
_CHANCE = 1e-3  # that noise alone passes for scatter


def is_a_pair(spectra: FrameSpectra) -> bool:
    h = spectra.h
    return bool(h.shape[1:] == (2, 2) and (h == h[0]).all() and not np.ptp(spectra.lengths))


def stands_apart(signal: Observation, sources: list[SignalSegment]) -> bool:
    """Whether a `signal` is one wave, well above the noise in its band, at a phase that none of the `sources` has."""
    (own,) = signal.covariances
    others = [source.observation.covariances[0] for source in sources if not source.is_blend]
    gap_rad = min(abs(np.angle(other[1, 0] * own[0, 1])) for other in others)
    is_loud = signal.power > _LOUD * signal.noise_ceiling * signal.band_share
    return bool(is_loud and gap_rad > _LEAST_GAP_RAD and _is_balanced_like(own, others[0]))


def _is_balanced_like(covariance: Complexes, other: Complexes) -> bool:
    """One wave reaches the elements at the same ratio of levels as another. Two that interfere do not."""
    ratio = (covariance[0, 0] * other[1, 1]).real / ((covariance[1, 1] * other[0, 0]).real + 1e-300)
    return bool(1 / _SAME_BALANCE < ratio < _SAME_BALANCE)


def by_phase(spectra: FrameSpectra, segment: SignalSegment) -> list[SignalSegment] | None:
    """A segment for each source that has tiles to itself, or None unless there are several such sources."""
    observation = segment.observation
    if not observation.power > 0:
        return None
    x = spectra.w[0] @ in_time(spectra, segment)[0]
    floor = observation.noise_ceiling * segment.kept
    for tiles in _tilings(x):
        values = np.linalg.eigvalsh(tiles)
        # In a tile of noise, the weaker eigenvalue is under half of the mean a quarter of the time.
        noise = min(2 * float(np.quantile(values[:, 0], 0.25)), floor * _TILE / x.shape[1])
        loud = values[:, 1] > noise * largest_of_noise(2, _TILE)
        single = loud & (values[:, 0] < 2 * noise + _IMPURITY * values[:, 1])
        clusters = _clusters(
            np.angle(tiles[:, 1, 0]), np.sqrt(2 * noise / _TILE / (values[:, 1] + 1e-300)), single
        )
        sums = [tiles[kept].sum(axis=0) for kept in clusters]
        clusters = [kept for kept, own in zip(clusters, sums, strict=True) if _is_balanced_like(own, sums[0])]
        if len(clusters) > 1 and np.sum(clusters) >= _EXPLAINED * np.sum(single) > np.sum(loud) / 2:
            parts = [
                replace(segment, observation=_of_tiles(segment, spectra, tiles, kept)) for kept in clusters
            ]
            if np.count_nonzero(~loud) < _LEAST_TILES:
                return parts
            # The quiet tiles may hold a further source, or only the edges of these.
            cross = np.array([tiles[kept, 1, 0].sum() for kept in clusters])
            quiet = replace(segment, observation=_of_tiles(segment, spectra, tiles, ~loud))
            return [*parts, _blended(quiet, float(np.var(np.angle(cross * cross[0].conj()))))]
    return None


def _tilings(x: Complexes) -> list[Complexes]:
    """Sums (N, 2, 2) of x xᴴ over tiles of the samples (2, n): cut in time alone, and then in frequency too."""
    cut = [x[:, : x.shape[1] // _TILE * _TILE].reshape(2, -1, _TILE)]
    groups = x.shape[1] // (_BLOCK * _TILE // 2)
    if groups > 1:
        blocks = x[:, : groups * _BLOCK * _TILE // 2].reshape(2, groups, _TILE // 2, _BLOCK)
        taper = np.hanning(_BLOCK + 1)[:-1]
        bins = np.fft.fft(blocks * taper, norm="ortho") / np.sqrt(np.mean(taper**2))
        cut.append(bins.swapaxes(2, 3).reshape(2, -1, _TILE))
    return [np.einsum("ink,jnk->nij", each, each.conj()) for each in cut if each.shape[1] > 2 * _LEAST_TILES]


def _clusters(phases_rad: Floats, std_rad: Floats, usable: Booleans) -> list[Booleans]:
    """The `usable` tiles (N,) grouped round the modes of their phases, or none if two modes run together."""
    reach_rad = 3 * np.maximum(std_rad, _LEAST_SPREAD_RAD)
    trials_rad = np.arange(-np.pi, np.pi, _LEAST_SPREAD_RAD)
    left = np.flatnonzero(usable)
    clusters: list[Booleans] = []
    modes_rad: list[float] = []
    while len(left) >= _LEAST_TILES:
        deviations = _apart_rad(phases_rad[left], trials_rad[:, None]) / reach_rad[left]
        mode = int(np.argmax(np.exp(-4.5 * deviations**2) @ (1 / reach_rad[left])))
        near = deviations[mode] < 1
        is_distinct = (_apart_rad(np.array(modes_rad), trials_rad[mode]) > _LEAST_GAP_RAD).all()
        if is_distinct and np.count_nonzero(near) >= max(_LEAST_TILES, (1 - _EXPLAINED) / 3 * np.sum(usable)):
            clusters.append(np.isin(np.arange(len(usable)), left[near]))
            modes_rad.append(float(trials_rad[mode]))
        left = left[~near]
    return clusters


def _of_tiles(segment: SignalSegment, spectra: FrameSpectra, tiles: Complexes, kept: Booleans) -> Observation:
    share = float(np.mean(kept))
    return replace(
        segment.observation,
        h=spectra.h[:1],
        covariances=tiles[kept].sum(axis=0, keepdims=True),
        snapshots=np.maximum(share * segment.observation.snapshots, 1.0),
        band_share=share * segment.kept,
    )


def with_blends_marked(spectra: FrameSpectra, segments: list[SignalSegment]) -> list[SignalSegment]:
    """`segments`, with the errors of the elements raised in each whose bearing may be the mean of several sources'."""
    cross = np.array([segment.observation.covariances[0, 1, 0] for segment in segments])
    powers = np.abs(cross)
    is_loud = powers > SKIRT_POWER * powers.max()
    signals = cross[is_loud & ~np.array([segment.is_remainder for segment in segments])]
    spread = float(np.var(np.angle(signals * signals[0].conj()))) if len(signals) else 0.0
    # Beside loud signals from several directions, a faint remainder may be only their skirts.
    return [
        _blended(segment, spread)
        if segment.is_remainder and not loud and spread > _LEAST_GAP_RAD**2
        else _with_scatter(spectra, segment)
        for segment, loud in zip(segments, is_loud, strict=True)
    ]


def _with_scatter(spectra: FrameSpectra, segment: SignalSegment) -> SignalSegment:
    """`segment`, with the scatter of its phase counted as an error of the elements."""
    observation = segment.observation
    snapshots = float(observation.snapshots[0])
    if snapshots < 2 * _PARTS or segment.is_burst or not observation.power > 0:
        return segment
    bins = np.moveaxis(spectra.w[0] @ segment.spectrum.bins[..., segment.bins], 0, 2).reshape(2, -1)
    variance = max(_scatter(bins, snapshots), _scatter(in_time(spectra, segment)[0], snapshots))
    # Any change of the signature, in amplitude too, raises the second eigenvalue above the noise.
    weaker, stronger = np.linalg.eigvalsh(bins @ bins.conj().T / len(segment.spectrum.bins))
    if weaker > 2 * observation.noise_ceiling * segment.kept * largest_of_noise(2, snapshots):
        variance = max(variance, 4 * weaker / stronger)
    return _blended(segment, variance) if variance else segment


def _blended(segment: SignalSegment, variance: float) -> SignalSegment:
    """`segment`, whose phase difference is uncertain by this further `variance`."""
    stated = segment.observation.model_error
    each_deg = min(math.hypot(stated.element_phase_deg, math.degrees(math.sqrt(variance / 2))), 90.0)
    observation = replace(segment.observation, model_error=replace(stated, element_phase_deg=each_deg))
    return replace(segment, observation=observation, is_blend=True)


def _scatter(x: Complexes, snapshots: float) -> float:
    """The variance of the phase between consecutive parts of x (2, n), of equal energy, beyond that of noise."""
    energy = np.cumsum(np.sum(np.abs(x) ** 2, axis=0))
    firsts = np.unique(np.searchsorted(energy, energy[-1] * np.arange(_PARTS) / _PARTS))
    # In double precision, or the guards of 1e-300 would be zero.
    cross = np.add.reduceat(x[1] * x[0].conj(), firsts).astype(complex)
    powers = np.add.reduceat(np.abs(x) ** 2, firsts, axis=1).astype(float)
    coherence = np.clip(np.abs(cross) ** 2 / (powers.prod(axis=0) + 1e-300), 1e-6, 1 - 1e-9)
    counts = np.maximum(np.diff(firsts, append=x.shape[1]) * snapshots / x.shape[1], 1.0)
    # Each part is tested against its own noise, and counts by its signal: one that is mostly noise has any phase.
    by_noise = (1 - coherence) / (2 * counts * coherence)
    weights = np.abs(cross) + 1e-300
    typical = float(np.average(by_noise, weights=weights))
    squares = np.angle(cross * cross.sum().conj()) ** 2
    freedom = len(firsts) - 1
    if not freedom or np.sum(squares / np.maximum(by_noise, typical)) < chdtri(freedom, _CHANCE):
        return 0.0
    return max(float(np.average(squares, weights=weights)) * len(firsts) / freedom - typical, 0.0)


def _apart_rad(a: Floats, b: Floats) -> Floats:
    """The angle between two phases, from 0 to π."""
    return np.abs((a - b + np.pi) % (2 * np.pi) - np.pi)
