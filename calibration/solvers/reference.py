"""From measurements to a calibration."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...dsp import DEFAULT_MODEL_ERROR, ArrayModel, Booleans, Complexes, Floats, Integers
from ...dsp.geometry.array import NEPER_PER_DB
from ...hal import Setup
from ...hal.config.sections import ModelErrorSection
from ..file.calibration import Calibration, Residual, Response, time_of
from ..file.gain_split import first_of_group, split_gains
from ..file.state_tables import StateTables
from ..measure.references import PoorCalibration, ReferenceMeasurements
from ..measure.signatures import SpatialSignatures
from . import verdict
from .gain_fit import GainFit, fit_coherent_gains, fit_gains

# A few dozen dwells give the size of the weights' error, but not how it divides. It is taken to be as usual.
_PHASE_SHARE = float(DEFAULT_MODEL_ERROR.variances[0, 1] / DEFAULT_MODEL_ERROR.variances[0].sum())


@dataclass(frozen=True, eq=False)
class GainSolution:
    """One frequency's response, with the variances of the relative errors that remain.

    weight_variance: from one setting to the next. element_variance: of an element, in every dwell.
    """

    response: Response
    live: Booleans
    weight_variance: float
    element_variance: float


def solve_gains(
    measurements: ReferenceMeasurements,
    setup: Setup,
    array: ArrayModel,
    *,
    force: bool = False,
    live: Booleans | None = None,
) -> GainSolution:
    """The gains that, laid over `array`, explain measurements at one frequency.

    force: accept a poor fit.
    live: (M,), the elements that answer, if other directions have shown that.
    """
    frequency_hz = measurements.carrier_hz
    owner = element_channels(measurements.phi)
    signatures = SpatialSignatures.of(measurements, setup.receiver_noise)
    verdict.check_source(signatures)
    verdict.check_in_view(array, measurements.placements, frequency_hz)
    paths = (measurements.phi != 0).any(axis=0)
    shared_groups = len(set(owner)) if paths.sum(axis=0).max() > 1 else 0
    fit = fit_measurements(measurements, signatures, array, shared_groups)
    verdict.check_determined(fit, setup.full_array)
    if not force:
        verdict.check_fit(signatures, fit, setup.full_array)

    h = fit.h * fit.g[owner]
    g = fit.g / fit.g[first_of_group(paths, owner)]
    placement = measurements.placements[0]
    receiving = signatures.receiving[owner]
    if (
        live is None
        and not placement.wired
        and verdict.are_directional(h, array, frequency_hz, placement.direction)
    ):
        if array.is_ideal and not force:
            raise PoorCalibration(verdict.DIRECTIONAL)
        live = receiving
    if live is None:
        live = verdict.live_elements(h, receiving)
        if not placement.wired:
            live = live | verdict.faded(fit, live, owner * (not setup.full_array)) & receiving
    gain_std, phase_std = _deviations(fit, live)
    if not force:
        verdict.check_certain(np.degrees(phase_std[live]))

    element_gains, channel_gains = split_gains(h, g * signatures.scale, paths, live)
    response = Response(
        frequency_hz=frequency_hz,
        element_gains=element_gains,
        channel_gains=channel_gains,
        phase_std_deg=np.degrees(phase_std),
        gain_std_db=gain_std / NEPER_PER_DB,
        residuals=residuals(measurements.bearings_deg, fit.misfit),
    )
    # Where the scene scatters the source, as much again will have arrived in step with it, and entered h.
    lasting = float(np.mean((gain_std**2 + phase_std**2)[live])) + signatures.clutter * setup.full_array
    return GainSolution(response, live, fit.weight_variance, lasting)


def fit_measurements(
    measurements: ReferenceMeasurements,
    signatures: SpatialSignatures,
    array: ArrayModel,
    shared_groups: int = 0,
) -> GainFit:
    """`fit_gains`, with the phase between dwells where it is known and the channels cannot do without it."""
    b = through(measurements, array)
    if measurements.run_starts.any() and not shared_groups:
        return fit_coherent_gains(signatures.z, signatures.variance, b, measurements.run_starts)
    return fit_gains(signatures.z, signatures.variance, b, shared_groups=shared_groups)


def through(measurements: ReferenceMeasurements, array: ArrayModel) -> Complexes:
    """(T, m, M): what each element of `array` would add to each channel."""
    frequency_hz = float(np.mean(measurements.frequencies_hz + measurements.offsets_hz))
    wavefronts = np.empty((len(measurements), array.elements), complex)
    for placement in measurements.placements:
        wavefronts[measurements.at(placement)] = placement.wavefront(array, frequency_hz)
    return measurements.phi * wavefronts[:, None, :]


def with_states(measurements: ReferenceMeasurements, states: StateTables | None) -> ReferenceMeasurements:
    return measurements if states is None else replace(measurements, phi=states.actual(measurements.phi))


def element_channels(phi: Complexes) -> Integers:
    """(M,): the first channel that each element reaches under Φ (T, m, M). It names the element's group."""
    return np.asarray((phi != 0).any(axis=0).argmax(axis=0))


