"""`track --extract`: each track's signal as a SigMF recording of its own."""

import glob
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from ...controllers import DirectionFinder, Extractor, FrameResult, Segment
from ...dsp import ArrayModel, Dwell
from ...hal import Frame
from ...hal.disk.writing import check_writable
from ...hal.recording.layout import sigmf_paths
from ...hal.recording.record import check_is_not_source
from ...hal.recording.writer import SigmfWriter, bearing_keys
from ..display.console import plain_console

_ONE_CHANNEL = np.ones((1, 1), complex)


@contextmanager
def extract_writer(
    base: Path, finder: DirectionFinder, keep_dc: bool = False, overwrite: bool = False
) -> Iterator[Callable[[FrameResult], None]]:
    """Give a function that appends a result's signals to BASE-ID.sigmf-meta. Each file is valid after every frame."""
    stem = _stem(base)
    for path in extract_files(base):
        check_writable(path, overwrite)
    earlier = [path for path in extract_files(base) if path.exists()]
    for path in earlier:
        check_is_not_source(finder.bench, path)
    source = finder.bench.setup
    setup = replace(source, array=ArrayModel([[0, 0, 0]]), channels=1, full_array=True, datatype="cf32_le")
    extractor = Extractor(finder, keep_dc=keep_dc)
    # Only a recording from another program can be of unknown date.
    epoch = source.start_time or (datetime.now(UTC) if source.conditions else None)
    writers: dict[int, SigmfWriter] = {}

    def write(result: FrameResult) -> None:
        segments = sorted(extractor.extract(result), key=lambda segment: segment.track_id)
        while segments and earlier:  # all of them go, or an old track would pass for one of this run
            earlier.pop().unlink(missing_ok=True)
        for track_id, of_track in itertools.groupby(segments, lambda segment: segment.track_id):
            if track_id not in writers:
                writers[track_id] = SigmfWriter(f"{stem}-{track_id}.sigmf-meta")
                finishing.callback(writers[track_id].finish)
            parts = list(of_track)
            dwells = tuple(
                Dwell(_ONE_CHANNEL, p.samples[None], p.index / setup.sample_rate_hz) for p in parts
            )
            frame = Frame(dwells, result.time_s, parts[-1].frequency_hz, result.flags)
            writers[track_id].append(setup, frame, None, [_keys(part, epoch) for part in parts])
        for ended in writers.keys() - {track.id for track in result.tracks}:
            writers[ended].finish()  # a long run must not hold a file open for every track it ever had

    with ExitStack() as finishing:
        yield write
    names = ", ".join(str(writer.paths[0]) for writer in writers.values())
    said = f"Extracted {names}" if names else "No track was confirmed, so nothing was extracted."
    if earlier:
        said += f" The files {stem}-ID are those of an earlier run."
    plain_console(stderr=True).print(said, soft_wrap=True)


def extract_files(base: Path | None, planned: Iterable[Path | None] = ()) -> list[Path]:
    """The ids are not known yet, so these are the first track's, and those of any id that exist or are `planned`."""
    if base is None:
        return []
    folder = Path(_stem(base)).parent
    name = Path(_stem(base)).name
    others = [path for path in planned if path and path.parent.resolve() == folder.resolve()]
    paths = {*folder.glob(f"{glob.escape(name)}-*"), *sigmf_paths(folder / f"{name}-1"), *others}
    return sorted(
        path for path in paths if re.fullmatch(rf"{re.escape(name)}-\d+\.sigmf-(meta|data)", path.name)
    )


def _stem(base: Path) -> str:
    return str(sigmf_paths(base)[0].with_suffix(""))


def _keys(segment: Segment, epoch: datetime | None) -> dict[str, Any]:
    keys = dict(bearing_keys((segment.azimuth_deg, segment.elevation_deg)))
    keys["core:frequency"] = segment.frequency_hz
    if epoch is not None:
        time = (epoch + timedelta(seconds=segment.time_s)).astimezone(UTC)
        keys["core:datetime"] = time.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    if segment.after_gap:
        keys["sparsebeam:after_gap"] = True
    if segment.searching:
        keys["sparsebeam:search_dwell"] = True
    return keys
