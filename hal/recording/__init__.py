"""SigMF record and replay."""

from .record import Recorder
from .replay import Replay

__all__ = ["Recorder", "Replay"]
