"""Where a recording's bytes are: in a pair of files, in a collection of such pairs, or in an archive of either."""

import itertools
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import numpy as np

from ...dsp import InputError
from ..files import as_text, lower_keys, reading, validate
from ..sections import MAX_ELEMENTS
from .json_stream import JsonStream
from .layout import Global, part_type, sigmf_paths

_ARCHIVE = re.compile(r"\.sigmf(\.(gz|xz|zip))?$", re.IGNORECASE)
_META, _COLLECTION = ".sigmf-meta", ".sigmf-collection"


def is_recording(path: str | Path) -> bool:
    return str(path).lower().endswith((_META, ".sigmf-data", _COLLECTION)) or bool(_ARCHIVE.search(str(path)))


class _File(NamedTuple):
    """On disk or in an archive. Nothing is ever extracted."""

    path: Path
    open: Callable[[], IO[bytes]]
    size: Callable[[], int]

    @contextmanager
    def json(self) -> Iterator[JsonStream]:
        with _reading(self.path), self.open() as file, as_text(file) as text:
            yield JsonStream(text, self.path)

    def table(self, key: str) -> dict[str, Any]:
        with self.json() as stream:
            table = stream.value() if stream.find(key) else None
        if not isinstance(table, dict):
            raise InputError(f"{self.path} has no {key!r} object, so it is not SigMF: check the file")
        return lower_keys(table)


_Folder = Callable[[str], _File]


class Pair:
    """path: of the metadata. size: of the samples and their headers, in bytes."""

    def __init__(self, folder: _Folder, name: str, stack: ExitStack) -> None:
        self._meta = folder(name)
        self.path = self._meta.path
        self.head = validate(Global, self._meta.table("global"), self.path)
        data = folder(Path(self.head.dataset or sigmf_paths(name)[1]).name)
        self.data_name = data.path
        try:
            self.size, self._data = data.size() - self.head.trailing_bytes, stack.enter_context(data.open())
        except (OSError, ValueError) as error:
            raise InputError(
                f"cannot read the samples in {data.path}: {getattr(error, 'strerror', error)}. "
                f"Put it beside {self.path.name}"
            ) from error

    def captures(self) -> Iterator[Any]:
        with self._meta.json() as stream:
            listed = stream.items() if stream.find("captures") else iter(())
            # SigMF takes no captures to mean one that holds everything.
            for capture in itertools.chain([next(listed, {"core:sample_start": 0})], listed):
                yield lower_keys(capture) if isinstance(capture, dict) else capture

    def read(self, position: int, size: int) -> bytes:
        with _reading(self.data_name):
            self._data.seek(position)
            raw = self._data.read(size)
        if len(raw) < size:
            raise InputError(
                f"{self.data_name} shrank while it was being read: run again once it is complete"
            )
        return raw


