"""Where samples come from: devices, the mock, and recordings, all behind the `Bench` protocol."""

from .bench_file import preset_names
from .live import LiveBench
from .mock.bench import MockBench
from .opening import open_bench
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
    Turntable,
)
from .recording import Recorder, Replay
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
    "Setup",
    "SoftwareCombiner",
    "SpoiltDwell",
    "Turntable",
    "open_bench",
    "preset_names",
]
