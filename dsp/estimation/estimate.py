"""What an estimator returns."""

from dataclasses import dataclass, field, replace
from typing import Protocol

from .._numba import Floats
from ..fitting.faults import NO_FAULTS, ArrayFaults
from ..fitting.quality import FitQuality
from ..geometry.manifold import Manifold
from ..geometry.prior import Prior
from ..signals.observation import Observation
from .memory import Memory


@dataclass(frozen=True)
class Detection:
    """One source in one frame.

    std_deg, elevation_std_deg: standard deviations, from noise and model error together.
    bias_std_deg: the part of `std_deg` that stays from frame to frame, so that tracking cannot remove it.
    snr_db: at one element.
    ambiguous: a second direction fits within the errors. Of those that fit alike, this is the nearest boresight.
    offset_hz, bandwidth_hz: where its signal lies, from the centre frequency, and how wide it is.
    range_m: from the array's centre, where the wavefront's curvature shows it.
    echo: it is a weaker path of another detection's signal.
    """

    azimuth_deg: float
    elevation_deg: float
    std_deg: float
    snr_db: float
    elevation_std_deg: float = 0.0
    bias_std_deg: float = 0.0
    ambiguous: bool = False
    offset_hz: float = 0.0
    bandwidth_hz: float = 0.0
    range_m: float | None = None
    echo: bool = False


@dataclass(frozen=True, eq=False)
class Estimate:
    """What one frame shows.

    detections: strongest first.
    fit: the share of what stands above the noise that the detections explain, from 0 to 1.
    dispersion: what is left over, against what noise and the stated model error would leave. Near 1 is right.
    noise_power: at one element, on the scale of the samples.
    spectrum: (G,), what the estimator saw at each point of `grid` (G, 3). For sparse ones, power over noise.
    crowded: as many sources were found as were looked for, so there may be more.
    channel_gains: (m,), each channel's amplitude against the others', where they were found to differ.
    faults: the coupling and the receivers' gains that were fitted with the scene.
    memory: what the loop hands back in the prior, when it next estimates this signal.
    """

    detections: tuple[Detection, ...] = ()
    fit: float = 1.0
    dispersion: float = 1.0
    noise_power: float = 0.0
    spectrum: Floats | None = field(default=None, repr=False)
    grid: Floats | None = field(default=None, repr=False)
    crowded: bool = False
    channel_gains: Floats | None = None
    faults: ArrayFaults = field(default=NO_FAULTS, repr=False)
    memory: Memory | None = field(default=None, repr=False)

    @property
    def quality(self) -> FitQuality:
        """`fit` and `dispersion`, with the tests that flags are raised by."""
        return FitQuality(self.fit, self.dispersion)

    def strongest(self, count: int | None) -> "Estimate":
        """With at most `count` sources, not counting echoes. It is `crowded` if there were as many."""
        sources = [detection for detection in self.detections if not detection.echo]
        if count is None or len(sources) < count:
            return self
        kept = tuple(detection for detection in self.detections if detection not in sources[count:])
        return replace(self, detections=kept, crowded=True)


class Estimator(Protocol):
    """The stage that estimates directions of arrival (DOA) from a frame."""

    def estimate(self, observation: Observation, manifold: Manifold, prior: Prior | None = None) -> Estimate:
        """Find the sources in one frame. Their number is not given, and may be zero.

        An estimator may let the prior guide its search, but must still find what the prior does not expect.
        One that never looks at it can spare the loop the work, with an attribute `uses_prior = False`.
        One with an attribute `by_signal = True` is called for each signal in the band, and not once for all.
        """
