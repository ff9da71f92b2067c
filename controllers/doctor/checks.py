"""The doctor's checks of receivers and elements. Messages count both from 0, as files and Python do."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np

from ...dsp import Booleans, Dwell
from ...hal import LiveBench
from ...hal.drivers import Advising, Check
from .probe import QUEUE_DEPTH, Elements, Setting, power, steady

PLACE_A_SOURCE = (
    "Put one source in front of the array, 20° to 40° off centre and 15 dB or more above the noise"
)
# What to do about each common fault, unless a device knows better.
REMEDIES = {
    "silent_channel": "Enable every receiver",
    "too_loud": "Lower the receiver's gain_db by 10 dB, or weaken the source",
    "too_quiet": "Raise the receiver's gain_db, and check the RF cables",
    "stale_buffers": "Have the driver drop {count} more, or raise settle_s if the combiner is slow to settle",
    "crossed_channels": "Uncross the cables from the combiner to the receivers",
    # Empty for a board whose elements have no cables to swap.
    "swapped_elements": "Check that their cables are not swapped, and the order of [array]",
    "phase_sense": "Negate the phases that the combiner's driver sets",
    "mirrored": "Reverse the order of the elements",
    "other_tools": "",  # no remedy, but how the maker's own software shows an azimuth
}

_LEAST_RMS_COUNTS = 1.5  # below this, rounding is no longer small beside the signal
_LEAST_CONTRAST = 2.0
_SECOND_SOURCE_DB = 8.0  # more than the noise of two healthy channels differs by
_DEAD_DB = -12.0
_WEAK_DB = -6.0  # a healthy, uncalibrated element is within 5 dB or so of the others


def remedies_for(bench: LiveBench) -> dict[str, str]:
    """`REMEDIES`, with the advice of the bench's own devices in their place."""
    remedies = dict(REMEDIES)
    for device in (bench.receiver, bench.combiner):
        if isinstance(device, Advising):
            remedies |= device.remedies
    return remedies


def check_receivers(dwells: Sequence[Dwell], remedies: Mapping[str, str]) -> Check:
    """Each channel delivers samples of its own."""
    samples = np.concatenate([dwell.samples for dwell in dwells], axis=1)
    silent = np.flatnonzero(np.max([power(dwell) for dwell in dwells], axis=0) == 0)
    enable = remedies["silent_channel"]
    if len(silent):
        finding = f"not even noise comes from {numbered('channel', silent)}"
        return Check("receivers", "fail", finding, f"{enable}, and raise the receiver's gain_db")
    for pair in combinations(range(len(samples)), 2):
        if np.array_equal(samples[pair[0]], samples[pair[1]]):
            return Check("receivers", "fail", f"{numbered('channel', pair)} carry the same samples", enable)
    return Check("receivers", "pass", f"each of {len(samples)} channels delivers samples of its own")


def check_levels(bench: LiveBench, dwells: Sequence[Dwell]) -> Check:
    if any(bench.is_clipped(dwell) for dwell in dwells):
        remedy = remedies_for(bench)["too_loud"]
        return Check("levels", "fail", "the samples reach the converter's limit", remedy)
    rms = math.sqrt(np.max([power(dwell) for dwell in dwells], axis=0).min())
    if rms < _LEAST_RMS_COUNTS:
        remedy = remedies_for(bench)["too_quiet"]
        return Check("levels", "fail", f"the weakest channel has only {rms:.1f} counts RMS", remedy)
    peak = max(np.abs([dwell.samples.real, dwell.samples.imag]).max() for dwell in dwells)
    spare_db = 20 * math.log10(bench.receiver.full_scale / peak)
    return Check(
        "levels", "pass", f"at least {rms:.0f} counts RMS, with peaks {spare_db:.0f} dB short of clipping"
    )


def notice_second_source(dwells: Sequence[Dwell]) -> list[Check]:
    """One source leaves only noise in the covariance's second eigenvalue, whatever the weights and the errors.

    dwells: one for each setting. Nothing is reported unless a second source shows.
    """
    beams = [dwell for dwell in dwells if np.abs(dwell.phi).max() > 0.5]
    channels, samples = beams[0].samples.shape
    if channels < 2 or samples < 16 * channels:
        return []
    eigenvalues = np.linalg.eigvalsh([np.cov(dwell.samples) for dwell in beams])
    second_db = 10 * math.log10(max(eigenvalues[:, -2].max(), 1e-9) / max(eigenvalues[:, 0].min(), 1e-9))
    if second_db < _SECOND_SOURCE_DB:
        return []
    finding = f"a second signal stands {second_db:.0f} dB above the noise, and may mislead the checks below"
    return [Check("source", "skip", finding, "Switch off every source but one, here and for calibrate")]


