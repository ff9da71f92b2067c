"""The SigMF keys that sparsebeam reads, and how samples lie in the data file."""

import re
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, TypeAdapter, ValidationError, WrapValidator
from pydantic_core import from_json

from ...dsp import ArrayModel, Complexes, InputError, Patterns
from ..config.radar_sections import RadarSection
from ..config.sections import MAX_ELEMENTS, Count, ModelErrorSection, NonNegative
from ..disk.files import Time

EXTENSION_VERSION = "1.0.0"
SPATIAL_VERSION = "1.1.0"
# Those whose keys are followed, and those of SigMF's own that cannot change what the samples mean.
_KNOWN_EXTENSIONS = ("sparsebeam", "spatial", "core", "antenna", "capture_details", "signal", "traceability")

Index = Annotated[int, Field(ge=0, lt=2**63)]
Point = tuple[float, float, float]
# Recorders write 0 for a frequency or a range that they do not know.
_PositiveIfKnown = Annotated[float | None, AfterValidator(lambda value: value if (value or 0) > 0 else None)]


def _stamp(value: Any, read_any_spelling: Callable[[Any], datetime]) -> datetime:
    """SigMF's own spelling is tried first, since the search for others would take longer than all the other keys."""
    if isinstance(value, str) and value.endswith("Z"):
        try:
            return datetime.fromisoformat(value)
        except ValueError:
            pass
    return read_any_spelling(value)


class _Keys(BaseModel):
    """Keys of other extensions are no error, and are passed over."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True, protected_namespaces=())


class Extension(_Keys):
    """An entry of `core:extensions`."""

    name: str
    version: str
    optional: bool = True


class StoredResponse(_Keys):
    """What the bench knew of its array beyond the positions, and before any calibration."""

    coupling_real: list[list[float]] | None = None
    coupling_imag: list[list[float]] | None = None
    sites_m: list[Point] | None = None
    patterns: dict[str, Any] | None = None

    @classmethod
    def of(cls, array: ArrayModel) -> Self:
        return cls(
            coupling_real=None if array.is_uncoupled else array.coupling.real.tolist(),
            coupling_imag=None if array.is_uncoupled else array.coupling.imag.tolist(),
            sites_m=None if np.array_equal(array.sites_m, array.positions_m) else array.sites_m.tolist(),
            patterns=None if array.patterns is None else array.patterns.to_json(),
        )

    def model(self, positions_m: list[Point]) -> ArrayModel:
        try:
            parts = self.coupling_real and np.array([self.coupling_real, self.coupling_imag], float)
        except ValueError:
            raise InputError(
                "sparsebeam:response needs coupling_real and coupling_imag of one shape"
            ) from None
        return ArrayModel(
            positions_m,
            coupling=parts[0] + 1j * parts[1] if isinstance(parts, np.ndarray) else None,
            sites_m=self.sites_m,
            patterns=None if self.patterns is None else Patterns.from_json(self.patterns),
        )


class Global(_Keys):
    """The `global` object."""

    datatype: str = Field(alias="core:datatype")
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate", ge=1e-3)
    channels: Count = Field(1, alias="core:num_channels")
    channel_index: Index = Field(0, alias="spatial:channel_index")
    offset: Index = Field(0, alias="core:offset")
    dataset: str | None = Field(None, alias="core:dataset")
    metadata_only: bool = Field(False, alias="core:metadata_only")
    sha512: str | None = Field(None, alias="core:sha512")
    trailing_bytes: Index = Field(0, alias="core:trailing_bytes")
    extensions: list[Extension] = Field([], alias="core:extensions")
    elements_m: list[Point] | None = Field(None, alias="sparsebeam:elements_m", max_length=MAX_ELEMENTS)
    model_error: ModelErrorSection | None = Field(None, alias="sparsebeam:model_error")
    receiver_noise: NonNegative = Field(0.0, alias="sparsebeam:receiver_noise")
    conditions: dict[str, str | float] = Field({}, alias="sparsebeam:conditions")
    calibration: dict[str, Any] | None = Field(None, alias="sparsebeam:calibration")
    response: StoredResponse | None = Field(None, alias="sparsebeam:response")
    waveform: RadarSection | None = Field(None, alias="sparsebeam:waveform")
    channel_delays_s: tuple[float, ...] = Field((), alias="sparsebeam:channel_delays_s")
    dc_hz: float = Field(0.0, alias="sparsebeam:dc_hz")


class CartesianPoint(_Keys):
    """An element's phase centre in metres, unless it is marked unknown."""

    point: Point | None = None
    unknown: bool = False


