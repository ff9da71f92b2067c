"""A cache of compiled kernels that follows every file that a kernel uses.

Numba checks only the file that defines a kernel, yet compiles other files' kernels and constants into it.
So here each cached file's name holds a digest of the kernel's file and of all that this imports from the package.
"""

import functools
import hashlib
import inspect
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching

_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


class _Naming(caching.CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self.digest = _digest(Path(inspect.getfile(function)))
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        return f"{super().get_filename_base(fullname, abiflags)}.{self.digest}"


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """Raises `RuntimeError` if no folder can be written to."""

    _impl_class = _Naming

    def save_overload(self, signature: object, compiled: object) -> None:
        """Also removes what was compiled from earlier sources. A full disk only makes the next start slow."""
        kernel = self._impl.filename_base.rpartition("-")[0]
        with suppress(OSError):
            super().save_overload(signature, compiled)
            for path in Path(self.cache_path).glob(f"{kernel}-*.nb[ic]"):
                if self._impl.digest not in path.name:
                    path.unlink()


def _digest(path: Path) -> str:
    digests: dict[Path, bytes] = {}
    waiting = [path]
    while waiting:
        path = waiting.pop()
        if path not in digests:
            with suppress(OSError):  # a notebook's cell has no file
                digests[path], imported = _read(path, path.stat().st_mtime_ns)
                waiting += imported
    return hashlib.sha256(b"".join(digests.values())).hexdigest()[:12]


@functools.cache
def _read(path: Path, _modified_ns: int) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files of its relative imports."""
    source = path.read_bytes()
    imported: list[Path] = []
    for dots, module, names in _RELATIVE_IMPORT.findall(source.decode(errors="replace")):
        target = path.absolute().parents[len(dots) - 1].joinpath(*module.split("."))
        submodules = [target / name for name in re.findall(r"\w+", names)] if target.is_dir() else []
        for each in (target, *submodules):
            imported += filter(Path.is_file, (each / "__init__.py", each.with_suffix(".py")))
    return hashlib.sha256(source).digest(), imported
