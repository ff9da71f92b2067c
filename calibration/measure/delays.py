"""Channel delay (group delay or sample skew), from a reference that is wide or has several tones.

Cross-correlation finds the whole samples. The rest is the slope of each channel's phase against frequency.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...dsp import Band, Complexes, Dwell, Floats, InputError
from ...dsp.signals.lags import aligned, find_lags

LEAST_LAG = 0.003  # samples. Less turns a signal at the band's edge by under 0.5°.
_RINGING = 8  # samples at each end of a dwell, which a shift by a fraction disturbs
_LEAST_TO_TRIM = 16 * _RINGING
_MOST_SUB_BANDS = 64
_LEAST_BINS = 8  # in a sub-band, so that a tone's main lobe reaches two at most
_LOOKS = 64  # bins of all dwells in a sub-band, where the sub-bands can be that few
_LEAST_LINES = 3  # any two frequencies fit a slope, even those of two sources
_DEPTH = 10 ** (-25 / 10)  # of the strongest sub-band. Below it may lie only the window's leakage.
_CHANCE_COHERENCE = 12.0  # over the looks: noise alone exceeds it in one sub-band of 1000
_MOST_COHERENCE = 0.999
_TRIAL_LAGS = np.linspace(-4, 4, 129)  # samples: what a correlation's broad peak can hide
_MOST_SCATTER = 10.0  # χ² per degree of freedom. Beyond it, the phases lie on no line.
_RIPPLE_RAD = 0.03  # what unequal filters leave about that line, at any SNR
_SIGNIFICANT = 5.0  # deviations
_MOST_LAG_STD = 0.1  # samples


def in_step(dwell: Dwell, lags: Floats, *, same_length: bool = False) -> Dwell:
    """`dwell` with each channel's lag removed, at every frequency of its band.

    lags: (m,), in samples. same_length: shift round the dwell's ends, as for a radar's periodic waveform.
    """
    length = dwell.samples.shape[1]
    if not lags.any() or not dwell.is_finite:
        return dwell
    if same_length:
        advance = np.exp(2j * np.pi * np.outer(lags, np.fft.fftfreq(length)))
        return replace(dwell, samples=np.fft.ifft(np.fft.fft(dwell.samples) * advance))
    if np.ptp(lags) > length / 2:
        raise InputError(
            f"the calibration's channels lie {np.ptp(lags):.0f} samples apart, and a dwell has only {length}: "
            "take longer dwells, or synchronise the receivers and calibrate again"
        )
    shifted = aligned(dwell, lags)
    if (lags % 1).any() and length >= _LEAST_TO_TRIM:
        return replace(shifted, samples=np.ascontiguousarray(shifted.samples[:, _RINGING:-_RINGING]))
    return shifted


def measure_lags(dwells: Sequence[Dwell], travel: Floats, band: Band, sample_rate_hz: float) -> Floats:
    """(m,): how many samples each channel is behind the others. It is 0 where the reference shows no lag.

    travel: (M,), when the reference reaches each element, in samples. band: the part that holds it.
    """
    whole = find_lags(dwells, float(np.ptp(travel)))
    whole = np.zeros(len(dwells[0].samples)) if whole is None else np.round(whole)
    cross, coherence, cycles, looks = _sub_bands(
        [in_step(dwell, whole) for dwell in dwells], band, sample_rate_hz
    )
    reach = np.sum([np.abs(dwell.phi) ** 2 for dwell in dwells], axis=0)
    expected = reach @ travel / (reach.sum(axis=1) + 1e-300)
    reference = int(coherence.sum(axis=(0, 2)).argmax())
    fine = np.zeros(len(whole))
    for channel in np.flatnonzero(np.arange(len(whole)) != reference):
        slope, std = _phase_slope(cross[:, channel], coherence[:, channel], cycles, looks)
        lag = slope - (expected[channel] - expected[reference])
        if std < _MOST_LAG_STD and abs(lag) > max(_SIGNIFICANT * std, LEAST_LAG):
            fine[channel] = lag
    lags = whole + fine
    return np.asarray(lags - np.sort(lags)[(len(lags) - 1) // 2])


def _sub_bands(
    dwells: Sequence[Dwell], band: Band, sample_rate_hz: float
) -> tuple[Complexes, Floats, Floats, float]:
    """Each channel against the strongest, in B sub-bands of G groups of dwells that share their Φ.

    Returns the cross-spectra and squared coherences (G, m, B), each sub-band's centroid in cycles a sample
    (G, B), and how many bins stand behind each.
    """
    length = min(dwell.samples.shape[1] for dwell in dwells)
    y = np.array([dwell.samples[:, :length] for dwell in dwells], complex)
    y -= y.mean(axis=2, keepdims=True)
    cycles = np.fft.fftshift(np.fft.fftfreq(length))
    spectra = np.fft.fftshift(np.fft.fft(y * np.hanning(length)), axes=2)
    spectra *= np.abs(cycles * sample_rate_hz - band.offset_hz) <= band.bandwidth_hz / 2
    pooled = len(dwells) if all(np.array_equal(dwell.phi, dwells[0].phi) for dwell in dwells) else 1
    width = min(max(_LEAST_BINS, _LOOKS // pooled, length // _MOST_SUB_BANDS), length)
    count = length // width

    def summed(values: Complexes | Floats) -> Complexes:
        by_group = values[..., : count * width].reshape(-1, pooled, values.shape[1], count, width)
        return np.asarray(by_group.sum(axis=(1, 4)))

    density = np.abs(spectra) ** 2
    strongest = [int(density.sum(axis=(0, 2)).argmax())]
    power = summed(density).real + 1e-150
    cross = summed(spectra * spectra[:, strongest].conj())
    coherence = np.minimum(np.abs(cross) ** 2 / power / power[:, strongest], _MOST_COHERENCE)
    coherence *= power[:, strongest] > _DEPTH * power[:, strongest].max(axis=2, keepdims=True)
    coherence[:, strongest] = _MOST_COHERENCE + 1e-9  # which marks it as the reference
    centroids = (summed(density[:, strongest] * cycles).real / power[:, strongest])[:, 0]
    return cross, coherence, centroids, float(width * pooled)


def _phase_slope(cross: Complexes, coherence: Floats, cycles: Floats, looks: float) -> tuple[float, float]:
    """The lag in samples that turns `cross` (G, B) as it does, and its deviation. Each row has a free phase."""
    is_coherent = coherence > min(_CHANCE_COHERENCE / looks, 0.9)
    # The window makes neighbouring bins share half of what they say.
    weights = is_coherent * looks * coherence / (1 - coherence)
    apart = np.diff(
        np.sort(cycles[is_coherent.sum(axis=1).argmax()][is_coherent[is_coherent.sum(axis=1).argmax()]])
    )
    if 1 + np.count_nonzero(apart > 0.5 / cycles.shape[1]) < _LEAST_LINES:
        return 0.0, np.inf
    totals = weights.sum(axis=1, keepdims=True) + 1e-300
    from_middle = cycles - np.sum(weights * cycles, axis=1, keepdims=True) / totals
    phasors = weights * np.exp(1j * np.angle(cross))
    turns = np.exp(2j * np.pi * _TRIAL_LAGS[:, None, None] * from_middle)
    # Evenly spaced tones fit several lags alike, and the least is the likeliest.
    best = np.argmax(np.abs((phasors * turns).sum(axis=2)).sum(axis=1) * (1 - 0.01 * np.abs(_TRIAL_LAGS)))
    turned = phasors * turns[best]
    phases = np.angle(turned * turned.sum(axis=1, keepdims=True).conj())

    leverage = np.sum(weights * from_middle**2)
    slope = np.sum(weights * from_middle * phases) / leverage
    left = (phases - slope * from_middle) ** 2
    spare = max(is_coherent.sum() - is_coherent.any(axis=1).sum() - 1, 1)
    if np.sum(left * weights / (1 + weights * _RIPPLE_RAD**2)) > _MOST_SCATTER * spare:
        return 0.0, np.inf
    std = np.sqrt(max(np.sum(weights * left) / spare, 1) / leverage)
    return float(_TRIAL_LAGS[best] - slope / (2 * np.pi)), float(std / (2 * np.pi))
