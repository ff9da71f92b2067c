"""Drivers for ADI boards, on pyadi-iio and libiio. Those are imported only when a board is opened."""

from .ad9081 import AD9081
from .ad9361 import AD9361
from .adar1000 import ADAR1000
from .beamformer import Beamformer
from .fmcomms5 import FMComms5
from .libraries import load_libraries
from .phaser import Phaser
from .sections import AD9081Section, AD9361Section, ADAR1000Section, FMComms5Section, PhaserSection

__all__ = [
    "AD9081",
    "AD9361",
    "ADAR1000",
    "AD9081Section",
    "AD9361Section",
    "ADAR1000Section",
    "Beamformer",
    "FMComms5",
    "FMComms5Section",
    "Phaser",
    "PhaserSection",
    "load_libraries",
]
