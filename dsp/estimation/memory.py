"""What one signal's estimate hands to the next frame, and the prior that it makes there.

Each source carries a score, the log odds that it exists. The marginal likelihood ℓ of every frame adds to it, and
its negative is the source's penalty in the next search. Sources that are not yet in the scene get theirs by
track-before-detect.

Only sampling noise is new in each frame. Errors of the array last, so what they could make never gains a score.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtri

from .._numba import Booleans, Floats
from ..fitting.expected import NOTHING_EXPECTED, UNEXPECTED, Expected, associate
from ..fitting.fit import Fit
from ..fitting.marginal import frame_scores, noise_scores
from ..fitting.problem import Problem
from ..fitting.rank import CHANNELS_FOR_RANK
from ..fitting.scene import EVERY_DWELL, NOISE, POWER, Scene, without_path
from ..geometry.manifold import Manifold
from ..geometry.prior import Prior
from .track_before_detect import RATE_STD_RAD_S, GridEvidence, birth_nats

ENOUGH_SNAPSHOTS = 200.0  # a power that one frame measures this well gains nothing from other frames
_FEW_SOURCES = 2  # the solver starts these as well as a memory would
_FORGETTING = 0.85  # of the snapshots behind a power, from one frame to the next
_MOST_SCORE_NATS = 12.0  # so that a source which has gone is dropped within a few frames
_OCCAM_NATS = 1.0  # what fitting a remembered source's angle gains in each frame, whether it is there or not
_UNDECIDED_SNAPSHOTS = 1.0  # the power that was tested on the grid is only a guess
# The faintest source that may gain a score: over what the errors leak of the others, and over the noise.
_OVER_LEAKAGE = 4.0
_OVER_NOISE = 0.01
_LEAST_ERROR_VARIANCE = 3e-4  # errors of 1°, which a real array has whatever was stated


@dataclass(frozen=True, eq=False)
class Memory:
    """fit: the last frame's. `after` makes the rest.

    snapshots: (K + 1,), behind the power of each of its sources, and behind that of the noise.
    scores: (K,), for each of its sources, or NaN where a source needs none or may have none.
    supported: (K,), whether that frame itself bore each source out.
    evidence: for further sources, or None where one frame tells as much as many.
    changing_nats: the log odds that the signal's signature changes from dwell to dwell.
    next_part: which part of a large grid the next frame searches, or None for all of it.
    """

    fit: Fit
    snapshots: Floats
    scores: Floats
    supported: Booleans
    evidence: GridEvidence | None
    changing_nats: float = 0.0
    next_part: int | None = None

    @classmethod
    def after(cls, fit: Fit, before: "Memory | None", elapsed_s: float) -> Self | None:
        """None if the next frame would gain nothing: the scene is small, plain and well measured, or is not trusted."""
        problem = fit.problem
        expected = problem.expected
        if fit.is_rough and expected is NOTHING_EXPECTED and not is_unfinished(fit):
            return None
        leakage = max(fit.errors.signature, _LEAST_ERROR_VARIANCE) * float(fit.path_powers.sum())
        least_power = math.inf if fit.is_rough else _OVER_LEAKAGE * leakage + _OVER_NOISE * fit.scene.noise
        evidence = GridEvidence.after(
            fit, None if before is None else before.evidence, least_power, elapsed_s
        )
        snapshots = _snapshots_behind(fit)
        is_plain = fit.is_plain and fit.count <= _FEW_SOURCES and expected is NOTHING_EXPECTED
        if is_plain and not problem.is_large and evidence is None and snapshots.min() > ENOUGH_SNAPSHOTS:
            return None

        matches = fit.solution.matches
        in_this_frame = snapshots[:-1] - _prior_snapshots(fit)
        is_scored = (in_this_frame < ENOUGH_SNAPSHOTS) & (fit.path_powers[: fit.count] > least_power)
        was_expected = matches != UNEXPECTED
        gains = frame_scores(fit) if is_scored.any() or was_expected.any() else np.zeros(fit.count)
        # A false source can stand in for noise, and would keep its score as long as σ² stayed low.
        as_noise = noise_scores(fit) if is_scored.any() else 0.0
        earlier = np.append(expected.scores, -birth_nats(problem))[matches]
        scores = np.where(is_scored, earlier + gains - as_noise - _OCCAM_NATS, np.nan)
        return cls(fit, snapshots, scores, ~was_expected | (gains > 0), evidence)

    def start(self, problem: Problem, prior: Prior) -> Scene:
        """The last scene on the scale of `problem`, with each path where its track expects it."""
        scene = self.fit.scene
        directions, _ = _predicted(self.fit, prior)
        mean_powers = self._scale(problem) * self.fit.path_powers[: self.fit.count]
        powers = mean_powers[:, None].repeat(len(problem.h), axis=1)
        scene = scene._replace(directions=directions, powers=powers, noise=self._noise(problem))
        for source in np.flatnonzero(self._duplicates())[::-1]:
            scene = without_path(scene, source)
        return scene

    def expected(self, problem: Problem, prior: Prior) -> Expected:
        """The scored sources, the undecided ones, the tracks that are neither, and the noise."""
        fit = self.fit
        kept = np.flatnonzero(~np.isnan(self.scores) & ~self._duplicates())
        snapshots = _FORGETTING * self.snapshots
        noise_snapshots = float(snapshots[-1])
        if noise_snapshots - fit.problem.expected.noise_snapshots > ENOUGH_SNAPSHOTS or fit.is_rough:
            noise_snapshots = 0.0
        if not len(kept) and not noise_snapshots and self.evidence is None:
            return NOTHING_EXPECTED
        if (_prior_snapshots(fit) <= _UNDECIDED_SNAPSHOTS).any():
            # A new source was part of the noise until now, and of the others' powers.
            noise_snapshots = min(noise_snapshots, fit.problem.total_snapshots)
        directions, std_rad = _predicted(fit, prior)
        scale = self._scale(problem)
        scored = Expected(
            directions[kept],
            std_rad[kept],
            scale * fit.path_powers[kept],
            np.minimum(snapshots[kept], ENOUGH_SNAPSHOTS / 4),
            np.minimum(self.scores[kept], _MOST_SCORE_NATS),
            self._noise(problem),
            min(noise_snapshots, ENOUGH_SNAPSHOTS),
        )
        if self.evidence is None:
            return scored
        at, powers, evidence_nats = self.evidence.undecided
        scores = evidence_nats - birth_nats(problem)
        worth = scores > -problem.source_nats
        std = _least_std_rad(problem.manifold, prior.elapsed_s)
        scored = _joined(
            scored, at[worth], 2 * std, scale * powers[worth], _UNDECIDED_SNAPSHOTS, scores[worth]
        )
        return with_tracks(scored, problem, prior, directions)

    def _scale(self, problem: Problem) -> float:
        return self.fit.problem.observation.power / problem.observation.power

    def _noise(self, problem: Problem) -> float:
        shares = problem.observation.band_share / self.fit.problem.observation.band_share
        return self.fit.scene.noise * self._scale(problem) * shares

    def _duplicates(self) -> Booleans:
        """(K,): scored sources that a stronger one stands too close to, for each would keep the other's score up."""
        fit = self.fit
        directions = fit.scene.directions[: fit.count]
        powers = fit.path_powers[: fit.count]
        close = directions @ directions.T > math.cos(fit.problem.manifold.field.beamwidth_rad / 4)
        return np.asarray((close & (powers > powers[:, None])).any(axis=1) & ~np.isnan(self.scores))


