"""Finding the signals in a band, and what lies under them.

The search starts under the light taper, which misses nothing at a dwell's ends. Its leakage joins a strong
signal to its neighbours, so a run that holds more than one signature is searched again under Hann's.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numba import Booleans
from ..linalg import eigenvalues
from .background import SNAPSHOTS_FOR_NOISE, Background
from .channels import Levelling, agc_gains, levelling
from .observation import Observation
from .runs import Profile, outside
from .spectra import FrameSpectra
from .spectrum import Extent, Spectrum, independent_values

LEAST_FOR_SPECTRUM = 32  # samples a dwell
_LEAST_REST = 0.1  # of the band. With less, the floor was taken from a signal's skirts.
_PASSBAND_SHARE = 0.2  # of the band: the narrowest run that may be the receiver's filtered noise
_PASSBAND_FACTOR = 2.0  # by which noise in a passband exceeds the floor outside it
_ENOUGH_BINS = 4096  # to see how alike the channels are
_LOBE_SLACK = 0.01  # of the power: what echoes may change of a signature from one lobe to the next
_NEIGHBOURLY_SHARE = 0.02  # of the band: the widest gap between the sidebands of one signal


@dataclass(frozen=True, eq=False)
class Signal:
    """The bins of a spectrum that one signal takes, or several that overlap.

    floor: the density under it. centre: in cycles a sample, where the user gave it.
    """

    spectrum: Spectrum
    bins: slice
    floor: float
    centre: float | None = None

    @cached_property
    def extent(self) -> Extent:
        extent = self.spectrum.extent(self.bins, self.floor)
        return extent if self.centre is None else extent._replace(centre=self.centre)

    @property
    def is_tone(self) -> bool:
        return self.spectrum.is_tone(self.extent)


class _Runs(NamedTuple):
    spectrum: Spectrum
    profile: Profile
    runs: list[slice]
    rest: Booleans  # (N,)

    @property
    def leaves_enough(self) -> bool:
        """Whether there are runs, and enough of the band beside them to show the background."""
        return bool(self.runs) and self.spectrum.share(self.rest) >= _LEAST_REST


class Search:
    """The signals of a frame.

    spectrum, rest: the bins (N,) in which there is none. floor: the density there.
    background: what those bins hold, or None if no signal stands out or too few bins are left.
    levelling: how the spectra's channels were evened out, if that was asked for and needed.
    undid_agc: their gains changed from dwell to dwell, and that was undone too.
    """

    def __init__(self, spectra: FrameSpectra, level_channels: bool) -> None:
        self.spectra = spectra
        found = _runs(spectra, spectra.light)
        if found.runs and not found.leaves_enough:
            found = _runs(spectra, spectra.hann)
        self.spectrum = found.spectrum
        self.rest = found.rest
        self.floor = found.profile.floor
        self._found = found
        self._observed: dict[tuple[Spectrum, int, int], Observation] = {}

        apart = found.leaves_enough
        rest = spectra.part(self.spectrum, self.rest).pooled() if apart else spectra.whole().pooled()
        gains = (
            agc_gains(rest, spectra.light.total.diagonal(0, 1, 2).real) if apart and level_channels else None
        )
        self.undid_agc = gains is not None
        if gains is not None:
            spectra.level(Levelling(gains**-0.5, np.ones(gains.shape[1])))
            rest = spectra.part(self.spectrum, self.rest).pooled()
        self.levelling: Levelling | None = levelling(rest, spectra.whole()) if level_channels else None
        if self.levelling is not None:
            spectra.level(self.levelling)
            rest = spectra.part(self.spectrum, self.rest).pooled() if apart else spectra.whole().pooled()
        self.remainder = rest
        enough = apart and rest.snapshots.min() >= SNAPSHOTS_FOR_NOISE * rest.h.shape[1]
        self.background = Background.of(rest) if enough and rest.power > 0 else None

    @property
    def has_runs(self) -> bool:
        """Whether anything stands out of the spectrum, or lies outside the receiver's passband."""
        return int(np.count_nonzero(self.rest)) < len(self.rest)

    @cached_property
    def signals(self) -> list[Signal]:
        """Strongest first."""
        signals = [Signal(self.spectrum, run, self.floor) for run in self._found.runs]
        signals = self._joined([part for signal in signals for part in self._resolved(signal)])
        return sorted(signals, key=lambda signal: -signal.extent.power)

    def observe(self, spectrum: Spectrum, kept: Booleans | slice) -> Observation:
        """The kept bins, with the background whitened if it is known."""
        part = self.spectra.part(spectrum, kept).pooled()
        return part if self.background is None else self.background.whiten(part)

    def observe_signal(self, signal: Signal) -> Observation:
        """`observe` for a signal's bins, which is worked out only once."""
        key = (signal.spectrum, signal.bins.start, signal.bins.stop)
        if key not in self._observed:
            self._observed[key] = self.observe(signal.spectrum, signal.bins)
        return self._observed[key]

    def is_single(self, signal: Signal) -> bool:
        """Whether it is known to come from one source, with any coherent echoes."""
        if self.background is None:
            return False
        return self.background.has_one_signature(self.observe_signal(signal))

    def _resolved(self, signal: Signal) -> list[Signal]:
        if self.spectra.h.shape[1] > 1 and self.is_single(signal):
            return [signal]
        profile, runs = self._hann_runs
        start = signal.bins.start
        stop = signal.bins.stop
        within = [slice(max(run.start, start), min(run.stop, stop)) for run in runs]
        cut = [part for run in within if run.start < run.stop for part in profile.cut_at_valleys(run)]
        parts = self._joined([Signal(self.spectra.hann, run, self.floor) for run in cut])
        return parts if len(parts) > 1 else [signal]

    @cached_property
    def _hann_runs(self) -> tuple[Profile, list[slice]]:
        hann = self.spectra.hann
        first = self._found.profile
        profile = Profile(hann.density, first.averaged, hann.overlap, first.passband)
        return profile, profile.runs(hann.leakage)

    def _joined(self, signals: list[Signal]) -> list[Signal]:
        """`signals` in order of frequency, with neighbours that belong together made one."""
        joined = signals[:1]
        for signal in signals[1:]:
            if self._belong_together(joined[-1], signal):
                joined[-1] = Signal(
                    signal.spectrum, slice(joined[-1].bins.start, signal.bins.stop), self.floor
                )
            else:
                joined.append(signal)
        return joined

    def _belong_together(self, lower: Signal, upper: Signal) -> bool:
        gap = upper.bins.start - lower.bins.stop
        if lower.spectrum is not upper.spectrum or gap > _NEIGHBOURLY_SHARE * len(self.rest):
            return False
        if self.background is None:
            return bool(gap == 0)
        if gap == 0 and not self.is_single(lower) and not self.is_single(upper):
            return True  # the valley is a null in the spectrum of overlapping signals
        parts = [self.observe_signal(signal) for signal in (lower, upper)]
        weaker, stronger = sorted(parts, key=lambda part: part.power)
        return self.background.share_a_signature(stronger, weaker, 0.0 if gap else _LOBE_SLACK)


