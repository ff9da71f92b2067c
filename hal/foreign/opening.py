"""Opening a file of samples, by what its first bytes or its name say that it is."""

import itertools
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError
from ..files import reading
from ..recording import is_recording
from ..recording.layout import check_extensions, parse_datatype
from ..recording.segments import Framer
from ..recording.storage import open_stored
from .containers import open_hdf5, open_matlab, open_npy, open_npz
from .iqf import is_iqf, open_iqf
from .layout import Layout
from .plausibility import are_words, is_wrapped
from .raw import RAW_SUFFIXES, open_raw
from .stored import StoredArray, bytes_of, packed
from .wav import open_wav

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512  # in v7.3, before the HDF5 file proper
_PROBE_VALUES = 2**14
_NOT_SAMPLES = (
    ".csv",
    ".txt",
    ".tsv",
    ".json",
    ".toml",
    ".pkl",
    ".xlsx",
    ".gz",
    ".xz",
    ".bz2",
    ".flac",
    ".mp3",
)
_CONTAINERS = ("wav", "npy", "npz", "mat", "h5", "hdf5", "iqf")


def holds_samples(path: Path) -> bool:
    """Whether its suffix is that of a file of samples, other than SigMF."""
    return path.suffix.lower()[1:] in (*_CONTAINERS, *RAW_SUFFIXES)


def open_samples(path: Path, layout: Layout, stack: ExitStack, option: str = "--variable") -> StoredArray:
    """The array in a file of any kind. `stack` closes the file. `option` is the one that names a variable."""
    if is_iqf(path):
        stored = open_iqf(path)
    else:
        stored = _open_sigmf(path, stack) if is_recording(path) else _open_file(path, layout, stack, option)
    if layout.variable is not None and stored.variable is None:
        raise InputError(f"{path} holds no named arrays: leave out {option}")
    if not stored.shape or not all(stored.shape):
        raise InputError(f"{path} holds no samples: check that it is the file you meant")
    return stored


def open_variables(path: Path, layout: Layout, stack: ExitStack) -> list[StoredArray]:
    """An array for each name in `layout.variable`, with commas between them. `a+jb` joins two real ones."""
    arrays = []
    for name in [None] if layout.variable is None else layout.variable.split(","):
        names = [None] if name is None else name.split("+j", 1)
        parts = [open_samples(path, replace(layout, variable=part and part.strip()), stack) for part in names]
        arrays.append(parts[0] if len(parts) == 1 else _as_complex(*parts))
    return arrays


def _as_complex(i: StoredArray, q: StoredArray) -> StoredArray:
    if (i.shape, i.dtype) != (q.shape, q.dtype) or i.dtype.kind not in "if":
        raise InputError(
            f"{i.path}: I and Q must be real, signed, and of one shape and type: check --variable"
        )
    dtype = np.result_type(i.dtype, np.complex64)
    form = f"{i.form}, with Q from {q.variable!r}"
    return replace(
        i, form=form, dtype=dtype, read=lambda index: (i.read(index) + 1j * q.read(index)).astype(dtype)
    )


def _open_file(path: Path, layout: Layout, stack: ExitStack, option: str) -> StoredArray:
    with reading(path):
        file = stack.enter_context(path.open("rb"))
        start = file.read(_MATLAB_HEADER_BYTES + len(_HDF5))
        size = file.seek(0, 2)
    suffix = path.suffix.lower()
    if start[:4] in (b"RIFF", b"RF64", b"BW64") or suffix == ".wav":
        return open_wav(path, bytes_of(file, path), size, layout.is_real)
    if start.startswith(_HDF5) or start[_MATLAB_HEADER_BYTES:] == _HDF5 or suffix in (".h5", ".hdf5"):
        stored = open_hdf5(path, layout.variable, option, stack)
    elif start.startswith(b"\x93NUMPY") or suffix == ".npy":
        stored = open_npy(path, file)
    elif suffix == ".npz" or (start.startswith(b"PK\x03\x04") and b".npy" in start):
        stored = open_npz(path, layout.variable, option, stack)
    elif start.startswith(b"MATLAB") or suffix == ".mat":
        stored = open_matlab(path, layout.variable, option)
    elif suffix in _NOT_SAMPLES or start.startswith(b"PK\x03\x04"):
        raise InputError(f"{path} is no file of samples: give raw IQ, WAV, .npy, .npz, .mat, HDF5 or SigMF")
    else:
        return open_raw(path, bytes_of(file, path), size, layout)
    return _retyped(stored, layout) if stored.shape and all(stored.shape) else stored


def _retyped(stored: StoredArray, layout: Layout) -> StoredArray:
    """Scripts often read a converter's signed words as unsigned, and save them so. `--datatype` undoes that."""
    if layout.dca1000 is not None:
        raise InputError(f"{stored.path} is no raw capture: leave out --dca1000, and give --axes")
    if layout.datatype is None:
        if not layout.unchecked and is_wrapped(stored.corner(_PROBE_VALUES)):
            raise InputError(
                f"the values of {stored.path} crowd 0 and 65535, as signed 16-bit samples do when saved unsigned: "
                "give --datatype ci16_le to restore their signs, or --unchecked to take them as they are"
            )
        return stored
    part, _ = parse_datatype(layout.datatype)
    if (part.kind, part.itemsize) != ("i", 2):
        if (part.kind, part.itemsize) == (stored.part_dtype.kind, stored.part_dtype.itemsize):
            return stored
        raise InputError(f"{stored.path} states its own type, {stored.dtype}: leave out --datatype")

    def signed(values: NDArray[Any]) -> NDArray[Any]:
        if values.dtype.kind == "c":
            return np.asarray(signed(values.real) + 1j * signed(values.imag), np.complex64)
        if not are_words(values, lowest=-(2**15)):
            raise InputError(f"{stored.path} holds values that are no 16-bit words: leave out --datatype")
        return values.astype(np.int32).astype(np.int16)

    return replace(stored.mapped(signed), form=f"{stored.form}, as signed 16-bit words")


def _open_sigmf(path: Path, stack: ExitStack) -> StoredArray:
    """The bare samples of a recording, which must be one unbroken run."""
    stored = open_stored(path, stack)
    head = stored.head
    check_extensions(head, path)
    part, is_complex = parse_datatype(head.datatype)
    runs = list(itertools.islice(Framer(stored, head.sample_rate_hz or 1.0).runs(), 2))
    if not runs:
        raise InputError(f"{stored.data_name} holds no samples: check that it was copied completely")
    run = runs[0]
    capture = run.capture
    marks = (
        capture.phi_real,
        capture.phase_offsets_deg,
        capture.calibration,
        capture.bearing,
        head.calibration,
    )
    if len(runs) > 1 or any(marks) or capture.heading_deg is not None:
        raise InputError(
            f"{path} has gaps, retunes or marks in its captures, which would be lost: convert it alone, with no "
            "option but the geometry and tuning, or give it to sparsebeam track with --samples and the geometry"
        )
    shape = (run.samples, head.channels, 2)[: 2 + is_complex]
    array = packed(
        path, lambda at, size: stored.read(run.position + at, size), part, shape, f"SigMF {head.datatype}"
    )
    return replace(
        array,
        axes=("sample", "channel", "iq")[: len(shape)],
        sample_rate_hz=head.sample_rate_hz,
        frequency_hz=run.frequency_hz,
        start_time=capture.time,
        positions_m=capture.positions_m or head.elements_m,
    )
