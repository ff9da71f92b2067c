"""Shifters and attenuators that are set one channel at a time, by text that the bench file spells out."""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from ...dsp import Floats, InputError
from .bank import Bank, BankSection, Connection
from .link import Refusal
from .states import AttenuationStates, PhaseStates, Stepped
from .templates import Line, Template, TextProtocol, names_in, says


class TableSection(BankSection, TextProtocol, Stepped):
    """docs/home-made.md describes each key.

    amount: the name, in templates, of a state's degrees or dB. part: its key in `[combiner]`.
    """

    amount: ClassVar[str]
    part: ClassVar[str]
    noun: ClassVar[str]

    driver: Literal["table"]
    identify: Line = "*IDN?"
    set: Template
    acknowledgement: Template | None = None
    get: Template | None = None
    reply: Template = "{state}"

    @model_validator(mode="after")
    def _complete(self) -> Self:
        for template in filter(None, (self.set, self.acknowledgement, self.get, self.reply)):
            names_in(template, ("channel", "state", self.amount))
        for key, template in (("set", self.set), ("reply", self.reply)):
            if not names_in(template) - {"channel"}:
                raise ValueError(f"{key} must hold {{state}} or {{{self.amount}}}")
        if self.get is None and self.acknowledgement is None:
            raise ValueError("give get or acknowledgement: otherwise nothing shows that a value was set")
        if self.get is not None and names_in(self.get) - {"channel"}:
            raise ValueError("get asks for the state, so it may hold only {channel}")
        if len({self.set.format(channel=0, **state) for state in self.fields()}) < len({*self.amounts}):
            raise ValueError(f"set spells two states alike: give {{{self.amount}}} more decimals")
        return self

    def fields(self) -> list[dict[str, float]]:
        """What templates fill in for each state, beside the channel."""
        amounts = self.amounts
        codes = self.codes_of(len(amounts))
        return [{"state": code, self.amount: amount} for code, amount in zip(codes, amounts, strict=True)]

    def check_channels(self, channels: int) -> None:
        """Refuse templates that cannot tell the channels of one instrument apart."""
        for template in filter(None, (self.set, self.get)):
            if channels > 1 and "channel" not in names_in(template):
                raise InputError(
                    f"combiner.{self.part}: each address serves {channels} elements, but {template!r} "
                    "does not say which: put {channel} in it, or give an address for each element"
                )


class TableShifterSection(TableSection, PhaseStates):
    """Its bank's values are the indices of the states."""

    amount = "degrees"
    part = "shifters"
    noun = "phase shifter"
    mechanical: ClassVar[bool] = False

    def state_table(self, frequency_hz: float) -> tuple[Floats, Floats]:
        """The index and the phase in degrees of each state."""
        return np.arange(len(self.phases), dtype=float), self.phases

    def bank(self, connection: Connection) -> Bank:
        return TableBank(self, connection, np.arange(len(self.phases), dtype=float))


class TableAttenuatorSection(TableSection, AttenuationStates):
    """Its bank's values are in dB."""

    amount = "db"
    part = "attenuators"
    noun = "attenuator"

    def bank(self, connection: Connection) -> Bank:
        return TableBank(self, connection, np.array(self.amounts))


class TableBank(Bank):
    """Without `get` it is written before every dwell, and afterwards only shown to be still connected.

    values: one for each of the section's states.
    """

    def __init__(self, section: TableSection, connection: Connection, values: Floats) -> None:
        super().__init__(section.noun, connection, section.framing(), section.settle_s)
        section.check_channels(len(self.channels))
        self.values = values
        self.reads_back = section.get is not None
        self._section = section
        self._fields = dict(zip(values.tolist(), section.fields(), strict=True))

    def _identify(self) -> str:
        return self.link.ask(*self._section.setup, self._section.identify)

    def _write(self, values: Mapping[int, float]) -> None:
        section = self._section
        if section.acknowledgement is None:
            silent = [self._fill(section.set, *item) for item in values.items()]
            self._read_back(values, *silent)
            return
        for item in values.items():
            self._expect(self._fill(section.acknowledgement, *item), self._fill(section.set, *item))
        if self.reads_back:
            self._read_back(values)

    def _read_back(self, values: Mapping[int, float], *first: str) -> None:
        section = self._section
        if section.get is None:
            self._expect(self.link.identity, section.identify)
            return
        for item in values.items():
            self._expect(self._fill(section.reply, *item), *first, self._fill(section.get, *item))
            first = ()

    def _expect(self, expected: str, *commands: str) -> None:
        if not says(reply := self.link.ask(*commands), expected):
            raise Refusal(f"answered {commands[-1]!r} with {reply!r:.80} instead of {expected!r}")

    def _fill(self, template: str, channel: int, value: float) -> str:
        return template.format(channel=channel, **self._fields[value])
