"""What a frame looks like: the curves that a display draws."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from .._numba import Complexes, Floats
from ..geometry.angles import unit_vector
from ..geometry.array import ModelError
from ..geometry.manifold import Manifold
from ..signals.observation import Dwell, whiten
from ..signals.spectrum import Spectrum
from .estimate import Detection


def decibels(power: Floats, floor_db: float = -200.0) -> Floats:
    return np.asarray(10 * np.log10(np.maximum(power, 10 ** (floor_db / 10))))


def beam_patterns(phi: Complexes, steering: Complexes) -> Floats:
    """(T, K): each dwell's power gain over one element, summed over its channels, towards responses (M, K)."""
    return np.asarray(np.sum(np.abs(whiten(phi, 0.0)[1] @ steering) ** 2, axis=1))


def threshold_db(
    manifold: Manifold,
    dwells: Sequence[Dwell],
    detections: Sequence[Detection],
    *,
    model_error: ModelError,
    receiver_noise: float = 0.0,
    band_share: float = 1.0,
    false_alarm: float = 1e-3,
) -> Floats:
    """(G,): about the SNR that one more source would need at each point of the grid, to show in one frame.

    That is z deviations of its power, from sampling and from what weight errors leak of the detections.
    """
    h = whiten([dwell.phi for dwell in dwells], receiver_noise)[1]
    powers = 10 ** (np.array([d.snr_db for d in detections]) / 10)
    directions = unit_vector([d.azimuth_deg for d in detections], [d.elevation_deg for d in detections])
    known = h @ manifold.steering(directions)
    atoms = h @ manifold.dictionary
    r = (known * powers) @ known.conj().swapaxes(1, 2) + band_share * np.eye(h.shape[1])
    heard = np.sum(atoms.conj() * (np.linalg.inv(r) @ atoms), axis=1).real
    information = band_share * np.array([dwell.samples.shape[1] for dwell in dwells]) @ heard**2
    z = -ndtri(2 * false_alarm / len(manifold.grid))
    return decibels(z * np.hypot((information + 1e-30) ** -0.5, model_error.relative_rms**2 * powers.sum()))


def signal_spectrum_db(dwells: Sequence[Dwell], sample_rate_hz: float) -> tuple[Floats, Floats]:
    """Offsets from the centre frequency in hertz, and the level at each over the spectrum's floor, without DC."""
    noise_gain = np.array([np.sum(np.abs(dwell.phi) ** 2, axis=1) for dwell in dwells])
    spectrum = Spectrum.of([dwell.samples for dwell in dwells], noise_gain, remove_dc=True)
    return spectrum.frequencies * sample_rate_hz, decibels(spectrum.density / (spectrum.floor + 1e-300), -20)


def peak_levels(dwells: Sequence[Dwell]) -> Floats:
    """(m,): each channel's largest I or Q."""
    samples = np.hstack([dwell.samples for dwell in dwells])
    return np.asarray(np.maximum(np.abs(samples.real), np.abs(samples.imag)).max(axis=1), float)
