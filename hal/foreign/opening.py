"""Opening a file of samples, by what its first bytes or its name say that it is."""

import itertools
import logging
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError
from ..disk.files import reading
from ..recording import is_recording
from ..recording.layout import check_extensions, parse_datatype
from ..recording.segments import Framer
from ..recording.storage import open_stored
from . import digital_rf, gnu_radio
from .containers import open_hdf5, open_matlab, open_npy, open_npz
from .dca1000 import open_captures
from .iqf import is_iqf, open_iqf
from .layout import Layout
from .plausibility import are_words, is_wrapped
from .raw import RAW_SUFFIXES, open_raw
from .sdrangel import is_sdriq, open_sdriq
from .stored import StoredArray, bytes_of, open_bytes, packed
from .text_samples import TEXT_SUFFIXES, open_text
from .wav import open_wav

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MATLAB_HEADER_BYTES = 512  # in v7.3, before the HDF5 file proper
_START_BYTES = _MATLAB_HEADER_BYTES + len(_HDF5)
_PROBE_VALUES = 2**14
_NOT_SAMPLES = (".json", ".toml", ".pkl", ".xlsx", ".gz", ".xz", ".bz2", ".flac", ".mp3")
_CONTAINERS = ("wav", "npy", "npz", "mat", "h5", "hdf5", "iqf", "sdriq")
# The first bytes of files that hold samples among other things, and that are not read here.
_OTHER_FORMATS = {
    b"RTL0": "rtl_tcp's stream, whose header takes 12 bytes",
    b"BLUE": "a MIDAS BLUE file",
    b"TDSm": "a TDMS file",
    b"riff.\x91\xcf\x11": "a Wave64 file",
    b"FORM": "an AIFF file",
    b"caff": "a CAF file",
    b".snd": "an AU file",
    b"fLaC": "a FLAC file",
    b"\xd4\xc3\xb2\xa1": "a capture of packets",
    b"\x0a\x0d\x0d\x0a": "a capture of packets",
}


def holds_samples(path: Path) -> bool:
    """Whether its suffix or its header is that of a file of samples, other than SigMF."""
    if path.suffix.lower()[1:] in (*_CONTAINERS, *RAW_SUFFIXES) or digital_rf.is_digital_rf(path):
        return True
    with suppress(OSError), path.open("rb") as file:
        start = file.read(_START_BYTES)
        return is_sdriq(start) or _is_meta_file(path, start)
    return False


def open_all(paths: Sequence[Path], layout: Layout, stack: ExitStack) -> list[StoredArray]:
    """An array for each file or variable, or for each set of files that are parts of one."""
    if layout.dca1000 is not None:
        if container := next((path for path in paths if is_recording(path) or _is_container(path)), None):
            raise InputError(f"{container} is no raw capture: leave out --dca1000, and give --axes")
        return open_captures(paths, layout, stack)
    if all(map(digital_rf.is_digital_rf, paths)):
        return [digital_rf.open_channel(files, stack) for files in digital_rf.channel_files(paths)]
    return [stored for path in paths for stored in open_variables(path, layout, stack)]


def open_samples(path: Path, layout: Layout, stack: ExitStack, option: str = "--variable") -> StoredArray:
    """The array in a file of any kind. `stack` closes the file. `option` is the one that names a variable."""
    if is_iqf(path):
        stored = open_iqf(path)
    elif digital_rf.is_digital_rf(path):
        files, *others = digital_rf.channel_files([path])
        if others:
            raise InputError(f"{path} holds {1 + len(others)} channels of Digital RF: give the folder of one")
        stored = digital_rf.open_channel(files, stack)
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


def _is_container(path: Path) -> bool:
    return path.suffix.lower()[1:] in _CONTAINERS


def _is_meta_file(path: Path, start: bytes) -> bool:
    return gnu_radio.is_header(start) or gnu_radio.detached_headers(path) is not None


def _open_file(path: Path, layout: Layout, stack: ExitStack, option: str) -> StoredArray:
    if layout.header_bytes is not None:
        return open_raw(path, *open_bytes(path, stack, layout.header_bytes), layout)
    with reading(path):
        file = stack.enter_context(path.open("rb"))
        start = file.read(_START_BYTES)
        size = file.seek(0, 2)
    read = bytes_of(file, path)
    suffix = path.suffix.lower()
    if start[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") or suffix == ".wav":
        return open_wav(path, read, size, layout.is_real)
    if is_sdriq(start) or suffix == ".sdriq":
        return open_sdriq(path, read, size, layout)
    if _is_meta_file(path, start):
        return gnu_radio.open_meta_file(path, read, size, layout)
    if start.startswith(_HDF5) or start[_MATLAB_HEADER_BYTES:] == _HDF5 or suffix in (".h5", ".hdf5"):
        stored = open_hdf5(path, layout.variable, option, stack)
        if stored.variable == digital_rf.SAMPLES and digital_rf.has_index(path):
            return digital_rf.open_channel([path], stack)
    elif start.startswith(b"\x93NUMPY") or suffix == ".npy":
        stored = open_npy(path, file)
    elif suffix == ".npz" or (start.startswith(b"PK\x03\x04") and b".npy" in start):
        stored = open_npz(path, layout.variable, option, stack)
    elif start.startswith(b"MATLAB") or suffix == ".mat":
        stored = open_matlab(path, layout.variable, option)
    elif suffix in TEXT_SUFFIXES:
        stored = open_text(path, layout, stack)
    elif suffix in _NOT_SAMPLES or start.startswith(b"PK\x03\x04"):
        raise InputError(
            f"{path} is no file of samples: give raw IQ, WAV, CSV, .npy, .npz, .mat, HDF5 or SigMF"
        )
    elif other := next((name for mark, name in _OTHER_FORMATS.items() if start.startswith(mark)), None):
        raise InputError(
            f"{path} starts as {other}: export its bare samples, or give --datatype and --header-bytes "
            "if nothing but samples follows its header"
        )
    else:
        return open_raw(path, read, size, layout)
    return _retyped(stored, layout) if stored.shape and all(stored.shape) else stored


def _retyped(stored: StoredArray, layout: Layout) -> StoredArray:
    """Scripts often read a converter's signed words as unsigned, and save them so. `--datatype` undoes that."""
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
    if count := sum(1 for pair in stored.pairs for _ in pair.annotations()):
        logging.getLogger(__name__).warning(
            "the %d annotation(s) of %s are not copied. They are if it is converted alone, with no option but "
            "the geometry and tuning, and sparsebeam track takes --samples too",
            *(count, path),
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
