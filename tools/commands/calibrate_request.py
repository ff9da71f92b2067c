"""The options of `sparsebeam calibrate`, and which of them go together."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...calibration.file.adi_pickles import FILES
from ...calibration.file.calibration import Calibration, Notes
from ...dsp import InputError
from ...report import check_report
from ..outputs.files import Inputs, Outputs, recording
from .options import angle_steps_deg, carriers_hz
from .pattern_options import PatternOptions

# For each job, the options that it cannot use. Silently ignoring one would hide a misunderstanding.
_SOLVING = ("states", "sweep", "frequencies", "force", "gate_echoes", "placements", "touchstone", "patterns")
_REFERENCE = ("azimuth", "elevation", "range_m", "wired", "coherent_dwells", "transmit", "radar")
_MEASURING = (*_SOLVING, *_REFERENCE, "dwells", "record")
_UNUSED = {
    "--check": (*_SOLVING, "out", "frames", "to_adi"),
    "--renew": (*_SOLVING, "frames"),
    "--self": _MEASURING,
    "--from-adi": (*_MEASURING, "frames", "offset_hz", "calibration_file"),
    "converting a calibration": (*_MEASURING, "frames", "offset_hz"),
    "a sweep": ("frames", "calibration_file", "placements"),
    "a new calibration": ("frames", "calibration_file"),
}
_EXCLUSIVE = (
    *(("wired", name) for name in ("azimuth", "elevation", "placements", "gate_echoes")),
    ("states", "touchstone"),
)
_OPTION_NAMES = {"frequencies": "frequency", "calibration_file": "calibration"}


@dataclass(frozen=True)
class Request:
    """The command's options, as tools/commands/calibrate.py describes them."""

    source: str | None
    out: Path | None
    overwrite: bool
    force: bool
    dwells: int | None
    json_lines: bool
    record: Path | None
    azimuth: float | None
    elevation: float
    transmit: float | None
    offset_hz: float | None
    states: bool
    sweep: str | None
    frequencies: list[str] | None
    calibration_file: Path | None
    check: bool
    renew: bool
    from_scene: bool
    frames: int | None
    report: Path | None
    from_adi: Path | None
    to_adi: Path | None
    emitters: list[float] | None
    uncalibrated: bool
    seed: int | None
    range_m: float | None = None
    wired: bool = False
    coherent_dwells: bool = False
    gate_echoes: bool = False
    placements: int | None = None
    radar: bool = False
    touchstone: Path | None = None
    patterns: Path | None = None
    pattern_axes: str | None = None
    polarisation: str | None = None
    device: str | None = None
    notes: list[str] | None = None

    @property
    def job(self) -> str:
        flags = {
            "--check": self.check,
            "--renew": self.renew,
            "--self": self.from_scene,
            "--from-adi": self.from_adi,
        }
        chosen = [name for name, given in flags.items() if given]
        if len(chosen) > 1:
            raise InputError(f"{' and '.join(chosen)} are different jobs: give one of them")
        if chosen or self.source is None:
            return chosen[0] if chosen else "converting a calibration"
        return "a sweep" if self.sweep or self.frequencies else "a new calibration"

    @property
    def journal(self) -> Path | None:
        return Path(f"{self.out}.partial") if self.job == "a sweep" else None

    @property
    def outputs(self) -> Outputs:
        has_folder = self.to_adi is not None and self.to_adi.exists()
        return {
            "--out": self.out,
            "--record": recording(self.record),
            "--report": self.report,
            "--to-adi": _pickles(self.to_adi) if has_folder else None,
        }

    @property
    def inputs(self) -> Inputs:
        tables = self.touchstone, *PatternOptions(self.patterns).files
        return [self.source, self.calibration_file, *tables, *_pickles(self.from_adi)]

    @property
    def updated(self) -> Path | None:
        """--out may name a calibration that is in use: the one that is worked on, or the bench file's."""
        with suppress(InputError):
            if self.out is not None and self.out.is_file() and Calibration.load(self.out):
                return self.out
        return None

    @property
    def parsed_notes(self) -> Notes:
        pairs = [_note(text) for text in self.notes or ()]
        if len(dict(pairs)) < len(pairs):
            raise InputError("--note gives one key twice: leave one out")
        return dict(pairs)

    @property
    def angles_deg(self) -> list[float]:
        """The turntable's."""
        return angle_steps_deg(self.sweep) if self.sweep else []

    @property
    def frequencies_hz(self) -> list[float]:
        return carriers_hz(self.frequencies)


def refuse_early(request: Request) -> None:
    """Refuse options that clash, and a report that cannot be drawn, before anything is measured."""
    job = request.job
    if request.source is None and not request.from_adi:
        if request.calibration_file is None or job.startswith("--"):
            raise InputError("give a SOURCE to measure, as in: sparsebeam calibrate mock:phaser --out FILE")
        if not (request.out or request.report or request.to_adi):
            raise InputError(
                "say what to do with this calibration: give a SOURCE and --check, --report or --to-adi"
            )
    elif request.out is None and not request.check:
        raise InputError("give --out FILE, for the calibration")
    for name in _UNUSED[job]:
        if _is_given(request, name):
            option = _option(name)
            advice = (
                "add --check, --renew or --self, or " if option == "calibration" and job[0] == "a" else ""
            )
            raise InputError(f"--{option} does not go with {job}: {advice}leave it out")
    for pair in _EXCLUSIVE:
        if all(_is_given(request, name) for name in pair):
            raise InputError(f"--{_option(pair[0])} does not go with --{_option(pair[1])}: leave one out")
    if request.patterns is None and (request.pattern_axes or request.polarisation):
        raise InputError("--pattern-axes and --polarisation describe a table: name it with --patterns")
    if request.device is not None and not (request.device.strip() and request.device.isprintable()):
        raise InputError(f"--device is {request.device!r:.80}: give a name, on one line")
    if request.report is not None:
        check_report(request.report, request.overwrite)


def _note(text: str) -> tuple[str, str | int | float]:
    """A value that is written as JSON writes a number becomes one. Any other stays text, as 007 does."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and text.isprintable()):
        raise InputError(f"--note is {text!r:.80}: give KEY=VALUE on one line, as in --note chamber_c=45")
    is_number = re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?([eE][-+]?[0-9]{1,2})?", value)
    return key, json.loads(value) if is_number else value


def _pickles(folder: Path | None) -> list[Path]:
    return [] if folder is None else [folder / name for name in FILES]


def _is_given(request: Request, name: str) -> bool:
    value = getattr(request, name)
    return bool(value) or (value == 0 and name in ("azimuth", "transmit", "offset_hz", "range_m"))


def _option(name: str) -> str:
    return _OPTION_NAMES.get(name, name).replace("_", "-")
