"""Files that hold arrays with their shapes and types: NumPy's, MATLAB's and HDF5."""

import faulthandler
import math
import os
import shutil
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError, SparsebeamError, unknown_name
from .stored import Index, StoredArray, bytes_of, packed

MAX_CHUNK_BYTES = 2**28  # HDF5 unpacks a whole chunk to read any of it
_CHUNK_CACHE_BYTES = 2**26  # or a compressed chunk would be unpacked again for each block
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))

_Contents = Mapping[str, tuple[tuple[int, ...], np.dtype[Any]]]
"""The shape and type of each variable."""


class SeveralArrays(InputError):
    """The user must pick one of `shapes`, by its name."""

    def __init__(self, path: Path, shapes: dict[str, tuple[int, ...]], option: str) -> None:
        listed = ", ".join(f"{name!r} {shape}" for name, shape in shapes.items())
        several = ". Several may be named, as in a,b,c for channels or I+jQ" if option == "--variable" else ""
        super().__init__(f"{path} holds {listed:.400}: name one with {option}{several}")
        self.shapes = shapes


def open_npy(path: Path, file: IO[bytes], form: str = "NumPy") -> StoredArray:
    """The array in an open `.npy` file. Nothing is unpickled."""
    with parsing(path, "whole .npy file of numbers: save it again with numpy.save"):
        file.seek(0)
        shape, is_fortran, dtype = _npy_header(file)
        offset = file.tell()
        if not _is_numeric(dtype) or min(shape, default=0) < 0:
            raise ValueError
        if file.seek(0, 2) < offset + math.prod(shape) * dtype.itemsize:
            raise ValueError
    stored = packed(path, bytes_of(file, path, offset), dtype, shape[::-1] if is_fortran else shape, form)
    return _joined(stored.transposed() if is_fortran else stored)


