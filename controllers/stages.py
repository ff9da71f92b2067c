"""What a loop is built from: its bench, and its stages by name. The names stand in `sparsebeam.registry`."""

import logging
import math
import sys
from collections.abc import Callable
from dataclasses import is_dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..dsp import (
    Complexes,
    Designer,
    EkfTracker,
    Estimator,
    InputError,
    ParticleTracker,
    Tracker,
    unknown_name,
)
from ..hal import Bench, Setup
from ..hal.protocols import innermost
from ..registry import DESIGNERS, ESTIMATORS, TRACKERS, Registry
from .fixed_design import FixedDesigner

__all__ = ["DESIGNERS", "ESTIMATORS", "TRACKERS", "innermost", "opened", "pick"]

printed_particle_tracker = partial(ParticleTracker, proposal="printed")
bootstrap_tracker = partial(ParticleTracker, proposal="bootstrap")

# The method by which a stage of each kind is known.
_METHODS = {"design": "design", "estimator": "estimate", "tracker": "update"}
_PHI_SUFFIXES = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".csv", ".tsv", ".txt", ".xlsx")

_Stage = TypeVar("_Stage")
_log = logging.getLogger(__name__)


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


def pick_design(choice: str | Path | Designer | Complexes, setup: Setup) -> Designer:
    """As `pick`, but `choice` may also be Φ itself, or a file that holds it."""
    if isinstance(choice, str):
        is_file = choice not in DESIGNERS and Path(choice.rpartition(":")[2]).suffix.lower() in _PHI_SUFFIXES
        return FixedDesigner.on(setup, Path(choice)) if is_file else pick("design", choice, DESIGNERS)
    if isinstance(choice, Path | np.ndarray | list | tuple):
        return FixedDesigner.on(setup, choice)
    return pick("design", choice, DESIGNERS)


def with_false_alarm(estimator: Estimator, false_alarm: float | None) -> Estimator:
    """`estimator`, with this chance of a source in a frame of noise if one is given."""
    if false_alarm is None:
        return estimator
    if not 0 < false_alarm < 0.5:
        raise InputError(f"the false-alarm rate is {false_alarm}: give a probability between 0 and 0.5")
    if not is_dataclass(estimator) or not hasattr(estimator, "false_alarm"):
        raise InputError(f"{type(estimator).__name__} has no field false_alarm: leave out --false-alarm")
    return replace(estimator, false_alarm=false_alarm)


def set_coasting(tracker: Tracker, coast_s: float) -> None:
    """Let each track last this long unseen, however many frames that is and whatever its source has shown."""
    if not 0 <= coast_s < math.inf:
        raise InputError(f"the time to coast is {coast_s} s: give zero or more seconds")
    if not isinstance(tracker, EkfTracker):
        raise InputError(
            f"{type(tracker).__name__} has its own rules for ending a track: leave out --coast-s"
        )
    limits = {"least_coast_frames": 0, "most_coast_frames": sys.maxsize, "tentative_misses": sys.maxsize}
    tracker.rules = replace(tracker.rules, coast_s=coast_s, longest_pause_s=0.0, **limits)


def opened(bench: Bench) -> Bench:
    """`bench`, once it is seen to be one, and not the name of one."""
    if not hasattr(bench, "setup"):
        raise InputError(
            f"{bench!r:.60} is not an open bench: pass open_bench(source), or open_radar(source)"
        )
    if (unapplied := bench.setup.calibration_file) is not None:
        _log.warning(
            "%s names the calibration %s, which open_bench does not apply: pass Chain(bench) to the loop",
            bench.setup.name,
            unapplied,
        )
    return bench
