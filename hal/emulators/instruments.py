"""Emulated VISA instruments, each on its own port of 127.0.0.1 and all acting on one `FrontEnd`."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import Any, Literal, Self

import numpy as np

from ...dsp import Booleans, Complexes, Floats, InputError, Network
from ..mock.front_end import FrontEnd
from ..visa.attenuators import MiniCircuitsSection
from ..visa.bank import BankSection, Connection
from ..visa.delay_line import ColbySection
from ..visa.sections import VisaCombinerSection
from ..visa.table_bank import TableSection
from .faults import Faults
from .home_made import EmulatedTableBank
from .instruments_base import TextInstrument
from .instruments_paths import EmulatedColby, EmulatedOsp, EmulatedRcdat, EmulatedWeinschel
from .instruments_range import EmulatedGenerator, EmulatedTurntable
from .rig import Feed, Rig, feed_of

__all__ = ["EmulatedCombiner", "EmulatedGenerator", "EmulatedTurntable"]

_TIME_SCALE = 0.01
_OSP_KEYS = {
    "set": "ROUT:PHAS (@F01M01({state:03d}{channel:02d}))",
    "get": "ROUT:PHAS? (@F01M01({channel:02d}))",
    "states": 64,
    "step_deg": -5.625,
}


def combiner(rig: Rig) -> "EmulatedInstruments":
    """The instruments that the bench file lists. A mock has none, and gets OSPs and RC4DATs."""
    if isinstance(rig.section, VisaCombinerSection):
        return _as_listed(rig.section, rig)
    return rig.stack.enter_context(closing(EmulatedCombiner.like(rig.network, rig.front_end, rig.faults)))


def generator(rig: Rig) -> EmulatedGenerator:
    return rig.stack.enter_context(closing(EmulatedGenerator(rig.front_end, rig.faults)))


def innco(rig: Rig) -> EmulatedTurntable:
    keys = rig.section.model_dump(include={"axis", "zero_deg", "clockwise"}) if rig.section else {}
    return rig.stack.enter_context(closing(EmulatedTurntable(rig.front_end, rig.faults, **keys)))


class EmulatedInstruments:
    """A shifter and perhaps an attenuator on each element, summed as `mask` (m, M) says.

    table: the `[combiner]` of a bench file for it.
    attenuator_outputs: where each element's value stands in the `attenuation_db` of its instrument.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        mask: Booleans,
        shifters: Sequence[Any],
        attenuators: Sequence[Any],
        attenuator_outputs: Sequence[int],
        table: dict[str, Any],
    ) -> None:
        self.shifters = list(shifters)
        self.attenuators = list(attenuators)
        self.table = table
        self._front_end = front_end
        self._mask = mask
        self._outputs = list(attenuator_outputs)

    def nominal(self) -> Complexes:
        """(m, M): what the states that the instruments are in now should do."""
        loss_db: Floats = np.zeros(self._mask.shape[1])
        if self.attenuators:
            loss_db = np.concatenate([box.attenuation_db[self._outputs] for box in self.attenuators])
        phases_rad = np.concatenate([box.phases_rad(self._front_end.frequency_hz) for box in self.shifters])
        return np.asarray(self._mask * 10 ** (-loss_db / 20) * np.exp(1j * phases_rad))

    def weights(self) -> Complexes:
        """(m, M): what they really do."""
        return self.feed().true

    def feed(self) -> Feed:
        return feed_of(self.nominal(), self._front_end)

    def close(self) -> None:
        boxes: list[TextInstrument] = [*self.shifters, *self.attenuators]
        with ThreadPoolExecutor(len(boxes)) as threads:  # each server takes a moment to notice
            list(threads.map(TextInstrument.close, boxes))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


