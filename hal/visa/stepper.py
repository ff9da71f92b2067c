"""A turntable on any controller that takes lines of text, which the bench file spells out."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..protocols import DeviceError
from .link import EXAMPLES, Refusal
from .templates import Line, Template, TextProtocol, names_in, parse, says
from .turntable import PolledTurntable, TurntableSection

_ANGLES = ("degrees", "steps")
_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+))"
_PATTERNS = {None: "", "any": ".*?", "degrees": _NUMBER, "steps": _NUMBER}


class StepperSection(TurntableSection, TextProtocol):
    """docs/home-made.md describes each key."""

    example = EXAMPLES / "stepper.toml"
    emulator = "sparsebeam.hal.emulators.home_made:stepper"

    driver: Literal["stepper"]
    move: Template
    stop: Line
    acknowledgement: Line | None = None
    get: Line
    reply: Template
    identify: Line | None = None
    steps_per_turn: Annotated[float, Field(ge=4, le=1e9)] | None = None
    limits_deg: tuple[float, float] = (-180.0, 180.0)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for key, template, known in (("move", self.move, _ANGLES), ("reply", self.reply, (*_ANGLES, "any"))):
            if "steps" in names_in(template, known) and self.steps_per_turn is None:
                raise ValueError(f"{key} counts in steps: give steps_per_turn, for a whole turn of the table")
            if sum(name in _ANGLES for _, name, _ in parse(template)) != 1:
                raise ValueError(f"{key} must hold either {{degrees}} or {{steps}}, once")
        if self.limits_deg[0] >= self.limits_deg[1]:
            raise ValueError("limits_deg must be the lowest angle and then the highest")
        return self

    def spell(self, template: str, angle_deg: float) -> str:
        """`move` or `reply`, for an angle on the controller's scale."""
        steps = round(angle_deg / 360 * (self.steps_per_turn or 0))
        return template.format(degrees=round(angle_deg, 4) + 0.0, steps=steps, any="")

    def angle_in(self, template: str, line: str) -> float | None:
        """The angle that a line of that form holds, whatever its case and spaces. None if it has another form."""
        pattern = "".join(
            re.escape("".join(text.split())) + _PATTERNS[name] for text, name, _ in parse(template)
        )
        match = re.fullmatch(pattern, "".join(line.split()), re.IGNORECASE)
        if match is None:
            return None
        return float(match[1]) * (360 / (self.steps_per_turn or 1) if "steps" in names_in(template) else 1)

    def open(self) -> "Stepper":
        return Stepper(self)


class Stepper(PolledTurntable):
    """It is at rest when two readings in a row agree.

    A controller that restarts takes its place for zero. It is then not moved again, or it could wind up the cables.
    """

    _section: StepperSection

    def __init__(self, section: StepperSection) -> None:
        self._limits_deg = section.limits_deg
        self._last_deg = 0.0
        self._has_lost_count = False
        super().__init__(section, section.framing())

    def _nearest_deg(self, angle_deg: float) -> float:
        section = self._section
        nearest_deg = section.angle_in(section.move, section.spell(section.move, angle_deg))
        return angle_deg if nearest_deg is None else nearest_deg

    def _poll(self) -> tuple[bool, float]:
        if self._has_lost_count:
            raise DeviceError(
                f"{self.link.name} was at {self._last_deg:g}° and now reads 0°, so it has restarted and lost "
                "count: turn the table back to its zero, restart the controller, and open the bench again"
            )
        before_deg, self._last_deg = self._last_deg, self.link.run(self._angle_deg)
        return self._last_deg != before_deg, self._last_deg

    def _identify(self) -> str:
        section = self._section
        if section.setup:
            self.link.send(*section.setup)
        identity = "stepper" if section.identify is None else self.link.ask(section.identify)
        self._angle_deg()  # which shows that it is the controller, before anything is set
        return identity

    def _restore(self) -> None:
        section = self._section
        if self._target_deg is not None:
            self._has_lost_count |= self._angle_deg() == 0 and abs(self._last_deg) > section.tolerance_deg
        if self._target_deg is None or self._has_lost_count:
            self._command(section.stop)
        else:
            self._command(section.spell(section.move, self._target_deg))

    def _angle_deg(self) -> float:
        section = self._section
        reply = self.link.ask(section.get)
        if (angle_deg := section.angle_in(section.reply, reply)) is None:
            raise Refusal(
                f"answered {section.get!r} with {reply!r:.80}, which is not of the form {section.reply!r}"
            )
        return angle_deg

    def _command(self, command: str) -> None:
        expected = self._section.acknowledgement
        if expected is None:
            self.link.send(command)
            self._angle_deg()  # a write succeeds on a dead link too
        elif not says(reply := self.link.ask(command), expected):
            raise Refusal(f"answered {command!r} with {reply!r:.80} instead of {expected!r}")
