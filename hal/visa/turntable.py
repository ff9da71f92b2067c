"""Turntables that are sent to an angle and asked until they stand there, and the innco CO3000."""

import time
from abc import abstractmethod
from contextlib import suppress
from typing import Annotated, Literal

from pydantic import Field

from ...dsp import InputError
from ..drivers import TurntableDriver
from ..protocols import DeviceError, SpoiltDwell
from .bank import Address
from .exits import ActiveInstrument
from .link import EXAMPLES, Framing, Refusal, VisaSection

_POLL_S = 0.02


class TurntableSection(VisaSection, TurntableDriver):
    """docs/instruments.md describes each key."""

    address: Address
    zero_deg: float = 0.0
    clockwise: bool = True
    tolerance_deg: Annotated[float, Field(ge=0.05, le=10)] = 0.2
    settle_s: Annotated[float, Field(ge=0, le=600)] = 0.5
    move_timeout_s: Annotated[float, Field(gt=0, le=3600)] = 300.0


class PolledTurntable(ActiveInstrument):
    """A subclass's `_restore` starts the move to `_target_deg`, or stops if there is none."""

    _IF_UNREACHABLE = "It may still be turning: stop it at the controller"
    _limits_deg: tuple[float, float]

    def __init__(self, section: TurntableSection, framing: Framing | None = None) -> None:
        self._section = section
        self._sign = 1 if section.clockwise else -1
        self._target_deg: float | None = None  # on the controller's scale, as are the limits
        super().__init__("turntable", section.address, section, framing)

    @abstractmethod
    def _nearest_deg(self, angle_deg: float) -> float:
        """The nearest angle that the controller can be sent to."""

    @abstractmethod
    def _poll(self) -> tuple[bool, float]:
        """Whether it is moving, and its angle."""

    def move_to(self, angle_deg: float) -> float:
        zero_deg = self._section.zero_deg
        low, high = self._limits_deg
        target_deg = self._nearest_deg(zero_deg + self._sign * angle_deg)
        if not low <= target_deg <= high:
            raise InputError(
                f"{self.link.name} turns from {low:g}° to {high:g}° on its own scale, where {angle_deg:g}° is "
                f"{target_deg:g}°: ask for less, or mount the array so that zero_deg is mid-range"
            )
        with self._halted_on_failure():
            self._target_deg = target_deg
            self.link.ensure(self._restore)
            reached_deg = self._arrival(target_deg)
        self._target_deg = None
        time.sleep(self._section.settle_s)
        return self._sign * (reached_deg - zero_deg)

    def stop(self) -> None:
        self._halt()

    def _drop_task(self) -> None:
        self._target_deg = None

    def _arrival(self, target_deg: float) -> float:
        """It may still say idle just after its start, so a move is over only when it is idle and at the target."""
        section = self._section
        start_s = active_s = time.monotonic()
        while time.monotonic() - start_s < section.move_timeout_s:
            try:
                busy, angle_deg = self._poll()
            except SpoiltDwell:  # recovery has sent it on its way again
                active_s = time.monotonic()
                continue
            if busy:
                active_s = time.monotonic()
            elif abs(angle_deg - target_deg) <= section.tolerance_deg + 1e-9:
                return angle_deg
            elif time.monotonic() - active_s > section.timeout_s:
                raise DeviceError(
                    f"{self.link.name} stopped at {angle_deg:g}°, short of {target_deg:g}°: "
                    "check its emergency stop and limit switches, and that nothing blocks it"
                )
            time.sleep(_POLL_S)
        raise DeviceError(
            f"{self.link.name} did not reach {target_deg:g}° in {section.move_timeout_s:g} s: "
            "raise its speed, or move_timeout_s"
        )


class InncoTurntableSection(TurntableSection):
    example = EXAMPLES / "visa-range.toml"
    emulator = "sparsebeam.hal.emulators.instruments:innco"

    driver: Literal["innco"]
    axis: Annotated[str, Field(pattern=r"^[A-Z]{2}[0-9]{1,2}$")] = "DT1"
    speed: Annotated[int, Field(ge=1, le=8)] | None = None

    def open(self) -> "InncoTurntable":
        return InncoTurntable(self)


class InncoTurntable(PolledTurntable):
    """Every command answers. The controller has one command to stop, which stops all its axes."""

    _section: InncoTurntableSection

    def _nearest_deg(self, angle_deg: float) -> float:
        return round(angle_deg, 1)

    def _poll(self) -> tuple[bool, float]:
        return self.link.run(lambda: (bool(self.link.ask_number("BU")), self.link.ask_number("CP")))

    def _hand_back(self) -> None:
        with suppress(DeviceError):
            self.link.run(lambda: self._command("LO"), within_s=0)  # gives the panel back

    def _identify(self) -> str:
        identity = self.link.ask("*IDN?")
        axis = self._section.axis
        if "innco" not in identity.lower():
            raise Refusal(f"is {identity!r:.80}, which is no innco controller")
        slots = [slot.strip() for slot in self.link.ask("*OPT?").split(",")]
        if axis not in slots:
            raise Refusal(f"has no axis {axis}, only {', '.join(slot for slot in slots if slot != '0'):.80}")
        self._command(f"LD {slots.index(axis)} DV")
        self._limits_deg = (self.link.ask_number("CL"), self.link.ask_number("WL"))
        return identity

    def _restore(self) -> None:
        if self._target_deg is None:
            self._command("ST")
            return
        if self._section.speed is not None:
            self._command(f"LD {self._section.speed} SP")
        self._command(f"LD {self._target_deg + 0.0:.1f} DG NP")
        self._command("GO")

    def _command(self, command: str) -> None:
        if (reply := self.link.ask(command)).startswith("E"):
            raise Refusal(f"answered {command!r} with the error {reply!r:.80}")
