"""init, info, convert, plot and plan, and the same from Python."""

import json
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import sigmf

from sparsebeam.controllers import DirectionFinder, bearings, forecast
from sparsebeam.dsp import InputError
from sparsebeam.hal import open_bench
from sparsebeam.hal.bench_file import load_bench_file
from sparsebeam.hal.foreign import read_array
from sparsebeam.tools import files
from sparsebeam.tools.commands.init import examples, init
from sparsebeam.tools.commands.plot import plot
from sparsebeam.tools.display.facts import facts_of
from support import azimuths, gaussian, json_lines, rms, sparsebeam

POSITIONS_M = [[0, -0.06 * n, 0] for n in range(4)]
TUNING = {"frequency_hz": 2.4e9, "sample_rate_hz": 1e6}


@pytest.fixture
def samples():
    """From 20° to the right: each element further right is nearer, and leads."""
    rng, turns = np.random.default_rng(0), 0.06 * np.arange(4) * np.sin(np.radians(20)) * 2.4e9 / 299_792_458
    return (np.exp(2j * np.pi * turns)[:, None] * gaussian(rng, 9000) + 0.3 * gaussian(rng, 4, 9000)).astype(
        "c8"
    )


def test_bearings_in_one_call(samples):
    assert azimuths(bearings(samples, POSITIONS_M, 2.4e9)) == pytest.approx([20], abs=0.2)
    for arguments, hint in [
        ((samples.T, POSITIONS_M, 2.4e9), "transpose"),
        ((samples, np.transpose(POSITIONS_M), 2.4e9), r"one \[x, y, z\]"),
        ((samples.real, POSITIONS_M, 2.4e9), "not complex"),
        ((samples, POSITIONS_M, 2.4), "give hertz"),
        ((samples, 1e3 * np.array(POSITIONS_M), 2.4e9), "in metres"),
    ]:
        with pytest.raises(InputError, match=hint):
            bearings(*arguments)


@pytest.mark.parametrize("kind", ["npy", "transposed", "big-endian", "mat", "raw"])
def test_converting_loses_nothing(samples, tmp_path, kind):
    inputs = [tmp_path / ("x.MAT" if kind == "mat" else "x.npy")]
    if kind == "raw":
        inputs = [tmp_path / f"channel {n}.cfile" for n in range(4)]
        for row, path in zip(samples, inputs, strict=True):
            row.tofile(path)
    elif kind == "mat":
        scipy.io.savemat(inputs[0], {"iq": samples.T, "fs": 1e6}, appendmat=False)
    else:
        np.save(
            inputs[0], {"npy": samples, "transposed": samples.T, "big-endian": samples.astype(">c16")}[kind]
        )
    files.convert(inputs, tmp_path / "out", **TUNING, line=0.06)
    sigmf.sigmffile.fromfile(tmp_path / "out.sigmf-meta").validate()
    with open_bench(tmp_path / "out.sigmf-meta") as bench:
        results = list(DirectionFinder(bench).run())
    np.testing.assert_array_equal(np.hstack([result.dwells[0].samples for result in results]), samples)
    assert azimuths(results[-1].detections) == pytest.approx([20], abs=0.2)
    facts = facts_of(str(tmp_path / "out.sigmf-meta"))
    assert (facts["frames"], facts["duration_s"], facts["start_time"]) == (2, pytest.approx(0.009), None)


def test_what_cannot_be_converted_is_named(samples, tmp_path):
    np.save(tmp_path / "x.npy", samples)
    np.save(tmp_path / "code.npy", np.array([print], object))
    scipy.io.savemat(tmp_path / "two.mat", {"a": samples, "b": samples})
    (tmp_path / "ragged.iq").write_bytes(bytes(13))
    for name, geometry, hint in [
        ("x.npy", {}, "--line"),
        ("x.npy", {"line": 60.0}, "in metres"),
        ("code.npy", {"line": 0.06}, "numbers"),
        ("two.mat", {"line": 0.06}, "--variable"),
        ("ragged.iq", {"line": 0.06}, "32-bit floats"),
        ("absent.npy", {"line": 0.06}, "absent.npy"),
    ]:
        with pytest.raises(InputError, match=hint):
            files.convert([tmp_path / name], tmp_path / "out", **TUNING, **geometry)
    assert not list(tmp_path.glob("out*"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0,0,0\n0.5,-0.06,0\n",
        "# surveyed\r\n0, 0\r\n\r\n0.5, -0.06\r\n,\r\n",
        "X;Y;Z\n0;0;0\n0,5;-0,06;0\n",
        "0 0 0\n0,5 -0,06 0,0\n",
        "name\tY (mm)\tx_cm\nleft\t0\t0\nright\t-60\t50\n",
        'x,y\n"0","0"\n"0,5","-0,06"\n',
    ],
)
def test_tables_as_people_save_them(tmp_path, text, encoding):
    (path := tmp_path / "géométrie 1.csv").write_bytes(text.encode(encoding))
    assert read_array(path).positions_m == pytest.approx(np.array([[0, 0, 0], [0.5, -0.06, 0]]))


def test_an_ambiguous_table_is_refused(tmp_path):
    (path := tmp_path / "array.csv").write_text("0,0,0\n0,5,-0,06,0\n")
    with pytest.raises(InputError, match="semicolons"):
        read_array(path)


@pytest.mark.parametrize("board", examples())
def test_init_writes_a_commented_file_that_info_reads_with_no_device(board, tmp_path):
    init(board, path := tmp_path / "bench.toml")
    assert path.read_text().startswith("# ")
    driver = {"visa-combiner": "visa", "visa-range": "scpi", "x-band": "ad9081"}.get(board, board)
    assert driver in facts_of(str(path))["drivers"].values()
    with pytest.raises(InputError, match="already exists"):
        init(board, path)


def test_plot_draws_json_lines_and_names_what_is_none(tmp_path):
    lines = json_lines("track", "mock:phaser", "--frames", 5)
    (run := tmp_path / "$a^$.jsonl").write_text(
        "".join(json.dumps(line) + "\n" for line in lines) + '{"frame": 5, "ti'
    )
    plot(str(run), tmp_path / "run.svg")
    assert "Track 2" in (tmp_path / "run.svg").read_text()
    run.write_text("frame,time_s\n")
    with pytest.raises(InputError, match="line 1"):
        plot(str(run), tmp_path / "other.png")


def test_the_plan_agrees_with_a_run_and_with_the_geometry():
    expected = forecast(load_bench_file("mock:fmcomms5", {"array": {"pitch_m": 0.1}}))
    errors_deg = []
    for seed in range(100, 130):
        keys = {"array": {"pitch_m": 0.1}, "simulation": {"seed": seed, "sources": [{"azimuth_deg": 3}]}}
        with open_bench("mock:fmcomms5", keys) as bench:
            errors_deg.append(next(DirectionFinder(bench).run(1)).detections[0].azimuth_deg - 3)
    assert expected.rmse_deg == pytest.approx(rms(errors_deg), rel=0.5)
    assert expected.bound_deg < expected.rmse_deg < expected.resolution_deg < expected.beamwidth_deg
    assert expected.unambiguous_deg == pytest.approx(np.degrees(np.arcsin(299_792_458 / 2.4e9 / 0.2)))
    assert expected.frame_rate_hz() < 3e6 / 4096


def test_help_and_the_plugin_load_nothing_heavy():
    code = "import sys, sparsebeam.tools.cli, sparsebeam.tools.pytest_plugin; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numpy", "numba", "pydantic", "PySide6", "iio", "pyvisa", "distributed"} & set(loaded)
    assert "batch" in sparsebeam("--help").stdout
