"""The Phaser's supplies, as its AD7291 measures them."""

from typing import Any, NamedTuple

from ..drivers import Check

_MONITOR = "ad7291"


class _Supply(NamedTuple):
    """divider: the supply's voltage over that at the monitor's input. The limits are of ADI's production test."""

    name: str
    channel: str
    divider: float
    low_v: float
    high_v: float

    def volts(self, monitor: Any) -> float:
        attributes = monitor.find_channel(self.channel).attrs
        return self.divider * float(attributes["raw"].value) * float(attributes["scale"].value) / 1000


_TUNING_AMPLIFIER = _Supply("the tuning amplifier's supply", "voltage4", 7.98, 13.0, 16.0)
_SUPPLIES = (
    _Supply("the USB-C input", "voltage5", 4.01, 4.75, 5.25),
    _Supply("the 1.8 V supply", "voltage0", 2.0, 1.75, 1.85),
    _Supply("the 3.0 V supply", "voltage1", 2.0, 2.85, 3.15),
    _Supply("the 3.3 V supply", "voltage2", 2.0, 3.15, 3.45),
    _Supply("the 4.5 V supply", "voltage3", 4.01, 4.25, 4.75),
    _TUNING_AMPLIFIER,
)


def tuning_amplifier_is_off(context: Any) -> bool:
    """False on a board that has no monitor to tell."""
    monitor = context.find_device(_MONITOR)
    return monitor is not None and _TUNING_AMPLIFIER.volts(monitor) < _TUNING_AMPLIFIER.low_v


def check(context: Any) -> Check:
    monitor = context.find_device(_MONITOR)
    if monitor is None:
        return Check("supplies", "skip", f"the board shows no {_MONITOR}", "Use ADI's image for the Phaser")
    measured_v = {supply: supply.volts(monitor) for supply in _SUPPLIES}
    faults = [
        f"{supply.name} is at {volts:.2f} V, outside {supply.low_v:g} to {supply.high_v:g} V"
        for supply, volts in measured_v.items()
        if not supply.low_v <= volts <= supply.high_v
    ]
    if faults:
        return Check("supplies", "fail", "; ".join(faults), "Power the board from the kit's own USB-C supply")
    return Check("supplies", "pass", f"all {len(_SUPPLIES)} are within the limits of ADI's production test")