class SpatialBearing(_Keys):
    """A direction in degrees and a range in metres. Either may be missing."""

    azimuth: float | None = None
    elevation: float = 0.0
    range: _PositiveIfKnown = None


class CalibrationSignal(_Keys):
    """Marks a capture that holds a calibration signal, not the scene."""

    bearing: SpatialBearing | None = None


class Capture(_Keys):
    """An entry of `captures`."""

    sample_start: Index = Field(alias="core:sample_start")
    global_index: Index | None = Field(None, alias="core:global_index")
    index_fraction: float = Field(0.0, alias="sparsebeam:index_fraction", ge=-1, le=1)
    header_bytes: Index = Field(0, alias="core:header_bytes")
    frequency_hz: _PositiveIfKnown = Field(None, alias="core:frequency")
    time: Annotated[Time, WrapValidator(_stamp)] | None = Field(None, alias="core:datetime")
    geometry: list[CartesianPoint] | None = Field(None, alias="spatial:element_geometry")
    bearing: SpatialBearing | None = Field(None, alias="spatial:emitter_bearing")
    calibration: CalibrationSignal | None = Field(None, alias="spatial:calibration")
    aperture_azimuth_deg: float | None = Field(None, alias="spatial:aperture_azimuth")
    aperture_bearing: SpatialBearing | None = Field(None, alias="spatial:aperture_bearing")
    aperture_rotation_deg: float = Field(0.0, alias="spatial:aperture_rotation")
    phase_offsets_deg: float | list[float] | None = Field(None, alias="spatial:phase_offset")
    frame: int | None = Field(None, alias="sparsebeam:frame")
    phi_real: list[list[float]] | None = Field(None, alias="sparsebeam:phi_real")
    phi_imag: list[list[float]] | None = Field(None, alias="sparsebeam:phi_imag")
    samples: Index | None = Field(None, alias="sparsebeam:samples")
    sweep_hz_s: float = Field(0.0, alias="sparsebeam:sweep_hz_s")
    flags: tuple[str, ...] = Field((), alias="sparsebeam:flags")

    @property
    def positions_m(self) -> list[Point] | None:
        """The elements' phase centres, if it gives every one."""
        known = [element.point for element in self.geometry or () if element.point is not None]
        return known if known and len(known) == len(self.geometry or ()) else None

    @property
    def source(self) -> SpatialBearing | None:
        """Where its emitter or its calibration source stood, from the array's boresight."""
        return self.bearing or (self.calibration.bearing if self.calibration else None)

    @property
    def heading_deg(self) -> float | None:
        """The compass bearing of boresight."""
        if self.aperture_bearing is not None and self.aperture_bearing.azimuth is not None:
            return self.aperture_bearing.azimuth
        return self.aperture_azimuth_deg


class _PlainCapture(Capture):
    """One with no other key. Any other might be one of ours in capitals, which must not be passed over."""

    model_config = ConfigDict(extra="forbid")


@cache
def _plain_captures() -> TypeAdapter[list[_PlainCapture]]:
    return TypeAdapter(list[_PlainCapture])


def parse_captures(text: str) -> Sequence[Any]:
    """Each `Capture` straight from the text of a JSON array. If any has a fault or an unknown key, plain JSON."""
    try:
        return _plain_captures().validate_json(text)
    except ValidationError:
        return list(from_json(text))


