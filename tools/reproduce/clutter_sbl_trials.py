"""The trials behind `reproduce clutter-sbl`: the product's finders on mock:mimo-clutter, which is Table 2's scene."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from ...controllers.radar import sensor_of
from ...dsp import (
    Code,
    Complexes,
    Dwell,
    EkfTracker,
    Floats,
    SmoothedMusicEstimator,
    TrackRules,
    angles_deg,
    unit_vector,
)
from ...dsp.radar import ClutterSblFinder, EmSblFinder
from ...dsp.radar.algorithm_1 import algorithm_1
from ...dsp.radar.bound import deterministic_bound_deg
from ...dsp.radar.mimo_em import PRINTED_GRID_DEG, em_detections, em_sbl, grid_peaks
from ...dsp.solvers.omp import omp
from ...dsp.solvers.sbl import outer_products, sbl
from ...hal import MockBench, open_radar
from ...hal.mock.reflectors import PointTarget, coded
from .scores import Score, score

TRUTH_DEG = np.array([-6.5, 0.0, 7.5])  # where the targets start
_TURNS_DEG_S = np.array([-1.0, 0.5, 1.0])  # the publication gives no speeds. These are up to 8 m/s.
_GATE_M = 450.0
BLIND_STAGES = (0, 100, 200, 400)  # pulses since a start with no target-free ones
BLIND_METHODS = {"clutter-sbl": ClutterSblFinder, "em-sbl": EmSblFinder}
_STAGE_PULSES = 40
EMPTY_PULSES = 400
FEW_PATCHES = (
    60  # fill a tenth of a pulse's 640 dimensions, so a filter can null them however strong they are
)
MANY_PATCHES = 640  # fill them all
WITHIN_DEG = 2.0  # a report further than this from every target is false
_SECTOR_DEG = 20.5  # the publication searches ±20°, on a grid of 1°
_PULSE_INTERVAL_S = 1e-3
_FRAME_S = 0.01
_BEAM_DEG = 8.0  # about that of the virtual array, for the tracker's gate
_TRANSMITTERS = 10  # they share the power
NOISE_COUNTS = 10.0  # the RMS of an element's noise

Reports = list[tuple[float, float]]  # azimuths, each with the method's own measure of its strength


class Seen(NamedTuple):
    """One frame: where the targets were, and what a method reported."""

    truth_deg: Floats
    reports: Reports


def interference_db(cnr_db: float | None) -> float:
    """Clutter and noise together, over the noise. This is the SNR less the SIR."""
    return 0.0 if cnr_db is None else 10 * math.log10(1 + 10 ** (cnr_db / 10))


class ClutterScene:
    """A fresh draw of the clutter. A level is the SIR, or with `cnr_db` None the SNR.

    truth_deg: where the targets were in the last frame that held them. They cross the gate at steady rates.
    """

    def __init__(self, seed: int, cnr_db: float | None = 10.0, patches: int = FEW_PATCHES) -> None:
        clutter = (
            []
            if cnr_db is None
            else [{"patches": patches, "range_m": [0, 959], "cnr_db": cnr_db, "steady": False}]
        )
        simulation = {"seed": seed, "targets": [], "clutter": clutter, "noise_counts": NOISE_COUNTS}
        bench = open_radar("mock:mimo-clutter", {"simulation": simulation})
        assert isinstance(bench, MockBench)
        self.bench = bench
        self.sensor = sensor_of(bench.setup)
        self.seed = seed
        self.interference_db = interference_db(cnr_db)
        self.truth_deg = TRUTH_DEG
        self._empty: list[Dwell] = []
        self._moved_s = 0.0

    def frame(self, level_db: float | None) -> Sequence[Dwell]:
        """Two pulses. With no level, there is no target."""
        targets = []
        if level_db is not None:
            snr_db = level_db + self.interference_db
            self.truth_deg = TRUTH_DEG + _TURNS_DEG_S * self._moved_s
            self._moved_s += _FRAME_S
            targets = [
                PointTarget(range_m=_GATE_M, azimuth_deg=a, snr_db=snr_db, steady=False)
                for a in self.truth_deg
            ]
        self.bench.front_end.reflectors.targets = targets
        return self.bench.acquire().dwells

    def finder(self, share: float, pulses: int = EMPTY_PULSES, false_alarm: float = 1e-3) -> ClutterSblFinder:
        """One that has learned from that many target-free pulses. With none, it takes the clutter for white."""
        finder = ClutterSblFinder(self.sensor, false_alarm, compression=share, seed=self.seed)
        while len(self._empty) < pulses:
            self._empty += self.frame(None)
        if pulses:
            finder.learn(self._empty[:pulses])
        return finder

    def true_clutter(self, finder: ClutterSblFinder) -> Complexes:
        """Φ Σw Φᴴ, in the unit of the noise."""
        sensor = self.sensor
        code = sensor.waveform
        front_end = self.bench.front_end
        assert isinstance(code, Code)
        sent = code.sequences(sensor.samples), np.array(code.transmitters_m)
        (patches,) = front_end.reflectors.patches
        heard = front_end.true_response(patches.azimuth_deg, 0.0, sensor.frequency_hz) * patches.amplitude
        fast = coded(*sent, sensor.frequency_hz, sensor.sample_rate_hz)(patches)
        columns = finder.phi @ np.einsum("qk,kl->qlk", heard, fast).reshape(-1, len(fast))
        return np.asarray(columns @ columns.conj().T)

    def told_the_truth(self, share: float) -> ClutterSblFinder:
        """A finder whose matched filter is made from the true covariance of the clutter."""
        finder = self.finder(share, pulses=0)
        weighed = np.linalg.solve(self.true_clutter(finder) + np.eye(len(finder.phi)), finder.basis).conj().T
        finder.use_filter(np.linalg.solve(np.linalg.cholesky(weighed @ finder.basis), weighed) / NOISE_COUNTS)
        return finder

    def bound_deg(self, informed: ClutterSblFinder, level_db: float) -> Floats:
        """Cramér-Rao's with the true covariance, for two pulses of unknown amplitudes, averaged over their phases.

        It is taken at the middle of the targets' paths so far.
        """
        power = NOISE_COUNTS**2 * 10 ** ((level_db + self.interference_db) / 10) / _TRANSMITTERS
        phases = np.exp(2j * np.pi * np.random.default_rng(self.seed).random((1000, len(TRUTH_DEG), 2)))
        return deterministic_bound_deg(
            informed.atoms, (TRUTH_DEG + self.truth_deg) / 2, math.sqrt(power) * phases
        )


def _peaks(grid_deg: Floats, powers: Floats) -> Reports:
    return [(float(grid_deg[n]), float(powers[n])) for n in grid_peaks(powers)]


def _ours(finder: ClutterSblFinder, r: Complexes) -> Reports:
    return [(detection.azimuth_deg, detection.snr_db) for detection in finder.detect(r)]


def _algorithm_1(finder: ClutterSblFinder, r: Complexes) -> Reports:
    """EM on each pulse, with the powers averaged, so that it has as many pulses as its rivals."""
    return [(d.azimuth_deg, d.snr_db) for d in em_detections(finder, r)]


def _algorithm_2(finder: ClutterSblFinder, r: Complexes) -> Reports:
    """EM on each pulse, into a Kalman filter."""
    tracker = EkfTracker(rules=TrackRules(confirm_hits=1))
    for d, pulse in enumerate(r.T):
        tracks = tracker.update(em_detections(finder, pulse[:, None]), _PULSE_INTERVAL_S * d, _BEAM_DEG)
    return [(track.azimuth_deg, 0.0) for track in tracks]


def _on_grid_sbl(finder: ClutterSblFinder, r: Complexes) -> Reports:
    seen = finder.observe(r)
    powers = sbl(outer_products(finder.atoms(PRINTED_GRID_DEG)[None]), seen.covariances, seen.snapshots)
    return _peaks(PRINTED_GRID_DEG, powers[:-1])[: len(TRUTH_DEG)]


def _omp(finder: ClutterSblFinder, r: Complexes) -> Reports:
    atoms = finder.atoms(PRINTED_GRID_DEG)
    powers = np.zeros(len(PRINTED_GRID_DEG))
    for z in (finder.filter @ r).T:
        support, amplitudes = omp(atoms, np.ascontiguousarray(z), len(TRUTH_DEG) + 1, 0.0, False)
        powers[support] += np.abs(amplitudes) ** 2
    return _peaks(PRINTED_GRID_DEG, np.convolve(powers, [0.5, 1, 0.5], "same"))


def _music(finder: ClutterSblFinder, r: Complexes) -> Reports:
    """Two pulses cannot span three targets, so it is given spatial smoothing, and the count."""
    spectrum = SmoothedMusicEstimator(len(TRUTH_DEG)).estimate(finder.observe(r), finder.manifold).spectrum
    assert spectrum is not None
    grid_deg = angles_deg(finder.manifold.grid)[0]
    return _peaks(grid_deg, spectrum)


class _Method(NamedTuple):
    report: Callable[[ClutterSblFinder, Complexes], Reports]
    learns_clutter: bool


METHODS = {
    "sparsebeam": _Method(_ours, learns_clutter=True),
    "Algorithm I": _Method(_algorithm_1, learns_clutter=True),
    "Algorithm II": _Method(_algorithm_2, learns_clutter=True),
    "on-grid SBL": _Method(_on_grid_sbl, learns_clutter=True),
    "sparsebeam, no clutter learned": _Method(_ours, learns_clutter=False),
    "OMP": _Method(_omp, learns_clutter=False),
    "MUSIC": _Method(_music, learns_clutter=False),
    "OMP, whitened": _Method(_omp, learns_clutter=True),
    "MUSIC, whitened": _Method(_music, learns_clutter=True),
}


def _scored(frames: Sequence[Seen]) -> Score:
    azimuths_deg = [[azimuth for azimuth, _ in frame.reports] for frame in frames]
    return score([frame.truth_deg for frame in frames], azimuths_deg, WITHIN_DEG)


@dataclass(frozen=True)
class Sweep:
    """Methods to run on the same pulses.

    shares: of the samples that are kept.
    levels_db: SIRs, or without clutter SNRs.
    frames: of two pulses, at each level in each trial.
    cnr_db: the clutter over the noise, or None for no clutter.
    """

    methods: Sequence[str]
    shares: Sequence[float]
    levels_db: Sequence[float]
    frames: int
    cnr_db: float | None = 10.0
    false_alarm: float = 1e-3
    patches: int = FEW_PATCHES


def reports(seed: int, sweep: Sweep) -> dict[tuple[str, float, float], list[Seen]]:
    """By method, share and level, on the same pulses. All are held to the publication's sector."""
    scene = ClutterScene(seed, sweep.cnr_db, sweep.patches)
    found = defaultdict(list)
    finders = {
        (share, learns): scene.finder(share, EMPTY_PULSES if learns else 0, sweep.false_alarm)
        for share, learns in product(sweep.shares, {METHODS[name].learns_clutter for name in sweep.methods})
    }
    for level_db, _ in product(sweep.levels_db, range(sweep.frames)):
        pulses = scene.frame(level_db)
        for name, share in product(sweep.methods, sweep.shares):
            method = METHODS[name]
            finder = finders[share, method.learns_clutter]
            peaks = [p for p in method.report(finder, finder.compress(pulses)) if abs(p[0]) <= _SECTOR_DEG]
            found[name, share, level_db].append(Seen(scene.truth_deg, peaks))
    return dict(found)


