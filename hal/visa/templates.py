"""Commands and replies that a bench file spells out, with named values to fill in."""

import re
from collections.abc import Collection
from decimal import Decimal
from string import Formatter
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from ...dsp import unknown_name
from ..disk.files import Section
from .link import Framing

# Each name, and the formats that it may be given.
WHOLE = r"(0?[1-9]\d?)?[dxXb]?"
DECIMAL = r"(\+?(0?[1-9]\d?)?\.\df)?"
_FORMATS = {
    "channel": WHOLE,
    "state": WHOLE,
    "degrees": DECIMAL,
    "db": DECIMAL,
    "steps": r"\+?(0?[1-9]\d?)?d?",
    "any": "",
}
_NUMBER = re.compile(r"([-+]?\d+(?:\.\d*)?(?:e[-+]\d{1,3})?)")


def one_line(text: str) -> str:
    if not (text.isascii() and text.isprintable() and text.strip()):
        raise ValueError(f"{text!r} must be one line of printable ASCII, without its line end")
    return text


def parse(template: str) -> list[tuple[str, str | None, str]]:
    """Each run of plain text, with the name and the format of the value that follows it, if one does."""
    try:
        fields = list(Formatter().parse(template))
    except ValueError as error:
        raise ValueError(f"{template!r} has a stray brace: double it to mean the character") from error
    return [(text, name, f"!{cast}" if cast else spec or "") for text, name, spec, cast in fields]


def names_in(template: str, known: Collection[str] = tuple(_FORMATS)) -> set[str]:
    """The values that it uses. Anything more that `str.format` could do, such as `{state.real}`, is refused."""
    names = set()
    for _, name, spec in parse(template):
        if name is None:
            continue
        if name not in known:
            raise ValueError(unknown_name("value", name, known))
        if not re.fullmatch(_FORMATS[name], spec):
            raise ValueError(
                f"{template!r} formats {name} in a way that is not allowed: write as in "
                "{state}, {state:03d}, {state:02X} or {degrees:.2f}"
            )
        names.add(name)
    return names


Line = Annotated[str, Field(max_length=256), AfterValidator(one_line)]
Template = Line  # whose names are checked by the table that it stands in


class TextProtocol(Section):
    """How a device frames its lines. setup: commands that have no answer, sent on every connection."""

    setup: list[Line] = Field(default_factory=list)
    command_end: Literal["\n", "\r", "\r\n"] = "\n"
    reply_end: Literal["\n", "\r", "\r\n"] = "\n"
    prompt: Line | None = None

    def framing(self) -> Framing:
        return Framing(self.command_end, self.reply_end[-1], (self.prompt or "").strip())


def says(reply: str, expected: str) -> bool:
    """Whether they agree but for case, spaces and the spelling of numbers, as `+011` and `11.0` do."""

    def meaning(text: str) -> list[str | Decimal]:
        parts = _NUMBER.split(text.lower())
        return [Decimal(part) if k % 2 else "".join(part.split()) for k, part in enumerate(parts)]

    return meaning(reply) == meaning(expected)