def _runs(spectra: FrameSpectra, spectrum: Spectrum) -> _Runs:
    size = len(spectrum.density)

    def under(averaged: float, passband: slice | None) -> _Runs:
        profile = Profile(spectrum.density, averaged, spectrum.overlap, passband)
        runs = profile.runs(spectrum.leakage) if spectra.shortest >= LEAST_FOR_SPECTRUM else []
        rest = outside(runs, size)
        if passband is not None:
            rest &= ~outside([passband], size)
        return _Runs(spectrum, profile, runs, rest)

    found = under(spectrum.averaged, None)
    if not found.runs or not found.rest.any():
        return found
    passband = _passband(spectra, found)
    if passband is not None:
        found = under(spectrum.averaged, passband)
    # A strong signal makes the channels alike. The noise beside it averages better, and shows more.
    some = found.rest & (found.rest.cumsum() <= _ENOUGH_BINS)
    averaged = independent_values(spectrum.covariances(some), spectra.noise_gain)
    return under(averaged, passband) if found.rest.any() and averaged > 1.5 * spectrum.averaged else found


def _passband(spectra: FrameSpectra, found: _Runs) -> slice | None:
    """The run that is the receiver's own noise, if the recording was filtered to well under its sample rate."""
    widest = max(found.runs, key=lambda run: run.stop - run.start)
    if widest.stop - widest.start < _PASSBAND_SHARE * len(found.rest) or spectra.h.shape[1] < 2:
        return None
    # Signals leave the smallest eigenvalue at the floor. Noise raises them all.
    part = spectra.part(found.spectrum, widest).pooled()
    smallest = float(eigenvalues(part.covariances)[:, 0].mean()) / part.band_share
    if smallest < _PASSBAND_FACTOR * found.profile.floor:
        return None
    plateau = float(np.median(found.profile.smoothed[widest]))
    if not _PASSBAND_FACTOR * found.profile.floor <= plateau <= _PASSBAND_FACTOR * smallest:
        return None
    loud = widest.start + np.flatnonzero(found.profile.smoothed[widest] > plateau / _PASSBAND_FACTOR)
    if len(loud) < _PASSBAND_SHARE * len(found.rest):
        return None
    return slice(int(loud[0]), int(loud[-1]) + 1)
