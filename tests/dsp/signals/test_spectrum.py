import numpy as np
import pytest
import scipy

from sparsebeam.dsp import Dwell
from sparsebeam.dsp.signals.runs import Profile
from sparsebeam.dsp.signals.spectrum import Spectrum
from support import gaussian


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("lengths", [[64] * 3, [64, 64, 50, 64], [40_000] * 4])
def test_each_dwell_has_its_own_covariance_and_spectrum(lengths, dtype):
    rng = np.random.default_rng(0)
    samples = [(3 + gaussian(rng, size, 2)).astype(dtype).T for size in lengths]
    before = [y.copy() for y in samples]
    spectrum = Spectrum.of(samples, np.ones((len(lengths), 2)), remove_dc=True)
    for y, untouched, total, bins in zip(samples, before, spectrum.total, spectrum.bins, strict=True):
        assert np.array_equal(y, untouched)
        assert total == pytest.approx(np.cov(y), abs=1e-5)
        taper = np.sin(np.pi * (np.arange(y.shape[1]) + 0.5) / y.shape[1]) ** 2
        expected = np.fft.fft((y - y.mean(axis=1, keepdims=True)) * taper, max(lengths))
        expected = np.fft.fftshift(expected, axes=1) / np.sqrt(max(lengths) * taper @ taper)
        assert np.abs(bins - expected).max() < 1e-4


@pytest.mark.parametrize("size", [1, 3, 5, 1000])
def test_the_running_mean_goes_round_the_circle(size):
    profile = Profile(np.random.default_rng(0).exponential(size=size), averaged=1.0)
    expected = scipy.ndimage.uniform_filter1d(profile.density, profile.width, mode="wrap")
    assert profile.smoothed == pytest.approx(expected)


@pytest.mark.parametrize(
    ("value", "finite"), [(1, True), (1e30, True), (np.inf, False), (1j * np.nan, False)]
)
def test_a_dwell_is_finite_however_large_its_samples_are(value, finite):
    samples = np.ones((2, 100), np.complex64)
    samples[1, 7] = value
    assert Dwell(np.eye(2), samples).is_finite is finite
