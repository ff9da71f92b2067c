"""Calibrating over turntable angles and frequencies, in a way that survives an interruption."""

import io
import json
import logging
import math
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._progress import Progress, no_progress
from ..dsp import ArrayModel, BandSelector, InputError, wrap_deg
from ..hal import Bench, LiveBench, Recorder, Setup, Turntable, open_bench
from ..hal.benches.live import read_sensors
from ..hal.disk.writing import write_whole
from ..hal.manual_turntable import turn_home
from .file.calibration import Calibration
from .file.state_tables import StateTables
from .measure.placement import WIRED_RANGE_M, stated_range_m
from .measure.references import ReferenceMeasurements, measure_reference
from .measure.state_sweep import measure_states, stepped_network
from .procedures import receiver_change, transmitting
from .solvers.gating import check_carriers
from .solvers.methods import Visits, default_method, solve_visits
from .solvers.reference import assemble, solve_gains
from .solvers.sweep import LEAST_BEARINGS

JOURNAL_VERSION = 1
_log = logging.getLogger(__name__)
_FAINTEST = 0.03  # of the strongest element, for another to show how its receiver has changed
_JUMP = 4.0  # deviations: a smaller change of the receivers across an interruption is taken for noise


def sweep(
    source: str | Path,
    turntable_deg: Sequence[float] = (),
    frequencies_hz: Sequence[float] = (),
    *,
    power_dbm: float | None = None,
    azimuth_deg: float = 0.0,
    elevation_deg: float = 0.0,
    dwells: int | None = None,
    states: bool | StateTables = False,
    journal: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    band: BandSelector | None = None,
    force: bool = False,
    progress: Progress = no_progress,
    range_m: float | None = None,
    wired: bool = False,
    coherent_dwells: bool = False,
    gate_echoes: bool = False,
    patterns: ArrayModel | None = None,
    record: str | Path | None = None,
    overwrite: bool = False,
) -> Calibration:
    """Open the bench `source` at each frequency, and take coded dwells at each angle of its turntable.

    Without angles the turntable is left alone, and without frequencies the bench keeps its own.
    power_dbm: of the bench's generator. Without it nothing is sent, and a source must be there already.
    azimuth_deg, elevation_deg: of the source, with the turntable at 0°.
    journal: a file that keeps every finished stop. The same call goes on from there; the caller removes it.
    record: the base name of a recording of every stop that this call measures. `overwrite` replaces one.
    gate_echoes: reject what ripples over the frequencies. `calibrate` explains the other arguments.
    """
    angles_deg = sorted(set(map(float, turntable_deg)))
    band = band or BandSelector()
    tunings_hz = sorted(set(map(float, frequencies_hz)))
    if angles_deg and (len(angles_deg) < LEAST_BEARINGS or not all(map(math.isfinite, angles_deg))):
        raise InputError(f"a sweep needs {LEAST_BEARINGS} or more angles, in degrees: make its step smaller")
    if len(tunings_hz) > 1 and power_dbm is None:
        raise InputError("several frequencies need the generator to follow them: add --transmit DBM")
    if angles_deg and wired:
        raise InputError("a wired reference has no direction to sweep: leave out --wired or --sweep")
    if gate_echoes:
        check_carriers(np.array(tunings_hz))
    range_m = stated_range_m(range_m, wired)
    plan: list[Any] = [angles_deg, tunings_hz, power_dbm, azimuth_deg, elevation_deg, dwells]
    if range_m is not None or coherent_dwells:
        plan += [range_m, coherent_dwells]
    stops: list[float | None] = [*angles_deg] or [None]
    kept = _Journal(None if journal is None else Path(journal), [])
    sensors: dict[str, float] = {}
    tables = None if isinstance(states, bool) else states

    def solved(tables: StateTables | None) -> Calibration:
        visits = Visits(ReferenceMeasurements.joined(kept.stops).by_bearing(), setup, patterns, force)
        return solve_visits(visits, default_method(visits, gate_echoes), tables)

    recorder = None
    with ExitStack() as recording:
        for index, tuning in enumerate([{"frequency_hz": hz} for hz in tunings_hz] or [{}]):
            last = index >= len(tunings_hz) - 1
            with open_bench(source, {**(overrides or {}), **tuning}) as bench:
                setup = bench.setup
                if recorder is not None:
                    recorder.continue_on(bench)
                elif record is not None:
                    recorder = Recorder(bench, record, range_m=range_m or None, overwrite=overwrite)
                    recording.callback(recorder.finish)
                place = azimuth_deg, elevation_deg
                stand = _Stand(bench, recorder, place, range_m, dwells, band, coherent_dwells, index)
                stand.check(turning=bool(angles_deg), states=states is True)
                if not index:
                    serials = [value for key, value in setup.conditions.items() if key.endswith("_serial")]
                    array = setup.array.positions_m.tolist(), setup.channels, setup.frequency_hz
                    kept.resume([*plan, *array, serials])
                done = kept.stops[index * len(stops) :][: len(stops)]
                if len(done) == len(stops) and not (last and states is True):
                    continue
                with transmitting(bench, power_dbm):
                    if 0 < len(done) < len(stops):
                        again = stand.measure(stops[len(done) - 1])
                        kept.stops[index * len(stops) :] = _rejoined(done, again, setup)
                    for angle_deg in stops[len(done) :]:
                        kept.add(stand.measure(angle_deg))
                        progress("Sweep", len(kept.stops), len(stops) * max(len(tunings_hz), 1))
                    if angles_deg:
                        turn_home(stand.turntable, min(max(0.0, angles_deg[0]), angles_deg[-1]))
                    if last and states is True:
                        rough = solved(None)
                        tables = measure_states(
                            bench, rough.total_gains(setup.frequency_hz) * rough.live, band, progress
                        )
                sensors = read_sensors(bench)
    return solved(tables).model_copy(update={"sensors": sensors})