def is_unfinished(fit: Fit) -> bool:
    """Whether the search ran out of work, and is worth going on with in the next frame.

    With two channels it is not. Given long enough, it would explain any misfit of theirs by echoes.
    """
    problem = fit.problem
    return problem.budget.is_spent and not problem.robust and problem.h.shape[1] >= CHANNELS_FOR_RANK


def aimed_at_undecided(prior: Prior, memories: Sequence[Memory]) -> Prior:
    """`prior`, with what the `memories` of all signals tell the designer of where to search."""
    peaks = [memory.evidence.undecided for memory in memories if memory.evidence is not None]
    if not peaks:
        return prior
    directions = np.concatenate([each.directions for each in peaks])
    evidence_nats = np.concatenate([each.evidence_nats for each in peaks])
    is_faint = any(memory.evidence is not None and np.isfinite(memory.scores).any() for memory in memories)
    return replace(prior, undecided=directions[np.argsort(-evidence_nats)], needs_search=is_faint)


def with_tracks(expected: Expected, problem: Problem, prior: Prior, known: Floats) -> Expected:
    """`expected`, and the prior's sources that lie at none of the `known` directions (L, 3).

    Each is one test and not a whole grid of them, so its threshold is lower.
    """
    half_beam_rad = problem.manifold.field.beamwidth_rad / 2
    std_rad = np.hypot(np.radians(prior.std_deg), _least_std_rad(problem.manifold, prior.elapsed_s))
    nearest = (prior.directions @ np.vstack([known, expected.directions]).T).max(axis=1, initial=-1)
    new = (nearest < math.cos(half_beam_rad / 2)) & (std_rad < half_beam_rad)
    # A track may be of another signal, where the frame has several.
    if not new.any() or problem.observation.false_alarm_share < 1:
        return expected
    score = -(float(ndtri(problem.false_alarm)) ** 2) / 2
    return _joined(expected, prior.directions[new], std_rad[new], 1.0, 0.0, score)


