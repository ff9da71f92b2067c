"""No output destroys an input or an earlier result, and no measurement is lost for want of a place to put it."""

import errno
import io
import json
import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from other_process import locked_by_another_process
from sparsebeam import calibration, controllers
from sparsebeam.calibration import Calibration
from sparsebeam.dsp import InputError, SparsebeamError
from sparsebeam.hal import DeviceError, open_bench
from sparsebeam.tools.cli import app
from sparsebeam.tools.streams import guarded_streams
from support import SPARSEBEAM

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and links")


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("limits.toml").write_text("[elements]\nmax_dead = 0\n")


def run(command):
    return CliRunner().invoke(app, command.split(), catch_exceptions=False)


def contents():
    return {path: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def suites():
    return [
        (suite.get("name")[:4], suite.get("failures"))
        for suite in ElementTree.parse("j.xml").iter("testsuite")
    ]


@contextmanager
def standard_output(stream, monkeypatch):
    """Gives a function that runs a command as `main` does, with `stream` as its standard output."""
    with stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        patch.setattr(sys, "stderr", io.StringIO())

        def command(line):
            with guarded_streams():
                return app(line.split(), standalone_mode=False)

        yield command


@linux
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("track keep --csv keep.sigmf-data", "is being read"),
        ("track keep.sigmf-data --csv ./keep.sigmf-meta", "is being read"),
        ("track keep --csv link.csv", "is being read"),
        ("track b.toml --csv b.toml", "is being read"),
        ("track b.toml --csv places.csv", "is being read"),
        ("track mock:phaser --calibration keep.csv --csv keep.csv", "is being read"),
        ("radar mock:phaser --clutter keep --record keep", "is being read"),
        ("sense keep --max-frequency 1e9 --csv keep.sigmf-meta", "is being read"),
        ("pattern b.toml --csv b.toml", "is being read"),
        ("accept mock:phaser --limits limits.toml --junit limits.toml", "is being read"),
        ("calibrate keep --out keep.sigmf-meta", "is being read"),
        ("batch . --out keep.sigmf-data", "is being read"),
        ("doctor b.toml --report places.csv", "is being read"),
        ("convert keep --out keep", "is being read"),
        ("emulate phasor --bench-out b.toml", "did you mean"),
        ("track mock:phaser --record new --csv new.sigmf-meta", "--record and --csv would both write"),
        ("track mock:phaser --record x-7 --extract x", "--record and --extract would both write"),
        ("calibrate mock:phaser --out same.pdf --report same.pdf", "--out and --report would both write"),
        ("accept mock:phaser --limits limits.toml --junit r.svg --report r.svg", "would both write"),
        ("track mock:phaser --csv keep.csv --extract nofolder/x", "cannot create"),
        ("track mock:phaser --csv new.csv --record keep --serve nowhere", "no place to serve"),
        ("accept mock:phasor --limits limits.toml --junit keep.csv", "did you mean"),
        (f"track mock:phaser --csv {'x' * 300}.csv", "name too long"),
    ],
    ids=lambda text: text[:50],
)
def test_a_refused_command_changes_no_file(command, message):
    run("beam mock:phaser --frames 1 --record keep")
    Path("keep.csv").write_text("precious")
    Path("link.csv").symlink_to("keep.sigmf-data")
    Path("places.csv").write_text("x,y\n" + "".join(f"0,{-0.014 * n}\n" for n in range(8)))
    Path("b.toml").write_text('preset = "phaser"\narray = { file = "places.csv" }\n')
    before = contents()
    with pytest.raises(InputError, match=message):
        run(f"{command} --overwrite")
    assert contents() == before


@linux
def test_a_name_that_is_no_unicode_is_written():
    name = os.fsdecode(b"\xff.csv")
    run(f"track mock:phaser --frames 1 --csv {name}")
    assert Path(name).read_text().startswith("station,")


def test_a_calibration_may_be_renewed_in_place():
    run("calibrate mock:phaser --out c.json")
    before = Path("c.json").read_text()
    assert run("calibrate mock:phaser --renew --calibration c.json --out c.json --overwrite").exit_code == 0
    assert Path("c.json").read_text() != before


def test_a_file_that_another_run_is_to_write_is_refused_before_the_run():
    with locked_by_another_process(os.path.normcase(os.path.realpath("two.csv"))):
        for command in ("track mock:phaser --csv two.csv", "calibrate mock:phaser --states --out two.csv"):
            with pytest.raises(SparsebeamError, match=r"two\.csv is in use by process \d+"):
                run(f"{command} --overwrite")
    assert not Path("two.csv").exists()


