"""Reading the text files that users write, and checking them with messages that they can act on."""

import codecs
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from ..dsp import InputError, unknown_name

MAX_TEXT_BYTES = 2**30

_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's, so it comes first
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """The text of a file in any Unicode encoding that editors save, with line ends as LF."""
    try:
        if path.stat().st_size > MAX_TEXT_BYTES:
            raise InputError(
                f"{path} is larger than {MAX_TEXT_BYTES >> 30} GiB: check that it is the file you meant"
            )
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path") from error
    unmarked = "utf-16-be" if raw[:1] == b"\0" else "utf-16-le" if raw[1:2] == b"\0" else "utf-8-sig"
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    try:
        return raw.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path} is not {error.encoding} text, at byte {error.start}: save it as UTF-8"
        ) from error


class Section(BaseModel):
    """A table of a file. An unknown key is an error that suggests the nearest known one."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in table if isinstance(table, dict) else ():
            if key not in cls.model_fields:
                raise ValueError(unknown_name("key", key, cls.model_fields))
        return table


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
