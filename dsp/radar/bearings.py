"""Directions of arrival (DOA) of the targets in one range-Doppler cell."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._numba import Complexes, Floats
from ..errors import InputError
from ..estimation.estimate import Detection
from ..estimation.sparse import SblEstimator
from ..geometry.angles import BORESIGHT, UP, angles_deg, unit_vector
from ..geometry.manifold import Manifold
from ..signals.observation import Observation, whiten
from ..signals.waveforms import Ramp
from .echoes import Echo, Look, Sensor

_MOST_IN_A_CELL = 3
_ONE_WAVE = 0.9  # of a cell's energy: a plane wave explains this much even on an uncalibrated array
_NO_WAVE = 0.8  # the difference of two nearby waves fits no single one better than this
_LEAST_SHARE = 0.1  # of the strongest in its cell. Errors of the array pass for weaker ones.
_GONE = 0.25  # of a change's power: with less in the cell itself, an echo has left and not come
_STEPS = 3  # from the best beam of the grid
_STEP_DEG = 1e-3  # for slopes
_WIDEST_STD_DEG = 30.0  # a bearing with more says nothing
_FALSE_ALARM = 0.3  # that something is there is known already, so the estimator need not be wary


@dataclass(frozen=True, eq=False)
class Cell:
    """One snapshot (B, m) from each burst, with the static echoes `cancelled` and `whole`.

    spare: the cell's power over the CFAR threshold, as a ratio.
    whitener: (B, m, m), if the cell holds learned clutter.
    snr: of each value, where parting it from a close target made that less than its echo's.
    """

    cancelled: Complexes
    whole: Complexes
    spare: float
    whitener: Complexes | None = None
    snr: float | None = None

    @property
    def is_vacated(self) -> bool:
        """Whether what shows is the absence of a remembered echo."""
        return bool(np.linalg.norm(self.whole) ** 2 < _GONE * np.linalg.norm(self.cancelled) ** 2)

    def turned(self, phasors: Complexes) -> "Cell":
        return replace(self, cancelled=self.cancelled * phasors, whole=self.whole * phasors)


class Aperture:
    """A radar's virtual array. mixing: (P M, V), as from `Sensor.virtual_array`."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        virtual, self.mixing = sensor.virtual_model()
        self.manifold = Manifold(virtual, sensor.frequency_hz)
        field = self.manifold.field
        self.beamwidth_deg = math.degrees(field.beamwidth_rad)
        self.gives_elevation = field.angles == 2 or (field.shape == "line" and abs(field.span[0] @ UP) > 0.5)
        looks_ahead = field.shape in ("line", "panel") and field.front @ BORESIGHT > 0.99
        self._sector_deg = 90.0 if looks_ahead else 180.0

    def placed(self, echo: Echo, detection: Detection) -> Echo:
        """The echo with those angles of the detection that this array measures."""
        echo = replace(echo, azimuth_deg=detection.azimuth_deg, std_deg=detection.std_deg)
        if not self.gives_elevation:
            return echo
        return replace(
            echo, elevation_deg=detection.elevation_deg, elevation_std_deg=detection.elevation_std_deg
        )

    def described(self, look: Look) -> Look:
        return replace(look, beamwidth_deg=self.beamwidth_deg, sector_deg=self._sector_deg)


