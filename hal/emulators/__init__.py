"""The hardware's side of each wire protocol, served on 127.0.0.1."""

from .benches import BENCHES, Emulation, emulate
from .faults import Fault, Faults
from .rig import Feed, Rig, Wiring

__all__ = ["BENCHES", "Emulation", "Fault", "Faults", "Feed", "Rig", "Wiring", "emulate"]
