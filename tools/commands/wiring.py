"""What the shared options put between a bench and its loop."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from ...calibration import Calibration, Chain, renew
from ...calibration.chain import chosen_calibration
from ...controllers import DirectionFinder, Loop, loop_for
from ...dsp import ArrayModel, InputError
from ...hal import Bench, LiveBench, MockBench, Replay, open_bench
from ...hal.drivers import Check, SelfAligning
from ...hal.foreign import Placement
from ...hal.opening import recorded_antennas
from ...hal.recording import find_recording, is_recording
from ...hal.recording.outline import outline
from ..display.console import plain_console
from ..outputs.kraken import CHANNEL_STEP_HZ
from ..outputs.station import Station
from ..outputs.tables import csv_writer
from .pattern_options import NO_PATTERNS, PatternOptions

Output = Callable[[Any], None]
"""A function that is called with each result of a loop."""
NO_CALIBRATION = Path("none")
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


def open_source(source: str, overrides: dict[str, Any], samples: int | None, placement: Placement) -> Bench:
    """`open_bench`, with the length of a frame and the elements' places that a recording may lack."""
    if not is_recording(find_recording(source)):
        if placement:
            raise InputError(
                f"--line, --ring and --geometry are for a recording: set the array in {source} itself"
            )
        return open_bench(source, overrides if samples is None else overrides | {"samples": samples})
    antennas = recorded_antennas(source, overrides)

    def placed(elements: int) -> ArrayModel:
        return placement.place(elements, outline(source).frequency_hz).array

    return Replay(source, array=placed if placement else None, frame_samples=samples, antennas=antennas)


def check_is_passive(bench: Bench) -> None:
    """A radar's ramps or pulses would show as a crowd of sources."""
    if isinstance(bench, Replay) and bench.setup.waveform is not None:
        raise InputError(f"{bench.path} is a radar's recording: use sparsebeam radar")


def wire(
    stack: ExitStack,
    bench: Bench,
    *,
    record: Path | None = None,
    calibration_file: Path | None = None,
    renew_at_deg: float | None = None,
    channels: int | None = None,
    dwells: int | None = None,
    overwrite: bool = False,
    watch: bool = False,
) -> Chain:
    """The chain that the shared options ask for. `stack` closes it."""
    calibration = calibration_for(bench, calibration_file, renew_at_deg)
    chain = Chain(
        bench,
        calibration or False,
        channels=channels,
        dwells=dwells or 8,
        record=record,
        overwrite=overwrite,
        watch=watch,
    )
    return stack.enter_context(chain)


@contextmanager
def default_loop(
    source: str,
    calibration: Calibration | Path | None,
    max_frequency_hz: float | None,
    patterns: PatternOptions = NO_PATTERNS,
) -> Iterator[Loop]:
    """Open `source`, and give the loop that suits it, with default settings."""
    with open_bench(source, patterns.overrides, needs_frequency=max_frequency_hz is None) as bench:
        yield loop_for(Chain(bench, calibration_for(bench, calibration) or False), max_frequency_hz)


def table(stack: ExitStack, csv_file: Path | None, station: Station, overwrite: bool = False) -> list[Output]:
    """The output of --csv, if that was given."""
    return [] if csv_file is None else [stack.enter_context(csv_writer(csv_file, station, overwrite))]


def served(
    stack: ExitStack,
    address: str | None,
    station: Station,
    finder: DirectionFinder,
    step_hz: float = CHANNEL_STEP_HZ,
) -> list[Output]:
    """The output of --serve, if that was given."""
    if address is None:
        return []
    from ..outputs.server import ROUTES, KrakenServer

    server = stack.enter_context(closing(KrakenServer(address, station, step_hz)))
    plain_console(stderr=True).print("Serving", *(server.url + route for route in ROUTES), soft_wrap=True)
    return [lambda result: server.publish(finder, result)]


def through(outputs: Sequence[Output], results: Iterable[_Result]) -> Iterator[_Result]:
    """Pass the results on, each once every output has had it."""
    for result in results:
        for output in outputs:
            output(result)
        yield result


def calibration_for(
    bench: Bench, given: Calibration | Path | None, renew_at_deg: float | None = None
) -> Calibration | None:
    """That of --calibration, or else the one that the source remembers; renewed first if --renew-at asks."""
    is_declined = given == NO_CALIBRATION
    calibration = chosen_calibration(bench, False if is_declined else given)
    if calibration is None and not is_declined and _has_unknown_phases(bench):
        _warn_of_no_calibration(bench.setup.name)
    if renew_at_deg is None:
        return calibration
    if calibration is None or isinstance(bench, Replay):
        raise InputError(
            "--renew-at measures a live bench's receivers anew: give such a bench, and --calibration"
        )
    return renew(bench, calibration, renew_at_deg)


def check_calibration(bench: Bench) -> Check:
    """The doctor's verdict on the calibration that a bench file names."""
    try:
        calibration = Calibration.stored_in(bench)
        assert calibration is not None
        calibration.check_fits(bench.setup)
    except InputError as error:
        return Check("calibration", "fail", "the bench file's does not apply", str(error))
    if differences := calibration.differences(bench.setup):
        remedy = "Measure again with sparsebeam calibrate, with --renew if only the receivers have changed."
        return Check("calibration", "fail", f"it is stale: {'; '.join(differences)}", remedy)
    return Check("calibration", "pass", f"{bench.setup.calibration_file} fits these devices and settings")


def _has_unknown_phases(bench: Bench) -> bool:
    """Real receivers have, unless they align themselves as a Kraken's do."""
    if not isinstance(bench, LiveBench) or isinstance(bench, MockBench):
        return False
    return not (isinstance(bench.receiver, SelfAligning) and bench.receiver.aligns_phases)


@cache  # a command may open its bench again for each carrier
def _warn_of_no_calibration(name: str) -> None:
    _log.warning(
        "%s runs with no calibration, so the phases of its cables and receivers may turn every bearing: "
        "run sparsebeam calibrate, and give --calibration or the bench file's key calibration",
        name,
    )
