"""A part of a frame that is estimated by itself."""

from dataclasses import dataclass

from .._numba import Booleans
from .observation import Observation
from .spectrum import Extent, Spectrum


@dataclass(frozen=True, eq=False)
class SignalSegment:
    """observation: whitened by what lies under it. extent: where its power lies, in cycles a sample.

    spectrum, bins: where it was cut from. kept: the share of the band that those bins take.
    is_remainder: no signal stood out here, so its sources may lie anywhere among the bins.
    is_single: it is known to hold one signal.
    mirrors: it is a tone just where a stronger one's IQ image would be.
    is_blend: its bearing may be the mean of several sources', which a pair cannot tell apart.
    """

    observation: Observation
    extent: Extent
    spectrum: Spectrum
    bins: Booleans | slice
    is_remainder: bool = False
    is_single: bool = False
    mirrors: bool = False
    is_blend: bool = False

    @property
    def kept(self) -> float:
        return self.spectrum.share(self.bins)

    @property
    def is_burst(self) -> bool:
        """Whether it was cut in time as well."""
        return self.observation.band_share < 0.99 * self.kept
