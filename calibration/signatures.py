"""One source's amplitude in each channel of each dwell, apart from the noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..dsp import Booleans, Complexes, Floats
from .sightings import Sightings

_ROUNDS = 20
_LEAST_SNAPSHOTS = 200  # with fewer, the channels' noise is too uncertain to tell their gains by
_SILENT = 1e-3  # of the median channel's RMS


@dataclass(frozen=True, eq=False)
class Signatures:
    """S_t = D (z_t z_tᴴ + N_t) D, where N_t is the noise that Φ_t lets through, of equal level in all channels.

    z: (T, m), each with an unknown phase. variance: (T, m), its error from sampling.
    scale: (m,), the diagonal of D: the size of each receiver's gain, as its noise shows it.
    heard: (m,), false for a channel without even noise.
    contrast: how far the strongest eigenvalue stands out, over how far it would in noise alone.
    rival: the power of the next strongest source, over that of the strongest.
    clutter: the same for all that is neither the source nor noise.
    """

    z: Complexes
    variance: Floats
    scale: Floats
    heard: Booleans
    contrast: float
    rival: float
    clutter: float

    @classmethod
    def of(cls, sightings: Sightings, receiver_noise: float) -> Self:
        phi, n = sightings.phi, sightings.snapshots
        rms = np.sqrt(np.einsum("tii->i", sightings.covariances).real / len(n))
        heard = rms > _SILENT * np.median(rms)
        if not heard.any():
            return cls(
                np.zeros(phi.shape[:2], complex), np.ones(phi.shape[:2]), rms + 1, heard, 0.0, 0.0, 0.0
            )
        s, phi, channels = sightings.covariances[:, heard][:, :, heard], phi[:, heard], int(heard.sum())
        shape = phi @ phi.conj().swapaxes(1, 2)
        shape += (receiver_noise + 1e-9 * np.abs(shape).max() + 1e-300) * np.eye(channels)
        colour, level = np.linalg.cholesky(shape), np.einsum("tii->ti", shape).real
        white = np.linalg.inv(colour)

        # Across the source lies only noise. Scale each channel until it has its share of that.
        scale = rms[heard] / np.sqrt(level.mean(axis=0))
        for rounds_left in reversed(range(_ROUNDS if n.sum() >= _LEAST_SNAPSHOTS and channels > 1 else 1)):
            power, vectors = np.linalg.eigh(
                white @ (s / scale / scale[:, None]) @ white.conj().swapaxes(1, 2)
            )
            power = np.maximum(power, 1e-12 * power.max())
            if rounds_left:
                across = vectors[:, :, :-1]
                share = ((white.conj().swapaxes(1, 2) @ across) * (colour @ across).conj()).real
                found = np.einsum("tik,tk->i", share, power[:, :-1]) / (share.sum(axis=(0, 2)) + 1e-300)
                scale = scale * np.sqrt(np.clip(found / found.mean(), 0.1, 10))
        noise = power[:, :-1].sum(axis=1) / max(channels - 1, 1) + 1e-12 * power.max()
        excess = np.maximum(power[:, -1] - noise, 1e-12 * noise)
        z = (colour @ vectors[:, :, -1:])[..., 0] * np.sqrt(excess)[:, None]

        # In noise alone, eigenvalues spread up to the edge of the Marchenko-Pastur law.
        edge = (1 + np.sqrt(channels / n)) ** 2
        contrast, rival, clutter = np.inf, 0.0, 0.0
        if channels > 1:
            contrast = float(excess.sum() / (noise * (edge - 1)).sum())
        if channels > 2:
            floor = np.median(power[:, :-1], axis=1) if channels > 3 else power[:, 0]
            others = np.maximum(power[:, :-1] - (floor * edge)[:, None], 0)
            rival, clutter = float(others[:, -1].sum() / excess.sum()), float(others.sum() / excess.sum())

        size = np.sqrt(excess.mean())
        variance = level * (noise / n * (1 + noise / np.maximum(excess, noise / np.sqrt(n))))[:, None]
        all_z, all_variance = np.zeros((len(n), len(heard)), complex), np.ones((len(n), len(heard)))
        all_z[:, heard], all_variance[:, heard] = z / size, variance / size**2
        all_variance[:, ~heard] = all_variance[:, heard].mean()
        all_scale = np.ones(len(heard))
        all_scale[heard] = scale / np.exp(np.log(scale).mean())
        return cls(all_z, all_variance, all_scale, heard, contrast, rival, clutter)
