"""An active set for large arrays: the few grid points that a sparse solver has to weigh.

A solver's table holds dwells x channels² numbers for each point, which a large array cannot afford for all.
"""

import numpy as np

from .._numba import Floats, Integers
from ..fitting.problem import Problem
from ..fitting.rank import signal_rank

_LARGEST_TABLE = 2**17  # entries. Beyond this the scans below cost less than the solver's iterations.
_SPARE_PEAKS = 2  # for each scan, beyond the rank
# With fewer snapshots than channels the rank counts no sources, and sidelobes outrank some of them in a scan.
_LARGEST_TABLE_FOR_FEW = 2**22  # 32 MB
_SPARE_PEAKS_FOR_FEW = 7


def shortlist(problem: Problem, expected: Floats) -> Integers | slice:
    """The peaks of two scans with their neighbours, or the whole grid if that is small.

    Bartlett's scan shows coherent paths. MUSIC's shows sources that lie close together, or far below another.
    Whatever both miss is still found in the residual of the fit, which is searched over the whole grid.

    expected: (K, 3), the directions of a prior that the solver favours. They are listed too.
    """
    dwells, channels, _ = problem.h.shape
    manifold = problem.manifold
    few = problem.has_few_snapshots
    if dwells * channels**2 * len(manifold.grid) <= (_LARGEST_TABLE_FOR_FEW if few else _LARGEST_TABLE):
        return slice(None)
    energies = problem.energies
    values = problem.data.values
    rank = signal_rank(problem)
    gains = energies.sum(axis=1)
    excess = (values - values.mean(axis=1, keepdims=True)).astype(energies.dtype)
    bartlett = excess.ravel() @ energies.reshape(excess.size, -1) / (np.linalg.norm(gains, axis=0) + 1e-30)
    music = energies[:, :rank].sum(axis=(0, 1)) / (gains.sum(axis=0) + 1e-30)
    count = rank + (_SPARE_PEAKS_FOR_FEW if few else _SPARE_PEAKS)
    nearest = np.argmax(expected @ manifold.grid.T, axis=1)
    sources = manifold.peaks(music)[:count]
    peaks = np.concatenate([manifold.peaks(bartlett)[:count], sources, nearest])
    if manifold.field.angles == 1:  # a peak can hide a second source beside it
        return np.unique(manifold.neighbours[manifold.neighbours[peaks]])
    # On a panel that would take too many points. But a source between points needs its own neighbours, or
    # the solver makes up the difference from its sidelobes, and the fit has to disprove those.
    beside = manifold.neighbours[sources[:rank]].ravel()
    return np.union1d(peaks, beside[: _LARGEST_TABLE // (dwells * channels**2)])
