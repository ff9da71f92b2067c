"""Counting snapshots by time and bandwidth: a tone is one snapshot a dwell, however many samples it lasts.

Tones on one frequency fill each dwell with a single signature, which changes from dwell to dwell with their phases.
There is then no covariance to average, and the frame is the problem of one snapshot at a high SNR.
"""

from dataclasses import replace

import numpy as np

from .._numba import Complexes
from ..linalg import eigh
from .background import noise_edge
from .observation import Observation

_EVEN_NOISE_NATS = 0.03  # what errors of the gains spread the small eigenvalues by, beyond sampling
_LEAST_CHANGE = 0.03  # of the power: errors of 10° in each setting would leave this much
_PHASE_STEPS = 8


def as_one_snapshot(observation: Observation) -> Observation | None:
    """Each dwell's strongest eigenvector as its only snapshot, or None unless the rest is plainly noise."""
    dwells, channels, _ = observation.h.shape
    n = float(observation.snapshots.mean())
    if min(dwells, channels) < 2 or n < 2 * channels:
        return None
    values, vectors = eigh(observation.covariances)
    small = np.maximum(values[:, :-1], 1e-12 * observation.power)
    noise = float(small.mean())
    is_even = np.log(noise) - np.log(small).mean() < channels / n + _EVEN_NOISE_NATS
    if not is_even or values[:, -1].mean() < noise * noise_edge(observation).max():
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


def signature_changes(single: Observation, did_before: bool) -> bool | None:
    """Whether no signature v at all gives y_t = z_t H_t v with |z_t| = 1, for a frame of one snapshot a dwell.

    An echo or a fault of the array leaves v constant, however little it resembles a plane wave. Projecting v out
    leaves the misfit zᴴ Q z. Too few dwells can fit any data, and then the answer is None.

    did_before: it changed in the last frame, so a smaller change will do.
    """
    dwells, channels, _ = single.h.shape
    values, vectors = eigh(single.covariances)
    y = vectors[..., -1] * np.sqrt(values[:, -1:])
    left, singular, _ = np.linalg.svd(single.h.reshape(dwells * channels, -1))
    outside = left[:, np.count_nonzero(singular > 1e-6 * singular[0]) :].reshape(dwells, channels, -1)
    spare = outside.shape[2] - (dwells - 1) / 2  # in complex numbers
    if spare < 2:
        return None
    residuals = np.einsum("tik,ti->kt", outside.conj(), y)
    q = residuals.conj().T @ residuals
    expected = single.noise_ceiling * single.band_share + single.model_error.variances[0].sum() * single.power
    return bool(
        _least_on_the_circle(q) / spare
        > max(_LEAST_CHANGE * single.power / (1 + 3 * did_before), 4 * expected)
    )


def _least_on_the_circle(q: Complexes) -> float:
    """min zᴴ Q z over |z_t| = 1, by Gauss-Newton from the phases of the two weakest eigenvectors."""
    least = np.inf
    for start in np.linalg.eigh(q)[1].T[:2]:
        z = np.exp(1j * np.angle(start))
        for _ in range(_PHASE_STEPS):
            turned = z.conj()[:, None] * q * z
            z = z * np.exp(
                -1j * np.linalg.lstsq(turned.real[:, 1:] @ np.eye(len(z))[1:], turned.imag.sum(axis=1))[0]
            )
            least = min(least, np.vdot(z, q @ z).real)
    return float(least)
