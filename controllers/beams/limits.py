"""The limits file of an acceptance test. docs/acceptance.md describes each key."""

import tomllib
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ...dsp import Beam, InputError
from ...hal.config.sections import NonNegative, Positive
from ...hal.disk.files import Section, check_nesting, read_text, too_deep, validate
from ..evaluation.figures import LEAST_DETECTED
from ..evaluation.study import Azimuth

Tolerated = Annotated[int, Field(ge=0)]


class ElementLimits(Section):
    """The most that any element may differ from the others, and how many faults are tolerated."""

    max_gain_error_db: NonNegative | None = None
    max_phase_error_deg: NonNegative | None = None
    max_dead: Tolerated = 0
    max_stuck_bits: Tolerated = 0


class BeamLimits(Section):
    """A beam to form, and the limits on its measured pattern."""

    steer_deg: float = 0.0
    taper: str = "uniform"
    nulls_deg: tuple[float, ...] = ()
    difference: bool = False
    max_pointing_error_deg: NonNegative | None = None
    min_beamwidth_deg: Positive | None = None
    max_beamwidth_deg: Positive | None = None
    max_sidelobe_db: Annotated[float, Field(le=0)] | None = None
    min_null_depth_db: NonNegative | None = None

    @property
    def beam(self) -> Beam:
        return Beam(self.steer_deg, taper=self.taper, nulls=self.nulls_deg, difference=self.difference)

    @model_validator(mode="after")
    def _can_be_tested(self) -> Self:
        if not any(value is not None for key, value in self if key.startswith(("min_", "max_"))):
            raise ValueError("has no limit: add one, such as max_sidelobe_db = -12")
        if self.min_null_depth_db is not None and not self.beam.rejected.size:
            raise ValueError("min_null_depth_db needs a null: add nulls_deg, or difference = true")
        return self


class BearingLimits(Section):
    """The azimuths at which to take bearings, and the limits on their errors. Shares run from 0 to 1."""

    angles_deg: tuple[Azimuth, ...] = ()
    trials: Annotated[int, Field(ge=1, le=10**6)] = 20
    max_rmse_deg: NonNegative | None = None
    max_bias_deg: NonNegative | None = None
    max_error_deg: NonNegative | None = None
    min_detected: Annotated[float, Field(gt=0, le=1)] = LEAST_DETECTED
    max_false_alarms: Annotated[float, Field(ge=0, le=1)] | None = None


class Limits(Section):
    """What a board must meet."""

    version: Literal[1] = 1
    elements: ElementLimits | None = None
    beams: tuple[BeamLimits, ...] = ()
    bearings: BearingLimits | None = None

    @model_validator(mode="after")
    def _can_fail(self) -> Self:
        if self.elements is None and not self.beams and self.bearings is None:
            raise ValueError(
                "it holds no limit, so any board would pass: add [elements], [[beams]] or [bearings]"
            )
        for limits in self.beams:
            _ = limits.beam  # refuses a wrong taper now, before anything is measured
        return self

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """From a TOML file."""
        try:
            content = tomllib.loads(read_text(Path(path)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}. Correct it") from error
        except RecursionError:
            raise too_deep(path) from None
        check_nesting(content, path)
        return validate(cls, content, path)
