"""The states of a shifter, an attenuator or a switch, as a bench file lists them."""

from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from ...dsp import Floats
from ..disk.files import Section

_MAX_STATES = 4096

_Count = Annotated[int, Field(ge=2, le=_MAX_STATES)]
_PER_STATE = Field(min_length=2, max_length=_MAX_STATES)


class Coded(Section):
    """codes: the instrument's number for each state, by default 0, 1, 2, ..."""

    codes: Annotated[list[Annotated[int, Field(ge=0, lt=2**32)]], Field(max_length=_MAX_STATES)] | None = None

    def codes_of(self, states: int) -> list[int]:
        return self.codes or list(range(states))

    def _check_codes(self, states: int, noun: str) -> None:
        if self.codes is not None and not len(self.codes) == len({*self.codes}) == states:
            raise ValueError(f"codes must be {states} different numbers, one for each {noun}")


class Stepped(Coded):
    """A part whose states are amounts of phase or attenuation."""

    @property
    @abstractmethod
    def amounts(self) -> list[float]: ...


def _check_listed_or_stepped(
    key: str, listed: object, states: int | None, step_key: str, step: object
) -> None:
    needs_steps = listed is None
    if (states is not None) != needs_steps or bool(step) != needs_steps:
        raise ValueError(f"give either {key}, or states and a {step_key} other than 0")


class PhaseStates(Stepped):
    """A positive phase is a lead."""

    phases_deg: Annotated[list[float], _PER_STATE] | None = None
    states: _Count | None = None
    step_deg: float | None = None

    @model_validator(mode="after")
    def _lists_its_phases(self) -> Self:
        _check_listed_or_stepped("phases_deg", self.phases_deg, self.states, "step_deg", self.step_deg)
        self._check_codes(len(self.phases), "phase")
        return self

    @property
    def phases(self) -> Floats:
        return np.array(self.phases_deg or np.arange(self.states or 0) * (self.step_deg or 0), float)

    @property
    def amounts(self) -> list[float]:
        """What `{degrees}` is in each state. Instruments count degrees upwards, be they a lead or a lag."""
        sign = -1 if self.phases.max() <= 0 else 1
        return [round(sign * float(phase_deg), 6) + 0.0 for phase_deg in self.phases]


class AttenuationStates(Stepped):
    """A switch that turns a path off is an attenuator of two states."""

    attenuations_db: Annotated[list[Annotated[float, Field(ge=0, le=200)]], _PER_STATE] | None = None
    states: _Count | None = None
    step_db: Annotated[float, Field(ge=0, le=200)] | None = None

    @model_validator(mode="after")
    def _lists_its_attenuations(self) -> Self:
        _check_listed_or_stepped(
            "attenuations_db", self.attenuations_db, self.states, "step_db", self.step_db
        )
        self._check_codes(len(self.amounts), "attenuation")
        if len({*self.amounts}) < len(self.amounts):
            raise ValueError("two states have the same attenuation: leave one out, and give codes")
        return self

    @property
    def amounts(self) -> list[float]:
        """What `{db}` is in each state."""
        steps_db = self.attenuations_db or [k * (self.step_db or 0) for k in range(self.states or 0)]
        return [round(db, 6) + 0.0 for db in steps_db]


class SwitchStates(Coded):
    """An antenna switch before each channel. Its states are its throws, in the order of their elements.

    fixed_channels: so many of the first channels have no switch, and stay on the first elements.
    """

    fixed_channels: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _each_code_once(self) -> Self:
        self._check_codes(len(self.codes or ()), "throw")
        return self
