"""`sense` on emulated boards, over twenty tunings: python benchmarks/stepped_sensing.py"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from carrier_trials import errors, on_the_emulator, scattered

SEEDS = range(500, 520)  # apart from those of the tests, and from those used in development

print(
    "| Board | Carriers | Count right | Within 1° | Worst: bearing | Carrier | Level |\n" + "| --- " * 7 + "|"
)
for board, count in (("ad9361", 5), ("phaser", 3)):
    scenes = [scattered(seed, count) for seed in SEEDS]
    passes = [
        errors(*on_the_emulator(board, seed, scene), scene) for seed, scene in zip(SEEDS, scenes, strict=True)
    ]
    right = np.abs([found for found in passes if found is not None])
    hz, deg, db = right.max(axis=(0, 1))
    within = f"{np.sum(right[..., 1] < 1)} of {count * len(passes)}"
    worst = f"{deg:.2f}° | {hz / 1e3:.0f} kHz | {db:.1f} dB"
    print(f"| {board} | {count} | {len(right)} of {len(passes)} | {within} | {worst} |")
