"""Finding what is wrong with a bench, in the order in which it has to be put right."""

import platform
from collections.abc import Callable, Generator, Iterator, Mapping
from pathlib import Path
from typing import Any

from ...dsp import InputError, Manifold, SparsebeamError, unknown_name
from ...hal import DeviceError, LiveBench, open_bench, open_radar
from ...hal.bench_file import BenchFile, HardwareFile, load_bench_file
from ...hal.devices.conditions import summary
from ...hal.disk.files import is_bench_file
from ...hal.drivers import Check, SelfAligning, SelfChecking, versions
from .checks import (
    check_elements,
    check_freshness,
    check_levels,
    check_receivers,
    check_routing,
    notice_second_source,
    remedies_for,
)
from .direction import Side, Wavefront, check_order, check_side
from .latency import check_latency
from .probe import Probe, steady
from .radar_timing import check_timing
from .switches import check_switch

_ON_THE_AIR = ("latency", "receivers", "levels", "freshness", "routing", "elements", "order", "side")
_TONE_OFFSET = 0.1  # of the sample rate, to keep the generator clear of DC


def diagnose(
    source: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    side: Side | None = None,
    transmit_dbm: float | None = None,
    move_ahead: Callable[[], None] | None = None,
    transmit_radar: bool = False,
    before_closing: Callable[[LiveBench], None] = lambda bench: None,
) -> Generator[Check, None, None]:
    """Check a bench file or preset and its libraries, then open it and `examine` it.

    transmit_radar: then open it as a radar, which transmits, and check its timing.
    before_closing: is handed the bench each time that the checks are done with it.
    """
    if not is_bench_file(source):
        raise InputError(
            f"{source} has no devices to check: give a bench file (.toml), or a preset (mock:phaser)"
        )
    step = "file"
    finding = f"{source} cannot be used"
    try:
        file = load_bench_file(source, overrides)
        if transmit_radar and file.radar is None:
            raise InputError(
                "It has no [radar] table to transmit: add one, or give the generator's --transmit DBM"
            )
        yield Check(
            step, "pass", f"{file.array.model().elements} elements at {file.frequency_hz / 1e9:g} GHz"
        )
        step = "libraries"
        finding = "one that this bench needs does not load"
        yield Check(step, "pass", ", ".join(_libraries(file)))
        step = "connection"
        finding = "the bench does not open"
        if transmit_dbm is not None and getattr(file.receiver, "find_source", False):
            # The tone is not on the air yet, and will be sent wherever the receiver is tuned.
            receiver = {**(overrides or {}).get("receiver", {}), "find_source": False}
            overrides = {**(overrides or {}), "receiver": receiver}
        bench = open_bench(source, overrides)
    except SparsebeamError as error:
        yield Check(step, "fail", finding, str(error))
        return
    with bench:
        assert isinstance(bench, LiveBench)
        yield Check(step, "pass", summary(bench.setup.conditions))
        for role, device in (("receiver", bench.receiver), ("combiner", bench.combiner)):
            try:
                yield from device.checks() if isinstance(device, SelfChecking) else ()
            except DeviceError as error:
                yield Check("link", "fail", f"the {role} was lost during its own checks", str(error))
                return
        yield from examine(bench, side=side, transmit_dbm=transmit_dbm, move_ahead=move_ahead)
        before_closing(bench)
    if transmit_radar:
        try:
            with open_radar(source, overrides, transmit=True) as radar:
                assert isinstance(radar, LiveBench)
                yield from check_timing(radar)
                before_closing(radar)
        except SparsebeamError as error:
            yield Check("timing", "fail", "the radar does not run", str(error))


def examine(
    bench: LiveBench,
    *,
    side: Side | None = None,
    transmit_dbm: float | None = None,
    move_ahead: Callable[[], None] | None = None,
) -> Iterator[Check]:
    """Check an open bench that has one source in front of it. A failure skips the checks that rely on it.

    side: where the source stands, as seen from behind the array.
    transmit_dbm: make the bench's generator, or a Phaser's own transmitter, the source.
        Without it nothing is transmitted.
    move_ahead: returns once the source has been moved straight ahead, where a second look cancels phase errors.
    """
    if side not in (None, "left", "right"):
        raise InputError(unknown_name("side", str(side), ("left", "right")))
    if transmit_dbm is not None and bench.tone_source is None:
        raise InputError(
            f"{bench.setup.name} has no [generator] to transmit with: add one, or use another source"
        )
    probe = Probe(bench)
    last = None
    try:
        try:
            for last in _on_the_air(probe, side, transmit_dbm, move_ahead):
                yield last
                if last.status == "fail":
                    break
        finally:
            if transmit_dbm is not None and bench.tone_source is not None:
                bench.tone_source.mute()
    except DeviceError as error:
        yield Check("link", "fail", "a device was lost during the checks", str(error))
        return
    assert last is not None
    for name in _ON_THE_AIR[_ON_THE_AIR.index(last.name) + 1 :]:
        yield Check(name, "skip", f"it relies on the {last.name} check")
    if probe.faults:
        finding = f"{len(probe.faults)} dwells were lost, the first because {probe.faults[0]}"
        yield Check("link", "fail", finding, "Check that device's cable and power, or raise its timeout_s")
    else:
        yield Check("link", "pass", "no dwell was lost")


def _on_the_air(
    probe: Probe, side: Side | None, transmit_dbm: float | None, move_ahead: Callable[[], None] | None
) -> Iterator[Check]:
    bench = probe.bench
    setup = probe.bench.setup
    settings = probe.settings()
    if transmit_dbm is not None and bench.tone_source is not None:
        bench.tone_source.transmit(setup.frequency_hz + _TONE_OFFSET * setup.sample_rate_hz, transmit_dbm)
    yield from check_latency(probe)
    dwells = [steady(setting) for setting in settings]
    remedies = remedies_for(bench)
    yield check_receivers(dwells, remedies)
    yield check_levels(bench, dwells)
    yield from notice_second_source(dwells)
    yield check_freshness(settings, dwells, remedies)
    if bench.combiner is not None and setup.network is None:
        yield from check_switch(probe)
        return
    if not probe.can_isolate:
        remedy = "Add attenuators that reach 26 dB, or run sparsebeam calibrate, which needs none"
        yield Check("routing", "skip", "the combiner cannot switch an element off", remedy)
        return
    seen = probe.elements()
    yield check_routing(seen, probe.mask, remedies)
    yield check_elements(seen, probe.mask)
    ahead = None
    if move_ahead is not None:
        move_ahead()
        steady(settings[0])
        ahead = probe.elements()
    aligned = isinstance(bench.receiver, SelfAligning) and bench.receiver.aligns_phases
    wave = Wavefront.of(Manifold(setup.array, setup.frequency_hz), seen, ahead, aligned=aligned)
    yield check_order(wave, remedies)
    yield check_side(wave, side, remedies)


def _libraries(file: BenchFile | HardwareFile) -> list[str]:
    """Load those that the bench's drivers need, and name each with its version."""
    names = [f"Python {platform.python_version()}", *versions("sparsebeam", "numpy", "numba")]
    for driver in file.drivers() if isinstance(file, HardwareFile) else ():
        names += driver.libraries()
    return list(dict.fromkeys(names))