class CellBearings:
    """For the cells of one look, whose bursts were taken under Φ (B, m, P M)."""

    def __init__(self, aperture: Aperture, phi: Complexes, whitener: Complexes | None = None) -> None:
        self._aperture = aperture
        self._whitener, h = whiten(phi, aperture.sensor.receiver_noise)
        if whitener is not None:
            self._whitener, h = whitener, whitener @ phi
        self._h = h @ aperture.mixing
        atoms = self._h @ aperture.manifold.dictionary
        self._beams = atoms.conj() / (np.linalg.norm(atoms, axis=1, keepdims=True) + 1e-300)

    def aligned(self, cell: Cell, doppler_hz: Floats, delays_s: Floats) -> Cell:
        """The cell without the target's motion between the turns of its transmitters (TDM MIMO).

        doppler_hz: the measured shift, then its aliases. One of those is taken only if it alone leaves a
        plane wave. delays_s: (m,), when each channel was sampled.
        """
        choices = [cell.turned(np.exp(-2j * np.pi * shift_hz * delays_s)) for shift_hz in doppler_hz]
        fits = np.array([self._fit(choice.cancelled) for choice in choices])
        return choices[int(fits.argmax())] if fits[0] < _NO_WAVE and fits.max() > _ONE_WAVE else choices[0]

    def echoes(self, echo: Echo, cell: Cell) -> list[Echo]:
        """`echo` once for each target in its cell, with that target's angles and share of the power."""
        snapshots = cell.cancelled
        fit = self._fit(snapshots)
        # A slow target is partly in the clutter map, and what cancelling leaves of it is no plane wave.
        if fit < _NO_WAVE and self._fit(cell.whole) > _ONE_WAVE:
            snapshots = cell.whole
            fit = 1.0
        found = self._estimate(snapshots, _MOST_IN_A_CELL) if fit < _ONE_WAVE and cell.spare > 2 else ()
        if len(found) > 1:
            powers = self._powers(found, snapshots)
            shares = powers / powers.sum()
            present = self._powers(found, cell.whole) > _GONE * powers
            kept = present & (powers > _LEAST_SHARE * powers.max()) & (shares * cell.spare > 1)
            if kept.any():
                return [
                    self._aperture.placed(
                        replace(echo, snr_db=echo.snr_db + 10 * math.log10(shares[k])), found[k]
                    )
                    for k in np.flatnonzero(kept)
                ]
        wave = self._one_wave(snapshots, cell.snr or 10 ** (echo.snr_db / 10))
        is_telling = min(wave.std_deg, wave.elevation_std_deg) < _WIDEST_STD_DEG
        return [self._aperture.placed(echo, wave) if is_telling else echo]

    def _one_wave(self, snapshots: Complexes, snr: float) -> Detection:
        """The maximum-likelihood direction of one plane wave, by Gauss-Newton from the best beam.

        One snapshot says little of its own noise. So the deviations are the Cramér-Rao bound at the cell's `snr`
        and the stated model error, or at what the wave leaves unexplained if that is more.
        """
        aperture = self._aperture
        manifold = aperture.manifold
        y = self._white(snapshots)
        # The estimator chooses among grating lobes.
        if len(manifold.field.alias_shifts) > 1 and (found := self._estimate(snapshots, 1)):
            angles = np.array([found[0].azimuth_deg, found[0].elevation_deg])
        else:
            angles = np.array(angles_deg(manifold.grid[self._beam_powers(snapshots).argmax()]))
        model_error = aperture.sensor.model_error.variances.sum() / self._h.shape[2]
        for _ in range(_STEPS):
            stencil = angles + _STEP_DEG * np.array([[0, 0], [1, 0], [0, aperture.gives_elevation]])
            responses = self._h @ manifold.steering(unit_vector(*stencil.T))
            responses /= np.linalg.norm(responses[..., :1], axis=1, keepdims=True) + 1e-300
            wave, adjoint = responses[..., :1], responses[..., :1].conj().swapaxes(1, 2)
            amplitudes = adjoint @ y
            slopes = (responses[..., 1:] - wave @ (adjoint @ responses[..., 1:])) * amplitudes / _STEP_DEG
            slopes, residual = slopes.reshape(-1, 2), (y - wave * amplitudes).ravel()
            left = float(np.vdot(residual, residual).real) / max(y.size - len(y), 1)
            noise = max(1 / (y.size * snr) + model_error, left)
            covariance = np.linalg.inv(2 * (slopes.conj().T @ slopes).real / noise + np.eye(2) / 90**2)
            step = covariance @ (2 * (slopes.conj().T @ residual).real / noise)
            angles += np.clip(step, -aperture.beamwidth_deg / 8, aperture.beamwidth_deg / 8)
        direction = unit_vector(*angles)
        if manifold.field.shape in ("line", "panel"):  # a flat array is searched on one side
            direction -= 2 * min(float(direction @ manifold.field.front), 0) * manifold.field.front
        std_deg, elevation_std_deg = np.sqrt(covariance.diagonal()).tolist()
        if (
            manifold.field.shape == "line" and aperture.gives_elevation
        ):  # its one angle is placed straight ahead
            std_deg = elevation_std_deg
        azimuth_deg, elevation_deg = map(float, angles_deg(direction))
        return Detection(azimuth_deg, elevation_deg, std_deg, 10 * math.log10(snr), elevation_std_deg)

    def _white(self, snapshots: Complexes) -> Complexes:
        """(B, m, 1), of unit energy in all."""
        y = self._whitener @ snapshots[..., None]
        return np.asarray(y / (np.linalg.norm(y) + 1e-300))

    def _fit(self, snapshots: Complexes) -> float:
        """The share of their energy that the best plane wave explains."""
        return float(self._beam_powers(snapshots).max())

    def _beam_powers(self, snapshots: Complexes) -> Floats:
        """(G,): the share that a plane wave from each point of the grid explains."""
        return np.asarray(
            np.sum(np.abs(self._white(snapshots).swapaxes(1, 2) @ self._beams) ** 2, axis=(0, 1))
        )

    def _estimate(self, snapshots: Complexes, most: int) -> tuple[Detection, ...]:
        y = self._white(snapshots)
        covariances = y @ y.conj().swapaxes(1, 2)
        seen = Observation(self._h, covariances, np.ones(len(y)), self._aperture.sensor.model_error)
        return SblEstimator(most, _FALSE_ALARM).estimate(seen, self._aperture.manifold).detections

    def _powers(self, found: tuple[Detection, ...], snapshots: Complexes) -> Floats:
        """(K,): of each wave, by least squares in each burst."""
        directions = unit_vector([d.azimuth_deg for d in found], [d.elevation_deg for d in found])
        atoms = self._h @ self._aperture.manifold.steering(directions)
        amplitudes = np.linalg.pinv(atoms, rtol=0.05) @ self._whitener @ snapshots[..., None]
        return np.asarray(np.sum(np.abs(amplitudes) ** 2, axis=(0, 2)) + 1e-300)


