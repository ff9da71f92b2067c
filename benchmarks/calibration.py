"""The figures of docs/calibration.md. Measured data is included if SPARSEBEAM_RECORDINGS is set.

Name parts to run only those: python benchmarks/calibration.py reference turntable
"""

import logging
import os
import sys
from collections import Counter
from contextlib import suppress
from functools import partial
from logging.handlers import BufferingHandler
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from sparsebeam.calibration import AdiCalibration, Calibrated, PoorCalibration, calibrate
from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import fit_patterns, unit_vector
from sparsebeam.hal import SoftwareCombiner, open_bench
from sparsebeam.hal.emulators import emulate
from sparsebeam.hal.patterns import read_patterns

# The tests hold the product to the same experiments, on fewer trials.

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import calibration_antennas as antennas
import calibration_benches as benches
import calibration_rooms as rooms
import nec_arrays

import calibration_trials as trials
from support import rms

BOARDS, SLOW_BOARDS, ROOMS = 100, 20, 30


def header(*columns):
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def degrees(values):
    return ", ".join(f"{value:.2f}°" for value in values)


def reference():
    """One source at boresight: coded dwells, with and without state tables, and ADI's procedure."""
    header(
        "Procedure", "Settings", "Phase, RMS", "Worst board", "Boards within 1°", "Gain, RMS", "Worst board"
    )

    def report(name, settings, errors):
        phase, gain = np.transpose(errors)
        cells = f"{rms(phase):.2f}°", f"{phase.max():.2f}°", f"{np.mean(phase <= 1):.0%}"
        row(name, settings, *cells, f"{rms(gain):.2f} dB", f"{gain.max():.2f} dB")

    coded = [trials.reference_trial(seed) for seed in range(BOARDS)]
    report("coded dwells", 32, [errors for errors, _ in coded])
    tabled = [trials.reference_trial(seed, states=True) for seed in range(SLOW_BOARDS)]
    report("with state tables", 32 + 8 * 256, [errors for errors, _ in tabled])
    nulled, before = [], []
    for seed in range(BOARDS):
        with trials.board(seed) as bench:
            gains, *settings = trials.neighbour_nulling(bench)
            nulled.append(trials.gain_errors(gains, trials.true_gains(bench.front_end)))
            if seed < SLOW_BOARDS:
                scenes = trials.pairs(np.random.default_rng(seed), 2)
                before.append(trials.bearing_errors(bench, bench.front_end, scenes)[:, 0])
    report("ADI's neighbour nulling", " + ".join(map(str, settings)), nulled)
    print(f"Two sources, uncalibrated: median error {np.median(np.abs(before)):.1f}°")
    for name, results in (("coded dwells", coded), ("with state tables", tabled)):
        error, std = np.vstack([bearings for _, bearings in results]).T
        print(
            f"Two sources, {name}: RMSE {rms(error):.3f}°, worst {np.abs(error).max():.2f}°, "
            f"{np.mean(np.abs(error) <= 2 * std):.1%} of {len(error)} within 2 std_deg"
        )


def hard_references():
    """A weak tone, and a strong one with a coherent reflection from 20° to 60° to either side."""
    header("Reference", "Refused", "Phase error of the others, RMS", "Stated")
    rng = np.random.default_rng(0)

    def echo(gain_db):
        azimuth_deg, phase_deg = rng.choice([-1, 1]) * rng.uniform(20, 60), rng.uniform(0, 360)
        return {"reflections": [{"azimuth_deg": azimuth_deg, "gain_db": gain_db, "phase_deg": phase_deg}]}

    cases = {f"tone of {snr_db} dB": [{"snr_db": snr_db}] * BOARDS for snr_db in (10, 0, -10)}
    cases |= {f"reflection of {db} dB": [echo(db) for _ in range(BOARDS)] for db in (-6, -10, -20)}
    for name, sources in cases.items():
        real, stated = [], []
        for seed, source in enumerate(sources):
            with trials.board(seed, [trials.TONE | source]) as bench, suppress(PoorCalibration):
                found, true = calibrate(bench), trials.true_gains(bench.front_end)
                real.append(trials.gain_errors(found.total_gains(bench.setup.frequency_hz), true)[0])
                stated.append(found.model_error.element_phase_deg)
        row(name, f"{1 - len(real) / BOARDS:.0%}", f"{rms(real):.2f}°", f"{rms(stated):.2f}°")


