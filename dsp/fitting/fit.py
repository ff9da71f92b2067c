"""A scene fitted to a frame, and how well it fits."""

import math
from dataclasses import replace
from functools import cached_property
from statistics import fmean
from typing import Any

import numpy as np

from .._numba import Booleans, Complexes, Floats
from .assessment import left_over, received_powers, wald_nats
from .budget import fit_work
from .expected import associate
from .faults import NO_FAULTS
from .problem import MOST_POWER, Problem
from .quality import TRUST, FitQuality
from .refine import FitLimits, Solution, refine
from .scene import NOISE, POWER, Scene, with_polarisations
from .weights import Errors

_NOISE_HEADROOM = 1.5  # over the small eigenvalues, whose mean the sources' own errors lower
_LEAST_BESIDE_BACKGROUND = 0.03  # a fainter source explains nothing of a frame with such a background
_MOST_SOURCES_EXTENDED = 3
_ROUGH_VARIANCE = 0.03  # errors of 10°, or echoes 15 dB down
_ROUGH_SHARE = 0.2  # of the power, in a background that no source explains


class Fit:
    """A scene at a minimum of the cost, with the errors that it implies.

    count: of sources. Further paths are `echoes`.
    unstated_variance: the share of a signature's power that the model misses, beyond what was stated.
    path_powers: (L,) at one element, averaged over the dwells as far as each received the source.
    """

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self.problem = problem
        self.solution = solution
        self.scene = solution.scene
        self.errors = solution.errors
        self.count = len(self.scene.powers)
        self.echoes = len(self.scene.owners) - self.count
        stated = problem.limits.stated
        self.unstated_variance = self.errors.signature - stated.signature + problem.faults.element_variance
        self._unstated_background = math.sqrt(self.errors.background - stated.background)
        self.path_powers, self._received_power = received_powers(self.scene, solution.responses)

    @property
    def is_rough(self) -> bool:
        """Whether the array or the room is far from the model."""
        # A fault of the array is not established while it needs a background beside it.
        most_share = _ROUGH_VARIANCE if self.problem.faults.are_fitted else _ROUGH_SHARE
        return self.count > 0 and (
            self.unstated_variance > _ROUGH_VARIANCE or self.background_share > most_share
        )

    @property
    def background_share(self) -> float:
        """What a background that is not white takes of itself and the sources together, at the elements."""
        background = self._unstated_background
        return background and background / (background + math.hypot(*self.path_powers.tolist()))

    @property
    def signatures(self) -> Complexes:
        """(T, m, K): each source's b, in the dwells' eigenbases."""
        return self.solution.responses[..., : self.count]

    @property
    def strongest_sources(self) -> list[int]:
        """The few whose faults would show, strongest first."""
        return list(np.argsort(-self.scene.powers.mean(axis=1))[:_MOST_SOURCES_EXTENDED].tolist())

    @cached_property
    def atoms(self) -> Complexes:
        """(T, m, G): the grid's signatures, less what the stronger eigenvectors predict of them."""
        atoms = self.problem.atoms
        return np.asarray(self.solution.a.astype(atoms.dtype) @ atoms)

    @cached_property
    def folded(self) -> tuple[Floats, Booleans]:
        """Each path's direction (L, 3) as it is reported, and whether it has a look-alike (L,)."""
        return self.problem.manifold.field.fold(self.scene.directions)

    @cached_property
    def wald_nats(self) -> list[float]:
        """For each source, the least that the cost would rise without it."""
        solution = self.solution
        measurements = solution.sensitivity.size
        nats = wald_nats(self.scene.powers, solution.table, solution.covariance, measurements)
        return list(nats.tolist())

    @property
    def signature_parameters(self) -> int:
        """How many parameters shape the signatures, as powers and noise do not."""
        kinds = self.solution.table[:, 0].tolist()
        faults = self.problem.faults
        held = 0 if faults.gains is None or faults.fits_phases else len(faults.gains) - 1
        return int(len(kinds) - kinds.count(POWER) - kinds.count(NOISE) + held - 2 * len(faults.elements))

    @property
    def is_plain(self) -> bool:
        """Whether the sources are steady plane waves, on an array with no fault."""
        angles = self.problem.manifold.field.angles
        return len(self.solution.table) == self.count * (1 + angles) + 1 and self.problem.faults.gains is None

    @property
    def is_sound(self) -> bool:
        """Whether the sources hold some of the power, and not far more than all of it.

        Error variances are fitted only when the scene has a source. So a source of negligible power is
        rejected, since it only frees those variances.
        """
        if not self.count:
            return True
        least = _LEAST_BESIDE_BACKGROUND * self._unstated_background
        return least < self._received_power < MOST_POWER and self.scene.noise < MOST_POWER

    def refit(self, start: Scene) -> "Fit":
        return fit_scene(self.problem, start, self.errors)

    def with_faults(self, start: Scene | None = None, **changes: Any) -> "Fit":
        """Fitted again, from `start` or its own scene, with these `changes` to the faults of the array."""
        problem = replace(self.problem, faults=replace(self.problem.faults, **changes))
        return fit_scene(problem, start or self.scene, self.errors)

    @cached_property
    def residual(self) -> tuple[float, float, float]:
        """The dispersion against the fit's own errors, the spare measurements, and the greatest u_ij n_ij."""
        solution = self.solution
        residual, _, jacobian = solution.linear
        energy, spare, sensitivity = left_over(residual, jacobian, solution.covariance, solution.sensitivity)
        spare = max(spare, 1.0)
        return (energy + TRUST) / (spare + TRUST), spare, sensitivity

    @cached_property
    def quality(self) -> FitQuality:
        """The shares are taken at the elements, so they do not reward a Φ that stares at a detection."""
        problem = self.problem
        # Where the noise was measured, what the fit takes for more of it is unexplained.
        over_noise = (
            max(self.scene.noise - problem.expected.noise, 0) if problem.observation.noise_is_measured else 0
        )
        if not self.count:
            return FitQuality(max(1 - over_noise, 0.0), 1.0)
        dispersion, spare, sensitivity = self.residual
        raised = self.errors.signature - self.problem.limits.stated.signature
        widening = (
            1 / max(1 - raised * sensitivity, 1e-12) + self.problem.faults.element_variance * sensitivity
        )
        explained = max(1 - self.unstated_variance, 0.0) * max(1 - self.background_share - over_noise, 0.0)
        return FitQuality(explained, dispersion * widening, spare)

    @property
    def is_incomplete(self) -> bool:
        """Whether anything is left that more of a scene could explain."""
        return self.errors != self.problem.limits.stated or not self.quality.is_consistent


