"""Radar: from a frame's ramps, pulses or codes to echoes, and from echoes to tracks."""

from .echoes import Echo, EchoFinder, Look, RadarTrack, RangeDopplerMap, Sensor
from .mimo import ClutterSblFinder
from .mimo_em import EmSblFinder
from .pulse_doppler import MatchedFinder, PursuitFinder
from .range_clutter import RangeClutterFinder
from .range_doppler import RangeDopplerFinder
from .tracker import RadarTracker

__all__ = [
    "ClutterSblFinder",
    "Echo",
    "EchoFinder",
    "EmSblFinder",
    "Look",
    "MatchedFinder",
    "PursuitFinder",
    "RadarTrack",
    "RadarTracker",
    "RangeClutterFinder",
    "RangeDopplerFinder",
    "RangeDopplerMap",
    "Sensor",
]
