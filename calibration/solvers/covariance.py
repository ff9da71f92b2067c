"""Self-calibration of a full array from one covariance matrix, as radio astronomers do it.

    V = diag(g) A P Aᴴ diag(g)ᴴ, on the baselines that are kept

The diagonal holds each element's noise and the short baselines hold diffuse emission, so neither is kept. Sources
are found one by one in what is left, and then they and the gains are fitted in turn.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from ...dsp import (
    SPEED_OF_LIGHT_M_S,
    ArrayModel,
    Booleans,
    Complexes,
    Floats,
    InputError,
    Manifold,
    angles_deg,
    unit_vector,
)
from ...dsp.geometry.array import NEPER_PER_DB
from ..file.calibration import Calibration, Response
from . import verdict
from .reference import model_error

_ROUNDS = 12  # of fitting the sources and the gains in turn
_STEFCAL_STEPS = 30
_LEVELLING_STEPS = 20
_MEASUREMENTS_PER_UNKNOWN = 2  # the least, for the fit to be more than an interpolation


class Sky(NamedTuple):
    """The result of `self_calibrate_covariance`.

    calibration: holds the gains.
    bearings_deg: (K, 2), the sources' azimuth and elevation, strongest first.
    powers: (K,), each as a share of the power that one element receives.
    """

    calibration: Calibration
    bearings_deg: Floats
    powers: Floats


def self_calibrate_covariance(
    covariance: Complexes,
    array: ArrayModel,
    frequency_hz: float,
    sources: int,
    *,
    shortest_wavelengths: float = 0.0,
) -> Sky:
    """Estimate the elements' gains and the strongest sources' directions from one covariance matrix.

    covariance: (M, M), of the elements' signals, at any scale.
    array: the elements' nominal positions.
    frequency_hz: at the antennas.
    sources: how many to fit.
    shortest_wavelengths: baselines up to this length are left out, since they see diffuse emission.

    The phases must be near enough for the strongest source to show. Silent elements are named dead.
    A phase slope cannot be told from a turn of the sky: the gains are left with none.
    """
    covariance = np.asarray(covariance, complex)
    if covariance.shape != (array.elements,) * 2 or not np.isfinite(covariance).all() or not covariance.any():
        raise InputError(f"the covariance must be finite, not zero, and {array.elements} x {array.elements}")
    level = np.sqrt(np.abs(np.diag(covariance)))
    live = verdict.live_elements(level + 0j, level > 0)
    scale = np.where(live, level, level[live].mean())
    baselines_m = scipy.spatial.distance.cdist(array.positions_m, array.positions_m)
    kept = np.outer(live, live) & (baselines_m * frequency_hz / SPEED_OF_LIGHT_M_S > shortest_wavelengths)
    unknowns = 2 * live.sum() + 3 * sources  # a complex gain each, and a power and two angles each
    if sources < 1 or kept.sum() <= _MEASUREMENTS_PER_UNKNOWN * unknowns:
        raise InputError(
            f"{kept.sum() // 2} baselines cannot give {live.sum()} gains and {sources} source(s): "
            "keep shorter baselines, or ask for fewer sources, but at least one"
        )
    data = _Baselines(covariance / np.outer(scale, scale), kept, Manifold(array, frequency_hz))

    gains = live.astype(complex)
    for _ in range(_ROUNDS):
        bearings_deg, powers = data.sources(gains, sources)
        gains = data.gains(gains, data.model(bearings_deg, powers))
        gains = data.levelled(gains, live)
    bearings_deg, powers = data.sources(gains, sources)

    model = np.where(kept, np.outer(gains, gains.conj()) * data.model(bearings_deg, powers), 0)
    noise = np.sum(np.abs(data.v - model)[kept] ** 2) / (kept.sum() - 4 * live.sum())
    information = np.maximum(np.sum(np.abs(model) ** 2, axis=1), 1e-300)
    std = np.where(live, np.sqrt(noise / 2 / information), 0.0)
    response = Response(
        frequency_hz=frequency_hz,
        element_gains=np.abs(gains) + 0j,
        channel_gains=scale / np.median(scale) * np.exp(1j * np.angle(gains)),
        phase_std_deg=np.degrees(std),
        gain_std_db=std / NEPER_PER_DB,
    )
    calibration = Calibration(
        method="self",
        positions_m=array.positions_m,
        element_channels=tuple(range(len(live))),
        full_array=True,
        dead_elements=tuple(np.flatnonzero(~live).tolist()),
        model_error=model_error(0.0, 2 * float(np.mean(std[live] ** 2))),
        responses=(response,),
    )
    order = np.argsort(-powers)
    return Sky(calibration, bearings_deg[order], powers[order])


@dataclass(frozen=True, eq=False)
class _Baselines:
    """v: (M, M), of unit diagonal. kept: (M, M), the entries that count."""

    v: Complexes
    kept: Booleans
    manifold: Manifold

    def model(self, bearings_deg: Floats, powers: Floats) -> Complexes:
        a = self.manifold.steering(unit_vector(*bearings_deg.T))
        return np.asarray((a * powers) @ a.conj().T)

    def sources(self, gains: Complexes, count: int) -> tuple[Floats, Floats]:
        """Bearings (K, 2) in degrees, and powers (K,).

        Each source starts at the peak of the image that the others leave, and then all move off the grid together.
        """
        angles = self.manifold.field.angles
        dictionary = self.manifold.dictionary
        baseline_gains = np.where(self.kept, np.outer(gains, gains.conj()), 0)
        upper = np.triu(self.kept)

        def unpacked(x: Floats) -> tuple[Floats, Floats]:
            rows = x.reshape(-1, 1 + angles)  # a power and its angles
            return np.pad(rows[:, 1:], ((0, 0), (0, 2 - angles))), rows[:, 0]

        def residual(x: Floats) -> Complexes:
            return np.asarray(np.where(self.kept, self.v, 0) - baseline_gains * self.model(*unpacked(x)))

        x = np.zeros(0)
        for _ in range(count):
            corrected = baseline_gains.conj() * residual(x)
            image = np.sum(dictionary.conj() * (corrected @ dictionary), axis=0).real
            image /= np.sum(np.abs(baseline_gains) ** 2)
            peak_deg = angles_deg(self.manifold.grid[image.argmax()])[:angles]
            x = np.append(x, [image.max(), *peak_deg])
            x = scipy.optimize.least_squares(
                lambda x: residual(x)[upper].view(float), x, x_scale="jac", method="lm", xtol=1e-6
            ).x
        bearings_deg, powers = unpacked(x)
        directions, _ = self.manifold.field.fold(unit_vector(*bearings_deg.T))
        return np.column_stack(angles_deg(directions)), powers

    def gains(self, start: Complexes, model: Complexes) -> Complexes:
        """StEFCal: with the others held, each gain is a linear fit. Half steps keep that from swinging."""
        gains = start
        for _ in range(_STEFCAL_STEPS):
            expected = np.where(self.kept, model * gains.conj(), 0)
            power = np.sum(np.abs(expected) ** 2, axis=1) + 1e-300
            fitted = np.sum(expected.conj() * self.v, axis=1) / power
            gains = (gains + fitted) / 2
        return gains

    def levelled(self, gains: Complexes, live: Booleans) -> Complexes:
        """`gains` without the size, phase and slope that no measurement shows: those that leave them nearest 1."""
        along_m = self.manifold.array.positions_m @ self.manifold.field.span.T
        plane = np.column_stack([np.ones(len(along_m)), along_m])
        for _ in range(_LEVELLING_STEPS):
            # The plane is fitted to sines, so that an element that is far out of phase cannot drag it.
            coefficients = np.linalg.lstsq(plane[live], np.sin(np.angle(gains[live])))[0]
            gains = gains * np.exp(-1j * plane @ coefficients)
        return np.where(live, gains / np.median(np.abs(gains[live])), 0)
