"""The stages of the loop, by name."""

from collections.abc import Callable, Mapping
from typing import TypeVar

from ..dsp import (
    AdaptiveDesigner,
    ClosedFormDesigner,
    Designer,
    EkfTracker,
    Estimator,
    InputError,
    OmpEstimator,
    RandomDesigner,
    SblEstimator,
    Tracker,
    unknown_name,
)

DESIGNERS: dict[str, Callable[[], Designer]] = {
    "adaptive": AdaptiveDesigner,
    "closed-form": ClosedFormDesigner,
    "random": RandomDesigner,
}
ESTIMATORS: dict[str, Callable[[], Estimator]] = {"sbl": SblEstimator, "omp": OmpEstimator}
TRACKERS: dict[str, Callable[[], Tracker]] = {"ekf": EkfTracker}

_Stage = TypeVar("_Stage")


def pick(kind: str, choice: str | _Stage, known: Mapping[str, Callable[[], _Stage]]) -> _Stage:
    """The stage of that name with its default settings, or `choice` itself if it is a stage already."""
    if not isinstance(choice, str):
        return choice
    if choice not in known:
        raise InputError(unknown_name(kind, choice, known))
    return known[choice]()
