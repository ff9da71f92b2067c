"""The stages of the loop, by name."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TypeVar

from ..dsp import (
    AdaptiveDesigner,
    BartlettEstimator,
    ClosedFormDesigner,
    Designer,
    EkfTracker,
    Estimator,
    GaussianDesigner,
    InputError,
    L1Estimator,
    MusicEstimator,
    MvdrEstimator,
    OmpEstimator,
    ParticleTracker,
    PrintedDesigner,
    RandomDesigner,
    RootMusicEstimator,
    SblEstimator,
    SmoothedMusicEstimator,
    Tracker,
    UkfTracker,
    unknown_name,
)

DESIGNERS: dict[str, Callable[[], Designer]] = {
    "adaptive": AdaptiveDesigner,
    "closed-form": ClosedFormDesigner,
    "printed": PrintedDesigner,
    "random": RandomDesigner,
    "gaussian": GaussianDesigner,
}
ESTIMATORS: dict[str, Callable[[], Estimator]] = {
    "sbl": SblEstimator,
    "omp": OmpEstimator,
    "l1": L1Estimator,
    "bartlett": BartlettEstimator,
    "mvdr": MvdrEstimator,
    "music": MusicEstimator,
    "smoothed-music": SmoothedMusicEstimator,
    "root-music": RootMusicEstimator,
}
TRACKERS: dict[str, Callable[[], Tracker]] = {
    "ekf": EkfTracker,
    "ukf": UkfTracker,
    "particle": ParticleTracker,
    "printed-particle": partial(ParticleTracker, proposal="printed"),
    "bootstrap": partial(ParticleTracker, proposal="bootstrap"),
}

_Stage = TypeVar("_Stage")


def pick(kind: str, choice: str | _Stage, known: Mapping[str, Callable[[], _Stage]]) -> _Stage:
    """The stage of that name with its default settings, or `choice` itself if it is a stage already."""
    if not isinstance(choice, str):
        return choice
    if choice not in known:
        raise InputError(unknown_name(kind, choice, known))
    return known[choice]()