def turntable():
    """Neighbour coupling of -15 dB."""
    header("Bench", "Boards", "Gains and phases", "Turntable", "Ratio", "Ratio, worst board")

    def report(name, results):
        plain, swept = np.array([[rms(errors[:, 0]) for errors in pair] for pair in results]).T
        ratios = f"{rms(plain) / rms(swept):.1f}", f"{(plain / swept).min():.1f}"
        row(name, len(results), f"{rms(plain):.3f}°", f"{rms(swept):.3f}°", *ratios)

    boards = [trials.rough(seed, (), coupling_db=-15) for seed in range(SLOW_BOARDS)]
    for name, states in (("mock", False), ("mock, both with state tables", True)):
        keys = [board | trials.INSTRUMENTS for board in boards]
        report(name, [trials.turntable_trial("mock:phaser", k, states=states, step_deg=5) for k in keys])
    results = []
    for board in boards[:5]:
        with emulate("phaser", board, instruments=True) as served:
            results.append(trials.turntable_trial(served.path, None, served.front_end, step_deg=5))
    report("emulated Phaser, generator and turntable", results)


def drift():
    before, after = np.transpose([trials.drift_trial(seed) for seed in range(SLOW_BOARDS)])
    print(
        f"Drift, less its slope: {rms(before):.1f}° RMS, and {rms(after):.2f}° after (worst {after.max():.2f}°)"
    )


def room_header():
    header(
        "Procedure", "Rooms", "Error, median", "RMS", "Worst", "Stated, RMS", "Stated within a factor of 1.5"
    )


def room_row(name, trial, count=ROOMS):
    true, stated = np.transpose([trial(seed) for seed in range(count)])
    cells = [f"{value:.2f}°" for value in (np.median(true), rms(true), true.max(), rms(stated))]
    row(name, count, *cells, f"{np.mean(np.abs(np.log(true / stated)) <= np.log(1.5)):.0%}")


def placements():
    """A close source, and then one among three echoes."""
    room_header()
    room_row("0.5 m, no echoes, taken as far", partial(rooms.close_reference, stated=False))
    room_row("0.5 m, no echoes, range given", partial(rooms.close_reference, stated=True))
    for count in (1, 2, 4, 8, 16):
        room_row(f"{count} placement(s)", partial(rooms.pooled, count=count))


def gating():
    room_header()
    with TemporaryDirectory() as folder:
        recorded = partial(rooms.gated_from_a_recording, base=Path(folder, "room"))
        room_row("gated, from a recording", recorded)
        room_row("the same, with cables that differ by 0.3 ns RMS", partial(recorded, cable_s=0.3e-9))
    room_row("gated, on the mock", rooms.gated_on_the_mock)
    room_row("gated, emulated Phaser and its own transmitter", rooms.gated_over_the_wire, 8)


def radar():
    results = [rooms.radar_frames(seed) for seed in range(8)]
    errors = np.concatenate([errors for errors, _ in results])
    flags = [flag for _, flags in results for flag in flags]
    print(
        f"Radar after calibrate --radar: RMSE {rms(errors):.2f}°, worst {np.abs(errors).max():.2f}°, flags {flags}"
    )


def rings():
    header(
        "Ring of five",
        "Calibration",
        "Median error",
        "Worst",
        "Median std_deg",
        "Within two",
        "False sources",
    )
    for name, solved in antennas.RINGS.items():
        boards = [antennas.Board(solved(), seed) for seed in range(SLOW_BOARDS)]
        for way, calibrated in (("none", lambda _: None), ("one direction", antennas.Board.one_direction)):
            score = antennas.Score.joined([board.score(calibrated(board), 6) for board in boards])
            figures = np.median(score.errors_deg), score.errors_deg.max(), np.median(score.stds_deg)
            row(name, way, *(degrees([figure]) for figure in figures), f"{score.coverage:.0%}", score.extra)


