"""A frame's time-frequency plane, any part of which can be reduced to an `Observation`."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._numba import Booleans, Complexes, Floats
from ..geometry.array import ModelError
from .channels import Levelling
from .observation import Dwell, Observation, diagonal_of, groups_of, whiten
from .spectrum import HANN, LIGHT, Spectrum

LEAST_FOR_DC = 8  # samples a dwell: with fewer, their mean is mostly signal
_SEGMENT = 2**15  # samples. The transform of this many stays in the cache.
_LEAST_SEGMENTS = 4


class FrameSpectra:
    """The dwells of one frame, with their spectra.

    w: (T, m, m), from the receiver's channels to ones with white noise. h: (T, m, M), what those hear.
    noise_gain: (T, m), each receiver channel's noise over one element's.
    """

    def __init__(
        self, dwells: Sequence[Dwell], model_error: ModelError, receiver_noise: float, keep_dc: bool
    ) -> None:
        dwells = _in_segments(dwells)
        phi = np.array([dwell.phi for dwell in dwells], complex)
        self.samples = [dwell.samples for dwell in dwells]
        lengths = [y.shape[1] for y in self.samples]
        self.lengths = np.array(lengths)
        self.shortest: int = min(lengths)
        self.removes_dc = not keep_dc and self.shortest >= LEAST_FOR_DC
        self.noise_gain = np.vecdot(phi, phi).real + receiver_noise
        self.w, self.h = whiten(phi, receiver_noise)
        self._scales = diagonal_of(self.w)
        self._model_error = model_error
        self._groups = groups_of(phi)
        self._whole: Observation | None = None

    @cached_property
    def light(self) -> Spectrum:
        return Spectrum.of(self.samples, self.noise_gain, self.removes_dc, LIGHT)

    @cached_property
    def hann(self) -> Spectrum:
        return Spectrum.of(self.samples, self.noise_gain, self.removes_dc, HANN)

    def level(self, levelling: Levelling) -> None:
        """From now on, give observations with the channels' noise evened out."""
        self._whole = None
        self.w = levelling.samples[..., None] * self.w
        self._scales = diagonal_of(self.w)
        self.h = levelling.model[:, None] * self.h

    def whole(self) -> Observation:
        """The whole band, without a taper."""
        if self._whole is None:
            self._whole = self.reduce(self.light.total, self.lengths - float(self.removes_dc), 1.0)
        return self._whole

    def part(self, spectrum: Spectrum, kept: Booleans | slice) -> Observation:
        """The kept bins of one of the two spectra."""
        share = spectrum.share(kept)
        snapshots = np.maximum(self.lengths * share / spectrum.overlap, 1.0)
        return self.reduce(spectrum.covariances(kept), snapshots, share)

    def reduce(self, covariances: Complexes, snapshots: Floats, share: float) -> Observation:
        """From the receiver channels' `covariances` (T, m, m) in this share of the plane."""
        if self._scales is None:
            white = self.w @ covariances @ self.w.conj().mT
        else:
            white = covariances * (self._scales[:, :, None] * self._scales[:, None].conj())
        return Observation(self.h, white, snapshots, self._model_error, share, groups=self._groups)

    def means(self) -> Observation:
        """Each dwell's mean, as one snapshot."""
        means = np.array([y.sum(axis=1) for y in self.samples], complex) / self.lengths[:, None]
        outer = means[:, :, None] * means[:, None].conj()
        return replace(
            self.reduce(outer, np.ones(len(means)), 1.0), band_share=1 / float(self.lengths.mean())
        )


def _in_segments(dwells: Sequence[Dwell]) -> Sequence[Dwell]:
    """A frame of one long dwell as several, whose spectra are averaged as in Welch's method."""
    size = dwells[0].samples.shape[1]
    count = math.ceil(size / _SEGMENT)
    if len(dwells) > 1 or count < _LEAST_SEGMENTS:
        return dwells
    (dwell,) = dwells
    length = size // count
    return [replace(dwell, samples=dwell.samples[:, k * length : (k + 1) * length]) for k in range(count)]