def open_npz(path: Path, variable: str | None, option: str, stack: ExitStack) -> StoredArray:
    """One array of a `.npz` file. It is unpacked to a temporary file, since its parts are read in any order."""
    with parsing(path, "whole .npz file: save it again with numpy.savez"), zipfile.ZipFile(path) as archive:
        contents = {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = _npy_header(file)
                contents[member.removesuffix(".npy")] = (shape, dtype)
        name = _choose(path, contents, variable, option)
        if archive.getinfo(f"{name}.npy").file_size > shutil.disk_usage(tempfile.gettempdir()).free:
            raise InputError(
                f"{tempfile.gettempdir()} has no room to unpack {path}: set TMPDIR to a larger disk"
            )
        unpacked = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        with archive.open(f"{name}.npy") as file:
            shutil.copyfileobj(file, unpacked)
    return replace(open_npy(path, unpacked, f"NumPy, variable {name!r}"), variable=name)


def open_matlab(path: Path, variable: str | None, option: str) -> StoredArray:
    """One variable of a MAT file older than v7.3, which is read whole. A struct's field is `name.field`."""
    from scipy.io import loadmat

    with parsing(path, "MAT file that can be read: save it again, with MATLAB's -v7 or -v7.3"):
        try_apart(lambda: loadmat(path, appendmat=False))
        arrays = dict(_fields(loadmat(path, appendmat=False)))
    name = _choose(
        path, {name: (array.shape, array.dtype) for name, array in arrays.items()}, variable, option
    )
    array = arrays[name]
    return StoredArray(
        path, array.shape, array.dtype, array.__getitem__, f"MATLAB, variable {name!r}", variable=name
    )


def open_hdf5(path: Path, variable: str | None, option: str, stack: ExitStack) -> StoredArray:
    """One dataset of an HDF5 file. That of a MAT file of v7.3 has its axes in MATLAB's order."""
    h5py = import_h5py(path)
    remedy = "whole HDF5 file: check that it was copied completely"
    datasets = {}

    def note(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape and not name.startswith("#"):
            datasets[name] = item

    def read_first_values() -> None:
        h5py.File(path, "r").visititems(note)
        for dataset in datasets.values():
            with suppress(Exception):
                dataset[(0,) * dataset.ndim]
                dict(dataset.attrs)

    with parsing(path, remedy):
        try_apart(read_first_values)
        # Visiting follows no link to another file.
        stack.enter_context(h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE_BYTES)).visititems(note)
        contents = {name: (dataset.shape, dataset.dtype) for name, dataset in datasets.items()}
        if variable is not None:
            variable = variable.lstrip("/")
            variable = variable if variable in contents else variable.replace(".", "/")  # a struct is a group
        name = _choose(path, contents, variable, option)
        dataset = datasets[name]
        is_matlab = "MATLAB_class" in dataset.attrs
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{path} keeps {name!r} in other files: convert those")
        if math.prod(dataset.chunks or ()) * dataset.dtype.itemsize > MAX_CHUNK_BYTES:
            raise InputError(
                f"{path} has chunks of over {MAX_CHUNK_BYTES >> 20} MiB: make them smaller with h5repack"
            )

    def read(index: Index) -> NDArray[Any]:
        with parsing(path, remedy):
            return np.asarray(dataset[index])

    form = f"{'MATLAB' if is_matlab else 'HDF5'}, variable {name!r}"
    stored = _joined(StoredArray(path, *contents[name], read, form, variable=name))
    return stored.transposed() if is_matlab else stored


def import_h5py(path: Path) -> Any:
    """The module, which `path` needs."""
    try:
        import h5py
    except ImportError as error:
        raise InputError(f"{path} is HDF5, which needs h5py: install sparsebeam's extra hdf5") from error
    return h5py


@contextmanager
def parsing(path: Path, what: str) -> Iterator[None]:
    """The libraries raise errors of a dozen kinds at a damaged file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except SparsebeamError:
        raise
    except MemoryError as error:
        raise InputError(f"{path} is damaged, or too large for memory: save it as .npy or HDF5") from error
    except Exception as error:
        raise InputError(f"{path} is no {what}") from error


def try_apart(read: Callable[[], object]) -> None:
    """A damaged file can crash SciPy's and HDF5's compiled readers, so a child process reads it first."""
    if not hasattr(os, "fork"):
        return
    if not (child := os.fork()):
        try:
            faulthandler.disable()
            read()
        finally:
            os._exit(0)  # an ordinary error is met again, and explained, in the parent
    if os.waitpid(child, 0)[1]:
        raise ValueError("the reader crashed")


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)


def _fields(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in variables.items():
        if isinstance(value, np.ndarray) and not name.startswith("__"):
            if value.dtype.names and value.size == 1:
                yield from _fields(
                    {field: value.flat[0][field] for field in value.dtype.names}, f"{prefix}{name}."
                )
            else:
                yield prefix + name, value


def _part_names(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    """The fields for I and Q of a compound type."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    return next(((names[i], names[q]) for i, q in _PART_NAMES if set(names) == {i, q}), None)


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or _part_names(dtype) is not None


def _joined(stored: StoredArray) -> StoredArray:
    """A compound of I and Q, as complex numbers."""
    names = _part_names(stored.dtype)
    if names is None:
        return stored
    complex_type = np.result_type(stored.dtype[0], stored.dtype[1], np.complex64)

    def join(values: NDArray[Any]) -> NDArray[Any]:
        joined = np.empty(values.shape, complex_type)
        joined.real = values[names[0]]
        joined.imag = values[names[1]]
        return joined

    least_part = int(np.iinfo(stored.dtype[0]).min) if stored.dtype[0].kind in "iu" else None
    return replace(stored.mapped(join), least_part=least_part)


def _choose(path: Path, contents: _Contents, variable: str | None, option: str) -> str:
    """The variable that is named, or else the only complex array, or else the only array."""
    arrays = {
        name: kind for name, kind in contents.items() if _is_numeric(kind[1]) and math.prod(kind[0]) > 1
    }
    if variable is not None:
        if variable not in arrays:
            raise InputError(f"{path}: {unknown_name('array', variable, arrays)}")
        return variable
    choices = [name for name, (_, dtype) in arrays.items() if dtype.kind in "cV"] or list(arrays)
    if not choices:
        raise InputError(f"{path} holds no array of numbers: check that it is the file you meant")
    if len(choices) > 1:
        raise SeveralArrays(path, {name: arrays[name][0] for name in choices}, option)
    return choices[0]
