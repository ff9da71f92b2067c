"""Digital downconversion: complex baseband from real samples at an intermediate frequency (IF)."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError
from .cube import Cube

_MOST_DECIMATION = 256
_LEAST_RAMPS = 8  # noise may look steady over fewer
_LEAST_LEAKAGE = 0.01  # of the power. Less may be the sidelobe of a mover.
_REACH = 32  # of the filter on each side, in output samples. Its edge then takes a thirteenth of the band
_KAISER_BETA = 8.0  # puts the image 80 dB down


def downconverted(cube: Cube, if_hz: float, sample_rate_hz: float) -> tuple[Cube, float]:
    """Mix `if_hz` down to 0 Hz, filter out the image, and decimate. Returns the cube and its sample rate.

    The IF may lie in any Nyquist zone. A negative one stands for an inverted spectrum.
    """
    from scipy.signal import firwin, upfirdn

    cycles = if_hz / sample_rate_hz
    clearance = abs((cycles + 0.25) % 0.5 - 0.25)  # to where the spectrum folds: 0 Hz or half the rate
    if not 2 * clearance * _MOST_DECIMATION >= 1:
        raise InputError(
            f"at an IF of {if_hz:g} Hz, real samples cannot tell a signal from its image: check --if-hz and the rate"
        )
    step = math.ceil(round(0.5 / clearance, 9))
    taps = 2 * firwin(2 * _REACH * step + 1, 1 / step, window=("kaiser", _KAISER_BETA))

    def read(frames: slice, dwells: slice, samples: slice) -> NDArray[Any]:
        first = max(samples.start - _REACH, 0)
        span = slice(first * step, min((samples.stop + _REACH) * step, cube.samples))
        oscillator = np.exp(-2j * np.pi * cycles * np.arange(span.start, span.stop))
        filtered = upfirdn(taps, cube.read(frames, dwells, span) * oscillator, down=step)
        skipped = _REACH + samples.start - first
        return np.asarray(filtered[..., skipped : skipped + samples.stop - samples.start], np.complex64)

    length = math.ceil(cube.samples / step)
    return replace(cube, samples=length, read=read, datatype="cf32_le", is_real=False), sample_rate_hz / step


def analytic_ramps(cube: Cube, sweep_hz_s: float) -> Cube:
    """The analytic signal of each real dechirped ramp, on the side of 0 Hz where this slope puts targets."""
    from scipy.signal import hilbert

    def read(frames: slice, dwells: slice, samples: slice) -> NDArray[Any]:
        analytic = hilbert(cube.read(frames, dwells, samples))
        return np.asarray(analytic if sweep_hz_s > 0 else analytic.conj(), np.complex64)

    return replace(cube, read=read, datatype="cf32_le", is_real=False)


def ramps_from_if(cube: Cube, if_hz: float, sample_rate_hz: float) -> Cube:
    """Complex ramps that have range 0 at `if_hz`, with it moved to 0 Hz.

    The IF may start anew with each ramp, or run on. The transmitter's leakage shows which, since it stands still.
    """
    if cube.is_real:
        raise InputError(
            "ramps with range 0 at an IF must have I and Q: mix real ones down first, and give --real"
        )
    if not abs(if_hz) < sample_rate_hz / 2:
        raise InputError(
            f"an IF of {if_hz:g} Hz lies outside the band of the ramps: check --if-hz and the rate"
        )

    oscillator = np.exp(-2j * np.pi * if_hz / sample_rate_hz * np.arange(cube.samples))
    first = np.nan_to_num(cube.read(slice(0, 1), slice(0, cube.dwells), slice(0, cube.samples))[0])
    turns = np.exp(-1j * _leakage_advance_rad(first * oscillator) * np.arange(cube.dwells))[:, None, None]

    def read(frames: slice, dwells: slice, samples: slice) -> NDArray[Any]:
        return np.asarray(
            cube.read(frames, dwells, samples) * oscillator[samples] * turns[dwells], np.complex64
        )

    return replace(cube, read=read, datatype="cf32_le")


def _leakage_advance_rad(ramps: NDArray[Any]) -> float:
    """The phase that range 0 gains from one of the ramps (D, m, n) to the next, or 0 if nothing steady is there."""
    leakage = np.average(ramps, axis=2, weights=np.hanning(ramps.shape[2] + 2)[1:-1])
    if len(ramps) < _LEAST_RAMPS:
        return 0.0
    advance = np.mean(leakage[1:] * leakage[:-1].conj())
    is_steady = abs(advance) > 0.95 * np.mean(np.abs(leakage) ** 2)
    is_loud = abs(advance) > _LEAST_LEAKAGE * np.mean(np.abs(ramps) ** 2)
    return float(np.angle(advance)) if is_steady and is_loud and abs(np.angle(advance)) > 0.01 else 0.0
