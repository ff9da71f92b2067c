"""Any phase shifter with a text protocol, described by the bench file. Its values index the state table."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from ...dsp import Floats, InputError
from .bank import Bank, BankSection, Connection
from .link import Framing, Refusal
from .templates import Line, Template, names_in, says

_MAX_STATES = 4096


class TableShifterSection(BankSection):
    """docs/instruments.md describes each key. A positive phase is a lead."""

    driver: Literal["table"]
    phases_deg: Annotated[list[float], Field(min_length=2, max_length=_MAX_STATES)] | None = None
    states: Annotated[int, Field(ge=2, le=_MAX_STATES)] | None = None
    step_deg: float | None = None
    codes: list[Annotated[int, Field(ge=0, lt=2**32)]] | None = None
    identify: Line = "*IDN?"
    setup: list[Line] = Field(default_factory=list)
    set: Template
    acknowledgement: Template | None = None
    get: Template | None = None
    reply: Template = "{state}"
    command_end: Literal["\n", "\r", "\r\n"] = "\n"
    reply_end: Literal["\n", "\r", "\r\n"] = "\n"
    prompt: Line | None = None

    mechanical: ClassVar[bool] = False

    @model_validator(mode="after")
    def _complete(self) -> Self:
        needs_steps = self.phases_deg is None
        if (self.states is not None) != needs_steps or bool(self.step_deg) != needs_steps:
            raise ValueError("give either phases_deg, or states and a step_deg other than 0")
        count = len(self.phases)
        if self.codes is not None and not len(self.codes) == len({*self.codes}) == count:
            raise ValueError(f"codes must be {count} different numbers, one for each phase")
        for key, template in (("set", self.set), ("reply", self.reply)):
            if not names_in(template) - {"channel"}:
                raise ValueError(f"{key} must hold {{state}} or {{degrees}}")
        if self.get is None and self.acknowledgement is None:
            raise ValueError("give get or acknowledgement: otherwise nothing shows that a phase was set")
        if self.get is not None and names_in(self.get) - {"channel"}:
            raise ValueError("get asks for the state, so it may hold only {channel}")
        return self

    @property
    def phases(self) -> Floats:
        return np.array(self.phases_deg or np.arange(self.states or 0) * (self.step_deg or 0), float)

    def state_table(self, frequency_hz: float) -> tuple[Floats, Floats]:
        """The index and the phase in degrees of each state."""
        return np.arange(len(self.phases), dtype=float), self.phases

    def bank(self, connection: Connection) -> Bank:
        return TableShifter(self, connection)


class TableShifter(Bank):
    """Without `get` it is written before every dwell, and afterwards only shown to be still connected."""

    def __init__(self, section: TableShifterSection, connection: Connection) -> None:
        framing = Framing(section.command_end, section.reply_end[-1], (section.prompt or "").strip())
        super().__init__("phase shifter", connection, framing, section.settle_s)
        self._section = section
        self._phases_deg = section.phases
        self.reads_back = section.get is not None
        for template in filter(None, (section.set, section.get)):
            if len(self.channels) > 1 and "channel" not in names_in(template):
                raise InputError(
                    f"combiner.shifters: each address serves {len(self.channels)} elements, but {template!r} "
                    "does not say which: put {channel} in it, or give an address for each element"
                )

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
        index = int(value)
        codes = self._section.codes
        state = index if codes is None else codes[index]
        # An instrument that takes degrees counts them upwards, whether they are a lead or a lag.
        sign = -1 if self._phases_deg.max() <= 0 else 1
        degrees = round(sign * float(self._phases_deg[index]), 6) + 0.0
        return template.format(channel=channel, state=state, degrees=degrees)
