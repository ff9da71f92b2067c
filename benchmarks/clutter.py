"""Clutter that is learned behind a Phaser's combiner: python benchmarks/clutter.py [bearings|radar]..."""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from clutter_trials import UnawareDesigner, beside, diffuse, interferer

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


if __name__ == "__main__":
    for study in sys.argv[1:] or ("bearings",):
        globals()[study]()
