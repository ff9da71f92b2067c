"""The SigMF keys that sparsebeam reads, and how samples lie in the data file."""

import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from ...dsp import Complexes, Floats, InputError
from ..files import Time
from ..radar_sections import RadarSection
from ..sections import MAX_ELEMENTS, Count, ModelErrorSection, NonNegative, Positive

EXTENSION_VERSION = "1.0.0"

Index = Annotated[int, Field(ge=0, lt=2**63)]
Point = tuple[float, float, float]


class _Keys(BaseModel):
    """Keys of other extensions are no error, and are passed over."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Extension(_Keys):
    name: str
    version: str


class Global(_Keys):
    datatype: str = Field(alias="core:datatype")
    sample_rate_hz: float = Field(alias="core:sample_rate", ge=1e-3)
    channels: Count = Field(1, alias="core:num_channels")
    channel_index: Index = Field(0, alias="spatial:channel_index")
    offset: Index = Field(0, alias="core:offset")
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: Index = Field(0, alias="core:trailing_bytes")
    extensions: list[Extension] = Field([], alias="core:extensions")
    elements_m: list[Point] | None = Field(None, alias="sparsebeam:elements_m", max_length=MAX_ELEMENTS)
    model_error: ModelErrorSection | None = Field(None, alias="sparsebeam:model_error")
    receiver_noise: NonNegative = Field(0.0, alias="sparsebeam:receiver_noise")
    conditions: dict[str, str | float] = Field({}, alias="sparsebeam:conditions")
    calibration: dict[str, Any] | None = Field(None, alias="sparsebeam:calibration")
    waveform: RadarSection | None = Field(None, alias="sparsebeam:waveform")


class Element(_Keys):
    point: Point


class Bearing(_Keys):
    """In degrees, from the array's boresight. One that gives only a range has no azimuth."""

    azimuth: float | None = None
    elevation: float = 0.0


class Capture(_Keys):
    sample_start: Index = Field(alias="core:sample_start")
    header_bytes: Index = Field(0, alias="core:header_bytes")
    frequency_hz: Positive | None = Field(None, alias="core:frequency")
    time: Time | None = Field(None, alias="core:datetime")
    geometry: list[Element] | None = Field(None, alias="spatial:element_geometry")
    bearing: Bearing | None = Field(None, alias="spatial:emitter_bearing")
    phase_offsets_deg: float | list[float] | None = Field(None, alias="spatial:phase_offset")
    frame: int | None = Field(None, alias="sparsebeam:frame")
    phi_real: list[list[float]] | None = Field(None, alias="sparsebeam:phi_real")
    phi_imag: list[list[float]] | None = Field(None, alias="sparsebeam:phi_imag")
    samples: Index | None = Field(None, alias="sparsebeam:samples")
    sweep_hz_s: float = Field(0.0, alias="sparsebeam:sweep_hz_s")
    flags: tuple[str, ...] = Field((), alias="sparsebeam:flags")


def sigmf_paths(path: str | Path) -> tuple[Path, Path]:
    """The metadata and data files that go with a base name, or with either of the two."""
    base = re.sub(r"\.sigmf-(meta|data)$", "", str(path), flags=re.IGNORECASE)
    return Path(f"{base}.sigmf-meta"), Path(f"{base}.sigmf-data")


def part_type(datatype: str) -> np.dtype[Any]:
    """The type of I, and of Q, in a complex SigMF datatype such as `ci16_le`."""
    match = re.fullmatch(
        r"c(?:([iu])(8)(?:_[lb]e)?|(?:([iu])(16|32)|(f)(32|64))_([lb])e)", datatype.strip().lower()
    )
    if match is None:
        raise InputError(
            f"core:datatype is {datatype!r}: direction finding needs complex samples, such as ci16_le or cf32_le"
        )
    kind, bits, *order = (group for group in match.groups() if group)
    return np.dtype(f"{'>' if order == ['b'] else '<'}{kind}{int(bits) // 8}")


def lossless_datatype(part: np.dtype[Any]) -> str:
    """The smallest of ci16_le, cf32_le and cf64_le that holds parts of this type exactly."""
    if part.itemsize <= 2:
        return "ci16_le"
    return "cf32_le" if (part.kind, part.itemsize) == ("f", 4) else "cf64_le"


def decode(raw: bytes, part: np.dtype[Any], channels: int) -> Complexes:
    """(channels, samples) from interleaved bytes, in the precision that the type needs."""
    wide = lossless_datatype(part) == "cf64_le"
    parts: Floats = np.frombuffer(raw, part).astype(np.float64 if wide else np.float32)
    if part.kind == "u":
        parts -= 2 ** (8 * part.itemsize - 1)
    return np.ascontiguousarray(parts.view(np.complex128 if wide else np.complex64).reshape(-1, channels).T)


def encode(samples: Complexes, part: np.dtype[Any]) -> bytes:
    """The reverse of `decode`, for signed types."""
    interleaved = np.ascontiguousarray(samples.T)
    return interleaved.view(interleaved.real.dtype).astype(part).tobytes()
