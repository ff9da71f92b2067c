"""`sparsebeam.evaluate`: an accuracy test on any source, through its calibration, with workers and a journal."""

import logging
from collections.abc import Callable, Generator, Mapping
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .._progress import Progress, no_progress
from ..calibration import Calibration, Chain, transmitting
from ..calibration.chain import CalibrationChoice
from ..calibration.report import calibration_fact
from ..controllers import Accuracy, Evaluation, Study
from ..controllers.evaluation.figures import accuracy_of
from ..controllers.evaluation.recorded import RecordedTrials
from ..controllers.evaluation.scoring import Trial
from ..controllers.evaluation.simulated import SimulatedTrials
from ..controllers.evaluation.study import Case
from ..controllers.evaluation.turntable import TurntableTrials
from ..dsp import InputError, Manifold
from ..hal import Bench, Replay, open_bench
from ..hal.bench_file import BenchFile, HardwareFile, load_bench_file
from ..hal.disk.files import is_bench_file, validate
from ..hal.mock import Source
from ..hal.opening import reserving
from .cluster import pool
from .commands.mock_reference import has_own_scene, place_reference
from .commands.wiring import calibration_for

_log = logging.getLogger(__name__)
_FRAMES_WORTH_WORKERS = 5000  # fewer take less time in this process than workers take to start
_USUAL_ANGLES = 13


def evaluate(
    source: str | Path | Bench,
    *,
    calibration: CalibrationChoice = None,
    overrides: Mapping[str, Any] | None = None,
    device: str | None = None,
    workers: int | None = 0,
    scheduler: str | None = None,
    journal: str | Path | None = None,
    resume: bool = False,
    progress: Progress = no_progress,
    each: Callable[[Accuracy], object] | None = None,
    **study: Any,
) -> Evaluation:
    """Measure bearing error against the truth. The other keywords say what to vary, and are those of `Study`.

    source: a preset, a bench file, a recording, or a bench that is open. A mock's file is simulated trial by trial.
      Other benches are turned on their turntable, and transmit only if `power_dbm` is given.
    calibration: as for `Chain`. overrides: as for `open_bench`. device: the board's name in the report.
    workers, scheduler: for simulated trials. None starts a process for each core, unless the study is small.
    journal: a file that keeps what is finished, so that a run with `resume` can go on after an interruption.
      It knows a stage by its `repr`, which must then be the same from run to run.
    each: is called with each combination's figures, as soon as they are known.
    """
    wanted = validate(Study, study, "the test")
    file = (
        load_bench_file(source, overrides)
        if isinstance(source, str | Path) and is_bench_file(source)
        else None
    )
    simulated = isinstance(file, BenchFile) and not _needs_devices(file, wanted)
    if not simulated and (workers or scheduler):
        raise InputError("only simulated trials can run on workers: leave out --workers and --scheduler")
    if scheduler is not None:
        workers = workers or None
    elif not simulated or (workers is None and _frames(wanted) < _FRAMES_WORTH_WORKERS):
        workers = 0

    trials: dict[Case, list[Trial]] = {}
    first = None
    opening = _Opening(source, file, dict(overrides or {}), wanted, calibration)
    with (
        pool(
            None if journal is None else Path(journal), resume=resume, workers=workers, scheduler=scheduler
        ) as running,
        closing(opening.simulated() if simulated else opening.measured()) as parts,
    ):
        for part, applied in parts:
            setup = part.setup()
            if first is None and setup.network is None and len(wanted.designs) > 1:
                _log.warning(
                    "%s has no combiner to set, so all designs give the same: add --channels", setup.name
                )
            first = first or (part, setup, applied)
            recorded = isinstance(part, RecordedTrials) and part.replay.path.stat().st_mtime_ns
            name = repr((file or setup.name, recorded, part.study, applied and applied.to_json()))
            with closing(part.run(partial(running.map, name=name), progress)) as outcomes:
                for case, outcome in outcomes:
                    trials[case] = outcome
                    if each is not None:
                        each(accuracy_of(case, trials))
    assert first is not None
    part, setup, applied = first
    path = (file and file.calibration) if calibration is None else calibration
    fact = None
    if applied is not None:
        fact = calibration_fact(applied, Path(path) if isinstance(path, str | Path) else None)
        device = device or applied.device
    return Evaluation(part.study, setup, part.method, trials, fact, device)


_Part = tuple[SimulatedTrials | TurntableTrials | RecordedTrials, Calibration | None]


