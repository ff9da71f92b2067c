"""Learning what an array hears while the wanted sources are off: a room's interferers, or an unwanted station."""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..dsp import (
    Clutter,
    Dwell,
    FramePlan,
    GaussianDesigner,
    InputError,
    Manifold,
    Observation,
    Prior,
    RandomDesigner,
)
from ..dsp.signals.combined_clutter import MOST_ELEMENTS, SURPLUS, CombinedClutter, dwells_needed
from ..dsp.signals.spectra import LEAST_FOR_DC
from ..hal import Bench, Frame

_MOST_VALUES = 2**23  # samples over all channels, which bounds the memory


def learn_clutter(
    empty: Bench, frames: int | None = None, *, keep_dc: bool = False, seed: int = 0
) -> Clutter:
    """Learn the clutter from the next `frames` of a bench or recording.

    By default a full array gives up to 2²³ samples in all. A combiner is set at random, from `seed`, for eight
    times as many measurements as the covariance has unknowns.
    """
    setup = empty.setup
    useful = max(_MOST_VALUES // (setup.channels * setup.dwells * setup.samples), 1)
    if not setup.full_array:
        if setup.array.elements > MOST_ELEMENTS:
            raise InputError(
                f"behind a combiner, clutter can be learned for up to {MOST_ELEMENTS} elements, and "
                f"{setup.name} has {setup.array.elements}: pick the wanted signal with --offset-hz"
            )
        surplus = SURPLUS if setup.network is not None else 2 * SURPLUS  # a recording's dwells may be alike
        useful = math.ceil(surplus * dwells_needed(setup.array.elements, setup.channels) / setup.dwells)
    dwells = list(_usable(itertools.islice(random_frames(empty, seed), frames or useful), keep_dc))
    if not dwells:
        raise InputError(f"{setup.name} gave no finite samples to learn the clutter from: record it again")
    if setup.full_array:
        return Clutter.learn(np.hstack([dwell.phi.conj().T @ dwell.samples for dwell in dwells]))
    heard = Observation.from_dwells(
        dwells, model_error=setup.model_error, receiver_noise=setup.receiver_noise
    )
    _check_is_enough(heard, is_free=setup.network is not None)
    gain_db = setup.conditions.get("receiver_gain_db")
    return replace(CombinedClutter.fit(heard), gain_db=None if isinstance(gain_db, str) else gain_db)


def random_frames(bench: Bench, seed: int = 0) -> Iterator[Frame]:
    """Under random settings, where Φ is free."""
    setup = bench.setup
    if setup.network is None:
        return iter(bench.acquire, None)
    rng = np.random.default_rng(seed)
    plan = FramePlan(Manifold(setup.array, setup.frequency_hz), setup.network, setup.dwells, setup.samples)
    # Only a taper tells apart the powers of a group's elements, and only a taper needs them.
    designer = GaussianDesigner() if setup.network.taper else RandomDesigner()
    return iter(lambda: bench.acquire(designer.design(Prior(), plan, rng)), None)


def _usable(frames: Iterable[Frame], keep_dc: bool) -> Iterator[Dwell]:
    for dwell in (dwell for frame in frames for dwell in frame.dwells if dwell.is_finite):
        y = dwell.samples
        keeps_mean = keep_dc or y.shape[1] < LEAST_FOR_DC
        yield dwell if keeps_mean else replace(dwell, samples=y - y.mean(axis=1, keepdims=True))


def _check_is_enough(heard: Observation, is_free: bool) -> None:
    dwells, channels, elements = heard.h.shape
    settings = len(np.unique(heard.h.round(6), axis=0)) if heard.power > 0 else 0
    needed = dwells_needed(elements, channels)
    # An antenna switch goes round the same few settings, and only those need be known.
    goes_round = not is_free and 1 < settings <= dwells / SURPLUS
    if settings < needed and not goes_round:
        raise InputError(
            f"the empty scene has {settings} usable settings of the combiner, and clutter takes {needed}: "
            f"learn from {SURPLUS * needed} dwells, and record them with --design random"
        )
