"""The Colby XT-100 delay line as a phase shifter. Its values are in ps."""

import math
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field

from ...dsp import Floats
from .bank import Bank, BankSection, Connection
from .link import Framing, Refusal

_MAX_STATES = 4096


class ColbySection(BankSection):
    driver: Literal["colby"]
    max_ps: Annotated[float, Field(gt=0, le=1e6)] = 625.0
    step_ps: Annotated[float, Field(ge=0.1, le=1e4)] = 0.5

    mechanical: ClassVar[bool] = True

    def state_table(self, frequency_hz: float) -> tuple[Floats, Floats]:
        """The delays to use, which span one turn at most, and their phases in degrees: s(t - τ) lags by 2π f τ."""
        span_ps = min(self.max_ps + 1e-9, 1e12 / frequency_hz)
        stride = math.ceil(span_ps / self.step_ps / _MAX_STATES)
        delays_ps = np.round(np.arange(0, span_ps, stride * self.step_ps), 6)
        return delays_ps, -360 * frequency_hz * delays_ps * 1e-12

    def bank(self, connection: Connection) -> Bank:
        return Colby(self, connection)


class Colby(Bank):
    """A delay beyond its range is ignored in silence, so only reading back shows that it was set."""

    def __init__(self, section: ColbySection, connection: Connection) -> None:
        super().__init__("delay line", connection, Framing(), section.settle_s)

    def _identify(self) -> str:
        identity = self.link.ask("*IDN?")
        if "colby" not in identity.lower():
            raise Refusal(f"is {identity!r:.80}, which is no Colby delay line")
        self._require_channels("delay line", 1)
        return identity

    def _write(self, values: Mapping[int, float]) -> None:
        self.link.ask(f"DEL {values[1]:.10g} PS;*OPC?")  # any answer means that it has arrived
        self._read_back(values)

    def _read_back(self, values: Mapping[int, float]) -> None:
        for channel, delay_ps in values.items():
            self._require_value(channel, self.link.ask_number("DEL?") * 1e12, delay_ps, "ps")
