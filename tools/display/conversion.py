"""What `convert` understood, for the user to hold against what they know of their capture."""

import shlex
from collections.abc import Iterator

import numpy as np

from ...dsp import SPEED_OF_LIGHT_M_S, Manifold, Ramp
from ...hal import Setup
from ...hal.foreign import Conversion
from ...report import counted


def conversion_lines(conversion: Conversion, is_reference: bool) -> Iterator[str]:
    """is_reference: the recording has a known source, to calibrate on."""
    setup = conversion.setup
    yield f"Read {conversion.form}."
    yield (
        f"{counted(setup.channels, 'channel')} at {setup.frequency_hz / 1e9:.9g} GHz and "
        f"{setup.sample_rate_hz / 1e6:.9g} MS/s, over {conversion.duration_s:.4g} s."
    )
    yield f"{_array(setup)}, {conversion.geometry}."
    if isinstance(setup.waveform, Ramp):
        yield _ramps(setup, setup.waveform)
    dwells = (
        f"{counted(setup.dwells, 'dwell' if setup.waveform is None else 'ramp')} of "
        if setup.dwells > 1
        else ""
    )
    yield f"Wrote {counted(conversion.frames, 'frame')} of {dwells}{counted(setup.samples, 'sample')}."
    path = shlex.quote(str(conversion.path))
    if is_reference:
        yield f"Next: sparsebeam calibrate {path} --out calibration.json"
    else:
        yield f"Next: sparsebeam {'track' if setup.waveform is None else 'radar'} {path}"


def _array(setup: Setup) -> str:
    extents = np.ptp(setup.array.positions_m, axis=0) * setup.frequency_hz / SPEED_OF_LIGHT_M_S
    elements = counted(setup.array.elements, "element")
    if not extents.any():
        return f"{elements} at one point"
    shape = Manifold(setup.array, setup.frequency_hz).field.shape
    sizes = [
        f"{extent:.3g} along {axis}" for axis, extent in zip("xyz", extents, strict=True) if extent > 1e-6
    ]
    return f"A {shape} of {elements}, spanning {' and '.join(sizes)} in wavelengths"


def _ramps(setup: Setup, ramp: Ramp) -> str:
    slope_hz_s = abs(ramp.sweep_hz_s)
    reach_m = SPEED_OF_LIGHT_M_S * setup.sample_rate_hz / (2 * slope_hz_s)
    swept_hz = slope_hz_s * setup.samples / setup.sample_rate_hz
    if ramp.channel_delays_s:
        turns = f" The transmitters take turns, over {np.ptp(ramp.channel_delays_s) * 1e6:.4g} µs."
    else:
        turns = " All channels were sampled at once." * (setup.channels > 1)
    return (
        f"A ramp sweeps {swept_hz / 1e6:.4g} MHz, for range cells of {reach_m / setup.samples:.3g} m.{turns}"
    )
