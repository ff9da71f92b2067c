"""Programs written for an earlier release keep working, and its files keep opening.

Each folder here that is named for a version was written by that release, through capture.py. Never edit one.
"""

import json
import shutil
from functools import cache
from importlib import import_module
from pathlib import Path

import pytest

import release_surface as surface
from release_files import reader_of
from sparsebeam.hal import open_bench, preset_names
from sparsebeam.tools import pytest_plugin
from sparsebeam.tools.outputs.server import ROUTES

HERE = Path(__file__).parent
RELEASES = {path.parent.name: json.loads(path.read_text("utf-8")) for path in HERE.glob("*/offered.json")}


def each(part):
    """One test for each entry of that part of each release."""
    entries = [
        (release, key, value) for release in RELEASES for key, value in RELEASES[release][part].items()
    ]
    ids = [f"{release} {key}" for release, key, _ in entries]
    return pytest.mark.parametrize(("release", "key", "offered"), entries, ids=ids)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A copy of each release's files, which commands may write beside."""
    root = tmp_path_factory.mktemp("releases")
    return {release: shutil.copytree(HERE / release / "files", root / release) for release in RELEASES}


def broken_calls(then, now):
    """The parameters for which a call that was valid no longer is."""
    positional = [name.rstrip("=") for name in now if not name.startswith("*")]
    optional = {name.strip("*=") for name in now if name.endswith("=")}
    known = {name.strip("*=") for name in now}
    broken = known - optional - {name.strip("*=") for name in then}
    for place, parameter in enumerate(then):
        name = parameter.strip("*=")
        in_place = parameter.startswith("*") or positional[place : place + 1] == [name]
        if name not in known or not in_place or (parameter.endswith("=") and name not in optional):
            broken.add(name)
    return sorted(broken)


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (["a", "b=", "extra=", "*c="], []),
        (["a", "renamed=", "*c="], ["b"]),
        (["a", "b", "*c="], ["b"]),
        (["a", "extra=", "b=", "*c="], ["b"]),
        (["a", "b=", "*c=", "*needed"], ["needed"]),
    ],
)
def test_the_comparison_sees_each_kind_of_break(now, broken):
    assert broken_calls(["a", "b=", "*c="], now) == broken


@pytest.mark.parametrize("release", RELEASES)
def test_every_module_path_imports(release):
    assert all(import_module(path) for path in RELEASES[release]["modules"])


@pytest.mark.parametrize("release", RELEASES)
def test_every_public_name_takes_the_calls_that_it_took(release):
    for path in RELEASES[release]["modules"]:  # an old path must not hide a name of its package
        import_module(path)
    breaks = {}
    for place, then in RELEASES[release]["names"].items():
        path, name = place.split(":")
        thing = getattr(import_module(path), name)
        now = surface.describe(thing)
        if "home" in then:
            assert getattr(import_module(then["home"]), name) is thing, place
        breaks[place] = broken_calls(then.get("parameters", []), now.get("parameters", []))
        breaks[place] += sorted(set(then.get("keys", [])) - set(now.get("keys", [])))
        for member, parameters in then.get("members", {}).items():
            if member not in now["members"]:
                breaks[place].append(member)
            elif parameters is not None:
                breaks[f"{place}.{member}"] = broken_calls(parameters, now["members"][member] or [])
    assert {place: names for place, names in breaks.items() if names} == {}


@pytest.mark.parametrize("release", RELEASES)
def test_options_presets_routes_and_fixtures_remain(release):
    offered = RELEASES[release]
    now = surface.options()
    for command, options in offered["options"].items():
        assert set(options) <= set(now[command]), command
    assert set(offered["presets"]) <= set(preset_names())
    assert set(offered["routes"]) <= set(ROUTES)
    assert set(offered["fixtures"]) <= set(vars(pytest_plugin))


@each("files")
def test_a_stored_file_opens_whole(release, key, offered, stored):
    path = stored[release] / key
    assert reader_of(path)(path) == pytest.approx(offered, rel=1e-5, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "azimuths_deg"), [("combiner", [-20, 35]), ("calibrated", [12]), ("converted", [25])]
)
@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_recording_gives_the_bearings_of_its_scene(release, name, azimuths_deg, stored):
    *_, last = surface.json_lines(f"track {stored[release] / name}.sigmf-meta")
    found_deg = sorted(detection["azimuth_deg"] for detection in last["detections"])
    assert found_deg == pytest.approx(azimuths_deg, abs=1)


@pytest.mark.parametrize("release", RELEASES)
def test_a_stored_mock_bench_still_runs(release, stored):
    with open_bench(stored[release] / "small.toml") as bench:
        assert bench.setup.samples == 64


def test_json_keys_and_csv_columns_remain(stored, monkeypatch):
    """Each command runs once, among the files of the first release that had it."""
    keys_now = cache(lambda command: surface.key_paths(surface.json_lines(command)))
    columns_now = cache(surface.csv_columns)
    for release, offered in sorted(RELEASES.items()):
        monkeypatch.chdir(stored[release])
        for command, keys in offered["json_keys"].items():
            assert set(keys) <= keys_now(command), (release, command)
        for command, columns in offered["csv_columns"].items():
            assert columns_now(command)[: len(columns)] == columns, (release, command)
