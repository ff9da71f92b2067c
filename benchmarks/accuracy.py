"""The accuracy figures of docs/results.md. Measured data is included if SPARSEBEAM_RECORDINGS is set."""

import csv
import os
import sys
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from sparsebeam import evaluate
from sparsebeam.controllers import ESTIMATORS, DirectionFinder
from sparsebeam.dsp import BartlettEstimator, InputError, SblEstimator
from sparsebeam.hal import SoftwareCombiner, open_bench

# The tests hold the product to the same experiments, on fewer trials.
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from measured import rtl_results, sivers_errors_deg, truth_rows
from rooms import in_a_room, unsteady, weak_found

from bluetooth_ring import errors_deg, packets
from experiments import (
    SCENES,
    broadside_errors_deg,
    false_alarm_rate,
    frames_to_track_newcomer,
    on_a_full_line,
    still_scene,
)
from support import IDEAL, WEIGHT_ERRORS, mock, rms

BOARDS, FRAMES, ROOMS = 100, 10, 300


def still_sources():
    print(
        "| Scene | Errors | Φ | Detected | False | RMSE | Over the bound | Within 2 std |\n"
        + "| --- " * 8
        + "|"
    )
    rows = [(scene, {}, errors) for errors in (IDEAL, WEIGHT_ERRORS) for scene in SCENES]
    rows.append(("one", {"waveform": "tone", "snr_db": 40}, WEIGHT_ERRORS))
    for (scene, source, errors), design in product(rows, ("adaptive", "random")):
        t = still_scene(SCENES[scene], BOARDS, FRAMES, errors=errors, source=source, design=design)
        print(
            f"| {'40 dB tone' if source else scene} | {'none' if errors is IDEAL else '2°, 0.2 dB'} | {design} "
            f"| {t.detected:.1%} | {t.false_alarms:.1%} | {t.rmse_deg:.3f}° "
            f"| {t.rmse_deg / t.bound_with_model_error_deg:.2f} | {t.within_two_std:.1%} |"
        )
    for name, errors in (("ideal", IDEAL), ("2°, 0.2 dB", WEIGHT_ERRORS)):
        alarms = false_alarm_rate(BOARDS, 5 * FRAMES, errors)
        print(f"Noise alone, {name}: a detection in {alarms:.2%} of {5 * BOARDS * FRAMES} frames")


def full_line():
    """Against the closed form, which shares no code with the loop or its bound."""
    for snr_db in (-5, 10, 30):
        row, bound_deg = on_a_full_line(snr_db, 1000)
        print(f"A full line at {snr_db} dB: {row.rmse_deg / bound_deg:.3f} times the closed-form bound")


def tracking():
    needed = [frames_to_track_newcomer(seed) for seed in range(BOARDS)]
    print(
        f"A new source is tracked after a median of {np.median(needed):.0f} frames, and at most {max(needed)}"
    )
    rates, one_id, kept = [], 0, 0
    for seed in range(BOARDS):
        with mock({"azimuth_deg": -15, "rate_deg_s": 6}, errors=WEIGHT_ERRORS, seed=seed) as bench:
            results = list(DirectionFinder(bench, seed=seed).run(100))
        one_id += all([track.id for track in result.tracks] == [1] for result in results[2:])
        rates += [result.tracks[0].rate_deg_s - 6 for result in results[10:]]
        crossing = [{"azimuth_deg": -12, "rate_deg_s": 6}, {"azimuth_deg": 12.3, "rate_deg_s": -6}]
        with mock(*crossing, errors=WEIGHT_ERRORS, seed=seed) as bench:
            results = list(DirectionFinder(bench, seed=seed).run(80))
        early, late = ({track.id: track.rate_deg_s > 0 for track in results[k].tracks} for k in (15, -1))
        kept += early == late and len(late) == 2
    print(f"6°/s: one id in {one_id} of {BOARDS} runs")
    print(f"Its rate errs by {rms(rates):.2f}°/s RMS, and {np.abs(rates).max():.2f} at most")
    print(f"Crossing: both ids kept in {kept} of {BOARDS} runs")


def first_frame():
    scene = {"angles_deg": SCENES["two"][0], "neighbours_deg": 8, "trials": 4 * BOARDS, "settle": 0}
    (row,) = evaluate("mock:phaser", overrides={"simulation": {"errors": WEIGHT_ERRORS}}, **scene).rows
    print(f"Two, 8° apart, in the first frame: {row.rmse_deg:.3f}°, with both found in {row.detected:.1%}")


