"""What the options of `beam`, `pattern` and `accept` stand for: a beam, and a bench with a source before it."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...calibration import Chain, transmitting
from ...dsp import Beam, InputError
from ...hal import open_bench
from ...hal.bench_file import BenchFile, load_bench_file
from ...hal.disk.files import is_bench_file
from ...hal.foreign.weights import read_weights
from ...hal.recording import find_recording, is_recording
from . import options
from .mock_reference import has_own_scene, place_reference
from .pattern_options import NO_PATTERNS, PatternOptions
from .rehearsal import ready_for_tone
from .wiring import wire


def beam_of(
    steer_deg: float | None,
    elevation_deg: float,
    nulls: Sequence[str] | None,
    taper: str,
    difference: bool,
    weights_file: Path | None,
) -> Beam:
    weights = None if weights_file is None else read_weights(weights_file)
    if steer_deg is None and weights is None:
        steer_deg = 0.0
    directions = [_direction(text, elevation_deg) for text in nulls or ()]
    return Beam(steer_deg, elevation_deg, taper, directions, difference, weights)


@dataclass(frozen=True)
class Stand:
    """A bench to measure, and the source that stands before it."""

    source: str
    calibration_file: Path | None
    azimuth_deg: float | None
    elevation_deg: float
    power_dbm: float | None
    turntable: bool
    emitters_deg: Sequence[float] | None
    uncalibrated: bool
    seed: int | None
    patterns: PatternOptions = NO_PATTERNS

    @property
    def source_deg(self) -> float:
        if self.azimuth_deg is None and self.emitters_deg and len(self.emitters_deg) == 1:
            return self.emitters_deg[0]
        return self.azimuth_deg or 0.0

    def benches(self, carriers: Sequence[str] | None) -> Generator[Chain, None, None]:
        """The bench at each carrier in turn, through its calibration. Close the iterator to mute and release it."""
        carriers_hz = sorted(set(options.carriers_hz(carriers)))
        with ready_for_tone(self.source, self.power_dbm):
            for tuning in [{"frequency_hz": hz} for hz in carriers_hz] or [{}]:
                with self._opened(tuning, len(carriers_hz) > 1) as bench:
                    yield bench

    @contextmanager
    def _opened(self, tuning: dict[str, float], several: bool) -> Iterator[Chain]:
        overrides = options.simulation_overrides(self.emitters_deg, self.uncalibrated, self.seed) | tuning
        overrides |= self.patterns.overrides
        file = None if is_recording(find_recording(self.source)) else _described(self.source)
        if isinstance(file, BenchFile):
            overrides = self._staged(file, overrides)
        elif several and file is not None and self.power_dbm is None:
            raise InputError("several carriers need the generator to follow them: add --transmit DBM")
        with ExitStack() as stack:
            bench = stack.enter_context(open_bench(self.source, overrides))
            chain = wire(stack, bench, calibration_file=self.calibration_file)
            stack.enter_context(transmitting(chain, self.power_dbm))
            yield chain

    def _staged(self, file: BenchFile, overrides: dict[str, Any]) -> dict[str, Any]:
        """A mock gets what an operator would set up: a turntable, and one tone unless the user set a scene."""
        if self.turntable and file.turntable is None:
            overrides["turntable"] = {"driver": "mock"}
        if not (self.emitters_deg or has_own_scene(file)):
            place = {"azimuth_deg": self.source_deg, "elevation_deg": self.elevation_deg}
            place_reference(overrides.setdefault("simulation", {}), file, place, self.power_dbm)
        return overrides


def _described(source: str) -> object:
    """Its bench file. Of anything else, `open_bench` will say what is wrong."""
    return load_bench_file(source) if is_bench_file(source) else None


def _direction(text: str, elevation_deg: float) -> tuple[float, float]:
    try:
        azimuth_deg, *rest = map(float, text.split(","))
        (elevation_deg,) = rest or [elevation_deg]
    except ValueError:
        raise InputError(f"--null is {text!r}: give an azimuth in degrees, or AZ,EL") from None
    return azimuth_deg, elevation_deg
