"""The acceptance test: a board's elements, beam patterns and bearings against the user's limits."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from ..._progress import Progress, no_progress
from ...dsp import Beam, Complexes, Floats, InputError, unit_vector
from ...hal import Bench, Replay, Setup
from ...hal.benches.live import live_bench
from ...hal.protocols import innermost
from ..evaluation.figures import Evaluation, device_name
from ..evaluation.recorded import RecordedTrials
from ..evaluation.study import Study
from ..evaluation.turntable import TurntableTrials
from .elements import ElementSurvey, survey_elements
from .limits import BeamLimits, BearingLimits, ElementLimits, Limits
from .meter import Meter
from .patterns import Pattern, measure_pattern


@dataclass(frozen=True)
class Verdict:
    """One limit, named by its key, on the elements, on one beam or on the bearings.

    measured: None if the measurement did not show it, which fails. detail: names the fault, if there is one.
    """

    subject: str
    key: str
    limit: float
    measured: float | None
    passed: bool
    detail: str = ""

    @classmethod
    def on(cls, subject: str, key: str, limit: float, measured: float | None, detail: str = "") -> "Verdict":
        """`key` starts with `max_` or `min_`."""
        if measured is None:
            return cls(subject, key, limit, None, False, detail or "the pattern does not show it")
        passed = measured <= limit if key.startswith("max_") else measured >= limit
        return cls(subject, key, limit, float(measured), bool(passed), detail)


@dataclass(frozen=True, eq=False)
class Acceptance:
    """The outcome for one device. `conditions` are its parts' identities and settings, as they report them."""

    device: str
    time: datetime
    frequency_hz: float
    conditions: Mapping[str, str | float]
    verdicts: tuple[Verdict, ...]
    patterns: tuple[Pattern, ...] = field(repr=False)
    gain_errors_db: Floats | None = field(default=None, repr=False)
    phase_errors_deg: Floats | None = field(default=None, repr=False)
    bearings: Evaluation | None = field(default=None, repr=False)

    @classmethod
    def unfinished(cls, device: str | None, bench: Setup | str, cause: str) -> "Acceptance":
        """The failure of a test that could not be run to its end. bench: its name, if it never opened."""
        verdict = Verdict.on("the test", "max_unfinished", 0, 1, cause)
        if isinstance(bench, str):
            return cls(device or Path(bench).name, datetime.now(UTC), 0.0, {}, (verdict,), ())
        return cls(
            device or device_name(bench),
            datetime.now(UTC),
            bench.frequency_hz,
            bench.conditions,
            (verdict,),
            (),
        )

    @property
    def title(self) -> str:
        return self.device + (f" at {self.frequency_hz / 1e9:.6g} GHz" if self.frequency_hz else "")

    @property
    def passed(self) -> bool:
        return all(verdict.passed for verdict in self.verdicts)

    def to_dict(self) -> dict[str, Any]:
        """The line that `sparsebeam accept --json` prints."""
        return {
            "device": self.device,
            "passed": self.passed,
            "time": self.time.isoformat(timespec="seconds"),
            "frequency_hz": self.frequency_hz,
            "conditions": dict(self.conditions),
            "verdicts": [asdict(verdict) for verdict in self.verdicts],
        }


