"""Start-up, the tail of the frame time, and how time and memory grow. Run it on an idle machine."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
from speed import phaser, race

from sparsebeam.controllers import DirectionFinder
from sparsebeam.hal import Recorder, Replay

SPARSEBEAM = [sys.executable, "-m", "sparsebeam.tools"]
FIRST_BEARING = [*SPARSEBEAM, "track", "mock:phaser", "--json", "--frames", "1"]


def first_line(command):
    def run():
        start_s = time.perf_counter()
        with subprocess.Popen(command, stdout=-1, stderr=subprocess.DEVNULL) as process:
            assert process.stdout.readline()
            taken_s = time.perf_counter() - start_s
            process.stdout.read()
        return taken_s

    return run


def importing(modules):
    return first_line([sys.executable, "-c", f"import {modules}; print(flush=True)"])


def start_up():
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    first_line(FIRST_BEARING)()
    for name, command, modules in (
        ("First bearing, cached", FIRST_BEARING, "numba, scipy.linalg, scipy.special"),
        ("--help", [*SPARSEBEAM, "--help"], "typer, rich.console, rich.markdown, rich.table"),
    ):
        ours_s, theirs_s = np.median(
            [(first_line(command)(), importing(modules)()) for _ in range(7)], axis=0
        )
        print(f"{name}: {ours_s:.2f} s, {ours_s / theirs_s:.1f} times `import {modules}`")


def frame_times(finder, frames):
    """Design, estimate and track. The simulation's time is not the loop's."""
    times_s = []
    for _ in range(frames):
        start_s = time.perf_counter()
        phi = finder.next_phi()
        design_s = time.perf_counter() - start_s
        frame = finder.bench.acquire(phi)
        times_s.append(design_s + race([lambda frame=frame: finder.process(frame)], 1)[0])
    return np.array(times_s)


def peak_mb(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def growth():
    print("| Ten times the | Frame, ms | 99th percentile, ms | Peak memory, MB | Tracks |")
    tones = [
        {"azimuth_deg": a, "waveform": "tone", "offset_hz": f}
        for a, f in zip(np.linspace(-57, 57, 20), np.linspace(-1.3e6, 1.3e6, 20), strict=True)
    ]
    cases = {
        "(none)": {},
        "elements": {"array": {"elements": 80}},
        "grid": {},
        "samples": {"samples": 10240},
        "(none, two tones)": {"simulation": {"sources": [tones[6], tones[12]]}},
        "signals": {"simulation": {"sources": tones}},
    }
    for name, keys in cases.items():
        finder = DirectionFinder(phaser([-21.4, 13.4], **keys))
        if name == "grid":
            fine = finder.manifold.with_grid(finder.manifold.field.grid(density=10))
            finder._manifold_at = lambda _, fine=fine: fine
        list(finder.run(10))
        times_ms = 1e3 * frame_times(finder, 1000 if name == "(none)" else 200)
        memory_mb = peak_mb(lambda finder=finder: frame_times(finder, 5))
        median_ms, tail_ms = np.percentile(times_ms, [50, 99])
        tracks = len(next(finder.run(1)).tracks)
        print(f"| {name} | {median_ms:.2f} | {tail_ms:.2f} | {memory_mb:.2f} | {tracks} |")


def recordings():
    for frames in (300, 3000):
        with tempfile.TemporaryDirectory() as folder:
            with Recorder(phaser([-21.4, 13.4]), Path(folder, "run")) as recorder:
                all(DirectionFinder(recorder).run(frames))

            def replay(path=recorder.paths[0]):
                with Replay(path) as bench:
                    all(DirectionFinder(bench).run())

            print(
                f"{frames} frames replayed: {race([replay], 3)[0] / frames * 1e3:.2f} ms, {peak_mb(replay):.2f} MB"
            )


if __name__ == "__main__":
    start_up()
    growth()
    recordings()
