"""Writing a SigMF recording from arrays of samples, weights, times and bearings."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...dsp import DEFAULT_MODEL_ERROR, ArrayModel, Complexes, Dwell, Floats, InputError, ModelError
from ..config.sections import MAX_ELEMENTS, MAX_FRAME_VALUES, in_hertz
from ..protocols import Frame, Setup
from .segments import MAX_FRAME_CAPTURES
from .writer import Keys, SigmfWriter, bearing_keys


def write_recording(
    base: str | Path,
    samples: NDArray[Any] | Sequence[NDArray[Any]],
    array: ArrayModel | ArrayLike,
    frequency_hz: ArrayLike,
    sample_rate_hz: float,
    *,
    weights: ArrayLike | None = None,
    times_s: ArrayLike | None = None,
    dwells_per_frame: int = 1,
    bearings_deg: ArrayLike | None = None,
    range_m: ArrayLike | None = None,
    sweep_hz_s: ArrayLike = 0.0,
    channel_delays_s: ArrayLike | None = None,
    start_time: datetime | None = None,
    model_error: ModelError = DEFAULT_MODEL_ERROR,
    description: str | None = None,
    overwrite: bool = False,
) -> Path:
    """Write D dwells as `base`.sigmf-meta and `base`.sigmf-data, and return the path of the first.

    What is given for each dwell may also be given once, for all of them.

    samples: (D, m, n), complex: dwells, channels and samples. (m, n) is one dwell, and a list of (m, n) lets
      their lengths differ. A memory map is read a frame at a time.
    array: the M elements, or their positions (M, 3) in metres.
    frequency_hz: (D,), at the antennas, and in mid-sweep for a ramp. The dwells of a frame must share it.
    sample_rate_hz: of the samples.
    weights: (D, m, M), the Φ of each dwell: its samples are Φ times the elements' signals, with no conjugate.
      Without weights, the channels are the elements.
    times_s: (D,), of each dwell's first sample. By default each dwell follows the last with no gap.
    dwells_per_frame: how many consecutive dwells give one estimate. The last frame may have fewer.
    bearings_deg: (D,) azimuths, or (D, 2) with elevations, of a known source to calibrate on. NaN is unknown.
      One azimuth with its elevation is (1, 2).
    range_m: (D,), that source's distance from the array's centre. NaN is unknown.
    sweep_hz_s: (D,), the signed slope, if the dwells are dechirped ramps.
    channel_delays_s: (m,), how long after its ramp's time each channel was sampled, if transmitters take turns.
    start_time: the date of the earliest dwell, if it is known.
    model_error: how well the weights and elements are known.
    description: stored as `core:description`, such as the origin of the samples.
    overwrite: replace an existing recording, once the new one is complete.
    """
    dwells = _dwell_samples(samples)
    count = len(dwells)
    model = array if isinstance(array, ArrayModel) else ArrayModel(array)
    phi = _weights(weights, count, len(dwells[0]), model.elements)
    if not 0 < sample_rate_hz < np.inf:
        raise InputError(f"the sample rate is {sample_rate_hz}: give it in hertz")
    if not 1 <= dwells_per_frame <= MAX_FRAME_CAPTURES:
        raise InputError(f"dwells_per_frame is {dwells_per_frame}: give 1 to {MAX_FRAME_CAPTURES}")
    if not model.is_ideal:
        raise InputError(
            "a recording holds no gains or coupling: give the positions, and calibrate afterwards"
        )
    starts_s = _starts_s(times_s, [dwell.shape[1] for dwell in dwells], sample_rate_hz)
    frequencies_hz = _for_each_dwell("frequency_hz", frequency_hz, count)
    slopes_hz_s = _for_each_dwell("sweep_hz_s", sweep_hz_s, count)
    sources = source_keys(bearings_deg, range_m, count)
    is_single = all(dwell.dtype.itemsize <= np.dtype(np.complex64).itemsize for dwell in dwells)
    setup = Setup(
        name="samples",
        array=model,
        frequency_hz=float(frequencies_hz[0]),
        sample_rate_hz=float(sample_rate_hz),
        channels=len(dwells[0]),
        dwells=dwells_per_frame,
        samples=dwells[0].shape[1],
        full_array=weights is None,
        model_error=model_error,
        datatype="cf32_le" if is_single else "cf64_le",
    )
    global_keys: dict[str, Any] = {} if description is None else {"core:description": description}
    if channel_delays_s is not None:
        delays_s = _for_each_dwell("channel_delays_s", channel_delays_s, setup.channels)
        global_keys["sparsebeam:channel_delays_s"] = delays_s.tolist()
    with SigmfWriter(base, global_keys=global_keys, overwrite=overwrite) as writer:
        for first in range(0, count, dwells_per_frame):
            chosen = range(first, min(first + dwells_per_frame, count))
            taken = tuple(Dwell(phi[d], dwells[d], float(starts_s[d]), float(slopes_hz_s[d])) for d in chosen)
            frame = _frame(taken, frequencies_hz[first : chosen.stop])
            writer.append(setup, frame, start_time, sources[first : chosen.stop])
    return writer.paths[0]


def source_keys(bearings_deg: ArrayLike | None, range_m: ArrayLike | None, count: int) -> list[Keys]:
    """The capture keys of each of `count` dwells, from bearings and ranges as `write_recording` takes them."""
    if bearings_deg is None:
        if range_m is not None:
            raise InputError("a range needs a bearing: give the source's azimuth too")
        return [{}] * count
    given_deg = np.atleast_1d(np.asarray(bearings_deg, float))
    if given_deg.ndim == 1:
        given_deg = np.column_stack([given_deg, np.zeros_like(given_deg)])
    if given_deg.shape not in ((1, 2), (count, 2)):
        raise InputError(
            f"the bearings have shape {np.shape(bearings_deg)}: "
            f"give ({count},) azimuths or ({count}, 2) with elevations"
        )
    ranges_m = _for_each_dwell("range_m", np.nan if range_m is None else range_m, count, may_be_nan=True)
    if np.isinf(given_deg).any() or (np.abs(given_deg[:, 1]) > 90).any() or (ranges_m <= 0).any():
        raise InputError("give bearings in degrees, with elevations within ±90, and ranges above 0 m")
    return [
        {}
        if np.isnan(bearing).any()
        else bearing_keys(tuple(bearing), None if np.isnan(distance) else distance)
        for bearing, distance in zip(np.broadcast_to(given_deg, (count, 2)), ranges_m, strict=True)
    ]


def _dwell_samples(samples: NDArray[Any] | Sequence[NDArray[Any]]) -> list[NDArray[Any]]:
    parts = [np.asanyarray(part) for part in samples] if np.iterable(samples) else []
    if parts and all(part.ndim == 1 and len(part) == len(parts[0]) for part in parts):
        parts = [np.asanyarray(samples)]
    if not parts or any(part.ndim != 2 or not part.size or len(part) != len(parts[0]) for part in parts):
        raise InputError(
            "give the samples as (dwells, channels, samples), or (channels, samples) for one dwell"
        )
    if any(part.dtype.kind != "c" for part in parts):
        raise InputError("the samples are not complex: give I + jQ")
    return parts


def _weights(weights: ArrayLike | None, dwells: int, channels: int, elements: int) -> Complexes:
    if max(channels, elements) > MAX_ELEMENTS or (weights is None and channels != elements):
        raise InputError(
            f"the samples have {channels} channels for {elements} elements (at most {MAX_ELEMENTS}): "
            "give them as (dwells, channels, samples), and give weights if they come from a combiner"
        )
    phi = np.eye(elements, dtype=complex) if weights is None else np.asarray(weights, complex)
    if phi.shape not in ((channels, elements), (dwells, channels, elements)) or not np.isfinite(phi).all():
        raise InputError(
            f"the weights have shape {phi.shape}: give finite numbers, as (dwells, channels, elements), "
            f"which is {(dwells, channels, elements)}"
        )
    return np.broadcast_to(phi, (dwells, channels, elements))


def _starts_s(times_s: ArrayLike | None, lengths: list[int], sample_rate_hz: float) -> Floats:
    """Each dwell's time, from that of the earliest."""
    if times_s is None:
        return np.asarray(np.cumsum([0, *lengths[:-1]]) / sample_rate_hz)
    if np.size(times_s) != len(lengths):
        raise InputError(
            f"times_s has {np.size(times_s)} values: give one for each of the {len(lengths)} dwells"
        )
    starts_s = _for_each_dwell("times_s", times_s, len(lengths))
    return np.asarray(starts_s - starts_s.min())


def _for_each_dwell(name: str, values: ArrayLike, count: int, may_be_nan: bool = False) -> Floats:
    given = np.asarray(values, float).ravel()
    if len(given) not in (1, count):
        raise InputError(f"{name} has {len(given)} values: give one, or {count}")
    if np.isinf(given).any() or (np.isnan(given).any() and not may_be_nan):
        raise InputError(f"{name} holds NaN or infinity: give numbers")
    return np.broadcast_to(given, count)


def _frame(dwells: tuple[Dwell, ...], frequencies_hz: Floats) -> Frame:
    if np.ptp(frequencies_hz):
        raise InputError("the dwells of one frame differ in frequency_hz: give each frequency its own frames")
    if sum(dwell.samples.size for dwell in dwells) > MAX_FRAME_VALUES:
        raise InputError(
            f"a frame may hold {MAX_FRAME_VALUES} samples over all channels: cut them into more dwells and frames"
        )
    return Frame(dwells, dwells[0].time_s, in_hertz(float(frequencies_hz[0])))
