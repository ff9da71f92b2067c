"""What the results of all loops share, and results as plain data: a dictionary for a frame, a table for a run."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

_MOST_SHOWN = 4  # detections, and tracks, in a repr


@runtime_checkable
class Result(Protocol):
    """What a loop makes of one frame: a `FrameResult`, a `RadarResult`, a `SensingResult` or your own."""

    @property
    def frame(self) -> int:
        """The frame's number, from 0."""

    @property
    def time_s(self) -> float:
        """The time of its first sample."""

    @property
    def flags(self) -> tuple[str, ...]:
        """Short words for what was wrong with it."""

    @property
    def detections(self) -> Sequence[Any]:
        """What it shows, strongest first. Each has `azimuth_deg` and `snr_db`, and what else its loop measures."""

    @property
    def tracks(self) -> Sequence[Any]:
        """The confirmed tracks, each with an `id`. A loop that does not track has none."""


class Described:
    """Gives a result `to_dict`, and a repr of one line in place of all its samples."""

    def to_dict(self: Any) -> dict[str, Any]:
        """The line that `--json` prints. docs/outputs.md describes each key."""
        return plain_dict(self)

    def __repr__(self: Any) -> str:
        return (
            f"<{type(self).__name__} frame {self.frame} at {self.time_s:.3f} s: "
            f"detections [{_listed(self.detections)}], tracks [{_listed(self.tracks)}]"
            f"{''.join(f', {flag}' for flag in self.flags)}>"
        )


def plain_dict(result: Result) -> dict[str, Any]:
    """The keys that every loop's results have."""
    return {
        "frame": result.frame,
        "time_s": round(result.time_s, 9),
        "flags": result.flags,
        "detections": [known(vars(detection)) for detection in result.detections],
        "tracks": [known(vars(track)) for track in result.tracks],
    }


def as_dict(result: Result) -> dict[str, Any]:
    """`to_dict`, also for a result of your own that has none."""
    return result.to_dict() if isinstance(result, Described) else plain_dict(result)


def as_table(results: Iterable[Result]) -> list[dict[str, Any]]:
    """A row for each detection and track, and one for a frame with neither. `pandas.DataFrame` takes it as it is."""
    return [row for result in results for row in rows_of(as_dict(result))]


def rows_of(line: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The rows of one frame's dictionary. `kind` is detection, track or none."""
    found = [{"kind": kind} | item for kind in ("detection", "track") for item in line[f"{kind}s"]]
    for item in found or [{"kind": "none"}]:
        yield {"frame": line["frame"], "time_s": line["time_s"]} | item | {"flags": " ".join(line["flags"])}


def known(keys: Mapping[str, Any]) -> dict[str, Any]:
    """What a bench cannot measure is left out."""
    return {key: value for key, value in keys.items() if value is not None}


def _listed(items: Any) -> str:
    more = [f"and {len(items) - _MOST_SHOWN} more"] if len(items) > _MOST_SHOWN else []
    return ", ".join([_place(known(vars(item))) for item in items[:_MOST_SHOWN]] + more)


def _place(item: Mapping[str, Any]) -> str:
    forms = {"id": "#{}", "frequency_hz": "{:.6g} Hz", "range_m": "{:.1f} m", "azimuth_deg": "{:+.2f}°"}
    words = [form.format(item[key]) for key, form in forms.items() if key in item]
    if abs(item.get("elevation_deg", 0)) >= 0.005:
        words.append(f"el {item['elevation_deg']:+.2f}°")
    return " ".join(words)
