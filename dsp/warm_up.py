"""Running the stages once on made-up data, so that their kernels are ready before the first real frame."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module

import numpy as np
from numba.core import event

from .estimation.estimate import Detection, Estimator
from .estimation.sparse import L1Estimator, OmpEstimator, SblEstimator
from .fitting.assessment import left_over, received_powers, wald_nats
from .fitting.fit import fit_scene
from .fitting.problem import Problem
from .fitting.scans import alike_elsewhere, correlations, score_test
from .fitting.scene import plane_waves
from .geometry.angles import unit_vector
from .geometry.array import ArrayModel
from .geometry.manifold import Manifold
from .geometry.network import Network
from .geometry.prior import Prior
from .phi_design.designers import Designer, FramePlan
from .phi_design.matrices import random_phi
from .signals.band import BandSelector
from .signals.observation import Dwell, Observation
from .signals.runs import Profile
from .solvers.sbl import outer_products, sbl
from .tracking.tracker import EkfTracker

_DIRECTION = unit_vector([20.0])


def warm_up(estimator: Estimator, designer: Designer | None) -> None:
    """Compile or load the kernels that these stages use. A stage of your own is never called here."""
    manifold = _made_up_plan().manifold
    dwells = _made_up_dwells()
    if _is_built_in(estimator):
        observation = Observation.from_dwells(dwells)
        # The fit takes nearly half of the time. It comes first, so that another process can do the rest meanwhile.
        fit_scene(Problem.of(observation, manifold), plane_waves(_DIRECTION, np.ones(1), 0.1, len(dwells)))
        # The baselines take their count and deviations from SBL.
        solver = type(estimator) if isinstance(estimator, OmpEstimator | L1Estimator) else SblEstimator
        solver().estimate(observation, manifold)
    import_module("scipy.optimize")  # for tracks that compete for a detection
    _track()
    _separate()
    _design(designer)


def warm_up_beside_the_fit(designer: Designer | None) -> None:
    """What another process can do for `warm_up` with the default estimator, while that one starts on the fit.

    It takes the other stages in reverse order, so that the two processes meet wherever the work runs out.
    """
    _design(designer)
    _separate()
    _track()
    manifold = _made_up_plan().manifold
    scene = plane_waves(_DIRECTION, np.ones(1), 0.1, 1)
    table = np.zeros((1, 3), np.int64)
    real = np.ones((1, 1, 1))
    stack = real.astype(complex)  # only the types of the arguments matter
    received_powers(scene, stack)
    sbl(outer_products(manifold.dictionary[None, :1]), stack, np.ones(1), 1, 0.1)
    wald_nats(scene.powers, table, real[0], 1)
    score_test(stack, stack, stack, real)
    left_over(stack, stack[None], real[0], real)
    alike_elsewhere(correlations(stack, 1, stack), 0.5, _DIRECTION, _DIRECTION, 0.5)


def _separate() -> None:
    BandSelector().separate(_made_up_dwells(), 1e6)
    Profile(np.ones(8), 1.0).cut_at_valleys(slice(0, 8))


def _track() -> None:
    tracker = EkfTracker()
    for time_s in (0.0, 0.1):
        tracker.update([Detection(20.0, 0.0, 0.1, 10.0)], time_s, 30.0)


def _design(designer: Designer | None) -> None:
    if designer is not None and _is_built_in(designer):
        prior = Prior(_DIRECTION, np.ones(1), np.ones(1))
        designer.design(prior, _made_up_plan(), np.random.default_rng(0))


def _made_up_dwells() -> list[Dwell]:
    plan = _made_up_plan()
    rng = np.random.default_rng(0)
    tone = plan.manifold.steering(_DIRECTION) * np.exp(1j * np.arange(plan.samples))
    signal = tone + 0.1 * rng.standard_normal(tone.shape)
    settings = random_phi(plan.network, plan.dwells, rng)
    return [Dwell(phi, (phi @ signal).astype(np.complex64)) for phi in settings]


def _made_up_plan() -> FramePlan:
    return FramePlan(Manifold(ArrayModel.line(4, 0.15), 1e9), Network.grouped(4, 2), dwells=4, samples=64)


def _is_built_in(stage: object) -> bool:
    return type(stage).__module__.startswith(f"{__package__}.")


@contextmanager
def on_first_compile(callback: Callable[[], object]) -> Iterator[None]:
    """Call back once if a kernel has to be compiled within the block. Loading one from disk does not count."""

    class Listener(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                callback()

        def on_end(self, _: object) -> None:
            """Only the start matters."""

    with event.install_listener("numba:compile", Listener()):
        yield