def residuals(bearings_deg: Floats, misfit: Floats) -> tuple[Residual, ...]:
    """The squared relative errors (T,), averaged for each bearing."""
    bearings, index = np.unique(bearings_deg, axis=0, return_inverse=True)
    rms_deg = np.degrees(np.sqrt(np.bincount(index.ravel(), misfit) / np.bincount(index.ravel())))
    return tuple(
        Residual(azimuth_deg=azimuth, elevation_deg=elevation, residual_deg=residual)
        for (azimuth, elevation), residual in zip(bearings.tolist(), rms_deg.tolist(), strict=True)
    )


def model_error(weight_variance: float, element_variance: float) -> ModelErrorSection:
    """From the variances of the complex relative errors. A fit errs alike in gain and in phase."""
    weight_variance = min(weight_variance, 1.0)
    element_variance = min(element_variance, 1.0)
    return ModelErrorSection(
        phase_deg=math.degrees(math.sqrt(weight_variance * _PHASE_SHARE)),
        gain_db=math.sqrt(weight_variance * (1 - _PHASE_SHARE)) / NEPER_PER_DB,
        element_phase_deg=math.degrees(math.sqrt(element_variance / 2)),
        element_gain_db=math.sqrt(element_variance / 2) / NEPER_PER_DB,
    )


def assemble(
    solutions: list[GainSolution], measurements: ReferenceMeasurements, setup: Setup, **keys: Any
) -> Calibration:
    """One solution for each frequency, and the conditions. `keys` are further keys of the calibration."""
    return Calibration(
        time=time_of(setup),
        conditions=dict(setup.conditions),
        positions_m=setup.array.positions_m,
        element_channels=tuple(element_channels(measurements.phi).tolist()),
        full_array=setup.full_array,
        dead_elements=tuple(np.flatnonzero(~np.all([s.live for s in solutions], axis=0)).tolist()),
        model_error=model_error(
            float(np.mean([s.weight_variance for s in solutions])),
            float(np.mean([s.element_variance for s in solutions])),
        ),
        channel_delays_s=measurements.channel_delays_s,
        responses=tuple(solution.response for solution in solutions),
        **keys,
    )


def _deviations(fit: GainFit, live: Booleans) -> tuple[Floats, Floats]:
    """(M,) each: of the relative gain and of the phase in radians, against the mean of the live elements."""
    relative = (np.eye(len(live)) - live / live.sum()) * live / np.where(live, fit.h, 1) * live[:, None]
    slopes = np.concatenate([relative, 1j * relative], axis=1)
    gain, phase = (
        np.einsum("np,pq,nq->n", part, fit.covariance, part) for part in (slopes.real, slopes.imag)
    )
    return np.sqrt(np.abs(gain)), np.sqrt(np.abs(phase))
