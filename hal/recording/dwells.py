"""Making a frame's dwells: their Φ from the captures, and their samples from the data file."""

import itertools
import struct

import numpy as np

from ...dsp import Complexes, Dwell, InputError
from .clipping import is_clipped
from .layout import Capture, decode, part_type, sample_bytes, signed_parts
from .segments import Segment
from .storage import Stored


class DwellReader:
    """For a recording of complex samples."""

    def __init__(self, stored: Stored) -> None:
        self.part = part_type(stored.head.datatype)
        self._stored = stored
        self._channels = stored.head.channels
        self._sample_bytes = sample_bytes(stored.head)

    def phi(self, captures: list[Capture], elements: int) -> Complexes:
        """Φ of each capture, (T, m, M). It is the identity where none is stated."""
        is_stated = [capture.phi_real is not None or capture.phi_imag is not None for capture in captures]
        if all(is_stated):
            return self._stated_phi(captures, elements)
        if self._channels != elements:
            raise InputError(
                f"{self._where(captures)}: {self._channels} channels from {elements} elements, but no Φ: "
                "add sparsebeam:phi_real and sparsebeam:phi_imag, or correct core:num_channels"
            )
        phi = np.zeros((len(captures), elements, elements), complex)
        phi.reshape(len(captures), -1)[:, :: elements + 1] = 1
        if stated := list(itertools.compress(captures, is_stated)):
            phi[is_stated] = self._stated_phi(stated, elements)
        return phi

    def read(self, segments: list[Segment], phi: Complexes) -> tuple[list[Dwell], bool]:
        """A dwell for each segment, with its part of `phi` (T, m, M), and whether their samples are clipped."""
        if not segments:
            return [], False
        parts = signed_parts(self._bytes(segments), self.part)
        clipped = is_clipped(parts, self._channels)
        stretches = _cut(decode(parts, self._channels), [segment.samples for segment in segments])
        dwells = [
            Dwell(weights, _aligned(samples, segment.capture), segment.time_s, segment.capture.sweep_hz_s)
            for segment, weights, samples in zip(segments, phi, stretches, strict=True)
        ]
        return dwells, clipped

    def _stated_phi(self, captures: list[Capture], elements: int) -> Complexes:
        matrices = [matrix or [] for capture in captures for matrix in (capture.phi_real, capture.phi_imag)]
        rows = list(itertools.chain.from_iterable(matrices))
        if set(map(len, matrices)) - {self._channels} or set(map(len, rows)) - {elements}:
            raise InputError(
                f"{self._where(captures)}: sparsebeam:phi_real and sparsebeam:phi_imag must each be "
                f"{self._channels} rows (channels) of {elements} numbers (elements)"
            )
        # Packing the rows takes half as long as NumPy's own reading of nested lists.
        packed = b"".join(itertools.starmap(struct.Struct(f"{elements}d").pack, rows))
        parts = np.frombuffer(packed).reshape(len(captures), 2, self._channels, elements)
        phi = parts[:, 0].astype(complex)
        phi.imag = parts[:, 1]
        return phi

    def _where(self, captures: list[Capture]) -> str:
        return f"{self._stored.path.name}, from sample {captures[0].sample_start}"

    def _bytes(self, segments: list[Segment]) -> bytes:
        """The segments' samples. Those with no header between them are read at once."""
        pieces = []
        start = end = segments[0].position
        for segment in segments:
            if segment.position != end:
                pieces.append(self._stored.read(start, end - start))
                start = segment.position
            end = segment.position + segment.samples * self._sample_bytes
        return b"".join([*pieces, self._stored.read(start, end - start)])


def _cut(interleaved: Complexes, lengths: list[int]) -> list[Complexes]:
    """A contiguous copy (m, n) of each stretch of `interleaved` (samples, m)."""
    stretches: list[Complexes] = []
    for length, alike in itertools.groupby(lengths):  # those of one length are transposed at once
        count = len(list(alike))
        stretches.extend(interleaved[: count * length].reshape(count, length, -1).transpose(0, 2, 1).copy())
        interleaved = interleaved[count * length :]
    return stretches


def _aligned(samples: Complexes, capture: Capture) -> Complexes:
    """Undo the phase offset that each recording of a collection may state."""
    if isinstance(offsets_deg := capture.phase_offsets_deg, list) and len(offsets_deg) == len(samples):
        samples *= np.exp(-1j * np.radians(offsets_deg))[:, None]
    return samples