def errors(seed: int, sweep: Sweep) -> dict[tuple[str, float, float], Score]:
    """The scores of `reports`."""
    return {key: _scored(frames) for key, frames in reports(seed, sweep).items()}


def against_the_bound(seed: int, settings: tuple[float, Sequence[int], int]) -> dict[str | int, Score]:
    """At an SIR of 10 dB: the "bound" itself, the "true" covariance, and one learned from each count of pulses."""
    share, counts, frames = settings
    scene = ClutterScene(seed)
    finders: dict[str | int, ClutterSblFinder] = {"true": scene.told_the_truth(share)}
    finders |= {count: scene.finder(share, count) for count in counts}
    taken = [(scene.frame(10.0), scene.truth_deg) for _ in range(frames)]
    scores = {
        key: _scored([Seen(truth_deg, _ours(finder, finder.compress(pulses))) for pulses, truth_deg in taken])
        for key, finder in finders.items()
    }
    return scores | {"bound": Score([True], scene.bound_deg(finders["true"], 10.0).tolist())}


def false_alarms(seed: int, settings: tuple[float, int]) -> list[bool]:
    """Of the whole finder, as it keeps its clutter up to date, in frames with no target."""
    false_alarm, frames = settings
    scene = ClutterScene(seed)
    finder = scene.finder(0.5, false_alarm=false_alarm)
    return [bool(finder.find(scene.frame(None), ())[0].echoes) for _ in range(frames)]


