"""Every kind of file gives back the samples that went into it, or a refusal that names the remedy."""

import contextlib
import itertools
import os
import tracemalloc
import wave
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from captures import (
    LINE,
    TUNING,
    azimuths_deg,
    command,
    converted,
    heard,
    noise,
    parts,
    printed,
    samples_of,
    save_sigmf,
    wavefront,
)
from sparsebeam.dsp import InputError, SparsebeamError
from sparsebeam.hal import foreign

X = heard()
TYPES = ["ci8", "cu8"] + [
    f"c{kind}_{order}" for kind in ("i16", "u16", "i32", "u32", "f32", "f64") for order in ("le", "be")
]


def raw(samples, datatype):
    kind, bits = datatype[1], int(datatype[2:4])
    stored = f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}"
    return (parts(samples) + (2 ** (bits - 1) if kind == "u" else 0)).astype(stored).tobytes()


@pytest.mark.parametrize("datatype", TYPES)
def test_interleaved_raw_iq_of_every_type(datatype):
    Path("x.bin").write_bytes(raw(X.T, datatype))
    np.testing.assert_array_equal(
        samples_of(converted(f"x.bin {LINE} --channels 4 --datatype {datatype}")), X
    )


@pytest.mark.parametrize(
    ("suffix", "datatype"), [("SC16", "ci16_le"), ("cu8", "cu8"), ("cf64", "cf64_le"), ("dat", "cf32_le")]
)
def test_a_file_for_each_channel_is_known_by_its_suffix(suffix, datatype):
    for number, row in enumerate(X):
        Path(f"{number}.{suffix}").write_bytes(raw(row, datatype))
    frames = converted(f"0.{suffix} 1.{suffix} 2.{suffix} 3.{suffix} {LINE} --samples 250")
    np.testing.assert_array_equal(samples_of(frames), X)
    assert [frame.time_s for frame in frames] == pytest.approx([0, 250e-6])
    sigmf.sigmffile.fromfile("out.sigmf-meta").validate()


@pytest.mark.parametrize(
    ("true", "taken"),
    [
        *itertools.product(["ci16_le", "cu8", "ci8", "cf64_le", "ci32_le", "cf32_be"], [None]),
        ("cf32_le", "ci16_le"),
        ("cf32_le", "cf64_le"),
        ("cu8", "ci8"),
        ("ci8", "cu8"),
        ("ci16_be", "ci16_le"),
        ("ci16_le", "cu16_le"),
    ],
)
def test_samples_of_another_type_are_refused(true, taken):
    signal = 20 * noise(600, 4)
    Path("x.bin").write_bytes(raw(signal if "f" in true else np.round(signal), true))
    with pytest.raises(InputError, match="--datatype"):
        converted(f"x.bin {LINE} --channels 4" + (f" --datatype {taken}" if taken else ""))
    assert list(Path().iterdir()) == [Path("x.bin")]


@pytest.mark.parametrize(("suffix", "datatype", "limit"), [("cu8", "cu8", 127), ("cs16", "ci16_le", 32767)])
def test_an_overdriven_receiver_is_not_taken_for_a_wrong_type(suffix, datatype, limit):
    tone = 3 * limit * np.exp(0.3j * np.arange(600))[:, None] * wavefront(25)
    clipped = np.clip(tone.view(float), -limit - 1, limit).round().view(complex)
    Path(f"x.{suffix}").write_bytes(raw(clipped, datatype))
    np.testing.assert_array_equal(samples_of(converted(f"x.{suffix} {LINE} --channels 4")), clipped.T)


def test_channels_that_a_shell_sorted_by_letters_are_refused():
    names = [f"ch{n}.npy" for n in range(12)]
    for name, row in zip(names, heard(25, 12), strict=True):
        np.save(name, row)
    for given_names, cause in ((sorted(names), "order of their letters"), (names[:1] * 2, "twice")):
        with pytest.raises(InputError, match=cause):
            converted(f"{' '.join(given_names)} {LINE}")
    converted(f"{' '.join(reversed(names))} {LINE}")
    assert azimuths_deg("out") == pytest.approx([-25], abs=0.2)


def test_info_lists_variables_and_names_a_file_that_it_does_not_know():
    np.savez("x.npz", a=X, b=X[0])
    assert printed("info x.npz")[0]["variables"] == {"a": "(4, 600)", "b": "(600,)"}
    Path("x.bin").write_bytes(raw(X, "ci8"))
    with pytest.raises(InputError, match="sparsebeam convert"):
        command("info x.bin")