@pytest.mark.parametrize("mishap", ["taken", "folder gone"])
def test_a_measurement_whose_name_is_lost_meanwhile_is_saved_under_another(mishap, monkeypatch):
    measure = calibration.calibrate

    def measure_during_the_mishap(*arguments, **options):
        Path("lab/race.json").write_text("theirs") if mishap == "taken" else Path("lab").rmdir()
        return measure(*arguments, **options)

    Path("lab").mkdir()
    monkeypatch.setattr(calibration, "calibrate", measure_during_the_mishap)
    with pytest.raises(SparsebeamError, match=r"saved as (\S*race-2\.json) instead"):
        run("calibrate mock:phaser --out lab/race.json")
    assert Calibration.load("lab/race-2.json" if mishap == "taken" else "race-2.json").live.all()
    assert mishap != "taken" or Path("lab/race.json").read_text() == "theirs"


def test_a_board_that_cannot_be_measured_replaces_the_last_boards_pass(caplog):
    Path("dead.toml").write_text('preset = "phaser"\nsimulation = { dead_elements = [0,1,2,3,4,5,6,7] }\n')
    options = "--limits limits.toml --junit j.xml --overwrite --device"
    run(f"accept mock:phaser {options} SN-1")
    assert suites() == [("SN-1", "0")]
    with pytest.raises(SparsebeamError, match="hears no source"):
        run(f"accept dead.toml --report r.svg {options} SN-2基板")
    assert suites() == [("SN-2", "1")]
    assert "hears no source" in ElementTree.parse("j.xml").find(".//failure").get("message")
    assert "FAILED" in Path("r.svg").read_text(encoding="utf-8")
    assert caplog.text.count("font lacks") == 1


@pytest.mark.parametrize("ending", [KeyboardInterrupt(), DeviceError("the link is down")], ids=repr)
def test_a_test_that_ends_after_one_carrier_reports_that_one_and_fails(ending, monkeypatch):
    accept = controllers.accept
    steps = iter([accept, lambda *_, **__: (_ for _ in ()).throw(ending)])
    monkeypatch.setattr(
        controllers, "accept", lambda *arguments, **options: next(steps)(*arguments, **options)
    )
    command = (
        "accept mock:phaser --limits limits.toml --frequency 10e9:10.3e9:1e8 --junit j.xml --device SN-3"
    )
    assert CliRunner().invoke(app, command.split()).exit_code != 0
    assert suites() == [("SN-3", "0"), ("SN-3", "1")]


def test_a_reader_that_has_left_changes_neither_the_report_nor_the_verdict(monkeypatch):
    reading, writing = os.pipe()
    os.close(reading)
    with standard_output(os.fdopen(writing, "w"), monkeypatch) as command:
        assert command("accept mock:phaser --limits limits.toml --junit j.xml --device SN-4") is None
    assert suites() == [("SN-4", "0")]


@linux
def test_a_full_disk_is_named_and_what_had_room_is_kept(monkeypatch):
    for line in ("track mock:phaser --frames 3 --json --csv run.csv", "calibrate mock:phaser --out c.json"):
        with (
            standard_output(Path("/dev/full").open("w"), monkeypatch) as command,
            pytest.raises(SparsebeamError, match="standard output: No space left"),
        ):
            command(line)
    assert len(Path("run.csv").read_text().splitlines()) > 1
    assert Calibration.load("c.json").live.all()


@linux
def test_a_limit_on_file_size_gets_one_plain_line():
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    command = [*SPARSEBEAM, "track", "mock:phaser", "--json", "--csv", "run.csv"]
    ended = subprocess.run(
        command, capture_output=True, text=True, preexec_fn=limit, timeout=300, check=False
    )
    assert ended.returncode == 1
    assert "Traceback" not in ended.stderr
    assert ended.stderr.splitlines()[-1].startswith(
        f"error: cannot write run.csv: {os.strerror(errno.EFBIG)}"
    )
    assert json.loads(ended.stdout.splitlines()[0])["frame"] == 0


def test_a_legacy_code_page_shows_what_it_can(monkeypatch):
    with standard_output(Path("log.txt").open("w", encoding="cp1252"), monkeypatch), guarded_streams():
        print("θ is 40°")
    assert Path("log.txt").read_text("cp1252") == "? is 40°\n"


@linux
def test_a_recording_is_overwritten_where_no_open_file_can_be_renamed(monkeypatch):
    """That is Windows' rule."""
    rename = os.replace

    def rename_unless_open(source, target):
        opened = {os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()}
        if opened & {os.path.realpath(source), os.path.realpath(target)}:
            raise PermissionError(errno.EACCES, "The process cannot access the file")
        rename(source, target)

    def frames():
        with open_bench("keep") as replay:
            return replay.frames

    monkeypatch.setattr(os, "replace", rename_unless_open)
    run("beam mock:phaser --frames 1 --record keep")
    run("beam mock:phaser --frames 3 --record keep --overwrite")
    assert frames() == 3
    with Path("keep.sigmf-data").open("rb"), pytest.raises(InputError, match="cannot access"):
        run("beam mock:phaser --frames 2 --record keep --overwrite")
    assert frames() == 3
