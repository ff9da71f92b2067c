"""Pictures as files, and the picture of a run. matplotlib is imported only to draw."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...dsp import InputError
from ...hal.writing import check_writable, write_figures
from ..display.console import needing

_KINDS = (".pdf", ".png", ".svg")
_QUANTITIES = {
    "azimuth_deg": "azimuth, degrees",
    "elevation_deg": "elevation, degrees",
    "range_m": "range, m",
    "range_rate_m_s": "range rate, m/s",
    "frequency_hz": "carrier, Hz",
}
_LEAST_RANGED = 0.05  # of the bearings. Fewer ranges than this are strays, and get no panel.


def check_picture(path: Path, overwrite: bool) -> None:
    """Refuse now, before any measuring, a picture that could not be written."""
    if path.suffix.lower() not in _KINDS:
        raise InputError(f"{path} does not name a kind of picture: end it in .png, .svg or .pdf")
    check_writable(path, overwrite)
    with needing("gui"):
        import matplotlib  # noqa: F401


def new_figure(size_inches: tuple[float, float] = (8, 4)) -> Any:
    """An empty `matplotlib.figure.Figure`, which needs no display."""
    with needing("gui"):
        from matplotlib.figure import Figure

    return Figure(figsize=size_inches, layout="constrained")


def save_picture(figure: Any, path: Path, overwrite: bool, dpi: int = 100) -> None:
    """Write `figure` in the format that the suffix of `path` names."""
    write_figures([figure], path, overwrite, dpi)


def points_of(line: Mapping[str, Any]) -> list[tuple[str, int | None, float, float]]:
    """What a frame adds to a picture. Each point is a quantity, a track's id or None, a time and a value."""
    time_s = float(line["time_s"])
    items = [*line["detections"], *line["tracks"]]
    ids = [int(item["id"]) if "id" in item else None for item in items]
    return [
        (q, id_, time_s, float(item[q]))
        for id_, item in zip(ids, items, strict=True)
        for q in _QUANTITIES
        if item.get(q) is not None
    ]


def draw_run(figure: Any, lines: Iterable[Mapping[str, Any]]) -> None:
    """Draw frames, as `--json` prints them, into an empty `figure`. Each quantity gets a panel against time."""
    series: dict[str, dict[int | None, list[tuple[float, float]]]] = defaultdict(lambda: defaultdict(list))
    flagged_s = []
    for line in lines:
        flagged_s += [float(line["time_s"])] * bool(line.get("flags"))
        for quantity, track, time_s, value in points_of(line):
            series[quantity][track].append((time_s, value))
    if not any(value for points in series["elevation_deg"].values() for _, value in points):
        del series["elevation_deg"]  # a line measures none
    counts = {quantity: sum(map(len, points.values())) for quantity, points in series.items()}
    if counts.get("range_m", 0) < _LEAST_RANGED * counts.get("azimuth_deg", 0):
        series.pop("range_m", None)
    shown = [quantity for quantity in _QUANTITIES if quantity in series] or ["azimuth_deg"]
    figure.set_size_inches(9, 1.4 + 2.6 * len(shown))
    panels = figure.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for axes, quantity in zip(panels, shown, strict=True):
        for track, points in series[quantity].items():
            style = (
                {"ms": 5, "color": "0.75"} if track is None else {"ms": 2, "color": f"C{(track - 1) % 10}"}
            )
            label = "detections" if track is None else f"track {track}" if track <= 10 else None
            axes.plot(*zip(*points, strict=True), ".", label=label, zorder=2 + bool(track), **style)
        if flagged_s:
            at_the_foot = axes.get_xaxis_transform()
            axes.plot(flagged_s, [0.02] * len(flagged_s), "r|", label="flagged frames", transform=at_the_foot)
        axes.set_ylabel(_QUANTITIES[quantity])
        axes.grid(alpha=0.3)
    panels[-1].set_xlabel("time, s")
    if panels[0].has_data():
        panels[0].legend(loc="upper left", bbox_to_anchor=(1, 1), markerscale=2.5)
    else:
        panels[0].text(0.5, 0.5, "Nothing was detected.", ha="center", transform=panels[0].transAxes)
