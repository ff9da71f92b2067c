"""The moves of the search: each kind of parameter that a scene may gain or lose, with its penalty."""

from .channel_gains import ChannelGains
from .channel_phases import ChannelPhases
from .coupling import Coupling
from .curvature import Curvature
from .echo import Echo
from .element_errors import ElementErrors
from .fading import Fading
from .move import Move as Move
from .source import Source

MOVES: tuple[Move, ...] = (
    Source(),
    Echo(),
    Curvature(),
    Fading(),
    ChannelGains(),
    ChannelPhases(),
    Coupling(),
    ElementErrors(),
)
