"""From measurements in many directions, at one frequency or several, to a calibration with a manifold."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ... import dsp
from ...dsp import Complexes, Floats, InputError, Integers, PatternTable, unit_vector
from ...hal import Setup
from ..file.calibration import Calibration, Reference
from ..file.gain_split import split_gains
from ..measure.placement import has_aperture
from ..measure.references import PoorCalibration, ReferenceMeasurements
from ..measure.signatures import SpatialSignatures
from . import verdict
from .gating import GatedGains, check_carriers, gate
from .manifold_fit import (
    LEAST_SECTOR_DEG,
    MOST_LEFT_OVER,
    ManifoldFit,
    Responses,
    fit_coupling,
    fit_patterns,
    virtual_sites,
)
from .reference import GainSolution, assemble, element_channels, fit_measurements, residuals, solve_gains
from .room import echoes_of

LEAST_BEARINGS = 7
_SAME_STOP_DEG = 3.0  # a table does not stop at quite the same angles on each carrier


_Fitted = tuple[
    list[GainSolution], dict[str, Any]
]  # one for each carrier, and further keys of the calibration


class _Measured(NamedTuple):
    """One carrier's sweep. front: the gains nearest boresight. bearings_deg: (K, 2), of `seen`."""

    front: GainSolution
    seen: Responses
    bearings_deg: Floats


def shows_manifold(measurements: ReferenceMeasurements, setup: Setup) -> bool:
    """Whether the directions are many, spread out, and each seen often enough to be solved alone."""
    stops = measurements.by_bearing()
    azimuths_deg = (measurements.bearings_deg[:, 0] + 180) % 360
    spread = len(stops) >= LEAST_BEARINGS and np.ptp(azimuths_deg) >= LEAST_SECTOR_DEG
    return bool(spread and all(is_solvable(stop, setup) for stop in stops))


def is_solvable(stop: ReferenceMeasurements, setup: Setup) -> bool:
    """Whether these dwells alone are enough for every element's gain."""
    return setup.full_array or len(stop) >= 3 * setup.array.elements / setup.channels


def solve_manifold(
    sweeps: list[ReferenceMeasurements], setup: Setup, force: bool, gate_echoes: bool
) -> Calibration:
    """One sweep for each frequency. They share the elements' positions, and nothing else."""
    if gate_echoes:
        check_carriers(np.array([sweep.carrier_hz for sweep in sweeps]))
    measured = [_responses(sweep, setup, force) for sweep in sweeps]
    room: dict[str, Any] = {"placements": len(sweeps[0].placements)}
    if gate_echoes:
        measured, gated = _without_echoes(measured, setup, element_channels(sweeps[0].phi))
        room |= echoes_of(gated)
    fitted = _as_coupled_points if has_aperture(setup.array.positions_m) else _as_a_table
    solutions, keys = fitted(measured, setup, sweeps[0].phi, force)
    return assemble(solutions, sweeps[0], setup, method="sweep", reference=Reference(**room), **keys)


def _as_coupled_points(measured: list[_Measured], setup: Setup, phi: Complexes, force: bool) -> _Fitted:
    nominal_m = setup.array.positions_m
    placed = [fit_coupling(seen, nominal_m, movable=True) for _, seen, _ in measured]
    # Every frequency has much the same blind spots, so averaging their positions does not narrow the deviation.
    positions_m = nominal_m + np.mean([fit.shifts_m for fit in placed], axis=0)
    position_std_m = np.sqrt(np.mean([fit.shift_variance_m2 for fit in placed], axis=0))

    virtual_m = virtual_sites(setup.array, measured[-1].seen.frequency_hz)
    fits = [
        fit_patterns(seen, fit_coupling(seen, positions_m, movable=False), positions_m, virtual_m)
        for _, seen, _ in measured
    ]
    if (left_over := max(np.sqrt(fit.misfit.mean()) for fit in fits)) > MOST_LEFT_OVER and not force:
        raise PoorCalibration(
            f"no smooth response fits the sweep (it leaves {left_over:.0%} over): take smaller steps, check the "
            "sense in which the turntable turns and the order of the elements, and look for a strong reflection"
        )
    used = np.any([fit.coupling.any(axis=0) for fit in fits], axis=0)
    solutions = [
        _solution(front, replace(fit, coupling=fit.coupling[:, used]), bearings_deg, phi)
        for (front, _, bearings_deg), fit in zip(measured, fits, strict=True)
    ]
    sites_m = np.vstack([positions_m, virtual_m])[used]
    return solutions, {"sites_m": sites_m, "position_std_m": position_std_m}