def accept(
    bench: Bench,
    limits: Limits | str | Path,
    *,
    device: str | None = None,
    turntable: bool = False,
    source_deg: float = 0.0,
    offset_hz: float | None = None,
    progress: Callable[[str, int, int], None] | None = None,
) -> Acceptance:
    """Test `bench` on one steady source at the azimuth `source_deg`, as `measure_pattern` does.

    Beams go through any calibration of the bench, and element errors are what that calibration leaves.
    device: its name in the report. By default, the serial numbers that its parts state, or the bench's name.
    """
    limits = limits if isinstance(limits, Limits) else Limits.load(limits)
    setup = bench.setup
    started = datetime.now(UTC)
    verdicts: list[Verdict] = []
    gain_errors_db = phase_errors_deg = None
    if limits.elements is not None:
        devices = live_bench(bench)
        if devices is None:
            raise InputError(
                f"{setup.name} has no devices to test: give a bench file, or leave out [elements]"
            )
        survey = survey_elements(devices, source_deg, Meter(setup, offset_hz), progress or no_progress)
        calibration = getattr(bench, "calibration", None)
        known = (
            None
            if calibration is None
            else calibration.total_gains(setup.frequency_hz, unit_vector(source_deg))
        )
        gain_errors_db, phase_errors_deg = _errors(survey, known)
        verdicts += _on_elements(limits.elements, survey, gain_errors_db, phase_errors_deg)

    patterns = []
    for wanted in limits.beams:
        pattern = measure_pattern(
            bench,
            wanted.beam,
            turntable=turntable,
            source_deg=source_deg,
            offset_hz=offset_hz,
            progress=progress,
        )
        patterns.append(pattern)
        verdicts += _on_beam(wanted, pattern)

    bearings = None
    if limits.bearings is not None:
        study = Study(
            angles_deg=limits.bearings.angles_deg, trials=limits.bearings.trials, offset_hz=offset_hz
        )
        bearings = _take_bearings(bench, study, source_deg, progress or no_progress)
        verdicts += _on_bearings(limits.bearings, bearings)

    return Acceptance(
        device=device or device_name(setup),
        time=started,
        frequency_hz=setup.frequency_hz,
        conditions=setup.conditions,
        verdicts=tuple(verdicts),
        patterns=tuple(patterns),
        gain_errors_db=gain_errors_db,
        phase_errors_deg=phase_errors_deg,
        bearings=bearings,
    )


def describe_beam(beam: Beam) -> str:
    """A few words that tell one beam from another."""
    words = ["difference beam" if beam.difference else "beam"]
    if beam.azimuth_deg is not None:
        words[0] += f" at {round(beam.azimuth_deg, 2):g}°"
    if beam.weights is not None or beam.taper != "uniform":
        words.append(beam.taper if beam.weights is None else "own weights")
    return ", ".join(words + [f"null at {round(azimuth_deg, 2):g}°" for azimuth_deg, _ in beam.nulls_deg])


def _errors(survey: ElementSurvey, known: Complexes | None) -> tuple[Floats, Floats]:
    """(M,) each, in dB and degrees against the median element. NaN stands for a dead one.

    Without a calibration, receivers have any phase, so behind a combiner phases count within each channel.
    """
    live = survey.live if known is None else survey.live & (known != 0)
    ratio = np.full(len(live), np.nan, complex)
    ratio[live] = survey.gains[live] / (1 if known is None else known[live])
    gain_db = 20 * np.log10(np.abs(ratio))
    phase_deg = np.full(len(live), np.nan)
    combined = len(set(survey.channels)) < len(live)
    groups = survey.channels if known is None and combined else np.zeros(len(live))
    for group in np.unique(groups[live]):
        members = live & (groups == group)
        about_mean_deg = np.angle(
            ratio[members] * np.sum(ratio[members] / np.abs(ratio[members])).conj(), deg=True
        )
        phase_deg[members] = about_mean_deg - np.median(about_mean_deg)
    return gain_db - np.nanmedian(gain_db), phase_deg


def _on_elements(
    limits: ElementLimits, survey: ElementSurvey, gain_db: Floats, phase_deg: Floats
) -> Iterator[Verdict]:
    dead = np.flatnonzero(~survey.live)
    names = "; ".join(f"element {element} is dead" for element in dead)
    yield Verdict.on("elements", "max_dead", limits.max_dead, len(dead), names)
    if survey.finest_step_deg is not None:
        faults = [
            f"element {n}: phase bit {bit} ({step:.3g}°) is stuck" for n, bit, step in survey.stuck_bits
        ]
        tested = f"steps down to {survey.finest_step_deg:.3g}° were tested"
        count = len(faults) if faults or survey.finest_step_deg <= 180 else None
        detail = "; ".join(faults) or (tested if count == 0 else "the source is too weak to show any bit")
        yield Verdict.on("elements", "max_stuck_bits", limits.max_stuck_bits, count, detail)
    for key, errors, unit in (("max_gain_error_db", gain_db, " dB"), ("max_phase_error_deg", phase_deg, "°")):
        if (limit := getattr(limits, key)) is not None:
            worst = int(np.nanargmax(np.abs(errors)))
            culprits = np.flatnonzero(np.abs(errors) > limit).tolist() or [worst]
            detail = "; ".join(f"element {n} is off by {errors[n]:+.1f}{unit}" for n in culprits)
            yield Verdict.on("elements", key, limit, abs(errors[worst]), detail)


