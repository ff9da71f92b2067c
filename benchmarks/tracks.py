"""The tracks of moving targets and of imperfect arrays: python benchmarks/tracks.py [moving|imperfect|newcomer]..."""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import imperfect_arrays
import moving_targets

FIRST_SEED = 300_006  # apart from the seeds of the tests, and from those used in development
RUNS, BENCHES, NEWCOMERS = 300, 500, 100


def moving():
    scores = defaultdict(list)
    for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
        run = moving_targets.random_run(seed)
        methods = (moving_targets.our_tracks, moving_targets.blind_tracks)
        both = [moving_targets.score(run, method(run)) for method in methods]
        for label in ("all", run.kind, "{} into {}, {} dwells".format(*run.shape)):
            scores[label].append(both)
    print("| Runs | Number | Held | False | One id | NumPy: held | False | One id |\n" + "| --- " * 8 + "|")
    for label, rows in scores.items():
        cells = (
            f"{held:.1%} | {false:.3f} | {one_id:.1%} |" for held, false, one_id in np.mean(rows, axis=0)
        )
        print(f"| {label} | {len(rows)} |", *cells)


def imperfect():
    scores = defaultdict(list)
    for seed in range(FIRST_SEED, FIRST_SEED + BENCHES):
        case = imperfect_arrays.random_bench(seed)
        ours = imperfect_arrays.score(case, imperfect_arrays.our_results(case))
        music = imperfect_arrays.music_is_right(case)
        for label in ("all", case.fault, case.array, *([] if np.isnan(music) else ["full arrays"])):
            scores[label].append([*ours, music])
    print(
        "| Benches | Number | Right | With an echo | Within two std | MUSIC with MDL |\n" + "| --- " * 6 + "|"
    )
    for label, rows in scores.items():
        ours, music = np.nanmean(np.array(rows)[:, :3], axis=0), np.mean(np.array(rows)[:, 3])
        print(
            f"| {label} | {len(rows)} |",
            *(f"{each:.1%} |" for each in ours),
            "|" if np.isnan(music) else f"{music:.1%} |",
        )


def newcomer():
    for design in ("adaptive", "random"):
        seeds = range(FIRST_SEED, FIRST_SEED + NEWCOMERS)
        frames = [moving_targets.frames_to_track_weak_newcomer(seed, design) for seed in seeds]
        print(
            f"{design}: tracked after a median of {np.median(frames)} frames, and a mean of {np.mean(frames):.1f}"
        )


if __name__ == "__main__":
    for name in sys.argv[1:] or ("moving", "imperfect", "newcomer"):
        globals()[name]()
        print(flush=True)
