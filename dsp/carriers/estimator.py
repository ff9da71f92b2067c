"""Joint carrier frequency and DOA estimation on an L-shaped array, from as little as one time sample."""

import math
from dataclasses import dataclass

import numpy as np

from .._numba import Complexes, Floats
from ..errors import InputError, unknown_name
from .array import LArray
from .filter import FILTERS, filtered_steps
from .fit import TINY, StepFit
from .start import Rival, StartSearch

_RADIO_HZ = (1e5, 1e12)  # a highest frequency outside this was probably given in the wrong unit
_LEAST_COMPONENTS = 8  # are kept in any case, since a faint source may not stand out in one of them
_CLEAR = 3.0  # times the median size of a component, which noise stays under
_ROUNDING = 1e-6  # of the largest component, or in hertz and degrees
_LEAST_SNR = 1e-30  # keeps the decibels of an empty source finite
_MOST_STD = (np.inf, 180.0, 180.0)  # of the carrier in hertz, and of the two angles in degrees
_SIGMAS = 4.0  # by which a carrier must differ from zero, or exceed the band, for that to count


@dataclass(frozen=True)
class Carrier:
    """One source in one frame. On an L-shaped array, its direction lies in the plane of the arms.

    std_deg, elevation_std_deg, frequency_std_hz: standard deviations. A near tie widens them by its odds.
    snr_db: at one element, in this frame's samples.
    ambiguous: another pairing of the arms fits nearly as well, or a higher carrier in the band aliases to it.
    bandwidth_hz: known only to a receiver that steps across the band.
    """

    frequency_hz: float
    azimuth_deg: float
    elevation_deg: float
    std_deg: float
    snr_db: float
    frequency_std_hz: float
    elevation_std_deg: float
    ambiguous: bool
    bandwidth_hz: float | None = None


@dataclass(frozen=True)
class CarrierEstimate:
    """What one frame shows.

    detections: strongest first.
    above_band: those that lie above the highest frequency asked for.
    crowded: as many sources were found as were looked for, so there may be more.
    fit: the share of what stands above the noise that plane waves explain. Only three or more time samples
      can show what stands above it: with fewer this is 1.
    """

    detections: tuple[Carrier, ...] = ()
    above_band: tuple[Carrier, ...] = ()
    crowded: bool = False
    fit: float = 1.0


