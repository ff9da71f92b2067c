"""Samples in a table, as bladeRF-cli, an oscilloscope or `numpy.savetxt` writes them."""

import logging
import re
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...dsp import InputError
from ..disk.files import as_text, reading
from ..tables import Table, is_complex, is_label, words_of
from ..tables.parsing import parse_rows, parse_table
from .layout import Layout
from .stored import StoredArray, bytes_of, packed

TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_HEAD_CHARACTERS = 2**14  # show the delimiter and the heading
_BLOCK_CHARACTERS = 2**22
_PARTS = {
    "i": 0,
    "re": 0,
    "real": 0,
    "inphase": 0,
    "q": 1,
    "im": 1,
    "imag": 1,
    "imaginary": 1,
    "quadrature": 1,
}
_CLOCK = re.compile(r"(?:t|time|timestamp|seconds?|samples?)(?: .*)?")
_LEAST_COUNTED = 8  # rows. Fewer may rise steadily by chance
_WANTED = "a row for each sample, under a heading such as i0,q0,i1,q1"


def open_text(path: Path, layout: Layout, stack: ExitStack) -> StoredArray:
    """The file is read a block of lines at a time, into a temporary file of numbers."""
    numbers = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    rows = 0
    are_words = True
    with reading(path), path.open("rb") as file, as_text(file) as text:
        head = text.readlines(_HEAD_CHARACTERS)
        head += [text.readline() for _ in range(_LEAST_COUNTED)]
        table = parse_table(path, "".join(head), _is_known, _WANTED)
        has_complex = any(is_complex(cell) for row in table.rows for cell in row.cells)
        is_matrix = has_complex or layout.is_real or layout.axes is not None
        columns = _value_columns(table) if is_matrix else _iq_columns(table)
        table.warn_of_unused(columns)
        blocks = iter(lambda: text.readlines(_BLOCK_CHARACTERS), [])
        for values in _values(table, columns, has_complex, blocks, len(head) + 1):
            rows += len(values)
            are_words = (
                are_words
                and not has_complex
                and np.array_equal(values, np.round(values).clip(-(2**15), 2**15 - 1))
            )
            try:
                numbers.write(values.tobytes())
            except OSError as error:
                raise InputError(
                    f"{tempfile.gettempdir()} has no room for {path}: set TMPDIR to a larger disk"
                ) from error
    dtype = np.dtype(complex if has_complex else float)
    if is_matrix:
        stored = packed(path, bytes_of(numbers, path), dtype, (rows, len(columns)), "a table")
        stored = replace(stored, axes=("sample", "channel") if table.heading and not layout.axes else None)
    else:
        names = ", ".join(table.heading[k] for k in columns) if table.heading else "its columns in turn"
        form = f"a table, with I and Q from {names:.100}"
        stored = packed(path, bytes_of(numbers, path), dtype, (rows, len(columns) // 2, 2), form)
        stored = replace(stored, axes=("sample", "channel", "iq"))
    return stored.mapped(lambda values: values.astype(np.int16)) if are_words else stored


def _values(
    table: Table, columns: list[int], has_complex: bool, blocks: Iterator[list[str]], line: int
) -> Iterator[NDArray[Any]]:
    """(rows, columns) of the table's own rows, and then of each block of lines. The first starts at `line`."""

    def of_rows(part: Table) -> NDArray[Any]:
        return part.complex_numbers(columns) if has_complex else part.numbers(columns)

    yield of_rows(table)
    for lines in blocks:
        values = None
        # NumPy reads plain numbers far faster. The table reader takes the rest, and names any fault.
        with suppress(ValueError, UserWarning), warnings.catch_warnings(action="error"):
            delimiter = table.delimiter.strip(" ") or None
            values = np.loadtxt(lines, complex if has_complex else float, None, delimiter, ndmin=2)
        if values is not None and values.shape[1] == table.width and np.isfinite(values).all():
            yield values[:, columns]
        else:
            yield of_rows(parse_rows(table, "".join(lines), line))
        line += len(lines)


def _part_of(name: str) -> tuple[tuple[str, ...], int] | None:
    """The other words of a column's name, and 0 for I or 1 for Q. `RX1_I` and `real2` are such names."""
    words = re.findall(r"[^\W\d]+|\d+", " ".join(words_of(name)).replace("in phase", "inphase"))
    parts = [word for word in words if word in _PARTS]
    return (
        (tuple(word for word in words if word not in _PARTS), _PARTS[parts[0]]) if len(parts) == 1 else None
    )


def _is_known(name: str) -> bool:
    return len(words_of(name)) <= 4 and _part_of(name) is not None


def _counts_rows(table: Table, column: int) -> bool:
    """Whether its values rise from row to row, as an index or a time does."""
    with suppress(InputError):
        steps = np.diff(table.complex_numbers([column])[:, 0])
        return len(table.rows) >= _LEAST_COUNTED and bool((steps.real > 0).all() and not steps.imag.any())
    return False


def _value_columns(table: Table) -> list[int]:
    """Those that hold samples, and no index, time or text."""
    columns = [column for column in range(table.width) if table.has_numbers(column)]
    for column in columns[:1]:
        name = table.heading[column] if table.heading else None
        is_named_so = name is not None and (is_label(name) or _CLOCK.fullmatch(" ".join(words_of(name))))
        if _counts_rows(table, column):
            if not is_named_so:
                raise InputError(
                    f"{table.path}: {table.name(column)} rises steadily, and may be an index or a time: "
                    f"remove it, or give {_WANTED}"
                )
            columns.remove(column)
    if not columns:
        raise InputError(f"{table.path} has no column of samples: give {_WANTED}")
    return columns


def _iq_columns(table: Table) -> list[int]:
    """The columns of I and of Q, for each channel in turn."""
    if table.heading is not None:
        return _named_pairs(table, table.heading)
    columns = _value_columns(table)
    if len(columns) % 2 or len(columns) > len(table.rows):
        raise InputError(
            f"{table.path} has {len(columns)} columns and no heading, so they are not known to be pairs of I and Q: "
            f"give {_WANTED}, or --if-hz for real samples"
        )
    if len(columns) > 2:
        logging.getLogger(__name__).warning(
            "%s has no heading, and is read as I and Q of each channel in turn: for another order, give %s",
            *(table.path, _WANTED),
        )
    return columns


def _named_pairs(table: Table, heading: Sequence[str]) -> list[int]:
    channels: dict[tuple[str, ...], tuple[list[int], list[int]]] = {}
    for column, name in enumerate(heading):
        if part := _part_of(name):
            channels.setdefault(part[0], ([], []))[part[1]].append(column)
    if not channels or any(len(i) != len(q) for i, q in channels.values()):
        raise InputError(
            f"{table.path}: the heading {', '.join(heading):.200} does not name an I and a Q for each channel: "
            f"give {_WANTED}, or --if-hz for real samples"
        )
    names = list(channels)
    if all(any(map(str.isdecimal, name)) for name in names):
        names.sort(key=lambda name: [int(word) for word in name if word.isdecimal()])
    return [column for name in names for pair in zip(*channels[name], strict=True) for column in pair]
