"""Samples that the user already has, as a bench."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..dsp import DEFAULT_MODEL_ERROR, ArrayModel, Complexes, Dwell, InputError, ModelError
from .live import check_phi
from .protocols import Bench, Frame, Setup
from .sections import MAX_ELEMENTS, MAX_FRAME_VALUES, in_hertz


class Samples(Bench):
    """A full array. `channels` is (M, n) and complex, or one row for each element. Memory maps stay on disk.

    frame_samples: by default all of them. The last frame also takes what is left over.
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
    ) -> None:
        _check(channels, array.elements, name)
        if not 0 < sample_rate_hz < np.inf:
            raise InputError(f"the sample rate is {sample_rate_hz}: give it in hertz")
        if frame_samples is not None and frame_samples < 0:
            raise InputError(f"frame_samples is {frame_samples}: give a frame's length, or leave it out")
        self._channels = channels
        self._total = len(channels[0])
        self._next = 0
        samples = min(frame_samples or self._total, self._total)
        if (samples + self._total % samples) * array.elements > MAX_FRAME_VALUES:
            raise InputError(f"a frame may hold {MAX_FRAME_VALUES} samples over all channels: take fewer")
        self._type = np.result_type(*(row.dtype for row in channels)).newbyteorder("=")
        self._setup = Setup(
            name=name,
            array=array,
            frequency_hz=in_hertz(frequency_hz),
            sample_rate_hz=sample_rate_hz,
            channels=array.elements,
            dwells=1,
            samples=samples,
            full_array=True,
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
        self._next = first + setup.samples if first + 2 * setup.samples <= self._total else self._total
        samples = np.array([row[first : self._next] for row in self._channels], self._type)
        time_s = first / setup.sample_rate_hz
        return Frame(
            (Dwell(np.eye(setup.channels, dtype=complex), samples, time_s),), time_s, setup.frequency_hz
        )

    def close(self) -> None:
        """The samples are the caller's."""


def _check(channels: NDArray[Any] | Sequence[NDArray[Any]], elements: int, name: str) -> None:
    if isinstance(channels, np.ndarray) and channels.ndim != 2:
        raise InputError(f"{name}: the shape is {channels.shape}: give (elements, samples)")
    if len(channels) != elements or elements > MAX_ELEMENTS:
        transposed = len(channels) and len(channels[0]) == elements != len(channels)
        raise InputError(
            f"{name}: {len(channels)} channels for {elements} elements: "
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
