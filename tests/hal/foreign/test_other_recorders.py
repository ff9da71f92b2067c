"""No header or filler is read as samples. The files in recorders/ were written by the programs that they are of."""

import contextlib
import os
import shutil
import struct
import wave
import zlib
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from captures import LINE, converted, heard, parts, printed, samples_of, save_sigmf
from sparsebeam.dsp import InputError, SparsebeamError
from sparsebeam.hal import Replay, foreign
from sparsebeam.hal.foreign.opening import open_samples

X = heard()
WORDS = parts(X.T).reshape(-1, 8).astype("<i2")
PITCH = "--line 0.06"
NEW_YEAR = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.fixture
def _recorded():
    shutil.copytree(Path(__file__).with_name("recorders"), ".", dirs_exist_ok=True)


def tuning():
    with Replay("out") as replay:
        return replay.setup.frequency_hz, replay.setup.sample_rate_hz, replay.setup.start_time


@pytest.mark.usefixtures("_recorded")
@pytest.mark.parametrize(("names", "channels"), [("inline0.dat inline1.dat", 2), ("detached.dat", 4)])
def test_gnu_radios_meta_files_keep_their_tuning_and_their_gaps(names, channels, caplog):
    frames = converted(f"{names} {PITCH}")
    np.testing.assert_array_equal(samples_of(frames), X[:channels])
    assert [frame.time_s for frame in frames] == pytest.approx([0, 1300e-6])
    assert tuning() == (2.4e9, 1e6, NEW_YEAR)
    assert "lacks 1000 samples" in caplog.text
    assert printed(f"info {names.split()[0]}")[0]["frequency_hz"] == 2.4e9


@pytest.mark.usefixtures("_recorded")
def test_a_flowgraph_that_was_killed_leaves_the_size_of_its_last_segment_at_0():
    np.testing.assert_array_equal(samples_of(converted(f"vector.dat {LINE}")), X)
    size = b"bytes\x0b" + struct.pack(">Q", 100 * 32)
    content = Path("vector.dat").read_bytes()
    assert content.count(size) == 1
    Path("vector.dat").write_bytes(content.replace(size, b"bytes\x0b" + bytes(8))[:-5])
    np.testing.assert_array_equal(samples_of(converted(f"vector.dat {LINE}")), X[:, :-1])


@pytest.mark.usefixtures("_recorded")
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("retuned.dat", "retuned"),
        ("detached.dat.hdr", "only GNU Radio's headers"),
        ("vector.dat --datatype ci16_le", "states its type, cf32_le"),
        ("inline0.dat --channels 2", "has gaps"),
        ("inline0.dat vector.dat", "no moment in common"),
    ],
)
def test_what_gnu_radios_headers_contradict_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        converted(f"{arguments} {LINE}")


@pytest.mark.usefixtures("_recorded")
@pytest.mark.parametrize("names", ["drf", "drf/ch0 drf/ch1 drf/ch2", "*"])
def test_digital_rf_without_its_filler(names):
    if names == "*":
        names = " ".join(sorted(map(str, Path("drf").glob("*/*/rf@*.h5"))))
    frames = converted(f"{names} {PITCH}")
    np.testing.assert_array_equal(samples_of(frames), X)
    assert [frame.time_s for frame in frames] == pytest.approx([0, 305e-6])
    assert tuning() == (2.4e9, 1e6, NEW_YEAR.replace(microsecond=900))


@pytest.mark.usefixtures("_recorded")
def test_channels_of_digital_rf_are_aligned_by_their_clock(caplog):
    next(Path("drf/ch1").glob("*/rf@*.000.h5")).unlink()
    np.testing.assert_array_equal(samples_of(converted(f"drf {PITCH}")), X[:, 100:])
    assert "100 samples are not in all" in caplog.text
    assert printed("info drf/ch1")[0]["shape"] == [500, 1]


@pytest.mark.usefixtures("_recorded")
def test_a_clipped_sample_is_not_taken_for_digital_rfs_filler():
    shutil.copy(next(Path("drf/ch0").glob("*/rf@*.000.h5")), "renamed.h5")
    with h5py.File("renamed.h5", "r+") as file:
        words = file["rf_data"][:]
        words[950:953] = (-32768, -32768)
        words[953, 0] = (-32768, 0)
        file["rf_data"][:] = words
    samples = samples_of(converted(f"renamed.h5 {LINE}"))
    np.testing.assert_array_equal(samples[:, :50], X[:2, :50])
    assert samples.shape == (2, 100)


