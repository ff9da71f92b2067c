"""One frame against the truth."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy

from ...dsp import Detection, Floats, Manifold, ModelError, angles_deg, cramer_rao_deg, unit_vector, wrap_deg
from ...dsp.intervals import rms
from ...hal import Frame
from ..direction_finder import DirectionFinder, FrameResult

GATE_BEAMWIDTHS = 0.5  # a detection further than this from a source is not that source
HYBRID_TRIALS = 8  # model error adds much the same to the bound in every trial, and is slow to work out


class Truth(NamedTuple):
    """The sources of a frame.

    snr_db, bandwidth_hz: of each, for the bound. None takes what was measured. power_dbm: the generator's.
    """

    azimuths_deg: Sequence[float]
    elevation_deg: float
    snr_db: float | None = None
    bandwidth_hz: float | None = None
    power_dbm: float | None = None


class Score(NamedTuple):
    """What one frame got right.

    errors_deg, stds_deg, elevation_errors_deg: for each source that was found. The last only where it is estimated.
    missed, spurious: the sources without a detection, and the detections without a source.
    bound_deg: Cramér-Rao's on azimuth, RMS over the sources. excess_deg: what model error adds to it, in quadrature.
    computing_s: for the design and the estimate.
    """

    errors_deg: list[float]
    stds_deg: list[float]
    elevation_errors_deg: list[float]
    missed: int
    spurious: int
    snr_db: float | None
    power_dbm: float | None
    bound_deg: float | None
    excess_deg: float | None
    flags: tuple[str, ...]
    computing_s: float


Trial = list[Score]
"""The scored frames of one loop."""


def next_frame(finder: DirectionFinder) -> tuple[Frame | None, float]:
    """The next frame, with the seconds that its design took."""
    start_s = time.perf_counter()
    phi = finder.next_phi()
    design_s = time.perf_counter() - start_s
    return finder.bench.acquire(phi), design_s


def run_trial(finder: DirectionFinder, truth: Truth, settle: int, frames: int, number: int) -> Trial:
    """Let a new loop settle on a live bench, then score its next frames. `number` counts the trials from 0."""
    scores = []
    for count in range(-settle, frames):
        frame, design_s = next_frame(finder)
        assert frame is not None
        if count < 0:
            finder.process(frame)
        else:
            scores.append(scored(finder, frame, truth, design_s, count == 0 and number < HYBRID_TRIALS))
    return scores


def scored(finder: DirectionFinder, frame: Frame, truth: Truth, design_s: float, hybrid: bool) -> Score:
    """Estimate from `frame`, and compare. The truth reaches only the comparison.

    hybrid: also work out the bound with model error.
    """
    start_s = time.perf_counter()
    result = finder.process(frame)
    computing_s = design_s + time.perf_counter() - start_s

    manifold = finder.manifold
    azimuths_deg, elevations_deg = apparent_deg(manifold, truth)
    detections = [detection for detection in result.detections if not detection.echo]
    found = _matched(manifold, azimuths_deg, elevations_deg, detections)
    snr_db, bandwidth_hz = truth.snr_db, truth.bandwidth_hz
    if snr_db is None and found:
        snr_db = round(float(np.mean([detection.snr_db for detection in found.values()])), 1)
    if bandwidth_hz is None:
        bandwidth_hz = max((detection.bandwidth_hz for detection in found.values()), default=math.inf)
    bound_deg = excess_deg = None
    if snr_db is not None and result.dwells:
        bound = partial(_bound_deg, finder, result, azimuths_deg, elevations_deg, snr_db, bandwidth_hz)
        # Nothing bounds the error along a line's axis, or where the elements hear nothing.
        bound_deg = least_deg if (least_deg := bound(None)) < 180 else None
        if hybrid and bound_deg is not None:
            with suppress(np.linalg.LinAlgError):  # at an SNR beyond any receiver's
                excess_deg = math.sqrt(max(bound(finder.bench.setup.model_error) ** 2 - bound_deg**2, 0))
    with_elevation = found if manifold.field.angles == 2 else {}
    return Score(
        errors_deg=[float(wrap_deg(d.azimuth_deg - azimuths_deg[k])) for k, d in found.items()],
        stds_deg=[float(detection.std_deg) for detection in found.values()],
        elevation_errors_deg=[float(d.elevation_deg - elevations_deg[k]) for k, d in with_elevation.items()],
        missed=len(azimuths_deg) - len(found),
        spurious=len(detections) - len(found),
        snr_db=snr_db,
        power_dbm=truth.power_dbm,
        bound_deg=bound_deg,
        excess_deg=excess_deg,
        flags=result.flags,
        computing_s=computing_s,
    )


def apparent_deg(manifold: Manifold, truth: Truth) -> tuple[Floats, Floats]:
    """Azimuths and elevations (K,) that a perfect estimator would report. A line sees only the angle from its axis."""
    directions = unit_vector(truth.azimuths_deg, truth.elevation_deg)
    field = manifold.field
    if field.shape == "line":
        along = directions @ field.span.T
        directions = along @ field.span + np.sqrt(np.maximum(1 - along**2, 0)) * field.front
    return angles_deg(directions)


def _matched(
    manifold: Manifold, azimuths_deg: Floats, elevations_deg: Floats, detections: Sequence[Detection]
) -> dict[int, Detection]:
    """The detection of each source that has one, by the source's index.

    Azimuths are compared as the array sees them, so that the gate widens with the beam towards a line's ends.
    """
    field = manifold.field
    true = unit_vector(azimuths_deg, elevations_deg)[:, None]
    seen = unit_vector([detection.azimuth_deg for detection in detections], elevations_deg[:, None])
    gates = np.linalg.norm((seen - true) @ field.span.T, axis=2) / (GATE_BEAMWIDTHS * field.beamwidth_rad)
    pairs = zip(*scipy.optimize.linear_sum_assignment(np.where(gates <= 1, gates**2, 1e9)), strict=True)
    return {int(source): detections[k] for source, k in pairs if gates[source, k] <= 1}


def _bound_deg(
    finder: DirectionFinder,
    result: FrameResult,
    azimuths_deg: Floats,
    elevations_deg: Floats,
    snr_db: float,
    bandwidth_hz: float,
    model_error: ModelError | None,
) -> float:
    """For the dwells that were taken. A narrow signal has fewer snapshots, and less noise in its own band."""
    setup = finder.bench.setup
    samples = np.array([dwell.samples.shape[1] for dwell in result.dwells])
    share = np.clip(bandwidth_hz / setup.sample_rate_hz, 1 / samples.min(), 1)
    arcs_deg = cramer_rao_deg(
        finder.manifold,
        [dwell.phi for dwell in result.dwells],
        share * samples,
        azimuths_deg,
        snr_db - 10 * np.log10(share),
        elevation_deg=elevations_deg,
        receiver_noise=setup.receiver_noise,
        model_error=model_error,
    )
    return rms(arcs_deg[:, 0] / np.cos(np.radians(elevations_deg)))
