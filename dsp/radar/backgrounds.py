"""Clutter maps: what a scene looks like without its targets, remembered from earlier frames only.

Neither map learns at the ranges where a target is tracked, so that one which stops does not become clutter.
"""

from collections import deque

import numpy as np
import scipy

from .._numba import Booleans, Complexes, Floats, kernel
from .cfar import cfar_factor, noise_levels, peaks
from .profiles import Profiles, hann

_STATIC_FRAMES = 15  # a target must stay for half of these to enter their median
_LEAST_STATIC_FRAMES = 3  # the fewest whose median outvotes one
_WEAKEST_MODE = 0.05  # of Φ's singular values. What it hears less well is left as it was remembered.
_DRIFT = 0.01  # of a static echo's power may be left from frame to frame: 6° of phase
_CHANGE_FALSE_ALARM = 1e-5  # what is let through is then searched again, so this stage must add next to none
_LEAST_VOTERS = 3  # static echoes that must all have changed before the radar is blamed, and not the scene

_BLOCK_S = 0.5  # powers are averaged over this long
_DELAY_BLOCKS = 4  # the newest are left out, or a slow target would hide behind its own past
_BLOCKS = 24  # so the map follows the weather within some five seconds
_STEADY = 0.9  # of the looks show a target that is worth tracking


class StaticEchoes:
    """The range profile at each element, as the median of recent frames: a passing target leaves no trace."""

    def __init__(self) -> None:
        self._recent: deque[Complexes] = deque(maxlen=_STATIC_FRAMES)

    def cancelled(self, profiles: Profiles, tracked: Booleans) -> Complexes | None:
        """Moving target indication (MTI): the bins (B, D, m, N), less what stands still.

        A burst loses its own mean, except at ranges where that has changed since earlier frames, as it does
        for a target with no Doppler. Lone ramps have only the earlier frames, and give None for the first few.
        tracked: (N,), the bins that hold a target.
        """
        bins = profiles.bins
        window = hann(bins.shape[1]).astype(np.float32)
        still = (window / window.sum() @ bins.reshape(*bins.shape[:2], -1)).reshape(bins[:, 0].shape)
        change = self._change(still, profiles.phi, tracked)
        if bins.shape[1] == 1:
            return None if change is None else change[:, None]
        if change is not None:
            still -= change * _has_changed(still, change)
        return np.asarray(bins - still[:, None])

    def _change(self, still: Complexes, phi: Complexes, tracked: Booleans) -> Complexes | None:
        """Profiles (B, m, N) under Φ (B, m, M), less the remembered ones, which then take them in."""
        phi = phi.astype(np.complex64)
        usual = np.zeros((phi.shape[2], still.shape[2]), np.complex64)
        if count := len(self._recent):
            ranked = _ranked(np.array(self._recent).view(np.float32).reshape(count, -1))
            usual = (
                ((ranked[count // 2] + ranked[(count - 1) // 2]) / 2).view(np.complex64).reshape(usual.shape)
            )
        change = still - phi @ usual
        news = np.linalg.pinv(np.concatenate(phi), rtol=_WEAKEST_MODE) @ np.concatenate(change)
        self._recent.append((usual + news * ~tracked).astype(np.complex64))
        return change if count >= _LEAST_STATIC_FRAMES else None


@kernel
def _ranked(rows: Floats) -> Floats:
    """Sort each column of a few long rows, in place. Exchanging whole rows' values lets the loop vectorise."""
    for end in range(1, len(rows)):
        for k in range(end, 0, -1):
            lower = rows[k - 1]
            upper = rows[k]
            for n in range(len(lower)):
                a, b = lower[n], upper[n]
                lower[n] = a if a < b else b
                upper[n] = b if a < b else a
    return rows


def _has_changed(still: Complexes, change: Complexes) -> Booleans:
    """(N,): where the `change` (B, m, N) in the `still` profiles is more than noise and drift."""
    looks = still.shape[0] * still.shape[1]
    power, moved = (np.mean(np.abs(x).astype(float) ** 2, axis=(0, 1))[None] for x in (still, change))
    factor = cfar_factor(moved.shape, 1, looks, _CHANGE_FALSE_ALARM)
    changed = ((moved > factor * noise_levels(moved, looks)) & (moved > _DRIFT * power))[0]
    if not changed.any():
        return np.asarray(changed)
    # A radar whose phase starts anew in each burst sees every static echo change.
    votes = [changed[n] for _, n in peaks(power, factor * noise_levels(power, looks)[None])]
    if len(votes) >= _LEAST_VOTERS and np.mean(votes) > 2 / 3:
        return np.zeros(len(changed), bool)
    return np.asarray(scipy.ndimage.binary_dilation(changed))


class ClutterLevels:
    """The usual power in each cell, for clutter that does not cancel, such as leaves in the wind."""

    def __init__(self) -> None:
        self.usual: Floats | float = 0.0
        self._blocks: deque[Floats] = deque(maxlen=_BLOCKS)
        self._sum: Floats | float = 0.0
        self._held: Floats | float = 0.0
        self._count = 0
        self._start_s = 0.0

    def add(self, power: Floats, time_s: float, seen: Booleans) -> None:
        """Take in a map (V, N). seen: (N,), the bins of the tracks that the last look showed."""
        if not self._count:
            self._start_s = time_s
        self._sum = self._sum + power
        self._held = self._held + seen.astype(float)
        self._count += 1
        if abs(time_s - self._start_s) >= _BLOCK_S and self._count > 1:
            self._end_block()

    def _end_block(self) -> None:
        self._blocks.append(np.asarray(self._sum / self._count))
        blocks = list(self._blocks)
        # Clutter may have a track too, but one that flickers. A target was there before its track was.
        steady = np.asarray(self._held) > _STEADY * self._count
        for block in blocks[-_DELAY_BLOCKS:]:
            np.copyto(block, self.usual, where=steady)
        if old := blocks[:-_DELAY_BLOCKS]:
            ranked = _ranked(np.array(old, np.float32).reshape(len(old), -1))
            self.usual = ranked[(len(old) - 1) // 2].reshape(old[0].shape)
        self._sum = self._held = 0.0
        self._count = 0
