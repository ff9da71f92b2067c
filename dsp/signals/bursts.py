"""Cutting a segment in time: bursts that stand out of it, and sources that take turns."""

import math
from dataclasses import replace

import numpy as np

from .._numba import Booleans, Complexes
from .background import SNAPSHOTS_FOR_NOISE, Background
from .channels import levelling
from .observation import Observation
from .runs import Profile, outside
from .search import Search
from .segment import SignalSegment
from .spectra import FrameSpectra
from .spectrum import independent_values, mean_power, outer_sum, remove_mean, transform

_MOST_BURSTS = 16  # more are a signal's own modulation
_LEAST_TIME_CELLS = 64
_LONG_FRAME = 2**17  # samples. In more, a burst that is worth finding also shows in the covariance.
_PAUSE_FACTOR = 2.0  # a pause holds no more than this times the noise


def by_bursts(search: Search, segment: SignalSegment) -> list[SignalSegment]:
    """Behind a combiner a burst is fitted as a source that fades, so only full arrays are cut in time."""
    spectra = search.spectra
    if (
        len(segment.observation.h) > 1
        or np.ptp(spectra.lengths)
        or spectra.lengths[0] * segment.kept < _LEAST_TIME_CELLS
    ):
        return [segment]
    if segment.observation.snapshots[0] > _LONG_FRAME and segment.observation.is_white:
        return [segment]
    cells = in_time(spectra, segment)
    covariance = segment.spectrum.total.mean(axis=0, keepdims=True) if segment.kept == 1 else outer_sum(cells)
    density = mean_power(cells, 1 / (spectra.noise_gain[:1] + 1e-300))
    overlap = len(density) / float(segment.observation.snapshots[0])
    runs = Profile(density, independent_values(covariance, spectra.noise_gain[:1]), max(overlap, 1.0)).runs()
    pauses = outside(runs, len(density))
    if not 0 < len(runs) <= _MOST_BURSTS or not pauses.any():
        return [segment]

    def during(kept: Booleans | slice) -> Observation:
        share = len(density[kept]) / len(density)
        snapshots = np.maximum(segment.observation.snapshots * share, 1.0)
        covariances = np.repeat(outer_sum(cells, kept), len(spectra.h), axis=0)
        part = spectra.reduce(covariances, np.ones(len(spectra.h)), share * segment.kept).pooled()
        return replace(part, snapshots=snapshots)

    quiet = during(pauses)
    if quiet.snapshots[0] < SNAPSHOTS_FOR_NOISE * quiet.h.shape[1] or not quiet.power > 0:
        return [segment]
    if not segment.is_remainder and quiet.power > _PAUSE_FACTOR * search.floor * quiet.band_share:
        return [segment]
    if search.levelling is not None and levelling(quiet, quiet) is not None:
        return [segment]  # the bursts are one channel's own, and were counted as its noise
    background = Background.of(quiet)
    runs = [run for run in runs if not background.is_ripple(during(run))]
    if not runs:
        return [segment]
    quiet = during(outside(runs, len(density)))
    bursts = [background.whiten(burst) for burst in _by_signature(background, list(map(during, runs)))]
    segments = [replace(segment, observation=background.pad(burst)) for burst in bursts]
    return [*segments, replace(segment, observation=replace(quiet, noise_ceiling=background.noise_power))]


def in_time(spectra: FrameSpectra, segment: SignalSegment) -> Complexes:
    """(1, m, K): the segment's samples, dwell after dwell, scaled so that their powers add up to its own."""
    bins = segment.spectrum.bins
    if segment.kept == 1:
        values: Complexes = np.array(spectra.samples, np.complex64, order="C")
        if spectra.removes_dc:
            remove_mean(values)
    else:
        cut = bins[..., segment.bins].copy() if isinstance(segment.bins, slice) else bins * segment.bins
        values = transform(cut, inverse=True)
    dwells, channels, size = values.shape
    values.view(np.float32)[:] *= 1 / math.sqrt(dwells * size)
    return values.swapaxes(0, 1).reshape(1, channels, -1)


def _by_signature(background: Background, bursts: list[Observation]) -> list[Observation]:
    """`bursts`, with those of one source added up."""
    groups: list[Observation] = []
    for burst in sorted(bursts, key=lambda burst: -burst.power):
        place = next(
            (k for k, group in enumerate(groups) if background.share_a_signature(group, burst)), None
        )
        if place is None:
            groups.append(burst)
            continue
        group = groups[place]
        groups[place] = replace(
            group,
            covariances=group.covariances + burst.covariances,
            snapshots=group.snapshots + burst.snapshots,
            band_share=group.band_share + burst.band_share,
        )
    return groups
