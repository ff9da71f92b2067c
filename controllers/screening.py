"""Which detections feed the tracks. A poor fit has widened their deviations already, so nearly all do."""

from collections.abc import Sequence

from ..dsp import Detection, Estimate
from ..dsp.estimation.per_signal import SAYS_NOTHING_DEG
from .flags import GOOD_FIT, MISMATCH

_MEMORY = 0.8  # from one frame to the next
_MOST_DOUBT = 0.1  # so one frame that says nothing is remembered for three more
_SHOWS_A_MISFIT_DB = 0.0  # a fainter source fits a plane wave within its noise, whatever its signature


def says_something(detections: Sequence[object], flags: Sequence[str]) -> bool:
    """Whether a frame's strongest detection is worth passing on to a map or a table."""
    if not detections:
        return False
    strongest = detections[0]
    return "poor_fit" not in flags or (
        isinstance(strongest, Detection) and strongest.std_deg < SAYS_NOTHING_DEG
    )


class Screen:
    """Withholds bearings that say nothing, and faint ones while recent frames said nothing."""

    def __init__(self) -> None:
        self._doubt = 0.0

    def passed(self, estimate: Estimate) -> list[Detection]:
        fits = estimate.dispersion <= MISMATCH and estimate.fit >= GOOD_FIT
        # End-on to a line even a good fit has a wide deviation, and its track must not break there.
        widest_deg = SAYS_NOTHING_DEG * (3 if fits else 1)
        telling = [detection for detection in estimate.detections if detection.std_deg < widest_deg]
        says_nothing = bool(estimate.detections) and not telling
        self._doubt = _MEMORY * self._doubt + (1 - _MEMORY) * says_nothing
        if self._doubt > _MOST_DOUBT:
            return [detection for detection in telling if detection.snr_db > _SHOWS_A_MISFIT_DB]
        return telling
