"""The emulated generator and turntable of a calibration range."""

import math
import re
import threading
import time
from typing import Any, Literal

from ..mock.front_end import FrontEnd
from .faults import Fault, Faults
from .instruments_base import ScpiInstrument, TextInstrument

_MAKERS = {  # identity, and the switches that it has beside the common ones
    "keysight": (
        "Agilent Technologies, N5173B, EMULATED, B.01",
        ("UNIT:POW", "OUTP:MOD:STAT", "FREQ:MODE", "POW:MODE"),
    ),
    "rohde": ("Rohde&Schwarz,SGS100A,EMULATED,4.2", ("IQ:STAT", "SOUR:PULM:STAT")),
}
_LIMITS = {"SOUR:FREQ": (1e6, 20e9), "SOUR:POW": (-120.0, 19.0), "OUTP:STAT": (0.0, 1.0)}


class EmulatedGenerator(ScpiInstrument):
    """Drives `front_end.generator`. Its output stays as it is when a link drops. Assumed: it clamps to its limits."""

    latency_s = 0.002

    def __init__(
        self,
        front_end: FrontEnd,
        faults: Faults | None = None,
        *,
        maker: Literal["keysight", "rohde"] = "keysight",
        time_scale: float = 0.01,
    ) -> None:
        self._front_end = front_end
        self.identity, self._switches = _MAKERS[maker]
        super().__init__(faults, time_scale)
        self.table: dict[str, Any] = {
            "driver": "scpi",
            "address": self.address,
            "settle_s": 0.05 * time_scale,
        }

    def _power_on(self) -> None:
        super()._power_on()
        self._settings = {"SOUR:FREQ": 1e9, "SOUR:POW": -110.0, "OUTP:STAT": 0.0}
        self._front_end.generator = None

    def _sets(self, command: str) -> bool:
        return command.lstrip(":").partition(" ")[0] in _LIMITS

    def _execute(self, command: str) -> str | None:
        header, _, argument = command.lstrip(":").partition(" ")
        if header in self._switches:
            return None
        if header.endswith("?") and header[:-1] in _LIMITS:
            value = self._settings[header[:-1]]
            return f"{value:.0f}" if header == "OUTP:STAT?" else f"{value:+.13E}"
        if header not in _LIMITS or not re.fullmatch(r"[-+]?\d+(\.\d*)?(E[-+]?\d+)?", argument):
            return super()._execute(command)
        low, high = _LIMITS[header]
        if not low <= float(argument) <= high:
            self._fail(command, Fault.REJECTED_VALUE)
        self._settings[header] = round(min(max(float(argument), low), high), 2)
        frequency_hz, power_dbm, on = self._settings.values()
        self._front_end.generator = (frequency_hz, power_dbm) if on else None
        return None


