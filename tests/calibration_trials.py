"""The experiments behind docs/calibration.md. The tests run them small, and the benchmark large."""

import csv
import json
import math

import numpy as np
from scipy.io import loadmat
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize
from scipy.signal import detrend
from scipy.spatial.distance import cdist

from sparsebeam.calibration import (
    Calibrated,
    Deskewed,
    calibrate,
    open_calibrated,
    self_calibrate,
    self_calibrate_covariance,
    sweep,
    transmitting,
)
from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import SPEED_OF_LIGHT_M_S, ArrayModel, unit_vector
from sparsebeam.hal import SoftwareCombiner, open_bench
from sparsebeam.hal.mock import Simulation, Source
from support import azimuths

TONE = {"azimuth_deg": 0.0, "waveform": "tone", "snr_db": 25.0}
FULL_ERRORS = Simulation().full_errors.model_dump()
INSTRUMENTS = {"generator": {"driver": "mock"}, "turntable": {"driver": "mock"}}


def rough(seed=0, sources=(TONE,), simulation=None, **errors):
    """The keys of a bench file for an uncalibrated board, with any further errors."""
    board = {
        "seed": seed,
        "uncalibrated": True,
        "sources": list(sources),
        "full_errors": FULL_ERRORS | errors,
    }
    return {"simulation": board | (simulation or {})}


def board(seed=0, sources=(TONE,), preset="phaser", simulation=None, **errors):
    return open_bench(f"mock:{preset}", rough(seed, sources, simulation, **errors))