class CarrierEstimator:
    """Finds the number of sources, and the carrier and direction of arrival (DOA) of each.

    A search of the likelihood finds the sources, and a spatial Kalman filter then runs from there.

    positions_m: (M, 3), which must form an L.
    max_frequency_hz: the highest carrier that can reach the receivers.
    kind: the filter, `ekf` or `ukf`.
    max_sources: the most to look for. Short arms allow fewer: half the elements of the shorter.
    """

    def __init__(
        self,
        positions_m: Floats,
        max_frequency_hz: float,
        *,
        kind: str = "ekf",
        max_sources: int = 16,
    ) -> None:
        if kind not in FILTERS:
            raise InputError(unknown_name("filter", kind, FILTERS))
        if not _RADIO_HZ[0] <= max_frequency_hz <= _RADIO_HZ[1]:
            raise InputError(
                f"a highest frequency of {max_frequency_hz:g} Hz is no radio frequency: give hertz, as in 1e9"
            )
        if max_sources < 1:
            raise InputError(f"max_sources is {max_sources}: give 1 or more")
        self.kind = kind
        self.max_frequency_hz = max_frequency_hz
        self._array = LArray.find(np.asarray(positions_m, float))
        self.max_sources = min(max_sources, min(self.arm_elements) // 2)
        self._search = StartSearch(self._array, max_frequency_hz, self.max_sources)

    @property
    def arm_elements(self) -> list[int]:
        """How many each of the two arms has, with the corner."""
        return [len(arm) for arm in self._array.arms]

    @property
    def unambiguous_hz(self) -> float:
        """Above this carrier, the elements stand over half a wavelength apart."""
        return self._array.unambiguous_hz

    def estimate(self, samples: Complexes) -> CarrierEstimate:
        """Find the sources in one frame.

        samples: (M, T), complex and of any scale. The T time samples may be any distance apart, so the
            sample rate may be far below the carriers.
        """
        elements = len(self._array.places)
        if samples.ndim != 2 or len(samples) != elements or not np.isfinite(samples).all():
            raise InputError(f"the samples have shape {samples.shape}: give finite ones, ({elements}, T)")
        samples = samples[:, samples.any(axis=0)].astype(complex)
        if not samples.size:
            return CarrierEstimate()
        samples /= np.abs(samples).max()
        components, clear = _components(samples, self.max_sources)
        start, rivals = self._search.run(components)
        share = _explained_share(start, clear)
        if not len(start):
            return CarrierEstimate(fit=share)

        fit = start.at(filtered_steps(self.kind, self._array, start))
        found = sorted(self._carriers(fit, rivals, samples), key=lambda c: -c.snr_db)
        # What is the same on every element, such as a common DC offset, has no direction.
        found = [c for c in found if c.frequency_hz > _SIGMAS * c.frequency_std_hz or c.ambiguous]
        above = [c for c in found if c.frequency_hz > self.max_frequency_hz + _SIGMAS * c.frequency_std_hz]
        within = tuple(c for c in found if c not in above)
        return CarrierEstimate(within, tuple(above), len(start) == self.max_sources, share)

    def _carriers(self, fit: StepFit, rivals: list[Rival], samples: Complexes) -> list[Carrier]:
        """The fitted sources, with deviations that allow for the rival pairings."""
        array = self._array
        deviations = array.deviations(fit.steps, fit.covariances() * _phase_noise_excess(fit)[:, None, None])
        ambiguous = array.has_alias(fit.steps, self.max_frequency_hz)
        variances = deviations**2
        total_odds = 1 + sum(rival.odds for rival in rivals)
        for rival in rivals:
            shift = array.differences(rival.steps, fit.steps)
            ambiguous |= (np.abs(shift) > _SIGMAS * deviations + _ROUNDING).any(axis=1)
            variances += shift**2 * rival.odds / total_odds
        whole = StepFit(array.places, samples, fit.steps)
        snrs = np.mean(np.abs(whole.amplitudes) ** 2, axis=1) / whole.noise.mean()
        stds = np.minimum(np.sqrt(variances), _MOST_STD)
        carriers = []
        for k, (frequency_hz, azimuth_deg, elevation_deg) in enumerate(array.carriers(fit.steps).tolist()):
            frequency_std_hz, std_deg, elevation_std_deg = stds[k].tolist()
            carriers.append(
                Carrier(
                    frequency_hz=frequency_hz,
                    azimuth_deg=azimuth_deg,
                    elevation_deg=elevation_deg,
                    std_deg=std_deg,
                    snr_db=10 * math.log10(snrs[k] + _LEAST_SNR),
                    frequency_std_hz=frequency_std_hz,
                    elevation_std_deg=elevation_std_deg,
                    ambiguous=bool(ambiguous[k]),
                )
            )
        return carriers


def _components(samples: Complexes, most: int) -> tuple[Complexes, int]:
    """The principal components (M, R) of samples (M, T) that may hold a source, and how many clearly do."""
    elements, count = samples.shape
    steady = np.empty((elements, 0), complex)
    if count > _LEAST_COMPONENTS:
        # The receivers' DC offsets get a column to themselves. Spread over several, they would pass for a source.
        mean = samples.mean(axis=1, keepdims=True)
        samples = samples - mean
        steady = mean * math.sqrt(count)
    if count <= elements:
        left, sizes, _ = np.linalg.svd(samples, full_matrices=False)
    else:
        left, powers, _ = np.linalg.svd(samples @ samples.conj().T, hermitian=True)
        sizes = np.sqrt(powers)
    columns = np.hstack([left * sizes, steady])
    sizes = np.linalg.norm(columns, axis=0)
    clear = int(np.count_nonzero(sizes > _CLEAR * np.median(sizes)))  # too few, if most hold a source
    rank = int(np.count_nonzero(sizes > _ROUNDING * sizes.max()))
    kept = min(max(clear, _LEAST_COMPONENTS), most, rank)
    return columns[:, np.argsort(-sizes)[:kept]], min(clear, kept)


def _explained_share(fit: StepFit, columns: int) -> float:
    """The share of the energy in the first `columns` of the data that the fit explains."""
    if not columns:
        return 1.0
    return float(1 - (np.linalg.norm(fit.residual[:, :columns]) / np.linalg.norm(fit.data[:, :columns])) ** 2)


def _phase_noise_excess(fit: StepFit) -> Floats:
    """(L,), from 1 to 2: how much more of the residual lies across each source's phasor than circular noise would.

    Only that part moves a phase step, and the phase errors of elements under a loud source all fall there.
    """
    relative = fit.atoms.conj() * (fit.residual @ (fit.amplitudes / fit.noise).conj().T)
    across = 2 * np.sum(relative.imag**2, axis=0) / (np.sum(np.abs(relative) ** 2, axis=0) + TINY)
    return np.asarray(np.maximum(across, 1.0))