@dataclass(frozen=True)
class _Opening:
    """Gives the trials of a source with their calibration: once, or for each carrier of a live bench."""

    source: str | Path | Bench
    file: BenchFile | HardwareFile | None
    overrides: dict[str, Any]
    study: Study
    calibration: CalibrationChoice

    def simulated(self) -> Generator[_Part, None, None]:
        file = self.file
        assert isinstance(file, BenchFile)
        choice = file.calibration if self.calibration is None else self.calibration
        applied = Calibration.load(choice) if isinstance(choice, str | Path) else choice or None
        # A calibration belongs to one board.
        study = self.study.model_copy(update={"one_board": self.study.one_board or applied is not None})
        chain = partial(Chain, calibration=applied or False)
        yield (
            SimulatedTrials(file, Path(str(self.source)).name, study, _mock_source(file, study), chain),
            applied,
        )

    def measured(self) -> Generator[_Part, None, None]:
        source = self.source
        if not isinstance(source, str | Path):
            if self.overrides or self.study.carriers_hz:
                raise InputError("an open bench cannot be changed or retuned: give its file")
            yield self._on(source)
        elif self.file is None:
            with open_bench(source, self.overrides) as recording:
                yield self._on(recording)
        else:
            if (
                isinstance(self.file, HardwareFile)
                and len(self.study.carriers_hz) > 1
                and not self.study.power_dbm
            ):
                raise InputError("several carriers need the generator to follow them: add --transmit DBM")
            with reserving(source):
                for tuning in [{"frequency_hz": hz} for hz in sorted(self.study.carriers_hz)] or [{}]:
                    with open_bench(source, self.overrides | self._staging() | tuning) as bench:
                        yield self._on(bench)

    def _on(self, bench: Bench) -> _Part:
        choice = self.calibration
        if isinstance(bench, Chain):
            if bench.setup.channels != bench.source.setup.channels or bench.recorder is not None:
                raise InputError("the test makes its own chain: pass the chain's source, and channels=")
            choice = (bench.calibration or False) if choice is None else choice
            bench = bench.source
        given = Path(choice) if isinstance(choice, str) else choice
        applied = None if given is False else calibration_for(bench, given)
        chain = partial(Chain, calibration=applied or False)
        if isinstance(bench, Replay):
            return RecordedTrials(bench, self.study, chain), applied
        return TurntableTrials(bench, self.study, chain, partial(transmitting, bench)), applied

    def _staging(self) -> dict[str, Any]:
        """What an operator would set up before a mock: a turntable, and the generator or else one source."""
        file = self.file
        study = self.study
        if not isinstance(file, BenchFile):
            return {}
        simulation = dict(self.overrides.get("simulation", {}))
        place = {"azimuth_deg": study.source_deg or 0.0, "elevation_deg": study.elevation_deg or 0.0}
        if study.power_dbm:
            place_reference(simulation, file, place, max(study.power_dbm))
        else:
            simulation["sources"] = [_mock_source(file, study).model_dump() | place]
        missing = [device for device in ("turntable", "generator") if getattr(file, device) is None]
        return {"simulation": simulation} | {device: {"driver": "mock"} for device in missing}


def _needs_devices(file: BenchFile, study: Study) -> bool:
    """Whether a mock is to rehearse a real test, with its generator or with a person at its turntable."""
    return bool(study.power_dbm) or (file.turntable is not None and file.turntable.driver != "mock")


def _mock_source(file: BenchFile, study: Study) -> Source:
    """The first of the user's own scene, held still. In place of a preset's scene, white noise of 10 dB."""
    manifold = Manifold(file.array.response(file.frequency_hz), file.frequency_hz)
    source = Source(azimuth_deg=0.0, elevation_deg=study.elevation_for(manifold))
    if has_own_scene(file):
        source = file.simulation.sources[0]
    if source.wired:
        raise InputError("the scene's first source is wired, and so has no bearing: put another first")
    changes = {"rate_deg_s": 0.0} | (
        {} if study.elevation_deg is None else {"elevation_deg": study.elevation_deg}
    )
    return source.model_copy(update=changes)


def _frames(study: Study) -> int:
    """About how many the study takes."""
    cases = len(study.alternatives) * (len(study.angles_deg) or _USUAL_ANGLES)
    cases *= (len(study.carriers_hz) or 1) * (len(study.snr_db) or 1)
    return cases * study.trial_count * (study.settle + study.frames)
