"""The calibration file, and ADI's pickles."""

import json
import math
import os
import pickle
from fractions import Fraction

import numpy as np
import pytest

from calibration_trials import board, true_gains
from sparsebeam.calibration import AdiCalibration, Calibration, calibrate
from sparsebeam.dsp import InputError


@pytest.fixture(scope="module")
def measured():
    with board(3) as bench:
        return calibrate(bench), true_gains(bench.front_end)


@pytest.fixture
def saved(measured, tmp_path):
    measured[0].save(tmp_path / "calibration.json")
    return tmp_path / "calibration.json"


@pytest.fixture
def exported(measured, tmp_path):
    AdiCalibration.of(measured[0]).save(tmp_path)
    return tmp_path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_reads_back_as_any_editor_saves_it(measured, saved, encoding):
    saved.write_text(saved.read_text(), encoding, newline="\r\n")
    loaded, (found, _) = Calibration.load(saved), measured
    assert loaded.total_gains(10.4e9) == pytest.approx(found.total_gains(10.4e9), rel=1e-12)
    assert (loaded.time, loaded.conditions, loaded.model_error) == (
        found.time,
        found.conditions,
        found.model_error,
    )


def test_a_file_is_replaced_only_when_asked_and_only_whole(measured, saved, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    saved.write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        measured[0].save(saved)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space left"):
        measured[0].save(saved, overwrite=True)
    assert [(path, path.read_text()) for path in saved.parent.iterdir()] == [(saved, "mine")]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.update(version=4), "reads versions 1 to 3"),
        (lambda c: c.pop("format"), "is not a calibration"),
        (lambda c: c.update(dead_element=[1]), "dead_elements"),
        (lambda c: c.update(dead_elements=[8]), "from 0 to 7"),
        (lambda c: c.update(responses=c["responses"] * 2), "must rise"),
        (lambda c: c.update(positions_m=[0, 1]), "positions"),
        (lambda c: c["positions_m"].pop(), "7 elements"),
        (lambda c: c["responses"][0]["element_gains"]["gain_db"].pop(), "same length"),
        (lambda c: c["responses"][0].update(phase_std_deg=[math.nan] * 8), "finite"),
    ],
)
def test_a_damaged_file_is_explained(saved, change, message):
    content = json.loads(saved.read_text())
    change(content)
    saved.write_text(json.dumps(content))
    with pytest.raises(InputError, match=f"calibration.json.*{message}"):
        Calibration.load(saved)


def test_other_files_are_explained(saved, exported):
    saved.write_text(saved.read_text()[:200])
    for path, message in ((saved, "not valid JSON"), (exported / "gain_cal_val.pkl", "--from-adi")):
        with pytest.raises(InputError, match=message):
            Calibration.load(path)


def test_exported_pickles_level_the_board_when_applied_as_adi_does(measured, exported):
    gains, phases_deg, channels_db = (
        np.array(pickle.loads((exported / f"{name}_cal_val.pkl").read_bytes()))
        for name in ("gain", "phase", "channel")
    )
    receivers = 10 ** (np.repeat([int(6 + channels_db[1]), int(6 + channels_db[0])], 4) / 20)
    levelled = measured[1] * gains * np.exp(1j * np.radians(phases_deg)) * receivers
    assert levelled / levelled.mean() == pytest.approx(np.ones(8), abs=0.04)
    assert (gains.max(), phases_deg[0], channels_db.min()) == pytest.approx((1, 0, 0))
    back = AdiCalibration.load(exported).calibration().total_gains(10.4e9) / measured[0].total_gains(10.4e9)
    assert back == pytest.approx(np.full(8, back[0]))
    with pytest.raises(InputError, match="already exists"):
        AdiCalibration.of(measured[0]).save(exported)


def test_only_a_phaser_is_exported():
    with board(preset="fmcomms5") as bench, pytest.raises(InputError, match="for a Phaser"):
        AdiCalibration.of(calibrate(bench))


@pytest.mark.parametrize("protocol", [3, 4, 5])
def test_numpy_scalars_are_read(exported, protocol):
    values = [0, *np.arange(1.0, 7.0), np.float32(-2.5)]
    (exported / "phase_cal_val.pkl").write_bytes(pickle.dumps(values, protocol))
    assert AdiCalibration.load(exported).phases_deg.tolist() == values


def test_a_pickle_that_names_a_function_is_refused_before_it_runs(exported):
    class Maker:
        def __reduce__(self):
            return os.mkdir, (str(exported / "made"),)

    (exported / "gain_cal_val.pkl").write_bytes(pickle.dumps([Maker()] * 8))
    with pytest.raises(InputError, match=r"names '\w+\.mkdir'"):
        AdiCalibration.load(exported)
    assert not (exported / "made").exists()


@pytest.mark.parametrize(
    "content",
    [
        *map(pickle.dumps, ([Fraction(1)] * 8, np.ones(8), [1.0] * 7, [math.nan] * 8, ["1"] * 8, [0.0] * 8)),
        pickle.dumps([1.0] * 8)[:-9],
        b"",
        b"1, 1, 1, 1, 1, 1, 1, 1",
    ],
    ids=["class", "array", "short", "nan", "text", "zero", "cut", "empty", "csv"],
)
def test_anything_but_eight_gains_is_refused(exported, content):
    (exported / "gain_cal_val.pkl").write_bytes(content)
    with pytest.raises(InputError, match=r"is refused|no Phaser has"):
        AdiCalibration.load(exported)
