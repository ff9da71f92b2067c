"""The one way in which a command takes charge of the files that it writes.

Every path is checked and locked before the run. Each writer then replaces an earlier file only once it has
something to put in its place, and a measurement whose name is lost meanwhile is saved under another.
"""

import itertools
import os
import tempfile
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ..._signals import uninterruptible
from ...dsp import InputError, SparsebeamError
from ...hal.disk.files import is_bench_file, read_text
from ...hal.disk.writing import check_writable, draft_of, is_stream, write_whole, writing
from ...hal.opening.locks import reserved
from ...hal.recording import find_recording, is_recording
from ...hal.recording.layout import sigmf_paths
from ...hal.recording.storage import open_stored
from ..streams import outliving_the_reader

Outputs = Mapping[str, Path | Sequence[Path] | None]
"""The file or files of each option, or None where it was not given."""
Inputs = Iterable[str | Path | None]
"""What the command reads. A recording stands for all its files, and a bench file also for those that it names."""
Write = Callable[[Path, bool], object]
"""Writes a whole file at a path, and is told whether it may overwrite."""


def recording(base: Path | None) -> Sequence[Path]:
    """The files that an option such as --record stands for."""
    return () if base is None else sigmf_paths(base)


def whole(content: bytes) -> Write:
    return lambda path, overwrite: write_whole(path, content, overwrite)


@contextmanager
def claimed(outputs: Outputs, inputs: Inputs, overwrite: bool, updated: Path | None = None) -> Iterator[None]:
    """Refuse an output that is an input, another output, another run's or not writable. Hold them in the block.

    updated: an output that may be an input too, since it is read whole before it is brought up to date.
    """
    wanted = [
        (option, path)
        for option, given in outputs.items()
        for path in ([given] if isinstance(given, Path) else given or ())
        if not is_stream(path)
    ]
    read = {_identity(path) for source in inputs if source and wanted for path in _files_of(source)}
    taken: dict[object, str] = {}
    for option, path in wanted:
        if _identity(path) in read and path != updated:
            raise InputError(f"{path} is being read by this command: give {option} another name")
        if (other := taken.setdefault(_identity(path), option)) != option:
            raise InputError(f"{other} and {option} would both write {path}: give one of them another name")
    with reserved({os.path.normcase(os.path.realpath(path)) for _, path in wanted}):
        for _, path in wanted:
            check_writable(path, overwrite)
        yield


@contextmanager
def keeping_results(
    outputs: Outputs, inputs: Inputs, overwrite: bool, updated: Path | None = None
) -> Iterator[Callable[[Path, Write], Path]]:
    """`claimed`, for a measurement that is written at its end. Gives a function that saves it, and says where.

    Nothing that befalls the terminal or the name throws the measurement away. The block then ends in an error.
    """
    mishaps = []

    @uninterruptible
    def save(path: Path, write: Write) -> Path:
        try:
            write(path, overwrite)
        except InputError as error:
            for folder in (path.parent, Path(), Path(tempfile.gettempdir())):
                with suppress(InputError):
                    write(spare := _free_name(folder, path), False)
                    mishaps.append(f"{error}. The result was saved as {spare} instead")
                    return spare
            raise
        return path

    with claimed(outputs, inputs, overwrite, updated), outliving_the_reader():
        yield save
    if mishaps:
        raise SparsebeamError("; ".join(mishaps))


@contextmanager
def making_way(path: Path, overwrite: bool) -> Iterator[Callable[[], None]]:
    """Set an earlier file aside. It is put back at the end, unless the function that this gives has been called."""
    aside = draft_of(path.absolute())
    if overwrite and path.is_file():
        with writing(path):
            path.replace(aside)
    try:
        yield lambda: aside.unlink(missing_ok=True)
    finally:
        if aside.exists():
            aside.replace(path)


def _free_name(folder: Path, path: Path) -> Path:
    names = (folder / f"{path.stem}-{number}{path.suffix}" for number in itertools.count(2))
    return next(name for name in names if not os.path.lexists(name))


def _identity(path: Path) -> object:
    """Equal for two names of one file, also through links and where letter case does not count."""
    with suppress(OSError, ValueError):
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


def _files_of(source: str | Path) -> list[Path]:
    """One that cannot be read is left for the command to explain."""
    path = Path(find_recording(source))
    files = [path]
    with suppress(InputError, ValueError, RecursionError), ExitStack() as stack:
        if is_recording(path):
            files += sigmf_paths(path)
            pairs = open_stored(path, stack, needs_samples=False).pairs
            files += [file for pair in pairs for file in (pair.path, pair.data_name)]
        elif is_bench_file(path):
            named = (path.parent / text for text in _texts(tomllib.loads(read_text(path))))
            files += filter(os.path.isfile, named)
    return files


def _texts(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
