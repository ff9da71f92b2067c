"""Pictures made of characters, for a terminal: the spectrum over azimuth, and level bars."""

from collections.abc import Sequence

import numpy as np
from rich.text import Text

from ...controllers import FrameResult
from ...dsp import Floats, Integers, angles_deg
from ...dsp.estimation.pictures import decibels

_DEPTH_DB = 30  # that the spectrum shows, below its top
_LEAST_TOP_DB = 10  # or noise alone would fill it
_MARGIN = 8  # characters, for the scale
_MOST_COLUMNS = 121
_EIGHTHS = " ▁▂▃▄▅▆▇█"
_PLAIN_EIGHTHS = " ...::::#"


def spectrum_lines(result: FrameResult, reach_deg: int, width: int, rows: int, plain: bool) -> list[Text]:
    """What the estimator saw from -`reach_deg` to `reach_deg`, with each track's id below. plain: in ASCII."""
    grid, spectrum = result.estimate.grid, result.estimate.spectrum
    sixths = min(width - _MARGIN - 3, _MOST_COLUMNS) // 6  # so that the axis has a mark at each sixth
    if grid is None or spectrum is None or sixths < 2 or rows < 1:
        return []
    columns = 6 * sixths + 1

    def column_of(azimuth_deg: Floats | float) -> Integers:
        return np.clip(np.rint((azimuth_deg / reach_deg + 1) * (columns - 1) / 2), 0, columns - 1).astype(int)

    # A column takes the most of its directions, and one between two directions lies on the line between them.
    highest_db = np.full(columns, -np.inf)
    np.fmax.at(highest_db, column_of(angles_deg(grid)[0]), decibels(spectrum))
    (known,) = np.nonzero(np.isfinite(highest_db))
    if not len(known):
        return []
    level_db = np.interp(np.arange(columns), known, highest_db[known], -np.inf, -np.inf)
    top_db = max(5 * np.ceil(level_db.max() / 5), _LEAST_TOP_DB)
    eighths = np.rint(np.clip(1 + (level_db - top_db) / _DEPTH_DB, 0, 1) * 8 * rows).astype(int)

    blocks = _PLAIN_EIGHTHS if plain else _EIGHTHS
    scale = {0: f"{top_db - _DEPTH_DB:z.0f} dB", rows - 1: f"{top_db:.0f} dB"}
    lines = [
        Text(f"{scale.get(row, ''):>{_MARGIN - 1}} ", "dim")
        + Text("".join(blocks[fill] for fill in np.clip(eighths - 8 * row, 0, 8)), "not dim cyan")
        for row in reversed(range(rows))
    ]
    marks_deg = np.linspace(-reach_deg, reach_deg, 7)[:: 1 if sixths > 5 else 3]
    axis = [(int(column_of(mark_deg)), f"{mark_deg:z.0f}°") for mark_deg in marks_deg]
    ids = [
        (int(column_of(track.azimuth_deg)), f"{'^' if plain else '▲'}{track.id}") for track in result.tracks
    ]
    centred = [(column - (len(text) - 1) // 2, text) for column, text in axis]
    return [*lines, Text(_placed(ids), "bold green"), Text(_placed(centred), "dim")]


def level_bar(level_db: float, low_db: float, high_db: float, width: int, style: str, plain: bool) -> Text:
    filled = round(width * float(np.clip((level_db - low_db) / (high_db - low_db), 0, 1)))
    full, empty = "#." if plain else "■·"
    return Text.assemble((full * filled, style), (empty * (width - filled), "dim"))


def _placed(labels: Sequence[tuple[int, str]]) -> str:
    """Each label from its column on, or straight after the one before."""
    line = ""
    for column, label in sorted(labels):
        line = line.ljust(_MARGIN + column) + label
    return line