def _on_beam(limits: BeamLimits, pattern: Pattern) -> Iterator[Verdict]:
    figures = pattern.measured
    subject = describe_beam(pattern.beam)
    error_deg = figures.pointing_error_deg
    pointing = "" if error_deg is None else f"it points at {limits.steer_deg + error_deg:.2f}°"
    depths_db = [depth for depth in figures.null_depths_db if depth is not None]
    depth_db = min(depths_db) if depths_db and len(depths_db) == len(figures.null_depths_db) else None
    hidden = f"noise hides what lies below {pattern.floor_db:.0f} dB: raise the source's power"
    too_noisy = (limits.min_null_depth_db or 0) > -pattern.floor_db
    measured = {
        "max_pointing_error_deg": (None if error_deg is None else abs(error_deg), pointing),
        "min_beamwidth_deg": (figures.beamwidth_deg, ""),
        "max_beamwidth_deg": (figures.beamwidth_deg, ""),
        "max_sidelobe_db": (figures.sidelobe_db, ""),
        "min_null_depth_db": (depth_db, hidden if too_noisy else ""),
    }
    for key, (value, detail) in measured.items():
        if (limit := getattr(limits, key)) is not None:
            yield Verdict.on(subject, key, limit, value, detail)


def _take_bearings(bench: Bench, study: Study, source_deg: float, progress: Progress) -> Evaluation:
    """At the study's angles, or else only where the source stands. A recording has its own bearings."""
    source = innermost(bench)
    trials: RecordedTrials | TurntableTrials
    if isinstance(source, Replay):
        trials = RecordedTrials(source, study, lambda *_, **__: bench)
    else:
        placed = {"source_deg": source_deg, "angles_deg": study.angles_deg or (source_deg,)}
        trials = TurntableTrials(bench, study.model_copy(update=placed))
    return Evaluation(trials.study, bench.setup, trials.method, dict(trials.run(progress=progress)))


def _on_bearings(limits: BearingLimits, bearings: Evaluation) -> Iterator[Verdict]:
    """The RMSE and the false alarms count over all azimuths together. Other limits hold at the worst one."""
    rows = bearings.rows
    rarest = min(rows, key=lambda row: row.detected)
    biased = max(rows, key=lambda row: abs(row.bias_deg or 0))
    furthest = max(rows, key=lambda row: row.worst_deg or 0)
    rmses_deg = [row.rmse_deg for row in bearings.overall if row.rmse_deg is not None]
    flags = ", ".join(sorted({flag for row in rows for flag in row.flags}))
    flagged = flags and f"frames were flagged {flags}"
    measured = {
        "min_detected": (rarest.detected, f"at {rarest.azimuth_deg:zg}°" * (rarest.detected < 1)),
        "max_rmse_deg": (max(rmses_deg, default=None), flagged),
        "max_bias_deg": (biased.bias_deg and abs(biased.bias_deg), f"at {biased.azimuth_deg:zg}°"),
        "max_error_deg": (furthest.worst_deg, f"at {furthest.azimuth_deg:zg}°"),
        "max_false_alarms": (max(row.false_alarms for row in bearings.overall), flagged),
    }
    for key, (value, detail) in measured.items():
        if (limit := getattr(limits, key)) is not None:
            yield Verdict.on(
                "bearings", key, limit, value, "the source was never found" if value is None else detail
            )
