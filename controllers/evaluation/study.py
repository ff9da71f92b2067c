"""What an accuracy test varies."""

import copy
import itertools
import math
from collections.abc import Mapping
from dataclasses import is_dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ...dsp import BandSelector, InputError, Manifold, angles_deg, unit_vector
from ...dsp.geometry.field import FieldOfView
from ...dsp.geometry.patterns import coverage_directions
from ...hal import Bench, SoftwareCombiner
from ...hal.bench_file import MAX_DWELLS
from ...hal.benches.live import live_bench
from ...hal.config.sections import Count, Positive, RadioFrequency
from ...hal.disk.files import Section
from ...hal.mock.scene import Decibels, Elevation
from ..direction_finder import DirectionFinder

_WIDEST_DEG = 60.0  # a line's beam is twice as wide there
_HIGHEST_DEG = 45.0  # where sources stand above a level array, since the zenith has no azimuth
_SOFTWARE_DWELLS = 8


def _listed(given: Any) -> Any:
    """One value stands for a list of it, and None for an empty one."""
    if isinstance(given, np.ndarray | np.generic):
        given = given.tolist()
    return given if isinstance(given, list | tuple | range) else () if given is None else [given]


def _named(given: Any) -> Any:
    """Each stage under the name that it has in the results."""
    if isinstance(given, Mapping):
        return given
    named: dict[str, Any] = {}
    for stage in given if isinstance(given, list | tuple) else [given]:
        is_object = not isinstance(stage, str | Path)
        name = type(stage).__name__ if is_object and not is_dataclass(stage) else str(stage)
        if is_object and name in named:
            raise ValueError(f"two of them would be called {name}: give a dictionary of names and stages")
        named[name] = stage
    return named


_Value = TypeVar("_Value")
Values = Annotated[
    tuple[_Value, ...], BeforeValidator(_listed), AfterValidator(lambda values: tuple(dict.fromkeys(values)))
]
Stages = Annotated[dict[str, Any], BeforeValidator(_named), Field(min_length=1)]
Azimuth = Annotated[float, Field(ge=-360, le=360)]


class Alternative(NamedTuple):
    """One way to run the loop. None stands for what the bench has."""

    design: str
    estimator: str
    dwells: int | None
    channels: int | None


class Case(NamedTuple):
    """One combination. Its level is the SNR or the generator's power, whichever the study steps, or else None."""

    alternative: Alternative
    frequency_hz: float
    level: float | None
    azimuth_deg: float


class Chaining(Protocol):
    """Puts a software combiner and any calibration behind a bench, as `sparsebeam.Chain` does."""

    def __call__(self, source: Bench, /, *, channels: int | None = None, dwells: int = ...) -> Bench: ...


def uncalibrated(source: Bench, /, *, channels: int | None = None, dwells: int = _SOFTWARE_DWELLS) -> Bench:
    """The `Chaining` that adds no calibration."""
    return source if channels is None else SoftwareCombiner(source, channels, dwells)


