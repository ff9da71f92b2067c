"""Samples that the user already has, as a bench."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...dsp import DEFAULT_MODEL_ERROR, ArrayModel, Complexes, Dwell, InputError, ModelError
from ..config.sections import MAX_ELEMENTS, MAX_FRAME_VALUES, in_hertz
from ..protocols import Bench, Frame, Setup
from .live import check_phi


class Samples(Bench):
    """`channels` is (m, n) and complex, or one row for each channel. Memory maps stay on disk.

    frame_samples: by default all of them. The last frame also takes what is left over.
    phi: (T, m, M), a combiner's weights in the T equal dwells of each frame. By default the channels are the elements.
    """

    def __init__(
        self,
        channels: NDArray[Any] | Sequence[NDArray[Any]],
        array: ArrayModel,
        frequency_hz: float,
        sample_rate_hz: float = 1.0,
        *,
        frame_samples: int | None = None,
        model_error: ModelError = DEFAULT_MODEL_ERROR,
        name: str = "samples",
        phi: ArrayLike | None = None,
    ) -> None:
        self._phi = (
            np.eye(array.elements, dtype=complex)[None] if phi is None else as_phi(phi, array.elements)
        )
        dwells, rows, _ = self._phi.shape
        _check(channels, rows, "elements" if phi is None else "rows of Φ", name)
        if not 0 < sample_rate_hz < np.inf:
            raise InputError(f"the sample rate is {sample_rate_hz}: give it in hertz")
        if frame_samples is not None and frame_samples < 0:
            raise InputError(f"frame_samples is {frame_samples}: give a frame's length, or leave it out")
        self._channels = channels
        self._total = len(channels[0])
        self._next = 0
        samples = min(frame_samples or self._total, self._total)
        if dwells > 1 and (samples % dwells or self._total % samples):
            raise InputError(
                f"{self._total} samples make no whole frames of {dwells} equal dwells: give a multiple of those"
            )
        if (samples + self._total % samples) * rows > MAX_FRAME_VALUES:
            raise InputError(f"a frame may hold {MAX_FRAME_VALUES} samples over all channels: take fewer")
        self._type = np.result_type(*(row.dtype for row in channels)).newbyteorder("=")
        self._setup = Setup(
            name=name,
            array=array,
            frequency_hz=in_hertz(frequency_hz),
            sample_rate_hz=sample_rate_hz,
            channels=rows,
            dwells=dwells,
            samples=samples // dwells,
            full_array=phi is None,
            model_error=model_error,
            datatype="cf32_le" if self._type == np.complex64 else "cf64_le",
        )

    @property
    def setup(self) -> Setup:
        return self._setup

    def acquire(self, phi: Complexes | None = None) -> Frame | None:
        setup = self._setup
        first = self._next
        check_phi(setup, phi)
        if first == self._total:
            return None
        length = setup.dwells * setup.samples
        self._next = first + length if first + 2 * length <= self._total else self._total
        samples = np.array([row[first : self._next] for row in self._channels], self._type)
        times_s = (first + setup.samples * np.arange(setup.dwells)) / setup.sample_rate_hz
        parts = [np.ascontiguousarray(part) for part in np.split(samples, setup.dwells, axis=1)]
        dwells = tuple(map(Dwell, self._phi, parts, times_s.tolist()))
        return Frame(dwells, dwells[0].time_s, setup.frequency_hz)

    def close(self) -> None:
        """The samples are the caller's."""


def as_phi(weights: ArrayLike, elements: int, channels: int | None = None) -> Complexes:
    """A new Φ (T, m, M), from those weights or from the (m, M) of one dwell."""
    wanted = f"give numbers of shape (dwells, {channels or 'channels'}, {elements})"
    try:
        phi = np.array(weights, complex, order="C", ndmin=3)
    except (TypeError, ValueError):
        raise InputError(f"{weights!r:.60} is no Φ: {wanted}") from None
    if phi.shape[2:] != (elements,) or channels not in (None, phi.shape[1]):
        raise InputError(f"Φ has shape {np.shape(weights)}: {wanted}")
    if not np.isfinite(phi).all() or not phi.any():
        raise InputError(f"Φ holds NaN or infinity, or only zeros: {wanted}")
    return phi


def _check(channels: NDArray[Any] | Sequence[NDArray[Any]], elements: int, kind: str, name: str) -> None:
    if isinstance(channels, np.ndarray) and channels.ndim != 2:
        raise InputError(f"{name}: the shape is {channels.shape}: give (elements, samples)")
    if len(channels) != elements or elements > MAX_ELEMENTS:
        transposed = len(channels) and len(channels[0]) == elements != len(channels)
        raise InputError(
            f"{name}: {len(channels)} channels for {elements} {kind}: "
            + (
                "transpose them, to (elements, samples)"
                if transposed
                else f"give one for each, up to {MAX_ELEMENTS}"
            )
        )
    if any(row.dtype.kind != "c" for row in channels):
        raise InputError(f"{name}: the samples are not complex: give I + jQ")
    lengths = sorted({len(row) for row in channels})
    if len(lengths) > 1 or not lengths[0]:
        raise InputError(
            f"{name}: the channels have {lengths[:4]} samples: give equally many, taken together"
        )
