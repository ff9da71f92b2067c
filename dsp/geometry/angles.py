"""The angle convention: boresight is +x, z is up, and azimuth runs clockwise seen from above."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._numba import Floats

BORESIGHT, RIGHT, UP = np.array([[1.0, 0, 0], [0, -1.0, 0], [0, 0, 1.0]])


def wrap_deg(angle_deg: float) -> float:
    """The same angle within [-180°, 180°)."""
    return (angle_deg + 180.0) % 360.0 - 180.0


def unit_vector(azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0) -> Floats:
    """u = (cos el cos az, -cos el sin az, sin el), of shape (..., 3), pointing at the source."""
    az, el = np.radians(azimuth_deg), np.radians(elevation_deg)
    u = np.empty((*np.broadcast(az, el).shape, 3))
    u[..., 0] = np.cos(el) * np.cos(az)
    u[..., 1] = -np.cos(el) * np.sin(az)
    u[..., 2] = np.sin(el)
    return u


def angles_deg(u: Floats) -> tuple[Floats, Floats]:
    """Azimuth and elevation of unit vectors (..., 3)."""
    x, y, z = u[..., 0], u[..., 1], u[..., 2]
    return np.degrees(np.arctan2(-y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def bearing_deg(x: float, y: float, z: float) -> tuple[float, float]:
    """`angles_deg` of one direction, as plain numbers."""
    return math.degrees(math.atan2(-y, x)), math.degrees(math.atan2(z, math.hypot(x, y)))
