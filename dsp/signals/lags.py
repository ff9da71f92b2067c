"""Channels that are out of step, as when receivers drop samples or start at different times.

A lag shows only in a signal whose bandwidth is comparable with its inverse. The test is that of likelihood:
putting the channels in step must make their covariance much more nearly singular. Several sources can put a
correlation's peak away from zero too, but shifting channels then makes the covariance less singular.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from .._numba import Booleans, Complexes, Floats
from .observation import Dwell
from .runs import Profile, outside
from .spectrum import mean_power, transform

_LEAST_SAMPLES = 64  # a dwell
_MOST_SAMPLES = 32768  # of a frame, that are looked at
_LONGEST_SHARE = 0.25  # of a dwell
_LEAST_GAIN = 0.2  # in the log-determinant, for each channel that is moved
_LEAST_EVIDENCE_NATS = 30.0  # likewise. Searching thousands of lags gains about 10 by chance.
_PEAK_MARGIN = 1.25  # over the squared correlation at no lag. An element in a fade can show less.
_FINE_MARGIN = 1.05  # likewise, over that at the nearest whole lag
_HALF_BAND_SHARE = 0.15  # of the gain. Half the width makes a small lag a quarter as harmful.
_LOAD = 0.01  # of the mean power: what a shift cannot mend, such as the ends of the dwell
_LEAST_IN_STEP = 3
_FINE_STEPS = 16  # to a sample
_LEAST_FRACTION = 0.15  # of a sample. Echoes alone move a correlation's peak by less.


def find_lags(dwells: Sequence[Dwell], crossing_samples: float = 0.0) -> Floats | None:
    """(m,): how many samples each channel is behind the majority, or None if all are in step.

    crossing_samples: the time that a wave takes to cross the array, which is no fault.
    """
    spectra = _spectra(dwells)
    if spectra is None:
        return None
    cycles = np.fft.fftfreq(spectra.shape[2])
    for kept in _candidate_bands(spectra):
        band = spectra * kept
        powers = np.vecdot(band, band).real.sum(axis=0)
        lags = _peak_lags(band, cycles, int(powers.argmax()))
        in_step = _majority(lags)
        if not in_step[powers.argmax()]:
            lags = _peak_lags(band, cycles, int(np.argmax(powers * in_step)))
        lags[np.abs(lags) < max(crossing_samples, 1 - _LEAST_FRACTION)] = 0.0
        if lags.any() and _helps(spectra[..., kept], cycles[kept], lags, int(np.count_nonzero(lags))):
            return lags
    return None


def refutes(dwells: Sequence[Dwell], lags: Floats) -> bool:
    """Whether a wide signal shows that removing `lags` (m,) would put the channels further out of step."""
    spectra = _spectra(dwells)
    if spectra is None:
        return False
    cycles = np.fft.fftfreq(spectra.shape[2])
    shifted = spectra * np.exp(2j * np.pi * np.outer(lags, cycles))
    return any(_helps(shifted[..., kept], cycles[kept], -lags, moved=1) for kept in _candidate_bands(spectra))


def aligned(dwell: Dwell, lags: Floats) -> Dwell:
    """`dwell` with its channels' `lags` (m,) removed. It loses the ends that not every channel covers."""
    whole = np.round(lags).astype(int)
    starts = whole - whole.min()
    length = dwell.samples.shape[1] - starts.max()
    samples = np.array(
        [row[start : start + length] for row, start in zip(dwell.samples, starts, strict=True)]
    )
    fractions = lags - whole
    if fractions.any():
        advance = np.exp(2j * np.pi * np.outer(fractions, np.fft.fftfreq(length)))
        samples = np.fft.ifft(np.fft.fft(samples) * advance)
    return replace(dwell, samples=samples)


