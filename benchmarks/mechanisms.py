"""What each mechanism of the estimator is worth: python benchmarks/mechanisms.py [MECHANISM[+MECHANISM]]...

Each is taken out in turn, and the scenes that it bears on are run with and without it. The seeds are apart from
those of the tests and of the other benchmarks. Measured data is included if SPARSEBEAM_RECORDINGS is set.
"""

import os
import sys
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from unittest import mock

import numpy as np

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp.estimation import sparse
from sparsebeam.dsp.fitting import moves, robust, selection
from sparsebeam.dsp.fitting.moves import curvature, source
from sparsebeam.dsp.signals import background, segmentation

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import imperfect_arrays
import moving_targets
import random_scenes
import rooms
from accuracy import powder_runs
from measured import rtl_results, truth_rows

FIRST_SEED = 700_000
RECORDINGS = os.environ.get("SPARSEBEAM_RECORDINGS")


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + count)


def scenes_right(family, count):
    scenes = (random_scenes.random_scene(seed, family) for seed in seeds(count))
    return f"{sum(random_scenes.is_right(s, random_scenes.our_directions(s)) for s in scenes)} of {count}"


def share_of(trial, count):
    return f"{np.mean([trial(seed) for seed in seeds(count)]):.0%}"


def in_rooms():
    errors, std = np.concatenate([rooms.in_a_room(seed) for seed in seeds(60)]).T
    return f"{np.median(np.abs(errors)):.2f}°, {np.mean(np.abs(errors) <= 2 * std):.0%} within two std"


def moving():
    runs = map(moving_targets.random_run, seeds(36))
    held, false, _ = np.mean(
        [moving_targets.score(run, moving_targets.our_tracks(run)) for run in runs], axis=0
    )
    return f"{held:.0%} held, {false:.2f} false"


def imperfect():
    cases = map(imperfect_arrays.random_bench, seeds(84))
    right, echo, _ = np.nanmean(
        [imperfect_arrays.score(c, imperfect_arrays.our_results(c)) for c in cases], axis=0
    )
    return f"{right:.0%} right, {echo:.0%} with an echo"


def powder(combined):
    errors, _ = powder_runs(Path(RECORDINGS) / "powder-mmimo-24el", combined, 2 if combined else 1)
    return f"{np.median(errors):.2f}°, {np.mean(np.less(errors, 3)):.0%} within 3°"


def rtl_sdrs():
    folder = Path(RECORDINGS) / "rtlsdr-nearfield-9el"
    errors = [
        result.detections[0].azimuth_deg - float(row["azimuth_deg"])
        for row in truth_rows(folder)
        for result in rtl_results(folder / row["file"], frames=4)
    ]
    return f"{np.sqrt(np.mean(np.square(errors))):.1f}° RMS"


SIMULATED = {
    "everyday": partial(scenes_right, "everyday", 600),
    "combiner": partial(scenes_right, "combiner", 300),
    "echoes": partial(scenes_right, "echo", 300),
    "five sources": partial(share_of, rooms.five_found, 40),
    "turns": partial(share_of, random_scenes.turns_found, 60),
    "weak": partial(share_of, partial(rooms.weak_found, below_db=30, same_frequency=True), 25),
    "rooms": in_rooms,
    "moving": moving,
    "imperfect": imperfect,
}
MEASURED = {"POWDER": partial(powder, False), "POWDER into 4": partial(powder, True), "RTL-SDRs": rtl_sdrs}


def nothing(*_):
    return iter(())


def no_powers(problem, **_):
    return np.append(np.zeros(problem.table.shape[1] - 1), 1.0)


def unchanged(first, *_, **__):
    return first


def forgetful(finder, *arguments, start=DirectionFinder.__init__, **options):
    start(finder, *arguments, **options, memory=False)


# For each mechanism: the scenes that it bears on, and then what replaces it.
MECHANISMS = {
    "sbl": (["five sources", "combiner"], (sparse, "sbl_start", no_powers)),
    "memory": (["moving", "rooms"], (DirectionFinder, "__init__", forgetful)),
    "one-snapshot": (["moving"], (sparse, "as_one_snapshot", lambda _: None)),
    "echoes": (["rooms"], (moves.Echo, "propose", nothing)),
    "fading": (
        ["combiner"],
        (moves.Fading, "propose", nothing),
        (source, "_comes_and_goes", lambda _: False),
    ),
    "channel-gains": (["rooms"], (moves.ChannelGains, "propose", nothing)),
    "coupling": (["imperfect"], (moves.Coupling, "propose", nothing)),
    "element-errors": (["imperfect"], (selection, "with_element_errors", lambda _: None)),
    "shared-noise": (["imperfect"], (sparse, "may_be_shared_noise", lambda fit: np.zeros(fit.count, bool))),
    "robust": (["POWDER", "RTL-SDRs"], (robust, "_robust", unchanged)),
    "signals": (
        ["everyday", "combiner"],
        (segmentation.Segmenter, "everything", segmentation.Segmenter.whole),
    ),
    "pattern-start": (["weak"], (source, "_by_pattern", nothing)),
    "burst-start": (["combiner"], (source, "_comes_and_goes", lambda _: False)),
    "turns-start": (["turns"], (selection, "_or_by_turns", unchanged)),
    "nearest": (["RTL-SDRs"], (curvature, "_nearest_wavefront", unchanged)),
    "beam": (["rooms", "POWDER into 4"], (robust, "_as_by_a_beam", unchanged)),
    "led": (["imperfect", "RTL-SDRs"], (robust, "_led_by", unchanged)),
    "pad": (["echoes"], (background.Background, "pad", lambda _, part, steady=False: part)),
    "holes": (["combiner"], (background.Background, "_with_holes_filled", lambda _, part: part)),
}


@cache
def result(scenes, removed=()):
    with ExitStack() as stack:
        for name in removed:
            for replacement in MECHANISMS[name][1:]:
                stack.enter_context(mock.patch.object(*replacement))
        return (SIMULATED | MEASURED)[scenes]()


if __name__ == "__main__":
    print("| Removed | Scenes | With it | Without it |\n| --- | --- | --- | --- |")
    for names in sys.argv[1:] or MECHANISMS:
        removed = tuple(names.split("+"))
        for scenes in dict.fromkeys(scenes for name in removed for scenes in MECHANISMS[name][0]):
            if RECORDINGS or scenes in SIMULATED:
                print(f"| {names} | {scenes} | {result(scenes)} | {result(scenes, removed)} |", flush=True)
