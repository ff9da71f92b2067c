"""Samples and element positions as other tools save them."""

import csv
import re
import tokenize
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..dsp import ArrayModel, InputError, unknown_name
from .bench_file import load_bench_file
from .files import read_text, reading

_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001}


def read_channels(paths: Sequence[Path], variable: str | None = None) -> list[NDArray[Any]]:
    """One row for each channel. In a matrix, the shorter side counts the channels.

    What is neither .npy nor .mat is taken for GNU Radio's raw complex: one channel of 32-bit floats.
    """
    rows: list[NDArray[Any]] = []
    for path in paths:
        with reading(path):
            samples = np.squeeze(_load(path, variable))
        if samples.ndim not in (1, 2) or samples.dtype.kind != "c":
            raise InputError(
                f"{path} holds {samples.dtype} of shape {samples.shape}: save a complex vector or matrix"
            )
        rows += (
            [samples] if samples.ndim == 1 else list(samples if len(samples) <= len(samples.T) else samples.T)
        )
    return rows


def _load(path: Path, variable: str | None) -> NDArray[Any]:
    kind, size = path.suffix.lower(), path.stat().st_size
    if kind == ".mat":
        return _from_matlab(path, variable)
    if kind == ".npy":
        try:
            return np.lib.format.open_memmap(path, "r")
        except (ValueError, SyntaxError, tokenize.TokenError) as error:
            raise InputError(
                f"{path} is no whole .npy file of numbers: save it again with numpy.save"
            ) from error
    if not size or size % 8 or kind in (".npz", ".wav", ".csv", ".txt") or "sigmf" in kind:
        raise InputError(f"{path} is not whole pairs of 32-bit floats: give .npy, .mat or raw complex files")
    return np.memmap(path, "<c8", "r")


def _from_matlab(path: Path, variable: str | None) -> NDArray[Any]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        content = loadmat(path)
    except (MatReadError, NotImplementedError, ValueError, TypeError, IndexError, zlib.error) as error:
        raise InputError(f"{path} is no MAT file that can be read: save it with MATLAB's -v7") from error
    found = {k: v for k, v in content.items() if isinstance(v, np.ndarray) and v.dtype.kind == "c"}
    if variable is None and len(found) != 1:
        raise InputError(f"{path} has the complex variables {sorted(found)}: name one with --variable")
    if variable is not None and variable not in found:
        raise InputError(f"{path}: {unknown_name('complex variable', variable, found)}")
    return found[variable or next(iter(found))]


def read_array(path: Path) -> ArrayModel:
    """From a bench file, or from a table with x, y and perhaps z for each element, in metres.

    A heading may name the columns in any order, give their unit (`x_mm`, `X (cm)`), and add others.
    """
    if path.suffix.lower() == ".toml":
        return load_bench_file(path).array.model()
    lines = (line.strip(" ") for line in read_text(path).splitlines())
    lines = (line for line in lines if line.strip(';,\t" ') and not line.lower().startswith(("#", "sep=")))
    rows = [_cells(line) for line in lines]
    columns = {axis: (i, 1.0) for i, axis in enumerate("xyz"[: len(rows[0]) if rows else 0])}
    if rows and not re.match(r"[-+.\d]", rows[0][0]):
        named = (re.fullmatch(r"([xyz])[\W_]*(m|cm|mm|)\W*", cell.lower()) for cell in rows[0])
        columns = {match[1]: (i, _METRES[match[2]]) for i, match in enumerate(named) if match}
        width, rows = len(rows[0]), rows[1:]
    else:
        width = max(len(columns), 2)
    if not rows or not columns:
        raise InputError(f"{path} places no element: give a row of x, y, z in metres for each")
    positions_m = np.zeros((len(rows), 3))
    for element, row in enumerate(rows):
        try:
            if len(row) != width:
                raise ValueError
            for axis, (column, metres) in columns.items():
                positions_m[element, "xyz".index(axis)] = (
                    float(row[column].replace(",", ".").replace("−", "-")) * metres
                )
        except ValueError:
            raise InputError(
                f"{path}: element {element} is {row!r:.80}: give {width} numbers. "
                "With decimal commas, separate them by semicolons"
            ) from None
    return ArrayModel(positions_m)


def _cells(line: str) -> list[str]:
    spaced = "," not in line or re.fullmatch(r"[-+\d,eE]*\d( +[-+\d,eE]*\d)+", line)
    delimiter = next((mark for mark in ";\t" if mark in line), " " if spaced else ",")
    cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    while len(cells) > 1 and not cells[-1]:
        cells.pop()
    return cells