def check_extensions(head: Global, path: Path) -> None:
    """Refuse a recording that needs an extension, or a version of ours, that is not known."""
    for extension in head.extensions:
        major = extension.version.split(".")[0]
        if extension.name == "sparsebeam" and major != EXTENSION_VERSION.split(".")[0]:
            raise InputError(
                f"{path} uses version {extension.version} of the sparsebeam extension, "
                f"and this release reads {EXTENSION_VERSION}: upgrade sparsebeam"
            )
        if not extension.optional and extension.name.lower() not in _KNOWN_EXTENSIONS:
            raise InputError(
                f"{path} cannot be read without the extension {extension.name!r}, which sparsebeam does not "
                'know. If that changes nothing about the samples, set its "optional" to true'
            )


def sigmf_paths(path: str | Path) -> tuple[Path, Path]:
    """The metadata and data files that go with a base name, or with either of the two."""
    base = re.sub(r"\.sigmf-(meta|data)$", "", str(path), flags=re.IGNORECASE)
    return Path(f"{base}.sigmf-meta"), Path(f"{base}.sigmf-data")


def parse_datatype(datatype: str) -> tuple[np.dtype[Any], bool]:
    """The type of each stored number of a SigMF datatype such as `ci16_le`, and whether samples are complex."""
    match = re.fullmatch(
        r"([cr])(?:([iu])(8)(?:_[lb]e)?|(?:([iu])(16|32)|(f)(32|64))_([lb])e)", datatype.strip().lower()
    )
    if match is None:
        raise InputError(
            f"{datatype!r:.40} is no SigMF datatype: give c (complex) or r (real), then i8, u8, i16, u16, i32, u32, "
            "f32 or f64, then _le or _be for more than 8 bits, as in ci16_le"
        )
    form, kind, bits, *order = (group for group in match.groups() if group)
    return np.dtype(f"{'>' if order == ['b'] else '<'}{kind}{int(bits) // 8}"), form == "c"


def sample_bytes(head: Global) -> int:
    """The size of one sample of all channels."""
    part, is_complex = parse_datatype(head.datatype)
    return (2 if is_complex else 1) * part.itemsize * head.channels


def part_type(datatype: str) -> np.dtype[Any]:
    """The type of I, and of Q, in a complex SigMF datatype such as `ci16_le`."""
    part, is_complex = parse_datatype(datatype)
    if not is_complex:
        raise InputError(
            f"core:datatype is {datatype!r}: direction finding needs complex samples. "
            "sparsebeam convert --if-hz makes them from real samples at an IF"
        )
    return part


def lossless_datatype(part: np.dtype[Any]) -> str:
    """The smallest of ci16_le, cf32_le and cf64_le that holds parts of this type exactly."""
    if part.kind == "f":
        return "cf32_le" if part.itemsize <= 4 else "cf64_le"
    return "ci16_le" if part.itemsize <= 2 else "cf64_le"


def mid_scale(part: np.dtype[Any]) -> int:
    """The stored value that stands for zero: unsigned types are offset binary."""
    return 2 ** (8 * part.itemsize - 1) if part.kind == "u" else 0


def signed_parts(raw: bytes, part: np.dtype[Any]) -> NDArray[Any]:
    """I and Q of interleaved bytes, in their order. Those of a signed type are not copied."""
    parts: NDArray[Any] = np.frombuffer(raw, part)
    if part.kind == "u":
        parts = (parts - mid_scale(part)).view(f"i{part.itemsize}")  # what wraps round is negative
    return parts


def decode(parts: NDArray[Any], channels: int) -> Complexes:
    """(samples, channels) from `signed_parts`, in the precision that their type needs. It may share their memory."""
    wide = lossless_datatype(parts.dtype) == "cf64_le"
    floats = parts.astype(np.float64 if wide else np.float32, copy=False)
    samples: Complexes = floats.view(np.complex128 if wide else np.complex64)
    return samples.reshape(-1, channels)


def encode(samples: Complexes, part: np.dtype[Any]) -> bytes:
    """Interleaved bytes of a signed type from (channels, samples)."""
    interleaved = np.ascontiguousarray(samples.T)
    return interleaved.view(interleaved.real.dtype).astype(part, copy=False).tobytes()
