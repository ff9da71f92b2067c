"""Clutter that is learned behind a Phaser's combiner: python benchmarks/clutter.py [bearings|radar]..."""

import itertools
import sys
from pathlib import Path

import numpy as np

from sparsebeam.controllers import Radar
from sparsebeam.hal import open_radar
from sparsebeam.hal.emulators import emulate

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from clutter_trials import UnawareDesigner, beside, diffuse, hedge_scene, interferer, radar_score

SEEDS = range(500, 520)  # apart from those of the tests, and from those used in development
FRAMES = 10

# From a generator and an azimuth: the clutter, and the SNR of a source 40° to the left of that azimuth.
SCENES = {
    "Interferer of 10 dB; source of 10 dB": lambda rng, at: (interferer(at, 10), 10),
    "30 dB; 30 dB": lambda rng, at: (interferer(at, 30), 30),
    "30 dB; 5 dB": lambda rng, at: (interferer(at, 30), 5),
    "Diffuse within ±60°, 10 dB; 5 dB": lambda rng, at: (diffuse(rng, -60, 60, 10), 5),
    "Diffuse from 10° to 50°, 20 dB; 10 dB": lambda rng, at: (diffuse(rng, 10, 50, 20), 10),
}


def pooled(scene, *, is_on=True, **options):
    outcomes = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        azimuth_deg = rng.uniform(5, 35)
        clutter, snr_db = scene(rng, azimuth_deg)
        outcomes.append(
            beside(clutter, (azimuth_deg - 40, snr_db) if is_on else None, seed, FRAMES, **options)
        )
    return [np.concatenate(column) for column in zip(*outcomes, strict=True)]


def bearings():
    print(
        "| Scene | Learned | Bound | Φ not told | No learning | False, with no source |\n"
        + "| --- " * 6
        + "|"
    )
    for name, scene in SCENES.items():
        runs = pooled(scene), pooled(scene, design=UnawareDesigner()), pooled(scene, learn=False)
        cells = [
            f"{np.mean(alone & (errors < 0.5)):.0%}, {np.median(errors):.2f}°" for alone, errors, _ in runs
        ]
        cells.insert(1, f"{0.6745 * np.median(runs[0][2]):.3f}°")  # the median size of a normal error
        print(
            f"| {name} |",
            " | ".join(cells),
            f"| {1 - pooled(scene, is_on=False)[0].mean():.1%} |",
            flush=True,
        )


def on_the_emulator(keys, method):
    """The targets set off after 30 frames without them. They are scored from 2.5 s to 6 s later, beside the hedge."""
    with emulate("phaser", keys) as emulation, open_radar(emulation.path, transmit=True) as bench:
        reflectors = emulation.front_end.reflectors
        targets = reflectors.targets
        reflectors.targets = []
        radar = Radar(bench, method=method)
        phi = radar.next_phi()
        origin_s = emulation.radio.now_s()
        radar.process(bench.acquire(phi))
        list(radar.run(30))
        start_s = emulation.radio.now_s()
        reflectors.targets = [target.model_copy(update={"start_s": start_s}) for target in targets]
        results = itertools.takewhile(lambda result: origin_s + result.time_s < start_s + 6, radar.run())
        scored = [result for result in results if origin_s + result.time_s > start_s + 2.5]
        return radar_score(scored, reflectors.targets, origin_s), len(scored)


def radar(seeds=SEEDS[:4]):
    """The emulator runs in real time, so a busy machine gives fewer frames."""
    print("| Hedge | Method | Frames | Held | Other tracks | Median error |\n" + "| --- " * 6 + "|")
    for cnr_db, method in itertools.product((None, 20.0), ("clutter-sbl", "range-doppler")):
        scores, frames = zip(*(on_the_emulator(hedge_scene(s, cnr_db), method) for s in seeds), strict=True)
        held, false = (np.average([score[k] for score in scores], weights=frames) for k in (0, 1))
        errors = [error for score in scores for error in score.errors]
        error = "{:.2f} m, {:.2f}°".format(*np.median(errors, axis=0)) if errors else ""
        print(f"| {cnr_db} | {method} | {sum(frames)} | {held:.0%} | {false:.2f} | {error} |", flush=True)


if __name__ == "__main__":
    for study in sys.argv[1:] or ("bearings", "radar"):
        globals()[study]()