def wire_arrays(recordings):
    """Each cell: the median error; and of the boards, how many were refused, warned of, and harmed in silence."""
    logging.disable(logging.WARNING)
    ways = {
        "One direction": antennas.Board.one_direction,
        "The same, forced": partial(antennas.Board.one_direction, force=True),
        "5 placements": antennas.Board.pooled,
        "Wired": antennas.Board.wired,
        "Sweep": antennas.Board.swept,
    }
    header("Array", "Receivers", "None", *ways, "One direction and the table")
    for truth in trials.table(recordings / "nec-wire-arrays" / "truth.csv"):
        array = nec_arrays.from_table(
            recordings / "nec-wire-arrays" / truth["array"], int(truth["half_sector_deg"])
        )
        table = read_patterns(recordings / "nec-wire-arrays" / truth["array"] / "patterns.csv")
        with_table = partial(antennas.Board.one_direction, patterns=fit_patterns(table, array.positions_m))
        for error_deg in (1, 10):
            boards = [antennas.Board(array, seed, error_deg) for seed in range(4)]
            before = {board: np.median(board.score(None, 10).errors_deg) for board in boards}
            cells = [_outcomes(before, way) for way in (*ways.values(), with_table)]
            row(truth["array"], f"{error_deg}°", degrees([np.median(list(before.values()))]), *cells)
    logging.disable(logging.NOTSET)


def _outcomes(before, way):
    """before: each board's median error with no calibration. Harm is a rise by a quarter, and by 0.1°."""
    medians_deg, counts = [], Counter()
    for board, before_deg in before.items():
        try:
            found = way(board)
            said = " ".join(found.warnings)
        except PoorCalibration as error:
            found, said = None, str(error)
        names_cause = "coupling" in said or "directional" in said
        if found is None:
            counts["refused" if names_cause else "refused for another reason"] += 1
            continue
        medians_deg.append(np.median(board.score(found, 10).errors_deg))
        if names_cause:
            counts["warned"] += 1
        elif medians_deg[-1] > max(1.25 * before_deg, before_deg + 0.1):
            counts["harmed in silence"] += 1
    median = [degrees([np.median(medians_deg)])] if medians_deg else []
    return ", ".join(median + [f"{count} {what}" for what, count in counts.items()])


def rtl(recordings):
    """Calibrate on each file with its label, and track the 16 files whose channels are in step."""
    folder = recordings / "rtlsdr-nearfield-9el"
    rows = trials.table(folder / "truth.csv")
    logged = BufferingHandler(10**6)
    logging.getLogger("sparsebeam").addHandler(logged)
    header("File", "Place", "RMSE without", "With", "calibrate", "Files on which track warns")
    with TemporaryDirectory() as work:
        paths = {r["file"]: benches.rtl_recording(folder, r, Path(work, r["file"][:-4])) for r in rows}
        scenes = {r["file"]: float(r["azimuth_deg"]) for r in rows if not r["channels_out_of_step"]}

        def tracked(name, found):
            logged.flush()
            with open_bench(paths[name]) as bench:
                results = DirectionFinder(Calibrated(bench, found, watch=True) if found else bench).run()
                errors = [r.detections[0].azimuth_deg - scenes[name] if r.detections else 90 for r in results]
            return errors, any("when this" not in record.msg for record in logged.buffer)

        plain = {name: tracked(name, None)[0] for name in scenes}
        for each in rows:
            others = [name for name in scenes if name != each["file"]]
            cells = each["file"][:-4], f"{each['azimuth_deg']}°, {each['range_m']} m"
            before = f"{rms([plain[name] for name in others]):.1f}°"
            try:
                with open_bench(paths[each["file"]]) as bench:
                    found = calibrate(bench)
            except PoorCalibration:
                row(*cells, before, "", "refuses", "")
                continue
            errors, warned = zip(*(tracked(name, found) for name in others), strict=True)
            verdict = "warns" if found.warnings else "accepts"
            row(*cells, before, f"{rms(errors):.1f}°", verdict, f"{sum(warned)} of {len(others)}")


def sivers(recordings):
    with TemporaryDirectory() as work:
        errors = benches.sivers_errors_deg(recordings / "sivers-analog-16el", Path(work), "--coherent-dwells")
    print(f"Sivers, 8 settings: median {np.median(errors):.2f}°, worst {errors.max():.2f}°")