def em_studies(
    seed: int, settings: tuple[Sequence[float], Sequence[float], int]
) -> dict[tuple[str, float, float], Score]:
    """Algorithm I's three strongest peaks: by ("iteration", i, level) and by ("spacing", degrees, level)."""
    levels_db, spacings_deg, frames = settings
    scene = ClutterScene(seed)
    found = defaultdict(list)
    finder = scene.finder(0.5)
    for level_db, _ in product(levels_db, range(frames)):
        z = finder.filter @ finder.compress(scene.frame(level_db))[:, 0]
        for spacing_deg in spacings_deg:
            grid_deg = np.arange(-20, 20.01, spacing_deg)
            alphas = em_sbl(finder.atoms(grid_deg), z)
            steps = [Seen(scene.truth_deg, _peaks(grid_deg, alpha)[:3]) for alpha in alphas]
            found["spacing", spacing_deg, level_db].append(steps[-1])
            for iteration, peaks in enumerate(steps if spacing_deg == 1 else [], start=1):
                found["iteration", float(iteration), level_db].append(peaks)
    return {key: _scored(frames) for key, frames in found.items()}


def blind_start(seed: int, settings: tuple[Sequence[str], float]) -> dict[tuple[str, int], Score]:
    """By method and stage, with targets at that SIR in every pulse. A stage is named by the pulses before it.

    The "taught" default, which has had its target-free pulses, runs beside the `BLIND_METHODS` that are named.
    """
    names, level_db = settings
    scene = ClutterScene(seed)
    code = scene.sensor.waveform
    assert isinstance(code, Code)
    blind = replace(scene.sensor, waveform=replace(code, empty_frames=0))
    finders = {name: BLIND_METHODS[name](blind, seed=seed) for name in names}
    taught = scene.finder(0.5)
    found = defaultdict(list)
    for count in range(0, BLIND_STAGES[-1] + _STAGE_PULSES, code.repeats):
        pulses = scene.frame(level_db)
        echoes = {name: finder.find(pulses, ())[0].echoes for name, finder in finders.items()}
        for stage in (start for start in BLIND_STAGES if 0 <= count - start < _STAGE_PULSES):
            found["taught", stage].append(Seen(scene.truth_deg, _ours(taught, taught.compress(pulses))))
            for name in names:
                seen = [(echo.azimuth_deg or 0.0, echo.snr_db) for echo in echoes[name]]
                found[name, stage].append(Seen(scene.truth_deg, seen))
    return {key: _scored(frames) for key, frames in found.items()}