def matlab_73(path):
    """As MATLAB writes it: after a header of text, with the axes reversed, and I and Q as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file["run/x"] = np.ascontiguousarray(X.T).view([("real", "f8"), ("imag", "f8")])
        file["run/x"].attrs["MATLAB_class"] = b"double"
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("run/iq", data=X.T.astype("c8"), compression="gzip")
        file["run/gains"] = np.ones(4)


def wav_24(path):
    with wave.open(path, "wb") as file:
        file.setparams((8, 3, 10**6, 0, "NONE", ""))
        file.writeframes(np.ascontiguousarray(parts(X.T), "<i4").view("u1").reshape(-1, 4)[:, :3].tobytes())


CONTAINERS = {
    "fortran.npy": (lambda path: np.save(path, np.asfortranarray(X)), ""),
    "parts.npy": (lambda path: np.save(path, parts(X).astype("i2").T), "--axes iq,sample,channel"),
    "swapped.npy": (lambda path: np.save(path, 1j * X.conj()), "--swap-iq"),
    "x.npz": (lambda path: np.savez_compressed(path, iq=X, rate=1e6), ""),
    "two.npz": (lambda path: np.savez(path, a=2 * X, b=X), "--variable b"),
    "rows.mat": (
        lambda path: scipy.io.savemat(path, dict(zip("abcd", X, strict=True))),
        "--variable a,b,c,d",
    ),
    "iq.mat": (lambda path: scipy.io.savemat(path, {"I": X.real, "Q": X.imag}), "--variable I+jQ"),
    "struct.mat": (lambda path: scipy.io.savemat(path, {"run": {"iq": X.T, "fs": 1e6}}), ""),
    "new.mat": (matlab_73, "--axes channel,sample --variable run.x"),
    "x.h5": (hdf5, ""),
    "16.wav": (lambda path: scipy.io.wavfile.write(path, 10**6, parts(X.T).reshape(-1, 8).astype("i2")), ""),
    "float.wav": (
        lambda path: scipy.io.wavfile.write(path, 10**6, parts(X.T).reshape(-1, 8).astype("f4")),
        "",
    ),
    "24.wav": (wav_24, ""),
    "x.sigmf-meta": (lambda _: save_sigmf("x", X), "--samples 300"),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers(name):
    save, options = CONTAINERS[name]
    save(name)
    np.testing.assert_array_equal(samples_of(converted(f"{name} {LINE} {options}")), X)


@pytest.mark.parametrize(
    "name", ["fortran.npy", "x.npz", "struct.mat", "new.mat", "x.h5", "24.wav", "x.sigmf-meta"]
)
@given(data=st.data())
def test_damage_gets_a_clean_error_and_leaves_no_file(name, data):
    CONTAINERS[name][0](name)
    content = Path(name).read_bytes()
    at = data.draw(st.integers(0, min(len(content), 2200)))
    junk = data.draw(st.binary(max_size=4) | st.just(b"\xff" * 4))
    end = data.draw(st.sampled_from([at, at + len(junk), len(content)]))
    Path(name).write_bytes(content[:at] + junk + content[end:])
    before = set(Path().iterdir())
    with contextlib.suppress(SparsebeamError):
        taken = foreign.Acquisition(2.4e9, 1e6)
        done = foreign.convert([Path(name)], Path("out"), foreign.Layout(), taken, foreign.Placement(0.06))
        assert done.frames
        done.path.unlink()
        Path("out.sigmf-data").unlink()
    assert set(Path().iterdir()) == before


def test_a_mat_file_that_crashes_scipy_is_refused():
    scipy.io.savemat("x.mat", {"x": X})
    content = bytearray(Path("x.mat").read_bytes())
    assert content[176] == 9  # the code of the real part's type: double
    content[176] = 0
    Path("x.mat").write_bytes(content)
    with pytest.raises(InputError, match="no MAT file"):
        converted(f"x.mat {LINE}")


@given(st.binary(max_size=300), st.sampled_from([*TYPES, None]), st.sampled_from([None, 2, 4]))
def test_any_bytes_convert_whole_or_get_a_clean_error(content, datatype, lanes):
    Path("x.bin").write_bytes(16 * content)
    radar = "--transmitters 1 --ramps 1 --samples 2 --sweep-hz-s 1e12 --frame-interval-s 1"
    options = f"--dca1000 {lanes} {radar}" if lanes else f"--datatype {datatype}" if datatype else ""
    with contextlib.suppress(InputError):
        values = samples_of(converted(f"x.bin {LINE} --channels 4 {options}")).size
        size = 16 * len(content)
        whole = size - size % 32 if lanes else size  # a DCA1000 may be stopped within a frame
        assert values * len(raw(np.zeros(1), "ci16_le" if lanes else datatype or "cf32_le")) == whole


@pytest.mark.parametrize("shape", [(8, 4), (4, 8), (8, 8), (64, 4), (32, 8), (200, 200), (2, 4, 600)])
def test_a_shape_that_leaves_the_axes_in_doubt_is_refused(shape):
    np.save("x.npy", noise(*shape))
    with pytest.raises(InputError, match="--axes"):
        converted(f"x.npy {LINE}")


def test_fewer_snapshots_than_elements():
    np.save("x.npy", 10 * wavefront(-35, 8)[:, None] * np.exp(2j * np.arange(4)) + noise(8, 4))
    np.savetxt("line.csv", np.outer(np.arange(8), [-0.06, 0]), header="y_m,z_m", delimiter=",")
    for options in (f"{LINE} --axes channel,sample", f"{LINE} --channels 8", f"{TUNING} --geometry line.csv"):
        converted(f"x.npy {options}")
        assert azimuths_deg("out") == pytest.approx([-35], abs=1)


@pytest.mark.parametrize("shape", [(3, 30), (8, 32), (64, 256), (256, 64), (100, 4)])
def test_the_shorter_side_of_a_small_matrix_is_its_channels_with_a_warning(shape, caplog):
    samples = noise(*sorted(shape))
    np.save("x.npy", samples if shape[0] < shape[1] else samples.T)
    np.testing.assert_array_equal(samples_of(converted(f"x.npy {LINE}")), samples)
    assert f"{min(shape)} channels of {max(shape)} samples" in caplog.text


def test_files_of_several_channels_are_joined_as_the_user_says(caplog):
    np.save("a.npy", X[:2])
    np.save("b.npy", X[2:])
    with pytest.raises(InputError, match="--join"):
        converted(f"a.npy b.npy {LINE} --axes channel,sample")
    np.testing.assert_array_equal(samples_of(converted(f"a.npy b.npy {LINE}")), X)
    assert "4 channels that were taken together" in caplog.text
    np.testing.assert_array_equal(samples_of(converted(f"a.npy b.npy {LINE} --join channel")), X)
    frames = converted(f"a.npy b.npy {LINE} --join time")
    np.testing.assert_array_equal(samples_of(frames), np.hstack([X[:2], X[2:]]))
    assert frames[1].time_s == pytest.approx(600e-6)


@pytest.mark.parametrize("if_hz", [250e3, 100e3, 750e3, -250e3])
def test_real_samples_at_an_if(if_hz):
    """A tone 20 kHz above the centre. In the second Nyquist zone, and when inverted, its alias lies below."""
    tone = wavefront(25)[:, None] * np.exp(2j * np.pi * (if_hz + 20e3) / 1e6 * np.arange(4000))
    np.round(1000 * tone.real.T).astype("<i2").tofile("x.bin")
    frames = converted(f"x.bin {LINE} --channels 4 --datatype ri16_le --if-hz {if_hz}")
    found = samples_of(frames)
    expected = (
        1000
        * wavefront(25)[:, None]
        * np.exp(2j * np.pi * 20e3 * 4e-3 * np.arange(found.shape[1]) / found.shape[1])
    )
    np.testing.assert_allclose(found[:, 40:-40], expected[:, 40:-40], atol=2)


def test_it_says_what_it_understood():
    np.save("x.npy", X.T)
    Path("line.csv").write_text("name,Y (mm)\na,90\nb,30\nc,-30\nd,-90\n")
    said = command(f"convert x.npy --out out {TUNING} --geometry line.csv").stdout
    for fact in (
        "sample (600) x channel (4)",
        "4 channels at 2.4 GHz",
        "0.0006 s",
        "A line of 4",
        "1.44 along y",
    ):
        assert fact in said
    assert "y in mm from 'Y (mm)'" in said
    assert printed("info x.npy")[0]["shape"] == [600, 4]
    with pytest.raises(InputError, match="--overwrite"):
        command(f"convert x.npy --out out {LINE}")


@pytest.mark.parametrize("name", ["x.cf64", "x.npy", "x.h5"])
def test_memory_does_not_grow_with_the_file(name, monkeypatch):
    """Blocks are made small here, so that a small file is ten times the memory that is allowed."""
    monkeypatch.setattr("sparsebeam.hal.foreign.framing._BLOCK_VALUES", 2**14)
    shape, size = (4, 2**19), 2**25
    if name == "x.h5":
        with h5py.File(name, "w") as file:
            file.create_dataset("iq", shape, complex)
    else:
        np.lib.format.open_memmap(name, "w+", complex, shape)
    if name == "x.cf64":
        os.truncate(name, 0)
        os.truncate(name, size)
    np.save("small.npy", X)
    converted(f"small.npy {LINE}")  # loads the modules
    tracemalloc.start()
    try:
        command(f"convert {name} --out long {LINE} --channels 4")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert Path("long.sigmf-data").stat().st_size == size
    assert peak < size / 10
    Path("long.sigmf-data").unlink()
