"""The units that a heading may name. The first of each kind is the one that sparsebeam uses."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple


class Unit(NamedTuple):
    """spellings: a regular expression over words in lower case. size: in the first unit of its kind."""

    name: str
    spellings: str
    size: float = 1.0


LENGTHS = (
    Unit("m", r"m|met(?:er|re)s?"),
    Unit("cm", r"cm|centimet(?:er|re)s?", 0.01),
    Unit("mm", r"mm|millimet(?:er|re)s?", 0.001),
    Unit("km", r"km|kilomet(?:er|re)s?", 1000.0),
    Unit("inches", r"in|inch|inches", 0.0254),
    Unit("feet", r"ft|foot|feet", 0.3048),
)
ANGLES = (Unit("deg", r"degs?|degrees?"), Unit("rad", r"rads?|radians?", 180 / math.pi))
FREQUENCIES = (
    Unit("Hz", r"hz|hertz"),
    Unit("kHz", r"k ?hz|kilohertz", 1e3),
    Unit("MHz", r"m ?hz|megahertz", 1e6),
    Unit("GHz", r"g ?hz|gigahertz", 1e9),
)
DECIBELS = (Unit("dB", r"d ?b(?:i|ic|d|m|r)?|decibels?"),)  # only differences of level matter


def unit_named(words: str, units: Sequence[Unit]) -> Unit | None:
    """The one that `words` spell, if any."""
    return next((unit for unit in units if re.fullmatch(unit.spellings, words)), None)
