"""Deviations in a table of calibrations by elements, and the limit beyond which one is an outlier.

The values are gains in dB or phases in degrees. NaN stands for a dead element. Each group of elements has an
arbitrary offset in each calibration, so a deviation counts from the median element of its group.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import scipy

from ..dsp import Floats, Integers

_MEDIAN_DIFFERENCE = 0.6745 * math.sqrt(2)  # of |a - b|, for independent normal a and b of unit variance
_EFFICIENCY = 0.6  # of that median as an estimate of scale: the share of the degrees of freedom that it keeps


@dataclass(frozen=True, eq=False)
class Deviations:
    """values: (K, M), from the reference. offsets: (K, G), what was taken out of each group, up to a constant.

    scatter: a robust estimate of the standard deviation of sound values, with `degrees_of_freedom`.
    """

    values: Floats
    offsets: Floats
    scatter: float
    degrees_of_freedom: float
    smallest_group: int

    def limit(self, tail: float, stated_std: float, repeats: bool) -> float:
        """What a sound value exceeds in size with the probability `tail`. It is infinite if the data cannot say.

        stated_std: that of measurement alone. repeats: only measurement should make the values differ, so the
        scatter need not be widened for its own uncertainty.
        """
        normal = -scipy.special.ndtri(tail / 2)
        if repeats:
            bound = normal * max(self.scatter, stated_std)
        elif self.degrees_of_freedom > 0:
            student = -scipy.special.stdtrit(self.degrees_of_freedom, tail / 2)
            bound = max(student * self.scatter, normal * stated_std)
        else:
            return math.inf
        # The median of the group has an error too.
        return float(bound * math.sqrt(self.smallest_group / (self.smallest_group - 1)))


def deviations(
    values: Floats, groups: Integers, references: Integers | None, *, circular: bool
) -> Deviations:
    """values: (K, M). groups: (M,), counted from 0. circular: the values are phases.

    references: (K,), the row that each is compared with. None stands for the median of all rows.
    """
    members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
    offsets: Floats = np.zeros((len(values), len(members)))
    if circular:
        values, offsets = _unwrapped(values, members)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of groups that are all dead
        # The medians of rows and of columns each depend on the other: Tukey's median polish.
        levelled = values
        for _ in range(2):
            levelled = values - _medians(values - np.nanmedian(levelled, axis=0), members)[:, groups]
        if references is None:
            typical = np.nanmedian(levelled, axis=0)
            # A row that is part of its own reference would understate the scatter.
            others = (np.nanmedian(np.delete(levelled, k, axis=0), axis=0) for k in range(len(values)))
            samples = levelled - np.array(list(others))
            rows = len(values) - 1
        else:
            typical = levelled[references]
            samples = (levelled - typical)[references != np.arange(len(values))]
            rows = len(samples)
        differences = levelled - typical
        differences -= _medians(differences, members)[:, groups]
        offsets += _medians(values - np.nanmedian(levelled, axis=0), members)
    for group in members:
        if len(group) == 2:  # each stands against the other, not against their mean
            differences[:, group] *= 2
    pairs = np.concatenate([_pair_differences(samples[:, group]) for group in members])
    return Deviations(
        values=_wrapped(differences) if circular else differences,
        offsets=offsets,
        scatter=float(np.median(pairs)) / _MEDIAN_DIFFERENCE if pairs.size else 0.0,
        degrees_of_freedom=_EFFICIENCY * rows * (len(groups) - len(members)) if pairs.size else 0.0,
        smallest_group=min((len(group) for group in members if len(group) > 1), default=2),
    )


def _medians(values: Floats, members: list[Integers]) -> Floats:
    """(K, G): of each group."""
    return np.transpose([np.nanmedian(values[:, group], axis=1) for group in members])


def _pair_differences(values: Floats) -> Floats:
    """|a - b| for each pair of live values in a row. They need no centre, which a small group would bias."""
    first, second = np.triu_indices(values.shape[1], 1)
    sizes = np.abs(values[:, first] - values[:, second])
    return np.asarray(sizes[np.isfinite(sizes)])


def _unwrapped(phases_deg: Floats, members: list[Integers]) -> tuple[Floats, Floats]:
    """The phases (K, M) about their circular means, which keeps them far from ±180°, and each group's turn (K, G)."""
    phasors = np.nan_to_num(np.exp(1j * np.radians(phases_deg)))
    residuals_deg = np.empty_like(phases_deg)
    turns = np.empty((len(phasors), len(members)), complex)
    for k, group in enumerate(members):
        # The leading singular vectors are the best fit of a turn for each row and a phase for each column.
        left, _, right = np.linalg.svd(phasors[:, group], full_matrices=False)
        turns[:, k] = left[:, 0]
        residuals_deg[:, group] = np.angle(
            phasors[:, group] * np.outer(left[:, 0], right[0]).conj(), deg=True
        )
    return np.where(np.isnan(phases_deg), np.nan, residuals_deg), np.angle(turns, deg=True)


def _wrapped(phases_deg: Floats) -> Floats:
    return (phases_deg + 180) % 360 - 180
