"""Whether bytes can be samples of the type that they were taken for.

Each test says what is wrong with the reading, or gives None. None of them picks another type.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..recording.layout import mid_scale

_LEAST_VALUES = 64  # fewer say nothing about how integers are spread
# No unit of voltage or count puts samples outside these. Integers that are read as floats mostly land there.
_SANE_MAGNITUDES = (1e-24, 1e15)
_MOST_INSANE = 0.05  # as a share. A computed sine has a few values that are all but zero
_WRAPPED = 0.7  # the mean magnitude, as a share of full scale. That of a full-scale sine is 0.64
_CLIPPED = 0.1  # the share of values at the limits. A sine that is clipped by 0.1 dB has as many
_UNIFORM = 0.5  # the deviation, as a share of full scale. That of random bits is 0.58
_NARROWER = 3  # another reading, or the other of I and Q, is this much narrower than random bits
_OCTAVES = (2, 16)  # between the 5th and 95th percentile of magnitude: a sine has 3.7, and noise 5


def doubt_about(raw: bytes, part: np.dtype[Any], is_complex: bool) -> str | None:
    """Why `raw` cannot be numbers of type `part`, which come in pairs of I and Q if `is_complex`."""
    values = _as(raw, part)
    if len(raw) >= _LEAST_VALUES and len(set(raw)) > 2 and _is_text(raw):
        return "it is text (a table of samples must be named .csv)"
    for size in (4, 8):
        # The high halves of doubles pass for singles, so doubles are no rival to integers of their own width.
        if (part.kind != "f" or size < part.itemsize) and _are_surely_floats(raw, np.dtype(f"<f{size}")):
            return f"it holds {8 * size}-bit floats"
    if part.kind == "f":
        return _doubt_about_floats(values, is_complex)
    return _doubt_about_integers(values, is_complex) if len(values) >= _LEAST_VALUES else None


def is_wrapped(values: NDArray[Any]) -> bool:
    """Whether these are signed 16-bit samples that were saved as unsigned, and so lie at both ends of that range."""
    parts = np.concatenate([values.real.ravel(), values.imag.ravel()]) if values.dtype.kind == "c" else values
    if parts.size < _LEAST_VALUES or not are_words(parts):
        return False
    centred = parts.astype(float) / 2**15 - 1
    return bool(np.mean(np.abs(centred)) > _WRAPPED and np.mean(centred > _WRAPPED) > _MOST_INSANE)


def are_words(parts: NDArray[Any], lowest: int = 0) -> bool:
    """Whether all are whole numbers from `lowest` to 65535."""
    return bool(parts.min() >= lowest and parts.max() < 2**16 and (parts == np.round(parts)).all())


def _as(raw: bytes, part: np.dtype[Any]) -> NDArray[Any]:
    return np.frombuffer(raw, part, len(raw) // (2 * part.itemsize) * 2)


def _is_text(raw: bytes) -> bool:
    return not raw.translate(None, bytes(range(32, 127)) + b"\t\r\n") and (b"\n" in raw or b"," in raw)


def _insane_share(values: NDArray[Any]) -> float:
    """Of the values that are not zero. NaN as programs write it marks a lost sample, and does not count."""
    native = values.astype(values.dtype.newbyteorder("="))
    bits = np.abs(native).view(f"u{native.itemsize}")
    plain_nan = np.array(np.nan, native.dtype).view(bits.dtype)
    magnitudes = np.abs(native[(bits != 0) & (bits != plain_nan)])
    with np.errstate(invalid="ignore"):
        sane = (magnitudes > _SANE_MAGNITUDES[0]) & (magnitudes < _SANE_MAGNITUDES[1])
    return 1 - float(np.mean(sane)) if len(sane) else 0.0


def _doubt_about_floats(values: NDArray[Any], is_complex: bool) -> str | None:
    if (share := _insane_share(values)) > _MOST_INSANE:
        return f"{share:.0%} of its values would be absurdly large, absurdly small or no numbers"
    with np.errstate(invalid="ignore"):
        if is_complex and len(values) >= _LEAST_VALUES and values[1::2].any() and not values[::2].any():
            return "every I would be zero"
    return None


def _are_surely_floats(raw: bytes, part: np.dtype[Any]) -> bool:
    """Whether they are spread as a signal's are: over a few octaves, and alike for either sign."""
    values = _as(raw, part)
    if len(values) < _LEAST_VALUES or _doubt_about_floats(values, is_complex=True):
        return False
    values = values[np.isfinite(values)]
    octaves = [np.log2(side[side > 0]) for side in (values, -values)]
    if min(map(len, octaves)) < max(len(values) / 4, 1):
        return False
    (low, middle, high), (_, other_middle, _) = (np.percentile(side, [5, 50, 95]) for side in octaves)
    return bool(_OCTAVES[0] < high - low < _OCTAVES[1] and abs(middle - other_middle) < 1)


def _is_overdriven(values: NDArray[Any], shares: NDArray[Any]) -> bool:
    """A clipped signal piles up on its two limits, and still passes through the middle. A wrong sign does not."""
    at_limits = np.mean((values == values.min()) | (values == values.max()))
    return bool(at_limits > _CLIPPED and np.mean(np.abs(shares) < 0.5) > _MOST_INSANE)


def _doubt_about_integers(values: NDArray[Any], is_complex: bool) -> str | None:
    def scaled(stored: NDArray[Any]) -> NDArray[Any]:
        return np.asarray((stored.astype(float) - mid_scale(values.dtype)) / 2 ** (8 * values.itemsize - 1))

    shares = scaled(values)
    at_both_ends = min(np.mean(shares > _WRAPPED), np.mean(shares < -_WRAPPED)) > _MOST_INSANE
    if at_both_ends and _is_overdriven(values, shares):
        return None
    if at_both_ends and np.mean(np.abs(shares)) > _WRAPPED:
        other = "signed" if values.dtype.kind == "u" else "unsigned"
        return f"its values would crowd both ends of their range, as {other} ones do"
    has_low_bits = np.ptp(values & 0xFF) > 0 if values.itemsize > 1 else False
    if has_low_bits and _NARROWER * scaled(values.byteswap()).std() < shares.std():
        return "its bytes seem to be in the other order"
    deviations = sorted([shares[::2].std(), shares[1::2].std()])
    if is_complex and deviations[1] > max(_UNIFORM, _NARROWER * deviations[0]):
        return "one of I and Q would be random bits, as in a wider type"
    return None
