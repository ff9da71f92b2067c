"""Calibrating a bench on one source, and renewing its receivers."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from .._progress import Progress, no_progress
from ..dsp import ArrayModel, BandSelector, Complexes, InputError
from ..hal import Bench, Replay
from ..hal.benches.live import live_bench, read_sensors
from .file.calibration import Calibration, time_of
from .file.state_tables import StateTables
from .measure.placement import WIRED_RANGE_M, Placement, stated_range_m
from .measure.references import PoorCalibration, ReferenceMeasurements, measure_reference
from .measure.signatures import SpatialSignatures
from .measure.state_sweep import measure_states, stepped_network
from .solvers import verdict
from .solvers.gain_fit import fit_gains
from .solvers.methods import Gated, Method, Pooled, Visits, default_method, solve_visits
from .solvers.methods import solve as solve
from .solvers.reference import model_error, through, with_states
from .solvers.room import solve_alone

_log = logging.getLogger(__name__)
_TONE_OFFSET = 1 / 15  # of the sample rate: clear of DC, and well inside the receiver's filter
_RENEWAL_DWELLS = 8


def calibrate(
    bench: Bench,
    azimuth_deg: float | None = None,
    elevation_deg: float = 0.0,
    *,
    dwells: int | None = None,
    states: bool | StateTables = False,
    band: BandSelector | None = None,
    force: bool = False,
    progress: Progress = no_progress,
    range_m: float | None = None,
    wired: bool = False,
    coherent_dwells: bool = False,
    gate_echoes: bool = False,
    placements: Iterable[Placement] | None = None,
    pool: bool = False,
    patterns: ArrayModel | None = None,
    method: Method | None = None,
) -> Calibration:
    """Measure `bench` on a source that is already there. Raises `PoorCalibration`, unless `force` is set.

    azimuth_deg: by default boresight, or in a recording each capture's `spatial:emitter_bearing`.
    states: also measure what each phase and gain state does. That takes a dwell for each, on each path.
      Or tables that are known already, from `states_from_touchstone`.
    range_m: the source's distance from the array's centre. By default it is far, or as a recording says.
    wired: the source reaches every input in phase, by cable, and so has no direction.
    coherent_dwells: the source is a steady tone and the receiver's clock runs on, so dwells share its phase.
    placements: several places of the source, in place of the one. Their gains are pooled, which averages
      echoes out. Each is measured as it is drawn, so a generator can move the source before it yields.
    patterns: the elements' patterns, from `patterns_from_table`.
    method: `Direct()`, `Pooled()`, `Gated()` or `Swept()`. By default one placement is solved directly and several
      are pooled, unless they are a recording's and enough for a sweep.
    pool, gate_echoes: without `method`, pool even those; and reject what ripples over a recording's carriers.
    """
    setup = bench.setup
    band = band or BandSelector()
    if states is True:
        stepped_network(setup)
    if method is not None and (pool or gate_echoes):
        raise InputError("`method` says whether to pool or gate: leave out `pool` and `gate_echoes`")
    if placements is not None and isinstance(bench, Replay):
        raise InputError(f"{setup.name} states its own placements: leave them out, and give method=Pooled()")
    measure = partial(
        measure_reference, bench, dwells=dwells, band=band, progress=progress, coherent_dwells=coherent_dwells
    )
    if placements is None:
        source = bearing(bench, azimuth_deg, elevation_deg)
        visits = measure(source, range_m=stated_range_m(range_m, wired)).by_bearing()
    else:
        visits = []
        # Other codes at each placement, so that the errors of single states average out too.
        for seed, place in enumerate(placements):
            visits.append(measure((place.azimuth_deg, place.elevation_deg), range_m=place.range_m, seed=seed))
            solve_alone(visits[-1], setup, patterns or setup.array, force)  # before the source is moved on
        if not visits:
            raise InputError("placements is empty: give two or more")

    measured = Visits(visits, setup, patterns, force)
    if method is None and (pool or placements is not None):
        method = Gated() if gate_echoes else Pooled()
    method = method or default_method(measured, gate_echoes)
    calibration = solve_visits(measured, method, None if isinstance(states, bool) else states)
    if states is True:
        strength = calibration.total_gains(setup.frequency_hz) * calibration.live
        calibration = solve_visits(measured, method, measure_states(bench, strength, band, progress))
    return calibration.model_copy(update={"sensors": read_sensors(bench)})


def renew(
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
) -> Calibration:
    """`calibration` with the receivers measured anew, after a restart, a retune or a change of gain.

    What it says of the elements stays, so a few dwells are enough. `calibrate` explains the arguments.
    """
    setup = bench.setup
    measurements = measure_again(
        bench,
        calibration,
        bearing(bench, azimuth_deg, elevation_deg),
        stated_range_m(range_m, wired),
        dwells=dwells or (setup.dwells if setup.full_array else _RENEWAL_DWELLS),
        band=band,
        progress=progress,
        coherent_dwells=coherent_dwells,
    )
    frequency_hz = measurements.carrier_hz
    change, variance = receiver_change(measurements, calibration, setup.receiver_noise)

    responses = calibration.responses
    time = calibration.time
    if calibration.full_array and calibration.sites_m is None and responses[0].coupling is None:
        # Each element has its own channel and no coupling, so nothing is left that was not measured now.
        time = time_of(setup)
        if not calibration.covers(frequency_hz):
            responses = (calibration.at(frequency_hz),)
    stated = calibration.model_error.model().variances.sum(axis=1)
    receivers = {key: value for key, value in setup.conditions.items() if key.startswith("receiver_")}
    changes = {
        "responses": tuple(
            r.model_copy(update={"channel_gains": r.channel_gains * change}) for r in responses
        ),
        "conditions": calibration.conditions | receivers,
        "model_error": model_error(stated[0], max(stated[1], variance)),
        "channel_delays_s": measurements.channel_delays_s,
        "time": time,
        "receivers_time": time_of(setup),
        "sensors": read_sensors(bench),
    }
    return calibration.model_copy(update=changes)


def measure_again(
    bench: Bench,
    calibration: Calibration,
    bearing_deg: tuple[float, float] | None,
    range_m: float | None,
    **options: Any,
) -> ReferenceMeasurements:
    """`measure_reference` at one carrier, on the bench that `calibration` is for."""
    calibration.check_fits(bench.setup, exactly=True)
    if range_m == WIRED_RANGE_M and calibration.reference is not None and not calibration.reference.wired:
        raise InputError(
            "this calibration was measured over the air, and a cable passes the antennas by, so the two cannot "
            "be compared: leave out --wired, and use a source in front of the array"
        )
    measurements = measure_reference(
        bench, bearing_deg, range_m=range_m, delays_s=calibration.channel_delays_s, **options
    )
    measurements = measurements.by_frequency()[0]
    antennas = array_for_reference(calibration, measurements, gains=False)
    if len(faint := verdict.facing_away(antennas, measurements.placements, measurements.carrier_hz)):
        _log.warning(
            "element %s faces away from the source, so this measurement says little of it. For such an array, "
            "sweep again, or give its --patterns and calibrate --wired",
            ", ".join(map(str, faint)),
        )
    return measurements


def array_for_reference(
    calibration: Calibration, measurements: ReferenceMeasurements, *, gains: bool
) -> ArrayModel:
    """`calibration.array`, less the patterns if the reference comes by cable."""
    frequency_hz = measurements.carrier_hz
    if not measurements.placements[0].wired:
        return calibration.array(frequency_hz, gains=gains)
    return ArrayModel(
        calibration.positions_m, gains=calibration.at(frequency_hz).element_gains if gains else None
    )


def receiver_change(
    measurements: ReferenceMeasurements, calibration: Calibration, receiver_noise: float
) -> tuple[Complexes, float]:
    """(m,): the factor by which each channel has changed since `calibration`; and the variance of its error."""
    frequency_hz = measurements.carrier_hz
    measurements = with_states(measurements, calibration.states).scaled(
        1 / calibration.at(frequency_hz).channel_gains
    )
    signatures = SpatialSignatures.of(measurements, receiver_noise)
    verdict.check_source(signatures)
    shares = (
        through(measurements, array_for_reference(calibration, measurements, gains=True)) * calibration.live
    )
    used = np.asarray(shares.any(axis=(0, 2)))
    # Each channel is to this fit what an element is to a calibration.
    b = shares.sum(axis=2)[:, used, None] * np.eye(used.sum())
    exposure = np.sum(np.abs(shares[:, used]) ** 2, axis=2)
    level = exposure.mean()
    z, variance = signatures.z[:, used], signatures.variance[:, used]
    fit = fit_gains(z, variance, b / math.sqrt(level), exposure=exposure / level * np.mean(np.abs(z) ** 2))
    verdict.check_determined(fit, full_array=calibration.full_array)
    verdict.check_fit(signatures, fit, calibration.full_array)
    if not verdict.live_elements(fit.h, signatures.receiving[used]).all():
        raise PoorCalibration("a channel has died since the calibration: check its cable, or calibrate again")
    change = np.ones(len(used), np.complex128)
    change[used] = fit.h * signatures.scale[used]
    change[used] /= np.abs(change[used]).mean() * np.exp(1j * np.angle(change[used][0]))
    return change, float(np.trace(fit.covariance) / np.sum(np.abs(fit.h) ** 2))


def bearing(bench: Bench, azimuth_deg: float | None, elevation_deg: float) -> tuple[float, float] | None:
    """Where the source stands, or None if a recording is to say."""
    if azimuth_deg is None and isinstance(bench, Replay):
        return None
    return azimuth_deg or 0.0, elevation_deg


@contextmanager
def transmitting(bench: Bench, power_dbm: float | None) -> Iterator[None]:
    """Within the block, the bench's generator sends a tone just off the carrier. With None it stays off.

    A Phaser without a generator uses its own transmitter, and `power_dbm` is then that transmitter's gain.
    """
    if power_dbm is None:
        yield
        return
    live = live_bench(bench)
    generator = None if live is None else live.tone_source
    if generator is None:
        raise InputError(
            f"{bench.setup.name} has no [generator]: add one to its bench file, or leave out --transmit"
        )
    if not math.isfinite(power_dbm):
        raise InputError(f"the power is {power_dbm} dBm: give a number")
    try:
        generator.transmit(bench.setup.frequency_hz + _TONE_OFFSET * bench.setup.sample_rate_hz, power_dbm)
        yield
    finally:
        generator.mute()
