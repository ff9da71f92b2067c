"""The closed loop on a home-made combiner: 16 elements into 4 channels, set by a binary frame over a serial line.

    python benchmarks/own_hardware.py [BOARDS]

Each board is emulated with its full errors, before a `zmq` receiver whose samples come 50 ms late and before a `soapy`
one. It goes through the commands `doctor` and `calibrate`, and then tracks two sources at random angles.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sparsebeam.calibration import Calibrated, Calibration
from sparsebeam.controllers import DirectionFinder
from sparsebeam.hal import open_bench
from sparsebeam.hal.emulators import emulate
from sparsebeam.hal.visa.frame_combiner import FrameCombinerSection

SOAPY = 'receiver = { driver = "soapy", args = "driver=uhd,serial=1", channels = 4 }'
SETTLING_FRAMES = 2


def emulated(receiver, folder, seed, uncalibrated=True):
    """The example file of the driver `table`, behind that receiver."""
    lines = FrameCombinerSection.example.read_text("utf-8").splitlines()
    if receiver == "soapy":
        lines = [SOAPY if line.startswith("receiver =") else line for line in lines]
    path = Path(folder) / "own.toml"
    path.write_text("\n".join(lines), "utf-8")
    return emulate(path, {"simulation": {"seed": seed, "uncalibrated": uncalibrated}})


def place(emulation, azimuths_deg, snr_db):
    emulation.place_sources(azimuths_deg)
    sources = emulation.front_end.sources
    emulation.front_end.sources = tuple(source.model_copy(update={"snr_db": snr_db}) for source in sources)


def tracking_errors(emulation, azimuths_deg, calibration, frames=10):
    """Each track's error in every frame after the first two, and the frames a second. A wrong count is infinite."""
    place(emulation, azimuths_deg, 10.0)
    errors_deg = []
    with open_bench(emulation.path) as bench:
        results = DirectionFinder(bench if calibration is None else Calibrated(bench, calibration)).run(
            frames
        )
        for frame, result in enumerate(results, 1):
            if frame == SETTLING_FRAMES:
                start_s = time.monotonic()
            elif frame > SETTLING_FRAMES:
                found = sorted(track.azimuth_deg for track in result.tracks)
                errors_deg.append(
                    np.subtract(found, sorted(azimuths_deg)) if len(found) == 2 else [np.inf] * 2
                )
        return np.array(errors_deg), len(errors_deg) / (time.monotonic() - start_s)


def command(*arguments):
    words = [sys.executable, "-m", "sparsebeam.tools", *map(str, arguments)]
    return subprocess.Popen(
        words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    )


def doctor(emulation):
    """Each check's result. The board is uncalibrated, so it takes a second look with the source ahead."""
    place(emulation, [25.0], 20.0)
    with command("doctor", emulation.path, "--side", "right", "--compare", "--json") as run:
        if any("press Enter" in line for line in run.stderr):
            emulation.place_sources([0.0])
            print(file=run.stdin, flush=True)
        return {check["check"]: check for check in map(json.loads, run.stdout)}


def calibrate(emulation, path):
    place(emulation, [0.0], 20.0)
    with command("calibrate", emulation.path, "--azimuth", 0, "--out", path) as run:
        _, errors = run.communicate()
    if run.returncode:
        sys.exit(errors)
    return Calibration.load(path)


def main(boards=5):
    print("| Receiver | Checks passed | Latency measured, ms | RMS error | Worst error | Frames a second |")
    print("| --- " * 6 + "|")
    holds = True
    for receiver in ("zmq", "soapy"):
        rng = np.random.default_rng(0)
        statuses, latencies_ms, errors_deg, rates_hz = [], [], [], []
        for seed in range(boards):
            with TemporaryDirectory() as folder, emulated(receiver, folder, seed) as emulation:
                checks = doctor(emulation)
                calibration = calibrate(emulation, Path(folder) / "cal.json")
                errors, rate_hz = tracking_errors(emulation, rng.uniform([-50, 5], [-5, 50]), calibration)
            print(*(check for check in checks.values() if check["status"] != "pass"), end="", file=sys.stderr)
            statuses += [check["status"] for check in checks.values()]
            latencies_ms += [int(word) for word in checks["latency"]["finding"].split() if word.isdecimal()]
            errors_deg.append(errors)
            rates_hz.append(rate_hz)
        worst_deg = np.abs(errors_deg).max()
        holds &= worst_deg < 0.3 and set(statuses) == {"pass"}
        print(
            f"| {receiver} | {statuses.count('pass')} of {len(statuses)} | {min(latencies_ms)} to {max(latencies_ms)} "
            f"| {np.sqrt(np.mean(np.square(errors_deg))):.3f}° | {worst_deg:.3f}° | {np.median(rates_hz):.1f} |",
            flush=True,
        )
    return not holds


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
