"""A combiner or antenna switch on one controller, which is sent the states of the whole array at once."""

import time
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from ...dsp import Complexes, InputError, Network
from ..config.sections import MAX_ELEMENTS, ChannelElements
from ..drivers import CombinerDriver
from ..mock.devices import MockCombinerSection
from .bank import Address
from .frames import Layout, States, Value, Vocabulary, to_bytes
from .link import EXAMPLES, Link, Refusal, VisaSection
from .states import AttenuationStates, PhaseStates, SwitchStates
from .templates import TextProtocol, one_line, says

# Each command, and the key of its answer.
ANSWERS = {
    "identify": "identity",
    "set_all": "acknowledgement",
    "latch": "latch_acknowledgement",
    "get": "reply",
}
_CONSTANT = ("identify", "identity", "latch", "latch_acknowledgement", "get")

_Message = Annotated[str, Field(max_length=8192), AfterValidator(one_line)]


class FrameCombinerSection(VisaSection, TextProtocol, CombinerDriver):
    """docs/home-made.md describes each key."""

    example = EXAMPLES / "table.toml"
    emulator = "sparsebeam.hal.emulators.home_made:controller"

    driver: Literal["table"]
    address: Address
    shifters: PhaseStates | None = None
    attenuators: AttenuationStates | None = None
    switches: SwitchStates | None = None
    wiring: ChannelElements | None = None
    taper: bool = True
    settle_s: Annotated[float, Field(ge=0, le=60)] = 0.0

    binary: bool = False
    set_all: _Message
    acknowledgement: _Message | None = None
    latch: _Message | None = None
    latch_acknowledgement: _Message | None = None
    get: _Message | None = None
    reply: _Message | None = None
    identify: _Message | None = None
    identity: _Message | None = None
    path: _Message | None = None
    separator: Annotated[str, Field(pattern=r"^[ -~]{0,16}$")] = ","
    order: Annotated[tuple[int, ...], Field(max_length=MAX_ELEMENTS)] | None = None
    first_element: Annotated[int, Field(ge=0)] = 0

    @model_validator(mode="after")
    def _parts_agree(self) -> Self:
        if (self.shifters is None) == (self.switches is None):
            raise ValueError("give either shifters, or switches for an antenna switch")
        if self.switches is not None and (self.attenuators or self.wiring or self.path):
            raise ValueError("an antenna switch has no attenuators, wiring or path: remove them")
        return self

    @model_validator(mode="after")
    def _messages_agree(self) -> Self:
        for command, answer in ANSWERS.items():
            if getattr(self, answer) is not None and getattr(self, command) is None:
                raise ValueError(f"{answer} answers {command}, which is missing: add it")
        if self.get is not None and self.reply is None:
            raise ValueError("get needs reply, the template of its answer")
        if self.binary and self.identify is not None and self.identity is None:
            raise ValueError("identify needs identity, the bytes of its answer")
        if self.reply is self.acknowledgement is self.latch_acknowledgement is None:
            raise ValueError(
                "give acknowledgement, latch_acknowledgement or get: otherwise nothing shows that a frame arrived"
            )
        if self.binary and (of_text := self.model_fields_set & {*TextProtocol.model_fields, "separator"}):
            raise ValueError(f"a binary frame has no {', '.join(sorted(of_text))}: remove that")
        self._layouts(self._vocabulary(range(1), throws=2))  # the rest is checked once the array is known
        return self

    def simulated(self, frequency_hz: float) -> dict[str, Any]:
        if self.shifters is None:
            return {"switched": True, "fixed_channels": self.switches.fixed_channels if self.switches else 0}
        keys = {"phase_states": len(self.shifters.phases), "wiring": self.wiring}
        return keys | {"taper": self.taper and self.attenuators is not None}

    def network(self, elements: int, channels: int) -> Network:
        """The limits on Φ. Its tables of phases and gains are in the order of the parts' states."""
        network = MockCombinerSection(driver="mock", **self.simulated(0.0)).network(elements, channels)
        if self.shifters is None:
            return network
        losses_db = np.array(self.attenuators.amounts if self.attenuators else [0.0])
        return replace(network, phases_deg=self.shifters.phases, gains=10 ** (-losses_db / 20))

    def layouts(self, network: Network) -> dict[str, Layout]:
        """Each message that the file gives, by its key."""
        count = network.elements if self.switches is None else network.channels - self.switches.fixed_channels
        throws = int(network.mask.sum(axis=1).max())
        try:
            if self.order is not None and sorted(self.order) != list(range(count)):
                raise ValueError(f"order: name each number from 0 to {count - 1} once")
            if self.switches is not None and len(self.switches.codes_of(throws)) != throws:
                raise ValueError(f"switches.codes: give {throws}, one for each element of a switch")
            vocabulary = self._vocabulary(self.order or range(count), throws)
            layouts = self._layouts(vocabulary, check_size=True)
            every = {(value.part, place) for value in vocabulary.values.values() for place in range(count)}
            for key in layouts.keys() & {"set_all", "reply"}:
                if missing := every - layouts[key].places:
                    part, place = min(missing)
                    raise ValueError(f"{key} leaves out number {place} of the {part}: it must hold them all")
        except ValueError as error:
            raise InputError(f"combiner: {error}") from None
        return layouts

    def check_size(self, elements: int, channels: int) -> None:
        self.layouts(self.network(elements, channels))

    def open(self, frequency_hz: float, elements: int, channels: int) -> "FrameCombiner":
        kind = FrameCombiner if self.switches is None else FrameSwitch
        return kind(self, self.network(elements, channels))

    def _vocabulary(self, order: range | tuple[int, ...], throws: int) -> Vocabulary:
        values = {}
        for part, codes, amounts in (("shifters", "phases", "degrees"), ("attenuators", "gains", "db")):
            if (states := getattr(self, part)) is not None:
                values[codes] = Value(part, states.codes_of(len(states.amounts)))
                if not self.binary:
                    values[amounts] = Value(part, states.amounts)
        if self.switches is not None:
            values["throws"] = Value("switches", self.switches.codes_of(throws))
        return Vocabulary(values, order, self.binary, self.separator, self.path, self.first_element)

    def _layouts(self, vocabulary: Vocabulary, *, check_size: bool = False) -> dict[str, Layout]:
        layouts = {}
        for key in (*ANSWERS, *ANSWERS.values()):
            if (template := getattr(self, key)) is None:
                continue
            try:
                layouts[key] = layout = Layout(template, vocabulary)
                if key in _CONSTANT and layout.places:
                    raise ValueError("it is the same in every state, so it may name none")
                if check_size:
                    layout.check_size()
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return layouts


