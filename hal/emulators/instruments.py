"""Emulated VISA instruments, each on its own port of 127.0.0.1 and all acting on one `FrontEnd`."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any, Literal, Self

import numpy as np

from ...dsp import Complexes, Floats, Network
from ..mock.front_end import MAX_PHASE_STATES, FrontEnd
from .faults import Faults
from .instruments_base import TextInstrument
from .instruments_paths import EmulatedColby, EmulatedOsp, EmulatedRcdat, EmulatedWeinschel
from .instruments_range import EmulatedGenerator, EmulatedTurntable
from .rig import Feed, Rig

__all__ = ["EmulatedCombiner", "EmulatedGenerator", "EmulatedTurntable"]

_OSP_KEYS = {
    "set": "ROUT:PHAS (@F01M01({state:03d}{channel:02d}))",
    "get": "ROUT:PHAS? (@F01M01({channel:02d}))",
    "states": 64,
    "step_deg": -5.625,
}


class EmulatedCombiner:
    """A shifter and an attenuator on each element, with consecutive elements summed into each channel.

    table: the `[combiner]` of a bench file for it. time_scale: multiplies the instruments' real delays.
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
        time_scale: float = 0.01,
    ) -> None:
        self._front_end = front_end
        self._elements = elements
        self._mask = np.arange(channels)[:, None] == np.arange(elements) * channels // elements
        self._share = share = max(count for count in range(1, 5) if elements % count == 0)
        faults = faults or Faults()
        boxes = range(elements // share)

        self.shifters: list[EmulatedColby | EmulatedOsp] = (
            [EmulatedColby(1, k, faults, time_scale) for k in range(elements)]
            if shifters == "colby"
            else [EmulatedOsp(share, k, faults, time_scale) for k in boxes]
        )
        self.table: dict[str, Any] = {
            "driver": "visa",
            "shifters": _part(shifters, self.shifters) | (_OSP_KEYS if shifters == "table" else {}),
        }
        self.attenuators: list[EmulatedRcdat | EmulatedWeinschel] = []
        if attenuators is not None:
            kind = EmulatedRcdat if attenuators == "rcdat" else EmulatedWeinschel
            self.attenuators = [kind(share, k, faults, time_scale) for k in boxes]
            self.table["attenuators"] = _part(attenuators, self.attenuators)

    @classmethod
    def like(cls, network: Network, front_end: FrontEnd, faults: Faults) -> Self:
        """Step shifters and attenuators, wired as `network` is."""
        combiner = cls(front_end, network.elements, network.channels, faults)
        if not np.array_equal(network.mask, combiner._mask) and (network.mask.sum(axis=0) == 1).all():
            combiner._mask = network.mask
            combiner.table["wiring"] = [np.flatnonzero(paths).tolist() for paths in network.mask]
        return combiner

    def nominal(self) -> Complexes:
        """(m, M): what the states that the instruments are in now should do."""
        loss_db: Floats = np.zeros(self._elements)
        if self.attenuators:
            loss_db = np.concatenate([box.attenuation_db[: self._share] for box in self.attenuators])
        phases_rad = np.concatenate([box.phases_rad(self._front_end.frequency_hz) for box in self.shifters])
        return np.asarray(self._mask * 10 ** (-loss_db / 20) * np.exp(1j * phases_rad))

    def weights(self) -> Complexes:
        """(m, M): what they really do."""
        nominal = self.nominal()
        states = np.rint(np.angle(nominal) / (2 * np.pi) * MAX_PHASE_STATES).astype(int) % MAX_PHASE_STATES
        return self._front_end.true_weights(nominal, states)

    def feed(self) -> Feed:
        return Feed(self.weights(), self.nominal())

    def close(self) -> None:
        boxes: list[TextInstrument] = [*self.shifters, *self.attenuators]
        with ThreadPoolExecutor(len(boxes)) as threads:  # each server takes a moment to notice
            list(threads.map(TextInstrument.close, boxes))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def combiner(rig: Rig) -> EmulatedCombiner:
    return rig.stack.enter_context(closing(EmulatedCombiner.like(rig.network, rig.front_end, rig.faults)))


def generator(rig: Rig) -> EmulatedGenerator:
    return rig.stack.enter_context(closing(EmulatedGenerator(rig.front_end, rig.faults)))


def innco(rig: Rig) -> EmulatedTurntable:
    return rig.stack.enter_context(closing(EmulatedTurntable(rig.front_end, rig.faults)))


def _part(driver: str, boxes: Sequence[TextInstrument]) -> dict[str, Any]:
    return {"driver": driver, "addresses": [box.address for box in boxes]}
