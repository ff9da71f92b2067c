"""The loops that join a bench to the algorithms: direction finding, radar and sensing.

What needs both a `Bench` and `dsp` belongs here, unless it calibrates. Loops return results and flags,
and print nothing.
"""

from .._moved import keep_old_attributes
from .beams.acceptance import Acceptance, Verdict, accept
from .beams.beamformer import Beamformer, BeamResult
from .beams.extraction import Extractor, Segment, extract_signals
from .beams.limits import Limits
from .beams.patterns import Pattern, measure_pattern
from .bearings import bearings
from .direction_finder import DirectionFinder, FrameResult
from .empty_scene import learn_clutter
from .evaluation.figures import Accuracy, Evaluation
from .evaluation.study import Study
from .flags import FLAG_ADVICE, SENSING_ADVICE
from .loops import Loop, loop_for
from .planning import Forecast, forecast
from .radar import RADAR_METHODS, Radar, RadarResult
from .results import Result, as_table
from .sensing import CarrierSensor, SensingResult
from .stages import DESIGNERS, ESTIMATORS, TRACKERS
from .stepped_sensing import SteppedSensor

__all__ = [
    "DESIGNERS",
    "ESTIMATORS",
    "FLAG_ADVICE",
    "RADAR_METHODS",
    "SENSING_ADVICE",
    "TRACKERS",
    "Acceptance",
    "Accuracy",
    "BeamResult",
    "Beamformer",
    "CarrierSensor",
    "DirectionFinder",
    "Evaluation",
    "Extractor",
    "Forecast",
    "FrameResult",
    "Limits",
    "Loop",
    "Pattern",
    "Radar",
    "RadarResult",
    "Result",
    "Segment",
    "SensingResult",
    "SteppedSensor",
    "Study",
    "Verdict",
    "accept",
    "as_table",
    "bearings",
    "extract_signals",
    "forecast",
    "learn_clutter",
    "loop_for",
    "measure_pattern",
]

keep_old_attributes(__name__)