def _as_a_table(measured: list[_Measured], setup: Setup, phi: Complexes, _: bool) -> _Fitted:
    """Elements at one point differ by their patterns alone, so the stops are a table of those."""
    # An element may have a null at boresight, where its phase is noise. Such phases cannot be interpolated
    # between carriers, so all carriers keep the middle one's, and the patterns take the difference.
    middle = measured[len(measured) // 2].front.response.channel_gains
    turns = np.exp(1j * np.angle([each.front.response.channel_gains / middle for each in measured]))
    stops = [each.seen.x * turn[element_channels(phi)] for each, turn in zip(measured, turns, strict=True)]
    carrier = np.repeat(np.arange(len(stops)), list(map(len, stops)))
    responses = np.full((len(stops), 1, setup.array.elements, len(carrier)), np.nan, complex)
    responses[carrier, 0, :, np.arange(len(carrier))] = np.vstack(stops)
    azimuth_deg, elevation_deg = np.vstack([each.bearings_deg for each in measured]).T
    carriers_hz = np.array([each.seen.frequency_hz for each in measured])
    table = PatternTable(azimuth_deg, elevation_deg, responses, carriers_hz, name="the sweep")
    array = dsp.fit_patterns(table, setup.array.positions_m)
    assert array.patterns is not None

    solutions = []
    for (front, seen, bearings_deg), turn in zip(measured, turns, strict=True):
        # The fit may pass through every stop, so its residual is what cross-validation leaves.
        misfit = np.full(len(bearings_deg), array.patterns.variance(seen.frequency_hz))
        changes = {
            "element_gains": front.live + 0j,
            "channel_gains": front.response.channel_gains / turn,
            "residuals": residuals(bearings_deg, misfit),
        }
        response = front.response.model_copy(update=changes)
        solutions.append(replace(front, response=response, element_variance=seen.variance))
    return solutions, {"sites_m": array.sites_m, "patterns": array.patterns}


def _responses(sweep: ReferenceMeasurements, setup: Setup, force: bool) -> _Measured:
    """The gains nearest boresight, which settle the receivers; then the elements' response at each bearing."""
    stops = sweep.by_bearing()
    bearings_deg = np.array([stop.bearings_deg[0] for stop in stops])
    directions = unit_vector(*bearings_deg.T)
    ahead = stops[int(directions[:, 0].argmax())]
    receiving = SpatialSignatures.of(ahead, setup.receiver_noise).receiving[element_channels(sweep.phi)]
    front = solve_gains(ahead, setup, setup.array, force=True, live=receiving)
    frequency_hz = front.response.frequency_hz
    x = []
    variances = []
    weight_variances = []
    for stop, ideal in zip(stops, setup.array.steering(directions, frequency_hz).T, strict=True):
        signatures = SpatialSignatures.of(stop.scaled(1 / front.response.channel_gains), setup.receiver_noise)
        try:
            verdict.check_source(signatures)
            z = signatures.z * signatures.scale
            variance = signatures.variance * signatures.scale**2
            fit = fit_measurements(stop, replace(signatures, z=z, variance=variance), setup.array)
            verdict.check_determined(fit, setup.full_array)
            if not force:
                verdict.check_fit(signatures, fit, setup.full_array)
        except PoorCalibration as error:
            raise PoorCalibration(f"at an azimuth of {stop.bearings_deg[0, 0]:g}°, {error}") from error
        power = np.mean(np.abs(fit.h) ** 2)
        x.append(fit.h * ideal / np.sqrt(power))
        # The common size is in the covariance too, and is no error here.
        size = np.concatenate([fit.h.real, fit.h.imag]) / np.linalg.norm(fit.h)
        variances.append((np.trace(fit.covariance) - size @ fit.covariance @ size) / (len(ideal) - 1) / power)
        weight_variances.append(fit.weight_variance)
    # A directional element is faint in some directions. A dead one is faint in all.
    live = verdict.live_elements(np.abs(x).max(axis=0), receiving)
    seen = Responses(np.array(x) * live, directions, float(np.mean(variances)), frequency_hz, live)
    front = solve_gains(ahead, setup, setup.array, force=True, live=live)
    return _Measured(replace(front, weight_variance=float(np.mean(weight_variances))), seen, bearings_deg)


def _without_echoes(
    measured: list[_Measured], setup: Setup, owner: Integers
) -> tuple[list[_Measured], list[GatedGains]]:
    """The sweep of each carrier with every stop gated over the carriers, and those gates from boresight outwards."""
    directions = measured[0].seen.directions
    nearness = [directions @ each.seen.directions.T for each in measured]
    if any(
        n.shape != nearness[0].shape or n.max(axis=1).min() < np.cos(np.radians(_SAME_STOP_DEG))
        for n in nearness
    ):
        raise InputError(
            f"gating needs the same angles on every carrier, to within {_SAME_STOP_DEG:g}°: sweep again"
        )
    live = np.all([each.seen.live for each in measured], axis=0)
    carriers_hz = np.array([each.seen.frequency_hz for each in measured])
    noise_variance = float(np.mean([each.seen.variance for each in measured]))
    # (F, K, M). What is smooth over the carriers is each element's gain with its receiver's, without the wavefront.
    to_gains = np.array(
        [
            each.front.response.channel_gains[owner] / each.seen.phasors(setup.array.positions_m)
            for each in measured
        ]
    )
    gains = np.array([each.seen.x for each in measured]) * to_gains
    gated = []
    for stop in np.argsort(-directions[:, 0]):
        rows = np.arange(len(measured)), [n[stop].argmax() for n in nearness]
        gated.append(gate(gains[rows][:, live], carriers_hz, noise_variance))
        gains[rows[0][:, None], np.array(rows[1])[:, None], np.flatnonzero(live)] = gated[-1].gains
    x = gains / to_gains * live
    x /= np.sqrt(np.mean(np.abs(x) ** 2, axis=2, keepdims=True))
    variances = np.mean([each.variances for each in gated], axis=0)
    cleared = [
        _Measured(
            replace(front, live=live), replace(seen, x=x[k], variance=variances[k], live=live), bearings_deg
        )
        for k, (front, seen, bearings_deg) in enumerate(measured)
    ]
    return cleared, gated


def _solution(front: GainSolution, fit: ManifoldFit, bearings_deg: Floats, phi: Complexes) -> GainSolution:
    gains = np.where(front.live, fit.gains, 0)
    h, g = split_gains(gains, front.response.channel_gains, (phi != 0).any(axis=0), front.live)
    changes = {
        "element_gains": h,
        "channel_gains": g,
        "coupling": fit.coupling,
        "residuals": residuals(bearings_deg, fit.misfit),
    }
    return replace(front, response=front.response.model_copy(update=changes), element_variance=fit.variance)
