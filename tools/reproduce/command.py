"""`sparsebeam reproduce`: rerun a publication's experiments, and judge its claims."""

from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from ..commands import options

# Each is a module of this package, with a function `run` that is an `Experiment`.
EXPERIMENTS = {
    name: name.replace("-", "_") for name in ("adaptive-phi", "carrier-doa", "clutter-sbl", "pulse-doppler")
}


def reproduce(
    name: Annotated[
        str, typer.Argument(help=f"{' or '.join(EXPERIMENTS)}.", metavar="NAME", show_default=False)
    ],
    quick: Annotated[bool, typer.Option("--quick", help="Fewer trials: under a minute.")] = False,
    json_lines: options.JsonLines = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="For the table and figures. Otherwise a new one in reproduced/."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Draw other trials.")] = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    resume: options.Resume = False,
    max_trials: Annotated[
        int | None,
        typer.Option("--trials", min=1, metavar="N", help="At most this many trials in each study."),
    ] = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rerun a publication's experiments. Exits with 1 if a required claim fails."""
    from ...dsp import InputError, unknown_name
    from ..cluster import pool
    from ..display.console import announce_compiling, plain_console, with_progress
    from .results import ResultFolder, claim_json, claim_text
    from .runner import Claim, Experiment, Plot, Runner, StudyRow

    if name not in EXPERIMENTS:
        raise InputError(unknown_name("experiment", name, EXPERIMENTS))
    experiment: Experiment = import_module(f".{EXPERIMENTS[name]}", __package__).run
    folder = ResultFolder(name, out, resume=resume, overwrite=overwrite)
    findings = []
    try:
        with (
            announce_compiling(),
            pool(folder.journal, resume=resume, workers=workers, scheduler=scheduler) as running,
        ):
            runner = Runner(seed, quick, with_progress, running.map, max_trials)
            for finding in experiment(runner):
                findings.append(finding)
                if isinstance(finding, Claim):
                    line = claim_json(finding, runner.judged_on)
                    folder.add_claim(line)
                    print(line if json_lines else claim_text(finding), flush=True)
    finally:  # an interrupted run keeps the studies that it finished
        if findings:
            folder.write_table([finding for finding in findings if isinstance(finding, StudyRow)])
            folder.write_plots([finding for finding in findings if isinstance(finding, Plot)])

    verdicts = [bool(claim.holds) for claim in findings if isinstance(claim, Claim) and claim.required]
    plain_console(stderr=True).print(
        f"{sum(verdicts)} of {len(verdicts)} required claims hold, judged on {runner.judged_on}. "
        f"The results are in {folder.path}",
        soft_wrap=True,
    )
    if not all(verdicts):
        raise typer.Exit(1)
