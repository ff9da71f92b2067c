"""Where samples come from: devices, the mock, and recordings, all behind the `Bench` protocol."""

from .bench_file import preset_names
from .live import LiveBench
from .mock.bench import MockBench
from .opening import open_bench, open_radar
from .protocols import (
    Bench,
    Clock,
    Combiner,
    DeviceError,
    Frame,
    Generator,
    Receiver,
    Setup,
    SpoiltDwell,
    Transceiver,
    Turntable,
)
from .recording import Recorder, Replay
from .samples import Samples
from .software_combiner import SoftwareCombiner

__all__ = [
    "Bench",
    "Clock",
    "Combiner",
    "DeviceError",
    "Frame",
    "Generator",
    "LiveBench",
    "MockBench",
    "Receiver",
    "Recorder",
    "Replay",
    "Samples",
    "Setup",
    "SoftwareCombiner",
    "SpoiltDwell",
    "Transceiver",
    "Turntable",
    "open_bench",
    "open_radar",
    "preset_names",
]
