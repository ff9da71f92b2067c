"""How a finished file reaches the disk: whole, and never over another unasked."""

import io
import logging
import os
import secrets
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ...dsp import InputError


def is_stream(path: Path) -> bool:
    """Whether it is a device or a pipe, such as /dev/stdout, which is written to and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)  # noqa: PTH110, PTH112, PTH113


def check_writable(path: Path, overwrite: bool) -> None:
    """Refuse now, before any measuring, what `write_whole` would refuse afterwards."""
    if is_stream(path):
        return
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder: give the name of a file")
        if path.exists() and not overwrite:
            raise InputError(f"{path} already exists: choose another name, or replace it with --overwrite")
        folder = Path(os.path.realpath(path)).parent
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"cannot create {path}: choose a folder that exists and that you can write to")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn what can go wrong with writing a file, such as a full disk, into a message."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another place") from error


def draft_of(path: Path) -> Path:
    """A hidden name beside `path`, to write under until the file is ready to take its place."""
    return path.with_name(f".{secrets.token_hex(8)}.tmp")


def write_whole(path: Path, content: bytes, overwrite: bool) -> None:
    """Write `content` atomically. After any interruption, `path` holds all of it or what it held before."""
    check_writable(path, overwrite)
    with writing(path):
        if is_stream(path):
            path.write_bytes(content)
            return
        target = Path(os.path.realpath(path))  # a link stays, and the file behind it is replaced
        draft = draft_of(target)
        try:
            with draft.open("xb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def write_figures(figures: Sequence[Any], path: Path, overwrite: bool, dpi: int = 100) -> None:
    """`write_whole`, for matplotlib figures, in the format that `path` names. Only a PDF takes several."""
    content = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph .* missing from")  # one for each character
        if path.suffix.lower() == ".pdf":
            from matplotlib.backends.backend_pdf import PdfPages

            with PdfPages(content) as pages:
                for figure in figures:
                    pages.savefig(figure, dpi=dpi)
        else:
            (figure,) = figures
            figure.savefig(content, format=path.suffix.lower().lstrip("."), dpi=dpi)
    write_whole(path, content.getvalue(), overwrite)
    others = [warning for warning in caught if not str(warning.message).startswith("Glyph")]
    if len(others) < len(caught):
        logging.getLogger(__name__).warning(
            "%s shows boxes for characters that matplotlib's font lacks: set font.family in a matplotlibrc",
            path,
        )
    for warning in others:
        warnings.warn(warning.message, stacklevel=1)
