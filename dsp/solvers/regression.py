"""The problem Y = A X + noise, with few rows of X in use, and the choice of how many those are.

A solver proposes supports of growing size. Let E_j be the energy that the least-squares fit of j atoms leaves.
If the j atoms are all that there is, then for any one support with k - j further atoms

    E_k / E_j ~ Beta(d (m - k), d (k - j))        (E_j - E_k) / σ² ~ Gamma(d (k - j)), times 2 for real data

where d is the count of snapshots, halved for real data. The first holds whatever the noise power σ². A solver
chooses among C(G - j, k - j) such supports, so the tail's probability is multiplied by that number. The count is
the least j on which no larger support improves by more than chance.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from .._numba import Floats, Integers
from ..errors import InputError

_FALSE_ALARM = 0.01  # the most chance of an atom too many
_GROWTH = 1.125  # from one proposed size to the next, so that large problems need few fits
_LEAST_RESOLUTION = 1e-8  # of the data's norm: what the fits themselves can resolve


@dataclass(frozen=True, eq=False)
class Solution:
    """What a solver found. The fit is `dictionary @ coefficients`.

    support: (K,), the indices of the atoms in use, rising.
    coefficients: (G,), or (G, n) for n snapshots, and zero off the support. Real if both inputs are.
    noise_power: the variance of one measurement: the one given, or else what the fit leaves.
    """

    support: Integers
    coefficients: NDArray[Any]
    noise_power: float


@dataclass(frozen=True, eq=False)
class Regression:
    """A checked problem, in double precision.

    atoms: (m, G), of unit norm or zero. norms: (G,), what each was divided by.
    data: (m,) or (m, n), as given.
    reduced: (m, r) with r ≤ m and unit norm. Any support leaves the same share of it as of the data.
    rounding: the share of the data's energy that is only their rounding.
    """

    atoms: NDArray[Any]
    norms: Floats
    data: NDArray[Any]
    reduced: NDArray[Any]
    rounding: float
    count: int | None
    noise_power: float | None

    @classmethod
    def of(cls, dictionary: ArrayLike, data: ArrayLike, count: int | None, noise_power: float | None) -> Self:
        """The problem that a solver's arguments state, or an `InputError`."""
        atoms, values = _numbers(dictionary, "dictionary"), _numbers(data, "data")
        _check_shapes(atoms.shape, values.shape)
        _check_options(count, noise_power, min(atoms.shape))
        steps = [float(np.finfo(each.dtype).eps) for each in (atoms, values) if each.dtype.kind in "fc"]
        kind = complex if np.iscomplexobj(atoms) or np.iscomplexobj(values) else float
        atoms, values = atoms.astype(kind, order="C"), values.astype(kind)
        norms = np.hypot.reduce(np.abs(atoms))  # squares could leave the range of a float
        if not norms.any():
            raise InputError("the dictionary is all zeros: give an atom in each column")
        norms[norms == 0] = 1
        snapshots = values.reshape(len(values), -1) / (np.hypot.reduce(np.abs(values).ravel()) or 1.0)
        reduced = np.asarray(np.linalg.qr(snapshots.conj().T, mode="r")).conj().T
        rounding = max([_LEAST_RESOLUTION, *steps]) ** 2
        return cls(atoms / norms, norms, values, reduced, rounding, count, noise_power)

    @property
    def sizes(self) -> list[int]:
        """The sizes of support that are worth proposing, rising. None, if the data are all zeros."""
        rows, columns = self.atoms.shape
        most = min(columns, rows - 1 if self.noise_power is None else rows)
        if columns > rows:  # larger supports are not unique
            most = min(most, (rows + self.reduced.shape[1]) // 2)
        most = max(most, self.count or 0)
        powers = _GROWTH ** np.arange(np.log(most + 1) / np.log(_GROWTH))
        sizes = {*powers.astype(int).tolist(), most, self.count or 0} - {0}
        return sorted(sizes) if self.reduced.any() else []

    def solution_from_ranking(self, ranking: Integers) -> Solution:
        """From a solver's atoms in falling order of merit."""
        return self.solution_from(ranking[:size] for size in self.sizes)

    def solution_from(self, proposals: Iterable[Integers]) -> Solution:
        """From a solver's supports of growing size. The chosen one is pruned, since it may hold a wrong atom."""
        supports = [np.empty(0, np.int64), *proposals]
        chosen = self._sufficient(supports)
        if self.count is None:
            support = self._sufficient(self._subsets(chosen))
        else:
            enough = next((each for each in supports if len(each) >= self.count), supports[-1])
            support = self._subsets(max(chosen, enough, key=len))[: self.count + 1][-1]
        return self._fitted(np.sort(support))

    def residual(self, support: Integers) -> NDArray[Any]:
        """(m, r): what the least-squares fit of those atoms leaves of `reduced`."""
        atoms = self.atoms[:, support]
        return np.asarray(self.reduced - atoms @ np.linalg.lstsq(atoms, self.reduced)[0])

    def _sufficient(self, supports: list[Integers]) -> Integers:
        """The first on which no later one improves by more than chance."""
        rows, columns = self.atoms.shape
        per_snapshot = 1.0 if np.iscomplexobj(self.data) else 0.5
        freedom = per_snapshot * self.data.size / rows
        sizes = np.array([len(support) for support in supports])
        left = np.array([np.linalg.norm(self.residual(support)) ** 2 for support in supports]) + self.rounding
        for j, support in enumerate(supports):
            is_larger = sizes > sizes[j]
            added, later = sizes[is_larger] - sizes[j], left[is_larger]
            if self.noise_power is None:
                spare = rows - sizes[is_larger]
                tail = special.betainc(freedom * spare, freedom * added, np.minimum(later / left[j], 1))
            else:
                noise = max(self.noise_power / (np.linalg.norm(self.data) ** 2 or 1.0), self.rounding)
                tail = special.gammaincc(
                    freedom * added, per_snapshot * np.maximum(left[j] - later, 0) / noise
                )
            # The false-alarm rate is shared out over the sizes: 1 / (a (a + 1)) adds up to 1.
            limit = _FALSE_ALARM / (added * (added + 1)) / special.binom(columns - sizes[j], added)
            if not (tail <= limit).any():
                return support
        raise AssertionError("the last support has no larger one")

    def _subsets(self, support: Integers) -> list[Integers]:
        """One of each size from 0 up, by dropping in turn the atom that the fit misses least."""
        subsets = [support]
        while len(support):
            atoms = self.atoms[:, support]
            inverse = np.linalg.inv(atoms.conj().T @ atoms + 1e-12 * np.eye(len(support)))
            coefficients = inverse @ (atoms.conj().T @ self.reduced)
            losses = np.linalg.norm(coefficients, axis=1) ** 2 / inverse.diagonal().real
            support = np.delete(support, np.argmin(losses))
            subsets.append(support)
        return subsets[::-1]

    def _fitted(self, support: Integers) -> Solution:
        rows, columns = self.atoms.shape
        atoms = self.atoms[:, support] * self.norms[support]
        coefficients = np.zeros((columns, *self.data.shape[1:]), self.data.dtype)
        coefficients[support] = (
            np.linalg.lstsq(self.atoms[:, support], self.data)[0].T / self.norms[support]
        ).T
        left = float(np.linalg.norm(self.data - atoms @ coefficients[support]) ** 2)
        freedom = max(rows - len(support), 1) * self.data.size / rows
        return Solution(
            support, coefficients, left / freedom if self.noise_power is None else self.noise_power
        )


def _numbers(given: ArrayLike, name: str) -> NDArray[Any]:
    try:
        values = np.asarray(given.toarray() if hasattr(given, "toarray") else given)  # SciPy's sparse arrays
    except ValueError:
        raise InputError(f"the rows of the {name} differ in length: give a rectangular array") from None
    if values.dtype.kind not in "biufc":
        raise InputError(f"{given!r:.60} is no {name}: give an array of real or complex numbers")
    if not np.isfinite(values).all() or np.ma.is_masked(given):
        raise InputError(f"NaN, infinity or a masked value is in the {name}: leave out those measurements")
    return values


def _check_shapes(dictionary: tuple[int, ...], data: tuple[int, ...]) -> None:
    if len(dictionary) != 2 or 0 in dictionary:
        raise InputError(
            f"the dictionary's shape is {dictionary}: give (measurements, atoms), and give it before the data"
        )
    if len(data) not in (1, 2) or 0 in data:
        raise InputError(f"the data's shape is {data}: give (measurements,) or (measurements, snapshots)")
    if data[0] != dictionary[0]:
        remedy = "give both a row for each measurement"
        if data[-1] == dictionary[0]:
            remedy = "transpose the data, to (measurements, snapshots)"
        elif data[0] == dictionary[1]:
            remedy = "transpose the dictionary, to (measurements, atoms)"
        raise InputError(f"the dictionary's shape is {dictionary} and the data's {data}: {remedy}")


def _check_options(count: object, noise_power: object, most: int) -> None:
    if count is not None and not (isinstance(count, Integral) and 0 <= int(count) <= most):
        raise InputError(
            f"count is {count!r}: give a whole number of atoms from 0 to {most}, or leave it out"
        )
    if noise_power is not None and not (isinstance(noise_power, Real) and 0 <= float(noise_power) < np.inf):
        raise InputError(f"noise_power is {noise_power!r}: give one measurement's variance, or leave it out")
