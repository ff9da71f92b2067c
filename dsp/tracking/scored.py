"""Detections with what the estimator's memory knows of them: a score, and the frame's likelihood."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._numba import Floats
from ..estimation.estimate import Detection
from ..estimation.memory import Memory
from ..fitting.expected import UNEXPECTED
from ..fitting.fit import Fit
from ..fitting.marginal import MarginalLikelihood
from ..geometry.angles import unit_vector


@dataclass(frozen=True, kw_only=True)
class ScoredDetection(Detection):
    """score_nats: the log odds that the source exists, from this frame and those before.

    was_expected: earlier frames gave some of that score.
    log_likelihood: ln p(y given u) but for a constant, at unit vectors (N, 3).
    """

    score_nats: float
    was_expected: bool
    log_likelihood: Callable[[Floats], Floats]


def with_scores(detections: Sequence[Detection], memories: Iterable[Memory]) -> list[Detection]:
    """`detections`, of which each that lies at a scored source becomes a `ScoredDetection`."""
    out = list(detections)
    for memory in memories:
        fit = memory.fit
        for source in np.flatnonzero(~np.isnan(memory.scores) & memory.supported).tolist() if out else ():
            directions = unit_vector([d.azimuth_deg for d in out], [d.elevation_deg for d in out])
            closeness = directions @ fit.folded[0][source]
            nearest = int(closeness.argmax())
            is_there = closeness[nearest] > math.cos(fit.problem.manifold.field.step_rad())
            if is_there and type(out[nearest]) is Detection:
                out[nearest] = ScoredDetection(
                    **vars(out[nearest]),
                    score_nats=float(memory.scores[source]),
                    was_expected=bool(fit.solution.matches[source] != UNEXPECTED),
                    log_likelihood=partial(_log_likelihood, fit, source),
                )
    return out


def _log_likelihood(fit: Fit, source: int, directions: Floats) -> Floats:
    return MarginalLikelihood.towards(fit, directions, source).gain_nats(fit.scene.powers[source, :, None])
