"""SigMF as other recorders write it, through the commands; and the commands on their own files."""

import csv
import hashlib
import json
import re
from pathlib import Path

import numpy as np
import pytest
import sigmf
import typer

from captures import azimuths_deg, command, heard, placed, printed, save_sigmf
from sparsebeam.dsp import InputError
from sparsebeam.tools.commands.options import hertz
from sparsebeam.tools.outputs.tables import read_csv

X = heard()
SECOND = {"core:sample_start": 300}
ROOT = Path(__file__).parents[3]


def collection(captures, **keys):
    for n, capture in enumerate(captures):
        save_sigmf(f"x-{n}", X[[n]], [capture], spatial__channel_index=n)
    streams = [{"name": f"x-{n}"} for n in range(len(captures))]
    Path("x.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": streams} | keys}))


def test_a_recording_that_lacks_a_geometry_is_described_tracked_and_converted():
    notes = [{"core:sample_start": 5, "core:label": "é"}]
    save_sigmf("x", X, [{"core:datetime": "2026-01-01T00:00:00Z"}, SECOND], notes, core__author="A lab")
    (facts,) = printed("info x")
    assert (facts["channels"], facts["total_samples"], facts["captures"]) == (4, 600, 2)
    assert "--line" in facts["unplayable"]
    assert azimuths_deg("x --line 0.06") == pytest.approx([25, 25], abs=0.5)
    with pytest.raises(InputError, match=r"x\.sigmf-meta does not say where"):
        command("convert x --out y")
    with pytest.raises(InputError, match="is being read"):
        command("convert x --out x --line 0.06 --overwrite")
    command("convert x --out y --line 0.06")
    assert azimuths_deg("y") == pytest.approx([25, 25], abs=0.5)
    copy = sigmf.sigmffile.fromfile("y.sigmf-meta")
    copy.validate()
    assert (copy.get_annotations(), copy.get_global_field("core:author")) == (notes, "A lab")
    assert len(list(Path().iterdir())) == 4


def test_a_missing_frequency_is_asked_for_and_retunes_are_not_flattened():
    save_sigmf("x", X, [placed() | {"core:frequency": 0}])
    with pytest.raises(InputError, match="--frequency-hz"):
        command("convert x --out y")
    command("convert x --out y --frequency-hz 2400MHz")
    assert azimuths_deg("y") == pytest.approx([25], abs=0.5)
    save_sigmf("x", X, [placed(), SECOND | {"core:frequency": 2.5e9}])
    with pytest.raises(InputError, match="convert them apart"):
        command("convert x --out z --frequency-hz 2.4e9")


def test_info_describes_real_samples_and_checks_their_hash():
    digest = hashlib.sha512(X.real.T.astype("<f4").tobytes()).hexdigest()
    save_sigmf("x", X.real, core__datatype="rf32_le", core__sha512=digest, core__sample_rate=None)
    (facts,) = printed("info x --check-hash")
    assert (facts["datatype"], facts["total_samples"], facts["sha512"]) == ("rf32_le", 600, "matches")
    X.imag.T.astype("<f4").tofile("x.sigmf-data")
    with pytest.raises(InputError, match="core:sha512"):
        command("info x --check-hash")


def test_a_captures_geometry_comes_before_the_collections():
    collection([placed(elements=[n]) for n in range(4)], **placed(0.04))
    assert azimuths_deg("x") == pytest.approx([25], abs=0.5)


def test_members_that_disagree_are_described_but_not_tracked():
    collection([placed() | {"core:frequency": 2.4e9 + n * 3e8} for n in range(4)])
    with pytest.raises(InputError, match="core:frequency"):
        command("track x")
    assert "core:frequency" in printed("info x")[0]["unplayable"]


