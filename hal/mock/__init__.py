"""Simulated hardware. One scene and one front end make every simulated signal."""

from .devices import MockCombiner, MockReceiver
from .front_end import BoardErrors, FrontEnd, Simulation
from .scene import Reflection, Source

__all__ = ["BoardErrors", "FrontEnd", "MockCombiner", "MockReceiver", "Reflection", "Simulation", "Source"]
