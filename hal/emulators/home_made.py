"""Devices whose protocol is that of a bench file's own templates. They refuse whatever those cannot spell."""

import socket
import time
from collections.abc import Iterator
from contextlib import closing
from typing import Any

import numpy as np

from ...dsp import Complexes, Floats, Network
from ..mock.front_end import FrontEnd
from ..visa.frame_combiner import ANSWERS, FrameCombinerSection
from ..visa.frames import States, to_bits, to_bytes
from ..visa.link import is_serial
from ..visa.stepper import StepperSection
from ..visa.table_bank import TableSection, TableShifterSection
from ..visa.templates import TextProtocol
from .faults import Fault, Faults
from .instruments_base import TextInstrument
from .instruments_range import Rotation
from .rig import Feed, Rig, feed_of

_TIME_SCALE = 0.01
_REFUSAL = "ERROR"


def controller(rig: Rig) -> "EmulatedController":
    assert isinstance(rig.section, FrameCombinerSection)
    network = rig.section.network(rig.network.elements, rig.network.channels)
    return rig.stack.enter_context(
        closing(EmulatedController(rig.section, network, rig.front_end, rig.faults))
    )


def stepper(rig: Rig) -> "EmulatedStepper":
    assert isinstance(rig.section, StepperSection)
    return rig.stack.enter_context(closing(EmulatedStepper(rig.section, rig.front_end, rig.faults)))


def _normal(command: str) -> str:
    """As `TextInstrument` hands it on."""
    return command.strip().upper()


class _Templated(TextInstrument):
    """On a pseudo-terminal if the file's address is a serial port, and otherwise on TCP."""

    def __init__(self, protocol: TextProtocol, address: str, faults: Faults | None) -> None:
        self.line_end = protocol.reply_end
        self.prompt = protocol.prompt or ""
        self._command_end = protocol.command_end
        self._setup = set(map(_normal, protocol.setup))
        super().__init__(faults, _TIME_SCALE, serial=is_serial(address))
        # A pseudo-terminal carries whole bytes, and may refuse to be told otherwise.
        self.table: dict[str, Any] = {"address": self.address, "data_bits": 8, "parity": "none"}


class EmulatedTableBank(_Templated):
    """Shifters or attenuators that are set one channel at a time. `states` holds the index of each channel's."""

    def __init__(
        self, section: TableSection, address: str, channels: tuple[int, ...], faults: Faults | None
    ) -> None:
        section.check_channels(len(channels))
        self._section = section
        self._channels = channels
        self._fields = section.fields()
        self._settings = {
            _normal(self._fill(section.set, channel, state)): (channel, state)
            for channel in channels
            for state in range(len(self._fields))
        }
        self._queries = {_normal(self._fill(section.get, c, 0)): c for c in channels if section.get}
        super().__init__(section, address, faults)

    @property
    def attenuation_db(self) -> Floats:
        return np.array([self._fields[state]["db"] for state in self.states.values()])

    def phases_rad(self, frequency_hz: float) -> Floats:
        assert isinstance(self._section, TableShifterSection)
        return np.radians(self._section.phases[list(self.states.values())])

    def _power_on(self) -> None:
        self.states = dict.fromkeys(self._channels, 0)

    def _sets(self, command: str) -> bool:
        return command in self._settings

    def _answers(self, command: str) -> bool:
        return bool(self._section.acknowledgement) if self._sets(command) else command not in self._setup

    def _execute(self, command: str) -> str | None:
        section = self._section
        if command in self._settings:
            channel, state = self._settings[command]
            self.states[channel] = state
            return section.acknowledgement and self._fill(section.acknowledgement, channel, state)
        if command in self._queries:
            channel = self._queries[command]
            return self._fill(section.reply, channel, self.states[channel])
        if command == _normal(section.identify):
            return f"Emulated {section.noun}"
        return self._fail(command, Fault.INSTRUMENT_ERROR)

    def _fail(self, command: str, fault: Fault) -> str | None:
        return _REFUSAL if self._answers(command) else None

    def _fill(self, template: str, channel: int, state: int) -> str:
        return template.format(channel=channel, **self._fields[state])


