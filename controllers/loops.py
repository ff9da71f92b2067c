"""What the three loops have in common, and which of them suits a bench."""

from ..hal import Bench
from .direction_finder import DirectionFinder, FrameResult
from .radar import Radar, RadarResult
from .sensing import CarrierSensor, SensingResult

Loop = DirectionFinder | Radar | CarrierSensor
Result = FrameResult | RadarResult | SensingResult


def loop_for(bench: Bench, max_frequency_hz: float | None = None) -> Loop:
    """With default settings: radar if the bench has a waveform, and sensing if the highest carrier is given."""
    if bench.setup.waveform is not None:
        return Radar(bench)
    return DirectionFinder(bench) if max_frequency_hz is None else CarrierSensor(bench, max_frequency_hz)
