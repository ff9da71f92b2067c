"""Telling from stored samples that their converter was overdriven. SigMF does not say what its range was."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_LEAST_FULL_SCALE = 128  # no converter has fewer than 8 bits
_MOST_SAMPLES = 2**15  # of each channel, that are searched for a rail of unknown height
_LEAST_ON_THE_RAILS = 16
_SHOULDER = 0.05  # of the range from zero to a rail. An 8-bit converter has six codes there.
_LEAST_CODES = 3  # in the shoulder. A made-up signal without noise repeats its few values too.


def is_clipped(parts: NDArray[Any], channels: int) -> bool:
    """Whether I and Q pile up at the ends of their range. `parts`: interleaved, and signed integers or floats."""
    searched = parts[: 2 * channels * _MOST_SAMPLES]
    low, high = searched.min(), searched.max()
    if _on_rails(searched, low, high):
        return True
    if parts.dtype.kind == "f":
        return False
    if len(searched) < len(parts):
        low, high = parts.min(), parts.max()
    return _at_full_scale(parts, max(int(high) + 1, -int(low)))


def _at_full_scale(parts: NDArray[Any], full_scale: int) -> bool:
    """For integers that reach from -`full_scale` to one short of it."""
    if full_scale < _LEAST_FULL_SCALE or full_scale.bit_count() != 1:
        return False
    # An unclipped signal can reach such a value too, but no more often than the few just inside it.
    at_the_ends = np.count_nonzero((parts == -full_scale) | (parts == full_scale - 1))
    just_inside = np.count_nonzero((parts <= 2 - full_scale) | (parts >= full_scale - 3)) - at_the_ends
    return bool(at_the_ends > 2 + just_inside)


def _on_rails(parts: NDArray[Any], low: float, high: float) -> bool:
    """For samples that were scaled: the extreme values are more common than all those just inside them."""
    on_rails = (parts == low) | (parts == high)
    if np.count_nonzero(on_rails) < _LEAST_ON_THE_RAILS:
        return False
    shoulder = parts[~on_rails & ((parts < (1 - _SHOULDER) * low) | (parts > (1 - _SHOULDER) * high))]
    codes = np.unique(np.abs(shoulder))
    return int(np.count_nonzero(on_rails)) > len(shoulder) and len(codes) >= _LEAST_CODES
