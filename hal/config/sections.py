"""The tables of a bench file that describe the array, whatever drives it."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from ...dsp import ArrayModel, Booleans, InputError, ModelError
from ..disk.files import Section
from .antennas import Antennas

MAX_ELEMENTS = 1024
MAX_FRAME_VALUES = 2**25  # samples times channels


def in_hertz(frequency_hz: float) -> float:
    if not 1e5 <= frequency_hz <= 1e12:
        raise InputError(f"{frequency_hz:g} Hz is no radio frequency: give hertz, as in 10.4e9 for 10.4 GHz")
    return frequency_hz


RadioFrequency = Annotated[float, AfterValidator(in_hertz)]
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1, le=MAX_ELEMENTS)]


ChannelElements = Annotated[tuple[tuple[int, ...], ...], Field(max_length=MAX_ELEMENTS)]
"""For each channel, the elements that a combiner sums into it, counted from 0."""


def wiring_mask(wiring: ChannelElements, elements: int, channels: int) -> Booleans:
    """(m, M), true where an element has a path to a channel."""
    if len(wiring) != channels or not all(wiring):
        raise InputError(f"combiner.wiring: give a list of elements for each of the {channels} channels")
    _check_each_once("combiner.wiring", [element for group in wiring for element in group], elements)
    return np.array([np.isin(np.arange(elements), group) for group in wiring])


def _check_each_once(key: str, listed: Sequence[int], elements: int) -> None:
    if sorted(listed) != list(range(elements)):
        raise InputError(f"{key} has {list(listed)!s:.80}: name each element from 0 to {elements - 1} once")


class _Shape(Antennas):
    """order: the element of the shape at each input, if they are not connected in turn.

    Results and calibrations count the elements by their inputs.
    """

    order: Annotated[tuple[int, ...], Field(max_length=MAX_ELEMENTS)] | None = None

    @abstractmethod
    def _in_turn(self) -> ArrayModel: ...

    def model(self) -> ArrayModel:
        """The positions alone. No file is read for them."""
        return self._by_input(self._in_turn())

    def response(self, frequency_hz: float) -> ArrayModel:
        """The positions, with the patterns and the coupling."""
        usual_facing = "outward" if isinstance(self, RingShape) else "boresight"
        return self._by_input(self.responding(self._in_turn().positions_m, frequency_hz, usual_facing))

    def _by_input(self, array: ArrayModel) -> ArrayModel:
        if self.order is None:
            return array
        _check_each_once("array.order", self.order, array.elements)
        order = list(self.order)
        patterns = array.patterns and array.patterns.of_elements(order)
        return ArrayModel(
            array.positions_m[order], coupling=array.coupling[np.ix_(order, order)], patterns=patterns
        )


class LineShape(_Shape):
    shape: Literal["line"]
    elements: Count
    pitch_m: Positive

    def _in_turn(self) -> ArrayModel:
        return ArrayModel.line(self.elements, self.pitch_m)


class RingShape(_Shape):
    shape: Literal["ring"]
    elements: Count
    radius_m: Positive

    def _in_turn(self) -> ArrayModel:
        return ArrayModel.ring(self.elements, self.radius_m)


class PanelShape(_Shape):
    shape: Literal["panel"]
    rows: Annotated[int, Field(ge=1, le=32)]
    columns: Annotated[int, Field(ge=1, le=32)]
    pitch_m: Positive
    row_pitch_m: Positive | None = None

    def _in_turn(self) -> ArrayModel:
        return ArrayModel.panel(self.rows, self.columns, self.pitch_m, self.row_pitch_m)


class LShape(_Shape):
    """Two level arms from element 0: first the one along boresight, then the one to the right."""

    shape: Literal["l"]
    arm_elements: Annotated[int, Field(ge=2, le=MAX_ELEMENTS // 2)]  # each with the corner
    pitch_m: Positive

    def _in_turn(self) -> ArrayModel:
        reaches_m = [n * self.pitch_m for n in range(self.arm_elements)]
        return ArrayModel([(x, 0, 0) for x in reaches_m] + [(0, -y, 0) for y in reaches_m[1:]])


class ScatteredShape(_Shape):
    shape: Literal["scattered"]
    positions_m: Annotated[list[tuple[float, float, float]], Field(max_length=MAX_ELEMENTS)]

    def _in_turn(self) -> ArrayModel:
        return ArrayModel(self.positions_m)


ArraySection = Annotated[
    LineShape | RingShape | PanelShape | LShape | ScatteredShape, Field(discriminator="shape")
]


class ModelErrorSection(Section):
    """A `ModelError` as files hold it."""

    phase_deg: NonNegative = 0.0
    gain_db: NonNegative = 0.0
    element_phase_deg: NonNegative = 0.0
    element_gain_db: NonNegative = 0.0

    def model(self) -> ModelError:
        return ModelError(self.phase_deg, self.gain_db, self.element_phase_deg, self.element_gain_db)
