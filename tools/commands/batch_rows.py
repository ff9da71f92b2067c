"""A recording summed up in one row. docs/recordings.md describes the columns."""

import logging
import threading
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ...calibration import Calibration
from ...controllers import Result
from ...controllers.screening import says_something
from ...dsp import InputError, SparsebeamError, wrap_deg
from ...hal.recording import find_recording, is_recording
from ...hal.recording.layout import sigmf_paths
from .pattern_options import NO_PATTERNS, PatternOptions
from .wiring import NO_CALIBRATION, default_loop

Cells = dict[str, Any]

_MOST_WARNINGS = 1000
_MEDIANS = ("azimuth_deg", "elevation_deg", "std_deg", "snr_db", "range_m", "frequency_hz")
COLUMNS = (
    "recording",
    "frames",
    "frames_detected",
    *_MEDIANS,
    "tracks",
    "last_tracks",
    "flags",
    "warnings",
    "error",
)


class Job(NamedTuple):
    """One recording to run. `stamp` changes with its files, so that a resumed run does not trust an old row."""

    name: str
    path: str
    stamp: tuple[tuple[int, int], ...]
    calibration: dict[str, Any] | None  # None for the recording's own, and empty for none at all
    max_frequency_hz: float | None
    patterns: PatternOptions = NO_PATTERNS

    @classmethod
    def of(
        cls,
        path: Path,
        calibration: dict[str, Any] | None,
        max_frequency_hz: float | None,
        patterns: PatternOptions = NO_PATTERNS,
    ) -> Self:
        states = (file.stat() for file in (path, sigmf_paths(path)[1], *patterns.files) if file.exists())
        stamp = tuple((state.st_size, state.st_mtime_ns) for state in states)
        return cls(str(path), str(path.absolute()), stamp, calibration, max_frequency_hz, patterns)


def recordings_in(paths: Sequence[Path]) -> list[Path]:
    """The recordings at or below `paths`. Those that lie beside a collection count as its parts."""
    found = []
    for path in paths:
        inside = sorted(p for p in path.rglob("*") if is_recording(p) and not p.name.startswith("._"))
        collected = {p.parent for p in inside if p.suffix.lower() == ".sigmf-collection"}
        for file in inside:
            kind = file.suffix.lower()
            if kind != ".sigmf-data" and not (kind == ".sigmf-meta" and file.parent in collected):
                found.append(file)
        found += [] if path.is_dir() else [Path(find_recording(path))]
    if not found:
        raise InputError(f"there is no recording in {', '.join(map(str, paths))}: check the path")
    return list(dict.fromkeys(found))


def summarise(job: Job) -> Cells:
    """Run the loop that suits the recording. What goes wrong is told in the row."""
    warnings = BufferingHandler(_MOST_WARNINGS)
    log = logging.getLogger("sparsebeam")
    log.addHandler(warnings)
    try:
        if not is_recording(job.path):
            raise InputError(f"{job.name} is no recording: give a .sigmf-meta, a collection or an archive")
        calibration: Calibration | Path | None = None if job.calibration is None else NO_CALIBRATION
        if job.calibration:
            calibration = Calibration.from_json(job.calibration, "the calibration")
        with default_loop(job.path, calibration, job.max_frequency_hz, job.patterns) as loop:
            row = _summed(loop.run())
    except SparsebeamError as error:
        row = {"error": str(error)}
    except Exception as error:  # noqa: BLE001, since nothing in one file may stop the rest
        row = {"error": f"{job.name}: {error!r}. This is a fault of sparsebeam: please report it"}
    finally:
        log.removeHandler(warnings)
    own = (record.getMessage() for record in warnings.buffer if record.thread == threading.get_ident())
    return {"recording": job.name, "warnings": " ".join(own)} | row


def killed(job: Job) -> Cells:
    """The row of a recording on which every worker died."""
    return {
        "recording": job.name,
        "error": f"{job.name} killed every worker that read it: give them more memory",
    }


def _summed(results: Iterable[Result]) -> Cells:
    frames = detected = 0
    track_ids: set[int] = set()
    flags = Counter[str]()
    values = defaultdict(list)
    last: Sequence[Any] = ()
    for result in results:
        last = result.tracks
        frames += 1
        track_ids.update(track.id for track in last)
        flags.update(result.flags)
        if says_something(result.detections, result.flags):
            detected += 1
            for key in _MEDIANS:
                if (value := getattr(result.detections[0], key, None)) is not None:
                    values[key].append(value)
    medians = {key: float(np.median(each)) for key, each in values.items()}
    if azimuths_deg := values.get("azimuth_deg"):  # about their mean direction, or ±180° would split them
        mean_deg = float(np.angle(np.exp(1j * np.radians(azimuths_deg)).sum(), deg=True))
        medians["azimuth_deg"] = wrap_deg(
            mean_deg + float(np.median([wrap_deg(a - mean_deg) for a in azimuths_deg]))
        )
    return {key: round(value, 4) for key, value in medians.items()} | {
        "frames": frames,
        "frames_detected": detected,
        "tracks": len(track_ids),
        "last_tracks": " ".join(
            f"#{t.id}:{t.range_m if hasattr(t, 'range_m') else t.azimuth_deg:.2f}" for t in last
        ),
        "flags": " ".join(f"{flag}:{count}" for flag, count in sorted(flags.items())),
    }
