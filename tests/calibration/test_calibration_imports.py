"""Touchstone files and pattern tables, on the calibration and on the mock."""

import pickle

import numpy as np
import pytest
from calibration_benches import LIGHT_M_S, command, strongest_deg, tracked

from sparsebeam.calibration import Calibration, patterns_from_table, states_from_touchstone
from sparsebeam.dsp import InputError, unit_vector
from sparsebeam.hal import open_bench
from support import rms

CARRIER_HZ = 10.4e9
AZIMUTHS_DEG = np.arange(-80, 81, 5)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def setup():
    with open_bench("mock:phaser") as bench:
        return bench.setup


def shifter(phase_deg):
    """A vector modulator whose axes are not square: it errs by up to 12°."""
    turn = np.exp(1j * np.radians(phase_deg))
    return turn + 0.2 * turn.conj()


def attenuator(down_db):
    """It falls 10% short in decibels, and turns by 1.5° for each."""
    return 10 ** (-0.9 * down_db / 20) * np.exp(1j * np.radians(1.5 * down_db))


def write_states(folder, sense=1):
    """Each part has 6 dB of loss and 0.4 ns of line. S12 is small, so that it cannot pass for S21."""
    pytest.importorskip("skrf")
    folder.mkdir(exist_ok=True)
    states = [(f"{sense * deg},", shifter(deg)) for deg in np.arange(0, 360, 11.25)]
    states += [(f",{db}", attenuator(db)) for db in (0, 4, 8, 16, 32)]
    for number, (_, s21) in enumerate(states):
        at = {ghz: 0.5 * s21 * np.exp(-2j * np.pi * 0.4 * ghz) for ghz in (10.0, 10.25, 10.5)}
        rows = [f"{ghz} 0.1 0 {abs(s)} {np.angle(s, deg=True)} 0.001 0 0.1 0" for ghz, s in at.items()]
        (folder / f"{number}.s2p").write_text("\n".join(["! a state", "# GHz S MA R 50", *rows]))
    rows = [f"{number}.s2p,{cells}" for number, (cells, _) in enumerate(states)]
    (folder / "states.csv").write_text("\n".join(["file,phase_deg,attenuation_db", *rows]))
    return folder / "states.csv"


def pattern(azimuth_deg):
    """(8, K): each element hears its neighbours at -12 dB, under a cosine."""
    step = np.exp(2j * np.pi * 0.014 * CARRIER_HZ / LIGHT_M_S * np.sin(np.radians(azimuth_deg)))
    element = np.arange(8)[:, None]
    return np.cos(np.radians(azimuth_deg)) ** 0.5 * (
        1 + 0.25j * ((element < 7) * step + (element > 0) / step)
    )


def write_patterns(path, at_centre=False, separator=","):
    values = pattern(AZIMUTHS_DEG)
    if at_centre:
        along_m = 0.014 * np.outer(np.arange(8) - 3.5, np.sin(np.radians(AZIMUTHS_DEG)))
        values = values * np.exp(2j * np.pi * along_m * CARRIER_HZ / LIGHT_M_S)
    rows = [["Range 2"], ["Element", "Azimuth (°)", "Gain [dB]", "phase_deg"]] + [
        [n, AZIMUTHS_DEG[k], 5 + 20 * np.log10(abs(value)), np.angle(value, deg=True)]
        for (n, k), value in np.ndenumerate(values)
    ]
    text = "\n".join(separator.join(map(str, row)) for row in rows)
    path.write_text(text.replace(".", ",") if separator == ";" else text, encoding="utf-8")
    return path


def test_touchstone_files_give_each_states_weight(tmp_path, setup):
    tables = states_from_touchstone(write_states(tmp_path), setup)
    assert tables.phases[5] == pytest.approx(shifter(tables.nominal_phases_deg), abs=0.005)
    listed = tables.nominal_gains > 10 ** (-32 / 20)
    down_db = -20 * np.log10(tables.nominal_gains[listed])
    assert tables.gains[5, listed] == pytest.approx(attenuator(down_db), abs=1e-6)