def check_freshness(
    settings: Sequence[Setting], dwells: Sequence[Dwell], remedies: Mapping[str, str]
) -> Check:
    """Step between the loudest and the quietest of `settings`, and count the buffers that lag.

    dwells: a steady one for each setting.
    """
    if np.array_equal(settings[0]().samples, settings[0]().samples):
        finding = "two buffers in a row hold the same samples"
        return Check("freshness", "fail", finding, "Restart the receiver: its stream has stalled")
    if len(settings) == 1:
        return Check("freshness", "pass", "each buffer is new, and there are no weights for one to predate")
    powers = np.array([power(dwell) for dwell in dwells]) + 1e-9
    channel = int((powers.max(axis=0) / powers.min(axis=0)).argmax())
    levels = powers[:, channel]
    loud, quiet = int(levels.argmax()), int(levels.argmin())
    if levels[loud] < _LEAST_CONTRAST * levels[quiet]:
        return Check("freshness", "skip", "no setting changes the level enough to tell", PLACE_A_SOURCE)

    stale = 0
    steady(settings[loud])
    for old, new in ((loud, quiet), (quiet, loud)):
        after = np.array([power(settings[new]())[channel] for _ in range(QUEUE_DEPTH + 1)])
        arrived = (after - levels[old]) / (levels[new] - levels[old]) > 0.6
        if not arrived[-1]:
            finding = "the level does not repeat from one time to the next"
            return Check("freshness", "skip", finding, "Use a source that stays on, and keep it still")
        stale = max(stale, int(arrived.argmax()))
    if stale:
        remedy = remedies["stale_buffers"].format(count=stale)
        return Check(
            "freshness", "fail", f"{stale} buffers after a change still show the old setting", remedy
        )
    return Check("freshness", "pass", "the first buffer after a change already shows it")


def check_routing(seen: Elements, mask: Booleans, remedies: Mapping[str, str]) -> Check:
    """Each element alone shows in the channel that the bench file gives it."""
    strongest = seen.power.argmax(axis=0)
    peak_powers = seen.power.max(axis=0)
    clear = peak_powers > np.maximum(0.5 * seen.floor[strongest], 0.1 * np.median(peak_powers))
    if not clear.any():
        remedy = f"{PLACE_A_SOURCE}. Check the combiner's power and its cables to the receivers"
        return Check("routing", "fail", "switching an element on changes no channel", remedy)
    astray = np.flatnonzero(clear & ~mask[strongest, np.arange(len(peak_powers))])
    if len(astray):
        moves = sorted({(int(mask[:, n].argmax()), int(strongest[n])) for n in astray})
        finding = f"{numbered('element', astray)}: " + ", ".join(
            f"heard in channel {found} instead of {wanted}" for wanted, found in moves
        )
        remedy = remedies["crossed_channels"]
        return Check("routing", "fail", finding, remedy)
    return Check("routing", "pass", "each element is heard in its own channel")


def check_elements(seen: Elements, mask: Booleans) -> Check:
    """An element is dead if it is far below the others, or below them and holds nothing of their signal."""
    typical = np.sort(seen.power[mask])[mask.sum() // 2]
    weakest_path = np.where(mask, seen.power, np.inf).min(axis=0)
    level_db = 10 * np.log10(np.maximum(weakest_path / max(typical, 1e-30), 1e-6))
    hears = np.append(seen.coherent, False) | np.append(False, seen.coherent)
    dead = np.flatnonzero((level_db < _DEAD_DB) | ((level_db < _WEAK_DB) & ~hears))
    if len(dead):
        finding = f"{numbered('element', dead)}: {-level_db[dead].max():.0f} dB or more below the others"
        remedy = "Check the antenna, cable and connectors of each, and that nothing shades it from the source"
        return Check("elements", "fail", finding, remedy)
    if not hears.any():
        finding = "their noise is alike, but they share no signal that would show their antennas at work"
        return Check("elements", "skip", finding, PLACE_A_SOURCE)
    return Check("elements", "pass", f"all {len(level_db)} are alive, and span {np.ptp(level_db):.1f} dB")


def numbered(noun: str, indices: Iterable[int]) -> str:
    numbers = [str(index) for index in indices]
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
