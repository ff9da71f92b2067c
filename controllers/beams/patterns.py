"""Measuring a beam's radiation pattern, by electronic scan or on a turntable."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ...dsp import (
    ArrayModel,
    Beam,
    Complexes,
    Dwell,
    Floats,
    InputError,
    Manifold,
    PatternFigures,
    unit_vector,
    wrap_deg,
)
from ...dsp.beams.figures import pattern_figures
from ...dsp.estimation.pictures import decibels
from ...hal import Bench
from ...hal.benches.live import live_bench
from ...hal.manual_turntable import turn_home
from ...hal.protocols import SlowCombiner
from .beamformer import Beamformer
from .meter import Meter, Reading, clipped, link_lost, no_signal
from .rotation import element_shares

_ATTEMPTS = 3
_LEAST_ANGLES = 3
_POINTS_PER_BEAMWIDTH = 8
_ROUND_STEPS_DEG = (5.0, 2.0, 1.0, 0.5, 0.2, 0.1)
_LEAST_RANGE_DB = 15.0  # from the peak down to the floor. Noise alone can show 10 dB.

_Point = tuple[float, float, float]


@dataclass(frozen=True, eq=False)
class Pattern:
    """A cut through a beam's pattern, at the beam's elevation.

    method: "rotation", "scan" or "turntable", as `measure_pattern` describes them.
    azimuth_deg, measured_db, predicted_db: (N,). Each curve counts from its own peak.
    floor_db: the noise hides what lies below this, so a null that reads as deep may be deeper.
    """

    beam: Beam
    frequency_hz: float
    method: str
    measured: PatternFigures
    predicted: PatternFigures
    floor_db: float
    flags: tuple[str, ...]
    azimuth_deg: Floats = field(repr=False)
    measured_db: Floats = field(repr=False)
    predicted_db: Floats = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The line that `sparsebeam pattern --json` prints."""
        return {
            "frequency_hz": self.frequency_hz,
            "method": self.method,
            "steer_deg": self.beam.azimuth_deg,
            "flags": list(self.flags),
            **asdict(self.measured),
            "predicted": asdict(self.predicted),
            "floor_db": self.floor_db,
            "azimuth_deg": self.azimuth_deg.tolist(),
            "measured_db": self.measured_db.tolist(),
            "predicted_db": self.predicted_db.tolist(),
        }