class Rotation:
    """A table that turns `front_end.turntable_deg` at 12°/s, and is read on its controller's scale.

    zero_deg: the reading when the array faces ahead. jammed: set it, and the table stops wherever it is.
    """

    def __init__(self, front_end: FrontEnd, zero_deg: float, clockwise: bool) -> None:
        self.zero_deg = zero_deg
        self.jammed = False
        self._front_end = front_end
        self._sign = 1 if clockwise else -1
        self._lock = threading.Lock()
        self._halt = threading.Event()
        self._halt.set()

    @property
    def reading_deg(self) -> float:
        return self.zero_deg + self._sign * self._front_end.turntable_deg

    @property
    def moving(self) -> bool:
        return not self._halt.is_set()

    def start(self, reading_deg: float, start_s: float, time_scale: float) -> None:
        """Turn to that reading, from the time `start_s` of `time.monotonic` on."""
        self.stop()
        self._halt = threading.Event()
        move = (self._sign * (reading_deg - self.zero_deg), start_s, 12 / max(time_scale, 1e-9), self._halt)
        threading.Thread(target=self._turn, args=move, daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._halt.set()

    def _turn(self, target_deg: float, start_s: float, rate_deg_s: float, halt: threading.Event) -> None:
        from_deg = self._front_end.turntable_deg
        while not halt.wait(0.002):
            turned_deg = rate_deg_s * max(time.monotonic() - start_s, 0.0)
            with self._lock:
                if halt.is_set() or self.jammed:
                    halt.set()
                elif turned_deg >= abs(target_deg - from_deg):
                    self._front_end.turntable_deg = target_deg
                    halt.set()
                else:
                    self._front_end.turntable_deg = from_deg + math.copysign(
                        turned_deg, target_deg - from_deg
                    )


class EmulatedTurntable(TextInstrument):
    """An innco CO3000 with a mast and a table, which drives `front_end.turntable_deg`.

    A move goes on when the link drops. Assumed: 12°/s, 0.3 s from GO to busy, and limits of -200° and 400°.
    jammed: set it, and the table stops wherever it is.
    """

    _LIMITS_DEG = (-200.0, 400.0)

    def __init__(
        self,
        front_end: FrontEnd,
        faults: Faults | None = None,
        *,
        time_scale: float = 0.01,
        axis: str = "DT1",
        zero_deg: float = 0.0,
        clockwise: bool = True,
    ) -> None:
        self._slots = ("MA1", axis, *["0"] * 14)
        self._rotation = Rotation(front_end, zero_deg, clockwise)
        super().__init__(faults, time_scale)
        self.table: dict[str, Any] = {
            "driver": "innco",
            "address": self.address,
            "settle_s": 0.5 * time_scale,
        }

    @property
    def jammed(self) -> bool:
        return self._rotation.jammed

    @jammed.setter
    def jammed(self, is_jammed: bool) -> None:
        self._rotation.jammed = is_jammed

    @property
    def moving(self) -> bool:
        """Also in the moment after GO in which it still says idle."""
        return self._rotation.moving

    def close(self) -> None:
        self._rotation.stop()
        super().close()

    def _power_on(self) -> None:
        self._rotation.stop()
        self._selected = 0
        self._loaded_deg = self._rotation.reading_deg
        self._busy_from_s = 0.0

    def _answers(self, command: str) -> bool:
        return True

    def _sets(self, command: str) -> bool:
        return command.startswith("LD ")

    def _execute(self, command: str) -> str:
        if len(command) >= 64:
            return "E - S"
        match command.split():
            case ["*IDN?"]:
                return "inncoCO3000/EMULATED/1.0"
            case ["*OPT?"]:
                return ",".join(self._slots)
            case ["LD", slot, "DV"] if slot in ("0", "1"):
                self._selected = int(slot)
                return slot
            case ["ST"] | ["ES"]:
                self._rotation.stop()
                return "1"
            case ["LO"]:
                return "1"
        return self._on_table(command) if self._selected == 1 else "E - D"

    def _on_table(self, command: str) -> str:
        low, high = self._LIMITS_DEG
        if match := re.fullmatch(r"LD (-?\d+(?:\.\d)?) DG NP", command):
            if not low <= float(match[1]) <= high:
                return "E - V"
            self._loaded_deg = float(match[1])
            return "1"
        if match := re.fullmatch(r"LD ([1-8]) SP", command):
            return match[1]
        if command == "GO":
            self._busy_from_s = time.monotonic() + 0.3 * self.time_scale
            self._rotation.start(self._loaded_deg, self._busy_from_s, self.time_scale)
            return "1"
        busy = self.moving and time.monotonic() >= self._busy_from_s
        readings = {"BU": f"{busy:d}", "CP": f"{self._rotation.reading_deg:.1f}", "CL": low, "WL": high}
        return str(readings.get(command, "E - S"))

    def _fail(self, command: str, fault: Fault) -> str:
        return "E - V" if fault is Fault.REJECTED_VALUE else "E - D"
