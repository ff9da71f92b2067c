"""A mixer with a fixed oscillator ahead of a receiver, as an X-band array needs before most radios."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...dsp import Complexes

_LARGEST_COUNT = 2**15 - 1


@dataclass(frozen=True)
class Mixer:
    """Converts between the frequency at the antennas (RF) and the one at the receiver (IF). By default they are equal.

    is_above: the oscillator lies above the signal, which conjugates the baseband.
    """

    lo_hz: float = 0.0
    is_above: bool = False

    @classmethod
    def of(cls, lo_hz: float | None, frequency_hz: float) -> Self:
        """From a receiver's `mixer_lo_hz`, and the bench's frequency."""
        return cls() if lo_hz is None else cls(lo_hz, lo_hz > frequency_hz)

    @property
    def conditions(self) -> dict[str, float]:
        """What a calibration depends on."""
        return {"receiver_mixer_lo_hz": self.lo_hz} if self.lo_hz else {}

    def if_hz(self, rf_hz: float) -> float:
        """Where a frequency at the antennas lands."""
        return self.lo_hz - rf_hz if self.is_above else rf_hz - self.lo_hz

    def rf_hz(self, if_hz: float) -> float:
        """The frequency at the antennas that lands on `if_hz`."""
        return self.lo_hz - if_hz if self.is_above else self.lo_hz + if_hz

    def upright(self, counts: Complexes) -> Complexes:
        """Samples without the mixer's conjugation, and still within 16 bits."""
        if not self.is_above:
            return counts
        conjugated = counts.conj()
        np.minimum(conjugated.imag, _LARGEST_COUNT, out=conjugated.imag)
        return conjugated
