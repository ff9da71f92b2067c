"""The field of view of elements with patterns, which can show directions that their positions alone cannot."""

import math
from dataclasses import replace

import numpy as np

from .._numba import Booleans, Complexes, Floats
from ..errors import InputError
from .angles import BORESIGHT, RIGHT, UP, angles_deg, unit_vector
from .array import SPEED_OF_LIGHT_M_S, ArrayModel
from .field import LEAST_EXTENT_WAVELENGTHS, FieldOfView
from .patterns import Patterns, coverage_directions

_DEAF = 1e-3  # of the power from the best direction. Where all elements receive less, nothing is searched.
_SAME_SIDE = 0.1  # the mismatch below which a line or a plane still cannot tell its sides apart
_SAMPLES = 400
_NUDGE_DEG = 1.0
_ALL_ROUND = FieldOfView("ring", np.array([BORESIGHT, RIGHT]), BORESIGHT, 1.0, np.zeros((1, 2)))
_EVERYWHERE = FieldOfView("volume", np.eye(3), BORESIGHT, 1.0, np.zeros((1, 3)))


def field_with_patterns(array: ArrayModel, patterns: Patterns, frequency_hz: float) -> FieldOfView:
    """The field that the positions dictate, within the patterns' angles, and widened where they tell more."""
    patterns.check_band(frequency_hz)
    wavelengths = array.positions_m * frequency_hz / SPEED_OF_LIGHT_M_S
    if patterns.is_level_cut:
        wavelengths = wavelengths * [1, 1, 0]
    field = (
        FieldOfView.of(wavelengths)
        if np.ptp(wavelengths, axis=0).max() >= LEAST_EXTENT_WAVELENGTHS
        else _ALL_ROUND
    )
    heard = _heard(patterns, frequency_hz)
    samples = _samples(heard, patterns.is_level_cut)
    turning = _turning(patterns, samples, frequency_hz)
    if field is _ALL_ROUND and turning < 2 * math.pi * LEAST_EXTENT_WAVELENGTHS:
        raise InputError(
            f"the elements stand at one point as {patterns.name} sees them, and their patterns are alike, so they "
            "cannot see direction: check their positions, and where each one faces"
        )
    # As for an aperture whose phases turn as fast as the patterns do.
    beamwidth_rad = min(field.beamwidth_rad, 2 * math.pi / (math.sqrt(12) * turning + 1e-9))

    def mismatch(folding: FieldOfView) -> float:
        return _mismatch(array, patterns, frequency_hz, samples, folding.fold(samples)[0])

    if len(field.alias_shifts) > 1:
        plain = replace(field, alias_shifts=field.alias_shifts[:1])
        field = plain if patterns.columns.any() or not patterns.covers(field.grid()).all() else field
    flat = replace(field, alias_shifts=field.alias_shifts[:1])
    if patterns.is_level_cut:
        if field.shape != "line" or mismatch(flat) > _SAME_SIDE:
            field = field if field.shape == "ring" else _ALL_ROUND
    elif field.shape != "volume" and mismatch(flat.sky() if field.shape == "ring" else flat) > _SAME_SIDE:
        field = _EVERYWHERE
    elif field.shape == "ring" and not heard[len(heard) // 2].any():
        field = field.sky()
    if field.shape != "volume":
        side = field.sky().front if field.shape == "ring" else field.front
        heard &= coverage_directions() @ side > -math.radians(3)
    field = replace(field, beamwidth_rad=beamwidth_rad, covered=heard)
    if not len(field.grid()):
        raise InputError(
            f"{patterns.name} covers none of the directions that this {field.shape} is searched in: "
            "give azimuth and elevation in degrees from boresight, and check the table's axes"
        )
    return field


def _heard(patterns: Patterns, frequency_hz: float) -> Booleans:
    """The covered directions from which some element receives."""
    distinct = patterns.of_elements(np.unique(patterns.columns, return_index=True)[1])
    powers = np.zeros(patterns.covered.shape)
    for row, (directions, covered) in enumerate(zip(coverage_directions(), patterns.covered, strict=True)):
        powers[row, covered] = np.sum(
            np.abs(distinct.both_at(directions[covered], frequency_hz)) ** 2, axis=(1, 2)
        )
    return np.asarray(powers > _DEAF * powers.max())


def _samples(heard: Booleans, is_level: bool) -> Floats:
    """(K, 3): some of those directions, spread evenly."""
    directions = coverage_directions()[heard]
    if is_level:
        return np.asarray(directions[np.abs(directions @ UP) < 1e-9])
    areas = np.cumsum(np.hypot(directions[:, 0], directions[:, 1]))
    return np.asarray(directions[areas.searchsorted(areas[-1] * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)])


def _turning(patterns: Patterns, samples: Floats, frequency_hz: float) -> float:
    """How fast the patterns change against one another, RMS per radian, along the angle in which it is faster."""
    azimuth_deg, elevation_deg = angles_deg(samples)
    here = patterns.at(samples, frequency_hz)
    nudged = (
        unit_vector(azimuth_deg + _NUDGE_DEG, elevation_deg),
        unit_vector(azimuth_deg, elevation_deg + _NUDGE_DEG),
    )
    changes = [_apart(here, patterns.at(directions, frequency_hz)) for directions in nudged]
    return math.sqrt(max(*changes, 0.0)) / math.radians(_NUDGE_DEG)


def _mismatch(
    array: ArrayModel, patterns: Patterns, frequency_hz: float, here: Floats, there: Floats
) -> float:
    """The share of the power from directions (K, 3) that their images `there` could not stand in for."""
    images = array.steering(there, frequency_hz) * patterns.covers(there)
    return _apart(array.steering(here, frequency_hz), images)


def _apart(a: Complexes, b: Complexes) -> float:
    """The share of the power of `a` (M, K) that lies outside the same column of `b`."""
    along = np.abs(np.sum(a * b.conj(), axis=0)) ** 2 / (np.sum(np.abs(b) ** 2, axis=0) + 1e-30)
    return float(1 - along.sum() / (np.sum(np.abs(a) ** 2) + 1e-30))
