"""Commands and replies that a bench file spells out, with named values to fill in."""

import re
from string import Formatter
from typing import Annotated

from pydantic import AfterValidator, Field

from ...dsp import unknown_name

# Each name, and the formats that it may be given.
_WHOLE = r"(0?[1-9]\d?)?[dxXb]?"
_FORMATS = {"channel": _WHOLE, "state": _WHOLE, "degrees": r"(\+?(0?[1-9]\d?)?\.\df)?"}
_NUMBER = re.compile(r"([-+]?\d+(?:\.\d*)?(?:e[-+]\d+)?)")


def _one_line(text: str) -> str:
    if not (text.isascii() and text.isprintable() and text.strip()):
        raise ValueError(f"{text!r} must be one line of printable ASCII, without its line end")
    return text


def names_in(template: str) -> set[str]:
    """The values that it uses. Anything more that `str.format` could do, such as `{state.real}`, is refused."""
    try:
        fields = [field[1:] for field in Formatter().parse(template)]
    except ValueError as error:
        raise ValueError(f"{template!r} has a stray brace: double it to mean the character") from error
    names = set()
    for name, spec, conversion in fields:
        if name is None:
            continue
        if name not in _FORMATS:
            raise ValueError(unknown_name("value", name, _FORMATS))
        if conversion or not re.fullmatch(_FORMATS[name], spec or ""):
            raise ValueError(
                f"{template!r} formats {name} in a way that is not allowed: write as in "
                "{state}, {state:03d}, {state:02X} or {degrees:.2f}"
            )
        names.add(name)
    return names


def _template(text: str) -> str:
    names_in(text)
    return text


Line = Annotated[str, Field(max_length=256), AfterValidator(_one_line)]
Template = Annotated[Line, AfterValidator(_template)]


def says(reply: str, expected: str) -> bool:
    """Whether they agree but for case, spaces and the spelling of numbers, as `+011` and `11.0` do."""

    def meaning(text: str) -> list[str | float]:
        parts = _NUMBER.split(text.lower())
        return [float(part) if k % 2 else "".join(part.split()) for k, part in enumerate(parts)]

    return meaning(reply) == meaning(expected)
