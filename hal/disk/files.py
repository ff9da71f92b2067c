"""Reading the text files that users write, and checking them with messages that they can act on."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import IO, Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from ...dsp import InputError, unknown_name

MAX_NESTING = 64

_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9, "t": 12}
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def is_bench_file(source: str | Path) -> bool:
    """Whether `source` names a bench file, or a preset such as `mock:phaser`."""
    return str(source).startswith("mock:") or str(source).lower().endswith(".toml")


def by_numbers(name: object) -> list[str | int]:
    """A key that sorts names by the numbers in them, and so puts 2 before 10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"(\d+)", str(name)))]


def as_text(file: IO[bytes], errors: str = "strict") -> IO[str]:
    """`file` as text, from any Unicode encoding that editors save, with line ends as LF."""
    start = file.read(4)
    file.seek(0)
    unmarked = "utf-16-be" if start[:1] == b"\0" else "utf-16-le" if start[1:2] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), unmarked)
    return io.TextIOWrapper(file, encoding, errors)


@contextmanager
def reading(path: object) -> Iterator[None]:
    """Turn what can go wrong with reading a file into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}. Check the path") from error
    except UnicodeError as error:
        raise InputError(f"{path} is not Unicode text: save it as UTF-8") from error


def read_text(path: Path, most_mib: int = 4) -> str:
    with reading(path), path.open("rb") as file, as_text(file) as stream:
        text = "" if (too_long := path.stat().st_size > most_mib << 20) else stream.read(most_mib << 20)
    if too_long:
        raise InputError(f"{path} is larger than {most_mib} MiB: check that it is the file you meant")
    return text


def check_nesting(value: object, origin: object) -> None:
    level = [value]
    for _ in range(MAX_NESTING + 1):
        level = [v for v in level if isinstance(v, dict | list)]
        if not level:
            return
        level = [inner for v in level for inner in (v.values() if isinstance(v, dict) else v)]  # type: ignore[attr-defined]
    raise too_deep(origin)


def too_deep(origin: object) -> InputError:
    return InputError(f"{origin} nests more than {MAX_NESTING} deep: check that it is the file you meant")


def parse_hertz(text: str) -> float:
    """A frequency or a sample rate as people type it: 2.4e9, 2.4GHz, 433.92M or 2 MS/s."""
    # A bare m is refused, since 2m is a wavelength.
    match = re.fullmatch(
        r"([-+]?(?:\d+\.?\d*|\.\d+))(?:e([-+]?\d{1,2}))? ?(?!(?-i:m)$)([kmgt]?)(?:hz|sps|sa?/s)?",
        text.strip().replace("_", ""),
        re.IGNORECASE,
    )
    if match is None:
        raise InputError(f"{text!r:.40} is no frequency: write it as in 2.4e9 or 2.4GHz")
    return float(f"{match[1]}e{int(match[2] or 0) + _EXPONENTS[match[3].lower()]}")


def _in_hertz(key: str, value: object) -> object:
    """Text under a key that ends in _hz, as a number."""
    if not key.endswith("_hz") or not isinstance(value, str):
        return value
    try:
        return parse_hertz(value)
    except InputError as error:
        raise ValueError(f"{key}: {error}") from None


def _respelt(time: object) -> object:
    """Read ISO 8601's other forms, slashes after the year, and UTC by name. Day and month are never guessed."""
    if isinstance(time, str) and not time.replace(".", "").isdigit():
        text = re.sub(r"\s*(UTC|GMT)$", "Z", time.strip().upper())
        text = re.sub(r"\s+(?=[+-][\d:]+$)", "", re.sub(r"^(\d{4})/(\d\d)/", r"\1-\2-", text))
        # `datetime` has no leap second, so 23:59:60 becomes the first second of the next day.
        text, leap_seconds = re.subn(r"(?<=\d\d:59):60", ":59", text)
        with suppress(ValueError, OverflowError):
            return datetime.fromisoformat(text) + timedelta(seconds=leap_seconds)
        raise ValueError(
            f"{time!r:.60} is no time that can be read for sure: write it as in 2026-01-31T12:00:00Z"
        )
    return time


Time = Annotated[
    datetime,
    BeforeValidator(_respelt),
    AfterValidator(lambda time: time if time.tzinfo else time.replace(tzinfo=UTC)),
]


FileName = Annotated[str, Field(min_length=1)]


class Section(BaseModel):
    """A table of a file. An unknown key is an error that suggests the nearest known one. Hertz may have a prefix."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True, protected_namespaces=()
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, dict):
            return table
        table = lower_keys(table)
        for key in table:
            if key not in cls.model_fields:
                raise ValueError(unknown_name("key", key, cls.model_fields))
        return {key: _in_hertz(key, value) for key, value in table.items()}


def lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    if "".join(table).islower():
        return table
    lowered = {key.lower(): value for key, value in table.items()}
    if len(lowered) < len(table):
        twice = next(key for key in lowered if sum(other.lower() == key for other in table) > 1)
        raise InputError(f"the key {twice!r} is given twice, in different letter case: remove one")
    return lowered


_Model = TypeVar("_Model", bound=BaseModel)


def validate(model: type[_Model], data: object, origin: object) -> _Model:
    """`data` as a `model`, or an error that names `origin` and each key at fault."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        faults = list(_faults(error))[:5]
        raise InputError(f"{origin}: " + "; ".join(faults)) from None


def _faults(error: ValidationError) -> Iterator[str]:
    for fault in error.errors():
        where = ".".join(str(part) for part in fault["loc"])
        context = fault.get("ctx", {})
        if fault["type"] == "missing":
            what = "is missing: add it"
        elif fault["type"] == "value_error":
            what = str(context["error"])
        elif fault["type"] == "union_tag_invalid":
            known = [tag.strip(" '") for tag in context["expected_tags"].split(",")]
            what = unknown_name(context["discriminator"].strip("'"), context["tag"], known)
        elif fault["type"] == "union_tag_not_found":
            what = f"needs the key {context['discriminator']}"
        else:
            what = f"{fault['msg'][0].lower()}{fault['msg'][1:]}, not {fault['input']!r:.60}"
        yield f"{where}: {what}" if where else what