def hard_scenes():
    for below_db, same in ((35, False), (30, True)):
        found = np.mean([weak_found(seed, below_db, same) for seed in range(BOARDS)])
        print(
            f"{below_db} dB under 40 dB, on {'the same' if same else 'another'} frequency: {found:.1%} within 1°"
        )
    for apart_deg in (0, 12):
        errors, std = np.concatenate([in_a_room(seed, apart_deg=apart_deg) for seed in range(ROOMS)]).T
        print(
            f"In a room, echoes {apart_deg}° or more away: median error {np.median(np.abs(errors)):.2f}°, "
            f"median std {np.median(std):.2f}°, {np.mean(np.abs(errors) <= 2 * std):.1%} within two"
        )
    for how in ("fading", "intermittent", "close"):
        flagged = [bool(result.flags) for seed in range(BOARDS) for result in unsteady(seed, how)[1]]
        print(f"A source that is {how}: flagged in {np.mean(flagged):.1%} of frames")


def powder_runs(folder, combined, seeds, **stages):
    """The errors of the good runs, and the results of the bad one."""
    with (folder / "truth.csv").open() as file:
        truth = {int(row["run"]): float(row["broadside_angle_deg"]) for row in csv.DictReader(file)}
    errors, bad = [], []
    for (run, true_deg), seed in product(truth.items(), range(seeds)):
        with open_bench(folder / "sigmf" / f"run{run}.sigmf-meta") as full:
            bench = SoftwareCombiner(full, 4, 8) if combined else full
            results = list(DirectionFinder(bench, seed=seed, **stages).run())
        if run == 2:
            bad += results
        else:
            errors += broadside_errors_deg(results, true_deg)
    return errors, bad


def powder(recordings):
    folder = recordings / "powder-mmimo-24el"
    print("| Input | Median error | Within 3° | Run 2: poor_fit | Run 2: tracks |\n" + "| --- " * 5 + "|")
    for name, design in (("24 channels", None), ("4 x 8, adaptive", "adaptive"), ("4 x 8, random", "random")):
        errors, bad = powder_runs(folder, bool(design), 10 if design else 1, design=design or "random")
        print(
            f"| {name} | {np.median(errors):.2f}° | {np.mean(np.less(errors, 3)):.1%} "
            f"| {np.mean(['poor_fit' in r.flags for r in bad]):.0%} | {max(len(r.tracks) for r in bad)} |"
        )
    print("| Estimator | 24 channels | Within 3° | 4 x 8 | Within 3° |\n" + "| --- " * 5 + "|")
    for name in ESTIMATORS:
        try:
            both = [powder_runs(folder, combined, 1, estimator=name)[0] for combined in (False, True)]
        except InputError as error:
            print(f"| {name} | {error} |")
            continue
        print(f"| {name} |", *(f"{np.median(e):.2f}° | {np.mean(np.less(e, 3)):.0%} |" for e in both))


def bluetooth(recordings):
    print("| Estimator | Answered | Median of those | Median of all |\n" + "| --- " * 4 + "|")
    for estimator in (BartlettEstimator(1), SblEstimator(), SblEstimator(false_alarm=0.4)):
        errors = errors_deg(estimator, *packets(recordings / "ble-uca-8el"))
        answered = errors[errors < 180]
        share = len(answered) / len(errors)
        print(f"| {estimator} | {share:.1%} | {np.median(answered):.2f}° | {np.median(errors):.2f}° |")


def rtl_sdrs(recordings):
    folder, errors, covered, tracked, near = recordings / "rtlsdr-nearfield-9el", [], [], [], []
    for row in truth_rows(folder):
        path, true_deg = folder / row["file"], float(row["azimuth_deg"])
        results = rtl_results(path)
        errors += [result.detections[0].azimuth_deg - true_deg for result in results]
        covered += [
            abs(r.detections[0].azimuth_deg - true_deg) <= 2 * r.detections[0].std_deg for r in results
        ]
        tracked.append(bool(results[-1].tracks))
        if row["channels_out_of_step"]:
            near += [result.detections[0].azimuth_deg - true_deg for result in rtl_results(path, align=True)]
    print(
        f"RTL-SDRs: a track in {sum(tracked)} of {len(tracked)} files, median error {np.median(np.abs(errors)):.1f}°"
    )
    print(f"{np.mean(covered):.0%} within two std_deg. Near files with --align: RMSE {rms(near):.1f}°")


def sivers(recordings):
    for start in (0, 8, 16, 24):
        errors = sivers_errors_deg(recordings / "sivers-analog-16el", 8, start, coherent_dwells=True)
        print(f"Sivers, 8 settings from {start}: median {np.median(errors):.2f}°, worst {errors.max():.1f}°")


if __name__ == "__main__":
    experiments = [still_sources, full_line, first_frame, tracking, hard_scenes]
    if "SPARSEBEAM_RECORDINGS" in os.environ:
        folder = Path(os.environ["SPARSEBEAM_RECORDINGS"])
        experiments += [partial(each, folder) for each in (powder, bluetooth, rtl_sdrs, sivers)]
    for experiment in experiments:
        experiment()
        print(flush=True)
