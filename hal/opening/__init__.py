"""From a source's name to an open bench: real devices under their locks, a mock, or a recording."""

from .sources import open_bench, open_radar, recorded_antennas, reserving

__all__ = ["open_bench", "open_radar", "recorded_antennas", "reserving"]
