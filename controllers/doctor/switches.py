"""The doctor's check of an antenna switch, which steps by itself and so is not asked for any weights."""

from collections.abc import Iterator

import numpy as np

from ...hal.drivers import Check
from .checks import numbered
from .probe import Probe, power

_ROUNDS = 2
_DEAD_DB = -10.0


def check_switch(probe: Probe) -> Iterator[Check]:
    yield Check("routing", "skip", "a switch never turns every element off")
    yield (elements := _check_throws(probe))
    if elements.status == "pass":
        remedy = (
            "Track a source whose bearing you know. If it is wrong, check the order of the switch's codes"
        )
        yield Check("order", "skip", "its elements are not sampled at one time", remedy)


def _check_throws(probe: Probe) -> Check:
    """Step through every element, and compare their levels. A dead one leaves only noise."""
    assert probe.bench.combiner is not None
    mask = probe.bench.combiner.network.mask
    levels = np.zeros(mask.shape[1])
    for _ in range(_ROUNDS * int(mask.sum(axis=1).max())):
        dwell = probe.dwell(probe.mask.astype(complex))
        levels = np.maximum(levels, power(dwell) @ np.abs(dwell.phi))
    level_db = 10 * np.log10(np.maximum(levels / max(float(np.median(levels)), 1e-30), 1e-6))
    if len(dead := np.flatnonzero(level_db < _DEAD_DB)):
        finding = f"{numbered('element', dead)}: {-level_db[dead].max():.0f} dB or more below the others"
        return Check(
            "elements", "fail", finding, "Check the switch's codes, and the antenna and cable of each"
        )
    return Check("elements", "pass", f"the levels of all {len(levels)} throws span {np.ptp(level_db):.1f} dB")
