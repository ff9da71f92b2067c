"""The moves of the search: each kind of parameter that a scene may gain or lose, with its penalty."""

from .channel_gains import ChannelGains
from .curvature import Curvature
from .echo import Echo
from .fading import Fading
from .move import Move
from .source import Source

MOVES: tuple[Move, ...] = (Source(), Echo(), Curvature(), Fading(), ChannelGains())

__all__ = ["MOVES", "ChannelGains", "Curvature", "Echo", "Fading", "Move", "Source"]
