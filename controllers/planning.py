"""What to expect of a bench before it exists: the real loop, run on a mock with the errors that are stated."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..dsp import Detection, Manifold, angles_deg, cramer_rao_deg, wrap_deg
from ..hal import MockBench
from ..hal.bench_file import BenchFile, HardwareFile
from ..hal.mock.scene import Source
from .direction_finder import DirectionFinder

_BOARDS = 8
_FRAMES = 3  # on each board. Together they give the RMSE to about 15%.
_HIGHEST_DEG = 45.0  # where sources stand above a level array, since the zenith has no azimuth
_SEPARATIONS = np.geomspace(2, 1 / 32, 13)  # in beamwidths
_MOSTLY = 0.85  # of the frames, so that a few misses by chance do not end the search


@dataclass(frozen=True)
class Forecast:
    """For sources ahead of the array, once the loop has focused on them.

    rmse_deg: of one source, or None if it is mostly missed. bound_deg: Cramér-Rao's, for ideal hardware.
    resolution_deg: two equal sources are told apart down to this. None if they are not at any spacing.
    sampling_s, computing_s: what a frame takes, the latter on this machine. Setting the weights comes on top.
    """

    dwells: int
    beamwidth_deg: float
    unambiguous_deg: float
    rmse_deg: float | None
    bound_deg: float
    resolution_deg: float | None
    sampling_s: float
    computing_s: float
    settings: int

    def frame_rate_hz(self, setting_s: float = 0.0) -> float:
        """Frames a second, if one setting of the weights takes `setting_s`."""
        return 1 / (self.sampling_s + self.settings * setting_s + self.computing_s)


def forecast(file: BenchFile | HardwareFile, snr_db: float = 10.0) -> Forecast:
    """Forecast the accuracy, resolution and frame time of a bench. No device is opened.

    file: the bench file. One of real hardware is simulated by its mock twin.
    snr_db: of each source, at one element.
    """
    twin = file.simulated() if isinstance(file, HardwareFile) else file
    trials = _Trials(twin, snr_db)
    setup = trials.bench([], 0).setup
    field = trials.manifold.field
    beamwidth_deg = math.degrees(field.beamwidth_rad)
    errors_deg = trials.errors_deg([0.0], beamwidth_deg / 2)
    rmse_deg = float(np.sqrt(np.mean(np.square(errors_deg)))) if len(errors_deg) else None
    bound_deg = float(np.sqrt(np.mean(np.square(trials.bounds_deg))))
    computing_s = np.median(trials.times_s)
    resolution_deg = None
    for apart_deg in np.minimum(beamwidth_deg * _SEPARATIONS, field.unambiguous_deg):
        if not len(trials.errors_deg([-apart_deg / 2, apart_deg / 2], apart_deg / 2)):
            break
        resolution_deg = float(apart_deg)
    return Forecast(
        setup.dwells,
        beamwidth_deg,
        field.unambiguous_deg,
        rmse_deg,
        bound_deg,
        resolution_deg,
        setup.dwells * setup.samples / setup.sample_rate_hz,
        float(computing_s),
        0 if setup.network is None else setup.dwells,
    )


class _Trials:
    def __init__(self, file: BenchFile, snr_db: float) -> None:
        self._file = file
        self._snr_db = snr_db
        self.manifold = Manifold(file.array.response(file.frequency_hz), file.frequency_hz)
        ahead_deg, up_deg = angles_deg(self.manifold.field.front)
        self._ahead_deg = float(ahead_deg)
        self._elevation_deg = min(float(up_deg), _HIGHEST_DEG)
        self.bounds_deg: list[float] = []
        self.times_s: list[float] = []

    def bench(self, azimuths_deg: Sequence[float], seed: int) -> MockBench:
        sources = [
            Source(azimuth_deg=a, elevation_deg=self._elevation_deg, snr_db=self._snr_db)
            for a in azimuths_deg
        ]
        simulation = self._file.simulation.model_copy(update={"sources": sources, "seed": seed})
        return MockBench(self._file.model_copy(update={"simulation": simulation}), "the planned bench")

    def errors_deg(self, offsets_deg: Sequence[float], within_deg: float) -> list[list[float]]:
        """The errors in each frame that shows every source and no other. The list is empty unless most do."""
        errors = []
        for seed in range(_BOARDS):
            truth_deg = [self._ahead_deg + offset for offset in offsets_deg]
            finder = DirectionFinder(self.bench(truth_deg, seed), seed=seed)
            next(finder.run(1))
            errors += [_errors_deg(self._frame(finder, truth_deg), truth_deg) for _ in range(_FRAMES)]
        found = [e for e in errors if e and max(map(abs, e)) < within_deg]
        return found if len(found) >= _MOSTLY * len(errors) else []

    def _frame(self, finder: DirectionFinder, truth_deg: Sequence[float]) -> Sequence[Detection]:
        start_s = time.perf_counter()
        phi = finder.next_phi()
        design_s = time.perf_counter() - start_s
        setup = finder.bench.setup
        frame = finder.bench.acquire(phi)
        assert frame is not None
        start_s = time.perf_counter()
        result = finder.process(frame)
        self.times_s.append(design_s + time.perf_counter() - start_s)
        taken = [dwell.phi for dwell in frame.dwells]
        scene = {"elevation_deg": self._elevation_deg, "receiver_noise": setup.receiver_noise}
        self.bounds_deg.append(
            cramer_rao_deg(self.manifold, taken, setup.samples, truth_deg, self._snr_db, **scene)[0, 0]
        )
        return result.detections


def _errors_deg(detections: Sequence[Detection], truth_deg: Sequence[float]) -> list[float]:
    if len(detections) != len(truth_deg):
        return []
    found_deg = sorted(wrap_deg(detection.azimuth_deg - truth_deg[0]) for detection in detections)
    return [found - (true - truth_deg[0]) for found, true in zip(found_deg, truth_deg, strict=True)]
