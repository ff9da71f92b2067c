"""A turntable that asks a person to turn the array."""

import math
import sys
from contextlib import suppress
from typing import Literal

from ..dsp import InputError, wrap_deg
from .drivers import TurntableDriver
from .protocols import Turntable

_MOST_MISS_DEG = 45.0  # a typed angle further from the one asked for is taken for a slip
_AS_A_NUMBER = str.maketrans(
    "\N{MINUS SIGN},", "-.", "°\ufeff"
)  # a file in a pipe may open with a byte-order mark


class NoAnswer(InputError):
    """The input ended before the question was answered."""


class ManualTurntableSection(TurntableDriver):
    """docs/instruments.md describes it."""

    driver: Literal["manual"]

    def open(self) -> "ManualTurntable":
        return ManualTurntable()


class ManualTurntable:
    """Asks on standard error, and takes the answer from standard input.

    simulated: a mock's turntable, which then follows the answers.
    """

    def __init__(self, simulated: Turntable | None = None) -> None:
        self._simulated = simulated
        self._last_move_deg: tuple[float, float] | None = None  # as asked for, and as reached

    def move_to(self, angle_deg: float) -> float:
        if self._last_move_deg is None or self._last_move_deg[0] != angle_deg:
            self._last_move_deg = angle_deg, _ask_for(angle_deg)
        reached_deg = self._last_move_deg[1]
        return reached_deg if self._simulated is None else self._simulated.move_to(reached_deg)

    def stop(self) -> None:
        """It moves only by hand, so there is nothing to stop."""

    close = stop


def turn_home(turntable: Turntable, angle_deg: float) -> None:
    """The move that follows a measurement. It is no reason to lose the result if nobody answers."""
    with suppress(NoAnswer):
        turntable.move_to(angle_deg)


def _ask_for(angle_deg: float) -> float:
    sense = f", {'clockwise' if angle_deg > 0 else 'anticlockwise'} from its zero as seen from above"
    question = (
        f"Turn the array to {angle_deg:zg}°{sense if angle_deg else ''}. Step away, and press Enter. "
        "If it stands at another angle, type that first."
    )
    while True:
        print(question, file=sys.stderr, flush=True)
        if not (line := sys.stdin.readline()):
            raise NoAnswer(
                f"the input ended at {angle_deg:zg}°: a manual turntable needs a line for each angle"
            )
        try:
            typed_deg = float(line.translate(_AS_A_NUMBER).strip().removesuffix("deg") or angle_deg)
        except ValueError:
            typed_deg = math.nan
        if math.isfinite(typed_deg) and abs(miss_deg := wrap_deg(typed_deg - angle_deg)) <= _MOST_MISS_DEG:
            return angle_deg + float(miss_deg)
        question = f"Type an angle within {_MOST_MISS_DEG:g}° of {angle_deg:zg}°, with its sign, or nothing."
