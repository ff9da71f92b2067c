"""Digital RF: a folder for each channel, with an HDF5 file for each period of time.

`rf_data` holds a file's samples, with a column for each subchannel. `rf_data_index` has a row for each block
of them: the count of its first sample since 1970, and its row in `rf_data`.
"""

import bisect
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError
from ..disk.files import by_numbers
from .acquisition import settled
from .containers import import_h5py, open_hdf5, parsing, try_apart
from .stored import Index, Run, StoredArray, utc_time

SAMPLES = "rf_data"
_INDEX = "rf_data_index"
_FILES = "rf@*.h5"
_PERIOD_FOLDER = re.compile(r"\d{4}-\d\d-\d\dT\d\d-\d\d-\d\d")
_BLOCK_VALUES = 2**20
_LONGEST_CLIP = 64  # samples for which a signal may hold I and Q of every subchannel at their least value
_REMEDY = "whole file of Digital RF: check that it was copied completely"


def is_digital_rf(path: Path) -> bool:
    """Whether it is named as one of the files, or is a folder that holds some."""
    return path.match(_FILES) or bool(path.is_dir() and _files_in(path))


def channel_files(paths: Sequence[Path]) -> list[list[Path]]:
    """The files of each channel. `paths` are files, channels' folders, or a folder of channels."""
    channels: dict[Path, list[Path]] = {}
    for path in paths:
        for file in _files_in(path) if path.is_dir() else [path]:
            channels.setdefault(_channel_folder(file), []).append(file)
    return [sorted(files, key=lambda file: by_numbers(file.name)) for files in channels.values()]


def has_index(path: Path) -> bool:
    """Whether an HDF5 file that is known to be whole is one of Digital RF."""
    with parsing(path, _REMEDY), import_h5py(path).File(path, "r") as file:
        return _INDEX in file


def open_channel(paths: Sequence[Path], stack: ExitStack) -> StoredArray:
    """The samples in one channel's files, which are in order. Only one of them is open at a time."""
    opened = _OneOpenFile(stack)
    runs: list[Run] = []
    ends = [0]
    kinds = set()
    for path in paths:
        data = opened.samples_of(path)
        rate_hz, blocks = _blocks(path, data)
        kinds.add((rate_hz, data.dtype, data.shape[1]))
        for run in _without_filler(data, blocks):
            _append(path, runs, run._replace(row=ends[-1] + run.row))
        ends.append(ends[-1] + data.shape[0])
    folder = _channel_folder(paths[0])
    name = paths[0] if len(paths) == 1 else folder
    if len(kinds) > 1:
        raise InputError(f"the files of {folder} differ in rate, type or subchannels: convert them apart")
    if not runs:
        raise InputError(f"{name} holds only Digital RF's filler, and no samples: give another period")

    def read(index: Index) -> NDArray[Any]:
        rows = index[0]
        blocks = []
        for k in range(bisect.bisect_right(ends, rows.start) - 1, bisect.bisect_left(ends, rows.stop)):
            within = slice(max(rows.start, ends[k]) - ends[k], min(rows.stop, ends[k + 1]) - ends[k])
            blocks.append(opened.samples_of(paths[k]).read((within, index[1])))
        return np.concatenate(blocks)

    return StoredArray(
        name,
        (ends[-1], data.shape[1]),
        data.dtype,
        read,
        "Digital RF",
        axes=("sample", "channel"),
        sample_rate_hz=float(rate_hz),
        frequency_hz=_frequency_hz(folder, range(runs[0].first, runs[-1].end)),
        start_time=utc_time(float(runs[0].first / rate_hz)),
        variable=SAMPLES,
        runs=tuple(runs),
    )


class _OneOpenFile:
    """A recording may be thousands of files, which is more than a process may keep open."""

    def __init__(self, stack: ExitStack) -> None:
        self._stack = stack.enter_context(ExitStack())
        self._open: StoredArray | None = None

    def samples_of(self, path: Path) -> StoredArray:
        if self._open is None or self._open.path != path:
            self._stack.close()
            self._open = open_hdf5(path, SAMPLES, "--variable", self._stack)
        return self._open