def fit_scene(problem: Problem, start: Scene, errors: Errors | None = None) -> Fit:
    """The best scene near `start`. `errors` are those of the fit that it came from."""
    count = len(start.powers)
    if not count and problem.faults is not NO_FAULTS:  # they show only in a source
        return fit_scene(replace(problem, faults=NO_FAULTS), start, errors)
    noise, most_noise = _noise_range(problem, start)
    # A background is part of what the noise level measures, so its entries cannot be much larger.
    stated, most, turn_rad, curvature, _ = problem.limits
    most = Errors(most.signature, min(most.background, stated.background + most_noise**2))
    limits = FitLimits(stated, most, turn_rad, curvature, most_noise)
    start = start._replace(noise=noise)
    if problem.manifold.fits_polarisation and not start.polarisations.any(axis=1).all():
        start = with_polarisations(start, problem.manifold.polarisations(start.directions))
    expected = problem.expected
    matches = associate(start.directions[:count], expected.directions, expected.std_rad)
    solution = refine(
        problem.manifold.geometry, problem.data, limits, start, errors or stated, expected, matches
    )
    dwells, channels = problem.data.values.shape
    problem.budget.spent += fit_work(dwells, channels, len(solution.table), solution.steps)
    return Fit(
        replace(problem, faults=problem.faults.moved(solution.faults))
        if problem.faults.are_fitted
        else problem,
        solution,
    )


def _noise_range(problem: Problem, start: Scene) -> tuple[float, float]:
    """Where σ² starts, and the most that it can be.

    That follows from the eigenvalues which the sources cannot reach, or from the smallest if they reach all.
    Without the limit, raised errors would let σ² grow until it hid every misfit.
    """
    sources = len(start.powers)
    live = problem.least_live
    snapshots = problem.least_snapshots
    if sources >= snapshots:
        return start.noise, MOST_POWER
    floor = fmean(problem.eigenbasis.values[:, min(sources, live - 1) : live].ravel().tolist())
    knows_errors = problem.limits.most.signature > 0 and snapshots >= live
    most = (
        _NOISE_HEADROOM * floor * (1 + 2 * math.sqrt(live / snapshots)) ** 2 if knows_errors else MOST_POWER
    )
    if problem.expected.noise_snapshots > problem.total_snapshots:
        return problem.expected.noise, max(most, problem.expected.noise)
    return floor if sources < live else min(floor, start.noise), most
