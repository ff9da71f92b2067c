"""How often `compare` names a drifted element, and how often a sound one: python benchmarks/compare.py [FLEETS]"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from fleets import altered, drawn_fleet, measured, named

from sparsebeam.calibration import compare

BOARDS = 20


def on_the_mock(fleets):
    """Every calibration is measured. The drifted board replaces one of the sound fleet."""
    tight = {"full_errors": {"element_phase_deg": 3, "element_gain_db": 0.3, "channel_phase_deg": 120}}
    cases = {  # the drift in degrees, the board of each calibration, and its keys
        "20 boards that scatter by 3°": (25, range(BOARDS), tight),
        "20 boards that scatter by 25°": (180, range(BOARDS), {}),
        "20 boards, each calibrated twice": (8, [*range(BOARDS)] * 2, {}),
        "one board, 20 times": (6, [0] * BOARDS, {}),
    }
    for case, (drift_deg, boards, keys) in cases.items():
        false = found = 0
        limits_deg = []
        for fleet in range(fleets):
            seeds = [100 * fleet + board for board in boards]
            calibrations = [measured(seed, k, **keys) for k, seed in enumerate(seeds)]
            sound = compare(calibrations)
            false += bool(sound.outliers)
            limits_deg.append(sound.limits["phase_deg"])
            drift = {"phase_deg_per_h": drift_deg, "hours": 1, "elements": [fleet % 8]}
            calibrations[-1] = measured(seeds[-1], len(seeds), drift=drift, **keys)
            found += named(compare(calibrations)) == {(calibrations[-1].board, "element", fleet % 8)}
        print(
            f"{case}: limit {np.median(limits_deg):.1f}°. Of {fleets} fleets, {false} sound ones had an outlier, "
            f"and in {found} a drift of {drift_deg}° was named alone",
            flush=True,
        )


def on_drawn_errors(fleets):
    """Normal errors of 3° and 0.3 dB, in many more fleets than could be measured."""
    rng = np.random.default_rng(0)
    for preset in ("phaser", "fmcomms5"):
        design = measured(0, preset=preset)
        for count in (3, 5, BOARDS):
            median = golden = found = 0
            for _ in range(fleets):
                fleet = drawn_fleet(design, count, rng)
                median += bool(compare(fleet).outliers)
                golden += bool(compare(fleet[1:], fleet[0]).outliers)
                fleet[-1] = altered(fleet[-1], phase_deg=25 * np.eye(len(design.live))[1], device="drifted")
                found += ("drifted", "element", 1) in named(compare(fleet))
            print(
                f"{count} of {preset}: false alarms {median / fleets:.1%} against the median and "
                f"{golden / fleets:.1%} against a golden one; 25° found in {found / fleets:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 20
    on_drawn_errors(25 * count)
    on_the_mock(count)
