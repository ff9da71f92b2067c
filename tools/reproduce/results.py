"""Where an experiment's findings go: lines for its claims, a table, and figures."""

import csv
import json
import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import IO, Any

import numpy as np

from ...dsp import InputError
from ...dsp.intervals import Interval
from ...hal.disk.writing import check_writable
from .runner import Claim, Plot, StudyRow, Value

_log = logging.getLogger(__name__)


def claim_json(claim: Claim, judged_on: str) -> str:
    """A claim as a JSON line. An interval `x` gives the keys `x`, `x_low` and `x_high`, and NaN gives null."""
    verdict = {"claim": claim.text, "required": claim.required, "holds": bool(claim.holds)}
    return json.dumps(verdict | _flat(claim.figures) | {"judged_on": judged_on}, allow_nan=False)


def claim_text(claim: Claim) -> str:
    """A claim for the terminal: its verdict, then a line for each figure."""
    failure = "FAILS" if claim.required else "fails"
    verdict = "holds" if claim.holds else failure
    lines = [f"{verdict}  {claim.text}{'' if claim.required else ' [not required]'}"]
    for name, value in claim.figures.items():
        lines.append(f"         {name}: {f'{value:.3g}' if isinstance(value, float) else value}")
    return "\n".join(lines)


class ResultFolder:
    """Writes NAME.jsonl, NAME.csv and NAME-*.png, and over a file that is there only with `overwrite`."""

    def __init__(
        self, name: str, path: Path | None, *, overwrite: bool = False, resume: bool = False
    ) -> None:
        """Make the folder, and claim the files of the experiment `name` in it.

        path: without one, a new folder is made: reproduced/NAME, or else NAME-2 and so on.
        resume: what an interrupted run wrote is made anew from its journal.
        """
        if resume and path is None:
            raise InputError("say which run to resume: give its folder with --out")
        self._name = name
        self.path = path or next(folder for folder in _default_folders(name) if not folder.exists())
        self._earlier: list[Path] = []  # an earlier run's results, which stay until this run has one
        self.journal = self.path / f"{name}.journal"
        with self._explained():
            self.path.mkdir(parents=True, exist_ok=True)
            if overwrite and not resume:
                self.journal.unlink(missing_ok=True)
            # A clash of names is reported before the trials, so that none is run in vain.
            for pattern in (f"{name}.jsonl", f"{name}.csv", f"{name}-*.png"):
                for taken in self.path.glob(pattern):
                    if not (overwrite or (resume and self.journal.exists())):
                        remedy = "add --resume" if self.journal.exists() else "add --overwrite"
                        raise InputError(
                            f"{taken} is there from an earlier run: {remedy}, or give another --out"
                        )
                    self._earlier.append(taken)
        check_writable(self.path / f"{name}.jsonl", overwrite=True)

    def add_claim(self, line: str) -> None:
        """Append a line from `claim_json` to NAME.jsonl."""
        with self._open(".jsonl", "a") as file:
            print(line, file=file)

    def write_table(self, rows: Sequence[StudyRow]) -> None:
        """Write NAME.csv, with every column that any row has."""
        lines = [{"study": row.study} | _flat(row.cells) for row in rows]
        with self._open(".csv", "x") as file:
            table = csv.DictWriter(file, list(dict.fromkeys(column for line in lines for column in line)))
            table.writeheader()
            table.writerows(lines)

    def write_plots(self, plots: Sequence[Plot]) -> None:
        """Draw each plot into a PNG file, if matplotlib is installed."""
        if plots and find_spec("matplotlib") is None:
            _log.warning("no figures were drawn. They need matplotlib: pip install 'sparsebeam[gui]'")
            return
        for plot in plots:
            from matplotlib.figure import Figure

            figure = Figure(figsize=plot.size_inches, layout="constrained")
            plot.draw(figure)
            with self._explained(), (self.path / f"{self._name}-{plot.name}.png").open("xb") as file:
                figure.savefig(file, format="png", dpi=100)

    @contextmanager
    def _open(self, suffix: str, mode: str) -> Iterator[IO[str]]:
        path = self.path / f"{self._name}{suffix}"
        with self._explained():
            while self._earlier:
                self._earlier.pop().unlink(missing_ok=True)
        with self._explained(), path.open(mode, encoding="utf-8", newline="") as file:
            yield file

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot write {error.filename or self.path}: {error.strerror}. Give another folder with --out"
            ) from error


def _default_folders(name: str) -> Iterator[Path]:
    yield Path("reproduced", name)
    for run in count(2):
        yield Path("reproduced", f"{name}-{run}")


def _flat(values: Mapping[str, Value]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Interval):
            flat |= {name: value.value, f"{name}_low": value.low, f"{name}_high": value.high}
        else:
            flat[name] = value.item() if isinstance(value, np.generic) else value
    return {name: None if isinstance(v, float) and not math.isfinite(v) else v for name, v in flat.items()}
