"""Coherent dwells: a steady tone keeps its phase from one dwell to the next, so the dwells form one snapshot.

That is how switched antennas, and a beamformer with a single channel, measure phase. In dwell t,

    y_t(τ) = z_t exp(j ω τ) + DC + noise,    z_t = Φ_t C a s

where τ counts samples from the start of the frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from .._numba import Booleans, Complexes, Floats
from ..errors import InputError
from ..geometry.array import DEFAULT_MODEL_ERROR, ModelError
from .observation import Dwell, Observation, whiten

_LEAST_SAMPLES = 3  # in the longest dwell: two show the frequency, and one more the noise
_PADDING = 4  # of the periodogram, so that its peak lies well within the main lobe
_PULL_IN_SHARE = 0.02  # of the sample rate: how far the tone may be from an offset that was given
_LEAST_DC_SHARE = 0.05  # of a constant that must differ from the tone, for the two to be told apart
_SEARCH_DEVIATIONS = 5.0
_DRIFT_RAD = 0.05  # what an ordinary oscillator may wander in a dwell, which no SNR removes


@dataclass(frozen=True, eq=False)
class SteadyTone:
    """A tone, measured in every dwell against one phase reference.

    amplitudes: (T, m), the z_t. offset_hz: the tone's distance from the centre frequency.
    noise_power: (T, m), what is left of each sample. An amplitude's variance is this over the dwell's length.
    phase_std_rad: how far the error in `offset_hz` turns a dwell against the frame's middle, RMS.
    """

    amplitudes: Complexes
    offset_hz: float
    noise_power: Floats
    phase_std_rad: float


def steady_tone(
    dwells: Sequence[Dwell], sample_rate_hz: float, offset_hz: float | None = None, *, keep_dc: bool = False
) -> SteadyTone:
    """Measure the strongest tone, or the one near `offset_hz`, in dwells whose `time_s` is exact to the sample.

    keep_dc: take no DC offset out, for a tone that sits on the centre frequency.
    """
    lengths = np.array([dwell.samples.shape[1] for dwell in dwells])
    if lengths.max() < _LEAST_SAMPLES:
        raise InputError(
            f"coherent dwells need {_LEAST_SAMPLES} samples in one of them to show the tone's frequency, "
            f"and the longest has {lengths.max()}: take longer dwells"
        )
    present = np.arange(lengths.max()) < lengths[:, None]
    y = np.zeros((len(dwells), len(dwells[0].samples), lengths.max()), complex)
    for t, dwell in enumerate(dwells):
        y[t, :, : lengths[t]] = dwell.samples

    def fit_at(omega: float) -> tuple[Complexes, Floats]:
        return _fit_tone(y, present, omega, keep_dc)

    coarse = _periodogram_peak(y, present, None if offset_hz is None else offset_hz / sample_rate_hz, keep_dc)
    reach = 2 * np.pi / (_PADDING * lengths.max())
    shift = scipy.optimize.minimize_scalar(
        lambda x: fit_at(coarse + x * reach)[1].sum(), bounds=(-1, 1), options={"xatol": 1e-7}
    ).x
    omega = coarse + shift * reach
    amplitudes, left = fit_at(omega)
    # A dwell of one sample shows nothing of its noise, and takes that of the others.
    spare = lengths[:, None] - 1
    noise_power = np.where(spare > 0, left / np.maximum(spare, 1), left.sum(axis=0) / spare.sum())

    middles = (
        np.array([dwell.time_s - dwells[0].time_s for dwell in dwells]) * sample_rate_hz + (lengths - 1) / 2
    )
    middles -= middles.mean()
    amplitudes = amplitudes * np.exp(1j * omega * ((lengths - 1) / 2 - middles))[:, None]
    # The Cramér-Rao bound on ω, from the turn of the phase within each dwell.
    information = np.sum(np.abs(amplitudes) ** 2 * (lengths * (lengths**2 - 1.0))[:, None]) / 6
    omega_std = math.sqrt((noise_power.mean() + 1e-300) / (information + 1e-300))
    phi = np.concatenate([dwell.phi for dwell in dwells])
    correction, omega_std = _turn_between_dwells(
        phi, amplitudes, middles, omega_std, noise_power.mean() / lengths.mean()
    )
    return SteadyTone(
        amplitudes * np.exp(-1j * correction * middles)[:, None],
        float(omega + correction) / (2 * np.pi) * sample_rate_hz,
        noise_power,
        min(omega_std * float(middles.std()), np.pi),
    )


def observe_coherently(
    tone: SteadyTone,
    dwells: Sequence[Dwell],
    *,
    model_error: ModelError = DEFAULT_MODEL_ERROR,
    receiver_noise: float = 0.0,
) -> Observation:
    """The frame as one dwell of T m channels, each with noise of its own."""
    w, h = whiten([dwell.phi for dwell in dwells], receiver_noise)
    snapshot = (w @ tone.amplitudes[..., None]).ravel()
    noise = np.mean(np.abs(w) ** 2 @ tone.noise_power[..., None])
    samples = np.mean([dwell.samples.shape[1] for dwell in dwells])
    # The snapshot holds 1 / samples of the noise, and the other samples' share is put back.
    covariance = np.outer(snapshot, snapshot.conj()) + noise * (1 - 1 / samples) * np.eye(len(snapshot))
    # A steady turn does not average out over the dwells as independent errors do.
    turn_deg = min(math.degrees(tone.phase_std_rad) * math.sqrt(len(dwells)), 90.0)
    return Observation(
        h.reshape(1, len(snapshot), -1),
        covariance[None],
        np.array([samples]),
        replace(model_error, phase_deg=min(math.hypot(model_error.phase_deg, turn_deg), 180.0)),
    )


def _periodogram_peak(y: Complexes, present: Booleans, near: float | None, keep_dc: bool) -> float:
    """ω in radians a sample. `near` is in cycles a sample."""
    if not keep_dc:
        y = y - present[:, None] * y.sum(axis=(0, 2), keepdims=True) / present.sum()
    size = _PADDING * y.shape[2]
    power = np.sum(np.abs(np.fft.fft(y, size)) ** 2, axis=(0, 1))
    cycles = np.fft.fftfreq(size)
    if near is not None:
        power[np.abs(cycles - near) > max(_PULL_IN_SHARE, 1 / size)] = -1
    return float(2 * np.pi * cycles[power.argmax()])


def _fit_tone(y: Complexes, present: Booleans, omega: float, keep_dc: bool) -> tuple[Complexes, Floats]:
    """Least squares for each dwell's amplitude at its start and each channel's DC: (T, m), and the energy left."""
    lengths = present.sum(axis=1, keepdims=True)
    tone = present * np.exp(1j * omega * np.arange(y.shape[2]))
    if not keep_dc:
        # Only the part of a constant that is unlike the tone.
        constant = present - tone * tone.conj().sum(axis=1, keepdims=True) / lengths
        energy = np.sum(np.abs(constant) ** 2)
        if energy > _LEAST_DC_SHARE * lengths.sum():
            dc = np.einsum("tin,tn->i", y, constant.conj()) / energy
            y = y - dc[:, None] * present[:, None]
    amplitudes = np.einsum("tin,tn->ti", y, tone.conj()) / lengths
    return amplitudes, np.sum(np.abs(y - amplitudes[..., None] * tone[:, None]) ** 2, axis=2)


def _turn_between_dwells(
    phi: Complexes, amplitudes: Complexes, middles: Floats, omega_std: float, variance: float
) -> tuple[float, float]:
    """A correction to ω and its new deviation. Where Φ has more rows than elements, z must lie in its span."""
    outside = scipy.linalg.null_space(phi.conj().T).conj().T
    if not len(outside) or not middles.any() or not amplitudes.any():
        return 0.0, omega_std
    times = np.repeat(middles, amplitudes.shape[1])
    prior_std = math.hypot(omega_std, _DRIFT_RAD * len(middles) / np.ptp(middles))
    reach = _SEARCH_DEVIATIONS * prior_std

    def cost(correction: float) -> float:
        """The negative log-posterior, with the level of the misfit unknown but no lower than the noise."""
        misfit = np.sum(np.abs(outside @ (amplitudes.ravel() * np.exp(-1j * correction * times))) ** 2)
        return float(
            len(outside) * np.log(misfit + len(outside) * variance + 1e-300)
            + (correction / prior_std) ** 2 / 2
        )

    # Steps that turn the whole frame by a quarter of a radian cannot pass over a minimum.
    trials = np.linspace(-reach, reach, min(int(8 * reach * np.ptp(middles)) + 3, 4001))
    best = trials[np.argmin([cost(trial) for trial in trials])]
    step = trials[1] - trials[0]
    best += step * scipy.optimize.minimize_scalar(lambda x: cost(best + x * step), bounds=(-1, 1)).x

    turned = amplitudes.ravel() * np.exp(-1j * best * times)
    variance = max(variance, np.mean(np.abs(outside @ turned) ** 2))
    information = 2 * np.sum(np.abs(outside @ (times * turned)) ** 2) / (variance + 1e-300)
    return float(best), float(information + omega_std**-2) ** -0.5