def synthetic(recordings):
    frames, tracks = trials.synthetic_errors(recordings / "synthetic")
    print(
        f"Synthetic: RMSE {rms(frames):.3f}°, worst frame {np.abs(frames).max():.3f}°, tracks {degrees(tracks)}"
    )


def pickles(recordings):
    folder, before, after = recordings / "phaser-cn0566-calibration", [], []
    for values in trials.table(folder / "values.csv"):
        found = AdiCalibration.load(folder / values["set"]).calibration()
        with emulate("phaser", trials.with_adi_errors(values)) as served, open_bench(served.path) as bench:
            for errors, seen in ((before, bench), (after, Calibrated(bench, found))):
                errors.extend(trials.bearing_errors(seen, served.front_end, [[-30], [0], [30]])[:, 0])
    print(
        f"ADI's pickles on emulated boards: median error {np.median(np.abs(before)):.1f}° without, "
        f"RMSE {rms(after):.3f}° and worst {np.abs(after).max():.2f}° with"
    )


def powder(recordings):
    header("Calibrated on", "Dead", "24 channels", "4 channels", "4 channels, also to calibrate")
    with TemporaryDirectory() as folder:
        runs = trials.powder_runs(recordings, Path(folder))

        def median(number, found, channels):
            errors = [trials.powder_errors(run, found, channels) for n, run in runs.items() if n != number]
            return f"{np.median(np.concatenate(errors)):.2f}°"

        row("nothing", "", median(None, None, None), median(None, None, 4), "")
        for number, (path, truth) in runs.items():
            with open_bench(path) as bench:
                found = calibrate(bench)
            with open_bench(path) as bench:
                combined = calibrate(SoftwareCombiner(bench, 4, 8), *trials.powder_bearing(truth), dwells=160)
            medians = median(number, found, None), median(number, found, 4), median(number, combined, 4)
            row(f"run {number}", list(found.dead_elements), *medians)
    with open_bench(recordings / "powder-mmimo-24el" / "sigmf" / "run2.sigmf-meta") as bench:
        try:
            calibrate(bench, -6.4, -35.4)
        except PoorCalibration as error:
            print(f"Run 2 is refused: {error}")


def lofar(recordings):
    station = trials.Lofar(recordings)
    sky = station.self_calibrated(station.raw)
    gains = sky.calibration.total_gains(station.FREQUENCY_HZ)
    turns = np.exp(-1j * np.angle(gains))
    print(f"LOFAR: dead elements {list(sky.calibration.dead_elements)}")
    header("Gains", "Directions from", ", ".join(station.truth))
    for name, covariance in (
        ("none", station.raw),
        ("station's table", station.tabled),
        ("self-calibration", station.raw * np.outer(turns, turns.conj())),
    ):
        row(name, "image", degrees(station.errors_deg(station.peaks(covariance))))
    for shortest in (0, 1, 2, 4, 8):
        found = unit_vector(*station.self_calibrated(station.raw, shortest).bearings_deg.T)
        row(
            f"self-calibration, baselines over {shortest} λ",
            "its own fit",
            degrees(station.errors_deg(found)),
        )
    for dipole in (0, 1):
        # Odd and even elements have their two dipoles on opposite inputs.
        inputs = 2 * np.arange(48) + (dipole + np.arange(48)) % 2
        sky = station.self_calibrated(station.inputs[np.ix_(inputs, inputs)])
        ratios = (sky.calibration.total_gains(station.FREQUENCY_HZ) / station.table_gains[inputs])[
            sky.calibration.live
        ]
        off_deg = np.median(np.abs(np.angle(ratios / ratios.mean(), deg=True)))
        errors = degrees(station.errors_deg(unit_vector(*sky.bearings_deg.T)))
        print(f"Dipole {dipole} alone: sources {errors}; phases a median of {off_deg:.0f}° from the table's")


if __name__ == "__main__":
    folder = os.environ.get("SPARSEBEAM_RECORDINGS")
    simulated = reference, hard_references, turntable, drift, placements, gating, radar, rings
    for part in (*simulated, wire_arrays, synthetic, pickles, powder, rtl, sivers, lofar):
        if part.__name__ not in (sys.argv[1:] or [part.__name__]):
            continue
        if part in simulated:
            part()
        elif folder:
            part(Path(folder))
        print()
