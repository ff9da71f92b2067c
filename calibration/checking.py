"""Whether a calibration still holds."""

import math
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np

from .._progress import Progress, no_progress
from ..dsp import ArrayModel, BandSelector, Complexes, Floats, unit_vector
from ..hal import Bench, Setup
from ..hal.benches.live import read_sensors
from .file.calibration import Calibration, Notes, time_of
from .file.stored import to_db
from .measure.placement import stated_range_m
from .procedures import array_for_reference, bearing, measure_again
from .solvers.reference import solve_gains, with_states

_LEAST_LIMIT_DEG = 1.0  # a change that is certain but smaller than this is not worth a new calibration
_LEAST_MOVED_LAG = 0.05  # samples: 9° at the edge of the band
_DELAYS = "the channels' delays"


@dataclass(frozen=True, eq=False)
class Check:
    """A fresh measurement against a calibration.

    phase_deg, gain_db: (M,), how far each element has moved against the mean of all, its receiver included.
    change_deg: the RMS of those relative changes and the channels', as an angle.
    limit_deg: twice what the two measurements' errors would make of it.
    pointing_deg: the error of azimuth that the change causes, in the source's direction.
    died: elements that are dead now, and were not then. differences: conditions that have changed.
    time, sensors: of this measurement. device: the board's name. notes: the user's, on this measurement.
    """

    phase_deg: Floats
    gain_db: Floats
    change_deg: float
    limit_deg: float
    pointing_deg: float
    died: tuple[int, ...]
    differences: tuple[str, ...]
    time: datetime | None = None
    device: str | None = None
    notes: Notes = field(default_factory=dict)
    sensors: dict[str, float] = field(default_factory=dict)

    @property
    def holds(self) -> bool:
        out_of_step = any(difference.startswith(_DELAYS) for difference in self.differences)
        return self.change_deg <= self.limit_deg and not self.died and not out_of_step


def check(
    bench: Bench,
    calibration: Calibration,
    azimuth_deg: float | None = None,
    elevation_deg: float = 0.0,
    *,
    dwells: int | None = None,
    band: BandSelector | None = None,
    progress: Progress = no_progress,
    range_m: float | None = None,
    wired: bool = False,
    coherent_dwells: bool = False,
) -> Check:
    """Measure `bench` on a source as `calibrate` does, and compare."""
    setup = bench.setup
    measurements = measure_again(
        bench,
        calibration,
        bearing(bench, azimuth_deg, elevation_deg),
        stated_range_m(range_m, wired),
        dwells=dwells,
        band=band,
        progress=progress,
        coherent_dwells=coherent_dwells,
    )
    frequency_hz = measurements.carrier_hz
    owner = list(calibration.element_channels)
    then = calibration.at(frequency_hz)
    corrected = with_states(measurements, calibration.states).scaled(1 / then.channel_gains)
    now = solve_gains(corrected, setup, array_for_reference(calibration, measurements, gains=False))

    live = now.live & calibration.live
    channel_change = now.response.channel_gains
    change = np.ones(len(live), complex)
    change[live] = (now.response.element_gains * channel_change[owner])[live] / then.element_gains[live]
    change[live] /= np.exp(np.log(np.abs(change[live])).mean() + 1j * np.angle(change[live].sum()))
    squared = np.mean(np.abs(np.log(change[live])) ** 2)
    if setup.network is not None:  # channels that share a group, against the first of them
        first = np.array(owner)[setup.network.mask.argmax(axis=1)]
        squared += np.mean(np.abs(np.log(channel_change / channel_change[first])) ** 2)
    expected = now.element_variance + calibration.model_error.model().variances[1].sum()
    return Check(
        np.angle(change, deg=True),
        to_db(change),
        math.degrees(math.sqrt(squared)),
        max(2 * math.degrees(math.sqrt(expected)), _LEAST_LIMIT_DEG),
        pointing_error_deg(
            calibration.array_on(setup), change * live, frequency_hz, *measurements.bearings_deg[0]
        ),
        tuple(np.flatnonzero(calibration.live & ~now.live).tolist()),
        (*calibration.differences(setup), *_moved_delays(calibration, measurements.delays_s[0], setup)),
        time=time_of(setup),
        device=calibration.device,
        sensors=read_sensors(bench),
    )


def _moved_delays(calibration: Calibration, delays_s: Floats, setup: Setup) -> list[str]:
    then_s = 0.0 if calibration.channel_delays_s is None else calibration.channel_delays_s
    moved = float(np.ptp(delays_s - then_s)) * setup.sample_rate_hz
    return [f"{_DELAYS} have moved by {moved:.2f} samples"] if moved > _LEAST_MOVED_LAG else []


def pointing_error_deg(
    array: ArrayModel, gains: Complexes, frequency_hz: float, azimuth_deg: float, elevation_deg: float = 0.0
) -> float:
    """How far in azimuth the beam of `array` peaks from a source, if its elements have these gains (M,)."""
    offsets_deg = np.linspace(-90, 90, 18001)
    beams = array.steering(unit_vector(azimuth_deg + offsets_deg, elevation_deg), frequency_hz)
    beams = beams / (np.linalg.norm(beams, axis=0) + 1e-300)  # or the elements' own gain would pull the peak
    level = np.abs(beams.conj().T @ (gains * beams[:, len(offsets_deg) // 2]))
    # Of a peak and its look-alikes, the nearest.
    return float(offsets_deg[np.argmax(level * (1 - 1e-5 * np.abs(offsets_deg)))])