def _spectra(dwells: Sequence[Dwell]) -> Complexes | None:
    """(T, m, N), windowed, with every channel at one level. None if the dwells cannot show a lag."""
    size = min(min(dwell.samples.shape[1] for dwell in dwells), _MOST_SAMPLES)
    if size < _LEAST_SAMPLES or len(dwells[0].samples) < 2:
        return None
    y = np.array([dwell.samples[:, :size] for dwell in dwells[: _MOST_SAMPLES // size]], complex)
    y -= y.mean(axis=2, keepdims=True)
    levels = np.sqrt(np.vecdot(y, y).real.mean(axis=0) / size)
    y *= np.sin(np.pi * (np.arange(size) + 0.5) / size) / (levels[:, None] + 1e-300)
    return transform(y.astype(np.complex64))


def _candidate_bands(spectra: Complexes) -> list[Booleans]:
    """The widest signal, and the bins outside all signals. Signals far apart would mimic a lag between them."""
    density = np.fft.fftshift(mean_power(spectra, np.ones(spectra.shape[:2])))
    profile = Profile(density, len(spectra), overlap=1.5)
    runs = profile.runs()
    bands = [outside(runs, len(density))]
    if runs:
        parts = [part for run in runs for part in profile.cut_at_valleys(run)]
        widest = np.zeros(len(density), bool)
        widest[max(parts, key=lambda run: _occupied_bins(density[run] - profile.floor))] = True
        bands.insert(0, widest)
    return [np.fft.ifftshift(band) for band in bands if band.any()]


def _occupied_bins(excess: Floats) -> float:
    return float(excess.sum() ** 2 / (excess @ excess + 1e-300))


def _peak_lags(spectra: Complexes, cycles: Floats, reference: int) -> Floats:
    """(m,): where each channel of `spectra` (T, m, N) correlates best with the `reference` channel."""
    size = len(cycles)
    crossed = spectra * spectra[:, [reference]].conj()
    correlation = np.sum(np.abs(scipy.fft.ifft(crossed)) ** 2, axis=0)
    shifts = np.round(cycles * size)
    correlation[:, np.abs(shifts) > _LONGEST_SHARE * size] = 0
    lags = np.zeros(len(correlation))
    for channel in np.flatnonzero(correlation.max(axis=1) > _PEAK_MARGIN * correlation[:, 0]):
        whole = shifts[correlation[channel].argmax()]
        fractions = np.linspace(-0.5, 0.5, _FINE_STEPS + 1)
        fine = crossed[:, channel] @ np.exp(2j * np.pi * np.outer(cycles, whole + fractions))
        power = np.sum(np.abs(fine) ** 2, axis=0)
        fraction = fractions[power.argmax()]
        # A narrow signal's peak is too flat to place between samples.
        sharp = power.max() > _FINE_MARGIN * power[_FINE_STEPS // 2]
        lags[channel] = whole + (fraction if sharp and abs(fraction) >= _LEAST_FRACTION else 0.0)
    return lags


def _majority(lags: Floats) -> Booleans:
    """(m,): the largest group of channels with one lag. Of several, that of the first channel."""
    alike = np.abs(lags[:, None] - lags) < 0.5
    return np.asarray(alike[alike.sum(axis=1).argmax()])


def without_lagging(dwell: Dwell, lags: Floats) -> Dwell:
    """`dwell` with its lagging channels silenced, if enough others are left to give a bearing."""
    in_step = lags == 0
    if in_step.sum() < _LEAST_IN_STEP:
        return dwell
    return replace(dwell, phi=dwell.phi * in_step[:, None], samples=dwell.samples * in_step[:, None])


def _helps(spectra: Complexes, cycles: Floats, lags: Floats, moved: int) -> bool:
    """A true lag helps in each half of the band too. Sources side by side in frequency mimic one only overall.

    moved: how many of the lags were fitted to these spectra.
    """
    density = np.mean(np.abs(spectra) ** 2, axis=(0, 1))
    gain = _gain(spectra, cycles, lags)
    evidence_nats = gain * len(spectra) * _occupied_bins(density)
    if gain < _LEAST_GAIN * math.sqrt(moved) or evidence_nats < _LEAST_EVIDENCE_NATS * moved:
        return False
    order = np.argsort(cycles)
    middle = int(np.searchsorted(np.cumsum(density[order]), density.sum() / 2))
    halves = [half for half in (order[:middle], order[middle:]) if len(half)]
    return all(_gain(spectra[..., half], cycles[half], lags) > _HALF_BAND_SHARE * gain for half in halves)


def _gain(spectra: Complexes, cycles: Floats, lags: Floats) -> float:
    """How far removing `lags` lowers the log-determinant of the channels' covariance."""

    def log_determinant(values: Complexes) -> float:
        covariances = values @ values.conj().swapaxes(1, 2)
        load = _LOAD * np.einsum("tii->t", covariances).real / len(lags) + 1e-300
        return float(np.linalg.slogdet(covariances + load[:, None, None] * np.eye(len(lags)))[1].mean())

    return log_determinant(spectra) - log_determinant(spectra * np.exp(2j * np.pi * np.outer(lags, cycles)))
