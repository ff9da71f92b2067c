"""Describe what the installed sparsebeam offers: modules, names, parameters, options and output keys."""

import csv
import dataclasses
import inspect
import json
import pkgutil
from importlib import import_module
from pathlib import Path

import typer
from pydantic import BaseModel
from typer.testing import CliRunner

from sparsebeam.tools.cli import app

FOLDERS = ("calibration", "controllers", "dsp", "hal", "tools")
SOLVER_MODULES = ("omp", "samp", "sbl", "l1", "basis_pursuit")

# Each prints JSON lines. They run in a copy of a release's stored files.
JSON_COMMANDS = (
    "track mock:phaser --frames 4",
    "track mock:phaser --frames 4 --band strongest",
    "radar mock:phaser --frames 8",
    "radar mock:pulse-doppler --frames 3",
    "sense mock:l-array --max-frequency 1e9 --frames 1",
    "plan small.toml",
    "doctor mock:phaser",
    "calibrate mock:phaser --uncalibrated --out new.json",
    "calibrate mock:phaser --uncalibrated --calibration new.json --check",
    "info small.toml",
    "info reference.json",
    "info combiner.sigmf-meta",
    "info combiner.sigmf-data",
    "beam small.toml --steer 20 --null -24 --frames 1",
    "beam small.toml --follow --frames 4",
    "pattern mock:phaser --steer 20 --null -24",
    "accept mock:phaser --limits limits.toml",
    "radar cube.sigmf-meta",
)
CSV_COMMANDS = (
    "track mock:phaser --frames 1 --csv",
    "radar mock:phaser --frames 1 --csv",
    "sense mock:l-array --max-frequency 1e9 --frames 1 --csv",
    "batch combiner.sigmf-meta --workers 0 --out",
    "pattern mock:phaser --csv",
)


def run(command):
    result = CliRunner().invoke(app, command.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def json_lines(command):
    return [json.loads(line) for line in run(f"{command} --json").splitlines()]


def module_paths():
    paths = ["sparsebeam"]
    for folder in FOLDERS:
        package = import_module(f"sparsebeam.{folder}")
        below = pkgutil.walk_packages(package.__path__, f"{package.__name__}.")
        paths += [package.__name__, *(module.name for module in below)]
    return sorted(path for path in paths if not path.endswith("__main__"))


def parameters(function):
    """Each as `name`, with `=` after an optional one and `*` before a keyword-only one."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # a built-in, such as an exception's constructor
        return []
    described = []
    for parameter in signature.parameters.values():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        star = "*" if parameter.kind == parameter.KEYWORD_ONLY else ""
        optional = "" if parameter.default is parameter.empty else "="
        described.append(star + parameter.name + optional)
    return described


def describe(thing):
    """A function's parameters, a class's parameters and members, or a table's keys."""
    function = getattr(thing, "py_func", thing)  # a numba kernel wraps its function
    if inspect.isfunction(function):
        return {"home": function.__module__, "parameters": parameters(function)}
    if inspect.isclass(thing) and thing.__module__.startswith("sparsebeam"):
        if issubclass(thing, BaseModel):
            thing.model_rebuild()  # its signature is empty until its first use
        return {"home": thing.__module__, "parameters": parameters(thing), "members": _members(thing)}
    if hasattr(thing, "keys") and not inspect.isclass(thing):
        return {"keys": sorted(thing)}
    return {}


def _members(kind):
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("sparsebeam"):
            names |= set(vars(base)) | set(inspect.get_annotations(base))
    if issubclass(kind, BaseModel):
        names -= set(dir(BaseModel))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    members = {}
    for name in sorted(name for name in names if not name.startswith("_")):
        member = getattr(kind, name, None)
        members[name] = parameters(member) if inspect.isfunction(member) or inspect.ismethod(member) else None
    return members


def public_names(paths):
    names = {}
    for path in paths:
        module = import_module(path)
        offered = list(getattr(module, "__all__", ()))
        if path.removeprefix("sparsebeam.dsp.") in SOLVER_MODULES:
            own = [name for name, thing in vars(module).items() if describe(thing).get("home") == path]
            offered += [name for name in own if not name.startswith("_")]
        names |= {f"{path}:{name}": describe(getattr(module, name)) for name in offered}
    for place, described in names.items():
        if "home" in described and not hasattr(import_module(described["home"]), place.split(":")[1]):
            del described["home"]  # a second name, which only the package gives it
    return names


def options():
    """The arguments of each command in their order, and its options."""
    described = {}
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for option in command.params for flag in option.opts + option.secondary_opts]
        described[name] = sorted(flag for flag in flags if flag.startswith("-"))
    return described


def key_paths(value, prefix=""):
    """Every key of a JSON value, as in `detections.azimuth_deg`."""
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix)}
    if isinstance(value, dict):
        below = {path for key, item in value.items() for path in key_paths(item, f"{prefix}{key}.")}
        return below | {prefix + key for key in value}
    return set()


def csv_columns(command):
    run(f"{command} table.csv")
    table = Path("table.csv")
    columns = next(csv.reader(table.read_text("utf-8").splitlines()))
    table.unlink()
    return columns
