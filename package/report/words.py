"""Text for reports."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime

from ..hal.devices.conditions import condition_name, condition_value

_UNITS = {"c": "°C", "deg": "°", "db": "dB", "dbm": "dBm", "hz": "Hz", "m": "m", "s": "s", "h": "h", "v": "V"}
_NOT_IN_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def printable(text: str) -> str:
    """Characters that XML and SVG cannot hold, even escaped, are replaced."""
    return _NOT_IN_XML.sub("\ufffd", text)


def capitalised(text: str) -> str:
    """Unlike `str.capitalize`, it leaves "dB" as it is."""
    return text[:1].upper() + text[1:]


def minus_signs(text: str) -> str:
    """The hyphen of each negative number becomes a minus sign."""
    return re.sub(r"(?<!\S)-(?=\d)", "−", text)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def utc_text(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M} UTC"


def reading_name(key: str) -> tuple[str, str]:
    """`temperature_c` is ("temperature", "°C"). The unit is empty if the key ends in none."""
    *words, last = key.split("_")
    if words and last in _UNITS:
        return " ".join(words), _UNITS[last]
    return " ".join([*words, last]), "h" if key == "hours" else ""


def device_facts(conditions: Mapping[str, str | float]) -> dict[str, str]:
    """A bench's `conditions` in words and units, for `Report.facts`."""
    facts = {}
    for key, value in conditions.items():
        name = condition_name(key).removeprefix("the ").replace("'s", "").removesuffix(" model")
        facts[capitalised(name)] = condition_value(key, value)
    return facts
