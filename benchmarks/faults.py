"""Inject faults into the emulated benches, and check every dwell that comes through.

    python benchmarks/faults.py [FAULTS_PER_BENCH]

libiio reports each broken link on standard error. The table is on standard output.
"""

import faulthandler
import itertools
import sys
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import sigmf

from sparsebeam.dsp import unit_vector
from sparsebeam.hal import DeviceError, Recorder, Replay, open_bench
from sparsebeam.hal.emulators import BENCHES, Fault, Faults, emulate

AZIMUTH_DEG = 23.4
SCENE = {"sources": [{"azimuth_deg": AZIMUTH_DEG, "snr_db": 25.0}]}
HANG_S = 120


@dataclass
class Tally:
    """wrong: dwells that differ from what the emulator did. stops: runs that ended in a `DeviceError`."""

    faults: Counter = field(default_factory=Counter)
    dwells: int = 0
    dropped: int = 0
    wrong: int = 0
    stops: int = 0
    left_transmitting: int = 0
    bad_recordings: int = 0
    longest_s: float = 0.0


def campaign(name, count, folder, timeout_s=0.2, kinds=tuple(Fault)):
    """Commit at least `count` faults on one bench, of each kind in turn, while it is being recorded."""
    rng, tally, turns = np.random.default_rng(0), Tally(), itertools.cycle(kinds)
    link, faults = {"timeout_s": timeout_s, "reconnect_s": 20.0}, Faults(late_s=1.25 * timeout_s)
    keys = {"dwells": 3, "samples": 256, "simulation": SCENE, "receiver": link, "combiner": link}
    with emulate(name, keys, faults=faults) as emulation:
        while faults.committed.total() < count:
            frames, bench = [], open_bench(emulation.path)
            with Recorder(bench, Path(folder) / f"{name}-{tally.stops}") as recorder:
                try:
                    while faults.committed.total() < count or len(faults.committed) < len(kinds):
                        faults.inject(next(turns), after=int(rng.integers(60)))
                        if rng.random() < 0.25:  # a second, which tends to strike during the recovery
                            faults.inject(rng.choice(kinds), after=int(rng.integers(150)))
                        frames += _ride_out(bench, recorder, emulation, rng, tally)
                except DeviceError:
                    tally.stops += 1
            tally.bad_recordings += not _holds(recorder.paths[0], frames)
    tally.faults = faults.committed
    return tally


def _ride_out(bench, recorder, emulation, rng, tally):
    """Frames until every fault has struck, and one more."""
    frames, tuned_hz = [], emulation.front_end.frequency_hz
    while True:
        last, start_s = not emulation.faults.pending, time.monotonic()
        # A full array would otherwise never be written to. A flowgraph cannot be tuned.
        if len(frames) % 3 == 2 and hasattr(bench.receiver, "tune"):
            bench.receiver.tune(tuned_hz + rng.integers(1000))
        frame = recorder.acquire(_weights(bench.setup, rng))
        tally.longest_s = max(tally.longest_s, time.monotonic() - start_s)
        tally.dwells += len(frame.dwells)
        tally.dropped += bench.setup.dwells - len(frame.dwells)
        tally.wrong += sum(not _is_right(dwell, bench, emulation) for dwell in frame.dwells)
        frames.append(frame)
        if last:
            tally.left_transmitting += emulation.radio.transmitting
            return frames


def _weights(setup, rng):
    """Some paths are off. The last dwell repeats the one before, so a driver has nothing to write for it."""
    if setup.network is None:
        return None
    shape = (setup.dwells, *setup.network.mask.shape)
    phi = setup.network.mask * (rng.random(shape) > 0.1) * np.exp(2j * np.pi * rng.random(shape))
    phi[-1] = phi[-2]
    return phi


def _is_right(dwell, bench, emulation):
    """The emulator must have applied its Φ. A full array, whose Φ is always I, must show the source's wave."""
    applied, setup = emulation.radio.sampled_under(dwell.samples), bench.setup
    if applied is None or not np.allclose(applied, dwell.phi, atol=1e-6) or bench.is_clipped(dwell):
        return False
    if not setup.full_array:
        return True
    wave = setup.array.steering(unit_vector([AZIMUTH_DEG], [0.0]), setup.frequency_hz)[:, 0]
    y = dwell.samples - dwell.samples.mean(axis=1, keepdims=True)
    return np.linalg.norm(wave.conj() @ y) ** 2 > 0.98 * len(wave) * np.linalg.norm(y) ** 2


def _holds(path, frames):
    """Whether the recording passes SigMF's own validator, and replays these frames."""
    taken = [dwell for frame in frames for dwell in frame.dwells]
    if not path.exists():
        return not taken
    sigmf.fromfile(str(path)).validate()
    with Replay(path) as replay:
        replayed = [dwell for frame in iter(replay.acquire, None) for dwell in frame.dwells]
    return len(replayed) >= len(taken) and all(
        np.array_equal(a.samples, b.samples) and np.allclose(a.phi, b.phi)
        for a, b in zip(taken, replayed, strict=False)  # a run that stopped has recorded a few more
    )


def main(count=300):
    print("| Bench | Faults | Dwells kept | Dropped | Wrong | Stops | Bad recordings | Longest frame, s |")
    print("| --- " * 8 + "|")
    kinds, failures = Counter(), 0
    for name in (*BENCHES, "table"):
        faulthandler.dump_traceback_later(HANG_S + count, exit=True)
        with TemporaryDirectory() as folder:
            t = campaign(name, count, folder)
        row = (name, t.faults.total(), t.dwells, t.dropped, t.wrong, t.stops, t.bad_recordings)
        print(f"| {' | '.join(map(str, row))} | {t.longest_s:.1f} |", flush=True)
        kinds += t.faults
        failures += t.wrong + t.bad_recordings + t.left_transmitting
    print(", ".join(f"{number} {kind}" for kind, number in kinds.items()))
    print(f"{failures} failures")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
