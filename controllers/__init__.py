"""The loops that join a bench to the algorithms."""

from .direction_finder import DirectionFinder, FrameResult
from .flags import FLAG_ADVICE, SENSING_ADVICE
from .sensing import CarrierSensor, SensingResult
from .stages import DESIGNERS, ESTIMATORS, TRACKERS

__all__ = [
    "DESIGNERS",
    "ESTIMATORS",
    "FLAG_ADVICE",
    "SENSING_ADVICE",
    "TRACKERS",
    "CarrierSensor",
    "DirectionFinder",
    "FrameResult",
    "SensingResult",
]
