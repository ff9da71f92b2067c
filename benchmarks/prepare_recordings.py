"""Turn the published measured files into what the tests and figures need: tables of truth, and SigMF recordings.

    python benchmarks/prepare_recordings.py FOLDER

A set that is absent is passed over, and a file that exists is kept. This is plain NumPy, so that no truth
depends on sparsebeam's estimators. docs/references.md names each set's repositories. FOLDER holds these
subfolders, each with the files below from the commits named:

powder-mmimo-24el, at 2b20542
    From data/: iao_rows.mat, iao_cols.mat, and client_xN_for_az.mat and client_xN_for_elev.mat for runs 1,
    2, 4, 6 and 8
ble-uca-8el, at e7ce17b
    From data/: mapSmall_*.csv for x0y1, x0y3, x1y1, x1y2, x1y4, x2y0, x2y2, x2y3, x3y0, x3y1, x3y3, x3y4
    and x4y2
rtlsdr-nearfield-9el, at 25a4e95
    From signals/: signalN.mat for 20, 56, 92 to 104, 111, 124 and 130
sivers-analog-16el, at 1262157
    From the folders of matlab/, each ending in .mat: W_matrix_quantized, meas_14_10_1, meas3 and meas4 of
    Sivers; meas1_25_11, meas2_25_11, meas4_25_11, meas6_25_11; dist1, dist5, meas3_16_12, meas5_16_12
lofar-rs509-48el, at 0cf2f92, 8f5c0ed
    From test/: 20170621_072634_sb350_xst.dat and CalTable-509-LBA_SPARSE_EVEN-10_90.dat. From the second
    repository: etrs-antenna-positions.csv
phaser-cn0566-calibration, at 4ab7ec5, cfbf96e, 2a91b07
    The four *_val.pkl of each phaser/cal_files*, in subfolders named board_a_*; those of the second
    repository in board_b; Matlab/GainProfile.mat of the third
urad-fmcw-24ghz, at a0ee774
    FINAL_PROGRAM_FILES/IQ_data/IQ_0_1024_sweeps.txt
ti-77ghz-two-movers, at 65bcd62
    Presense Applied Radar/assets/doppler_example_1.npy
ti-77ghz-moved-reflector, at 7d8b69b
    data/task3_gt_Raw_0.bin
infineon-60ghz-reflectors, at c6235ef
    Beamforming/beamforming_data/3_reflectors*/RadarIfxAvian_00/radar.npy, as three_reflectors.npy
infineon-60ghz-walker, at a5001f3
    recordings/recording_2022_05_25_18_48_07/RadarIfxAvian_00/radar.npy, as walk_18_48_07.npy
"""

import argparse
import csv
import io
import json
import pickle
import re
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
from scipy.constants import speed_of_light
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from published import bluetooth_snapshots, moved_reflector_ramps, sivers_tones, two_movers_ramps


