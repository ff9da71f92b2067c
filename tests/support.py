"""What tests in several folders need."""

import contextlib
import json
import os
import subprocess
import sys

import numpy as np

from sparsebeam.hal import open_bench

SPARSEBEAM = [sys.executable, "-m", "sparsebeam.tools"]
IDEAL = {"phase_deg": 0, "gain_db": 0, "element_phase_deg": 0, "element_gain_db": 0}
WEIGHT_ERRORS = IDEAL | {"phase_deg": 2.0, "gain_db": 0.2}


def mock(*sources, preset="phaser", errors=IDEAL, seed=0, simulation=None, **keys):
    """A mock bench. Each source is an azimuth, or a table as in a bench file."""
    scene = [source if isinstance(source, dict) else {"azimuth_deg": float(source)} for source in sources]
    simulation = {"sources": scene, "errors": errors, "seed": seed} | (simulation or {})
    return open_bench(f"mock:{preset}", {"simulation": simulation} | keys)


def sparsebeam(*arguments, **options):
    """Run the command line as a user does."""
    command = [*SPARSEBEAM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=False, **options)


def json_lines(*arguments):
    run = sparsebeam(*arguments, "--json")
    assert run.returncode == 0, run.stderr
    return [json.loads(line) for line in run.stdout.splitlines()]


def azimuths(found):
    return sorted(item.azimuth_deg for item in found)


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def gaussian(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def on_a_terminal(*arguments):
    """What the command writes to a terminal. That is read meanwhile, or a slow run would fill it and wait."""
    master, terminal = os.openpty()
    process = subprocess.Popen([*SPARSEBEAM, *arguments], stdout=terminal, env=os.environ | {"TERM": "xterm"})
    os.close(terminal)
    screen = b""
    with contextlib.suppress(OSError):  # at the end of what was written
        while part := os.read(master, 65536):
            screen += part
    os.close(master)
    assert process.wait(timeout=300) == 0
    return screen.decode()


def sparse_problem(rng, kind, snapshots, rows=32, atoms=160, count=4, snr_db=30):
    """A Gaussian dictionary, its data, the true coefficients (of magnitude 1), and the noise power."""

    def draw(*shape):
        return gaussian(rng, *shape) if kind is complex else rng.standard_normal(shape)

    dictionary, truth, values = (
        draw(rows, atoms),
        np.zeros((atoms, *snapshots), kind),
        draw(count, *snapshots),
    )
    truth[rng.choice(atoms, count, replace=False)] = values / np.abs(values)
    clean = dictionary @ truth
    noise_power = np.mean(np.abs(clean) ** 2) / 10 ** (snr_db / 10)
    return dictionary, clean + noise_power**0.5 * draw(*clean.shape), truth, noise_power
