"""A bench's conditions in words, for messages. Files keep the keys."""

from collections.abc import Mapping

_UNITS_HZ = ((1e9, "GHz"), (1e6, "MHz"), (1e3, "kHz"))
_IN_SUMMARY = ("_model", "_serial", "_firmware", "_gain_db", "_rate_hz")


def condition_name(key: str) -> str:
    """`receiver_lo_hz` is "the receiver's LO"."""
    device, _, rest = key.removesuffix("_hz").removesuffix("_db").partition("_")
    words = " ".join(word.upper() if word in ("lo", "rx2") else word for word in rest.split("_"))
    return f"the {device}'s {words}" if words else key


def condition_value(key: str, value: str | float) -> str:
    """The value, with the unit that ends its key."""
    if isinstance(value, str):
        return value
    if key.endswith("_hz"):
        scale, unit = next((pair for pair in _UNITS_HZ if abs(value) >= pair[0]), (1.0, "Hz"))
        return f"{value / scale:.7g} {unit}"
    return f"{value:g} dB" if key.endswith("_db") else f"{value:g}"


def serial_numbers(conditions: Mapping[str, str | float]) -> str:
    """Those that the devices state, or nothing."""
    return " ".join(str(value) for key, value in conditions.items() if key.endswith("_serial") and value)


def summary(conditions: Mapping[str, str | float]) -> str:
    """Which devices these are, and the settings that a user chooses."""
    devices: dict[str, list[str]] = {}
    for key, value in conditions.items():
        if key.endswith(_IN_SUMMARY):
            name = "" if key.endswith("_model") else condition_name(key).partition("'s ")[2]
            devices.setdefault(key.partition("_")[0], []).append(
                f"{name} {condition_value(key, value)}".strip()
            )
    return "; ".join(f"{device} {', '.join(facts)}" for device, facts in devices.items()) or "it opens"
