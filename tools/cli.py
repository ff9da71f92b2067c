"""The `sparsebeam` command. Each command's module imports the numerics only when it runs, so help is quick."""

import errno
import gc
import logging
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from .. import __version__, registry
from .._signals import command_is_stopping
from .commands.accept import accept
from .commands.batch import batch
from .commands.beam import beam
from .commands.calibrate import calibrate
from .commands.compare import compare
from .commands.doctor import doctor, with_bare_transmit_named
from .commands.emulate import emulate
from .commands.evaluate import evaluate
from .commands.files import convert, info
from .commands.init import init
from .commands.own_drivers import with_own_drivers
from .commands.pattern import pattern
from .commands.pattern_options import with_pattern_options
from .commands.plan import plan
from .commands.plot import plot
from .commands.radar import radar
from .commands.sense import sense
from .commands.track import track
from .interrupts import stopping_on_signals
from .reproduce.command import reproduce
from .streams import guarded_streams
from .view.command import view

_INTERRUPTED = 130


class _ListingCommand(TyperCommand):
    """Fills `{estimators}` and the like into its help, so that installed packages are searched only then."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        for parameter in self.get_params(ctx):
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""  # a flag takes no value, so <bool> beside it would mislead
            for names in (registry.DESIGNERS, registry.ESTIMATORS, registry.TRACKERS, registry.DRIVERS):
                mark = "{" + names.group.removeprefix("sparsebeam.") + "}"
                if mark in (text := getattr(parameter, "help", None) or ""):
                    parameter.help = text.replace(mark, ", ".join(names))  # type: ignore[attr-defined]
        super().format_help(ctx, formatter)


class _DoctorCommand(_ListingCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, with_bare_transmit_named(args))


app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
_COMMANDS: dict[str, tuple[Callable[..., None], ...]] = {
    "Run a loop": (track, view, radar, sense),
    "At the bench": (plan, init, doctor, calibrate, evaluate, emulate),
    "Beams": (beam, pattern, accept),
    "Files and experiments": (info, compare, convert, plot, batch, reproduce),
}
for _panel, _commands in _COMMANDS.items():
    for _command in _commands:
        _kind = _DoctorCommand if _command is doctor else _ListingCommand
        _reads_no_bench = _command in (init, compare, convert, plot, batch, reproduce)
        _command = with_pattern_options(_command)
        app.command(cls=_kind, rich_help_panel=_panel)(
            _command if _reads_no_bench else with_own_drivers(_command)
        )


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"sparsebeam {__version__}")
        raise typer.Exit


@app.callback()
def _sparsebeam(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Compressive direction finding with phased arrays and SDRs. Try: sparsebeam track mock:phaser"""


def main() -> None:
    # The matrices are small: threads cost them more than they gain.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(50_000)  # or it would comb through numba again and again while that loads
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    try:
        with guarded_streams(), stopping_on_signals():
            app(prog_name="sparsebeam")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)
    except BrokenPipeError:  # the reader, such as `head`, has had enough
        pass
    except MemoryError:
        sys.exit("error: out of memory: take fewer samples, dwells or channels in a frame")
    except Exception as error:
        from ..dsp import SparsebeamError

        if isinstance(error, SparsebeamError):
            sys.exit(f"error: {error}")
        if isinstance(error, OSError) and error.errno in (
            errno.ENOSPC,
            errno.EFBIG,
        ):  # as in a temporary folder
            sys.exit(f"error: cannot write {error.filename or 'a file'}: {error.strerror}. Make room")
        if command_is_stopping():  # an import or a library turned the interrupt into an error of its own
            sys.exit(_INTERRUPTED)
        raise
