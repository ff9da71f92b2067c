"""Benches for your own tests. docs/testing.md shows how to use them.

pytest loads this in every run, so it imports nothing of weight until a fixture is asked for.
"""

import os
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import pytest

if TYPE_CHECKING:
    from ..hal import Bench
    from ..hal.emulators import Emulation, Faults

_TIMEOUT_S = 1.0  # of an emulated link, so that a late reply holds no test up for long


class _Scene(NamedTuple):
    preset: str
    emulated: bool
    keys: dict[str, Any]


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("sparsebeam").addoption(
        "--bench",
        metavar="FILE",
        dest="sparsebeam_bench",
        help="Give the bench fixture this bench file's devices.",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "scene(*sources, preset='phaser', emulated=False, **keys): what sparsebeam's bench fixture simulates.",
    )


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """An open sparsebeam bench: that of --bench, or else a simulation of the test's `scene`."""
    from ..hal import open_bench

    scene, own = _scene(request), request.config.getoption("sparsebeam_bench")
    if {"emulation", "faults"} & set(request.fixturenames) or (scene.emulated and not own):
        opened = open_bench(request.getfixturevalue("emulation").path)
    elif own:
        opened = open_bench(own if own.startswith("mock:") else request.config.invocation_params.dir / own)
    else:
        opened = open_bench(f"mock:{scene.preset}", scene.keys)
    with opened:
        yield opened


@pytest.fixture
def emulation(request: pytest.FixtureRequest) -> Iterator["Emulation"]:
    """The test's `scene` behind its board's wire protocols, on 127.0.0.1. `bench` then runs the real drivers."""
    if request.config.getoption("sparsebeam_bench"):
        pytest.skip("it needs an emulator, and --bench gives real devices")
    request.getfixturevalue("libiio")
    from ..hal.emulators import Faults, emulate

    scene = _scene(request)
    links = {
        device: {"timeout_s": _TIMEOUT_S} | scene.keys.get(device, {}) for device in ("receiver", "combiner")
    }
    with emulate(scene.preset, scene.keys | links, faults=Faults(late_s=1.2 * _TIMEOUT_S)) as running:
        yield running


@pytest.fixture
def faults(emulation: "Emulation") -> "Faults":
    """Makes the emulated devices fail, as in `faults.inject("dropped_link")`."""
    return emulation.faults


@pytest.fixture(scope="session")
def libiio() -> ModuleType:
    """Skips the test without libiio, or fails it if SPARSEBEAM_REQUIRE_LIBRARIES is set."""
    try:
        return import_module("iio")
    except (ImportError, OSError, AttributeError, TypeError):
        hint = "needs pip install 'sparsebeam[adi]', and libiio 0.x: apt install libiio0"
    if os.environ.get("SPARSEBEAM_REQUIRE_LIBRARIES"):
        pytest.fail(hint)
    pytest.skip(hint)


def _scene(request: pytest.FixtureRequest) -> _Scene:
    """Each source is an azimuth in degrees, or a table as in a bench file. No marker gives the preset's scene."""
    marker = request.node.get_closest_marker("scene")
    keys = dict(marker.kwargs) if marker else {}
    if marker and marker.args:
        sources = [source if isinstance(source, dict) else {"azimuth_deg": source} for source in marker.args]
        keys["simulation"] = keys.get("simulation", {}) | {"sources": sources}
    return _Scene(keys.pop("preset", "phaser"), keys.pop("emulated", False), keys)
