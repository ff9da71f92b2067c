"""The report on a run: its tracks and detections against time."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np

from ...report import FAIL, SERIES, Chart, Report, Table, counted

_QUANTITIES = {  # name, unit, and the factor to that unit
    "azimuth_deg": ("Azimuth", "°", 1.0),
    "elevation_deg": ("Elevation", "°", 1.0),
    "range_m": ("Range", "m", 1.0),
    "range_rate_m_s": ("Range rate", "m/s", 1.0),
    "frequency_hz": ("Carrier", "MHz", 1e-6),
}
_LEAST_RANGED = 0.05  # of the bearings. Fewer ranges than this are strays, and get no chart.
_MOST_VECTOR_POINTS = 5000  # more make a PDF or SVG slow to open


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


class Run:
    """Frames, as `--json` prints them, sorted by quantity and track."""

    def __init__(self, lines: Iterable[Mapping[str, Any]]) -> None:
        series: dict[str, dict[int | None, list[tuple[float, float]]]] = defaultdict(
            lambda: defaultdict(list)
        )
        self._times_s: list[float] = []
        self._flagged_s: list[float] = []
        self._flags: Counter[str] = Counter()
        for line in lines:
            self._times_s.append(float(line["time_s"]))
            self._flagged_s += self._times_s[-1:] * bool(line.get("flags"))
            self._flags.update(map(str, line.get("flags") or ()))
            for quantity, track, time_s, value in points_of(line):
                series[quantity][track].append((time_s, value * _QUANTITIES[quantity][2]))
        if not any(value for points in series["elevation_deg"].values() for _, value in points):
            del series["elevation_deg"]  # a line measures none
        counts = {quantity: sum(map(len, points.values())) for quantity, points in series.items()}
        if counts.get("range_m", 0) < _LEAST_RANGED * counts.get("azimuth_deg", 0):
            series.pop("range_m", None)
        self._series = {quantity: dict(series[quantity]) for quantity in _QUANTITIES if quantity in series}
        self._times_of = {
            track: [time_s for time_s, _ in points]
            for tracks in reversed(self._series.values())
            for track, points in tracks.items()
            if track is not None
        }
        longest = sorted(self._times_of, key=lambda track: -len(self._times_of[track]))
        self._named = sorted(longest[: len(SERIES)])

    def report(self, name: str, facts: Mapping[str, str]) -> Report:
        frames = counted(len(self._times_s), "frame")
        span_s = max(self._times_s, default=0) - min(self._times_s, default=0)
        flags = ", ".join(f"{flag.replace('_', ' ')} ({count})" for flag, count in self._flags.most_common())
        return Report(
            title="Tracks and detections",
            subject=name,
            verdict=f"{counted(len(self._times_of), 'track')} in {frames}"
            if self._series
            else f"Nothing was detected in {frames}",
            summary=f"Flagged frames: {flags}." if flags else "No frame was flagged.",
            facts={"Duration": f"{span_s:.2f} s", **facts},
            time=None,
            blocks=[self._table(), *self.charts()],
        )

    def charts(self) -> list[Chart]:
        return [
            Chart(f"{name} against time", partial(self._draw, key), "Time (s)", f"{name} ({unit})", wide=True)
            for key, (name, unit, _) in _QUANTITIES.items()
            if key in self._series
        ]

    def _table(self) -> Table:
        rows = []
        for track in self._named:
            times_s = self._times_of[track]
            last = [f"{s[track][-1][1]:z.2f}" if track in s else "" for s in self._series.values()]
            rows.append((str(track), f"{times_s[0]:.2f}", f"{times_s[-1]:.2f}", str(len(times_s)), *last))
        ends = [f"Last {_QUANTITIES[key][0].lower()} ({_QUANTITIES[key][1]})" for key in self._series]
        title = "Tracks" if len(rows) == len(self._times_of) else f"The {len(rows)} longest tracks"
        return Table(title, ("Track", "From (s)", "To (s)", "Frames", *ends), rows)

    def _draw(self, quantity: str, axes: Any) -> None:
        for track, points in self._series[quantity].items():
            if track is None:
                style = {"ms": 7, "color": "0.8", "label": "Detections", "zorder": 2}
            elif track in self._named:
                style = {"ms": 3, "color": SERIES[self._named.index(track)], "label": f"Track {track}"}
            else:
                style = {"ms": 3, "color": "0.45", "label": "Other tracks"}
            is_large = len(points) > _MOST_VECTOR_POINTS
            axes.plot(*np.transpose(points), ".", **{"zorder": 3, "rasterized": is_large} | style)
        if flagged_s := self._flagged_s:
            foot = {
                "transform": axes.get_xaxis_transform(),
                "rasterized": len(flagged_s) > _MOST_VECTOR_POINTS,
            }
            axes.plot(flagged_s, [0.015] * len(flagged_s), "|", color=FAIL, label="Flagged frames", **foot)
        axes.margins(y=0.1)
