"""Self-calibration: element gains from whatever sources are in the scene, to follow drift.

The sources' directions are unknown too, and a phase that rises evenly across the array is the same as turning
them all. So that slope is held where it was, with the common gain and phase: only the rest is measured.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, null_space

from .._progress import Progress, no_progress
from ..dsp import (
    ArrayModel,
    BandSelector,
    Booleans,
    Complexes,
    Floats,
    Manifold,
    ModelError,
    Observation,
    SblEstimator,
    unit_vector,
)
from ..dsp.geometry.array import NEPER_PER_DB
from ..hal import Bench, Setup
from ..hal.benches.live import read_sensors
from .calibrated import Calibrated
from .file.calibration import Calibration, time_of
from .file.gain_split import split_gains
from .measure.references import PoorCalibration, coded_phi
from .solvers import verdict
from .solvers.reference import model_error

_DRIFT_PRIOR = 0.3  # relative, RMS. It only steadies what the scene does not show.
# The relative RMS error of the gains that the estimator is told to allow in the first round.
_FIRST_UNCERTAINTY = 0.1
_LEAST_UNCERTAINTY = 0.01
_MOST_ROUNDS = 12
_SETTLED = 2e-3  # the largest step of a log gain at which the rounds end: 0.1°
_LEAST_LOADING = 0.03  # of the mean power, on the diagonal of the covariance that weights the fit
_DERIVATIVE_STEP_DEG = 1e-4


@dataclass(frozen=True, eq=False)
class Drift:
    """How the elements have changed since their calibration.

    gains: (M,), to lay over the array. gain_std, phase_std: (M,), their deviations, relative and in radians.
    """

    gains: Complexes
    gain_std: Floats
    phase_std: Floats


class _Linearised(NamedTuple):
    """One frame's weighted least-squares problem in the log gains and phases.

    jacobian: (N, 2M). residual: (N,). spare: N, less the unknowns of the frame's own sources and noise.
    """

    jacobian: Floats
    residual: Floats
    spare: int


def self_calibrate(
    bench: Bench,
    calibration: Calibration,
    *,
    frames: int = 20,
    band: BandSelector | None = None,
    progress: Progress = no_progress,
) -> Calibration:
    """Move the element gains of a calibration to fit sources in unknown directions.

    bench: as `open_bench` gives it, with one or more sources in its scene.
    calibration: the one to start from. It is not changed.
    frames: how many to take.
    band: what part of the band to use. By default all that holds a signal.
    progress: is told of each frame, and of each round of the fit.

    It follows a drift of some tens of degrees. It cannot see a phase slope, nor mend a restart: `renew` does that.
    """
    calibration.check_fits(bench.setup, exactly=True)
    corrected = Calibrated(bench, calibration)
    setup = corrected.setup
    band = band or BandSelector()
    rng = np.random.default_rng(0)
    observations = []
    for index in range(frames):
        phi = None if setup.network is None else coded_phi(setup.network, setup.dwells, rng)
        frame = corrected.acquire(phi)
        if frame is None:
            break
        finite = all(dwell.is_finite for dwell in frame.dwells)
        tuned = math.isclose(frame.frequency_hz, setup.frequency_hz, rel_tol=1e-4)
        if finite and tuned and len(frame.dwells) >= setup.dwells and "clipped" not in frame.flags:
            observation, _ = band.observe(
                frame.dwells, setup.sample_rate_hz, receiver_noise=setup.receiver_noise
            )
            observations.append(observation)
        progress("Frames", index + 1, frames)
    drift = fit_drift(
        observations, setup.array, setup.frequency_hz, setup.model_error, calibration.live, progress
    )
    verdict.check_certain(np.degrees(drift.phase_std[calibration.live]))
    return _drifted(calibration, drift, setup).model_copy(update={"sensors": read_sensors(bench)})


def fit_drift(
    observations: Sequence[Observation],
    array: ArrayModel,
    frequency_hz: float,
    stated: ModelError,
    live: Booleans,
    progress: Progress = no_progress,
) -> Drift:
    """In turn, find each frame's sources under the gains so far, and take a Gauss-Newton step on the gains.

    array, stated: the calibrated array and its model error. live: (M,), the elements that answer.
    """
    estimator = SblEstimator()
    free = _observable_changes(array, frequency_hz, live)
    unknowns = free.shape[1]
    prior_precision = 2 / _DRIFT_PRIOR**2
    logs = np.zeros(2 * array.elements)  # the log gains, and then the phases
    uncertainty = _FIRST_UNCERTAINTY

    for done in range(1, _MOST_ROUNDS + 1):
        moved = array.with_gains(_gains(logs))
        manifold = Manifold(moved, frequency_hz)
        errors = model_error(float(stated.variances[0].sum()), uncertainty**2).model()
        normal = np.zeros((unknowns, unknowns))
        score = np.zeros(unknowns)
        squared_error = 0.0
        spare = 0
        for observation in observations:
            detections = estimator.estimate(replace(observation, model_error=errors), manifold).detections
            if not detections:
                continue
            bearings_deg = np.array([(found.azimuth_deg, found.elevation_deg) for found in detections])
            frame = _linearised(observation, manifold, bearings_deg, stated)
            jacobian = frame.jacobian @ free
            normal += jacobian.T @ jacobian
            score += jacobian.T @ frame.residual
            squared_error += float(frame.residual @ frame.residual)
            spare += frame.spare
        if spare <= 2 * unknowns:
            raise PoorCalibration(
                "the scene has too few usable frames with a source in them: take more frames, "
                "or calibrate on a reference"
            )

        explained = score @ np.linalg.lstsq(normal, score, rcond=1e-9)[0]
        variance = max(squared_error - explained, 1e-12 * squared_error) / (spare - unknowns)
        posterior = np.linalg.inv(normal / variance + prior_precision * np.eye(unknowns))
        step = free @ posterior @ (score / variance - prior_precision * free.T @ logs)
        logs = logs + step
        uncertainty = max(math.sqrt(step @ step / array.elements), _LEAST_UNCERTAINTY)
        settled = np.abs(step).max() < _SETTLED
        progress("Fitting", _MOST_ROUNDS if settled else done, _MOST_ROUNDS)
        if settled:
            break
    gain_std, phase_std = np.split(np.sqrt(np.abs(np.diag(free @ posterior @ free.T))), 2)
    return Drift(_gains(logs), gain_std, phase_std)


def _gains(logs: Floats) -> Complexes:
    log_gains, phases = np.split(logs, 2)
    return np.asarray(np.exp(log_gains + 1j * phases))


def _observable_changes(array: ArrayModel, frequency_hz: float, live: Booleans) -> Floats:
    """(2M, F): an orthonormal basis of the changes of log gain and phase that a scene can show."""
    # A ring is searched in azimuth only, but a slope across it still passes for a turn of the sources.
    slopes = Manifold(array, frequency_hz).field.span @ array.positions_m.T
    common = np.ones((1, array.elements))
    # Held where they were: the common gain, the common phase, the slopes of phase, and all of a dead element.
    held = block_diag(common, np.vstack([common, slopes]))
    dead = np.eye(2 * array.elements)[np.tile(~live, 2)]
    return np.asarray(null_space(np.vstack([held, dead])))


def _linearised(
    observation: Observation, manifold: Manifold, bearings_deg: Floats, stated: ModelError
) -> _Linearised:
    """Covariance matching for one frame, less what the sources' powers and angles or the noise could explain."""
    a = manifold.steering(unit_vector(*bearings_deg.T))
    nudges_deg = _DERIVATIVE_STEP_DEG * np.eye(2)[: manifold.field.angles]
    nudged = [manifold.steering(unit_vector(*(bearings_deg + nudge).T)) for nudge in nudges_deg]
    a_by_angle = [(other - a) / _DERIVATIVE_STEP_DEG for other in nudged]

    # Diagonal loading keeps the weights from trusting nulls deeper than the hardware's errors allow.
    covariances = observation.covariances / observation.power
    loading = max(stated.relative_rms, _LEAST_LOADING) * np.eye(covariances.shape[1])
    whitener: Complexes = np.linalg.inv(np.linalg.cholesky(covariances + loading)).astype(complex)
    h = whitener @ observation.h
    b = h @ a
    measured = _flat((whitener @ covariances @ _adjoint(whitener))[..., None])[:, 0]
    noise = whitener @ _adjoint(whitener)

    by_power = np.column_stack([_flat(_pairs(b, b / 2)), _flat(noise[..., None])])
    powers = np.linalg.lstsq(by_power, measured)[0]  # the sources', and last the noise's
    residual = measured - by_power @ powers
    correlation = (b * powers[:-1]) @ a.conj().T  # (T, m, M), of each channel with each element's signal
    jacobian = np.column_stack([_flat(_pairs(h, correlation)), _flat(_pairs(1j * h, correlation))])

    by_angle = [_flat(_pairs(h @ derivative, b)) for derivative in a_by_angle]
    nuisance, _ = np.linalg.qr(np.column_stack([by_power, *by_angle]))
    return _Linearised(
        jacobian - nuisance @ (nuisance.T @ jacobian),
        residual - nuisance @ (nuisance.T @ residual),
        len(residual) - nuisance.shape[1],
    )


