"""The doctor's checks of phase: that the elements are in order, and that left is left."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy.special import chdtrc

from ...dsp import Booleans, Complexes, Floats, Manifold, angles_deg, unit_vector
from ...hal.drivers import Check
from .checks import PLACE_A_SOURCE, numbered
from .probe import Elements

Side = Literal["left", "right"]

_OFF_CENTRE_DEG = 10.0
# The RMS phase error of a healthy element: uncalibrated, and once a look straight ahead has been taken off.
_ERROR_DEG = 26.0
_ERROR_COMPARED_DEG = 10.0
_FAULTY, _DOUBTFUL = 1e-3, 0.05  # chances that healthy elements fit a plane wave so badly
_MOST_FREEDOM = 5  # more would test the figure above, not the wiring
_COMPARE = "Run doctor with --compare, which cancels the unknown phases"


@dataclass(frozen=True, eq=False)
class Wavefront:
    """The phase steps from each element to the next, beside those that each direction would give.

    steps: (M - 1,). expected: (M - 1, G), for `azimuths_deg` (G,). used: the steps to go by.
    inner: the steps between elements of one channel. trusted: no used step holds a receiver's unknown phase.
    compared: the steps of a source straight ahead have been subtracted.
    """

    steps: Complexes
    expected: Complexes
    azimuths_deg: Floats
    used: Booleans
    inner: Booleans
    trusted: bool
    compared: bool

    @classmethod
    def of(cls, manifold: Manifold, seen: Elements, ahead: Elements | None, *, aligned: bool = False) -> Self:
        """aligned: the receiver has taken its channels' own phases out."""
        response = manifold.dictionary
        steps = seen.steps
        used = seen.coherent
        trusted = aligned or ahead is not None or bool(seen.inner.any())
        if ahead is not None:
            response = response * manifold.steering(unit_vector([0.0])).conj()
            steps = steps * ahead.steps.conj()
            used = used & ahead.coherent
        elif trusted and not aligned:
            used = used & seen.inner
        expected = response[1:] * response[:-1].conj()
        azimuths_deg = angles_deg(manifold.grid)[0]
        return cls(steps, expected, azimuths_deg, used, seen.inner, trusted, ahead is not None)

    @property
    def azimuth_deg(self) -> float:
        return float(self.azimuths_deg[self._best])

    @property
    def side(self) -> Side | None:
        sine = math.sin(math.radians(self.azimuth_deg))
        if abs(sine) < math.sin(math.radians(_OFF_CENTRE_DEG)):
            return None
        return "right" if sine > 0 else "left"

    @property
    def misses(self) -> Floats:
        """(M,): how far each element's phase is from the best plane wave, in RMS errors of a healthy one."""
        error_deg = _ERROR_COMPARED_DEG if self.compared else _ERROR_DEG
        return np.asarray(np.degrees(np.abs(self._misses_rad[:, self._best])) / error_deg)

    @property
    def chance(self) -> float:
        """The probability that healthy elements would miss by as much, either together or any one of them."""
        squares = self.misses**2
        freedom = max(int(self.used.sum()) - 1, 1)
        counted = min(freedom, _MOST_FREEDOM)
        together = chdtrc(counted, squares.sum() * counted / freedom)
        return float(min(together, len(squares) * chdtrc(1, squares.max())))

    @cached_property
    def _misses_rad(self) -> Floats:
        """(M, G). Each run of elements that used steps join has a free phase, as behind its own receiver."""
        turns = np.exp(1j * np.angle(self.steps[:, None] * self.expected.conj()))
        phasors = np.cumprod(np.vstack([np.ones(turns.shape[1]), turns]), axis=0)
        runs = np.split(phasors, np.flatnonzero(~self.used) + 1)
        return np.vstack([np.angle(run * run.sum(axis=0).conj()) for run in runs])

    @property
    def _best(self) -> int:
        return int(np.square(self._misses_rad).sum(axis=0).argmin())


def check_order(wave: Wavefront, remedies: Mapping[str, str]) -> Check:
    """Two elements that have changed places break the even run of phase along the array."""
    if not wave.used.any():
        return Check("order", "skip", "there is no source to go by", PLACE_A_SOURCE)
    if len(wave.steps) == 1:
        return Check("order", "pass", "two elements have no order but left and right")
    if not wave.trusted:
        return Check("order", "skip", "each receiver adds a phase of its own", _COMPARE)
    if wave.chance < _FAULTY:
        turned_back = replace(wave, steps=np.where(wave.inner, wave.steps.conj(), wave.steps))
        if wave.compared and turned_back.chance > _DOUBTFUL:
            finding = "the phase shifters turn the other way from the receivers' phases"
            remedy = remedies["phase_sense"]
            return Check("order", "fail", finding, remedy)
        around = np.flatnonzero(wave.misses > 0.6 * wave.misses.max())
        finding = f"the phases of {numbered('element', around)} do not fit the wave that the others see"
        if not remedies["swapped_elements"] and not wave.compared:
            return Check("order", "skip", "the phases are uneven, as on many healthy boards", _COMPARE)
        remedy = f"{remedies['swapped_elements'] or 'Move the source away from walls and metal'}."
        if not wave.compared:
            remedy += f" Cables of unequal length do this too: {_COMPARE[0].lower()}{_COMPARE[1:]}"
        return Check("order", "fail", finding, remedy.removesuffix("."))
    if wave.chance < _DOUBTFUL and not wave.compared:
        return Check("order", "skip", "the phases are uneven, from a swap or from large errors", _COMPARE)
    if wave.side is None:
        return Check("order", "skip", "the source is too near the centre to show a swap", PLACE_A_SOURCE)
    return Check("order", "pass", f"{wave.used.sum()} phase steps between neighbours fit one plane wave")


def check_side(wave: Wavefront, side: Side | None, remedies: Mapping[str, str]) -> Check:
    """Sides are as seen from behind the array, looking out. Azimuth is positive to the right."""
    if not wave.used.any():
        return Check("side", "fail" if side else "skip", "there is no source to go by", PLACE_A_SOURCE)
    place = f"on the {wave.side}" if wave.side else "near the centre"
    finding = f"the source shows {place}, at about {wave.azimuth_deg:+.0f}°"
    if remedies.get("other_tools"):
        finding += f" ({remedies['other_tools']})"
    if not wave.trusted:
        finding += ", if the receivers' phases are equal"
    if side is None:
        remedy = (
            "Stand behind the array, see on which side the source is, and say so with --side left or right"
        )
        return Check("side", "skip", finding, remedy)
    if wave.side == side:
        if wave.trusted:
            return Check("side", "pass", finding)
        return Check("side", "skip", finding, f"That agrees, but may be chance. {_COMPARE}")
    if not wave.trusted:
        remedy = f"Either the cables are crossed or the receivers' phases differ. {_COMPARE}"
    elif wave.side is None:
        remedy = PLACE_A_SOURCE + (", and move it straight ahead only when asked" if wave.compared else "")
    else:
        remedy = f"The array is mirrored. {remedies['mirrored']}"
        if not wave.compared:
            remedy += (
                ". Phase shifters that turn the other way look the same, and --compare tells which it is"
            )
    return Check("side", "fail", f"{finding}, but it stands on the {side}", remedy)