@dataclass(frozen=True)
class _Stand:
    """An open bench, and the source that it is turned before."""

    bench: Bench
    recorder: Recorder | None
    bearing_deg: tuple[float, float]
    range_m: float | None
    dwells: int | None
    band: BandSelector
    coherent_dwells: bool
    carrier: int  # its number in the sweep

    def check(self, turning: bool, states: bool) -> None:
        bench = self.bench
        if not isinstance(bench, LiveBench) or (turning and bench.turntable is None):
            raise InputError(
                f"{bench.setup.name} has no [turntable]: give a bench file with one, or leave out --sweep"
            )
        if states:
            stepped_network(bench.setup)

    @property
    def turntable(self) -> Turntable:
        assert isinstance(self.bench, LiveBench)
        assert self.bench.turntable is not None
        return self.bench.turntable

    def measure(self, angle_deg: float | None) -> ReferenceMeasurements:
        reached_deg = 0.0 if angle_deg is None else self.turntable.move_to(angle_deg)
        bearing_deg = wrap_deg(self.bearing_deg[0] - reached_deg), self.bearing_deg[1]
        # Other codes at each stop, so that the errors of single states average out over the sweep.
        seed = round(1000 * ((angle_deg or 0.0) % 360)) + self.carrier
        if self.recorder is not None and self.range_m != WIRED_RANGE_M:
            self.recorder.bearing_deg = bearing_deg
        return measure_reference(
            self.recorder or self.bench,
            bearing_deg,
            dwells=self.dwells,
            band=self.band,
            seed=seed,
            range_m=self.range_m,
            coherent_dwells=self.coherent_dwells,
        )


def _rejoined(
    done: list[ReferenceMeasurements], again: ReferenceMeasurements, setup: Setup
) -> list[ReferenceMeasurements]:
    """The stops before an interruption as the receivers would show them now. `again` repeats the last."""
    # Only the change matters, so the gains may hold the elements' patterns too.
    points = ArrayModel(setup.array.positions_m)
    solved = partial(solve_gains, done[-1], setup, points, force=True)
    levels = np.abs(solved(live=np.ones(points.elements, bool)).response.element_gains)
    heard = levels >= min(_FAINTEST * levels.max(), np.sort(levels)[-2])
    before = assemble([solved(live=heard)], done[-1], setup, method="reference")
    change, variance = receiver_change(again, before, setup.receiver_noise)
    if np.abs(change - 1).max() < _JUMP * math.sqrt(2 * variance):
        return done
    if unheard := sorted(set(before.element_channels) - set(np.compress(heard, before.element_channels))):
        _log.warning(
            "the receivers have changed since the interruption, and channel %s hears too little here to show how: "
            "unless its element is dead, remove the finished stops and sweep again",
            ", ".join(map(str, unheard)),
        )
    return [stop.scaled(change) for stop in done]


@dataclass
class _Journal:
    """The finished stops of a sweep, in a NumPy archive that is replaced whole after each."""

    path: Path | None
    stops: list[ReferenceMeasurements]
    plan: str = ""

    def resume(self, plan: list[Any]) -> None:
        self.plan = json.dumps([JOURNAL_VERSION, *plan])
        if self.path is None or not self.path.exists():
            return
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                planned = str(archive["plan"])
                lengths = archive["lengths"]
                # Release 0.1.0 stored fewer fields, and the others have defaults.
                names = [field.name for field in fields(ReferenceMeasurements) if field.name in archive]
                whole = ReferenceMeasurements(**{name: archive[name] for name in names})
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.path} is not the journal of a sweep: move it away, and start again"
            ) from error
        if planned != self.plan:
            raise InputError(
                f"{self.path} holds part of another sweep: repeat that command to finish it, "
                "or remove the file to start this one"
            )
        stop_of = np.repeat(np.arange(len(lengths)), lengths)
        self.stops = [whole[stop_of == stop] for stop in range(len(lengths))]

    def add(self, stop: ReferenceMeasurements) -> None:
        self.stops.append(stop)
        if self.path is not None:
            content = io.BytesIO()
            arrays = vars(ReferenceMeasurements.joined(self.stops))
            np.savez(content, plan=self.plan, lengths=[len(stop) for stop in self.stops], **arrays)
            write_whole(self.path, content.getvalue(), overwrite=True)
