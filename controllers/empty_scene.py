"""Learning what an array hears while the wanted sources are off: a room's interferers, or an unwanted station."""

import itertools

import numpy as np

from ..dsp import Clutter, InputError
from ..dsp.signals.spectra import LEAST_FOR_DC
from ..hal import Bench

_MOST_VALUES = 2**23  # samples over all channels, which bounds the memory


def learn_clutter(empty: Bench, frames: int | None = None, *, keep_dc: bool = False) -> Clutter:
    """Learn the clutter from the next `frames` of a full array, by default up to 2²³ samples in all."""
    setup = empty.setup
    if not setup.full_array:
        raise InputError(
            f"{setup.name} is combined into {setup.channels} channels, and clutter can be learned only with a channel "
            "for each element: record the empty scene on a full array, or pick the wanted signal with --offset-hz"
        )
    useful = max(_MOST_VALUES // (setup.channels * setup.dwells * setup.samples), 1)
    snapshots = [np.empty((setup.channels, 0), complex)]
    for frame in itertools.islice(iter(empty.acquire, None), frames or useful):
        for dwell in (dwell for dwell in frame.dwells if dwell.is_finite):
            y = dwell.samples
            if not keep_dc and y.shape[1] >= LEAST_FOR_DC:
                y = y - y.mean(axis=1, keepdims=True)
            snapshots.append(dwell.phi.conj().T @ y)
    return Clutter.learn(np.hstack(snapshots))
