"""Stepping a tunable receiver across a band that is wider than its sample rate."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ...dsp import Booleans, Floats, InputError

_STEP = (
    1 / 3
)  # of the sample rate. Each frequency then shows in two tunings, so one tuning's DC hides nothing.
_PASSBAND = 0.4  # of the sample rate, to each side. Beyond it lie the filter's edge and its aliases.
_MOST_TUNINGS = 100_000


@dataclass(frozen=True)
class BandSteps:
    """The tunings that cover `low_hz` to `high_hz`, and what each of them hears."""

    low_hz: float
    high_hz: float
    sample_rate_hz: float

    def __post_init__(self) -> None:
        if not 0 <= self.low_hz < self.high_hz < math.inf:
            raise InputError(
                f"the band from {self.low_hz:g} to {self.high_hz:g} Hz is empty: give a --min-frequency "
                "below the --max-frequency"
            )

    def tunings_hz(self, least: int = 2) -> Floats:
        """Rising, from one end to the other. To make up the `least` number, they reach beyond both ends."""
        step_hz = _STEP * self.sample_rate_hz
        count = math.ceil((self.high_hz - self.low_hz) / step_hz) + 1
        if count > _MOST_TUNINGS:
            raise InputError(
                f"that band takes {count} tunings: narrow it, or raise the bench's sample_rate_hz"
            )
        if count >= least:
            return np.linspace(self.low_hz, self.high_hz, count)
        return (self.low_hz + self.high_hz) / 2 + step_hz * (np.arange(least) - (least - 1) / 2)

    def is_in_passband(self, offsets_hz: ArrayLike) -> Booleans:
        return np.asarray(np.abs(offsets_hz) < _PASSBAND * self.sample_rate_hz)

    def is_in_band(self, frequencies_hz: ArrayLike, margin_hz: float = 0.0) -> Booleans:
        middle_hz = (self.low_hz + self.high_hz) / 2
        return np.asarray(
            np.abs(np.subtract(frequencies_hz, middle_hz)) <= self.high_hz - middle_hz + margin_hz
        )
