"""Whole emulated benches: a preset's or a bench file's devices and a scene, behind their wire protocols."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...dsp import InputError, unknown_name
from ...registry import DRIVERS
from ..bench_file import DEVICES, VERSION, BenchFile, HardwareFile, load_bench_file, preset_names
from ..disk.files import is_bench_file
from ..drivers import Driver, ReceiverDriver, drivers_for, find_driver
from ..mock import FrontEnd, Source
from ..opening.mock import MockBench
from ..streams.keys import StreamSection
from .bench_out import make_way, publish
from .faults import Faults
from .rig import EmulatedNetwork, EmulatedReceiver, Feed, Rig, Wiring

# The driver of each device, for presets that are not named after their receiver.
_PRESET_DRIVERS = {
    "visa-combiner": {"receiver": "ad9361", "combiner": "visa"},
    "x-band": {"receiver": "ad9081", "combiner": "adar1000"},
}
_STAND_INS = {"combiner": "visa", "generator": "scpi", "turntable": "innco"}  # for a mock's other devices
BENCHES = tuple(name for name in (*DRIVERS.built_in(), *_PRESET_DRIVERS) if name in preset_names())
_FAULTLESS = Wiring()


@dataclass(frozen=True)
class Emulation:
    """A running bench. `path` is its bench file, and `faults` serves all its devices.

    beamformer: the combiner that is built into `radio`, if it has one.
    combiner, generator, turntable: what the emulator of each one's driver gave, or None.
    """

    path: Path
    front_end: FrontEnd
    faults: Faults
    radio: EmulatedReceiver
    beamformer: Any
    combiner: Any
    generator: Any
    turntable: Any

    def place_sources(self, azimuths_deg: Sequence[float]) -> None:
        """Leave one still source at each azimuth. Those that were there keep their signals, in order."""
        present = self.front_end.sources
        added = (Source(azimuth_deg=0.0),) * len(azimuths_deg)
        self.front_end.sources = tuple(
            source.model_copy(update={"azimuth_deg": azimuth_deg, "rate_deg_s": 0.0})
            for source, azimuth_deg in zip((*present, *added), azimuths_deg, strict=False)
        )


@dataclass(frozen=True)
class _Plan:
    """What to emulate.

    twin: the bench as a mock. drivers: the name of each device's driver. keys: for the file that is written.
    sections: each device's own table, if a bench file gave one.
    """

    twin: BenchFile
    drivers: dict[str, str]
    keys: dict[str, Any]
    sections: dict[str, Driver] = field(default_factory=dict)


@contextmanager
def emulate(
    bench: str | Path,
    overrides: Mapping[str, Any] | None = None,
    *,
    path: str | Path | None = None,
    instruments: bool = False,
    wiring: Wiring = _FAULTLESS,
    faults: Faults | None = None,
) -> Iterator[Emulation]:
    """Serve a bench within the block.

    bench: one of `BENCHES`, a driver that brings an emulator, or a bench file. No address in it is opened.
    overrides: keys of a bench file, as for `open_bench`. `simulation` shapes the scene and the board, and
        the rest go into the bench file, those of a device beside its address.
    path: where to write that file, if not in a temporary folder. instruments: add a generator and a turntable.
    """
    faults = faults or Faults()
    plan = _plan(str(bench), overrides or {})
    added = {device: _STAND_INS[device] for device in ("generator", "turntable") if instruments}
    drivers = added | plan.drivers
    emulators = {device: _emulator_of(driver) for device, driver in drivers.items()}
    if issubclass(find_driver(drivers["receiver"], Driver), StreamSection):
        plan = replace(plan, twin=_with_steady_tones(plan.twin))
    # The same seed thus gives the same board as the mock, and the same model error is stated for it.
    with MockBench(plan.twin, str(bench)) as twin:
        front_end = twin.front_end
        setup = twin.setup

    with ExitStack() as stack:
        path = Path(path or Path(stack.enter_context(TemporaryDirectory())) / f"{Path(bench).stem}.toml")
        if path.resolve() == Path(bench).resolve():
            raise InputError(f"{path} is the bench to emulate: write the emulator's file under another name")
        make_way(path)

        def serve(device: str, feed: Callable[[], Feed] | None = None) -> Any:
            rig = Rig(plan.twin, front_end, faults, wiring, feed, stack, plan.sections.get(device))
            return emulators[device](rig) if device in emulators else None

        combiner: EmulatedNetwork | None = serve("combiner")
        radio = serve("receiver", None if combiner is None else combiner.feed)
        generator = serve("generator")
        turntable = serve("turntable")

        keys = {"version": VERSION, **plan.keys}
        keys |= {"receiver_noise": setup.receiver_noise, "model_error": asdict(setup.model_error)}
        for name, device in zip(DEVICES, (radio, combiner, generator, turntable), strict=True):
            stated = keys.pop(name, {})
            if device is not None:
                changes = (overrides or {}).get(name, {})
                keys[name] = {**stated, **device.table, **changes, "driver": drivers[name]}
        publish(path, keys)
        beamformer = getattr(radio, "beamformer", None)
        yield Emulation(path, front_end, faults, radio, beamformer, combiner, generator, turntable)


def _emulator_of(driver: str) -> Callable[[Rig], Any]:
    reference = find_driver(driver, Driver).emulator
    if reference is None:
        raise InputError(f"the driver {driver} brings no emulator: try the bench with sparsebeam plan")
    emulator: Callable[[Rig], Any] = DRIVERS.resolve(reference)
    return emulator


def _drivers_of_mock(twin: BenchFile, preset: str) -> dict[str, str]:
    """The real drivers that stand for the devices of a preset, and for those that a mock's file adds."""
    drivers = _STAND_INS | _PRESET_DRIVERS.get(preset, {"receiver": preset})
    if find_driver(drivers["receiver"], ReceiverDriver).own_combiner is not None:
        del drivers["combiner"]
    return {device: driver for device, driver in drivers.items() if getattr(twin, device) is not None}


