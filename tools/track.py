"""`sparsebeam track`: its options, and the bench and loop that they stand for."""

from contextlib import ExitStack
from typing import Annotated

import typer

from . import options

_STAGES, _SIGNAL = "Stages of the loop", "Which signal"


def track(
    source: options.Source,
    frames: options.Frames = None,
    json_lines: options.JsonLines = False,
    record: options.Record = None,
    calibration_file: options.CalibrationFile = None,
    renew_at: options.RenewAt = None,
    channels: Annotated[
        int | None,
        typer.Option(min=1, metavar="M", help="Combine a full array into M channels, in software."),
    ] = None,
    dwells: Annotated[int | None, typer.Option(min=1, metavar="T", help="Dwells in a frame.")] = None,
    emitters: options.Emitters = None,
    uncalibrated: options.Uncalibrated = False,
    seed: options.Seed = None,
    design: Annotated[
        str,
        typer.Option(help="adaptive, closed-form, printed, random or gaussian.", rich_help_panel=_STAGES),
    ] = "adaptive",
    estimator: Annotated[
        str,
        typer.Option(
            help="sbl, omp or l1; or bartlett, mvdr, music, smoothed-music or root-music.",
            rich_help_panel=_STAGES,
        ),
    ] = "sbl",
    tracker: Annotated[
        str,
        typer.Option(help="ekf, ukf, particle, printed-particle or bootstrap.", rich_help_panel=_STAGES),
    ] = "ekf",
    prior_shape: Annotated[
        str, typer.Option("--prior", help="Round each track: gaussian or box.", rich_help_panel=_STAGES)
    ] = "gaussian",
    adaptive_grid: Annotated[
        bool,
        typer.Option("--adaptive-grid", help="Search finely round the tracks.", rich_help_panel=_STAGES),
    ] = False,
    band: Annotated[
        str,
        typer.Option(help="auto, whole, or the strongest narrow signal: strongest.", rich_help_panel=_SIGNAL),
    ] = "auto",
    offset_hz: Annotated[
        float | None,
        typer.Option(
            help="Follow the signal nearest this offset from the centre frequency.", rich_help_panel=_SIGNAL
        ),
    ] = None,
    bandwidth_hz: Annotated[
        float | None, typer.Option(help="The width to keep round that signal.", rich_help_panel=_SIGNAL)
    ] = None,
    keep_dc: Annotated[
        bool,
        typer.Option(
            "--keep-dc", help="For a source exactly on the centre frequency.", rich_help_panel=_SIGNAL
        ),
    ] = False,
) -> None:
    """Find and track the directions of sources."""
    from ..calibration import Calibrated
    from ..controllers import DirectionFinder
    from ..dsp import BandSelector
    from ..hal import MockBench, Recorder, SoftwareCombiner, open_bench
    from .calibrate_choice import chosen_calibration
    from .track_display import show_run

    selector = BandSelector(band, offset_hz=offset_hz, bandwidth_hz=bandwidth_hz, keep_dc=keep_dc)
    overrides = options.simulation_overrides(emitters, uncalibrated, seed)
    if dwells is not None and channels is None:
        overrides["dwells"] = dwells
    with ExitStack() as stack:
        bench = stack.enter_context(open_bench(source, overrides))
        truth = bench.truth if isinstance(bench, MockBench) else None
        calibration = chosen_calibration(bench, calibration_file, renew_at)
        if channels is not None:
            bench = SoftwareCombiner(bench, channels, dwells or 8)
        # The recorder stands inside the calibration, so that it keeps Φ and the samples as they came.
        stored = None if calibration is None else calibration.to_json()
        recorder = (
            None if record is None else stack.enter_context(Recorder(bench, record, calibration=stored))
        )
        bench = recorder or bench
        if calibration is not None:
            bench = Calibrated(bench, calibration)
        finder = DirectionFinder(
            bench,
            design=design,
            estimator=estimator,
            tracker=tracker,
            band=selector,
            prior_shape=prior_shape,
            adaptive_grid=adaptive_grid,
        )
        show_run(finder, frames, json_lines, truth, recorder=recorder)