def _files_in(folder: Path) -> list[Path]:
    return sorted((file for depth in range(3) for file in folder.glob("*/" * depth + _FILES)), key=by_numbers)


def _channel_folder(file: Path) -> Path:
    return file.parent.parent if _PERIOD_FOLDER.fullmatch(file.parent.name) else file.parent


def _blocks(path: Path, data: StoredArray) -> tuple[Fraction, list[Run]]:
    """The file's sample rate, and the blocks that its index lists."""
    with parsing(path, _REMEDY), import_h5py(path).File(path, "r") as file:
        keys = {key: np.ravel(value)[0] for key, value in file[SAMPLES].attrs.items()}
        if "sample_rate_numerator" in keys:
            rate_hz = Fraction(int(keys["sample_rate_numerator"]), int(keys["sample_rate_denominator"]))
        else:
            rate_hz = Fraction(float(keys["samples_per_second"]))
        firsts, rows = file[_INDEX][: data.shape[0]].T.tolist()
        lengths = np.diff([*rows, data.shape[0]]).tolist()
        if len(data.shape) != 2 or rate_hz <= 0 or min(lengths) <= 0:
            raise ValueError
    return rate_hz, list(map(Run, firsts, rows, lengths))


def _without_filler(data: StoredArray, blocks: Sequence[Run]) -> Iterator[Run]:
    """The writer fills a file's period with NaN, or with the least integer, wherever it had no samples."""
    step = max(_BLOCK_VALUES // data.shape[1], 1)
    least = np.iinfo(data.dtype).min if data.dtype.kind in "iu" else data.least_part
    masks = []
    is_clipped = False
    for first in range(0, data.shape[0], step):
        values = data.read((slice(first, min(first + step, data.shape[0])), slice(0, data.shape[1])))
        parts = np.hstack([values.real, values.imag]) if values.dtype.kind == "c" else values
        marked = np.isnan(parts) if least is None else parts == least
        masks.append(marked.all(axis=1))
        is_clipped |= least is not None and bool((marked.any(axis=1) & ~masks[-1]).any())
    is_filler = np.concatenate(masks)
    if is_clipped:
        for start, stop in _true_spans(is_filler):
            is_filler[start:stop] = stop - start > _LONGEST_CLIP
    for block in blocks:
        for start, stop in _true_spans(~is_filler[block.row : block.row + block.samples]):
            yield Run(block.first + start, block.row + start, stop - start)


def _true_spans(mask: NDArray[np.bool_]) -> list[list[int]]:
    """The start and stop of each."""
    spans: list[list[int]] = (
        np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2).tolist()
    )
    return spans


def _append(path: Path, runs: list[Run], run: Run) -> None:
    if runs and run.first < runs[-1].end:
        raise InputError(f"{path} overlaps the samples before it: give each channel a folder of its own")
    if runs and (run.first, run.row) == (runs[-1].end, runs[-1].row + runs[-1].samples):
        runs[-1] = runs[-1]._replace(samples=runs[-1].samples + run.samples)
    else:
        runs.append(run)


def _frequency_hz(folder: Path, span: range) -> float | None:
    """The one tuning that the channel's Digital Metadata gives for those samples, if it gives any."""
    tunings: dict[int, list[float]] = {}

    def read_tunings() -> None:
        for path in folder.glob("metadata/*/metadata@*.h5"):
            with parsing(path, _REMEDY), import_h5py(path).File(path, "r") as file:
                for first, keys in file.items():
                    with suppress(KeyError):
                        tunings[int(first)] = np.ravel(keys["center_frequencies"]).astype(float).tolist()

    with parsing(folder / "metadata", _REMEDY):
        try_apart(read_tunings)
    read_tunings()
    at_start = max((first for first in tunings if first <= span.start), default=span.start)
    in_force = (tunings[first] for first in tunings if at_start <= first < span.stop)
    stated_hz = {hz for tuning in in_force for hz in tuning if hz > 0}
    return settled("--frequency-hz", None, {*stated_hz}) if stated_hz else None
