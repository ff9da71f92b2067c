"""Drivers for ADI boards, on pyadi-iio and libiio. Those are imported only when a board is opened."""

from .ad9361 import AD9361
from .beamformer import Beamformer
from .fmcomms5 import FMComms5
from .libraries import load_libraries
from .phaser import Phaser
from .sections import AD9361Section, FMComms5Section, PhaserSection

__all__ = [
    "AD9361",
    "AD9361Section",
    "Beamformer",
    "FMComms5",
    "FMComms5Section",
    "Phaser",
    "PhaserSection",
    "load_libraries",
]
