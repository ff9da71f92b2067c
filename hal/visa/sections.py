"""The tables of a bench file that describe VISA instruments. docs/instruments.md describes each key."""

from collections import Counter
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ...dsp import Network
from ..config.sections import ChannelElements, wiring_mask
from ..drivers import CombinerDriver
from ..mock.front_end import MAX_PHASE_STATES
from .attenuators import MiniCircuitsSection, WeinschelSection
from .combiner import MechanicalCombiner, VisaCombiner
from .delay_line import ColbySection
from .generator import ScpiGeneratorSection
from .link import EXAMPLES, VisaSection
from .table_bank import TableAttenuatorSection, TableShifterSection
from .turntable import InncoTurntableSection

__all__ = ["InncoTurntableSection", "ScpiGeneratorSection", "VisaCombinerSection"]

_Attenuators = MiniCircuitsSection | WeinschelSection | TableAttenuatorSection


class VisaCombinerSection(VisaSection, CombinerDriver):
    """taper: whether designs may use the attenuators. least_travel: whether to plan the moves of delay lines.

    wiring: the elements of each channel, if they are not consecutive.
    """

    example = EXAMPLES / "visa-combiner.toml"
    emulator = "sparsebeam.hal.emulators.instruments:combiner"

    driver: Literal["visa"]
    shifters: Annotated[TableShifterSection | ColbySection, Field(discriminator="driver")]
    attenuators: Annotated[_Attenuators, Field(discriminator="driver")] | None = None
    taper: bool = True
    least_travel: bool = True
    wiring: ChannelElements | None = None

    @model_validator(mode="after")
    def _each_address_once(self) -> Self:
        addresses = [*self.shifters.addresses, *(self.attenuators.addresses if self.attenuators else ())]
        address, count = Counter(address.lower() for address in addresses).most_common(1)[0]
        if count > 1:
            raise ValueError(
                f"{address} is given {count} times: list each instrument once, with its channels"
            )
        return self

    def simulated(self, frequency_hz: float) -> dict[str, Any]:
        _, phases_deg = self.shifters.state_table(frequency_hz)
        return {
            "phase_states": min(len(phases_deg), MAX_PHASE_STATES),
            "taper": self.taper and self.attenuators is not None,
            "wiring": self.wiring,
        }

    def open(self, frequency_hz: float, elements: int, channels: int) -> VisaCombiner:
        settings, phases_deg = self.shifters.state_table(frequency_hz)
        network = Network.grouped(elements, channels, taper=self.taper and self.attenuators is not None)
        if self.wiring is not None:
            network = replace(network, mask=wiring_mask(self.wiring, elements, channels))
        shifters, attenuators = (
            [] if part is None else [part.bank(each) for each in part.connections(key, elements, self)]
            for key, part in (("shifters", self.shifters), ("attenuators", self.attenuators))
        )
        kind = MechanicalCombiner if self.shifters.mechanical and self.least_travel else VisaCombiner
        return kind(replace(network, phases_deg=phases_deg), shifters, settings, attenuators)
