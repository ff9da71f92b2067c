"""Simulated radar targets and clutter, and their echoes. Phases are physical: a longer path lags."""

from collections.abc import Callable, Sequence
from typing import Annotated, NamedTuple

import numpy as np
from pydantic import Field

from ...dsp import SPEED_OF_LIGHT_M_S, Complexes, Floats, Pulse, unit_vector
from ...dsp.signals.waveforms import delayed, metres_per_sample
from ..config.sections import NonNegative
from ..disk.files import Section
from .modulation import complex_normal
from .scene import Decibels, Elevation


class PointTarget(Section):
    """A point in straight motion relative to the radar.

    snr_db: in one sample at one element, whatever its range.
    cross_rate_m_s: across the line of sight, positive to the right.
    elevation_deg: it stays at this angle, and moves on that cone.
    steady: false gives it a new phase in every repeat.
    start_s: when it appears. The other keys describe it at that time.
    """

    range_m: NonNegative
    range_rate_m_s: float = 0.0
    azimuth_deg: float = 0.0
    cross_rate_m_s: float = 0.0
    snr_db: Decibels = 0.0
    steady: bool = True
    start_s: float = 0.0
    elevation_deg: Elevation = 0.0

    def at(self, time_s: float) -> tuple[float, float, float]:
        """Its range in m, range rate in m/s and azimuth in degrees."""
        velocity = complex(self.range_rate_m_s, self.cross_rate_m_s)
        place = self.range_m + velocity * (time_s - self.start_s)
        turn = np.angle(place)
        return abs(place), (velocity * np.exp(-1j * turn)).real, self.azimuth_deg + float(np.degrees(turn))


Target = PointTarget  # its name in release 0.1.0


class ClutterField(Section):
    """`patches` points drawn evenly within the spans, of `cnr_db` in all over one element's noise.

    range_rate_m_s, rate_spread_m_s: of the patches, as of the ground from a moving platform.
    steady: false draws each patch's amplitude anew in every repeat.
    """

    patches: Annotated[int, Field(ge=1, le=4096)]
    range_m: tuple[NonNegative, NonNegative]
    azimuth_deg: tuple[float, float] = (-60.0, 60.0)
    cnr_db: Decibels = 10.0
    range_rate_m_s: float = 0.0
    rate_spread_m_s: NonNegative = 0.0
    steady: bool = True


class Scatterers(NamedTuple):
    """Point scatterers at one moment. Each field is (K,)."""

    range_m: Floats
    rate_m_s: Floats
    azimuth_deg: Floats
    amplitude: Complexes
    elevation_deg: Floats


Illumination = Callable[[Scatterers], Complexes]
"""(K, n): the baseband that each scatterer sends back, apart from its amplitude and the carrier's phase."""


class Reflectors:
    """The targets and clutter of one scene. `targets` may be replaced while it runs."""

    def __init__(
        self, targets: Sequence[PointTarget], clutter: Sequence[ClutterField], rng: np.random.Generator
    ) -> None:
        self.targets = targets
        self._rng = rng
        self._fields = [(field, _drawn(field, rng)) for field in clutter]

    def at(self, time_s: float) -> Scatterers:
        present = [target for target in self.targets if time_s >= target.start_s]
        turns = [0.0 if target.steady else self._rng.random() for target in present]
        amplitudes = 10 ** (np.array([t.snr_db for t in present]) / 20) * np.exp(2j * np.pi * np.array(turns))
        ranges_m, rates_m_s, azimuths_deg = np.reshape([target.at(time_s) for target in present], (-1, 3)).T
        elevations_deg = np.array([target.elevation_deg for target in present])
        parts = [Scatterers(ranges_m, rates_m_s, azimuths_deg, amplitudes, elevations_deg)]
        for field, patches in self._fields:
            near_m = min(field.range_m)
            depth_m = max(np.ptp(field.range_m), 1e-9)
            # What passes out at one end of the field comes in at the other.
            ranges_m = near_m + (patches.range_m + patches.rate_m_s * time_s - near_m) % depth_m
            fading = 1 if field.steady else complex_normal(self._rng, field.patches)
            parts.append(patches._replace(range_m=ranges_m, amplitude=patches.amplitude * fading))
        return Scatterers(*(np.concatenate(column) for column in zip(*parts, strict=True)))

    @property
    def patches(self) -> list[Scatterers]:
        """Each field at time 0, with its RMS amplitudes. For scoring only."""
        return [patches for _, patches in self._fields]


def _drawn(field: ClutterField, rng: np.random.Generator) -> Scatterers:
    count = field.patches
    return Scatterers(
        rng.uniform(min(field.range_m), max(field.range_m), count),
        field.range_rate_m_s + field.rate_spread_m_s * rng.standard_normal(count),
        rng.uniform(min(field.azimuth_deg), max(field.azimuth_deg), count),
        np.sqrt(10 ** (field.cnr_db / 10) / count) * np.exp(2j * np.pi * rng.random(count)),
        np.zeros(count),
    )


def dechirped(sweep_hz_s: float, from_middle_s: Floats, frequency_hz: float) -> Illumination:
    """A ramp's echo mixed with the ramp itself: it left when the frequency was lower."""

    def illuminate(scatterers: Scatterers) -> Complexes:
        lag_hz = (
            2 * (sweep_hz_s * scatterers.range_m + frequency_hz * scatterers.rate_m_s) / SPEED_OF_LIGHT_M_S
        )
        return np.exp(-2j * np.pi * np.outer(lag_hz, from_middle_s))

    return illuminate


def swept(offsets_hz: Floats, times_s: Floats, frequency_hz: float) -> Illumination:
    """`dechirped` for any sweep, which lies `offsets_hz` (n,) above `frequency_hz` at `times_s` (n,)."""

    def illuminate(scatterers: Scatterers) -> Complexes:
        turns = np.outer(scatterers.range_m, offsets_hz) + np.outer(
            scatterers.rate_m_s, frequency_hz * times_s
        )
        return np.exp(-4j * np.pi * turns / SPEED_OF_LIGHT_M_S)

    return illuminate


def pulsed(pulse: Pulse, samples: int, sample_rate_hz: float) -> Illumination:
    def illuminate(scatterers: Scatterers) -> Complexes:
        delays = (scatterers.range_m - pulse.start_m) / metres_per_sample(sample_rate_hz)
        return pulse.shape(np.arange(samples) - delays[:, None], sample_rate_hz)

    return illuminate


def coded(
    periods: Complexes,
    transmitters_m: Floats,
    frequency_hz: float,
    sample_rate_hz: float,
    phases_deg: Sequence[float] = (),
) -> Illumination:
    """Periods (P, n) that go out for ever, one from each of the transmitters (P, 3).

    phases_deg: what the paths of the first transmitters add. The others add nothing.
    """
    turns_deg = np.pad(np.array(phases_deg, float), (0, len(periods)))[: len(periods)]
    periods = periods * np.exp(1j * np.radians(turns_deg))[:, None]

    def illuminate(scatterers: Scatterers) -> Complexes:
        nearer_m = unit_vector(scatterers.azimuth_deg, scatterers.elevation_deg) @ transmitters_m.T
        lit = (
            np.exp(2j * np.pi * nearer_m * frequency_hz / SPEED_OF_LIGHT_M_S)
            @ periods
            / np.sqrt(len(periods))
        )
        return delayed(lit, scatterers.range_m[:, None] / metres_per_sample(sample_rate_hz))

    return illuminate