def _joined(expected: Expected, directions: Floats, *columns: Floats | float) -> Expected:
    """With further sources. The `columns` are their other fields in order, each (N,) or one for all."""
    added = [np.broadcast_to(column, len(directions)) for column in columns]
    pairs = zip(expected._fields, expected, [directions, *added], strict=False)
    joined: dict[str, Any] = {name: np.concatenate([old, new]) for name, old, new in pairs}
    return expected._replace(**joined)


def _predicted(fit: Fit, prior: Prior) -> tuple[Floats, Floats]:
    """Where each path (L, 3) is now, and its deviation (L,). One with no track stays where it was."""
    manifold = fit.problem.manifold
    least_rad = _least_std_rad(manifold, prior.elapsed_s)
    directions = fit.folded[0].copy()
    std_rad = np.full(len(directions), 2 * least_rad)
    tracks = associate(directions, prior.directions, np.full(len(prior), 2 * least_rad))
    for path, track in enumerate(tracks.tolist()):
        if track != UNEXPECTED and math.radians(prior.std_deg[track]) < 2 * least_rad:
            directions[path] = prior.directions[track]
            std_rad[path] = math.hypot(math.radians(prior.std_deg[track]), least_rad)
    return directions, std_rad


def _least_std_rad(manifold: Manifold, elapsed_s: float) -> float:
    """A prior narrower than this would hold a bearing back when its source turns."""
    beamwidth_rad = manifold.field.beamwidth_rad
    return min(math.hypot(beamwidth_rad / 12, RATE_STD_RAD_S * elapsed_s), beamwidth_rad / 4)


def _prior_snapshots(fit: Fit) -> Floats:
    """(K,): behind the power that each source was expected to have. It is zero for one that was not expected."""
    return np.asarray(np.append(fit.problem.expected.snapshots, 0.0)[fit.solution.matches])


def _snapshots_behind(fit: Fit) -> Floats:
    """(K + 1,): p² over its variance, for each source and then for the noise. It is zero for a fading source."""
    scene = fit.scene
    snapshots = np.zeros(fit.count + 1)
    variances = fit.solution.covariance.diagonal().tolist()
    for (kind, path, dwell), variance in zip(fit.solution.table.tolist(), variances, strict=True):
        if kind == NOISE or (kind == POWER and dwell == EVERY_DWELL):
            power = scene.noise if kind == NOISE else scene.powers.item(path, 0)
            snapshots[path] = power**2 / (abs(variance) + 1e-300)
    return snapshots