def save_sdriq(name, row, bits=16, stamp=1767225600_000):
    """As FileRecord::writeHeader in SDRangel's sdrbase/dsp/filerecord.cpp writes it."""
    head = struct.pack("<IQQII", 10**6, 24 * 10**8, stamp, bits, 0)
    samples = parts(row).astype("<i2" if bits == 16 else "<i4").tobytes()
    Path(name).write_bytes(head + struct.pack("<I", zlib.crc32(head)) + samples)


@pytest.mark.parametrize(
    ("bits", "stamp", "suffix"), [(16, 1767225600, "sdriq"), (24, 1767225600_000, "cs32")]
)
def test_sdrangel(bits, stamp, suffix):
    for number in range(2):
        save_sdriq(f"{number}.{suffix}", X[number], bits, stamp)
    np.testing.assert_array_equal(samples_of(converted(f"0.{suffix} 1.{suffix} {PITCH}")), X[:2])
    assert tuning() == (2.4e9, 1e6, NEW_YEAR)


def test_recordings_of_different_times_do_not_pass_for_channels():
    save_sdriq("a.sdriq", X[0])
    save_sdriq("b.sdriq", X[1], stamp=1767225660_000)
    with pytest.raises(InputError, match="starts 60 s after"):
        converted(f"a.sdriq b.sdriq {PITCH}")
    np.testing.assert_array_equal(samples_of(converted(f"a.sdriq b.sdriq {PITCH} --join channel")), X[:2])


@pytest.mark.parametrize(("name", "header"), [("x.sdriq", bytes(24)), ("x.cs16", b"RTL0" + bytes(8))])
def test_another_header_is_refused_until_its_length_is_given(name, header):
    Path(name).write_bytes(header + WORDS.tobytes())
    options = f"{name} {LINE} --channels 4 --datatype ci16_le"
    with pytest.raises(InputError, match="--header-bytes"):
        converted(options)
    np.testing.assert_array_equal(samples_of(converted(f"{options} --header-bytes {len(header)}")), X)


def save_wav(name, before=b"", after=b""):
    """With those bytes before the chunk of samples, and after it."""
    with wave.open(name, "wb") as file:
        file.setparams((8, 2, 10**6, 0, "NONE", ""))
        file.writeframes(WORDS.tobytes())
    content = Path(name).read_bytes()
    Path(name).write_bytes(content[:36] + before + content[36:] + after)


BINARY_AUXI = struct.pack("<8H16xI", 2026, 1, 4, 1, 0, 0, 0, 0, 24 * 10**8).ljust(164, b"\0")
XML_AUXI = (
    '<?xml version="1.0"?><SDR-XML-Root><Definition RadioCenterFreq="2400000000" UTCSeconds="1767225600"/>'
)


@pytest.mark.parametrize(
    ("place", "auxi"), [("before", BINARY_AUXI), ("after", XML_AUXI.encode("utf-16-le"))]
)
def test_the_auxi_chunk_of_a_wav_file_gives_its_frequency_and_time(place, auxi):
    save_wav("x.wav", **{place: b"auxi" + struct.pack("<I", len(auxi)) + auxi})
    np.testing.assert_array_equal(samples_of(converted(f"x.wav {PITCH}")), X)
    assert tuning() == (2.4e9, 1e6, NEW_YEAR)


@pytest.mark.usefixtures("_recorded")
@pytest.mark.parametrize("name", ["big16.wav", "big24.wav"])
def test_big_endian_wav(name):
    np.testing.assert_array_equal(samples_of(converted(f"{name} {LINE}")), X)


def test_a_wav_file_whose_length_wrapped_round_is_read_to_its_end():
    save_wav("x.wav")
    os.truncate("x.wav", 44 + 2**32)  # with a hole, which takes no room
    with Path("x.wav").open("ab") as file:
        file.write(WORDS.tobytes())
    with contextlib.ExitStack() as stack:
        stored = open_samples(Path("x.wav"), foreign.Layout(), stack)
        assert stored.shape == (2**28 + 600, 4, 2)
        last = stored.read((slice(2**28, 2**28 + 600), slice(0, 4), slice(0, 2)))
    Path("x.wav").unlink()
    np.testing.assert_array_equal(last, parts(X.T))


