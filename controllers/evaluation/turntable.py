"""An accuracy test on a live bench, with its turntable and its generator."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from ..._progress import Progress, no_progress
from ...dsp import InputError, Manifold, cramer_rao_deg, wrap_deg
from ...hal import Bench, MockBench, Setup, Turntable
from ...hal.benches.live import live_bench
from ...hal.manual_turntable import turn_home
from .running import Map, Outcomes, resolved, trial_in_words, without_warnings
from .scoring import Trial, Truth, run_trial
from .study import Alternative, Case, Chaining, Study, arranged, uncalibrated

_REFERENCE_FRAMES = 5


@dataclass
class TurntableTrials:
    """Trials on an open bench, at its one carrier. Alternatives take turns, so that drift affects them alike.

    transmit: keeps the generator on at a power in dBm, for a block. It is off while the table turns.
    """

    bench: Bench
    study: Study
    chain: Chaining = uncalibrated
    transmit: Callable[[float], AbstractContextManager[None]] | None = None

    def __post_init__(self) -> None:
        study = self.study
        setup = self.bench.setup
        devices = live_bench(self.bench)
        if devices is None:
            raise InputError(f"{setup.name} has no devices to test: give a bench file")
        if study.neighbours_deg:
            raise InputError("only a simulated test can add sources: leave out --neighbour")
        if study.snr_db and not study.power_dbm:
            raise InputError(
                f"on {setup.name} the generator has to set the SNR: add --transmit DBM, the most that it may send"
            )
        self._devices = devices
        self._own_dwells = devices.setup.dwells
        self._carrier_hz = setup.asked_frequency_hz or setup.frequency_hz
        self._source_deg = study.source_deg or 0.0
        with without_warnings():  # a calibration may hold the patterns, and with them the field of view
            manifold = Manifold(self.chain(self.bench).setup.array, setup.frequency_hz)
        self._elevation_deg = study.elevation_deg or 0.0
        self._angles_deg = study.angles_for(manifold)
        if devices.turntable is None:
            if set(study.angles_deg) - {self._source_deg}:
                raise InputError(
                    f'{setup.name} has no turntable to set the angles: add turntable = {{ driver = "manual" }} to '
                    "its bench file, or leave them out and say with --azimuth where the source stands"
                )
            self._angles_deg = [self._source_deg]
        self._stop: tuple[float, float] | None = None  # the source's azimuth, as asked for and as reached
        self._benches: dict[Alternative, tuple[Bench, int]] = {}  # each with the devices' dwells

    def run(self, mapped: Map = map, progress: Progress = no_progress) -> Outcomes:
        turntable = self._devices.turntable
        try:
            self._prepare()
            yield from self._outcomes(mapped, progress)
        except BaseException:
            if turntable is not None:
                turntable.stop()
            raise
        finally:
            self._devices.set_dwells(self._own_dwells)
        if turntable is not None and self._stop is not None:
            self._go_home(turntable)

    @property
    def method(self) -> str:
        simulated = "The bench was simulated. " * isinstance(self._devices, MockBench)
        truth = f"The source stood at {self._source_deg:g}°"
        if self._devices.turntable is not None:
            truth += ", and the truth follows from that and the angle that the turntable reached"
        snr = "measured in each frame"
        if self.study.power_dbm:
            snr = "measured at the highest power near boresight, and taken to follow the generator from there"
        return f"{simulated}{truth}. {trial_in_words(self.study)} The SNR was {snr}."

    def setup(self) -> Setup:
        """That of the first alternative."""
        self._prepare()
        return next(iter(self._benches.values()))[0].setup

    def _prepare(self) -> None:
        """Refuse a wrong alternative, and compile the kernels, before anything turns or transmits."""
        if self._benches:
            return
        for alternative in self.study.alternatives:
            with without_warnings() if self._benches else nullcontext():
                bench = arranged(self.bench, alternative, self.chain)
            finder = self.study.finder(bench, alternative, 0)
            finder.warm_up()
            self._benches[resolved(alternative, finder)] = bench, self._devices.setup.dwells
        cramer_rao_deg(finder.manifold, np.eye(1, bench.setup.array.elements), 1, 0.0, 0.0)

    def _outcomes(self, mapped: Map, progress: Progress) -> Outcomes:
        levels = self._levels(mapped)
        jobs = [(self._carrier_hz, angle_deg, *level) for angle_deg in self._angles_deg for level in levels]
        step = f"Trials at {self._carrier_hz / 1e9:.6g} GHz"
        count = self.study.trial_count

        def measure(job: tuple[float, float, float | None, float | None, float | None]) -> list[list[Trial]]:
            _, angle_deg, _, snr_db, power_dbm = job
            bandwidth_hz = None if power_dbm is None else 0.0  # the generator sends a tone
            truth = Truth([self._turn_to(angle_deg)], self._elevation_deg, snr_db, bandwidth_hz, power_dbm)
            rounds = []
            with self._sending(power_dbm):
                for number in range(count):
                    rounds.append([self._trial(each, truth, number) for each in self._benches])
                    progress(step, jobs.index(job) * count + number + 1, len(jobs) * count)
            return rounds

        for (_, angle_deg, level, *_), rounds in zip(jobs, mapped(measure, jobs), strict=True):
            for alternative, trials in zip(self._benches, zip(*rounds, strict=True), strict=True):
                yield Case(alternative, self._carrier_hz, level, angle_deg), list(trials)

    def _levels(self, mapped: Map) -> Sequence[tuple[float | None, float | None, float | None]]:
        """Each level as it was asked for, with its SNR and its power. The SNR follows the power from its highest."""
        study = self.study
        if not study.power_dbm:
            return [(None, None, None)]
        highest_dbm = max(study.power_dbm)
        (highest_db,) = mapped(lambda _: self._snr_db(highest_dbm), [("reference", self._carrier_hz)])
        if not study.snr_db:
            return [(dbm, round(highest_db + dbm - highest_dbm, 2), dbm) for dbm in sorted(study.power_dbm)]
        if max(study.snr_db) > highest_db:
            raise InputError(
                f"at {highest_dbm:g} dBm an element has an SNR of {highest_db:g} dB, which is less than "
                f"{max(study.snr_db):g} dB: ask for less, or raise --transmit if you may"
            )
        return [(db, db, round(highest_dbm + db - highest_db, 2)) for db in sorted(study.snr_db)]

    def _snr_db(self, power_dbm: float) -> float:
        """That of the strongest signal, at the angle nearest boresight."""
        self._turn_to(min(self._angles_deg, key=lambda angle_deg: abs(wrap_deg(angle_deg))))
        alternative, (bench, dwells) = next(iter(self._benches.items()))
        self._devices.set_dwells(dwells)
        with self._sending(power_dbm):
            results = list(self.study.finder(bench, alternative, 0).run(_REFERENCE_FRAMES))
        if any("clipped" in result.flags for result in results):
            raise InputError(
                f"the receiver clips at {power_dbm:g} dBm: lower --transmit, or the receiver's gain"
            )
        snrs_db = [result.detections[0].snr_db for result in results if result.detections]
        if len(snrs_db) <= _REFERENCE_FRAMES / 2:
            raise InputError(
                f"the array does not hear the generator at {power_dbm:g} dBm: check its antenna, or raise --transmit"
            )
        return round(float(np.median(snrs_db)), 1)

    def _trial(self, alternative: Alternative, truth: Truth, number: int) -> Trial:
        bench, dwells = self._benches[alternative]
        self._devices.set_dwells(dwells)
        finder = self.study.finder(bench, alternative, number)
        return run_trial(finder, truth, self.study.settle, self.study.frames, number)

    def _sending(self, power_dbm: float | None) -> AbstractContextManager[None]:
        return nullcontext() if power_dbm is None or self.transmit is None else self.transmit(power_dbm)

    def _turn_to(self, angle_deg: float) -> float:
        """Return the azimuth at which the array then sees the source, which follows from the angle reached."""
        turntable = self._devices.turntable
        if turntable is None:
            return angle_deg
        if self._stop is None or self._stop[0] != angle_deg:
            self._stop = angle_deg, self._source_deg - turntable.move_to(self._source_deg - angle_deg)
        return self._stop[1]

    def _go_home(self, turntable: Turntable) -> None:
        """To zero, or as near to it as the test went: the table may not be free to go further."""
        turns_deg = [self._source_deg - angle_deg for angle_deg in self._angles_deg]
        turn_home(turntable, float(np.clip(0.0, min(turns_deg), max(turns_deg))))
