"""The nodes at which patterns are sampled, and the splines through those samples."""

import numpy as np
import scipy
from numpy.typing import NDArray

from .._numba import Complexes, Floats

_BEYOND_THE_POLES = 4  # rows of nodes. The spline's ends disturb it, by a quarter less with each row.


def node_angles_deg(step_deg: float, is_level_cut: bool = False) -> tuple[Floats, Floats]:
    """The azimuth and the elevation of each node, both (rows, columns). A level cut has one row."""
    rows = np.arange(-_BEYOND_THE_POLES, round(180 / step_deg) + _BEYOND_THE_POLES + 1)
    elevations_deg = np.zeros(1) if is_level_cut else step_deg * rows - 90
    azimuth_deg, elevation_deg = np.meshgrid(np.arange(0, 360, step_deg), elevations_deg)
    return azimuth_deg, elevation_deg


def spline_coefficients(samples: Complexes) -> NDArray[np.complex64]:
    """As `Patterns` holds them, from `samples` (F, rows, columns, P, N) at the nodes."""
    coefficients = scipy.ndimage.spline_filter1d(samples, axis=2, mode="grid-wrap", output=complex)
    if samples.shape[1] == 1:
        return np.ascontiguousarray(coefficients.repeat(4, axis=1), np.complex64)
    coefficients = scipy.ndimage.spline_filter1d(coefficients, axis=1, mode="nearest", output=complex)
    return np.ascontiguousarray(coefficients[:, _BEYOND_THE_POLES - 1 : 1 - _BEYOND_THE_POLES], np.complex64)