class Study(Section):
    """An accuracy test. Every combination of the listed values is run, and an empty list leaves the bench's own.

    angles_deg: the source's azimuths, as the array sees them. By default they span the field of view.
    snr_db: at one element. power_dbm: of the generator, which stays off without it. With both, the generator
      is turned down from that one power until the array has each SNR.
    designs, estimators: names or stages, or a dictionary of names and stages.
    neighbours_deg: further sources of a mock, as strong as the first and so far clockwise from it.
    source_deg: where a real source stands while the turntable is at zero, or the truth that a recording lacks.
    trials: for each combination. A trial is a new loop, which runs for `settle` frames and is then scored on
      `frames` more. By default 20, or every frame of a recording.
    one_board: keep a mock's board, and draw only the noise anew. Otherwise each trial has another board.
    max_error_deg: the RMSE for which the least level is sought.
    offset_hz: picks the signal nearest this offset from the centre frequency.
    loop: further arguments of `DirectionFinder`.
    """

    angles_deg: Values[Azimuth] = ()
    carriers_hz: Values[RadioFrequency] = ()
    snr_db: Values[Decibels] = ()
    power_dbm: Values[Decibels] = ()
    dwells: Values[Annotated[int, Field(ge=1, le=MAX_DWELLS)]] = ()
    channels: Values[Count] = ()
    designs: Stages = Field(default={"adaptive": "adaptive"})
    estimators: Stages = Field(default={"sbl": "sbl"})
    neighbours_deg: Values[Azimuth] = ()
    elevation_deg: Elevation | None = None
    source_deg: Azimuth | None = None
    trials: Annotated[int, Field(ge=1, le=10**6)] | None = None
    settle: Annotated[int, Field(ge=0)] = 1
    frames: Annotated[int, Field(ge=1)] = 1
    one_board: bool = False
    max_error_deg: Positive | None = None
    offset_hz: float | None = None
    loop: dict[str, Any] = Field(default={})

    @model_validator(mode="after")
    def _values_agree(self) -> Self:
        if self.snr_db and len(self.power_dbm) > 1:
            raise ValueError(
                "both the SNR and the generator's power are stepped: give one power, the highest"
            )
        if any(offset_deg % 360 == 0 for offset_deg in self.neighbours_deg):
            raise ValueError("a neighbour stands on the source itself: give its distance from it, in degrees")
        return self

    @property
    def trial_count(self) -> int:
        return self.trials or 20

    @property
    def alternatives(self) -> list[Alternative]:
        """The first is the one that the others are compared with."""
        choices = self.designs, self.estimators, self.dwells or [None], self.channels or [None]
        return list(itertools.starmap(Alternative, itertools.product(*choices)))

    def finder(self, bench: Bench, alternative: Alternative, seed: int) -> DirectionFinder:
        """A loop that shares no state with any other."""
        stages = {
            "design": self.designs[alternative.design],
            "estimator": self.estimators[alternative.estimator],
        }
        if self.offset_hz is not None:
            stages["band"] = BandSelector(offset_hz=self.offset_hz)
        return DirectionFinder(bench, seed=seed, **copy.deepcopy(self.loop | stages))

    def elevation_for(self, manifold: Manifold) -> float:
        if self.elevation_deg is not None:
            return self.elevation_deg
        usual_deg = min(float(angles_deg(manifold.field.front)[1]), _HIGHEST_DEG)
        patterns = manifold.array.patterns
        if patterns is None or patterns.covers(unit_vector(np.arange(360), usual_deg)).any():
            return usual_deg
        return round(float(np.median(angles_deg(coverage_directions()[patterns.covered])[1])), 1)

    def angles_for(self, manifold: Manifold) -> list[float]:
        """The azimuths to test, rising. By default, those of the usual ones that the array can report."""
        field = manifold.field
        if abs(self.elevation_deg or 0) == 90:
            raise InputError("a source straight above or below has no azimuth: give another --elevation")
        if field.shape == "line" and np.allclose(field.span[:, :2], 0):
            raise InputError(
                "an upright line sees no azimuth: give its positions as if it lay level, along y"
            )
        usual_deg = list(np.arange(-180.0, 180, 30))
        if not _sees_all_round(field):
            widest_deg = min(_WIDEST_DEG, 0.9 * field.unambiguous_deg)
            step_deg = math.floor(widest_deg / 6) or round(widest_deg / 6, 3)
            usual_deg = [_ahead_deg(field) + k * step_deg for k in range(-6, 7)]
        usable_deg = [azimuth_deg for azimuth_deg in usual_deg if not self._objection(manifold, azimuth_deg)]
        chosen_deg = [
            float(azimuth_deg) for azimuth_deg in sorted(self.angles_deg) or usable_deg or usual_deg
        ]
        for azimuth_deg in chosen_deg:
            if objection := self._objection(manifold, azimuth_deg):
                raise InputError(objection)
        return chosen_deg

    def _objection(self, manifold: Manifold, first_deg: float) -> str | None:
        """Why a source at that azimuth, or one of its neighbours, could only be misreported."""
        field, patterns = manifold.field, manifold.array.patterns
        elevation_deg = 0.0 if patterns and patterns.is_level_cut else self.elevation_for(manifold)
        for azimuth_deg in np.add(first_deg, [0, *self.neighbours_deg]):
            direction = unit_vector(azimuth_deg, elevation_deg)
            if not _sees_all_round(field) and direction @ field.front < -1e-9:
                return (
                    f"a source at {azimuth_deg:g}° is behind the array, and a {field.shape} cannot tell front "
                    f"from back: keep the angles within 90° of {_ahead_deg(field)}°"
                )
            if patterns and not patterns.covers(direction[None])[0]:
                return (
                    f"a source at {azimuth_deg:g}°, elevation {elevation_deg:g}°, lies beyond {patterns.name}: "
                    "keep --angles and --elevation within its angles"
                )
        return None


def _sees_all_round(field: FieldOfView) -> bool:
    return field.shape in ("ring", "volume") or field.is_level


def _ahead_deg(field: FieldOfView) -> int:
    return round(float(angles_deg(field.front)[0]))


def arranged(bench: Bench, alternative: Alternative, chain: Chaining) -> Bench:
    """`bench` with the alternative's dwells and channels. A software combiner cuts the bench's own frame."""
    setup = bench.setup
    if alternative.channels is not None and setup.full_array:
        return chain(bench, channels=alternative.channels, dwells=alternative.dwells or _SOFTWARE_DWELLS)
    if alternative.channels not in (None, setup.channels):
        raise InputError(f"{setup.name} is combined into {setup.channels} channels: leave out --channels")
    if alternative.dwells not in (None, setup.dwells):
        if (devices := live_bench(bench)) is None:
            raise InputError(
                f"{setup.name} was recorded with {setup.dwells} dwells a frame: leave out --dwells, or add "
                "--channels if it is a full array"
            )
        assert alternative.dwells is not None
        devices.set_dwells(alternative.dwells)
    return chain(bench)
