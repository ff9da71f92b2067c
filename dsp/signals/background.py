"""What lies under a signal: the receiver's noise, and any wider signal. Whitening turns it all into noise."""

import math
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._numba import Booleans, Complexes, Floats
from ..linalg import eigenvalues, eigh, identity
from .observation import Observation

SNAPSHOTS_FOR_NOISE = 4  # for each channel. With fewer, even white noise has widely spread eigenvalues.
_EDGE_DEVIATIONS = 2.0  # added to the root of the channel count in the Marchenko-Pastur edge
_NOISE_STEPS = 4
_RIPPLE_FACTOR = 30.0  # a signal that rises further above its own skirts is worth a segment of its own
_NOISE_MARGIN = 0.2  # a floor is flat to about this share
_RANK_DEVIATIONS = 4.0
_RANK_PRECISION = 1e-7  # of the strongest eigenvalue: what rounding leaves beside it
_SAME_SIGNATURE = 0.01  # the share of a signal's power that may lie outside another's signature
SKIRT_POWER = 0.03  # of the signal's own
_SKIRT_SLACK = 0.05  # of a skirt's power: what echoes and filters may change of the signature out there
_PADDED_SNR = 10.0  # down to this SNR in a snapshot, further noise costs a bearing nothing


@dataclass(frozen=True, eq=False)
class Background:
    """σ² I, and the wide signals that stand above it.

    noise_power: σ² at one element, over the whole band. snapshots: (T,), that it was learned from.
    wide: (T, m, m), the wide signals' eigenvectors as columns, with zeros in place of those of the noise.
    whitener: (T, m, m), which brings those down to σ². It is None where there are none.
    live: (T, m), the channels that hold anything at all.
    """

    noise_power: float
    snapshots: Floats
    wide: Complexes
    whitener: Complexes | None
    live: Booleans

    @classmethod
    def of(cls, rest: Observation) -> Self:
        """From the `rest` of a frame, in which no narrow signal or burst was found."""
        live = rest.covariances.diagonal(0, 1, 2).real > 1e-20 * rest.power
        values, vectors = eigh(rest.covariances / rest.band_share)
        edge = noise_edge(rest)
        largest = values.max()
        heard = values > 1e-12 * largest
        # The smallest eigenvalue of noise lies at the lower edge of its spread. From there the mean settles.
        noise = float(values[heard].min(initial=largest))
        for _ in range(_NOISE_STEPS):
            before = noise
            noise = fmean(values[heard & (values <= noise * edge)].tolist())
            if noise == before:
                break
        spikes = values > noise * edge
        whitener = None
        if np.count_nonzero(spikes):
            whitener = _along(vectors, np.sqrt(noise / np.where(spikes, values, noise)))
        return cls(noise, rest.snapshots, vectors * spikes[:, None], whitener, live)

    def whiten(self, part: Observation) -> Observation:
        """`part`, with this background turned into white noise."""
        part = replace(part, noise_ceiling=self.noise_power)
        if self.whitener is None:
            return part
        part = replace(part.through(self.whitener), snapshots=1 / (1 / part.snapshots + 1 / self.snapshots))
        return self._no_less_than_noise(self._with_holes_filled(part))

    def _no_less_than_noise(self, part: Observation) -> Observation:
        """A hole can also lie beside the part's own signal. Sampling leaves no eigenvalue that low."""
        noise = self.noise_power * part.band_share
        values, vectors = eigh(part.covariances + noise * ~self.live[..., None] * identity(len(part.h[0])))
        lower_edge = np.maximum(2 - np.sqrt(noise_edge(part)), 0) ** 2
        missing = (noise - values) * (values < noise * lower_edge)
        return replace(part, covariances=part.covariances + _along(vectors, missing))

    def _with_holes_filled(self, part: Observation) -> Observation:
        """A wide signal that is weaker here than elsewhere would leave a hole in the noise."""
        noise = self.noise_power * part.band_share
        excess = part.covariances - noise * identity(part.h.shape[1])
        values, vectors = eigh(_adjoint(self.wide) @ excess @ self.wide)
        return replace(
            part, covariances=part.covariances + _along(self.wide @ vectors, np.maximum(-values, 0))
        )

    def is_ripple(self, part: Observation) -> bool:
        """Whether `part`, as it came, is only a slight swell of a wide signal that is in the background."""
        if self.whitener is None:
            return False
        white = self.whitener @ self._in_cells(part) @ self.whitener
        along = float(np.einsum("tik,tij,tjk->", self.wide.conj(), white, self.wide).real)
        beside = float(np.einsum("tii->", white).real) - along
        wide_counts = np.sum(np.abs(self.wide) ** 2, axis=(1, 2))
        expected = float(part.snapshots @ (self.live.sum(axis=1) - wide_counts))
        slight = along < _RIPPLE_FACTOR * float(part.snapshots @ wide_counts)
        return slight and beside <= expected + _margin(expected)

    def pad(self, part: Observation, steady: bool = False) -> Observation:
        """A whitened `part` with more of the band's noise at its expected value.

        A few bins say little of their own noise, and a fit that does not know its level takes echoes for sources.
        A `steady` tone gets as much as it can bear. Its power then counts as well measured, and needs no memory.
        """
        channels = part.h.shape[1]
        factor = SNAPSHOTS_FOR_NOISE * channels / float(part.snapshots.min())
        if steady:
            snr = part.power / (self.noise_power * part.band_share + 1e-300)
            factor = max(factor, min(snr / _PADDED_SNR, 1 / part.band_share))
        if factor <= 1:
            return part
        added = (factor - 1) * part.band_share * self.noise_power * self.live[..., None] * identity(channels)
        covariances = part.covariances + added
        return replace(
            part,
            covariances=covariances,
            snapshots=factor * part.snapshots,
            band_share=factor * part.band_share,
        )

    def has_one_signature(self, part: Observation) -> bool:
        """Whether a whitened `part` holds only noise beside its strongest eigenvector."""
        values = eigenvalues(self._in_cells(part))
        expected = float(np.maximum(part.snapshots - 1, 0).sum()) * (part.h.shape[1] - 1)
        allowed = expected + _margin(expected) + _RANK_PRECISION * values[:, -1].sum()
        return bool(values[:, :-1].sum() <= allowed)

    def share_a_signature(self, stronger: Observation, weaker: Observation, slack: float = 0.0) -> bool:
        """Whether two whitened parts surely come from one source, but for a share `slack` of the power."""
        along, beside, expected = self._against(stronger, weaker)
        sure = _margin(expected) < (_SAME_SIGNATURE + slack) * along
        return expected > 0 and sure and beside <= expected + _margin(expected) + slack * along

    def is_skirt(self, stronger: Observation, weaker: Observation) -> bool:
        """Whether `weaker` is mostly more of the signal of `stronger`, and too faint to add to its bearing."""
        if weaker.power > SKIRT_POWER * stronger.power:
            return False
        along, beside, expected = self._against(stronger, weaker)
        excess = along - float(weaker.snapshots.sum())
        return (
            expected > 0
            and beside <= expected + _margin(expected) + _SKIRT_SLACK * excess
            and beside - expected < excess
        )

    def _against(self, stronger: Observation, weaker: Observation) -> tuple[float, float, float]:
        """The energy of `weaker` along the signature of `stronger`, that beside it, and what noise puts there."""
        signature = eigh(stronger.covariances)[1][..., -1]
        energies = self._in_cells(weaker)
        along = float(np.einsum("ti,tij,tj->", signature.conj(), energies, signature).real)
        beside = float(np.einsum("tii->", energies).real) - along
        return along, beside, float(weaker.snapshots.sum() + len(signature)) * (stronger.h.shape[1] - 1)

    def _in_cells(self, part: Observation) -> Complexes:
        """(T, m, m): the covariances, in units of one snapshot's noise."""
        scale = part.snapshots / (self.noise_power * part.band_share + 1e-300)
        return np.asarray(part.covariances * scale[:, None, None])


def noise_edge(part: Observation) -> Floats:
    """(T, 1): `largest_of_noise` for each dwell."""
    return largest_of_noise(part.h.shape[1], part.snapshots[:, None])


def largest_of_noise(channels: int, snapshots: ArrayLike) -> Floats:
    """The largest eigenvalue that unit noise makes in so many `snapshots`, with a margin."""
    return np.asarray((1 + (math.sqrt(channels) + _EDGE_DEVIATIONS) / np.sqrt(snapshots)) ** 2)


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(1, 2)


def _along(vectors: Complexes, values: Floats) -> Complexes:
    """V diag(values) Vᴴ for each dwell."""
    return np.asarray((vectors * values[:, None]) @ _adjoint(vectors))


def _margin(expected: float) -> float:
    """How far the energy of this many cells of noise may exceed their number."""
    return _NOISE_MARGIN * expected + _RANK_DEVIATIONS * math.sqrt(expected + 1)
