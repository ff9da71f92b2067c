"""Emulated attenuators and phase shifters. What no manual confirms is marked as assumed."""

import re
import time

import numpy as np

from ...dsp import Floats
from .faults import Fault, Faults
from .instruments_base import ScpiInstrument, TextInstrument

_DECIMAL = r"(\d+(?:\.\d*)?)"


class EmulatedRcdat(TextInstrument):
    """Mini-Circuits RCDAT, RC4DAT or RC8DAT. Assumed: the greeting, and starting at full range."""

    greeting = "\n"
    line_end = "\r\n"
    latency_s = 0.003

    def __init__(
        self, channels: int, serial: int, faults: Faults | None, time_scale: float, step_db: float = 0.25
    ) -> None:
        self._count = 1 if channels == 1 else 4 if channels <= 4 else 8
        self._step_db = min(step_db, 0.25)
        self._serial = f"SN={11900000000 + serial}"
        self._model, self._range_db = (
            ("MN=RCDAT-6000-90", 90.0) if channels == 1 else (f"MN=RC{self._count}DAT-6G-95", 95.0)
        )
        super().__init__(faults, time_scale)

    def _power_on(self) -> None:
        self.attenuation_db = np.full(self._count, self._range_db)

    def _answers(self, command: str) -> bool:
        return True

    def _sets(self, command: str) -> bool:
        return "SETATT" in command

    def _execute(self, command: str) -> str:
        command = command.removeprefix(":")
        listing = "  ".join(f"{db:.2f}" for db in self.attenuation_db)
        if reply := {"MN?": self._model, "SN?": self._serial, "FIRMWARE?": "B1", "ATT?": listing}.get(
            command
        ):
            return reply
        if self._count == 1 and (match := re.fullmatch(rf"SETATT[=:]{_DECIMAL}", command)):
            return self._set([0], float(match[1]))
        if self._count > 1 and (
            match := re.fullmatch(rf"CHAN((?::[1-{self._count}])+):SETATT:{_DECIMAL}", command)
        ):
            return self._set([int(channel) - 1 for channel in match[1].split(":")[1:]], float(match[2]))
        if self._count > 1 and (match := re.fullmatch(rf"CHAN:([1-{self._count}]):ATT\?", command)):
            return f"{self.attenuation_db[int(match[1]) - 1]:.2f}"
        return self._fail(command, Fault.INSTRUMENT_ERROR)

    def _set(self, channels: list[int], db: float) -> str:
        self.attenuation_db[channels] = min(
            round(round(db / self._step_db) * self._step_db, 6), self._range_db
        )
        return "2" if db > self._range_db else "1"

    def _fail(self, command: str, fault: Fault) -> str:
        return (
            "0"
            if fault is Fault.REJECTED_VALUE
            else f"-99 Unrecognized Command. {self._model} {self._serial}"
        )


class EmulatedWeinschel(TextInstrument):
    """An 832x with parts of 62 dB in 2 dB steps. Assumed: the banner, the error's text, and the 20 ms."""

    greeting = "Weinschel 8320 (emulated)\r\n\r\n"
    prompt = ">"
    line_end = "\r\n"
    latency_s = 0.02

    def __init__(self, channels: int, serial: int, faults: Faults | None, time_scale: float) -> None:
        self._count = channels
        super().__init__(faults, time_scale)

    def _power_on(self) -> None:
        self.attenuation_db = np.zeros(self._count)

    def _sets(self, command: str) -> bool:
        return command.startswith("ATTN ")

    def _execute(self, command: str) -> str | None:
        channels = {str(k + 1): k for k in range(self._count)}
        match command.split():
            case ["*CLS"]:
                return None
            case ["RFCONFIG?", "CHAN"]:
                return str(self._count)
            case ["RFCONFIG?", "ATTN", channel] if channel in channels:
                return "EMULATED-62, 62.00, 2.00, 0, 0, 0"
            case ["ATTN?", channel] if channel in channels:
                return f"{self.attenuation_db[channels[channel]]:.2f}"
            case ["ATTN", channel, db] if channel in (*channels, "ALL") and re.fullmatch(_DECIMAL, db):
                if float(db) <= 62 and float(db) % 2 == 0:
                    self.attenuation_db[channels.get(channel, slice(None))] = float(db)
                return None
        return self._fail(command, Fault.INSTRUMENT_ERROR)

    def _fail(self, command: str, fault: Fault) -> str | None:
        return None if fault is Fault.REJECTED_VALUE else "error"


