"""Benches for your own tests. docs/testing.md shows how to use them.

pytest loads this in every run, so it imports nothing of weight until a fixture is asked for.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import pytest

if TYPE_CHECKING:
    from ..hal import Bench
    from ..hal.emulators import Emulation, Faults

_TIMEOUT_S = 1.0  # of an emulated link, so that a late reply holds no test up for long


class _Scene(NamedTuple):
    preset: str
    file: Path | None
    emulated: bool
    keys: dict[str, Any]

    def simulated(self) -> str | Path:
        """The source to open. Only --bench may open devices, so a file that names any is refused."""
        from ..hal.bench_file import BenchFile, load_bench_file

        if self.file is not None and not isinstance(load_bench_file(self.file), BenchFile):
            pytest.fail(
                f"{self.file} names real devices: add emulated=True, or give it to --bench", pytrace=False
            )
        return self.file or f"mock:{self.preset}"


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("sparsebeam").addoption(
        "--bench",
        metavar="FILE",
        dest="sparsebeam_bench",
        help="Give the bench fixture this bench file's devices.",
    )
    parser.getgroup("sparsebeam").addoption(
        "--bench-transmit",
        action="store_true",
        dest="sparsebeam_transmit",
        help="Let the radar_bench fixture transmit with those devices.",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "scene(*sources, preset='phaser', file=None, emulated=False, **keys): what sparsebeam simulates.",
    )


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """An open sparsebeam bench: that of --bench, or else a simulation of the test's `scene`."""
    from ..hal import open_bench

    scene = _scene(request)
    own = _own_bench(request)
    if _needs_emulator(request, scene):
        opened = open_bench(request.getfixturevalue("emulation").path)
    else:
        opened = open_bench(own) if own else open_bench(scene.simulated(), scene.keys)
    with opened:
        yield _calibrated(opened)


@pytest.fixture
def radar_bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """As `bench`, opened as a radar. Real devices transmit only under --bench-transmit, and skip without it."""
    from ..hal import open_radar
    from ..hal.bench_file import BenchFile, load_bench_file

    scene = _scene(request)
    own = _own_bench(request)
    if _needs_emulator(request, scene):
        opened = open_radar(request.getfixturevalue("emulation").path, transmit=True)
    elif own:
        allowed = request.config.getoption("sparsebeam_transmit")
        if not allowed and not isinstance(load_bench_file(own), BenchFile):
            pytest.skip("a radar transmits: add --bench-transmit, if you may")
        opened = open_radar(own, transmit=allowed)
    else:
        opened = open_radar(scene.simulated(), scene.keys)
    with opened:
        yield _calibrated(opened)


@pytest.fixture
def truth(request: pytest.FixtureRequest) -> Callable[[Any], list[tuple[float, float]]]:
    """Takes a result, and gives each source's azimuth and elevation then, or each target's range and its rate."""
    from ..hal import MockBench
    from ..hal.protocols import innermost

    is_radar = "radar_bench" in request.fixturenames
    simulated = innermost(request.getfixturevalue("radar_bench" if is_radar else "bench"))
    if not isinstance(simulated, MockBench):
        pytest.skip("only a mock knows the truth")

    def at(result: Any) -> list[tuple[float, float]]:
        if not is_radar:
            return simulated.truth(getattr(result, "middle_s", result.time_s))
        time_s = result.looks[-1].time_s if result.looks else result.time_s
        targets = [t for t in simulated.front_end.reflectors.targets if time_s >= t.start_s]
        return [target.at(time_s)[:2] for target in targets]

    return at


@pytest.fixture
def emulation(request: pytest.FixtureRequest) -> Iterator["Emulation"]:
    """The test's `scene` behind its board's wire protocols, on 127.0.0.1. `bench` then runs the real drivers."""
    if request.config.getoption("sparsebeam_bench"):
        pytest.skip("it needs an emulator, and --bench gives real devices")
    from ..hal.emulators import Faults, emulate

    scene = _scene(request)
    links = {
        device: {"timeout_s": _TIMEOUT_S} | scene.keys.get(device, {}) for device in ("receiver", "combiner")
    }
    if scene.file is None and scene.preset == "soapy":
        request.getfixturevalue("soapysdr")
    with emulate(
        scene.file or scene.preset, scene.keys | links, faults=Faults(late_s=1.2 * _TIMEOUT_S)
    ) as running:
        if "uri" in running.radio.table:  # as libiio names a board
            request.getfixturevalue("libiio")
        yield running


@pytest.fixture
def faults(emulation: "Emulation") -> "Faults":
    """Makes the emulated devices fail, as in `faults.inject("dropped_link")`."""
    return emulation.faults


@pytest.fixture(scope="session")
def libiio() -> ModuleType:
    """Skips the test without libiio, or fails it if SPARSEBEAM_REQUIRE_LIBRARIES is set."""
    return _library("iio", "needs pip install 'sparsebeam[adi]', and libiio 0.x: apt install libiio0")


@pytest.fixture(scope="session")
def soapysdr() -> ModuleType:
    """As `libiio`, for SoapySDR's binding."""
    return _library("SoapySDR", "needs SoapySDR's binding, which docs/soapy.md says how to install")


def _calibrated(bench: "Bench") -> "Bench":
    """A `Chain` if `bench` remembers a calibration, and otherwise `bench` itself, with its devices."""
    from ..calibration import Chain

    chain = Chain(bench)
    return bench if chain.calibration is None else chain


def _library(module: str, hint: str) -> ModuleType:
    with suppress(ImportError, OSError, AttributeError, TypeError):
        return import_module(module)
    if os.environ.get("SPARSEBEAM_REQUIRE_LIBRARIES"):
        pytest.fail(hint)
    pytest.skip(hint)


def _needs_emulator(request: pytest.FixtureRequest, scene: _Scene) -> bool:
    """A test that names an emulator's fixture always does. `emulated=True` gives way to --bench."""
    names_one = bool({"emulation", "faults"} & set(request.fixturenames))
    return names_one or (scene.emulated and not _own_bench(request))


def _own_bench(request: pytest.FixtureRequest) -> str | None:
    own: str | None = request.config.getoption("sparsebeam_bench")
    return own if not own or own.startswith("mock:") else str(request.config.invocation_params.dir / own)


def _scene(request: pytest.FixtureRequest) -> _Scene:
    """That of the marker, or the preset's without one. An indirect parameter of the bench replaces its sources.

    Each source is an azimuth in degrees, or a table as in a bench file. For a radar, each is a target's table.
    """
    marker = request.node.get_closest_marker("scene")
    keys = dict(marker.kwargs) if marker else {}
    given = list(marker.args) if marker else []
    parameters = getattr(getattr(request.node, "callspec", None), "params", {})
    is_radar = "radar_bench" in request.fixturenames
    parameter = parameters.get("radar_bench" if is_radar else "bench")
    if parameter is not None:
        given = list(parameter) if isinstance(parameter, list | tuple) else [parameter]
    if given or parameter is not None:
        tables = [source if isinstance(source, dict) else {"azimuth_deg": source} for source in given]
        keys["simulation"] = keys.get("simulation", {}) | {"targets" if is_radar else "sources": tables}
    if "file" in keys and "preset" in keys:
        pytest.fail("a scene comes from a preset or from a file: give only one of them", pytrace=False)
    if "calibration" in keys:
        keys["calibration"] = str(request.path.parent / keys["calibration"])
    file = request.path.parent / keys.pop("file") if "file" in keys else None
    return _Scene(keys.pop("preset", "phaser"), file, keys.pop("emulated", False), keys)
