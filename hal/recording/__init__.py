"""SigMF record and replay."""

from .record import Recorder
from .replay import Replay
from .storage import is_recording

__all__ = ["Recorder", "Replay", "is_recording"]