class Collection:
    """Recordings of the same moments, as if their channels were interleaved in one file with no headers."""

    def __init__(self, folder: _Folder, name: str, stack: ExitStack) -> None:
        file = folder(name)
        self.path, table = file.path, file.table("collection")
        pairs = [Pair(folder, stream + _META, stack) for stream in self._names(table.get("core:streams"))]
        self._pairs = sorted(pairs, key=lambda pair: pair.head.channel_index)
        self._geometry = table.get("spatial:element_geometry")
        heads = [pair.head for pair in self._pairs]
        if len({(part_type(h.datatype), h.sample_rate_hz, h.offset) for h in heads}) > 1:
            raise InputError(f"the recordings of {self.path} differ in type, rate or offset: make them agree")
        self.head = heads[0].model_copy(update={"channels": sum(head.channels for head in heads)})
        self._widths = [2 * part_type(head.datatype).itemsize * head.channels for head in heads]
        self._headers = [self._header_bytes(pair) for pair in self._pairs]
        lengths = [
            (p.size - h) // w for p, h, w in zip(self._pairs, self._headers, self._widths, strict=True)
        ]
        self.size, self.data_name = (
            min(lengths) * sum(self._widths),
            self._pairs[np.argmin(lengths)].data_name,
        )

    def captures(self) -> Iterator[Any]:
        for same in itertools.zip_longest(*(pair.captures() for pair in self._pairs)):
            if not all(
                isinstance(c, dict) and c.get("core:sample_start") == same[0].get("core:sample_start")
                for c in same
            ):
                raise InputError(f"the recordings of {self.path} differ in their captures: make them agree")
            merged = same[0] | {"core:header_bytes": 0}
            if geometry := self._geometry or self._placed(same):
                merged["spatial:element_geometry"] = geometry
            if any(offsets_deg := [capture.get("spatial:phase_offset", 0) for capture in same]):
                each = zip(offsets_deg, self._pairs, strict=True)
                merged["spatial:phase_offset"] = [d for d, pair in each for _ in range(pair.head.channels)]
            yield merged

    def read(self, position: int, size: int) -> bytes:
        first, count = position // sum(self._widths), size // sum(self._widths)
        parts = (
            np.frombuffer(pair.read(header + first * width, count * width), np.uint8).reshape(count, width)
            for pair, header, width in zip(self._pairs, self._headers, self._widths, strict=True)
        )
        return np.hstack(list(parts)).tobytes()

    def _placed(self, captures: tuple[Any, ...]) -> list[Any]:
        """Each recording may place the whole array, or only its own elements."""
        each = [capture.get("spatial:element_geometry") for capture in captures]
        own = [point for points in each if isinstance(points, list) for point in points]
        return own if len(own) == self.head.channels else each[0]

    def _names(self, streams: Any) -> list[str]:
        try:
            names = [
                Path(s["name"] if isinstance(s, dict) else s if isinstance(s, str) else s[0]).name
                for s in streams
            ]
        except (TypeError, LookupError):
            names = []
        if not 0 < len(names) <= MAX_ELEMENTS:
            raise InputError(
                f"{self.path}: core:streams must name 1 to {MAX_ELEMENTS} recordings: correct it"
            )
        return [name.removesuffix(_META) for name in names]

    def _header_bytes(self, pair: Pair) -> int:
        sizes = (c.get("core:header_bytes", 0) if isinstance(c, dict) else None for c in pair.captures())
        first = next(sizes)
        if not isinstance(first, int) or first < 0 or any(size != 0 for size in sizes):
            raise InputError(
                f"{pair.path}: in a collection, only the first capture may have core:header_bytes"
            )
        return first


def open_stored(path: str | Path, stack: ExitStack) -> Pair | Collection:
    """`stack` closes the files."""
    path = Path(path)
    folder: _Folder = partial(_on_disk, path.parent)
    name = path.name if path.name.lower().endswith((_META, _COLLECTION)) else sigmf_paths(path.name)[0].name
    if _ARCHIVE.search(path.name):
        with _reading(path):
            members = _members(path, stack)
        folder = partial(_in_archive, path, members)
        found = [n for n in members if n.endswith(_COLLECTION)] or [n for n in members if n.endswith(_META)]
        if len(found) != 1:
            raise InputError(f"{path} holds {len(found)} recordings: unpack it, and give one {_META}")
        name = found[0]
    return (Collection if name.lower().endswith(_COLLECTION) else Pair)(folder, name, stack)


def _on_disk(parent: Path, name: str) -> _File:
    path = parent / name
    if not os.path.exists(path) and parent.is_dir():  # noqa: PTH110, which takes any name without raising
        path = next((other for other in parent.iterdir() if other.name.lower() == name.lower()), path)
    return _File(path, lambda: path.open("rb"), lambda: path.stat().st_size)


def _in_archive(archive: Path, members: dict[str, _File], name: str) -> _File:
    if name.lower() not in members:
        raise InputError(f"{archive} lacks {name}: pack it again, whole")
    return members[name.lower()]


def _members(path: Path, stack: ExitStack) -> dict[str, _File]:
    """By their names in lower case, without their folders and without what macOS adds."""
    entries: list[tuple[str, int, Callable[[], Any]]]
    if zipfile.is_zipfile(path):
        zipped = stack.enter_context(zipfile.ZipFile(path))
        entries = [
            (m.filename, m.file_size, partial(zipped.open, m)) for m in zipped.infolist() if not m.is_dir()
        ]
    else:
        tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        entries = [(m.name, m.size, partial(tar.extractfile, m)) for m in tar if m.isfile()]
    files = [
        _File(path / PurePosixPath(name).name, opener, partial(int, size)) for name, size, opener in entries
    ]
    members = {file.path.name.lower(): file for file in files if not file.path.name.startswith("._")}
    if sum(file.path.name.lower() in members for file in files) > len(members):
        raise InputError(f"{path} holds files of the same name in several folders: unpack it, and give one")
    return members


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with reading(path):
            yield
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError) as error:
        raise InputError(f"{path} is a damaged archive, or none: copy it again") from error
