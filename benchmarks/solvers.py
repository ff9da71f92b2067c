"""The figures of docs/solvers.md: how often each solver finds the exact support, told neither count nor noise."""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from sparsebeam import solve
from support import sparse_problem

TRIALS = 300
SOLVERS = (solve.sbl, solve.omp, solve.samp, solve.l1)
CASES = {
    "Real, one snapshot": (float, ()),
    "Complex, one snapshot": (complex, ()),
    "Complex, five snapshots": (complex, (5,)),
}


def cell(solver, problems):
    solver(*problems[0][:2])  # loads its kernels
    start = time.process_time()
    supports = [solver(dictionary, data).support for dictionary, data, _, _ in problems]
    each_ms = 1e3 * (time.process_time() - start) / len(problems)
    truths = [np.unique(np.nonzero(truth)[0]) for _, _, truth, _ in problems]
    return f"{np.mean(list(map(np.array_equal, supports, truths))):.1%} in {each_ms:.0f} ms"


if __name__ == "__main__":
    print("| Data |", " | ".join(f"`{solver.__name__}`" for solver in SOLVERS), "|")
    for name, (kind, snapshots) in CASES.items():
        rng = np.random.default_rng(100)
        problems = [sparse_problem(rng, kind, snapshots) for _ in range(TRIALS)]
        print(f"| {name} |", " | ".join(cell(solver, problems) for solver in SOLVERS), "|")