class EmulatedCombiner(EmulatedInstruments):
    """Makers' instruments, with consecutive elements summed into each channel.

    time_scale: multiplies the instruments' real delays.
    """

    def __init__(
        self,
        front_end: FrontEnd,
        elements: int,
        channels: int,
        faults: Faults | None = None,
        *,
        shifters: Literal["table", "colby"] = "table",
        attenuators: Literal["rcdat", "weinschel"] | None = "rcdat",
        time_scale: float = _TIME_SCALE,
    ) -> None:
        mask = np.arange(channels)[:, None] == np.arange(elements) * channels // elements
        share = max(count for count in range(1, 5) if elements % count == 0)
        faults = faults or Faults()
        boxes = range(elements // share)
        lines: list[TextInstrument] = (
            [EmulatedColby(1, k, faults, time_scale) for k in range(elements)]
            if shifters == "colby"
            else [EmulatedOsp(share, k, faults, time_scale) for k in boxes]
        )
        table: dict[str, Any] = {
            "driver": "visa",
            "shifters": _part(shifters, lines) | (_OSP_KEYS if shifters == "table" else {}),
        }
        pads: list[TextInstrument] = []
        if attenuators is not None:
            kind = EmulatedRcdat if attenuators == "rcdat" else EmulatedWeinschel
            pads = [kind(share, k, faults, time_scale) for k in boxes]
            table["attenuators"] = _part(attenuators, pads)
        super().__init__(front_end, mask, lines, pads, range(share), table)

    @classmethod
    def like(cls, network: Network, front_end: FrontEnd, faults: Faults) -> Self:
        """Step shifters and attenuators, wired as `network` is."""
        combiner = cls(front_end, network.elements, network.channels, faults)
        if not np.array_equal(network.mask, combiner._mask) and (network.mask.sum(axis=0) == 1).all():
            combiner._mask = network.mask
            combiner.table["wiring"] = [np.flatnonzero(paths).tolist() for paths in network.mask]
        return combiner


def _as_listed(section: VisaCombinerSection, rig: Rig) -> EmulatedInstruments:
    """One instrument for each address, of the file's own kind and with its channels."""
    boxes: dict[str, list[TextInstrument]] = {"shifters": [], "attenuators": []}
    table: dict[str, Any] = {"data_bits": 8, "parity": "none"}
    outputs: Sequence[int] = ()
    with ExitStack() as undo:
        for key, part in (("shifters", section.shifters), ("attenuators", section.attenuators)):
            if part is None:
                continue
            for serial, connection in enumerate(part.connections(key, rig.network.elements, section)):
                boxes[key].append(undo.enter_context(_instrument(part, connection, serial, rig.faults)))
            table[key] = part.model_dump(exclude_unset=True) | _part(part.driver, boxes[key])
            channels = connection.channels
            outputs = range(len(channels)) if isinstance(part, TableSection) else [c - 1 for c in channels]
        undo.pop_all()
    shifters, attenuators = boxes.values()
    whole = EmulatedInstruments(rig.front_end, rig.network.mask, shifters, attenuators, outputs, table)
    return rig.stack.enter_context(whole)


def _instrument(part: BankSection, connection: Connection, serial: int, faults: Faults) -> TextInstrument:
    if isinstance(part, TableSection):
        return EmulatedTableBank(part, connection.address, connection.channels, faults)
    most = 1 if isinstance(part, ColbySection) else 8 if isinstance(part, MiniCircuitsSection) else 64
    if not all(1 <= channel <= most for channel in connection.channels):
        raise InputError(
            f"no such instrument has the channels {list(connection.channels)}: give channels from 1 to {most}, "
            "and an address for each instrument"
        )
    if isinstance(part, ColbySection):
        return EmulatedColby(1, serial, faults, _TIME_SCALE, part.max_ps)
    if isinstance(part, MiniCircuitsSection):
        return EmulatedRcdat(max(connection.channels), serial, faults, _TIME_SCALE, part.step_db)
    return EmulatedWeinschel(max(connection.channels), serial, faults, _TIME_SCALE)


def _part(driver: str, boxes: Sequence[TextInstrument]) -> dict[str, Any]:
    return {"driver": driver, "addresses": [box.address for box in boxes]}