def measure_pattern(
    bench: Bench,
    beam: Beam | None = None,
    azimuths_deg: Sequence[float] | Floats | None = None,
    *,
    turntable: bool = False,
    scan: bool = False,
    source_deg: float = 0.0,
    dwells: int = 4,
    offset_hz: float | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Pattern:
    """Measure `beam` on one steady source that stands at the azimuth `source_deg` and the beam's elevation.

    By default the array stands still: each element's share of the held beam is measured, and is given the phase
    that a source at each azimuth would add. That shows neither element patterns nor errors of position.

    turntable: turn the array instead, which shows everything.
    scan: add those phases in the shifters instead, so that each azimuth has states, and errors, of its own.
      A bench with one channel or with shifters that move is always scanned so.
    azimuths_deg: by default the field of view, in about eight steps to a beamwidth. Nulls are added.
    dwells: at each azimuth of a scan or the turntable, behind a combiner.
    offset_hz: picks one of several signals.
    """
    if turntable and scan:
        raise InputError("a pattern is taken by a scan or on the turntable: give only one of them")
    if not np.isfinite(source_deg) or dwells < 1:
        raise InputError("give the source's azimuth in degrees, and at least 1 dwell")
    former = Beamformer(bench, beam)
    angles_deg = _angles_deg(former.manifold, former.beam, azimuths_deg)
    cut = _Cut(former, Meter(bench.setup, offset_hz), source_deg, dwells, progress or (lambda *_: None))
    method = "turntable" if turntable else "scan" if scan or not _can_rotate(bench) else "rotation"
    measure = {"turntable": cut.on_turntable, "scan": cut.by_scan, "rotation": cut.by_rotation}[method]
    seen_deg, power, floor = np.transpose(measure(angles_deg))

    measured_db = decibels(np.maximum(power, floor))
    floor_db = float(decibels(np.median(floor)) - measured_db.max())
    if floor_db > -_LEAST_RANGE_DB and floor.any():
        raise no_signal(bench.setup)
    shows_elements = turntable or bench.setup.array.patterns is None
    predicted_db = former.response_db(seen_deg) if shows_elements else cut.array_factor_db(seen_deg)
    return Pattern(
        beam=former.beam,
        frequency_hz=bench.setup.frequency_hz,
        method=method,
        measured=pattern_figures(seen_deg, measured_db, former.beam),
        predicted=pattern_figures(seen_deg, predicted_db, former.beam),
        floor_db=floor_db,
        flags=tuple(cut.flags),
        azimuth_deg=seen_deg,
        measured_db=measured_db - measured_db.max(),
        predicted_db=predicted_db - predicted_db.max(),
    )


def _can_rotate(bench: Bench) -> bool:
    """It takes a second channel to refer to, and dwells that are taken as they were asked for."""
    devices = live_bench(bench)
    if devices is None or devices.combiner is None:
        return False
    return bench.setup.channels > 1 and not isinstance(devices.combiner, SlowCombiner)


@dataclass(frozen=True)
class _Cut:
    """The three ways to measure. Each gives the azimuth, the power and its floor, for every one of its angles."""

    former: Beamformer
    meter: Meter
    source_deg: float
    dwells: int
    progress: Callable[[str, int, int], None]
    flags: dict[str, None] = field(default_factory=dict)

    def on_turntable(self, angles_deg: Floats) -> list[_Point]:
        bench = self.former.bench
        devices = live_bench(bench)
        if devices is None or devices.turntable is None:
            raise InputError(
                f"{bench.setup.name} has no [turntable]: add one to its bench file, or leave out --turntable"
            )
        turns_deg = self.source_deg - angles_deg
        points = []
        try:
            for turn_deg in self._counted(turns_deg):
                seen_deg = self.source_deg - devices.turntable.move_to(turn_deg)
                points.append((seen_deg, *_power(self.former, self._read_through(self.former))))
        except BaseException:
            devices.turntable.stop()
            raise
        nearest_home_deg = float(np.clip(0.0, turns_deg.min(), turns_deg.max()))
        turn_home(devices.turntable, nearest_home_deg)
        return points

    def by_scan(self, angles_deg: Floats) -> list[_Point]:
        """The weights w_n a_n(u) / a_n(u₀) answer the source at u₀ as w would answer one at u."""
        manifold = self.former.manifold
        beam = self.former.beam
        wanted = beam.element_weights(manifold)
        rejected = manifold.steering(beam.rejected)
        # A first look at the source finds its frequency, before any null can hide it.
        scanner = Beamformer(self.former.bench, Beam(self.source_deg, beam.elevation_deg))
        taken = self._read_through(scanner)
        points = []
        for angle_deg, shift in zip(self._counted(angles_deg), self._shifts(angles_deg).T, strict=True):
            scanner.aim(wanted * shift, rejected / shift[:, None])
            if scanner.phi is not None:  # a full array's samples serve for all weights
                taken = self._read_through(scanner)
            points.append((angle_deg, *_power(scanner, taken)))
        return points

    def by_rotation(self, angles_deg: Floats) -> list[_Point]:
        pointer = Beamformer(self.former.bench, Beam(self.source_deg, self.former.beam.elevation_deg))
        assert pointer.phi is not None
        if not any(reading.has_signal for _, reading in self._read_through(pointer)):
            raise no_signal(self.former.bench.setup)
        shares, floor = element_shares(self.former, pointer.phi, self._read, self.progress)
        powers = np.abs(shares @ self._shifts(angles_deg)) ** 2
        return [(angle_deg, power, floor) for angle_deg, power in zip(angles_deg, powers, strict=True)]

    def array_factor_db(self, angles_deg: Floats) -> Floats:
        """What a still array should show: its elements' patterns stay as they are towards the source."""
        source = unit_vector([self.source_deg], self.former.beam.elevation_deg)
        shares = self.former.weights * self.former.manifold.response(source)[:, 0]
        return decibels(np.abs(shares @ self._shifts(angles_deg)) ** 2)

    def _shifts(self, angles_deg: Floats) -> Complexes:
        """(M, N): a_n(u) / a_n(u₀) of the ideal array, for each azimuth against the source's."""
        manifold = self.former.manifold
        directions = unit_vector([self.source_deg, *angles_deg], self.former.beam.elevation_deg)
        steering = ArrayModel(manifold.array.positions_m).steering(directions, manifold.frequency_hz)
        return np.asarray(steering[:, 1:] / steering[:, :1])

    def _counted(self, angles_deg: Floats) -> Iterator[float]:
        for done, angle_deg in enumerate(angles_deg):
            self.progress("Pattern", done + 1, len(angles_deg))
            yield float(angle_deg)

    def _read_through(self, former: Beamformer) -> list[tuple[Dwell, Reading]]:
        return self._read(None if former.phi is None else np.array([former.phi] * self.dwells))

    def _read(self, phi: Complexes | None) -> list[tuple[Dwell, Reading]]:
        """A dwell for every Φ of (T, m, M). A frame that lacks one is taken again."""
        bench = self.former.bench
        for _ in range(_ATTEMPTS):
            frame = bench.acquire(phi)
            if frame is None:
                break
            if "clipped" in frame.flags:
                raise clipped()
            usable = [dwell for dwell in frame.dwells if dwell.is_finite]
            if len(usable) >= (1 if phi is None else len(phi)):
                self.flags.update(dict.fromkeys(frame.flags))
                return list(zip(usable, self.meter.read(usable), strict=True))
        raise link_lost(bench.setup)


def _power(former: Beamformer, taken: list[tuple[Dwell, Reading]]) -> tuple[float, float]:
    """The source's power in the beam's output, and its floor."""
    outputs = [(former.digital(dwell.phi), reading) for dwell, reading in taken]
    power = np.mean([reading.power(digital) for digital, reading in outputs])
    floor = np.mean([reading.floor(digital) for digital, reading in outputs])
    return float(power), float(floor / np.sqrt(len(outputs)))


def _angles_deg(manifold: Manifold, beam: Beam, given: Sequence[float] | Floats | None) -> Floats:
    if given is None:
        finest_deg = np.degrees(manifold.field.beamwidth_rad) / _POINTS_PER_BEAMWIDTH
        step_deg = next((step for step in _ROUND_STEPS_DEG if step <= finest_deg), finest_deg)
        all_round = manifold.field.shape in ("ring", "volume") or manifold.field.is_level
        given = np.arange(-180, 180, step_deg) if all_round else np.arange(-90, 90 + step_deg / 2, step_deg)
    angles_deg = np.unique(np.asarray(given, float))
    if len(angles_deg) < _LEAST_ANGLES or not np.isfinite(angles_deg).all():
        raise InputError(
            f"a pattern needs {_LEAST_ANGLES} or more azimuths, in degrees: make the step smaller"
        )
    exact_deg = [wrap_deg(beam.azimuth_deg or 0.0), *(wrap_deg(null_deg) for null_deg, _ in beam.nulls_deg)]
    within = [angle_deg for angle_deg in exact_deg if angles_deg[0] <= angle_deg <= angles_deg[-1]]
    return np.unique(np.round([*angles_deg, *within], 9))