class EmulatedOsp(ScpiInstrument):
    """A switch platform with the commands of the R&S OSP. Assumed: a module of 6 bits, each state a longer line."""

    latency_s = 0.001

    def __init__(self, channels: int, serial: int, faults: Faults | None, time_scale: float) -> None:
        self._count = channels
        self.identity = f"Emulated,OSP,{serial},1.0"
        super().__init__(faults, time_scale)

    def phases_rad(self, frequency_hz: float) -> Floats:
        return np.asarray(-2 * np.pi * self.states / 64)

    def _power_on(self) -> None:
        super()._power_on()
        self.states = np.zeros(self._count, int)

    def _sets(self, command: str) -> bool:
        return command.startswith("ROUT:PHAS ")

    def _execute(self, command: str) -> str | None:
        match = re.fullmatch(r"ROUT:PHAS(?: \(@F01M01\((\d{3})|\? \(@F01M01\()(\d\d)\)\)", command)
        if match is None:
            return super()._execute(command)
        if not 1 <= int(match[2]) <= self._count or int(match[1] or 0) >= 64:
            self._fail(command, Fault.REJECTED_VALUE)
        elif match[1] is None:
            return str(self.states[int(match[2]) - 1])
        else:
            self.states[int(match[2]) - 1] = int(match[1])
        return None


class EmulatedColby(TextInstrument):
    """An XT-100 of 625 ps. Assumed: a move takes 0.1 s, and 1.4 s more for the whole length.

    moved_ps: the trombone's travel so far.
    """

    line_end = "\r\n"
    _RANGE_PS = 625.0

    def __init__(
        self,
        channels: int,
        serial: int,
        faults: Faults | None,
        time_scale: float,
        range_ps: float = _RANGE_PS,
    ) -> None:
        self._range_ps = range_ps
        self._identity = f"Colby Instruments,XT-100-625P,{serial},V1.14"
        self.moved_ps = 0.0
        super().__init__(faults, time_scale)

    @staticmethod
    def move_s(distance_ps: Floats) -> Floats:
        return np.where(distance_ps > 0, 0.1 + 1.4 * distance_ps / EmulatedColby._RANGE_PS, 0.0)

    @property
    def delay_ps(self) -> float:
        """Where the trombone is now, which is not yet where it was sent."""
        (start_s, end_s), path_ps = self._move
        now_s = time.monotonic()
        return path_ps[1] if now_s >= end_s else float(np.interp(now_s, (start_s, end_s), path_ps))

    def phases_rad(self, frequency_hz: float) -> Floats:
        """What comes out is exp(j 2π f (t - τ))."""
        return np.array([-2 * np.pi * frequency_hz * self.delay_ps * 1e-12])

    def _power_on(self) -> None:
        self._move = ((0.0, 0.0), (0.0, 0.0))  # from and to, in seconds and in ps

    def _sets(self, command: str) -> bool:
        return command.startswith("DEL ")

    def _execute(self, command: str) -> str | None:
        replies = [self._step(part.strip()) for part in command.split(";")]
        return ";".join(filter(None, replies)) or None

    def _step(self, command: str) -> str | None:
        (_, end_s), (_, target_ps) = self._move
        if command == "*OPC?":
            time.sleep(max(end_s - time.monotonic(), 0.0))
        elif match := re.fullmatch(rf"DEL {_DECIMAL} ?(PS|NS)?", command):
            wanted_ps = round(2 * float(match[1]) * (1000 if match[2] == "NS" else 1)) / 2
            if wanted_ps <= self._range_ps:
                here_ps = self.delay_ps
                now_s = time.monotonic()
                distance_ps = abs(wanted_ps - here_ps)
                takes_s = float(self.move_s(np.array(distance_ps))) * self.time_scale
                self._move = ((now_s, now_s + takes_s), (here_ps, wanted_ps))
                self.moved_ps += distance_ps
        return {"*IDN?": self._identity, "*OPC?": "1", "DEL?": f"{target_ps * 1e-12:.6e}"}.get(command)

    def _fail(self, command: str, fault: Fault) -> str | None:
        return self._execute(command.partition(";")[2]) if fault is Fault.REJECTED_VALUE else None
