"""Counting snapshots by time and bandwidth: a tone is one snapshot a dwell, however many samples it lasts.

Tones on one frequency fill each dwell with a single signature, which changes from dwell to dwell with their phases.
There is then no covariance to average, and the frame is the problem of one snapshot at a high SNR.
"""

import math
from dataclasses import replace

import numpy as np

from .._numba import Complexes
from ..linalg import eigh, identity
from .background import largest_of_noise
from .observation import Observation

_LEAST_SAMPLES = 3  # with fewer, independent sources can look like one
_EVEN_NOISE_NATS = 0.03  # what errors of the gains spread the small eigenvalues by, beyond sampling
_LEAST_CHANGE = 0.03  # of the power: errors of 10° in each setting would leave this much
_MOST_NATS = 8.0
_PHASE_STEPS = 8


def as_one_snapshot(observation: Observation) -> Observation | None:
    """Each dwell's strongest eigenvector as its only snapshot, or None unless the rest is plainly noise."""
    dwells, channels, _ = observation.h.shape
    n = float(observation.snapshots.mean())
    if min(dwells, channels) < 2 or n < _LEAST_SAMPLES:
        return None
    values, vectors = eigh(observation.covariances)
    noises = np.maximum(values[:, :-1].mean(axis=1), 1e-12 * observation.power)
    noise = float(noises.mean())
    is_steady = np.log(noise) - np.log(noises).mean() < 2 / (n * (channels - 1)) + _EVEN_NOISE_NATS
    second, first = values[:, -2:].mean(axis=0)
    if not is_steady or not second < noise * largest_of_noise(channels, n) < first:
        return None
    y = vectors[..., -1] * np.sqrt(np.maximum(values[:, -1:] - noise, noise / n))
    return replace(
        observation,
        covariances=y[:, :, None] * y[:, None].conj(),
        snapshots=np.ones(dwells),
        band_share=observation.band_share / n,
        noise_ceiling=noise / observation.band_share,
        noise_is_measured=True,
    )


def odds_of_changing(single: Observation, before_nats: float) -> float | None:
    """The log odds that the signature changes from dwell to dwell, for a frame of one snapshot a dwell.

    Otherwise y_t = z_t H_t v for one signature v, as with any echo or fault of the array, however little v resembles
    a plane wave. Projecting v out leaves the misfit zᴴ Q z. Too few dwells fit any data, and give None.

    before_nats: the odds from earlier frames.
    """
    dwells, channels, _ = single.h.shape
    values, vectors = eigh(single.covariances)
    y = vectors[..., -1] * np.sqrt(values[:, -1:])
    left, singular, _ = np.linalg.svd(single.h.reshape(dwells * channels, -1))
    outside = left[:, np.count_nonzero(singular > 1e-6 * singular[0]) :].reshape(dwells, channels, -1)
    spare = outside.shape[2] - (dwells - 1) / 2  # in complex numbers, where |z_t| = 1
    if spare < 2:
        return None
    residuals = np.einsum("tik,ti->kt", outside.conj(), y)
    noise = single.noise_ceiling * single.band_share
    expected = 2 * (noise + single.model_error.variances[0].sum() * single.power)
    changed = max(_LEAST_CHANGE * single.power, 2 * expected)
    if _falls_below(residuals.conj().T @ residuals, spare * (changed / 4 if before_nats > 0 else changed)):
        return -_MOST_NATS

    # A source that fades has any z_t. That leaves few numbers to test, so the frames' evidence is added up.
    spare = outside.shape[2] - (dwells - 1)
    if spare < 1:
        return _MOST_NATS
    misfit = (
        values[:, -1].sum() * np.linalg.svd(residuals / np.sqrt(values[:, -1]), compute_uv=False)[-1] ** 2
    )
    nats = misfit * (1 / expected - 1 / changed) - spare * math.log(changed / expected)
    return float(np.clip(before_nats + nats, -_MOST_NATS, _MOST_NATS))


def _falls_below(q: Complexes, limit: float) -> bool:
    """Whether zᴴ Q z does for some |z_t| = 1, by Gauss-Newton from the phases of the two weakest eigenvectors."""
    z = np.exp(1j * np.angle(np.linalg.eigh(q)[1].T[:2]))
    damping = 1e-9 * np.trace(q).real * identity(len(q) - 1) + 1e-300
    for _ in range(_PHASE_STEPS):
        turned = z.conj()[:, :, None] * q * z[:, None]
        if turned.real.sum(axis=(1, 2)).min() < limit:
            return True
        slope = turned.imag[:, 1:].sum(axis=2, keepdims=True)
        z[:, 1:] *= np.exp(-1j * np.linalg.solve(turned.real[:, 1:, 1:] + damping, slope)[..., 0])
    return False
