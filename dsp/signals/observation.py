"""What estimators are given: a frame's dwells, reduced to whitened covariances."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import fmean
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._numba import Booleans, Complexes, Floats, kernel
from ..errors import InputError
from ..geometry.array import DEFAULT_MODEL_ERROR, ModelError
from ..linalg import adjoint, product, whitener


@dataclass(frozen=True, eq=False)
class Dwell:
    """One setting of the combiner, with the samples taken under it.

    phi: (m, M), the weights that were realised, never those that were asked for.
    samples: (m, n), complex baseband of any scale.
    time_s: of the first sample, from the start of the run.
    sweep_hz_s: the signed slope, if the samples are a dechirped ramp.
    """

    phi: Complexes
    samples: Complexes
    time_s: float = 0.0
    sweep_hz_s: float = 0.0

    def __post_init__(self) -> None:
        if self.phi.ndim != 2 or self.samples.ndim != 2 or len(self.phi) != len(self.samples):
            raise InputError(
                f"a dwell has Φ of shape {self.phi.shape} and samples of shape {self.samples.shape}: "
                "they must be (channels, elements) and (channels, samples)"
            )

    @property
    def is_finite(self) -> bool:
        """Whether the samples hold no NaN and no infinity."""
        # Their energy is far quicker to check, but huge samples overflow it.
        return math.isfinite(np.vdot(self.samples, self.samples).real) or bool(
            np.isfinite(self.samples).all()
        )


def whiten(phi: ArrayLike, receiver_noise: float, elements: int | None = None) -> tuple[Complexes, Complexes]:
    """W (T, m, m) and H = W Φ (T, m, M), such that W y holds white noise of one element's power.

    `receiver_noise` is ρ, the receiver's noise power over one element's: the noise in y is σ² (Φ Φᴴ + ρ I).
    """
    stack = np.array(phi, dtype=complex, order="C", ndmin=3)
    if stack.ndim != 3 or not stack.size or elements not in (None, stack.shape[2]):
        raise InputError(
            f"Φ has shape {stack.shape}: it must be (dwells, channels, {elements or 'elements'})"
        )
    w = whitener(stack, float(receiver_noise))
    return w, diagonal[..., None] * stack if (diagonal := diagonal_of(w)) is not None else product(w, stack)


def diagonal_of(matrices: Complexes) -> Complexes | None:
    """(T, m), if `matrices` (T, m, m) hold nothing else. That is so of W where no two channels share an element."""
    diagonal = matrices.diagonal(0, 1, 2)
    return diagonal if np.count_nonzero(diagonal) == np.count_nonzero(matrices != 0) else None


def groups_of(phi: ArrayLike) -> Booleans | None:
    """`Observation.groups`, for Φ (T, m, M). It is None for a single dwell too, where nothing needs it."""
    stack = np.asarray(phi)
    if stack.ndim < 3 or len(stack) == 1:
        return None
    used = np.asarray(stack.any(axis=0))
    return used if used.sum(axis=0).max() == 1 else None


@dataclass(frozen=True, eq=False)
class Observation:
    """A frame after whitening: E[S_t] = H_t C A P Aᴴ Cᴴ H_tᴴ + σ² I.

    h: (T, m, M). covariances: (T, m, m), the S_t. snapshots: (T,), independent samples behind each.
    band_share: the part of the sampled band that was kept, so that SNRs can refer to the whole of it.
    noise_ceiling: the most that an element's noise over the whole band can be, where the spectrum shows it.
    relative_bandwidth: the RMS width of what was kept, over its frequency at the antennas.
    unsmeared: the strongest signal's signature was freed of its turn across that width.
    false_alarm_share: its part of the frame's false alarms, where a frame is estimated in several segments.
    noise_is_measured: `noise_ceiling` is the noise level itself, from samples that are not among the snapshots.
    groups: (m, M), the elements that feed each receiver, or None unless each element feeds just one.
    """

    h: Complexes
    covariances: Complexes
    snapshots: Floats
    model_error: ModelError = DEFAULT_MODEL_ERROR
    band_share: float = 1.0
    noise_ceiling: float = math.inf
    relative_bandwidth: float = 0.0
    unsmeared: bool = False
    false_alarm_share: float = 1.0
    noise_is_measured: bool = False
    groups: Booleans | None = None

    @classmethod
    def from_covariances(
        cls,
        phi: ArrayLike,
        covariances: ArrayLike,
        snapshots: ArrayLike,
        *,
        model_error: ModelError = DEFAULT_MODEL_ERROR,
        receiver_noise: float = 0.0,
    ) -> Self:
        """From Φ (T, m, M) and the channels' covariances y yᴴ / n (T, m, m), as they were received."""
        w, h = whiten(phi, receiver_noise)
        received = np.array(covariances, dtype=complex, order="C", ndmin=3)
        if received.shape != w.shape or not np.isfinite(received).all():
            raise InputError(f"covariances must be finite and of shape {w.shape}; these are {received.shape}")
        white = product(product(w, received), adjoint(w))
        return cls(h, white, np.full(len(h), snapshots, float), model_error, groups=groups_of(phi))

    @classmethod
    def from_dwells(
        cls,
        dwells: Sequence[Dwell],
        *,
        model_error: ModelError = DEFAULT_MODEL_ERROR,
        receiver_noise: float = 0.0,
    ) -> Self:
        """From the samples as they are. `BandSelector` removes DC and isolates a signal first."""
        return cls.from_covariances(
            [dwell.phi for dwell in dwells],
            [y @ y.conj().T / y.shape[1] for y in (np.asarray(dwell.samples, complex) for dwell in dwells)],
            [dwell.samples.shape[1] for dwell in dwells],
            model_error=model_error,
            receiver_noise=receiver_noise,
        )

    def pooled(self) -> Self:
        """As one dwell if all have the same H, as on a full array. Otherwise as it is."""
        if len(self.h) == 1 or self.h.item(0, 0, 0) != self.h.item(1, 0, 0) or (self.h != self.h[0]).any():
            return self
        covariance = np.average(self.covariances, axis=0, weights=self.snapshots)
        return replace(self, h=self.h[:1], covariances=covariance[None], snapshots=self.snapshots.sum()[None])

    def through(self, w: Complexes | Floats) -> Self:
        """With each dwell's channels mixed by `w` (T, m, m)."""
        return replace(self, h=w @ self.h, covariances=w @ self.covariances @ w.conj().swapaxes(-1, -2))

    @property
    def channel_powers(self) -> Floats:
        """(m,): the mean power in each whitened channel."""
        return _channel_powers(self.covariances)

    @cached_property
    def power(self) -> float:
        """The mean power in a whitened channel."""
        return fmean(self.channel_powers.tolist())

    @cached_property
    def is_white(self) -> bool:
        """Whether the channels are uncorrelated, and each as loud in one dwell as in the next, as in noise."""
        n = self.snapshots
        terms = self.covariances.size
        from_gain_errors = 4 * self.model_error.variances[0, 0] * self.h.shape[1] * sum(n.tolist())
        return bool(_colour(self.covariances, n) < terms + 4 * math.sqrt(2 * terms) + from_gain_errors)


@kernel
def _channel_powers(s: Complexes) -> Floats:
    powers = np.zeros(s.shape[1])
    for t in range(len(s)):
        for i in range(len(powers)):
            powers[i] += s[t, i, i].real / len(s)
    return powers


@kernel
def _colour(s: Complexes, n: Floats) -> float:
    """Σ_t n_t ‖S_t - I‖², once each channel is scaled to a mean power of 1."""
    powers = _channel_powers(s)
    total = 0.0
    for t in range(len(s)):
        for i in range(len(powers)):
            for j in range(len(powers)):
                scale = 1 / (np.sqrt(powers[i]) * np.sqrt(powers[j]) + 1e-300)
                total += n[t] * ((scale * s[t, i, j].real - (i == j)) ** 2 + (scale * s[t, i, j].imag) ** 2)
    return total
