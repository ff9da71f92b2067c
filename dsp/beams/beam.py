"""A beam as the user asks for it, and the element weights that form it on a given array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._numba import Complexes, Floats
from ..errors import InputError
from ..geometry.angles import unit_vector
from ..geometry.array import ArrayModel
from ..geometry.manifold import Manifold
from ..geometry.patterns import lies_in
from .tapers import parse_taper, taper_amplitudes

Direction = float | tuple[float, float]
"""An azimuth, or an azimuth and an elevation, in degrees."""

_LEAST_GAIN_LEFT = 0.03  # of the beam's amplitude, -30 dB: below it, the nulls have taken the beam away
_ALIKE = 0.7  # the share of their power in which the patterns of a line or a panel agree
_LOADING = 1e-6  # of the mean element's power. It keeps what the array cannot hear out of the weights.


@dataclass(frozen=True, eq=False)
class Beam:
    """What to form. The output is Σ w_n x_n over the elements.

    taper: `NAME[:DB]`: uniform, chebyshev:25, taylor:30, hamming, hann or blackman.
    nulls: directions to reject. A bare azimuth is taken at the beam's elevation.
    difference: subtract the left half from the right, for a monopulse null in the beam's direction.
    weights: (M,), your own in place of the taper, as an ideal array would need them. Steering multiplies
      them, unless `azimuth_deg` is None. A calibration corrects them like any others.
    """

    azimuth_deg: float | None = None
    elevation_deg: float = 0.0
    taper: str = "uniform"
    nulls: Sequence[Direction] = ()
    difference: bool = False
    weights: Sequence[complex] | Complexes | None = None

    def __post_init__(self) -> None:
        name, _ = parse_taper(self.taper)
        if self.weights is not None and name != "uniform":
            raise InputError("weights of your own take the place of a taper: give only one of them")
        try:
            angles_deg = np.array([(self.azimuth_deg or 0.0, self.elevation_deg), *self.nulls_deg], float)
        except (TypeError, ValueError):
            raise InputError(
                "a beam's angles are numbers in degrees, and its nulls a list: Beam(20, nulls=[-30])"
            ) from None
        if not np.isfinite(angles_deg).all() or (np.abs(angles_deg[:, 1]) > 90).any():
            raise InputError("a beam or a null has no direction: give degrees, with elevations within ±90")

    @property
    def direction(self) -> Floats:
        """(3,), the unit vector that it is steered to."""
        return unit_vector(self.azimuth_deg or 0.0, self.elevation_deg)

    @property
    def nulls_deg(self) -> list[tuple[float, float]]:
        """The azimuth and elevation of each null."""
        pairs = (np.append(null, self.elevation_deg) for null in self.nulls)
        return [(float(pair[0]), float(pair[1])) for pair in pairs]

    @property
    def rejected(self) -> Floats:
        """(K, 3): the directions in which the response is to vanish."""
        nulls = [unit_vector(*null) for null in self.nulls_deg]
        return np.reshape([*nulls, self.direction] if self.difference else nulls, (-1, 3))

    def element_weights(self, manifold: Manifold) -> Complexes:
        """w (M,) for the array as it was measured. A steered sum beam has a response of 1 in its direction."""
        _check_in_view(manifold, np.vstack([self.direction, self.rejected]))
        plain = _corrected(self._ideal_weights(manifold), manifold, self.direction)
        weights = without(plain, manifold.steering(self.rejected))
        if np.linalg.norm(weights) < _LEAST_GAIN_LEFT * np.linalg.norm(plain):
            raise InputError(
                "the nulls leave nothing of the beam: move them out of its main lobe and its grating lobes, "
                f"and give fewer than the array's {len(weights)} elements"
            )
        if self.difference or self.weights is not None:
            return weights
        return np.asarray(weights / abs(weights @ manifold.response(self.direction[None])[:, 0]))

    def _ideal_weights(self, manifold: Manifold) -> Complexes:
        ideal = ArrayModel(manifold.array.positions_m)
        if self.weights is None:
            amplitudes = taper_amplitudes(self.taper, manifold)
            weights = np.asarray(amplitudes / amplitudes.sum(), complex)
        else:
            weights = _checked(self.weights, ideal.elements)
        if self.difference:
            weights = weights * self._sides(ideal)
        if self.azimuth_deg is None and self.weights is not None:
            return weights
        return np.asarray(weights * ideal.steering(self.direction[None], manifold.frequency_hz)[:, 0].conj())

    def _sides(self, array: ArrayModel) -> Floats:
        """(M,): 1 for the elements to the right as the beam looks, -1 to the left, and 0 in the middle."""
        centred_m = array.positions_m - array.positions_m.mean(axis=0)
        across = centred_m @ unit_vector((self.azimuth_deg or 0.0) + 90) / np.abs(centred_m).max()
        sides = np.sign(np.round(across, 6))
        if not sides.any():
            raise InputError("the array has no width across this beam, so no difference: steer it elsewhere")
        return np.asarray(sides)


def without(weights: Complexes, responses: Complexes) -> Complexes:
    """The nearest weights (M,) that reject each column of `responses` (M, K): w - (w A) A⁺."""
    if not responses.size:
        return weights
    return np.asarray(weights - weights @ responses @ np.linalg.pinv(responses, rcond=1e-9))


def _corrected(ideal_weights: Complexes, manifold: Manifold, direction: Floats) -> Complexes:
    """The weights whose pattern on the measured array is nearest that of `ideal_weights` on an ideal one.

    Least squares over the field of view undoes gains and coupling alike, and works round a dead element.
    What the elements' patterns share stays in the beam's. Elements that face different ways share too little, and
    each is weighed by what it receives from `direction` instead.
    """
    array = manifold.array
    if array.is_ideal:
        return ideal_weights
    own = array.coupling.diagonal()
    # The loading draws towards plain division by the gains, which a small aperture's pattern leaves open.
    start = np.divide(ideal_weights, own, out=np.zeros_like(ideal_weights), where=own != 0)
    measured = manifold.dictionary
    ideal = ArrayModel(array.positions_m)
    waves = ideal.steering(manifold.grid, manifold.frequency_hz)
    wanted = ideal_weights @ waves
    if array.patterns is not None:
        own = (manifold.steering(direction[None]) / ideal.steering(direction[None], manifold.frequency_hz))[
            :, 0
        ]
        matched = own.conj() / np.mean(np.abs(own) ** 2)
        patterns = measured / waves
        shared = matched @ patterns / array.elements
        if np.mean(np.abs(shared) ** 2) * np.mean(np.abs(own) ** 2) < _ALIKE * np.mean(np.abs(patterns) ** 2):
            return np.asarray(ideal_weights * matched)
        start, wanted = ideal_weights * matched, wanted * shared
    gram = measured.conj() @ measured.T
    loading = _LOADING * np.trace(gram).real / len(gram) * np.eye(len(gram))
    return np.asarray(start + np.linalg.solve(gram + loading, measured.conj() @ (wanted - start @ measured)))


def _checked(weights: Sequence[complex] | Complexes, elements: int) -> Complexes:
    try:
        values = np.asarray(weights, complex)
    except (TypeError, ValueError):
        values = np.full(elements, math.nan, complex)
    if values.shape != (elements,):
        raise InputError(f"the weights have shape {values.shape}: give one for each of {elements} elements")
    if not np.isfinite(values).all() or not values.any():
        raise InputError("the weights must be finite numbers, and not all zero")
    return values


def _check_in_view(manifold: Manifold, directions: Floats) -> None:
    field = manifold.field
    if field.shape in ("line", "panel") and (directions @ field.front < -1e-9).any():
        raise InputError(
            f"a {field.shape} cannot tell front from back: keep the beam and its nulls within 90° of broadside"
        )
    if field.covered is not None and not lies_in(field.covered, directions).all():
        raise InputError(
            "the elements' patterns are not known, or receive nothing, where the beam or a null points: "
            "steer within their angles"
        )
