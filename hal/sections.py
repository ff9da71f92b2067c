"""The tables of a bench file that describe the array, whatever drives it."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ..dsp import ArrayModel, InputError, ModelError
from .files import Section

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


class Line(Section):
    shape: Literal["line"]
    elements: Count
    pitch_m: Positive

    def model(self) -> ArrayModel:
        return ArrayModel.line(self.elements, self.pitch_m)


class Ring(Section):
    shape: Literal["ring"]
    elements: Count
    radius_m: Positive

    def model(self) -> ArrayModel:
        return ArrayModel.ring(self.elements, self.radius_m)


class Panel(Section):
    shape: Literal["panel"]
    rows: Annotated[int, Field(ge=1, le=32)]
    columns: Annotated[int, Field(ge=1, le=32)]
    pitch_m: Positive
    row_pitch_m: Positive | None = None

    def model(self) -> ArrayModel:
        return ArrayModel.panel(self.rows, self.columns, self.pitch_m, self.row_pitch_m)


class LShape(Section):
    """Two level arms from element 0: first the one along boresight, then the one to the right."""

    shape: Literal["l"]
    arm_elements: Annotated[int, Field(ge=2, le=MAX_ELEMENTS // 2)]  # each with the corner
    pitch_m: Positive

    def model(self) -> ArrayModel:
        reaches_m = [n * self.pitch_m for n in range(self.arm_elements)]
        return ArrayModel([(x, 0, 0) for x in reaches_m] + [(0, -y, 0) for y in reaches_m[1:]])


class Scattered(Section):
    shape: Literal["scattered"]
    positions_m: Annotated[list[tuple[float, float, float]], Field(max_length=MAX_ELEMENTS)]

    def model(self) -> ArrayModel:
        return ArrayModel(self.positions_m)


ArraySection = Annotated[Line | Ring | Panel | LShape | Scattered, Field(discriminator="shape")]


class ModelErrorSection(Section):
    """A `ModelError` as files hold it."""

    phase_deg: NonNegative = 0.0
    gain_db: NonNegative = 0.0
    element_phase_deg: NonNegative = 0.0
    element_gain_db: NonNegative = 0.0

    def model(self) -> ModelError:
        return ModelError(self.phase_deg, self.gain_db, self.element_phase_deg, self.element_gain_db)
