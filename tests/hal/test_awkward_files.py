"""Files as people really save them, files that broke off, and files that are far too large."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import tarfile
import zipfile

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from sparsebeam.controllers import DirectionFinder
from sparsebeam.dsp import InputError, SparsebeamError
from sparsebeam.hal import Recorder, Replay, open_bench
from sparsebeam.hal.bench_file import load_bench_file
from sparsebeam.hal.foreign import read_array
from support import SPARSEBEAM, mock, sparsebeam

BENCH = 'preset = "phaser"\n# café\n\ndwells = 6\n[array]\nshape = "line"\npitch_m = 0.012\n'
POINTS = [{"point": [0, -0.1 * n, 0]} for n in range(3)]
HEAD = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.2.0"}
CAP_BYTES = 400 << 20


def read(path):
    with open_bench(path) as bench:
        return [
            (f.time_s, [(d.phi.tolist(), d.samples.tolist()) for d in f.dwells])
            for f in iter(bench.acquire, None)
        ]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    with Recorder(mock(20, dwells=4, samples=16), tmp_path_factory.mktemp("clean") / "run") as recorder:
        list(DirectionFinder(recorder).run(4))
    return recorder.paths


def saved(folder, clean, meta, name="run"):
    (folder / f"{name}.sigmf-data").write_bytes(clean[1].read_bytes())
    (folder / f"{name}.sigmf-meta").write_bytes(meta)
    return folder / f"{name}.sigmf-meta"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_encoding_line_end_order_and_name(clean, tmp_path, encoding):
    text = json.dumps(json.loads(clean[0].read_text()), sort_keys=True, indent=300).replace("\n", "\r\n")
    assert read(saved(tmp_path, clean, text.encode(encoding), "mesure été 1")) == read(clean[0])
    (bench := tmp_path / "BANC ÉTÉ.TOML").write_bytes(BENCH.upper().replace("\n", "\r\n").encode(encoding))
    (plain := tmp_path / "plain.toml").write_text(BENCH)
    assert load_bench_file(bench).array == load_bench_file(plain).array


def test_names_in_capitals(clean, tmp_path):
    for path in clean:
        (tmp_path / path.name.upper()).write_bytes(path.read_bytes())
    assert read(tmp_path / "RUN.SIGMF-META") == read(clean[0])


@pytest.mark.parametrize(
    "time",
    [
        "2026-03-04 05:06:07 UTC",
        "2026/03/04 06:06:07 +01:00",
        "20260304T050607Z",
        "2026-03-04t05:06:07,0",
        1772600767,
    ],
)
def test_other_spellings_of_time(clean, tmp_path, time):
    content = json.loads(clean[0].read_text())
    content["captures"][0]["core:datetime"] = time
    with Replay(saved(tmp_path, clean, json.dumps(content).encode())) as replay:
        assert replay.setup.start_time.timestamp() == 1772600767


def test_what_is_ambiguous_is_named(clean, tmp_path):
    content = json.loads(clean[0].read_text())
    content["captures"][0]["core:datetime"] = "03/04/2026 05:06"
    with pytest.raises(InputError, match="no time that can be read for sure"):
        read(saved(tmp_path, clean, json.dumps(content).encode()))
    for text, hint in ((BENCH.replace("0.012", "0,012"), "with a point"), ("DWELLS = 3\n" + BENCH, "twice")):
        (tmp_path / "bench.toml").write_text(text)
        with pytest.raises(InputError, match=hint):
            load_bench_file(tmp_path / "bench.toml")


@pytest.mark.parametrize("suffix", ["sigmf", "sigmf.gz", "sigmf.xz", "sigmf.zip"])
def test_archives(clean, tmp_path, suffix):
    path = tmp_path / f"run.{suffix}"
    with zipfile.ZipFile(path, "w") if "zip" in suffix else tarfile.open(path, f"w:{suffix[6:]}") as archive:
        for member in clean:
            (archive.write if "zip" in suffix else archive.add)(member, f"run/{member.name}")
    assert read(path) == read(clean[0])
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(InputError, match="run"):
        read(path)


def test_a_collection_that_the_sigmf_library_wrote(tmp_path):
    samples = np.arange(60, dtype="f4").view("c8").reshape(3, 10)
    for n, row in enumerate(samples):
        (row * np.exp(1j * np.radians(30 * n))).astype("<c8").tofile(tmp_path / f"ch{n}.sigmf-data")
        file = sigmf.SigMFFile(
            data_file=tmp_path / f"ch{n}.sigmf-data", global_info=HEAD | {"spatial:channel_index": n}
        )
        file.add_capture(0, {"core:frequency": 1e9, "spatial:phase_offset": 30.0 * n})
        (tmp_path / f"ch{n}.sigmf-meta").write_text(file.dumps())
    collection = sigmf.SigMFCollection([f"ch{n}.sigmf-meta" for n in (2, 0, 1)], base_path=tmp_path)
    collection.set_collection_field("spatial:element_geometry", POINTS)
    collection.tofile(tmp_path / "array.sigmf-collection")
    with open_bench(tmp_path / "array.sigmf-collection") as bench:
        assert bench.setup.array.positions_m.tolist() == [p["point"] for p in POINTS]
        np.testing.assert_allclose(bench.acquire().dwells[0].samples, samples, rtol=1e-5)
    (tmp_path / "ch1.sigmf-data").unlink()
    with pytest.raises(InputError, match=r"ch1\.sigmf-data"):
        read(tmp_path / "array.sigmf-collection")


def test_a_write_torn_at_any_byte_loses_at_most_its_frame(clean, tmp_path, caplog):
    whole, tail, frames = clean[0].read_bytes(), b'\n], "annotations": []}\n', read(clean[0])
    last = whole.rindex(b",\n{", 0, whole.index(b'"sparsebeam:frame": 3'))
    for cut in [*range(last, last + 40), *range(last + 40, len(whole), 37)]:
        found = read(saved(tmp_path, clean, whole[:cut] + tail[cut - last :]))
        assert found in (frames[:3], frames)
    assert "metadata is cut short" in caplog.text


@pytest.mark.parametrize("end", ["killed", "disk full"])
def test_a_run_that_dies_leaves_its_frames(tmp_path, end):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2**21, 2**21))

    command = [*SPARSEBEAM, "track", "mock:phaser", "--json", "--record", tmp_path / "run"]
    with subprocess.Popen(
        command, stdout=-1, stderr=-1, preexec_fn=small_disk if end == "disk full" else None
    ) as run:
        shown = [run.stdout.readline() for _ in range(10)]
        if end == "killed":
            run.send_signal(signal.SIGKILL)
        shown += run.stdout.readlines()
        assert end == "killed" or b"frames are kept" in run.stderr.read()
    with Replay(tmp_path / "run.sigmf-meta") as replay:
        assert replay.frames >= len(shown) >= 10


@given(st.data())
def test_damage_gets_a_clean_error(clean, tmp_path, data):
    def damaged(content):
        for _ in range(data.draw(st.integers(1, 3))):
            at, lost = data.draw(st.integers(0, min(len(content), 2000))), data.draw(st.integers(0, 6))
            junk = data.draw(
                st.binary(max_size=3) | st.sampled_from([b"null", b"[]", b"{}", b"-1", b"1e999", b"9" * 30])
            )
            content = content[:at] + junk + content[at + lost :]
        return content

    (tmp_path / "bench.toml").write_bytes(damaged(BENCH.encode()))
    (tmp_path / "array.csv").write_bytes(damaged(b"x;y;z\n0;0;0\n0;0,5;0\n"))
    for reader, path in (
        (read, saved(tmp_path, clean, damaged(clean[0].read_bytes()))),
        (load_bench_file, tmp_path / "bench.toml"),
        (read_array, tmp_path / "array.csv"),
    ):
        with contextlib.suppress(SparsebeamError):
            assert reader(path)


def capped(*arguments):
    return sparsebeam(
        *arguments, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
    )


def line(elements):
    return f'preset = "phaser"\narray = {{ elements = {elements} }}\n'


TOO_MUCH = {
    "elements.toml": (lambda: line(10**6), "1024"),
    "frame.toml": (lambda: line(8) + "dwells = 4096\nsamples = 8000000", "fewer dwells or samples"),
    "grid.toml": (lambda: line(1024) + "frequency_hz = 2e11", "too many to search"),
    "deep.sigmf-meta": (lambda: '{"global": ' + "[" * 10**6, "nests more than"),
    "long.sigmf-meta": (lambda: '{"global": {"core:description": "' + "x" * 2**26, "over 32 MiB"),
}


@pytest.mark.parametrize("name", TOO_MUCH)
def test_past_a_limit_comes_a_refusal_within_the_cap(tmp_path, name):
    content, hint = TOO_MUCH[name]
    (tmp_path / name).write_text(content())
    run = capped("track", tmp_path / name, "--frames", 1)
    assert (run.returncode, hint in run.stderr, "Traceback" in run.stderr) == (1, True, False), run.stderr


def test_a_recording_of_ten_times_the_cap_streams_through(tmp_path):
    """One capture, as other recorders write it. The file is sparse, so it takes no room."""
    points = [{"point": [0, -0.1 * n, 0]} for n in range(4)]  # a pair's frames would take five times as long
    capture = {"core:sample_start": 0, "core:frequency": 1e9, "spatial:element_geometry": points}
    head = HEAD | {"core:num_channels": 4, "core:datatype": "cf64_le"}
    (tmp_path / "long.sigmf-meta").write_text(json.dumps({"global": head, "captures": [capture]}))
    (tmp_path / "long.sigmf-data").touch()
    os.truncate(tmp_path / "long.sigmf-data", 10 * CAP_BYTES)
    run = capped("track", tmp_path / "long.sigmf-meta", "--json")
    assert run.returncode == 0, run.stderr
    assert len(run.stdout.splitlines()) == 10 * CAP_BYTES // 16 // 2**20