def test_bytes_beyond_a_wav_files_stated_length_are_named(caplog):
    save_wav("x.wav", after=WORDS.tobytes())
    np.testing.assert_array_equal(samples_of(converted(f"x.wav {LINE}")), X)
    assert "the last 9600 bytes" in caplog.text


TIMES = 1e-6 * np.arange(600)
TEXTS = {
    "bladeRF": lambda: np.savetxt("x.csv", WORDS, "%d", ", "),
    "floats with spaces": lambda: np.savetxt("x.csv", WORDS, header="made by a script"),
    "complex": lambda: np.savetxt("x.csv", X.T),
    "complex rows": lambda: np.savetxt("x.csv", X, "%g", ","),
    "named, with a time": lambda: np.savetxt(
        "x.csv",
        np.column_stack([TIMES, X.imag[::-1].T, X.real[::-1].T]),
        delimiter=",",
        header="Time (s),RX4_Q,RX3_Q,RX2_Q,RX1_Q,RX4_I,RX3_I,RX2_I,RX1_I",
        comments="Scope 2\n",
    ),
    "decimal commas": lambda: Path("x.csv").write_text(
        "I;Q;" * 4 + "".join(f"\r\n{';'.join(f'{value},0' for value in row)}" for row in WORDS), "utf-16"
    ),
}


@pytest.mark.parametrize("kind", TEXTS)
def test_samples_in_a_table(kind, monkeypatch):
    monkeypatch.setattr("sparsebeam.hal.foreign.text_samples._HEAD_CHARACTERS", 500)
    monkeypatch.setattr("sparsebeam.hal.foreign.text_samples._BLOCK_CHARACTERS", 5000)
    TEXTS[kind]()
    np.testing.assert_array_equal(samples_of(converted(f"x.csv {LINE}")), X)


@pytest.mark.parametrize(
    ("columns", "header", "end", "cause"),
    [
        (WORDS[:, :3], "", "", "3 columns and no heading"),
        (np.column_stack([TIMES, WORDS[:, :3]]), "", "", "rises steadily"),
        (np.column_stack([TIMES, X.T]), "", "", "rises steadily"),
        (WORDS[:, :4], "i0,q0,i1,i2", "", "an I and a Q for each"),
        (np.tile(WORDS, (4, 1)), "", "1,2,3,4,5,6,7,-", "line 2401: column 8: '-' is no number"),
    ],
)
def test_what_a_table_of_samples_leaves_in_doubt_is_named(columns, header, end, cause):
    np.savetxt("x.csv", columns, "%g", ",", header=header, footer=end, comments="")
    with pytest.raises(InputError, match=cause):
        converted(f"x.csv {LINE}")


def test_annotations_that_are_not_copied_are_named(caplog):
    save_sigmf("x", X, annotations=[{"core:sample_start": 5, "core:label": "burst"}])
    converted(f"x.sigmf-meta {PITCH} --samples 300")
    assert "1 annotation(s)" in caplog.text


@pytest.mark.parametrize("name", ["vector.dat", "detached.dat.hdr", "x.csv", "x.wav"])
@given(data=st.data())
def test_damage_gets_a_clean_error(name, data):
    for recorded in ("vector.dat", "detached.dat", "detached.dat.hdr"):
        shutil.copy(Path(__file__).with_name("recorders") / recorded, ".")
    np.savetxt("x.csv", WORDS[:20], "%d", ",", header="i0,q0,i1,q1,i2,q2,i3,q3")
    save_wav("x.wav", b"auxi" + struct.pack("<I", 164) + BINARY_AUXI)
    content = Path(name).read_bytes()
    at = data.draw(st.integers(0, 400))
    junk = data.draw(st.binary(max_size=4) | st.sampled_from([b"\xff" * 4, b"\x7f\xf0", b",", b"\n"]))
    Path(name).write_bytes(content[:at] + junk + content[data.draw(st.sampled_from([at, at + len(junk)])) :])
    with contextlib.suppress(SparsebeamError):
        given_as = foreign.Layout(), foreign.Acquisition(2.4e9, 1e6), foreign.Placement(0.06)
        assert foreign.convert(
            [Path(name.removesuffix(".hdr"))], Path("out"), *given_as, overwrite=True
        ).frames
