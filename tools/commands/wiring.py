"""What the shared options put between a bench and its loop."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from ...calibration import Calibrated, Calibration, Deskewed, renew
from ...controllers import DirectionFinder, Loop, loop_for
from ...dsp import ArrayModel, InputError
from ...hal import Bench, LiveBench, MockBench, Recorder, Replay, SoftwareCombiner, open_bench
from ...hal.foreign import Placement
from ...hal.recording import find_recording, is_recording
from ...hal.recording.outline import outline
from ..display.console import plain_console
from ..outputs.kraken import CHANNEL_STEP_HZ
from ..outputs.station import Station
from ..outputs.tables import csv_writer

Output = Callable[[Any], None]
"""A function that is called with each result of a loop."""
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


class Wired(NamedTuple):
    bench: Bench
    recorder: Recorder | None
    calibration: Calibration | None


def open_source(source: str, overrides: dict[str, Any], samples: int | None, placement: Placement) -> Bench:
    """`open_bench`, with the length of a frame and the elements' places that a recording may lack."""
    if not is_recording(find_recording(source)):
        if placement:
            raise InputError(
                f"--line, --ring and --geometry are for a recording: set the array in {source} itself"
            )
        return open_bench(source, overrides if samples is None else overrides | {"samples": samples})
    if overrides or not (placement or samples):
        return open_bench(source, overrides)

    def placed(elements: int) -> ArrayModel:
        return placement.place(elements, outline(source).frequency_hz).array

    return Replay(source, array=placed if placement else None, frame_samples=samples)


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
) -> Wired:
    """Software combiner, recorder and calibration, in that order, each if it is asked for. `stack` closes them."""
    calibration = chosen_calibration(bench, calibration_file, renew_at_deg)
    if channels is not None:
        bench = combined_in_software(bench, channels, dwells or 8, calibration)
    recorder = None
    if record is not None:  # inside the calibration, so that it keeps Φ and the samples as they came
        stored = None if calibration is None else calibration.to_json()
        bench = recorder = stack.enter_context(
            Recorder(bench, record, calibration=stored, overwrite=overwrite)
        )
    if calibration is not None:
        bench = Calibrated(bench, calibration, watch=watch)
    return Wired(bench, recorder, calibration)


def combined_in_software(bench: Bench, channels: int, dwells: int, calibration: Calibration | None) -> Bench:
    """A calibration's channel delays are removed first, since that cannot be done once the channels are summed."""
    if calibration is not None and calibration.full_array:
        bench = Deskewed(bench, calibration)
    return SoftwareCombiner(bench, channels, dwells)


@contextmanager
def default_loop(
    source: str, calibration: Calibration | Path | None, max_frequency_hz: float | None
) -> Iterator[Loop]:
    """Open `source`, and give the loop that suits it, with default settings."""
    with open_bench(source, needs_frequency=max_frequency_hz is None) as bench:
        if not isinstance(calibration, Calibration):
            calibration = chosen_calibration(bench, calibration, None)
        yield loop_for(bench if calibration is None else Calibrated(bench, calibration), max_frequency_hz)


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


def chosen_calibration(bench: Bench, path: Path | None, renew_at_deg: float | None) -> Calibration | None:
    """That of --calibration, or else the one that a recording holds; renewed first if --renew-at asks."""
    calibration = Calibration.stored_in(bench) if path is None else Calibration.load(path)
    if calibration is None and isinstance(bench, LiveBench) and not isinstance(bench, MockBench):
        _warn_of_no_calibration(bench.setup.name)
    if renew_at_deg is None:
        return calibration
    if calibration is None or isinstance(bench, Replay):
        raise InputError(
            "--renew-at measures a live bench's receivers anew: give such a bench, and --calibration"
        )
    return renew(bench, calibration, renew_at_deg)


@cache  # a command may open its bench again for each carrier
def _warn_of_no_calibration(name: str) -> None:
    _log.warning(
        "%s runs with no calibration, so the phases of its cables and receivers may turn every bearing: "
        "run sparsebeam calibrate, and give --calibration",
        name,
    )
