"""Bench files: TOML that says what is on the bench."""

import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from ..dsp import DEFAULT_MODEL_ERROR, InputError, ModelError, unknown_name
from .files import Section, read_text, validate
from .mock.devices import MockCombinerSection, MockInstrumentSection, MockReceiverSection
from .mock.front_end import Simulation
from .protocols import Combiner, Receiver, Setup
from .sections import ArraySection, ModelErrorSection, NonNegative, RadioFrequency

VERSION = 1
MAX_DWELLS = 4096
MAX_SAMPLES = 2**23

ReceiverSection = Annotated[MockReceiverSection, Field(discriminator="driver")]
CombinerSection = Annotated[MockCombinerSection, Field(discriminator="driver")]
GeneratorSection = Annotated[MockInstrumentSection, Field(discriminator="driver")]
TurntableSection = Annotated[MockInstrumentSection, Field(discriminator="driver")]


class BenchFile(Section):
    """A bench file, with its preset filled in. docs/bench-files.md describes each key."""

    version: int = VERSION
    preset: str | None = None
    frequency_hz: RadioFrequency
    sample_rate_hz: Annotated[float, Field(ge=1e3)]
    dwells: Annotated[int, Field(ge=1, le=MAX_DWELLS)] = 8
    samples: Annotated[int, Field(ge=1, le=MAX_SAMPLES)] = 1024
    frame_period_s: NonNegative = 0.0
    array: ArraySection
    receiver: ReceiverSection
    combiner: CombinerSection | None = None
    generator: GeneratorSection | None = None
    turntable: TurntableSection | None = None
    model_error: ModelErrorSection | None = None
    receiver_noise: NonNegative | None = None
    simulation: Simulation = Simulation()

    def setup(
        self,
        name: str,
        receiver: Receiver,
        combiner: Combiner | None,
        model_error: ModelError = DEFAULT_MODEL_ERROR,
        receiver_noise: float = 0.0,
    ) -> Setup:
        """Check the opened devices against the array. The last two arguments serve if the file has none."""
        array = self.array.model()
        inputs = receiver.channels if combiner is None else combiner.network.elements
        if inputs != array.elements:
            remedy = "add a [combiner], or " if combiner is None else ""
            raise InputError(
                f"{name}: {array.elements} elements, but {inputs} inputs for them: {remedy}correct [array]"
            )
        if combiner is not None and combiner.network.channels != receiver.channels:
            raise InputError(
                f"{name}: the combiner has {combiner.network.channels} outputs and the receiver "
                f"{receiver.channels} channels: make them agree"
            )
        return Setup(
            name=name,
            array=array,
            frequency_hz=receiver.frequency_hz,
            sample_rate_hz=receiver.sample_rate_hz,
            channels=receiver.channels,
            dwells=self.dwells,
            samples=self.samples,
            network=None if combiner is None else combiner.network,
            full_array=combiner is None,
            model_error=model_error if self.model_error is None else self.model_error.model(),
            receiver_noise=receiver_noise if self.receiver_noise is None else self.receiver_noise,
            datatype="ci16_le",
            conditions={**receiver.conditions, **({} if combiner is None else combiner.conditions)},
        )


def presets() -> list[str]:
    """The names that may follow `mock:`, or stand as a bench file's `preset`."""
    files = resources.files(f"{__package__}.presets").iterdir()
    return sorted(file.name.removesuffix(".toml") for file in files if file.name.endswith(".toml"))


def load_bench_file(source: str | Path, overrides: Mapping[str, Any] | None = None) -> BenchFile:
    """Read `mock:PRESET` or a path. `overrides` are laid over it, as the file is over its preset."""
    if str(source).startswith("mock:"):
        table: dict[str, Any] = {"preset": str(source).removeprefix("mock:")}
    else:
        try:
            table = tomllib.loads(read_text(Path(source)))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{source} is not valid TOML: {error}. Correct that line") from error
    if table.get("version", VERSION) != VERSION:
        raise InputError(
            f"{source} has version {table['version']!r}, and this release reads version {VERSION}: "
            "correct it, or upgrade sparsebeam"
        )
    if "preset" in table:
        name = str(table["preset"]).lower()
        if name not in presets():
            raise InputError(f"{source}: {unknown_name('preset', name, presets())}")
        preset = resources.files(f"{__package__}.presets").joinpath(f"{name}.toml").read_text("utf-8")
        table = _laid_over(tomllib.loads(preset), table)
    return validate(BenchFile, _laid_over(table, overrides or {}), source)


def _laid_over(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key, unless they are of another driver or shape: then little would still apply."""
    merged = dict(base)
    for key, new in changes.items():
        old = merged.get(key)
        alike = (
            isinstance(old, Mapping)
            and isinstance(new, Mapping)
            and all(new.get(kind, old.get(kind)) == old.get(kind) for kind in ("driver", "shape"))
        )
        merged[key] = _laid_over(merged[key], new) if alike else new
    return merged
