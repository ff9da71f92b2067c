"""What `info` prints: named facts, for a reader or as one JSON object."""

import json
import math
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ...calibration import Calibration
from ...dsp import InputError, Manifold
from ...hal import MockBench, Replay, Setup
from ...hal.bench_file import DEVICES, HardwareFile, load_bench_file
from ...hal.disk.files import as_text, is_bench_file, reading
from ...hal.foreign import Layout
from ...hal.foreign.containers import SeveralArrays
from ...hal.foreign.opening import holds_samples, open_samples
from ...hal.patterns import holds_patterns
from ...hal.recording import find_recording, is_recording
from ...hal.recording.outline import outline
from ..outputs.pattern_report import PatternSummary

Facts = dict[str, Any]


def facts_of(source: str, pattern_axes: str | None = None) -> Facts:
    source = find_recording(source)
    if is_recording(source):
        return _recording(source)
    if is_bench_file(source):
        return _bench(source)
    if holds_patterns(Path(source)):
        return PatternSummary.read(source, pattern_axes).facts()
    if holds_samples(Path(source)):
        return _samples(Path(source))
    _check_is_json(Path(source))
    return {"kind": "calibration"} | _calibration(Calibration.load(source))


def _check_is_json(path: Path) -> None:
    """Refuse a file of any other kind, which would otherwise be reported as a damaged calibration."""
    opening = ""
    with reading(path), path.open("rb") as file, as_text(file) as text, suppress(UnicodeError):
        opening = text.read(1000).lstrip()
    if path.suffix.lower() != ".json" and not opening.startswith("{"):
        raise InputError(
            f"{path} is no recording, bench file, calibration or table of patterns: "
            "if it holds samples, give it to sparsebeam convert"
        )


def print_facts(facts: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(facts))
        return
    width = max(map(len, facts))
    for name, value in facts.items():
        print(f"{name:{width}}  {_text(value)}")


def _text(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items()) or "-"
    if isinstance(value, list | tuple):
        is_nested = any(isinstance(item, list) for item in value)
        return ("; " if is_nested else ", ").join(map(_text, value)) or "-"
    if isinstance(value, float):
        return f"{value:.9g}" if abs(value) > 1e3 else f"{value:.3g}"
    return "-" if value is None else str(value) if str(value).isprintable() else repr(value)


def _recording(source: str) -> Facts:
    """What its metadata state, and what the loops make of it. If they cannot play it, `unplayable` says why."""
    stated = outline(source)
    facts = {"kind": "recording"} | asdict(stated)
    facts["start_time"] = stated.start_time and stated.start_time.isoformat()
    try:
        return facts | _played(source)
    except InputError as error:
        duration_s = stated.sample_rate_hz and stated.total_samples / stated.sample_rate_hz
        return facts | {"duration_s": duration_s, "unplayable": str(error)}


def _samples(path: Path) -> Facts:
    with ExitStack() as stack:
        try:
            stored = open_samples(path, Layout(unchecked=True), stack)
        except SeveralArrays as several:
            return {
                "kind": "samples",
                "variables": {name: str(shape) for name, shape in several.shapes.items()},
            }
    return {
        "kind": "samples",
        "form": stored.form,
        "type": stored.dtype.name,
        "shape": (sum(run.samples for run in stored.runs), *stored.shape[1:])
        if stored.runs
        else stored.shape,
        "axes": stored.axes,
        "sample_rate_hz": stored.sample_rate_hz,
        "frequency_hz": stored.frequency_hz,
        "start_time": stored.start_time and stored.start_time.isoformat(),
    }


def _played(source: str) -> Facts:
    with Replay(source, needs_frequency=False) as replay:
        setup = replay.setup
        calibration = Calibration.stored_in(replay)
        return {
            "start_time": setup.start_time and setup.start_time.isoformat(),
            "frames": replay.frames,
            "duration_s": replay.duration_s,
            **_setup(setup),
            "conditions": dict(setup.conditions),
            "calibration": calibration and _calibration(calibration),
        }


def _bench(source: str) -> Facts:
    file = load_bench_file(source)
    setup = MockBench(file.simulated() if isinstance(file, HardwareFile) else file, source).setup
    sections = {device: getattr(file, device) for device in DEVICES}
    drivers = {device: section.driver for device, section in sections.items() if section is not None}
    return {
        "kind": "bench",
        "drivers": drivers,
        **_setup(setup),
        "waveform": file.radar and file.radar.waveform,
    }


def _setup(setup: Setup) -> Facts:
    facts: Facts = {
        "frequency_hz": setup.frequency_hz or None,
        "sample_rate_hz": setup.sample_rate_hz,
        "elements": setup.array.elements,
        "channels": setup.channels,
        "dwells": setup.dwells,
        "samples": setup.samples,
        "waveform": setup.waveform and type(setup.waveform).__name__.lower(),
        "model_error": asdict(setup.model_error),
    }
    if setup.frequency_hz and (setup.array.patterns or np.ptp(setup.array.positions_m, axis=0).any()):
        field = Manifold(setup.array, setup.frequency_hz).field
        beam = {"beamwidth_deg": math.degrees(field.beamwidth_rad), "unambiguous_deg": field.unambiguous_deg}
        facts |= {"shape": field.shape} | beam
    return facts


def _calibration(calibration: Calibration) -> Facts:
    return {
        "method": calibration.method,
        "device": calibration.device,
        "notes": calibration.notes,
        "sensors": calibration.sensors,
        "time": calibration.time and calibration.time.isoformat(),
        "frequencies_hz": [response.frequency_hz for response in calibration.responses],
        "elements": len(calibration.positions_m),
        "channels": calibration.channels,
        "dead_elements": calibration.dead_elements,
        "state_tables": calibration.states is not None,
        "model_error": calibration.model_error.model_dump(),
        "conditions": calibration.conditions,
    }
