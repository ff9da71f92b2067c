"""What the shared options put between a bench and its loop."""

from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

from ..calibration import Calibrated, Calibration, renew
from ..dsp import InputError
from ..hal import Bench, Recorder, Replay, SoftwareCombiner


class Wired(NamedTuple):
    bench: Bench
    recorder: Recorder | None
    calibration: Calibration | None


def wire(
    stack: ExitStack,
    bench: Bench,
    *,
    record: Path | None = None,
    calibration_file: Path | None = None,
    renew_at_deg: float | None = None,
    channels: int | None = None,
    dwells: int | None = None,
) -> Wired:
    """Software combiner, recorder and calibration, in that order, each if it is asked for. `stack` closes them."""
    calibration = chosen_calibration(bench, calibration_file, renew_at_deg)
    if channels is not None:
        bench = SoftwareCombiner(bench, channels, dwells or 8)
    recorder = None
    if record is not None:  # inside the calibration, so that it keeps Φ and the samples as they came
        stored = None if calibration is None else calibration.to_json()
        bench = recorder = stack.enter_context(Recorder(bench, record, calibration=stored))
    return Wired(bench if calibration is None else Calibrated(bench, calibration), recorder, calibration)


def chosen_calibration(bench: Bench, path: Path | None, renew_at_deg: float | None) -> Calibration | None:
    """That of --calibration, or else the one that a recording holds; renewed first if --renew-at asks."""
    calibration = Calibration.stored_in(bench) if path is None else Calibration.load(path)
    if renew_at_deg is None:
        return calibration
    if calibration is None or isinstance(bench, Replay):
        raise InputError(
            "--renew-at measures a live bench's receivers anew: give such a bench, and --calibration"
        )
    return renew(bench, calibration, renew_at_deg)