def table(rows):
    """A CSV file, from a dictionary for each row."""
    text = io.StringIO()
    writer = csv.DictWriter(text, list(rows[0]), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue().encode()


def sigmf(name, data, keys, captures, extension):
    """The two files of a recording. `extension` is the name and the version of the one that it uses."""
    declared = [{"name": extension[0], "version": extension[1], "optional": True}]
    overall = {"core:version": "1.2.5", "core:extensions": declared} | keys
    metadata = {"global": overall, "captures": captures, "annotations": []}
    yield f"sigmf/{name}.sigmf-data", data.tobytes()
    yield f"sigmf/{name}.sigmf-meta", json.dumps(metadata).encode()


def wrapped_deg(angle_deg):
    return 180 - (180 - angle_deg) % 360


def line_azimuth_deg(snapshot):
    """Bartlett's azimuth, for a line at half a wavelength."""
    grid_deg = np.arange(-900, 901) / 10
    steering = np.exp(1j * np.pi * np.outer(np.sin(np.radians(grid_deg)), np.arange(len(snapshot))))
    return grid_deg[np.abs(steering.conj() @ snapshot).argmax()]


def powder(folder):
    """Each run is stored twice: with its rows calibrated, and with its columns. Together they give the panel."""
    reference_deg = 85.67  # from the vertical, of the transmitter that the authors calibrated on
    geometry = [
        {"point": [0.0, round(0.07935 * c, 5), round(-0.06668 * r, 5)]} for r in range(6) for c in range(4)
    ]
    keys = {
        "core:datatype": "cf32_le",
        "core:sample_rate": 5e6,  # nominal, since none is published
        "core:num_channels": 24,
        "spatial:num_elements": 24,
        "spatial:channel_index": 0,
    }
    rows = []
    for run in (1, 2, 4, 6, 8):
        by_row = loadmat(folder / f"client_x{run}_for_az.mat")
        by_column = loadmat(folder / f"client_x{run}_for_elev.mat")
        names = [f"output_samples_frame_{frame}" for frame in range(1, 21)]
        frames = np.array([by_row[name] for name in names])  # (frames, rows, columns, samples)
        first_column = np.array([by_column[name][:, 0] for name in names])
        turns = np.angle(np.sum(first_column * frames[:, :, 0].conj(), axis=-1))
        coherent = (frames * np.exp(1j * turns)[..., None, None]).reshape(len(frames), 24, -1)
        captures = [
            {"core:sample_start": 128 * k, "core:frequency": 3.55e9, "spatial:element_geometry": geometry}
            for k in range(len(frames))
        ]
        yield from sigmf(
            f"run{run}", coherent.swapaxes(1, 2).astype("<c8"), keys, captures, ("spatial", "1.1.0")
        )

        azimuth = np.radians(by_row["output_az"].item())
        from_vertical = np.radians(abs(by_column["output_elev"].item()))
        u = np.sin(azimuth) * np.sin(from_vertical)
        v = np.cos(np.radians(reference_deg)) - np.cos(from_vertical)
        rows.append({"run": run, "u": u, "v": v, "broadside_angle_deg": np.degrees(np.arcsin(u))})
    yield "truth.csv", table(rows)


def bluetooth(folder):
    """The receiver's heading varied, so the other three beacons correct each beacon's bearing on the map."""
    beacons_m = {1: (12, 12), 2: (0, 0), 4: (0, 12), 5: (12, 0)}
    grid_deg = np.arange(-180, 180, 0.5)
    radius_wavelengths = 0.05958 / 0.125
    from_element = np.radians(grid_deg[:, None] - 45 * np.arange(8))
    steering = np.exp(2j * np.pi * radius_wavelengths * np.cos(from_element))
    rows = []
    for path in sorted(folder.glob("mapSmall_x*y*.csv")):
        x_m, y_m = (3 * int(index) for index in re.findall(r"\d", path.stem))
        packets = np.loadtxt(path, delimiter=",")
        on_map_deg = {}
        errors_deg = {}
        for beacon, (east_m, north_m) in beacons_m.items():
            snapshots = np.hstack(
                [bluetooth_snapshots(codes) for codes in packets[packets[:, 1] == beacon, 2:]]
            )
            found_deg = grid_deg[np.linalg.norm(steering.conj() @ snapshots, axis=1).argmax()]
            on_map_deg[beacon] = np.degrees(np.arctan2(x_m - east_m, north_m - y_m))
            errors_deg[beacon] = wrapped_deg(found_deg - on_map_deg[beacon])
        for beacon, bearing_deg in on_map_deg.items():
            heading_deg = np.median([error for other, error in errors_deg.items() if other != beacon])
            corrected_deg = wrapped_deg(bearing_deg + heading_deg)
            rows.append({"file": path.name, "beacon_id": beacon, "corrected_bearing_deg": corrected_deg})
    yield "truth.csv", table(rows)


def rtl_sdrs(folder):
    """The author's labels. In the files up to 2.5 m, three channels run hundreds of samples ahead."""
    rows = []
    for path in sorted(folder.glob("signal*.mat"), key=lambda path: int(path.stem.removeprefix("signal"))):
        labels = loadmat(path, variable_names=["theta_rad", "r_m"])
        range_m = float(labels["r_m"].item())
        rows.append(
            {
                "file": path.name,
                "azimuth_deg": round(np.degrees(float(labels["theta_rad"].item())), 3),
                "range_m": range_m,
                "channels_out_of_step": "1 2 4" if range_m <= 2.5 else "",
            }
        )
    yield "truth.csv", table(rows)


def sivers(folder):
    """No angles are published. These are of the plane wave that fits the tones best, over the reference's."""
    reference = "meas_14_10_1.mat"
    names = ["meas3", "meas4", "meas1_25_11", "meas2_25_11", "meas4_25_11", "meas6_25_11"]
    names += ["dist1", "dist5", "meas3_16_12", "meas5_16_12"]
    grid = np.radians(np.arange(-230, 231) / 5)  # the pitch leaves ±46° unambiguous
    azimuth, elevation = (angles.ravel() for angles in np.meshgrid(grid, grid))
    columns, rows_down = np.divmod(np.arange(16), 4)
    paths = np.outer(np.cos(elevation) * np.sin(azimuth), columns) - np.outer(np.sin(elevation), rows_down)
    steering = np.exp(2j * np.pi * 0.0082 * 25e9 / speed_of_light * paths)
    gains = sivers_tones(folder / reference)
    rows = [{"file": reference, "azimuth_deg": 0.0}]
    for name in names:
        best = np.abs(steering.conj() @ (sivers_tones(folder / f"{name}.mat") / gains)).argmax()
        rows.append({"file": f"{name}.mat", "azimuth_deg": round(np.degrees(azimuth[best]), 1)})
    yield "truth.csv", table(rows)


def lofar(folder):
    """The three brightest sources, from their places in the sky, and the elements in east, north and up."""
    latitude, longitude = np.radians([53.4089, 6.7853])
    days = (datetime(2017, 6, 21, 7, 26, 34) - datetime(2000, 1, 1, 12)) / timedelta(days=1)
    sidereal = np.radians(280.46062 + 360.98564737 * days) + longitude
    # Right ascension and declination in degrees, at the equinox of that day.
    sources = {"Cas A": (351.05, 58.91), "Cyg A": (300.02, 40.78), "Sun": (90.13, 23.43)}
    rows = []
    for name, place_deg in sources.items():
        ascension, declination = np.radians(place_deg)
        toward = _on_sphere(declination, ascension - sidereal + longitude)
        east, north, up = _local_axes(latitude, longitude) @ toward
        azimuth_deg = np.degrees(np.arctan2(east, north)) % 360
        rows.append({"source": name, "azimuth_deg": azimuth_deg, "elevation_deg": np.degrees(np.arcsin(up))})
    yield "truth.csv", table(rows)

    if (folder / "positions.csv").exists():
        return
    with (folder / "etrs-antenna-positions.csv").open(newline="") as file:
        places_m = {
            int(row["ANTENNA-ID"]): [float(row[f"ETRS-{axis}"]) for axis in "XYZ"]
            for row in csv.DictReader(file)
            if (row["STATION"], row["ANTENNA-TYPE"]) == ("RS509", "LBA")
        }
    # The "sparse even" set takes the even antennas of the inner 48, and the odd ones of the outer 48.
    chosen_m = np.array([places_m[n + 48 * (n % 2)] for n in range(48)])
    local_m = (chosen_m - chosen_m[0]) @ _local_axes(latitude, longitude).T
    yield "positions.csv", table([dict(zip(("east_m", "north_m", "up_m"), p, strict=True)) for p in local_m])


def _on_sphere(latitude, longitude):
    return np.array(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def _local_axes(latitude, longitude):
    """(3, 3): east, north and up at a place, in axes that are fixed to the Earth."""
    up = _on_sphere(latitude, longitude)
    east = _on_sphere(0.0, longitude + np.pi / 2)
    return np.array([east, np.cross(up, east), up])


class _NumbersOnly(pickle.Unpickler):
    """Reads lists of NumPy scalars, and runs nothing else that a pickle names."""

    def find_class(self, module, name):
        if (module, name) == ("numpy", "dtype"):
            return np.dtype
        if (module, name) == ("numpy.core.multiarray", "scalar"):
            return lambda dtype, data: np.frombuffer(data, dtype).item()
        raise pickle.UnpicklingError(f"{module}.{name} is no number")


def phaser(folder):
    """The numbers of each calibration in one table, to test sparsebeam's own reader against."""
    columns = {
        "hb100_freq": "source_hz",
        "channel_cal": "channel{}_db",
        "gain_cal": "gain{}",
        "phase_cal": "phase{}_deg",
    }
    rows = []
    for board in sorted(folder.glob("board_*")):
        row = {"set": board.name}
        for name, column in columns.items():
            with (board / f"{name}_val.pkl").open("rb") as file:
                values = np.atleast_1d(_NumbersOnly(file).load())
            row |= {column.format(n): float(value) for n, value in enumerate(values)}
        rows.append(row)
    yield "values.csv", table(rows)


def urad(folder):
    """A row holds I of the rising and the falling ramp, then Q of both, and then the time."""
    rows = np.loadtxt(folder / "IQ_0_1024_sweeps.txt")
    counts = rows[:, :800].reshape(-1, 2, 400).swapaxes(1, 2).astype("<i2")
    captures = []
    for frame, time_s in enumerate(rows[:, 800]):
        for ramp, sweep_hz_s in enumerate((240e9, -240e9)):
            start = datetime.fromtimestamp(time_s, UTC) + timedelta(milliseconds=ramp)
            captures.append(
                {
                    "core:sample_start": 400 * frame + 200 * ramp,
                    "core:frequency": 24.125e9,
                    "core:datetime": start.strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
                    "sparsebeam:frame": frame,
                    "sparsebeam:sweep_hz_s": sweep_hz_s,
                }
            )
    keys = {"core:datatype": "ci16_le", "core:sample_rate": 200e3, "core:num_channels": 1}
    yield from sigmf("crossing", counts, keys, captures, ("sparsebeam", "1.0.0"))

    # No truth is published. These lines were fitted to the FFT's peaks, in a gate that was set round each track.
    columns = [
        "track",
        "first_row",
        "last_row",
        "t_start_s",
        "t_end_s",
        "range_start_m",
        "range_end_m",
        "range_rate_mps",
    ]
    tracks = [
        ("slow, receding", 0, 599, 0.0, 7.0, 14.2, 20.8, 0.95),
        ("fast, approaching", 730, 829, 8.59, 9.79, 18.3, 9.6, -7.21),
    ]
    yield "truth.csv", table([dict(zip(columns, track, strict=True)) for track in tracks])


def moved_reflector(folder):
    """No positions are published. These are of the strongest peak of each frame's FFT, beyond the leakage."""
    padded = 1024
    ranges_m = np.arange(padded) / padded * 1.25e6 * speed_of_light / (2 * 64.598e12)
    rows = []
    for ramps in moved_reflector_ramps(folder):
        spectra = np.fft.fft(ramps * np.hanning(64), padded)
        peak = np.where(ranges_m > 0.14, np.linalg.norm(spectra, axis=0), 0).argmax()
        rows.append({"range_m": ranges_m[peak], "azimuth_deg": line_azimuth_deg(spectra[:, peak])})
    yield "truth.csv", table(rows)


def two_movers(folder):
    """No positions are published. These are of the strongest peak on each side of the range-Doppler map."""
    ramps = two_movers_ramps(folder)
    interval_s = 184e-6
    padded = 512
    window = np.hanning(128)
    moving = (ramps - ramps.mean(axis=0)) * window[:, None, None] * window
    cube = np.fft.fftn(moving, (padded, padded), axes=(0, 2))
    doppler_hz = np.fft.fftfreq(padded, interval_s)
    level = np.linalg.norm(cube, axis=1)
    rows = []
    for name, side in (("receding", doppler_hz > 0), ("approaching", doppler_hz < 0)):
        row, cell = np.unravel_index(np.where(side[:, None], level, 0).argmax(), level.shape)
        # The second transmitter's elements are sampled half an interval later.
        motion = np.exp(2j * np.pi * doppler_hz[row] * np.repeat([0, interval_s / 2], 4))
        rows.append(
            {
                "target": name,
                "range_m": cell / padded * 2.5e6 * speed_of_light / (2 * 60e12),
                "range_rate_m_s": doppler_hz[row] * speed_of_light / (2 * 77.4201e9),
                "azimuth_deg": line_azimuth_deg(cube[row, :, cell] / motion),
            }
        )
    yield "truth.csv", table(rows)


SETS = {
    "powder-mmimo-24el": powder,
    "ble-uca-8el": bluetooth,
    "rtlsdr-nearfield-9el": rtl_sdrs,
    "sivers-analog-16el": sivers,
    "lofar-rs509-48el": lofar,
    "phaser-cn0566-calibration": phaser,
    "urad-fmcw-24ghz": urad,
    "ti-77ghz-moved-reflector": moved_reflector,
    "ti-77ghz-two-movers": two_movers,
}


def prepare(folder):
    """Write what is missing from one set's folder."""
    for name, content in SETS[folder.name](folder):
        path = folder / name
        if path.exists():
            print(f"kept   {path}")
        else:
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(content)
            print(f"wrote  {path}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    root = parser.parse_args().folder
    folders = [root / name for name in SETS if (root / name).is_dir()]
    if not folders:
        parser.error(f"{root} holds none of the folders {', '.join(SETS)}")
    failures = []
    for folder in folders:
        try:
            prepare(folder)
        except (OSError, ValueError, LookupError, EOFError, pickle.UnpicklingError, MatReadError) as error:
            failures.append(f"{folder.name} lacks a file or has a damaged one ({error}): see --help")
    if failures:
        raise SystemExit("\n".join(failures))


if __name__ == "__main__":
    main()