class EmulatedController(_Templated):
    """It takes whole frames. If the file has a latch, a frame waits in `loaded` until that comes.

    A binary command is logged as its bits. `states` are those that act.
    """

    def __init__(
        self, section: FrameCombinerSection, network: Network, front_end: FrontEnd, faults: Faults | None
    ) -> None:
        self._section = section
        self._network = network
        self._front_end = front_end
        self._layouts = section.layouts(network)
        self._power_on()
        self._bytes = {
            key: len(self._layouts[key].spell(self.states)) // 8 for key in ANSWERS if key in self._layouts
        }
        self._feed: tuple[States, Feed] | None = None
        super().__init__(section, section.address, faults)

    def feed(self) -> Feed:
        states = self.states
        if self._feed is None or self._feed[0] is not states:
            self._feed = states, feed_of(self._nominal(states), self._front_end)
        return self._feed[1]

    def _nominal(self, states: States) -> Complexes:
        section, mask = self._section, self._network.mask
        if section.shifters is None:
            throws = np.zeros((len(mask), 1), int)
            throws[len(mask) - len(states["switches"]) :, 0] = states["switches"]
            return np.asarray(mask & (mask.cumsum(axis=1) == throws + 1), complex)
        weights = np.exp(1j * np.radians(section.shifters.phases[list(states["shifters"])]))
        if section.attenuators is not None:
            weights *= 10 ** (-np.array(section.attenuators.amounts)[list(states["attenuators"])] / 20)
        return np.asarray(mask * weights)

    def _power_on(self) -> None:
        places = self._layouts["set_all"].places
        count = 1 + max(place for _, place in places)
        self.states: States = {part: [0] * count for part, _ in places}
        self.loaded: States = self.states

    def _commands(self, client: socket.socket) -> Iterator[str]:
        if not self._section.binary:
            yield from super()._commands(client)
            return
        lengths = sorted(set(self._bytes.values()), reverse=True)
        waiting = b""
        while received := client.recv(4096):
            waiting += received
            while waiting:
                known = (n for n in lengths if n <= len(waiting) and self._key_of(to_bits(waiting[:n])))
                length = next(
                    known, lengths[0]
                )  # what starts no command is refused once a frame of it has come
                if length > len(waiting):
                    break
                yield to_bits(waiting[:length])
                waiting = waiting[length:]

    def _encode(self, reply: str | None) -> bytes:
        return to_bytes(reply or "") if self._section.binary else super()._encode(reply)

    def _key_of(self, command: str) -> str | None:
        return next((key for key in self._bytes if self._layouts[key].states_in(command) is not None), None)

    def _sets(self, command: str) -> bool:
        return self._key_of(command) == "set_all"

    def _answers(self, command: str) -> bool:
        key = self._key_of(command)
        return key == "identify" or ANSWERS.get(key or "") in self._layouts

    def _execute(self, command: str) -> str | None:
        key = self._key_of(command)
        if key is None:
            return None if command in self._setup else self._refusal("set_all")
        if key == "set_all":
            self.loaded = self._layouts[key].states_in(command) or self.loaded
        if key == "latch" or "latch" not in self._layouts:
            self.states = self.loaded
        if (answer := self._layouts.get(ANSWERS[key])) is not None:
            return answer.spell(self.loaded if key == "set_all" else self.states)
        return "Emulated controller" if key == "identify" else None

    def _fail(self, command: str, fault: Fault) -> str | None:
        return self._refusal(self._key_of(command) or "set_all") if self._answers(command) else None

    def _refusal(self, key: str) -> str:
        """In bytes, the right answer with every bit turned over."""
        if not self._section.binary:
            return _REFUSAL
        answer = self._layouts.get(ANSWERS[key])
        return "" if answer is None else answer.spell(self.states).translate({48: "1", 49: "0"})


class EmulatedStepper(_Templated):
    """Its table turns `front_end.turntable_deg`. After a restart it counts from 0, wherever it stands."""

    def __init__(self, section: StepperSection, front_end: FrontEnd, faults: Faults | None) -> None:
        self._section = section
        self.rotation = Rotation(front_end, section.zero_deg, section.clockwise)
        super().__init__(section, section.address, faults)
        self.table["settle_s"] = section.settle_s * self.time_scale

    @property
    def moving(self) -> bool:
        return self.rotation.moving

    def restart(self, *, keep_links: bool = False) -> None:
        super().restart(keep_links=keep_links)
        self.rotation.zero_deg -= self.rotation.reading_deg

    def close(self) -> None:
        self.rotation.stop()
        super().close()

    def _power_on(self) -> None:
        self.rotation.stop()

    def _sets(self, command: str) -> bool:
        return self._section.angle_in(self._section.move, command) is not None

    def _answers(self, command: str) -> bool:
        is_order = self._sets(command) or command == _normal(self._section.stop)
        return bool(self._section.acknowledgement) if is_order else command not in self._setup

    def _execute(self, command: str) -> str | None:
        section = self._section
        if command == _normal(section.get):
            return section.spell(section.reply, self.rotation.reading_deg)
        if command == _normal(section.identify or ""):
            return "Emulated stepper"
        if command == _normal(section.stop):
            self.rotation.stop()
        elif (target_deg := section.angle_in(section.move, command)) is not None:
            self.rotation.start(target_deg, time.monotonic(), self.time_scale)
        else:
            return self._fail(command, Fault.INSTRUMENT_ERROR)
        return section.acknowledgement

    def _fail(self, command: str, fault: Fault) -> str | None:
        return _REFUSAL if self._answers(command) else None