class FrameCombiner:
    """Each setting is the frame, then the latch, then the read-back, each with its answer if it has one."""

    def __init__(self, section: FrameCombinerSection, network: Network) -> None:
        self.network = network
        self._section = section
        self._layouts = section.layouts(network)
        self._states = self._states_for(np.zeros(network.mask.shape, complex))
        self._link = Link(
            "combiner", section.address, section, section.framing(), self._identify, self._write
        )
        self._link.open()
        self.conditions: dict[str, str | float] = {
            "combiner_model": "table",
            "combiner_identity": self._link.identity,
        }

    @property
    def remedies(self) -> dict[str, str]:
        return {
            "phase_sense": "Negate the shifters' step_deg or phases_deg",
            "crossed_channels": "Uncross the cables to the receivers, or correct the combiner's order or wiring",
        }

    def apply(self, phi: Complexes) -> Complexes:
        self._states = self._states_for(phi)
        self._link.run(self._write)
        return self.network.realise(phi)

    def confirm(self) -> None:
        """Only `get` shows every restart. `identify` shows those that drop the link or print a greeting."""
        self._link.run(self._read_back)

    def attributes(self) -> dict[str, str]:
        return {"identity": self._link.identity, "last_frame": self._shown("set_all")}

    def close(self) -> None:
        self._link.close()

    def _states_for(self, phi: Complexes) -> States:
        phase, gain = (table.T[self.network.mask.T].tolist() for table in self.network.states(phi))
        return {"shifters": phase, "attenuators": gain}

    def _identify(self) -> str:
        section = self._section
        if section.setup:
            self._link.send(*section.setup)
        if section.identify is None:
            return "unnamed"
        if section.identity is None:
            return self._link.ask(self._spelt("identify"))
        self._exchange("identify")
        return self._shown("identity")

    def _write(self) -> None:
        self._check_silence()
        self._exchange(*(key for key in ("set_all", "latch", "get") if key in self._layouts))
        time.sleep(self._section.settle_s)

    def _read_back(self) -> None:
        self._check_silence()
        if "get" in self._layouts:
            self._exchange("get")
        else:
            self._check_identity()

    def _check_identity(self) -> None:
        if "identity" in self._layouts:
            self._exchange("identify")
        elif "identify" in self._layouts:
            found = self._link.ask(self._spelt("identify"))
            if self._link.identity not in ("", found):
                raise Refusal(f"now calls itself {found!r:.80}")

    def _check_silence(self) -> None:
        """An answer that nobody waited for would be taken for the next one."""
        unasked = self._link.unasked_bytes()
        if not self._section.binary:
            unasked = unasked.replace((self._section.prompt or "").strip().encode(), b"").strip()
        if unasked:
            raise Refusal(f"sent {unasked!r:.80} unasked")

    def _exchange(self, *commands: str) -> None:
        """Send these in turn. Those that have no answer go in one packet with the next."""
        waiting = []
        for command in commands:
            waiting.append(self._spelt(command))
            if ANSWERS[command] in self._layouts:
                self._send(waiting)
                self._expect(command)
                waiting = []
        if waiting:  # a latch with no answer, behind which only a further answer shows that it was reached
            self._send(waiting)
            self._check_identity()

    def _send(self, messages: list[str]) -> None:
        if self._section.binary:
            self._link.send_bytes(to_bytes("".join(messages)))
        else:
            self._link.send(*messages)

    def _expect(self, command: str) -> None:
        expected = self._shown(ANSWERS[command])
        if self._section.binary:
            found = self._link.read_bytes(len(bytes.fromhex(expected))).hex(" ").upper()
        else:
            found = self._link.read()
        if found != expected and (self._section.binary or not says(found, expected)):
            raise Refusal(
                f"answered {self._shown(command)!r:.80} with {found!r:.200} instead of {expected!r:.200}"
            )

    def _spelt(self, key: str) -> str:
        return self._layouts[key].spell(self._states)

    def _shown(self, key: str) -> str:
        return to_bytes(self._spelt(key)).hex(" ").upper() if self._section.binary else self._spelt(key)


class FrameSwitch(FrameCombiner):
    """An antenna switch. It steps through its elements, whatever Φ is asked for."""

    _steps = 0

    def apply(self, phi: Complexes) -> Complexes:
        """Connect each channel to its next element, and return that Φ (m, M)."""
        mask = self.network.mask
        throws = self._steps % mask.sum(axis=1, keepdims=True)
        self._steps += 1
        return super().apply((mask & (mask.cumsum(axis=1) == throws + 1)).astype(complex))

    @property
    def positions(self) -> int:
        return int(self.network.mask.sum(axis=1).max())

    def _states_for(self, phi: Complexes) -> States:
        fixed = self._section.switches.fixed_channels if self._section.switches else 0
        rows = zip(phi[fixed:], self.network.mask[fixed:], strict=True)
        return {"switches": [int(np.abs(weights[paths]).argmax()) for weights, paths in rows]}
