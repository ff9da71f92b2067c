"""What to expect of a bench before it exists: an accuracy test on a mock with the errors that are stated."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..dsp import Manifold, angles_deg
from ..hal.bench_file import BenchFile, HardwareFile
from ..hal.disk.files import validate
from ..hal.mock.scene import Source
from .evaluation.figures import Accuracy
from .evaluation.scoring import Trial
from .evaluation.simulated import SimulatedTrials
from .evaluation.study import Study

_log = logging.getLogger(__name__)
_BOARDS = 8
_FRAMES = 3  # on each board. Together they give the RMSE to about 15%.
_SEPARATIONS = np.geomspace(2, 1 / 32, 13)  # in beamwidths
_MOSTLY = 0.85  # of the frames, so that a few misses by chance do not end the search


@dataclass(frozen=True)
class Forecast:
    """For sources ahead of the array, once the loop has focused on them.

    rmse_deg: of one source, or None if it is mostly missed.
    bound_deg: Cramér-Rao's, for ideal hardware, and at most 180.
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
    """Forecast the accuracy, resolution and frame time of a bench, once it is calibrated. No device is opened.

    file: the bench file. One of real hardware is simulated by its mock twin.
    snr_db: of each source, at one element.
    """
    twin = file.simulated() if isinstance(file, HardwareFile) else file
    if twin.simulation.uncalibrated:
        _log.warning(
            "the forecast is for boards once they are calibrated: sparsebeam evaluate tests them as they are"
        )
        twin = twin.model_copy(
            update={"simulation": twin.simulation.model_copy(update={"uncalibrated": False})}
        )
    manifold = Manifold(twin.array.response(twin.frequency_hz), twin.frequency_hz)
    field = manifold.field
    beamwidth_deg = math.degrees(field.beamwidth_rad)

    def simulated(apart_deg: float) -> SimulatedTrials:
        """One source ahead, or two on either side of that."""
        keys: dict[str, float | None] = {"snr_db": snr_db, "trials": _BOARDS, "frames": _FRAMES}
        keys |= {
            "angles_deg": float(angles_deg(field.front)[0]) - apart_deg / 2,
            "neighbours_deg": apart_deg or None,
        }
        study = validate(Study, keys, "the forecast")
        source = Source(azimuth_deg=0.0, elevation_deg=study.elevation_for(manifold))
        return SimulatedTrials(twin, "the planned bench", study, source)

    setup = simulated(0).setup()
    ((case, trials),) = simulated(0).run()
    accuracy = Accuracy.of(case, trials)
    resolution_deg = None
    for apart_deg in np.minimum(beamwidth_deg * _SEPARATIONS, field.unambiguous_deg).tolist():
        ((_, pairs),) = simulated(apart_deg).run()
        if not _mostly_right(pairs, apart_deg / 2):
            break
        resolution_deg = apart_deg
    return Forecast(
        setup.dwells,
        beamwidth_deg,
        field.unambiguous_deg,
        accuracy.rmse_deg if _mostly_right(trials, math.inf) else None,
        accuracy.bound_deg or 180.0,
        resolution_deg,
        setup.dwells * setup.samples / setup.sample_rate_hz,
        float(np.median([score.computing_s for trial in trials for score in trial])),
        0 if setup.network is None else setup.dwells,
    )


def _mostly_right(trials: Sequence[Trial], within_deg: float) -> bool:
    """Whether most frames show every source that closely, and no other."""
    right = [
        not (score.missed or score.spurious) and max(map(abs, score.errors_deg)) < within_deg
        for trial in trials
        for score in trial
    ]
    return bool(np.mean(right) >= _MOSTLY)
