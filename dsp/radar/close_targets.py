"""Pursuit on range profiles, which parts the point targets that share one peak of the range-Doppler map.

The Hann window hides far echoes, and widens the peaks. Over a few cells its noise is whitened again, which gives
back the resolution of the whole band.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._numba import Complexes, Floats, Integers
from .echoes import Echo
from .neighbourhood import Fit, Neighbourhood, static_canceller
from .profiles import BINS_PER_CELL, Profiles

_MARGIN_CELLS = 5  # to each side of the peaks: the main lobes of their neighbours, and the walk
_LOADING = 3e-3  # of the noise, so that whitening does not raise what leaks in from beyond
_NOISE_ERROR = 1.3  # the noise level is itself an estimate
_MOST_LEFT = 0.003  # of the energy, beyond the noise: a fit that leaves more is of no set of points


def neighbouring(echoes: Sequence[Echo], resolution_m: float) -> Iterator[Integers]:
    """The indices of the echoes, in groups whose neighbourhoods would otherwise hold one another."""
    order = np.argsort([echo.range_m for echo in echoes])
    gaps = np.diff([echoes[k].range_m for k in order]) > (_MARGIN_CELLS + 2) * resolution_m
    yield from np.split(order, np.flatnonzero(gaps) + 1) if echoes else ()


def neighbourhood(
    profiles: Profiles, bins: Complexes, noise: Floats, ranges_m: Floats, cancel: bool
) -> Neighbourhood:
    """Of `bins` (B, D, m, N) with equal noise in all channels, of power `noise` (N,), round these ranges."""
    cell_m = profiles.resolution_m
    outside_m = np.abs(profiles.ranges_m - np.clip(profiles.ranges_m, ranges_m.min(), ranges_m.max()))
    taken = np.flatnonzero(outside_m <= _MARGIN_CELLS * cell_m)[::BINS_PER_CELL]
    taken_m = profiles.ranges_m[taken]
    # Neighbouring cells share their noise as the transform of the squared window has it.
    apart = np.abs(np.subtract.outer(taken, taken)) // BINS_PER_CELL
    covariance = np.array([1 + _LOADING, 2 / 3, 1 / 6, 0])[np.minimum(apart, 3)]
    white = np.linalg.inv(np.linalg.cholesky(covariance)).T

    def response(at_m: Floats) -> Complexes:
        cells = (taken_m - at_m[..., None]) * (profiles.window_stretch / cell_m) + 1e-9  # off 0 / 0
        return np.asarray(np.sin(np.pi * cells) / (np.pi * cells * (1 - cells**2)) @ white, complex)

    repeats = bins.shape[1]
    canceller = static_canceller(repeats) if cancel and repeats > 1 else np.eye(repeats, dtype=complex)
    unturned = bins[..., taken].swapaxes(1, 2) * np.exp(-2j * np.pi * profiles.bin_turns * taken)
    return Neighbourhood(
        canceller @ unturned @ white / math.sqrt(noise[taken].max()),
        canceller,
        response,
        profiles.ranges_m[outside_m <= (_MARGIN_CELLS - 1) * cell_m],
        cell_m,
        profiles.times_s - profiles.times_s.mean(),
        profiles.interval_s,
        profiles.doppler_hz_per_m_s,
    )


def is_of_points(fit: Fit, near: Neighbourhood) -> bool:
    """Whether a few points explain the neighbourhood. A person or a vehicle seen finely leaves much more."""
    size = fit.residual.size
    noise_limit = _NOISE_ERROR * (size + 4 * math.sqrt(size))
    return fit.misfit < noise_limit + _MOST_LEFT * float(np.linalg.norm(near.data)) ** 2
