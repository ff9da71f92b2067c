"""One call that opens any source."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from ...dsp import InputError
from ..bench_file import BenchFile, HardwareFile, load_bench_file, preset_names
from ..config.antennas import Antennas
from ..disk.files import is_bench_file, validate
from ..protocols import Bench
from ..recording import Replay, find_recording, is_recording
from .hardware import open_hardware
from .locks import addresses_of, reserved
from .mock import MockBench


def open_bench(
    source: str | Path, overrides: Mapping[str, Any] | None = None, *, needs_frequency: bool = True
) -> Bench:
    """Open a preset (`mock:phaser`), a bench file (`.toml`) or a recording (`.sigmf-meta`, or its base name).

    `overrides` are keys of a bench file that replace the source's own, such as
    `{"dwells": 4, "simulation": {"seed": 1, "sources": [{"azimuth_deg": 20}]}}`.
    A recording takes those of its antennas, such as `{"array": {"patterns": "ring.out"}}`.
    Without `needs_frequency`, a recording may lack core:frequency, as one for sensing does.
    """
    file = _described(source, overrides)
    if file is None:
        return Replay(source, needs_frequency=needs_frequency, antennas=recorded_antennas(source, overrides))
    name = Path(source).name
    return open_hardware(file, name) if isinstance(file, HardwareFile) else MockBench(file, name)


def open_radar(
    source: str | Path, overrides: Mapping[str, Any] | None = None, *, transmit: bool = False
) -> Bench:
    """`open_bench`, for the waveform in its `[radar]` table.

    A real bench transmits from now until it is closed, and so opens only with `transmit`.
    """
    file = _described(source, overrides)
    if file is None:
        return Replay(source, antennas=recorded_antennas(source, overrides))
    name = Path(source).name
    file = file.as_radar(name)
    if not isinstance(file, HardwareFile):
        return MockBench(file, name, radar=True)
    if not transmit:
        raise InputError(
            f"{name} would transmit at {file.frequency_hz / 1e9:g} GHz: connect its antennas, make sure that you "
            "may, and add --transmit (transmit=True in Python)"
        )
    return open_hardware(file, name, radar=True)


def reserving(source: str | Path) -> AbstractContextManager[None]:
    """Keep other programs off a real bench within the block, also while it is not open."""
    file = load_bench_file(source) if is_bench_file(source) else None
    return reserved(addresses_of(file.drivers()) if isinstance(file, HardwareFile) else ())


def recorded_antennas(source: str | Path, overrides: Mapping[str, Any] | None) -> Antennas | None:
    """Of a recording, only the keys of `array` that give its response can be overridden."""
    keys = dict(overrides or {})
    array = keys.get("array")
    if isinstance(array, Mapping) and array.keys() <= Antennas.model_fields.keys():
        del keys["array"]
    if keys:
        raise InputError(
            f"{find_recording(source)} is a recording, so its {' and '.join(keys)} cannot be changed: "
            "leave that option out, or use a bench file or a preset"
        )
    return validate(Antennas, array, source) if array else None


def _described(source: str | Path, overrides: Mapping[str, Any] | None) -> BenchFile | HardwareFile | None:
    """The source's bench file, or None if it is a recording."""
    name = str(find_recording(source))
    if is_recording(name):
        return None
    if not is_bench_file(name):
        raise InputError(
            f"{name!r} is not a source: give a bench file (.toml), a recording (.sigmf-meta), or one of "
            + ", ".join(f"mock:{preset}" for preset in preset_names())
            + ". sparsebeam convert turns other samples into a recording"
        )
    return load_bench_file(source, overrides)
