"""Step attenuators. Their values are in dB."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from ...dsp import Floats
from .bank import Bank, BankSection, Connection
from .link import Framing, Refusal, number

_MAX_BANNER_LINES = 16


class _AttenuatorSection(BankSection):
    """max_db: the most to use, if the instrument reaches it."""

    max_db: Annotated[float, Field(gt=0, le=200)] = 60.0

    def steps_db(self, step_db: float, range_db: float) -> Floats:
        return np.round(np.arange(0, min(self.max_db, range_db) + 1e-9, step_db), 6)


class MiniCircuitsSection(_AttenuatorSection):
    driver: Literal["rcdat"]
    step_db: Annotated[float, Field(ge=0.05, le=100)] = 0.25

    def bank(self, connection: Connection) -> Bank:
        return MiniCircuits(self, connection)


class WeinschelSection(_AttenuatorSection):
    driver: Literal["weinschel"]

    def bank(self, connection: Connection) -> Bank:
        return Weinschel(self, connection)


class MiniCircuits(Bank):
    """RCDAT and RC4DAT. Every set is acknowledged, and the model's name holds its channels and range."""

    def __init__(self, section: MiniCircuitsSection, connection: Connection) -> None:
        super().__init__("attenuator", connection, Framing("\r\n"), section.settle_s)
        self._section = section
        self._count = 0

    def _identify(self) -> str:
        reply = self.link.ask(":MN?")
        name = re.fullmatch(r"MN=(RC(\d?)DAT-\w+-(\d+)\w*)", reply)
        if name is None:
            raise Refusal(f"answered ':MN?' with {reply!r:.80}, which is no RCDAT or RC4DAT")
        self._count = int(name[2] or 1)
        self._require_channels(name[1], self._count)
        self.values = self._section.steps_db(self._section.step_db, float(name[3]))
        serial = self.link.ask(":SN?")
        if not serial.startswith("SN="):
            raise Refusal(f"answered ':SN?' with {serial!r:.80}")
        return f"{name[1]} {serial.removeprefix('SN=')}"

    def _write(self, values: Mapping[int, float]) -> None:
        for channel, db in values.items():
            command = f":SETATT={db:g}" if self._count == 1 else f":CHAN:{channel}:SETATT:{db:g}"
            if (status := self.link.ask(command)) != "1":
                raise Refusal(f"answered {command!r} with {status!r:.80}, where 1 means done")
        self._read_back(values)

    def _read_back(self, values: Mapping[int, float]) -> None:
        reply = self.link.ask(":ATT?")
        if len(found := reply.split()) != self._count:
            raise Refusal(f"answered ':ATT?' with {reply!r:.80}")
        for channel, db in values.items():
            self._require_value(channel, number(found[channel - 1], ":ATT?"), db, "dB")


class Weinschel(Bank):
    """832x and 833x. Sets are silent, and each channel tells its range and step."""

    def __init__(self, section: WeinschelSection, connection: Connection) -> None:
        super().__init__("attenuator", connection, Framing("\r\n", prompt=">"), section.settle_s)
        self._section = section

    def _identify(self) -> str:
        self.link.send("*CLS", "RFCONFIG? CHAN")
        lines = (self.link.read() for _ in range(_MAX_BANNER_LINES))
        count = next((int(line) for line in lines if line.isdecimal()), None)
        if count is None:
            raise Refusal("did not answer 'RFCONFIG? CHAN' with a number of channels")
        self._require_channels("Weinschel", count)
        models, steps = zip(*map(self._fitted_part, self.channels), strict=True)
        self.values = np.array(sorted(set.intersection(*map(set, steps))))
        return f"Weinschel {' '.join(models)}"

    def _fitted_part(self, channel: int) -> tuple[str, Floats]:
        command = f"RFCONFIG? ATTN {channel}"
        model, range_db, step_db, *_ = *self.link.ask(command).split(","), "", ""
        if number(step_db, command) < 0.05:
            raise Refusal(f"has a step of {step_db} dB on channel {channel}")
        return model.strip(), self._section.steps_db(float(step_db), number(range_db, command))

    def _write(self, values: Mapping[int, float]) -> None:
        for channel, db in values.items():
            found = self.link.ask_number(f"ATTN {channel} {db:g}", f"ATTN? {channel}")
            self._require_value(channel, found, db, "dB")

    def _read_back(self, values: Mapping[int, float]) -> None:
        for channel, db in values.items():
            self._require_value(channel, self.link.ask_number(f"ATTN? {channel}"), db, "dB")