def full_size(seed: int, share: float, frames: int = 10) -> dict[str, tuple[Score, float]]:
    """The score of each method, and its time in s for a pulse.

    Algorithm I takes all M measurements of a frame's pulses, on the printed grid. It starts from white clutter,
    and its three strongest peaks are scored. The default has had its target-free pulses.
    """
    scene = ClutterScene(seed)
    finder = scene.finder(share)
    steering = finder.manifold.steering(unit_vector(PRINTED_GRID_DEG))

    def printed(pulses: Sequence[Dwell]) -> Reports:
        powers = algorithm_1(finder.basis, steering, finder.compress(pulses)).powers
        return _peaks(PRINTED_GRID_DEG, powers)[: len(TRUTH_DEG)]

    def default(pulses: Sequence[Dwell]) -> Reports:
        return _ours(finder, finder.compress(pulses))

    taken = [(scene.frame(10.0), scene.truth_deg) for _ in range(frames)]
    outcomes = {}
    for name, method in (("Algorithm I, from white clutter", printed), ("sparsebeam", default)):
        method(taken[0][0])  # loads the kernels
        start_s = time.process_time()
        seen = [Seen(truth_deg, method(pulses)) for pulses, truth_deg in taken]
        outcomes[name] = _scored(seen), (time.process_time() - start_s) / sum(len(p) for p, _ in taken)
    return outcomes