def with_bearings(
    aperture: Aperture | None,
    phi: Complexes,
    found: Sequence[tuple[Echo, Cell]],
    doppler_hz: Callable[[Echo, int], Floats] | None = None,
) -> list[Echo]:
    """The targets in these cells of a look that was taken under Φ (B, m, P M), with what angles it gives.

    doppler_hz: the shifts that an echo may have, as far as so many transmitters that take turns tell them apart.
    """
    bursts, channels, _ = phi.shape
    if aperture is None or not found or bursts * channels**2 < 4:  # too few values for an angle
        return [echo for echo, _ in found]
    waveform = aperture.sensor.waveform
    delays_s = np.array(waveform.channel_delays_s if isinstance(waveform, Ramp) else ())
    if len(delays_s) not in (0, channels):
        raise InputError(f"there are {len(delays_s)} channel delays: give one for each of {channels}")
    bearings = CellBearings(aperture, phi)
    if doppler_hz and delays_s.any():
        turns = len(set(delays_s))
        found = [(echo, bearings.aligned(cell, doppler_hz(echo, turns), delays_s)) for echo, cell in found]
    targets = []
    for echo, cell in found:
        own = bearings if cell.whitener is None else CellBearings(aperture, phi, cell.whitener)
        targets += own.echoes(echo, cell)
    return targets
