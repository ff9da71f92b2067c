"""Data that was made without this code."""

import numpy as np
import pytest
from scipy.io import loadmat

from calibration_trials import (
    Lofar,
    bearing_errors,
    powder_errors,
    powder_runs,
    synthetic_errors,
    table,
    with_adi_errors,
)
from sparsebeam.calibration import AdiCalibration, Calibrated, PoorCalibration, calibrate
from sparsebeam.calibration.file.state_tables import StateTables
from sparsebeam.dsp import InputError, unit_vector
from sparsebeam.hal import open_bench
from sparsebeam.hal.emulators import emulate


def test_the_synthetic_reference_calibrates_its_twin(synthetic):
    assert np.abs(synthetic_errors(synthetic)[0]).max() < 0.2


def test_a_recording_without_a_bearing_asks_for_one(synthetic):
    path = synthetic / "loud.sigmf-meta"
    with open_bench(path) as bench, pytest.raises(InputError, match="--azimuth"):
        calibrate(bench)


@pytest.mark.usefixtures("libiio")
@pytest.mark.parametrize("index", range(7))
def test_real_pickles_give_their_values_and_point_an_emulated_board(recordings, index):
    folder = recordings / "phaser-cn0566-calibration"
    row = table(folder / "values.csv")[index]
    files = AdiCalibration.load(folder / row["set"])
    values = [files.source_hz, *files.channels_db, *files.gains, *files.phases_deg]
    assert values == [float(value) for value in list(row.values())[1:]]
    with emulate("phaser", with_adi_errors(row)) as served, open_bench(served.path) as bench:
        errors = bearing_errors(Calibrated(bench, files.calibration()), served.front_end, [[25]], 2)
    assert np.abs(errors[:, 0]).max() < 0.3


def test_measured_gain_curves_that_are_not_monotonic_are_followed(recordings):
    profile = loadmat(recordings / "phaser-cn0566-calibration" / "GainProfile.mat")
    curves = 10 ** (profile["subArray1_NormalizedGainProfile"].T / 20)
    assert (np.diff(curves) < 0).any()
    tables = StateTables(
        paths=tuple((0, element) for element in range(4)),
        nominal_phases_deg=[0.0],
        nominal_gains=np.arange(128) / 127,
        phases=np.ones((4, 1)),
        gains=curves,
    )
    wanted = np.linspace(0.2, 1, 50)[:, None, None] * np.ones((1, 4), complex)
    codes = np.rint(127 * np.abs(tables.nearest(wanted, taper=True))).astype(int)
    best = np.abs(curves - wanted.real[..., None]).min(axis=-1)
    assert np.abs(curves[np.arange(4), codes] - wanted) == pytest.approx(best)


@pytest.fixture(scope="module")
def powder(recordings, tmp_path_factory):
    return powder_runs(recordings, tmp_path_factory.mktemp("powder"))


@pytest.mark.parametrize("number", [1, 4, 6, 8])
def test_any_powder_run_calibrates_the_others(powder, number):
    with open_bench(powder[number][0]) as bench:
        found = calibrate(bench)
    assert found.dead_elements == (7,)  # 38 dB below the others in the files
    others = [run for n, run in powder.items() if n != number]
    assert np.median([error for run in others for error in powder_errors(run, found, frames=10)]) <= 1.2


def test_powder_before_and_through_a_combiner(powder):
    with open_bench(powder[1][0]) as bench:
        found = calibrate(bench)
    assert np.median(powder_errors(powder[6], frames=4)) > 5
    assert np.median(powder_errors(powder[6], found, channels=4)) < 1.5


def test_powders_bad_run_is_refused(recordings):
    path = recordings / "powder-mmimo-24el" / "sigmf" / "run2.sigmf-meta"
    with open_bench(path) as bench, pytest.raises(PoorCalibration, match="does not explain"):
        calibrate(bench, -6.4, -35.4)


def test_lofar_calibrates_itself(recordings):
    station = Lofar(recordings)
    sky = station.self_calibrated(station.raw)
    assert sky.calibration.dead_elements == (46,)
    assert max(station.errors_deg(unit_vector(*sky.bearings_deg.T))) < 1
    turns = np.exp(-1j * np.angle(sky.calibration.total_gains(station.FREQUENCY_HZ)))
    assert max(station.errors_deg(station.peaks(station.raw * np.outer(turns, turns.conj())))) < 1
