"""Keep what the installed release offers and writes, in a folder named for its version.

Run it once for each release, with that release installed: python tests/release/capture.py
"""

import json
import os
import shutil
import tempfile
from importlib.metadata import version
from pathlib import Path

import numpy as np

import release_surface as surface
from release_files import reader_of
from sparsebeam.hal import preset_names
from sparsebeam.tools import pytest_plugin
from sparsebeam.tools.outputs.server import ROUTES

SMALL_BENCH = """version = 1
preset = "phaser"
samples = 64
generator = { driver = "mock" }
turntable = { driver = "mock" }
radar = { samples = 64, repeats = 4, bursts = 2, sweep_hz = 64e6 }
"""
LIMITS = """version = 1
[elements]
max_dead = 1
max_stuck_bits = 2
max_gain_error_db = 3.0
max_phase_error_deg = 20.0

[[beams]]
steer_deg = 20
taper = "chebyshev:25"
nulls_deg = [-30]
max_pointing_error_deg = 4.0
min_beamwidth_deg = 8.0
max_beamwidth_deg = 25.0
max_sidelobe_db = -10.0
min_null_depth_db = 15.0

[[beams]]
difference = true
max_pointing_error_deg = 5.0
"""
BOARDS = ("phaser", "ad9361", "fmcomms5", "kraken", "visa-combiner", "visa-range", "mock")
WRITERS = (
    *(f"init {board} --out {board}.toml" for board in BOARDS),
    "calibrate small.toml --uncalibrated --transmit -20 --out reference.json --record bearings",
    "calibrate small.toml --uncalibrated --transmit -20 --states --sweep -60:60:10"
    " --frequency 10.2e9 --frequency 10.5e9 --out sweep.json",
    "calibrate small.toml --uncalibrated --calibration reference.json --self --frames 8 --out self.json",
    "calibrate --calibration reference.json --to-adi adi",
    "calibrate --from-adi adi --out adi.json",
    "track small.toml --emitter -20 --emitter 35 --frames 2 --record combiner",
    "track small.toml --uncalibrated --emitter 12 --calibration reference.json --frames 2 --record calibrated",
    "radar small.toml --frames 2 --record ramps",
    "convert line.npy --out converted --frequency-hz 1e9 --sample-rate-hz 1e6 --line 0.15 --samples 128",
    "calibrate mock:fmcomms5 --uncalibrated --wired --out wired.json",
    "calibrate small.toml --uncalibrated --transmit -20 --range-m 2 --out near.json",
    "calibrate small.toml --uncalibrated --transmit -20 --gate-echoes --frequency 10e9:10.6e9:0.1e9 --out gated.json",
    "beam small.toml --steer 20 --null -24 --frames 2 --record beam",
    "convert cube.npy --out cube --frequency-hz 77GHz --sample-rate-hz 4e6 --line 0.00195 --sweep-hz-s 21e12"
    " --axes ramp,transmitter,channel,sample --ramp-interval-s 120e-6 --transmitter-delay-s 60e-6",
)


def write_files():
    Path("small.toml").write_text(SMALL_BENCH)
    Path("limits.toml").write_text(LIMITS)
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((5, 256)) + 1j * rng.standard_normal((5, 256))
    steering = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(25)))
    np.save("line.npy", 10 * np.outer(steering, noise[4]) + noise[:4])
    np.save("cube.npy", noise[:4].reshape(4, 2, 4, 32))
    for command in WRITERS:
        surface.run(command)
    Path("line.npy").unlink()
    Path("cube.npy").unlink()
    shutil.rmtree("adi")


def describe():
    modules = surface.module_paths()
    files = sorted(path for path in Path().iterdir() if reader_of(path))
    fixtures = [name for name, thing in vars(pytest_plugin).items() if "fixture" in type(thing).__module__]
    return {
        "modules": modules,
        "names": surface.public_names(modules),
        "options": surface.options(),
        "presets": preset_names(),
        "routes": list(ROUTES),
        "fixtures": fixtures,
        "files": {path.name: reader_of(path)(path) for path in files},
        "json_keys": {
            command: sorted(surface.key_paths(surface.json_lines(command)))
            for command in surface.JSON_COMMANDS
        },
        "csv_columns": {command: surface.csv_columns(command) for command in surface.CSV_COMMANDS},
    }


def as_lines(offered):
    """JSON with one entry on each line, which keeps the file short enough to read."""
    parts = []
    for part, entries in offered.items():
        if isinstance(entries, dict):
            rows = ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
            parts.append(f"{json.dumps(part)}: {{\n{rows}\n}}")
        else:
            parts.append(f"{json.dumps(part)}: {json.dumps(entries)}")
    return "{\n" + ",\n".join(parts) + "\n}\n"


def main():
    folder = Path(__file__).resolve().parent / version("sparsebeam")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        write_files()
        shutil.copytree(scratch, folder / "files")  # refuses to replace a release that is already kept
        (folder / "offered.json").write_text(as_lines(describe()), "utf-8")


if __name__ == "__main__":
    main()
