"""Noticing that a calibration fits the signals worse than none."""

import logging
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..dsp import ArrayModel, Complexes, Dwell, Manifold
from ..hal import Frame
from .measure.placement import far_field_m

_log = logging.getLogger(__name__)
_FIRST_FRAMES = 4
_INTERVAL = 64  # frames, after the first ones
_SIGNAL = 0.1  # of the strongest eigenvalue. Those above it span the signals.
_LEAST_SAMPLES = 16  # in a dwell
_WORSE = 1.25  # times what no calibration leaves unexplained
_BY_AT_LEAST = 0.04  # of the signal's power: errors of 11° RMS
_NEAR_RANGES = (1 / 2, 1 / 4, 1 / 8)  # of the distance at which the far field begins
# The size of all dwells' responses to all directions. Beyond it, fewer dwells are looked at.
_MOST_VALUES = 2**24


class FitWatch:
    """Compares how well one wavefront fits the signal subspace with a calibration and without. It warns once."""

    def __init__(self, nominal: ArrayModel, calibrated: ArrayModel) -> None:
        self._arrays = nominal, calibrated
        self._wavefronts_at = lru_cache(maxsize=2)(self._wavefronts)
        self._frames = 0
        self.warned = False

    def compare(self, raw: Frame, corrected: Frame) -> None:
        """Look at one frame, as it came and as the calibration left it."""
        due = self._frames < _FIRST_FRAMES or self._frames % _INTERVAL == 0
        self._frames += 1
        if self.warned or not due:
            return
        nominal, calibrated = self._wavefronts_at(raw.frequency_hz)
        sources = _sources(corrected.dwells)
        if not sources:
            return
        without = unexplained(raw.dwells, nominal, sources)
        with_it = unexplained(corrected.dwells, calibrated, sources)
        if with_it > max(_WORSE * without, without + _BY_AT_LEAST):
            self.warned = True
            _log.warning(
                "the calibration fits these signals worse than none: it leaves %.0f%% unexplained, against %.0f%%. "
                "It may predate a restart (--renew), or hold a room's echoes (--placements, --gate-echoes) or "
                "the antennas' coupling and patterns in one direction (--wired, --sweep, --patterns). "
                "Compare the bearings with --calibration none",
                100 * with_it,
                100 * without,
            )

    def _wavefronts(self, frequency_hz: float) -> list[Complexes]:
        """(M, G) for each array: plane waves and, for a small array, spherical ones."""
        nominal = self._arrays[0]
        grid = Manifold(nominal, frequency_hz).grid
        far_m = far_field_m(nominal.positions_m, frequency_hz)
        is_small = nominal.elements * len(grid) * len(_NEAR_RANGES) < _MOST_VALUES / 16
        ranges_m = [None, *(share * far_m for share in _NEAR_RANGES if is_small)]
        return [
            np.hstack([array.steering(grid, frequency_hz, r) for r in ranges_m]) for array in self._arrays
        ]


def unexplained(dwells: Sequence[Dwell], wavefronts: Complexes, sources: int) -> float:
    """The least share of any of `wavefronts` (M, G) that lies outside the dwells' signal subspaces, as in MUSIC."""
    inside = np.zeros(wavefronts.shape[1])
    whole = np.full(wavefronts.shape[1], 1e-300)
    for dwell in _usable(dwells)[: max(_MOST_VALUES // wavefronts.size, 1)]:
        subspace = np.linalg.eigh(np.cov(dwell.samples))[1][:, -sources:]
        responses = dwell.phi @ wavefronts
        inside += np.sum(np.abs(subspace.conj().T @ responses) ** 2, axis=0)
        whole += np.sum(np.abs(responses) ** 2, axis=0)
    return float(1 - np.max(inside / whole))


def _usable(dwells: Sequence[Dwell]) -> list[Dwell]:
    return [d for d in dwells if d.samples.shape[1] >= _LEAST_SAMPLES and d.is_finite]


def _sources(dwells: Sequence[Dwell]) -> int:
    """How many stand far above the rest. It is 0 if they fill over half the channels, which leaves no test."""
    usable = _usable(dwells)
    if not usable or len(usable[0].samples) < 2:
        return 0
    eigenvalues = np.sum([np.linalg.eigvalsh(np.cov(dwell.samples)) for dwell in usable], axis=0)
    count = int(np.sum(eigenvalues > _SIGNAL * eigenvalues[-1]))
    return count if 2 * count <= len(eigenvalues) else 0
