"""How arrays lie in a calibration file."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator

from ...dsp import Complexes, Floats, Patterns

_FLOOR_DB = -200.0  # stands for no gain at all, which JSON could not hold in decibels
_LARGEST = 1e6  # no length, angle or gain of a real array comes near it


def to_db(gains: Complexes | Floats) -> Floats:
    """20 log10 of the size of each amplitude."""
    return np.asarray(20 * np.log10(np.maximum(np.abs(gains), 10 ** (_FLOOR_DB / 20))))


def from_db(gain_db: Floats, phase_deg: Floats) -> Complexes:
    """The complex amplitudes with these levels and phases."""
    return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))


def _reals(value: Any) -> Floats:
    try:
        numbers = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("must be numbers, in rows of equal length") from None
    if not numbers.ndim or not (np.abs(numbers) < _LARGEST).all():
        raise ValueError(f"must be a list of finite numbers, each under {_LARGEST:g}")
    return numbers


def _pair(first: str, second: str, join: Callable[[Floats, Floats], Complexes]) -> PlainValidator:
    """Complex values, stored as two lists under these keys."""

    def read(value: Any) -> Complexes:
        if isinstance(value, np.ndarray):
            return value.astype(complex)
        if not isinstance(value, dict) or value.keys() != {first, second}:
            raise ValueError(f"must have the keys {first} and {second}, and no others")
        parts = _reals(value[first]), _reals(value[second])
        if parts[0].shape != parts[1].shape:
            raise ValueError(f"{first} and {second} must be of the same length")
        if first == "gain_db" and np.abs(parts[0]).max(initial=0) > 1 - _FLOOR_DB:
            raise ValueError(f"gain_db must lie within ±{-_FLOOR_DB:g}")
        return join(*parts)

    return PlainValidator(read)


def _patterns(value: Any) -> Patterns:
    if not isinstance(value, Patterns | dict):
        raise ValueError("must be as sparsebeam wrote it: calibrate again")
    return value if isinstance(value, Patterns) else Patterns.from_json(value)


StoredPatterns = Annotated[Patterns, PlainValidator(_patterns), PlainSerializer(Patterns.to_json)]
Reals = Annotated[Floats, PlainValidator(_reals), PlainSerializer(lambda x: x.tolist())]
Gains = Annotated[
    Complexes,
    _pair("gain_db", "phase_deg", from_db),
    PlainSerializer(lambda z: {"gain_db": to_db(z).tolist(), "phase_deg": np.angle(z, deg=True).tolist()}),
]
Matrix = Annotated[
    Complexes,
    _pair("real", "imag", lambda real, imag: np.asarray(real + 1j * imag)),
    PlainSerializer(lambda z: {"real": z.real.tolist(), "imag": z.imag.tolist()}),
]
