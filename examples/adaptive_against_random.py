"""What it gains to aim Φ at the tracks, for two sources half a beam apart."""

import numpy as np

from sparsebeam.controllers import DirectionFinder
from sparsebeam.hal import open_bench

scene = {"simulation": {"sources": [{"azimuth_deg": -20}, {"azimuth_deg": -12}]}}
for design in ("random", "adaptive"):
    with open_bench("mock:phaser", scene) as bench:
        results = list(DirectionFinder(bench, design=design).run(frames=50))
    errors_deg = [
        min(abs(d.azimuth_deg + 20), abs(d.azimuth_deg + 12)) for r in results for d in r.detections
    ]
    print(f"{design}: median error {np.median(errors_deg):.3f}°")
