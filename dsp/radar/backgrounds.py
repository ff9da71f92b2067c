"""What a scene looks like without its moving targets, remembered from earlier frames only."""

from collections import deque

import numpy as np

from .._numba import Complexes, Floats

_STATIC_FRAMES, _LEAST_STATIC_FRAMES = 15, 3
_BLOCK_S, _DELAY_BLOCKS, _BLOCKS = 0.5, 4, 24


class StaticEchoes:
    """The range profile at each element, as the median of recent frames: a passing target leaves no trace."""

    def __init__(self) -> None:
        self._recent: deque[Complexes] = deque(maxlen=_STATIC_FRAMES)

    def removed_from(self, bins: Complexes, phi: Complexes) -> Complexes | None:
        """Profiles (B, m, N) under Φ (B, m, M), less what stood still. None until a few frames have been seen."""
        moving = None
        if len(self._recent) >= _LEAST_STATIC_FRAMES:
            moving = bins - phi @ np.median(np.array(self._recent).view(float), axis=0).view(complex)
        at_elements = np.linalg.pinv(np.concatenate(phi), rtol=1e-3) @ np.concatenate(bins)
        self._recent.append(np.asarray(at_elements, complex))
        return moving


class ClutterLevels:
    """The usual power in each cell, for clutter that does not cancel, such as leaves in the wind.

    The last two seconds are left out, or a slow target would hide behind its own past.
    """

    def __init__(self) -> None:
        self.usual: Floats | float = 0.0
        self._blocks: deque[Floats] = deque(maxlen=_BLOCKS)
        self._sum: Floats | float = 0.0
        self._count, self._start_s = 0, 0.0

    def add(self, power: Floats, time_s: float) -> None:
        if not self._count:
            self._start_s = time_s
        self._sum, self._count = self._sum + power, self._count + 1
        if abs(time_s - self._start_s) >= _BLOCK_S and self._count > 1:
            self._blocks.append(np.asarray(self._sum / self._count))
            self._sum, self._count = 0.0, 0
            if old := list(self._blocks)[:-_DELAY_BLOCKS]:
                self.usual = np.quantile(old, 0.5, axis=0, method="lower")
