"""What a loop is built from: its bench, and its stages by name. The names stand in `sparsebeam.registry`."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

from ..dsp import InputError, ParticleTracker, unknown_name
from ..hal import Bench
from ..registry import DESIGNERS, ESTIMATORS, TRACKERS, Registry

__all__ = ["DESIGNERS", "ESTIMATORS", "TRACKERS", "innermost", "opened", "pick"]

printed_particle_tracker = partial(ParticleTracker, proposal="printed")
bootstrap_tracker = partial(ParticleTracker, proposal="bootstrap")

# The method by which a stage of each kind is known.
_METHODS = {"design": "design", "estimator": "estimate", "tracker": "update"}

_Stage = TypeVar("_Stage")


def pick(kind: str, choice: str | _Stage, known: Registry[Callable[[], _Stage]]) -> _Stage:
    """The stage that `choice` names, with its default settings, or `choice` itself if it is a stage already.

    choice: a name in `known`, or `module:Name`. Either is called with no arguments.
    """
    if isinstance(choice, type):
        raise InputError(f"the {kind} {choice.__name__} is a class: pass an instance, {choice.__name__}()")
    if not isinstance(choice, str):
        if not hasattr(choice, _METHODS[kind]):
            raise InputError(f"{choice!r:.60} is no {kind}, since it lacks the method {_METHODS[kind]}")
        return choice
    if choice not in known and ":" not in choice:
        raise InputError(unknown_name(kind, choice, known))
    make = known[choice] if choice in known else known.resolve(choice)
    try:
        stage = make()
    except TypeError as error:
        raise InputError(
            f"the {kind} {choice} cannot be called with no arguments ({error}): give each a default"
        ) from error
    if not hasattr(stage, _METHODS[kind]):
        raise InputError(f"{choice} is no {kind}, since it lacks the method {_METHODS[kind]}: name another")
    return stage


def opened(bench: Bench) -> Bench:
    """`bench`, once it is seen to be one, and not the name of one."""
    if not hasattr(bench, "setup"):
        raise InputError(
            f"{bench!r:.60} is not an open bench: pass open_bench(source), or open_radar(source)"
        )
    return bench


def innermost(bench: Bench) -> Bench:
    """The devices or the recording under any calibration, recorder or software combiner."""
    while hasattr(bench, "inner"):
        bench = bench.inner
    return bench
