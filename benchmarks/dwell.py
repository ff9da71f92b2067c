"""The Phaser's frame rate on a slow network, and `track` beside another program.

    python benchmarks/dwell.py [PYTHON]

PYTHON: an interpreter that has release 0.2.0 installed, to be timed as well.
The second table needs iiod and a network namespace, as tests/iio_links.py explains.
"""

import json
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from iio_links import Relay, can_make_namespace, find_iiod, raise_loopback, real_iiod, run_in_namespace
from second_program import AZIMUTH_DEG, SCENE, OtherProgram
from sparsebeam.hal.emulators import emulate

ROUND_TRIPS_S = (0.5e-3, 3e-3)
ROUNDS = 3
DWELLS = 8
ANGLES = 65  # as in ADI's GUI
SWEEP = f"""
import sys, adi, numpy as np
pluto = adi.ad9361(sys.argv[1])
phaser = adi.CN0566(sys.argv[2], sdr=pluto)
phaser.configure("rx")
pluto._rxadc.set_kernel_buffers_count(1)
pluto.sample_rate = 3_000_000
for _ in range(4):
    powers = []
    for step_deg in np.linspace(-180, 180, {ANGLES}):
        phaser.set_beam_phase_diff(step_deg)
        powers.append(np.var(sum(pluto.rx())))
    print(np.argmax(powers), flush=True)
pluto.rx_destroy_buffer()
"""


@contextmanager
def bench_file(emulation, addresses):
    """The emulator's own file, with other addresses."""
    text = emulation.path.read_text()
    for key, uri in emulation.radio.table.items():
        text = text.replace(f'"{uri}"', f'"{addresses[key]}"')
    with TemporaryDirectory() as folder:
        (Path(folder) / "bench.toml").write_text(text)
        yield str(Path(folder) / "bench.toml")


def started(*command):
    # From another folder, so that each interpreter finds the release that it has installed.
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, cwd="/")


def track(python, path, frames):
    return started(python, "-m", "sparsebeam.tools", "track", path, "--json", "--frames", str(frames))


def timed(process, relay):
    """The median time from one line to the next, and the mean number of waits."""
    with process:
        times_s, waits = np.transpose([(time.perf_counter(), relay.waits) for _ in process.stdout])
    assert process.returncode == 0
    return np.median(np.diff(times_s)), np.diff(waits)[:-1].mean()


def frame_rates(pythons):
    results = {}
    with emulate("phaser", SCENE) as emulation:
        for round_trip_s in ROUND_TRIPS_S * ROUNDS:
            with closing(Relay(round_trip_s)) as relay:
                addresses = relay.before(emulation.radio.table)
                with bench_file(emulation, addresses) as path:
                    for name, python in pythons.items():
                        interval_s, waits = timed(track(python, path, 30), relay)
                        results.setdefault(name, []).append((1 / interval_s, waits / DWELLS))
                sweep = started(sys.executable, "-c", SWEEP, addresses["uri"], addresses["beamformer_uri"])
                interval_s, waits = timed(sweep, relay)
                results.setdefault("A sweep by pyadi", []).append((1 / interval_s, waits / ANGLES))
    print("| | Waits a dwell | Frames a second at 0.5 ms | At 3 ms |\n| --- | --- | --- | --- |")
    for name, rows in results.items():
        (fast, _), (slow, waits) = np.median(np.reshape(rows, (ROUNDS, 2, 2)), axis=0)
        print(f"| {name} | {waits:.2f} | {fast:.1f} | {slow:.2f} |", flush=True)


def beside_another_program(pythons, frames=600):
    """Through the real iiod. About every 20 frames, at a random moment, the other makes one of its changes."""
    print(
        "\n| | Frames | Changes | Flagged | Wrong, with no flag | Right, of the last 20 |\n"
        + "| --- " * 6
        + "|"
    )
    for name, python in pythons.items():
        rng = np.random.default_rng(0)
        lines = []
        changes = 0
        with (
            emulate("phaser", SCENE) as emulation,
            real_iiod(emulation.radio.table) as addresses,
            bench_file(emulation, addresses) as path,
            track(python, path, frames) as process,
        ):
            other = OtherProgram(**addresses)
            for line in process.stdout:
                lines.append(json.loads(line))
                if len(lines) % 20 == 0 and len(lines) < frames - 50:
                    time.sleep(rng.uniform(0, 0.02))
                    other.changes[changes % len(other.changes)]()
                    changes += 1
        errors_deg = [[abs(d["azimuth_deg"] - AZIMUTH_DEG) for d in line["detections"]] for line in lines]
        right = np.array([len(errors) == 1 and errors[0] < 0.5 for errors in errors_deg])
        flagged = np.array([bool(line["flags"]) for line in lines])
        row = (
            name,
            len(lines),
            changes,
            flagged.sum(),
            (~right & ~flagged).sum(),
            (right & ~flagged)[-20:].sum(),
        )
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def main(arguments):
    others = [argument for argument in arguments if argument != "--in-namespace"]
    pythons = dict(zip(("`track`", "`track` of 0.2.0"), (sys.executable, *others), strict=False))
    if "--in-namespace" in arguments:
        raise_loopback()
        beside_another_program(pythons)
        return
    frame_rates(pythons)
    if find_iiod() and can_make_namespace():
        print(run_in_namespace(__file__, "--in-namespace", *others))


if __name__ == "__main__":
    main(sys.argv[1:])
