"""Which detections feed the tracks. A poor fit has widened their deviations already, so nearly all do."""

from collections.abc import Sequence

from ..dsp import Detection
from ..dsp.estimation.per_signal import MOST_STD_DEG
from ..dsp.fitting.quality import FitQuality
from ..dsp.tracking.scored import ScoredDetection

_FORGETTING = 0.8  # from one frame to the next
_MOST_FAILING = 0.1  # so one frame that fails is remembered for three more


def says_something(detections: Sequence[object], flags: Sequence[str]) -> bool:
    """Whether a frame's strongest detection is worth passing on to a map or a table."""
    if not detections:
        return False
    strongest = detections[0]
    return "poor_fit" not in flags or (isinstance(strongest, Detection) and strongest.std_deg < MOST_STD_DEG)


class Screen:
    """Drops detections whose standard deviation exceeds 30°, and those of little evidence while that recurs.

    measurements: real numbers in a frame's covariances. A source that gains fewer nats would hide any misfit.
    """

    def __init__(self, measurements: int) -> None:
        self._least_nats = measurements
        self._failing_share = 0.0  # of the recent frames

    def passed(self, detections: Sequence[Detection], quality: FitQuality) -> list[Detection]:
        # End-on to a line even a good fit has a wide deviation, and its track must not break there.
        widest_deg = MOST_STD_DEG * (1 if quality.is_mismatched else 3)
        kept = [detection for detection in detections if detection.std_deg < widest_deg]
        failed = bool(detections) and not kept
        self._failing_share = _FORGETTING * self._failing_share + (1 - _FORGETTING) * failed
        if self._failing_share < _MOST_FAILING:
            return kept
        return [d for d in kept if not isinstance(d, ScoredDetection) or d.score_nats > self._least_nats]
