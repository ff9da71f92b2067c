"""Stepwise model order selection: a scene grows while that pays, and loses whatever no longer does."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .extensions import extensions
from .fit import Fit
from .prices import Prices, wilks_nats
from .problem import Problem
from .rank import scene_of_rank
from .scene import plane_waves, strongest_paths_first, without_path

_LOOK_AHEAD = 3  # one path of several explains too little to pay, so growth goes on for this many steps
_MOST_ECHOES = 6
_STALLED_SHARE = 0.7  # of the misfit: a path that leaves more has explained little
_LEAST_GAIN_NATS = 0.5  # two fits of one scene differ by less


@dataclass(frozen=True)
class Growth:
    """max_sources: the most to look for."""

    max_sources: int
    prices: Prices

    def from_rank(self, problem: Problem, rank: int) -> Fit:
        """Grown from one source for each of the strongest eigenvalues."""
        count = min(rank, self.max_sources, problem.max_sources)
        return self.grown(problem.fit(scene_of_rank(problem, count)))

    def with_elevation(self, level: Fit) -> Fit:
        """A ring is searched on the horizon first, where a raised source shows as a misfit or as echoes."""
        if level.problem.manifold.field.shape != "ring" or not level.count:
            return level
        if level.signature_parameters == level.count and not level.signatures_misfit:
            return level
        sky = level.problem.manifold.with_elevation
        if sky is None:
            return level
        raised = self.grown(_empty(level.problem.with_channel_gains(None).on(sky)))
        # On the horizon the slope in elevation vanishes, and some of the sources may well stand there.
        price = wilks_nats(raised.count) + self.prices.wary_nats(raised.problem)
        return raised if self.prices.total_nats(raised) + price < self.prices.total_nats(level) else level

    def grown(self, start: Fit) -> Fit:
        problem = start.problem
        total = self.prices.total_nats
        dwells = len(problem.h)
        limit = min(self.max_sources, problem.max_sources)
        # Behind a combiner, channel gains can mimic large errors of the elements.
        gains = not self.prices.wary or dwells == 1

        best = current = self._pruned(start if start.is_sound else _empty(problem))
        misses = stalls = 0
        for _ in range(limit + _MOST_ECHOES + _LOOK_AHEAD):
            echoes = not self.prices.wary and current.echoes < _MOST_ECHOES
            larger = min(extensions(current, limit, echoes, gains), key=total, default=None)
            if larger is None or total(larger) == math.inf:
                break
            if larger.is_rough and larger.unstated_variance > _STALLED_SHARE * current.unstated_variance > 0:
                stalls += 1
            if stalls >= _LOOK_AHEAD:  # the misfit is diffuse, and no number of paths will clear it
                break
            current = _direct_paths_first(larger)
            # A newcomer can make its stand-ins needless, and only then pay.
            if total(current) < total(best) or not current.mismatched:
                fits_better = current.solution.cost_nats < best.solution.cost_nats - wilks_nats(1)
                pruned = self._pruned(current) if fits_better else current
                if total(pruned) < total(best) - _LEAST_GAIN_NATS:
                    best = current = pruned
                    misses = 0
                    continue
            misses += 1
            if misses >= _LOOK_AHEAD or not (current.mismatched or problem.has_few_snapshots):
                break
        if best.count and max(best.surest_nats) < 2 * best.count * self.prices.source_nats(problem):
            return min(best, _empty(best.problem), key=total)
        return best

    def _pruned(self, fit: Fit) -> Fit:
        total = self.prices.total_nats
        while True:
            trials = (trial for trial in self._reductions(fit) if trial.is_sound)
            smaller = next((trial for trial in trials if total(trial) <= total(fit)), None)
            if smaller is None:
                return fit
            fit = smaller

    def _reductions(self, fit: Fit) -> Iterator[Fit]:
        """Fits with one thing less, for everything that is in doubt."""
        scene = fit.scene
        if not fit.count:
            return
        surest = fit.surest_nats
        price = self.prices.source_nats(fit.problem)
        for source in sorted(range(fit.count), key=surest.__getitem__)[:2]:
            if surest[source] < price:
                # Its power goes to the noise, which the fit hands on far faster than it could grow it.
                noise = scene.noise + float(scene.powers[source].mean())
                yield fit.refit(without_path(scene, source)._replace(noise=noise))
        if fit.echoes:
            yield fit.refit(without_path(scene, fit.count + int(fit.path_powers[fit.count :].argmin())))
        for path in scene.curvatures.nonzero()[0].tolist():
            flat = np.where(np.arange(len(scene.owners)) == path, 0.0, scene.curvatures)
            yield fit.refit(scene._replace(curvatures=flat))
        for source in scene.fading.nonzero()[0].tolist():
            powers = scene.powers.copy()
            powers[source] = powers[source].mean()
            fading = scene.fading & (np.arange(fit.count) != source)
            yield fit.refit(scene._replace(powers=powers, fading=fading))


def _empty(problem: Problem) -> Fit:
    return problem.fit(plane_waves(np.empty((0, 3)), np.empty(0), 1.0, len(problem.h)))


def _direct_paths_first(fit: Fit) -> Fit:
    if np.abs(fit.scene.amplitudes).max() <= 1 + 1e-9:
        return fit
    reordered = fit.refit(strongest_paths_first(fit.scene))
    return reordered if reordered.is_sound else fit