def true_gains(front_end):
    """(M,): each element's gain at boresight, with its receiver's."""
    elements = front_end.true_response([0.0], [0.0], front_end.frequency_hz)[:, 0]
    return elements * np.repeat(front_end.channel_gains, len(elements) // len(front_end.channel_gains))


def gain_errors(found, true):
    """RMS of phase in degrees and of gain in dB, once the common factor is taken out."""
    logs = np.log(found / true / np.mean(found / true))
    return math.degrees(logs.imag.std()), 20 * math.log10(math.e) * logs.real.std()


def bearing_errors(bench, front_end, scenes, frames=5):
    """Rows of error and std_deg: for each source of each scene and frame, the nearest detection."""
    rows = []
    for seed, scene in enumerate(scenes):
        front_end.sources = tuple(Source(azimuth_deg=azimuth) for azimuth in scene)
        for result in DirectionFinder(bench, seed=seed).run(frames):
            for azimuth in scene:
                misses = [(d.azimuth_deg - azimuth, d.std_deg) for d in result.detections]
                rows.append(min(misses, key=lambda miss: abs(miss[0]), default=(90.0, 0.0)))
    return np.array(rows)


def pairs(rng, count):
    """Two sources within ±45°, at least 10° apart."""
    drawn = rng.uniform(-45, 45, (10 * count, 2))
    return drawn[np.ptp(drawn, axis=1) >= 10][:count].tolist()


def reference_trial(seed, scenes=2, states=False):
    """The errors of the elements after a calibration, and those of bearings on pairs of sources."""
    with board(seed) as bench:
        found = calibrate(bench, states=states)
        errors = gain_errors(found.total_gains(bench.setup.frequency_hz), true_gains(bench.front_end))
        chosen = pairs(np.random.default_rng(seed), scenes)
        return errors, bearing_errors(Calibrated(bench, found), bench.front_end, chosen)


def neighbour_nulling(bench):
    """ADI's procedure on a Phaser: the gains (8,) that it finds, and how many settings it takes for gain and phase.

    It levels the two subarrays, then each element alone, and then turns each element through every phase
    against its neighbour to find the null of the two channels' sum. A reading is the tone's amplitude.
    """
    setup, network, settings = bench.setup, bench.setup.network, 0
    times_s = np.arange(setup.samples) / setup.sample_rate_hz
    tone = np.exp(-2j * np.pi * bench.front_end.sources[0].offset_hz * times_s) * np.hanning(setup.samples)

    def level(weights, receivers):
        nonlocal settings
        settings += 1
        return abs(receivers @ bench.dwell(network.mask * weights).samples @ tone)

    subarrays = np.array([level(paths + 0j, np.ones(2)) for paths in network.mask])
    receivers = 10 ** (np.floor(20 * np.log10(subarrays.max() / subarrays)) / 20)  # set in whole decibels
    alone = np.eye(8, dtype=complex)
    sizes = np.array([level(weights, receivers) for weights in alone])
    alone *= np.floor(127 * sizes.min() / sizes) / 127
    gain_settings, turns = settings, np.exp(1j * np.radians(network.phases_deg))
    nulls = [min(turns, key=lambda turn: level(alone[n] + turn * alone[n + 1], receivers)) for n in range(7)]
    phases = np.cumprod([1, *(-np.conj(nulls))])
    return sizes / np.repeat(receivers, 4) * phases, gain_settings, settings - gain_settings


def turntable_trial(source, keys, front_end=None, *, states=False, step_deg=10, scenes=12, frames=4):
    """Bearing errors over ±60°: with gains and phases alone, and then with the turntable's calibration."""
    with open_bench(source, keys) as bench, transmitting(bench, -20):
        plain = calibrate(bench, states=states)
    swept = sweep(source, range(-70, 71, step_deg), power_dbm=-20, overrides=keys, states=states)
    between_stops = np.linspace(-59, 59, scenes)[:, None]
    with open_bench(source, keys) as bench:
        return [
            bearing_errors(Calibrated(bench, found), front_end or bench.front_end, between_stops, frames)
            for found in (plain, swept)
        ]


def drift_trial(seed, drift_deg=10.0, frames=20):
    """The elements' RMS phase error, less any slope, after a drift and then after self-calibration."""
    with board(seed) as bench:
        old, front_end, rng = calibrate(bench), bench.front_end, np.random.default_rng(seed)
        drift = np.exp(1j * np.radians(drift_deg) * rng.standard_normal(8))
        front_end.true_array = ArrayModel(
            old.positions_m, coupling=drift[:, None] * front_end.true_array.coupling
        )
        front_end.sources = tuple(Source(azimuth_deg=azimuth, snr_db=15) for azimuth in pairs(rng, 1)[0])
        new, true = self_calibrate(bench, old, frames=frames), true_gains(front_end)
    return [unsloped_deg(found.total_gains(front_end.frequency_hz) / true).std() for found in (old, new)]


def unsloped_deg(gains):
    return detrend(np.angle(gains / gains.mean(), deg=True))


def synthetic_errors(synthetic):
    """(frames, 2): the errors on `uncalibrated` once `reference` has calibrated it. Then those of the last tracks."""
    with open_bench(synthetic / "reference.sigmf-meta") as bench:
        found = calibrate(bench)
    with open_calibrated(synthetic / "uncalibrated.sigmf-meta", found) as bench:
        results = list(DirectionFinder(bench).run())
    truth = [-9.6, 31.0]
    return np.subtract([azimuths(r.detections) for r in results], truth), np.subtract(
        azimuths(results[-1].tracks), truth
    )


def with_adi_errors(row):
    """A board with the errors that a row of values.csv corrects, worked out from how ADI's code applies them."""
    elements = [
        {"gain_db": -20 * math.log10(float(row[f"gain{n}"])), "phase_deg": -float(row[f"phase{n}_deg"])}
        for n in range(8)
    ]
    # rx()[1] carries elements 1 to 4, and the gain that is set is int(6 + correction).
    channels = [{"gain_db": 6 - int(6 + float(row[f"channel{index}_db"]))} for index in (1, 0)]
    simulation = {"element_gains": elements, "channel_gains": channels}
    return rough(simulation=simulation) | {"frequency_hz": round(float(row["source_hz"]))}


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def powder_bearing(row):
    """Columns run along +y and rows down z, so (u, v) of truth.csv is the direction (·, -u, v)."""
    elevation = math.asin(float(row["v"]))
    return math.degrees(math.asin(float(row["u"]) / math.cos(elevation))), math.degrees(elevation)


def powder_runs(recordings, folder):
    """The good runs, written to `folder` with run 1's phase offsets put back: {run: (path, its row of truth)}."""
    source = recordings / "powder-mmimo-24el"
    offsets = loadmat(source / "iao_rows.mat")["median_offsets_final"][0]
    turns = np.exp(-1j * np.column_stack([np.zeros(6), offsets])).ravel()
    runs = {}
    for row in table(source / "truth.csv"):
        if row["run"] == "2":
            continue
        stored, path = source / "sigmf" / f"run{row['run']}", folder / f"run{row['run']}.sigmf-meta"
        samples = np.fromfile(stored.with_suffix(".sigmf-data"), "<c8").reshape(-1, 24)
        (samples * turns).astype("<c8").tofile(path.with_suffix(".sigmf-data"))
        bearing = dict(zip(("azimuth", "elevation"), powder_bearing(row), strict=True))
        metadata = json.loads(stored.with_suffix(".sigmf-meta").read_text())
        metadata["captures"] = [
            capture | {"spatial:emitter_bearing": bearing} for capture in metadata["captures"]
        ]
        path.write_text(json.dumps(metadata))
        runs[int(row["run"])] = path, row
    return runs


def powder_errors(run, calibration=None, channels=None, frames=None):
    """The strongest detection's error of broadside angle, in each finite frame. Finding nothing counts as 90°."""
    path, truth = run
    with open_bench(path) as bench:
        if channels is not None:
            bench = SoftwareCombiner(Deskewed(bench, calibration) if calibration else bench, channels, 8)
        bench = bench if calibration is None else Calibrated(bench, calibration)
        results = [
            result for result in DirectionFinder(bench).run(frames) if "non_finite" not in result.flags
        ]
    strongest = [result.detections[0] if result.detections else None for result in results]
    return [
        90.0
        if d is None
        else abs(
            math.degrees(math.asin(-unit_vector(d.azimuth_deg, d.elevation_deg)[1]))
            - float(truth["broadside_angle_deg"])
        )
        for d in strongest
    ]


class Lofar:
    """The station's covariance, as recorded and under its own table. North is boresight."""

    FREQUENCY_HZ = 68.359375e6
    SHORTEST_WAVELENGTHS = 4  # shorter baselines see the Galaxy's diffuse emission

    def __init__(self, recordings):
        folder = recordings / "lofar-rs509-48el"
        places = table(folder / "positions.csv")
        self.array = ArrayModel(
            [(float(p["north_m"]), -float(p["east_m"]), float(p["up_m"])) for p in places]
        )
        self.truth = {
            row["source"]: unit_vector(float(row["azimuth_deg"]), float(row["elevation_deg"]))
            for row in table(folder / "truth.csv")
        }
        both = np.fromfile(folder / "20170621_072634_sb350_xst.dat", "<c16").reshape(96, 96)
        content = (folder / "CalTable-509-LBA_SPARSE_EVEN-10_90.dat").read_bytes().split(b"HeaderStop\n")[1]
        gains = np.frombuffer(content, "<c16").reshape(512, 96)[350]
        self.inputs, self.table_gains = both, gains.conj()
        self.raw, self.tabled = (
            v[::2, ::2] + v[1::2, 1::2] for v in (both, both / np.outer(gains.conj(), gains))
        )

    def self_calibrated(self, covariance, shortest_wavelengths=SHORTEST_WAVELENGTHS):
        return self_calibrate_covariance(
            covariance, self.array, self.FREQUENCY_HZ, 3, shortest_wavelengths=shortest_wavelengths
        )

    def errors_deg(self, directions):
        """Great-circle error for each source, to the nearest of these unit vectors."""
        return [math.degrees(math.acos((directions @ u).max())) for u in self.truth.values()]

    def peaks(self, covariance):
        """(3, 3): the highest peaks of a plain image on the long baselines. It shares no code with the product."""
        places = self.array.positions_m * self.FREQUENCY_HZ / SPEED_OF_LIGHT_M_S
        kept = covariance * (cdist(places, places) > self.SHORTEST_WAVELENGTHS) / np.trace(covariance).real

        def direction(xy):
            return np.array([*xy, np.sqrt(np.maximum(1 - xy[0] ** 2 - xy[1] ** 2, 0))]).T

        def power(xy):
            a = np.exp(2j * np.pi * direction(xy) @ places.T)
            return np.sum(a.conj() @ kept * a, axis=-1).real.T

        grid = np.mgrid[-1:1:0.015, -1:1:0.015]
        image = power(grid) * (np.hypot(*grid) < math.cos(math.radians(10)))
        tops = np.argsort((image * (image == maximum_filter(image, 5))).ravel())[-3:]
        starts = grid.reshape(2, -1).T[tops]
        return np.array(
            [direction(minimize(lambda xy: -power(xy), xy, method="Nelder-Mead").x) for xy in starts]
        )
