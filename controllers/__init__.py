"""The loops that join a bench to the algorithms."""

from .direction_finder import DirectionFinder, FrameResult
from .empty_scene import learn_clutter
from .flags import FLAG_ADVICE, SENSING_ADVICE
from .radar import RADAR_METHODS, Radar, RadarResult
from .sensing import CarrierSensor, SensingResult
from .stages import DESIGNERS, ESTIMATORS, TRACKERS

__all__ = [
    "DESIGNERS",
    "ESTIMATORS",
    "FLAG_ADVICE",
    "RADAR_METHODS",
    "SENSING_ADVICE",
    "TRACKERS",
    "CarrierSensor",
    "DirectionFinder",
    "FrameResult",
    "Radar",
    "RadarResult",
    "SensingResult",
    "learn_clutter",
]
