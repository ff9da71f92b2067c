"""The hardware's side of each wire protocol, served on 127.0.0.1."""

from .adi_radios import Wiring
from .benches import BENCHES, Emulation, emulate
from .faults import Fault, Faults

__all__ = ["BENCHES", "Emulation", "Fault", "Faults", "Wiring", "emulate"]
