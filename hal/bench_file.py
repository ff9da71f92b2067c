"""Bench files: TOML that says what is on the bench."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import asdict
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, model_validator

from ..dsp import DEFAULT_MODEL_ERROR, InputError, ModelError, unknown_name
from .config.antennas import Antennas
from .config.positions import read_positions
from .config.radar_sections import RadarSection
from .config.sections import MAX_FRAME_VALUES, ArraySection, ModelErrorSection, NonNegative, RadioFrequency
from .disk.files import (
    FileName,
    Section,
    check_nesting,
    is_bench_file,
    lower_keys,
    parse_hertz,
    read_text,
    too_deep,
    validate,
)
from .drivers import (
    CombinerDriver,
    Driver,
    GeneratorDriver,
    ReceiverDriver,
    TurntableDriver,
    drivers_for,
    find_driver,
)
from .manual_turntable import ManualTurntableSection
from .mock.devices import MockCombinerSection, MockInstrumentSection, MockReceiverSection
from .mock.simulation import Simulation
from .protocols import Combiner, Receiver, Setup, Switch, Transceiver

VERSION = 1
MAX_DWELLS = 4096
MAX_SAMPLES = 2**23

DEVICES = ("receiver", "combiner", "generator", "turntable")
_MOCK_ONLY = (*DEVICES, "simulation", "frame_period_s")
_KINDS = ("driver", "shape", "waveform")
_BESIDE_POSITIONS = ("order", *Antennas.model_fields)
_BY_DRIVER = Field(discriminator="driver")


class _CommonKeys(Section):
    """A bench file, with its preset filled in. docs/bench-files.md describes each key."""

    version: int = VERSION
    preset: str | None = None
    frequency_hz: RadioFrequency
    sample_rate_hz: Annotated[float, Field(ge=1e3)]
    dwells: Annotated[int, Field(ge=1, le=MAX_DWELLS)] = 8
    samples: Annotated[int, Field(ge=1, le=MAX_SAMPLES)] = 1024
    frame_period_s: NonNegative = 0.0
    array: ArraySection
    model_error: ModelErrorSection | None = None
    receiver_noise: NonNegative | None = None
    radar: RadarSection | None = None
    calibration: FileName | None = None

    def as_radar(self, name: str) -> Self:
        """This file with the frame and the tuning that `[radar]` asks for."""
        if self.radar is None:
            raise InputError(
                f"{name} has no [radar] table: add one, as docs/radar.md shows, or try mock:phaser"
            )
        replaced = {"samples", "frequency_hz", "sample_rate_hz", "calibration"}
        own = self.radar.model_dump(include=replaced, exclude_none=True)
        file = self.model_copy(update=own | {"dwells": self.radar.bursts})
        self.radar.check_fits(file.samples / file.sample_rate_hz)
        return file

    def setup(
        self,
        name: str,
        receiver: Receiver,
        combiner: Combiner | None,
        model_error: ModelError = DEFAULT_MODEL_ERROR,
        receiver_noise: float = 0.0,
    ) -> Setup:
        """Check the opened devices against the array.

        model_error, receiver_noise: what to state if the file gives none of its own.
        """
        array = self.array.response(self.frequency_hz)
        inputs = receiver.channels if combiner is None else combiner.network.elements
        if inputs != array.elements:
            remedy = "add a [combiner], or " if combiner is None else ""
            raise InputError(
                f"{name}: {array.elements} elements, but {inputs} inputs for them: {remedy}correct [array] "
                "or the count of channels"
            )
        if combiner is not None and combiner.network.channels != receiver.channels:
            raise InputError(
                f"{name}: the combiner has {combiner.network.channels} outputs and the receiver "
                f"{receiver.channels} channels: make them agree"
            )
        waveform = receiver.waveform if isinstance(receiver, Transceiver) else None
        values = self.dwells * self.samples * receiver.channels * (waveform.repeats if waveform else 1)
        if values > MAX_FRAME_VALUES:
            raise InputError(
                f"{name}: a frame would hold {values} samples over all channels, and the limit is "
                f"{MAX_FRAME_VALUES}: take fewer dwells or samples"
            )
        is_in_band = abs(self.frequency_hz - receiver.frequency_hz) < receiver.sample_rate_hz / 2
        return Setup(
            name=name,
            array=array,
            frequency_hz=receiver.frequency_hz,
            sample_rate_hz=receiver.sample_rate_hz,
            channels=receiver.channels,
            dwells=self.dwells,
            samples=self.samples,
            network=None if combiner is None or isinstance(combiner, Switch) else combiner.network,
            full_array=combiner is None,
            model_error=model_error if self.model_error is None else self.model_error.model(),
            receiver_noise=receiver_noise if self.receiver_noise is None else self.receiver_noise,
            datatype="ci16_le" if waveform is None else "cf32_le",
            waveform=waveform,
            conditions={**receiver.conditions, **({} if combiner is None else combiner.conditions)},
            asked_frequency_hz=self.frequency_hz if is_in_band else None,
            calibration_file=None if self.calibration is None else Path(self.calibration),
        )


class BenchFile(_CommonKeys):
    """A bench file whose devices are all mock."""

    receiver: Annotated[MockReceiverSection, _BY_DRIVER]
    combiner: Annotated[MockCombinerSection, _BY_DRIVER] | None = None
    generator: Annotated[MockInstrumentSection, _BY_DRIVER] | None = None
    turntable: Annotated[MockInstrumentSection | ManualTurntableSection, _BY_DRIVER] | None = None
    simulation: Simulation = Simulation()


def _by_registry(role: type[Driver]) -> BeforeValidator:
    """Check a device's table against the driver that it names."""

    def checked(table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        if "driver" not in table:
            raise ValueError("needs the key 'driver'")
        return find_driver(str(table["driver"]), role).model_validate(table)

    return BeforeValidator(checked)


class HardwareFile(_CommonKeys):
    """A bench file whose devices are all real, or emulated."""

    receiver: Annotated[SerializeAsAny[ReceiverDriver], _by_registry(ReceiverDriver)]
    combiner: Annotated[SerializeAsAny[CombinerDriver], _by_registry(CombinerDriver)] | None = None
    generator: Annotated[SerializeAsAny[GeneratorDriver], _by_registry(GeneratorDriver)] | None = None
    turntable: Annotated[SerializeAsAny[TurntableDriver], _by_registry(TurntableDriver)] | None = None

    def drivers(self) -> list[Driver]:
        """The table of each device that is there."""
        tables = (self.receiver, self.combiner, self.generator, self.turntable)
        return [table for table in tables if table is not None]

    def simulated(self, simulation: Mapping[str, Any] | None = None) -> BenchFile:
        """A mock with this array, frame and network, and with the errors that are stated for it.

        simulation: keys of `[simulation]`, laid over the preset's. Without them the scene is empty.
        """
        keys = {key: getattr(self, key) for key in _CommonKeys.model_fields}
        keys["calibration"] = None  # which is the real board's
        keys["radar"] = self.radar and self.radar.model_copy(update={"calibration": None})
        keys["receiver"] = {"driver": "mock", "channels": self.receiver.channel_count()}
        combiner = self.combiner.simulated(self.frequency_hz) if self.combiner else self.receiver.own_combiner
        keys["combiner"] = combiner and {"driver": "mock", **combiner}
        errors = asdict(DEFAULT_MODEL_ERROR) if self.model_error is None else self.model_error.model_dump()
        keys["simulation"] = {"errors": errors, "receiver_noise": self.receiver_noise or 0.0}
        if simulation is not None:
            preset = _preset(self.preset.lower(), "").get("simulation", {}) if self.preset else {}
            keys["simulation"] = _laid_over(preset | keys["simulation"], simulation)
        return validate(BenchFile, keys, "the simulated bench")

    @model_validator(mode="after")
    def _one_combiner(self) -> Self:
        if self.receiver.own_combiner is not None and self.combiner is not None:
            raise ValueError(f"the {self.receiver.driver} is its own combiner: remove [combiner]")
        if self.combiner is not None:
            self.combiner.check_size(self.array.model().elements, self.receiver.channel_count())
        return self


def preset_names() -> list[str]:
    """The names that may follow `mock:`, or stand as a bench file's `preset`."""
    files = resources.files(f"{__package__}.presets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def load_bench_file(
    source: str | Path, overrides: Mapping[str, Any] | None = None
) -> BenchFile | HardwareFile:
    """Read `mock:PRESET` or a path. `overrides` are laid over it, as the file is over its preset."""
    if str(source).startswith("mock:"):
        table: dict[str, Any] = {"preset": str(source).removeprefix("mock:")}
    else:
        table = _read(Path(source))
        _find_beside(table.get("simulation"), ("state_files", "patterns"), Path(source))
        _find_beside(table.get("array"), ("patterns", "coupling"), Path(source))
        for section in (table, table.get("radar")):
            _find_beside(section, ("calibration",), Path(source))
    if table.get("version", VERSION) != VERSION:
        raise InputError(
            f"{source} has version {table['version']!r}, and this release reads version {VERSION}: "
            "correct it, or upgrade sparsebeam"
        )
    overrides = overrides or {}
    receiver = _driver(overrides, "receiver") or _driver(table, "receiver") or "mock"
    real = receiver != "mock"
    if real:
        try:
            find_driver(receiver, ReceiverDriver)
        except InputError as error:
            raise InputError(f"{source}: receiver: {error}") from error
    base = _preset(str(table["preset"]).lower(), source) if "preset" in table else {}
    if real:
        base = {key: value for key, value in base.items() if key not in _MOCK_ONLY}
    frequency_hz = {**base, **table}.get("frequency_hz")  # a retune must not move the elements
    table = _with_geometry(table, Path(source).parent, frequency_hz)
    table = _with_overrides(_laid_over(base, table), _with_geometry(overrides, Path(), frequency_hz))
    _check_unmixed(table, real, source)
    return validate(HardwareFile, table, source) if real else validate(BenchFile, table, source)


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        table = tomllib.loads(text)
    except RecursionError:
        raise too_deep(path) from None
    except ValueError as error:
        comma = re.search(r"=\s*-?\d+,\d", text)
        advice = "Write decimals with a point" if comma else "Correct that line"
        if re.search(r"(?i)_hz\s*=\s*[-+\d.]+ ?[kmgth]", text):
            advice = 'Put a value with a unit in quotes, as in "10.4GHz"'
        raise InputError(f"{path} is not valid TOML: {error}. {advice}") from error
    check_nesting(table, path)
    return dict(_in_lower_case(table))


def _with_geometry(table: Mapping[str, Any], folder: Path, frequency_hz: Any) -> dict[str, Any]:
    """`table` with the positions in place of an `array.file`, whose name counts from `folder`."""
    array = table.get("array")
    if not isinstance(array, Mapping) or "file" not in array:
        return dict(table)
    name = array["file"]
    if not isinstance(name, str) or not name.isprintable() or is_bench_file(name):
        raise InputError(
            f"array.file is {name!r:.80}: give the name of a table, with x, y, z for each element"
        )
    if extra := sorted(array.keys() - {"file", *_BESIDE_POSITIONS}):
        raise InputError(f"array.file places the elements: remove the array's {', '.join(extra)}")
    if isinstance(frequency_hz, str):
        frequency_hz = parse_hertz(frequency_hz)
    placed = read_positions(folder / name, frequency_hz if isinstance(frequency_hz, int | float) else None)
    keys = {"shape": "scattered", "positions_m": placed.array.positions_m.tolist()}
    return {**table, "array": keys | {key: array[key] for key in _BESIDE_POSITIONS if key in array}}


def _with_overrides(table: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A table of patterns replaces the file's own response, and places the elements if nothing else does."""
    array, changes = table.get("array"), overrides.get("array")
    if isinstance(array, Mapping) and isinstance(changes, Mapping) and changes.get("patterns"):
        table = table | {"array": {key: array[key] for key in array.keys() - Antennas.model_fields.keys()}}
    table = _laid_over(table, overrides)
    array = table.get("array")
    if not isinstance(array, dict) or not array.get("patterns") or array.keys() - {*_BESIDE_POSITIONS}:
        return table
    antennas = validate(Antennas, {key: array[key] for key in array.keys() - {"order"}}, "array")
    if (positions_m := antennas.positions_in_table_m()) is None:
        raise InputError(
            f"{antennas.patterns} does not say where the elements are: give the array a shape or a file"
        )
    return table | {"array": array | {"shape": "scattered", "positions_m": positions_m.tolist()}}


def _find_beside(section: object, keys: tuple[str, ...], path: Path) -> None:
    """The files that these keys name are found from the bench file's folder."""
    for key in keys:
        if isinstance(section, dict) and isinstance(section.get(key), str) and section[key]:
            section[key] = str(path.parent.absolute() / section[key])


def _in_lower_case(value: Any) -> Any:
    """`value` with its keys in lower case, and also each name of a driver, shape or waveform."""
    if not isinstance(value, dict):
        return [_in_lower_case(item) for item in value] if isinstance(value, list) else value
    return {
        key: item.lower() if key in _KINDS and isinstance(item, str) else _in_lower_case(item)
        for key, item in lower_keys(value).items()
    }


def _preset(name: str, source: object) -> dict[str, Any]:
    if name not in preset_names():
        raise InputError(f"{source}: {unknown_name('preset', name, preset_names())}")
    return tomllib.loads(
        resources.files(f"{__package__}.presets").joinpath(f"{name}.toml").read_text("utf-8")
    )


def _driver(table: Mapping[str, Any], device: str) -> str | None:
    section = table.get(device)
    return str(section["driver"]) if isinstance(section, Mapping) and "driver" in section else None


def _check_unmixed(table: Mapping[str, Any], real: bool, source: object) -> None:
    """A mock device would act on a scene that a real one never sees, and the other way round."""
    for device in DEVICES:
        driver = _driver(table, device)
        if driver not in (None, "manual") and (driver != "mock") != real:
            raise InputError(
                f"{source}: the {device}'s driver is {driver!r} and the receiver's is "
                f"{_driver(table, 'receiver')!r}: make every device 'mock', or none"
            )
    if real and "simulation" in table:
        raise InputError(
            f"{source} is a real bench, so [simulation], --emitter, --uncalibrated and --seed do not apply: "
            "leave them out, or give them to `sparsebeam emulate`"
        )
    receiver = table.get("receiver")
    if not real and isinstance(receiver, Mapping) and {"uri", "host"} & set(receiver):
        known = ", ".join(drivers_for(ReceiverDriver))
        raise InputError(f"{source}: a receiver with an address needs its driver: choose from {known}")


def _laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Merge tables key by key. A table with another driver, shape or waveform replaces the old one whole."""
    merged = dict(base)
    for key, new in changes.items():
        old = merged.get(key)
        alike = (
            isinstance(old, Mapping)
            and isinstance(new, Mapping)
            and all(new.get(kind, old.get(kind)) == old.get(kind) for kind in _KINDS)
        )
        merged[key] = _laid_over(merged[key], new) if alike else new
    return merged
