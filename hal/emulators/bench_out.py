"""Writing the bench file of an emulated bench."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...dsp import InputError
from ..disk.writing import write_whole

_MARK = "# Written by sparsebeam emulate, which will replace it. The addresses last only while that runs.\n"


def make_way(path: Path) -> None:
    """Remove an earlier emulator's file, so that nobody takes its dead ports for ours. Refuse any other."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"{path} would not be taken for a bench file: end its name in .toml")
    try:
        if path.is_file():
            with path.open("rb") as file:
                if file.read(len(_MARK)) == _MARK.encode():
                    file.close()
                    path.unlink()
        if path.exists() or path.is_symlink():
            raise InputError(
                f"{path} exists, and no emulator wrote it: give another name, or add --overwrite"
            )
    except OSError as error:
        raise InputError(f"cannot replace {path}: {error.strerror}. Give another name") from error


def publish(path: Path, table: Mapping[str, Any]) -> None:
    """The file appears whole, or not at all."""
    sections = {key: value for key, value in table.items() if isinstance(value, Mapping)}
    lines = _pairs({key: value for key, value in table.items() if key not in sections})
    for name, section in sections.items():
        lines += ["", f"[{name}]", *_pairs(section)]
    write_whole(path, (_MARK + "\n".join(lines) + "\n").encode(), overwrite=True)


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{key} = {_toml(value)}" for key, value in table.items() if value is not None]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
