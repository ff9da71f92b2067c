"""The file of `doctor --report`: what someone without the bench needs to find its fault."""

import io
import json
import platform
import zipfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...dsp import InputError, SparsebeamError
from ...hal import LiveBench, Recorder
from ...hal.disk.files import read_text
from ...hal.drivers import Check, Describing, versions
from .files import Write, whole

_VERSION = 1
_RECORDED = ("", "-radar")  # what follows the report's name in those of its recordings


class BugReport:
    """JSON at `path`, with the recordings beside it. A `path` that ends in .zip holds them all.

    scratch: an empty folder, in which the recordings wait.
    """

    def __init__(self, path: Path, source: str, scratch: Path) -> None:
        self._path = path
        self._source = source
        self._scratch = scratch
        self._is_zip = path.suffix.lower() == ".zip"
        self._devices: dict[str, Any] = {}
        self._problems: list[str] = []
        self._check_name()

    @property
    def paths(self) -> list[Path]:
        """Every file that it may write."""
        path = self._path
        beside = [f"{path.stem}{suffix}.sigmf-{part}" for suffix in _RECORDED for part in ("meta", "data")]
        return [path, *(() if self._is_zip else map(path.with_name, beside))]

    def collect(self, bench: LiveBench) -> None:
        """Read the devices and record one frame. A bench that fails at this is worth a report all the more."""
        setup = bench.setup
        suffix = _RECORDED[setup.waveform is not None]
        try:
            for name in ("receiver", "combiner", "generator", "turntable"):
                device = getattr(bench, name)
                if isinstance(device, Describing):
                    self._devices[name + suffix] = dict(device.attributes())
            phi = None
            if setup.network is not None:  # a fan of beams
                turns = np.outer(np.arange(setup.dwells) / setup.dwells, np.arange(setup.array.elements))
                phi = np.where(setup.network.mask, np.exp(2j * np.pi * turns)[:, None], 0)
            recorder = Recorder(bench, self._scratch / f"{self._path.stem}{suffix}.sigmf-meta")
            try:
                recorder.acquire(phi)
            finally:
                recorder.finish()
        except SparsebeamError as error:
            self._problems.append(str(error))

    def write(self, checks: Sequence[Check], save: Callable[[Path, Write], Path]) -> str:
        """Returns a few sentences that say what was written."""
        recordings = {file.name: file.read_bytes() for file in sorted(self._scratch.glob("*.sigmf-*"))}
        bench_file = None
        with suppress(InputError):  # a preset has no file, and the checks tell of one that cannot be read
            bench_file = read_text(Path(self._source))
        parts = {
            "the versions of the system and the libraries": True,
            "the results": True,
            "the bench file": bench_file is not None,
            "the devices' attributes": bool(self._devices),
            "one frame of what the antennas received": bool(recordings),
        }
        holds = [part for part, is_there in parts.items() if is_there]
        content = {
            "version": _VERSION,
            "holds": holds,
            "system": f"{platform.platform()}, Python {platform.python_version()}",
            "libraries": versions("sparsebeam", "numpy", "scipy", "numba", "pydantic"),
            "source": Path(self._source).name,
            "bench_file": bench_file,
            "checks": [asdict(check) for check in checks],
            "devices": self._devices,
            "recordings": list(recordings),
            "problems": self._problems,
        }
        text = json.dumps(content, indent=1, ensure_ascii=False).encode("utf-8", "replace")
        if self._is_zip:
            files = {self._path: _zipped({"report.json": text, **recordings})}
        else:
            files = {self._path: text} | {
                self._path.with_name(name): data for name, data in recordings.items()
            }
        saved = [save(path, whole(data)) for path, data in files.items()]
        return (
            f"Wrote {', '.join(map(str, saved))}: {', '.join(holds[:-1])} and {holds[-1]}. These include addresses "
            "and serial numbers, so look through them before you share them. Nothing was sent."
        )

    def _check_name(self) -> None:
        path = self._path
        if not path.name or not path.parent.is_dir() or path.suffix.lower().startswith((".toml", ".sigmf")):
            raise InputError(
                f"cannot write a report as {path}: give a name such as report.zip, in a folder that exists"
            )


def _zipped(files: dict[str, bytes]) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()
