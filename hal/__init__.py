"""The hardware abstraction layer (HAL): where samples come from.

Drivers, the mock, recordings and the bench files that describe them belong here, all behind the `Bench`
protocol, and so do the wire emulators. Nothing here estimates a direction.
"""

from .bench_file import preset_names
from .live import LiveBench
from .mock.bench import MockBench
from .opening import open_bench, open_radar
from .own_drivers import add_driver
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
from .recording import Recorder, Replay, write_recording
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
    "add_driver",
    "open_bench",
    "open_radar",
    "preset_names",
    "write_recording",
]
