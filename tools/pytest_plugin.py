"""Benches for your own tests. docs/testing.md shows how to use them.

pytest loads this in every run, so it imports nothing of weight until a fixture is asked for.
"""

import os
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

import pytest

if TYPE_CHECKING:
    from ..hal import Bench
    from ..hal.emulators import Emulation, Faults
    from .pytest_truth import Truth

_TIMEOUT_S = 1.0  # of an emulated link, so that a late reply holds no test up for long


class _Scene(NamedTuple):
    preset: str
    file: Path | None
    emulated: bool
    keys: dict[str, Any]
    recording: Path | None = None

    @property
    def array_keys(self) -> dict[str, Any]:
        """Those that a recording takes too."""
        return {"array": self.keys["array"]} if "array" in self.keys else {}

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
    parser.getgroup("sparsebeam").addoption(
        "--bench-source",
        type=float,
        metavar="DEG",
        dest="sparsebeam_source_deg",
        help="The azimuth of the one source before those devices. Their turntable is then turned for each scene.",
    )


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "scene(*sources, preset='phaser', file=None, recording=None, emulated=False, **keys): what a bench hears.",
    )


@pytest.fixture
def bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """An open sparsebeam bench: the `scene`'s recording, that of --bench, or else a simulation of the `scene`."""
    from ..hal import open_bench

    scene = _scene(request)
    own = _own_bench(request)
    if scene.recording is not None:
        opened = open_bench(scene.recording, scene.array_keys)
    elif _needs_emulator(request, scene):
        opened = open_bench(request.getfixturevalue("emulation").path)
    else:
        opened = open_bench(own) if own else open_bench(scene.simulated(), scene.keys)
    with opened:
        if own:
            _turn_for(scene, opened, request.config.getoption("sparsebeam_source_deg"))
        yield _calibrated(opened, scene)


@pytest.fixture
def radar_bench(request: pytest.FixtureRequest) -> Iterator["Bench"]:
    """As `bench`, opened as a radar. Real devices transmit only under --bench-transmit, and skip without it."""
    from ..hal import open_radar
    from ..hal.bench_file import BenchFile, load_bench_file

    scene = _scene(request)
    own = _own_bench(request)
    if scene.recording is not None:
        opened = open_radar(scene.recording, scene.array_keys)
    elif _needs_emulator(request, scene):
        opened = open_radar(request.getfixturevalue("emulation").path, transmit=True)
    elif own:
        allowed = request.config.getoption("sparsebeam_transmit")
        if not allowed and not isinstance(load_bench_file(own), BenchFile):
            pytest.skip("a radar transmits: add --bench-transmit, if you may")
        opened = open_radar(own, transmit=allowed)
    else:
        opened = open_radar(scene.simulated(), scene.keys)
    with opened:
        yield _calibrated(opened, scene)


@pytest.fixture
def truth(request: pytest.FixtureRequest) -> "Truth":
    """Takes a result, and gives each source's azimuth and elevation then, or each target's range and its rate."""
    from ..hal import LiveBench, MockBench, Replay
    from ..hal.protocols import innermost
    from . import pytest_truth

    if "radar_bench" in request.fixturenames:
        radar = innermost(request.getfixturevalue("radar_bench"))
        if not isinstance(radar, MockBench):
            pytest.skip("only a mock knows a radar's targets")
        return pytest_truth.of_targets(radar)
    source = innermost(request.getfixturevalue("bench"))
    if isinstance(source, Replay):
        return pytest_truth.of_recording(source)
    assert isinstance(source, LiveBench)
    if isinstance(source, MockBench):
        return pytest_truth.of_simulation(source, source.front_end)
    if _needs_emulator(request, _scene(request)):
        return pytest_truth.of_simulation(source, request.getfixturevalue("emulation").front_end)
    if (source_deg := request.config.getoption("sparsebeam_source_deg")) is None:
        pytest.skip("the truth is unknown: say with --bench-source where the source stands")
    return pytest_truth.of_real_source(source, source_deg)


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
        scene.file or scene.preset,
        scene.keys | links,
        instruments=bool({"turntable", "generator"} & set(scene.keys)),
        faults=Faults(late_s=1.2 * _TIMEOUT_S),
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
    return _library("SoapySDR", "needs SoapySDR's binding, which docs/sdr.md says how to install")


def _calibrated(bench: "Bench", scene: _Scene) -> "Bench":
    """A `Chain` if there is a calibration to apply, and otherwise `bench` itself, with its devices."""
    from ..calibration import Chain

    named = scene.keys.get("calibration")
    if named is None and "calibration" in scene.keys:
        return bench
    chain = Chain(bench, None if scene.recording is None else named)
    return bench if chain.calibration is None else chain


def _turn_for(scene: _Scene, bench: "Bench", source_deg: float | None) -> None:
    """Put the real source where a scene of one source has it. For any other scene the table goes to zero."""
    from ..hal.benches.live import live_bench
    from .pytest_truth import FollowedTurntable

    devices = live_bench(bench)
    if source_deg is None or devices is None or devices.turntable is None:
        return
    sources = scene.keys.get("simulation", {}).get("sources", ())
    wanted_deg = sources[0].get("azimuth_deg", source_deg) if len(sources) == 1 else source_deg
    devices.turntable = FollowedTurntable(devices.turntable, source_deg - wanted_deg)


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
    if len({"file", "preset", "recording"} & set(keys)) > 1:
        pytest.fail(
            "a scene comes from a preset, a file or a recording: give only one of them", pytrace=False
        )
    if "calibration" in keys:
        named = keys["calibration"]
        keys["calibration"] = None if named in (None, False, "none") else str(request.path.parent / named)
    if "array" in keys:
        files = {"file", "patterns", "coupling"} & set(keys["array"])
        keys["array"] = keys["array"] | {key: str(request.path.parent / keys["array"][key]) for key in files}
    if "recording" in keys or str(keys.get("file")).endswith(".sigmf-meta"):
        recording = request.path.parent / keys.pop("recording" if "recording" in keys else "file")
        if set(keys) - {"calibration", "array"} or {"emulation", "faults"} & set(request.fixturenames):
            pytest.fail(
                f"{recording.name} is a recording: its scene takes nothing but a calibration and patterns",
                pytrace=False,
            )
        return _Scene("", None, False, keys, recording)
    file = request.path.parent / keys.pop("file") if "file" in keys else None
    return _Scene(keys.pop("preset", "phaser"), file, keys.pop("emulated", False), keys)