def _plan(bench: str, overrides: Mapping[str, Any]) -> _Plan:
    common = {key: value for key, value in overrides.items() if key not in DEVICES}
    scene = {"simulation": common.pop("simulation")} if "simulation" in common else {}
    if bench in BENCHES:
        twin = _load_mock(f"mock:{bench}", common | scene)
        return _Plan(twin, _drivers_of_mock(twin, bench), {"preset": bench, **common})
    if is_bench_file(bench):
        return _plan_of_file(bench, common, scene)
    drivers = drivers_for(Driver)
    examples = {
        name: driver.example for name, driver in drivers.items() if driver.emulator and driver.example
    }
    if bench not in examples:
        raise InputError(unknown_name("bench", bench, {*BENCHES, *examples}))
    return _plan_of_file(str(examples[bench]), common, scene)


def _load_mock(source: str, overrides: Mapping[str, Any]) -> BenchFile:
    twin = load_bench_file(source, overrides)
    assert isinstance(twin, BenchFile)
    return twin


def _with_tones(twin: BenchFile) -> BenchFile:
    """Each source that states no signal becomes a tone of its own, as an HB100 is."""
    sources = tuple(
        source
        if source.model_fields_set & {"waveform", "bandwidth_hz", "offset_hz"}
        else source.model_copy(update={"waveform": "tone", "offset_hz": k * twin.sample_rate_hz / 25})
        for k, source in enumerate(twin.simulation.sources)
    )
    return twin.model_copy(update={"simulation": twin.simulation.model_copy(update={"sources": sources})})


def _with_steady_tones(twin: BenchFile) -> BenchFile:
    """A stream is simulated block by block, and a tone's phase must run on from each to the next."""
    steady = {"sample_exact": True}
    simulation = twin.simulation
    sources = tuple(s.model_copy(update=steady) if s.waveform == "tone" else s for s in simulation.sources)
    changes = {"sources": sources, "generator": simulation.generator.model_copy(update=steady)}
    return twin.model_copy(update={"simulation": simulation.model_copy(update=changes)})


def _plan_of_file(source: str, common: Mapping[str, Any], scene: Mapping[str, Any]) -> _Plan:
    file = load_bench_file(source, common)
    if isinstance(file, HardwareFile):
        # No hand can turn an emulated array, so a motor stands in for a manual turntable.
        sections = {section.device: section for section in file.drivers() if section.driver != "manual"}
        drivers = {} if file.turntable is None else {"turntable": _STAND_INS["turntable"]}
        drivers |= {device: section.driver for device, section in sections.items()}
        mock = file.simulated(scene.get("simulation", {}))
        twin = _with_tones(mock) if file.receiver.needs_tone() else mock
        # A calibration that the file names is the real board's.
        left_out: dict[str, Any] = {"calibration": "calibration" not in common, "radar": {"calibration"}}
        keys = file.model_dump(exclude_unset=True, exclude={k: v for k, v in left_out.items() if v})
        return _Plan(twin, drivers, keys, sections)
    preset = str(file.preset).lower()
    if preset not in BENCHES:
        raise InputError(
            f"{source} names no receiver to emulate: give it a real driver, or a preset of {', '.join(BENCHES)}"
        )
    twin = _load_mock(source, {**common, **scene})
    keys = file.model_dump(exclude_unset=True, exclude={*DEVICES, "simulation", "frame_period_s"})
    return _Plan(twin, _drivers_of_mock(twin, preset), keys)