@pytest.mark.parametrize("heading", ["file,attenuation_db,element", "File name,Attenuation (dB),Element no."])
def test_a_row_that_names_an_element_holds_for_it_alone(heading, tmp_path, setup):
    table = write_states(tmp_path)
    table.write_text(f"{heading}\n32.s2p,0,\n33.s2p,4,\n32.s2p,0,2\n34.s2p,4,2")
    levels_db = 20 * np.log10(np.abs(states_from_touchstone(table, setup).gains[:, 80]))  # nominally -4 dB
    assert levels_db == pytest.approx(np.where(np.arange(8) == 2, -7.2, -3.6), abs=0.03)


@pytest.mark.parametrize(("at_centre", "separator"), [(False, ","), (True, ";")])
def test_patterns_are_read_at_either_phase_centre(at_centre, separator, tmp_path, setup):
    array = patterns_from_table(write_patterns(tmp_path / "p.csv", at_centre, separator), setup)
    between_deg = np.arange(-62.5, 63, 25)
    directions = unit_vector(between_deg)
    ratios = array.steering(directions, CARRIER_HZ) / setup.array.steering(directions, CARRIER_HZ)
    ratios /= pattern(between_deg)
    assert ratios / ratios.mean(axis=0) == pytest.approx(1, abs=0.02)


def test_a_mock_takes_both_tables_and_a_calibration_with_them_mends_it(tmp_path):
    pytest.importorskip("matplotlib")
    states = write_states(tmp_path / "lab")
    patterns = write_patterns(tmp_path / "lab" / "p.csv")
    bench = tmp_path / "lab" / "bench.toml"
    tables = 'state_files = "states.csv", patterns = "p.csv", errors = { phase_deg = 0, gain_db = 0 }'
    bench.write_text(f'preset = "phaser"\nsimulation = {{ {tables} }}')
    command("calibrate", bench, "--out", "plain.json")
    options = "--touchstone", states, "--patterns", patterns, "--report", "page.svg"
    command("calibrate", bench, "--out", "full.json", *options)
    assert Calibration.load("plain.json").model_error.phase_deg > 5
    assert Calibration.load("full.json").model_error.phase_deg < 0.5

    def error_deg(file):
        runs = [
            (az, tracked(bench, "--calibration", file, "--emitter", az, "--frames", 2)) for az in (-48, 27)
        ]
        return rms([strongest_deg(frames) - az for az, frames in runs])

    assert error_deg("full.json") < 0.15 < 0.3 < error_deg("plain.json")
    page = (tmp_path / "page.svg").read_text()
    titles = (
        "Receiver gain",
        "Phase states",
        "Gain states",
        "of each element against azimuth",
    )
    assert all(title in page for title in titles)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("3.s2p", pickle.dumps([1]), "3.s2p"),
        ("3.s2p", b"# GHz S MA R 50\n2 0 0 1 0 1 0 0 0\n3 0 0 1 0 1 0 0 0", "covers 2 to 3 GHz"),
        ("states.csv", b"file,phase_deg\nnone.s2p,0", "cannot read"),
        ("states.csv", b"file,phase_deg\n0.s2p,zero", "line 2: phase_deg"),
        ("states.csv", b"file,phase_deg\n0.s2p,0\n8.s2p,-90", "negate phase_deg"),
        ("states.csv", b"file,attenuation_db\n33.s2p,4", "count up from 0"),
        ("states.csv", b"0.s2p,0", "needs a heading"),
        (
            "states.csv",
            b"file,phase_deg,Element under test\n0.s2p,0,1",
            "'Element under test' is not understood",
        ),
    ],
)
def test_bad_state_files_are_explained(name, content, message, tmp_path, setup):
    table = write_states(tmp_path)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        states_from_touchstone(table, setup)


def test_patterns_of_another_array_are_refused(tmp_path):
    with open_bench("mock:fmcomms5") as bench, pytest.raises(InputError, match="has 8 elements"):
        patterns_from_table(write_patterns(tmp_path / "p.csv"), bench.setup)
