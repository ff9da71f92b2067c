"""Where a recording's bytes are: in a pair of files, in a collection of such pairs, or in an archive of either."""

import hashlib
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
from typing import IO, Any, NamedTuple, TypeVar

import numpy as np
from pydantic_core import from_json

from ...dsp import InputError
from ..config.sections import MAX_ELEMENTS
from ..disk.files import as_text, is_bench_file, lower_keys, reading, validate
from .json_stream import JsonStream, Parser
from .layout import Capture, Global, parse_captures, parse_datatype, sample_bytes, sigmf_paths

_ARCHIVE = re.compile(r"\.sigmf(\.(gz|xz|zip))?$", re.IGNORECASE)
_META = ".sigmf-meta"
_DATA = ".sigmf-data"
_COLLECTION = ".sigmf-collection"
_BASE_SUFFIXES = (_META, _COLLECTION, ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_HASH_BLOCK = 2**20  # bytes
_STAMPS_AGREE_S = 1.0  # each channel's recorder stamps its own captures, by a clock that may be this coarse
_FREQUENCIES_AGREE = 1e-6  # as a share. Receivers on one oscillator may still read back a few hertz apart

_Source = TypeVar("_Source", bound=str | Path)


def is_recording(path: str | Path) -> bool:
    """Whether its name is that of a SigMF file, collection or archive."""
    return str(path).lower().endswith((_META, _DATA, _COLLECTION)) or bool(_ARCHIVE.search(str(path)))


def find_recording(source: _Source) -> _Source | str:
    """The recording that has `source` as its base name, as `--record` takes it. Failing that, `source` itself."""
    if is_recording(source) or is_bench_file(source) or os.path.isfile(source):  # noqa: PTH113, which cannot raise
        return source
    names = (f"{source}{suffix}" for suffix in _BASE_SUFFIXES)
    return next(filter(os.path.isfile, names), source)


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
    """A metadata file with its data file.

    path: of the metadata. size: of the samples and their headers, in bytes.
    needs_samples: if false, a recording that is marked `core:metadata_only` opens too, with a size of 0.
    """

    def __init__(self, folder: _Folder, name: str, stack: ExitStack, needs_samples: bool = True) -> None:
        self._meta = folder(name)
        self.path = self._meta.path
        self.head = validate(Global, self.global_keys(), self.path)
        self.pairs = [self]
        data_name = Path(self.head.dataset or sigmf_paths(name)[1]).name
        self.data_name = self.path.with_name(data_name or name)
        self.size = 0
        self._data: IO[bytes] | None = None
        try:
            data = folder(data_name)
            self.size = data.size() - self.head.trailing_bytes
            self._data = stack.enter_context(data.open())
        except (OSError, ValueError) as error:
            if not self.head.metadata_only:
                raise InputError(
                    f"cannot read the samples in {self.data_name}: {getattr(error, 'strerror', error)}. "
                    f"Put it beside {self.path.name}"
                ) from error
            if needs_samples:
                raise InputError(
                    f"{self.path} is marked core:metadata_only, and comes without samples: ask its author for them"
                ) from error

    def global_keys(self) -> dict[str, Any]:
        """As they stand in the file, unchecked."""
        return self._meta.table("global")

    def annotations(self) -> Iterator[Any]:
        """As they stand in the file, unchecked."""
        with self._meta.json() as stream:
            yield from stream.items() if stream.find("annotations") else ()

    def data(self) -> IO[bytes]:
        """The data file, from its start."""
        assert self._data is not None
        self._data.seek(0)
        return self._data

    def matches_hash(self) -> bool | None:
        """Whether the data file has the SHA-512 hash that the metadata states. None if it states none."""
        if self.head.sha512 is None or self._data is None:
            return None
        with _reading(self.data_name):
            data = self.data()
            digest = hashlib.sha512()
            while block := data.read(_HASH_BLOCK):
                digest.update(block)
        return digest.hexdigest() == self.head.sha512.lower()

    def captures(self) -> Iterator[Capture]:
        """Checked. Raises `EndsEarly` after the last whole one, if the metadata breaks off."""
        for number, capture in enumerate(self.capture_keys(parse_captures)):
            yield capture if isinstance(capture, Capture) else _checked(capture, self.path, number)

    def capture_keys(self, parse: Parser = from_json) -> Iterator[Any]:
        """Those of each capture as they stand in the file, unchecked, or what `parse` makes of them."""
        with self._meta.json() as stream:
            listed = stream.items(parse) if stream.find("captures") else iter(())
            # SigMF takes no captures to mean one that holds everything.
            for capture in itertools.chain([next(listed, {"core:sample_start": 0})], listed):
                yield lower_keys(capture) if isinstance(capture, dict) else capture

    def read(self, position: int, size: int) -> bytes:
        """`size` bytes of the data file, from `position` on."""
        assert self._data is not None
        try:
            self._data.seek(position)
            raw = self._data.read(size)
        except Exception:
            with _reading(self.data_name):  # entered only now, since that costs as much as a short read
                raise
        if len(raw) < size:
            raise InputError(
                f"{self.data_name} shrank while it was being read: run again once it is complete"
            )
        return raw


class Collection:
    """Recordings of the same moments, as if their channels were interleaved in one file with no headers."""

    def __init__(self, folder: _Folder, name: str, stack: ExitStack, needs_samples: bool = True) -> None:
        file = folder(name)
        table = file.table("collection")
        self.path = file.path
        streams = self._names(table.get("core:streams"))
        pairs = [Pair(folder, stream + _META, stack, needs_samples) for stream in streams]
        self.pairs = sorted(pairs, key=lambda pair: pair.head.channel_index)
        self._geometry = table.get("spatial:element_geometry")
        heads = [pair.head for pair in self.pairs]
        kinds = {(parse_datatype(head.datatype), head.sample_rate_hz, head.offset) for head in heads}
        if needs_samples and len(kinds) > 1:
            raise InputError(f"the recordings of {self.path} differ in type, rate or offset: make them agree")
        channels = sum(head.channels for head in heads)
        extensions = [extension for head in heads for extension in head.extensions]
        self.head = heads[0].model_copy(update={"channels": channels, "extensions": extensions})
        self._widths = [sample_bytes(head) for head in heads]
        self._headers = [self._header_bytes(pair) for pair in self.pairs]
        lengths = [
            (pair.size - header) // width
            for pair, header, width in zip(self.pairs, self._headers, self._widths, strict=True)
        ]
        self.size = min(lengths) * sum(self._widths)
        self.data_name = self.pairs[np.argmin(lengths)].data_name

    def captures(self) -> Iterator[Capture]:
        """Each merged from those of all the recordings."""
        for number, same in enumerate(itertools.zip_longest(*(pair.capture_keys() for pair in self.pairs))):
            self._check_agreement(same, number)
            merged = {key: value for capture in reversed(same) for key, value in capture.items()}
            merged["core:header_bytes"] = 0
            merged["spatial:element_geometry"] = self._placed(same)
            if any(offsets_deg := [capture.get("spatial:phase_offset", 0) for capture in same]):
                each = zip(offsets_deg, self.pairs, strict=True)
                merged["spatial:phase_offset"] = [d for d, pair in each for _ in range(pair.head.channels)]
            yield _checked(merged, self.path, number)

    def read(self, position: int, size: int) -> bytes:
        """`size` bytes of the interleaved samples, from `position` on."""
        first = position // sum(self._widths)
        count = size // sum(self._widths)
        parts = (
            np.frombuffer(pair.read(header + first * width, count * width), np.uint8).reshape(count, width)
            for pair, header, width in zip(self.pairs, self._headers, self._widths, strict=True)
        )
        return np.hstack(list(parts)).tobytes()

    def _check_agreement(self, same: tuple[Any, ...], number: int) -> None:
        if None in same:
            raise InputError(f"the recordings of {self.path} differ in their captures: make them agree")
        captures = [_checked(keys, pair.path, number) for keys, pair in zip(same, self.pairs, strict=True)]
        if key := _disagreement(captures):
            raise InputError(
                f"the recordings of {self.path} differ in {key} of capture {number}, so they are not channels of "
                "one coherent array: give one of them, or correct that key"
            )

    def _placed(self, captures: tuple[Any, ...]) -> list[Any] | None:
        """A point for each channel. A capture's geometry has priority over the collection's."""
        points: list[Any] = []
        in_order = len({pair.head.channel_index for pair in self.pairs}) < len(self.pairs)
        for capture, pair in zip(captures, self.pairs, strict=True):
            channels = pair.head.channels
            first = len(points) if in_order else pair.head.channel_index
            # Each may place the whole array, or only its own elements.
            own = capture.get("spatial:element_geometry")
            others = (other.get("spatial:element_geometry") for other in captures)
            wholes = [own, *others, self._geometry]
            choices = [own] + [
                whole[first : first + channels]
                for whole in wholes
                if isinstance(whole, list) and len(whole) >= self.head.channels
            ]
            if isinstance(self._geometry, list) and len(self._geometry) == self.head.channels:
                choices.append(self._geometry[len(points) : len(points) + channels])
            chosen = next((choice for choice in choices if _places(choice, channels)), None)
            if chosen is None:
                return None
            points += chosen
        return points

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
        sizes = (c.get("core:header_bytes", 0) if isinstance(c, dict) else None for c in pair.capture_keys())
        first = next(sizes)
        if not isinstance(first, int) or first < 0 or any(size != 0 for size in sizes):
            raise InputError(
                f"{pair.path}: in a collection, only the first capture may have core:header_bytes"
            )
        return first


Stored = Pair | Collection


def _checked(keys: Any, path: Path, number: int) -> Capture:
    return validate(Capture, keys, f"{path}, capture {number}")


def _places(points: Any, channels: int) -> bool:
    """Whether `points` gives a known place for each of so many channels."""
    return (
        isinstance(points, list)
        and len(points) == channels
        and all(isinstance(point, dict) and "point" in point for point in points)
    )


def _disagreement(captures: list[Capture]) -> str | None:
    """The key, if any, that shows these captures not to have been taken together."""
    if len({capture.sample_start for capture in captures}) > 1:
        return "core:sample_start"
    if len({capture.global_index for capture in captures} - {None}) > 1:
        return "core:global_index"
    frequencies_hz = [capture.frequency_hz for capture in captures if capture.frequency_hz]
    if frequencies_hz and max(frequencies_hz) > (1 + _FREQUENCIES_AGREE) * min(frequencies_hz):
        return "core:frequency"
    times = [capture.time for capture in captures if capture.time]
    if times and (max(times) - min(times)).total_seconds() > _STAMPS_AGREE_S:
        return "core:datetime"
    return None


def open_stored(path: str | Path, stack: ExitStack, needs_samples: bool = True) -> Stored:
    """Open a recording, a collection or an archive. `stack` closes the files. `needs_samples`: as in `Pair`."""
    path = Path(find_recording(path))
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
    return (Collection if name.lower().endswith(_COLLECTION) else Pair)(folder, name, stack, needs_samples)


def _on_disk(parent: Path, name: str) -> _File:
    path = parent / name
    if not os.path.exists(path) and parent.is_dir():  # noqa: PTH110, which takes any name without raising
        path = next((other for other in parent.iterdir() if other.name.lower() == name.lower()), path)
    return _File(path, lambda: path.open("rb"), lambda: path.stat().st_size)


def _in_archive(archive: Path, members: dict[str, list[_File]], name: str) -> _File:
    if name.lower() not in members:
        raise InputError(f"{archive} lacks {name}: pack it again, whole")
    file, *namesakes = members[name.lower()]
    if namesakes:
        raise InputError(f"{archive} holds {name} in several folders: unpack it, and give one")
    return file


def _members(path: Path, stack: ExitStack) -> dict[str, list[_File]]:
    """The files of an archive by their names in lower case, without their folders or what macOS adds."""
    entries: list[tuple[str, int, Callable[[], Any]]]
    if zipfile.is_zipfile(path):
        zipped = stack.enter_context(zipfile.ZipFile(path))
        entries = [
            (m.filename, m.file_size, partial(zipped.open, m)) for m in zipped.infolist() if not m.is_dir()
        ]
    else:
        tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
        entries = [(m.name, m.size, partial(tar.extractfile, m)) for m in tar if m.isfile()]
    members: dict[str, list[_File]] = {}
    for full_name, size, opener in entries:
        name = PurePosixPath(full_name).name
        if not name.startswith("._"):
            members.setdefault(name.lower(), []).append(_File(path / name, opener, partial(int, size)))
    return members


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with reading(path):
            yield
    except (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError) as error:
        raise InputError(f"{path} is a damaged archive, or none: copy it again") from error
