"""Reference measurements: what the dwells on a known source are reduced to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from ...dsp import Booleans, Complexes, Floats
from .placement import Placement


def _unstated() -> Any:
    """Stands in for a default that depends on the number of dwells."""
    return np.empty(0)


@dataclass(frozen=True, eq=False)
class ReferenceMeasurements:
    """T dwells, each of one source in a known place.

    phi: (T, m, M), as the bench reported it. covariances: (T, m, m), of the channels as received.
    snapshots: (T,), the independent samples behind each. bearings_deg: (T, 2), azimuth and elevation.
    frequencies_hz: (T,). band_shares: (T,), how much of the band, and so of the noise, was kept.
    floors: (T, m), the median of each channel's spectrum: beside a tone, its noise.
    ranges_m: (T,), as in `Placement`. offsets_hz: (T,), of the source from the carrier.
    delays_s: (T, m), what was taken out of each channel before the covariances were formed.
    tones: (T, m), a steady tone's amplitudes, whose phase runs on from each of `run_starts` (T,). Otherwise 0.
    """

    phi: Complexes
    covariances: Complexes
    snapshots: Floats
    bearings_deg: Floats
    frequencies_hz: Floats
    band_shares: Floats
    floors: Floats
    ranges_m: Floats = field(default_factory=_unstated)
    offsets_hz: Floats = field(default_factory=_unstated)
    delays_s: Floats = field(default_factory=_unstated)
    tones: Complexes = field(default_factory=_unstated)
    run_starts: Booleans = field(default_factory=_unstated)

    def __post_init__(self) -> None:
        defaults = {
            "ranges_m": np.full(len(self), np.inf),
            "offsets_hz": np.zeros(len(self)),
            "delays_s": np.zeros(self.floors.shape),
            "tones": np.zeros(self.floors.shape, complex),
            "run_starts": np.zeros(len(self), bool),
        }
        for name, default in defaults.items():
            if not len(getattr(self, name)):
                object.__setattr__(self, name, default)

    def __len__(self) -> int:
        return len(self.phi)

    def __getitem__(self, chosen: Booleans) -> Self:
        return type(self)(*(getattr(self, each.name)[chosen] for each in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, each.name) for part in parts]) for each in fields(cls)))

    @property
    def carrier_hz(self) -> float:
        """The mean over the dwells, for measurements at one carrier."""
        return float(self.frequencies_hz.mean())

    @property
    def channel_delays_s(self) -> Floats | None:
        """(m,): the median over the dwells, as a calibration stores it. None if no channel is delayed."""
        delays_s = np.median(self.delays_s, axis=0)
        return delays_s if delays_s.any() else None

    @property
    def placements(self) -> list[Placement]:
        """Each distinct one, in order of azimuth."""
        return [Placement(*row) for row in np.unique(self._places, axis=0).tolist()]

    def at(self, placement: Placement) -> Booleans:
        """(T,), true for the dwells with the source there."""
        wanted = placement.azimuth_deg, placement.elevation_deg, placement.range_m
        return np.asarray((self._places == wanted).all(axis=1))

    def scaled(self, channel_gains: Complexes) -> Self:
        """As they would be with each channel multiplied by its gain (m,)."""
        powers = np.outer(channel_gains, channel_gains.conj())
        return replace(
            self,
            covariances=self.covariances * powers,
            floors=self.floors * powers.diagonal().real,
            tones=self.tones * channel_gains,
        )

    def by_bearing(self) -> list[Self]:
        """One part for each of `placements`."""
        return [self[self.at(placement)] for placement in self.placements]

    def by_frequency(self) -> list[Self]:
        """From the lowest up. Frequencies within 0.01% of their neighbour count as one."""
        ordered = np.unique(self.frequencies_hz)
        starts = ordered[np.diff(ordered, prepend=0) > 1e-4 * ordered]
        index = starts.searchsorted(self.frequencies_hz, side="right")
        return [self[index == k + 1] for k in range(len(starts))]

    @property
    def _places(self) -> Floats:
        return np.column_stack([self.bearings_deg, self.ranges_m])
