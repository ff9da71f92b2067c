"""Clipping is recognised in a recording of any scale, and clean signals are not taken for it."""

import numpy as np
import pytest
from waves import noise

from sparsebeam.hal.recording.clipping import is_clipped


def parts_of(samples):
    return samples.T.astype(np.complex64).ravel().view(np.float32)


def converted(samples, bits):
    """As a converter whose range is ±1 gives them, scaled back to floats."""
    steps = 2 ** (bits - 1)
    parts = np.clip(np.round(samples.view(float) * steps), -steps, steps - 1) / steps
    return parts.view(complex).astype(np.complex64)


@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.parametrize(("rms", "clipped"), [(0.01, False), (0.25, False), (0.8, True), (3.0, True)])
def test_scaled_samples_show_their_clipping(bits, rms, clipped):
    samples = converted(rms * noise(np.random.default_rng(0), 4, 4096), bits)
    assert is_clipped(parts_of(samples), 4) == clipped


@pytest.mark.parametrize("period", [4, 10, 64, 100])
@pytest.mark.parametrize("step_rad", [0.0, 0.4, np.pi / 2])
def test_a_tone_without_noise_is_not_clipped(period, step_rad):
    phases = step_rad * np.arange(8)[:, None] + 2 * np.pi * np.arange(4096) / period
    assert not is_clipped(parts_of(np.exp(1j * phases)), 8)


@pytest.mark.parametrize("part", ["i1", "<i2", ">i2", "<i4"])
@pytest.mark.parametrize(("on_the_rails", "clipped"), [(1, False), (4, True)])
def test_integers_at_the_ends_of_their_type(part, on_the_rails, clipped):
    parts = np.random.default_rng(0).integers(-100, 100, 2**17).astype(part)
    parts[-on_the_rails:] = np.iinfo(part).min
    assert is_clipped(parts, 1) == clipped
