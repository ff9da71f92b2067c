"""Whole emulated benches: a preset's or a bench file's devices and a scene, behind their wire protocols."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ...dsp import InputError, unknown_name
from ...registry import DRIVERS
from ..bench_file import DEVICES, VERSION, BenchFile, HardwareFile, load_bench_file, preset_names
from ..drivers import ReceiverDriver, drivers_for, find_driver
from ..files import is_bench_file
from ..mock import FrontEnd, Source
from ..mock.bench import MockBench
from .bench_out import make_way, publish
from .faults import Faults
from .instruments import EmulatedCombiner, EmulatedGenerator, EmulatedTurntable
from .rig import EmulatedReceiver, Feed, Rig, Wiring

_WITH_COMBINER = {"visa-combiner": "ad9361"}  # presets that are not named after their receiver
BENCHES = (*(name for name in DRIVERS.built_in() if name in preset_names()), *_WITH_COMBINER)
_FAULTLESS = Wiring()


@dataclass(frozen=True)
class Emulation:
    """A running bench. `path` is its bench file, and `faults` serves all its devices.

    beamformer: the combiner that is built into `radio`, if it has one. combiner: one made of instruments.
    """

    path: Path
    front_end: FrontEnd
    faults: Faults
    radio: EmulatedReceiver
    beamformer: Any
    combiner: EmulatedCombiner | None
    generator: EmulatedGenerator | None
    turntable: EmulatedTurntable | None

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
    """What to emulate: the bench as a mock, its receiver's driver, and the keys for the file that is written."""

    twin: BenchFile
    driver: str
    keys: dict[str, Any]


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
    driver = find_driver(plan.driver, ReceiverDriver)
    if driver.emulator is None:
        raise InputError(f"the driver {plan.driver} brings no emulator: try the bench with sparsebeam plan")
    # The same seed thus gives the same board as the mock, and the same model error is stated for it.
    with MockBench(plan.twin, str(bench)) as twin:
        front_end = twin.front_end
        setup = twin.setup

    with ExitStack() as stack:
        path = Path(path or Path(stack.enter_context(TemporaryDirectory())) / f"{Path(bench).stem}.toml")
        if path.resolve() == Path(bench).resolve():
            raise InputError(f"{path} is the bench to emulate: write the emulator's file under another name")
        make_way(path)
        combiner = generator = turntable = None
        if setup.network is not None and driver.own_combiner is None:
            combiner = stack.enter_context(closing(EmulatedCombiner.like(setup.network, front_end, faults)))
        feed = None if combiner is None else lambda: Feed(combiner.weights(), combiner.nominal())
        radio = DRIVERS.resolve(driver.emulator)(Rig(plan.twin, front_end, faults, wiring, feed, stack))
        if instruments or "generator" in plan.keys:
            generator = stack.enter_context(closing(EmulatedGenerator(front_end, faults)))
        if instruments or "turntable" in plan.keys:
            turntable = stack.enter_context(closing(EmulatedTurntable(front_end, faults)))

        keys = {"version": VERSION, **plan.keys}
        keys |= {"receiver_noise": setup.receiver_noise, "model_error": asdict(setup.model_error)}
        for name, device in zip(DEVICES, (radio, combiner, generator, turntable), strict=True):
            stated = keys.pop(name, {})
            if device is not None:
                keys[name] = {**stated, **device.table, **(overrides or {}).get(name, {})}
        keys["receiver"]["driver"] = plan.driver
        publish(path, keys)
        beamformer = getattr(radio, "beamformer", None)
        yield Emulation(path, front_end, faults, radio, beamformer, combiner, generator, turntable)


def _plan(bench: str, overrides: Mapping[str, Any]) -> _Plan:
    common = {key: value for key, value in overrides.items() if key not in DEVICES}
    scene = {"simulation": common.pop("simulation")} if "simulation" in common else {}
    if bench in BENCHES:
        twin = load_bench_file(f"mock:{bench}", common | scene)
        assert isinstance(twin, BenchFile)
        return _Plan(twin, _WITH_COMBINER.get(bench, bench), {"preset": bench, **common})
    if is_bench_file(bench):
        return _plan_of_file(bench, common, scene)
    drivers = drivers_for(ReceiverDriver)
    examples = {
        name: driver.example for name, driver in drivers.items() if driver.emulator and driver.example
    }
    if bench not in examples:
        raise InputError(unknown_name("bench", bench, {*BENCHES, *examples}))
    return _plan_of_file(str(examples[bench]), common, scene)


def _with_tones(twin: BenchFile) -> BenchFile:
    """Each source that states no signal becomes a tone of its own, as an HB100 is."""
    sources = tuple(
        source
        if source.model_fields_set & {"waveform", "bandwidth_hz", "offset_hz"}
        else source.model_copy(update={"waveform": "tone", "offset_hz": k * twin.sample_rate_hz / 25})
        for k, source in enumerate(twin.simulation.sources)
    )
    return twin.model_copy(update={"simulation": twin.simulation.model_copy(update={"sources": sources})})


def _plan_of_file(source: str, common: Mapping[str, Any], scene: Mapping[str, Any]) -> _Plan:
    file = load_bench_file(source, common)
    if isinstance(file, HardwareFile):
        keys = file.model_dump(exclude_unset=True, exclude={"combiner", "generator", "turntable"})
        # The emulated instruments bring their own tables, so that only a generator's limit carries over.
        if file.generator is not None:
            keys["generator"] = file.generator.model_dump(include={"max_power_dbm"})
        if file.turntable is not None:
            keys["turntable"] = {}
        mock = file.simulated(scene.get("simulation", {}))
        return _Plan(_with_tones(mock) if file.receiver.needs_tone() else mock, file.receiver.driver, keys)
    preset = str(file.preset).lower()
    if preset not in BENCHES:
        raise InputError(
            f"{source} names no receiver to emulate: give it a real driver, or a preset of {', '.join(BENCHES)}"
        )
    twin = load_bench_file(source, {**common, **scene})
    assert isinstance(twin, BenchFile)
    keys = file.model_dump(exclude_unset=True, exclude={*DEVICES, "simulation", "frame_period_s"})
    keys |= {name: {} for name in ("generator", "turntable") if getattr(file, name) is not None}
    return _Plan(twin, _WITH_COMBINER.get(preset, preset), keys)
