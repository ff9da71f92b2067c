"""The convention by which a calibration shares each path's gain between its element and its channel."""

import numpy as np

from ...dsp import Booleans, Complexes, Integers


def split_gains(h: Complexes, g: Complexes, paths: Booleans, live: Booleans) -> tuple[Complexes, Complexes]:
    """Move each group's common phase from its elements (M,) to its channels (m,), and fix the free factors.

    No measurement tells the two apart. This way, all that a restart changes lies with the channels.
    """
    owner = paths.argmax(axis=0)
    turn = np.ones(len(g), complex)
    for element in np.flatnonzero(live)[::-1]:
        turn[owner[element]] = np.exp(1j * np.angle(h[element]))
    h = h / turn[owner]
    g = g * turn[first_of_group(paths, owner)]
    return h / np.median(np.abs(h[live])), g * np.exp(-1j * np.angle(g[owner[live][0]]))


def first_of_group(paths: Booleans, owner: Integers) -> Integers:
    """(m,): for each channel, the first that shares its elements."""
    return np.asarray(owner[paths.argmax(axis=1)])
