"""This checkout against release 0.2.0, through the command: python benchmarks/release.py, in a clone."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import numpy as np

RELEASE, ROUNDS = "e338fae", 5
RECORDINGS = {
    "A frame of a Phaser recording": ["--frames", "1000"],
    "The same, uncalibrated": ["--frames", "60", "--uncalibrated"],
}


def unpacked(folder):
    """The environment in which `sparsebeam` is the release."""
    parts = ["dsp", "hal", "controllers", "calibration", "tools", "package"]
    archive = subprocess.check_output(["git", "archive", RELEASE, *parts], cwd=Path(__file__).parents[1])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "sparsebeam", filter="data")
    for module in (folder / "sparsebeam" / "package").iterdir():
        module.rename(folder / "sparsebeam" / module.name)
    return {"PYTHONPATH": str(folder)}


def line_times_s(environment, *arguments):
    """When each line of `track --json` came, from the start of the process."""
    command = [sys.executable, "-m", "sparsebeam.tools", "track", *arguments, "--json"]
    start_s = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=os.environ | environment
    ) as process:
        return np.array([time.perf_counter() - start_s for _ in process.stdout])


def report(name, ours, theirs, unit):
    print(f"| {name} | {ours:.2f} {unit} | {theirs:.2f} {unit} | {ours / theirs:.2f} |", flush=True)


if __name__ == "__main__":
    for name in ("OPENBLAS_NUM_THREADS", "PYTHONDONTWRITEBYTECODE"):
        os.environ.pop(name, None)
    with tempfile.TemporaryDirectory() as temporary:
        folder = Path(temporary)
        release = unpacked(folder)

        def with_caches(name):
            return [
                {"NUMBA_CACHE_DIR": str(folder / name / "ours")},
                {"NUMBA_CACHE_DIR": str(folder / name / "theirs")} | release,
            ]

        def first_bearing(name, source, both):
            report(name, *(line_times_s(each, source, "--frames", "1")[0] for each in both), "s")

        both = with_caches("kept")
        print("| Work | Ours | 0.2.0 | Ratio |\n| --- | --- | --- | --- |")
        first_bearing("First bearing, compiling", "mock:phaser", both)
        first_bearing("First bearing after that", "mock:phaser", both)
        for number, (name, options) in enumerate(RECORDINGS.items()):
            line_times_s(both[1], "mock:phaser", *options, "--record", str(folder / f"run{number}"))
            path = str(folder / f"run{number}.sigmf-meta")
            runs = np.array([[line_times_s(each, path) for each in both] for _ in range(ROUNDS)])
            report(name, *(1e3 * np.median(np.ptp(runs, axis=2), axis=0) / (runs.shape[2] - 1)), "ms")
        first_bearing("First bearing of a recording, compiling", path, with_caches("fresh"))
