"""Following a tone whose frequency drifts, as an HB100's does while it warms up."""

from collections.abc import Sequence

import numpy as np

from ...dsp import Dwell

_GATE = 0.1  # of the sample rate: how far the tone may move between two frames, and still be the same one
_THRESHOLD = 10 ** (13 / 10)  # over the median. In one spectrum, one bin of noise in a million is higher
_MOST_SAMPLES = 4096  # of each dwell


class DriftingTone:
    """Measures where the tone lies in each frame. `offset_hz` starts at `placed_hz`, where tuning has put it."""

    def __init__(self, placed_hz: float, sample_rate_hz: float) -> None:
        self.offset_hz = self._placed_hz = placed_hz
        self._rate_hz = sample_rate_hz

    def update(self, dwells: Sequence[Dwell]) -> bool:
        """Returns whether it is time to retune: the tone has come half way to an edge of the band, or near DC."""
        samples = np.concatenate([dwell.samples[:, :_MOST_SAMPLES] for dwell in dwells])
        spectra = np.fft.fft(samples - samples.mean(axis=1, keepdims=True))
        power = np.sum(np.abs(spectra) ** 2, axis=0)
        offsets_hz = np.fft.fftfreq(len(power), 1 / self._rate_hz)
        gated = np.where(np.abs(offsets_hz - self.offset_hz) < _GATE * self._rate_hz, power, 0)
        if gated.max() <= _THRESHOLD * np.median(power):
            return False
        self.offset_hz = float(offsets_hz[gated.argmax()])
        is_near_edge = abs(self.offset_hz - self._placed_hz / 2) > self._rate_hz / 4
        is_near_dc = abs(self.offset_hz) < abs(self._placed_hz) / 5
        return is_near_edge or is_near_dc
