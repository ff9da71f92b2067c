"""An accuracy test on a mock."""

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._progress import Progress, no_progress
from ...dsp import Manifold
from ...hal import Bench, MockBench, Setup
from ...hal.bench_file import BenchFile
from ...hal.mock.scene import Source
from .running import Map, Outcomes, resolved, trial_in_words, without_warnings
from .scoring import Trial, Truth, run_trial
from .study import Alternative, Case, Chaining, Study, arranged, uncalibrated

_BATCH = 25  # trials in a job: enough to outweigh sending it to a worker


@dataclass(frozen=True)
class SimulatedTrials:
    """Trials on a mock, each with a bench of its own, so that they can run anywhere and in any order.

    The board and the noise depend only on the file's seeds, the azimuth and the trial's number. Alternatives,
    levels and carriers are thus paired.

    source: the signal, and its place in the room. It is moved, unless the mock has a turntable to turn.
    """

    file: BenchFile
    name: str
    study: Study
    source: Source
    chain: Chaining = uncalibrated

    def bench(self, case: Case, number: int = 0) -> tuple[Bench, Truth, int]:
        """The bench of one trial, with its truth and a seed for its loop."""
        file = self.file
        # A range such as 0:360 ends where it began, and its last trials must not be copies of its first.
        place_deg = case.azimuth_deg % 360 + (0 if -180 <= case.azimuth_deg < 180 else 360)
        entropy = [file.simulation.seed, file.simulation.noise_seed, round(1e3 * place_deg), number]
        seed = int(np.random.SeedSequence(entropy).generate_state(1)[0])
        turn_deg = 0.0 if file.turntable is None else self.source.azimuth_deg - case.azimuth_deg
        truth = Truth(
            [case.azimuth_deg + offset_deg for offset_deg in (0, *self.study.neighbours_deg)],
            self.source.elevation_deg,
            self.source.snr_db if case.level is None else case.level,
            self.source.width_hz(file.sample_rate_hz),
        )
        draw = {"sources": (), "noise_seed" if self.study.one_board else "seed": seed}
        keys: dict[str, Any] = {"frequency_hz": case.frequency_hz, "calibration": None}
        keys["simulation"] = file.simulation.model_copy(update=draw)
        if file.combiner is not None and case.alternative.channels is not None:
            keys["receiver"] = file.receiver.model_copy(update={"channels": case.alternative.channels})
        mock = MockBench(file.model_copy(update=keys), self.name)
        mock.front_end.turntable_deg = turn_deg
        mock.front_end.sources = tuple(
            self.source.model_copy(update={"azimuth_deg": azimuth_deg + turn_deg, "snr_db": truth.snr_db})
            for azimuth_deg in truth.azimuths_deg
        )
        return arranged(mock, case.alternative, self.chain), truth, seed

    @property
    def method(self) -> str:
        boards = (
            "The board was the same throughout"
            if self.study.one_board
            else "Each trial had a board of its own"
        )
        return f"The bench and the source were simulated. {trial_in_words(self.study)} {boards}."

    def setup(self) -> Setup:
        """That of the first case. Boards that differ have no one serial number."""
        carrier_hz = min(self.study.carriers_hz, default=self.file.frequency_hz)
        setup = self.bench(Case(self.study.alternatives[0], carrier_hz, None, 0.0))[0].setup
        shared = {key: value for key, value in setup.conditions.items() if key != "board_serial"}
        return setup if self.study.one_board else replace(setup, conditions=shared)

    def run(self, mapped: Map = map, progress: Progress = no_progress) -> Outcomes:
        study = self.study
        carriers_hz = sorted(study.carriers_hz) or [self.file.frequency_hz]
        angles_deg = study.angles_for(Manifold(self.file.array.response(carriers_hz[-1]), carriers_hz[-1]))
        if study.source_deg is not None and not study.angles_deg and self.file.turntable is None:
            angles_deg = [study.source_deg]  # as on a real bench without one
        levels = sorted(study.snr_db) or [self.source.snr_db]
        as_run = {alternative: self._tried(alternative, carriers_hz[0]) for alternative in study.alternatives}
        combinations = itertools.product(carriers_hz, levels, angles_deg, as_run)
        cases = [Case(alternative, hz, level, angle) for hz, level, angle, alternative in combinations]
        numbers = range(study.trial_count)
        batches = [numbers[first : first + _BATCH] for first in numbers[::_BATCH]]
        outcomes = iter(mapped(self._batch, list(itertools.product(cases, batches))))
        for done, case in enumerate(cases):
            trials: list[Trial] = []
            for _ in batches:
                trials += next(outcomes)
                progress("Trials", done * len(numbers) + len(trials), len(cases) * len(numbers))
            yield case._replace(alternative=as_run[case.alternative]), trials

    def _tried(self, alternative: Alternative, carrier_hz: float) -> Alternative:
        """Refuse a wrong alternative now, and compile its kernels for the workers to load."""
        with without_warnings():
            bench, *_ = self.bench(Case(alternative, carrier_hz, None, 0.0))
        finder = self.study.finder(bench, alternative, 0)
        finder.warm_up()
        return resolved(alternative, finder)

    def _batch(self, job: tuple[Case, range]) -> list[Trial]:
        case, numbers = job
        trials = []
        with without_warnings():
            for number in numbers:
                bench, truth, seed = self.bench(case, number)
                with bench:
                    finder = self.study.finder(bench, case.alternative, seed)
                    trials.append(run_trial(finder, truth, self.study.settle, self.study.frames, number))
        return trials