def _pairs(x: Complexes, y: Complexes) -> Complexes:
    """(T, m, m, P): x yᴴ + y xᴴ for each column of stacks (T, m, P)."""
    product = x[:, :, None] * y[:, None].conj()
    return np.asarray(product + product.swapaxes(1, 2).conj())


def _flat(hermitian: Complexes) -> Floats:
    """(T m², P) real numbers with the norm of a stack (T, m, m, P): one part is symmetric, the other skew."""
    return np.asarray((hermitian.real + hermitian.imag).reshape(-1, hermitian.shape[-1]))


def _adjoint(stack: Complexes) -> Complexes:
    return stack.conj().swapaxes(-1, -2)


def _drifted(calibration: Calibration, drift: Drift, setup: Setup) -> Calibration:
    """`calibration` with `drift` laid over its element gains, at every frequency."""
    live = calibration.live
    owner = np.array(calibration.element_channels)
    responses = []
    for response in calibration.responses:
        h: Complexes = response.element_gains * drift.gains
        g = response.channel_gains
        if len(set(owner)) == len(g):
            h, g = split_gains(h, g, np.equal.outer(np.arange(len(g)), owner), live)
        changes = {
            "element_gains": h,
            "channel_gains": g,
            "phase_std_deg": np.degrees(drift.phase_std),
            "gain_std_db": drift.gain_std / NEPER_PER_DB,
        }
        responses.append(response.model_copy(update=changes))
    # The slope keeps its old error, and that alone moves a bearing, so the stated error cannot shrink.
    weight_variance, element_variance = calibration.model_error.model().variances.sum(axis=1)
    variance = float(np.mean((drift.gain_std**2 + drift.phase_std**2)[live]))
    keys = {
        "method": "self",
        "time": time_of(setup),
        "responses": tuple(responses),
        "model_error": model_error(weight_variance, max(element_variance, variance)),
    }
    return calibration.model_copy(update=keys)
