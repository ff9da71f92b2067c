"""What the elements' patterns add to an estimate: their errors, and the polarisation that each direction starts at."""

import math
from dataclasses import replace

import numpy as np

from ..geometry.manifold import Manifold
from ..signals.observation import Observation
from .estimate import Detection, Estimate

_LOADING = 0.03  # of the mean power. It keeps a source between two points of the grid from being nulled.


def with_patterns(observation: Observation, manifold: Manifold) -> tuple[Observation, Manifold]:
    """`observation` with the patterns' own error added, and `manifold` polarised as the observation suggests."""
    patterns = manifold.array.patterns
    if patterns is None:
        return observation, manifold
    error = observation.model_error.widened(patterns.variance(manifold.frequency_hz))
    if manifold.fits_polarisation:
        pooled = observation.pooled()
        h = pooled.h @ manifold.array.coupling
        loaded = pooled.covariances / pooled.power + _LOADING * np.eye(h.shape[1])
        adjoint = h.conj().mT
        manifold = manifold.polarised_by(
            np.array([(adjoint @ h).sum(axis=0), (adjoint @ np.linalg.solve(loaded, h)).sum(axis=0)])
        )
    return replace(observation, model_error=error), manifold


def with_pointing_error(estimate: Estimate, manifold: Manifold) -> Estimate:
    """`estimate`, with the error of the patterns' own directions in each deviation."""
    patterns = manifold.array.patterns
    if patterns is None:
        return estimate
    arc_deg = math.degrees(patterns.pointing_std_rad(manifold.frequency_hz))

    def widened(detection: Detection) -> Detection:
        azimuth_deg = arc_deg / max(math.cos(math.radians(detection.elevation_deg)), 1e-6)
        return replace(
            detection,
            std_deg=min(math.hypot(detection.std_deg, azimuth_deg), 180.0),
            bias_std_deg=min(math.hypot(detection.bias_std_deg, azimuth_deg), 180.0),
            elevation_std_deg=detection.elevation_std_deg
            and math.hypot(detection.elevation_std_deg, arc_deg),
        )

    return replace(estimate, detections=tuple(map(widened, estimate.detections)))
