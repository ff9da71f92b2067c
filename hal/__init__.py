"""The hardware abstraction layer (HAL): where samples come from.

Drivers, the mock, recordings and the bench files that describe them belong here, all behind the `Bench`
protocol, and so do the wire emulators. Nothing here estimates a direction.
"""

from .._moved import keep_old_attributes
from .bench_file import preset_names
from .benches.live import LiveBench
from .benches.samples import Samples
from .benches.software_combiner import SoftwareCombiner
from .opening import open_bench, open_radar
from .opening.mock import MockBench
from .opening.own_drivers import add_driver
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

keep_old_attributes(__name__)
