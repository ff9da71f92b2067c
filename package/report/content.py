"""What a report says, apart from its layout. All text is shown as it is, and is never taken for markup."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from ..dsp import InputError
from ..hal.disk.writing import check_writable


class Flagged(str):
    """The text of a table's cell that must catch the eye."""


Cell = str | bool
"""Text, or whether a limit is met, which shows as Pass or Fail."""


@dataclass(frozen=True)
class Table:
    """Columns of numbers are aligned right. A table without rows is left out, and so is a column without text."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""

    def filled_columns(self) -> list[tuple[Any, ...]]:
        """Each column that has text: its name, then its cells."""
        columns = zip(self.columns, *self.rows, strict=True)
        return [column for column in columns if any(cell != "" for cell in column[1:])]


@dataclass(frozen=True)
class Chart:
    """One plot. `draw` gets matplotlib axes, and the chart is left out if it draws no data.

    Labelled artists make a legend below the plot. An image gets a colour bar, named by the image's label.
    wide: it fills the page's width, and is taller. Otherwise two charts in a row stand side by side.
    """

    title: str
    draw: Callable[[Any], object]
    x_label: str = ""
    y_label: str = ""
    wide: bool = False
    caption: str = ""


@dataclass(frozen=True)
class Notes:
    """Paragraphs under a heading. Without any, the heading is left out too."""

    title: str
    paragraphs: Sequence[str]


@dataclass(frozen=True)
class Report:
    """A document to hand on.

    subject: the board or bench. verdict: the result in a few words. summary: a sentence that supports it.
    passed: colours the verdict green or red. None is for a result that no limit applies to.
    facts: names and values, such as the calibration and the carrier. The date and the version are added.
    time: of the measurement, or None if that is unknown. The report's own date is then shown.
    """

    title: str
    subject: str
    verdict: str
    summary: str = ""
    passed: bool | None = None
    facts: Mapping[str, str] = field(default_factory=dict)
    blocks: Sequence[Table | Chart | Notes] = ()
    time: datetime | None = field(default_factory=lambda: datetime.now(UTC))

    def write(self, path: str | Path, overwrite: bool = False) -> None:
        """Write it whole, as the suffix of `path` says: .pdf, .png or .svg."""
        check_report(Path(path), overwrite)
        from .layout import write

        write(self, Path(path), overwrite)


def check_report(path: Path, overwrite: bool) -> None:
    """Refuse now, before any measuring, a report or picture that could not be written."""
    if path.suffix.lower() not in (".pdf", ".png", ".svg"):
        raise InputError(f"{path} names no kind of picture: end it in .pdf, .png or .svg")
    check_writable(path, overwrite)
    _check_matplotlib()


def figure_of_charts(charts: Sequence[Chart]) -> Any:
    """A `matplotlib.figure.Figure` with these charts alone, as a report would show them."""
    _check_matplotlib()
    from .layout import bare_figure

    return bare_figure(charts)


def _check_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise InputError("matplotlib is not installed: pip install 'sparsebeam[gui]'") from error
