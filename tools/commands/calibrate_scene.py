"""Where `sparsebeam calibrate` takes its reference to be, and how a mock or a person puts it there."""

import math
import sys
from collections.abc import Iterator
from typing import Any

from ...calibration import Placement
from ...calibration.measure.placement import stated_range_m
from ...dsp import InputError
from ...hal import Bench, MockBench, Recorder
from ...hal.bench_file import BenchFile, HardwareFile, load_bench_file
from ...hal.disk.files import is_bench_file
from ...hal.protocols import innermost
from ..display.calibrate import Display
from . import options
from .calibrate_request import Request
from .mock_reference import TONE_SNR_DB, has_own_scene, place_reference

_SPREAD_DEG = 25.0  # of the placements to either side. Further out, the elements' patterns begin to differ.
_SPREAD_OF_RANGE = 0.2
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples fill an interval evenly, however many are taken
_MOST_RADAR_OFFSET = 5e-4  # of the carrier: half of what a calibration tolerates


def stage(request: Request, source: str, display: Display) -> tuple[float | None, dict[str, Any]]:
    """The reference's azimuth, and the bench's overrides. With those a mock has a source there."""
    overrides = options.simulation_overrides(request.emitters, request.uncalibrated, request.seed)
    azimuth_deg = request.azimuth
    if azimuth_deg is not None and not math.isfinite(azimuth_deg):
        raise InputError(f"--azimuth is {azimuth_deg}: give degrees")
    stated_range_m(request.range_m, request.wired)
    if request.from_scene:
        return None, overrides
    if not is_bench_file(source):
        if azimuth_deg is None and request.elevation:
            raise InputError(
                "--elevation replaces what the captures say only together with --azimuth: give both"
            )
        if request.radar:
            raise InputError(f"{source} is a recording, with its own tuning: leave out --radar")
        return azimuth_deg, overrides
    if azimuth_deg is None:
        lone = request.emitters[0] if request.emitters and len(request.emitters) == 1 else None
        azimuth_deg = lone or 0.0
        place = "boresight, 0°" if lone is None else f"the emitter's {lone:g}°"
        if not (request.wired or request.placements):
            display.note(f"Taking the source to stand at {place}. If it does not, give --azimuth.")

    file = load_bench_file(source)
    if request.radar:
        file = file.as_radar(source)
        overrides |= _radar_tuning(file)
        display.note(
            f"Tuned as the radar is: {file.frequency_hz / 1e9:g} GHz. The source must be on that carrier."
        )
    is_phaser = file.receiver.driver == "phaser" or (isinstance(file, BenchFile) and file.preset == "phaser")
    if request.transmit is not None and file.generator is None and is_phaser:
        display.note(
            f"Sending from the Phaser's OUT2, at a gain of {request.transmit:g} dB. Its antenna is the source."
        )
        if isinstance(file, BenchFile):
            overrides["generator"] = {"driver": "mock"}
    if request.transmit is not None and getattr(file.receiver, "find_source", False):
        overrides.setdefault("receiver", {})["find_source"] = False
    if isinstance(file, BenchFile):
        _set_scene(overrides.setdefault("simulation", {}), file, request, azimuth_deg, display)
    return azimuth_deg, overrides


def guided(bench: Bench, count: int, first: Placement, display: Display) -> Iterator[Placement]:
    """Yield each of `count` placements round `first`, once the source stands there."""
    device = innermost(bench)
    for number in range(count):
        aside = 2 * ((0.5 + number * _GOLDEN) % 1) - 1
        further = 2 * ((0.5 + number * math.sqrt(2)) % 1) - 1
        range_m = first.range_m * (1 + _SPREAD_OF_RANGE * further)
        place = Placement(
            first.azimuth_deg + round(_SPREAD_DEG * aside), first.elevation_deg, float(f"{range_m:.3g}")
        )
        step = f"Placement {number + 1} of {count}"
        if isinstance(device, MockBench):
            device.front_end.move_sources(place.azimuth_deg, None if math.isinf(range_m) else place.range_m)
            display.note(f"{step}: the mock's source is at {_described(place)}.")
        else:
            place = _asked(step, place, display)
        if isinstance(bench, Recorder):
            bench.bearing_deg = place.azimuth_deg, place.elevation_deg
            bench.range_m = None if math.isinf(place.range_m) else place.range_m
        yield place


def _asked(step: str, suggested: Placement, display: Display) -> Placement:
    has_range = math.isfinite(suggested.range_m)
    wanted = "azimuth and range" if has_range else "azimuth"
    display.note(
        f"{step}: put the source at {_described(suggested)}, step away, and press Enter. "
        f"If it stands elsewhere, type its {wanted} first."
    )
    while line := sys.stdin.readline():
        try:
            numbers = [float(word.strip(",°m")) for word in line.split() if word.strip(",°m")]
            if len(numbers) <= 1 + has_range and all(number > 0 for number in numbers[1:]):
                azimuth_deg, range_m = (*numbers, *(suggested.azimuth_deg, suggested.range_m)[len(numbers) :])
                return Placement(azimuth_deg, suggested.elevation_deg, range_m)
        except ValueError:
            pass
        display.note(f"Type its {wanted}, as in {'-12.5 1.4' if has_range else '-12.5'}, or nothing.")
    raise InputError(f"the input ended at {step.lower()}: --placements needs a line for each")


def _described(place: Placement) -> str:
    distance = f" and {place.range_m:g} m" if math.isfinite(place.range_m) else ""
    return f"{place.azimuth_deg:zg}°{distance}"


def _radar_tuning(file: BenchFile | HardwareFile) -> dict[str, Any]:
    keys: dict[str, Any] = {"frequency_hz": file.frequency_hz, "sample_rate_hz": file.sample_rate_hz}
    keys["calibration"] = file.calibration
    # A radar tunes to its carrier, with no offset. A small one keeps a tone on that carrier clear of DC.
    receiver = {
        "offset_hz": min(file.sample_rate_hz / 10, _MOST_RADAR_OFFSET * file.frequency_hz),
        "find_source": False,
    }
    return keys | {"receiver": {key: value for key, value in receiver.items() if hasattr(file.receiver, key)}}


def _set_scene(
    scene: dict[str, Any], file: BenchFile, request: Request, azimuth_deg: float, display: Display
) -> None:
    """Put a mock's reference where the options say, unless the user has set a scene."""
    path: dict[str, Any] = {"range_m": request.range_m, "wired": request.wired}
    if request.emitters:
        scene["sources"] = [source | path for source in scene["sources"]]
        return
    if has_own_scene(file):
        return
    place = {"azimuth_deg": azimuth_deg, "elevation_deg": request.elevation} | path
    place["sample_exact"] = request.coherent_dwells
    place_reference(scene, file, place, request.transmit)
    if request.transmit is None:
        display.note(f"The mock has a tone of {TONE_SNR_DB:g} dB there.")
