"""Copying another tool's SigMF recording whole, with the geometry and tuning that it lacked."""

import json
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from ...dsp import ArrayModel, InputError
from ..disk.writing import check_writable, draft_of
from .json_stream import EndsEarly
from .layout import sigmf_paths
from .storage import Pair
from .writer import CannotWrite, declared_extensions, geometry_keys, replace_pair


@contextmanager
def write_amended(
    pair: Pair,
    base: Path,
    array: ArrayModel | None,
    frequency_hz: float | None,
    sample_rate_hz: float,
    overwrite: bool,
) -> Iterator[Path]:
    """Gives a draft's metadata file to check. The draft becomes `base` if the block ends without an error.

    array, frequency_hz: each replaces what the recording says, unless it is None.
    """
    paths = sigmf_paths(base)
    for path in paths:
        check_writable(path, overwrite)
    drafts = sigmf_paths(draft_of(paths[0]))
    head = pair.global_keys() | {"core:sample_rate": sample_rate_hz}
    keys: dict[str, Any] = {} if frequency_hz is None else {"core:frequency": frequency_hz}
    if array is not None:
        _place(head, keys, array, pair.head.channels)
    try:
        with drafts[0].open("x", encoding="utf-8") as meta, drafts[1].open("xb") as data:
            meta.write(f'{{"global": {json.dumps(head)}')
            _write_list(meta, "captures", (capture | keys for capture in pair.capture_keys()))
            _write_list(meta, "annotations", pair.annotations())
            meta.write("}\n")
            shutil.copyfileobj(pair.data(), data)
        yield drafts[0]
        replace_pair(paths, drafts)
    except OSError as error:
        raise CannotWrite(f"cannot write to {paths[1]}: {error.strerror}") from error
    except EndsEarly:
        raise InputError(f"{pair.path} is cut short: check that it was copied completely") from None
    except InputError as error:
        message = str(error)
        for draft, source in zip(drafts, (pair.path, pair.data_name), strict=True):
            message = message.replace(str(draft), str(source)).replace(draft.name, source.name)
        raise InputError(message) from error
    finally:
        for draft in drafts:
            draft.unlink(missing_ok=True)


def _place(head: dict[str, Any], capture_keys: dict[str, Any], array: ArrayModel, channels: int) -> None:
    """Add the keys that say where the elements are, and declare their extensions."""
    head["sparsebeam:elements_m"] = array.positions_m.tolist()
    spatial = array.elements == channels
    if spatial:
        head.setdefault("spatial:num_elements", channels)
        head.setdefault("spatial:channel_index", 0)
        capture_keys |= geometry_keys(array)
    declared = head.setdefault("core:extensions", [])
    names = {extension["name"] for extension in declared}
    declared += [extension for extension in declared_extensions(spatial) if extension["name"] not in names]


def _write_list(file: IO[str], key: str, entries: Iterable[Any]) -> None:
    file.write(f',\n"{key}": [')
    for number, entry in enumerate(entries):
        file.write(("," if number else "") + "\n" + json.dumps(entry))
    file.write("\n]")
