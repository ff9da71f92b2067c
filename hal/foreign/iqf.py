"""A KrakenSDR's .iqf files. Each holds one frame as Heimdall sent it, and then spare bytes."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ...dsp import InputError
from ..disk.files import by_numbers, reading
from ..kraken.header import HEADER_BYTES, SAMPLE_TYPE, BadHeader, Header
from .stored import StoredArray, bytes_of, packed, utc_time

logger = logging.getLogger(__name__)


def is_iqf(path: Path) -> bool:
    return path.suffix.lower() == ".iqf"


def usable_frames(paths: Sequence[Path]) -> list[Path]:
    """The files whose frames can give a bearing, in the order of the numbers in their names."""
    if not all(map(is_iqf, paths)):
        raise InputError("only some of the files are .iqf: convert those apart")
    headers = {path: _header(path) for path in sorted(paths, key=by_numbers)}
    usable = {path: header for path, header in headers.items() if header.unusable is None}
    causes = Counter(header.unusable for header in headers.values() if header.unusable is not None)
    summary = "; ".join(f"in {count}, {cause}" for cause, count in causes.items())
    if not usable:
        raise InputError(f"no file has a usable frame of the Kraken ({summary}): record once it has aligned")
    frequencies_hz = sorted({header.frequency_hz for header in usable.values()})
    if len(frequencies_hz) > 1:
        raise InputError(
            f"the files were taken at {frequencies_hz} Hz: convert those of each frequency apart"
        )
    if causes:
        logger.warning("%d of the Kraken's frames are left out: %s", causes.total(), summary)
    if overdriven := sum(bool(header.overdriven) for header in usable.values()):
        logger.warning("%d frame(s) overdrove a converter, so their bearings may be wrong", overdriven)
    return list(usable)


def open_iqf(path: Path) -> StoredArray:
    header = _header(path)

    def read(position: int, size: int) -> bytes:
        # A recording is thousands of files, which is more than a process may keep open.
        with reading(path), path.open("rb") as file:
            return bytes_of(file, path, HEADER_BYTES)(position, size)

    return replace(
        packed(path, read, SAMPLE_TYPE, (header.channels, header.samples), "a KrakenSDR's frames"),
        axes=("channel", "sample"),
        sample_rate_hz=header.rate_hz,
        frequency_hz=header.frequency_hz,
        start_time=utc_time(header.time_s - header.duration_s),
    )


def _header(path: Path) -> Header:
    with reading(path), path.open("rb") as file:
        raw = file.read(HEADER_BYTES)
    try:
        return Header.parse(raw)
    except BadHeader as error:
        raise InputError(f"{path} is no frame of a KrakenSDR, since {error}: leave it out") from error
