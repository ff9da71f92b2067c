"""Channels whose noise differs, as it does behind receivers of unequal gain or noise figure.

Every estimator here takes the noise for white. Uneven noise would show as sources, so it is levelled first.
Under wide signals each channel's noise comes from factor analysis: S = B Bᴴ + diag(ν).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._numba import Complexes, Floats
from .background import SNAPSHOTS_FOR_NOISE
from .observation import Observation

_FACTOR_STEPS = 25
_SETTLED = 1e-3  # relative change of a channel's noise
_CHANCE = 1e-3  # that even noise is levelled, which does little harm
_SEEN_DEVIATIONS = 3.0  # a fainter signal is taken to follow the noise
_LEAST_AGC_NEPERS = 0.1  # RMS, of a power
_LEAST_SHARE = 1e-7  # of a channel's power that is noise


class Levelling(NamedTuple):
    """Amplitudes to multiply by: the `samples` of each channel, (m,) or (T, m), and its row of H, (m,)."""

    samples: Floats
    model: Floats


def levelling(rest: Observation, whole: Observation) -> Levelling | None:
    """What evens out the noise of the `rest` of a frame, or None if it is even. `whole` includes the signals."""
    if (
        len(rest.h) > 1 and not rest.is_white
    ):  # behind a combiner, only noise with nothing in it can be compared
        return None
    powers = rest.channel_powers
    live = powers > 1e-20 * powers.max()
    snapshots = float(rest.snapshots.sum())
    channels = np.count_nonzero(live)
    if channels < 2 or snapshots < SNAPSHOTS_FOR_NOISE * channels:
        return None
    if len(rest.h) == 1:
        found = _uneven_noise(rest.covariances[0][live][:, live], snapshots)
    else:
        found = _uneven_noise(np.diag(powers[live]), snapshots, 0)
    if found is None:
        return None

    noise = found / rest.band_share
    signal = whole.channel_powers[live] - noise
    signal = np.maximum(signal, _SEEN_DEVIATIONS * noise / math.sqrt(snapshots))
    louder = noise / np.median(noise)
    # A gain scales the signal with the noise. So it is as much of the noise's level as the signal shares.
    gains = np.clip(signal / np.median(signal), np.minimum(louder, 1), np.maximum(louder, 1))
    samples, model = np.ones(len(powers)), np.ones(len(powers))
    samples[live] = louder**-0.5
    model[live] = np.sqrt(gains / louder)
    return Levelling(samples, model)


def agc_gains(rest: Observation, received: Floats) -> Floats | None:
    """(T, m): each dwell's and channel's power gain, if an automatic gain control (AGC) has changed it.

    That shows as a noise floor which varies, in the `rest` of the band, while the `received` power (T, m) hardly does.
    """
    floors = rest.covariances.diagonal(0, 1, 2).real
    if len(floors) < 2 or not floors.min() > 0 or not received.min() > 0:
        return None
    spread = float(np.log(floors).std(axis=0).mean())
    is_varied = spread > max(
        _LEAST_AGC_NEPERS + 2 / math.sqrt(rest.snapshots.min()), 2 * np.log(received).std(axis=0).mean()
    )
    if not is_varied or not rest.through(np.eye(floors.shape[1]) / np.sqrt(floors[..., None])).is_white:
        return None
    return np.asarray(floors / np.median(floors))


def _uneven_noise(covariance: Complexes, snapshots: float, most_factors: int | None = None) -> Floats | None:
    """ν (m,), if unequal noise describes `covariance` (m, m) more briefly than equal noise does."""
    size = len(covariance)
    if most_factors is None:  # Ledermann's bound
        most_factors = max(k for k in range(size) if (size - k) ** 2 > size)
    per_parameter = math.log(snapshots) / 2
    counts = np.arange(size)
    prices = per_parameter * counts * (2 * size - counts)
    even = snapshots * _sphericity(np.linalg.eigvalsh(covariance)) + prices
    shortest = float(even[: most_factors + 1].min() if not most_factors else even.min())

    best = None
    powers = covariance.diagonal().real
    for factors in range(most_factors + 1):
        price = prices[factors] + float(chdtri(size - 1, _CHANCE)) / 2
        if price >= shortest:
            break
        noise, misfit = _factor_analysis(covariance, factors)
        if snapshots * misfit + price < shortest and (noise > 2 * _LEAST_SHARE * powers).all():
            best = noise
            shortest = snapshots * misfit + price
    return best


def _sphericity(values: Floats) -> Floats:
    """(m,): for each count of sources, how unequal the rest of the ascending eigenvalues are, in nats a snapshot."""
    values = np.maximum(values, 1e-12 * values[-1])
    rest = np.arange(1, len(values) + 1)
    return np.asarray((rest * np.log(np.cumsum(values) / rest) - np.cumsum(np.log(values)))[::-1])


def _factor_analysis(covariance: Complexes, factors: int) -> tuple[Floats, float]:
    """ν (m,), and the misfit in nats a snapshot."""
    powers = covariance.diagonal().real
    rest = len(powers) - factors
    # What the other channels cannot predict of each is mostly its own noise.
    noise = 1 / np.linalg.inv(covariance + _LEAST_SHARE * np.diag(powers)).diagonal().real
    for _ in range(_FACTOR_STEPS):
        values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(noise, noise)))
        shares = np.abs(vectors[:, :rest]) ** 2
        change = (shares @ values[:rest] + 1e-12) / (shares.sum(axis=1) + 1e-12)
        noise = np.clip(noise * change, _LEAST_SHARE * powers, powers)
        if np.abs(change - 1).max() < _SETTLED:
            break
    return noise, float(_sphericity(values)[factors])