def test_keys_that_change_the_meaning():
    save_sigmf("x", X, [placed(), SECOND | placed(0.04)])
    with pytest.raises(InputError, match="element_geometry changes"):
        command("track x")
    save_sigmf("x", X, [placed()], core__extensions=[{"name": "odd", "version": "1.0.0", "optional": False}])
    for text in ("track x", "convert x --out y --samples 100"):
        with pytest.raises(InputError, match="'odd'"):
            command(text)
    marked = placed() | {"spatial:calibration": {"caltype": "tone"}}
    save_sigmf("x", np.hstack([heard(0, samples=300), X]), [marked, SECOND, {"core:sample_start": 5000}])
    assert azimuths_deg("x") == pytest.approx([25], abs=0.5)
    save_sigmf("x", X, [placed(), SECOND | {"core:global_index": 5_000_000}])
    assert [line["time_s"] for line in printed("track x")] == [0, 5]


@pytest.mark.parametrize(
    ("options", "expected"), [("", [295, 15]), ("--overlap", [295, 15]), ("--heading 0", [25, 25])]
)
def test_the_compass_follows_the_apertures_heading(options, expected):
    turned = SECOND | {"spatial:aperture_bearing": {"azimuth": 350}}
    save_sigmf("x", X, [placed() | {"spatial:aperture_azimuth": 270}, turned])
    command(f"track x --csv x.csv {options}")
    rows = csv.DictReader(Path("x.csv").read_text().splitlines())
    assert [float(row["compass_deg"]) for row in rows if row["kind"] == "detection"] == pytest.approx(
        expected, abs=0.5
    )


def test_one_long_capture_is_cut_as_the_summary_suggests():
    save_sigmf("x", np.hstack([heard(azimuth_deg) for azimuth_deg in (10, 11, 12, 13)]), [placed()])
    (option,) = re.findall(r"--samples \d+", command("track x").output)
    assert azimuths_deg(f"x {option}") == pytest.approx([10, 11, 12, 13], abs=0.3)
    assert "--samples" not in command(f"track x {option}").output


def test_a_run_is_replaced_only_when_asked_and_plots_from_its_csv():
    run = "track mock:phaser --frames 4 --record run --csv run.csv --extract beam"
    printed(f"{run} --emitter 10 --emitter -30")
    with pytest.raises(InputError, match="--overwrite"):
        command(run)
    lines = printed(f"{run} --emitter 20 --overwrite")
    assert azimuths_deg("run") == pytest.approx([20] * 4, abs=1)
    assert [path.name for path in Path().glob("beam*meta")] == ["beam-1.sigmf-meta"]
    for line, read in zip(lines, read_csv(Path("run.csv")), strict=True):
        for kind in ("detections", "tracks"):
            assert [item["azimuth_deg"] for item in read[kind]] == [
                item["azimuth_deg"] for item in line[kind]
            ]
    command("plot run.csv --out run.svg")
    assert "Track 1" in Path("run.svg").read_text()


def test_the_wrong_command_names_the_right_one():
    save_sigmf("passive", X, [placed()])
    save_sigmf("ramps", X, [placed() | {"sparsebeam:sweep_hz_s": 1e11}])
    for text, right in [
        ("radar passive", "track"),
        ("track ramps", "radar"),
        ("sense ramps --max-frequency 1GHz", "radar"),
    ]:
        with pytest.raises(InputError, match=f"sparsebeam {right}"):
            command(text)


def test_frequencies_as_people_type_them():
    typed = {"2.4GHz": 2.4e9, "433.92 mhz": 433.92e6, "-200k": -200e3, "2 MS/s": 2e6, "1e9": 1e9, "50Hz": 50}
    assert {text: hertz(text) for text in typed} == typed
    for text in ("2m", "2,4GHz", "nan", "GHz", "2.4 GHz wide"):
        with pytest.raises(typer.BadParameter):
            hertz(text)


def test_the_extensions_definition_has_every_key_that_is_written_or_read():
    source = "".join(
        path.read_text("utf-8") for folder in ("hal", "tools") for path in (ROOT / folder).rglob("*.py")
    )
    defined = re.findall(
        r"^\| `(\w+)`", (ROOT / "docs" / "sparsebeam.sigmf-ext.md").read_text("utf-8"), re.MULTILINE
    )
    assert set(re.findall(r'"sparsebeam:(\w+)"', source)) == set(defined)
